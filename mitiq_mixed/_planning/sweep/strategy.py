"""The strategy of `MixedFactory` for many values under one limit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from mitiq_mixed._arrays import Floats, Ints
from mitiq_mixed._model.decay.model import DecayModel
from mitiq_mixed._model.decay.prior import TYPICAL_RATE
from mitiq_mixed._model.fit import Fit, FitError
from mitiq_mixed._model.points import Data
from mitiq_mixed._planning.rehearsal import rehearse_sweep
from mitiq_mixed._planning.rounds import Limits
from mitiq_mixed._planning.state import CircuitState, SweepState
from mitiq_mixed._planning.strategy import Forecast
from mitiq_mixed._planning.sweep.planner import SweepPlanner
from mitiq_mixed._planning.sweep.values import SweepValues

_SPENT = 0.9
"""A limit counts as used up from this share on."""

_MISSED = "The error is above `target_error`"
_TYPICAL = (
    "This is the sweep on a typical decay, with nothing shared between its values. A real one "
    "chooses its points from the data, and its errors are smaller if its values are alike."
)


@dataclass(frozen=True)
class AdaptiveSweep:
    """Chooses points and shots for all circuits, within `limits`, and fits `models`.

    Attributes:
        models: A model for each circuit and each row of its data.
        limits: When the whole sweep stops.
        targets: A target for each circuit, in place of `limits.target_error`, which must be set.
        share: Whether the values may learn from each other.
    """

    models: Sequence[Sequence[DecayModel]]
    limits: Limits
    targets: Sequence[float] | None = None
    share: bool = True

    def next_shots(self, state: SweepState) -> list[Ints]:
        """Return the next round's order for each site; all zeros ends the run.

        Raises:
            ValueError: If nothing is spent yet and the limits allow no run at all.
        """
        planner = SweepPlanner(self._values(state), self.limits, state)
        return planner.split(planner.next_shots())

    def forecast(self, state: SweepState) -> list[Forecast]:
        """Return how the sweep would go on a typical decay, with the spreads that are expected."""
        # One value stands for each circuit: the one that a target waits for, or an average one.
        average = [np.sqrt(np.mean(c.data.spread**2, axis=0)) for c in state.circuits]
        spreads = average
        if self.limits.target_error is not None:
            spreads = [circuit.data.spread.max(axis=0) for circuit in state.circuits]
        circuits = tuple(map(_with_one_value, state.circuits, spreads))
        # In a rehearsal all values are the same, and would share far more than real ones do.
        alone = replace(self, models=[[_centred(row[0])] for row in self.models], share=False)
        levels = [0.0] * len(circuits)
        end, runs = rehearse_sweep(alone, replace(state, circuits=circuits), levels, TYPICAL_RATE)

        forecasts = []
        for run, (fit,), usual, spread in zip(
            runs, alone.conclude(end), average, spreads, strict=True
        ):
            if isinstance(fit, FitError):
                forecasts.append(replace(run, notes=(_TYPICAL, str(fit))))
                continue
            ratio = float(np.mean(usual / spread))
            shortfall = (warning for warning in fit.warnings if warning.startswith(_MISSED))
            notes = (_TYPICAL, *fit.notes, *shortfall)
            std_error, error = ratio * (fit.std_error or 0.0), ratio * fit.error
            forecasts.append(replace(run, std_error=std_error, error=error, notes=notes))
        return forecasts

    def conclude(self, state: SweepState) -> list[list[Fit | FitError]]:
        """Return each value's fit, with what the run declined and what it did not achieve."""
        values = self._values(state)
        limit = cache(lambda: self._limit(values, state))

        def explained(circuit: int, row: int, notes: tuple[str, ...]) -> Fit | FitError:
            fit, target = values.fit(circuit, row), values.targets[circuit]
            if isinstance(fit, FitError):
                return fit
            warnings = fit.warnings
            if fit.error > target:
                warnings += (f"{_MISSED}={target:g}. What limits it is {limit()}.",)
            return replace(fit, warnings=warnings, notes=fit.notes + notes)

        unspent, fits = self._unspent(state), []
        for index, circuit in enumerate(state.circuits):
            notes = self._declined(circuit) + unspent
            fits.append([explained(index, row, notes) for row in range(len(self.models[index]))])
        return fits

    def _values(self, state: SweepState) -> SweepValues:
        targets = self.targets
        if targets is None:
            targets = [self.limits.target_error or math.inf] * len(self.models)
        return SweepValues(self.models, state, targets, self.share)

    def _declined(self, circuit: CircuitState) -> tuple[str, ...]:
        noise, logical = circuit.sites.noise, circuit.sites.logical
        if circuit.data.asked[logical].any() or logical.all() or not logical.any():
            return ()
        reason = "it is too slow to pay, and the same time gains more in physical shots"
        if noise[logical].min() >= noise[~logical].min():
            reason = "it is no less noisy than the physical one"
        elif self.limits.max_logical_shots is not None:
            reason = "it is too slow to pay, or `max_logical_shots` allows too few shots"
        return (f"The logical mode is not used: {reason}.",)

    def _unspent(self, state: SweepState) -> tuple[str, ...]:
        budget = self.limits.budget
        if budget is None or self.limits.target_error is not None or state.spent > budget / 2:
            return ()
        if all(circuit.prices.exact.all() for circuit in state.circuits):
            return ()
        return (f"Only {state.spent:.4g} of the budget is spent: more would not lower the error.",)

    def _limit(self, values: SweepValues, state: SweepState) -> str:
        """Return what keeps errors above the target, in the same words for all values."""
        limits = self.limits
        planner = SweepPlanner(values, limits, state)
        unlimited = SweepPlanner(values, replace(limits, max_logical_shots=None), state)
        is_capped = planner.allocator.shots_left <= (1 - _SPENT) * (limits.max_logical_shots or 0)
        cause = (
            "the noise: even the best points are too noisy to extrapolate from. Use a shorter "
            "circuit or a better code, give `asymptote`, or allow a larger `max_scale`"
        )
        if any(c.sites.gain_error.any() or c.sites.offset_error.any() for c in state.circuits):
            cause += ". A longer `calibrate`, for a lower `noise_uncertainty`, may help too"
        if limits.budget is not None and state.spent > _SPENT * limits.budget:
            cause = "the budget, which is spent. With a far larger one, the noise may limit it too"
            if (more := planner.time_for_all()) < math.inf:
                cause = f"the budget: a `budget` of about {state.spent + more:.2g} should reach it"
        elif is_capped and np.isfinite(unlimited.time_to_target).any():
            cause = "`max_logical_shots`: raise it"
        return cause


def _centred(model: DecayModel) -> DecayModel:
    """Return the model for a value that decays to 0, without bounds, which the decay may cross."""
    asymptote, likely = (
        None if level is None else 0.0 for level in (model.asymptote, model.likely_asymptote)
    )
    return replace(model, asymptote=asymptote, bounds=None, likely_asymptote=likely)


def _with_one_value(circuit: CircuitState, spread: Floats) -> CircuitState:
    """Return a circuit that has no data yet, with one value of this `spread` for all of its own."""
    data = circuit.data
    one = Data(data.asked, data.mean[:1], data.variance[:1], spread[None], data.spread_known[:1])
    return replace(circuit, data=one, observables=circuit.observables[:1], shot_sample=None)
