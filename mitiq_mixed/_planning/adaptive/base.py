"""What the plans for one value and for a sweep share: the sites allowed, the pilot and retries."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mitiq_mixed._arrays import Bools, Floats, Ints
from mitiq_mixed._limits import MAX_SHOTS
from mitiq_mixed._planning.rounds import GROWTH, Limits, Remainder, RoundPlanner
from mitiq_mixed._planning.state import CircuitState, State

MIN_GAIN, MIN_GAIN_WITHOUT_TARGET = 0.01, 0.3
"""The share of the squared error that more time must remove, and that if no target can be met."""

OUT_OF_REACH = 1e4
"""A target is given up beyond this many times what the best site's shot noise would need."""

EXACT_ENOUGH = 1e-4
"""The error, as a share of the observable's size, past which exact points are not worth running."""

SITE_GAIN, FOLD_GAIN = 1e-3, 1e-4
"""A site must take this share off the squared error, and this much more for each fold."""

_FOLD_SHARE = 0.015
"""The pilot's share of the budget for each scale of the noisiest mode."""

_MAX_PILOT_SHARE, _MAX_PILOT_OVERHEAD = 0.5, 0.1
"""With more of the budget than this in all, or in job overhead, a pilot does not pay."""

_PILOT_SCALE = 5
"""The pilot's deepest fold. Three scales are the fewest that show a curvature."""

_DEEPER = 2.6
"""For a target, each round may fold an exact executor this many times deeper than the last."""

_FEWEST_SHOTS, _PILOT_SHOTS = 16, 100
"""Shots that give a rough spread, and those of a pilot that has no budget to go by."""

_MAX_REJECTED_SHOTS = 1_000_000
"""Shots after which a circuit that has kept none, in a run with no budget, is given up."""


class AdaptivePlanner(RoundPlanner):
    """Plans a run that chooses its own points. A subclass designs the rounds after the pilot."""

    anchor_share: float
    """The pilot's share of the budget for the least noisy sites."""

    def __init__(
        self, circuits: Sequence[State | CircuitState], spent: float, limits: Limits
    ) -> None:
        super().__init__(circuits, spent, limits)
        self._circuits = circuits
        self._circuit = np.repeat(np.arange(len(circuits)), [len(c.sites.noise) for c in circuits])
        self._noise = np.concatenate([circuit.sites.noise for circuit in circuits])
        self._scale = np.concatenate([circuit.sites.scale for circuit in circuits])
        self._mode = np.concatenate([circuit.sites.mode for circuit in circuits])

        # A logical mode that is no quieter anchors nothing. It would only be bought for its place
        # between the physical scales, and a partial fold is the cheap way to get there.
        costs, logical, asked = self.allocator.costs, self.allocator.logical, self.allocator.asked
        is_quieter = self._least(self._noise, logical) < self._least(self._noise, ~logical)
        under_cap = costs.exact | (costs.minimum <= self.allocator.shots_left)
        self._allowed = ~logical | (under_cap & is_quieter)
        # An exact executor is a simulator, whose deep folds cost time that no budget counts.
        deepest = self._scale[asked > 0].max(initial=0) * (limits.target_error is not None)
        is_shallow = np.rint(self._scale) <= max(_PILOT_SCALE, _DEEPER * deepest)
        self._allowed &= ~costs.exact | (is_shallow & (asked == 0))

    @abstractmethod
    def _only_round(self, allowed: Bools) -> Floats:
        """Return the shots for all the time that is left, with only the prior to go by."""

    def _smallest_run(self) -> float:
        """Return the cost of two points for each circuit."""
        shots = self.allocator.costs.minimum * self.allocator.capped
        if sum(part.min(initial=np.inf) for part in self._each(shots)) > self.allocator.shots_left:
            each = f" of each of {len(self._circuits)} circuits" * (len(self._circuits) > 1)
            raise ValueError(
                f"`max_logical_shots` is {self.limits.max_logical_shots}, too few for one "
                f"point{each}. Raise it, or allow the physical mode."
            )
        return float(sum(np.sort(c)[:2].sum() for c in self._each(self.allocator.minimum_cost)))

    def _needs_pilot(self) -> bool:
        """A circuit that joins a resumed sweep gets a pilot too."""
        cheapest = self._least(self.allocator.minimum_cost, self._allowed)
        return bool((self._is_new & (cheapest <= self.time_left) & self._allowed).any())

    def _pilot(self) -> Ints:
        allocator, costs, left = self.allocator, self.allocator.costs, self.time_left
        allowed = self._allowed & self._is_new
        per_fold = -self._noise / self._scale
        noisiest = allowed & (per_fold == self._least(per_fold, allowed))
        folded = allowed & (self._mode == self._least(self._mode, noisiest))
        folded &= np.rint(self._scale) <= _PILOT_SCALE
        anchor = allowed & (self._noise == self._least(self._noise, allowed))

        # Every circuit gets the same shots, and the next round makes up for their differences.
        time = np.maximum(self.anchor_share * anchor, _FOLD_SHARE) * left / len(self._circuits)
        kind = np.unique(self._mode + 1j * np.rint(self._scale), return_inverse=True)[1]
        per_shot = (np.bincount(kind, costs.per_shot) / np.bincount(kind))[kind]
        shots = time / np.where(per_shot > 0, per_shot, 1.0)
        if self.limits.target_error is not None:  # which may need far less than the budget
            shots = np.minimum(shots, _PILOT_SHOTS * np.maximum(costs.circuits / 10, 1))
        most = allocator.shots_left / 4 / len(self._circuits)
        shots = np.where(allocator.logical, np.minimum(shots, most), shots)
        order = allocator.rounded(np.clip(shots, _FEWEST_SHOTS, MAX_SHOTS / 100))
        # Anchors that the pilot cannot afford are left for the data to decide on.
        dear = anchor & ~folded
        is_affordable = allocator.time(order * dear) - allocator.overhead(dear) <= left / 3
        order *= folded | (dear & is_affordable & allocator.allows(2 * order * dear))
        is_cheap = allocator.overhead(order > 0) <= _MAX_PILOT_OVERHEAD * left
        if is_cheap and allocator.time(order) <= _MAX_PILOT_SHARE * left:
            return allocator.up_to(order, left)
        design = self._only_round(allowed)
        return allocator.in_proportion(design if design.any() else order, left)

    def _retry(self) -> Ints:
        """Ask for more at the least folded sites of a circuit that has kept no shot at all."""
        has_value = np.array([c.data.measured.any(axis=-1).all() for c in self._circuits])
        if has_value.all():
            return self.nothing
        tried = self._allowed & (self.allocator.asked > 0) & ~has_value[self._circuit]
        sites = tried & (self._scale == self._least(self._scale, tried))
        if self.limits.budget is None:
            return self.allocator.up_to(self._many_more(sites, _MAX_REJECTED_SHOTS), math.inf)
        # Such a circuit may use up its share of the budget, but not the others' shares.
        share = self.limits.budget / len(self._circuits)
        left = np.array([max(share - circuit.spent, 0.0) for circuit in self._circuits])
        sites &= self.allocator.minimum_cost + MIN_GAIN * share <= left[self._circuit]
        time = min(left[np.unique(self._circuit[sites])].sum(), self.time_left)
        return self.allocator.up_to(self._many_more(sites, MAX_SHOTS), time)

    def _time_to_next_plan(self, remainder: Remainder) -> float:
        """Go halfway on a logarithmic scale, so that a distant target takes few rounds."""
        halfway = min(math.sqrt(self.spent * remainder.time), GROWTH**2 * self.spent)
        return max(super()._time_to_next_plan(remainder), halfway)

    @property
    def _can_go_on(self) -> bool:
        """Whether the time left pays for a site, and is enough to matter."""
        allocator, left = self.allocator, self.time_left
        is_enough = left >= MIN_GAIN * self.spent or allocator.costs.exact.any()
        return bool(is_enough and (self._open & (allocator.minimum_cost <= left)).any())

    @cached_property
    def _is_new(self) -> Bools:
        """The sites of the circuits that have had no shots."""
        return np.asarray(np.bincount(self._circuit, self.allocator.asked)[self._circuit] == 0)

    @cached_property
    def _open(self) -> Bools:
        """The allowed sites of the circuits that have any value."""
        has_value = np.array([circuit.data.measured.any() for circuit in self._circuits])
        return np.asarray(self._allowed & has_value[self._circuit])

    def _least(self, table: Floats | Ints, sites: Bools) -> Floats:
        """Return, at each site, the least of `table` among its circuit's `sites`."""
        least = np.full(len(self._circuits), np.inf)
        np.minimum.at(least, self._circuit[sites], table[sites])
        return least[self._circuit]

    def _each(self, table: Floats | Ints) -> list[Floats]:
        """Return each circuit's part of `table`, at its allowed sites."""
        starts = np.searchsorted(self._circuit[self._allowed], np.arange(1, len(self._circuits)))
        return np.split(table[self._allowed] * 1.0, starts)
