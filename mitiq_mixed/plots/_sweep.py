"""The picture of a sweep."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from mitiq_mixed import _checks
from mitiq_mixed._arrays import Floats, Ints
from mitiq_mixed._sweep_result import SweepResult
from mitiq_mixed.plots._style import COLORS, axes, expect

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RAW_MARKERS = {"physical": "o", "logical": "s"}


def sweep(
    result: SweepResult,
    *,
    observable: int | None = None,
    x: str | ArrayLike | None = None,
    true_values: ArrayLike | None = None,
    confidence: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw the raw physical, raw logical and mitigated values against the swept parameter.

    Args:
        result: What `factory.sweep` returned, or one that was loaded.
        observable: The column to draw. By default it is the first, but a sweep of one circuit is
            drawn along its observables.
        x: The name of a parameter, or a number for each value drawn. By default it is the
            parameter that varies, if there is just one, and otherwise the value's index.
        true_values: The noiseless values, one for each value drawn or an array like `values`.
        confidence: The level of every bar and of the band. The band is
            `result.interval(confidence)`, so it includes the bias.
        ax: Where to draw.
    """
    expect("result", result, SweepResult, "a SweepResult, as `factory.sweep` returns")
    places, index_name = _places(result, observable)
    label, positions = _positions(result, x, places[0], index_name)
    order = np.argsort(positions, kind="stable")
    if true_values is not None:
        whole = np.shape(true_values) == result.shape
        chosen = np.asarray(true_values)[places] if whole else true_values
        true_values = _numbers("true_values", chosen, len(order))[order]
    positions, places = positions[order], (places[0][order], places[1][order])
    low, high = (end[places] for end in result.interval(confidence))
    values = result.values[places]

    ax = axes(ax)
    rows = [result._row(i, j) for i, j in zip(*places, strict=True)]
    for mode, marker in _RAW_MARKERS.items():
        raw, error = np.array([(row[mode], row[f"{mode}_std_error"]) for row in rows]).T
        if np.isfinite(raw).any():
            bars = ndtri((1 + confidence) / 2) * np.nan_to_num(error)
            ax.errorbar(
                positions, raw, bars, fmt=marker, color=COLORS[mode], ms=4, label=f"raw {mode}"
            )
    ax.fill_between(positions, low, high, color="0.5", alpha=0.3, lw=0)
    # A value with no fitted neighbour has no band, so each has a thin bar as well.
    ax.vlines(positions, low, high, color="0.5", lw=0.8)
    name = f"mitigated, {100 * confidence:g}% band"
    ax.plot(positions, values, "D-", color=COLORS["mixed"], ms=4, lw=1, label=name, zorder=3)
    if true_values is not None:
        ax.plot(positions, true_values, "x--", color="#009E73", ms=5, lw=1, label="true", zorder=4)

    is_one_of_several = index_name == "circuit" and result.shape[1] > 1
    quantity = f"observable {places[1][0]}" if is_one_of_several else "expectation value"
    ax.set(xlabel=label, ylabel=quantity)
    if (positions == positions.round()).all():
        ax.locator_params("x", integer=True)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, fontsize="small")
    return ax


def _places(result: SweepResult, observable: int | None) -> tuple[tuple[Ints, Ints], str]:
    """Return the row and column of each value to draw, and which of the two varies."""
    height, width = result.shape
    if observable is None and height == 1 < width:
        return (np.zeros(width, int), np.arange(width)), "observable"
    column = 0 if observable is None else _checks.whole("observable", observable, lowest=-width)
    if column >= width:
        raise ValueError(f"`observable` is {column}, but the sweep has columns 0 to {width - 1}.")
    return (np.arange(height), np.full(height, column % width)), "circuit"


def _positions(
    result: SweepResult, x: str | ArrayLike | None, circuits: Ints, index_name: str
) -> tuple[str, Floats]:
    """Return the label of the horizontal axis, and each value's place on it."""
    if x is None:
        varying = [name for name, values in result.params.items() if len(set(values)) > 1]
        if len(varying) != 1:
            return index_name, np.arange(len(circuits), dtype=float)
        [x] = varying
    if not isinstance(x, str):
        return "", _numbers("x", x, len(circuits))
    if x not in result.params:
        raise ValueError(
            f"`x` is {x!r}, but the sweep's parameters are {list(result.params)}. Name one of "
            "them, or give a number for each value."
        )
    return x, np.array(result.params[x])[circuits]


def _numbers(name: str, values: object, count: int) -> Floats:
    numbers = [_checks.finite(name, value) for value in _checks.listed(name, values, "[0, 0.5]")]
    if len(numbers) != count:
        raise ValueError(f"`{name}` has {len(numbers)} numbers, but {count} values are drawn.")
    return np.array(numbers)
