"""What a device may be like before any data: a fixed set of hypotheses on it.

`docs/method.md` has the equations, under the same names.
"""

from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from mitiq_mixed._arrays import Floats, Ints
from mitiq_mixed._model.points import ModeTable


class Prior(NamedTuple):
    """The fitted numbers. A size is a multiple of the observable's.

    Attributes:
        rate: The median of the main decay rate κ, for each unit of unfolded physical noise.
        rate_width: The scale of the logistic distribution of ln κ.
        fault_width: The same where the faults are counted, and their number is the median.
        survival: How strongly people avoid runs whose least noisy point has lost its signal.
        survival_elsewhere: The same for the second point of those that someone chose by hand.
        signal: The size of the main decay.
        faint: How often a symmetry makes every part of a value far smaller than that.
        bend: The spread of the rates that make up the main decay.
        others: The size of the other decays, such as those of damping, which also move the
            asymptote from a likely one.
        fast: The size of a part whose sign each counted fault flips, so that none fades faster.
        inverses: By what share the circuit is noisier than its folds, whose inverses differ.
        readout: The largest share of the signal that unstated readout error takes in a run.
        readout_elsewhere: The same in other points, whose qubits and observable nobody checked.
        mismatch: The standard deviation of the log of the noise that a logical mode really has.
        own: The size of the part of a logical mode's curve that the physical one does not share.
        pairs: The share of a post-selected mode's noise that grows with the scale's square.
        drift: The relative error that each point's noise has on its own, on an unsteady device.
        scatter: What coherent errors add to each value on its own.
        excess: By what share such a device's circuit is quieter than the folds that repeat it.
        remainder: The share of a flaw that is left where a run, a code or a correction meets it.
    """

    rate: float
    rate_width: float
    fault_width: float
    survival: float
    survival_elsewhere: float
    signal: float
    faint: float
    bend: float
    others: float
    fast: float
    inverses: float
    readout: float
    readout_elsewhere: float
    mismatch: float
    own: float
    pairs: float
    drift: float
    scatter: float
    excess: float
    remainder: float


# `examples/benchmarks/fit_prior.py` writes these.
FITTED = Prior(
    rate=0.68,
    rate_width=1.2,
    fault_width=0.51,
    survival=1.5,
    survival_elsewhere=0.54,
    signal=1.6,
    faint=0.089,
    bend=0.27,
    others=0.021,
    fast=0.06,
    inverses=0.017,
    readout=0.1,
    readout_elsewhere=0.3,
    mismatch=0.34,
    own=0.008,
    pairs=0.019,
    drift=0.064,
    scatter=0.00085,
    excess=0.56,
    remainder=0.092,
)

_COUNT, _GENERATOR, _AXES = 509, 129, 13
"""A Korobov lattice. Of all generators for this prime, this one spreads the points most evenly."""

_STEPS = [[pow(_GENERATOR, axis, _COUNT)] for axis in range(_AXES)]
_SHIFTS = [[axis * _COUNT // _AXES] for axis in range(_AXES)]  # keep any point out of the corner

LATTICE: Floats = ((np.arange(_COUNT) * _STEPS + _SHIFTS) % _COUNT + 0.5) / _COUNT
"""Evenly spread points in the unit cube, with a row for each axis. The first axis is for κ."""

DRAWN = 0.5**0.5
"""Half the variance of ln ρ is drawn, for its skew, and half is a normal term, for sharp data."""

_OVERLAP = 0.1
"""A gate error p takes p·(1 + p/2) of the log of a signal. Over five gates, p/2 is this times κ."""


class Hypotheses(NamedTuple):
    """Devices, one after another along each array. `Prior` describes most of the names.

    Attributes:
        log_weight: The log of the prior's share that each one stands for, apart from its rate.
        rate: κ.
        ratio: ρ, the noise that the observable feels in a logical mode over the stated one.
        asymptote: How far the asymptote is from a likely one.
        strength: The share of the observable's size that a symmetry leaves.
        overlap: How far a mode's noise per fold is off, over κ, because faults coincide.
        others_rate: The mean rate of the other decays, over κ.
        unseen: The share of a logical mode's errors that its decoder's confidence does not show.
        misjudged: The relative error of a confidence that is only the decoder's guess.
        unstated: The standard error of a point that gives none, in standard errors of a usual one.
    """

    log_weight: Floats
    rate: Floats
    strength: Floats
    signal: Floats
    bend: Floats
    others: Floats
    others_rate: Floats
    fast: Floats
    asymptote: Floats
    inverses: Floats
    overlap: Floats
    readout: Floats
    mismatch: Floats
    ratio: Floats
    own: Floats
    pairs: Floats
    unseen: Floats
    misjudged: Floats
    drift: Floats
    scatter: Floats
    excess: Floats
    remainder: Floats
    unstated: Floats

    def only(self, kept: Ints) -> Self:
        """Return some of the hypotheses."""
        return type(self)(*np.array(self)[:, kept])


def log_prior(prior: Prior, log_rate: Floats, faults: float | None, lost: float) -> Floats:
    """Return the log density of ln κ, up to a constant. Signals are unlikely past κ·`lost` = 1."""
    density = _log_logistic(log_rate, prior.rate, prior.rate_width)
    if faults is not None:  # which may have been counted wrongly
        counted = _log_logistic(log_rate, faults, prior.fault_width)
        density = np.logaddexp(counted, density + np.log(prior.remainder))
    return np.asarray(density - np.exp(log_rate) * lost)


def _log_logistic(log_rate: Floats, median: float, width: float) -> Floats:
    score = (log_rate - np.log(median)) / width
    return np.asarray(-2 * np.logaddexp(score / 2, -score / 2) - np.log(width))


def draw(prior: Prior, modes: ModeTable, log_rate: Floats) -> Hypotheses:
    """Return a hypothesis for each point of the lattice, given its ln κ."""
    may_select = bool(modes.post_selected) or not modes.from_run  # other points do not say
    mismatch = prior.mismatch if modes.mismatch is None else modes.mismatch
    return _draw(prior, mismatch, modes.from_run, may_select)._replace(rate=np.exp(log_rate))


@lru_cache(maxsize=32)
def _draw(prior: Prior, mismatch: float, from_run: bool, may_select: bool) -> Hypotheses:
    """Most devices show a little of an effect that goes with E², and few one that goes with E⁴."""
    one, (ratio, readout, unseen), levels = np.ones(_COUNT), LATTICE[1:4], -np.log1p(-LATTICE[4:])
    shape, own, unsteady, pairs, asymptote, inverses, others_rate, strength, scatter = levels
    shape = 2 * shape  # so that more hypotheses have the rare, strong bends of damping
    unlike, checked = (mismatch / prior.mismatch) ** 2, prior.remainder if from_run else 1.0
    most_misread = prior.readout if from_run else prior.readout_elsewhere
    unsteady = _capped(unsteady**4) * checked
    strength = _capped((strength / prior.faint) ** 4)
    return Hypotheses(
        log_weight=-shape / 2,
        rate=one,
        strength=strength,
        signal=prior.signal * strength,
        bend=_capped(prior.bend * shape**2),
        others=_capped(prior.others * shape**4),
        others_rate=others_rate,
        fast=prior.fast * own,
        asymptote=_capped(prior.others * asymptote**4),
        inverses=prior.inverses * inverses**2,
        overlap=_OVERLAP * shape,
        readout=most_misread * readout**4 * min(unlike, 1),
        mismatch=one * mismatch,
        ratio=(ratio / (1 - ratio)) ** (DRAWN * mismatch * 3**0.5 / np.pi),
        own=_capped(prior.own * own**4 * unlike),
        pairs=_capped(prior.pairs * may_select * pairs**4 * unlike),
        unseen=np.sin(np.pi / 2 * unseen**2) ** 2,
        misjudged=one * prior.mismatch,
        drift=prior.drift * unsteady,
        scatter=_capped(prior.scatter * scatter**4) * checked,
        excess=prior.excess * unsteady * (not from_run),
        remainder=one * prior.remainder,
        unstated=scatter**2,
    )


def _capped(size: Floats) -> Floats:
    return size / (1 + size)
