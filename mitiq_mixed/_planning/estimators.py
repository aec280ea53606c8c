"""A fixed model's estimates as weighted sums of the points, and the shots that serve them best.

The weights of a least-squares fit depend on the very shots that are being chosen, so the two are
improved in turn.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from typing import Protocol

import numpy as np

from mitiq_mixed._arrays import Bools, Floats, Ints
from mitiq_mixed._limits import MAX_SHOTS
from mitiq_mixed._model.fit import Model
from mitiq_mixed._model.points import Data, Sites
from mitiq_mixed._model.regression import Basis
from mitiq_mixed._planning.allocation import Allocator
from mitiq_mixed._planning.state import ProbeState, SweepState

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
