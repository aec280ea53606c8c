"""The hypotheses of the prior, weighed by the data. `docs/method.md` has the equations."""

import math
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from mitiq_mixed._arrays import Floats, Ints
from mitiq_mixed._model.fit import Z_SCORES
from mitiq_mixed._model.kernel import Kernel, Observed, unstated_variance
from mitiq_mixed._model.points import Sites
from mitiq_mixed._model.prior import LATTICE, Hypotheses, Prior, draw, log_prior
from mitiq_mixed._model.quantiles import (
    covering,
    error_of,
    mixture_quantiles,
    with_student_tails,
)

_SLOWEST, _FASTEST, _CELLS = -9.0, 5.0, 112
"""Cells of ln κ, from a decay that no run could see to one that leaves no signal."""

_EVEN_SHARE = 0.25
"""The share of the hypotheses whose rates follow the prior, in case the rough fit misleads."""

_JITTER = 1e-13
"""Variance added to each site, as a share of the whole, so that exact data can be solved."""

_RIVALS, _WIDEST_GAP, _HOTTEST = 8, 3.0, 3.0
"""Weights are tempered until the logs of so many lie this close to the highest, up to a limit.

Sharp data would leave all the weight to one hypothesis, which the lattice only happened to hold.
"""

_NEGLIGIBLE = 3e-5
"""Hypotheses less probable than this are dropped."""

_DAMPING = 0.1
"""A hypothesis loses half its say where its squared error is this many times the typical one."""

_RELEVANT = 5.0
"""In a plan for the error, a hypothesis loses half its say this many errors from the value."""

_RESAMPLED = 64
"""Plans and plots need less precision than the value does, so they go by this many hypotheses."""


def _rates(prior: Prior, seen: Observed) -> tuple[Floats, Floats]:
    """Return each hypothesis's ln κ, and the log of its prior weight.

    They lie densest where one decay fits the points. That makes the sum over hypotheses more
    precise, and does not change the integral that it stands for.
    """
    edges = np.linspace(_SLOWEST + math.log(seen.sites.modes.rate_factor), _FASTEST, _CELLS + 1)
    cells, lost = (edges[1:] + edges[:-1]) / 2, _lost(prior, seen)
    decay = np.exp(-np.exp(cells) * seen.sites.noise[:, None])
    mean, variance = seen.rough_fit(decay, seen.constant(prior.others), prior.signal)
    before = log_prior(prior, cells, seen.faults, lost)
    after = before + (mean**2 / variance + np.log(variance)) / 4
    share = _EVEN_SHARE * _normalised(before / 2) + (1 - _EVEN_SHARE) * _normalised(after)
    below = np.concatenate([[0.0], np.cumsum(share)])
    log_rate = np.interp(LATTICE[0], below, edges)
    density = share[np.searchsorted(below, LATTICE[0]) - 1]
    return log_rate, log_prior(prior, log_rate, seen.faults, lost) - np.log(density)


def _lost(prior: Prior, seen: Observed) -> float:
    """Return the noise of the point that is taken to have kept some signal, times how surely.

    That is the least noisy one. Whoever chose points by hand saw a signal in the next one too.
    """
    levels = sorted(seen.plain_noise.tolist()) or [0.0]
    if seen.sites.modes.from_run:
        return float(prior.survival * levels[0])
    return float(prior.survival_elsewhere * levels[:2][-1])


def _normalised(logs: Floats) -> Floats:
    weight = np.exp(logs - logs.max())
    return np.asarray(weight / weight.sum())


class Conditioned(NamedTuple):
    """What each hypothesis makes of the data. Hypotheses lie along the last axis.

    Attributes:
        log_likelihood: That of the data, up to a constant.
        mean: The mean of the true value.
        variance: Its variance.
        factor: The Cholesky factor L of the points' covariance, in its lower triangle.
        residual: L⁻¹ times the values.
        with_truth: L⁻¹ times the points' covariance with the true value.
        slope: As in `Kernel`.
        of_site: As in `Kernel`.
    """

    log_likelihood: Floats
    mean: Floats
    variance: Floats
    factor: Floats
    residual: Floats
    with_truth: Floats
    slope: Floats
    of_site: Floats

    @classmethod
    def of(cls, h: Hypotheses, seen: Observed) -> Self:
        """Condition the hypotheses."""
        count, kernel = len(seen.index), Kernel(h, seen, seen.sites)
        noise = seen.shot_covariance + seen.readout_covariance
        total = kernel.between(slice(count, None), count)[0]
        floor = _JITTER * total
        alone = kernel.of_site[:count] + seen.unstated[:, None] * unstated_variance(h) + floor

        # LAPACK is slow on many tiny matrices. Two more rows solve for the truth and the values.
        rows = np.zeros((count + 2, count, len(total)))
        rows[:count], rows[count + 1] = noise[..., None], seen.values[:, None]
        for j in range(count):
            column = rows[j:, j]
            column[:-1] += kernel.between(slice(j, None), j)
            column -= np.einsum("ikh,kh->ih", rows[j:, :j], rows[j, :j])
            column[0] = np.maximum(column[0] + alone[j], floor)
            column /= np.sqrt(column[0])

        factor, with_truth, residual = rows[:count], rows[count], rows[count + 1]
        misfit = (residual**2 / 2 + np.log(np.einsum("iih->ih", factor))).sum(axis=0)
        return cls(
            log_likelihood=-misfit,
            mean=(with_truth * residual).sum(axis=0),
            variance=np.maximum(total - (with_truth**2).sum(axis=0), floor),
            factor=factor,
            residual=residual,
            with_truth=with_truth,
            slope=kernel.slope[:count],
            of_site=kernel.of_site[:count],
        )

    def only(self, kept: Ints) -> Self:
        """Return some of the hypotheses."""
        return type(self)(*(table[..., kept] for table in self))

    def whiten(self, columns: Floats) -> Floats:
        """Return L⁻¹ times `columns`, which are points × any × hypotheses."""
        solved = np.empty_like(columns)
        for j, row in enumerate(self.factor):
            solved[j] = (columns[j] - np.einsum("kh,kah->ah", row[:j], solved[:j])) / row[j]
        return solved

    def unwhiten(self, whitened: Floats) -> Floats:
        """Return L⁻ᵀ times `whitened`, which is points × hypotheses."""
        solved = np.empty_like(whitened)
        for j in reversed(range(len(solved))):
            known = np.einsum("kh,kh->h", self.factor[j + 1 :, j], solved[j + 1 :])
            solved[j] = (whitened[j] - known) / self.factor[j, j]
        return solved


class Posterior:
    """What the data say of the response. Calling it gives the response: it is a `Curve`.

    The estimate does not minimise the mean squared error, which the few hypotheses with a huge
    error would rule. It minimises the mean of its logarithm: halving an error counts the same
    whatever its size. That amounts to damped weights, which fall with each hypothesis's error.
    The quantiles, and the error that is read from them, have the undamped probabilities.

    A value or a probability that lies beyond a bound is moved onto it. A true value often lies just
    there, as for a mirror circuit, and cutting that off would leave it outside every interval.

    Attributes:
        unit: The size of the observable.
        log_evidence: The log probability of the data, up to a constant.
    """

    def __init__(
        self, prior: Prior, sites: Sites, seen: Observed, bounds: tuple[float, float]
    ) -> None:
        self._sites, self._seen, self._bounds, self.unit = sites, seen, bounds, seen.size
        log_rate, log_weight = _rates(prior, seen)
        self._hypotheses = draw(prior, sites.modes, log_rate)
        self._solved = solved = Conditioned.of(self._hypotheses, seen)
        log_weight += self._hypotheses.log_weight + solved.log_likelihood
        self.log_evidence = float(np.logaddexp.reduce(log_weight))
        gap = np.ptp(np.sort(log_weight)[-_RIVALS:])
        probability = _normalised(log_weight / min(max(gap / _WIDEST_GAP, 1.0), _HOTTEST))
        probability *= probability > _NEGLIGIBLE
        self._probability = self._weight = probability / probability.sum()
        for _ in range(2):
            loss = self._loss
            typical = np.exp(self._probability @ np.log(loss))
            weight = self._probability / (_DAMPING + loss / typical)
            self._weight = weight / weight.sum()

    @cached_property
    def value(self) -> float:
        """The estimate of the true value."""
        mean = self._seen.centre + self.unit * self._weight @ self._solved.mean
        return float(np.clip(mean, *self._bounds))

    @cached_property
    def inferred(self) -> Floats:
        """The true value's quantiles at `Z_SCORES`, were there no bounds."""
        kept, means = self._probability > 0, self.unit * self._solved.mean
        quantiles = mixture_quantiles(self._probability[kept], means[kept], self._std[kept])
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
    def gradient(self) -> Floats:
        """The derivatives of `value` by the points, through each hypothesis and their weights."""
        solved, offset = self._solved, self._solved.mean - self._weight @ self._solved.mean
        return np.asarray(
            solved.unwhiten(solved.with_truth - offset * solved.residual) @ self._weight
        )

    @cached_property
    def std_error(self) -> float:
        """The shot noise of `value`."""
        return self.unit * _deviation(self.gradient, self._seen.shot_covariance)

    @property
    def readout_error(self) -> float:
        """What the error of the readout probes adds to `value`."""
        return self.unit * _deviation(self.gradient, self._seen.readout_covariance)

    def noise_error(self, gradient: Floats) -> float:
        """Return what the modes' stated uncertainties add to a value with these derivatives.

        Those by the weighted points may be left off.
        """
        sites = self._seen.sites.take(np.arange(len(gradient)))
        errors = np.array([sites.gain_error, sites.offset_error])
        together = errors.T @ errors * (sites.mode[:, None] == sites.mode)
        slope = self._solved.slope[: len(gradient)]
        return self.unit * _deviation(gradient, together * (slope * self._weight @ slope.T))

    def misfit(self) -> Floats:
        """Return how far each measured point's exact mean seems to lie off its mode's curve."""
        solved = self._solved
        return np.asarray(
            self.unit * solved.of_site * solved.unwhiten(solved.residual) @ self._weight
        )

    def __call__(self, noise: Floats) -> tuple[Floats, Floats]:
        """Return the reference mode's response at each noise, and its standard deviation."""
        (h, solved, weight), seen = self._resampled(self._weight), self._seen
        count, levels = len(seen.index), np.r_[0.0, np.ravel(noise)]
        kernel, rows = Kernel(h, seen, seen.sites, levels), slice(count, None)
        learned = solved.whiten(kernel.between(np.arange(count)[:, None], rows))
        means = np.einsum("ih,iah->ah", solved.residual, learned)
        variances = np.maximum(kernel.between(rows, rows) - (learned**2).sum(axis=0), 0.0)
        mean = means @ weight
        std = self.unit * np.sqrt((variances + (means - mean[:, None]) ** 2) @ weight)
        values = seen.centre + self.unit * mean
        # The curve starts at `value`. What bounds did to that fades before the first point.
        first = max(seen.sites.noise.min(initial=np.inf), np.finfo(float).tiny)
        values += (self.value - values[0]) * (1 - np.minimum(levels, first) / first) ** 2
        return values[1:].reshape(np.shape(noise)), std[1:].reshape(np.shape(noise))

    def joint(self, for_error: bool = False) -> tuple[Floats, Floats]:
        """Return the mean and covariance of the true value (first) and the sites' exact means.

        Hypotheses count as they do in the value, or else as in its error, which rarer ones rule.
        """
        weight = self._weight
        if for_error:
            weight = self._probability / ((_RELEVANT * self.error / self.unit) ** 2 + self._loss)
        (h, solved, weight), seen = self._resampled(weight / weight.sum()), self._seen
        is_unseen = np.ones(len(self._sites.noise), dtype=bool)
        is_unseen[seen.index] = False
        order = np.argsort(is_unseen, kind="stable")
        kernel, rows = Kernel(h, seen, self._sites.take(order)), np.arange(len(order) + 1)
        before = kernel.between(rows[:, None], slice(None))
        before[rows, rows] += kernel.of_site + _JITTER * before[-1, -1]
        learned = solved.whiten(before[: len(seen.index)])
        means = np.einsum("ih,iah->ah", solved.residual, learned)
        mean = means @ weight
        offsets = means - mean[:, None]
        covariance = before @ weight + offsets * weight @ offsets.T
        covariance -= (learned * weight @ learned.transpose(0, 2, 1)).sum(axis=0)
        back = np.concatenate([[len(order)], np.argsort(order)])
        return seen.centre + self.unit * mean[back], self.unit**2 * covariance[back][:, back]

    @cached_property
    def _std(self) -> Floats:
        return np.asarray(self.unit * np.sqrt(self._solved.variance))

    @property
    def _loss(self) -> Floats:
        """The squared error of the estimate under each hypothesis."""
        mean = self._solved.mean
        return np.asarray(self._solved.variance + (mean - self._weight @ mean) ** 2)

    def _resampled(self, weight: Floats) -> tuple[Hypotheses, Conditioned, Floats]:
        """Return a few hypotheses, evenly drawn in the order of their errors, and their weights."""
        solved, order = self._solved, np.argsort(self._loss)
        marks = (np.arange(_RESAMPLED) + 0.5) / _RESAMPLED
        drawn = order[np.searchsorted(np.cumsum(weight[order]), marks)]
        kept, copies = np.unique(drawn, return_counts=True)
        return self._hypotheses.only(kept), solved.only(kept), copies / _RESAMPLED


def _deviation(weights: Floats, covariance: Floats) -> float:
    return math.sqrt(max(float(weights @ covariance @ weights), 0.0))
