"""The values of a run in one state: their fits, and those that a plan is made for."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from mitiq_mixed._arrays import Floats
from mitiq_mixed._model.curves import TabulatedCurve
from mitiq_mixed._model.decay import DecayModel
from mitiq_mixed._model.fit import Fit, FitError, Shared
from mitiq_mixed._model.mean import Mean
from mitiq_mixed._model.points import Data
from mitiq_mixed._model.posterior import Posterior
from mitiq_mixed._model.sweep.relation import Relation, common_bias, shared_data, size_of
from mitiq_mixed._model.sweep.sharing import ValueIndex, relations_in
from mitiq_mixed._planning.channels import Channels, with_expected_weights
from mitiq_mixed._planning.design import Representative
from mitiq_mixed._planning.state import CircuitState, SweepState

ValueModel = DecayModel | Mean

_EXACT_ENOUGH = 1e-4
"""The error, as a share of the observable's size, past which exact points are not worth running."""

_REPRESENTATIVES, _FEWEST_EACH = 32, 2
"""About how many values a plan is made for, and the fewest of a circuit that has as many."""

_FAR_FROM_TARGET = 1.4
"""While a circuit needs twice its shots, a plan can do without fitting all of its values."""

_SHARED = (
    "The sweep's other values helped to fix this one's points, so its error may be below their "
    "shot noise, and is not independent of the other values' errors."
)


class RunValues:
    """Each value's model, with what the other values say of it if they `share`.

    Attributes:
        targets: The error that each circuit's values should reach, or infinity.
        count: How many values there are.
    """

    def __init__(
        self,
        models: Sequence[Sequence[ValueModel]],
        state: SweepState,
        targets: Sequence[float],
        share: bool = True,
    ) -> None:
        self._models, self._circuits, self._share = models, state.circuits, share
        self._probes, self.targets = state.probes, targets
        self.count = sum(map(len, models))
        self._fits: dict[ValueIndex, Fit | FitError] = {}
        self._posteriors: dict[ValueIndex, Posterior] = {}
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

    def of_one(self, circuit: int, state: SweepState) -> "RunValues":
        """Return one circuit's values, as they would be in a `state` that holds it alone."""
        return RunValues([self._models[circuit]], state, [self.targets[circuit]], share=False)

    def excess(self, circuit: int) -> float:
        """Return the largest error over the target, among a circuit's typical values."""
        fits = (self.fit(circuit, row) for row in self._typical_rows(circuit))
        errors = (fit.error for fit in fits if isinstance(fit, Fit))
        return max(errors, default=0.0) / self.targets[circuit]

    def earlier_excess(self, value: Representative, growth: float) -> float:
        """Return a value's error over its target, had it `growth` times fewer shots."""
        sites, data = self._circuits[value.circuit].sites, self._data(value.circuit, value.row)
        fit = self._model(value.circuit, value.row).fit(sites, rougher(data, growth))
        return fit.error / self.targets[value.circuit]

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
    def _sharing(self) -> tuple[list[int], list[CircuitState], list[Sequence[DecayModel]]]:
        """The circuits whose values learn from each other: their indices, states and models."""
        indices = [i for i, row in enumerate(self._models) if isinstance(row[0], DecayModel)]
        models = [cast(Sequence[DecayModel], self._models[index]) for index in indices]
        return indices * self._share, [self._circuits[index] for index in indices], models

    @cached_property
    def _relations(self) -> dict[ValueIndex, list[Relation]]:
        indices, circuits, models = self._sharing
        found = relations_in(circuits, models) if indices else {}
        return {(indices[circuit], row): each for (circuit, row), each in found.items()}

    @cached_property
    def _bias(self) -> float:
        indices, circuits, models = self._sharing
        return common_bias(circuits, models) if indices else 0.0

    def _data(self, circuit: int, row: int) -> Data:
        return self._circuits[circuit].data.row(row)

    def _model(self, circuit: int, row: int) -> ValueModel:
        model = self._models[circuit][row]
        if isinstance(model, Mean) or not self._bias:
            return model
        return replace(model, bias=self._bias * size_of(self._data(circuit, row)))

    def _representative(self, value: ValueIndex, weight: float) -> list[Representative]:
        """Return one value for a design, or none if its model fails."""
        state, data, model = self._circuits[value[0]], self._data(*value), self._model(*value)
        data = with_expected_weights(state.sites, data)
        if isinstance(model, Mean):
            fit, unit = self.fit(*value), 0.0
            error = fit.error if isinstance(fit, Fit) else data.spread[0]
            joint: Floats = np.full((2, 2), error**2)
        else:
            try:
                posterior = self._posteriors.get(value) or model.posterior(state.sites, data)
                has_target = self.targets[value[0]] < math.inf
                joint, unit = posterior.joint(for_error=has_target)[1], posterior.unit
            except (FitError, np.linalg.LinAlgError):
                return []
        channels = Channels.of(state, data, joint, self._probes, self._relations.get(value, []))
        error = min(_EXACT_ENOUGH * unit, self.targets[value[0]]) * state.prices.exact.any()
        return [Representative(*value, weight, channels, (error / 2) ** 2)]

    def _fit_of(self, circuit: int, row: int, data: Data) -> Fit:
        """Fit a value. The posterior of a run's only value is kept, if a design can use it too."""
        sites, model = self._circuits[circuit].sites, self._model(circuit, row)
        if isinstance(model, Mean) or self.count > 1 or data.weighted or not data.measured.any():
            return model.fit(sites, data)
        self._posteriors[circuit, row] = posterior = model.posterior(sites, data)
        return model.fit(sites, data, posterior)

    def _new_fit(self, circuit: int, row: int) -> Fit | FitError:
        state, relations = self._circuits[circuit], self._relations.get((circuit, row), [])
        try:
            data, shot_share = shared_data(self._data(circuit, row), relations, state.sites.noise)
            fit = self._fit_of(circuit, row, data)
        except FitError as error:
            return error
        except np.linalg.LinAlgError as error:
            return FitError(f"The fit of this value failed: {error}.")
        if self.count == 1:
            return fit
        curve = TabulatedCurve.of(fit.curve, state.sites.noise[data.measured].max())
        std_error = fit.std_error and fit.std_error * math.sqrt(shot_share)
        notes = fit.notes + (_SHARED,) * bool(relations)
        shared = Shared(data, getattr(self._model(circuit, row), "bias", 0.0), shot_share)
        return replace(fit, std_error=std_error, curve=curve, notes=notes, shared=shared)


def rougher(data: Data, factor: float) -> Data:
    """Return the data as uncertain as it would be with `factor` times fewer shots."""
    readout, weighted = data.readout_covariance, data.weighted
    return replace(
        data,
        variance=factor * data.variance,
        readout_covariance=None if readout is None else factor * readout,
        weighted=weighted and replace(weighted, covariance=factor * weighted.covariance),
    )
