"""Distributions as tables of quantiles against normal scores, in which a Gaussian is a line."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from mitiq_mixed._arrays import Floats
from mitiq_mixed._model.fit import UNBOUNDED, Z_SCORES

_LAST_SCORE = 2.0
"""Quantiles beyond this normal score, which ends a 95% interval, count as if they lay there."""

_LONGEST_REACH = 4.0
"""The 95% interval never reaches further from the value than this many errors."""

_SCORES = np.linspace(-_LAST_SCORE, _LAST_SCORE, 17)
_SHARES = np.diff(ndtr(np.r_[-np.inf, (_SCORES[1:] + _SCORES[:-1]) / 2, np.inf]))

_GRID = np.linspace(-1.0, 1.0, 49)


def error_of(value: float, quantiles: Floats, bounds: tuple[float, float] = UNBOUNDED) -> float:
    """Return the RMS distance from `value` to a distribution, given its quantiles at `Z_SCORES`.

    The far tails are pulled in, since they would rule the result and say least about it. For a
    normal distribution around `value`, the result is still its standard deviation.

    >>> round(error_of(5.0, 5 + 2 * Z_SCORES), 12)
    2.0
    """
    distance = np.clip(np.interp(_SCORES, Z_SCORES, quantiles), *bounds) - value
    reach = np.abs(distance).max()
    rms = np.sqrt(_SHARES @ distance**2 / (_SHARES @ _SCORES**2))
    return float(max(rms, reach / _LONGEST_REACH))


def covering(quantiles: Floats, others: Floats) -> Floats:
    """Return `quantiles`, moved outwards until each interval holds that of the `others`."""
    outwards = np.sign(Z_SCORES)
    return np.asarray(quantiles + outwards * np.maximum(outwards * (others - quantiles), 0.0))


def table_of(quantiles: Floats, bounds: tuple[float, float]) -> tuple[tuple[float, float], ...]:
    """Return (score, quantile) pairs within `bounds`, with a pair just where each is reached.

    >>> table_of(Z_SCORES, (-np.inf, 0.25))[8:11]
    ((0.0, 0.0), (0.25, 0.25), (0.5, 0.25))
    """
    crossed = [end for end in bounds if quantiles[0] < end < quantiles[-1] and end not in quantiles]
    scores = np.r_[Z_SCORES, np.interp(crossed, quantiles, Z_SCORES)]
    values = np.clip(np.r_[quantiles, crossed], *bounds)
    return tuple(sorted(dict(zip(scores.tolist(), values.tolist(), strict=True)).items()))


def quantile_at(score: float, table: Sequence[tuple[float, float]]) -> float:
    """Interpolate in (score, quantile) pairs, and continue the end segments beyond them.

    >>> quantile_at(3.0, [(-1.0, 8.0), (0.0, 10.0), (1.0, 12.0)])
    16.0
    """
    right = int(np.clip(np.searchsorted([z for z, _ in table], score), 1, len(table) - 1))
    (z0, q0), (z1, q1) = table[right - 1], table[right]
    return q0 + (q1 - q0) * (score - z0) / (z1 - z0)


def with_student_tails(quantiles: Floats, std_error: float, dof: float) -> Floats:
    """Widen quantiles at `Z_SCORES`, if their shot noise has only so many degrees of freedom.

    That part of each distance from the median grows from z to Student's t standard errors.

    >>> round(float(with_student_tails(Z_SCORES, 1.0, dof=6)[12]), 2)  # at z = 2
    2.52
    """
    if np.isinf(dof):
        return quantiles
    median, added = np.median(quantiles), stdtrit(dof, ndtr(Z_SCORES)) ** 2 - Z_SCORES**2
    distance = np.sqrt((quantiles - median) ** 2 + added * std_error**2)
    return np.asarray(median + np.sign(Z_SCORES) * distance)


def mixture_quantiles(weights: Floats, mean: Floats, std: Floats) -> Floats:
    """Return the quantiles at `Z_SCORES` of a mixture of normal distributions.

    >>> mixture_quantiles(np.ones(1), np.array([5.0]), np.array([2.0]))[[4, 8, 10]].round(3)
    array([1., 5., 7.])
    """
    # The grid is as fine as the typical component near it, and reaches the broadest one.
    sharpness = weights / std
    middle, fine = sharpness @ mean / sharpness.sum(), 1 / sharpness.sum()
    span = np.arcsinh(np.max(np.abs(mean - middle) + 4.5 * std) / fine)
    grid = middle + fine * np.sinh(span * _GRID)
    scores = ndtri(np.clip(ndtr((grid[:, None] - mean) / std) @ weights, 1e-12, 1 - 1e-12))
    return np.asarray(np.interp(Z_SCORES, np.maximum.accumulate(scores), grid))
