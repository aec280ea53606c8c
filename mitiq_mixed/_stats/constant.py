"""The strategy for an observable that needs no measurement."""

from dataclasses import dataclass

import numpy as np

from mitiq_mixed._stats.state import Floats, Ints, State
from mitiq_mixed._stats.strategy import Z_SCORES, Fit, Forecast

_NOTES = ("The observable is a constant, so no shot is needed.",)


@dataclass(frozen=True)
class Constant:
    """A strategy that knows its `value` and buys nothing. It is its own flat curve."""

    value: float

    def __call__(self, noise: Floats) -> tuple[Floats, Floats]:
        """Return the value at each noise, with no uncertainty."""
        return np.full(np.shape(noise), self.value), np.zeros(np.shape(noise))

    def next_shots(self, state: State) -> Ints:
        """Order nothing."""
        return np.zeros_like(state.data.asked)

    def forecast(self, state: State) -> Forecast:
        """Expect no cost and no error."""
        return Forecast(self.next_shots(state), np.zeros_like(state.sites.noise), 0.0, 0.0, _NOTES)

    def conclude(self, state: State) -> Fit:
        """Return the value."""
        quantiles = np.full_like(Z_SCORES, self.value)
        parameters = np.array([self.value])
        return Fit(self.value, 0.0, 0.0, quantiles, self, parameters, np.zeros((1, 1)), (), _NOTES)
