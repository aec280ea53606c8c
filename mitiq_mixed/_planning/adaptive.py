"""The strategy of `MixedFactory`: plan all that is left, buy a part of it, and plan again."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from mitiq_mixed._arrays import Floats, Ints
from mitiq_mixed._model.decay import TYPICAL_RATE
from mitiq_mixed._model.fit import Fit, FitError
from mitiq_mixed._model.mean import Mean
from mitiq_mixed._model.points import Data
from mitiq_mixed._planning.adaptive_planner import AdaptivePlanner
from mitiq_mixed._planning.allocation import Allocator
from mitiq_mixed._planning.rounds import Limits
from mitiq_mixed._planning.state import CircuitState, Forecast, Lesson, SweepState, rehearse
from mitiq_mixed._planning.values import RunValues, ValueModel

CANDIDATE_SCALES = (1, 3, 5, 7, 9, 13, 17, 23, 31, 41)
"""Odd, so that every folding method realises them, and ever sparser, as the response is."""

_TO_BLAME = 0.8
"""A limit is to blame for a missed target if the squared error would fall to this share without."""

_SPENT = 0.9
"""A limit counts as used up from this share on."""

MISSED_TARGET = "above `target_error`"
_TYPICAL = "This is the run on a typical decay. A real one chooses its points from the data."
_TYPICAL_SWEEP = (
    "This is the sweep on a typical decay, with nothing shared between its values. A real one "
    "chooses its points from the data, and its errors are smaller if its values are alike."
)


@dataclass(frozen=True)
class AdaptiveStrategy:
    """Chooses points and shots for all circuits, within `limits`, and fits `models`.

    Attributes:
        models: A model for each circuit and each row of its data.
        limits: When the whole run stops.
        targets: A target for each circuit, in place of `limits.target_error`, which must be set.
        lessons: In a loop, one for each circuit. They then replace the pilot.
        share: Whether the values may learn from each other.
    """

    models: Sequence[Sequence[ValueModel]]
    limits: Limits
    targets: Sequence[float] | None = None
    lessons: Sequence[Lesson] | None = None
    share: bool = True

    def next_shots(self, state: SweepState) -> list[Ints]:
        """Return the next round's order for each part of the state; all zeros ends the run.

        Raises:
            ValueError: If the limits allow no result for a circuit that has no shots yet.
        """
        return AdaptivePlanner(self._values(state), self.limits, state, self.lessons).next_shots()

    def forecast(self, state: SweepState) -> list[Forecast]:
        """Return how the run would go on a typical decay, with the spreads that are expected."""
        # One value stands for each circuit: the one that a target waits for, or an average one.
        average = [np.sqrt(np.mean(c.data.spread**2, axis=0)) for c in state.circuits]
        spreads = average
        if self.limits.target_error is not None:
            spreads = [circuit.data.spread.max(axis=0) for circuit in state.circuits]
        circuits = tuple(map(_with_one_value, state.circuits, spreads))
        lessons = self.lessons and [_with_one_row(lesson) for lesson in self.lessons]
        # In a rehearsal all values are the same, and would share far more than real ones do.
        models = [[_centred(row[0])] for row in self.models]
        alone = replace(self, models=models, lessons=lessons, share=False)
        levels = [0.0] * len(circuits)
        end, runs = rehearse(alone, replace(state, circuits=circuits), levels, TYPICAL_RATE)

        typical = _TYPICAL if self._values(state).count == 1 else _TYPICAL_SWEEP
        for index, (fit,) in enumerate(alone.conclude(end)):
            if isinstance(fit, FitError):
                runs[index] = replace(runs[index], notes=(typical, str(fit)))
                continue
            ratio = float(np.mean(average[index] / spreads[index]))
            notes = (typical, *fit.notes, *(text for text in fit.warnings if MISSED_TARGET in text))
            std_error, error = ratio * (fit.std_error or 0.0), ratio * fit.error
            runs[index] = replace(runs[index], std_error=std_error, error=error, notes=notes)
        return runs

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
                missed = f"The error is {fit.error:.3g}, {MISSED_TARGET}={target:g}."
                warnings += (f"{missed} What limits it is {limit()}.",)
            return replace(fit, warnings=warnings, notes=fit.notes + notes)

        unspent, fits = self._unspent(state), []
        shots_left = Allocator.of(state, self.limits.max_logical_shots).shots_left
        for index, circuit in enumerate(state.circuits):
            notes = _declined(circuit, shots_left) + unspent
            fits.append([explained(index, row, notes) for row in range(len(self.models[index]))])
        return fits

    def _values(self, state: SweepState) -> RunValues:
        targets = self.targets
        if targets is None:
            targets = [self.limits.target_error or math.inf] * len(self.models)
        return RunValues(self.models, state, targets, self.share)

    def _unspent(self, state: SweepState) -> tuple[str, ...]:
        budget = self.limits.budget
        if budget is None or self.limits.target_error is not None or state.spent > budget / 2:
            return ()
        if all(circuit.prices.exact.all() for circuit in state.circuits):
            return ()
        return (f"Only {state.spent:.4g} of the budget is spent: more would not lower the error.",)

    def _limit(self, values: RunValues, state: SweepState) -> str:
        """Return what keeps errors above the target, in the same words for all values."""
        limits, planner = self.limits, AdaptivePlanner(values, self.limits, state)
        more, budget = planner.time_for_all(), limits.budget or math.inf
        if budget < state.spent + more < math.inf and state.spent > _SPENT * budget:
            return f"the budget: a `budget` of about {state.spent + more:.2g} should reach it"
        if state.spent > _SPENT * budget:
            return "the budget, which is spent. With a far larger one, the noise may limit it too"

        def is_better(values: RunValues, limits: Limits, state: SweepState) -> bool:
            outlook = AdaptivePlanner(values, limits, state).far_outlook()
            return outlook < _TO_BLAME * planner.far_outlook()

        unlimited = replace(limits, max_logical_shots=None)
        is_capped = planner.allocator.shots_left <= (1 - _SPENT) * (limits.max_logical_shots or 0)
        if is_capped and is_better(values, unlimited, state):
            return "`max_logical_shots`: raise it"
        if planner.barren.any():
            name = state.circuits[0].sites.modes.names[planner.mode[planner.barren][0]]
            return f"post-selection, which kept no shot at a point of the {name} mode"
        if any(c.sites.gain_error.any() or c.sites.offset_error.any() for c in state.circuits):
            certain = replace(state, circuits=tuple(map(_calibrated, state.circuits)))
            if is_better(self._values(certain), unlimited, certain):
                return "the calibration: lower `noise_uncertainty`, as by a longer `calibrate`"
        if budget < state.spent + more < math.inf:
            return f"the budget: a `budget` of about {state.spent + more:.2g} should reach it"
        return (
            "the noise: even the best points are too noisy to extrapolate from, so more shots gain "
            "little. Use a shorter circuit or a better code, give `asymptote`, or allow a larger "
            "`max_scale`. A `budget` in place of the target is spent for whatever it gains"
        )


def _declined(circuit: CircuitState, logical_shots_left: float) -> tuple[str, ...]:
    """Return why a circuit has not used the logical mode, if it has not."""
    noise, logical = circuit.sites.noise, circuit.logical
    if circuit.asked[logical].any() or logical.all() or not logical.any():
        return ()
    reason = "it is too slow to pay, and the same time gains more in physical shots"
    if (gamma := noise[logical].min() / noise[~logical].min()) >= 1:
        reason = f"it is no less noisy than the physical one (γ = {gamma:.3g})"
    elif logical_shots_left < circuit.prices.minimum[logical].min():
        reason = "`max_logical_shots` allows too few shots"
    return (f"The logical mode is not used: {reason}.",)


def _calibrated(circuit: CircuitState) -> CircuitState:
    certain = np.zeros_like(circuit.sites.noise)
    return replace(circuit, sites=replace(circuit.sites, gain_error=certain, offset_error=certain))


def _centred(model: ValueModel) -> ValueModel:
    """Return the model for a value that decays to 0, without bounds, which the decay may cross."""
    if isinstance(model, Mean):
        return Mean()
    asymptote, likely = (
        None if level is None else 0.0 for level in (model.asymptote, model.likely_asymptote)
    )
    return replace(model, asymptote=asymptote, bounds=None, likely_asymptote=likely)


def _with_one_value(circuit: CircuitState, spread: Floats) -> CircuitState:
    """Return a circuit that has no data yet, with one value of this `spread` for all of its own."""
    data = circuit.data
    one = Data(data.asked, data.mean[:1], data.variance[:1], spread[None], data.spread_known[:1])
    return replace(circuit, data=one, observables=circuit.observables[:1], shot_sample=None)


def _with_one_row(lesson: Lesson) -> Lesson:
    """Return a lesson about its noisiest observable, moved to decay to about 0."""
    data = lesson.data
    row = [int(data.spread.max(axis=1).argmax())]
    mean = data.mean[row] - data.mean[row][:, data.measured[row[0]]][:, -1:]
    rows = mean, data.variance[row], data.spread[row], data.spread_known[row]
    return Lesson(Data(data.asked, *rows), lesson.spent)
