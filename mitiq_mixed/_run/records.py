"""The two things that happen in a run: a round is planned, and a job is finished.

A run is nothing but the sum of its records, so a checkpoint is a list of them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from mitiq_mixed._executors.outcome import Outcome
from mitiq_mixed._mode import ModeName


@dataclass(frozen=True, slots=True)
class Lane:
    """One circuit's share of a round.

    Attributes:
        mode: Where it runs.
        scale: The fold scale that was asked for.
        group: The measurement group, or None if no measurement is added.
        repeat: Which of the `num_to_average` folds it is.
        shots: The shots of all its jobs together; None if the executor decides or needs none.
        jobs: How many jobs share those shots, as evenly as they can, the larger ones first.
    """

    mode: ModeName
    scale: float
    group: int | None
    repeat: int
    shots: int | None
    jobs: int


@dataclass(frozen=True, slots=True)
class Job:
    """One circuit and its shots, known by its round and its number within that round."""

    round: int
    number: int
    lane: Lane
    shots: int | None


@dataclass(frozen=True, slots=True)
class Round:
    """Jobs that were planned together, and can run side by side.

    Attributes:
        number: Rounds count from 0.
        settings: The options and prices behind the plan. Under others it is not carried on.
        executors: The executors' names, to notice when a checkpoint meets another device.
        lanes: The work.
    """

    number: int
    settings: str
    executors: str
    lanes: tuple[Lane, ...]

    def jobs(self) -> Iterator[Job]:
        """Yield the jobs, in the order of their numbers."""
        first = 0
        for lane in self.lanes:
            size, larger = divmod(lane.shots or 0, lane.jobs)
            for index in range(lane.jobs):
                shots = None if lane.shots is None else size + (index < larger)
                yield Job(self.number, first + index, lane, shots)
            first += lane.jobs


@dataclass(frozen=True, slots=True)
class Receipt:
    """A finished job: what was asked, the device time that it took, and its outcome."""

    round: int
    number: int
    mode: ModeName
    scale: float
    group: int | None
    asked: int | None
    time: float
    outcome: Outcome


Record = Round | Receipt
