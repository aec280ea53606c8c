"""Google's and IonQ's samplers, which get a job for each circuit, and the choice among them."""

import zlib
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any
from weakref import WeakKeyDictionary

import cirq
import duet

from mitiq_mixed._circuits.readout import Bitstrings
from mitiq_mixed._circuits.sdk import comes_from, is_method_of
from mitiq_mixed._circuits.warn import warn
from mitiq_mixed._cirq.backends import CirqBackend, CirqSampler
from mitiq_mixed._cirq.front_end import is_measurement
from mitiq_mixed._cirq.results import MeasurementKeys
from mitiq_mixed._cirq.simulators import identity_of, warn_if_seeded
from mitiq_mixed._executors.backend import Stream, Submission, job_seed
from mitiq_mixed._executors.provider_job import ProviderJob, is_not_found

_GOOGLE, _IONQ = "cirq_google", "cirq_ionq"
_FAILED = ("FAILURE", "CANCELLED")

_LATEST: WeakKeyDictionary[Any, list["_EngineJob"]] = WeakKeyDictionary()
"""Each sampler's latest jobs, oldest first, to keep to its `max_concurrent_jobs`."""

_IONQ_SETTINGS = ("_service", "_target", "_seed", "_timeout_seconds")
"""IonQ's sampler shows none of its arguments. Without these it is called as any other sampler."""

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


class GoogleProcessor(CirqBackend):
    """A real or virtual processor. Our name for a job is its id, and that of its program."""

    has_queue = True

    def __init__(self, sampler: Any) -> None:
        self._sampler = sampler
        self._processor = sampler.processor
        self.name = self._processor.processor_id
        self._is_virtual = comes_from(self._processor, _GOOGLE, "AbstractLocalProcessor")
        warn_if_seeded(sampler)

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

    @cached_property
    def _device(self) -> Any:
        return self._processor.get_device()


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


class CirqIonQ(CirqBackend):
    """An IonQ device or cloud simulator. A job carries our name for it."""

    has_queue = True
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
