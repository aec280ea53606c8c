"""Circuits as they are, for when a mode or a back end is called directly, as Mitiq's factories do.

Such a call is a run like any other, of one round at scale 1.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mitiq_mixed import _checks
from mitiq_mixed._arrays import Ints
from mitiq_mixed._checks import warn
from mitiq_mixed._circuits.measurement import Measurement
from mitiq_mixed._circuits.readout import Basis, Bitstrings
from mitiq_mixed._circuits.scaling import ScaledCircuits
from mitiq_mixed._executors.backend import DEFAULT_SHOTS
from mitiq_mixed._executors.call import Reader
from mitiq_mixed._executors.mode import BitsOfResult, ModeSpec
from mitiq_mixed._model.fit import Fit, FitError
from mitiq_mixed._planning.state import Forecast, SweepState
from mitiq_mixed._records import Returned
from mitiq_mixed._run.candidates import CandidatePoints
from mitiq_mixed._run.circuit_run import CircuitRun, Task
from mitiq_mixed._run.driver import Driver
from mitiq_mixed._run.job_rules import Spending
from mitiq_mixed._run.log import PlannedJob
from mitiq_mixed._run.probes import corrected_modes
from mitiq_mixed._run.run import Run

_NAME = "given"
"""What messages call a mode that has no name."""


def evaluate(
    mode: ModeSpec, circuits: Sequence[Any], observable: Any, shots: int | None
) -> list[float]:
    """Return each circuit's expectation value, from `shots` for each measurement group."""
    if shots is None and mode._signature.needs_shots:
        raise ValueError("The executor needs `shots`. Give Mitiq's factory a `shot_list`.")
    if not circuits:
        return []
    run = _run_of(mode, circuits, observable, shots, CircuitRun)

    def values() -> list[float]:
        return [_value(circuit) for circuit in run.circuits[: len(circuits)]]

    _finish(run, lambda: not np.isnan(values()).any())
    if np.isnan(found := values()).any():
        raise ValueError("Post-selection kept no shot of a circuit. Ask for more shots.")
    return found


def sample(
    executor: Any, circuit: Any, shots: int | None, read: BitsOfResult | None = None
) -> Bitstrings:
    """Return all the bits of a circuit that has its own measurements.

    Any executor but one of our own needs `read`, which gets each of its results.
    """
    run = _run_of(ModeSpec(executor, noise=1, shot_time=1), [circuit], None, shots, _AsMeasured)
    [part] = run.circuits
    assert isinstance(part, _AsMeasured)
    part.read = read
    _finish(run, lambda: bool(part.bits))
    return Bitstrings.joined(part.bits).merged()


def _run_of(
    mode: ModeSpec,
    circuits: Sequence[Any],
    observable: Any,
    shots: int | None,
    kind: type[CircuitRun],
) -> Run:
    shots = _checks.optional(_checks.whole, "shots", shots)
    if shots is None and mode._backend:
        shots = max(DEFAULT_SHOTS, mode._smallest_job)
    tasks = []
    for circuit in circuits:
        scaled = ScaledCircuits(circuit, _as_it_is)
        # Nothing here depends on noise or time, so the mode's functions for them are not asked.
        modes = {_NAME: replace(mode._for_circuit(circuit), noise=1, shot_time=1)}
        candidates = CandidatePoints(circuit, scaled, modes, {_NAME: [1.0]}, 1, None)
        measurement = None if observable is None else Measurement.of([observable], scaled.front_end)
        tasks.append(Task(candidates, measurement))
    spending = Spending(counts_shots=shots is not None, given_shots=True, needs_error=False)
    return Run(tasks, lambda _: _Once(shots or 1), spending, "evaluate", kind=kind)


def _finish(run: Run, has_enough: Callable[[], bool]) -> None:
    """Drive a run. It has no checkpoint, so what a failure leaves is used, if it is enough."""
    try:
        Driver(run, None).drive(lambda: None)
    except Exception as error:
        if not has_enough():
            raise
        warn(f"Part of a circuit's shots failed, and only the rest are counted: {error!r}")


def _value(circuit: CircuitRun) -> float:
    measurement = circuit.task.measurement
    if measurement is not None and not circuit.needs_shots:
        return float(measurement.constants[0])
    if corrected_modes(circuit) and not circuit.readout():
        return np.nan
    return float(circuit.view().summary.data.mean[0, 0])


@dataclass(frozen=True)
class _Once:
    """Orders so many `shots` in each basis of each circuit, and fits nothing."""

    shots: int

    def next_shots(self, state: SweepState) -> list[Ints]:
        orders = []
        for circuit in state.circuits:
            is_done = circuit.spent > 0 or circuit.data.asked.any()
            shots = np.where(circuit.prices.exact, 1, self.shots * circuit.prices.circuits)
            orders.append(shots * (not is_done))
        if probes := state.probes:
            orders.append(np.maximum(self.shots, probes.prices.minimum) * (probes.asked == 0))
        return orders

    def forecast(self, state: SweepState) -> list[Forecast]:
        return [
            Forecast(order, np.zeros(len(order)), np.nan, np.nan)
            for order in self.next_shots(state)
        ]

    def conclude(self, state: SweepState) -> list[list[Fit | FitError]]:
        return [[FitError("One scale cannot be extrapolated.")] for _ in state.circuits]


class _AsMeasured(CircuitRun):
    """Sends a circuit as it is, and keeps the `bits` of each job."""

    bits: tuple[Bitstrings, ...] = ()
    read: BitsOfResult | None = None

    @property
    def bases(self) -> Sequence[Basis]:
        return [()]

    def build_at(
        self, name: str, scale: float, repeat: int, basis: Basis | None, seed: int, reader: Reader
    ) -> tuple[Any, Reader]:
        circuit = self.candidates.circuits.front_end.copy()
        return circuit, replace(reader, bits=self.read or _as_it_is)

    def _count(self, job: PlannedJob, record: Returned) -> None:
        super()._count(job, record)
        self.bits += () if record.outcome.bits is None else (record.outcome.bits,)


def _as_it_is(given: Any, scale: float = 1.0) -> Any:
    return given
