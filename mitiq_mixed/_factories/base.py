"""What the four factories share: driving a run, and answering Mitiq's `Factory` from it."""

import os
import threading
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Self

from mitiq.zne.inference import Factory
from mitiq.zne.scaling import fold_gates_at_random

from mitiq_mixed import _checks
from mitiq_mixed._arrays import Floats
from mitiq_mixed._executors.mode import ModeSpec
from mitiq_mixed._factories.by_hand import ManualRun
from mitiq_mixed._factories.combining import bare_point
from mitiq_mixed._factories.last_run import LastRun
from mitiq_mixed._factories.loops import Experience
from mitiq_mixed._factories.report import Response, plan_of
from mitiq_mixed._mode import Mode
from mitiq_mixed._model.fit import UNBOUNDED, Model
from mitiq_mixed._model.mean import Mean
from mitiq_mixed._multi_executor import MultiExecutor, as_device
from mitiq_mixed._plan import Plan
from mitiq_mixed._planning.rounds import Limits
from mitiq_mixed._planning.state import Lesson, SweepStrategy
from mitiq_mixed._point import Point
from mitiq_mixed._result import MixedResult
from mitiq_mixed._run.circuit_run import CircuitRun
from mitiq_mixed._run.driver import Driver
from mitiq_mixed._run.experiment import Experiment, one_or_many, one_value, sweep_of
from mitiq_mixed._run.job_rules import Spending
from mitiq_mixed._run.progress import ProgressOption, reporting
from mitiq_mixed._run.run import Run
from mitiq_mixed._run.tasks import ScaleNoise, tasks_for
from mitiq_mixed._storage.checkpoint import Checkpoint
from mitiq_mixed._storage.text import as_path
from mitiq_mixed._sweep_result import SweepResult

ExecutorOption = MultiExecutor | Mode | Callable[..., Any]
PathOption = str | os.PathLike[str] | None

_CLAIMING = threading.Lock()


class BaseFactory(Factory):  # type: ignore[misc]
    """A factory that gets its points from a device's modes. Subclasses say where, and how many."""

    def __init__(
        self,
        model: Model,
        *,
        budget: float | None,
        target_error: float | None,
        max_logical_shots: int | None,
        checkpoint: PathOption,
        pool: Executor | None,
        progress: ProgressOption,
    ) -> None:
        super().__init__()
        self._model, self._last = model, LastRun(self._name(), model)
        self._budget = _checks.optional(_checks.positive, "budget", budget)
        self._target_error = _checks.optional(_checks.positive, "target_error", target_error)
        self._max_logical_shots = _checks.optional(
            _checks.whole, "max_logical_shots", max_logical_shots, lowest=0
        )
        self._checkpoint = (
            None if checkpoint is None else Checkpoint(as_path("checkpoint", checkpoint))
        )
        self._pool = _checks.pool(pool)
        self._progress = _checks.progress(progress)
        self._total_runtime = 0.0
        self._user: threading.Thread | None = None  # whose run is not reduced yet
        self._experience = Experience()

    @abstractmethod
    def _scales(self, modes: Mapping[str, ModeSpec], gates: int) -> Mapping[str, Sequence[float]]:
        """Return the scales at which each mode may run a circuit of so many gates."""

    @abstractmethod
    def _strategy(
        self, circuits: Sequence[CircuitRun], lessons: Sequence[Lesson] | None
    ) -> SweepStrategy:
        """Return the strategy for the circuits that need shots, or refuse them."""

    @property
    def _limits(self) -> Limits:
        return Limits(self._budget, self._target_error, self._max_logical_shots)

    @abstractmethod
    def _model_options(self) -> dict[str, Any]:
        """Return the options that this factory's model was given."""

    @classmethod
    def _name(cls) -> str:
        return cls.__name__

    def _arguments(self) -> Mapping[str, object]:
        """Return the arguments of the subclass that bear on the result."""
        return self._model_options()

    def _spending(self) -> Spending:
        return Spending(self._budget, self._target_error, self._max_logical_shots)

    def __repr__(self) -> str:
        shared = {"budget": self._budget, "target_error": self._target_error}
        arguments = {**self._arguments(), **shared, "max_logical_shots": self._max_logical_shots}
        shown = (f"{name}={value!r}" for name, value in arguments.items() if value is not None)
        return f"{self._name()}({', '.join(shown)})"

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what belongs to this process: the pool, the callback and the executors."""
        progress = None if callable(self._progress) else self._progress
        return vars(self) | {"_pool": None, "_progress": progress, "_user": None}

    def reset(self) -> Self:
        """Forget the last run and what loops have taught. A checkpoint and `total_runtime` stay."""
        self._user, self._experience = None, Experience()
        self._last = LastRun(repr(self), self._model)
        super().reset()
        return self

    @property
    def points(self) -> tuple[Point | Any, ...]:
        """What the last run measured, even if it failed halfway.

        After a sweep, `points[i][j]` holds those of circuit i and observable j.
        """
        return self._last.points

    @property
    def result(self) -> MixedResult | Any:
        """The last run's value, error, interval and points; after a sweep, its `SweepResult`."""
        return self._last.result

    @property
    def total_runtime(self) -> float:
        """The device time of all the jobs that this factory has run, over all its runs."""
        return self._total_runtime

    def plan(
        self,
        circuit: Any,
        executor: ExecutorOption,
        observable: Any = None,
        *,
        params: Any = None,
        scale_noise: ScaleNoise = fold_gates_at_random,
        num_to_average: int = 1,
    ) -> Plan:
        """Return the points, shots, time and error to expect of a run. It calls no executor.

        Given lists or `params`, as `sweep` takes them, it plans that sweep.
        """
        experiment = one_or_many(circuit, observable, params)
        return plan_of(self._start(experiment, executor, scale_noise, num_to_average, None)[0])

    def run(
        self,
        qp: Any,
        executor: ExecutorOption,
        observable: Any = None,
        scale_noise: ScaleNoise = fold_gates_at_random,
        num_to_average: int = 1,
    ) -> Self:
        """Measure the circuit `qp`. `zne.execute_with_zne` calls this, and then `reduce`."""
        with self._claimed(keep=True):
            return self._carry_out(one_value(qp, observable), executor, scale_noise, num_to_average)

    def sweep(
        self,
        circuits: Any,
        executor: ExecutorOption,
        observables: Any = None,
        *,
        params: Any = None,
        scale_noise: ScaleNoise = fold_gates_at_random,
        num_to_average: int = 1,
    ) -> SweepResult:
        """Measure every observable on every circuit, under one budget.

        Observables that share a basis share their shots. `target_error` holds for each value,
        `max_logical_shots` for the whole sweep, and a factory's `shots` for each circuit.

        A circuit with nothing to fold, such as Trotter step 0, is measured as it is in the mode
        that states the least noise for it. Its error has no extrapolation in it.
        `execute_with_zne` refuses such a circuit.

        Args:
            circuits: A list of circuits, or one circuit.
            executor: The device.
            observables: A list of observables, or one. With none there is one column, for
                executors that return floats.
            params: With one circuit, the values of its parameters: a `cirq.Sweepable`, or for
                Qiskit an array with a row for each circuit.
            scale_noise: The folding, as in `execute_with_zne`.
            num_to_average: The random folds to average, likewise.

        Returns:
            The values, with a row for each circuit and a column for each observable.
        """
        experiment = sweep_of(circuits, observables, params)
        with self._claimed():
            self._carry_out(experiment, executor, scale_noise, num_to_average)
            result: Any = self.result
        return result  # type: ignore[no-any-return]

    def reduce(self) -> float:
        """Return the zero-noise estimate."""
        try:
            return self._last.reduction[1].value
        finally:
            self._user = None

    def resume(self, *, pool: Executor | None = None) -> Self:
        """Carry on with a run that an exception stopped. No finished job is repeated.

        Args:
            pool: A pool to use from now on. If the old one has died, the default is to use none.
        """
        self._pool = _checks.pool(pool) or self._pool
        last = self._last
        if (run := last.stopped) is None:
            if last.findings is not None and last.is_finished:
                return self
            raise ValueError(
                "There is no stopped run to resume: one stays in its process, unless it has a "
                "`checkpoint`. Use `zne.execute_with_zne`."
            )
        driver, is_finished = Driver(run, self._pool), False
        try:
            with run.saved_in(self._checkpoint), reporting(run, self._progress) as report:
                driver.drive(report)
            is_finished = True
        except BaseException as error:
            if run.spent or run.out():
                rest = "reduce()" if last.sweep_params is None else "result"
                error.add_note(
                    "The finished jobs are kept: `factory.points` shows them, and "
                    f"`factory.resume().{rest}` carries on."
                )
            if self._pool is not driver.pool:
                error.add_note("The pool is dead. `resume` goes on without it, or takes a `pool`.")
            raise
        finally:
            self._pool = driver.pool
            self._last = last.after(run, is_finished)
        self._experience = self._experience.after(run)
        return self

    def by_hand(
        self,
        circuit: Any,
        executor: ExecutorOption,
        observable: Any = None,
        *,
        params: Any = None,
        scale_noise: ScaleNoise = fold_gates_at_random,
        num_to_average: int = 1,
    ) -> ManualRun:
        """Start a run whose jobs you submit yourself, or find it again in the checkpoint.

        The executors are never called. Their modes give the noise and the costs. Given lists or
        `params`, as `sweep` takes them, the run is that sweep.
        """
        experiment = one_or_many(circuit, observable, params)
        run, _ = self._start(
            experiment, executor, scale_noise, num_to_average, self._checkpoint, by_hand=True
        )
        sweep_params = experiment.params if experiment.is_sweep else None
        return ManualRun(run, self._checkpoint, repr(self), sweep_params)

    def push(self, instack_val: dict[str, float], outstack_val: float) -> Self:
        """Add a point of unknown shot noise, at `instack_val["scale_factor"]`."""
        point = bare_point(instack_val["scale_factor"], outstack_val, self._last.unit)
        self._last = replace(self._last, method=repr(self), pushed=(*self._last.pushed, point))
        return self

    def run_classical(self, scale_factor_to_expectation_value: Callable[..., float]) -> Self:
        """Refuse: a function of the scale factor has neither modes nor costs."""
        raise TypeError(
            f"{type(self).__name__} needs the noise and cost of two modes, which `run_classical` "
            "cannot give. Call `run` with a DualExecutor, or `combine` with Points."
        )

    def get_scale_factors(self) -> list[float]:
        """Return each point's noise in units of the unfolded physical noise. The anchor is at γ."""
        return [point.noise / self._last.unit for point in self._last.points_of_value]

    def get_expectation_values(self) -> list[float]:
        """Return each point's value."""
        return [point.value for point in self._last.points_of_value]

    def get_zero_noise_limit(self) -> float:
        """Return `result.value`."""
        return self._last.reduction[1].value

    def get_zero_noise_limit_error(self) -> float:
        """Return `result.error`, which covers bias and calibration as well as shot noise."""
        return self._last.reduction[1].error

    def get_optimal_parameters(self) -> list[float]:
        """Return the model's parameters, as a function of `get_scale_factors()`."""
        return [float(parameter) for parameter in self._last.reduction[0].parameters]

    def get_parameters_covariance(self) -> Floats:
        """Return the covariance of `get_optimal_parameters()`."""
        covariance = self._last.reduction[0].covariance
        if covariance is None:
            raise ValueError("The covariance is unknown, as the points' shot noise is.")
        return covariance

    def get_extrapolation_curve(self) -> Callable[[float], float]:
        """Return the fit as a function of the scale factor."""
        return Response(self._last.reduction[0].curve)

    @contextmanager
    def _claimed(self, keep: bool = False) -> Iterator[None]:
        """Clear the last run for this thread. With `keep`, hold the factory until `reduce`."""
        with _CLAIMING:
            if self._user and self._user.is_alive() and self._user != threading.current_thread():
                raise RuntimeError(
                    "Another thread is using this factory, which holds one run at a time. Give "
                    "each thread a factory of its own, or one factory a `pool`."
                )
            self._last = LastRun(repr(self), self._model)
            self._user = threading.current_thread()
        try:
            yield
        except BaseException:
            keep = False
            raise
        finally:
            self._user = self._user if keep else None

    def _carry_out(
        self,
        experiment: Experiment,
        executor: ExecutorOption,
        scale_noise: ScaleNoise,
        repeats: int,
    ) -> Self:
        run, self._experience = self._start(
            experiment, executor, scale_noise, repeats, self._checkpoint
        )
        params = experiment.params if experiment.is_sweep else None
        self._last = replace(self._last, sweep_params=params, is_finished=False, stopped=run)
        return self.resume()

    def _start(
        self,
        experiment: Experiment,
        executor: ExecutorOption,
        scale_noise: ScaleNoise,
        repeats: int,
        checkpoint: Checkpoint | None,
        by_hand: bool = False,
    ) -> tuple[Run, Experience]:
        """Return a new run, and what it draws on of the runs before it."""
        device = as_device(executor)
        tasks = tasks_for(
            experiment, device, scale_noise, repeats, self._scales, self._limits, checkpoint
        )
        # A job that is carried by hand has the same id in every process, whatever ran before.
        experience = Experience() if by_hand else self._experience.on(device.modes)
        lessons = experience.lessons_for(tasks)

        def strategy_for(circuits: Sequence[CircuitRun]) -> SweepStrategy:
            known = [lesson for circuit in circuits if (lesson := lessons[circuit.index])]
            return self._strategy(circuits, known if len(known) == len(circuits) else None)

        # A stored run has its own probes, so that it can be resumed without those before it.
        experience = experience.without_stale_probes(any(lessons) and self._checkpoint is None)
        probes = experience.calibration.shots if experience.calibration else None
        options = self._spending(), repr(self), by_hand, self._count_time
        return Run(tasks, strategy_for, *options, probe_shots=probes), experience

    def _count_time(self, time: float) -> None:
        self._total_runtime += time


def means_of(circuit: CircuitRun) -> list[Mean]:
    """Return a model for each observable of a circuit that is not extrapolated."""
    mode = circuit.candidates.modes[circuit.candidates.sites[0].mode]
    return [
        Mean(bounds=bounds or UNBOUNDED, has_offset=mode.noise_offset > 0)
        for _, bounds in circuit.statistics.ranges
    ]
