"""From points in the unit cube to hypotheses, distributed as the prior says."""

import numpy as np

from mitiq_mixed._arrays import Floats
from mitiq_mixed._model.decay.hypotheses import Hypotheses, Placement
from mitiq_mixed._model.decay.observed import Observed
from mitiq_mixed._model.decay.prior import Prior
from mitiq_mixed._model.decay.sampling import Sample

AXES = 13
"""Three logistic numbers and ten exponential ones make a hypothesis.

Some pairs of a short Sobol sequence's axes are far from independent, so their order matters.
"""

_STRETCH = 1.4
"""Numbers are drawn this much wider than the prior, and weighed back, to reach its tails."""

_DRAWN, _UNDRAWN = np.sqrt(0.5), np.sqrt(0.5)
"""A shift or a ratio is half drawn, for its skew, and half a normal term, for sharp data."""

_LOGISTIC_STD = np.pi / np.sqrt(3)

_SPARE_POINTS = 3
"""Disorder moves the value only if about so many more points than one decay needs can show it."""

_LEAST_SPREAD = 0.05
"""Coherent errors move a value by a share of its spread, taken as at least this times its size."""

_VAGUE = 10.0
"""A constant of this many times the signal is as good as free, and can still be solved for."""

_SLACK, _LARGEST_AMPLITUDE = 0.03, 3.0
"""In guessing an amplitude: the misfit allowed, and the prior, both as multiples of the signal."""


def draw(prior: Prior, sample: Sample, seen: Observed) -> Hypotheses:
    """Return a hypothesis for each point of `sample`, in the units of `seen`."""
    one = np.ones_like(sample.log_volume)
    log_rate, log_ratio, offset = np.log(sample.points[:3] / (1 - sample.points[:3]))
    exponential = -_STRETCH * np.log1p(-sample.points[3:])
    bend, slow, unamplified, disorder, unrelated, fast, uneven, constant, own, pairs = exponential
    log_weight = sample.log_volume - (1 - 1 / _STRETCH) * exponential.sum(axis=0)
    log_weight += 2 * np.log(np.cosh(log_rate / 2) / np.cosh(_STRETCH * log_rate / 2))

    rate = (
        seen.sites.modes.rate_factor * prior.rate * np.exp(_STRETCH * prior.rate_width * log_rate)
    )
    cancelling = _capped(prior.cancelling * bend**prior.cancelling_tail)
    bend = _capped(prior.bend * bend**prior.bend_tail)
    slow = _capped(prior.slow * slow**prior.slow_tail)

    stated = seen.sites.modes.mismatch
    mismatch = one * (prior.mismatch if stated is None else stated)
    flaws = np.minimum(prior.one_curve_flaws + mismatch / prior.mismatch, 1)
    unamplified = flaws * _capped(prior.unamplified * unamplified**prior.unamplified_tail)
    alike = 1 - flaws**2
    if seen.from_run:
        flaws = flaws * prior.run_flaws
    disorder = flaws * _capped(prior.disorder * disorder**prior.disorder_tail)
    readout = prior.readout * unamplified
    shift_std = np.hypot(readout / 2, prior.fold_excess_std * disorder * rate)
    spare = max(len(seen.index) - 2 - (seen.asymptote == "free"), 0) ** 2
    shift = readout - prior.fold_excess * disorder * rate * spare / (spare + _SPARE_POINTS**2)
    pairs = _capped(prior.pairs * pairs**prior.pairs_tail * mismatch / prior.mismatch)
    placement = Placement(
        rate=rate,
        ratio=np.exp(_DRAWN * mismatch * log_ratio / _LOGISTIC_STD),
        shift=shift + _DRAWN * shift_std * offset / _LOGISTIC_STD,
        pairs=pairs,
        logical_flaws=one * prior.logical_flaws,
    )

    usual, faint_penalty = prior.signal_to_noise * seen.precision, prior.noise_faint_penalty
    if seen.shot_std:
        usual, faint_penalty = prior.signal_to_spread * seen.shot_std, prior.faint_penalty
    size = np.hypot(seen.signal, usual)
    if seen.asymptote == "likely":
        constant = size * prior.asymptote_error * constant**prior.asymptote_tail
    else:
        constant = size * one * (_VAGUE if seen.asymptote == "free" else 0.0)

    amplitude = size * one
    if len(seen.index):
        exponent = placement.exponent(seen.sites, seen.reference)
        # Decays that cancel each other are larger than the one decay that would fit their sum.
        amplitude = np.hypot(_amplitude(seen, exponent, constant, size), 2 * slow * seen.signal)
        strength = amplitude / np.hypot(amplitude, usual)
        log_weight += np.log(prior.faint_share + strength**faint_penalty)
        log_weight -= prior.large_penalty * np.log(np.hypot(amplitude / size, 1))
        lost = np.maximum(exponent[np.argsort(seen.sites.noise)[:2]], 0.0)
        log_weight -= prior.lost_penalty * lost[0]
        if not seen.from_run:  # whoever chose these points saw a signal in the second one too
            log_weight -= prior.steep_penalty * (lost[-1] - lost[0])

    scatter = flaws * prior.scatter * own**prior.scatter_tail * (usual / size + _LEAST_SPREAD)
    unrelated = prior.unrelated * unrelated**prior.unrelated_tail * (mismatch / prior.mismatch) ** 2
    return Hypotheses(
        **vars(placement),
        log_weight=log_weight,
        constant=constant,
        amplitude=amplitude,
        bend=bend,
        cancelling=cancelling * size,
        fast=_capped(prior.fast * bend * fast**prior.fast_tail),
        slow=slow,
        reordering=prior.reordering * np.sqrt(bend) * np.minimum(rate, 2),
        asymmetry=prior.asymmetry * uneven**2,
        alike=alike,
        shift_std=_UNDRAWN * shift_std,
        bias=np.hypot(prior.bias * unamplified * size, seen.bias),
        drift=prior.drift * disorder,
        partial_fold=prior.partial_fold * np.sqrt(disorder),
        scatter=size * _capped(scatter),
        ratio_std=_UNDRAWN * mismatch,
        unrelated=_capped(unrelated),
        own_amplitude=prior.own_amplitude * size * one,
        own_rate=prior.own_rate * np.sqrt(rate),
        unstated_noise=prior.unstated_noise * own**2,
    )


def _capped(size: Floats) -> Floats:
    return size / (1 + size)


def _amplitude(seen: Observed, exponent: Floats, constant: Floats, size: Floats) -> Floats:
    """Return the RMS amplitude of one decay through the points, by ridge regression.

    The other terms are shares of the amplitude, and drawing it too would waste most hypotheses.
    """
    decay, weight = np.exp(-exponent), 1 / (np.diag(seen.covariance) + _SLACK**2)
    overlap, projection = weight @ decay, (weight * seen.values) @ decay
    absorbed = overlap * constant**2 / (1 + weight.sum() * constant**2)
    precision = np.maximum(weight @ decay**2 - absorbed * overlap, 0.0)
    precision += (_LARGEST_AMPLITUDE * size) ** -2.0
    mean = (projection - absorbed * (weight @ seen.values)) / precision
    return np.asarray(np.sqrt(mean**2 + 1 / precision))
