"""Braket's devices, simulators and emulators: a task for each circuit.

A QPU gets its own gates in a verbatim box, since its compiler would cancel the folds.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from braket.circuits import Circuit, Gate, Instruction, Noise

from mitiq_mixed._braket import gates
from mitiq_mixed._braket.properties import Properties
from mitiq_mixed._circuits import gates as plain
from mitiq_mixed._circuits.fingerprint import digest
from mitiq_mixed._circuits.readout import Bitstrings
from mitiq_mixed._circuits.sdk import comes_from
from mitiq_mixed._executors.backend import (
    Backend,
    LaidOut,
    LocalSubmission,
    Replies,
    Specification,
    Stream,
    Submission,
)
from mitiq_mixed._executors.provider_job import ProviderJob
from mitiq_mixed._limits import DEFAULT_BITSTRING_SHOTS

_TAG = "mitiq-mixed"
"""The key of the tag that holds our name for a task."""

_BOX = ("StartVerbatimBox", "EndVerbatimBox")

_IONQ_GATE_SHOTS = 1_000_000
"""Braket's limit on the gates times the shots of a task at IonQ, from its developer guide."""


class BraketBackend(Backend):
    """An `AwsDevice`, a `LocalSimulator` or an emulator. None of them takes a seed."""

    measures_mid_circuit = False

    def __init__(self, device: Any) -> None:
        if not comes_from(device, "braket", "Device"):
            raise TypeError(
                f"`backend` must be a Braket device, such as LocalSimulator(), but is {device!r}."
            )
        self._device, self.name = device, device.name
        self.has_queue = comes_from(device, "braket", "AwsDevice")
        self._is_emulator = comes_from(device, "braket", "Emulator")
        self._stated = Properties(device)
        if getattr(device, "provider_name", None) == "IonQ":
            self.max_gate_shots = _IONQ_GATE_SHOTS

    @property
    def max_shots(self) -> int:
        return min(self._stated.shots[1] or DEFAULT_BITSTRING_SHOTS, DEFAULT_BITSTRING_SHOTS)

    @property
    def min_shots(self) -> int | None:
        return self._stated.shots[0] or None

    def specification(self) -> Specification:
        if self._stated.chip is None and self._noise_model:
            return Specification(_ModelNoise(self._noise_model))
        return self._stated.specification()

    def readout_errors(self, qubits: Iterable[int]) -> dict[int, float]:
        stated = self._stated.readout_errors
        return {qubit: stated[qubit] for qubit in qubits if stated.get(qubit)}

    def needs_layout(self, circuit: Any) -> bool:
        """One with a verbatim box, or with only native gates on working qubits, stays as it is."""
        if self._stated.chip is None or not isinstance(circuit, Circuit):
            return False
        steps = circuit.instructions
        if any(step.operator.name in (*_BOX, "Measure") for step in steps):
            return False
        chip, is_native = self._stated.chip, self._stated.is_native
        used = filter(gates.is_gate, steps)
        return any(not is_native(s) or chip.lacks(tuple(gates.qubits_of(s))) for s in used)

    def choose_qubits(self, circuit: Any) -> Sequence[int]:
        assert self._stated.chip is not None
        return self._stated.chip.place(_unitaries(circuit), sorted(map(int, circuit.qubits)))

    def lay_out(self, circuit: Any, qubits: Sequence[int]) -> LaidOut:
        assert self._stated.chip is not None
        start = dict(zip(sorted(map(int, circuit.qubits)), qubits, strict=True))
        native, ends = self._stated.chip.compile(_unitaries(circuit), start)
        return LaidOut(Circuit().add_verbatim_box(Circuit(map(self._made, native))), ends)

    def check(self, circuit: Any) -> None:
        if not isinstance(circuit, Circuit):
            raise TypeError(
                f"{self.name} runs Braket circuits, but `circuit` is a {type(circuit).__name__}. "
                "Convert it."
            )
        try:
            task = self._task(circuit)
            self._stated.check(task)
            size, shots = sum(map(gates.is_gate, task.instructions)), self.min_shots or 1
            if size * shots > (self.max_gate_shots or math.inf):
                raise ValueError(
                    f"its {size:,} gates times {shots} shots are above the limit of "
                    f"{self.max_gate_shots:,}. Give the mode a `max_scale`."
                )
            if self._is_emulator:
                self._device.validate(task)
        except ValueError as error:
            raise ValueError(f"{self.name} cannot run `circuit`: {error}") from None

    def submit(
        self, circuits: Sequence[Any], shots: Sequence[int], streams: Sequence[Stream], name: str
    ) -> Submission:
        if not self.has_queue:
            return LocalSubmission(self._simulate, circuits[0], int(shots[0]))
        task = self._device.run(
            self._task(circuits[0]),
            shots=int(shots[0]),
            disable_qubit_rewiring=self._stated.keeps_qubits,
            tags={_TAG: name},
        )
        return _BraketJob(task, task.id, {0: _measured(circuits[0])})

    def retrieve(
        self, provider_id: str | None, name: str, circuits: Mapping[int, Any]
    ) -> Submission | None:
        if not self.has_queue or (arn := provider_id or self._find(name)) is None:
            return None
        from braket.aws import AwsQuantumTask

        task = AwsQuantumTask(arn, self._device.aws_session)
        task.state()  # which raises if it cannot be fetched
        return _BraketJob(task, arn, {0: _measured(circuits[0])})

    def _description(self) -> str:
        name = getattr(self._device, "arn", self.name)
        return f"{name}, noise {digest(str(self._noise_model))[:16]}" if self._noise_model else name

    @cached_property
    def _noise_model(self) -> Any:
        """The noise that a simulator adds. Only an emulator shows it."""
        return getattr(self._device, "noise_model", getattr(self._device, "_noise_model", None))

    def _task(self, circuit: Any) -> Any:
        """Return a circuit as it is sent. It measures every qubit, as some devices demand."""
        if circuit.parameters:
            raise ValueError("it has unbound parameters. Bind them with `make_bound_circuit`.")
        body = [s for s in circuit.instructions if s.operator.name not in (*_BOX, "Measure")]
        task = Circuit(part for step in body for part in self._native(step))
        if self._is_emulator or getattr(self._device, "type", None) == "QPU" or self._stated.chip:
            task = Circuit().add_verbatim_box(task)
        return task.measure(sorted(map(int, circuit.qubits)))

    def _native(self, step: Any) -> list[Any]:
        """Return an instruction in the device's gates, by itself, so that no fold is merged."""
        chip = self._stated.chip
        if chip is None or not gates.is_gate(step) or self._stated.is_native(step):
            return [step]
        unitaries = _unitaries(Circuit(step))
        native = chip.native(unitaries) or [g for q in gates.qubits_of(step) for g in chip.idle(q)]
        return list(map(self._made, native))

    def _made(self, gate: plain.Gate) -> Any:
        if gate.name == "entangler":
            return Instruction(self._stated.entangler, gate.qubits)
        return gates.placed(gate, gate.qubits[0])

    def _simulate(self, circuit: Any, shots: int) -> Replies:
        try:
            result = self._device.run(self._task(circuit), shots=shots).result()
            yield 0, _bits_of(result, _measured(circuit))
        except Exception as error:
            yield 0, error

    def _find(self, name: str) -> str | None:
        """Return the id of the task with our tag. Braket searches by device, and not by tag."""
        client = self._device.aws_session.braket_client
        query: dict[str, Any] = {
            "filters": [{"name": "deviceArn", "operator": "EQUAL", "values": [self._device.arn]}],
            "maxResults": 100,
        }
        while True:
            page = client.search_quantum_tasks(**query)
            for task in page["quantumTasks"]:
                if task.get("tags", {}).get(_TAG) == name:
                    return str(task["quantumTaskArn"])
            if not page.get("nextToken"):
                return None
            query["nextToken"] = page["nextToken"]


class _BraketJob(ProviderJob):
    def cancel(self) -> None:
        super().cancel()
        if not self._has_ended():
            raise RuntimeError(f"The task {self.id} may still run: Braket only tries to cancel.")

    def _result(self) -> Any:
        result = self._job.result()
        if result is None and (reason := self._job.metadata().get("failureReason")):
            raise RuntimeError(f"Braket says: {reason}")
        return result

    def _bits(self, result: Any, place: int) -> Bitstrings:
        return _bits_of(result, self._readouts[place])

    def _has_ended(self) -> bool:
        return self._job.state() in self._job.TERMINAL_STATES

    def _has_failed(self, error: Exception) -> bool:
        return self._job.state() in self._job.NO_RESULT_TERMINAL_STATES


class _ModelNoise:
    """The number of faults that a simulator's noise model is expected to put into a circuit."""

    def __init__(self, model: Any) -> None:
        self._model = model

    def __repr__(self) -> str:
        return "<the faults that the noise model adds>"

    def __call__(self, circuit: Any) -> float:
        steps = self._model.apply(circuit).instructions
        channels = (step.operator.to_matrix() for step in steps if isinstance(step.operator, Noise))
        return math.fsum(map(plain.fault_probability, channels))


def _unitaries(circuit: Any) -> list[plain.Gate]:
    """Return a circuit's gates as matrices. Barriers have done their work once it is compiled."""
    found = []
    for step in circuit.instructions:
        if gates.is_gate(step):
            found.append(plain.Gate("unitary", tuple(gates.qubits_of(step)), gates.matrix_of(step)))
        elif not isinstance(step.operator, Gate) and step.operator.name != "Barrier":
            raise ValueError(
                f"`circuit` has the instruction {step.operator.name}, which cannot be compiled. "
                "Write it in the device's own gates, in a verbatim box."
            )
    return found


def _measured(circuit: Any) -> list[int]:
    """Return the qubits that a circuit measures: all, unless it names some."""
    steps = circuit.instructions
    named = [int(q) for step in steps if step.operator.name == "Measure" for q in step.target]
    return named or sorted(map(int, circuit.qubits))


def _bits_of(result: Any, qubits: Sequence[int]) -> Bitstrings:
    table, measured = np.asarray(result.measurements, np.uint8), tuple(result.measured_qubits)
    if table.shape[1:] != (len(measured),) or not set(qubits) <= set(measured):
        raise ValueError(f"The task measured the qubits {measured}, and not all of {qubits}.")
    return Bitstrings(table, np.ones(len(table), np.int64), measured).on(qubits).merged()
