"""Where `MixedFactory` measures next: the sites allowed, the pilot, and the rounds after it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from mitiq_mixed._arrays import Bools, Floats, Ints
from mitiq_mixed._limits import MAX_SHOTS
from mitiq_mixed._model.points import Data
from mitiq_mixed._planning.allocation import Allocator
from mitiq_mixed._planning.design import Designer, Representative
from mitiq_mixed._planning.rounds import GROWTH, Limits, Remainder, RoundPlanner
from mitiq_mixed._planning.state import Lesson, SweepState
from mitiq_mixed._planning.values import RunValues, rougher

_MIN_GAIN = 0.01
"""The share of the squared error that more of a budget must remove."""

_MAX_GROWTH, _MAX_EARLY_GROWTH = 4.0, 10.0
"""Towards a target, a round multiplies a circuit's time by the first at most, or by the second
while that is still less than the shot noise of its least noisy site would need."""

_MIN_ROUND_GAIN = 0.25
"""The share of the squared error that such a round must remove, unless the target is in sight."""

_IN_SIGHT = 21.0
"""A target is in sight if this many of the largest rounds would reach it: three, as they grow."""

_STALLED = {16.0: 1.25, 64.0: 1.5}
"""A run has stalled if with so many times fewer shots its error was within this factor of target.

Shots that bought what they promised would have closed that gap with under a tenth of them.
"""

_OUT_OF_REACH = 2000.0
"""A circuit takes at most this many times what its least noisy site's shot noise would need."""

_TARGET_MARGIN = 0.15
"""The share of a circuit's time by which to aim past a target, so that the round is the last."""

_ANCHOR_SHARE, _ANCHOR_SHARE_OF_MANY = 0.12, 0.25
"""The pilot's share of the budget for the least noisy sites. In a sweep it takes more to notice a
value that is unlike the others."""

_FOLD_SHARE = 0.01
"""The pilot's share of the budget for each scale of the noisiest mode."""

_MAX_PILOT_SHARE, _MAX_PILOT_OVERHEAD = 0.5, 0.1
"""With more of the budget than this in all, or in job overhead, a pilot does not pay."""

_PILOT_SCALE = 5
"""The pilot's deepest fold. Three scales are the fewest that show a curvature."""

_DEEPER = 2.6
"""For a target, each round may fold an exact executor this many times deeper than the last."""

_FEWEST_SHOTS, _PILOT_SHOTS = 16, 100
"""Shots that give a rough spread, and those of a pilot that has no budget to go by."""

_LESSON_SITES, _LESSON_SHARE = 3, 0.1
"""The sites of a circuit in a loop, and the share of its time that they divide as a pilot would."""

_LESSON_MARGIN = 1.8
"""A loop takes this much more time than its target last needed, to be done in one round."""

_MAX_REJECTED_SHOTS = 1_000_000
"""Shots after which a circuit that has kept none, in a run with no budget, is given up."""

_MAX_BARREN_SHOTS = 10_000
"""The same for a site, if other sites of its circuit have values."""


class AdaptivePlanner(RoundPlanner):
    """Plans for the least mean squared error of `values`, or until each meets its target.

    Attributes:
        barren: The sites that have kept none of their shots.
    """

    def __init__(
        self,
        values: RunValues,
        limits: Limits,
        state: SweepState,
        lessons: Sequence[Lesson] | None = None,
    ) -> None:
        super().__init__(state, limits)
        self._values, self._circuits, self._lessons = values, state.circuits, lessons
        self._noise = self._of_sites([circuit.sites.noise for circuit in state.circuits])
        self._scale = self._of_sites([circuit.sites.scale for circuit in state.circuits])
        blank = self._of_sites([np.prod(~c.data.measured, axis=0) for c in state.circuits])
        self.barren: Bools = (self.allocator.asked > 0) & (blank > 0)

        # A logical mode that is no quieter anchors nothing. It would only be bought for its place
        # between the physical scales, and a partial fold is the cheap way to get there.
        costs, logical, asked = self.allocator.costs, self.allocator.logical, self.allocator.asked
        is_quieter = self._least(self._noise, logical) < self._least(self._noise, ~logical)
        under_cap = costs.exact | (costs.minimum <= self.allocator.shots_left)
        self._allowed = ~logical | (under_cap & (is_quieter | self.is_probe))
        # An exact executor is a simulator, whose deep folds cost time that no budget counts.
        deepest = self._scale[asked > 0].max(initial=0) * (limits.target_error is not None)
        is_shallow = np.rint(self._scale) <= max(_PILOT_SCALE, _DEEPER * deepest)
        self._allowed &= ~costs.exact | (is_shallow & (asked == 0))

    def time_for_all(self) -> float:
        """Return the further time in which every value should meet the target, or infinity."""
        if (designer := self._target_designer) is None:
            return 0.0
        needed = self._time_with(designer, self._far_design)
        is_in_reach = needed <= (self._reach - self._spent)[designer.circuit]
        return float(self._longest(needed).sum()) if is_in_reach.all() else math.inf

    def far_outlook(self) -> float:
        """Return the squared errors over their targets, summed, after three more rounds."""
        if (designer := self._target_designer) is None:
            return 0.0
        return float(designer.weight @ (designer.mse(self._far_design) / self._mse_now))

    def _smallest_run(self) -> Ints:
        """Return the two cheapest points of each circuit that has none, as in a resumed sweep."""
        allocator, order = self.allocator, self.nothing.copy()
        new, counted = np.unique(self.part[self._is_new]), 0.0
        for circuit in new:
            sites = np.flatnonzero(self._allowed & (self.part == circuit))
            counted += (allocator.costs.minimum * allocator.capped * 1.0)[sites].min(initial=np.inf)
            order[sites[np.argsort(allocator.minimum_cost[sites], kind="stable")[:2]]] = 1
        if counted > allocator.shots_left:
            each = f" of each of {len(new)} circuits" * (len(new) > 1)
            raise ValueError(
                f"`max_logical_shots` is {self.limits.max_logical_shots}, too few for one "
                f"point{each}. Raise it, or allow the physical mode."
            )
        return allocator.rounded(order)

    def _pilot(self) -> Ints:
        if self._lessons and not self.allocator.costs.exact.any():
            return self._from_lessons(self._lessons)
        allocator, costs, left = self.allocator, self.allocator.costs, self.time_left
        allowed = self._allowed & self._is_new
        per_fold = -self._noise / np.maximum(self._scale, 1e-9)
        noisiest = allowed & (per_fold == self._least(per_fold, allowed))
        folded = allowed & (self.mode == self._least(self.mode, noisiest))
        folded &= np.rint(self._scale) <= _PILOT_SCALE
        anchor = allowed & (self._noise == self._least(self._noise, allowed))

        # Every circuit gets the same shots, and the next round makes up for their differences.
        share = _ANCHOR_SHARE if self._values.count == 1 else _ANCHOR_SHARE_OF_MANY
        time = np.maximum(share * anchor, _FOLD_SHARE) * left / len(self._circuits)
        kind = np.unique(self.mode + 1j * np.rint(self._scale), return_inverse=True)[1]
        per_shot = (np.bincount(kind, costs.per_shot) / np.bincount(kind))[kind]
        shots = time / np.where(per_shot > 0, per_shot, 1.0)
        # Where it is no dearer, the bare circuit gets the anchor's shots, to show a code's gain.
        physical = allowed & ~allocator.logical
        is_bare = physical & (self._scale == self._least(self._scale, physical))
        is_bare &= per_shot <= self._least(per_shot, anchor)
        shots = np.where(is_bare, np.maximum(shots, self._least(shots, anchor)), shots)
        if self.limits.target_error is not None:  # which may need far less than the budget
            shots = np.minimum(shots, _PILOT_SHOTS * np.maximum(costs.circuits / 10, 1))
        most = allocator.shots_left / 4 / len(self._circuits)
        shots = np.where(allocator.logical, np.minimum(shots, most), shots)
        order = allocator.rounded(np.clip(shots, _FEWEST_SHOTS, MAX_SHOTS / 100))
        # Anchors that the pilot cannot afford are left for the data to decide on.
        dear = anchor & ~folded
        is_affordable = allocator.time(order * dear) - allocator.overhead(dear) <= left / 3
        order *= folded | is_bare | (dear & is_affordable & allocator.allows(2 * order * dear))
        is_cheap = allocator.overhead(order > 0) <= _MAX_PILOT_OVERHEAD * left
        if is_cheap and allocator.time(order) <= _MAX_PILOT_SHARE * left:
            return allocator.up_to(order, left)
        designer = Designer(self.state, allocator, allowed, self._values.typical())
        design = designer.flat(designer.best(left))  # one round, with only the prior to go by
        return allocator.in_proportion(design if design.any() else order, left)

    def _from_lessons(self, lessons: Sequence[Lesson]) -> Ints:
        """Return all of a run in one round, as the last circuits of the same gates suggest it."""
        shots, new = np.zeros(len(self.part)), np.unique(self.part[self._is_new])
        planned: dict[tuple[int, float], Floats] = {}
        for circuit in new:
            lesson = lessons[circuit]
            if (key := (id(lesson), self._values.targets[circuit])) not in planned:
                planned[key] = self._taught_shots(circuit, lesson, len(new))
            shots[self.part == circuit] = planned[key]
        if self.limits.target_error is None:
            return self.allocator.in_proportion(shots, self.time_left)
        return self._within_physical_cap(self.allocator.up_to(shots, self.time_left))

    def _taught_shots(self, index: int, lesson: Lesson, circuits: int) -> Floats:
        """Return the shots for one of so many `circuits`, which share the limits.

        The lesson stands in for a pilot, with as little precision. Since no fit will see it, that
        pilot's shots are bought along with the design.
        """

        def alone(data: Data) -> tuple[SweepState, RunValues]:
            state = SweepState((replace(self._circuits[index], data=data),), 0.0)
            return state, self._values.of_one(index, state)

        time = self.time_left / circuits
        if self.limits.target_error is not None:
            # Grow until fewer shots would just do. A missed target is left to the later rounds.
            now, fewer = (alone(rougher(lesson.data, k))[1].excess(0) for k in (1, _LESSON_MARGIN))
            growth = min(fewer**2 or 1.0, _LESSON_MARGIN if now <= 1 else 1.0)
            time = min(time, growth * lesson.spent)
        as_pilot = _LESSON_SHARE * time / lesson.spent
        state, values = alone(rougher(lesson.data, 1 / min(as_pilot, 1.0)))
        allocator = Allocator.of(state, None)
        if self.limits.max_logical_shots is not None:
            cap = int(self.allocator.shots_left / circuits)
            allocator = replace(allocator, asked=0 * allocator.asked, max_logical_shots=cap)
        allowed = self._allowed[self.part == index]
        shots: Floats = np.zeros(len(allowed))
        if typical := values.typical():
            designer = Designer(state, allocator, allowed, typical)
            shots = designer.flat(designer.best((1 - _LESSON_SHARE) * time, _LESSON_SITES))

        # The design's own sites come first, and then the lesson's least noisy ones.
        taught = allowed & lesson.data.measured.any(axis=0)
        noise = self._circuits[index].sites.noise
        first = taught & (noise == noise.min(where=taught, initial=np.inf))
        ranking = np.lexsort((noise, ~taught, shots == 0, ~first))[:_LESSON_SITES]
        chosen = np.isin(np.arange(len(shots)), ranking) & (taught | (shots > 0))
        least = _LESSON_SHARE / _LESSON_SITES * time / allocator.bulk_cost
        return np.asarray(chosen * np.maximum(shots + least, _FEWEST_SHOTS))

    def _retry(self) -> Ints:
        """Ask for more at the least folded sites of a circuit that has kept no shot at all."""
        has_value = np.array([*(c.data.measured.any(axis=-1).all() for c in self._circuits), True])
        if has_value.all():
            return self.nothing
        tried = self._allowed & (self.allocator.asked > 0) & ~has_value[self.part]
        sites = tried & (self._scale == self._least(self._scale, tried))
        if self.limits.budget is None:
            return self.allocator.up_to(self._many_more(sites, _MAX_REJECTED_SHOTS), math.inf)
        # Such a circuit may use up its share of the budget, but not the others' shares.
        share = self.limits.budget / len(self._circuits)
        left = np.append(np.maximum(share - self._spent, 0.0), 0.0)
        sites &= self.allocator.minimum_cost + _MIN_GAIN * share <= left[self.part]
        time = min(left[np.unique(self.part[sites])].sum(), self.time_left)
        return self.allocator.up_to(self._many_more(sites, MAX_SHOTS), time)

    def _time_to_next_plan(self, remainder: Remainder) -> float:
        """Go halfway on a logarithmic scale, so that a distant target takes few rounds."""
        halfway = min(math.sqrt(self.spent * remainder.time), GROWTH**2 * self.spent)
        return max(super()._time_to_next_plan(remainder), halfway)

    def _remainder(self) -> Remainder | None:
        allocator, left = self.allocator, self.time_left
        is_enough = left >= _MIN_GAIN * self.spent or allocator.costs.exact.any()
        if not (is_enough and (self._open & (allocator.minimum_cost <= left)).any()):
            return None
        if self.limits.target_error is not None:
            return self._towards_target()
        if not (typical := self._values.typical()):
            return None
        return self._for_budget(Designer(self.state, allocator, self._open, typical))

    def _buy(self, remainder: Remainder, time: float) -> Ints:
        order = self._within_physical_cap(super()._buy(remainder, time))
        if not order[self.barren].any():
            return order
        most = self.allocator.rounded(self._many_more(self.barren, _MAX_BARREN_SHOTS))
        return np.where(self.barren, np.minimum(order, most), order)

    def _within_physical_cap(self, order: Ints) -> Ints:
        """Return `order` with its physical shots cut to those that are left."""
        physical, costs = ~self.allocator.logical, self.allocator.costs
        if (wanted := order[physical].sum()) <= self._physical_left:
            return order
        cut = (order * self._physical_left / wanted // costs.step * costs.step).astype(np.int64)
        return np.where(physical, cut * (cut >= costs.minimum), order)

    @cached_property
    def _physical_left(self) -> float:
        asked = self.allocator.asked[~self.allocator.logical].sum()
        return max(self.limits.max_physical_shots - float(asked), 0.0)

    def _for_budget(self, designer: Designer) -> Remainder | None:
        design = designer.best(self.time_left or 1.0)  # exact sites may cost nothing
        # Each value is judged alone, so that a hopeless one does not end the run for the others.
        after = designer.mse(design) + designer.negligible
        if (after >= (1 - _MIN_GAIN) * designer.mse(0 * design)).all():
            return None
        return Remainder(designer.flat(design), self.time_left)

    def _towards_target(self) -> Remainder | None:
        """Plan to reach the target, or else the largest round that is allowed, if it pays."""
        if (designer := self._target_designer) is None:
            return None
        step = self._largest_round
        largest, is_open = designer.best(step), ~self._is_given_up
        needed = self._time_with(designer, largest, 1.0)
        times = self._longest(np.where(is_open, needed, 0.0))
        times = np.minimum(times + _TARGET_MARGIN * (self._spent + times) * (times > 0), step)
        pays = self._pays(designer, largest, is_open & np.isinf(needed))
        is_far = self._longest(pays.astype(float)) > 0
        times = np.where(is_far, step, times)
        if times.sum() > self.time_left:
            return self._for_budget(designer)
        design = designer.refined(largest, times)
        if not design.any():
            return None
        time = min(float(designer.time(design).sum()), self.time_left)
        return Remainder(designer.flat(design), time, is_one_round=bool(is_far.any()))

    def _pays(self, designer: Designer, design: Floats, values: Bools) -> Bools:
        """Return for which of `values` a further round is worth its time."""
        if not values.any():
            return values
        left = (designer.mse(design) + designer.negligible) / self._mse_now
        is_in_sight = designer.mse(design, _IN_SIGHT) * designer.weight <= self._mse_now
        pays: Bools = values & ((left < 1 - _MIN_ROUND_GAIN) | is_in_sight)
        # A design cannot foresee that its data will rule hypotheses out. The last round shows that.
        for index in np.flatnonzero(values & ~pays & (left < 1 - _MIN_GAIN)):
            before = self._values.earlier_excess(self._above_target[index], _MAX_GROWTH)
            pays[index] = designer.weight[index] < (1 - _MIN_ROUND_GAIN) * before**2
        return pays

    @cached_property
    def _is_given_up(self) -> Bools:
        """Which of the values above their target are out of reach, or have stalled."""

        def is_given_up(value: Representative) -> bool:
            circuit, index = self._circuits[value.circuit], value.circuit
            if self._spent[index] > (1 - _TARGET_MARGIN) * self._reach[index]:
                return True
            if self._spent[index] < self._floor[index] or circuit.prices.exact.any():
                return False
            return any(
                self._values.earlier_excess(value, growth) < excess
                for growth, excess in _STALLED.items()
                if circuit.asked.max() > growth * _PILOT_SHOTS
            )

        return np.array(list(map(is_given_up, self._above_target)))

    def _time_with(self, designer: Designer, design: Floats, most: float = 1e8) -> Floats:
        """Return the time in which each value meets its target, with up to `most` of a design."""
        # Designs are bolder than the stated error, so they must gain the same factor as it.
        goal = self._mse_now / designer.weight
        low, high = np.full_like(goal, 1e-3), np.full_like(goal, most)
        is_in_reach = designer.mse(design, high) <= goal
        while is_in_reach.any() and high[0] > 1.03 * low[0]:
            middle = np.sqrt(low * high)
            suffices = designer.mse(design, middle) <= goal
            low, high = np.where(suffices, low, middle), np.where(suffices, middle, high)
        # Overhead does not shrink with the shots.
        least, whole = designer.time(1e-12 * design), designer.time(design)
        time = least[designer.circuit] + high * (whole - least)[designer.circuit]
        return np.where(is_in_reach, np.maximum(time, 1e-12), np.inf)

    def _longest(self, times: Floats) -> Floats:
        """Return, for each circuit, the longest finite time of its values above the target."""
        longest = np.zeros(len(self._circuits))
        circuits = [value.circuit for value in self._above_target]
        np.maximum.at(longest, np.array(circuits, dtype=int), np.nan_to_num(times, posinf=0.0))
        return longest

    @cached_property
    def _above_target(self) -> list[Representative]:
        return self._values.above_target()

    @cached_property
    def _target_designer(self) -> Designer | None:
        above = self._above_target
        return Designer(self.state, self.allocator, self._open, above) if above else None

    @cached_property
    def _far_design(self) -> Floats:
        return cast(Designer, self._target_designer).best(GROWTH**3 * self._time_unit)

    @cached_property
    def _mse_now(self) -> Floats:
        return cast(Designer, self._target_designer).mse(np.zeros(self.state.site_table().shape))

    @cached_property
    def _spent(self) -> Floats:
        return np.array([circuit.spent for circuit in self._circuits])

    @cached_property
    def _time_unit(self) -> Floats:
        """For each circuit, the time spent, or enough for an order at each site if that is more."""
        orders = np.bincount(self.part, self.allocator.minimum_cost * self._open)
        least = np.maximum(orders[: len(self._circuits)] / GROWTH**2, 1e-12)
        return np.asarray(np.maximum(self._spent, least))

    @cached_property
    def _largest_round(self) -> Floats:
        """For each circuit, the most time that one round towards a target may take."""
        early = np.minimum((_MAX_EARLY_GROWTH - 1) * self._time_unit, self._floor - self._spent)
        most = np.maximum((_MAX_GROWTH - 1) * self._time_unit, early)
        return np.asarray(np.clip(self._reach - self._spent, 0.0, most))

    @cached_property
    def _floor(self) -> Floats:
        """For each circuit, the time in which its least noisy value's shot noise is on target."""
        floor = np.zeros(len(self._circuits))
        for index, (circuit, target) in enumerate(
            zip(self._circuits, self._values.targets, strict=True)
        ):
            measured = circuit.data.measured.any(axis=0)
            anchor = np.where(measured, circuit.sites.noise, np.inf).argmin()
            shots = (circuit.data.spread[:, anchor].max() / target) ** 2
            floor[index] = min(shots, MAX_SHOTS / _OUT_OF_REACH) * circuit.prices.per_shot[anchor]
        return floor

    @cached_property
    def _reach(self) -> Floats:
        """For each circuit, the time past which the target is given up."""
        orders = np.bincount(self.part, self.allocator.minimum_cost)[: len(self._circuits)]
        reach = _OUT_OF_REACH * np.maximum(self._floor, orders)
        return np.where(reach > 0, reach, 1.0)

    @cached_property
    def _is_new(self) -> Bools:
        """The sites of the circuits that have had no shots."""
        asked = np.bincount(self.part, self.allocator.asked)[self.part]
        return np.asarray((asked == 0) & ~self.is_probe)

    @cached_property
    def _open(self) -> Bools:
        """The allowed sites of the circuits that have any value, short of those that keep no shot.

        A deeper fold keeps fewer shots still, so it waits until the barren one has kept some.
        """
        has_value = np.array([*(circuit.data.measured.any() for circuit in self._circuits), True])
        is_open: Bools = self._allowed & has_value[self.part]
        for site in np.flatnonzero(self.barren):
            alike = (self.part == self.part[site]) & (self.mode == self.mode[site])
            is_open &= ~(alike & (self._scale > self._scale[site]) & (self.allocator.asked == 0))
        if self._physical_left < _MIN_GAIN * self.limits.max_physical_shots:
            is_open &= self.allocator.logical
        is_open &= ~self.barren | (self.allocator.asked < _MAX_BARREN_SHOTS)
        return is_open

    def _of_sites(self, of_circuits: Sequence[Floats]) -> Floats:
        """Return a table over all sites, which is 0 at the probes."""
        return np.concatenate([*of_circuits, np.zeros(self.is_probe.sum())])

    def _least(self, table: Floats | Ints, sites: Bools) -> Floats:
        """Return, at each site, the least of `table` among its circuit's `sites`."""
        least = np.full(len(self.state.parts), np.inf)
        np.minimum.at(least, self.part[sites], table[sites])
        return least[self.part]
