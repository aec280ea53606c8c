"""The rounds in which a fixed design works towards a budget or a target.

Shots are best divided by each point's spread, which is seldom known beforehand. So a run starts
with a pilot, whose data is kept, and replans twice. It needs no round counter: the share of the
whole run that is already spent says which round is next.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from mitiq_mixed._stats.fixed.planner import EqualPlanner, Planner
from mitiq_mixed._stats.state import Bools, Floats, Ints

_PILOT_SHARE = 0.1
_MIDDLE_SHARE = 0.4
"""The shares of the whole run that are spent after the first and after the second round."""

_PILOT_OVERHEAD = 0.08
_MIDDLE_OVERHEAD = 0.01
"""The most that those rounds may lose to job overhead, as shares of the whole run."""

_ROUGH_SAMPLE = 32
_GOOD_SAMPLE = 200
"""Shots that give a rough idea of a spread, and a good one."""

_ODD_SHOTS = 2
"""Shots that a sample may lack by bad luck. Each adds the largest σ² seen to its sum of squares."""

_PATIENCE = 10_000
"""Shots after which a site that has kept none is given up."""

_WORTH_A_ROUND = 2e-3
"""A round must take this share off the variance, unless it reaches the target."""


class Rounds(ABC):
    """The choice of the next round, in the state that `planner` holds."""

    time_left = math.inf

    def __init__(self, planner: Planner) -> None:
        self.planner, self.model, self.state = planner, planner.model, planner.state
        self.prices, self.data = self.state.prices, self.state.data
        self.noisy = ~self.prices.exact
        self.nothing = np.zeros_like(self.data.asked)
        jobs = self.prices.circuits * self.prices.calls
        self.overhead = float((self.prices.per_job * jobs)[self.noisy].sum())

    def next_shots(self) -> Ints:
        """Return the next round's order."""
        data = self.data
        if not data.asked.all():
            plan = self._rest(self.planner, data.spread)
            settled = not self.noisy.any() or (self.model.linear and data.spread_known.all())
            return plan if settled else self._pilot(plan)
        if (retry := self._retry()).any():
            return retry
        if len(np.unique(self.state.sites.noise[data.measured])) < self.model.parameter_count:
            return self.nothing
        largest = data.spread.max(where=data.measured & self.noisy, initial=0.0)
        hedged = np.sqrt(data.spread**2 + _ODD_SHOTS * largest**2 / data.asked)
        order = self._last_round(hedged)
        whole = self.state.spent + self.prices.time(order).sum()
        stop = self._next_stop(whole)
        if self.state.spent < stop / 2 and self.overhead <= _MIDDLE_OVERHEAD * whole:
            part = self.planner.spend(stop - self.state.spent, hedged)
            return part if part.any() else order
        return order

    @abstractmethod
    def _rest(self, planner: Planner, spread: Floats) -> Ints:
        """Return the order that would finish the run if `spread` were right."""

    @abstractmethod
    def _pilot(self, plan: Ints) -> Ints:
        """Return the first round, given the `plan` for the whole run that rests on guesses."""

    @abstractmethod
    def _last_round(self, hedged: Floats) -> Ints:
        """Return the order that should finish the run. `hedged` spreads allow for bad luck."""

    @abstractmethod
    def _blanks(self) -> tuple[Bools, float]:
        """Return the sites that have kept too few shots to go on, and the time to give them."""

    def _next_stop(self, whole: float) -> float:
        """Return the time at which to replan, in a run that is expected to take `whole`."""
        return _MIDDLE_SHARE * whole

    def _retry(self) -> Ints:
        """Return ten times the shots for sites that have kept too few, while it is worth a try."""
        blank, time = self._blanks()
        wanted = np.clip(_PATIENCE - self.data.asked, 0, 9 * self.data.asked) * (blank & self.noisy)
        return self.planner.approach(wanted, time) if wanted.any() and time > 0 else self.nothing

    def _try_out(self, shots: Floats | Ints) -> Ints:
        """Return an order of about `shots` at the sites that have none yet."""
        wanted = np.where(self.noisy, np.maximum(shots, 1), 1).astype(np.int64)
        return self.planner.approach(wanted * (self.data.asked == 0), self.time_left)

    def _within_cap(self, shots: Floats, share: float) -> Floats:
        """Return `shots`, cut so that the logical sites take at most `share` of their cap."""
        logical, cap = self.state.sites.logical, self.planner.max_logical_shots
        if cap is None or not logical.any():
            return shots
        return np.where(logical, np.minimum(shots, share * cap / logical.sum()), shots)

    def _if_worthwhile(self, order: Ints, spread: Floats) -> Ints:
        before, after = (self.planner.variance(shots, spread) for shots in (self.nothing, order))
        return order if after < (1 - _WORTH_A_ROUND) * before else self.nothing


class BudgetRounds(Rounds):
    """Rounds that spend `budget`."""

    def __init__(self, planner: Planner, budget: float) -> None:
        super().__init__(planner)
        self.budget = budget
        self.time_left = budget - self.state.spent
        if self.state.spent + self.time_left > budget:  # by rounding
            self.time_left = math.nextafter(self.time_left, -math.inf)

    def _rest(self, planner: Planner, spread: Floats) -> Ints:
        return planner.spend(max(self.time_left, 0.0), spread)

    def _pilot(self, plan: Ints) -> Ints:
        if isinstance(self.planner, EqualPlanner) or self.noisy.sum() == 1:
            return plan  # No spread could change it.
        prices, sample = self.prices, self._fair_sample()
        affordable = 4 * prices.time(prices.minimum).sum() <= self.time_left
        if affordable and self.overhead <= _PILOT_OVERHEAD * self.time_left:
            return self._try_out(np.maximum(_PILOT_SHARE * plan, sample))
        if prices.time(sample).sum() > self.time_left or not self.planner.under_cap(sample):
            return plan
        # Even in a single round, a point needs enough shots for a variance to be weighed by.
        cautious = replace(self.state, prices=replace(prices, minimum=sample))
        return self._rest(replace(self.planner, state=cautious), self.data.spread)

    def _last_round(self, hedged: Floats) -> Ints:
        return self._if_worthwhile(self._rest(self.planner, hedged), hedged)

    def _blanks(self) -> tuple[Bools, float]:
        blank = ~self.data.measured
        if self.data.measured.sum() < self.model.parameter_count:
            return blank, self.time_left
        # The fit can do without these sites, so they must not eat the others' budget.
        used = self.prices.time(self.data.asked * blank).sum()
        return blank, min(self.time_left, _PILOT_SHARE * self.budget - used)

    def _fair_sample(self) -> Ints:
        """Return enough shots to judge each site's spread by, as far as a pilot can pay."""
        prices = self.prices
        time = _PILOT_SHARE * max(self.time_left - self.overhead, 0.0) / self.noisy.sum()
        per_shot = np.where(self.noisy, prices.per_shot + prices.per_job / prices.job_size, np.inf)
        shots = self._within_cap(np.minimum(time / per_shot, _GOOD_SAMPLE), _PILOT_SHARE)
        return np.maximum(shots // prices.step * prices.step, prices.minimum).astype(np.int64)


class TargetRounds(Rounds):
    """Rounds that bring the shot noise down to `target`."""

    def __init__(self, planner: Planner, target: float) -> None:
        super().__init__(planner)
        self.target = target

    def _rest(self, planner: Planner, spread: Floats) -> Ints:
        # Aim a hair low, so that rounding cannot leave the error above the target.
        return planner.reach(self.target**2 * (1 - 1e-12), spread)

    def _pilot(self, plan: Ints) -> Ints:
        # The plan scales with σ², of which even the unit is a guess, so it has little say.
        shots = np.clip(_PILOT_SHARE * plan, _ROUGH_SAMPLE, _GOOD_SAMPLE)
        return self._try_out(self._within_cap(shots, 0.5))

    def _last_round(self, hedged: Floats) -> Ints:
        data, planner = self.data, self.planner
        squares = planner.weighting(data.variance) ** 2
        expected = np.where(self.noisy, data.spread**2 / data.asked, 0.0)
        if squares @ expected < (self.target / 2) ** 2:
            # If the error is still too large, drift is to blame, and buying more might never end.
            return self.nothing
        variance = np.where(np.isnan(data.mean + data.variance), expected, data.variance)
        if 0 < squares @ variance <= self.target**2:
            # The fit has the last word: it may have fallen back on another model.
            std_error = self.model.fit(self.state.sites, data).std_error or 0.0
            if std_error <= self.target:
                return self.nothing
            variance *= std_error**2 / (squares @ variance)
        spread = np.where(variance > 0, np.sqrt(variance * data.asked), data.spread)
        order = self._rest(planner, spread)
        if planner.variance(order, spread) > self.target**2:
            return self._if_worthwhile(order, spread)
        # The spreads are estimates. Buy one standard deviation more than they call for, so that
        # this round is usually the last.
        doubt = np.average(np.sqrt(2 / data.asked), weights=squares * expected)
        time = self.prices.time(order).sum()
        padded = planner.spend(time + min(doubt, 0.25) * (self.state.spent + time), spread)
        return min(order, padded, key=lambda shots: planner.variance(shots, spread))

    def _blanks(self) -> tuple[Bools, float]:
        return np.isnan(self.data.mean + self.data.variance), math.inf

    def _next_stop(self, whole: float) -> float:
        # Weights from a rough curve can be wrong many times over, and the bill with them.
        limit = math.inf if self.model.linear else 10 * self.state.spent
        return min(super()._next_stop(whole), limit)
