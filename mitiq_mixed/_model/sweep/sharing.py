"""What the values of a sweep teach each other: how cheap points predict the dear ones.

Every relation is between points that were measured, so the data can refute it. The step from the
least noisy point to zero noise, which no data can check, is left to each value's own model.

Let y₁, y₃ and y₅ be a value's three least folded physical points, c its asymptote and y_L its
logical point, all in units of the spread of one shot. The regression over the values v is

    x = (y₅ − c,  y₁ − y₃,  y₁ − 2y₃ + y₅),        y_L − y₁ = w_v · x + b_v + shot noise.

The weights w and the offset b are normal with mean zero. Their covariance between two values has a
term for each way in which values can be alike, and one for what is each value's own. The terms get
their most probable sizes, so a sweep of unrelated values equals separate fits. Any further logical
point is regressed likewise, on its difference from the first.

For one value with the exact means μ, the others thus say that Aμ = g, with variances S. If its
points y have the covariance D, its own model is given

    y + K(g − Ay)    and    D − KAD,    where K = DAᵀ(ADAᵀ + S)⁻¹.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize
from scipy.special import expit

from mitiq_mixed._arrays import Floats, Ints
from mitiq_mixed._model.decay import DecayModel
from mitiq_mixed._model.sweep.block import Block, SweepCircuit
from mitiq_mixed._model.sweep.relation import Relation

ValueIndex = tuple[int, int]
"""A circuit, and a row of its data."""

_BLOCK = 128
"""The most values that are solved together. More would teach little more, at a cubic cost."""

_FEWEST_VALUES = 5
"""Three weights and the size of what they miss cannot be learned from fewer values."""

_FEATURES = np.array([[0.0, 0, 1], [1, -1, 0], [1, -2, 1]])
"""The level, slope and curvature of three cheap points."""

_COMMON_WEIGHTS = np.array([0.5, 2.0, 3.0])
"""The likely sizes of the features' weights: about what a decay by half for each fold needs."""

_DEVIATIONS = np.array([0.15, 0.5, 0.5])
_OFFSET = 0.1
"""The most that one value's weights, and its offset in spreads, are likely to differ from them."""

_NOISE_WIDTH = 0.7
"""Circuits are alike if their noise is within a factor of about 2, whose logarithm this is."""

_NEIGHBOURHOODS = (0.25, 0.1)
"""The shares of a list of circuits over which a value may vary smoothly."""

_MAY_VANISH, _STAYS = 0.1, 0.25
"""The `pull` of a term that says values are alike, and of one that says each is on its own."""

_DOF = 6.0
_SCALES = np.geomspace(0.1, 300.0, 24)
"""A value's miss follows Student's t with this many degrees of freedom, as a mixture of normals."""

_LEAST_GAIN = 0.02
"""A relation that takes less than this share off a point's variance is not used."""

_OVERLAP = 2.0
"""A value's own model predicts from the same cheap points, so a relation counts by half."""

_LEAST_OWN_SHARE = 0.2
"""At least this share of a prediction's variance is not put down to the cheap points' shots."""

_LOG_SIZES = (-25.0, 12.0)
"""The range of a term's log variance, within which the covariance can still be inverted."""

_JITTER = 1e-11
"""Added to each variance, as a share of it, against rounding."""

_TOLERANCE = 0.05
"""The search ends when a factor of e in any size would change the log evidence by less."""


class _Term(NamedTuple):
    """A part of the covariance: values with this `likeness` share weights of these `sizes`."""

    likeness: Floats
    sizes: Floats
    offset: float
    pull: float


def relations_in(
    circuits: Sequence[SweepCircuit], models: Sequence[Sequence[DecayModel]]
) -> dict[ValueIndex, list[Relation]]:
    """Return what the other values say of each value of which they say anything."""
    counts = [len(state.observables) for state in circuits]
    circuit = np.repeat(np.arange(len(circuits)), counts)
    row = np.concatenate([np.arange(count) for count in counts])
    # An observable's values stay together, as they are the most alike.
    order = np.argsort(np.concatenate([state.observables for state in circuits]), kind="stable")
    found = defaultdict(list)
    for part in np.array_split(order, math.ceil(len(order) / _BLOCK) or 1):
        if len(part) < _FEWEST_VALUES:
            continue
        block = Block.of(circuits, models, circuit[part], row[part])
        for target, base, cheap in _regressions(block):
            for value, relation in _relate(block, target, base, cheap, circuits):
                found[value].append(relation)
    return dict(found)


def _regressions(block: Block) -> Iterator[tuple[int, int, Ints]]:
    """Yield columns: one to predict, one from which it differs little, and the cheap ones.

    The cheap columns are the least folded ones of the noisiest mode. The best measured of the
    other columns is set against the first of them, and the rest against that one.
    """
    usual = np.flatnonzero(block.measured.mean(axis=0) >= 0.5)
    if len(usual) < 2:
        return
    usual = usual[np.argsort(block.noise[usual])]
    noisiest = max(block.mode[usual], key=lambda mode: block.noise[block.mode == mode].min())
    cheap = usual[block.mode[usual] == noisiest]
    targets = np.flatnonzero(block.mode != noisiest)
    if not len(targets):
        targets, cheap = cheap[:1], cheap[1:]
    noisy = block.measured & (block.variance > 0)
    precision = np.sum(1 / np.where(noisy, block.variance, np.inf), axis=0)
    first, *others = sorted(targets.tolist(), key=lambda column: -precision[column])
    yield first, int(cheap[0]), cheap[: len(_FEATURES)]
    for target in others:
        yield target, first, cheap[: len(_FEATURES)]


def _relate(
    block: Block, target: int, base: int, cheap: Ints, circuits: Sequence[SweepCircuit]
) -> Iterator[tuple[ValueIndex, Relation]]:
    """Regress column `target` less column `base` on the `cheap` ones, over the block's values."""
    complete = block.measured[:, [target, base, *cheap]].all(axis=1)
    values = np.flatnonzero(complete & (block.variance[:, target] > 0))
    if len(values) < _FEWEST_VALUES:
        return
    mean, variance = np.nan_to_num(block.mean[values]), np.nan_to_num(block.variance[values])
    transform = _FEATURES[: len(cheap), : len(cheap)].copy()
    transform[0, -1] = 1.0
    features = mean[:, cheap] @ transform.T
    features[:, 0] -= _centre(block, values, features[:, 0])
    observed = mean[:, target] - mean[:, base]
    own_variance = variance[:, target] + variance[:, base] * (base not in cheap)

    terms = _terms(block, values, features, variance[:, cheap].sum(axis=1))
    covariances = [
        term.likeness * (features * term.sizes[: len(cheap)] ** 2 @ features.T + term.offset**2)
        for term in terms
    ]
    # The cheap points' shot noise comes in through weights of about 2, and cannot vanish.
    covariances.append(block.shot_covariance(values, 4 * variance[:, cheap[:2]].sum(axis=1)))
    pull = np.array([*(term.pull for term in terms), 1.0])
    try:
        noise = block.shot_covariance(values, own_variance)
        fit = regress(observed, noise, np.array(covariances), pull)
    except np.linalg.LinAlgError:  # shot noise that is lost in rounding leaves nothing to gain
        return

    weights = np.zeros_like(mean)
    weights[:, cheap] -= _slopes(fit, terms, features) @ transform
    weights[:, base] -= 1
    weights[:, target] += 1
    share, shift = _heavy_tailed(fit.gain / own_variance, fit.shift / np.sqrt(own_variance))
    # Take each value's own point out again, to leave what the others say of it.
    miss_variance = own_variance * (1 - share) / share
    predicted = np.sum(weights * mean, axis=1) + shift * np.sqrt(own_variance) / share
    from_cheap = np.sum(weights[:, cheap] ** 2 * variance[:, cheap], axis=1)
    spread = np.maximum(miss_variance - from_cheap, _LEAST_OWN_SHARE * miss_variance)
    shot_share = np.minimum(fit.shot_variance / (share**2 * spread), 1.0)

    for i in np.flatnonzero(share > _LEAST_GAIN):
        value, used = values[i], weights[i] != 0
        circuit, size, site = int(block.circuit[value]), block.size[value], block.site[value]
        by_site = np.zeros_like(circuits[circuit].sites.noise)
        by_site[site[used]] = weights[i, used]
        total = _OVERLAP * spread[i] * size**2
        relation = Relation(
            int(site[target]), by_site, predicted[i] * size, total, total * shot_share[i]
        )
        yield (circuit, int(block.row[value])), relation


def _centre(block: Block, values: Ints, level: Floats) -> Floats:
    """Return each value's asymptote, or where none is known its observable's mean `level`."""
    size, observable = block.size[values], block.observable[values]
    same = observable[:, None] == observable
    usual = same @ (level * size) / same.sum(axis=1) / size
    return np.where(np.isnan(block.asymptote[values]), usual, block.asymptote[values])


def _terms(block: Block, values: Ints, features: Floats, feature_variance: Floats) -> list[_Term]:
    """Return the ways in which values may be alike. The evidence says which of them count."""

    def same(labels: Ints) -> Floats:
        return np.asarray(labels[:, None] == labels, dtype=float)

    def near(place: Floats, width: float) -> Floats:
        squares = np.sum(place**2, axis=1)
        return np.asarray(np.exp((place @ place.T - (squares[:, None] + squares) / 2) / width**2))

    circuit, observable = block.circuit[values], same(block.observable[values])
    position = circuit[:, None] / (np.ptp(circuit) + 1.0)
    # Curves that differ by a factor alone, its sign included, have the same shape.
    length = np.sqrt(np.sum(features**2, axis=1) + feature_variance)[:, None]
    direction = features / np.where(length > 0, length, 1.0)
    shape = (direction[:, :, None] * direction[:, None]).reshape(len(values), -1)
    alone, none = np.eye(len(values)), 0 * _DEVIATIONS
    differences = [
        _Term(alone, _DEVIATIONS, 0.0, _STAYS),
        _Term(alone, none, _OFFSET, _STAYS),
        _Term(observable, _DEVIATIONS, _OFFSET, _MAY_VANISH),
        _Term(same(circuit), _DEVIATIONS, 0.0, _MAY_VANISH),
        _Term(near(np.log(block.unit[values, None]), _NOISE_WIDTH), _DEVIATIONS, 0.0, _MAY_VANISH),
        _Term(near(shape, math.sqrt(0.5)), _DEVIATIONS, 0.0, _MAY_VANISH),
        *(
            _Term(observable * near(position, width), _DEVIATIONS, _OFFSET, _MAY_VANISH)
            for width in _NEIGHBOURHOODS
        ),
    ]
    # Noisier circuits differ more, so the quiet ones cannot vouch for them.
    depth = block.unit[values] / block.unit[values].mean()
    return [
        _Term(np.ones_like(alone), _COMMON_WEIGHTS, 0.0, 0.5),
        *(term._replace(likeness=term.likeness * np.outer(depth, depth)) for term in differences),
    ]


@dataclass(frozen=True)
class Denoised:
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


def regress(values: Floats, noise: Floats, terms: Floats, pull: Floats) -> Denoised:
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
    return Denoised(
        sizes=np.exp(logs),
        shift=-removed @ values,
        gain=np.sum(removed * noise, axis=1),
        shot_variance=np.sum(others @ noise * others, axis=1),
        held_out=weights - inverse * (weights / np.diag(inverse))[:, None],
    )


def _slopes(fit: Denoised, terms: Sequence[_Term], features: Floats) -> Floats:
    """Return the weights that the other values give to each value's features."""
    slopes = np.zeros_like(features)
    for size, term in zip(fit.sizes, terms, strict=False):
        sizes = size * term.sizes[: features.shape[1]] ** 2
        slopes += sizes * ((term.likeness * fit.held_out) @ features)
    return slopes


def _heavy_tailed(share: Floats, shift: Floats) -> tuple[Floats, Floats]:
    """Give predictions heavy tails, so that a value that disagrees with its own is left alone.

    Args:
        share: What a normal prediction takes off the variance of each point.
        shift: How far it moves the point, in standard deviations of the point.

    Returns:
        The same for a prediction that follows Student's t.
    """
    share = np.clip(share, 1e-6, 1 - 1e-6)
    miss = shift / share
    shares = 1 / (1 + _SCALES[:, None] * (1 - share) / share)
    prior = -_DOF / 2 * (np.log(_SCALES) + 1 / _SCALES)
    logs = prior[:, None] + (np.log(shares) - shares * miss**2) / 2
    probability = np.exp(logs - np.logaddexp.reduce(logs, axis=0))
    moved = np.sum(probability * shares, axis=0)
    scatter = np.sum(probability * (shares - moved) ** 2, axis=0) * miss**2
    return np.maximum(moved - scatter, 1e-6), moved * miss
