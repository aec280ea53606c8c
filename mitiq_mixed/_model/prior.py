"""What a device may be like before any data: a fixed set of hypotheses on it.

`docs/method.md` has the equations, under the same names.
"""

from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from mitiq_mixed._arrays import Floats, Ints
from mitiq_mixed._model.points import ModeTable


class Prior(NamedTuple):
    """The fitted numbers. A size is a multiple of the observable's, and a rate one of `rate`'s.

    Attributes:
        rate: The median of the main decay rate κ, for each unit of unfolded physical noise.
        rate_width: The scale of the logistic distribution of ln κ.
        survival: How strongly people avoid circuits whose least noisy point has lost its signal.
        signal: The size of the main decay.
        faint: How often a symmetry makes every part of a value far smaller than that.
        bend: The spread of the rates that make up the main decay.
        others: The size of the other decays, such as those of damping, which also move the
            asymptote from a likely one.
        others_rate: Their mean rate.
        inverses: By what share of a fold the inverse gates' errors differ from the gates' own.
        reordering: How far folds miss their noise by repeating pairs of errors in another order.
        readout: The largest share of the signal that unstated readout error takes.
        mismatch: The standard deviation of the log of the noise that a logical mode really has.
        own: The size of the part of a logical mode's curve that the physical one does not share.
        pairs: The share of a post-selected mode's noise that grows with the scale's square.
        drift: The relative error that each point's noise has on its own, on an unsteady device.
        scatter: What coherent errors add to each value on its own.
        excess: By what share such a device's circuit is quieter than the folds that repeat it.
        remainder: The share of a flaw that is left where a run, a code or a correction meets it.
        common: The tail of the effects that most devices show a little of.
        rare: The tail of those that are next to nothing on most devices, and large on a few.
    """

    rate: float
    rate_width: float
    survival: float
    signal: float
    faint: float
    bend: float
    others: float
    others_rate: float
    inverses: float
    reordering: float
    readout: float
    mismatch: float
    own: float
    pairs: float
    drift: float
    scatter: float
    excess: float
    remainder: float
    common: float
    rare: float


# `examples/benchmarks/fit_prior.py` writes these.
FITTED = Prior(
    rate=0.5,
    rate_width=1.2,
    survival=1.4,
    signal=2,
    faint=0.0001,
    bend=0.15,
    others=0.005,
    others_rate=1,
    inverses=0.022,
    reordering=0.05,
    readout=0.3,
    mismatch=0.3,
    own=0.01,
    pairs=0.02,
    drift=0.1,
    scatter=0.001,
    excess=0.5,
    remainder=0.05,
    common=1.7,
    rare=4.2,
)

_COUNT, _GENERATOR, _AXES = 509, 129, 13
"""A Korobov lattice. Of all generators for this prime, this one spreads the points most evenly."""

_STEPS = [[pow(_GENERATOR, axis, _COUNT)] for axis in range(_AXES)]
_SHIFTS = [[axis * _COUNT // _AXES] for axis in range(_AXES)]  # keep any point out of the corner

LATTICE: Floats = ((np.arange(_COUNT) * _STEPS + _SHIFTS) % _COUNT + 0.5) / _COUNT
"""Evenly spread points in the unit cube, with a row for each axis. The first axis is for κ."""

DRAWN = 0.5**0.5
"""Half the variance of ln ρ is drawn, for its skew, and half is a normal term, for sharp data."""


class Hypotheses(NamedTuple):
    """Devices, one after another along each array. `Prior` describes most of the names.

    Attributes:
        log_weight: The log of the prior's share that each one stands for, apart from its rate.
        rate: κ.
        ratio: ρ, the noise that the observable feels in a logical mode over the stated one.
        asymptote: How far the asymptote is from a likely one.
        strength: The share of the observable's size that a symmetry leaves.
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
    asymptote: Floats
    inverses: Floats
    reordering: Floats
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


def log_prior(prior: Prior, log_rate: Floats, least_noise: float) -> Floats:
    """Return the log density of ln κ, up to a constant, if the least noisy point is so noisy."""
    score = (log_rate - np.log(prior.rate)) / prior.rate_width
    lost = prior.survival * np.exp(log_rate) * least_noise
    return np.asarray(-2 * np.logaddexp(score / 2, -score / 2) - lost)


def draw(prior: Prior, modes: ModeTable, log_rate: Floats) -> Hypotheses:
    """Return a hypothesis for each point of the lattice, given its ln κ."""
    may_select = bool(modes.post_selected) or not modes.from_run  # other points do not say
    mismatch = prior.mismatch if modes.mismatch is None else modes.mismatch
    drawn = _draw(prior, mismatch, modes.from_run, may_select)
    return drawn._replace(rate=modes.rate_factor * np.exp(log_rate))


@lru_cache(maxsize=32)
def _draw(prior: Prior, mismatch: float, from_run: bool, may_select: bool) -> Hypotheses:
    one, (ratio, readout, unseen), levels = np.ones(_COUNT), LATTICE[1:4], -np.log1p(-LATTICE[4:])
    shape, own, unsteady, pairs, asymptote, inverses, others_rate, strength, scatter = levels
    shape = 2 * shape  # so that more hypotheses have the rare, strong bends of damping
    unlike, checked = (mismatch / prior.mismatch) ** 2, prior.remainder if from_run else 1.0
    unsteady = _capped(unsteady**prior.rare) * checked
    strength = _capped(strength**prior.rare / prior.faint)
    return Hypotheses(
        log_weight=-shape / 2,
        rate=one,
        strength=strength,
        signal=prior.signal * strength,
        bend=_capped(prior.bend * shape**prior.common),
        others=_capped(prior.others * shape**prior.rare),
        others_rate=prior.others_rate * others_rate,
        asymptote=_capped(prior.others * asymptote**prior.rare),
        inverses=prior.inverses * inverses**prior.common,
        reordering=prior.reordering * shape,
        readout=prior.readout * readout**prior.rare * min(unlike, 1),
        mismatch=one * mismatch,
        ratio=(ratio / (1 - ratio)) ** (DRAWN * mismatch * 3**0.5 / np.pi),
        own=_capped(prior.own * own**prior.rare * unlike),
        pairs=_capped(prior.pairs * may_select * pairs**prior.rare * unlike),
        unseen=np.sin(np.pi / 2 * unseen**2) ** 2,
        misjudged=one * prior.mismatch,
        drift=prior.drift * unsteady,
        scatter=_capped(prior.scatter * scatter**prior.rare) * checked,
        excess=prior.excess * unsteady * (not from_run),
        remainder=one * prior.remainder,
        unstated=scatter**2,
    )


def _capped(size: Floats) -> Floats:
    return size / (1 + size)
