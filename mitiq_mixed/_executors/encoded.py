"""What a run may ask of a logical mode whose code is built in."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

from mitiq_mixed._circuits.readout import Basis, Bitstrings, Register

AnyMode = TypeVar("AnyMode")

BitsOfResult = Callable[[Any], Bitstrings]
"""Turns what a device returned for one encoded circuit into all the bits of all its shots."""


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

    def with_device(self, device: Any) -> "EncodedExecutor":
        """Return the same code on another executor of the same device."""
        twin = copy.copy(self)
        twin.device = device
        return twin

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
