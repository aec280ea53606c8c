"""Qiskit's two ways to run circuits, `BackendV2` and `BaseSamplerV2`, and their jobs."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.primitives import StatevectorSampler
from qiskit.providers import BackendV2

from mitiq_mixed._circuits.front_end import front_end_of
from mitiq_mixed._circuits.readout import Bitstrings
from mitiq_mixed._circuits.sdk import ByIdentity, comes_from
from mitiq_mixed._executors.backend import (
    DURATION,
    Backend,
    LaidOut,
    Specification,
    StatedFunction,
    Stream,
    Submission,
    changed,
    job_seed,
)
from mitiq_mixed._executors.provider_job import ProviderJob, packed
from mitiq_mixed._limits import DEFAULT_BITSTRING_SHOTS
from mitiq_mixed._qiskit import simulators
from mitiq_mixed._qiskit.results import Clbits
from mitiq_mixed._qiskit.translation import ENCODED, Translator

_FAILED = ("ERROR", "CANCELLED")

_LINKS = ("service", "provider")
"""The attributes that lead from a back end or a sampler to the account behind it."""


class QiskitBackend(Backend):
    """A `BackendV2`. All the circuits of one of its jobs get the same shots.

    Args:
        backend: The back end that does the work, or None if a sampler hides it.
        sampler: The sampler that the user gave, if any.

    Attributes:
        fetch: The user's function from a job's id to the job, if any.
    """

    fetch: Callable[[str], Any] | None = None

    def __init__(self, backend: Any, sampler: Any) -> None:
        self._backend, self._sampler = backend, sampler
        self.name: str = backend.name if backend else type(sampler).__name__
        self.has_queue = not simulators.is_local(backend, sampler)
        self.translator = Translator(self.name, backend)
        self.measures_mid_circuit = self.translator.measures_mid_circuit()
        self._seed = simulators.seed_of(backend, sampler)
        self._fewest_shots, self._most_shots = _declared_shots(backend) if backend else (None, None)

    @property
    def seed(self) -> int | None:
        if self._seed is None:
            self._seed = simulators.seed_of(self._backend, self._sampler)
        return self._seed

    @property
    def max_shots(self) -> int:
        return min(self._most_shots or DEFAULT_BITSTRING_SHOTS, DEFAULT_BITSTRING_SHOTS)

    @property
    def min_shots(self) -> int | None:
        return self._fewest_shots

    def specification(self) -> Specification:
        target, model = self._target, self._noise_model
        gates = _stated(target, target.keys() - {"measure", "reset"})
        errors = simulators.gate_errors(model, target) if hasattr(model, "to_dict") else None
        readout = max((each.duration or 0 for each in _stated(target, ["measure"])), default=0)
        duration = StatedFunction(DURATION, _duration, target)
        return Specification(
            target if any(each.error for each in gates) else errors,
            duration if any(each.duration for each in gates) else None,
            self._delay() + readout,
        )

    def needs_layout(self, circuit: Any) -> bool:
        """OpenQASM text counts even where it can stay as it is, since it has to be loaded."""
        loaded = _loaded(circuit)
        if not isinstance(loaded, QuantumCircuit):
            return False
        return loaded is not circuit or self.translator.needs_layout(loaded)

    def choose_qubits(self, circuit: Any) -> Sequence[int]:
        return self.translator.choose_qubits(_loaded(circuit))

    def lay_out(self, circuit: Any, qubits: Sequence[int]) -> LaidOut:
        return self.translator.lay_out(_loaded(circuit), qubits)

    def readout_errors(self, qubits: Iterable[int]) -> dict[int, float]:
        if hasattr(self._noise_model, "to_dict"):
            return simulators.readout_errors(self._noise_model, qubits)
        placed = self._target.get("measure", {})
        errors = {qubit: getattr(placed.get((qubit,)), "error", None) for qubit in qubits}
        return {qubit: error for qubit, error in errors.items() if error}

    def translate(self, circuit: Any) -> Any:
        return self.translator.translate(self._placed(circuit))

    def check(self, circuit: Any) -> None:
        self._check_native(self.translator.checked(self._placed(circuit)))

    def pack(self, shots: Sequence[int]) -> list[list[int]]:
        if self.seed is not None and not simulators.varies_seed(self._backend, self._sampler):
            return packed(shots, max_circuits=1)
        return packed(
            shots,
            max_circuits=self._backend.max_circuits if self._backend else None,
            equal_shots=self._needs_equal_shots(),
            alone_above=simulators.shots_apart(self._backend),
        )

    def submit(
        self, circuits: Sequence[Any], shots: Sequence[int], streams: Sequence[Stream], name: str
    ) -> Submission:
        native, clbits = ByIdentity(self.translate), ByIdentity(Clbits.of)
        seed = None if self.seed is None else job_seed(self.seed, streams)
        job = self._run(list(map(native, circuits)), list(map(int, shots)), seed, name)
        return QiskitJob(job, dict(enumerate(map(clbits, circuits))), self.name, size=len(circuits))

    def retrieve(
        self, provider_id: str | None, name: str, circuits: Mapping[int, Any]
    ) -> Submission | None:
        job = self._find(name) if provider_id is None else (self.fetch or self._fetch)(provider_id)
        if job is None and provider_id is None:
            return None
        if job is None:
            raise LookupError("Fetching it gave None. Check `retrieve`, and the account it uses.")
        readouts = {place: Clbits.of(circuit) for place, circuit in circuits.items()}
        return QiskitJob(job, readouts, self.name, provider_id=provider_id)

    def _description(self) -> str:
        noise = simulators.noise_of(self._backend, self._noise_model, not self.has_queue)
        return f"{self.name}, noise {noise}" if noise else self.name

    def _changed_options(self) -> dict[str, Any]:
        options = {**getattr(self._backend, "options", {}), **self._run_options()}
        # Despite its name, this is the documented way in which a back end states its defaults.
        defaults: Any = getattr(self._backend, "_default_options", dict)() or {}
        if not (hasattr(model := self._noise_model, "to_dict") or isinstance(model, str)):
            options["noise"] = options.get("noise", model)  # a kind that the description omits
        return changed(simulators.without_tuning(self._backend, options), defaults)

    @property
    def _target(self) -> Any:
        return getattr(self._backend, "target", None) or {}

    @property
    def _noise_model(self) -> Any:
        """The noise model that a simulator was given, or its name, or None."""
        own = getattr(getattr(self._backend, "options", None), "noise_model", None)
        return self._run_options().get("noise_model", own)

    def _placed(self, circuit: Any) -> Any:
        """Keep the built-in code's circuits off what is dead, as the user cannot."""
        if self.lays_out and ENCODED in getattr(circuit, "metadata", ()) and self.translator.dead:
            return self.translator.around_the_dead(circuit)
        return circuit

    def _delay(self) -> float:
        """Return the seconds that the device waits between shots."""
        chosen = self._run_options().get("rep_delay")
        return chosen or getattr(self._backend, "default_rep_delay", None) or 0.0

    def _fetch(self, provider_id: str) -> Any:
        """Fetch a job by the call that its provider has for that."""
        holders = [self._sampler, self._backend]
        services = [getattr(each, link, None) for each in holders for link in _LINKS]
        calls = [getattr(holder, "retrieve_job", None) for holder in holders]
        calls += [
            getattr(each, name, None) for each in services for name in ("job", "retrieve_job")
        ]
        if (call := next(filter(callable, calls), None)) is None:
            raise LookupError(
                f"{self.name} has no known call that fetches a job. Give QiskitExecutor a "
                "function `retrieve(job_id)` that returns the job."
            )
        return call(provider_id)

    def _find(self, name: str) -> Any:
        """Look for a job by our name for it, where the provider can."""
        return None

    def _run_options(self) -> dict[str, Any]:
        """Return what the sampler passes on to its back end."""
        return dict(getattr(getattr(self._sampler, "options", None), "run_options", None) or {})

    def _needs_equal_shots(self) -> bool:
        return True

    def _check_native(self, native: Any) -> None:
        """Raise if the provider would refuse a circuit that is in the device's gates."""

    def _run(self, circuits: list[Any], shots: list[int], seed: int | None, name: str) -> Any:
        """Hand circuits in the device's gates to the SDK, and return its job."""
        seeding = {} if seed is None else {simulators.seed_option(self._backend): seed}
        return self._backend.run(circuits, **{**self._run_options(), "shots": shots[0], **seeding})


class QiskitSampler(QiskitBackend):
    """A `BaseSamplerV2`. As a rule, each circuit of a job has its own shots."""

    def __init__(self, sampler: Any) -> None:
        super().__init__(_backend_behind(sampler), sampler)
        if isinstance(sampler, StatevectorSampler):
            self.measures_mid_circuit = False

    def _check_native(self, native: Any) -> None:
        """Raise if the sampler would refuse a circuit, or leave out some of its bits."""
        Clbits.of(native).check_registers()
        if isinstance(self._sampler, StatevectorSampler):
            simulators.check_for_statevector(native)
        if self.seed is not None:
            self._seeded(self.seed)

    def _changed_options(self) -> dict[str, Any]:
        options = _flat_options(getattr(self._sampler, "options", None))
        try:
            defaults = _flat_options(type(self._sampler.options)())
        except (AttributeError, TypeError):  # it has none, or they cannot be built bare
            defaults = {}
        passed_on = ("run_options", "backend_options")  # which the back end answers for
        own = {name: value for name, value in options.items() if not name.startswith(passed_on)}
        return super()._changed_options() | changed(own, defaults)

    def _needs_equal_shots(self) -> bool:
        # All seeded samplers but one start again from their seed for each number of shots.
        return self.seed is not None and not isinstance(self._sampler, StatevectorSampler)

    def _seeded(self, seed: int | None) -> Any:
        if seed is None:
            return self._sampler
        return simulators.reseeded(self._sampler, self._backend, seed)

    def _run(self, circuits: list[Any], shots: list[int], seed: int | None, name: str) -> Any:
        return self._seeded(seed).run([(c, None, n) for c, n in zip(circuits, shots, strict=True)])


def _duration(target: Any, circuit: Any) -> float:
    """Return the seconds from a circuit's first gate to the end of its last."""
    try:
        return float(circuit.estimate_duration(target, unit="s"))
    except QiskitError as error:
        raise ValueError(f"The device states no duration for `circuit`: {error}") from None


class QiskitJob(ProviderJob):
    """A `JobV1` or a `BasePrimitiveJob`, or anything that has their `result`.

    Args:
        job: The SDK's job.
        readouts: The classical bits of each circuit, by its place in the job.
        device: The device's name.
        size: The number of circuits in the job, if known.
        provider_id: Its id, if it was fetched by that.
    """

    def __init__(
        self,
        job: Any,
        readouts: Mapping[int, Clbits],
        device: str,
        *,
        size: int | None = None,
        provider_id: str | None = None,
    ) -> None:
        super().__init__(job, provider_id or _lasting_id(job), readouts)
        self._device, self._size = device, size
        self._failure: Exception | None = None

    def _result(self) -> Any:
        result = self._job.result()
        if result is None and self._failure:
            raise self._failure
        return result

    def _bits(self, result: Any, place: int) -> Bitstrings:
        size = len(getattr(result, "results", result))
        if size <= place or self._size not in (None, size):
            status = f" ({result.status})" if getattr(result, "status", None) else ""
            raise ValueError(
                f"{self._device} returned {size} results for "
                f"{self._size or max(self._readouts) + 1} circuits{status}."
            )
        clbits: Clbits = self._readouts[place]
        if hasattr(result, "get_counts"):
            return clbits.read_counts(result.get_counts(place), self._device)
        return clbits.read_registers(result[place].data, self._device)

    def _has_ended(self) -> bool:
        if hasattr(self._job, "status"):
            return self._status() in ("DONE", *_FAILED)
        return hasattr(self._job, "done") and bool(self._job.done())

    def _has_failed(self, error: Exception) -> bool:
        if hasattr(self._job, "status"):
            return self._status() in _FAILED
        return not isinstance(error, OSError)  # which covers timeouts and lost connections

    def _status(self) -> str:
        """Return the name of a `JobStatus`. IBM's jobs give just that."""
        try:
            status = self._job.status()
        except Exception as error:
            if says_failed(error):
                self._failure = error  # it gives the reason only once
                return "ERROR"
            raise
        return str(getattr(status, "name", status)).upper()


def says_failed(error: Exception) -> bool:
    """Whether an error is the one that IonQ raises in place of a failed job's status."""
    return comes_from(error, "qiskit_ionq", "IonQJobFailureError")


def _loaded(circuit: Any) -> Any:
    """Return OpenQASM text as a new circuit, and anything else as it is."""
    return front_end_of(circuit).draft(circuit) if isinstance(circuit, str) else circuit


def _lasting_id(job: Any) -> str | None:
    """Return a job's id, unless it runs in this process and so ends with it."""
    is_qiskits = comes_from(job, "qiskit", "PrimitiveJob", "BasicProviderJob")
    if is_qiskits or comes_from(job, "qiskit_aer"):
        return None
    job_id = getattr(job, "job_id", None)
    job_id = job_id() if callable(job_id) else job_id
    return str(job_id) if job_id else None


def _stated(target: Any, names: Iterable[str]) -> list[Any]:
    """Return the errors and durations that a target states for some instructions, anywhere."""
    return [each for name in names if name in target for each in target[name].values() if each]


def _flat_options(options: Any, prefix: str = "") -> dict[str, Any]:
    """Return a sampler's options, with those in groups under names such as "twirling.strategy"."""
    flat: dict[str, Any] = {}
    named = options if isinstance(options, Mapping) else getattr(options, "__dict__", {})
    for name, value in named.items():
        if "Options" in type(value).__name__:
            flat |= _flat_options(value, f"{prefix}{name}.")
        elif not name.startswith("_"):
            flat[prefix + name] = value
    return flat


def _declared_shots(backend: Any) -> tuple[int | None, int | None]:
    """Return the fewest and most shots. `BackendV2` has no field for them, so look around."""
    configuration = getattr(backend, "configuration", None)
    holders = [backend, configuration() if callable(configuration) else None]
    ranges = [(getattr(h, "min_shots", None), getattr(h, "max_shots", None)) for h in holders]
    ranges += [getattr(holder, "shots_range", ()) for holder in holders]
    ranges.append(getattr(backend.options, "validator", {}).get("shots", ()))
    pairs = [pair for pair in ranges if isinstance(pair, tuple) and len(pair) == 2]
    fewest = max((int(low) for low, _ in pairs if low and low > 1), default=None)
    return fewest, min((int(high) for _, high in pairs if high and high > 0), default=None)


def _backend_behind(sampler: Any) -> Any:
    """Return the back end behind a sampler, if any. Aer's does not show it: it is found by type."""
    shown = getattr(sampler, "backend", None)
    shown = shown() if callable(shown) else shown  # a method in IBM's sampler
    held = (shown, *getattr(sampler, "__dict__", {}).values())
    return next((value for value in held if isinstance(value, BackendV2)), None)
