"""The loop of rounds that the fixed, adaptive and calibrating plans share.

A run starts with a pilot, whose data is kept. Each later round plans all that is left and buys a
part of it, so that the next plan has more data. It needs no round counter: the time spent so far
sets the size of the next round.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context

import numpy as np

from mitiq_mixed._arrays import Bools, Floats, Ints
from mitiq_mixed._planning.allocation import Allocator
from mitiq_mixed._planning.state import CircuitState, State

GROWTH = 3.0
"""A round multiplies the time spent by this, so two rounds follow a pilot of a tenth."""

_LAST_ROUND_STRETCH = 1.6
"""A round grows by up to this factor to finish the run, rather than leave a small one over."""

_ROUND_PER_OVERHEAD = 4
"""A round takes at least this many times its job overhead, so most of it goes to shots."""

_RETRY_GROWTH = 10
"""A retry multiplies a site's shots by this, to find any acceptance in a few rounds."""


@dataclass(frozen=True)
class Limits:
    """When a run stops."""

    budget: float | None
    target_error: float | None = None
    max_logical_shots: int | None = None


@dataclass(frozen=True)
class Remainder:
    """The plan for all that is left of a run: further `shots` for each site, and their `time`."""

    shots: Floats | Ints
    time: float


class RoundPlanner(ABC):
    """Chooses the next round, for one state of a run. A subclass says which shots it wants.

    Its arrays hold the sites of all `circuits`, one circuit after another.

    Attributes:
        limits: When the run stops.
        spent: The device time spent so far.
        time_left: What is left of the budget, or infinity.
        allocator: Makes the orders.
        nothing: The order that ends the run.
    """

    max_round_overhead = 0.03
    """The share of the whole run that job overhead may take for the sake of one more round."""

    def __init__(
        self, circuits: Sequence[State | CircuitState], spent: float, limits: Limits
    ) -> None:
        self.limits, self.spent = limits, spent
        budget = math.inf if limits.budget is None else limits.budget
        self.time_left = max(budget - spent, 0.0)
        if self.time_left and spent + self.time_left > budget:  # by rounding
            self.time_left = math.nextafter(self.time_left, 0.0)
        self.allocator = Allocator.of(circuits, limits.max_logical_shots)
        self.nothing = np.zeros_like(self.allocator.asked)
        self._ends = np.cumsum([len(circuit.data.asked) for circuit in circuits])

    def next_shots(self) -> Ints:
        """Return the next round's order for each site; all zeros ends the run.

        Raises:
            ValueError: If no shot is taken yet and the limits allow no run at all.
        """
        allocator = self.allocator
        if not allocator.asked.any() and (needed := self._smallest_run()) > self.time_left:
            raise budget_too_small(self.limits.budget or 0.0, self.spent + needed)
        if allocator.minimum_cost.min() > self.time_left:
            return self.nothing
        if self._needs_pilot():
            return self._pilot()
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
        if is_nearly_all or is_dear:
            return self._buy(remainder, remainder.time)
        return self._buy(remainder, min(max(time, _ROUND_PER_OVERHEAD * overhead), remainder.time))

    def split(self, order: Ints) -> list[Ints]:
        """Return each circuit's part of `order`."""
        return np.split(order, self._ends[:-1])

    @abstractmethod
    def _smallest_run(self) -> float:
        """Return the least time in which a run can give a result."""

    @abstractmethod
    def _pilot(self) -> Ints:
        """Return the first round, which has only guesses to go by."""

    @abstractmethod
    def _retry(self) -> Ints:
        """Return a round for the sites that have kept too few shots, as from `_many_more`."""

    @abstractmethod
    def _remainder(self) -> Remainder | None:
        """Return the plan for the rest of the run, or None if no round is worth its time."""

    def _needs_pilot(self) -> bool:
        return not self.allocator.asked.any()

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


class BudgetError(ValueError):
    """The budget is below the time that is `needed`."""

    needed: float


def budget_too_small(budget: float, needed: float) -> BudgetError:
    """Return the error for a `budget` below the `needed` time."""
    enough = Context(prec=4, rounding=ROUND_CEILING).create_decimal(repr(float(needed)))
    error = BudgetError(
        f"`budget` is {budget:g}, too small to run every point once. "
        f"The smallest budget that works is {float(enough):g}."
    )
    error.needed = needed
    return error
