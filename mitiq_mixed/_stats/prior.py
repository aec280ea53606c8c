"""What a response may look like: a weighted table of Gaussian processes.

Each hypothesis says that the response is a constant plus decays e^(−κλ) whose amplitudes are
independent normal variables, and that each site misses its stated λ a little. The hypotheses
differ in the main rate, in how much of the signal lies at other rates, and in how faithfully
folding scales the noise.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from mitiq_mixed._stats.state import Data, Floats, Sites

# Each table lists alternatives, with their prior probability in the last column.

_SHAPES = (
    # The amplitude at rates far from the main one, relative to the main amplitude.
    (0.01, 0.25),
    (0.06, 0.3),
    (0.3, 0.3),
    (1.5, 0.15),
)
_DEVICES = (
    # Folding's error in λ, in folds; and the scatter beyond shot noise, relative to the signal.
    (0.003, 0.0, 0.6),
    (0.03, 0.0, 0.3),
    (0.3, 0.0, 0.07),
    (0.3, 0.02, 0.02),
    (0.3, 0.15, 0.01),
)
_UNSTATED_SCATTER = ((0.002, 0.3), (0.02, 0.4), (0.15, 0.3))
"""The standard error of points that state none, relative to the signal."""

_HINT_WIDTHS = ((1e-3, 0.6), (0.5, 0.4))
"""How far the asymptote lies from its likely value, in units of `Prior.unit`."""

P = dict(
    near=0.15,
    far=0.8,
    rate=0.4,
    rate_w=1.1,
    rate_df=6.0,
    amp=1.5,
    amp_lo=0.8,
    amp_hi=2.5,
    second=1.0,
    gain=0.02,
    free=3.0,
)

_RATE_STEP = 0.125
_AMPLITUDES = np.geomspace(1e-3, 30.0, 31)


@dataclass(frozen=True)
class Prior:
    """The hypotheses, on the first axis of each array, for the response (y − centre) / unit.

    Attributes:
        centre: The origin of the response.
        unit: Its size: one shot's spread, or the range of the data if that is larger.
        log_weight: The log of each hypothesis's probability, up to a constant.
        rates: The decay rates that all hypotheses share. The first is 0: the asymptote.
        power: The variance of the amplitude at each of `rates`.
        main_rate: The rate at which `power` peaks.
        displacement: The covariance of the sites' errors in λ.
        scatter: The variance of each site beyond its shot noise.
    """

    centre: float
    unit: float
    log_weight: Floats
    rates: Floats
    power: Floats
    main_rate: Floats
    displacement: Floats
    scatter: Floats


def covariance(power: Floats, rates: Floats, left: Floats, right: Floats) -> Floats:
    """Return each hypothesis's covariance between the responses at two lists of noise."""
    pairs = np.exp(-np.outer(rates, left))[:, :, None] * np.exp(-np.outer(rates, right))[:, None]
    return (power @ pairs.reshape(len(rates), -1)).reshape(len(power), len(left), len(right))


def hypotheses(sites, data, asymptote, bounds, likely_asymptote):
    """Return the prior."""
    values = data.mean[data.measured]
    known = asymptote if asymptote is not None else likely_asymptote
    centre = (
        known
        if known is not None
        else float(values[sites.noise[data.measured].argmax()])
        if len(values)
        else 0.0
    )
    signal = float(
        np.ptp(np.append(values, centre if asymptote is not None or not len(values) else values[0]))
    )
    unit = _unit(data, max(signal, float(np.abs(values - centre).max(initial=0.0))), centre)

    lowest = sites.noise[sites.noise > 0].min(initial=1.0)
    logs = (
        np.arange(np.floor(np.log(0.004) / _RATE_STEP), np.log(8 / lowest) / _RATE_STEP)
        * _RATE_STEP
    )
    main = logs[4:-5:2]
    rate_weight = (
        -0.5
        * (P["rate_df"] + 1)
        * np.log1p(((main - np.log(P["rate"])) / P["rate_w"]) ** 2 / P["rate_df"])
    )

    widths = (
        ((0.0, 1.0),)
        if asymptote is not None
        else _HINT_WIDTHS
        if likely_asymptote is not None
        else ((P["free"], 1.0),)
    )
    unstated = np.isnan(data.variance) & data.measured
    extra = _UNSTATED_SCATTER if unstated.any() else ((0.0, 1.0),)
    rows = list(itertools.product(_SHAPES, _DEVICES, widths, extra))
    far, fold, drift, width, unknown = np.array(
        [[x for part in row for x in part[:-1]] for row in rows]
    ).T
    row_weight = np.log([np.prod([part[-1] for part in row]) for row in rows])

    largest = (bounds[1] - bounds[0]) / unit if bounds else np.inf
    square = np.empty((len(main), len(rows)))
    evidence = np.empty_like(square)
    for w, _ in widths:
        a2, e = _amplitudes(
            np.exp(main),
            sites.noise[data.measured],
            (values - centre) / unit,
            np.nan_to_num(data.variance[data.measured]) / unit**2,
            w,
            largest,
        )
        square[:, width == w], evidence[:, width == w] = a2[:, None], e[:, None]

    def bump(size):
        density = np.exp(-0.5 * ((logs - main[:, None]) / size) ** 2)
        return (density / density.sum(axis=1, keepdims=True))[:, None]

    power = (
        square[..., None]
        * (bump(P["near"]) + far[:, None] ** 2 * bump(P["far"]))
        / (1 + far[:, None] ** 2) ** 0.5
    )
    power = np.concatenate(
        [np.broadcast_to(width[:, None] ** 2, (*square.shape, 1)), power], axis=-1
    )

    per_fold = np.where(
        sites.logical,
        *(
            (sites.noise / sites.scale)[mode].min(initial=np.inf)
            for mode in (sites.logical, ~sites.logical)
        ),
    )
    same = sites.logical[:, None] == sites.logical
    stated = same * (
        np.outer(sites.gain_error, sites.gain_error)
        + np.outer(sites.offset_error, sites.offset_error)
    )
    first = np.outer(per_fold, per_fold)
    gain = np.outer(per_fold * sites.noise, per_fold * sites.noise)
    kappa = np.minimum(np.exp(main), 2.0)[:, None, None, None]
    f2 = fold[:, None, None] ** 2
    displacement = (
        stated
        + f2 * first
        + kappa**2 * (np.minimum(f2, 0.03**2) * P["second"] ** 2 * first**2 + P["gain"] ** 2 * gain)
    )
    size = (signal / unit) ** 2
    scatter = size * (drift[:, None] ** 2 + unknown[:, None] ** 2 * unstated)
    count = square.size
    return Prior(
        centre,
        unit,
        (rate_weight[:, None] + row_weight + evidence).ravel(),
        np.append(0.0, np.exp(logs)),
        power.reshape(count, -1),
        np.repeat(np.exp(main), len(rows)),
        displacement.reshape(count, *stated.shape),
        np.tile(scatter, (len(main), 1)),
    )


def _unit(data: Data, signal: float, centre: float) -> float:
    usable = data.spread_known if data.measured.any() else np.ones_like(data.spread_known)
    spread = np.nanmax(data.spread, where=usable & (data.variance != 0), initial=0.0)
    noise = np.sqrt(np.nanmax(data.variance, initial=0.0))
    return float(max(spread or 10 * noise, signal) or abs(centre) or 1.0)


def _amplitudes(rates, noise, values, variance, width, largest):
    weight = 1 / (
        variance
        + (0.05 * np.ptp(np.append(values, values[:1] * (width > 0))) if len(values) else 0) ** 2
        + 1e-10
    )
    decay = np.exp(-np.outer(rates, noise))
    shrink = width**2 / (1 + width**2 * weight.sum())
    inverse = np.diag(weight) - shrink * np.outer(weight, weight)
    information = np.maximum(np.sum(decay @ inverse * decay, axis=1), 0)[:, None]
    score = (decay @ inverse @ values)[:, None]

    def evidence(square):
        gain = 1 + square * information
        return 0.5 * (square * score**2 / gain - np.log(gain))

    a = _AMPLITUDES / P["amp"]
    prior = (
        a ** P["amp_lo"]
        / (1 + a**2) ** ((P["amp_lo"] + P["amp_hi"]) / 2)
        / (1 + (_AMPLITUDES / largest) ** 8)
    )
    square = _AMPLITUDES**2
    logs = np.log(prior / prior.sum()) + evidence(square)
    top = logs.max(axis=1, keepdims=True)
    share = np.exp(logs - top)
    total = share.sum(axis=1, keepdims=True)
    spread = square / (1 + square * information)
    moment = np.sum(share * ((spread * score) ** 2 + spread), axis=1, keepdims=True) / total
    return moment[:, 0], (top + np.log(total) - evidence(moment))[:, 0]
