"""Normal distributions held within bounds, and the quantiles of their mixture.

A true value often lies exactly on a bound, as for a mirror circuit. Plain truncation would leave
it outside every interval, so each bound carries a point mass: the density there, times a width.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from mitiq_mixed._stats.state import Floats
from mitiq_mixed._stats.strategy import Z_SCORES

_REACH = 5.0
"""Standard deviations outside the bounds past which a distribution changes only its weight."""

_FAR = 40.0
"""Standard deviations at which a bound is as good as infinite."""


class BoundedNormals:
    """Normal distributions, each conditioned on lying between `low` and `high`.

    Attributes:
        log_mass: The log of the factor by which the bounds change each one's weight.
        mean: Each one's mean within the bounds.
        variance: Its variance there.
    """

    def __init__(self, mean: Floats, variance: Floats, low: float, high: float) -> None:
        self._bounds = low, high
        self._std = std = np.sqrt(variance)
        self._centre = np.clip(mean, low - _REACH * std, high + _REACH * std)
        self._edges = edges = np.clip((np.array([[low], [high]]) - self._centre) / std, -_FAR, _FAR)
        density = np.exp(-0.5 * edges**2) / np.sqrt(2 * np.pi)
        # At this width, a distribution centred on a bound has half of its mass there.
        self._atoms = density * np.minimum(np.sqrt(np.pi / 2), 0.1 * (high - low) / std)
        inside = ndtr(edges[1]) - ndtr(edges[0])
        self._mass = inside + self._atoms.sum(axis=0)

        first = density[0] - density[1] + (self._atoms * edges).sum(axis=0)
        second = inside - np.diff(edges * density, axis=0)[0] + (self._atoms * edges**2).sum(axis=0)
        shift = first / self._mass
        excess = np.abs(mean - self._centre) / std
        self.log_mass: Floats = np.log(self._mass) - excess * (_REACH + excess / 2)
        self.mean: Floats = np.clip(self._centre + std * shift, low, high)
        self.variance: Floats = variance * np.maximum(second / self._mass - shift**2, 1e-6)

    def quantiles(self, weights: Floats) -> Floats:
        """Return the mixture's quantiles at `Z_SCORES`."""
        # The grid is as fine as the typical component near it, and reaches the broadest one.
        middle = weights @ (self.mean / self.variance) / (weights @ (1 / self.variance))
        fine = (weights @ (1 / self._std)) ** -1
        span = np.arcsinh(np.max(np.abs(self._centre - middle) + 5 * self._std) / fine)
        grid = np.clip(middle + fine * np.sinh(np.linspace(-span, span, 121)), *self._bounds)

        below = ndtr((grid[:, None] - self._centre) / self._std)
        below += self._atoms[0] - ndtr(self._edges[0])
        scores = ndtri(np.clip(below @ (weights / self._mass), 1e-12, 1 - 1e-12))
        return np.asarray(np.interp(Z_SCORES, np.maximum.accumulate(scores), grid))
