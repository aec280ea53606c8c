"""The measured points in the model's units, and their covariance under each hypothesis.

Arrays hold one hypothesis after another along their last axis. `docs/method.md` has the equations,
under the same names.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from mitiq_mixed._arrays import Bools, Floats, Ints
from mitiq_mixed._model.points import Data, Sites
from mitiq_mixed._model.prior import DRAWN, Hypotheses

Asymptote = Literal["free", "likely", "known"]

_USUAL_SHOTS = 1e4
"""The shots taken to be behind a point that does not say: a usual job on today's hardware."""

_VAGUE = 10.0
"""A constant of this many sizes is as good as free, and can still be solved for."""

_SLACK = 0.05
"""How far one decay may miss the points, as a share of their range, in a rough fit."""

_BLUR = 0.1
"""The range of ln κ, or of the unseen share, that one hypothesis stands for."""

_ENOUGH_POINTS = 5
"""So many points can show that a device is unsteady. Without that sign, no excess is assumed."""

_NO_NOISE = np.zeros(1)


@dataclass(frozen=True)
class Observed:
    """The measured points, as (value − `centre`)/`size`. Nothing here depends on other sites.

    Attributes:
        index: Which sites they are.
        sites: Those sites.
        values: Their values.
        shot_covariance: The covariance of their shot noise, as far as it is known.
        readout_covariance: That of what the readout probes' error adds to them.
        unstated: Which of them have an unknown shot noise.
        dof: The degrees of freedom of the least noisy one's variance.
        asymptote: What is known of the value at infinite noise.
        centre: That value, or the middle of the points if it is free.
        size: The observable's size S, in its own units.
        range: The range of the values and the centre, less what shot noise explains.
        bias: The size of an error that the physical points are known to have in common.
        reference: The mode whose curve the others are compared with: the physical one, or the
            noisiest if that is not measured.
    """

    index: Ints
    sites: Sites
    values: Floats
    shot_covariance: Floats
    readout_covariance: Floats
    unstated: Bools
    dof: float
    asymptote: Asymptote
    centre: float
    size: float
    range: float
    bias: float
    reference: int

    @classmethod
    def of(
        cls, sites: Sites, data: Data, asymptote: Asymptote, level: float | None, bias: float
    ) -> Self:
        """Take the sites that have a value. With none, the size is the spread expected of shots."""
        index = np.flatnonzero(data.measured)
        seen, values = sites.take(index), data.mean[index]
        shot_covariance, readout_covariance = data.covariances()
        centre, extent, reference = level or 0.0, 0.0, sites.modes.physical
        if len(index):
            std = np.sqrt(shot_covariance.diagonal())
            top, bottom = float((values - std).max()), float((values + std).min())
            if level is not None:
                top, bottom = max(top, level), min(bottom, level)
            centre = (top + bottom) / 2 if level is None else level
            extent = max(top - bottom, 0.0)
            reference = int(seen.mode[np.where(seen.logical, seen.step, np.inf).argmax()])
            # Rejected shots swell the spread of deep folds, so the least folded point counts.
            usable = data.spread_known[index] & (data.spread[index] > 0) & (std > 0)
            first = np.lexsort((seen.scale, seen.mode != reference, ~usable))[0]
            spread = data.spread[index[first]] if usable[first] else _usual_spread(std)
            size = float(np.hypot(extent, spread)) or abs(centre) or 1.0
        else:
            size = float(np.nan_to_num(data.spread[sites.scale.argmin()])) or 1.0
        return cls(
            index=index,
            sites=seen,
            values=(values - centre) / size,
            shot_covariance=shot_covariance / size**2,
            readout_covariance=readout_covariance / size**2,
            unstated=np.isnan(data.variance[index]),
            dof=data.anchor_dof(sites),
            asymptote=asymptote,
            centre=centre,
            size=size,
            range=extent / size,
            bias=bias / size,
            reference=reference,
        )

    @cached_property
    def faults(self) -> float | None:
        """The faults for each unit of λ, if they are counted, up to one at the least noisy point.

        A circuit with more than that is a wide one, most of whose faults miss the observable.
        """
        faults, least = self.sites.modes.faults, self.plain_noise.min(initial=1.0)
        return None if faults is None else float(faults / max(faults * least, 1.0))

    @property
    def plain_noise(self) -> Floats:
        """Each point's λ, before any weights."""
        return self.sites.noise + self.sites.removed

    def constant(self, likely: Floats | float) -> Floats | float:
        """Return the standard deviation of the asymptote, given that of a likely one."""
        return {"free": _VAGUE, "likely": likely, "known": 0.0}[self.asymptote]

    def rough_fit(
        self, decay: Floats, constant: Floats | float, signal: Floats | float
    ) -> tuple[Floats, Floats]:
        """Return the mean and the variance of the amplitude of one `decay` through the points.

        Before the data, the amplitude has the standard deviation `signal`, and a constant beside
        it has `constant`.
        """
        slack = _SLACK * max(self.range, _SLACK)
        weight = 1 / (self.shot_covariance.diagonal() + slack**2)
        overlap, projection = weight @ decay, (weight * self.values) @ decay
        absorbed = overlap * constant**2 / (1 + weight.sum() * constant**2)
        variance = 1 / (np.maximum(weight @ decay**2 - absorbed * overlap, 0.0) + signal**-2.0)
        return (projection - absorbed * (weight @ self.values)) * variance, variance


def _usual_spread(std: Floats) -> float:
    return float(np.median(std) * _USUAL_SHOTS**0.5)


class Kernel:
    """The covariance of exact means, before any data, under each hypothesis.

    Args:
        h: The hypotheses.
        seen: The measured points.
        sites: The first rows. They begin with those points.
        curve: The noise of the last rows, which lie on the reference mode's curve with no flaw.
            The true value is the one at 0.

    Attributes:
        slope: How fast each row's mean falls with the stated noise.
        of_site: The variance that each row has on its own.
    """

    def __init__(
        self, h: Hypotheses, seen: Observed, sites: Sites, curve: Floats = _NO_NOISE
    ) -> None:
        modes, count = sites.modes, len(sites.noise)

        def column(of_sites: ArrayLike, of_curve: Floats | float = 0.0) -> Floats:
            rows = np.empty((count + len(curve), 1))
            rows[:count, 0], rows[count:, 0] = of_sites, of_curve
            return rows

        noise, step = column(sites.noise, curve), column(sites.noise / sites.scale)
        removed, folds = column(sites.removed), column(sites.scale - 1)
        other = column(sites.mode != seen.reference)
        guessed = column(~sites.among(modes.calibrated_decoder))
        protected = column(sites.logical | sites.among(modes.readout_corrected))

        # Where each row really lies on the main curve.
        left = noise + h.unseen * (removed * guessed)
        felt = 1 + other * (h.ratio * (1 - h.own) * (1 + h.pairs * folds) - 1)
        misread = h.readout * step * (1 + protected * (h.remainder - 1))
        excess = h.excess * (step * (len(seen.index) >= _ENOUGH_POINTS))
        u = felt * (h.rate * np.maximum(left + h.inverses / 2 * step - excess, 0.0) + misread)
        decay = np.exp(-u)

        # The flaws are in proportion to the amplitude, and are linearised about its rough fit.
        constant = seen.constant(h.asymptote)
        beside = np.hypot(constant, h.others * h.signal)
        mean, variance = seen.rough_fit(decay[: len(seen.index)], beside, h.signal)
        amplitude = np.sqrt(mean**2 + variance)
        parts = np.hypot(amplitude, h.strength)
        self.slope = slope = amplitude * h.rate * felt * decay

        bent = h.bend * parts * u * decay
        shared = [
            h.signal * decay,
            np.hypot(h.bend * parts, _BLUR * amplitude) * u * decay,
            bent * u / 2,
            np.sqrt(h.bend) / 6 * bent * u**2,
            h.inverses * step * slope,
        ]
        if seen.faults is not None:
            shared.append(h.fast * parts * np.exp(-2 * seen.faults / h.rate * u))
        self._shared, self._constant = np.array(shared), constant**2
        self._others, self._others_exponent = h.others * parts, h.others_rate * u / 2

        offset = column(sites.offset_error) ** 2 + (misread / h.rate / 2) ** 2
        gain = column(sites.gain_error) ** 2 + (DRAWN * h.mismatch * (other * noise)) ** 2
        gain += (h.overlap * h.rate * (step * noise)) ** 2
        bias = column(seen.bias * ~sites.logical) ** 2 + (misread / 2) ** 2
        of_mode = [slope * np.sqrt(offset), slope * np.sqrt(gain), np.sqrt(bias)]
        if other.any():
            v, own = np.sqrt(h.rate) * (other * left), h.own * parts
            fallen = np.expm1(-v)
            of_mode += [own * fallen, own / 2 * v * (1 + fallen)]
            of_mode += [slope * h.pairs * (other * folds * noise / 2)]
        partial = folds / 2 % 1  # the share of gates with one fold more than the rest
        missed = column(sites.noise) ** 2 + 4 * partial * (1 - partial) * step**2
        coherent = np.minimum(noise, 1) * column(~sites.among(modes.twirled))
        self.of_site = (h.drift * slope) ** 2 * missed + (h.scatter * coherent) ** 2
        if removed.any():
            kept = noise / np.where(removed, noise + removed, 1.0)
            doubt = slope * h.misjudged * (guessed * removed * kept)
            of_mode += [slope * _BLUR * removed * np.where(guessed, 1.0, h.remainder), doubt]
            self.of_site = np.where(removed, (doubt / 2) ** 2, self.of_site)
        self._of_mode, self._mode = np.array(of_mode), column(sites.mode, -1.0)

    def between(self, left: slice | Ints, right: int | slice) -> Floats:
        """Return the covariance of two lists of rows, pair by pair, without `of_site`."""
        shared = np.einsum("t...,t...->...", self._shared[:, left], self._shared[:, right])
        others = self._others / (1 + self._others_exponent[right] + self._others_exponent[left])
        of_mode = np.einsum("t...,t...->...", self._of_mode[:, left], self._of_mode[:, right])
        same_mode = self._mode[left] == self._mode[right]
        return np.asarray(self._constant + shared + others**2 + same_mode * of_mode)


def unstated_variance(h: Hypotheses) -> Floats:
    """Return the variance of a point that gives none."""
    return h.unstated**2 / (4 * _USUAL_SHOTS)
