"""Distributions as tables of quantiles against normal scores, in which a Gaussian is a line."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, stdtrit

from mitiq_mixed._stats.state import Floats
from mitiq_mixed._stats.strategy import Z_SCORES


def quantile_at(score: float, table: Sequence[tuple[float, float]]) -> float:
    """Interpolate in (score, quantile) pairs, and continue the end segments beyond them.

    >>> quantile_at(3.0, [(-1.0, 8.0), (0.0, 10.0), (1.0, 12.0)])
    16.0
    """
    right = int(np.clip(np.searchsorted([z for z, _ in table], score), 1, len(table) - 1))
    (z0, q0), (z1, q1) = table[right - 1], table[right]
    return q0 + (q1 - q0) * (score - z0) / (z1 - z0)


def with_student_tails(quantiles: Floats, freedom: float) -> Floats:
    """Widen quantiles at `Z_SCORES` for a variance that has only so many degrees of `freedom`."""
    if np.isinf(freedom):
        return quantiles
    table = list(zip(Z_SCORES, quantiles, strict=True))
    return np.array([quantile_at(score, table) for score in stdtrit(freedom, ndtr(Z_SCORES))])
