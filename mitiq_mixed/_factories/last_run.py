"""All that a factory knows of its last run, from which every getter is answered."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from mitiq.zne.inference import ExtrapolationError

from mitiq_mixed._factories.combining import StatedErrors, fit_points
from mitiq_mixed._factories.report import announce, points_of, result_of, sweep_result_of
from mitiq_mixed._model.fit import Fit, FitError, Model
from mitiq_mixed._point import Point
from mitiq_mixed._result import MixedResult
from mitiq_mixed._run.findings import Findings
from mitiq_mixed._run.run import Run
from mitiq_mixed._sweep_result import SweepResult


@dataclass(frozen=True)
class LastRun:
    """A run as it stood when it ended or stopped. Its results are worked out once, on demand.

    Attributes:
        method: The factory, in the user's words.
        model: How that factory fits points that its run did not measure.
        findings: What the run has measured. None before any run.
        sweep_params: Each parameter's values if it is a sweep, and else None.
        is_finished: False if an exception stopped it.
        stopped: In that case the run itself, as long as it stays in its process.
        pushed: Points that were added through Mitiq's `push`.
    """

    method: str
    model: Model
    findings: Findings | None = None
    sweep_params: Mapping[str, Sequence[float]] | None = None
    is_finished: bool = True
    stopped: Run | None = None
    pushed: tuple[Point, ...] = ()

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"stopped": None}  # which holds the executors

    def after(self, run: Run, is_finished: bool) -> Self:
        """Return this with what `run` has found. A finished run's folds are not kept alive."""
        stopped = None if is_finished else run
        return replace(self, findings=run.findings(), is_finished=is_finished, stopped=stopped)

    @property
    def points(self) -> tuple[Point, ...] | tuple[tuple[tuple[Point, ...], ...], ...]:
        """The points of its one value, or those of a sweep by circuit and observable."""
        if self.findings is not None and self.sweep_params is not None:
            return points_of(self.findings)
        return self.points_of_value

    @property
    def points_of_value(self) -> tuple[Point, ...]:
        """The points of its one value."""
        if self.sweep_params is not None:
            raise ValueError("The last run was a sweep, with many values. See `factory.result`.")
        return (points_of(self.findings)[0][0] if self.findings else ()) + self.pushed

    @property
    def unit(self) -> float:
        """The noise of that value's unfolded physical circuit."""
        return self.findings.values[0][0].unit if self.findings else 1.0

    @cached_property
    def result(self) -> MixedResult | SweepResult:
        """The result. Its warnings are raised the first time."""
        if self.sweep_params is None:
            return self.reduction[1]
        return sweep_result_of(self.finished(), self.method, self.sweep_params)

    @cached_property
    def reduction(self) -> tuple[Fit, MixedResult]:
        """The fit and the result of its one value."""
        points = self.points_of_value
        try:
            fit, runtime = self._fit(points)
        except FitError as error:
            raise ExtrapolationError(
                f"{error} The measurements are kept in `factory.points`, for another model's "
                "`combine`."
            ) from None
        reduction = fit, result_of(fit, points, self.unit, runtime, self.method)
        vars(self)["reduction"] = reduction  # even if its warning is raised as an error
        announce(reduction[1])
        return reduction

    def finished(self) -> Findings:
        """Return the findings, if the run has finished."""
        if self.findings is None or not self.is_finished:
            raise ValueError(
                "The last run did not finish. Carry on with `factory.resume()`, or fit what it "
                "has with `MixedFactory.combine(factory.points)`."
            )
        return self.findings

    def _fit(self, points: tuple[Point, ...]) -> tuple[Fit, float]:
        """Return the fit of `points`, and the device time behind them."""
        if self.findings is None and not points:
            raise ValueError(
                "The factory has no data yet. Pass it to `zne.execute_with_zne` first."
            )
        findings = self.findings and self.finished()
        if findings is None or self.pushed:
            runtime = sum(point.runtime for point in points)
            return fit_points(points, self.model, self.unit, StatedErrors()), runtime
        [[fit]] = findings.fits()
        if isinstance(fit, FitError):
            raise fit
        return fit, findings.state.spent
