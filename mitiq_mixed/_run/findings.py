"""What a run has found, apart from its circuits and executors. It is small, and can be pickled."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from mitiq_mixed._model.fit import Fit, FitError
from mitiq_mixed._model.mean import constant_fit
from mitiq_mixed._planning.state import SweepState, SweepStrategy
from mitiq_mixed._point import Point
from mitiq_mixed._run.circuit_run import CircuitRun

_RESOLVED = 2.0
"""A distance is quoted once it is this many standard errors."""

_CERTAIN = 3.0
"""A shortfall is pointed out once it is this many."""

_NOISIER = (
    "The code is noisier than no code: unmitigated, its value is {encoded:.3g} and the bare "
    "circuit's {bare:.3g}. The device's errors are largely of a kind that it cannot detect, or "
    "the encoding adds too many gates. Run the physical mode alone, or `calibrate` the device."
)
_SHORT = (
    " That falls short of the forecast: `calibrate` the device, or compare with the physical mode "
    "alone."
)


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
        warnings, notes = _gain_report(value.points, value.code, fit.value, fit.error)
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


def _gain_report(
    points: Iterable[Point], code: str, value: float, error: float
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the warnings and the notes on a code's gain, from the unfolded circuit's values.

    The gain is the bare value's distance from the mitigated one, over the encoded value's. The
    forecast takes errors to be evenly spread over the Paulis, and a device's need not be.

    Args:
        points: A value's measurements.
        code: The name of the encoded mode.
        value: The mitigated value.
        error: Its error.
    """
    unfolded = {p.mode: p for p in points if p.scale == 1 and p.std_error is not None}
    encoded, bare = unfolded.get(code), unfolded.get("physical")
    if encoded is None or bare is None or encoded is bare:
        return (), ()
    encoded_error, bare_error = encoded.std_error or 0.0, bare.std_error or 0.0
    # Both distances count in the direction in which noise moves the value.
    sign = math.copysign(1, encoded.value + bare.value - 2 * value)
    left, without = sign * (encoded.value - value), sign * (bare.value - value)

    def is_below(gain: float) -> bool:
        """Whether the gain is certainly less. At 1, the mitigated value drops out of that."""
        spread = math.hypot(bare_error, gain * encoded_error, (gain - 1) * error)
        return bool(without - gain * left < -_CERTAIN * spread)

    if is_below(1):
        return (_NOISIER.format(encoded=encoded.value, bare=bare.value),), ()
    forecast = bare.noise / encoded.noise
    doubt, bare_doubt = math.hypot(encoded_error, error), math.hypot(bare_error, error)
    if left > _RESOLVED * doubt:
        gain = without / left
        spread = math.hypot(bare_error, gain * encoded_error, (gain - 1) * error) / left
        seen = f"The code cut the unmitigated error by a factor of {gain:.2g} ± {spread:.1g}"
    elif (least := without - _RESOLVED * bare_doubt) > (most := abs(left) + _RESOLVED * doubt) > 0:
        seen = f"The code cut the unmitigated error by a factor of at least {least / most:.2g}"
    else:
        seen = "The shots are too few, or the noise too weak, to show the code's gain"
    note = f"{seen}, where {forecast:.2g} was forecast."
    return (), (note + _SHORT * is_below(forecast),)
