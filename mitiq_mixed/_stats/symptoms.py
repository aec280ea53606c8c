"""Signs in the data that no smooth decay explains, each with what to try."""

import numpy as np
from scipy.special import chdtrc

from mitiq_mixed._stats.prior import unit_of
from mitiq_mixed._stats.state import Bools, Data, Sites

_SHARP, _SHARP_UNANCHORED = 0.02, 0.06
"""Points must be this precise, as a share of one shot's spread, for flatness to be a surprise.

Less will do if there is no quieter point, since the whole signal may then be missing.
"""

_CLEAR = 4.5
"""Standard deviations by which a curve must both fall and rise to count as turning."""

ROUGH = (
    "No smooth decay passes through the points, so the error was widened. The device may drift "
    "between rounds, or folding may not scale its noise: twirl coherent errors, run over a "
    "shorter time, and check each mode's `noise` with `calibrate`."
)


def flat_sites(sites: Sites, data: Data) -> Bools:
    """Return the sites of the noisiest mode in use, if its value is the same at every scale."""
    noisiest = sites.logical[np.where(data.measured, sites.noise / sites.scale, 0.0).argmax()]
    mode = data.measured & (sites.logical == noisiest)
    mean, variance = data.mean[mode], np.nan_to_num(data.variance[mode])
    unit = unit_of(data, float(np.ptp(data.mean[data.measured])))
    # Rounding is all that may set apart points without a variance.
    variance = np.maximum(variance, (1e-12 * (np.abs(mean).max() or 1.0)) ** 2)
    is_anchored = sites.noise[data.measured].min() < sites.noise[mode].min() / 2
    precision = unit * (_SHARP if is_anchored else _SHARP_UNANCHORED)
    sharp = (variance <= precision**2) | (np.nan_to_num(data.variance[mode]) == 0)
    if len(np.unique(sites.noise[mode][sharp])) < 2 or not sharp[sites.noise[mode].argmin()]:
        return np.zeros(len(mode), dtype=bool)
    misfit = np.sum((mean - np.average(mean, weights=1 / variance)) ** 2 / variance)
    return np.asarray(mode & (chdtrc(len(mean) - 1, misfit) > 1e-3))


def flatness(sites: Sites, flat: Bools) -> str:
    """Describe the `flat` sites."""
    mode = "logical" if sites.logical[flat].any() else "physical"
    return (
        f"The {mode} value is flat from scale {sites.scale[flat].min():g} to "
        f"{sites.scale[flat].max():g}: the folds had no effect, or the signal is already gone. The "
        "error was widened to match. Make sure that no transpiler cancels the folds "
        "(`optimization_level=0`), or use a shorter circuit."
    )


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
