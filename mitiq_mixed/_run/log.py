"""The log of a run: which jobs were planned, which are out, and which have come back."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate

from mitiq_mixed._records import CircuitShots, Failed, Returned, Round, Sent


@dataclass(frozen=True, slots=True)
class PlannedJob:
    """One circuit and its shots.

    Attributes:
        circuit: The index of the user's circuit in the run.
        round: The id of its round.
        round_number: How many rounds that circuit had before.
        number: Its number in the round.
        order: The order that it is a part of.
        site: The index of its site.
        shots: Its part of the order's shots.
    """

    circuit: int
    round: str
    round_number: int
    number: int
    order: CircuitShots = field(compare=False)
    site: int
    shots: int | None

    @property
    def id(self) -> str:
        """Its name, which holds in every process."""
        return f"{self.round}-{self.number}"


@dataclass
class _RoundJobs:
    """A round, the site of each order (None if it is not ours), and the jobs that are back."""

    record: Round
    number: int
    sites: Sequence[int | None]
    returned: set[int] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.ends = list(accumulate(order.jobs for order in self.record.orders))
        self.size = self.ends[-1] if self.ends else 0


class CircuitLog:
    """The state of every job of one circuit.

    Attributes:
        round_ids: All the rounds that the circuit has had, other runs' included.
        out: The jobs that were handed out and are not back, each with its latest record.
    """

    def __init__(self, circuit: int) -> None:
        self.round_ids: set[str] = set()
        self.out: dict[PlannedJob, Sent] = {}
        self._circuit = circuit
        self._rounds: dict[str, _RoundJobs] = {}
        self._open: _RoundJobs | None = None

    def add_round(self, record: Round, sites: Sequence[int | None], carry_on: bool) -> None:
        """Note a round. If it is ours it ends the last one, and is done in full if `carry_on`."""
        if any(site is not None for site in sites):
            jobs = self._rounds[record.id] = _RoundJobs(record, len(self.round_ids), sites)
            self._open = jobs if carry_on and None not in sites else None
        self.round_ids.add(record.id)

    def close_round(self) -> None:
        """Drop the jobs that were planned and have not gone out."""
        self._open = None

    def update(self, record: Sent | Failed) -> None:
        """Note that jobs have gone out, or will not come back."""
        for number in record.jobs:
            if (job := self.job(record.round, number)) is None:
                continue
            if isinstance(record, Sent) and not self.is_back(job):
                self.out[job] = record
            else:
                self.out.pop(job, None)

    def finish(self, record: Returned) -> PlannedJob | None:
        """Note that a job is back. Return it, unless it was back already or is not ours."""
        job = self.job(record.round, record.job)
        if job is None or self.is_back(job):
            return None
        self._rounds[job.round].returned.add(job.number)
        self.out.pop(job, None)
        return job

    def job(self, round_id: str, number: int) -> PlannedJob | None:
        """Return a job of any round so far, if it is ours."""
        jobs = self._rounds.get(round_id)
        if jobs is None or not 0 <= number < jobs.size:
            return None
        index = bisect_right(jobs.ends, number)
        order, site = jobs.record.orders[index], jobs.sites[index]
        if site is None:
            return None
        size, larger = divmod(order.shots or 0, order.jobs)
        is_larger = number - (jobs.ends[index] - order.jobs) < larger
        shots = None if order.shots is None else size + is_larger
        return PlannedJob(self._circuit, round_id, jobs.number, number, order, site, shots)

    def is_back(self, job: PlannedJob) -> bool:
        """Whether a job has an outcome."""
        return job.number in self._rounds[job.round].returned

    def unsent(self) -> Iterator[PlannedJob]:
        """Yield the jobs of the open round that have yet to go out."""
        if (jobs := self._open) is not None:
            for number in range(jobs.size):
                job = None if number in jobs.returned else self.job(jobs.record.id, number)
                if job is not None and job not in self.out:
                    yield job

    @property
    def between_rounds(self) -> bool:
        """Whether no job is out, or waiting to go."""
        return not self.out and (self._open is None or len(self._open.returned) >= self._open.size)
