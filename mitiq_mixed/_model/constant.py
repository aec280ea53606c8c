"""The fit of an observable that needs no measurement."""

from dataclasses import dataclass

import numpy as np

from mitiq_mixed._arrays import Floats
from mitiq_mixed._model.fit import Z_SCORES, Fit

CONSTANT_NOTE = "The observable is a constant, so no shot is needed."


@dataclass(frozen=True)
class Constant:
    """A flat curve."""

    value: float

    def __call__(self, noise: Floats) -> tuple[Floats, Floats]:
        """Return the value at each noise, with no uncertainty."""
        return np.full(np.shape(noise), self.value), np.zeros(np.shape(noise))


def constant_fit(value: float) -> Fit:
    """Return a value that is known exactly."""
    quantiles, parameters = np.full_like(Z_SCORES, value), np.array([value])
    curve, covariance = Constant(value), np.zeros((1, 1))
    return Fit(value, 0.0, 0.0, quantiles, curve, parameters, covariance, (), (CONSTANT_NOTE,))
