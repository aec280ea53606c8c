"""The search behind `Allocator`.

The paper's optimum, N = level·importance/√τ, is what each site would choose alone if it minimised
level²·variance + time. That choice stays easy with overheads, minimums and whole shots, so we
search for the level at which the sites' own choices meet the goal.
"""

import math
from collections.abc import Callable

import numpy as np

from mitiq_mixed._arrays import Floats, Ints
from mitiq_mixed._limits import MAX_SHOTS
from mitiq_mixed._planning.state import CostModel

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
