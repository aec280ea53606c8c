"""What a run knows of a mode: its executor, its noise and its cost, and its code if built in."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, Self, TypeVar

import mitiq

from mitiq_mixed import _checks
from mitiq_mixed._circuits.readout import Basis, Bitstrings, Register
from mitiq_mixed._executors.backend import Backend, backend_of
from mitiq_mixed._executors.signature import ExecutorSignature, signature_of

_not_negative = partial(_checks.at_least, lowest=0)


AnyMode = TypeVar("AnyMode")

BitsOfResult = Callable[[Any], Bitstrings]
"""Turns what a device returned for one encoded circuit into all the bits of all its shots."""


@dataclass(frozen=True)
class ModeSpec:
    """The fields of a `Mode`, checked. That class explains them, and adds what starts a run."""

    executor: Callable[..., Any] | mitiq.Executor
    _: KW_ONLY
    noise: float | Callable[[Any], float]
    shot_time: float | Callable[[Any], float]
    noise_offset: float = 0.0
    noise_uncertainty: float = 0.0
    offset_uncertainty: float = 0.0
    shot_overhead: float = 0.0
    job_overhead: float = 0.0
    shot_variance: float | None = None
    shots_per_call: int | None = None
    max_shots_per_job: int | None = None
    max_scale: float | None = None
    batched: bool | None = None
    min_shots_per_job: int | None = None
    label: str | None = None
    twirl: bool = False
    independent_shots: bool | None = None
    correct_readout: bool = False

    def __post_init__(self) -> None:
        if not (callable(self.executor) or isinstance(self.executor, mitiq.Executor)):
            raise TypeError(
                f"`executor` must be callable, but is {self.executor!r}. Pass a function of a "
                "circuit; wrap a sampler in `backends.CirqExecutor` or `backends.QiskitExecutor`, "
                "or give it to `Mode.from_backend`."
            )
        if not callable(self.noise):
            self._check("noise", _checks.positive)
        for name in ("noise_offset", "noise_uncertainty", "offset_uncertainty"):
            self._check(name, _not_negative)
        for name in ("shot_overhead", "job_overhead"):
            self._check(name, _not_negative)
        if not callable(self.shot_time):
            self._check("shot_time", _not_negative if self.shot_overhead else _checks.positive)
        self._check("shot_variance", _not_negative, optional=True)
        self._check("shots_per_call", _checks.whole, optional=True)
        self._check("max_shots_per_job", _checks.whole, optional=True)
        self._check("max_scale", partial(_checks.at_least, lowest=1), optional=True)
        self._check("min_shots_per_job", _checks.whole, optional=True)
        _checks.optional(_checks.text, "label", self.label)
        _checks.one_of("batched", self.batched, (True, False, None))
        _checks.one_of("twirl", self.twirl, (True, False))
        _checks.one_of("correct_readout", self.correct_readout, (True, False))
        _checks.one_of("independent_shots", self.independent_shots, (True, False, None))
        if self.batched and not getattr(self.executor, "can_batch", True):
            raise ValueError(
                "`batched` is True, but this `mitiq.Executor` runs one circuit at a time. Pass "
                "the function that it wraps as `executor`."
            )
        if (self.shots_per_call or 0) > (self.max_shots_per_job or math.inf):
            raise ValueError("`shots_per_call` is above `max_shots_per_job`. Drop the latter.")
        if self._smallest_job > (self._largest_job or math.inf):
            raise ValueError(
                f"A job must have at least {self._smallest_job} shots and at most "
                f"{self._largest_job}. Correct `min_shots_per_job`, `max_shots_per_job` or "
                "`shots_per_call`."
            )

    def _check(self, name: str, check: Callable[[str, Any], float], optional: bool = False) -> None:
        value = getattr(self, name)
        if value is not None or not optional:
            object.__setattr__(self, name, check(name, value))

    def _for_circuit(self, circuit: Any) -> Self:
        """Return the mode for one circuit. A built-in code's noise and time depend on it."""
        if isinstance(self.executor, EncodedExecutor):
            return self.executor.for_circuit(self, circuit)
        return self

    @property
    def _offset(self) -> float:
        """The noise that neither folds amplify nor probes remove."""
        return 0.0 if self.correct_readout else self.noise_offset

    @property
    def _device(self) -> Any:
        """The executor that gets the circuits: for a built-in code, the one beneath it."""
        return self.executor.device if isinstance(self.executor, EncodedExecutor) else self.executor

    @property
    def _backend(self) -> Backend | None:
        """That executor's back end, if it is one of our own."""
        return backend_of(self._device)

    @property
    def _signature(self) -> ExecutorSignature:
        """What that executor's signature suggests, corrected by what the user said."""
        signature = signature_of(self._device)
        if signature.kind is None and isinstance(self.executor, EncodedExecutor):
            signature = replace(signature, kind="bitstrings")  # nothing else can be decoded
        if self.batched is not None:
            signature = replace(signature, batched=self.batched)
        if self.shots_per_call is not None and not signature.needs_shots:
            signature = replace(signature, takes_shots=self._backend is not None)
        return signature

    @property
    def _largest_job(self) -> int | None:
        """The most shots in one job, as far as the user or the device has said."""
        device = self._backend.max_shots if self._backend else None
        limits = (self.shots_per_call, self.max_shots_per_job, device)
        return min(filter(None, limits), default=None)

    @property
    def _smallest_job(self) -> int:
        """The fewest shots in one job, likewise."""
        device = self._backend.min_shots if self._backend else None
        return max(self.min_shots_per_job or 1, device or 1)


class EncodedExecutor(ABC):
    """The executor of a logical mode that encodes circuits, and runs them on a physical device.

    A run sends the encoded circuits to `device` itself, so that batches, queues and job ids work
    as they do for bare circuits. It logs every shot, and decodes from the log. `scaled` is always
    the user's circuit, folded but not yet encoded.

    Attributes:
        device: The function, `mitiq.Executor` or `Backend` that runs the encoded circuits.
    """

    device: Any

    @abstractmethod
    def __call__(self, circuit: Any, shots: int) -> Any:
        """Encode and run one measured circuit, and return the shots that the code keeps."""

    @abstractmethod
    def for_circuit(self, mode: AnyMode, circuit: Any) -> AnyMode:
        """Return the mode that holds this executor, fitted to one unfolded circuit and its folds.

        A run asks for it once for each circuit, and then uses only that mode and its executor.
        """

    @abstractmethod
    def with_device(self, device: Any) -> "EncodedExecutor":
        """Return the same code on another executor of the same device."""

    @abstractmethod
    def identity(self) -> str:
        """Name the code and its options, alike in every process."""

    @abstractmethod
    def check(self, scaled: Any, register: Register) -> None:
        """Raise if the circuit cannot be encoded, or run on the device. It spends nothing."""

    @abstractmethod
    def encode(
        self, scaled: Any, basis: Basis, register: Register, twirl_seed: int | None
    ) -> tuple[Any, BitsOfResult]:
        """Return a new measured circuit for `device`, and a picklable reader of its result.

        The reader undoes the readout twirl and rejects no shot. What it returns is for the log.
        """

    @abstractmethod
    def decode(self, bits: Bitstrings, basis: Basis, register: Register) -> Bitstrings:
        """Return the shots that pass the code's checks, as bits of the basis's qubits."""

    @abstractmethod
    def timer(self, shot_time: object) -> Callable[[Any], float] | None:
        """Return the function of encoded circuits that the mode's `shot_time` forecasts, if any."""

    @abstractmethod
    def acceptance(self, scaled: Any) -> float:
        """Return the share of shots that is expected to pass the code's checks."""

    @abstractmethod
    def notes(self, scaled: Any) -> tuple[str, ...]:
        """Return what a plan should say: the encoded size, the rounds and the acceptance."""
