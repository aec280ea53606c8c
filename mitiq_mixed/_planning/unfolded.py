"""Circuits with no gate noise to scale: each is measured as it is, on its share of the limits."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mitiq_mixed._arrays import Ints
from mitiq_mixed._model.constant import Constant
from mitiq_mixed._model.fit import Z_SCORES, Fit, FitError
from mitiq_mixed._model.points import Data, Sites
from mitiq_mixed._model.polynomial import PolyModel
from mitiq_mixed._model.quantiles import with_student_tails
from mitiq_mixed._planning.fixed.strategy import FixedStrategy
from mitiq_mixed._planning.rounds import BudgetError, Limits, budget_too_small
from mitiq_mixed._planning.state import SweepState
from mitiq_mixed._planning.strategy import Forecast, SweepStrategy

_UNFOLDED = (
    "The circuit has no gate noise to scale, so it is measured as it is and not extrapolated. "
    "Its error is shot noise alone, and leaves out any readout error."
)
_UNKNOWN_ERROR = (
    "The value is a single result of unknown shot noise, so its error of 0 means nothing. Give "
    "the mode a `shot_variance`, or have the executor return an `Estimate`."
)
_OFFSET_REMAINS = (
    "The circuit has no gate noise to scale, so the {} mode's `noise_offset` is neither removed "
    "from the value nor included in its error. Mitigate readout in the executor."
)

_ROUNDING = 1e-12
"""The margin by which each share of the smallest budget stays enough after rounding."""


@dataclass(frozen=True)
class _Mean(PolyModel):
    """The value of a circuit's one site."""

    order: int = 0

    def fit(self, sites: Sites, data: Data) -> Fit:
        if not data.measured.any():
            raise FitError("No shot of the circuit is kept. Raise `budget`, or check the executor.")
        value, variance = float(data.mean[0]), float(data.variance[0])
        std_error = None if np.isnan(variance) else variance**0.5
        error = std_error or 0.0
        return Fit(
            value=value,
            std_error=std_error,
            error=error,
            quantiles=value + with_student_tails(error * Z_SCORES, error, data.anchor_dof(sites)),
            curve=Constant(value),
            parameters=np.array([value]),
            covariance=None if std_error is None else np.array([[variance]]),
            warnings=(_UNKNOWN_ERROR,) * (std_error is None),
            notes=(_UNFOLDED,),
        )


@dataclass(frozen=True)
class UnfoldedStrategy:
    """Measures one circuit at its one site.

    Attributes:
        limits: When it stops. With a budget and a target, whichever comes first.
        shots: The site's total, if the user gave it in place of both.
        has_offset: Whether the site's mode states a `noise_offset`.
        bounds: The range of each observable.
    """

    limits: Limits
    shots: int | None
    has_offset: bool
    bounds: Sequence[tuple[float, float]]

    def next_shots(self, state: SweepState) -> list[Ints]:
        """Return the next round's order; all zeros ends the run."""
        orders = [strategy.next_shots(state)[0] for strategy in self._for_each_limit()]
        return [np.min(orders, axis=0)]

    def forecast(self, state: SweepState) -> list[Forecast]:
        """Return what the run is expected to do."""
        forecasts = (strategy.forecast(state)[0] for strategy in self._for_each_limit())
        return [replace(min(forecasts, key=lambda each: each.shots[0]), notes=(_UNFOLDED,))]

    def conclude(self, state: SweepState) -> list[list[Fit | FitError]]:
        """Return each observable's mean, with what it leaves out and whether it is on target."""
        sites, target = state.circuits[0].sites, self.limits.target_error
        offset = (_OFFSET_REMAINS.format(sites.modes.names[sites.mode[0]]),) * self.has_offset

        def explained(fit: Fit | FitError, bounds: tuple[float, float]) -> Fit | FitError:
            if isinstance(fit, FitError):
                return fit
            warnings = fit.warnings + offset
            if target is not None and self.limits.budget is not None and fit.error > target:
                warnings += (f"The error is above `target_error`={target:g}. Raise `budget`.",)
            return replace(fit, warnings=warnings, bounds=bounds)

        return [list(map(explained, self._for_each_limit()[0].conclude(state)[0], self.bounds))]

    def _for_each_limit(self) -> list[FixedStrategy]:
        """Return a strategy for the budget and one for the target, as none takes both."""
        budget, target = self.limits.budget, self.limits.target_error
        shots = None if self.shots is None else (self.shots,)
        plain = FixedStrategy(_Mean(), shots=shots, max_logical_shots=self.limits.max_logical_shots)
        if budget is not None and target is not None:
            return [replace(plain, budget=budget), replace(plain, target_error=target)]
        return [replace(plain, budget=budget, target_error=target)]


@dataclass(frozen=True)
class SplitStrategy:
    """Strategies side by side, each on its own circuits and with their share of the budget.

    Attributes:
        parts: Each strategy with the number of its circuits, in the order of the state.
        budget: That of the whole run.
    """

    parts: Sequence[tuple[SweepStrategy, int]]
    budget: float | None

    def next_shots(self, state: SweepState) -> list[Ints]:
        """Return the next round's order for each site; all zeros ends the run.

        Raises:
            ValueError: If nothing is spent yet and the limits allow no run at all.
        """
        orders, needed = [], 0.0
        for strategy, part in self._split(state):
            try:
                orders += strategy.next_shots(part)
            except BudgetError as error:
                needed = max(needed, error.needed * len(state.circuits) / len(part.circuits))
                orders += [np.zeros_like(circuit.data.asked) for circuit in part.circuits]
        if needed and not state.spent:
            raise budget_too_small(self.budget or 0.0, needed * (1 + _ROUNDING))
        return orders

    def forecast(self, state: SweepState) -> list[Forecast]:
        """Return what the run is expected to do."""
        self.next_shots(state)  # so that a refusal names the whole budget, not a part's
        return [each for strategy, part in self._split(state) for each in strategy.forecast(part)]

    def conclude(self, state: SweepState) -> list[list[Fit | FitError]]:
        """Return each observable's fit, or why it has none."""
        return [each for strategy, part in self._split(state) for each in strategy.conclude(part)]

    def _split(self, state: SweepState) -> Iterator[tuple[SweepStrategy, SweepState]]:
        sizes = np.array([size for _, size in self.parts])
        starts = np.cumsum(sizes) - sizes
        spent = np.add.reduceat([circuit.spent for circuit in state.circuits], starts)
        if self.budget is not None:
            # A checkpoint of another sweep can put a part beyond its share. The others pay for it.
            shares = self.budget * sizes / sizes.sum()
            left = np.maximum(shares - spent, 0.0)
            if (spent > shares).any() and left.any():
                spent += left * np.maximum(spent - shares, 0.0).sum() / left.sum()
        for (strategy, size), start, time in zip(self.parts, starts, spent, strict=True):
            yield strategy, SweepState(state.circuits[start : start + size], float(time))
