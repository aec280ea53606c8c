"""What a sweep can still gain, and which shots it wants for that."""

import math
from functools import cached_property

import numpy as np

from mitiq_mixed._arrays import Bools, Floats
from mitiq_mixed._limits import MAX_SHOTS
from mitiq_mixed._planning.adaptive.base import (
    MIN_GAIN,
    MIN_GAIN_WITHOUT_TARGET,
    OUT_OF_REACH,
    AdaptivePlanner,
)
from mitiq_mixed._planning.rounds import GROWTH, Limits, Remainder
from mitiq_mixed._planning.state import CircuitState, SweepState
from mitiq_mixed._planning.sweep.design import Designer
from mitiq_mixed._planning.sweep.values import SweepValues

_TARGET_MARGIN = 0.15
"""The share of a circuit's time by which to aim past a target, as all its values must meet it."""


class SweepPlanner(AdaptivePlanner):
    """Plans for the least mean squared error of `values`, or until each meets the target."""

    anchor_share = 0.25  # or a value that is unlike the others would go unnoticed
    _circuits: tuple[CircuitState, ...]

    def __init__(self, values: SweepValues, limits: Limits, state: SweepState) -> None:
        super().__init__(state.circuits, state.spent, limits)
        self._values = values

    @cached_property
    def time_to_target(self) -> Floats:
        """The further time that each value above the target may take, or infinity."""
        designer = self._target_designer
        if designer is None:
            return np.zeros(0)
        spent = np.array([circuit.spent for circuit in self._circuits])
        # The best mix of sites depends on the time, so the first guess is refined once.
        first = self._time_with(designer, designer.best(GROWTH**3 * self._time_unit))
        again = self._time_with(designer, designer.best(self._longest(first) + MIN_GAIN * spent))
        needed = np.minimum(first, again)
        is_in_reach = spent[designer.circuit] + needed <= self._reach[designer.circuit]
        return np.where(is_in_reach, needed, np.inf)

    def time_for_all(self) -> float:
        """Return the further time in which every value should meet the target, or infinity."""
        if np.isinf(self.time_to_target).any():
            return math.inf
        return float(self._longest(self.time_to_target).sum())

    def _only_round(self, allowed: Bools) -> Floats:
        designer = Designer(self._circuits, self.allocator, allowed, self._values.typical())
        return designer.flat(designer.best(self.time_left))

    def _remainder(self) -> Remainder | None:
        if not self._can_go_on:
            return None
        if self.limits.target_error is not None:
            return self._towards_target()
        if not (typical := self._values.typical()):
            return None
        return self._for_budget(Designer(self._circuits, self.allocator, self._open, typical))

    def _for_budget(self, designer: Designer) -> Remainder | None:
        design = designer.best(self.time_left or 1.0)  # exact sites may cost nothing
        # Each value is judged alone, so that a hopeless one does not end the run for the others.
        after = designer.mse(design) + designer.negligible
        if (after >= (1 - MIN_GAIN) * designer.mse(0 * design)).all():
            return None
        return Remainder(designer.flat(design), self.time_left)

    def _towards_target(self) -> Remainder | None:
        if (designer := self._target_designer) is None:
            return None
        spent = np.array([circuit.spent for circuit in self._circuits])
        needed = self._longest(self.time_to_target)
        times = np.where(needed > 0, needed + _TARGET_MARGIN * (spent + needed), 0.0)
        if np.isinf(self.time_to_target).any():
            # A design cannot foresee that its data will rule hypotheses out, so go on if it pays.
            ahead = (GROWTH - 1) * GROWTH**2 * self._time_unit
            after = designer.mse(designer.best(ahead)) + designer.negligible
            pays = after < (1 - MIN_GAIN_WITHOUT_TARGET) * self._mse_now
            pays &= np.isinf(self.time_to_target) & (spent < self._reach)[designer.circuit]
            times = np.maximum(times, self._longest(pays * ahead[designer.circuit]))
        if times.sum() > self.time_left:
            return self._for_budget(designer)
        design = designer.best(times)
        if not design.any():
            return None
        time = min(float(designer.time(design).sum()), self.time_left)
        return Remainder(designer.flat(design), time)

    def _time_with(self, designer: Designer, design: Floats) -> Floats:
        """Return the time in which each value meets the target, with shots in these proportions."""
        # Designs are bolder than the stated error, so they must gain the same factor as it.
        goal = self._mse_now / designer.weight
        low, high = np.full_like(goal, 1e-4), np.full_like(goal, 1e8)
        is_in_reach = designer.mse(design, high) <= goal
        while high[0] > 1.02 * low[0]:
            middle = np.sqrt(low * high)
            suffices = designer.mse(design, middle) <= goal
            low, high = np.where(suffices, low, middle), np.where(suffices, middle, high)
        # Overhead does not shrink with the shots.
        least, whole = designer.time(1e-12 * design), designer.time(design)
        time = least[designer.circuit] + high * (whole - least)[designer.circuit]
        return np.where(is_in_reach, np.maximum(time, 1e-12), np.inf)

    def _longest(self, times: Floats) -> Floats:
        """Return, for each circuit, the longest of its representatives' finite `times`."""
        longest = np.zeros(len(self._circuits))
        if self._target_designer is not None:
            np.maximum.at(longest, self._target_designer.circuit, np.nan_to_num(times, posinf=0.0))
        return longest

    @cached_property
    def _target_designer(self) -> Designer | None:
        above = self._values.above_target()
        return Designer(self._circuits, self.allocator, self._open, above) if above else None

    @cached_property
    def _mse_now(self) -> Floats:
        designer = self._target_designer
        return np.zeros(0) if designer is None else designer.mse(designer.best(0.0))

    @cached_property
    def _time_unit(self) -> Floats:
        """For each circuit, the time spent, or enough for an order at each site if that is more."""
        orders = np.bincount(self._circuit, self.allocator.minimum_cost * self._open)
        spent = np.array([circuit.spent for circuit in self._circuits])
        return np.asarray(np.maximum(np.maximum(spent, orders / GROWTH**2), 1e-12))

    @cached_property
    def _reach(self) -> Floats:
        """For each circuit, the time past which the target is given up."""
        reach = []
        for circuit, target in zip(self._circuits, self._values.targets, strict=True):
            anchor, prices = circuit.sites.noise.argmin(), circuit.prices
            shots = (circuit.data.spread[:, anchor].max() / target) ** 2
            time = min(shots, MAX_SHOTS / OUT_OF_REACH) * prices.per_shot[anchor]
            reach.append(OUT_OF_REACH * max(time, prices.time(prices.minimum).sum()) or 1.0)
        return np.array(reach)
