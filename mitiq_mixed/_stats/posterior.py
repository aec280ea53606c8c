"""The hypotheses of a prior, conditioned on data. All are solved at once, in a batch."""

import numpy as np

from mitiq_mixed._stats.bounded import BoundedNormals
from mitiq_mixed._stats.prior import P, Prior, covariance
from mitiq_mixed._stats.state import Data, Floats, Sites

_JITTER = 1e-12
"""Variance added to each point, relative to its prior variance, so that exact data can be solved."""

_NEGLIGIBLE = 1e-6


class Posterior:
    """What the data say of the response."""

    def __init__(self, prior: Prior, sites: Sites, data: Data, bounds: tuple[float, float]) -> None:
        self.centre, self.unit, self.rates = prior.centre, prior.unit, prior.rates
        seen = np.flatnonzero(data.measured)
        self._seen, self._all = seen, sites.noise
        self._noise = noise = sites.noise[seen]
        values = (data.mean[seen] - self.centre) / self.unit
        self._shot_variance = np.nan_to_num(data.variance[seen]) / self.unit**2

        gram = covariance(prior.power, self.rates, noise, noise)
        slopes = covariance(prior.power * self.rates**2, self.rates, noise, noise)
        gram += slopes * np.tensordot(prior.error_sizes, prior.errors[:, seen[:, None], seen], 1)
        diagonal = np.einsum("hii->hi", gram)
        diagonal += (
            self._shot_variance
            + prior.scatter[:, seen]
            + _JITTER * prior.power.sum(axis=1)[:, None]
        )
        factor = np.linalg.cholesky(gram)
        whiten = _invert_lower(factor)
        residual = whiten @ values
        zero = np.einsum("hij,hj->hi", whiten, prior.power @ np.exp(-np.outer(self.rates, noise)))
        total = prior.power.sum(axis=1)
        mean = np.sum(zero * residual, axis=1)
        variance = np.maximum(total - np.sum(zero**2, axis=1), _JITTER * total)
        low, high = (np.array(bounds) - self.centre) / self.unit

        log_weight = prior.log_weight - 0.5 * np.sum(residual**2, axis=1)
        log_weight -= np.log(np.einsum("hii->hi", factor)).sum(axis=1)
        log_weight += BoundedNormals(mean, variance, low, high).log_mass
        weight = np.exp(log_weight - log_weight.max())
        keep = weight > _NEGLIGIBLE * weight.sum()
        self.weight = weight[keep] / weight[keep].sum()
        self._power, self._whiten, self._residual, self._zero = (
            x[keep] for x in (prior.power, whiten, residual, zero)
        )
        self._sizes, self._scatter, self._main_rate = (
            prior.error_sizes[keep],
            prior.scatter[keep],
            prior.main_rate[keep],
        )
        self._errors = prior.errors
        self.debug = (log_weight, mean, variance)
        self._truth = truth = BoundedNormals(mean[keep], variance[keep], low, high)
        self._pull = (truth.mean - mean[keep]) / variance[keep]
        self._narrowing = (1 - truth.variance / variance[keep]) / variance[keep]
        self._kept = truth.variance / variance[keep]

        self.chance = self.weight
        for _ in range(2):
            loss = truth.variance + (truth.mean - self.weight @ truth.mean) ** 2
            self.weight = self.chance / (1 + loss / (P["robust"] * np.exp(self.chance @ np.log(loss))))
            self.weight /= self.weight.sum()
        middle = self.weight @ truth.mean
        self.value = float(np.clip(self.centre + self.unit * middle, *bounds))
        self.error = self.unit * float(
            np.sqrt(self.weight @ (truth.variance + (truth.mean - middle) ** 2))
        )

    def quantiles(self) -> Floats:
        return self.centre + self.unit * self._truth.quantiles(self.chance)

    def std_error(self) -> float:
        offset = (self._truth.mean - self.weight @ self._truth.mean)[:, None]
        whitened = (
            self._zero * (self._kept[:, None] + offset * self._pull[:, None])
            - offset * self._residual
        )
        gradient = np.einsum("h,hi,hij->j", self.weight, whitened, self._whiten)
        return self.unit * float(np.sqrt(gradient**2 @ self._shot_variance))

    def __call__(self, noise: Floats) -> tuple[Floats, Floats]:
        flat = np.ravel(noise)
        decay = np.exp(-np.outer(self.rates, flat))
        cross = self._whiten @ covariance(self._power, self.rates, self._noise, flat)
        link = self._power @ decay - np.einsum("hi,hij->hj", self._zero, cross)
        means = np.einsum("hi,hij->hj", self._residual, cross) + link * self._pull[:, None]
        variances = (
            self._power @ decay**2 - np.sum(cross**2, axis=1) - link**2 * self._narrowing[:, None]
        )
        mean = self.weight @ means
        variance = self.weight @ (np.maximum(variances, 0.0) + (means - mean) ** 2)
        return (self.centre + self.unit * mean).reshape(np.shape(noise)), (
            self.unit * np.sqrt(variance)
        ).reshape(np.shape(noise))

    def joint(self) -> Floats:
        """Return the covariance of the true value, first, and the exact means of all sites."""
        noise, rates, weight = np.append(0.0, self._all), self.rates, self.weight
        slope_power = self._power * rates**2
        prior = covariance(weight[None] @ self._power, rates, noise, noise)[0]
        slopes = covariance(self._sizes.T * weight @ slope_power, rates, self._all, self._all)
        prior[1:, 1:] += np.sum(slopes * self._errors, axis=0) + np.diag(weight @ self._scatter)
        cross = covariance(self._power, rates, self._noise, noise)
        slopes = covariance(slope_power, rates, self._noise, self._all)
        cross[:, :, 1:] += slopes * np.tensordot(self._sizes, self._errors[:, self._seen], 1)
        cross[:, np.arange(len(self._seen)), self._seen + 1] += self._scatter[:, self._seen]
        cross = self._whiten @ cross
        link = self._power @ np.exp(-np.outer(rates, noise)) - np.einsum(
            "hi,hij->hj", self._zero, cross
        )
        means = np.einsum("hi,hij->hj", self._residual, cross) + link * self._pull[:, None]
        means -= weight @ means
        learned = (np.sqrt(weight)[:, None, None] * cross).reshape(-1, len(noise))
        joint = (
            prior
            - learned.T @ learned
            + means.T * weight @ means
            - link.T * (weight * self._narrowing) @ link
        )
        return self.unit**2 * joint


def _invert_lower(factor: Floats) -> Floats:
    """Invert a batch of lower triangular matrices, several times faster than `linalg.inv`."""
    inverse = np.zeros_like(factor)
    for row in range(factor.shape[-1]):
        inverse[:, row, row] = 1.0
        inverse[:, row, :row] = -np.einsum(
            "hj,hjk->hk", factor[:, row, :row], inverse[:, :row, :row]
        )
        inverse[:, row] /= factor[:, row, row, None]
    return inverse
