"""The pictures of which method wins: as `compare` measured it, and as the paper predicts it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from mitiq_mixed import _checks
from mitiq_mixed._comparison.table import Comparison, Row
from mitiq_mixed._mode import Mode
from mitiq_mixed._multi_executor import MultiExecutor
from mitiq_mixed.plots._style import COLORS, axes, expect, mode_colors
from mitiq_mixed.theory import runtime_ratio
from mitiq_mixed.theory._advice import Problem
from mitiq_mixed.theory._arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MIXED_COLORS = ("#009E73", "#CC79A7", "#E69F00", "#882255", "#999933")
_LINES = {"physical": ":", None: "-"}


_GRID = 72


def comparison(comparison: Comparison, *, ax: Axes | None = None) -> Axes:
    """Draw each contender's error against the device time, or as a ranking for a single budget.

    The error is the RMSE, or the scatter if `compare` had no true value. Its bar is the standard
    error from the finite number of repeats. Colour gives the mode, and the marker the method.

    Args:
        comparison: What `compare` returned.
        ax: Where to draw.
    """
    expect("comparison", comparison, Comparison, "what `compare` returned")
    truth = comparison.true_value
    contenders: dict[str, list[Row]] = {}
    for row in sorted(comparison.rows, key=lambda row: row.budget):
        contenders.setdefault(row.name, []).append(row)
    if not any(_error(row, truth)[0] > 0 for row in comparison.rows):
        raise ValueError(
            "`comparison` holds no error to draw. Give `compare` a `true_value`, or more `repeats`."
        )
    budgets = {row.budget for row in comparison.rows}
    quantity = "scatter (bias not included)" if truth is None else "RMS error"
    parts = {name: _split(name, comparison._modes) for name in contenders}
    methods = dict.fromkeys(method for method, _ in parts.values())
    markers = dict(zip(methods, cycle("osD^vPXph*")))
    palette = mode_colors(comparison._modes)
    colors = {name: palette[mode] for name, (_, mode) in parts.items() if mode is not None}
    mixed = [name for name in contenders if name not in colors and name != "MixedFactory"]
    spare = [color for color in _MIXED_COLORS if color not in palette.values()]
    colors |= dict(zip(mixed, cycle(spare)))
    # Worst first at the largest budget, so that the legend reads in the order of the curves.
    ranking = sorted(
        contenders.items(),
        key=lambda item: -np.nan_to_num(_error(item[1][-1], truth)[0], nan=1e300),
    )

    ranked = len(budgets) == 1
    ax = axes(ax, height=1 + 0.25 * len(ranking)) if ranked else axes(ax, width=7, height=4)
    for place, (name, rows) in enumerate(ranking):
        method, mode = parts[name]
        errors, bars = np.transpose([_error(row, truth) for row in rows])
        style = {
            "color": colors.get(name, COLORS["mixed"]),
            "marker": markers[method],
            "markersize": 5,
            "capsize": 2,
        }
        if ranked:
            ax.errorbar(errors, [place], xerr=bars, linestyle="", **style)  # type: ignore[arg-type]
        else:
            times, label = [row.budget for row in rows], _label(name, rows)
            style |= {"linestyle": _LINES.get(mode, "--"), "linewidth": 1 if mode else 1.8}
            ax.errorbar(times, errors, bars, label=label, **style)  # type: ignore[arg-type]

    if ranked:
        ax.set_yticks(range(len(ranking)), [_label(*item) for item in ranking], fontsize="small")
        ax.set(xlabel=f"{quantity} at device time {budgets.pop():g}", xscale="log")
        ax.set_ylim(-0.6, len(ranking) - 0.4)
    else:
        ax.set(xlabel="device time", ylabel=quantity, xscale="log", yscale="log")
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small")
    ax.grid(alpha=0.25)
    return ax


def _error(row: Row, truth: float | None) -> tuple[float, float]:
    """Return a row's error and the standard error of that, or NaN for both."""
    error = row.scatter if truth is None else row.rmse
    if not error or row.value is None:
        return math.nan, math.nan
    squares = (np.array(row.values) - (row.value if truth is None else truth)) ** 2
    return error, float(squares.std()) / (2 * error * math.sqrt(len(squares)))


def _split(name: str, modes: Sequence[str]) -> tuple[str, str | None]:
    """Return a contender's method, and its mode if it uses only one."""
    for mode in modes:
        if name.endswith(f" ({mode})"):
            return name.removesuffix(f" ({mode})"), mode
    return name, None


def _label(name: str, rows: Sequence[Row]) -> str:
    """Name a contender, with its failures: an error over the other runs alone flatters it."""
    failures = sum(len(row.failures) for row in rows)
    return f"{name}, {failures} failed" if failures else name


def advantage(
    device: MultiExecutor | tuple[float, float] | None = None,
    circuit: Any = None,
    *,
    order: int | None = None,
    target_error: float | None = None,
    ax: Axes | None = None,
    **response: float,
) -> Axes:
    """Map the device time that mixing saves, over γ and the time ratio τ_p / τ_L.

    Args:
        device: What to mark on the map: a `DualExecutor`, a `MultiExecutor` (each of its logical
            modes), or the pair `(gamma, time_ratio)`.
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
    marks = {} if device is None else _positions(device, circuit)
    gammas, ratios = np.transpose([(0.1, 0.1), *marks.values()])
    gamma = np.geomspace(min(0.01, gammas.min() / 2), 0.999, _GRID, dtype=np.float64)
    ends = min(1e-4, ratios.min() / 3), max(1, 3 * ratios.max())
    ratio = np.geomspace(*ends, _GRID, dtype=np.float64)

    if target_error is None:
        order = 2 if order is None else order
        gain = runtime_ratio(gamma, order, time_ratio=ratio[:, None], accounting="optimal")
        title, label = f"At equal variance, order {order}", "all-logical time / mixed time"
    else:
        gain = Problem(target_error, **response).speedup(gamma, ratio[:, None])
        title, label = f"At a total error of {target_error:g}", "single-mode time / mixed time"

    ax = axes(ax)
    _fill(ax, gamma, ratio, gain, label)
    ax.set(xscale="log", yscale="log", xlim=(gamma[0], max(1, 1.5 * gammas.max())))
    ax.set(xlabel="error suppression γ", ylabel=r"time ratio $\tau_p / \tau_L$")
    ax.set_title(title, fontsize="medium")
    for name, mark in marks.items():
        ax.plot(*mark, "*", markersize=14, color="gold", markeredgecolor="k", zorder=3)
        box = {"boxstyle": "round", "facecolor": "w", "alpha": 0.85, "linewidth": 0}
        ax.annotate(
            name,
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


def _positions(device: object, circuit: Any) -> dict[str, tuple[float, float]]:
    """Return the γ and the time ratio of each logical mode, by the label of its mark."""
    if isinstance(device, MultiExecutor):
        modes = {name: _unfolded(mode, circuit) for name, mode in device.modes.items()}
        noisiest = max(modes, key=modes.__getitem__)
        bare_noise, bare_time = modes.pop("physical" if "physical" in modes else noisiest)
        return {
            "this device" if len(modes) == 1 else name: (noise / bare_noise, bare_time / time)
            for name, (noise, time) in modes.items()
        }
    if not isinstance(device, tuple | list) or len(device) != 2:
        raise TypeError(
            "`device` must be a DualExecutor, a MultiExecutor or a pair (gamma, time_ratio), but "
            f"is {device!r}."
        )
    gamma, ratio = _checks.positive("gamma", device[0]), _checks.positive("time_ratio", device[1])
    return {"this device": (gamma, ratio)}


def _unfolded(mode: Mode, circuit: Any) -> tuple[float, float]:
    """Return the noise of the unfolded circuit in one mode, and the time of one shot."""
    mode = mode if circuit is None else mode._for_circuit(circuit)

    def stated(name: str) -> float:
        value = getattr(mode, name)
        if callable(value) and circuit is None:
            raise ValueError(f"This device's `{name}` depends on the circuit. Pass `circuit` too.")
        return _checks.positive(name, value(circuit) if callable(value) else value)

    return mode.noise_offset + stated("noise"), mode.shot_overhead + stated("shot_time")
