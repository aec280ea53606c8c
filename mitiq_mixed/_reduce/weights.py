"""Weighting logical shots by their decoder's confidence.

A shot with e expected errors gets the weight exp(−t·e). That is a product over its decoding
windows, so it lowers each window's error rate and leaves the windows independent. The weighted mean
is then a point on the mode's own curve, at the weighted mean of e.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mitiq_mixed._arrays import Floats, Ints

_EFFECTIVE_SHARES = (-0.7, 0.9, 0.65, 0.35, 0.12)
"""The share of the shots that each weighting is to be worth. A minus asks for more noise."""

_STRENGTHS = np.geomspace(1e-2, 1e4, 73)
"""The values of t to choose from, in units of one over the standard deviation of e."""

_FEWEST_EFFECTIVE_SHOTS = 50
"""With fewer, a weighted mean's variance is known too roughly to fit with."""

_FEWEST_DOUBTED = 10
"""The expected errors must be spread over so many shots. Dropping fewer cannot show the noise."""

_LEAST_STEP = 0.02
"""Weightings whose noise differs by less than this share of the plain shots' are one point."""


def strengths_for(errors: Floats, repeats: Floats, fewest_shots: int) -> tuple[Floats, Floats]:
    """Choose weightings for shots with these expected `errors`, of which a basis may have few.

    Returns:
        Each one's t, and the share of the expected errors that it leaves. The first t is 0. If the
        shots are all alike, or all but a few, there is no other.
    """
    mean = np.average(errors, weights=repeats)
    spread = np.sqrt(np.average((errors - mean) ** 2, weights=repeats))
    chosen, left = [0.0], [1.0]
    if spread <= _LEAST_STEP * mean or repeats.sum() < _FEWEST_DOUBTED * (1 + (spread / mean) ** 2):
        return np.array(chosen), np.array(left)
    strengths = np.r_[-_STRENGTHS, _STRENGTHS] / spread
    weights = _weights(strengths, errors, errors.min(), errors.max())
    total = weights @ repeats
    worth = total**2 / (weights**2 @ repeats) / repeats.sum()
    noise = weights @ (repeats * errors) / total / mean
    for wanted in _EFFECTIVE_SHARES:
        best = np.where(strengths * wanted > 0, np.abs(worth - abs(wanted)), np.inf).argmin()
        is_new = np.abs(noise[best] - np.array(left)).min() > _LEAST_STEP
        if is_new and worth[best] * fewest_shots >= _FEWEST_EFFECTIVE_SHOTS:
            chosen.append(strengths[best])
            left.append(noise[best])
    return np.array(chosen), np.array(left)


def weighted_moments(
    blocks: Iterable[tuple[slice, Floats]], errors: Floats, repeats: Ints, strengths: Floats
) -> tuple[Floats, Floats, Floats]:
    """Reduce one basis's shots under each weighting.

    Args:
        blocks: Some outcomes at a time, with a row of their values for each observable.
        errors: Each outcome's expected errors.
        repeats: Its shots.
        strengths: Each weighting's t.

    Returns:
        For each observable, the weighted means less the first, and their covariance. Then the
        number of plain shots that each weighting is worth.
    """
    count, origin = len(strengths), None
    total, pairs = np.zeros(count), np.zeros(count**2)
    sums: list[Any] = [0.0] * 3
    ends = errors.min(), errors.max()
    for rows, values in blocks:
        origin = values[:, :1].copy() if origin is None else origin
        values = values - origin
        weights = _weights(strengths, errors[rows], *ends)
        counted = weights * repeats[rows]
        products = (counted[:, None] * weights).reshape(count**2, -1)
        total += counted.sum(axis=1)
        pairs += products.sum(axis=1)
        more = values @ counted.T, values @ products.T, values**2 @ products.T
        sums = [so_far + part for so_far, part in zip(sums, more, strict=True)]
    means, products = sums[0] / total, pairs.reshape(count, count)
    first, second = (part.reshape(-1, count, count) for part in sums[1:])
    one, other = means[:, :, None], means[:, None]
    covariance = (second - (one + other) * first + one * other * products) / np.outer(total, total)
    return means - means[:, :1], covariance, total**2 / np.diag(products)


def _weights(strengths: Floats, errors: Floats, least: float, most: float) -> Floats:
    """Return a row of exp(−t·e) for each t, scaled so that none is above 1."""
    heaviest = np.where(strengths < 0, most, least)[:, None]
    return np.asarray(np.exp(-strengths[:, None] * (errors - heaviest)))
