"""Signs in the data that no smooth decay explains, each with what to try."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from mitiq_mixed._stats.decay.prior import unit_of
from mitiq_mixed._stats.state import Bools, Data, Floats, Sites

_SHARPEST, _SHARP, _BLUNT = 0.005, 0.03, 0.06
"""How precise points must be, as a share of one shot's spread, for flatness to be a surprise.

Blunt will do without a quiet anchor, since the whole signal may then be missing. If an anchor has
the same value, only the sharpest points rule out that the noise is merely weak.
"""

_CLEAR = 4.5
"""Standard deviations by which a curve must both fall and rise to count as turning."""

_LIKELY = 3.0
"""Standard deviations by which the anchor must fall short."""

_IDLE_ANCHOR = (
    "The logical value has not recovered what the physical folds show to be lost, so that mode "
    "seems noisier than its `noise` says. The error was widened to match. Check that each mode has "
    "the right executor, and measure γ with `calibrate`."
)
_FLAT = (
    "{}: the folds had no effect, or the signal is already gone. The error was widened to match. "
    "Make sure that no transpiler cancels the folds (`optimization_level=0`), or use a shorter "
    "circuit."
)
_FAINT = (
    "{}, and the anchor agrees with it. The noise may be too weak for so few shots to show. "
    "Otherwise the folds had no effect, or the signal is already gone: make sure that no "
    "transpiler cancels the folds (`optimization_level=0`), or use a shorter circuit."
)
OUT_OF_BOUNDS = (
    "The data points to a value outside the bounds, and the estimate is held at their edge. Check "
    "`bounds`, `asymptote` and each mode's `noise`."
)
ROUGH = (
    "No smooth decay passes through the points, so the error was widened. The device may drift "
    "between rounds, or folding may not scale its noise: twirl coherent errors, run over a "
    "shorter time, and check each mode's `noise` with `calibrate`."
)


class Symptom(NamedTuple):
    """A warning, and perhaps where the sites would lie if what it suspects were true."""

    warning: str
    suspected: Sites | None = None


def symptoms_in(sites: Sites, data: Data) -> list[Symptom]:
    """Return what is wrong with the measured curve."""
    found = (check(sites, data) for check in (_flatness, _idle_anchor, _turning))
    return [symptom for symptom in found if symptom is not None]


def _flatness(sites: Sites, data: Data) -> Symptom | None:
    """Check whether the noisiest mode in use has the same value at every scale."""
    noisiest = sites.logical[np.where(data.measured, sites.noise / sites.scale, 0.0).argmax()]
    mode = data.measured & (sites.logical == noisiest)
    anchor = np.where(data.measured, sites.noise, np.inf).argmin()
    # Rounding is all that may set apart points without a variance.
    rounding = 1e-12 * (np.nanmax(np.abs(data.mean)) or 1.0)
    variance = np.maximum(np.nan_to_num(data.variance), rounding**2)
    unit = max(unit_of(data, float(np.ptp(data.mean[data.measured]))), rounding / _SHARPEST)

    def agree(group: Bools) -> bool:
        mean, weight = data.mean[group], 1 / variance[group]
        misfit = weight @ (mean - np.average(mean, weights=weight)) ** 2
        return bool(chdtrc(len(mean) - 1, misfit) > 1e-3)

    def is_sharp(precision: float) -> bool:
        sharp = np.unique(sites.noise[mode & (variance <= (precision * unit) ** 2)])
        return len(sharp) > 1 and bool(sharp[0] == sites.noise[mode].min())

    is_anchored = sites.noise[anchor] < sites.noise[mode].min() / 2
    if not (agree(mode) and is_sharp(_SHARP if is_anchored else _BLUNT)):
        return None
    seen = (
        f"The {'logical' if noisiest else 'physical'} value is flat from scale "
        f"{sites.scale[mode].min():g} to {sites.scale[mode].max():g}"
    )
    all_agree = agree(data.measured)
    if is_anchored and not all_agree and not _has_levelled(sites, data, mode, variance):
        return None
    if all_agree and is_anchored and not is_sharp(_SHARPEST):
        return Symptom(_FAINT.format(seen))
    flat = data.measured if all_agree and not is_anchored else mode
    noise, scale = (np.where(flat, x[flat].min(), x) for x in (sites.noise, sites.scale))
    return Symptom(_FLAT.format(seen), replace(sites, noise=noise, scale=scale))


def _has_levelled(sites: Sites, data: Data, mode: Bools, variance: Floats) -> bool:
    """Whether the folds clearly move the value less than the step from the anchor does."""
    first = mode & (sites.noise == sites.noise[mode].min())
    (start, start_weight), (rest, rest_weight) = (
        np.average(data.mean[group], weights=1 / variance[group], returned=True)
        for group in (first, mode & ~first)
    )
    step = data.mean[np.where(data.measured, sites.noise, np.inf).argmin()] - start
    return bool(abs(rest - start) + 2 * np.sqrt(1 / start_weight + 1 / rest_weight) < abs(step))


def _idle_anchor(sites: Sites, data: Data) -> Symptom | None:
    """Check that the anchor gains a fair part of what the physical slope promises."""
    order = np.argsort(sites.noise)
    logical, physical = (order[(data.measured & m)[order]] for m in (sites.logical, ~sites.logical))
    if len(logical) < 1 or len(physical) < 2:
        return None
    used = [logical[0], *physical[:2]]
    (quiet, first, second), mean = sites.noise[used], data.mean[used]
    if quiet > first / 2 or second < 1.2 * first:
        return None
    slope = np.array([0, 1, -1]) * np.sign(mean[1] - mean[2])
    gain = np.array([1, -1, 0]) * np.sign(mean[1] - mean[2])
    shortfall = slope * (first - quiet) / (second - first) / 3 - gain
    variance = _variance(data)[used]
    if all(w @ mean > _LIKELY * np.sqrt(w**2 @ variance) for w in (slope, shortfall)):
        noise = np.where(sites.logical, sites.noise * first / quiet, sites.noise)
        return Symptom(_IDLE_ANCHOR, replace(sites, noise=noise))
    return None


def _variance(data: Data) -> Floats:
    """Return each mean's variance, with a generous guess where it is unknown."""
    unstated = (0.05 * np.ptp(data.mean[data.measured])) ** 2
    return np.where(np.isnan(data.variance), unstated, data.variance)


def _turning(sites: Sites, data: Data) -> Symptom | None:
    """Check whether the values clearly go one way with the noise, and then back."""
    # The modes are compared at the anchor alone: elsewhere an error in γ could swap two points.
    anchor = np.arange(len(sites.noise)) == np.where(data.measured, sites.noise, np.inf).argmin()
    variance = _variance(data)
    for mode in (~sites.logical, sites.logical):
        used = np.flatnonzero(data.measured & (mode | anchor))
        used = used[np.argsort(sites.noise[used])]
        mean, noise = data.mean[used], sites.noise[used]
        margin = _CLEAR * np.sqrt(np.add.outer(variance[used], variance[used]))
        margin += 0.02 * np.ptp(mean) + 1e-12 * np.abs(mean).max() if len(used) else 0.0
        later = noise[:, None] < noise
        for sign in (1, -1):
            step = sign * (mean - mean[:, None])
            turns = (later & (step > margin)).any(axis=0) & (later & (-step > margin)).any(axis=1)
            if turns.any():
                site = used[np.where(turns, sign * mean, -np.inf).argmax()]
                name = "logical" if sites.logical[site] else "physical"
                return Symptom(
                    f"The curve turns at {name} scale {sites.scale[site]:g}, which one decay "
                    "cannot do, so the error is wider. Damping does this; so do coherent errors "
                    "and drift. Twirl the circuit, or keep `max_scale` below the turn."
                )
    return None
