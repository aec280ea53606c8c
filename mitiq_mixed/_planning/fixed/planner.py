"""Which shots a fixed model wants, for a budget or for a target.

Shots are best divided by each point's spread, which is seldom known beforehand. So a run starts
with a pilot, and plans again from its data.
"""

import math
from dataclasses import replace

import numpy as np

from mitiq_mixed._arrays import Bools, Floats, Ints
from mitiq_mixed._planning.allocation import Allocator
from mitiq_mixed._planning.fixed.equal import EqualAllocator
from mitiq_mixed._planning.fixed.estimators import FixedModel, LinearEstimators
from mitiq_mixed._planning.rounds import Limits, Remainder, RoundPlanner
from mitiq_mixed._planning.state import SweepState

_PILOT_SHARE, _MIDDLE_SHARE = 0.1, 0.4
"""The shares of the whole run that are spent after the first and after the second round."""

_MAX_PILOT_OVERHEAD, _MAX_PILOT_MINIMUM = 0.08, 0.25
"""A pilot does not pay if its job overhead, or its smallest orders, take more of the budget."""

_ROUGH_SAMPLE, _GOOD_SAMPLE = 32, 200
"""Shots that give a spread to an eighth and to a twentieth: its relative error is 1/√(2N)."""

_UNSEEN_OUTLIERS = 2
"""Shots that a sample may lack by bad luck. Each adds the largest σ² seen to its sum of squares."""

_MAX_REJECTED_SHOTS = 10_000
"""Shots after which a site that has kept none is given up."""

_MIN_GAIN = 2e-3
"""A round must take this share off the variance, 0.1% of the error, unless it meets the target."""

_MAX_NONLINEAR_GROWTH = 10
"""Weights from a rough curve can be far off, so a round multiplies the time by this at most."""

_MAX_MARGIN = 0.25
"""The most that a last round adds to the run, to be sure of a target."""

_ROUNDING = 1e-7
"""How far below a target's square to stay, so that rounding cannot put the fit above it."""


class FixedPlanner(RoundPlanner):
    """What the plans for a budget and for a target share.

    Args:
        model: Says how much each site weighs in each value.
        state: The run so far.
        limits: When it stops.
        equal: Whether a circuit's points get equally many shots.
    """

    max_round_overhead = 0.01  # There are only spreads to learn, and no points to choose.

    def __init__(self, model: FixedModel, state: SweepState, limits: Limits, equal: bool) -> None:
        super().__init__(state.circuits, state.spent, limits)
        self._model, self._state, self._equal = model, state, equal
        self._estimators = LinearEstimators(model, state.circuits)
        self._data, self._noisy = self._estimators.data, ~self.allocator.costs.exact
        if equal:
            self.allocator = EqualAllocator(**vars(self.allocator), circuits=len(state.circuits))

    def _smallest_run(self) -> float:
        order = self.allocator.rounded(self.allocator.costs.minimum)
        check_cap(self.allocator, order, "Running every point once")
        return self.allocator.time(order)

    def _needs_pilot(self) -> bool:
        return not self.allocator.asked.all()

    def _time_to_next_plan(self, remainder: Remainder) -> float:
        stop = _MIDDLE_SHARE * (self.spent + remainder.time)
        if not self._model.linear:
            stop = min(stop, _MAX_NONLINEAR_GROWTH * self.spent)
        return max(stop - self.spent, super()._time_to_next_plan(remainder))

    def _buy(self, remainder: Remainder, time: float) -> Ints:
        part = super()._buy(remainder, time) if time < remainder.time else self.nothing
        return part if part.any() else remainder.shots.astype(np.int64)

    def _has_nothing_to_learn(self) -> bool:
        return not self._noisy.any() or bool(self._model.linear and self._data.spread_known.all())

    def _try_out(self, shots: Floats | Ints) -> Ints:
        """Return an order of about `shots` at the sites that have none yet."""
        untried = self.allocator.asked == 0
        return self.allocator.up_to(np.maximum(shots, 1) * untried, self.time_left)

    def _within_cap(self, shots: Floats, share: float) -> Floats:
        """Return `shots`, cut so that the logical sites take at most `share` of their cap."""
        logical = self.allocator.logical
        most = share * self.allocator.shots_left / max(logical.sum(), 1)
        return np.where(logical, np.minimum(shots, most), shots)

    def _more_where(self, blank: Bools) -> Floats:
        """Return the shots of a retry, given the table of points that have kept too few."""
        return self._many_more(self._estimators.by_site(blank) > 0, _MAX_REJECTED_SHOTS)

    def _if_worthwhile(self, order: Ints, spread: Floats, values: Bools) -> Remainder | None:
        variances = self._estimators.variances
        before, after = (variances(shots, spread)[values].sum() for shots in (self.nothing, order))
        if after >= (1 - _MIN_GAIN) * before:
            return None
        return Remainder(order, self.allocator.time(order))


class BudgetPlanner(FixedPlanner):
    """Spends the budget for the least mean squared shot noise over all values."""

    def _pilot(self) -> Ints:
        allocator, left, spread = self.allocator, self.time_left, self._data.spread
        plan = self._estimators.spend(allocator, left, spread)
        if self._has_nothing_to_learn() or self._equal or self._noisy.sum() == 1:
            return plan  # No spread could change it.
        overhead = allocator.overhead(self._noisy)
        time_each = _PILOT_SHARE * max(left - overhead, 0.0) / self._noisy.sum()
        shots = np.minimum(time_each / allocator.bulk_cost, _GOOD_SAMPLE)
        sample = allocator.rounded(np.maximum(self._within_cap(shots, _PILOT_SHARE), 1))
        is_cheap = overhead <= _MAX_PILOT_OVERHEAD * left
        if is_cheap and allocator.minimum_cost.sum() <= _MAX_PILOT_MINIMUM * left:
            return self._try_out(np.maximum(_PILOT_SHARE * plan, sample))
        if not allocator.allows(sample, left):
            return plan
        # Even in a single round, a point needs enough shots for a variance to be weighed by.
        cautious = replace(allocator, costs=replace(allocator.costs, minimum=sample))
        return self._estimators.spend(cautious, left, spread)

    def _retry(self) -> Ints:
        wanted = self._more_where(~self._data.measured)
        # Sites that keep nothing get the time of the values that have no fit without them, and a
        # pilot's share beyond it. They must not eat the others' budget.
        share = np.mean(~self._estimators.can_fit) + _PILOT_SHARE
        used = self.allocator.time(self.allocator.asked * (wanted > 0))
        time = min(self.time_left, share * (self.spent + self.time_left) - used)
        return self.allocator.up_to(wanted, max(time, 0.0))

    def _remainder(self) -> Remainder | None:
        data, estimators = self._data, self._estimators
        seen = data.measured & estimators.noisy
        largest = data.spread.max(axis=1, where=seen, initial=0.0, keepdims=True)
        hedged = np.sqrt(data.spread**2 + _UNSEEN_OUTLIERS * largest**2 / data.asked)
        order = estimators.spend(self.allocator, self.time_left, hedged)
        return self._if_worthwhile(order, hedged, estimators.can_fit)


class TargetPlanner(FixedPlanner):
    """Brings the shot noise of every value down to the target."""

    @property
    def _goal(self) -> float:
        return (self.limits.target_error or 0.0) ** 2 * (1 - _ROUNDING)

    def _pilot(self) -> Ints:
        goals = np.full(len(self._data.mean), self._goal * (1 - _ROUNDING))
        plan = self._estimators.reach(self.allocator, goals, self._data.spread)
        if self._has_nothing_to_learn():
            return plan
        # The plan scales with σ², of which even the unit is a guess, so it has little say.
        shots = np.clip(_PILOT_SHARE * plan, _ROUGH_SAMPLE, _GOOD_SAMPLE)
        return self._try_out(self._within_cap(shots, _MIDDLE_SHARE))

    def _retry(self) -> Ints:
        wanted = self._more_where(np.isnan(self._data.mean + self._data.variance))
        return self.allocator.up_to(wanted, math.inf)

    def _remainder(self) -> Remainder | None:
        data, estimators, allocator = self._data, self._estimators, self.allocator
        expected = estimators.point_variances(self.nothing, data.spread)
        variance = np.where(np.isnan(data.mean + data.variance), expected, data.variance)
        squares = estimators.weights(variance) ** 2
        # Where the shots alone would give half the target, drift is to blame for what is left, and
        # buying more might never end.
        hopeful = np.sum(squares * expected, axis=1) >= self._goal / 4
        linearised = np.sum(squares * variance, axis=1)
        fitted = self._fitted_variances(linearised, hopeful)
        missing = hopeful & (fitted > self._goal)
        if not missing.any():
            return None
        variance[missing] *= (fitted[missing] / linearised[missing])[:, None]
        spread = np.where(variance > 0, np.sqrt(variance * data.asked), data.spread)

        goals = np.where(missing, self._goal * (1 - _ROUNDING), np.inf)
        order = estimators.reach(allocator, goals, spread)
        if np.all(estimators.variances(order, spread)[missing] > self._goal):  # under the cap
            return self._if_worthwhile(order, spread, missing)
        # The spreads are estimates. Buy one standard deviation more than they call for, so that
        # this round is usually the last, unless the cap makes that dear.
        errors, shares = np.sqrt(2 / data.asked[missing]), (squares * expected)[missing]
        goals[missing] /= 1 + np.minimum(np.average(errors, axis=1, weights=shares), _MAX_MARGIN)
        padded, whole = (
            estimators.reach(allocator, goals, spread),
            self.spent + allocator.time(order),
        )
        if self.spent + allocator.time(padded) <= (1 + 2 * _MAX_MARGIN) * whole:
            order = padded
        return Remainder(order, allocator.time(order))

    def _fitted_variances(self, linearised: Floats, values: Bools) -> Floats:
        """Give the fit the last word on `values` that seem done: it may have changed its model."""
        fitted = linearised.copy()
        if not self._model.linear:
            states = self._state.values()
            for index in np.flatnonzero(values & (linearised > 0) & (linearised <= self._goal)):
                fit = self._model.fit(states[index].sites, states[index].data)
                fitted[index] = (fit.std_error or 0.0) ** 2
        return fitted


def check_cap(allocator: Allocator, order: Ints, cause: str) -> None:
    """Raise `ValueError` if `order`, which `cause` calls for, has too many logical shots."""
    if not allocator.allows(order):
        raise ValueError(
            f"{cause} takes {(allocator.asked + order)[allocator.capped].sum()} logical shots, but "
            f"`max_logical_shots` is {allocator.max_logical_shots}. Raise it, or ask for less."
        )
