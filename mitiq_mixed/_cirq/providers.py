"""Google's and IonQ's samplers, which get a job for each circuit, and the choice among them."""

import math
import zlib
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any
from weakref import WeakKeyDictionary

import cirq
import duet

from mitiq_mixed._checks import warn
from mitiq_mixed._circuits.compiling import DEAD_ERROR, Chip
from mitiq_mixed._circuits.gates import Gate
from mitiq_mixed._circuits.readout import Bitstrings
from mitiq_mixed._circuits.sdk import ByIdentity, comes_from, is_method_of
from mitiq_mixed._cirq.backends import CirqBackend, CirqProvider, CirqSampler, MeasurementKeys
from mitiq_mixed._cirq.gates import is_measurement, made, package_of
from mitiq_mixed._cirq.simulators import identity_of, warn_if_seeded
from mitiq_mixed._executors.backend import (
    DURATION,
    Specification,
    StatedFunction,
    Stream,
    Submission,
    job_seed,
)
from mitiq_mixed._executors.provider_job import ProviderJob, ionq_specification, is_not_found

_GOOGLE, _IONQ = "cirq_google", "cirq_ionq"
_FAILED = ("FAILURE", "CANCELLED")

_LATEST: WeakKeyDictionary[Any, list["_EngineJob"]] = WeakKeyDictionary()
"""Each sampler's latest jobs, oldest first, to keep to its `max_concurrent_jobs`."""

_PAIR_METRIC = "two_qubit_parallel_{}_gate_xeb_pauli_error_per_cycle"
"""The name in Google's calibration of the errors of a gate: "cz", "sqrt_iswap" or "sycamore"."""

_IONQ_SETTINGS = ("_service", "_target", "_seed", "_timeout_seconds")
"""IonQ's sampler shows none of its arguments. Without these it is called as any other sampler."""

_IONQ_QUBITS = 36
"""The width of IonQ's Forte, for a device that states none."""

_JOBS_SEARCHED = 1000
"""How many of the account's latest jobs are searched for a name: one page of IonQ's list."""


def backend_for(sampler: Any) -> CirqBackend:
    """Choose how jobs get to a sampler. A subclass with its own calls is called as it is."""
    if not isinstance(sampler, cirq.Sampler):
        raise TypeError(
            f"`sampler` must be a cirq.Sampler, such as cirq.Simulator(), but is {sampler!r}."
        )
    calls = (sampler.run_sweep_async, sampler.run_batch_async, sampler.run_batch)
    if all(is_method_of(call, _GOOGLE, "ProcessorSampler") for call in calls):
        return GoogleProcessor(sampler)
    is_ionqs = is_method_of(sampler.run_sweep, _IONQ, "Sampler")
    if is_ionqs and all(hasattr(sampler, name) for name in _IONQ_SETTINGS):
        return CirqIonQ(sampler)
    return CirqSampler(sampler)


class GoogleProcessor(CirqProvider):
    """A real or virtual processor. Our name for a job is its id, and that of its program."""

    def __init__(self, sampler: Any) -> None:
        self._sampler = sampler
        self._processor = sampler.processor
        self.name = self._processor.processor_id
        self._is_virtual = comes_from(self._processor, _GOOGLE, "AbstractLocalProcessor")
        warn_if_seeded(sampler)

    def specification(self) -> Specification:
        from cirq_google import SycamoreGate

        rates: dict[Any, float] = {}
        for qubits, error in self._metric("single_qubit_rb_pauli_error_per_gate").items():
            virtual = (cirq.ZPowGate, cirq.IdentityGate, cirq.WaitGate)
            rates |= {(1, qubits): error} | {(kind, qubits): 0.0 for kind in virtual}
        kinds = {"cz": cirq.CZPowGate, "sqrt_iswap": cirq.ISwapPowGate, "sycamore": SycamoreGate}
        for name, kind in kinds.items():
            for pair, error in self._metric(_PAIR_METRIC.format(name)).items():
                rates |= {(kind, pair): error, (kind, pair[::-1]): error}
        errors = rates if any(rates.values()) else None  # a noiseless engine states zeros
        durations = getattr(self._device.metadata, "gate_durations", None)
        if not durations:
            return Specification(errors)
        time = StatedFunction(DURATION, _duration, durations)
        return Specification(errors, time, time(cirq.Circuit(cirq.measure(self._qubit(0)))))

    def _sampler_identity(self) -> str:
        """Name the processor and its configuration, but not the calibration run."""
        parts = [f"Google {self._processor.processor_id}", self._sampler.device_config_name]
        parts.append(identity_of(self._processor) if self._is_virtual else "")
        return ", ".join(filter(None, parts))

    def _validate(self, circuit: Any) -> None:
        """Raise what the device, the serializer or the Engine would."""
        from cirq_google import CIRCUIT_SERIALIZER, GridDevice
        from cirq_google.engine.engine_validator import MAX_MESSAGE_SIZE, MAX_MOMENTS

        if not isinstance(self._device, GridDevice):
            self._device.validate_circuit(circuit)
            return
        if len(circuit) > MAX_MOMENTS:
            raise ValueError(
                f"it has {len(circuit):,} moments, and the Engine takes {MAX_MOMENTS:,}. "
                "Give the mode a `max_scale`."
            )
        if self.lays_out and (dead := self._dead_in(circuit)):
            warn(f"`circuit` uses what {self.name} marks as out of service: {', '.join(dead)}.")
        # Each operation is judged alone, and a fold repeats the same few objects.
        distinct = {id(operation): operation for operation in circuit.all_operations()}
        sample = cirq.Circuit(distinct.values())
        self._device.validate_circuit(sample)
        size = CIRCUIT_SERIALIZER.serialize(sample).ByteSize()
        # A fold's repeats take less than their first mention, so only a large bound needs a check.
        if size * sum(map(len, circuit)) > MAX_MESSAGE_SIZE * len(distinct):
            size = CIRCUIT_SERIALIZER.serialize(circuit).ByteSize()
        if size > MAX_MESSAGE_SIZE:
            raise ValueError(
                f"it takes {size:,} bytes, and the Engine {MAX_MESSAGE_SIZE:,}. Give the mode a "
                "`max_scale`."
            )

    def submit(
        self, circuits: Sequence[Any], shots: Sequence[int], streams: Sequence[Stream], name: str
    ) -> Submission:
        """Queue a job, once fewer than the sampler's `max_concurrent_jobs` are unfinished."""
        sampler, latest = self._sampler, _LATEST.setdefault(self._sampler, [])
        while len(latest) >= sampler.max_concurrent_jobs:
            latest[0].wait()
            del latest[0]
        readouts = {0: MeasurementKeys.of(circuits[0])}
        job = duet.run(
            partial(
                self._processor.run_sweep_async,
                program=self._with_noise(circuits[0]),
                program_id=name,
                job_id=name,
                params=None,
                repetitions=int(shots[0]),
                run_name=sampler.run_name,
                snapshot_id=sampler.snapshot_id,
                device_config_name=sampler.device_config_name,
            )
        )
        latest.append(_EngineJob(job, name, readouts))
        return latest[-1]

    def retrieve(
        self, provider_id: str | None, name: str, circuits: Mapping[int, Any]
    ) -> Submission | None:
        """Return an earlier job, or None if it never arrived: a job is sent in the background."""
        owner = self._processor if self._is_virtual else self._processor.engine()
        try:
            job = owner.get_program(name).get_job(name)
            job.execution_status()
        except Exception as error:
            if is_not_found(error) or (self._is_virtual and isinstance(error, KeyError)):
                return None
            raise
        return _EngineJob(job, name, {0: MeasurementKeys.of(circuits[0])})

    def _metric(self, name: str) -> dict[tuple[Any, ...], float]:
        """Return one figure of the calibration, by its qubits."""
        stated = self._calibration[name] if name in self._calibration else {}  # noqa: SIM401
        return {qubits: float(values[0]) for qubits, values in stated.items()}

    def _suits(self, circuit: Any) -> bool:
        try:
            self._device.validate_circuit(circuit)
        except ValueError:
            return False
        return not self._dead_in(circuit)

    def _dead_in(self, circuit: Any) -> list[str]:
        """Name the gates whose stated error is no better than a coin's."""
        dead = {
            frozenset(qubits)
            for name in self._calibration
            if name.endswith(("pauli_error_per_gate", "pauli_error_per_cycle"))
            for qubits, error in self._metric(name).items()
            if error >= DEAD_ERROR
        }
        operations = circuit.all_operations() if dead else ()
        return sorted({str(op) for op in operations if frozenset(op.qubits) in dead})

    def _qubit(self, number: int) -> Any:
        return self._qubits[number]

    def _made(self, gate: Gate) -> Any:
        if gate.name == "r":
            turn, axis = (angle / math.pi for angle in gate.angles)
            return cirq.PhasedXPowGate(exponent=turn, phase_exponent=axis)
        return self._entangler[0] if gate.name == "entangler" else made(gate)

    @cached_property
    def _chip(self) -> Chip | None:
        if not comes_from(self._device, _GOOGLE, "GridDevice"):
            return None
        gate, rated = self._entangler
        number = {qubit: index for index, qubit in enumerate(self._qubits)}
        gates = self._metric("single_qubit_rb_pauli_error_per_gate")
        misread = [self._metric(f"single_qubit_{bits}_error") for bits in ("p00", "p11")]
        # Where some are calibrated, a qubit or a pair that is not is out of use.
        qubits = {
            index: gates.get((q,), float(bool(gates))) + sum(m.get((q,), 0) for m in misread) / 2
            for q, index in number.items()
        }
        pairs = {
            (number[a], number[b]): rated.get((a, b), rated.get((b, a), float(bool(rated))))
            for a, b in map(sorted, self._device.metadata.qubit_pairs)
        }
        return Chip(qubits, pairs, cirq.unitary(gate), frozenset({"r", "rz"}))

    @cached_property
    def _entangler(self) -> tuple[Any, dict[tuple[Any, ...], float]]:
        """The gate that circuits are compiled to, a calibrated one if possible, and its errors."""
        gates = {"cz": cirq.CZ, "sqrt_iswap": cirq.SQRT_ISWAP}
        rated = [(gate, self._metric(_PAIR_METRIC.format(name))) for name, gate in gates.items()]
        return max(
            rated, key=lambda each: (each[0] in self._device.metadata.gateset, bool(each[1]))
        )

    @cached_property
    def _qubits(self) -> list[Any]:
        return sorted(self._device.metadata.qubit_set)

    @cached_property
    def _calibration(self) -> Any:
        try:
            return self._processor.get_current_calibration() or {}
        except ValueError:  # from a virtual processor that has none
            return {}

    @cached_property
    def _device(self) -> Any:
        return self._processor.get_device()


def _duration(durations: Mapping[Any, Any], circuit: Any) -> float:
    """Return the seconds of a circuit whose moments each take as long as their slowest gate."""

    @ByIdentity
    def seconds(op: Any) -> float:
        stated = [time for family, time in durations.items() if op in family]
        stated += [op.gate.duration] if isinstance(op.gate, cirq.WaitGate) else []
        return float(max((time.total_nanos() for time in stated), default=0.0)) * 1e-9

    return math.fsum(max(map(seconds, moment), default=0.0) for moment in circuit)


class _EngineJob(ProviderJob):
    def _result(self) -> Any:
        try:
            return self._job.results()
        except Exception:
            # A job that came by a stream would only ever repeat that stream's error.
            if comes_from(self._job, _GOOGLE, "EngineJob"):
                self._job = self._job.program().get_job(self.id)
            raise

    def _bits(self, result: Any, place: int) -> Bitstrings:
        keys: MeasurementKeys = self._readouts[place]
        return keys.read(result[place])

    def _has_ended(self) -> bool:
        return self._job.execution_status().name in ("SUCCESS", *_FAILED)

    def _has_failed(self, error: Exception) -> bool:
        try:
            return self._job.execution_status().name in _FAILED
        except Exception as status_error:
            return is_not_found(status_error)


class CirqIonQ(CirqProvider):
    """An IonQ device or cloud simulator. A job carries our name for it."""

    measures_mid_circuit = False

    def __init__(self, sampler: Any) -> None:
        self._service, self._target, seed, self._timeout = (
            getattr(sampler, n) for n in _IONQ_SETTINGS
        )
        if not self._target:  # only the service's private client shows its `default_target`
            self.former_names = (self._named("default target"),)
            self._target = getattr(getattr(self._service, "_client", None), "default_target", None)
        self.name = f"IonQ {self._target or 'default target'}"
        self._seed = (
            None if seed is None else int(cirq.value.parse_random_state(seed).randint(2**31))
        )

    def specification(self) -> Specification:
        if self._calibration is None:
            return Specification()
        return ionq_specification(self._calibration.fidelities(), self._calibration.timings())

    def _sampler_identity(self) -> str:
        """Name the target, and the settings that go with each job."""
        return self._named(self._target or "default target")

    def _named(self, target: str) -> str:
        settings = sorted(getattr(self._service, "job_settings", {}).items())
        return f"IonQ {target}" + (f", {settings}" if settings else "")

    def _validate(self, circuit: Any) -> None:
        """Raise what the serializer or the service would, or what the serializer would drop."""
        from cirq_ionq import Serializer

        body = Serializer().serialize_single_circuit(circuit).body
        gates = body["circuit"]
        # The "zz" of the ordinary gates has a rotation, and the native one a phase.
        native = {gate["gate"] for gate in gates if "phase" in gate or "phases" in gate}
        if native and body["gateset"] != "native":
            raise ValueError(
                f"it mixes IonQ's native gates {sorted(native)} with others. Use one kind alone."
            )
        for operation in filter(is_measurement, circuit.all_operations()):
            if any(operation.gate.invert_mask) or operation.gate.confusion_map:
                raise ValueError("IonQ ignores a measurement's `invert_mask` and `confusion_map`.")
        if body["gateset"] != "native" and gates and self._target != "simulator":
            warn(
                "IonQ optimises a circuit that is not in its native gates, which cancels the "
                "folds. Write it in `GPIGate`, `GPI2Gate` and `MSGate` or `ZZGate`."
            )

    def submit(
        self, circuits: Sequence[Any], shots: Sequence[int], streams: Sequence[Stream], name: str
    ) -> Submission:
        """Queue a job, and return it without waiting."""
        job = self._service.create_job(
            circuit=self._with_noise(circuits[0]),
            repetitions=int(shots[0]),
            name=name,
            target=self._target,
        )
        return self._submission(job, circuits[0], streams[0])

    def retrieve(
        self, provider_id: str | None, name: str, circuits: Mapping[int, Any]
    ) -> Submission | None:
        """Return an earlier job, by its id or else by its name."""
        if provider_id is None:
            jobs = self._service.list_jobs(limit=_JOBS_SEARCHED)
            provider_id = next((job.job_id() for job in jobs if _is_named(job, name)), None)
        if provider_id is None:
            return None
        job = self._service.get_job(provider_id)
        return self._submission(job, circuits[0], (zlib.crc32(name.encode()),))

    def _suits(self, circuit: Any) -> bool:
        return all(package_of(op.gate) == _IONQ for op in circuit.all_operations()) and all(
            isinstance(qubit, cirq.LineQubit) for qubit in circuit.all_qubits()
        )

    def _qubit(self, number: int) -> Any:
        return cirq.LineQubit(number)

    def _made(self, gate: Gate) -> Any:
        if gate.name != "entangler":
            return made(gate)
        if "forte" in (self._target or ""):
            return made(Gate("zz", (), math.pi / 2))
        return made(Gate("ms", (), (0.0, 0.0, math.pi / 2)))

    @cached_property
    def _chip(self) -> Chip | None:
        if self._target == "simulator":
            return None
        width = self._calibration.num_qubits() if self._calibration else _IONQ_QUBITS
        return Chip.ion_trap(range(width), cirq.unitary(self._made(Gate("entangler", ()))))

    @cached_property
    def _calibration(self) -> Any:
        """The service shows one calibration, which may be that of another of IonQ's devices."""
        if self._target == "simulator":
            return None
        calibration = self._service.get_current_calibration()
        return calibration if self._target in ("qpu", calibration.target()) else None

    def _submission(self, job: Any, circuit: Any, stream: Stream) -> Submission:
        seed = None if self.seed is None else job_seed(self.seed, [stream])
        return _IonQJob(job, MeasurementKeys.of(circuit), seed, self._timeout)


class _IonQJob(ProviderJob):
    def __init__(
        self, job: Any, keys: MeasurementKeys, seed: int | None, timeout: int | None
    ) -> None:
        super().__init__(job, str(job.job_id()), {0: keys})
        self._keys, self._seed = keys, seed
        self._waiting = {} if timeout is None else {"timeout_seconds": timeout}

    def _result(self) -> Any:
        return self._job.results(**self._waiting)

    def _bits(self, result: Any, place: int) -> Bitstrings:
        # The simulator returns probabilities, and the shots are drawn here.
        is_drawn = comes_from(result[place], _IONQ, "SimulatorResult")
        seeding = {"seed": self._seed} if is_drawn else {}
        return self._keys.read(result[place].to_cirq_result(**seeding))

    def _has_ended(self) -> bool:
        return self._job.status() in self._job.TERMINAL_STATES

    def _has_failed(self, error: Exception) -> bool:
        return self._job.status() in self._job.UNSUCCESSFUL_STATES


def _is_named(job: Any, name: str) -> bool:
    """Whether a job has this name. One that has failed will not tell, and may be sent again."""
    from cirq_ionq import IonQUnsuccessfulJobException

    try:
        return bool(job.name() == name)
    except (KeyError, IonQUnsuccessfulJobException):
        return False
