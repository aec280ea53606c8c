"""What a run may ask of a device that we drive ourselves, beyond what it can ask of any function.

There is one subclass of `Backend` for each kind of device, in its SDK's folder. With its fixed seed
a simulator would draw the same numbers for every job, or at least in every worker and resumed run,
and repeated shots would pass for new ones. So each job names a random stream of its own.
"""

import copy
import re
import secrets
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np

from mitiq_mixed._circuits.fingerprint import digest
from mitiq_mixed._circuits.readout import Bitstrings
from mitiq_mixed._limits import DEFAULT_BITSTRING_SHOTS

DEFAULT_SHOTS = 1000
"""The shots of a circuit when neither the caller nor the factory chooses them."""

Stream = tuple[int, ...]
"""Non-negative integers that name one job's random stream. No two jobs share them."""

Replies = Iterator[tuple[int, Bitstrings | Exception]]
"""Places in a provider's job, each with its circuit's bits or the reason why it failed."""

DEFAULT_OPTIONS = "; default options"
"""Ends the identity of a provider's device whose options are all as they come."""

FAULTS, DURATION = "the faults that the noise model adds", "the duration of a circuit on the device"
"""What a `StatedFunction` is called."""

_HARMLESS = re.compile(
    r"(default_)?shots|\w*seed\w*|memory|\w*time_?out\w*|wait|poll\w*|\w*retr(y|ies)\w*|verbose"
    r"|log_\w+|(job_)?tags?|job_name|session_id|run_name|snapshot_id|max_concurrent_jobs"
    r"|\w*(token|credentials|api_key|password|client)|(layer_)?noise_model"
)
"""Options that leave the noise alone, or only say which calibration is used. A noise model is
named on its own."""

_SETTING = threading.RLock()


def submission_name() -> str:
    """Return a name that no other job has, and that every provider takes as a tag or an id."""
    return f"mitiq-{secrets.token_hex(8)}"


class Submission(ABC):
    """One job at a provider, which holds one or more circuits.

    Attributes:
        id: The provider's name for it, if it outlives this process.
    """

    id: str | None = None

    @abstractmethod
    def results(self) -> Replies:
        """Wait for the job, and yield each circuit's reply as soon as it is known.

        An error that is yielded says that the circuit failed for good. One that is raised says
        that the job may still be alive, and this can be called again.
        """

    def is_done(self) -> bool:
        """Whether it is known to have ended. Some jobs never say so: wait with `results`."""
        return False

    def cancel(self) -> None:  # noqa: B027
        """Stop it. If this raises, the job may still bring its shots."""


class LocalSubmission(Submission):
    """Work that is done in this process, when its results are read."""

    def __init__(self, work: Callable[..., Replies], *arguments: Any) -> None:
        self._work, self._arguments = work, arguments

    def results(self) -> Replies:
        """Do the work."""
        return self._work(*self._arguments)


@dataclass(frozen=True)
class Specification:
    """What a device states of its noise and its speed. None stands for what it does not state.

    Attributes:
        gate_errors: What `GateNoise` takes, or a function that returns a circuit's noise.
        durations: A function that returns a circuit's seconds, or a table like that of `GateNoise`
            if the gates run one after another.
        between_shots: The seconds of readout, reset and waiting.
    """

    gate_errors: Any = None
    durations: Any = None
    between_shots: float = 0.0


@dataclass(frozen=True, eq=False)
class StatedFunction:
    """A circuit's noise or time, which a `function` works out from what a device has `stated`."""

    description: str
    function: Callable[[Any, Any], float]
    stated: Any

    def __repr__(self) -> str:
        return f"<{self.description}>"

    def __call__(self, circuit: Any) -> float:
        return self.function(self.stated, circuit)


class LaidOut(NamedTuple):
    """A circuit in a device's gates, and the label at which each of its former labels ends."""

    circuit: Any
    labels: Mapping[int, int]


class Backend(ABC):
    """A device or simulator that takes many circuits, each with its own shots, and counts outcomes.

    Attributes:
        name: What to call it.
        has_queue: Whether a job waits at a provider once it is submitted. If not, the work is
            done when its results are read, and the call may be pickled and sent to a pool.
        measures_mid_circuit: Whether a qubit can be used after it was measured, if known.
        former_names: What else the checkpoints of release 0.1 may call it.
        lays_out: Whether the choice of qubits and gates is left to us, as by `Mode.from_backend`.
        max_gate_shots: The limit on a job's gates times its shots, if there is one.
    """

    name: str
    has_queue: bool = False
    measures_mid_circuit: bool | None = None
    former_names: tuple[str, ...] = ()
    lays_out: bool = False
    max_gate_shots: int | None = None
    _seed: int | None = None
    _lineage: Stream = ()
    _streams_given: int = 0

    # These four may follow a sampler's options, which users often set after they have made it.

    @property
    def seed(self) -> int | None:
        """The user's seed, if it is a seeded simulator."""
        return self._seed

    @property
    def max_shots(self) -> int | None:
        """The most shots of one circuit in one job, if there is a limit."""
        return DEFAULT_BITSTRING_SHOTS

    @property
    def min_shots(self) -> int | None:
        """The fewest, if there is a limit."""
        return None

    @property
    def independent_shots(self) -> bool:
        """False if the shots of a job share something, such as a few twirls."""
        return True

    def new_stream(self) -> Stream:
        """Return a prefix for the streams of one run, different each time."""
        self._streams_given += 1
        return (*self._lineage, self._streams_given)

    def fork(self) -> Self:
        """Return a twin whose streams are its own, in whichever process and order it runs."""
        twin = copy.copy(self)
        twin._lineage, twin._streams_given = self.new_stream(), 0
        return twin

    def specification(self) -> Specification:
        """Read what the device states, which may take a call to its provider."""
        return Specification()

    def needs_layout(self, circuit: Any) -> bool:
        """Whether we can compile a circuit for the device, and nobody has yet."""
        return False

    def choose_qubits(self, circuit: Any) -> Sequence[int]:
        """Return a good qubit of the device for each of a circuit's to start on."""
        raise NotImplementedError

    def lay_out(self, circuit: Any, qubits: Sequence[int]) -> LaidOut:
        """Compile a circuit for the device, with its own qubits starting on the chosen ones."""
        raise NotImplementedError

    def readout_errors(self, qubits: Iterable[int]) -> dict[int, float]:
        """Return the chance that a qubit is misread, for those of which the device states it."""
        return {}

    def identity(self) -> str:
        """Name the device and all that sets its noise, whatever the process, seed and calibration.

        An option counts unless it is known to be harmless. Those that release 0.1 did not look at
        follow a semicolon, so that its checkpoints can be told from later ones.
        """
        options = [
            f"{name}={value if isinstance(value, Real) else digest(value)[:8]}"
            for name, value in sorted(self._changed_options().items())
        ]
        ending = f"; {', '.join(options)}" if options else DEFAULT_OPTIONS * self.has_queue
        return self._description() + ending

    def translate(self, circuit: Any) -> Any:
        """Return a circuit as it will reach the device: the same object, if nothing changes."""
        return circuit

    @abstractmethod
    def check(self, circuit: Any) -> None:
        """Raise if the device cannot run this measured circuit. It spends nothing."""

    def pack(self, shots: Sequence[int]) -> list[list[int]]:
        """Given each circuit's shots, return which of them share a job at the provider."""
        return [[index] for index in range(len(shots))]

    @property
    def packs_by_shots(self) -> bool:
        """Whether circuits share a job only if they have the same shots."""
        return len(self.pack([1, 1])) < len(self.pack([1, 2]))

    @abstractmethod
    def submit(
        self, circuits: Sequence[Any], shots: Sequence[int], streams: Sequence[Stream], name: str
    ) -> Submission:
        """Send one pack of measured circuits, under a new `submission_name`.

        A seeded simulator mixes the streams into its seed. If this raises, the job may have
        reached the provider all the same, and `retrieve` can look for it by its name.
        """

    def retrieve(
        self, provider_id: str | None, name: str, circuits: Mapping[int, Any]
    ) -> Submission | None:
        """Find a job that was submitted before, by its id or else by its name.

        Args:
            provider_id: Its id, if that was learned.
            name: The name that it was submitted under.
            circuits: The circuits whose replies are wanted, by their place in the job.

        Returns:
            None if the provider says that the job failed or never came, or if it has no id and
            the provider cannot search by name. Any other trouble is raised.
        """
        return None

    @abstractmethod
    def _description(self) -> str:
        """Name the device, and its noise model if it is a simulator."""

    def _changed_options(self) -> dict[str, Any]:
        """Return the options that are not at their defaults, and that the description omits."""
        return {}


class HoldsBackend:
    """An executor that stands for a `Backend`. A run drives that, and never calls the executor."""

    _backend: Backend

    def _fork(self) -> Self:
        """Return the same executor on a fork of its back end."""
        twin = copy.copy(self)
        twin._backend = self._backend.fork()
        return twin


def backend_of(executor: object) -> Backend | None:
    """Return an executor's back end, if it is one of our own."""
    return executor._backend if isinstance(executor, HoldsBackend) else None


def changed(options: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that may matter and differ from their defaults, or else from None."""
    return {
        name: value
        for name, value in options.items()
        if not _HARMLESS.fullmatch(name.rpartition(".")[2])
        and digest(value) != digest(defaults.get(name))
    }


def job_seed(seed: int, streams: Iterable[Stream]) -> int:
    """Mix the streams of one job into the user's seed. Every simulator takes 31 bits."""
    key = [number for stream in streams for number in (len(stream), *stream)]
    return int(np.random.SeedSequence(seed % 2**64, spawn_key=key).generate_state(1)[0]) >> 1


def as_subclass_of(sampler: Any, rebuilt: Any) -> Any:
    """Return a sampler that was built anew, with whatever the user's subclass adds to it."""
    twin = copy.copy(sampler)
    vars(twin).update(vars(rebuilt))
    return twin


@contextmanager
def options_set(options: Any, **values: Any) -> Iterator[None]:
    """Change public options for one job, while no other thread does, and then put them back."""
    if not values:
        yield
        return
    with _SETTING:
        before = {name: getattr(options, name) for name in values}
        try:
            for name, value in values.items():
                setattr(options, name, value)
            yield
        finally:
            for name, value in before.items():
                setattr(options, name, value)
