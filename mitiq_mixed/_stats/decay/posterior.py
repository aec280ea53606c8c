"""The hypotheses of a prior, conditioned on data. All are solved at once, in a batch."""

import numpy as np

from mitiq_mixed._stats.decay.bounded import BoundedNormals
from mitiq_mixed._stats.decay.prior import Prior
from mitiq_mixed._stats.state import Data, Floats

_NEGLIGIBLE = 1e-5
"""Hypotheses less probable than this are dropped."""

_BOLD, _CAUTIOUS = 0.1, 1.5
"""A hypothesis loses half its say where its squared error is this many times the typical one."""

_ZERO = np.zeros(1)


class Posterior:
    """What the data say of the response. Calling it gives the response: it is a `Curve`.

    The estimate does not minimise the mean squared error, which the few hypotheses with a huge
    error would rule. It minimises the mean of its logarithm: halving an error counts the same
    whatever its size. That amounts to bold weights, which fall with each hypothesis's error. The
    error is stated with cautious weights, which fall far less, and the quantiles with neither.

    Attributes:
        value: The estimate of the true value.
        error: Its RMS distance from the true value.
        unit: The size of the observable.
        roughness: The probability that no smooth decay passes through the points.
        chance_in_bounds: The probability that the data alone gives to the bounds.
    """

    def __init__(self, prior: Prior, data: Data, bounds: tuple[float, float]) -> None:
        self._centre, self.unit = prior.centre, prior.unit
        self._seen = seen = np.flatnonzero(data.measured)
        self._shot_variance = np.nan_to_num(data.variance[seen]) / self.unit**2
        low, high = (np.array(bounds) - self._centre) / self.unit

        processes = prior.processes
        covariance = processes.between(seen, seen) + np.diag(self._shot_variance)
        factor = np.linalg.cholesky(covariance).astype(float, copy=False)
        whiten = _invert_lower(factor)
        residual = whiten @ ((data.mean[seen] - self._centre) / self.unit)
        at_zero = (whiten @ processes.response(processes.noise[seen], _ZERO))[..., 0]
        mean = np.sum(at_zero * residual, axis=1)
        total = processes.variance(_ZERO)[:, 0]
        variance = np.maximum(total - np.sum(at_zero**2, axis=1), 1e-14 * total)

        misfit = np.sum(residual**2 / 2 + np.log(np.einsum("hii->hi", factor)), axis=1)
        unbounded = prior.log_weight - misfit
        log_weight = unbounded + BoundedNormals(mean, variance, low, high).log_mass
        total_weights = np.logaddexp.reduce([log_weight, unbounded], axis=1)
        self.chance_in_bounds = float(np.exp(total_weights[0] - total_weights[1]))
        chance = np.exp(log_weight - log_weight.max())
        kept = chance > _NEGLIGIBLE * chance.sum()
        self._chance = chance[kept] / chance[kept].sum()
        self._processes = processes.only(kept)
        self._whiten, self._residual, self._at_zero = whiten[kept], residual[kept], at_zero[kept]
        self.roughness = float(self._chance @ prior.is_rough[kept])

        # The bounds act on the true value, and through it on whatever varies with it.
        mean, variance = mean[kept], variance[kept]
        self._truth = truth = BoundedNormals(mean, variance, low, high)
        self._pull = (truth.mean - mean) / variance
        self._variance_left = truth.variance / variance
        self._narrowing = (1 - self._variance_left) / variance

        self._weight = self._chance
        for _ in range(2):
            self._weight = self._tilted(_BOLD)
        self.value = float(np.clip(self._centre + self.unit * (self._weight @ truth.mean), *bounds))
        self.error = self.unit * float(np.sqrt(self._tilted(_CAUTIOUS) @ self._loss()))

    def quantiles(self) -> Floats:
        """Return the true value's quantiles at `Z_SCORES`."""
        return self._centre + self.unit * self._truth.quantiles(self._chance)

    def std_error(self) -> float:
        """Return the shot noise of `value`, through each hypothesis and through their weights."""
        offset = (self._truth.mean - self._weight @ self._truth.mean)[:, None]
        whitened = self._at_zero * (self._variance_left[:, None] + offset * self._pull[:, None])
        whitened -= offset * self._residual
        gradient = np.einsum("hi,hij->j", self._weight[:, None] * whitened, self._whiten)
        return self.unit * float(np.sqrt(gradient**2 @ self._shot_variance))

    def __call__(self, noise: Floats) -> tuple[Floats, Floats]:
        """Return the response at each noise, and its standard deviation."""
        processes, flat = self._processes, np.ravel(noise)
        means, learned, link = self._predict(
            processes.response(processes.noise[self._seen], flat), processes.response(_ZERO, flat)
        )
        variances = processes.variance(flat) - np.sum(learned**2, axis=1)
        variances -= self._narrowing[:, None] * link**2
        mean = self._weight @ means
        spread = np.sqrt(self._weight @ (np.maximum(variances, 0.0) + (means - mean) ** 2))
        values = self._centre + self.unit * mean
        return values.reshape(np.shape(noise)), self.unit * spread.reshape(np.shape(noise))

    def joint(self) -> tuple[Floats, Floats]:
        """Return the mean and covariance of the true value (first) and the sites' means."""
        processes, weight = self._processes, self._weight
        with_truth = processes.response(_ZERO, np.append(0.0, processes.noise))
        with_sites = processes.between(self._seen, np.arange(len(processes.noise)))
        with_seen = np.concatenate([with_truth[:, 0, self._seen + 1, None], with_sites], axis=2)
        means, learned, link = self._predict(with_seen, with_truth)
        mean = weight @ means
        means -= mean

        within = np.pad(processes.average(weight), (1, 0))
        within[0] = within[:, 0] = weight @ with_truth[:, 0]
        learned = (np.sqrt(weight)[:, None, None] * learned).reshape(-1, len(within))
        within -= learned.T @ learned
        within -= link.T * (weight * self._narrowing) @ link
        return self._centre + self.unit * mean, self.unit**2 * (within + means.T * weight @ means)

    def _predict(self, with_seen: Floats, with_truth: Floats) -> tuple[Floats, Floats, Floats]:
        """Condition other quantities, given their prior covariance with the data and the truth.

        Returns:
            Their means; the rows whose squares the data takes off their covariance; and the
            covariance with the true value that they are left with.
        """
        learned = self._whiten @ with_seen
        link = (with_truth - self._at_zero[:, None] @ learned)[:, 0]
        means = (self._residual[:, None] @ learned)[:, 0] + self._pull[:, None] * link
        return means, learned, link

    def _tilted(self, tolerance: float) -> Floats:
        loss = self._loss()
        weight = self._chance / (tolerance + loss / np.exp(self._chance @ np.log(loss)))
        return np.asarray(weight / weight.sum())

    def _loss(self) -> Floats:
        truth = self._truth
        return np.asarray(truth.variance + (truth.mean - self._weight @ truth.mean) ** 2)


def _invert_lower(factor: Floats) -> Floats:
    """Invert a batch of lower triangular matrices, several times faster than `linalg.inv`."""
    inverse = np.zeros_like(factor)
    for row in range(factor.shape[-1]):
        inverse[:, row, row] = 1.0
        inverse[:, row, :row] = -(factor[:, row, None, :row] @ inverse[:, :row, :row])[:, 0]
        inverse[:, row] /= factor[:, row, row, None]
    return inverse
