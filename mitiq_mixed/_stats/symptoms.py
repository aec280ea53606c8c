"""Signs in the data that no smooth decay explains, each with what to try."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from mitiq_mixed._stats.prior import unit_of
from mitiq_mixed._stats.state import Bools, Data, Sites

_SHARPEST, _SHARP, _BLUNT = 0.005, 0.03, 0.06
"""How precise points must be, as a share of one shot's spread, for flatness to be a surprise.

Blunt will do without a quiet anchor, since the whole signal may then be missing. If an anchor has
the same value, only the sharpest points rule out that the noise is merely weak.
"""

_CLEAR = 4.5
"""Standard deviations by which a curve must both fall and rise to count as turning."""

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
ROUGH = (
    "No smooth decay passes through the points, so the error was widened. The device may drift "
    "between rounds, or folding may not scale its noise: twirl coherent errors, run over a "
    "shorter time, and check each mode's `noise` with `calibrate`."
)


class Flatness(NamedTuple):
    """A warning if the data is flat, and the sites whose noise that puts in doubt, if any."""

    warnings: tuple[str, ...]
    suspects: Bools | None


def flatness(sites: Sites, data: Data) -> Flatness:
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
        return Flatness((), None)
    seen = (
        f"The {'logical' if noisiest else 'physical'} value is flat from scale "
        f"{sites.scale[mode].min():g} to {sites.scale[mode].max():g}"
    )
    if not agree(data.measured):
        return Flatness((_FLAT.format(seen),), mode)
    if is_anchored and not is_sharp(_SHARPEST):
        return Flatness((_FAINT.format(seen),), None)
    return Flatness((_FLAT.format(seen),), mode if is_anchored else data.measured)


def turning(sites: Sites, data: Data) -> tuple[str, ...]:
    """Return a warning if the values clearly go one way with the noise, and then back."""
    # The modes are compared at the anchor alone: elsewhere an error in γ could swap two points.
    anchor = np.arange(len(sites.noise)) == np.where(data.measured, sites.noise, np.inf).argmin()
    unstated = (0.05 * np.ptp(data.mean[data.measured])) ** 2
    variance = np.where(np.isnan(data.variance), unstated, data.variance)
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
                return (
                    f"The curve turns at {name} scale {sites.scale[site]:g}, which one decay "
                    "cannot do, so the error is wider. Damping does this; so do coherent errors "
                    "and drift. Twirl the circuit, or keep `max_scale` below the turn.",
                )
    return ()
