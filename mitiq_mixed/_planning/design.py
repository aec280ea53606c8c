"""Which sites of which circuits to measure next, and how much.

A few values stand for each circuit. Given shots N, each has a best linear estimator with weights β,
and given those the best shots are N ∝ √(Σβ²σ²/τ), summed over the values that share them. Taking
the two steps in turn finds the optimum, as the error is convex in β and N together.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mitiq_mixed._arrays import Bools, Floats, Ints
from mitiq_mixed._planning.allocation import Allocator
from mitiq_mixed._planning.channels import Channels
from mitiq_mixed._planning.state import SweepState

_SITE_GAIN, _FOLD_GAIN = 1e-3, 1e-4
"""A site must take this share off the squared error, and this much more for each fold."""

_STRIDE = 1.8
"""The first steps go this many times as far. From 2 on they would swing to and fro."""

_FIRST_STEPS, _STEPS_PER_DROP = 6, 2
"""Steps before any site is dropped, and between one drop and the next."""

_UNUSED_SHARE = 1e-3
"""After the first steps, a site with less than this share of its circuit's time is not in use."""

_JITTER = 1e-9
"""The variance of an exact point, as a share of what it is now, so that it can be solved."""

_TINY = 1e-100
"""Stands for a variance of 0, or for no shots, where that would divide."""


@dataclass(frozen=True)
class Representative:
    """A value that a design is made for.

    Attributes:
        circuit: Its circuit.
        row: Its row of that circuit's data.
        weight: How much its squared error counts.
        channels: What further shots would tell of it.
        negligible: A squared error that is not worth lowering.
    """

    circuit: int
    row: int
    weight: float
    channels: Channels
    negligible: float


class Designer:
    """Finds designs for the rest of a run. A design has the shape of `SweepState.site_table`.

    Every circuit has a column for each probe, for which it pays its share of the price. The probe
    gets the mean of their shots.

    Attributes:
        circuit: Each representative's circuit.
        weight: Its weight.
        negligible: Its squared error that is not worth lowering.
    """

    def __init__(
        self,
        state: SweepState,
        allocator: Allocator,
        allowed: Bools,
        values: Sequence[Representative],
    ) -> None:
        self.circuit = np.array([value.circuit for value in values])
        self.weight = np.array([value.weight for value in values])
        self.negligible = np.array([value.negligible for value in values])
        self._site, self._sites = state.site_table(), len(allowed)
        self._shots_left, costs = allocator.shots_left, allocator.costs

        has_values = np.bincount(self.circuit, minlength=len(state.circuits)) > 0
        self._allowed = (self._table(allowed) > 0) & has_values[:, None]
        self._is_probe = self._table(state.part_of_sites() == len(state.circuits)) > 0
        self._share = np.where(self._is_probe, 1 / has_values.sum(), 1.0)
        self._exact = self._table(costs.exact) > 0
        self._capped = self._table(allocator.capped) * self._share
        self._is_new = np.array([not circuit.asked.any() for circuit in state.circuits])
        self._minimum = self._table(costs.minimum)
        self._price = self._table(allocator.bulk_cost, 1.0) * self._share
        self._root_price = np.sqrt(self._price)
        self._minimum_cost = self._table(allocator.minimum_cost) * self._share
        self._fixed = self._minimum_cost - self._minimum * self._price * ~self._exact
        scale = np.concatenate([circuit.sites.scale for circuit in state.circuits])
        scale = np.pad(scale, (0, self._sites - len(scale)))
        self._hurdle = _SITE_GAIN + _FOLD_GAIN * self._table(scale)
        self._stack([value.channels for value in values])

    def flat(self, design: Floats) -> Floats:
        """Return a design's shots at each site of the run."""
        shots = np.bincount(self._site.ravel() + 1, (design * self._share).ravel(), self._sites + 1)
        return np.asarray(shots[1:], dtype=float)

    def time(self, design: Floats) -> Floats:
        """Return about what a design costs for each circuit."""
        return np.asarray(self._times(design).sum(axis=1))

    def mse(self, design: Floats, factor: Floats | float = 1.0) -> Floats:
        """Return each representative's squared error after `factor` times the design's shots."""
        counted = np.sum(design * self._capped)
        most = np.where(self._capped, self._shots_left / counted if counted else np.inf, np.inf)
        factors = np.minimum(np.reshape(factor, (-1, 1)), most.take(self._cell))
        return self._estimate(design.take(self._cell) * factors)[0]

    def best(self, time: Floats | float, most_sites: float = math.inf) -> Floats:
        """Return the design for a `time` in all, or for a time for each circuit."""
        times = np.reshape(time, (-1, 1))
        used = self._allowed & (self._minimum_cost <= times) & (times > 0)
        design = self._normalised(used / self._root_price, times)
        for _ in range(_FIRST_STEPS):
            # A step goes only part of the way, so it is made longer.
            importance = self._importance(design)[0] / self._root_price
            importance = importance**_STRIDE / np.maximum(design, _TINY) ** (_STRIDE - 1)
            design = self._normalised(importance * self._root_price * used, times)
        cost = design * self._price * ~self._exact
        design *= self._exact | (cost >= _UNUSED_SHARE * cost.sum(axis=1, keepdims=True))
        return self.refined(design, time, most_sites)

    def refined(self, design: Floats, time: Floats | float, most_sites: float = math.inf) -> Floats:
        """Return the design for `time` at those of a design's sites that earn their keep."""
        times = np.reshape(time, (-1, 1))
        design = design * (self._minimum_cost <= times) * (times > 0)
        while True:
            overhead = self._total(self._fixed * (design > 0), times)
            net = np.maximum(times - overhead, _UNUSED_SHARE * times)
            for _ in range(_STEPS_PER_DROP):
                importance, mse, loss = self._importance(
                    np.maximum(design, self._minimum * (design > 0))
                )
                design = self._normalised(importance, net)
            price = self._rate(design, importance, times) * self._times(design)
            totals = np.bincount(self.circuit, self.weight * (mse + self.negligible), len(design))
            worth = self._by_site(loss) / (price + self._hurdle * totals[:, None] + _TINY**3)
            if not (dropped := self._worst(design > 0, worth, times, most_sites)).any():
                return design
            design *= ~dropped

    def _worst(self, used: Bools, worth: Floats, times: Floats, most: float) -> Bools:
        """Return each circuit's least useful site, if it does not pay or cannot be paid for."""
        needed = (np.sum(used & ~self._is_probe, axis=1) == 1) & self._is_new
        worth = np.where(used & ~needed[:, None], worth, np.inf)
        least, rows = worth.min(axis=1), np.arange(len(worth))
        worst = np.zeros_like(used)
        worst[rows, worth.argmin(axis=1)] = np.isfinite(least)

        excess = (self._total(self._minimum_cost * used, times) - times)[:, 0]
        saved_before = np.zeros(len(worth))
        if len(times) == 1:  # the circuits that lose least give way first
            order = np.argsort(least, kind="stable")
            saving = np.sum(self._minimum_cost * worst, axis=1)[order]
            saved_before[order] = np.cumsum(saving) - saving
        # The last site has no other to hand its time to.
        pays = (least >= 1) | (self._total(used.astype(float), times)[:, 0] <= 1)
        pays &= used.sum(axis=1) <= most
        return np.asarray(worst & (~pays | (saved_before < excess))[:, None])

    def _importance(self, design: Floats) -> tuple[Floats, Floats, Floats]:
        """Return √(Σβ²σ²) at a design's sites, each value's squared error, and channels' losses."""
        mse, squares, loss = self._estimate(design.take(self._cell))
        return np.sqrt(self._by_site(squares) + _TINY**3) * (design > 0), mse, loss

    def _rate(self, design: Floats, importance: Floats, times: Floats) -> Floats:
        """Return by how much a further unit of each of `times` would lower the squared error."""
        free = (design > 0) & ~self._exact
        if np.sum(design * self._capped) >= self._shots_left * (1 - 1e-9):
            free &= self._capped == 0
        gain = self._total(free * importance**2 / np.where(free, design, 1.0), times)
        spent = self._total(free * design * self._price, times)
        return np.asarray(gain / np.where(spent > 0, spent, 1.0))

    def _normalised(self, importance: Floats, times: Floats) -> Floats:
        """Return the shots that use up `times` best, within the cap on logical shots."""

        def spend(sites: Bools, times: Floats) -> Floats:
            share = importance * sites * self._root_price
            return np.asarray(share / (self._total(share, times) + _TINY**3) * times / self._price)

        design = spend(~self._exact, times)
        if self._shots_left < math.inf and np.sum(design * self._capped) > self._shots_left:
            design *= (self._capped > 0) * self._shots_left / np.sum(design * self._capped)
            rest = np.maximum(times - self._total(design * self._price, times), 0.0)
            design += spend(~self._exact & (self._capped == 0), rest)
        return design + self._exact * (importance > 0)

    def _estimate(self, shots: Floats) -> tuple[Floats, Floats, Floats]:
        """Given each channel's further shots, return each value's squared error.

        With it come each channel's β²σ², and the loss that it would be to go without those shots.
        """
        total = self._before + shots
        precision = total / (self._variance + self._lasting * total)
        used = np.flatnonzero(precision.any(axis=0))
        root = np.sqrt(precision.take(used, axis=1))
        matrix = self._between.take(used, axis=1).take(used, axis=2)
        inverse = np.linalg.inv(matrix * root[:, :, None] * root[:, None] + np.eye(len(used)))
        link = self._with_truth.take(used, axis=1) * root
        solved = (inverse @ link[:, :, None])[:, :, 0]
        mse = self._prior - (solved * link).sum(axis=1)
        whitened, diagonal = np.zeros((2, *total.shape))
        whitened[:, used], diagonal[:, used] = solved, inverse.diagonal(axis1=1, axis2=2)

        fresh = shots / np.maximum(total, _TINY)
        from_shots = precision * self._variance * fresh
        loss = whitened**2 * from_shots / (self._before + diagonal * from_shots + _TINY)
        return np.maximum(mse, _JITTER * self._prior), whitened**2 * from_shots * fresh, loss

    def _stack(self, values: Sequence[Channels]) -> None:
        """Put the values' channels into arrays. Those that fill a row up measure nothing."""
        width = max(len(value.column) for value in values)
        joint = np.zeros((len(values), 1 + width, 1 + width))
        column = np.zeros((len(values), width), dtype=np.int64)
        self._variance = np.full(column.shape, 1 / _TINY)
        self._before, self._lasting = np.zeros((2, *column.shape))
        for index, value in enumerate(values):
            size = len(value.column)
            joint[index, : 1 + size, : 1 + size], column[index, :size] = value.joint, value.column
            self._variance[index, :size] = value.variance + _TINY
            self._before[index, :size], self._lasting[index, :size] = value.before, value.lasting
        self._cell = self.circuit[:, None] * self._site.shape[1] + column
        self._prior, self._with_truth = joint[:, 0, 0], joint[:, 0, 1:]
        self._between = joint[:, 1:, 1:]
        self._lasting += _JITTER * np.einsum("rii->ri", self._between)

    def _by_site(self, of_channels: Floats) -> Floats:
        """Return the weighted sum over each site's channels."""
        weighted = self.weight[:, None] * of_channels
        sums = np.bincount(self._cell.ravel(), weighted.ravel(), self._site.size)
        return np.asarray(sums, dtype=float).reshape(self._site.shape)

    def _times(self, design: Floats) -> Floats:
        shots = np.maximum(design, self._minimum) * ~self._exact
        return np.asarray((self._fixed + shots * self._price) * (design > 0))

    def _table(self, flat: Floats | Ints | Bools, filler: float = 0.0) -> Floats:
        return np.asarray(np.append(flat, filler)[self._site])

    @staticmethod
    def _total(table: Floats, times: Floats) -> Floats:
        """Sum over the sites that share each of `times`."""
        return np.asarray(table.sum(axis=None if len(times) == 1 else 1, keepdims=True))
