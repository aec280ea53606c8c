"""What a strategy sees of a run, what the run asks of it, and how it is rehearsed for a forecast.

The state is parallel arrays, with one entry for each site: one mode at one fold scale.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from mitiq_mixed._arrays import Bools, Floats, Ints
from mitiq_mixed._model.fit import Fit, FitError
from mitiq_mixed._model.points import Data, Sites

_PROBE_SPREAD = 0.4
"""The spread of one probe shot, as a share of the signal: that of two bits misread 2% of times."""


@dataclass(frozen=True)
class CostModel:
    """What one round's order of shots costs at each site, and which orders can be placed.

    An order is 0, or a multiple of `step` that is at least `minimum`.

    Attributes:
        per_shot: Time of one shot, τ.
        per_job: Time of one job, whatever its shots.
        circuits: Circuits that share the order: measurement groups times repeats.
        calls: The fewest jobs into which each circuit's shots are cut.
        job_size: The most shots in one job, or infinity.
        step: Shots come in multiples of this.
        minimum: The smallest order.
        exact: The site has no shot noise. It is ordered once in a run, with one nominal shot,
            and `per_shot` is 0.
    """

    per_shot: Floats
    per_job: Floats
    circuits: Ints
    calls: Ints
    job_size: Floats
    step: Ints
    minimum: Ints
    exact: Bools

    def jobs(self, shots: Ints) -> Ints:
        """Return the most jobs that each site's order can take. For one circuit it is exact."""
        jobs = np.maximum(self.calls, np.ceil(shots / self.job_size))
        return np.where(shots > 0, jobs + (self.circuits - 1) * self.calls, 0).astype(np.int64)

    def time(self, shots: Ints) -> Floats:
        """Return the most that each site's order can cost."""
        time = shots * self.per_shot
        return np.asarray(self.jobs(shots) * self.per_job + time if self._jobs_cost else time)

    @cached_property
    def _jobs_cost(self) -> bool:
        return bool(self.per_job.any())


Reprice = Callable[[Data, Ints], CostModel]
"""Returns the prices that would hold with this data, after so many jobs at each site."""


@dataclass(frozen=True)
class CircuitState:
    """One circuit of a run between two rounds. Its observables share every order of shots.

    Attributes:
        sites: Where it may be measured.
        prices: What an order costs there.
        data: What has been measured, with a row for each observable.
        observables: For each row, a number that is the same wherever that observable is measured.
        unit: The unit of `sites.noise`, in the user's units, which all circuits share.
        spent: The device time spent on this circuit.
        shot_sample: Each observable's deviations from its mean over some single shots, a row for
            each. Its product with its transpose is in proportion to the covariance of their shot
            noise. None if there is one observable, or no bits were seen.
        reprice: For a forecast, how the prices change from round to round. None if they do not.
    """

    sites: Sites
    prices: CostModel
    data: Data
    observables: Ints
    unit: float
    spent: float
    shot_sample: Floats | None = None
    reprice: Reprice | None = None

    @property
    def mode(self) -> Ints:
        """Each site's mode."""
        return self.sites.mode

    @property
    def logical(self) -> Bools:
        """Whether that is a logical mode."""
        return self.sites.logical

    @property
    def asked(self) -> Ints:
        """Each site's shots so far."""
        return self.data.asked


@dataclass(frozen=True)
class Lesson:
    """The `data` of an earlier circuit with the same gates, sites and observables, and its time."""

    data: Data
    spent: float


@dataclass(frozen=True)
class ProbeState:
    """The readout probes that all circuits of a run share: a site for each mode that has them.

    Attributes:
        mode: Each site's mode, as an index into `Sites.modes`.
        logical: Whether that is a logical mode.
        prices: What an order costs there.
        asked: Its shots so far.
    """

    mode: Ints
    logical: Bools
    prices: CostModel
    asked: Ints


@dataclass(frozen=True)
class SweepState:
    """A run of any number of circuits and observables between two rounds.

    `spent` includes the probes. With `probes`, a list of orders or forecasts ends with theirs.
    """

    circuits: tuple[CircuitState, ...]
    spent: float
    probes: ProbeState | None = None

    @property
    def parts(self) -> tuple[CircuitState | ProbeState, ...]:
        """The circuits, and then the probes. A plan's arrays hold their sites in this order."""
        return self.circuits if self.probes is None else (*self.circuits, self.probes)

    def part_of_sites(self) -> Ints:
        """Return the index of each site's part."""
        return np.repeat(np.arange(len(self.parts)), [len(part.asked) for part in self.parts])

    def split(self, order: Ints) -> list[Ints]:
        """Return each part's share of an array over all sites."""
        return np.split(order, np.cumsum([len(part.asked) for part in self.parts[:-1]], dtype=int))

    def site_table(self) -> Ints:
        """Return the sites that bear on each circuit: a row with its own, and then the probes.

        Shorter rows are filled up with −1.
        """
        sites = self.split(np.arange(sum(len(part.asked) for part in self.parts)))
        rows = [np.r_[own, *sites[len(self.circuits) :]] for own in sites[: len(self.circuits)]]
        table = np.full((len(rows), max(map(len, rows))), -1)
        for index, row in enumerate(rows):
            table[index, : len(row)] = row
        return table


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
