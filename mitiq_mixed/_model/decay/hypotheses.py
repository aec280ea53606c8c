"""Hypotheses on a device, each of which makes the sites' exact means jointly normal.

A mean is a sum of terms, each times an independent standard normal number. Arrays hold one
hypothesis after another along their last axis. `docs/method.md` has the same formulas.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from mitiq_mixed._arrays import Bools, Floats
from mitiq_mixed._model.points import Sites

_RATE_BLUR, _OWN_RATE_BLUR = 0.08, 0.4
"""The relative range of rates that one hypothesis stands for, in the main curve and an own one."""

_PAIRS_BLUR = 0.5
"""The same for the share of noise that comes from pairs of faults."""


class Terms(NamedTuple):
    """What the sites' means are made of.

    Attributes:
        shared: Terms × sites × hypotheses, whose normal numbers all modes share.
        of_mode: The same, with other numbers for each mode.
        of_site: Sites × hypotheses: the variance that each site has on its own.
    """

    shared: Floats
    of_mode: Floats
    of_site: Floats


@dataclass(frozen=True)
class Placement:
    """Where the sites really lie on the main curve.

    Attributes:
        rate: The main decay rate κ.
        ratio: The noise that the observable feels outside the reference mode, over the stated one.
        pairs: The share of that noise that comes from pairs of faults, which a code may miss.
        shift: What the physical mode adds to κλ at every scale.
        logical_flaws: The share of the physical mode's flaws that a logical one has.
    """

    rate: Floats
    ratio: Floats
    pairs: Floats
    shift: Floats
    logical_flaws: Floats

    def exponent(self, sites: Sites, reference: int) -> Floats:
        """Return u, where e^(−u) is the share of the main decay that is left at each site."""
        stated = self.rate * sites.noise[:, None] + self.shift * self.flaws(sites) * per_fold(sites)
        return np.where((sites.mode != reference)[:, None], self.felt(sites) * stated, stated)

    def felt(self, sites: Sites) -> Floats:
        """Return the real noise over the stated one, for sites outside the reference mode."""
        return self.ratio * (1 + self.pairs * (sites.scale[:, None] - 1))

    def flaws(self, sites: Sites) -> Floats:
        """Return the share of the physical mode's flaws that each site has."""
        return np.where(sites.logical[:, None], self.logical_flaws, 1.0)


@dataclass(frozen=True)
class Hypotheses(Placement):
    """Weighted hypotheses. Each further attribute is the standard deviation of one kind of term.

    Those named in `Prior` are described there.

    Attributes:
        log_weight: The prior's weight.
        constant: Of the asymptote.
        amplitude: Of the main decay.
        alike: The share of the variance from inverse gates that all modes have in common.
        shift_std: Of the part of `shift` that is not drawn.
        ratio_std: Of the part of the log of `ratio` that is not drawn.
    """

    log_weight: Floats
    constant: Floats
    amplitude: Floats
    bend: Floats
    cancelling: Floats
    fast: Floats
    slow: Floats
    reordering: Floats
    asymmetry: Floats
    alike: Floats
    shift_std: Floats
    bias: Floats
    drift: Floats
    partial_fold: Floats
    scatter: Floats
    ratio_std: Floats
    unrelated: Floats
    own_amplitude: Floats
    own_rate: Floats
    unstated_noise: Floats

    def only(self, kept: Bools) -> Self:
        """Return some of the hypotheses."""
        return type(self)(*(getattr(self, field.name)[kept] for field in fields(self)))

    @cached_property
    def at_zero(self) -> Floats:
        """The shared terms of the true value, as for one site."""
        return self.curve(np.zeros((1, len(self.rate))))

    def curve(self, u: Floats) -> Floats:
        """Return the terms of the reference mode's curve at each exponent."""
        terms = np.zeros((12, *u.shape))  # the last two are for sites that miss their noise
        sixteenth = np.exp(u / -16)
        quarter = np.square(np.square(sixteenth))
        half = quarter**2
        decay = half**2
        terms[0] = self.constant
        terms[1] = main = self.amplitude * decay
        # A narrow spread of rates, by its first three moments.
        terms[2] = np.hypot(_RATE_BLUR * self.amplitude, self.cancelling) * u * decay
        terms[3] = np.hypot(self.bend * self.amplitude, self.cancelling) / 2 * u**2 * decay
        terms[4] = np.sqrt(self.bend) / 3 * u * terms[3]
        # Slower and faster decays.
        terms[5:8] = self.slow * self.amplitude * np.array([sixteenth, quarter, half])
        terms[8] = self.fast * main * decay
        terms[9] = terms[8] * decay**2
        return terms

    def terms(self, sites: Sites, reference: int) -> Terms:
        """Return the terms of the sites' means."""
        noise, scale, step = sites.noise[:, None], sites.scale[:, None], per_fold(sites)
        other, flaws = sites.mode != reference, self.flaws(sites)
        shared = self.curve(self.exponent(sites, reference))
        # A site that misses its noise by a little is off by that much times the slope.
        slope = self.rate * shared[1]
        of_mode = np.zeros((6 if other.any() else 3, *slope.shape))
        if other.any():
            slope[other] *= self.ratio * (1 - self.unrelated)
            of_mode[5, other] = _PAIRS_BLUR * self.pairs * (slope * noise * (scale - 1))[other]
            slope[other] *= self.felt(sites)[other] / self.ratio
            shared[:, other] += self.unrelated * (self.at_zero - shared[:, other])
            own_u, own = self.own_rate * noise[other], self.own_amplitude * self.unrelated
            of_mode[3, other] = own * np.expm1(-own_u)
            of_mode[4, other] = _OWN_RATE_BLUR * own_u * (own + of_mode[3, other])

        reordered = (self.reordering * step) ** 2
        inverted = reordered + self.asymmetry**2
        shared[10] = slope * np.sqrt(self.alike * inverted) * step
        shared[11] = slope * np.sqrt(self.alike * reordered) * noise
        shifted = (self.shift_std / self.rate * flaws) ** 2
        offset = (shifted + (1 - self.alike) * inverted) * step**2
        gain = (other[:, None] * self.ratio_std**2 + (1 - self.alike) * reordered) * noise**2
        of_mode[0] = slope * np.sqrt(sites.offset_error[:, None] ** 2 + offset)
        of_mode[1] = slope * np.sqrt(sites.gain_error[:, None] ** 2 + gain)
        of_mode[2] = self.bias * flaws * step

        folded = (scale - 1) / 2 % 1  # the share of gates with one fold more than the rest
        missed = (self.drift * flaws * noise) ** 2
        missed += self.partial_fold**2 * (4 * folded * (1 - folded) * step**2)
        scatter = self.scatter * flaws * np.minimum(noise, 1)
        return Terms(shared, of_mode, slope**2 * missed + scatter**2)


def per_fold(sites: Sites) -> Floats:
    """Return each site's noise for each unit of scale, as a column."""
    return (sites.noise / sites.scale)[:, None]
