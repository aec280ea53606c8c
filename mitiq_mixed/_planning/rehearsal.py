"""A run played through on a typical decay, to forecast it before any data.

The response decays at a given rate to a given level, from one spread of a shot above it. The
spreads are those expected, and no point is off by its shot noise.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mitiq_mixed._arrays import Floats, Ints
from mitiq_mixed._model.points import Data
from mitiq_mixed._planning.state import CircuitState, State, SweepState
from mitiq_mixed._planning.strategy import Forecast, OneValue, Strategy, SweepStrategy


def rehearse(strategy: Strategy, state: State, level: float, rate: float) -> tuple[State, Forecast]:
    """Return the state in which a run of one value ends, and its forecast, errors left NaN."""
    end, (forecast,) = rehearse_sweep(OneValue(strategy), SweepState.of(state), [level], rate)
    return end.values()[0], forecast


def rehearse_sweep(
    strategy: SweepStrategy, state: SweepState, levels: Sequence[Floats | float], rate: float
) -> tuple[SweepState, list[Forecast]]:
    """The same for many values. A circuit's level is one number, or one for each observable."""
    circuits, spent = list(state.circuits), state.spent
    times = [np.zeros_like(circuit.sites.noise) for circuit in circuits]
    jobs = [np.zeros_like(circuit.data.asked) for circuit in circuits]
    while any(map(np.any, orders := strategy.next_shots(state))):
        for index, (circuit, order) in enumerate(zip(state.circuits, orders, strict=True)):
            time = circuit.prices.time(order)
            times[index] += time
            jobs[index] += circuit.prices.jobs(order)
            data = _typical_data(circuit, circuit.data.asked + order, levels[index], rate)
            prices = circuit.reprice(data, jobs[index]) if circuit.reprice else circuit.prices
            own = circuit.spent + time.sum()
            circuits[index] = replace(circuit, prices=prices, data=data, spent=own)
            spent += time.sum()
        state = SweepState(tuple(circuits), spent)
    return state, [
        Forecast(circuit.data.asked, time, math.nan, math.nan, jobs=count)
        for circuit, time, count in zip(circuits, times, jobs, strict=True)
    ]


def _typical_data(circuit: CircuitState, asked: Ints, level: Floats | float, rate: float) -> Data:
    spread, rate = circuit.data.spread, rate * circuit.sites.modes.rate_factor
    signal = np.outer(np.median(spread, axis=1), np.exp(-rate * circuit.sites.noise))
    mean = np.where(asked > 0, np.reshape(level, (-1, 1)) + signal, np.nan)
    variance = np.where(circuit.prices.exact, 0.0, spread**2 / np.maximum(asked, 1))
    return Data(asked, mean, variance, spread, ~np.isnan(mean))
