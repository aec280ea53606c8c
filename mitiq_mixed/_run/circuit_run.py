"""One circuit's part of a run: its log, the views of that log, and the circuits of its jobs."""

import zlib
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mitiq_mixed._arrays import Ints
from mitiq_mixed._circuits.correction import ReadoutErrors
from mitiq_mixed._circuits.measurement import Measurement
from mitiq_mixed._circuits.readout import Basis
from mitiq_mixed._executors.call import BasisReader, Reader
from mitiq_mixed._executors.signature import ExecutorSignature
from mitiq_mixed._limits import MAX_SHOTS
from mitiq_mixed._model.points import Data
from mitiq_mixed._planning.state import CircuitState, CostModel
from mitiq_mixed._records import CircuitShots, Record, Returned, Round
from mitiq_mixed._reduce.summary import SiteFacts, Summary
from mitiq_mixed._run.candidates import CandidatePoints
from mitiq_mixed._run.identity import Identity
from mitiq_mixed._run.job_rules import JobRules, ModeRules, Spending, cost_model
from mitiq_mixed._run.log import CircuitLog, PlannedJob
from mitiq_mixed._run.statistics import RunStatistics
from mitiq_mixed._run.timing import ShotTimes


@dataclass(frozen=True)
class Task:
    """What a run is to measure of one circuit.

    Attributes:
        candidates: The circuit, its folds and the device.
        measurement: Its observables, or None if the executors return values of their own.
        observables: For each observable, a number that is the same in every circuit that has it.
    """

    candidates: CandidatePoints
    measurement: Measurement | None
    observables: Sequence[int] = (0,)


@dataclass(frozen=True)
class View:
    """A circuit's run as it stands."""

    facts: SiteFacts
    summary: Summary
    rules: list[JobRules]
    state: CircuitState


class CircuitRun:
    """One circuit in a run.

    Args:
        index: Its place in the run.
        task: What to measure.
        signatures: The executors' signatures by mode, which the run's circuits learn together.
        spending: The run's options.
        settings: Those options in words.

    Attributes:
        identity: How its shots are filed, once that is needed.
        readout: Returns what the run's probes have shown of its qubits, by mode.
    """

    def __init__(
        self,
        index: int,
        task: Task,
        signatures: dict[str, ExecutorSignature],
        spending: Spending,
        settings: str,
    ) -> None:
        self.index, self.task, self.candidates = index, task, task.candidates
        self._signatures, self._spending = signatures, spending
        self.log = CircuitLog(index)
        self.statistics = RunStatistics(task.candidates, task.measurement)
        self.identity: Identity | None = None
        self.readout: Callable[[], Mapping[str, ReadoutErrors]] = dict
        self._unreduced: deque[tuple[PlannedJob, Returned]] = deque()
        self._view: View | None = None
        sites, modes = task.candidates.sites, task.candidates.modes
        # Checkpoints hold these words, and an open round is carried on only if they are the same.
        self.settings = (
            f"{settings}; {task.candidates.repeats} to average; shot times "
            f"{[site.shot_time for site in sites]}; job overheads "
            f"{[modes[site.mode].job_overhead for site in sites]}"
        )

    @property
    def needs_shots(self) -> bool:
        """Whether any of its observables is more than a constant."""
        return len(self.statistics.columns) > 0

    @property
    def bases(self) -> Sequence[Basis] | None:
        """The bases that share each order; None if the executors return values of their own."""
        measurement = self.statistics.measurement
        return None if measurement is None else measurement.bases

    def check(self) -> None:
        """Raise if an executor cannot work with these observables and limits."""
        for rules in self._mode_rules().values():
            rules.check()
        budget, slowest = (
            self._spending.budget,
            max(site.shot_time for site in self.candidates.sites),
        )
        if (
            self._spending.target_error is None
            and (budget or 0) > MAX_SHOTS * slowest * self._spending.circuits
        ):
            raise ValueError(
                f"`budget` is {budget:g}, which would buy more shots than the limit of "
                f"{MAX_SHOTS:.0e} at any point. Check that it and `shot_time` are in one unit."
            )

    def view(self) -> View:
        """Return the run as it stands, worked out once after each change."""
        if self._view is None:
            candidates, modes = self.candidates, self._mode_rules()
            of_sites = [modes[site.mode] for site in candidates.sites]
            facts = SiteFacts(
                exact=np.array([rules.exact for rules in of_sites]),
                dependent=np.array([rules.dependent for rules in of_sites]),
                shot_variance=np.array([rules.mode.shot_variance or np.nan for rules in of_sites]),
                acceptance=candidates.acceptance,
            )
            summary, spent = self._summary(facts), float(self.statistics.spent)
            rules = self._job_rules(modes, summary, spent)
            state = CircuitState(
                sites=self.statistics.sites(self.readout()),
                prices=self._prices(rules),
                data=summary.data,
                observables=np.array(self.task.observables)[self.statistics.columns],
                unit=candidates.unit,
                spent=spent,
                shot_sample=self.statistics.shot_sample(),
            )
            self._view = View(facts, summary, rules, state)
        return self._view

    def reprice(self, data: Data, jobs: Ints) -> CostModel:
        """Return the prices that would hold with this data, after so many jobs at each site."""
        view = self.view()
        summary = replace(view.summary, data=data, jobs=jobs.astype(float))
        return self._prices(self._job_rules(self._mode_rules(), summary, view.state.spent))

    def forget_view(self) -> None:
        """Have the view worked out anew, since a signature or the probes have changed."""
        self._view = None

    def orders(self, shots: Ints) -> Iterator[CircuitShots]:
        """Cut each site's shots among the bases and folds."""
        view = self.view()
        share, asked = view.summary.group_share, view.summary.group_asked
        share = share if self._spending.needs_error else np.ones_like(share)
        for row in np.flatnonzero(shots).tolist():
            yield from view.rules[row].orders(int(shots[row]), share[row], asked[row])

    def site_of(self, order: CircuitShots) -> int:
        """Return the site of one of our own orders."""
        return self.candidates.rows[order.mode, order.scale]

    def new_round(self, orders: Sequence[CircuitShots], twirl_seed: int) -> Round:
        """Return the record of a round. Its id holds a hash of its work, and seeds its twirls."""
        number = len(self.log.round_ids)
        if (identity := self.identity) is None:
            return Round(f"{twirl_seed:08x}-{number}", "", "", self.settings, {}, tuple(orders))
        named = tuple(replace(o, fold=identity.fold(o.mode, o.scale, o.repeat)) for o in orders)
        folding = self.candidates.circuits.name
        record = Round("", identity.observables, folding, self.settings, identity.devices, named)
        return replace(record, id=f"{identity.name_of(record, twirl_seed)}-{number}")

    def apply(self, record: Record) -> PlannedJob | None:
        """Bring the log up to date with a record. Return the job that it finishes, if any."""
        if isinstance(record, Round):
            if record.id not in self.log.round_ids:
                self._add_round(record)
        elif not isinstance(record, Returned):
            self.log.update(record)
        elif (job := self.log.finish(record)) is not None:
            self._unreduced.append((job, record))
            return job
        return None

    def reduce(self) -> None:
        """Count the jobs that are back. One on which a `Diagonal` fails is kept for a later try."""
        while self._unreduced:
            self._view = None
            self._count(*self._unreduced[0])
            self._unreduced.popleft()

    def mode_of(self, job: PlannedJob) -> str:
        """Return our name for a job's mode. Under a label, it may have been planned as another."""
        return self.candidates.sites[job.site].mode

    def time_of(self, job: PlannedJob, shots: int) -> float:
        """Return the device time of a job, if it takes so many shots."""
        time, order = self.candidates.modes[self.mode_of(job)].job_overhead, job.order
        if shots:
            time += shots * self.times.of_job(job.site, order.repeat, order.basis, self._seed(job))
        return time

    def jobs_of(self, record: Round) -> list[PlannedJob]:
        """Return the jobs that a new round would have."""
        trial = CircuitLog(self.index)
        trial.add_round(record, [self.site_of(order) for order in record.orders], carry_on=True)
        return list(trial.unsent())

    def expect_times_of(self, jobs: Sequence[PlannedJob], margin: float) -> None:
        """Raise the price of each site's shots to that of these jobs, and by a relative margin."""
        shots: Counter[int] = Counter()
        time: defaultdict[int, float] = defaultdict(float)
        for job in (job for job in jobs if job.shots):
            shots[job.site] += job.shots or 0
            time[job.site] += self.time_of(job, job.shots or 0) - self.time_of(job, 0)
        self.times.expect_at_least({row: (1 + margin) * time[row] / shots[row] for row in shots})
        self.forget_view()

    @cached_property
    def times(self) -> ShotTimes:
        """The time of its jobs' shots."""
        return ShotTimes(self.candidates, self.bases, self._circuit_at)

    def build(self, job: PlannedJob) -> tuple[Any, Reader]:
        """Return a new circuit for a job, and the reader of its result."""
        place = self.mode_of(job), job.order.scale, job.order.repeat, job.order.basis
        return self.build_at(*place, self._seed(job), self._plain_reader(job))

    def build_at(
        self, name: str, scale: float, repeat: int, basis: Basis | None, seed: int, reader: Reader
    ) -> tuple[Any, Reader]:
        """Return a new circuit for the mode `name`, twirled by `seed`, and `reader` to match."""
        mode, circuits = self.candidates.modes[name], self.candidates.circuits
        twirl_seed = seed if mode.twirl else None
        if code := self.candidates.codes.get(name):
            if basis is None:
                raise ValueError(
                    "`observable` is None, but a code can only decode bitstrings. Pass an "
                    "observable, and have the executor return the bits of the measured circuit "
                    "that it gets."
                )
            scaled = circuits.scaled(scale, repeat)
            circuit, bits = code.encode(scaled, basis, circuits.register, twirl_seed)
            return circuit, replace(reader, bits=bits)
        circuit, flipped = circuits.build(scale, repeat, basis, twirl_seed)
        if basis is None:
            return circuit, replace(reader, measurement=self.statistics.measurement)
        return circuit, replace(reader, bits=BasisReader(basis, circuits.register, flipped))

    def reader(self, job: PlannedJob) -> Reader:
        """Return the reader of a job's result, without building its circuit where that will do."""
        name, basis = self.mode_of(job), job.order.basis
        if basis is None:
            return replace(self._plain_reader(job), measurement=self.statistics.measurement)
        if self.candidates.modes[name].twirl or name in self.candidates.codes:
            return self.build(job)[1]
        bits = BasisReader(basis, self.candidates.circuits.register)
        return replace(self._plain_reader(job), bits=bits)

    def _seed(self, job: PlannedJob) -> int:
        """Return the seed of a job's twirl, which any process can work out again."""
        return zlib.crc32(job.id.encode()) >> 1

    def _circuit_at(
        self, name: str, scale: float, repeat: int, basis: Basis | None, seed: int
    ) -> Any:
        return self.build_at(name, scale, repeat, basis, seed, Reader("", None))[0]

    def _prices(self, rules: Sequence[JobRules]) -> CostModel:
        prices = cost_model(rules)
        if not self.times.vary or prices.exact.all():
            return prices
        return replace(prices, per_shot=np.where(prices.exact, 0.0, self.times.expected))

    def _count(self, job: PlannedJob, record: Returned) -> None:
        self.statistics.add(job, record)

    def _summary(self, facts: SiteFacts) -> Summary:
        return self.statistics.summary(facts, self.readout())

    def _mode_rules(self) -> dict[str, ModeRules]:
        modes = self.candidates.modes
        return {
            name: ModeRules(name, modes[name], self._signatures[name], self.bases, self._spending)
            for name in dict.fromkeys(site.mode for site in self.candidates.sites)
        }

    def _job_rules(
        self, modes: dict[str, ModeRules], summary: Summary, spent: float
    ) -> list[JobRules]:
        return [
            modes[site.mode].at(row, self.candidates, summary, spent)
            for row, site in enumerate(self.candidates.sites)
        ]

    def _add_round(self, record: Round) -> None:
        carry_on = record.settings == self.settings
        if self.identity is None:
            sites: Sequence[int | None] = [self.site_of(order) for order in record.orders]
        else:
            sites = self.identity.sites(record)
            carry_on &= record.observables == self.identity.observables
        self.log.add_round(record, sites, carry_on)

    def _plain_reader(self, job: PlannedJob) -> Reader:
        name = self.mode_of(job)
        source = f"The {name} executor at scale {job.order.scale:g}"
        return Reader(source, job.shots, self.candidates.modes[name].shot_variance)
