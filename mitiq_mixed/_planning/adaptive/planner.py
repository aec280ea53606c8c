"""What a run of one value can still gain, and which shots it wants for that."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from mitiq_mixed._arrays import Bools, Floats
from mitiq_mixed._limits import MAX_SHOTS
from mitiq_mixed._model.decay.model import DecayModel
from mitiq_mixed._model.decay.posterior import Posterior
from mitiq_mixed._planning.adaptive.base import (
    EXACT_ENOUGH,
    MIN_GAIN,
    MIN_GAIN_WITHOUT_TARGET,
    OUT_OF_REACH,
    AdaptivePlanner,
)
from mitiq_mixed._planning.adaptive.design import Designer
from mitiq_mixed._planning.rounds import GROWTH, Limits, Remainder
from mitiq_mixed._planning.state import State

_TARGET_MARGIN = 0.05
"""The share of the run by which to aim past a target, so that the round is usually the last."""


class ValuePlanner(AdaptivePlanner):
    """Plans with the posterior of `model`: the points and shots that lower its error most."""

    anchor_share = 0.12

    def __init__(self, model: DecayModel, limits: Limits, state: State) -> None:
        super().__init__([state], state.spent, limits)
        self._model, self._state = model, state

    @cached_property
    def time_to_target(self) -> float:
        """The further time that the target is expected to take, whatever the budget."""
        state, target, error = self._state, self.limits.target_error, self._posterior.error
        if target is None or error <= target:
            return 0.0
        if not self._allowed.any():
            return math.inf
        # Designs are bolder than the stated error, so they must gain the same factor as it.
        goal = self._designer.mse * (target / error) ** 2
        anchor = np.where(self._allowed, state.sites.noise, np.inf).argmin()
        shots = min(state.data.spread[anchor] ** 2 / target**2, MAX_SHOTS / OUT_OF_REACH)
        time = max(shots * state.prices.per_shot[anchor], self.allocator.minimum_cost.sum())
        high = OUT_OF_REACH * time or 1.0
        low = max(MIN_GAIN * state.spent, 1e-12 * high)
        if state.spent > high:
            return math.inf
        time = _least(lambda time: self._designer.ideal(time).mse <= goal, low, high, 1.05)
        if time == math.inf:
            # A design cannot foresee that its data will rule hypotheses out. A rehearsal can.
            time = _least(lambda time: self._rehearse(time) <= target, state.spent or low, high, 4)
        return time + self.allocator.overhead(self._designer.ideal(min(time, high)).shots > 0)

    def _only_round(self, allowed: Bools) -> Floats:
        return self._designer.best(self.time_left).shots

    def _remainder(self) -> Remainder | None:
        if not self._can_go_on:
            return None
        left, minimum_cost = self.time_left, self.allocator.minimum_cost[self._allowed]
        time, min_gain = left, MIN_GAIN
        if self.limits.target_error is not None:
            if (needed := self.time_to_target) == 0:
                return None
            if needed == math.inf:  # so look three rounds ahead
                next_round = max((GROWTH - 1) * self.spent, minimum_cost.min())
                needed = GROWTH**2 * next_round
                ratio = self._rehearse(min(needed, left)) / self._posterior.error
                min_gain = (
                    0.0 if ratio**2 < 1 - MIN_GAIN_WITHOUT_TARGET else MIN_GAIN_WITHOUT_TARGET
                )
            elif needed <= left:
                needed, min_gain = needed + _TARGET_MARGIN * (self.spent + needed), 0.0
            time = min(left, max(needed, minimum_cost.sum()))
        design = self._designer.best(time or 1.0)  # exact sites may cost nothing
        if design.mse + self._negligible >= (1 - min_gain) * self._designer.mse:
            return None
        return Remainder(design.shots, time)

    def _rehearse(self, time: float) -> float:
        """Return the error after `time` more, if every new shot came out as is now expected."""
        data, shots = self._state.data, self._designer.ideal(time).shots
        used = shots > 0
        variance = data.spread**2 * ~self._state.prices.exact / np.where(used, shots, 1.0)
        expected = replace(
            data,
            asked=data.asked + used,
            mean=np.where(used, self._joint[0][1:], data.mean),
            variance=np.where(used, np.fmin(variance, data.variance), data.variance),
        )
        return self._model.posterior(self._state.sites, expected).error

    @cached_property
    def _posterior(self) -> Posterior:
        return self._model.posterior(self._state.sites, self._state.data)

    @cached_property
    def _joint(self) -> tuple[Floats, Floats]:
        return self._posterior.joint()

    @cached_property
    def _negligible(self) -> float:
        if not self._state.prices.exact.any():
            return 0.0
        error = min(EXACT_ENOUGH * self._posterior.unit, self.limits.target_error or math.inf)
        return (error / 2) ** 2

    @cached_property
    def _designer(self) -> Designer:
        joint = self._joint[1]
        return Designer(self._state, self.allocator, joint, self._allowed, self._negligible)


def _least(suffices: Callable[[float], bool], low: float, high: float, ratio: float) -> float:
    """Return the least time up to `high` that suffices, to within `ratio`; else infinity."""
    if not suffices(high):
        return math.inf
    while high > ratio * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if suffices(middle) else (middle, high)
    return high
