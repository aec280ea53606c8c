"""The run: it plans rounds, hands out their jobs and logs them, and calls no executor itself."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from mitiq_mixed._checks import warn
from mitiq_mixed._executors.backend import Stream, Submission
from mitiq_mixed._executors.call import Request, SignatureMismatch, new_twirl_seed
from mitiq_mixed._executors.mode import ModeSpec
from mitiq_mixed._limits import MAX_JOBS
from mitiq_mixed._planning.state import SweepState, SweepStrategy
from mitiq_mixed._records import Failed, Outcome, Record, Returned, Round, Sent
from mitiq_mixed._run.candidates import UnfoldedPoint
from mitiq_mixed._run.circuit_run import CircuitRun, Task
from mitiq_mixed._run.findings import Findings, values_of
from mitiq_mixed._run.identity import Identity
from mitiq_mixed._run.job_rules import Spending
from mitiq_mixed._run.log import PlannedJob
from mitiq_mixed._run.log_file import LogFile, stored_records
from mitiq_mixed._run.preflight import Preflight
from mitiq_mixed._run.probes import ProbeRun, ProbeShots, corrected_modes
from mitiq_mixed._run.shot_levels import with_few_sizes
from mitiq_mixed._storage.checkpoint import Checkpoint

_PRICE_MARGINS = (0.0, 0.002, 0.01, 0.03, 0.1, 0.3, 1.0)
"""By how much prices are raised above those seen, each time a round proves too dear. The round that
is planned next has other twirls, which may be longer again."""


class Run:
    """A strategy at work on any number of circuits.

    A driver repeats these steps: `advance` to a round with work left, `send` its jobs, carry them
    out by any means and in any order, and `record` each outcome.

    Args:
        tasks: What to measure, on one device.
        strategy_for: Returns what decides the shots and fits them, for the circuits that need any.
        spending: What the options say about shots.
        method: The strategy in the user's words.
        by_hand: Whether the user carries the jobs.
        on_spent: Is told the device time of each new outcome.
        kind: What builds the tasks' jobs and takes in their outcomes.
        probe_shots: What an earlier run on the same device has measured of its readout.

    Attributes:
        circuits: The part of each circuit, and then that of the probes.
        measured: Those that need shots, as a constant observable does not. Those with nothing
            to extrapolate come last.
        probes: The part that measures the readout errors, if a mode corrects them.
        parts: `measured`, and then `probes`: all that has jobs.
        strategy: What decides their shots, if there are any.
        signatures: What is known of each mode's executor.
        submissions: The providers' jobs that this process has submitted and not yet read, by name.
    """

    def __init__(
        self,
        tasks: Sequence[Task],
        strategy_for: Callable[[Sequence[CircuitRun]], SweepStrategy],
        spending: Spending,
        method: str,
        by_hand: bool = False,
        on_spent: Callable[[float], object] = lambda time: None,
        kind: type[CircuitRun] = CircuitRun,
        probe_shots: ProbeShots | None = None,
    ) -> None:
        self.spending, self._by_hand = spending, by_hand
        self.signatures = {name: m._signature for name, m in tasks[0].candidates.modes.items()}
        self.submissions: dict[str, Submission | None] = {}
        settings = method + f" on {len(tasks)} circuits" * (len(tasks) > 1)
        shared = self.signatures, replace(spending, circuits=len(tasks)), settings
        self.circuits = [kind(index, task, *shared) for index, task in enumerate(tasks)]
        self.measured = [circuit for circuit in self.circuits if circuit.needs_shots]
        self.measured.sort(key=lambda circuit: isinstance(circuit.candidates, UnfoldedPoint))
        self.strategy = strategy_for(self.measured) if self.measured else None
        self.has_one_value = sum(len(task.observables) for task in tasks) == 1
        self._on_spent = on_spent
        self._file: LogFile | None = None
        self._circuit_of_round: dict[str, CircuitRun] = {}
        self._restored: set[CircuitRun] = set()
        # Drawn on first use, so that a plan leaves a seeded simulator as it was.
        self._stream = cache(self._new_stream)
        for circuit in self.circuits:
            circuit.check()  # before a file is touched
        self.probes = None
        if corrected := [circuit for circuit in self.measured if corrected_modes(circuit)]:
            self.probes = ProbeRun(len(tasks), corrected, *shared)
            self.probes.take_over(probe_shots)
            self.circuits.append(self.probes)
            for circuit in corrected:
                circuit.readout = partial(self.probes.errors_for, circuit)
        self.parts = self.measured + ([self.probes] if self.probes else [])
        self._preflights = [Preflight(part) for part in self.parts]
        if by_hand:
            self._identify()

    @contextmanager
    def saved_in(self, checkpoint: Checkpoint | None) -> Iterator[None]:
        """Take over what a checkpoint holds of this run, and write there while in the block."""
        if checkpoint is None:
            yield
            return
        if self._file is None:
            self._identify()
        with checkpoint.opened():
            self._file = file = self._file or LogFile(checkpoint)
            if file.has_news:
                self._read(file)
            file.flush()
            try:
                yield
            except BaseException:
                with suppress(OSError):
                    file.flush()
                raise

    def advance(self) -> bool:
        """Plan the next round if this one is done. Return whether there is work left."""
        if not self.between_rounds or self.strategy is None:
            return not self.between_rounds
        for circuit in self.parts:
            circuit.check()
            circuit.reduce()
        state = self.state()
        if not state.spent:
            self._check_size(self.strategy, state)
        seed = cache(self._twirl_seed)
        for margin in _PRICE_MARGINS:
            rounds = self._next_rounds(self.strategy, seed)
            if not self._reprice_if_too_dear(rounds, margin):
                break
        self._log(rounds)
        return bool(rounds)

    def unsent(self) -> list[PlannedJob]:
        """Return the jobs of this round that have yet to go out."""
        return [job for circuit in self.parts for job in circuit.log.unsent()]

    def out(self) -> dict[PlannedJob, Sent]:
        """Return the jobs that are out. No round is planned until they are back."""
        return {job: sent for circuit in self.parts for job, sent in circuit.log.out.items()}

    def find(self, job_id: str) -> PlannedJob | None:
        """Return a job of any round so far."""
        name, _, number = job_id.rpartition("-")
        circuit = self._circuit_of_round.get(name)
        return circuit.log.job(name, int(number)) if circuit and number.isdecimal() else None

    def mode(self, name: str) -> ModeSpec:
        """Return a mode. What does not depend on the circuit is the same in all."""
        return self.circuits[0].candidates.modes[name]

    def mode_of(self, job: PlannedJob) -> str:
        """Return the name of a job's mode."""
        return self.circuits[job.circuit].mode_of(job)

    def request(self, job: PlannedJob) -> Request:
        """Build what to hand the job's executor."""
        name, shots = self.mode_of(job), job.shots
        if self.signatures[name].takes_shots is False:
            shots = None
        elif self.spending.counts_shots and shots is None:
            shots = 1  # an exact executor, which may still insist on the argument
        circuit, reader = self.circuits[job.circuit].build(job)
        stream = (*self._stream(name), job.circuit, job.round_number, job.number)
        return Request(circuit, shots, stream, reader)

    def send(
        self,
        jobs: Sequence[PlannedJob],
        submission: str | None = None,
        provider_id: str | None = None,
    ) -> None:
        """Log that jobs go out, perhaps together as one `submission` to a provider."""
        entries = []
        for circuit, name, numbers, places in self._by_round(jobs):
            where = (submission, provider_id, places) if submission else ()
            entries.append((circuit, Sent(name, numbers, self._by_hand, *where)))
        self._log(entries)

    def release(self, jobs: Sequence[PlannedJob]) -> None:
        """Log that jobs will bring no outcome. They are not charged, and may go out again."""
        self._log([(c, Failed(name, numbers)) for c, name, numbers, _ in self._by_round(jobs)])

    def record(self, job: PlannedJob, outcome: Outcome) -> bool:
        """Log a job's outcome. Return False, and change nothing, if it has one already."""
        circuit = self.circuits[job.circuit]
        if circuit.log.is_back(job):
            return False
        site = circuit.candidates.sites[job.site]
        time = circuit.time_of(job, max(job.shots or 0, outcome.shots or 0))
        self._on_spent(time)
        self._log(
            [(circuit, Returned(job.round, job.number, site.mode, site.scale, time, outcome))]
        )
        if outcome.flaw:
            raise ValueError(outcome.flaw)
        return True

    def correct(self, mode: str, mismatch: SignatureMismatch) -> None:
        """Drop the rest of the round, which was planned for another kind of executor."""
        self.signatures[mode] = self.signatures[mode].corrected(mismatch)
        for circuit in self.parts:
            circuit.log.close_round()
            circuit.forget_view()

    @property
    def between_rounds(self) -> bool:
        """Whether no job is out, or waiting to go."""
        return all(circuit.log.between_rounds for circuit in self.parts)

    @property
    def spent(self) -> float:
        """The device time of the jobs that are back."""
        return self.rounded(float(sum(circuit.statistics.spent for circuit in self.parts)))

    def rounded(self, time: float) -> float:
        """Return a sum of times, which must not seem to exceed the budget by a rounding error."""
        budget = self.spending.budget
        is_close = budget is not None and math.isclose(time, budget, rel_tol=1e-13)
        return min(time, budget) if budget and is_close else time

    def state(self) -> SweepState:
        """Return what the strategy sees."""
        states = (circuit.view().state for circuit in self.measured)
        return SweepState(
            tuple(replace(s, spent=self.rounded(s.spent)) for s in states),
            self.spent,
            self.probes.state() if self.probes else None,
        )

    def findings(self) -> Findings:
        """Return what has been measured so far."""
        places = {circuit: index for index, circuit in enumerate(self.measured)}
        for_probes = float(self.probes.statistics.spent) / len(places) if self.probes else 0.0
        values = [
            values_of(each, places.get(each, 0), self.rounded(each.statistics.spent + for_probes))
            for each in self.circuits
            if each is not self.probes
        ]
        return Findings(self.strategy, self.state(), values)

    def _next_rounds(
        self, strategy: SweepStrategy, seed: Callable[[CircuitRun], int]
    ) -> list[tuple[CircuitRun, Round]]:
        """Return the checked round of each circuit that the strategy gives shots."""
        shots = strategy.next_shots(self.state())
        orders = [list(c.orders(n)) for c, n in zip(self.parts, shots, strict=True)]
        for name, signature in self.signatures.items():
            backend = self.mode(name)._backend
            if backend.packs_by_shots if backend else signature.batched:
                orders = with_few_sizes(self.parts, orders, name, self.spending.given_shots)
        for preflight, of_circuit in zip(self._preflights, orders, strict=True):
            preflight.check(of_circuit)
        return [
            (circuit, circuit.new_round(of_circuit, seed(circuit)))
            for circuit, of_circuit in zip(self.parts, orders, strict=True)
            if of_circuit
        ]

    def _reprice_if_too_dear(
        self, rounds: Sequence[tuple[CircuitRun, Round]], margin: float
    ) -> bool:
        """Raise the prices if the rounds' jobs, as they will be sent, would pass the budget."""
        budget = self.spending.budget
        if budget is None or not any(circuit.times.vary for circuit, _ in rounds):
            return False
        jobs = {circuit: circuit.jobs_of(record) for circuit, record in rounds}
        time = math.fsum(c.time_of(job, job.shots or 0) for c in jobs for job in jobs[c])
        if self.rounded(self.spent + time) <= budget:
            return False
        for circuit, of_circuit in jobs.items():
            circuit.expect_times_of(of_circuit, margin)
        return True

    def _new_stream(self, name: str) -> Stream:
        backend = self.mode(name)._backend
        # Two modes may hold simulators with the same seed.
        return (*backend.new_stream(), list(self.signatures).index(name)) if backend else ()

    def _twirl_seed(self, circuit: CircuitRun) -> int:
        """Return the seed of a circuit's next round, or 0 if no mode twirls."""
        place = circuit.index, len(circuit.log.round_ids)
        seeds = (
            new_twirl_seed(mode._backend, (*self._stream(name), *place))
            for name, mode in circuit.candidates.modes.items()
            if mode.twirl
        )
        return sum(seeds) % 2**31

    def _identify(self) -> None:
        """Name the circuits, which takes time that a run with no file and no job ids can save."""
        earlier: Counter[str] = Counter()
        backends: dict[str, str] = {}
        for circuit in self.parts:
            fingerprint = circuit.candidates.circuits.fingerprint()
            if circuit.identity is None:
                task, modes = circuit.task, circuit.candidates.modes.items()
                backends = backends or {n: m._backend.identity() for n, m in modes if m._backend}
                circuit.identity = Identity(
                    task.candidates, task.measurement, earlier[fingerprint], backends
                )
            earlier[fingerprint] += 1

    def _read(self, file: LogFile) -> None:
        concerns: list[str] = []
        for circuit in self.parts:
            if (identity := circuit.identity) is None:
                continue
            records = file.unread(identity.key)
            if circuit not in self._restored:
                records = stored_records(circuit, identity, file, self._by_hand, concerns)
            for record in records:
                self._apply(circuit, record)
            self._restored.add(circuit)
        file.caught_up()
        for concern in list(dict.fromkeys(concerns))[:3]:
            warn(concern)

    def _log(self, entries: Sequence[tuple[CircuitRun, Record]]) -> None:
        """Apply records and write them. Memory keeps what the disk refuses, and the other way."""
        if self._file is not None:
            self._file.add((c.identity.key, record) for c, record in entries if c.identity)
        try:
            for circuit, record in entries:
                self._apply(circuit, record)
        finally:
            if self._file is not None:
                self._file.flush()

    def _apply(self, circuit: CircuitRun, record: Record) -> None:
        job = circuit.apply(record)
        if isinstance(record, Round):
            self._circuit_of_round[record.id] = circuit
        if job is not None and isinstance(record, Returned):
            name, kind = circuit.mode_of(job), record.outcome.kind
            if self.signatures[name].kind != kind or circuit is self.probes:
                self.signatures[name] = replace(self.signatures[name], kind=kind)
                for each in self.parts:
                    each.forget_view()
            circuit.reduce()

    def _by_round(
        self, jobs: Iterable[PlannedJob]
    ) -> Iterator[tuple[CircuitRun, str, tuple[int, ...], tuple[int, ...]]]:
        """Yield each round's circuit and id, its jobs' numbers, and their places among `jobs`."""
        rounds: defaultdict[tuple[int, str], list[Any]] = defaultdict(list)
        for place, job in enumerate(jobs):
            rounds[job.circuit, job.round].append((job.number, place))
        for (circuit, name), pairs in rounds.items():
            numbers, places = zip(*pairs, strict=True)
            yield self.circuits[circuit], name, numbers, places

    def _check_size(self, strategy: SweepStrategy, state: SweepState) -> None:
        costs = [part.view().state.prices for part in self.parts]
        shortest = min((np.where(c.exact, np.inf, c.per_shot) * c.job_size).min() for c in costs)
        if shortest >= (self.spending.budget or np.inf) / MAX_JOBS:
            return  # without the cost of a forecast
        forecasts = zip(strategy.forecast(state), costs, strict=True)
        jobs = sum(np.sum(forecast.shots / cost.job_size) for forecast, cost in forecasts)
        if jobs > MAX_JOBS:
            raise ValueError(
                f"This run would take about {jobs:.2g} jobs, above the limit of {MAX_JOBS:,}. "
                "Check that `budget` and `shot_time` are in one unit, or allow larger jobs with "
                "`max_shots_per_job` or `shots_per_call`."
            )
