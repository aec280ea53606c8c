"""The strategy for points that the user chose: it decides only their shots."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from mitiq_mixed._arrays import Floats, Ints
from mitiq_mixed._model.exponential import typical_rate
from mitiq_mixed._model.fit import Fit, FitError
from mitiq_mixed._planning.allocation import Allocator
from mitiq_mixed._planning.fixed.estimators import FixedModel, LinearEstimators
from mitiq_mixed._planning.fixed.planner import BudgetPlanner, TargetPlanner, check_cap
from mitiq_mixed._planning.rehearsal import rehearse_sweep
from mitiq_mixed._planning.rounds import Limits
from mitiq_mixed._planning.state import CircuitState, State, SweepState
from mitiq_mixed._planning.strategy import Forecast


@dataclass(frozen=True)
class FixedStrategy:
    """Measures every site and fits `model`. Each value has a fit of its own.

    At most one of `budget`, `target_error` and `shots` is set. With none, each site runs once.

    Attributes:
        model: The extrapolation.
        budget: The device time to spend, on all circuits together.
        target_error: The shot noise to reach, in each value.
        shots: Each site's total, on each circuit.
        allocation: How a budget or a target is divided among the sites.
        max_logical_shots: The most logical shots, on all circuits together.
    """

    model: FixedModel
    budget: float | None = None
    target_error: float | None = None
    shots: tuple[int, ...] | None = None
    allocation: Literal["optimal", "equal"] = "optimal"
    max_logical_shots: int | None = None

    def next_shots(self, state: SweepState) -> list[Ints]:
        """Return the next round's order for each site; all zeros ends the run.

        Raises:
            ValueError: If the limits or `shots` allow no run at all.
        """
        limits = Limits(self.budget, self.target_error, self.max_logical_shots)
        if limits.budget is None and limits.target_error is None:
            orders = [self._missing_shots(circuit) for circuit in state.circuits]
            check_cap(self._allocator(state), np.concatenate(orders), "`shots`")
            return orders
        kind = TargetPlanner if limits.budget is None else BudgetPlanner
        planner = kind(self.model, state, limits, equal=self.allocation == "equal")
        return planner.split(planner.next_shots())

    def forecast(self, state: SweepState) -> list[Forecast]:
        """Return how the run would go on a typical decay, with the spreads that are expected."""
        rate = min(typical_rate(circuit.sites.noise) for circuit in state.circuits)
        levels = [self.model.asymptote or 0.0] * len(state.circuits)
        end, rehearsed = rehearse_sweep(self, state, levels, rate)
        allocator, forecasts = self._allocator(end), []
        for circuit, forecast in zip(end.circuits, rehearsed, strict=True):
            estimators, nothing = LinearEstimators(self.model, [circuit]), 0 * circuit.data.asked
            std_errors = np.sqrt(estimators.variances(nothing, circuit.data.spread))
            errors = [self.model.fit(value.sites, value.data).error for value in circuit.values()]
            notes = self._missed_target(allocator, std_errors.max())
            std_error, error = _rms(std_errors), _rms(np.maximum(errors, std_errors))
            forecasts.append(replace(forecast, std_error=std_error, error=error, notes=notes))
        return forecasts

    def conclude(self, state: SweepState) -> list[list[Fit | FitError]]:
        """Return each value's fit, with warnings for what the run did not achieve, or its error."""
        allocator = self._allocator(state)

        def fit(value: State) -> Fit | FitError:
            try:
                fit = self.model.fit(value.sites, value.data)
            except FitError as error:
                return error
            shortfalls = self._too_few_shots(value) + self._missed_target(allocator, fit.std_error)
            return replace(fit, warnings=fit.warnings + shortfalls)

        return [[fit(value) for value in circuit.values()] for circuit in state.circuits]

    def _allocator(self, state: SweepState) -> Allocator:
        return Allocator.of(state.circuits, self.max_logical_shots)

    def _missing_shots(self, circuit: CircuitState) -> Ints:
        costs, totals = circuit.prices, circuit.prices.minimum
        if self.shots is not None:
            totals = np.where(costs.exact, costs.minimum, self.shots)
        if (invalid := (totals < costs.minimum) | (totals % costs.step > 0)).any():
            site = int(invalid.argmax())
            multiple = f"a multiple of {costs.step[site]} and " if costs.step[site] > 1 else ""
            raise ValueError(
                f"`shots` is {totals[site]} at {circuit.sites.name(site)}, but must be "
                f"{multiple}at least {costs.minimum[site]} there."
            )
        missing = totals - circuit.data.asked
        return np.where(missing >= costs.minimum, missing, 0)

    def _too_few_shots(self, state: State) -> tuple[str, ...]:
        shots, asked, costs = self.shots, state.data.asked, state.prices
        if shots is None:
            return ()
        return tuple(
            f"The run has only {asked[site]} of {shots[site]} shots at {state.sites.name(site)}. "
            f"Raise `shots` by {costs.minimum[site]} or more at a time."
            for site in np.flatnonzero((asked < shots) & ~costs.exact).tolist()
        )

    def _missed_target(self, allocator: Allocator, std_error: float | None) -> tuple[str, ...]:
        target = self.target_error
        if target is None or (std_error is not None and std_error <= target):
            return ()
        if std_error is None:
            return ("A point's variance is unknown, so `target_error` may not have been reached.",)
        cause = "more shots would not get it there. Check for drift, or raise the target."
        if allocator.costs.minimum[allocator.capped].sum() > allocator.shots_left:
            cause = f"`max_logical_shots`={allocator.max_logical_shots} is used up. Raise it."
        return (f"The shot noise is {std_error:.3g}, above `target_error`={target:g}: {cause}",)


def _rms(values: Floats) -> float:
    return math.sqrt(np.mean(values**2))
