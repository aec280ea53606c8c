"""Braket's devices, simulators and emulators: a task for each circuit.

A QPU gets its own gates in a verbatim box, since its compiler would cancel the folds.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import combinations
from math import pi
from typing import Any

import numpy as np
from braket.circuits import Circuit, Gate, Instruction, Noise

from mitiq_mixed._braket import gates
from mitiq_mixed._circuits import gates as plain
from mitiq_mixed._circuits.compiling import Chip
from mitiq_mixed._circuits.fingerprint import digest
from mitiq_mixed._circuits.readout import Bitstrings
from mitiq_mixed._circuits.sdk import comes_from
from mitiq_mixed._executors.backend import (
    FAULTS,
    Backend,
    LaidOut,
    LocalSubmission,
    Replies,
    Specification,
    StatedFunction,
    Stream,
    Submission,
)
from mitiq_mixed._executors.provider_job import ProviderJob, ionq_specification
from mitiq_mixed._limits import DEFAULT_BITSTRING_SHOTS

_TAG = "mitiq-mixed"
"""The key of the tag that holds our name for a task."""

_BOX = ("StartVerbatimBox", "EndVerbatimBox")

_IONQ_GATE_SHOTS = 1_000_000
"""Braket's limit on the gates times the shots of a task at IonQ, from its developer guide."""


_ENTANGLERS = {
    "cz": Gate.CZ(),
    "zz": Gate.ZZ(pi / 2),
    "ms": Gate.MS(0, 0, pi / 2),
    "xx": Gate.XX(pi / 2),
    "iswap": Gate.ISwap(),
}
"""The native gates that circuits are compiled to, best first."""

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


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
            return Specification(StatedFunction(FAULTS, _faults, self._noise_model))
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
        native = chip.native(unitaries) or plain.idle(chip.pulses, gates.qubits_of(step))
        return list(map(self._made, native))

    def _made(self, gate: plain.Gate) -> Any:
        if gate.name == "entangler":
            return Instruction(self._stated.entangler, gate.qubits)
        return gates.placed(gate, gate.qubits[0])

    def _simulate(self, circuit: Any, shots: int) -> Replies:
        result = self._device.run(self._task(circuit), shots=shots).result()
        yield 0, _bits_of(result, _measured(circuit))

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


def _faults(model: Any, circuit: Any) -> float:
    """Return the number of faults that a simulator's noise model is expected to add."""
    steps = model.apply(circuit).instructions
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


class Properties:
    """A device's limits, gates and errors. Each maker uses another part of Braket's schemas.

    Attributes:
        shots: The fewest and the most shots of a task, or 0 where there is no limit.
        keeps_qubits: Whether it has to be told not to move a circuit to other qubits.
    """

    def __init__(self, device: Any) -> None:
        try:
            stated = device.properties.dict()
        except (AttributeError, NotImplementedError):  # as of an emulator that was made from JSON
            stated = {}
        self._paradigm, self._provider, self._standard, service = (
            stated.get(part) or {} for part in ("paradigm", "provider", "standardized", "service")
        )
        self._action = stated.get("action", {}).get("braket.ir.openqasm.program", {})
        self._native = {name.lower() for name in self._paradigm.get("nativeGateSet", ())}
        self.shots: tuple[int, int] = service.get("shotsRange", (0, 0))
        self.keeps_qubits = bool(self._action.get("disabledQubitRewiringSupported"))

    @cached_property
    def chip(self) -> Chip | None:
        """The device as the compiler sees it, or None if it has no gates of its own."""
        if self.entangler is None:
            return None
        name, rates, misread = self.entangler.name.lower(), self._rates, self.readout_errors
        # Where a device states some errors of a kind, a qubit or pair without one is not in use.
        kinds = {key[0] for key in rates if isinstance(key, tuple)}
        single, double = (rates.get(w, float(k in kinds)) for w, k in ((1, 1), (2, name)))
        return Chip(
            {q: rates.get((1, (q,)), single) + misread.get(q, 0.0) for q in self._qubits},
            {pair: rates.get((name, pair), double) for pair in self._pairs},
            self.entangler.to_matrix(),
            frozenset("r" if each == "prx" else each for each in self._native),
        )

    @cached_property
    def entangler(self) -> Any:
        """The gate that circuits are compiled to: one whose errors are stated, if there is any."""
        names = [name for name in _ENTANGLERS if name in self._native]
        rated = [n for n in names if any((n, pair) in self._rates for pair in self._pairs)]
        return next((_ENTANGLERS[name] for name in rated + names), None)

    @cached_property
    def readout_errors(self) -> dict[int, float]:
        """The chance that each qubit is misread, where that is stated."""
        spam = self._ionqs("fidelity").get("spam", {}).get("mean")
        common = _error(self._standard.get("readoutFidelity")) or (spam and 1 - spam)
        errors = {q: _error(self._fidelities(q), "READOUT") or common for q in self._qubits}
        return {qubit: error for qubit, error in errors.items() if error}

    def specification(self) -> Specification:
        """Return its errors and durations. Only the makers of ion traps state the latter."""
        seconds = {
            name: each["value"] * _SECONDS[each["unit"]]
            for name, each in self._standard.items()
            if name.endswith("Duration") and each
        }
        gates = {1: seconds.get("singleQubitGateDuration"), 2: seconds.get("twoQubitGateDuration")}
        if all(gates.values()):
            waiting = seconds.get("readoutDuration", 0) + seconds.get("activeResetDuration", 0)
            return Specification(self._rates or None, gates | {"rz": 0}, waiting)
        ionq = ionq_specification({}, self._ionqs("timing"))
        return Specification(self._rates or None, ionq.durations, ionq.between_shots)

    def is_native(self, step: Any) -> bool:
        """Whether a gate may stand in a verbatim box. Rigetti's rx turns by right angles only."""
        name = step.operator.name.lower()
        is_plain = name in self._native and not step.control and step.power == 1
        return is_plain and (name != "rx" or plain.quarter_turns(step.operator.angle) is not None)

    def check(self, task: Any) -> None:
        """Raise a ValueError if the device lacks a circuit's qubits or gates, or they are dead."""
        if task.qubit_count > self._paradigm.get("qubitCount", task.qubit_count):
            raise ValueError(
                f"it has {task.qubit_count} qubits, and the device {self._paradigm['qubitCount']}."
            )
        known = {name.lower() for name in self._action.get("supportedOperations", ())}
        used = {
            (s.operator.name.lower(), *gates.qubits_of(s))
            for s in task.instructions
            if gates.is_gate(s)
        }
        for name, *qubits in sorted(used):
            if self.chip and self.chip.lacks(tuple(qubits)):
                raise ValueError(
                    f"it has {name} on qubits {qubits}, which the device lacks or marks as out of "
                    "service. Give it to a mixed factory without a verbatim box, to be laid out."
                )
            if not self.chip and known and name not in known:
                raise ValueError(f"it has the gate {name}, which the device lacks.")

    @cached_property
    def _rates(self) -> dict[Any, float]:
        """The table of `GateNoise`. A rotation about Z is virtual."""
        common = ionq_specification(self._ionqs("fidelity"), {}).gate_errors or {
            1: _error(self._standard.get("singleQubitFidelity")),
            2: _error(self._standard.get("twoQubitGateFidelity")),
        }
        rates: dict[Any, Any] = dict(common)
        for qubit in self._qubits:
            if (error := _error(self._fidelities(qubit), "RANDOMIZED_BENCHMARKING")) is not None:
                rates |= {(1, (qubit,)): error, ("rz", (qubit,)): 0.0}
        for edge, stated in self._standard.get("twoQubitProperties", {}).items():
            pair = tuple(map(int, edge.split("-")))
            for gate in stated["twoQubitGateFidelity"]:
                for order in (pair, pair[::-1]):
                    rates.setdefault((gate["gateName"].lower(), order), 1 - gate["fidelity"])
        rates = {key: rate for key, rate in rates.items() if rate is not None}
        return rates and rates | {"rz": 0.0}

    @cached_property
    def _pairs(self) -> list[tuple[int, int]]:
        connectivity = self._paradigm.get("connectivity", {})
        if connectivity.get("fullyConnected"):
            return list(combinations(range(self._paradigm["qubitCount"]), 2))
        graph = connectivity.get("connectivityGraph", {})
        return [(int(qubit), int(other)) for qubit in graph for other in graph[qubit]]

    @cached_property
    def _qubits(self) -> list[int]:
        return sorted({qubit for pair in self._pairs for qubit in pair})

    def _fidelities(self, qubit: int) -> Any:
        stated = (self._standard.get("oneQubitProperties") or {}).get(str(qubit), {})
        return stated.get("oneQubitFidelity")

    def _ionqs(self, part: str) -> Mapping[str, Any]:
        return self._provider.get(part) or {}


def _error(fidelities: Any, kind: str = "") -> float | None:
    """Return the error of the first of some fidelities whose type's name ends in `kind`."""
    for each in fidelities or ():
        if (each.get("fidelityType") or {}).get("name", "").endswith(kind):
            return float(1 - each["fidelity"])
    return None
