"""What the other values of a sweep say of one value's points, and how that joins its own data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mitiq_mixed._arrays import Floats
from mitiq_mixed._model.points import Data


@dataclass(frozen=True)
class Relation:
    """A statement on one value's exact site means μ: `weights @ μ` is about `mean`.

    Attributes:
        site: The site whose mean it predicts from the others. Its weight is 1.
        weights: A weight for each site.
        mean: The expected sum.
        variance: The variance of the sum.
        shot_variance: The part of `variance` that is the other values' shot noise at that site.
    """

    site: int
    weights: Floats
    mean: float
    variance: float
    shot_variance: float


def shared_data(data: Data, relations: Sequence[Relation], noise: Floats) -> tuple[Data, float]:
    """Condition the points of one value on its `relations`, as a Kalman filter would.

    Returns:
        The new points, and the share of the least noisy one's variance that is shot noise.
    """
    if not relations:
        return data, 1.0
    weights = np.array([relation.weights for relation in relations])
    used = weights.any(axis=0)
    own = np.diag(np.where(used, data.variance, 0.0))
    variance = np.diag([relation.variance for relation in relations])
    gain = np.linalg.solve(weights @ own @ weights.T + variance, weights @ own).T
    misfit = [relation.mean for relation in relations] - weights @ np.where(used, data.mean, 0.0)

    kept = np.eye(len(own)) - gain @ weights
    from_own = kept @ own @ kept.T
    covariance = from_own + gain @ variance @ gain.T
    from_shots = np.diag(from_own) + gain**2 @ [relation.shot_variance for relation in relations]
    anchor = np.where(np.diag(own) > 0, noise, np.inf).argmin()
    shot_share = from_shots[anchor] / covariance[anchor, anchor]

    covariance += np.diag(np.where(used, 0.0, np.nan_to_num(data.variance)))
    variances = np.where(used, np.diag(covariance), data.variance)
    mean = data.mean + gain @ misfit
    return replace(data, mean=mean, variance=variances, covariance=covariance), float(shot_share)
