"""What a response may look like before any data: a weighted table of Gaussian processes.

Each hypothesis joins a main decay rate, a `Shape` and a `Fidelity`. `docs/method.md` says where the
numbers in their tables come from.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mitiq_mixed._stats.decay.processes import Processes, decay_covariance
from mitiq_mixed._stats.state import Bools, Data, Floats, Sites


class Shape(NamedTuple):
    """How the signal is spread over decay rates. Widths and shifts are in the rate's logarithm."""

    chance: float
    width: float  # of the main peak
    side_size: float  # the amplitude of a second peak, as a share of the main one's
    side_shift: float
    side_width: float
    stray: float  # an amplitude in the second peak that does not shrink with the main one


class Fidelity(NamedTuple):
    """How far the sites miss their stated noise. Here ε is a mode's noise for each fold."""

    chance: float
    shift: float  # times ε: an inverse gate is not as noisy as the gate
    order: float  # times κε²: folding repeats errors in another order than more noise would
    gain: float  # times κελ: the error of a gate is not linear in its probability
    wander: float  # times λ, at each site on its own
    scatter: float  # of each site's value, as a share of the signal: no smooth decay fits


_SHAPES = (
    Shape(0.68, 0.12, 0.015, -1.6, 0.8, 0.009),
    Shape(0.19, 0.15, 0.015, -0.2, 0.55, 0.001),
    Shape(0.11, 0.27, 0.85, -2.2, 1.1, 0.14),
    Shape(0.02, 0.33, 0.2, -0.8, 0.4, 0.05),
)
_FIDELITIES = (
    Fidelity(0.32, 0.0005, 0.006, 0.017, 0.0001, 0.0),
    Fidelity(0.18, 0.01, 0.036, 0.011, 0.0006, 0.0),
    Fidelity(0.18, 0.1, 0.037, 0.037, 0.003, 0.0),
    # Real devices: drift, readout error that nobody stated, and plain disorder.
    Fidelity(0.13, 0.15, 0.1, 0.1, 0.12, 0.0),
    Fidelity(0.18, 2.0, 0.1, 0.1, 0.05, 0.0),
    Fidelity(0.01, 3.0, 0.1, 0.1, 0.15, 0.2),
)

TYPICAL_RATE = 0.5
"""People run circuits whose unfolded physical signal is neither intact nor gone."""

_RATE_WIDTH, _RATE_FREEDOM = 1.0, 8.0
"""The main rate's logarithm follows Student's t around that."""

_RATE_STEP = 0.125
_SLOWEST, _FASTEST, _QUIETEST = 0.006, 8.0, 0.1
"""The rates' ends: at the physical noise, and at the least noisy site or else at `_QUIETEST`."""

_AMPLITUDES = np.geomspace(1e-3, 30.0, 24)
_TYPICAL_AMPLITUDE = 1.3
_FREE_CONSTANT: tuple[tuple[float, float], ...] = ((1.0, 5.0),)
_LIKELY_CONSTANT = ((0.6, 1e-3), (0.4, 0.5))
_UNSTATED_NOISE = ((0.3, 0.002), (0.4, 0.02), (0.3, 0.15))
"""Chances and sizes: of the constant, and (as a share of the signal) of unknown shot noise."""


@dataclass(frozen=True)
class Prior:
    """Weighted hypotheses on (value − `centre`)/`unit`, so that no size or offset is special."""

    centre: float
    unit: float
    log_weight: Floats
    is_rough: Bools
    processes: Processes


def prior_for(
    sites: Sites, data: Data, asymptote: float | None, is_certain: bool, reach: float
) -> Prior:
    """Return the hypotheses, scaled to the data.

    Args:
        sites: Where the run may measure.
        data: What it has measured, if anything.
        asymptote: The value at infinite noise, if anything is known of it.
        is_certain: Whether that is known, or only likely.
        reach: The largest amplitude that the observable allows.
    """
    values, noise = data.mean[data.measured], sites.noise[data.measured]
    if asymptote is None:
        centre, constants = float(values[noise.argmax()]) if len(values) else 0.0, _FREE_CONSTANT
    else:
        centre, constants = asymptote, ((1.0, 0.0),) if is_certain else _LIKELY_CONSTANT
    signal = float(np.ptp(np.append(values, centre)))
    unit = unit_of(data, signal) or abs(centre) or 1.0

    fastest = _FASTEST / np.clip(sites.noise.min(), _QUIETEST, 1.0)
    rates, main_rate, curve_weight, shapes, strays = _curves(int(np.log(fastest) / _RATE_STEP))
    kernels = decay_covariance(shapes, rates, noise, noise)
    # An amplitude is needed only roughly, so a little slack stands in for every kind of miss.
    slack = (np.nan_to_num(data.variance[data.measured]) + (0.02 * signal) ** 2) / unit**2 + 1e-8
    powers, weights = [], []
    for chance, size in constants:
        square, correction = _amplitudes(
            kernels, (values - centre) / unit, np.diag(slack) + size**2, reach / unit
        )
        powers.append(square[:, None] * shapes + strays + size**2 * (rates == 0))
        weights.append(curve_weight + correction + np.log(chance))

    unstated = data.measured & np.isnan(data.variance)
    chance, shift, order, gain, wander, scatter, shot_noise = np.array([
        (fidelity.chance * chance, *fidelity[1:], size)
        for fidelity in _FIDELITIES
        for chance, size in (_UNSTATED_NOISE if unstated.any() else ((1.0, 0.0),))
    ]).T  # fmt: skip
    rate = np.tile(np.minimum(main_rate, 2.0), len(constants))[:, None]
    sizes = np.stack(np.broadcast_arrays(1.0, shift, rate * order, rate * gain, wander), axis=-1)
    own = (signal / unit) ** 2 * (scatter[:, None] ** 2 + shot_noise[:, None] ** 2 * unstated)
    processes = Processes(
        rates=rates,
        power=np.repeat(np.vstack(powers), len(chance), axis=0),
        noise=sites.noise,
        misses=_misses(sites),
        miss_power=sizes.reshape(-1, sizes.shape[-1]) ** 2,
        scatter=np.tile(own, (len(rate), 1)),
    )
    log_weight = np.add.outer(np.concatenate(weights), np.log(chance)).ravel()
    return Prior(centre, unit, log_weight, np.tile(scatter > 0, len(rate)), processes)


def unit_of(data: Data, signal: float) -> float:
    """Return the size of the observable: the spread of one shot, or the `signal` if larger."""
    usable = data.spread_known if data.measured.any() else np.ones_like(data.spread_known)
    spread = np.nanmax(data.spread, where=usable & (data.variance != 0), initial=0.0)
    return float(max(spread or 10 * np.sqrt(np.nanmax(data.variance, initial=0.0)), signal))


@lru_cache(maxsize=16)
def _curves(last_step: int) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Return the rates, and each curve's main rate, log weight, power and stray power."""
    logs = _RATE_STEP * np.arange(np.log(_SLOWEST) // _RATE_STEP, last_step)
    main = logs[6:-5:2]  # with room for a peak's flanks

    def peaks(shift: Floats | float, width: Floats) -> Floats:
        height = np.exp(-0.5 * ((logs - main[:, None, None] - shift) / width) ** 2)
        height /= height.sum(axis=-1, keepdims=True)
        return np.pad(height, ((0, 0), (0, 0), (1, 0)))

    chance, width, side_size, side_shift, side_width, stray = np.array(_SHAPES).T[..., None]
    side = peaks(side_shift, side_width)
    score = (main - np.log(TYPICAL_RATE)) / _RATE_WIDTH
    log_weight = -(_RATE_FREEDOM + 1) / 2 * np.log1p(score**2 / _RATE_FREEDOM)
    return (
        np.append(0.0, np.exp(logs)),
        np.repeat(np.exp(main), len(_SHAPES)),
        np.add.outer(log_weight, np.log(chance)).ravel(),
        np.vstack(peaks(0.0, width) + side_size**2 * side),
        np.vstack(stray**2 * side),
    )


def _amplitudes(
    kernels: Floats, values: Floats, background: Floats, largest: float
) -> tuple[Floats, Floats]:
    """Return each curve's likeliest squared amplitude, and what fixing it does to the log weight.

    A grid of amplitudes would multiply the hypotheses. In the eigenvectors of a curve's kernel the
    evidence for any amplitude is a short sum, so the grid is summed over here instead.
    """
    whiten = np.linalg.inv(np.linalg.cholesky(background))
    strength, axes = np.linalg.eigh(whiten @ kernels @ whiten.T)
    strength, score = np.maximum(strength, 0.0)[:, None], ((whiten @ values) @ axes)[:, None] ** 2

    def evidence(square: Floats) -> Floats:
        gain = 1 + square[..., None] * strength
        return np.asarray(-0.5 * np.sum(score / gain + np.log(gain), axis=-1))

    ratio = _AMPLITUDES / _TYPICAL_AMPLITUDE
    chance = ratio**2.5 / (1 + ratio**2) ** 2.7 / (1 + (_AMPLITUDES / largest) ** 8)
    logs = np.log(chance / chance.sum()) + evidence(_AMPLITUDES**2)
    top = logs.max(axis=1, keepdims=True)
    share = np.exp(logs - top)
    total = share.sum(axis=1, keepdims=True)
    square = np.exp(share @ np.log(_AMPLITUDES[:, None] ** 2) / total)
    return square[:, 0], (top + np.log(total) - evidence(square))[:, 0]


def _misses(sites: Sites) -> Floats:
    """Return the covariance of each kind of miss: those that the user stated, then `Fidelity`'s."""
    same_mode = sites.logical[:, None] == sites.logical
    per_fold = np.where(same_mode, sites.noise / sites.scale, np.inf).min(axis=1)
    stated = same_mode * sum(np.outer(e, e) for e in (sites.gain_error, sites.offset_error))
    shared = [np.outer(e, e) for e in (per_fold, per_fold**2, per_fold * sites.noise)]
    return np.array([stated, *shared, np.diag(sites.noise**2)])
