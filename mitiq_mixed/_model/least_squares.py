"""Weighted least squares in a given basis, and the error bar that fixed models share."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from mitiq_mixed._arrays import Bools, Floats
from mitiq_mixed._model.fit import Z_SCORES, Fit, FitError
from mitiq_mixed._model.points import Data, Sites
from mitiq_mixed._model.posterior import Posterior
from mitiq_mixed._model.quantiles import error_of, with_student_tails

Basis = Callable[[Floats], Floats]
"""Maps noise levels to a matrix with one column for each function."""


@dataclass(frozen=True)
class LeastSquares:
    """A fitted sum of basis functions. It is a `Curve`.

    Attributes:
        basis: The functions.
        gain: Maps the points' values to the functions' coefficients.
        mean: The points' values, less `offset`.
        variance: Their variances, NaN where unknown.
        readout_covariance: What the error of the readout probes adds to their covariance.
        offset: A known constant that is added to the sum.
        dof: The degrees of freedom of the least noisy point's variance.
    """

    basis: Basis
    gain: Floats
    mean: Floats
    variance: Floats
    readout_covariance: Floats
    offset: float
    dof: float

    @classmethod
    def through(cls, basis: Basis, sites: Sites, data: Data, offset: float = 0.0) -> Self:
        """Fit the sites that have a value."""
        used = data.measured
        noise, variance = sites.noise[used], data.variance[used]
        gain = _gain(basis(noise), noise, variance)
        mean, readout = data.mean[used] - offset, data.covariances()[1]
        return cls(basis, gain, mean, variance, readout, offset, data.anchor_dof(sites))

    def __call__(self, noise: Floats) -> tuple[Floats, Floats]:
        """Return the response at each noise, and its shot noise, NaN if that is unknown."""
        weights = self.basis(np.asarray(noise, dtype=float)) @ self.gain
        return self.offset + weights @ self.mean, np.sqrt(weights**2 @ self.variance)

    def conclude(
        self, parameters: Floats, jacobian: Floats, posterior: Posterior, reference: Fit
    ) -> Fit:
        """Return the fit at zero noise, with an error that covers its bias too.

        A model cannot see its own bias. The `posterior` says where the true value may lie, given
        the same data, and the error is the RMS distance from our value to there.

        Args:
            parameters: The parameters to report.
            jacobian: Their derivatives by the coefficients.
            posterior: That of `DecayModel`.
            reference: Its fit.
        """
        (value,), (shot_noise,) = self(np.zeros(1))
        known = not np.isnan(shot_noise)
        weights = self.basis(np.zeros(1))[0] @ self.gain
        readout_error = math.sqrt(max(weights @ self.readout_covariance @ weights, 0.0))
        least = math.hypot(shot_noise if known else 0.0, readout_error)
        from_shots = np.abs(with_student_tails(least * Z_SCORES, least, self.dof))
        widths = np.maximum(_half_widths(value, reference.quantiles), from_shots)
        quantiles = value + np.sign(Z_SCORES) * widths
        response, covariance = (
            jacobian @ self.gain,
            np.diag(self.variance) + self.readout_covariance,
        )
        return Fit(
            value=float(value),
            std_error=float(shot_noise) if known else None,
            error=max(error_of(value, quantiles), least),
            quantiles=quantiles,
            curve=self,
            parameters=parameters,
            covariance=response @ covariance @ response.T if known else None,
            warnings=reference.warnings,
            notes=reference.notes,
            calibration_error=math.hypot(readout_error, posterior.noise_error(weights)),
            readout_error=readout_error,
        )


def weighting_in(basis: Basis, sites: Sites, used: Bools) -> Callable[[Floats], Floats]:
    """Return the weights at zero noise of a fit to the `used` sites, given all sites' variances."""
    noise = sites.noise[used]
    design, at_zero = basis(noise), basis(np.zeros(1))[0]

    def weights(variance: Floats) -> Floats:
        weights = np.zeros(len(used))
        weights[used] = at_zero @ _gain(design, noise, variance[used])
        return weights

    return weights


def sites_to_weigh(data: Data) -> Bools:
    """Return the sites that have a value, or all of them if none has one yet."""
    return data.measured if data.measured.any() else ~data.measured


def require_levels(noise: Floats, count: int, model: str) -> None:
    """Raise `FitError` unless `noise` holds `count` different levels."""
    if (levels := len(np.unique(noise))) < count:
        raise FitError(
            f"{model} needs values at {count} different noise levels, but has them at {levels}. "
            "Add points, or use a model with fewer parameters."
        )


def _gain(design: Floats, noise: Floats, variance: Floats) -> Floats:
    """Return the matrix that maps the points' values to their least-squares coefficients.

    Points weigh by inverse variance, or equally if a variance is unknown. Exact points have the
    limit of an infinite weight: they are fitted first, and the others settle what that leaves open.
    """
    if len(design) == design.shape[1]:
        return np.asarray(np.linalg.inv(design))
    exact = variance == 0
    if not exact.any():
        return _weighted_inverse(design, variance)
    size = np.abs(design).max(axis=0)
    design = design / size
    rank = min(len(np.unique(noise[exact])), len(size))
    left, singular, right = np.linalg.svd(design[exact])
    gain = np.zeros(design.T.shape)
    gain[:, exact] = right[:rank].T / singular[:rank] @ left[:, :rank].T
    if rank < len(size):
        free = right[rank:].T
        noisy = free @ _weighted_inverse(design[~exact] @ free, variance[~exact])
        gain -= noisy @ design[~exact] @ gain
        gain[:, ~exact] = noisy
    return np.asarray(gain / size[:, None])


def _weighted_inverse(design: Floats, variance: Floats) -> Floats:
    root = np.ones(len(design)) if np.isnan(variance).any() else variance**-0.5
    # With the heaviest rows first, QR stays accurate however much the weights differ.
    rows = np.argsort(-root)
    q, r = np.linalg.qr(design[rows] * root[rows, None])
    return np.asarray(np.linalg.solve(r, q.T)[:, np.argsort(rows)] * root)


def _half_widths(centre: float, quantiles: Floats) -> Floats:
    """Return how far to go either way from `centre` to hold the mass within each ±z."""
    # Continue the table, so that the mass beyond its ends falls off and does not stay put.
    scores = np.r_[2 * Z_SCORES[0], Z_SCORES, 2 * Z_SCORES[-1]]
    median = quantiles[len(quantiles) // 2]
    table = np.r_[2 * quantiles[0] - median, quantiles, 2 * quantiles[-1] - median] - centre
    knots = np.unique(np.r_[0.0, np.abs(table)])
    widths = np.interp(np.arange(0, len(knots) - 0.9, 0.25), np.arange(len(knots)), knots)
    outside = ndtr(np.interp(-widths, table, scores)) + ndtr(-np.interp(widths, table, scores))
    return np.asarray(np.interp(np.abs(Z_SCORES), -ndtri(outside / 2), widths))
