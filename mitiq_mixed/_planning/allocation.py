"""Whole shots for a linear estimator: the least variance for a time, or the reverse."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy.optimize import brentq

from mitiq_mixed._arrays import Bools, Floats, Ints
from mitiq_mixed._planning.level_search import LevelSearch
from mitiq_mixed._planning.state import CircuitState, CostModel, State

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
    def of(cls, circuits: Sequence[State | CircuitState], max_logical_shots: int | None) -> Self:
        """Return the allocator for the sites of all `circuits`, one circuit after another."""
        columns = {
            field.name: np.concatenate([getattr(c.prices, field.name) for c in circuits])
            for field in fields(CostModel)
        }
        columns["minimum"] += -columns["minimum"] % columns["step"]
        asked = np.concatenate([circuit.data.asked for circuit in circuits])
        logical = np.concatenate([circuit.sites.logical for circuit in circuits])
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
