"""The loop of rounds that the fixed, adaptive and calibrating plans share.

A run starts with a pilot, whose data is kept. Each later round plans all that is left and buys a
part of it, so that the next plan has more data. It needs no round counter: the time spent so far
sets the size of the next round.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context

import numpy as np

from mitiq_mixed._arrays import Bools, Floats, Ints
from mitiq_mixed._planning.allocation import Allocator
from mitiq_mixed._planning.state import SweepState

GROWTH = 3.0
"""A round multiplies the time spent by this, so two rounds follow a pilot of a tenth."""

_LAST_ROUND_STRETCH = 1.6
"""A round grows by up to this factor to finish the run, rather than leave a small one over."""

_ROUND_PER_OVERHEAD = 4
"""A round takes at least this many times its job overhead, so most of it goes to shots."""

PROBE_SHARE = 0.25
"""A mode's first probes get this share of its shots, over the root of the number of circuits.

That is about the best share for one circuit. The probes' error counts in every circuit, and their
cost only once.
"""

_LEFT_OVER = 0.02
"""A budget of which this share is left counts as spent: no finished run leaves more."""

_RETRY_GROWTH = 10
"""A retry multiplies a site's shots by this, to find any acceptance in a few rounds."""


@dataclass(frozen=True)
class Limits:
    """When a run stops. `max_physical_shots` is the Estimator's, and holds after the pilot."""

    budget: float | None = None
    target_error: float | None = None
    max_logical_shots: int | None = None
    max_physical_shots: float = math.inf


@dataclass(frozen=True)
class Remainder:
    """The plan for all that is left of a run.

    Attributes:
        shots: Further shots for each site.
        time: What they cost.
        is_one_round: Whether to buy them all before the next plan.
    """

    shots: Floats | Ints
    time: float
    is_one_round: bool = False


class RoundPlanner(ABC):
    """Chooses the next round, for one state of a run. A subclass says which shots it wants.

    Its arrays hold the sites of all circuits, one circuit after another, and then the probes.

    Attributes:
        state: The run so far.
        limits: When it stops.
        spent: The device time spent so far.
        time_left: What is left of the budget, or infinity.
        allocator: Makes the orders.
        nothing: The order that ends the run.
        part: Each site's circuit. The probes count as one more.
        mode: Each site's mode.
        is_probe: Which sites are probes.
    """

    max_round_overhead = 0.03
    """The share of the whole run that job overhead may take for the sake of one more round."""

    def __init__(self, state: SweepState, limits: Limits) -> None:
        self.state, self.limits, self.spent = state, limits, state.spent
        budget = math.inf if limits.budget is None else limits.budget
        self.time_left = max(budget - self.spent, 0.0)
        if self.time_left and self.spent + self.time_left > budget:  # by rounding
            self.time_left = math.nextafter(self.time_left, 0.0)
        self.allocator = Allocator.of(state, limits.max_logical_shots)
        self.nothing = np.zeros_like(self.allocator.asked)
        self.part = state.part_of_sites()
        self.mode = np.concatenate([part.mode for part in state.parts])
        self.is_probe = self.part == len(state.circuits)

    def next_shots(self) -> list[Ints]:
        """Return the next round's order for each part of the state; all zeros ends the run.

        Raises:
            ValueError: If the limits allow no result for a circuit that has no shots yet.
        """
        if (smallest := self._smallest_run()).any():
            order = self._first_round(smallest)
        elif not (order := self._with_first_probes(self.nothing)).any():
            order = self._with_first_probes(self._later_round())
        return self.state.split(order)

    def _first_round(self, smallest: Ints) -> Ints:
        """Return a pilot for the circuits that are new, which need `smallest` at the least."""
        allocator = self.allocator
        smallest = allocator.rounded(smallest + self._lack_probes(smallest))
        if needed := allocator.time(smallest):  # What a finished run leaves over is not enough.
            needed = max(needed, _LEFT_OVER * self.spent)
        if needed > self.time_left:
            raise budget_too_small(self.limits.budget or 0.0, self.spent + needed, self.spent)
        pilot = self._with_first_probes(self._pilot())
        is_left_out = np.bincount(self.part, pilot) == 0
        if is_left_out[self.part[(smallest > 0) & ~self.is_probe]].any():
            return allocator.up_to(smallest, self.time_left)
        return pilot

    def _later_round(self) -> Ints:
        allocator = self.allocator
        if allocator.minimum_cost.min() > self.time_left:
            return self.nothing
        if (retry := self._retry()).any():
            return retry
        remainder = self._remainder()
        if remainder is None:
            return self.nothing

        used = remainder.shots > 0
        overhead = allocator.overhead(used)
        time = max(self._time_to_next_plan(remainder), allocator.minimum_cost[used].sum())
        is_nearly_all = remainder.time < _LAST_ROUND_STRETCH * time
        is_dear = overhead > self.max_round_overhead * (self.spent + remainder.time)
        if remainder.is_one_round or is_nearly_all or is_dear:
            return self._buy(remainder, remainder.time)
        return self._buy(remainder, min(max(time, _ROUND_PER_OVERHEAD * overhead), remainder.time))

    def _lack_probes(self, order: Ints) -> Bools:
        """Return the probes that have no shots, of the modes that have some once `order` is in."""
        asked = self.allocator.asked
        in_use = np.bincount(self.mode, (asked + order) * ~self.is_probe) > 0
        return np.asarray(self.is_probe & (asked == 0) & in_use[self.mode])

    def _with_first_probes(self, order: Ints) -> Ints:
        """Add the probes without which the modes in use would have no values."""
        if self.state.probes is None or not (lacking := self._lack_probes(order)).any():
            return order
        share = first_probes(self.state, self.allocator.asked + order)
        order = self.allocator.up_to(np.maximum(order, share * lacking), self.time_left)
        return order * ~np.isin(self.mode, self.mode[lacking & (order == 0)])

    @abstractmethod
    def _smallest_run(self) -> Ints:
        """Return the least order with which every circuit can give a result, probes aside."""

    @abstractmethod
    def _pilot(self) -> Ints:
        """Return the first round, which has only guesses to go by."""

    @abstractmethod
    def _retry(self) -> Ints:
        """Return a round for the sites that have kept too few shots, as from `_many_more`."""

    @abstractmethod
    def _remainder(self) -> Remainder | None:
        """Return the plan for the rest of the run, or None if no round is worth its time."""

    def _time_to_next_plan(self, remainder: Remainder) -> float:
        """Return how much time to spend on the present plan, before making a new one."""
        return (GROWTH - 1) * self.spent

    def _buy(self, remainder: Remainder, time: float) -> Ints:
        """Return the part of `remainder` that takes `time`."""
        return self.allocator.in_proportion(remainder.shots, time)

    def _many_more(self, sites: Bools, max_shots: float = math.inf) -> Floats:
        """Return the shots of a retry at `sites`, each of which is given up at `max_shots`."""
        asked = self.allocator.asked
        shots = np.clip(max_shots - asked, 0, (_RETRY_GROWTH - 1.0) * np.maximum(asked, 1))
        return np.asarray(shots * (sites & ~self.allocator.costs.exact))


def first_probes(state: SweepState, shots: Ints) -> Floats:
    """Return for each probe its `PROBE_SHARE` of `shots`, and 0 for the other sites."""
    mode = np.concatenate([part.mode for part in state.parts])
    is_probe = state.part_of_sites() == len(state.circuits)
    of_mode = np.bincount(mode, shots * ~is_probe)[mode]
    return np.asarray(np.ceil(PROBE_SHARE * of_mode / math.sqrt(len(state.circuits))) * is_probe)


def budget_too_small(budget: float, needed: float, spent: float = 0.0) -> ValueError:
    """Return the error for a `budget` below the `needed` time, of which some may be `spent`."""
    enough = Context(prec=4, rounding=ROUND_CEILING).create_decimal(repr(float(needed)))
    problem = "too small to run every point once"
    if spent:
        problem = (
            f"of which the stored jobs have spent {spent:.4g}. That leaves too little for the "
            "circuits or points that are new, so raise it by their share"
        )
    return ValueError(
        f"`budget` is {budget:g}, {problem}. The smallest budget that works is {float(enough):g}."
    )
