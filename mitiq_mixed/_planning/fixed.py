"""The strategy for points that the user chose: it decides only their shots.

Shots are best divided by each point's spread, which is seldom known beforehand. So a run starts
with a pilot, and plans again from its data.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mitiq_mixed._arrays import Bools, Floats, Ints
from mitiq_mixed._model.exponential import typical_rate
from mitiq_mixed._model.fit import Fit, FitError
from mitiq_mixed._planning.allocation import Allocator
from mitiq_mixed._planning.estimators import EqualAllocator, FixedModel, LinearEstimators
from mitiq_mixed._planning.rounds import Limits, Remainder, RoundPlanner, first_probes
from mitiq_mixed._planning.state import CircuitState, Forecast, Lesson, SweepState, rehearse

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

_LESSON_MARGIN = 1.1
"""In a loop, spreads are taken to be this much larger, so that one round usually meets a target."""

_ROUNDING = 1e-7
"""How far below a target's square to stay, so that rounding cannot put the fit above it."""


@dataclass(frozen=True)
class FixedStrategy:
    """Measures every site. Each value has a fit of its own.

    At most one of a budget, a target and `shots` is set. With none, each site runs once.

    Attributes:
        models: The extrapolation of each circuit's observables.
        limits: When the run stops. Its target is the shot noise to reach in each value.
        shots: The total at each site of each circuit. Probes get their `PROBE_SHARE` on top.
        equal: Whether a circuit's points get equally many shots.
        lessons: In a loop, one for each circuit. Their spreads then replace the pilot.
    """

    models: Sequence[Sequence[FixedModel]]
    limits: Limits
    shots: Sequence[Sequence[int]] | None = None
    equal: bool = False
    lessons: Sequence[Lesson] | None = None

    def next_shots(self, state: SweepState) -> list[Ints]:
        """Return the next round's order for each part of the state; all zeros ends the run.

        Raises:
            ValueError: If the limits or `shots` allow no run at all.
        """
        if self.limits.budget is not None:
            return _BudgetPlanner(self, state).next_shots()
        if self.limits.target_error is not None:
            return _TargetPlanner(self, state).next_shots()
        return state.split(self._missing_shots(state))

    def forecast(self, state: SweepState) -> list[Forecast]:
        """Return how the run would go on a typical decay, with the spreads that are expected."""
        rate = min(typical_rate(circuit.sites.noise) for circuit in state.circuits)
        end, runs = rehearse(self, state, [row[0].asymptote or 0.0 for row in self.models], rate)
        allocator = Allocator.of(end, self.limits.max_logical_shots)
        for index, (circuit, models) in enumerate(zip(end.circuits, self.models, strict=True)):
            estimators = LinearEstimators([models], replace(end, circuits=(circuit,)))
            std_errors = np.sqrt(estimators.variances(0, estimators.data.spread))
            fits = [m.fit(circuit.sites, circuit.data.row(row)) for row, m in enumerate(models)]
            runs[index] = replace(
                runs[index],
                std_error=_rms(std_errors),
                error=_rms(np.maximum([fit.error for fit in fits], std_errors)),
                notes=self._missed_target(allocator, std_errors.max()),
            )
        return runs

    def conclude(self, state: SweepState) -> list[list[Fit | FitError]]:
        """Return each value's fit, with warnings for what the run did not achieve, or its error."""
        allocator = Allocator.of(state, self.limits.max_logical_shots)

        def fit(index: int, row: int) -> Fit | FitError:
            circuit = state.circuits[index]
            try:
                fit = self.models[index][row].fit(circuit.sites, circuit.data.row(row))
            except FitError as error:
                return error
            too_few = () if self.shots is None else _too_few_shots(circuit, self.shots[index])
            missed = self._missed_target(allocator, _shot_noise(fit))
            return replace(fit, warnings=fit.warnings + too_few + missed)

        return [[fit(i, row) for row in range(len(each))] for i, each in enumerate(self.models)]

    def _missing_shots(self, state: SweepState) -> Ints:
        """Return what is missing of `shots`, or of one run at each site."""
        allocator = Allocator.of(state, self.limits.max_logical_shots)
        least, totals = allocator.costs.minimum, allocator.costs.minimum.copy()
        if self.shots is not None:
            given = np.concatenate(list(map(_totals, state.circuits, self.shots)))
            totals[: len(given)] = given
        missing = totals - allocator.asked
        order = np.where(missing >= least, missing, 0)
        _check_cap(allocator, order, "`shots`")
        if self.shots is None or state.probes is None:
            return order
        probes = allocator.rounded(first_probes(state, totals)) - allocator.asked
        is_probe = np.arange(len(order)) >= len(given)
        after = replace(allocator, asked=allocator.asked + order * ~is_probe)
        return np.asarray(np.maximum(order, after.up_to(probes * (probes >= least), math.inf)))

    def _missed_target(self, allocator: Allocator, std_error: float | None) -> tuple[str, ...]:
        target = self.limits.target_error
        if target is None or (std_error is not None and std_error <= target):
            return ()
        if std_error is None:
            return ("A point's variance is unknown, so `target_error` may not have been reached.",)
        cause = "more shots would not get it there. Check for drift, or raise the target."
        if allocator.costs.minimum[allocator.capped].sum() > allocator.shots_left:
            cause = f"`max_logical_shots`={allocator.max_logical_shots} is used up. Raise it."
        return (f"The shot noise is {std_error:.3g}, above `target_error`={target:g}: {cause}",)


class _FixedPlanner(RoundPlanner):
    """What the plans for a budget and for a target share."""

    max_round_overhead = 0.01  # There are only spreads to learn, and no points to choose.

    def __init__(self, strategy: FixedStrategy, state: SweepState) -> None:
        self._is_taught = bool(strategy.lessons) and not any(c.asked.any() for c in state.circuits)
        if strategy.lessons and self._is_taught:
            state = replace(state, circuits=tuple(map(_taught, state.circuits, strategy.lessons)))
        super().__init__(state, strategy.limits)
        self._models, self._equal = strategy.models, strategy.equal
        self._linear = all(row[0].linear for row in self._models)
        self._estimators = LinearEstimators(self._models, state)
        self._data, self._noisy = self._estimators.data, ~self.allocator.costs.exact
        if self._equal:
            group = self.part + np.maximum(np.cumsum(self.is_probe) - 1, 0)
            self.allocator = EqualAllocator(**vars(self.allocator), group=group)

    def _smallest_run(self) -> Ints:
        untried = self.allocator.asked == 0
        order: Ints = self.allocator.rounded(self.allocator.costs.minimum * untried) * untried
        _check_cap(self.allocator, order, "Running every point once")
        return order

    def _time_to_next_plan(self, remainder: Remainder) -> float:
        stop = _MIDDLE_SHARE * (self.spent + remainder.time)
        if not self._linear:
            stop = min(stop, _MAX_NONLINEAR_GROWTH * self.spent)
        return max(stop - self.spent, super()._time_to_next_plan(remainder))

    def _buy(self, remainder: Remainder, time: float) -> Ints:
        part = super()._buy(remainder, time) if time < remainder.time else self.nothing
        return part if part.any() else remainder.shots.astype(np.int64)

    def _has_nothing_to_learn(self) -> bool:
        is_known = self._linear and self._data.spread_known.all()
        return bool(is_known or self._is_taught or not self._noisy.any())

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


class _BudgetPlanner(_FixedPlanner):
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
        seen = data.measured & estimators.noisy & estimators.own
        largest = data.spread.max(axis=1, where=seen, initial=0.0, keepdims=True)
        hedged = np.sqrt(
            data.spread**2 + _UNSEEN_OUTLIERS * largest**2 / data.asked * estimators.own
        )
        order = estimators.spend(self.allocator, self.time_left, hedged)
        return self._if_worthwhile(order, hedged, estimators.can_fit)


class _TargetPlanner(_FixedPlanner):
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
        if not self._linear:
            places = [(i, row) for i, each in enumerate(self._models) for row in range(len(each))]
            for index in np.flatnonzero(values & (linearised > 0) & (linearised <= self._goal)):
                number, row = places[index]
                circuit = self.state.circuits[number]
                fit = self._models[number][row].fit(circuit.sites, circuit.data.row(row))
                fitted[index] = (_shot_noise(fit) or 0.0) ** 2
        return fitted


def _check_cap(allocator: Allocator, order: Ints, cause: str) -> None:
    """Raise `ValueError` if `order`, which `cause` calls for, has too many logical shots."""
    if not allocator.allows(order):
        raise ValueError(
            f"{cause} takes {(allocator.asked + order)[allocator.capped].sum()} logical shots, but "
            f"`max_logical_shots` is {allocator.max_logical_shots}. Raise it, or ask for less."
        )


def _taught(circuit: CircuitState, lesson: Lesson) -> CircuitState:
    """Return a circuit that expects a lesson's spreads, hedged since other angles change them."""
    spread = lesson.data.spread
    hedged = np.sqrt((spread**2 + spread.max(axis=1, keepdims=True) ** 2) / 2)
    spread = np.where(circuit.data.spread_known, circuit.data.spread, _LESSON_MARGIN * hedged)
    return replace(circuit, data=replace(circuit.data, spread=spread))


def _shot_noise(fit: Fit) -> float | None:
    """Return the shot noise of a value's points and probes together."""
    return None if fit.std_error is None else math.hypot(fit.std_error, fit.readout_error)


def _totals(circuit: CircuitState, shots: Sequence[int]) -> Ints:
    """Return the given `shots` of a circuit's sites, once they are known to be possible."""
    costs = circuit.prices
    totals = np.where(costs.exact, costs.minimum, shots)
    if (invalid := (totals < costs.minimum) | (totals % costs.step > 0)).any():
        site = int(invalid.argmax())
        multiple = f"a multiple of {costs.step[site]} and " if costs.step[site] > 1 else ""
        raise ValueError(
            f"`shots` is {totals[site]} at {circuit.sites.name(site)}, but must be "
            f"{multiple}at least {costs.minimum[site]} there."
        )
    return totals


def _too_few_shots(circuit: CircuitState, shots: Sequence[int]) -> tuple[str, ...]:
    asked, costs = circuit.asked, circuit.prices
    return tuple(
        f"The run has only {asked[site]} of {shots[site]} shots at {circuit.sites.name(site)}. "
        f"Raise `shots` by {costs.minimum[site]} or more at a time."
        for site in np.flatnonzero((asked < shots) & ~costs.exact).tolist()
    )


def _rms(values: Floats) -> float:
    return math.sqrt(np.mean(values**2))
