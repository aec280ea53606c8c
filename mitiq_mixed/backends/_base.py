"""What a run may ask of our own executors, beyond what it can ask of any function."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from mitiq_mixed._circuits.counts import Counts

Stream = tuple[int, ...]
"""Non-negative integers that name one job's random stream. No two jobs share them."""


class Backend(ABC):
    """An executor that takes many circuits at once, each with its own shots, and counts outcomes.

    Attributes:
        _max_shots: The device's limit for one circuit in one job, if it has one.
        _batched: Whether a round's circuits are better sent together than one by one.
    """

    _max_shots: int | None = None
    _batched: bool = True
    _uses: int = 0

    def _new_stream(self) -> Stream:
        """Return a prefix for the streams of one run or direct call, different each time."""
        self._uses += 1
        return (self._uses,)

    @abstractmethod
    def _check(self, circuit: Any) -> None:
        """Raise if the device cannot run this circuit. It spends nothing."""

    @abstractmethod
    def _sample(
        self, circuits: Sequence[Any], shots: Sequence[int], streams: Sequence[Stream]
    ) -> list[Counts]:
        """Run measured circuits. A seeded simulator mixes each one's stream into its seed."""
