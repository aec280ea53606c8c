"""What a run asks of a strategy, and the rehearsal by which one is forecast before any data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from mitiq_mixed._arrays import Floats, Ints
from mitiq_mixed._model.fit import Fit, FitError
from mitiq_mixed._model.points import Data
from mitiq_mixed._planning.state import CircuitState, ProbeState, SweepState

_PROBE_SPREAD = 0.4
"""The spread of one probe shot, as a share of the signal: that of two bits misread 2% of times."""


@dataclass(frozen=True)
class Forecast:
    """A run as it is expected to go: each site's `shots`, `time` and `jobs`, and the errors."""

    shots: Ints
    time: Floats
    std_error: float
    error: float
    notes: tuple[str, ...] = ()
    jobs: Ints | None = None


class SweepStrategy(Protocol):
    """A way to spend device time on any number of values.

    Its answers depend on its options and the state alone, never on earlier calls. That is what
    lets a run resume in another process, stay finished, and grow when its budget does.
    """

    def next_shots(self, state: SweepState) -> list[Ints]:
        """Return the next round's order for each of `state.parts`; all zeros ends the run.

        Raises:
            ValueError: If the limits allow no result for a circuit that has no shots yet.
        """

    def forecast(self, state: SweepState) -> list[Forecast]:
        """Return what each part is expected to take. Errors are the RMS over its observables."""

    def conclude(self, state: SweepState) -> list[list[Fit | FitError]]:
        """Return the fit of each circuit's observables, or why one has none."""


def rehearse(
    strategy: SweepStrategy, state: SweepState, levels: Sequence[float], rate: float
) -> tuple[SweepState, list[Forecast]]:
    """Play a run through on a typical decay. Return its last state, and forecasts without errors.

    Each circuit's response decays at `rate` to its one of `levels`, from one spread of a shot above
    it. The spreads are those expected, and no point is off by its shot noise.
    """
    start = state
    time = [np.zeros(len(part.asked)) for part in state.parts]
    jobs = [np.zeros_like(part.asked) for part in state.parts]
    while any(map(np.any, orders := strategy.next_shots(state))):
        times = [part.prices.time(order) for part, order in zip(state.parts, orders, strict=True)]
        for index, part in enumerate(state.parts):
            time[index] += times[index]
            jobs[index] += part.prices.jobs(orders[index])
        probes = state.probes and replace(state.probes, asked=state.probes.asked + orders[-1])
        circuits = []
        for index, circuit in enumerate(state.circuits):
            data = _typical(circuit, circuit.asked + orders[index], probes, levels[index], rate)
            prices = circuit.reprice(data, jobs[index]) if circuit.reprice else circuit.prices
            spent = circuit.spent + times[index].sum()
            circuits.append(replace(circuit, prices=prices, data=data, spent=spent))
        state = SweepState(tuple(circuits), state.spent + sum(map(np.sum, times)), probes)
    return state, [
        Forecast(part.asked - before.asked, taken, math.nan, math.nan, jobs=count)
        for before, part, taken, count in zip(start.parts, state.parts, time, jobs, strict=True)
    ]


def _typical(
    circuit: CircuitState, asked: Ints, probes: ProbeState | None, level: float, rate: float
) -> Data:
    sites, spread = circuit.sites, circuit.data.spread
    decay = np.exp(-rate * sites.modes.rate_factor * sites.noise)
    signal = np.outer(np.median(spread, axis=1), decay)
    mean = np.where(asked > 0, level + signal, np.nan)
    variance = np.where(circuit.prices.exact, 0.0, spread**2 / np.maximum(asked, 1))
    data = Data(asked, mean, variance, spread, ~np.isnan(mean))
    if probes is None:
        return data
    of_probe = (sites.mode[:, None] == probes.mode) / np.sqrt(np.maximum(probes.asked, 1))
    errors = _PROBE_SPREAD * signal[:, :, None] * of_probe
    return replace(data, readout_covariance=errors @ errors.swapaxes(1, 2))
