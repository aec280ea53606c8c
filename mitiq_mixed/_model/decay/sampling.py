"""Fixed points in the unit cube, and a second set that is denser where the first found weight.

This is one step of VEGAS (Lepage, J. Comput. Phys. 27, 192, 1978), on a Sobol sequence. Nothing is
random, and the second set moves smoothly with the weights, so a fit can be repeated exactly.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from mitiq_mixed._arrays import Floats, Ints

_BINS = 32
_EDGES = np.linspace(0.0, 1.0, _BINS + 1)

_FIRST_BLUR, _BLUR = 0.02, 0.1
"""How far weight is spread along the first axis, which data pins down, and along the others."""

_EVEN_SHARE = 0.15
"""The share of each axis's points that stay evenly spread, in case the first set missed a peak."""

_TEMPERING = 0.7
"""The power to which weights are raised, so that one lucky point does not draw all the others."""


class Sample(NamedTuple):
    """Points, with a row for each axis, and the log of the volume that each one stands for."""

    points: Floats
    log_volume: Floats


def even_sample(axes: int, count: int) -> Sample:
    """Return evenly spread points, none of them on a face of the cube. `count` is a power of 2."""
    return Sample((_cells(axes, count) + 0.5) / count, np.zeros(count))


def refined_sample(log_weight: Floats, axes: int, count: int) -> Sample:
    """Return `count` points, given the log weight of each point of an `even_sample`."""
    weight = np.exp(_TEMPERING * (log_weight - log_weight.max()))
    share = _blurred_bins(axes, len(weight)) @ (weight / weight.sum())
    below = np.zeros((axes, _BINS + 1))
    np.cumsum(_EVEN_SHARE / _BINS + (1 - _EVEN_SHARE) * share, axis=1, out=below[:, 1:])
    # Each axis is cut into `count` cells of equal share, and a point lies in the middle of its own.
    even = np.arange(count + 1) / count
    edges = np.array([np.interp(even, row, _EDGES) for row in below]).ravel()
    cells = _cells(axes, count) + (count + 1) * np.arange(axes)[:, None]
    low, high = edges[cells], edges[cells + 1]
    return Sample((low + high) / 2, np.log(np.prod(count * (high - low), axis=0)))


@cache
def _cells(axes: int, count: int) -> Ints:
    """Return each point's cell along each axis. Every cell of an axis holds one point."""
    from scipy.stats import qmc  # which takes half a second

    cells = (qmc.Sobol(axes, scramble=False).random(count).T * count).astype(np.int64)
    # A shift by the golden ratio for each axis takes the first point out of the corner.
    shift = (np.arange(axes) * (5**0.5 - 1) / 2 % 1 * count).astype(np.int64)
    return np.ascontiguousarray((cells + shift[:, None]) % count)


@cache
def _blurred_bins(axes: int, count: int) -> Floats:
    """Return the share of each point's weight in each bin: axes × bins × points."""
    centres = (_EDGES[1:, None] + _EDGES[:-1, None]) / 2
    points = even_sample(axes, count).points[:, None]
    width = np.where(np.arange(axes) == 0, _FIRST_BLUR, _BLUR)[:, None, None]
    mirrored = (points, -points, 2 - points)
    height = np.sum([np.exp(-0.5 * ((centres - x) / width) ** 2) for x in mirrored], axis=0)
    return np.asarray(height / height.sum(axis=1, keepdims=True))
