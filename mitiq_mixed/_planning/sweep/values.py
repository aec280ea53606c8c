"""The values of a sweep in one state: their fits, and those that a plan is made for."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from mitiq_mixed._model.decay.model import DecayModel
from mitiq_mixed._model.fit import Fit, FitError
from mitiq_mixed._model.sweep.bias import common_bias, size_of
from mitiq_mixed._model.sweep.curve import TabulatedCurve
from mitiq_mixed._model.sweep.relation import Relation, shared_data
from mitiq_mixed._model.sweep.sharing import Value, relations_in
from mitiq_mixed._planning.adaptive.base import EXACT_ENOUGH
from mitiq_mixed._planning.state import SweepState
from mitiq_mixed._planning.sweep.design import Representative

_REPRESENTATIVES, _FEWEST_EACH = 32, 2
"""About how many values a plan is made for, and the fewest of a circuit that has as many."""

_FAR_FROM_TARGET = 1.4
"""While a circuit needs twice its shots, a plan can do without fitting all of its values."""

_SHARED = (
    "The sweep's other values helped to fix this one's points, so its error may be below their "
    "shot noise, and is not independent of the other values' errors."
)


class SweepValues:
    """Each value's model, with what the other values say of it if they `share`.

    Attributes:
        targets: The error that each circuit's values should reach, or infinity.
    """

    def __init__(
        self,
        models: Sequence[Sequence[DecayModel]],
        state: SweepState,
        targets: Sequence[float],
        share: bool = True,
    ) -> None:
        self._models, self._circuits, self._share = models, state.circuits, share
        self.targets = targets
        self._fits: dict[Value, Fit | FitError] = {}
        self._each = max(math.ceil(_REPRESENTATIVES / len(state.circuits)), _FEWEST_EACH)

    def fit(self, circuit: int, row: int) -> Fit | FitError:
        """Return a value's fit, or why it has none."""
        if (circuit, row) not in self._fits:
            self._fits[circuit, row] = self._new_fit(circuit, row)
        return self._fits[circuit, row]

    def typical(self) -> list[Representative]:
        """Return values whose weighted squared errors add up to about those of all values."""
        return [
            chosen
            for circuit in range(len(self._circuits))
            for row, weight in self._typical_rows(circuit).items()
            for chosen in self._representative((circuit, row), weight)
        ]

    def above_target(self) -> list[Representative]:
        """Return some of each circuit's values whose error is above its target, with the worst.

        Each weighs the square of its error over the target.
        """
        chosen = []
        for circuit, models in enumerate(self._models):
            excess = self._excess(circuit, self._typical_rows(circuit))
            if max(excess.values(), default=0.0) < _FAR_FROM_TARGET:
                excess = self._excess(circuit, range(len(models)))
            rows = sorted(excess, key=excess.__getitem__, reverse=True)
            for place in np.linspace(0, len(rows) - 1, min(self._each, len(rows))):
                row = rows[int(place)]
                chosen += self._representative((circuit, row), excess[row] ** 2)
        return chosen

    def _excess(self, circuit: int, rows: Iterable[int]) -> dict[int, float]:
        """Return the error over the target, for those of `rows` that miss it."""
        fits, target = {row: self.fit(circuit, row) for row in rows}, self.targets[circuit]
        return {
            row: fit.error / target
            for row, fit in fits.items()
            if isinstance(fit, Fit) and fit.error > target
        }

    def _typical_rows(self, circuit: int) -> dict[int, float]:
        """Return some rows of a circuit, each with the number of rows that it stands for."""
        data = self._circuits[circuit].data
        variance = np.mean(data.spread**2, axis=1)
        if len(variance) <= self._each:
            return dict.fromkeys(range(len(variance)), 1.0)
        # Draw in proportion to the variance, evenly from faint signals to strong ones.
        signal = np.fmax.reduce(data.mean, axis=1) - np.fmin.reduce(data.mean, axis=1)
        order = np.argsort(signal / np.sqrt(variance), kind="stable")
        step = variance.sum() / self._each
        marks = (np.arange(self._each) + 0.5) * step
        drawn = order[np.searchsorted(np.cumsum(variance[order]), marks)]
        return {row: n * step / variance[row] for row, n in Counter(drawn.tolist()).items()}

    @cached_property
    def _relations(self) -> dict[Value, list[Relation]]:
        return relations_in(self._circuits, self._models) if self._share else {}

    @cached_property
    def _bias(self) -> float:
        return common_bias(self._circuits, self._models) if self._share else 0.0

    def _model(self, circuit: int, row: int) -> DecayModel:
        size = size_of(self._circuits[circuit].data.row(row))
        return replace(self._models[circuit][row], bias=self._bias * size)

    def _representative(self, value: Value, weight: float) -> list[Representative]:
        """Return one value for a design, or none if its model fails."""
        circuit, row = value
        state = self._circuits[circuit]
        data = state.data.row(row)
        try:
            posterior = self._model(circuit, row).posterior(state.sites, data)
            joint = posterior.joint()[1]
        except (FitError, np.linalg.LinAlgError):
            return []
        error = min(EXACT_ENOUGH * posterior.unit, self.targets[circuit]) * state.prices.exact.any()
        relations = self._relations.get(value, [])
        return [Representative(circuit, weight, joint, data.spread, relations, (error / 2) ** 2)]

    def _new_fit(self, circuit: int, row: int) -> Fit | FitError:
        state, relations = self._circuits[circuit], self._relations.get((circuit, row), [])
        try:
            data, shot_share = shared_data(state.data.row(row), relations, state.sites.noise)
            fit = self._model(circuit, row).fit(state.sites, data)
        except FitError as error:
            return error
        except np.linalg.LinAlgError as error:
            return FitError(f"The fit of this value failed: {error}.")
        curve = TabulatedCurve.of(fit.curve, state.sites.noise[data.measured].max())
        std_error = fit.std_error and fit.std_error * math.sqrt(shot_share)
        notes = fit.notes + (_SHARED,) * bool(relations)
        return replace(fit, std_error=std_error, curve=curve, notes=notes)
