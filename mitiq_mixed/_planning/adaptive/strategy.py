"""The strategy of `MixedFactory`: plan all that is left, buy a part of it, and plan again."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mitiq_mixed._arrays import Ints
from mitiq_mixed._model.decay.model import DecayModel
from mitiq_mixed._model.decay.prior import TYPICAL_RATE
from mitiq_mixed._model.fit import Fit
from mitiq_mixed._planning.adaptive.planner import ValuePlanner
from mitiq_mixed._planning.allocation import Allocator
from mitiq_mixed._planning.rehearsal import rehearse
from mitiq_mixed._planning.rounds import Limits
from mitiq_mixed._planning.state import State
from mitiq_mixed._planning.strategy import Forecast

CANDIDATE_SCALES = (1, 3, 5, 7, 9, 13, 17, 23, 31, 41)
"""Odd, so that every folding method realises them, and ever sparser, as the response is."""


@dataclass(frozen=True)
class AdaptiveStrategy:
    """Chooses points and shots from the data, within `limits`, and fits `model`."""

    model: DecayModel
    limits: Limits

    def next_shots(self, state: State) -> Ints:
        """Return the next round's order for each site; all zeros ends the run.

        Raises:
            ValueError: If nothing is spent yet and the limits allow no run at all.
        """
        return ValuePlanner(self.model, self.limits, state).next_shots()

    def forecast(self, state: State) -> Forecast:
        """Return how the run would go on a typical decay, with the spreads that are expected."""
        free = replace(self, model=replace(self.model, bounds=None))  # which that decay may cross
        level = self.model.asymptote if self.model.asymptote is not None else 0.0
        if self.model.asymptote is None and self.model.likely_asymptote is not None:
            level = self.model.likely_asymptote
        end, forecast = rehearse(free, state, level, TYPICAL_RATE)
        fit = free.conclude(end)
        notes = (_TYPICAL, *fit.notes, *free._shortfall(end, fit))
        return replace(forecast, std_error=fit.std_error or 0.0, error=fit.error, notes=notes)

    def conclude(self, state: State) -> Fit:
        """Return the model's fit, with what the run declined and what it did not achieve."""
        fit = self.model.fit(state.sites, state.data)
        warnings = fit.warnings + self._shortfall(state, fit)
        return replace(fit, warnings=warnings, notes=self._declined(state) + self._unspent(state))

    def _declined(self, state: State) -> tuple[str, ...]:
        sites, logical = state.sites, state.sites.logical
        if state.data.asked[logical].any() or logical.all() or not logical.any():
            return ()
        gamma = sites.noise[logical].min() / sites.noise[~logical].min()
        shots_left = Allocator.of([state], self.limits.max_logical_shots).shots_left
        if gamma >= 1:
            reason = f"it is no less noisy than the physical one (γ = {gamma:.3g})"
        elif shots_left < state.prices.minimum[logical].min():
            reason = "`max_logical_shots` allows too few shots"
        else:
            reason = "it is too slow to pay, and the same time gains more in physical shots"
        return (f"The logical mode is not used: {reason}.",)

    def _unspent(self, state: State) -> tuple[str, ...]:
        budget = self.limits.budget
        if budget is None or self.limits.target_error is not None or state.prices.exact.all():
            return ()
        if state.spent > budget / 2:
            return ()
        return (f"Only {state.spent:.4g} of the budget is spent: more would not lower the error.",)

    def _shortfall(self, state: State, fit: Fit) -> tuple[str, ...]:
        """Return a warning that names what keeps the error above the target, if it is."""
        target = self.limits.target_error
        if target is None or fit.error <= target:
            return ()

        def time_needed(limits: Limits, state: State) -> float:
            return ValuePlanner(self.model, limits, state).time_to_target

        unlimited = replace(self.limits, max_logical_shots=None)
        certain = np.zeros_like(state.sites.noise)
        calibrated = replace(state.sites, gain_error=certain, offset_error=certain)
        cause = (
            "the noise: even the best points are too noisy to extrapolate from. Use a shorter "
            "circuit or a better code, give `asymptote`, or allow a larger `max_scale`"
        )
        budget = self.limits.budget
        if 0 < (more := time_needed(self.limits, state)) < math.inf and budget:
            cause = f"the budget: a `budget` of about {state.spent + more:.2g} should reach it"
        elif more > 0 and unlimited != self.limits and time_needed(unlimited, state) < math.inf:
            cause = "`max_logical_shots`: raise it"
        elif more > 0 and time_needed(unlimited, replace(state, sites=calibrated)) < math.inf:
            cause = "the calibration: lower `noise_uncertainty`, as by a longer `calibrate`"
        elif more > 0 and budget and state.spent > 0.9 * budget:
            cause = "the budget, which is spent. With a far larger one, the noise may limit it too"
        return (
            f"The error is {fit.error:.3g}, above `target_error`={target:g}. "
            f"What limits it is {cause}.",
        )


_TYPICAL = "This is the run on a typical decay. A real one chooses its points from the data."
