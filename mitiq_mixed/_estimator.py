"""A Qiskit Estimator whose values are mixed zero-noise extrapolations."""

import math
import re
import uuid
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from mitiq.zne.inference import ExtrapolationWarning
from mitiq.zne.scaling import fold_gates_at_random
from numpy.typing import NDArray
from qiskit.primitives import (
    BaseEstimatorV2,
    BasePrimitiveJob,
    BaseSamplerV2,
    DataBin,
    PrimitiveResult,
    PubResult,
)
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.providers import BackendV2, JobStatus
from qiskit.quantum_info import SparseObservable

from mitiq_mixed._circuits.observables import PauliSum, pauli_sum
from mitiq_mixed._factories.adaptive import MixedFactory
from mitiq_mixed._factories.loops import Experience
from mitiq_mixed._factories.report import counted_warnings, results_of
from mitiq_mixed._mode import Mode
from mitiq_mixed._multi_executor import as_device
from mitiq_mixed._planning.adaptive import MISSED_TARGET, AdaptiveStrategy
from mitiq_mixed._planning.state import Lesson
from mitiq_mixed._result import MixedResult, NoFit
from mitiq_mixed._run.circuit_run import CircuitRun
from mitiq_mixed._run.experiment import Experiment
from mitiq_mixed._run.tasks import ScaleNoise
from mitiq_mixed._sdks import sdk_of

_DEFAULT_PRECISION = 1 / 64
"""That of Qiskit's `BackendEstimatorV2`. It holds where nothing else says when to stop."""

_COST_MULTIPLE = 30
"""With no budget, a call takes at most this many times the device time that Qiskit's would."""

_PHYSICAL_MULTIPLE = 70
"""Physical shots may be far quicker, so there is a limit on them too, in Qiskit's shots."""

_DEFAULT_LIMIT = (
    f" With no `budget`, a call stops at {_COST_MULTIPLE} times what Qiskit's estimator would "
    "spend for that precision."
)


@dataclass
class BoundCircuit:
    """One circuit at one set of parameter values, with all that is asked of it.

    Attributes:
        circuit: The circuit, bound.
        origin: Where it first occurs, in the user's words.
        observables: Its distinct observables.
        precisions: Those of its pubs that state one.
    """

    circuit: Any
    origin: str
    observables: list[PauliSum] = field(default_factory=list)
    precisions: set[float] = field(default_factory=set)


class Pubs:
    """Broadcast pubs, in which each distinct value occurs once.

    Attributes:
        circuits: The distinct bound circuits.
    """

    def __init__(self, pubs: Iterable[Any], precision: float | None) -> None:
        self.circuits: list[BoundCircuit] = []
        self._pubs: list[Any] = []
        self._places: list[list[tuple[int, int]]] = []  # each value's circuit and column, by pub
        self._rows: dict[tuple[int, bytes], int] = {}
        self._columns: dict[tuple[int, int], int] = {}
        self._observables: dict[object, PauliSum] = {}
        for number, given in enumerate(pubs):
            try:
                self._add(EstimatorPub.coerce(given, precision), f"`pubs[{number}]`")
            except (TypeError, ValueError) as error:
                error.args = (f"pubs[{number}]: {error}",)
                raise

    def arrange(self, results: Sequence[Sequence[MixedResult | NoFit]]) -> list[NDArray[Any]]:
        """Return an array of results in each pub's shape, from those of `circuits`."""
        return [
            np.fromiter((results[i][j] for i, j in places), object).reshape(pub.shape)
            for pub, places in zip(self._pubs, self._places, strict=True)
        ]

    def pub_results(self, arranged: Sequence[NDArray[Any]]) -> list[Any]:
        """Return Qiskit's result for each pub. A value with no fit is NaN."""
        results = []
        for pub, array in zip(self._pubs, arranged, strict=True):
            fitted = np.empty(pub.shape, object)
            evs, stds = np.full(pub.shape, np.nan), np.full(pub.shape, np.nan)
            for index, result in np.ndenumerate(array):
                if isinstance(result, MixedResult):
                    fitted[index], evs[index], stds[index] = result, result.value, result.error
            metadata = {
                "target_precision": pub.precision,
                "circuit_metadata": pub.circuit.metadata,
                "mixed_results": fitted,
            }
            results.append(PubResult(DataBin(evs=evs, stds=stds, shape=pub.shape), metadata))
        return results

    def _add(self, pub: Any, name: str) -> None:
        self._pubs.append(pub)  # which keeps its circuit's id in use
        bindings, observables = pub.parameter_values, pub.observables
        values = bindings.as_array(pub.circuit.parameters)
        if not np.isfinite(values).all():
            raise ValueError("The parameter values hold NaN or infinity. Give finite numbers.")
        circuit = _unmeasured(pub.circuit)
        read = np.empty(observables.shape, object)
        rows = np.zeros(bindings.shape, int)
        for index in np.ndindex(observables.shape):
            read[index] = self._read(observables[index])
        for index in np.ndindex(bindings.shape if pub.size else (0,)):
            key = id(pub.circuit), values[index].tobytes()
            if key not in self._rows:
                self._rows[key] = len(self.circuits)
                origin = f"{name} with the parameter values at {list(index)}" if index else name
                self.circuits.append(BoundCircuit(bindings.bind(circuit, index), origin))
            rows[index] = self._rows[key]
            if pub.precision:
                self.circuits[rows[index]].precisions.add(pub.precision)
        self._places.append([self._place(int(row), each) for row, each in np.broadcast(rows, read)])

    def _read(self, terms: dict[str, float]) -> PauliSum:
        """Return one object for equal observables, so that the sweep knows them to be the same."""
        key = tuple(sorted(terms.items()))
        if key not in self._observables:
            # An estimator's observables are always on the qubits of the circuit as it is.
            read = pauli_sum(SparseObservable.from_list(list(key)))
            self._observables[key] = replace(read, is_laid_out=True)
        return self._observables[key]

    def _place(self, row: int, observable: PauliSum) -> tuple[int, int]:
        own = self.circuits[row].observables
        column = self._columns.setdefault((row, id(observable)), len(own))
        if column == len(own):
            own.append(observable)
        return row, column


def _unmeasured(circuit: Any) -> Any:
    """Return a circuit without its final measurements, which an estimator has no use for."""
    if not circuit.get_instructions("measure"):
        return circuit
    return circuit.remove_final_measurements(inplace=False)


class MixedEstimator(BaseEstimatorV2):  # type: ignore[misc]
    """A Qiskit `BaseEstimatorV2` that measures each call's pubs as one sweep of `MixedFactory`.

    `precision` is `target_error`, and `data.stds` is the total error. Qiskit takes 1/precision²
    shots in each basis, whatever error that leaves. With no `budget`, a call takes at most 30 times
    the device time of those shots in the least noisy mode, and at most 70 times as many physical
    shots. It warns if it misses the precision.

    In a loop over parameter values, the calls after the first have no pilot and share a readout
    calibration. Final measurements are dropped. `run` returns when the work is done, so that Ctrl-C
    stops the spending as in any other run.

    A pub's metadata has "mixed_results", an array with each value's `MixedResult`. The result's
    metadata has the call's "runtime" and "warnings". A value with no fit is NaN, with a warning.

    Args:
        executor: A back end or a sampler, as for `Mode.from_backend`. Its time is in seconds,
            or in shots if it states no durations. Or any device that a factory takes, whose
            executors get Qiskit circuits.
        scale_noise: The folding, as in `execute_with_zne`.
        num_to_average: The random folds to average, likewise.
        **factory_options: The arguments of `MixedFactory`. `budget` is for each call of `run`, and
            `target_error` is the default precision.

    Attributes:
        total_runtime: The device time of all its calls together.
    """

    def __init__(
        self,
        executor: Any,
        *,
        scale_noise: ScaleNoise = fold_gates_at_random,
        num_to_average: int = 1,
        **factory_options: Any,
    ) -> None:
        if isinstance(executor, BackendV2 | BaseSamplerV2):
            executor = _mode_of(executor)
        self._device, self._folding = as_device(executor), (scale_noise, num_to_average)
        if factory_options.get("budget") is None and factory_options.get("target_error") is None:
            factory_options["target_error"] = _DEFAULT_PRECISION
        MixedFactory(**factory_options)  # refuse bad options now
        self._options, self._experience = factory_options, Experience()
        self._stopped: tuple[Pubs, _PubsFactory] | None = None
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
        factory = _PubsFactory(**options)
        factory._experience = self._experience
        if finest is not None:
            factory.targets = [min(bound.precisions, default=finest) for bound in asked.circuits]
        circuits = [bound.circuit for bound in asked.circuits]
        experiment = Experiment(circuits, [bound.observables for bound in asked.circuits])
        return self._finish(
            asked, factory, lambda: factory._carry_out(experiment, self._device, *self._folding)
        )

    def resume(self) -> Any:
        """Carry on with a call of `run` that an exception stopped, and return its job."""
        if self._stopped is None:
            raise ValueError("There is no stopped call of `run` to resume.")
        asked, factory = self._stopped
        return self._finish(asked, factory, factory.resume)

    def _finish(self, asked: Pubs, factory: "_PubsFactory", measure: Callable[[], object]) -> Any:
        before = factory.total_runtime
        try:
            measure()
        except BaseException as error:
            if found := re.search(r"circuits\[(\d+)\]", str(error)):
                error.add_note(f"`{found[0]}` is {asked.circuits[int(found[1])].origin}.")
            if (run := factory._last.stopped) is not None:
                self._stopped = asked, factory
                if run.spent or run.out():
                    error.add_note("`estimator.resume()` carries on, and repeats no finished job.")
            raise
        finally:
            self.total_runtime += factory.total_runtime - before
        self._stopped, self._experience = None, factory._experience
        findings = factory._last.finished()
        return self._job(asked, results_of(findings, repr(factory)), findings.state.spent)

    def _job(
        self, asked: Pubs, results: Sequence[Sequence[MixedResult | NoFit]], runtime: float
    ) -> Any:
        arranged = asked.arrange(results)
        by_place = {
            (number, *index): result
            for number, array in enumerate(arranged)
            for index, result in np.ndenumerate(array)
        }
        limit = _DEFAULT_LIMIT * (self._options.get("budget") is None)
        messages = [text + limit * (MISSED_TARGET in text) for text in counted_warnings(by_place)]
        metadata = {"version": 2, "runtime": runtime, "warnings": tuple(messages)}
        for message in messages:
            warnings.warn(message, ExtrapolationWarning, stacklevel=4)
        return FinishedJob(PrimitiveResult(asked.pub_results(arranged), metadata))


class _PubsFactory(MixedFactory):
    """A `MixedFactory` with a target for each circuit, and by default a budget to match."""

    targets: Sequence[float] = ()

    @classmethod
    def _name(cls) -> str:
        return "MixedFactory"

    def _strategy(
        self, circuits: Sequence[CircuitRun], lessons: Sequence[Lesson] | None
    ) -> AdaptiveStrategy:
        strategy = super()._strategy(circuits, lessons)
        if not self.targets:
            return strategy
        targets = [self.targets[circuit.index] for circuit in circuits]
        if self._budget is not None:
            return replace(strategy, targets=targets)
        shots, time = np.sum(list(map(_qiskits_cost, circuits, targets)), axis=0).tolist()
        limits = replace(
            strategy.limits,
            budget=_COST_MULTIPLE * time,
            max_physical_shots=_PHYSICAL_MULTIPLE * shots,
        )
        return replace(strategy, limits=limits, targets=targets)


def _mode_of(backend: Any) -> Mode:
    """Return a back end's mode. As the only one, it can do without errors and durations."""
    stated, options = sdk_of(backend).backend(backend).specification(), dict[str, float]()
    if not stated.gate_errors:
        options |= {"noise": 1}
    if not stated.durations:
        options |= {"shot_time": 0, "shot_overhead": 1}
    return Mode.from_backend(backend, **options)


def _qiskits_cost(circuit: CircuitRun, precision: float) -> tuple[int, float]:
    """Return Qiskit's shots for this precision, and their time in the least noisy mode."""
    site = min(circuit.candidates.sites, key=lambda site: site.noise)
    mode, measurement = circuit.candidates.modes[site.mode], circuit.task.measurement
    shots = max(math.ceil(precision**-2), mode._smallest_job, mode.shots_per_call or 1)
    jobs = math.ceil(shots / (mode.shots_per_call or mode._largest_job or shots))
    bases = len(measurement.bases) if measurement else 1
    return bases * shots, bases * (shots * site.shot_time + jobs * mode.job_overhead)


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
