"""From a fit to a result, and from a forecast to a plan: arrays become plain values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mitiq_mixed._plan import Plan, PlannedPoint
from mitiq_mixed._point import Point
from mitiq_mixed._result import MixedResult
from mitiq_mixed._run.machine import Run
from mitiq_mixed._stats.strategy import Z_SCORES, Curve, Fit

_UNKNOWN_SHOT_NOISE = (
    "The shot noise is unknown, so the error rests on the points' scatter alone. Give the factory "
    "`shots=` or `budget=`, or have the executor return an `Estimate`."
)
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
    return MixedResult(
        value=float(fit.value),
        std_error=None if fit.std_error is None else float(fit.std_error),
        error=float(fit.error),
        runtime=runtime,
        points=tuple(points),
        method=method,
        warnings=fit.warnings,
        notes=fit.notes + (_UNKNOWN_SHOT_NOISE,) * (fit.std_error is None),
        _quantiles=tuple(zip(Z_SCORES.tolist(), fit.quantiles.tolist(), strict=True)),
        _curve=tuple(zip(noise.tolist(), values.tolist(), errors.tolist(), strict=True)),
    )


def plan_of(run: Run) -> Plan:
    """Return the plan of a run that has not started."""
    state = run.state()
    forecast = run.strategy.forecast(state)
    points = []
    for row in np.flatnonzero(forecast.shots).tolist():
        site = run.layout.sites[row]
        mode = run.layout.modes[site.mode]
        shots: int | None = int(forecast.shots[row])
        time = float(forecast.time[row])
        if state.prices.exact[row]:
            shots = 0
        elif not run.counting and mode.shots_per_call is None:
            shots, time = None, mode.job_overhead * int(state.prices.circuits[row])
        points.append(PlannedPoint(site.mode, site.realised, site.noise, shots, time))

    sized = all(point.shots is not None for point in points)
    guessed = sized and not state.data.spread_known[forecast.shots > 0].all()
    return Plan(
        points=tuple(points),
        runtime=run.rounded(sum((point.runtime for point in points), 0.0)),
        std_error=float(forecast.std_error) if sized else None,
        error=float(forecast.error) if sized else None,
        notes=forecast.notes + (_GUESSED_SPREAD,) * guessed,
    )
