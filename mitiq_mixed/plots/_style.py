"""What the plots share."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLORS = {"logical": "#0072B2", "physical": "#D55E00", "mixed": "#000000"}


def axes(ax: Axes | None, width: float = 5.2, height: float = 3.6) -> Axes:
    """Return `ax`, or the axes of a new figure of this size in inches."""
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(figsize=(width, height), layout="constrained")[1]
    expect("ax", ax, Axes, "one Matplotlib Axes, or None")
    return ax


def expect(name: str, value: object, kind: type | tuple[type, ...], wanted: str) -> None:
    """Refuse an argument of the wrong type."""
    if not isinstance(value, kind):
        raise TypeError(f"`{name}` must be {wanted}, but is a {type(value).__name__}.")
