"""What the other values of a sweep say of one value: relations among its points, and their bias."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mitiq_mixed._arrays import Floats
from mitiq_mixed._model.decay import DecayModel
from mitiq_mixed._model.points import Data, Sites
from mitiq_mixed._model.sweep.block import SweepCircuit

_FEWEST_VALUES, _MOST_VALUES = 5, 48

_SIZES = np.geomspace(1e-4, 1.0, 49)
"""The biases that are tried, in spreads of one shot. Before the data they are equally likely."""

_DOF = 6.0
"""Misses follow Student's t, so that one odd value does not cost all the others their precision."""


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
    count, weighted = len(noise), data.weighted
    mean, variance = data.mean, data.variance
    own = np.diag(variance) if data.covariance is None else data.covariance
    if weighted is not None:  # which move along with the sites whose shots they share
        mean, own = np.r_[mean, weighted.mean], weighted.covariance
    own, weights = np.nan_to_num(own), np.zeros((len(relations), len(mean)))
    weights[:, :count] = [relation.weights for relation in relations]
    doubt = np.diag([relation.variance for relation in relations])
    gain = np.linalg.solve(weights @ own @ weights.T + doubt, weights @ own).T
    misfit = [relation.mean for relation in relations] - weights @ np.nan_to_num(mean)

    kept = np.eye(len(own)) - gain @ weights
    from_own = kept @ own @ kept.T
    covariance = from_own + gain @ doubt @ gain.T
    from_shots = np.diag(from_own) + gain**2 @ [relation.shot_variance for relation in relations]
    anchor = np.where((weights.any(axis=0) & (np.diag(own) > 0))[:count], noise, np.inf).argmin()
    shot_share = from_shots[anchor] / covariance[anchor, anchor]

    mean = mean + gain @ misfit
    shared = replace(
        data,
        mean=mean[:count],
        variance=np.where(np.isnan(variance), np.nan, np.diag(covariance)[:count]),
        covariance=covariance[:count, :count],
        weighted=weighted and replace(weighted, mean=mean[count:], covariance=covariance),
    )
    return shared, float(shot_share)


def common_bias(circuits: Sequence[SweepCircuit], models: Sequence[Sequence[DecayModel]]) -> float:
    """Return by how much more than they expect the models miss the anchors, in `size_of` a value.

    Each model predicts its anchor from the physical points alone. A miss of about the anchor's shot
    noise tells one value little, but many such misses show that the predictions are too sure.
    The result is a posterior RMS, so a bias that the anchors are too noisy to show counts too.
    """
    values = [(circuit, row) for circuit, rows in enumerate(models) for row in range(len(rows))]
    if len(values) < _FEWEST_VALUES:
        return 0.0
    chosen = np.random.default_rng(0).permutation(values)[:_MOST_VALUES]
    found = (_miss(models[c][r], circuits[c].sites, circuits[c].data.row(r)) for c, r in chosen)
    if len(misses := [miss for miss in found if miss]) < _FEWEST_VALUES:
        return 0.0
    miss, expected = np.transpose(misses)
    variance = expected + _SIZES[:, None] ** 2
    misfit = np.sum(np.log(variance) + (_DOF + 1) * np.log1p(miss**2 / variance / _DOF), axis=1) / 2
    return float(np.sqrt(np.average(_SIZES**2, weights=np.exp(misfit.min() - misfit))))


def size_of(data: Data) -> float:
    """Return the unit in which one value's misses compare with another's: the spread of a shot."""
    return float(np.nan_to_num(data.spread[data.measured]).mean()) if data.measured.any() else 0.0


def _miss(model: DecayModel, sites: Sites, data: Data) -> tuple[float, float] | None:
    """Return the anchor's distance from its prediction, and the variance expected of that."""
    anchor, size = data.anchor(sites), size_of(data)
    physical = replace(data, mean=np.where(sites.logical, np.nan, data.mean), weighted=None)
    if not (sites.logical[anchor] and physical.measured.any() and data.variance[anchor] * size > 0):
        return None
    try:
        mean, covariance = model.posterior(sites, physical).joint()
    except np.linalg.LinAlgError:
        return None
    variance = data.variance[anchor] + covariance[anchor + 1, anchor + 1]
    return (data.mean[anchor] - mean[anchor + 1]) / size, variance / size**2
