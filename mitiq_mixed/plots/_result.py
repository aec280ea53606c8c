"""The picture of one extrapolation."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from mitiq_mixed import _checks
from mitiq_mixed._result import MixedResult
from mitiq_mixed._table import to_precision
from mitiq_mixed.plots._style import COLORS, axes, expect, mode_colors, mode_markers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CROWDED = 0.15  # a lowest point within this share of the axis is too near zero to read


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
    ax.set(xlabel="noise λ", ylabel="expectation value")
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
