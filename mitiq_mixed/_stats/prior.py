"""What a response may look like: a weighted table of Gaussian processes.

Each hypothesis says that the response is a constant plus decays e^(−κλ) whose amplitudes are
independent normal variables, and that each site misses its stated λ a little. The hypotheses
differ in the main rate, in how much of the signal lies at other rates, and in how faithfully
folding scales the noise.
"""

from dataclasses import dataclass

import numpy as np

from mitiq_mixed._stats.state import Data, Floats, Sites

P = dict(
    shapes=[(.13,.01,1,-1,.42),(.28,0,1,0,.4),(.3,.8,1,-1.2,.17),(1.,0,1,0,.01)],
    devices=[(.001,.005,.015,0,0,.4),(.012,.04,.02,0,0,.3),(.05,.05,.04,0,0,.15),(.8,.1,.1,.1,0,.27),(.8,.1,.1,.15,.2,.003)],
    rate=0.5, rate_w=1.0, rate_df=8.0, amp=1.0, amp_lo=1.0, amp_hi=2.5, free=3.0, tol=0.02, robust=1.5,
)
_UNSTATED_SCATTER = ((0.002, 0.3), (0.02, 0.4), (0.15, 0.3))
_HINT_WIDTHS = ((1e-3, 0.6), (0.5, 0.4))

_RATE_STEP = 0.125
_AMPLITUDES = np.geomspace(1e-3, 30.0, 24)


@dataclass(frozen=True)
class Prior:
    centre: float
    unit: float
    log_weight: Floats
    rates: Floats
    power: Floats
    main_rate: Floats
    errors: Floats
    error_sizes: Floats
    scatter: Floats


def covariance(power: Floats, rates: Floats, left: Floats, right: Floats) -> Floats:
    """Return each hypothesis's covariance between the responses at two lists of noise."""
    pairs = np.exp(-np.outer(rates, left))[:, :, None] * np.exp(-np.outer(rates, right))[:, None]
    return (power @ pairs.reshape(len(rates), -1)).reshape(len(power), len(left), len(right))


def hypotheses(sites, data, asymptote, bounds, likely_asymptote):
    values, noise = data.mean[data.measured], sites.noise[data.measured]
    known = asymptote if asymptote is not None else likely_asymptote
    centre = known if known is not None else float(values[noise.argmax()]) if len(values) else 0.0
    signal = float(np.ptp(np.append(values, centre)))
    unit = _unit(data, signal, centre)

    lowest = sites.noise[sites.noise > 0].min(initial=1.0)
    logs = np.arange(np.floor(np.log(0.006) / _RATE_STEP), np.log(8 / lowest) / _RATE_STEP) * _RATE_STEP
    rates = np.append(0.0, np.exp(logs))
    main = logs[6:-5:2]
    rate_weight = -0.5 * (P["rate_df"] + 1) * np.log1p(((main - np.log(P["rate"])) / P["rate_w"]) ** 2 / P["rate_df"])

    def bump(size, shift):
        density = np.exp(-0.5 * ((logs - main[:, None, None] - shift) / size) ** 2)
        return density / density.sum(axis=-1, keepdims=True)

    near, far, far_width, far_shift, shape_weight = np.array(P["shapes"]).T[..., None]
    shapes = (bump(near, 0) + far**2 * bump(far_width, far_shift)).reshape(-1, len(logs))
    log_weight = (rate_weight[:, None] + np.log(shape_weight.T)).ravel()
    main = np.repeat(np.exp(main), len(near))

    widths = ((0.0, 1.0),) if asymptote is not None else _HINT_WIDTHS if likely_asymptote is not None else ((P["free"], 1.0),)
    largest = (bounds[1] - bounds[0]) / unit if bounds else np.inf
    kernels = covariance(shapes, rates[1:], noise, noise)
    slack = np.nan_to_num(data.variance[data.measured]) / unit**2 + (P["tol"] * signal / unit) ** 2 + 1e-8
    powers, weights = [], []
    for width, chance in widths:
        square, evidence = _amplitudes(kernels, (values - centre) / unit, np.diag(slack) + width**2, largest)
        powers.append(np.column_stack([np.full(len(shapes), width**2), square[:, None] * shapes]))
        weights.append(log_weight + evidence + np.log(chance))
    power, log_weight, main = np.vstack(powers), np.concatenate(weights), np.tile(main, len(widths))

    unstated = np.isnan(data.variance) & data.measured
    extra = _UNSTATED_SCATTER if unstated.any() else ((0.0, 1.0),)
    first, second, gain, wander, drift, unknown, chance = np.array([(*d[:-1], e, d[-1] * c) for d in P["devices"] for e, c in extra]).T
    per_fold = np.where(sites.logical, *((sites.noise / sites.scale)[mode].min(initial=np.inf) for mode in (sites.logical, ~sites.logical)))
    same = sites.logical[:, None] == sites.logical
    stated = same * (np.outer(sites.gain_error, sites.gain_error) + np.outer(sites.offset_error, sites.offset_error))
    errors = np.array([stated, *(np.outer(e, e) for e in (per_fold, per_fold**2, per_fold * sites.noise)), np.diag(sites.noise**2)])
    kappa = np.minimum(main, 2.0)[:, None]
    sizes = np.stack(np.broadcast_arrays(1.0, first, kappa * second, kappa * gain, wander), axis=-1) ** 2
    scatter = (signal / unit) ** 2 * (drift[:, None] ** 2 + unknown[:, None] ** 2 * unstated)
    return Prior(
        centre, unit, (log_weight[:, None] + np.log(chance)).ravel(), rates,
        np.repeat(power, len(chance), axis=0), np.repeat(main, len(chance)),
        errors, sizes.reshape(-1, len(errors)), np.tile(scatter, (len(main), 1)),
    )


def _unit(data: Data, signal: float, centre: float) -> float:
    usable = data.spread_known if data.measured.any() else np.ones_like(data.spread_known)
    spread = np.nanmax(data.spread, where=usable & (data.variance != 0), initial=0.0)
    noise = np.sqrt(np.nanmax(data.variance, initial=0.0))
    return float(max(spread or 10 * noise, signal) or abs(centre) or 1.0)


def _amplitudes(kernels, values, background, largest):
    whiten = np.linalg.inv(np.linalg.cholesky(background))
    strength, axes = np.linalg.eigh(whiten @ kernels @ whiten.T)
    strength, score = np.maximum(strength, 0.0)[:, None], ((whiten @ values) @ axes)[:, None] ** 2

    def evidence(square):
        gain = 1 + square[..., None] * strength
        return -0.5 * np.sum(score / gain + np.log(gain), axis=-1)

    a = _AMPLITUDES / P["amp"]
    prior = a ** P["amp_lo"] / (1 + a**2) ** ((P["amp_lo"] + P["amp_hi"]) / 2) / (1 + (_AMPLITUDES / largest) ** 8)
    logs = np.log(prior / prior.sum()) + evidence(_AMPLITUDES**2)
    top = logs.max(axis=1, keepdims=True)
    share = np.exp(logs - top)
    total = share.sum(axis=1, keepdims=True)
    square = np.exp(share @ np.log(_AMPLITUDES[:, None] ** 2) / total)
    return square[:, 0], (top + np.log(total) - evidence(square))[:, 0]
