"""Whole shots for a linear estimator: the least variance for a time, or the reverse."""

import math
from bisect import bisect_left
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Self, TypeVar, cast

import numpy as np
from scipy.optimize import brentq

from mitiq_mixed._arrays import Bools, Floats, Ints
from mitiq_mixed._limits import MAX_SHOTS
from mitiq_mixed._planning.level_search import LevelSearch
from mitiq_mixed._planning.state import CostModel, SweepState

Numbers = TypeVar("Numbers", Floats, Ints)

_NEGLIGIBLE_VARIANCE = 0.02
"""A share of the variance that is not worth buying shots for: 1% of the error."""

_CAP_PASSES, _CAP_TOLERANCE = 3, 0.25
"""Passes of dividing the cap, and the change of level that ends them. With these, the tests find
the variance within 1% of a general solver's."""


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


@dataclass(frozen=True, kw_only=True)
class EqualAllocator(Allocator):
    """Brings all sites of a circuit that have shot noise to the same total.

    A budget gives all circuits the same total too. A target gives each the total that it needs.

    Attributes:
        group: Each site's circuit, counted from 0 without gaps. A probe counts as a circuit.
    """

    group: Ints

    def rounded(self, shots: Floats | Ints) -> Ints:
        """Return the order that gives a circuit's sites what the neediest of them wants."""
        return self._towards(self._totals(shots), shots)

    def spend(self, importance: Floats, time: float) -> Ints:
        """Return the largest order that costs `time` at most."""
        return self.up_to(MAX_SHOTS - self.asked, time)

    def reach(self, importance: Floats, variance: float) -> Ints:
        """Return the cheapest order that leaves `variance`, or the largest under the cap."""
        # The paper's optimum, with each circuit as one site.
        of_circuit = np.sqrt(self._by_circuit(np.add, importance**2))
        root_time = np.sqrt(self._by_circuit(np.add, self.bulk_cost))
        level = of_circuit @ root_time / variance
        totals = np.ceil(
            np.minimum(level * of_circuit / np.where(root_time > 0, root_time, 1), MAX_SHOTS)
        )
        shots = totals[self.group] - self.asked
        return self.up_to(np.maximum(shots, self.asked == 0), math.inf)

    def in_proportion(self, shots: Floats | Ints, time: float) -> Ints:
        """Return as much of `shots` as `time` allows."""
        return self.up_to(shots, time)

    def up_to(self, shots: Floats | Ints, time: float) -> Ints:
        """Return `shots` made equal, with no total above the highest that the limits allow."""
        totals = self._totals(shots)

        def order(ceiling: int) -> Ints:
            return self._towards(np.minimum(totals, ceiling), shots)

        def is_too_high(ceiling: int) -> bool:
            return not self.allows(order(ceiling), time)

        highest = int(totals.max())  # often far too high, so find the power of 2 first
        bits = bisect_left(range(highest.bit_length()), True, key=lambda n: is_too_high(2**n))
        allowed = bisect_left(range(min(2**bits, highest) + 1), True, key=is_too_high)
        return order(allowed - 1) if allowed else np.zeros_like(self.asked)

    def _totals(self, shots: Floats | Ints) -> Ints:
        """Return for each circuit the least total that can be ordered and holds `shots`."""
        wanted = self._by_circuit(np.maximum, (self.asked + np.ceil(shots)) * (shots > 0))
        totals = np.where(wanted > self._ahead, np.maximum(wanted, self._lowest), wanted)
        return np.asarray(totals + -totals % self._step, dtype=np.int64)

    def _towards(self, totals: Ints, shots: Floats | Ints) -> Ints:
        """Return the order that reaches `totals`, and runs the exact sites among `shots`."""
        costs, totals = self.costs, totals // self._step * self._step
        # Short of a total that all can reach, sites may only catch up with those ahead.
        totals = np.where(totals >= self._lowest, totals, np.minimum(totals, self._ahead))
        order = totals[self.group] - self.asked
        order = order // costs.step * costs.step * (order >= costs.minimum)
        return np.where(costs.exact, costs.minimum * (self.asked == 0) * (shots > 0), order)

    @cached_property
    def _ahead(self) -> Ints:
        return self._by_circuit(np.maximum, self.asked)

    @cached_property
    def _lowest(self) -> Ints:
        return self._by_circuit(np.maximum, self.asked + self.costs.minimum)

    @cached_property
    def _step(self) -> Ints:
        return self._by_circuit(np.lcm, self.costs.step, neutral=1)

    def _by_circuit(self, combine: np.ufunc, values: Numbers, neutral: int = 0) -> Numbers:
        """Combine `values` over each circuit's sites that have shot noise."""
        starts = np.flatnonzero(np.diff(self.group, prepend=-1))
        return cast(Numbers, combine.reduceat(np.where(self.costs.exact, neutral, values), starts))
