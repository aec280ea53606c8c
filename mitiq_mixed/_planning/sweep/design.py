"""Which sites of which circuits to measure next, and how much.

A few values stand for each circuit. Given shots N, each has a best linear estimator with weights β,
and given those the best shots are N ∝ √(Σβ²σ²/τ), summed over the values that share them. Taking
the two steps in turn finds the optimum, as the error is convex in β and N together.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mitiq_mixed._arrays import Bools, Floats, Ints
from mitiq_mixed._model.sweep.relation import Relation
from mitiq_mixed._planning.adaptive.base import FOLD_GAIN, SITE_GAIN
from mitiq_mixed._planning.allocation import Allocator
from mitiq_mixed._planning.state import CircuitState

_FIRST_STEPS, _STEPS_PER_DROP = 30, 4
"""Steps before any site is dropped, and between one drop and the next."""

_UNUSED_SHARE = 1e-3
"""After the first steps, a site with less than this share of its circuit's time is not in use."""

_JITTER = 1e-9
"""The variance of an exact point, as a share of what it is now, so that it can be solved."""


@dataclass(frozen=True)
class Representative:
    """A value that a design is made for.

    Attributes:
        circuit: Its circuit.
        weight: How much its squared error counts.
        joint: The covariance of its true value (first) and its sites' means, given its own data.
        spread: σ of one shot at each site.
        relations: What the other values say of it.
        negligible: A squared error that is not worth lowering.
    """

    circuit: int
    weight: float
    joint: Floats
    spread: Floats
    relations: Sequence[Relation]
    negligible: float


class Designer:
    """Finds designs for the rest of a sweep. A design has a row of shots for each circuit.

    Attributes:
        circuit: Each representative's circuit.
        weight: Its weight.
        negligible: Its squared error that is not worth lowering.
    """

    def __init__(
        self,
        circuits: Sequence[CircuitState],
        allocator: Allocator,
        allowed: Bools,
        values: Sequence[Representative],
    ) -> None:
        lengths = np.array([len(circuit.sites.noise) for circuit in circuits])
        self._cells = np.arange(lengths.max()) < lengths[:, None]
        costs, self._shots_left = allocator.costs, allocator.shots_left
        self.circuit = np.array([value.circuit for value in values])
        self.weight = np.array([value.weight for value in values])
        self.negligible = np.array([value.negligible for value in values])

        self._allowed = self._table(allowed) > 0
        self._allowed &= np.isin(np.arange(len(circuits)), self.circuit)[:, None]
        self._exact, self._capped = self._table(costs.exact) > 0, self._table(allocator.capped) > 0
        self._asked, self._minimum = self._table(allocator.asked), self._table(costs.minimum)
        self._price = np.where(self._cells, self._table(allocator.bulk_cost), 1.0)
        self._minimum_cost = self._table(allocator.minimum_cost)
        self._fixed = self._minimum_cost - self._minimum * self._price * ~self._exact
        scale = self._table(np.concatenate([circuit.sites.scale for circuit in circuits]))
        self._hurdle = SITE_GAIN + FOLD_GAIN * scale
        self._stack(values)

    def flat(self, design: Floats) -> Floats:
        """Return a design's shots with one circuit after another."""
        return design[self._cells]

    def time(self, design: Floats) -> Floats:
        """Return about what a design costs for each circuit."""
        return np.asarray(self._times(design).sum(axis=1))

    def mse(self, design: Floats, factor: Floats | float = 1.0) -> Floats:
        """Return each representative's squared error after `factor` times the design's shots."""
        counted = design[self._capped].sum()
        most = np.where(self._capped, self._shots_left / counted if counted else np.inf, np.inf)
        factors = np.minimum(np.reshape(factor, (-1, 1)), most[self.circuit])
        return self._estimate(design[self.circuit] * factors)[0]

    def best(self, time: Floats | float) -> Floats:
        """Return the design for a `time` in all, or for a time for each circuit."""
        times = np.reshape(time, (-1, 1))
        used = self._allowed & (self._minimum_cost <= times) & (times > 0)
        design = self._normalised(used / np.sqrt(self._price), times)
        for _ in range(_FIRST_STEPS):
            design = self._step(design, times)[0]
        cost = design * self._price * ~self._exact
        design *= self._exact | (cost >= _UNUSED_SHARE * cost.sum(axis=1, keepdims=True))

        while True:
            overhead = self._total(self._fixed * (design > 0), times)
            for _ in range(_STEPS_PER_DROP):
                design, loss, mse, rate = self._step(
                    np.maximum(design, self._minimum * (design > 0)),
                    np.maximum(times - overhead, _UNUSED_SHARE * times),
                )
            dropped = self._worst(design, loss, mse, rate, times)
            if not dropped.any():
                return design
            design *= ~dropped

    def _worst(
        self, design: Floats, loss: Floats, mse: Floats, rate: Floats, times: Floats
    ) -> Bools:
        """Return each circuit's least useful site, if it does not pay or cannot be paid for."""
        used = design > 0
        needed = (used.sum(axis=1) == 1) & ~self._asked.any(axis=1)
        price = rate * self._times(design) + self._hurdle * mse[:, None]
        worth = np.where(used & ~needed[:, None], loss / np.maximum(price, 1e-300), np.inf)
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
        return np.asarray(worst & (~pays | (saved_before < excess))[:, None])

    def _step(self, design: Floats, times: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return a better design, and what was learned of this one.

        That is the loss without each site, each circuit's squared error, and the fall of the
        error for a unit of time.
        """
        mse, *by_value = self._estimate(design[self.circuit])
        squares, loss = np.zeros((2, *design.shape))
        for table, parts in zip((squares, loss), by_value, strict=True):
            np.add.at(table, self.circuit, self.weight[:, None] * parts)
        totals = np.bincount(self.circuit, self.weight * (mse + self.negligible), len(design))
        better = self._normalised(np.sqrt(squares + 1e-300) * (design > 0), times)
        free = (better > 0) & ~self._exact
        if better[self._capped].sum() >= self._shots_left * (1 - 1e-9):
            free &= ~self._capped
        gain = self._total(free * squares / np.where(free, better, 1.0), times)
        spent = self._total(free * better * self._price, times)
        return better, loss, totals.astype(float), gain / np.where(spent > 0, spent, 1.0)

    def _normalised(self, importance: Floats, times: Floats) -> Floats:
        """Return the shots that use up `times` best, within the cap on logical shots."""

        def spend(sites: Bools, times: Floats) -> Floats:
            share = importance * sites * np.sqrt(self._price)
            total = self._total(share, times)
            return np.asarray(share / np.where(total > 0, total, 1.0) * times / self._price)

        design = spend(~self._exact, times)
        if (counted := design[self._capped].sum()) > self._shots_left:
            design *= self._capped * self._shots_left / counted
            rest = np.maximum(times - self._total(design * self._price, times), 0.0)
            design += spend(~self._exact & ~self._capped, rest)
        return design + self._exact * (importance > 0)

    def _estimate(self, shots: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each value's squared error, each site's β²σ², and the loss without each site."""
        sites, rows = shots.shape[1], np.arange(len(shots))[:, None]
        # A relation sharpens as the other circuits get shots, for which this one's stand in.
        before, more = self._asked[self.circuit][rows, self._taught], shots[rows, self._taught]
        old_share = before / np.maximum(before + more, 1e-300)
        with np.errstate(divide="ignore", over="ignore"):
            own = np.where(shots > 0, self._variance / np.maximum(shots, 1e-300), np.inf)
        noise = np.hstack([own, self._lasting + self._learnable * old_share]) + self._jitter
        used = np.flatnonzero(np.isfinite(noise).any(axis=0))

        root = 1 / np.sqrt(noise[:, used])
        matrix = self._between[:, used[:, None], used] * root[:, :, None] * root[:, None]
        inverse = np.linalg.inv(matrix + np.eye(len(used)))
        link = self._with_truth[:, used] * root
        whitened = (inverse @ link[:, :, None])[:, :, 0]
        mse = np.maximum(self._prior - np.sum(whitened * link, axis=1), _JITTER * self._prior)
        weights, loss = np.zeros((2, *noise.shape))
        weights[:, used] = whitened * root
        loss[:, used] = whitened**2 / np.einsum("rii->ri", inverse)

        squares = weights[:, :sites] ** 2 * np.where(self._variance > 0, self._variance, 1.0)
        teaching = weights[:, sites:] ** 2 * self._learnable
        np.add.at(squares, (rows, self._taught), teaching * before * (1 - old_share) ** 2)
        np.add.at(loss, (rows, self._taught), teaching * (1 - old_share))
        return mse, squares, loss[:, :sites]

    def _stack(self, values: Sequence[Representative]) -> None:
        """Put the values into arrays, in which each relation counts as one more site."""
        count, sites = len(values), self._cells.shape[1]
        extra = max(len(value.relations) for value in values)
        joint = np.zeros((count, 1 + sites + extra, 1 + sites + extra))
        self._variance = np.zeros((count, sites))
        self._taught = np.zeros((count, extra), dtype=np.int64)
        self._lasting, self._learnable = np.full((count, extra), np.inf), np.zeros((count, extra))
        for r, value in enumerate(values):
            own = len(value.spread)
            self._variance[r, :own] = value.spread**2 * ~self._exact[value.circuit, :own]
            lift = np.eye(joint.shape[1], 1 + own)
            for k, relation in enumerate(value.relations):
                lift[1 + sites + k, 1:], self._taught[r, k] = relation.weights, relation.site
                self._learnable[r, k] = relation.shot_variance
                self._lasting[r, k] = relation.variance - relation.shot_variance
            # Rounding may have left the covariance slightly indefinite.
            strength, axes = np.linalg.eigh(value.joint)
            root = lift @ axes * np.sqrt(np.maximum(strength, 0.0))
            joint[r] = root @ root.T
        self._prior, self._with_truth = joint[:, 0, 0], joint[:, 0, 1:]
        self._between = joint[:, 1:, 1:]
        self._jitter = _JITTER * np.einsum("rii->ri", self._between) + 1e-200

    def _times(self, design: Floats) -> Floats:
        shots = np.maximum(design, self._minimum) * ~self._exact
        return np.asarray((self._fixed + shots * self._price) * (design > 0))

    def _table(self, flat: Floats | Ints | Bools) -> Floats:
        table = np.zeros(self._cells.shape)
        table[self._cells] = flat
        return table

    @staticmethod
    def _total(table: Floats, times: Floats) -> Floats:
        """Sum over the sites that share each of `times`."""
        return np.asarray(table.sum(axis=None if len(times) == 1 else 1, keepdims=True))
