"""Running circuits on any `cirq.Sampler`."""

import math
import queue
import threading
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import cirq
import duet
import numpy as np

from mitiq_mixed._circuits.compiling import Chip
from mitiq_mixed._circuits.gates import Gate, fault_probability
from mitiq_mixed._circuits.readout import Bitstrings
from mitiq_mixed._circuits.sdk import ByIdentity
from mitiq_mixed._cirq import simulators
from mitiq_mixed._cirq.front_end import check_bound, qubit_labels
from mitiq_mixed._cirq.gates import is_measurement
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
    job_seed,
)
from mitiq_mixed._executors.provider_job import packed


class CirqBackend(Backend):
    """What holds for all of Cirq's samplers.

    Attributes:
        noise: The noise model that is added to each circuit as it is sent, if any.
    """

    noise: Any = None

    def _description(self) -> str:
        return self._sampler_identity() + simulators.noise_name(self.noise)

    def check(self, circuit: Any) -> None:
        if not isinstance(circuit, cirq.AbstractCircuit):
            raise TypeError(
                f"A CirqExecutor runs Cirq circuits, but `circuit` is a {type(circuit).__name__}. "
                "Convert it, or use a QiskitExecutor for a Qiskit circuit."
            )
        check_bound(circuit)
        if not any(map(is_measurement, circuit.all_operations())):
            raise ValueError("`circuit` measures nothing. Pass an observable, or measure qubits.")
        try:
            self._validate(circuit)
        except ValueError as error:
            raise ValueError(f"The sampler's device cannot run `circuit`: {error}") from None

    @abstractmethod
    def _sampler_identity(self) -> str:
        """Name the device, and its own noise model if it is a simulator."""

    @abstractmethod
    def _validate(self, circuit: Any) -> None:
        """Raise a ValueError if the device would refuse a circuit."""

    def _with_noise(self, circuit: Any) -> Any:
        """Add noise, but none after the last measurement: Cirq would simulate every shot anew."""
        if self.noise is None:
            return circuit
        moments = list(circuit.unfreeze(copy=False).with_noise(self.noise))
        while moments and not cirq.is_measurement(moments[-1]):
            moments.pop()
        needed: set[Any] = set()
        first = next(index for index, moment in enumerate(moments) if cirq.is_measurement(moment))
        for index in reversed(range(first, len(moments))):
            kept = [
                op for op in moments[index] if cirq.is_measurement(op) or needed & set(op.qubits)
            ]
            needed.update(qubit for op in kept for qubit in op.qubits)
            moments[index] = cirq.Moment(kept)
        # The qubits are numbered by their place among all, so none may drop out.
        noisy = cirq.Circuit(moments)
        if dropped := circuit.all_qubits() - noisy.all_qubits():
            noisy.insert(0, cirq.Moment(cirq.I.on_each(dropped)))
        return noisy


class CirqProvider(CirqBackend):
    """A provider's device. We compile a circuit for it, if that is left to us."""

    has_queue = True

    def needs_layout(self, circuit: Any) -> bool:
        if not isinstance(circuit, cirq.AbstractCircuit) or circuit.has_measurements():
            return False
        return self._chip is not None and not self._suits(circuit)

    def choose_qubits(self, circuit: Any) -> Sequence[int]:
        assert self._chip is not None
        return self._chip.place(_unitaries(circuit), list(qubit_labels(circuit).values()))

    def lay_out(self, circuit: Any, qubits: Sequence[int]) -> LaidOut:
        assert self._chip is not None
        start = dict(zip(qubit_labels(circuit).values(), qubits, strict=True))
        gates, ends = self._chip.compile(_unitaries(circuit), start)
        native = cirq.Circuit(self._made(gate).on(*map(self._qubit, gate.qubits)) for gate in gates)
        labels = qubit_labels(native)
        return LaidOut(native, {label: labels[self._qubit(end)] for label, end in ends.items()})

    @cached_property
    @abstractmethod
    def _chip(self) -> Chip | None:
        """The device as the compiler sees it, or None if it takes any circuit as it is."""

    @abstractmethod
    def _suits(self, circuit: Any) -> bool:
        """Whether a circuit is in the device's own gates, on qubits that work."""

    @abstractmethod
    def _qubit(self, number: int) -> Any:
        """Return the qubit that the chip knows by a number."""

    @abstractmethod
    def _made(self, gate: Gate) -> Any:
        """Return one of the chip's gates as the provider's."""


def _unitaries(circuit: Any) -> list[Gate]:
    """Return a circuit's gates as matrices on its labels, with the wide ones split by Cirq."""
    labels, found = qubit_labels(circuit), []

    def is_narrow(op: Any) -> bool:
        return len(op.qubits) <= 2 and op.gate is not None

    for op in cirq.decompose(circuit, keep=is_narrow, on_stuck_raise=None):
        if not cirq.has_unitary(op):
            raise ValueError(
                f"`circuit` has {op}, which cannot be compiled. Write it in the device's own gates."
            )
        if op.qubits:
            found.append(
                Gate("unitary", tuple(map(labels.__getitem__, op.qubits)), cirq.unitary(op))
            )
    return found


class CirqSampler(CirqBackend):
    """A sampler that shows no jobs, such as a simulator: a call returns when the work is done."""

    def __init__(self, sampler: Any) -> None:
        self._sampler = sampler
        self.name = type(sampler).__name__
        self._seed = simulators.seed_of(sampler)
        self._takes_batches = _overrides(sampler, "run_batch", "run_batch_async")
        self._is_asynchronous = _overrides(sampler, "run_sweep_async")
        self.measures_mid_circuit = isinstance(sampler, cirq.SimulatorBase) or None

    def specification(self) -> Specification:
        """A simulator states its noise by its noise model. No such sampler states durations."""
        held = (getattr(each, "noise", None) for each in simulators.samplers_in(self._sampler))
        models = [each for each in (self.noise, *held) if simulators.noise_name(each)]
        return Specification(StatedFunction(FAULTS, _faults, models) if models else None)

    def _sampler_identity(self) -> str:
        """Name the sampler and its noise model."""
        return simulators.identity_of(self._sampler)

    def _changed_options(self) -> dict[str, Any]:
        return simulators.provider_arguments(self._sampler)

    def _validate(self, circuit: Any) -> None:
        """Have the sampler's device validate a circuit. Some keep it private: go by its type."""
        shown = getattr(self._sampler, "device", None)
        held = (shown, *getattr(self._sampler, "__dict__", {}).values())
        if device := next((each for each in held if isinstance(each, cirq.Device)), None):
            device.validate_circuit(circuit)

    def pack(self, shots: Sequence[int]) -> list[list[int]]:
        """Return which circuits share a call. Most samplers run one after another anyway."""
        gains = self._takes_batches or self._is_asynchronous
        return packed(shots, max_circuits=None if gains else 1)

    def submit(
        self, circuits: Sequence[Any], shots: Sequence[int], streams: Sequence[Stream], name: str
    ) -> Submission:
        """Return the call, which is made when its results are read."""
        noisy = list(map(self._with_noise, circuits))
        return LocalSubmission(self._call, noisy, list(map(int, shots)), streams)

    def _call(self, circuits: list[Any], shots: list[int], streams: Sequence[Stream]) -> Replies:
        seed = None if self.seed is None else job_seed(self.seed, streams)
        with simulators.reseeded(self._sampler, seed) as sampler:
            if self._takes_batches or len(circuits) == 1:
                results = _in_one_batch(sampler, circuits, shots)
            else:
                results = _side_by_side(sampler, circuits, shots)
            if seed is not None:  # other threads wait for the sampler's options
                results = iter(list(results))
        for place, result in results:
            try:
                failed = isinstance(result, Exception)
                reply = result if failed else MeasurementKeys.of(circuits[place]).read(result)
            except Exception as error:
                reply = error
            yield place, reply


def _faults(models: Sequence[Any], circuit: Any) -> float:
    """Return the number of faults that some noise models are expected to put into a circuit."""

    @ByIdentity
    def chance(gate: Any) -> float:
        is_noise = not (cirq.has_unitary(gate) or cirq.is_measurement(gate))
        return fault_probability(cirq.kraus(gate)) if is_noise else 0.0

    noisy = (circuit.unfreeze().with_noise(model) for model in models)
    return math.fsum(chance(op.gate) for each in noisy for op in each.all_operations() if op.gate)


def _in_one_batch(sampler: Any, circuits: list[Any], shots: list[int]) -> Iterator[tuple[int, Any]]:
    try:
        sweeps = sampler.run_batch(list(circuits), repetitions=shots)
        results = [result for sweep in sweeps for result in sweep]
        if len(results) != len(circuits):
            raise ValueError(
                f"The sampler returned {len(results)} results for {len(circuits)} circuits."
            )
    except Exception as error:
        results = [error] * len(circuits)
    yield from enumerate(results)


def _side_by_side(sampler: Any, circuits: list[Any], shots: list[int]) -> Iterator[tuple[int, Any]]:
    """Yield each result as it comes. Cirq's own batch waits for all, and loses all if one fails."""
    arrived: queue.SimpleQueue[tuple[int, Any]] = queue.SimpleQueue()
    abandoned = threading.Event()

    async def run(place: int) -> None:
        if abandoned.is_set():
            return
        try:
            [result] = await sampler.run_sweep_async(circuits[place], None, shots[place])
        except (Exception, KeyboardInterrupt, SystemExit) as error:
            result = error
        arrived.put((place, result))

    arguments = (duet.pmap_async, run, range(len(circuits)))
    threading.Thread(target=duet.run, args=arguments, daemon=True).start()
    try:
        for _ in circuits:
            place, result = arrived.get()
            if isinstance(result, KeyboardInterrupt | SystemExit):
                raise result
            yield place, result
    finally:
        abandoned.set()


def _overrides(sampler: Any, *methods: str) -> bool:
    return any(getattr(type(sampler), name) is not getattr(cirq.Sampler, name) for name in methods)


@dataclass(frozen=True)
class MeasurementKeys:
    """Where a circuit's measurements end up. It stands in for the circuit while its job waits.

    Attributes:
        measurements: The key and the number of qubits of each measurement, in the circuit's order.
        qubits: The qubits of all of them, in that order.
    """

    measurements: tuple[tuple[str, int], ...]
    qubits: tuple[int, ...]

    @classmethod
    def of(cls, circuit: Any) -> Self:
        """Describe a measured circuit."""
        labels = qubit_labels(circuit)
        operations = list(filter(is_measurement, circuit.all_operations()))
        return cls(
            tuple((cirq.measurement_key_name(op), len(op.qubits)) for op in operations),
            tuple(labels[qubit] for op in operations for qubit in op.qubits),
        )

    def read(self, result: Any) -> Bitstrings:
        """Read a `cirq.Result`."""
        blocks = []
        earlier: Counter[str] = Counter()
        for key, width in self.measurements:
            record = result.records.get(key)
            if record is not None and len(record) == 0:
                blocks.append(np.empty((0, width)))
            elif record is None or record.shape[2] != width:
                raise ValueError(
                    f"The sampler's result has the wrong width: it lacks the {width} bits of the "
                    f"measurement {key!r}."
                )
            else:
                blocks.append(record[:, earlier[key]])
            earlier[key] += 1
        table = np.hstack(blocks).astype(np.uint8)
        if table.max(initial=0) > 1:
            raise ValueError("The sampler's result holds other values than 0 and 1.")
        return Bitstrings(table, np.ones(len(table), np.int64), self.qubits).merged()
