"""What a run has found, apart from its circuits and executors. It is small, and can be pickled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from mitiq_mixed._codes.gain import gain_report
from mitiq_mixed._model.fit import Fit, FitError
from mitiq_mixed._model.mean import constant_fit
from mitiq_mixed._planning.state import SweepState, SweepStrategy
from mitiq_mixed._point import Point
from mitiq_mixed._run.circuit_run import CircuitRun


@dataclass(frozen=True)
class Value:
    """What was measured of one observable on one circuit.

    Attributes:
        points: The measurements.
        unit: The noise of the unfolded physical circuit.
        runtime: The device time of the circuit, which its observables share.
        source: The value itself if it is a constant, or else its circuit and row in the state.
        warnings: What the jobs give as reasons for distrust.
        notes: What else they have shown.
        code: The name of the mode that has a built-in code, if any.
    """

    points: tuple[Point, ...]
    unit: float
    runtime: float
    source: float | tuple[int, int]
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    code: str = ""


@dataclass(frozen=True)
class Findings:
    """A run's `values`, by circuit and observable, with the `strategy` that can fit them."""

    strategy: SweepStrategy | None
    state: SweepState
    values: list[list[Value]]

    def fits(self) -> list[list[Fit | FitError]]:
        """Return each value's fit, or why it has none."""
        fits = self.strategy.conclude(self.state) if self.strategy else []
        return [[self._fit(value, fits) for value in values] for values in self.values]

    def _fit(self, value: Value, fits: Sequence[Sequence[Fit | FitError]]) -> Fit | FitError:
        if not isinstance(value.source, tuple):
            return constant_fit(value.source)
        index, row = value.source
        if isinstance(fit := fits[index][row], FitError):
            return fit
        warnings, notes = gain_report(value.points, value.code, fit.value, fit.error)
        return replace(
            fit,
            warnings=value.warnings + fit.warnings + warnings,
            notes=value.notes + fit.notes + notes,
        )


def values_of(circuit: CircuitRun, index: int, runtime: float) -> list[Value]:
    """Return the values of a circuit that has this `index` in the state, if it needs shots."""
    statistics, unit = circuit.statistics, circuit.candidates.unit
    constants = [0.0] if statistics.measurement is None else statistics.measurement.constants
    values = [Value((), unit, 0.0, float(constant)) for constant in constants]
    for row, column in enumerate(statistics.columns.tolist()):
        view = circuit.view()
        values[column] = Value(
            points=statistics.points(view.summary, view.state.sites, row),
            unit=unit,
            runtime=runtime,
            source=(index, row),
            warnings=statistics.checks.warnings(view.summary, circuit.readout(), row),
            notes=statistics.checks.notes(view.summary, row, view.facts.dependent),
            code=next(iter(circuit.candidates.codes), ""),
        )
    return values
