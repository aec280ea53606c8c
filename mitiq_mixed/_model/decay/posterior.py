"""The hypotheses of the prior, weighed by the data."""

import math
from functools import cached_property

import numpy as np

from mitiq_mixed._arrays import Floats
from mitiq_mixed._model.decay.conditioning import Conditioned
from mitiq_mixed._model.decay.drawing import AXES, draw
from mitiq_mixed._model.decay.mixture import clipped_means, mixture_quantiles
from mitiq_mixed._model.decay.observed import Observed
from mitiq_mixed._model.decay.predictor import Predictor
from mitiq_mixed._model.decay.prior import Prior
from mitiq_mixed._model.decay.sampling import Sample, even_sample, refined_sample
from mitiq_mixed._model.fit import Z_SCORES
from mitiq_mixed._model.points import Sites
from mitiq_mixed._model.quantiles import covering, error_of, with_student_tails

_MOST_ENTRIES = 12_000_000
"""Fewer hypotheses are drawn where their covariance matrices would pass this, or 100 MB."""

_NEGLIGIBLE = 3e-5
"""Hypotheses less probable than this are dropped."""

_FEW_POINTS, _MOST_DOUBLINGS = 8, 3
"""Each further point narrows the posterior, so the hypotheses double, up to so many times."""

_DAMPING = 0.1
"""A hypothesis loses half its say where its squared error is this many times the typical one."""


def sample_for(prior: Prior, seen: Observed, draws: int) -> Sample:
    """Return about `draws` points, drawn where half as many found that the data has weight."""
    points = len(seen.index)
    draws <<= min(max(points - _FEW_POINTS, 0), _MOST_DOUBLINGS)
    count = 2 ** (min(draws, _MOST_ENTRIES // (points + 1) ** 2).bit_length() - 1)
    first = Conditioned.of(draw(prior, even_sample(AXES, count // 2), seen), seen)
    return refined_sample(first.log_weight, AXES, count)


def damped(probability: Floats, mean: Floats, variance: Floats) -> Floats:
    """Return the weights of an estimate, which fall with each hypothesis's error (last axis)."""

    def total(terms: Floats) -> Floats:
        return np.asarray(terms.sum(axis=-1, keepdims=True))

    weight = probability
    for _ in range(2):
        loss = variance + (mean - total(weight * mean)) ** 2
        weight = probability / (_DAMPING + loss / np.exp(total(probability * np.log(loss))))
        weight /= total(weight)
    return weight


class Posterior:
    """What the data say of the response. Calling it gives the response: it is a `Curve`.

    The estimate does not minimise the mean squared error, which the few hypotheses with a huge
    error would rule. It minimises the mean of its logarithm: halving an error counts the same
    whatever its size. That amounts to damped weights, which fall with each hypothesis's error.
    The quantiles, and the error that is read from them, have the undamped probabilities.

    Probability that lies beyond a bound is moved onto it. A true value often lies exactly there, as
    for a mirror circuit, and cutting that probability off would leave it outside every interval.

    Attributes:
        value: The estimate of the true value.
        unit: The size of the observable.
    """

    def __init__(
        self, prior: Prior, draws: int, sites: Sites, seen: Observed, bounds: tuple[float, float]
    ) -> None:
        self._sites, self._seen, self._bounds, self.unit = sites, seen, bounds, seen.unit
        hypotheses = draw(prior, sample_for(prior, seen, draws), seen)
        solved = Conditioned.of(hypotheses, seen)
        probability = np.exp(solved.log_weight - solved.log_weight.max())
        kept = probability > _NEGLIGIBLE * probability.sum()
        self._probability = probability[kept] / probability[kept].sum()
        self._hypotheses, self._solved = hypotheses.only(kept), solved.only(kept)

        self._weight = damped(self._probability, self._solved.mean, self._solved.variance)
        means = seen.centre + seen.unit * self._solved.mean
        self.value = float(self._weight @ means)
        if np.isfinite(bounds).any():
            within = self._weight @ clipped_means(means, self._std, *bounds)
            # Bounds may draw the value back towards the least noisy point, but never past it.
            raw = seen.values[seen.sites.noise.argmin()] if len(seen.index) else 0.0
            ends = np.clip([seen.centre + seen.unit * raw, self.value], *bounds)
            self.value = float(np.clip(within, ends.min(), ends.max()))

    @cached_property
    def inferred(self) -> Floats:
        """The true value's quantiles at `Z_SCORES`, were there no bounds."""
        means = self.unit * self._solved.mean
        quantiles = mixture_quantiles(self._probability, means, self._std)
        return self._seen.centre + with_student_tails(quantiles, self.std_error, self._seen.dof)

    @property
    def quantiles(self) -> Floats:
        """The same, with no interval narrower than the shot noise, even on a bound."""
        return covering(self.inferred, self.value + self.std_error * Z_SCORES)

    @property
    def error(self) -> float:
        """The RMS distance of `value` from the true value."""
        return error_of(self.value, self.quantiles, self._bounds)

    @cached_property
    def std_error(self) -> float:
        """The shot noise of `value`, through each hypothesis and through their weights."""
        solved, offset = self._solved, self._solved.mean - self._weight @ self._solved.mean
        gradient = solved.unwhiten(solved.with_truth - offset * solved.residual) @ self._weight
        return self.unit * math.sqrt(max(float(gradient @ self._seen.covariance @ gradient), 0.0))

    def misfit(self) -> Floats:
        """Return how far each measured point's exact mean seems to lie off its mode's curve."""
        solved = self._solved
        return self.unit * (solved.of_site * solved.unwhiten(solved.residual)) @ self._weight

    def __call__(self, noise: Floats) -> tuple[Floats, Floats]:
        """Return the reference mode's response at each noise, and its standard deviation."""
        values, std = self._predictor.curve(np.r_[0.0, np.ravel(noise)])
        # The curve starts at `value`. What bounds did to that fades before the first point.
        first = self._seen.sites.noise.min(initial=np.inf)
        fading = np.maximum(1 - np.ravel(noise) / first, 0.0) ** 2
        values = values[1:] + (self.value - values[0]) * fading
        return values.reshape(np.shape(noise)), std[1:].reshape(np.shape(noise))

    def joint(self) -> tuple[Floats, Floats]:
        """Return the mean and covariance of the true value (first) and the sites' means."""
        return self._predictor.joint(self._sites)

    @property
    def _std(self) -> Floats:
        return np.asarray(self.unit * np.sqrt(self._solved.variance))

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor(self._hypotheses, self._solved, self._weight, self._seen)
