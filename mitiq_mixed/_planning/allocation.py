"""Whole shots for a linear estimator: the least variance for a time, or the reverse.

The paper's optimum, N = level·importance/√τ, is what each site would choose alone if it minimised
level²·variance + time. That choice stays easy with overheads, minimums and whole shots, so we
search for the level at which the sites' own choices meet the goal.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy.optimize import brentq

from mitiq_mixed._arrays import Bools, Floats, Ints
from mitiq_mixed._limits import MAX_SHOTS
from mitiq_mixed._planning.state import CostModel, SweepState

_NEGLIGIBLE_VARIANCE = 0.02
"""A share of the variance that is not worth buying shots for: 1% of the error."""

_CAP_PASSES, _CAP_TOLERANCE = 3, 0.25
"""Passes of dividing the cap, and the change of level that ends them. With these, the tests find
the variance within 1% of a general solver's."""

_GRID = np.linspace(0.0, 1.0, 24)[:, None]
"""Where one pass of a search tries its interval. NumPy takes these in about the time of one."""

_PRECISION = 5e-3
"""How closely to find the level's logarithm, and so the share of time that may be misplaced."""

_LINEAR_RANGE = 0.1
"""Over this range of the level's logarithm, a line between two optimal orders is as good."""

_LARGE_JUMP = 0.01
"""A further job that takes this share of the time is worth a search with it and one without."""


class LevelSearch:
    """One allocation problem. Orders are whole floats, with sites on the last axis.

    It has either a finite `time` to spend, or a positive `variance` to reach.

    Attributes:
        open: The sites at which more shots lower the variance.
        importance: Theirs, relative to the largest, and 0 at the others.
        goal: The variance to reach, in the same unit.
        least: The smallest order of each site.
        most: The largest order of each site, were it alone.
    """

    def __init__(
        self,
        costs: CostModel,
        asked: Ints,
        importance: Floats,
        least: Ints,
        time: float,
        variance: float,
    ) -> None:
        self._costs, self._time = costs, time
        self.least: Floats = least.astype(float)
        self.open = (importance > 0) & ~costs.exact & (asked + least > 0)
        # The placeholders at closed sites keep every formula finite.
        self._asked = np.where(self.open, asked, 1.0)
        self._per_shot = np.where(self.open, costs.per_shot, 1.0)
        unit = float(importance.max(where=self.open, initial=0.0)) or 1.0
        self.importance = np.where(self.open, np.maximum(importance / unit, 1e-30), 0.0)
        self.goal = variance / unit / unit
        self.most = self._valid(np.minimum(MAX_SHOTS - asked, time / self._per_shot + 1))

    def variance(self, orders: Floats) -> Floats:
        """Return the variance that each order leaves."""
        return np.asarray((self.importance**2 / (self._asked + orders)).sum(axis=-1))

    def rank(self, order: Floats) -> tuple[bool, float, float]:
        """Return a key that sorts orders from the best to the worst."""
        time = float(self._times(order).sum())
        return time > self._time, max(float(self.variance(order)), self.goal), time

    def solve(self, most: Floats) -> tuple[Floats, float]:
        """Return the best order that is nowhere above `most`, and its level."""
        costs = self._costs
        below, above, level = self._bracket(self.least, most)
        brackets = [(below, above)]
        jump = (self._times(above) - self._times(below)) @ (self._jobs(above) > self._jobs(below))
        if jump > _LARGE_JUMP * self._times(above).sum():
            for side in (below, above):
                least = np.maximum(costs.minimum * (side > 0), self.least)
                paid = self._valid(np.maximum(self._jobs(side), 1) * costs.job_size)
                brackets.append(self._bracket(least, np.clip(paid, side, most) * (side > 0))[:2])
        orders = [above if self._time == math.inf else below for below, above in brackets]
        if len(orders) > 1:
            orders = [self.top_up(order, lambda _: most) for order in orders]
        return min(orders, key=self.rank), level

    def top_up(self, order: Floats, most: Callable[[Floats], Floats]) -> Floats:
        """Give the time that is left to one site after another, the one that gains most first."""
        waiting = self.open & (self._time < math.inf)
        while waiting.any():
            more = np.maximum(self._valid(np.minimum(self._affordable(order), most(order))), order)
            gain = self.importance**2 * (1 / (self._asked + order) - 1 / (self._asked + more))
            waiting &= gain > 0
            if not waiting.any():
                break
            site, trial = (gain * waiting).argmax(), order.copy()
            waiting[site], trial[site] = False, more[site]
            if self._times(trial).sum() > self._time:  # by rounding
                trial[site] = self._valid(more * (1 - 1e-11))[site]
            if self._times(trial).sum() <= self._time:
                order = np.maximum(order, trial)
        return order

    def _bracket(self, least: Floats, most: Floats) -> tuple[Floats, Floats, float]:
        """Return the orders just short of the goal and just past it, and their level."""
        costs, importance = self._costs, self.importance[self.open]
        dearest = self._per_shot + costs.per_job * costs.circuits * costs.calls
        lowest = ((self._asked + least) * np.sqrt(self._per_shot))[self.open] / importance
        highest = ((self._asked + most) * np.sqrt(dearest))[self.open] / importance
        low, high = math.log(lowest.min()) - 1, math.log(highest.max()) + 1
        while high - low > _PRECISION:
            logs = low + (high - low) * _GRID
            orders = self._choices(np.exp(logs), least, most)
            ends = self._crossing(orders)
            (low, high), (below, above) = logs[ends, 0], orders[ends]
            if high - low < _LINEAR_RANGE and np.array_equal(self._jobs(below), self._jobs(above)):
                # With the same jobs at both ends, the choices between them lie on a line.
                for _ in range(2):
                    orders = self._valid(below + (above - below) * _GRID)
                    below, above = orders[self._crossing(orders)]
                break
        # Sites that are alike change at the same level, so move them one after another.
        while (differing := np.cumsum(below != above))[-1] > 1:
            orders = np.where(differing <= differing[-1] * _GRID, above, below)
            below, above = orders[self._crossing(orders)]
        return below, above, math.exp(high)

    def _crossing(self, orders: Floats) -> list[int]:
        """Return the places of the last order short of the goal and the next, or the nearest."""
        if self._time == math.inf:
            past = self.variance(orders) <= self.goal
        else:
            past = self._times(orders).sum(axis=-1) > self._time
        first = int(past.argmax()) if past.any() else len(past)
        return [max(first - 1, 0), min(first, len(past) - 1)]

    def _choices(self, levels: Floats, least: Floats, most: Floats) -> Floats:
        """Return, for each level, the order that minimises level²·variance + time."""
        costs, pull = self._costs, levels * self.importance
        ideal = np.rint((pull / np.sqrt(self._per_shot) - self._asked) / costs.step) * costs.step
        options = [np.maximum(ideal, costs.minimum)]
        if (costs.per_job / costs.job_size).any():
            # Stop at the end of a job, just below or just above the optimum for full jobs.
            bulk = pull / np.sqrt(self._per_shot + costs.per_job / costs.job_size) - self._asked
            jobs = np.maximum(costs.calls, np.floor(np.clip(bulk, 0, most) / costs.job_size))
            ends = (np.maximum(count * costs.job_size, costs.minimum) for count in (jobs, jobs + 1))
            options = [np.minimum(options[0], self._valid(end)) for end in ends]
        chosen, lowest = least, pull**2 / (self._asked + least) + self._times(least)
        for option in options:
            option = np.maximum(np.minimum(option, most), least)
            cost = pull**2 / (self._asked + option) + self._times(option)
            chosen, lowest = np.where(cost < lowest, option, chosen), np.minimum(cost, lowest)
        return chosen

    def _affordable(self, order: Floats) -> Floats:
        """Return each site's shots, were it to get all the time that `order` leaves."""
        costs, times = self._costs, self._times(order)
        other_circuits = (costs.circuits - 1) * costs.calls * costs.per_job
        allowance = times + (self._time - times.sum()) - other_circuits
        full = allowance // (costs.per_job + costs.job_size * self._per_shot)
        jobs = np.maximum(costs.calls, np.stack([full, full + 1]))
        shots = (allowance - jobs * costs.per_job) / self._per_shot
        return np.asarray(np.minimum(shots * (1 + 1e-12), jobs * costs.job_size).max(axis=0))

    def _valid(self, shots: Floats) -> Floats:
        """Round down to orders that can be placed."""
        shots = np.floor(shots / self._costs.step) * self._costs.step
        return np.where(self.open & (shots >= self._costs.minimum), shots, self.least)

    def _jobs(self, order: Floats) -> Floats:
        jobs = np.maximum(self._costs.calls, np.ceil(order / self._costs.job_size))
        return np.where(order > 0, jobs, 0.0)

    def _times(self, orders: Floats) -> Floats:
        return self._costs.time(orders)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Allocator:
    """Makes orders that can be placed, at the sites of one circuit or of many.

    A site adds importance²/N to the variance, where its importance is |β|σ and N counts all its
    shots. Sites of no importance get nothing. The others first get their minimum if they have no
    shots yet, the most important first, as far as the limits allow. Exact sites get no more.

    Attributes:
        costs: What orders cost, and which can be placed.
        asked: Each site's shots so far.
        logical: The sites that are in a logical mode.
        max_logical_shots: The cap on their shots, those asked included.
    """

    costs: CostModel
    asked: Ints
    logical: Bools
    max_logical_shots: int | None = None

    @classmethod
    def of(cls, state: SweepState, max_logical_shots: int | None) -> Self:
        """Return the allocator for the sites of all circuits and probes."""
        columns = {
            field.name: np.concatenate([getattr(part.prices, field.name) for part in state.parts])
            for field in fields(CostModel)
        }
        columns["minimum"] += -columns["minimum"] % columns["step"]
        asked = np.concatenate([part.asked for part in state.parts])
        logical = np.concatenate([part.logical for part in state.parts])
        return cls(CostModel(**columns), asked, logical, max_logical_shots)

    @cached_property
    def capped(self) -> Bools:
        """The sites whose shots count towards `max_logical_shots`."""
        return self.logical & ~self.costs.exact

    @cached_property
    def shots_left(self) -> float:
        """The logical shots that may still be ordered."""
        if self.max_logical_shots is None:
            return math.inf
        return max(self.max_logical_shots - int(self.asked[self.capped].sum()), 0)

    @cached_property
    def minimum_cost(self) -> Floats:
        """The time of each site's smallest order."""
        return self.costs.time(self.costs.minimum)

    @cached_property
    def bulk_cost(self) -> Floats:
        """The time of one shot with its share of a full job's overhead; 1 at exact sites."""
        costs = self.costs
        return np.where(costs.exact, 1.0, costs.per_shot + costs.per_job / costs.job_size)

    def time(self, order: Ints) -> float:
        """Return what `order` costs."""
        return float(self.costs.time(order).sum())

    def overhead(self, used: Bools) -> float:
        """Return the job overhead of a round at the `used` sites, however few its shots."""
        return float((self.costs.per_job * self.costs.circuits * self.costs.calls)[used].sum())

    def allows(self, order: Ints, time: float = math.inf) -> bool:
        """Return whether `order` keeps to the cap and to `time`."""
        return bool(order[self.capped].sum() <= self.shots_left) and self.time(order) <= time

    def rounded(self, shots: Floats | Ints) -> Ints:
        """Return `shots` rounded down to a step, but up to the minimum where it is not 0."""
        costs = self.costs
        order = np.maximum(shots // costs.step * costs.step * ~costs.exact, costs.minimum)
        return np.where(shots > 0, order, 0).astype(np.int64)

    def spend(self, importance: Floats, time: float) -> Ints:
        """Return the order that leaves the least variance and costs `time` at most."""
        return self._best(self._search(importance, time, variance=0.0))

    def reach(self, importance: Floats, variance: float) -> Ints:
        """Return the cheapest order that leaves `variance` at most.

        If the cap forbids that, the order takes the logical shots that are left, and enough
        physical ones to bring the error within 1% of what the logical sites leave.
        """
        search = self._search(importance, math.inf, variance)
        fullest = self._divide_cap(search, math.inf)
        if (lowest := float(search.variance(fullest))) > search.goal:
            search.least, search.most = np.where(self.logical, fullest, search.least), fullest
            search.goal = lowest * (1 + _NEGLIGIBLE_VARIANCE)
        return self._best(search)

    def in_proportion(self, shots: Floats | Ints, time: float) -> Ints:
        """Return the order in proportion to `shots` that uses up `time`."""
        cap = None if self.max_logical_shots is None else int(self.shots_left)
        afresh = Allocator(self.costs, self.asked * self.costs.exact, self.logical, cap)
        # These are the importances for which `shots` is the optimum.
        importance = np.where(self.costs.exact, shots > 0, shots * np.sqrt(self.costs.per_shot))
        return afresh.spend(importance, time)

    def up_to(self, shots: Floats | Ints, time: float) -> Ints:
        """Return an order of about `shots`, or of as large a part as the limits allow."""
        order = self.rounded(shots)
        if self.allows(order, time):
            return order
        return np.minimum(self.in_proportion(order, min(time, self.time(order))), order)

    def _search(self, importance: Floats, time: float, variance: float) -> LevelSearch:
        least = self._first_shots(importance, time)
        return LevelSearch(self.costs, self.asked, importance, least, time, variance)

    def _first_shots(self, importance: Floats, time: float) -> Ints:
        """Return the minimum at the sites that have no shots yet, as far as the limits allow."""
        order: Ints = self.costs.minimum * (importance > 0) * (self.asked == 0)
        if self.allows(order, time):
            return order
        ranking = [site for site in np.argsort(-importance, kind="stable") if order[site]]
        used, shots = 0.0, 0
        for site in ranking:
            more = used + self.minimum_cost[site], shots + order[site] * self.capped[site]
            if more[0] <= time and more[1] <= self.shots_left:
                used, shots = more
            else:
                order[site] = 0
        while order.any() and self.time(order) > time:  # summed in another order, a hair over
            order[ranking.pop()] = 0
        return order

    def _best(self, search: LevelSearch) -> Ints:
        if not search.open.any():
            return search.least.astype(np.int64)
        order, level = search.solve(search.most)
        if order[self.capped].sum() > self.shots_left:
            # How best to divide the cap depends on the level, which depends on how it is divided.
            orders = []
            for _ in range(_CAP_PASSES):
                previous = level
                order, level = search.solve(self._divide_cap(search, level))
                orders.append(order)
                if math.isclose(level, previous, rel_tol=_CAP_TOLERANCE):
                    break
            if search.variance(order) > search.goal > 0:
                orders.append(search.solve(self._divide_cap(search, math.inf))[0])
            order = min(orders, key=search.rank)
        return search.top_up(order, partial(self._headroom, search.most)).astype(np.int64)

    def _headroom(self, most: Floats, order: Floats) -> Floats:
        """Return how far the cap lets each site's order grow towards `most`, the others held."""
        spare = self.shots_left - order[self.capped].sum()
        return np.where(self.capped, np.minimum(order + spare, most), most)

    def _divide_cap(self, search: LevelSearch, level: float) -> Floats:
        """Return each site's largest order, with the cap divided as is best at `level`."""
        importance = search.importance * self.capped
        if self.shots_left == math.inf or not importance.any():
            return search.most
        if level < math.inf:
            importance = importance / np.sqrt(self.bulk_cost + self._surcharge(search, level))
        # Dividing shots is dividing time, where a shot costs 1 and nothing else costs anything.
        ones = np.ones(len(importance))
        counting = replace(self.costs, per_shot=ones, per_job=0 * ones, job_size=np.inf * ones)
        shares = Allocator(counting, self.asked, self.logical).spend(importance, self.shots_left)
        return np.where(self.capped, np.clip(shares, search.least, search.most), search.most)

    def _surcharge(self, search: LevelSearch, level: float) -> float:
        """Return the extra cost of a logical shot at which the sites would keep to the cap."""
        sites = self.capped & search.open
        pull, cost = level * search.importance[sites], self.bulk_cost[sites]
        asked, least = self.asked[sites], search.least[sites]

        def excess(surcharge: float) -> float:
            wanted = np.maximum(pull / np.sqrt(cost + surcharge) - asked, least)
            return float(wanted.sum() - self.shots_left)

        if excess(0.0) <= 0:
            return 0.0
        ample = (pull / (asked + least)).max() ** 2
        return float(brentq(excess, 0.0, ample, xtol=1e-3 * cost.min(), disp=False))
