"""A batch of Gaussian processes: sums of decays e^(−κλ) with independent normal amplitudes."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mitiq_mixed._stats.state import Bools, Floats, Ints

_JITTER = 1e-12
"""Variance added to each site, as a share of the whole, so that exact data can be solved."""


def decay_covariance(power: Floats, rates: Floats, left: Floats, right: Floats) -> Floats:
    """Return Σ power·e^(−κ·left)·e^(−κ·right): a matrix for each row of `power`."""
    pairs = np.exp(-np.outer(rates, left))[:, :, None] * np.exp(-np.outer(rates, right))[:, None]
    return np.reshape(power @ pairs.reshape(len(rates), -1), (len(power), len(left), len(right)))


@dataclass(frozen=True)
class Processes:
    """Hypotheses on the response and on the sites' exact means, one in each row.

    A site misses its stated noise a little, so its mean is off the response by that much times the
    slope there. There are several kinds of miss, and each hypothesis gives them their sizes.

    Attributes:
        rates: The rates κ. The first is 0, for the constant.
        power: The variance of each rate's amplitude.
        noise: The sites' stated noise.
        misses: For each kind of miss, its covariance between the sites at unit size.
        miss_power: The squared size of each kind.
        scatter: The variance that each site has on its own, beyond shot noise.
    """

    rates: Floats
    power: Floats
    noise: Floats
    misses: Floats
    miss_power: Floats
    scatter: Floats

    def only(self, rows: Bools) -> Self:
        """Return some of the hypotheses."""
        return replace(
            self,
            power=self.power[rows],
            miss_power=self.miss_power[rows],
            scatter=self.scatter[rows],
        )

    def between(self, left: Ints, right: Ints) -> Floats:
        """Return the covariance between the means of two lists of sites."""
        noises = self.noise[left], self.noise[right]
        covariance = decay_covariance(self.power * self.rates**2, self.rates, *noises)
        covariance *= np.tensordot(self.miss_power, self.misses[:, left[:, None], right], 1)
        covariance += decay_covariance(self.power, self.rates, *noises)
        rows, columns = np.nonzero(left[:, None] == right)
        own = self.scatter[:, left[rows]] + _JITTER * self.power.sum(axis=1, keepdims=True)
        covariance[:, rows, columns] += own
        return covariance

    def average(self, weight: Floats) -> Floats:
        """Return the weighted mean of `between` for all sites, at the cost of one hypothesis."""
        slope_power = (self.miss_power.T * weight) @ self.power * self.rates**2
        power = np.vstack([weight @ self.power, slope_power])
        response, *slopes = decay_covariance(power, self.rates, self.noise, self.noise)
        own = np.diag(weight @ self.scatter + _JITTER * power[0].sum())
        return np.asarray(response + np.sum(slopes * self.misses, axis=0) + own)

    def response(self, left: Floats, right: Floats) -> Floats:
        """Return the covariance of the response at two lists of noise."""
        return decay_covariance(self.power, self.rates, left, right)

    def variance(self, noise: Floats) -> Floats:
        """Return the variance of the response at each noise."""
        return np.asarray(self.power @ np.exp(-2 * np.outer(self.rates, noise)))
