"""A fixed model's estimates as weighted sums of the points, and the shots that serve them best.

The weights of a least-squares fit depend on the very shots that are being chosen, so the two are
improved in turn. The user may ask for equal shots instead.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import Protocol, TypeVar, cast

import numpy as np

from mitiq_mixed._arrays import Bools, Floats, Ints
from mitiq_mixed._limits import MAX_SHOTS
from mitiq_mixed._model.fit import Model
from mitiq_mixed._model.least_squares import Basis
from mitiq_mixed._model.points import Data, Sites
from mitiq_mixed._planning.allocation import Allocator
from mitiq_mixed._planning.state import ProbeState, SweepState

Numbers = TypeVar("Numbers", Floats, Ints)

_MAX_PASSES, _STEPS_PER_PASS = 12, 10
"""Calls of the allocator, and cheap steps between two. The tests find the optimum to 1% so."""

_SETTLED = 5e-4
"""A change of this share of a variance is not worth another pass."""

_TINY = 1e-12
"""A ratio that stands for 0, where 0 itself would drop a site or divide."""


class FixedModel(Model, Protocol):
    """A model of fixed form, whose estimate is Σβ·mean, exactly or once linearised."""

    @property
    def parameter_count(self) -> int:
        """The fewest noise levels that it can fit."""

    @property
    def linear(self) -> bool:
        """Whether the weights are independent of the measured values."""

    @property
    def asymptote(self) -> float | None:
        """The value at infinite noise, if the model is given one."""

    def linearised(self, sites: Sites, data: Data) -> Basis:
        """Return the functions in which the fit is linear. With no value yet, all sites count."""


class LinearEstimators:
    """The estimators of all values of a run.

    Tables have a row for each value, circuit after circuit, and the columns of `site_table`. A
    probe counts as a point whose shots have a spread of 1, and its weight carries the unit.

    Attributes:
        data: The values' data. Here `asked` is a table too.
        noisy: The table of which points have shot noise.
        own: The table of which points are the circuit's own, and no probes.
        can_fit: Which values have points enough. The others have no weights.
    """

    def __init__(self, models: Sequence[Sequence[FixedModel]], state: SweepState) -> None:
        self._site = np.repeat(state.site_table(), [len(row) for row in models], axis=0)
        self._asked = np.concatenate([part.asked for part in state.parts])
        is_noisy = ~np.concatenate([part.prices.exact for part in state.parts])
        shape, asked = self._site.shape, np.append(self._asked, 1)[self._site]
        self.noisy, self.own = np.append(is_noisy, False)[self._site], np.zeros(shape, dtype=bool)
        mean, variance = np.where(asked > 0, 0.0, np.nan), self.noisy / np.maximum(asked, 1)
        self.data = Data(asked, mean, variance, np.ones(shape), asked > 0)

        parameters = max(row[0].parameter_count for row in models)
        self.can_fit, self._regressed = np.zeros((2, shape[0]), dtype=bool)
        self._constant_weights = np.zeros(shape)
        self._design = np.zeros((*shape, parameters))
        self._at_zero = np.zeros((shape[0], parameters))
        self._readout: list[tuple[int, int, Floats]] = []  # value, probe, covariance of one shot
        index = count()
        for circuit, row_of_models in zip(state.circuits, models, strict=True):
            for row, model in enumerate(row_of_models):
                self._add(next(index), model, circuit.sites, circuit.data.row(row), state.probes)

    def _add(
        self, index: int, model: FixedModel, sites: Sites, data: Data, probes: ProbeState | None
    ) -> None:
        """Fill in the row of one value."""
        size = len(sites.noise)
        self.own[index, :size] = True
        for name in ("mean", "variance", "spread", "spread_known"):
            getattr(self.data, name)[index, :size] = getattr(data, name)
        if probes and data.readout_covariance is not None:
            for column, (mode, asked) in enumerate(zip(probes.mode, probes.asked, strict=True)):
                block = np.outer(sites.mode == mode, sites.mode == mode)
                of_one_shot = asked * block * np.nan_to_num(data.readout_covariance)
                self._readout.append((index, size + column, of_one_shot))

        used = np.flatnonzero(data.measured)
        if not data.asked.all():  # Until every site has been tried, plan as if none had been.
            data, used = replace(data, mean=np.full(size, np.nan)), np.arange(size)
        if len(np.unique(sites.noise[used])) < model.parameter_count:
            return
        functions = model.linearised(sites, data)(np.append(0, sites.noise[used]))
        at_zero, design = functions[0], functions[1:]
        self.can_fit[index] = True
        if len(design) == len(at_zero):  # The curve passes through every point.
            self._constant_weights[index, used] = np.linalg.solve(design.T, at_zero)
        else:
            self._regressed[index] = True
            self._design[index, used], self._at_zero[index] = design, at_zero

    def weights(self, variance: Floats) -> Floats:
        """Return the table of β, given that of the points' variances."""
        weights, rows = self._constant_weights.copy(), self._regressed
        if rows.any():
            variance = variance[rows]
            smallest = variance.min(axis=1, where=variance > 0, initial=1.0, keepdims=True)
            root = np.where(variance > 0, variance, _TINY * smallest) ** -0.5
            q, r = np.linalg.qr(self._design[rows] * root[..., None])
            solved = np.linalg.solve(r.swapaxes(1, 2), self._at_zero[rows, :, None])
            weights[rows] = (q @ solved)[..., 0] * root
        for index, column, covariance in self._readout:
            own = weights[index, : len(covariance)]
            weights[index, column] = np.sqrt(np.abs(own @ covariance @ own))
        return weights

    def point_variances(self, order: Ints | Floats | int, spread: Floats) -> Floats:
        """Return the table of the points' variances that is expected once `order` is in."""
        shots = np.maximum(self._asked + order, 1)
        return np.asarray(self.noisy * spread**2 / shots[self._site])

    def variances(self, order: Ints | int, spread: Floats) -> Floats:
        """Return each value's variance, as it is expected once `order` is in."""
        variance = self.point_variances(order, spread)
        return np.asarray(np.sum(self.weights(variance) ** 2 * variance, axis=1))

    def by_site(self, table: Floats | Bools, combine: np.ufunc = np.add) -> Floats:
        """Combine a table over the values, to one number for each site of the run."""
        result = np.zeros(len(self._asked) + 1)  # the last for the columns that fill rows up
        combine.at(result, self._site, table)
        return result[:-1]

    def spend(self, allocator: Allocator, time: float, spread: Floats) -> Ints:
        """Return the order that leaves the least summed variance and costs `time` at most."""
        weights = self._first_weights(spread)
        for _ in range(_MAX_PASSES):
            order = allocator.spend(self._importance(weights, spread), time)
            if (better := self._reweighted(allocator, weights, order, spread)) is None:
                break
            weights = better
        return order

    def reach(self, allocator: Allocator, goals: Floats, spread: Floats) -> Ints:
        """Return a cheap order that leaves each value its variance in `goals`, if the cap allows.

        The allocator bounds one sum of variances. So each value enters it with a Lagrange
        multiplier, which rises while the value misses its goal and falls while it is ahead.
        """
        weights, has_goal = self._first_weights(spread), np.isfinite(goals)
        multiplier, order = 1.0 * has_goal, np.full_like(allocator.asked, -1)
        for _ in range(_MAX_PASSES):
            previous, scaled = order, spread * np.sqrt(multiplier)[:, None]
            goal = multiplier[has_goal] @ goals[has_goal]
            order = allocator.reach(self._importance(weights, scaled), goal)
            excess = self.variances(order, spread) / goals
            if (better := self._reweighted(allocator, weights, order, scaled)) is not None:
                weights = better
            elif excess.max() <= 1 + _SETTLED or np.array_equal(order, previous):
                break
            # A value's variance goes as its multiplier to the power −1/2, or more slowly.
            multiplier *= np.maximum(excess, _SETTLED) ** 2
            multiplier /= multiplier.max()
        # Whatever is still missing, make up with more of all shots on that circuit.
        growth = self.by_site(np.maximum(excess, 1.0)[:, None] * self.noisy, np.maximum)
        asked = self._asked
        wanted = np.ceil(np.minimum((asked + order) * growth, MAX_SHOTS)) - asked
        enough = np.where(growth > 1, allocator.rounded(wanted + allocator.costs.step - 1), order)
        return enough if allocator.allows(enough) else order

    def _first_weights(self, spread: Floats) -> Floats:
        # From equal shots, not from those so far: a site with few would stay neglected.
        return self.weights(self.noisy * spread**2)

    def _importance(self, weights: Floats, spread: Floats) -> Floats:
        importance = np.sqrt(self.by_site((weights * spread) ** 2))
        # The user chose the points, so even one without weight is run once.
        floor = _TINY * (importance.max() or 1.0)
        return np.asarray(np.maximum(importance, floor * (self._asked == 0)))

    def _reweighted(
        self, allocator: Allocator, weights: Floats, order: Ints, spread: Floats
    ) -> Floats | None:
        """Return weights that suit `order` and the orders that follow; None if these already do."""
        if not self._regressed.any():
            return None
        variance = self.point_variances(order, spread)
        better = self.weights(variance)
        if np.sum(better**2 * variance) >= (1 - _SETTLED) * np.sum(weights**2 * variance):
            return None
        # Shots follow importance in proportion, which gives more steps at almost no cost. Sites
        # that the allocator held at their minimum, or at nothing, stay there.
        asked, follows = allocator.asked, order > allocator.costs.minimum
        importance = self._importance(weights, spread)
        ratio = follows * (asked + order) / np.maximum(importance, _TINY * importance.max())
        least = np.where(follows, allocator.costs.minimum * (asked == 0), order)
        for _ in range(_STEPS_PER_PASS):
            more = np.maximum(ratio * self._importance(better, spread) - asked, least)
            better = self.weights(self.point_variances(more, spread))
        return better


@dataclass(frozen=True, kw_only=True)
class EqualAllocator(Allocator):
    """Brings all sites of a circuit that have shot noise to the same total.

    A budget gives all circuits the same total too. A target gives each the total that it needs.

    Attributes:
        group: Each site's circuit, counted from 0 without gaps. A probe counts as a circuit.
    """

    group: Ints

    def rounded(self, shots: Floats | Ints) -> Ints:
        """Return the order that gives a circuit's sites what the neediest of them wants."""
        return self._towards(self._totals(shots), shots)

    def spend(self, importance: Floats, time: float) -> Ints:
        """Return the largest order that costs `time` at most."""
        return self.up_to(MAX_SHOTS - self.asked, time)

    def reach(self, importance: Floats, variance: float) -> Ints:
        """Return the cheapest order that leaves `variance`, or the largest under the cap."""
        # The paper's optimum, with each circuit as one site.
        of_circuit = np.sqrt(self._by_circuit(np.add, importance**2))
        root_time = np.sqrt(self._by_circuit(np.add, self.bulk_cost))
        level = of_circuit @ root_time / variance
        totals = np.ceil(
            np.minimum(level * of_circuit / np.where(root_time > 0, root_time, 1), MAX_SHOTS)
        )
        shots = totals[self.group] - self.asked
        return self.up_to(np.maximum(shots, self.asked == 0), math.inf)

    def in_proportion(self, shots: Floats | Ints, time: float) -> Ints:
        """Return as much of `shots` as `time` allows."""
        return self.up_to(shots, time)

    def up_to(self, shots: Floats | Ints, time: float) -> Ints:
        """Return `shots` made equal, with no total above the highest that the limits allow."""
        totals = self._totals(shots)

        def order(ceiling: int) -> Ints:
            return self._towards(np.minimum(totals, ceiling), shots)

        def is_too_high(ceiling: int) -> bool:
            return not self.allows(order(ceiling), time)

        highest = int(totals.max())  # often far too high, so find the power of 2 first
        bits = bisect_left(range(highest.bit_length()), True, key=lambda n: is_too_high(2**n))
        allowed = bisect_left(range(min(2**bits, highest) + 1), True, key=is_too_high)
        return order(allowed - 1) if allowed else np.zeros_like(self.asked)

    def _totals(self, shots: Floats | Ints) -> Ints:
        """Return for each circuit the least total that can be ordered and holds `shots`."""
        wanted = self._by_circuit(np.maximum, (self.asked + np.ceil(shots)) * (shots > 0))
        totals = np.where(wanted > self._ahead, np.maximum(wanted, self._lowest), wanted)
        return np.asarray(totals + -totals % self._step, dtype=np.int64)

    def _towards(self, totals: Ints, shots: Floats | Ints) -> Ints:
        """Return the order that reaches `totals`, and runs the exact sites among `shots`."""
        costs, totals = self.costs, totals // self._step * self._step
        # Short of a total that all can reach, sites may only catch up with those ahead.
        totals = np.where(totals >= self._lowest, totals, np.minimum(totals, self._ahead))
        order = totals[self.group] - self.asked
        order = order // costs.step * costs.step * (order >= costs.minimum)
        return np.where(costs.exact, costs.minimum * (self.asked == 0) * (shots > 0), order)

    @cached_property
    def _ahead(self) -> Ints:
        return self._by_circuit(np.maximum, self.asked)

    @cached_property
    def _lowest(self) -> Ints:
        return self._by_circuit(np.maximum, self.asked + self.costs.minimum)

    @cached_property
    def _step(self) -> Ints:
        return self._by_circuit(np.lcm, self.costs.step, neutral=1)

    def _by_circuit(self, combine: np.ufunc, values: Numbers, neutral: int = 0) -> Numbers:
        """Combine `values` over each circuit's sites that have shot noise."""
        starts = np.flatnonzero(np.diff(self.group, prepend=-1))
        return cast(Numbers, combine.reduceat(np.where(self.costs.exact, neutral, values), starts))
