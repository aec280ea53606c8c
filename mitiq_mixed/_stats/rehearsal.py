"""A run played through on a typical decay, to forecast it before any data."""

from dataclasses import replace

import numpy as np

from mitiq_mixed._stats.state import Data, Floats, State
from mitiq_mixed._stats.strategy import Strategy


def rehearse(strategy: Strategy, state: State, level: float, rate: float) -> tuple[State, Floats]:
    """Return the state in which a run ends, and each site's time.

    The response decays at `rate` to `level`, from one spread of a shot above it. The spreads are
    those expected, and no point is off by its shot noise.
    """
    spread = state.data.spread
    mean = level + np.median(spread) * np.exp(-rate * state.sites.noise)
    time = np.zeros_like(mean)
    while (order := strategy.next_shots(state)).any():
        asked, cost = state.data.asked + order, state.prices.time(order)
        variance = np.where(state.prices.exact, 0.0, spread**2 / np.maximum(asked, 1))
        data = Data(asked, np.where(asked > 0, mean, np.nan), variance, spread, asked > 0)
        state, time = replace(state, data=data, spent=state.spent + cost.sum()), time + cost
    return state, time
