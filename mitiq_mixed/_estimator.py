"""A Qiskit Estimator whose values are mixed zero-noise extrapolations."""

import re
import uuid
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from mitiq.zne.inference import ExtrapolationWarning
from mitiq.zne.scaling import fold_gates_at_random
from qiskit.primitives import BaseEstimatorV2, BasePrimitiveJob, PrimitiveResult
from qiskit.providers import JobStatus

from mitiq_mixed._factories.adaptive import MixedFactory
from mitiq_mixed._factories.report import counted_warnings
from mitiq_mixed._multi_executor import MultiExecutor, as_device
from mitiq_mixed._qiskit.pubs import Pubs
from mitiq_mixed._result import MixedResult, NoFit
from mitiq_mixed._run.tasks import ScaleNoise

_DEFAULT_PRECISION = 1 / 64
"""That of Qiskit's `BackendEstimatorV2`. It holds where nothing else says when to stop."""


class MixedEstimator(BaseEstimatorV2):  # type: ignore[misc]
    """A Qiskit `BaseEstimatorV2` that measures each call's pubs as one sweep of `MixedFactory`.

    `precision` is `target_error`, and `data.stds` is the total error. `run` returns when the work
    is done, so that Ctrl-C stops the spending as in any other run.

    Args:
        executor: The device. Its executors get Qiskit circuits.
        scale_noise: The folding, as in `execute_with_zne`.
        num_to_average: The random folds to average, likewise.
        **factory_options: The arguments of `MixedFactory`. `budget` is for each call of `run`, and
            `target_error` is the default precision.

    Attributes:
        total_runtime: The device time of all its calls together.
    """

    def __init__(
        self,
        executor: MultiExecutor,
        *,
        scale_noise: ScaleNoise = fold_gates_at_random,
        num_to_average: int = 1,
        **factory_options: Any,
    ) -> None:
        executor = as_device(executor)
        if factory_options.get("budget") is None and factory_options.get("target_error") is None:
            factory_options["target_error"] = _DEFAULT_PRECISION
        MixedFactory(**factory_options)  # refuse bad options now
        self._executor, self._options = executor, factory_options
        self._folding = scale_noise, num_to_average
        self._stopped: tuple[Pubs, MixedFactory] | None = None
        self.total_runtime = 0.0

    @property
    def default_precision(self) -> float | None:
        """The precision of a pub that states none. With None, a call spends its budget."""
        return self._options.get("target_error")

    def run(self, pubs: Iterable[Any], *, precision: float | None = None) -> Any:
        """Estimate the values of all pubs, and return a finished job that holds the results.

        Args:
            pubs: Tuples of a circuit, observables, and optionally parameter values and a precision,
                which are broadcast as Qiskit does.
            precision: The total error at which to stop, for pubs that state none. 0 spends the
                whole budget.
        """
        asked = Pubs(pubs, self.default_precision if precision is None else precision)
        finest = min((p for bound in asked.circuits for p in bound.precisions), default=None)
        if not asked.circuits:
            return self._job(asked, [], 0.0)
        if finest is None and self._options.get("budget") is None:
            raise ValueError(
                "A `precision` of 0 would take shots for ever. Give one above 0, or give the "
                "estimator a `budget`."
            )
        options: dict[str, Any] = self._options | {"target_error": finest}
        factory = MixedFactory(**options)
        if finest is not None:
            factory._targets = [min(bound.precisions, default=finest) for bound in asked.circuits]
        circuits = [bound.circuit for bound in asked.circuits]
        observables = [bound.observables for bound in asked.circuits]
        return self._finish(
            asked,
            factory,
            lambda: factory._measure(circuits, self._executor, observables, *self._folding),
        )

    def resume(self) -> Any:
        """Carry on with a call of `run` that an exception stopped, and return its job."""
        if self._stopped is None:
            raise ValueError("There is no stopped call of `run` to resume.")
        asked, factory = self._stopped
        return self._finish(asked, factory, lambda: factory.resume()._results())

    def _finish(
        self,
        asked: Pubs,
        factory: MixedFactory,
        measure: Callable[[], Sequence[Sequence[MixedResult | NoFit]]],
    ) -> Any:
        before = factory.total_runtime
        try:
            results = measure()
        except BaseException as error:
            if found := re.search(r"circuits\[(\d+)\]", str(error)):
                error.add_note(f"`{found[0]}` is {asked.circuits[int(found[1])].origin}.")
            if (run := factory._run) is not None:
                self._stopped = asked, factory
                if run.spent or run.out():
                    error.add_note("`estimator.resume()` carries on, and repeats no finished job.")
            raise
        finally:
            self.total_runtime += factory.total_runtime - before
        self._stopped = None
        return self._job(asked, results, factory._finished().state.spent)

    def _job(
        self, asked: Pubs, results: Sequence[Sequence[MixedResult | NoFit]], runtime: float
    ) -> Any:
        arranged = asked.arrange(results)
        by_place = {
            (number, *index): result
            for number, array in enumerate(arranged)
            for index, result in np.ndenumerate(array)
        }
        messages = counted_warnings(by_place)
        metadata = {"version": 2, "runtime": runtime, "warnings": tuple(messages)}
        for message in messages:
            warnings.warn(message, ExtrapolationWarning, stacklevel=4)
        return FinishedJob(PrimitiveResult(asked.pub_results(arranged), metadata))


class FinishedJob(BasePrimitiveJob):  # type: ignore[misc]
    """A job whose work is done."""

    def __init__(self, result: Any) -> None:
        super().__init__(str(uuid.uuid4()))
        self._result = result

    def result(self) -> Any:
        return self._result

    def status(self) -> Any:
        return JobStatus.DONE

    def done(self) -> bool:
        return True

    def running(self) -> bool:
        return False

    def cancelled(self) -> bool:
        return False

    def in_final_state(self) -> bool:
        return True

    def cancel(self) -> bool:
        return False
