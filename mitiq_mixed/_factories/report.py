"""From a fit to a result, and from a forecast to a plan: arrays become plain values."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from mitiq.zne.inference import ExtrapolationWarning

from mitiq_mixed._arrays import Ints
from mitiq_mixed._model.fit import Curve, Fit, FitError
from mitiq_mixed._model.mean import CONSTANT_NOTE
from mitiq_mixed._model.quantiles import table_of
from mitiq_mixed._plan import Plan, PlannedPoint
from mitiq_mixed._planning.state import Forecast
from mitiq_mixed._point import Point
from mitiq_mixed._reduce.joint_errors import with_joint_errors
from mitiq_mixed._result import MixedResult, NoFit
from mitiq_mixed._run.circuit_run import CircuitRun
from mitiq_mixed._run.findings import Findings
from mitiq_mixed._run.probes import ProbeRun
from mitiq_mixed._run.run import Run
from mitiq_mixed._sweep_result import SweepResult

_UNKNOWN_SHOT_NOISE = (
    "The shot noise is unknown, so the error rests on the points' scatter alone. Give the factory "
    "`shots=` or `budget=`, or have the executor return an `Estimate`."
)
_PROBES = "Scale 0 stands for the readout probes, which have no gates."

_MATERIAL = 0.3
"""A bias of this many errors lets a 95% interval miss 6% of the time."""

_GUESSED_SPREAD = (
    "The spread of one shot is not measured yet. This forecast takes it to be 1, or the most that "
    "the observable allows; the run will measure it and plan again."
)


@dataclass(frozen=True)
class Response:
    """A fitted curve as Mitiq has it: a function from scale factor to value."""

    curve: Curve

    def __call__(self, scale_factor: float) -> float:
        """Return the fit at one scale factor, or at an array of them."""
        values, _ = self.curve(np.atleast_1d(np.asarray(scale_factor, dtype=float)))
        return values if np.ndim(scale_factor) else float(values[0])  # type: ignore[return-value]


def result_of(
    fit: Fit, points: Sequence[Point], unit: float, runtime: float, method: str
) -> MixedResult:
    """Return the result of a fit whose noise is in units of `unit`."""
    # Denser near zero, where the anchor is and the curve is read.
    noise = np.linspace(0, 1, 65) ** 2 * 1.05 * max((point.noise for point in points), default=unit)
    values, errors = fit.curve(noise / unit)
    errors = np.nan_to_num(errors, nan=0.0)  # unknown shot noise draws no band
    if fit.shared:
        points = with_joint_errors(points, fit.shared.data, unit, *fit.shared[1:])
    return MixedResult(
        value=float(fit.value),
        std_error=None if fit.std_error is None else float(fit.std_error),
        error=float(fit.error),
        runtime=runtime,
        points=tuple(points),
        method=method,
        warnings=fit.warnings + _readout_left_in(fit, points),
        notes=fit.notes + (_UNKNOWN_SHOT_NOISE,) * (fit.std_error is None),
        _quantiles=table_of(fit.quantiles, fit.bounds),
        _curve=tuple(zip(noise.tolist(), values.tolist(), errors.tolist(), strict=True)),
        _parts=(*map(float, fit.parts), float(min(fit.readout_error, fit.parts.calibration))),
    )


def _readout_left_in(fit: Fit, points: Sequence[Point]) -> tuple[str, ...]:
    """Return a warning if a readout error that the device states may matter beside the error."""
    lossy = [(p, p._context) for p in points if p._context and p._context.readout_loss]
    if not lossy:
        return ()
    point, context = min(lossy, key=lambda pair: pair[0].noise)
    # The closer to zero noise that another mode anchors the value, the less this mode counts.
    say = min(each.noise for each in points) / point.noise
    shift = say * context.readout_loss * abs(fit.value - (context.constant or 0.0))
    if shift <= _MATERIAL * fit.error:
        return ()
    return (
        f"The device states a readout error that takes about {context.readout_loss:.1%} of the "
        f"{point.mode} mode's signal. Folding does not amplify it, so it stays in the value. Give "
        "the mode `correct_readout=True`.",
    )


def announce(result: MixedResult) -> MixedResult:
    """Raise a result's warnings, and return it."""
    for message in result.warnings:
        warnings.warn(message, ExtrapolationWarning, stacklevel=4)
    return result


def points_of(findings: Findings) -> tuple[tuple[tuple[Point, ...], ...], ...]:
    """Return the points of each circuit and observable."""
    return tuple(tuple(value.points for value in values) for values in findings.values)


def results_of(findings: Findings, method: str) -> list[list[MixedResult | NoFit]]:
    """Return the result of each circuit and observable, or why it has none."""
    return [
        [
            NoFit(str(fit), value.points)
            if isinstance(fit, FitError)
            else result_of(fit, value.points, value.unit, value.runtime, method)
            for value, fit in zip(values, fits, strict=True)
        ]
        for values, fits in zip(findings.values, findings.fits(), strict=True)
    ]


def sweep_result_of(
    findings: Findings, method: str, params: Mapping[str, Sequence[float]]
) -> SweepResult:
    """Return a sweep's result, and raise each kind of warning once."""
    results = results_of(findings, method)
    cells: dict[tuple[int, ...], MixedResult | NoFit] = {
        (i, j): result for i, row in enumerate(results) for j, result in enumerate(row)
    }
    notes = {place: () if isinstance(r, NoFit) else r.notes for place, r in cells.items()}
    result = SweepResult(
        results,
        runtime=findings.state.spent,
        method=method,
        params=params,
        warnings=counted_warnings(cells),
        notes=_with_counts(notes),
    )
    for message in result.warnings:
        warnings.warn(message, ExtrapolationWarning, stacklevel=4)
    return result


def counted_warnings(results: Mapping[tuple[int, ...], MixedResult | NoFit]) -> list[str]:
    """Return each kind of warning or failure among results once, with how many have it."""
    reasons = {
        place: [f"There is no estimate. {r.reason}"] if isinstance(r, NoFit) else r.warnings
        for place, r in results.items()
    }
    return _with_counts(reasons)


def _with_counts(messages: Mapping[tuple[int, ...], Sequence[str]]) -> list[str]:
    """Return one of each kind of message, whatever its figures, with how many values have it."""
    kinds: defaultdict[str, dict[tuple[int, ...], str]] = defaultdict(dict)
    for place, of_value in messages.items():
        for message in of_value:
            kinds[_kind(message)].setdefault(place, message)
    firsts = ((len(found), *next(iter(found.items()))) for found in kinds.values())
    return [
        f"{count} of {len(messages)} values, such as {list(place)}: {message}"
        for count, place, message in firsts
    ]


def _kind(message: str) -> str:
    return re.sub(r"[-+]?\d[\d.,]*(e[-+]?\d+)?", "#", message)


def plan_of(run: Run) -> Plan:
    """Return the plan of a run that has not started."""
    if run.strategy is None:
        return Plan(
            points=(), runtime=0.0, std_error=0.0, error=0.0, notes=(CONSTANT_NOTE,), jobs=0
        )
    state = run.state()
    circuits = zip(state.circuits, run.measured, strict=True)
    repriced = tuple(replace(start, reprice=circuit.reprice) for start, circuit in circuits)
    forecasts = run.strategy.forecast(replace(state, circuits=repriced))
    parts = list(zip(run.parts, forecasts, strict=True))
    pairs, forecasts = parts[: len(run.measured)], forecasts[: len(run.measured)]
    points = [point for pair in parts for point in _planned_points(*pair)]
    sized = all(point.shots is not None for point in points)
    guessed = sized and not all(
        circuit.view().state.data.spread_known[:, forecast.shots > 0].all()
        for circuit, forecast in pairs
    )
    notes = {_kind(note): note for forecast in reversed(forecasts) for note in forecast.notes}
    weights = [len(circuit.statistics.columns) for circuit in run.measured]

    def typical(errors: list[float]) -> float | None:
        return float(np.sqrt(np.average(np.square(errors), weights=weights))) if sized else None

    return Plan(
        points=tuple(points),
        runtime=run.rounded(sum((point.runtime for point in points), 0.0)),
        std_error=typical([forecast.std_error for forecast in forecasts]),
        error=typical([forecast.error for forecast in forecasts]),
        notes=(
            *notes.values(),
            *_code_notes(run.measured[0]),
            *(_PROBES,) * bool(run.probes),
            *(_GUESSED_SPREAD,) * guessed,
        ),
        jobs=sum(int(_jobs(*pair).sum()) for pair in parts),
    )


def _planned_points(circuit: CircuitRun, forecast: Forecast) -> Iterator[PlannedPoint]:
    for row in np.flatnonzero(forecast.shots).tolist():
        rules = circuit.view().rules[row]
        shots: int | None = int(forecast.shots[row])
        site, time = rules.site, float(forecast.time[row])
        if rules.exact:
            shots = 0
        elif not rules.sized:
            shots, time = None, rules.per_job * rules.circuits * rules.calls
        if isinstance(circuit, ProbeRun):
            yield PlannedPoint(site.mode, site.scale, 0.0, shots, time)
        else:
            yield PlannedPoint(site.mode, site.realised, site.noise, shots, time, circuit.index)


def _jobs(circuit: CircuitRun, forecast: Forecast) -> Ints:
    return (
        circuit.view().state.prices.jobs(forecast.shots) if forecast.jobs is None else forecast.jobs
    )


def _code_notes(circuit: CircuitRun) -> list[str]:
    candidates = circuit.candidates
    codes = candidates.codes.values()
    return [note for code in codes for note in code.notes(candidates.circuits.scaled(1, 0))]
