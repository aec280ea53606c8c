"""A Gaussian regression whose covariance is a sum of terms, each sized by the evidence."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize
from scipy.special import expit

from mitiq_mixed._arrays import Floats

_LOG_SIZES = (-25.0, 12.0)
"""The range of a term's log variance, within which the covariance can still be inverted."""

_JITTER = 1e-11
"""Added to each variance, as a share of it, against rounding."""

_TOLERANCE = 0.05
"""The search ends when a factor of e in any size would change the log evidence by less."""


@dataclass(frozen=True)
class Regression:
    """Measured values, less their shot noise.

    Attributes:
        sizes: The factor by which each term was multiplied.
        shift: What to add to each measured value to get the estimate of its exact one.
        gain: What the estimate's variance is below that of the measured value.
        shot_variance: The part of the estimate's variance that is the other values' shot noise.
        held_out: In row i, the weights α of the prediction K[i] @ α that leaves value i out.
    """

    sizes: Floats
    shift: Floats
    gain: Floats
    shot_variance: Floats
    held_out: Floats


def regress(values: Floats, noise: Floats, terms: Floats, pull: Floats) -> Regression:
    """Fit `values`, whose covariance is `noise` plus an unknown multiple of each of `terms`.

    A term's log size u has the prior density e^(pull·u) / (1 + e^u)^(pull + 1/2), which is the
    half-Cauchy on its standard deviation if `pull` is 1/2. The most probable sizes are used. A term
    that the data cannot resolve then stays as large as the shot noise could hide, and not at 0
    (Chung et al., Psychometrika 78, 685, 2013).
    """
    flat = terms.reshape(len(terms), -1)

    def inverse_at(logs: Floats) -> tuple[Floats, float]:
        covariance = noise + (np.exp(logs) @ flat).reshape(noise.shape)
        covariance.flat[:: len(values) + 1] *= 1 + _JITTER
        factor = np.linalg.cholesky(covariance)
        root = lapack.dtrtri(factor, lower=True)[0]
        return root.T @ root, float(np.log(np.diag(factor)).sum())

    def loss(logs: Floats) -> tuple[float, Floats]:
        inverse, log_root = inverse_at(logs)
        weights = inverse @ values
        misfit = values @ weights / 2 + log_root
        slope = np.exp(logs) * (flat @ (inverse - np.outer(weights, weights)).ravel()) / 2
        prior = pull @ logs - (pull + 0.5) @ np.logaddexp(0, logs)
        return misfit - prior, slope - pull + (pull + 0.5) * expit(logs)

    start, bounds = np.full(len(terms), -3.0), [_LOG_SIZES] * len(terms)
    options = {"gtol": _TOLERANCE, "ftol": 1e-5, "maxfun": 60}
    logs = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x

    inverse = inverse_at(logs)[0]
    weights, removed = inverse @ values, noise @ inverse
    others = np.diag(np.diag(removed)) - removed
    return Regression(
        sizes=np.exp(logs),
        shift=-removed @ values,
        gain=np.sum(removed * noise, axis=1),
        shot_variance=np.sum(others @ noise * others, axis=1),
        held_out=weights - inverse * (weights / np.diag(inverse))[:, None],
    )
