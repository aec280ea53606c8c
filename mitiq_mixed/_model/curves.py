"""Plain curves: a flat one, and a short table, thousands of which are cheap to keep and to read."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial import chebyshev

from mitiq_mixed._arrays import Floats
from mitiq_mixed._model.fit import Curve

_NODES = chebyshev.chebpts2(13)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
"""Thirteen nodes follow a decay to within 1e-3 of its size, up to the deepest fold."""

_KNEE = 0.3
"""The noise below which nodes lie evenly. Above it they lie evenly in its logarithm."""

_MARGIN = 1.1
"""The table reaches this far past the noisiest point, as plots do."""


@dataclass(frozen=True)
class Constant:
    """A flat curve."""

    value: float

    def __call__(self, noise: Floats) -> tuple[Floats, Floats]:
        """Return the value at each noise, with no uncertainty."""
        return np.full(np.shape(noise), self.value), np.zeros(np.shape(noise))


@dataclass(frozen=True)
class TabulatedCurve:
    """A `Curve` from zero noise to `end`, and constant past that."""

    end: float
    values: Floats
    errors: Floats

    @classmethod
    def of(cls, curve: Curve, noisiest: float) -> Self:
        """Tabulate `curve`, whose points reach up to the noise `noisiest`."""
        end = _MARGIN * noisiest or 1.0
        return cls(end, *curve(_KNEE * np.expm1((_NODES + 1) / 2 * np.log1p(end / _KNEE))))

    def __call__(self, noise: Floats) -> tuple[Floats, Floats]:
        """Return the response at each noise, and its standard deviation."""
        place = 2 * np.log1p(np.clip(noise, 0, self.end) / _KNEE) / np.log1p(self.end / _KNEE) - 1
        values = chebyshev.chebval(place, _TO_SERIES @ self.values)
        return values, np.interp(place, _NODES, self.errors)
