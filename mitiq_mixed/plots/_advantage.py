"""The map of where mixing wins."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from mitiq_mixed import _checks
from mitiq_mixed._dual_executor import DualExecutor
from mitiq_mixed._mode import Mode
from mitiq_mixed.plots._style import axes
from mitiq_mixed.theory import runtime_ratio
from mitiq_mixed.theory._advice import Problem
from mitiq_mixed.theory._arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GRID = 72


def advantage(
    device: DualExecutor | tuple[float, float] | None = None,
    circuit: Any = None,
    *,
    order: int | None = None,
    target_error: float | None = None,
    ax: Axes | None = None,
    **response: float,
) -> Axes:
    """Map the device time that mixing saves, over γ and the time ratio τ_p / τ_L.

    Args:
        device: What to mark on the map: a `DualExecutor`, or the pair `(gamma, time_ratio)`.
        circuit: The circuit, if a mode's `noise` or `shot_time` is a function of it.
        order: K, for the paper's map: T*_L / T*_mix at equal variance, whatever the bias. This
            map is the default, with K = 2.
        target_error: Maps the speed-up of `theory.advise` instead: at this total error, over the
            better single mode. Grey marks where no design reaches it, and γ ≥ 1.
        ax: Where to draw.
        **response: With `target_error`, the `noise`, `amplitude` and `shot_variance` of
            `theory.advise`.
    """
    if target_error is not None and order is not None:
        raise ValueError("`order` and `target_error` ask for different maps. Give only one.")
    allowed = () if target_error is None else ("noise", "amplitude", "shot_variance")
    if unknown := [name for name in response if name not in allowed]:
        raise TypeError(
            f"`{unknown[0]}` is no option of this map. `noise`, `amplitude` and `shot_variance` "
            "go with `target_error`."
        )
    mark = None if device is None else _position(device, circuit)
    own_gamma, own_ratio = mark or (0.1, 0.1)
    gamma = np.geomspace(min(0.01, own_gamma / 2), 0.999, _GRID, dtype=np.float64)
    ratio = np.geomspace(min(1e-4, own_ratio / 3), max(1, 3 * own_ratio), _GRID, dtype=np.float64)

    if target_error is None:
        order = 2 if order is None else order
        gain = runtime_ratio(gamma, order, time_ratio=ratio[:, None], accounting="optimal")
        title, label = f"At equal variance, order {order}", "all-logical time / mixed time"
    else:
        gain = Problem(target_error, **response).speedup(gamma, ratio[:, None])
        title, label = f"At a total error of {target_error:g}", "single-mode time / mixed time"

    ax = axes(ax)
    _fill(ax, gamma, ratio, gain, label)
    ax.set(xscale="log", yscale="log", xlim=(gamma[0], max(1, 1.5 * own_gamma)))
    ax.set(xlabel="error suppression γ", ylabel=r"time ratio $\tau_p / \tau_L$")
    ax.set_title(title, fontsize="medium")
    if mark is not None:
        ax.plot(*mark, "*", markersize=14, color="gold", markeredgecolor="k", zorder=3)
        box = {"boxstyle": "round", "facecolor": "w", "alpha": 0.85, "linewidth": 0}
        ax.annotate(
            "this device",
            mark,
            (0, 12),
            textcoords="offset points",
            ha="center",
            fontsize="small",
            bbox=box,
        )
    return ax


def _fill(ax: Axes, gamma: Floats, ratio: Floats, gain: Floats, label: str) -> None:
    """Colour a gain above 1 blue and one below 1 red, with a line between them."""
    from matplotlib import colormaps

    with np.errstate(divide="ignore"):
        decades = np.log10(gain)
    steps = _steps(gain)
    levels, losing = np.log10(steps), sum(step <= 1 for step in steps)
    reds, blues = (
        np.linspace(0.38, 0.15, losing)[::-1],
        np.linspace(0.56, 0.95, len(steps) + 1 - losing),
    )
    shades = colormaps["RdBu"]([*reds, *blues])
    # Contours need finite numbers, so a gain of 0 or infinity moves to just beyond the scale.
    decades = np.clip(decades, levels[0] - 1, levels[-1] + 1)
    filled = ax.contourf(gamma, ratio, decades, levels, colors=shades, extend="both")
    if (decades < 0).any() and (decades > 0).any():
        ax.contour(gamma, ratio, decades, [0], colors="k", linewidths=1)
    ax.set_facecolor("0.75")
    bar = ax.figure.colorbar(filled, ax=ax, label=label)
    bar.set_ticks(levels.tolist(), labels=[f"{step:g}" for step in steps])


def _steps(gain: Floats) -> list[float]:
    """Return round numbers across the gains, as finely spaced as a colour bar can hold."""
    lowest = np.where(np.isnan(gain), np.inf, gain).min().clip(0.5, 1e6)
    highest = max(gain[np.isfinite(gain)].max(initial=0), 4 * lowest)
    for leading in ((1, 1.5, 2, 3, 4, 5, 6, 7), (1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,)):
        round_numbers = (x * 10.0**n for n in range(-1, 10) for x in leading)
        steps = [step for step in round_numbers if lowest <= step <= highest]
        if len(steps) <= 12:
            break
    return steps


def _position(device: object, circuit: Any) -> tuple[float, float]:
    """Return a device's γ and time ratio."""
    if isinstance(device, DualExecutor):
        logical, physical = (_unfolded(mode, circuit) for mode in (device.logical, device.physical))
        return logical[0] / physical[0], physical[1] / logical[1]
    if not isinstance(device, tuple | list) or len(device) != 2:
        raise TypeError(
            f"`device` must be a DualExecutor or a pair (gamma, time_ratio), but is {device!r}."
        )
    return _checks.positive("gamma", device[0]), _checks.positive("time_ratio", device[1])


def _unfolded(mode: Mode, circuit: Any) -> tuple[float, float]:
    """Return the noise of the unfolded circuit in one mode, and the time of one shot."""

    def stated(name: str) -> float:
        value = getattr(mode, name)
        if callable(value) and circuit is None:
            raise ValueError(f"This device's `{name}` depends on the circuit. Pass `circuit` too.")
        return _checks.positive(name, value(circuit) if callable(value) else value)

    return mode.noise_offset + stated("noise"), mode.shot_overhead + stated("shot_time")
