"""What an adaptive run can still gain, and which round it buys next.

A run starts with a pilot, whose data is kept. Each later round buys a part of the best design for
all that is left. It needs no round counter: the time spent so far sets the size of the next.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mitiq_mixed._limits import MAX_SHOTS
from mitiq_mixed._stats.adaptive.design import Designer
from mitiq_mixed._stats.allocation import budget_too_small, spend
from mitiq_mixed._stats.decay.model import DecayModel
from mitiq_mixed._stats.decay.posterior import Posterior
from mitiq_mixed._stats.state import Bools, Floats, Ints, State

_ANCHOR_SHARE, _FOLD_SHARE = 0.12, 0.015
"""The pilot's shares of the budget: for the anchor, and for each scale of the noisier mode."""

_PILOT_SCALE = 5
_FEWEST_SHOTS, _PILOT_SHOTS = 16, 100
"""Shots that give a rough spread, and those of a pilot that has no budget to go by."""

_GROWTH = 3.0
"""A round multiplies the time spent by this."""

_ROUND_OVERHEAD = 0.03
"""A round that is only there to learn may lose this share of the whole run to job overhead."""

_WORTH_A_ROUND = 0.01
_WORTH_CHASING = 0.3
"""The share of the squared error that more time must remove, and that if no target can be met."""

_FAR = 1e4
"""A target is out of reach beyond this many times what the best site's shot noise would need."""

_EXACT_ENOUGH = 1e-4
"""The error, as a share of the observable's size, past which exact points are not worth running."""

_PATIENCE = 1_000_000
"""Shots after which a run that has kept none, and has no budget, is given up."""


@dataclass(frozen=True)
class Limits:
    """When an adaptive run stops. At least one of the first two is set."""

    budget: float | None
    target_error: float | None
    max_logical_shots: int | None

    def room(self, state: State) -> float:
        """Return the logical shots that may still be taken."""
        if self.max_logical_shots is None:
            return math.inf
        counted = state.sites.logical & ~state.prices.exact
        return max(self.max_logical_shots - int(state.data.asked[counted].sum()), 0)


class Outlook:
    """The view from one state of a run."""

    def __init__(self, model: DecayModel, limits: Limits, state: State) -> None:
        self._model, self._limits, self._state = model, limits, state
        sites, prices = state.sites, state.prices
        self._left = math.inf if limits.budget is None else limits.budget - state.spent
        if state.spent + self._left > (limits.budget or math.inf):  # by rounding
            self._left = math.nextafter(self._left, -math.inf)
        self._opening = prices.time(prices.minimum)

        # A logical mode that is no quieter anchors nothing. It would only be bought for its place
        # between the physical scales, and a partial fold is the cheap way to get there.
        quietest = [
            sites.noise[mode].min(initial=np.inf) for mode in (sites.logical, ~sites.logical)
        ]
        under_cap = prices.exact | (prices.minimum <= limits.room(state))
        self._allowed = ~sites.logical | (under_cap & (quietest[0] < quietest[1]))
        self._allowed &= ~(prices.exact & (state.data.asked > 0))

    def next_shots(self) -> Ints:
        """Return the next round's order."""
        state, target = self._state, self._limits.target_error
        nothing = np.zeros_like(state.data.asked)
        if not state.data.asked.any():
            return self._pilot()
        if not (self._allowed & (self._opening <= self._left)).any():
            return nothing
        if not state.data.measured.any():
            return self._retry()
        if self._left < _WORTH_A_ROUND * state.spent and not state.prices.exact.any():
            return nothing

        step = max((_GROWTH - 1) * state.spent, self._opening[self._allowed].min())
        horizon, worthwhile = self._left, _WORTH_A_ROUND
        if target is not None:
            if (needed := self.time_to_target) == 0:
                return nothing
            if needed == math.inf:
                needed, worthwhile = _GROWTH**2 * step, _WORTH_CHASING
            elif needed <= self._left:
                # Aim a little past the target, so that this round is usually the last.
                needed, worthwhile = needed + 0.05 * (state.spent + needed), 0.0
            horizon = min(horizon, max(needed, _ROUND_OVERHEAD * state.spent))
        horizon = max(horizon, min(self._left, self._opening[self._allowed].sum())) or 1.0

        design = self._designer.best(horizon)
        if design.mse + self._negligible >= (1 - worthwhile) * self._designer.mse:
            return nothing
        overhead = self._overhead(design.shots > 0)
        step = max(step, self._opening[design.shots > 0].sum())
        is_last = horizon < 1.6 * step or overhead > _ROUND_OVERHEAD * (state.spent + horizon)
        return self._order(design.shots, horizon if is_last else max(step, 4 * overhead))

    @cached_property
    def time_to_target(self) -> float:
        """The further time that the target is expected to take, whatever the budget."""
        state, target, error = self._state, self._limits.target_error, self._posterior.error
        if target is None or error <= target:
            return 0.0
        if not self._allowed.any():
            return math.inf
        # Designs are bolder than the stated error, so they must gain the same factor as it.
        goal = self._designer.mse * (target / error) ** 2
        anchor = np.where(self._allowed, state.sites.noise, np.inf).argmin()
        shots = min(state.data.spread[anchor] ** 2 / target**2, MAX_SHOTS / _FAR)
        high = _FAR * max(shots * state.prices.per_shot[anchor], self._opening.sum()) or 1.0
        low = max(0.01 * state.spent, 1e-12 * high)
        if state.spent > high:
            return math.inf
        time = _least(lambda time: self._designer.ideal(time).mse <= goal, low, high, 1.05)
        if time == math.inf:
            # A design cannot foresee that its data will rule hypotheses out. A rehearsal can.
            time = _least(lambda time: self._rehearse(time) <= target, state.spent or low, high, 4)
        return time + self._overhead(self._designer.ideal(min(time, high)).shots > 0)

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
        return (
            min(_EXACT_ENOUGH * self._posterior.unit, self._limits.target_error or math.inf) ** 2
            / 4
        )

    @cached_property
    def _designer(self) -> Designer:
        room = self._limits.room(self._state)
        return Designer(self._state, self._joint[1], self._allowed, room, self._negligible)

    def _pilot(self) -> Ints:
        sites, prices, allowed = self._state.sites, self._state.prices, self._allowed
        if not allowed.any():
            raise ValueError(
                f"`max_logical_shots` is {self._limits.max_logical_shots}, too few for one point. "
                "Raise it, or allow the physical mode."
            )
        if (needed := np.sort(self._opening[allowed])[:2].sum()) > self._left:
            raise budget_too_small(self._left, needed)

        folded = allowed & (sites.logical == sites.logical[allowed].all())
        folded &= sites.scale <= _PILOT_SCALE
        anchor = allowed & (sites.noise == sites.noise[allowed].min())
        with np.errstate(divide="ignore", invalid="ignore"):
            shots = self._left * np.maximum(_ANCHOR_SHARE * anchor, _FOLD_SHARE) / prices.per_shot
        if self._limits.target_error is not None:  # which may need far less than the budget
            shots = np.minimum(shots, _PILOT_SHOTS * np.maximum(prices.circuits / 10, 1))
        shots = np.where(
            sites.logical, np.minimum(shots, self._limits.room(self._state) / 4), shots
        )
        shots = np.where(prices.exact, 1, np.clip(shots, _FEWEST_SHOTS, MAX_SHOTS / 100))
        order = np.maximum(shots // prices.step * prices.step, prices.minimum).astype(np.int64)
        time = prices.time(order)
        # An anchor that the pilot cannot afford is left for the data to decide on.
        used = folded | (anchor & (time - self._overhead(anchor) <= 4 * _ANCHOR_SHARE * self._left))
        if time[used].sum() <= self._left / 2 and self._overhead(used) <= 0.1 * self._left:
            return self._order(order * used, time[used].sum())
        # There is time for one round alone, and only the prior to plan it with.
        design = self._designer.best(self._left)
        return self._order(design.shots if design.shots.any() else order * used, self._left)

    def _retry(self) -> Ints:
        """Ask the least folded sites for more, since post-selection has kept no shot at all."""
        asked, scale = self._state.data.asked, self._state.sites.scale
        if asked.sum() > _PATIENCE and self._limits.budget is None:
            return np.zeros_like(asked)
        shots = asked * (self._allowed & (scale == scale.min()))
        return self._order(shots, min(self._left, 9 * self._state.spent))

    def _overhead(self, used: Bools) -> float:
        prices = self._state.prices
        return float((prices.per_job * prices.circuits * prices.calls)[used].sum())

    def _order(self, shots: Floats | Ints, time: float) -> Ints:
        """Return whole shots in proportion to `shots`, for `time` at most."""
        prices, room = self._state.prices, self._limits.room(self._state)
        return spend(
            np.where(prices.exact, shots > 0, shots * np.sqrt(prices.per_shot)),
            prices,
            min(time, self._left),
            asked=np.zeros_like(self._state.data.asked),
            logical=self._state.sites.logical,
            max_logical_shots=None if room == math.inf else int(room),
        )


def _least(suffices: Callable[[float], bool], low: float, high: float, ratio: float) -> float:
    """Return the least time up to `high` that suffices, to within `ratio`; else infinity."""
    if not suffices(high):
        return math.inf
    while high > ratio * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if suffices(middle) else (middle, high)
    return high
