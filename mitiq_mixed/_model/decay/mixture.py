"""Mixtures of normal distributions."""

import numpy as np
from scipy.special import ndtr, ndtri

from mitiq_mixed._arrays import Floats
from mitiq_mixed._model.fit import Z_SCORES

_GRID = np.linspace(-1.0, 1.0, 49)

_FAR = 40.0
"""Standard deviations at which a bound is as good as infinite."""


def mixture_quantiles(weights: Floats, mean: Floats, std: Floats) -> Floats:
    """Return the quantiles at `Z_SCORES`.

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


def clipped_means(mean: Floats, std: Floats, low: float, high: float) -> Floats:
    """Return each distribution's mean, once all that lies beyond a bound is moved onto it.

    >>> clipped_means(np.zeros(1), np.ones(1), 0, np.inf).round(4)  # 1/√(2π)
    array([0.3989])
    """
    distance = np.minimum(np.abs(np.array([[low], [high]]) - mean) / std, _FAR)
    beyond = np.exp(-0.5 * distance**2) / np.sqrt(2 * np.pi) - distance * ndtr(-distance)
    return np.asarray(np.clip(mean, low, high) + std * (beyond[0] - beyond[1]))
