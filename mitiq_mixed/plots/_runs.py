"""The pictures of a run: one extrapolation, a sweep, and where the shots and time go."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from mitiq_mixed import _checks
from mitiq_mixed._arrays import Floats, Ints
from mitiq_mixed._plan import Plan, PlannedPoint
from mitiq_mixed._point import Point
from mitiq_mixed._result import MixedResult
from mitiq_mixed._sweep_result import SweepResult
from mitiq_mixed._table import count, to_precision
from mitiq_mixed.plots._style import COLORS, axes, expect, mode_colors, mode_markers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CROWDED = 0.15  # a lowest point within this share of the axis is too near zero to read


_RAW_MARKERS = {"physical": "o", "logical": "s"}


def result(
    result: MixedResult,
    *,
    true_value: float | None = None,
    confidence: float = 0.95,
    zoom: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw the points, the fit with its band, and the estimate at zero noise.

    Points from shots that were weighted by their decoder's confidence are hollow.

    Args:
        result: `factory.result`, or one that was loaded.
        true_value: The noiseless value, to be drawn as a line.
        confidence: The level of every bar and of the band. The estimate's bar is
            `result.interval(confidence)`, so it includes the bias.
        zoom: Whether to enlarge the step from the anchor to zero in an inset, if it is short
            and a corner is free.
        ax: Where to draw.
    """
    expect("result", result, MixedResult, "a MixedResult, such as `factory.result`")
    truth = _checks.optional(_checks.finite, "true_value", true_value)
    result.interval(confidence)  # refuse a bad level before a figure is opened
    ax = axes(ax)
    _draw(ax, result, truth, confidence, np.inf)
    ax.set(xlabel="noise λ", ylabel=f"expectation value, with {confidence:.0%} intervals")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, fontsize="small")

    if zoom and (box := _free_corner(ax, result, confidence)):
        inset = ax.inset_axes(box)
        _draw(inset, result, truth, confidence, 1.5 * min(point.noise for point in result.points))
        inset.tick_params(labelsize="x-small")
        inset.locator_params(nbins=4)
    return ax


def _free_corner(
    ax: Axes, result: MixedResult, confidence: float
) -> tuple[float, float, float, float] | None:
    """Return where an inset hides no data, if the anchor is close enough to zero to need one."""
    noises = [point.noise for point in result.points]
    if not noises or min(noises) > _CROWDED * max(noises):
        return None
    data = [*result._curve, *((p.noise, p.value, p.std_error or 0) for p in result.points)]
    noise, value, error = np.transpose(data)
    bottom, top = ax.get_ylim()
    ends = value + ndtri((1 + confidence) / 2) * error * [[-1], [1]]
    heights = (ends[:, noise > 0.5 * max(noises)] - bottom) / (top - bottom)
    if heights.max() < 0.42:
        return 0.57, 0.5, 0.4, 0.46
    return (0.57, 0.1, 0.4, 0.44) if heights.min() > 0.56 else None


def _draw(
    ax: Axes, result: MixedResult, truth: float | None, confidence: float, reach: float
) -> None:
    """Draw all that lies at a noise of `reach` or less."""
    score = ndtri((1 + confidence) / 2)
    modes = [point.mode for point in result.points]
    colors = mode_colors(modes)
    for mode, marker in mode_markers(modes).items():
        if points := [p for p in result.points if p.mode == mode and p.noise <= reach]:
            ax.errorbar(
                [point.noise for point in points],
                [point.value for point in points],
                [score * (point.std_error or 0) for point in points],
                fmt=marker,
                color=colors[mode],
                markersize=5,
                capsize=3,
                label=mode,
                zorder=3,
            )
        of_mode = (p for p in result.points if p.mode == mode)
        if weighted := [each for p in of_mode for each in p._weighted if each[0] <= reach]:
            noise, value, error = np.transpose(weighted)
            ax.errorbar(
                noise,
                value,
                score * error,
                fmt=marker,
                color=colors[mode],
                markerfacecolor="white",
                markersize=4,
                elinewidth=0.7,
                label=f"{mode}, weighted",
            )

    noise, fit, error = np.reshape(result._curve, (-1, 3)).T
    if reach < noise.max(initial=0):  # end just there, which may be well short of the next entry
        near = np.append(noise[noise < reach], reach)
        noise, fit, error = near, np.interp(near, noise, fit), np.interp(near, noise, error)
    band = f"fit, {100 * confidence:g}% band" if error.any() else "fit"
    ax.plot(noise, fit, color="0.35", linewidth=1.2, label=band)
    ax.fill_between(noise, fit - score * error, fit + score * error, color="0.5", alpha=0.25, lw=0)
    if truth is not None:
        width = 0.4 if reach == np.inf else 1  # clear of the inset
        ax.axhline(
            truth, 0, width, color="#009E73", linestyle="--", linewidth=1, label="true value"
        )

    low, high = result.interval(confidence)
    value, start, end = (to_precision(x, result.error) for x in (result.value, low, high))
    ax.errorbar(
        [0],
        [result.value],
        [[result.value - low], [high - result.value]],
        fmt="D",
        color=COLORS["mixed"],
        markersize=5,
        capsize=3,
        label=f"estimate {value}\n[{start}, {end}]".replace("-", "−"),
        zorder=4,
    )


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


def plan(plan: Plan | MixedResult, *, ax: Axes | None = None) -> Axes:
    """Draw each point's share of the shots and of the device time.

    Args:
        plan: What `factory.plan(...)` returned, or a result, for what was really spent.
        ax: Where to draw.
    """
    from matplotlib.patches import Patch

    expect("plan", plan, (Plan, MixedResult), "`factory.plan(...)` or `factory.result`")
    points: Sequence[Point | PlannedPoint] = plan.points
    ax = axes(ax, height=1.2 + 0.5 * len(points))
    palette = mode_colors(point.mode for point in points)
    rows, colors = np.arange(len(points)), [palette[point.mode] for point in points]
    shots = ["exact" if point.shots == 0 else count(point.shots) for point in points]
    times = [f"{p.runtime:,.0f}" if p.runtime >= 100 else f"{p.runtime:.3g}" for p in points]
    legend = []
    for name, amounts, labels, shift, alpha in (
        ("shots", [point.shots or 0 for point in points], shots, -0.2, 0.4),
        ("device time", [point.runtime for point in points], times, 0.2, 1.0),
    ):
        shares = 100 * np.array(amounts, dtype=float) / (sum(amounts) or 1)
        bars = ax.barh(rows + shift, shares, 0.38, color=colors, alpha=alpha)
        ax.bar_label(bars, labels, padding=3, fontsize="small")
        legend.append(Patch(color="0.25", alpha=alpha, linewidth=0, label=name))

    ax.set_yticks(rows, [f"{point.mode} ×{point.scale:.3g}" for point in points])
    ax.set(xlabel="share (%)", xlim=(0, 118), xticks=range(0, 101, 20))
    ax.yaxis.set_inverted(True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(handles=legend, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax
