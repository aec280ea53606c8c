"""How an order of shots is cut into jobs that an executor can take, and what it then costs."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mitiq_mixed._arrays import Floats, Ints
from mitiq_mixed._circuits.readout import Basis
from mitiq_mixed._executors.backend import Backend
from mitiq_mixed._executors.call import NEEDS_OBSERVABLE, NEEDS_SHOTS, REFUSES_OBSERVABLE
from mitiq_mixed._executors.mode import ModeSpec
from mitiq_mixed._executors.signature import ExecutorSignature
from mitiq_mixed._limits import DEFAULT_BITSTRING_SHOTS, MAX_BITSTRING_SHOTS, MAX_SHOTS
from mitiq_mixed._planning.state import CostModel
from mitiq_mixed._records import CircuitShots
from mitiq_mixed._reduce.summary import Summary
from mitiq_mixed._run.candidates import CandidatePoints, Site

_FLOAT_CALLS = 12
"""Calls in a round over which bare floats are spread, so that their scatter gives σ. They are few
and large, since a statistic that is not a mean is biased in a small sample."""

_CALL_SHARE = 0.01
"""On the way to a target, such a call takes at least this share of the time that is in sight."""

_TWIRLS, _DEPENDENT_CALLS = 32, 8
"""The fewest jobs for an order whose shots we twirl (IBM's default too), or that share something
else. Their scatter then gives the error to an eighth, or to a quarter."""

_MAX_TWIRLS, _MAX_DEPENDENT_CALLS = 2000, 200
"""Jobs in a run beyond which it buys no more to average their offsets, for their classical cost."""

_TWIRLED_GROWTH, _READOUT_GATES = 9, 4
"""At most: a twirl puts two gates on each side of each qubit of a pair, and a measured qubit gets
a change of basis, a flip, and two gates that keep it in the circuit."""

_OVERHEAD_SHARE = 0.01
"""The share of a circuit's budget that those fewest jobs may lose to overhead in one order."""

_NEGLIGIBLE_OFFSET = 0.1
"""A job is small enough when its own offset adds this share to its shot noise's variance."""


@dataclass(frozen=True)
class Spending:
    """What a run's options say about its shots.

    Attributes:
        budget: The device time that it keeps to, if any.
        target_error: The error at which it stops short of that, if any.
        max_logical_shots: Its limit on logical shots, if any.
        counts_shots: Whether the run decides the shots, rather than running each circuit once.
        given_shots: Whether the user fixed each point's shots, so that one round is all.
        needs_error: False if values are all that is asked for, as by Mitiq's own factories. Every
            basis then gets the same shots, and no job is cut up just to show a scatter.
        circuits: How many circuits share the budget.
    """

    budget: float | None = None
    target_error: float | None = None
    max_logical_shots: int | None = None
    counts_shots: bool = True
    given_shots: bool = False
    needs_error: bool = True
    circuits: int = 1


@dataclass(frozen=True)
class JobRules:
    """The rules at one site. `CostModel` explains those that it shares.

    Attributes:
        bases: The measurements to run; a single None if nothing is added to the circuit.
        repeats: The folds over which each basis's shots are spread.
        sized: Whether the run decides how many shots a job has.
        fewest: The fewest shots of one circuit.
        smallest_job: No job is cut smaller than this.
        uneven: Whether an order gives up a shot so that its jobs are not all of one size.
    """

    site: Site
    per_job: float
    bases: Sequence[Basis | None]
    repeats: int
    exact: bool = False
    sized: bool = False
    calls: int = 1
    job_size: float = math.inf
    step: int = 1
    fewest: int = 1
    smallest_job: int = 2
    uneven: bool = False

    @property
    def circuits(self) -> int:
        """How many circuits share an order."""
        return len(self.bases) * self.repeats

    def orders(self, shots: int, share: Floats, asked: Floats) -> Iterator[CircuitShots]:
        """Cut an order, so that a basis's shots, with those `asked` before, follow its `share`."""
        steps = [0] * len(self.bases)
        if self.sized:
            fewest = self.repeats * self.fewest // self.step
            steps = top_up(shots // self.step, share, asked / self.step, fewest).tolist()
        mode, scale = self.site.mode, self.site.scale
        for basis, of_basis in zip(self.bases, steps, strict=True):
            for repeat, of_circuit in enumerate(even_parts(of_basis, self.repeats)):
                size = of_circuit * self.step
                calls = min(self.calls, size // self.smallest_job) if self.sized else self.calls
                jobs = max(math.ceil(size / self.job_size), calls, 1)
                if self.uneven and jobs > 2 and size % jobs == 0:
                    size -= size > jobs * self.smallest_job
                yield CircuitShots(mode, scale, repeat, "", basis, size or None, jobs)


def cost_model(rules: Sequence[JobRules]) -> CostModel:
    """Return the rules of all sites as the statistics see them."""
    return CostModel(
        per_shot=np.array([0.0 if r.exact else r.site.shot_time for r in rules]),
        per_job=np.array([r.per_job for r in rules]),
        circuits=np.array([r.circuits for r in rules]),
        calls=np.array([r.calls for r in rules]),
        job_size=np.array([r.job_size for r in rules], dtype=float),
        step=np.array([r.step for r in rules]),
        minimum=np.array([1 if r.exact else r.circuits * r.fewest for r in rules]),
        exact=np.array([r.exact for r in rules]),
    )


@dataclass(frozen=True)
class ModeRules:
    """What holds for all the sites of one mode, for one circuit.

    `bases` is None if the executor returns values of its own.
    """

    name: str
    mode: ModeSpec
    signature: ExecutorSignature
    bases: Sequence[Basis] | None
    spending: Spending

    @cached_property
    def exact(self) -> bool:
        """Whether a job's result has no shot noise."""
        if self.bases is None:
            return self.mode.shot_variance == 0
        # Without a way to count shots, only a density matrix would make sense.
        kind = self.signature.kind
        return kind == "density matrix" or (self._uncountable and kind is None)

    @cached_property
    def dependent(self) -> bool:
        """Whether a job's shots are known to share something."""
        return self._declared_dependent or (
            self.signature.pools_shots and not self.mode.independent_shots
        )

    def check(self) -> None:
        """Raise now what the executor's first result would raise."""
        subject, kind = f"The {self.name} `executor`", self.signature.kind
        returns_number = kind in ("float", "estimate")
        if self.bases is not None and returns_number:
            raise ValueError(f"{subject} returns an expectation value. {REFUSES_OBSERVABLE}")
        if self.bases is None and kind is not None and not returns_number:
            raise ValueError(
                f"{subject} returns {kind}, but `observable` is None. {NEEDS_OBSERVABLE}"
            )
        if self.mode.correct_readout and (self.bases is None or self.exact):
            raise ValueError(
                f"The {self.name} mode has `correct_readout=True`, which needs the bits of each "
                "shot. Pass an observable, and have the executor take `shots` and return "
                "bitstrings or `Counts`. Or give the mode `correct_readout=False`."
            )
        chooses_shots = self.spending.counts_shots or self.mode.shots_per_call
        if self.signature.needs_shots and not chooses_shots:
            raise ValueError(
                f"{subject} needs `shots`, but the factory has no way to choose them. "
                "Give it `budget=`, `target_error=` or `shots=`."
            )
        if self._uncountable and not self.exact:
            raise ValueError(f"{subject} cannot be given a budget. {NEEDS_SHOTS}")
        unsplit = self.mode.shots_per_call is None and self.spending.counts_shots and not self.exact
        if unsplit and self._returns_every_shot and self._largest_job > MAX_BITSTRING_SHOTS:
            raise ValueError(
                f"The {self.name} `max_shots_per_job` is above {MAX_BITSTRING_SHOTS:,}, the limit "
                "for a job that returns bitstrings. Lower it, or have the executor return "
                "`Counts` and say so in its type hint."
            )

    def at(self, row: int, candidates: CandidatePoints, summary: Summary, spent: float) -> JobRules:
        """Return the rules at a site, for a circuit that has `spent` so much."""
        mode, site, repeats = self.mode, candidates.sites[row], candidates.repeats
        if self.exact:
            if repeats > 1:  # the same fold would give the same value again
                repeats = len({candidates.circuits.identity(site.scale, r) for r in range(repeats)})
            calls = math.ceil(_TWIRLS / repeats) if mode.twirl else 1
            return JobRules(site, mode.job_overhead, [None], repeats, exact=True, calls=calls)

        bases = [None] if self.bases is None else self.bases
        rules = JobRules(site, mode.job_overhead, bases, repeats)
        if not self.spending.needs_error:
            return replace(
                rules,
                sized=self.spending.counts_shots,
                calls=_TWIRLS if mode.twirl else 1,
                job_size=min(mode._largest_job or math.inf, self._by_gates(site, candidates)),
                smallest_job=self._smallest_job,
            )
        needs_scatter = self._declared_dependent or self._may_be_bare
        if step := mode.shots_per_call:
            twice = needs_scatter or (self.spending.counts_shots and step == 1)
            return replace(rules, sized=True, job_size=step, step=step, fewest=step * (1 + twice))

        calls = math.ceil(self._jobs_for_scatter(row, candidates, summary) / repeats)
        if not self.spending.counts_shots:
            return replace(rules, calls=calls if self._declared_dependent else 1)
        smallest = max(self._smallest_job, 2)
        largest = min(self._largest_job, self._by_gates(site, candidates))
        if self._smallest_job > 1 and largest < 2 * smallest:  # not every total could be cut up
            size = int(largest)
            return replace(rules, sized=True, job_size=size, step=size, fewest=size)
        if self._may_be_bare and not self.dependent:
            fewest = self._fewest_for_float(site, candidates, summary)
            smallest = max(smallest, int(min(fewest, largest / 2)))
        # Exact floats agree at any size, and those from a fixed seed only at one size. Three calls
        # of two sizes, at the start, tell which it is.
        is_first = site is next(each for each in candidates.sites if each.mode == self.name)
        is_pilot = not (self.spending.given_shots or summary.jobs.any())
        uneven = self._may_be_bare and is_first and is_pilot and not mode.job_overhead
        offsets = summary.scatter.offset_ratio[row]
        averaging = self._size_for_offsets(site, offsets.sum() / offsets.size, spent)
        return replace(
            rules,
            sized=True,
            calls=max(calls, 3) if uneven else calls,
            job_size=min(largest, max(averaging, 2 * smallest)),
            fewest=smallest * (1 + needs_scatter),
            smallest_job=smallest,
            uneven=uneven,
        )

    def _by_gates(self, site: Site, candidates: CandidatePoints) -> float:
        """Return the most shots of a job, on a device that limits its gates times its shots."""
        if not (limit := self._backend and self._backend.max_gate_shots):
            return math.inf
        circuits = candidates.circuits
        gates = circuits.gates * site.realised * (_TWIRLED_GROWTH if self.mode.twirl else 1)
        gates += _READOUT_GATES * len(circuits.register.labels)
        return max(int(limit / gates), self._smallest_job)

    def _jobs_for_scatter(self, row: int, candidates: CandidatePoints, summary: Summary) -> float:
        """Return over how many jobs an order's shots in each basis go, to show their scatter."""
        mode, spending = self.mode, self.spending
        groups = 1 if self.bases is None else len(self.bases)
        affordable = math.inf
        if mode.job_overhead:
            share = _OVERHEAD_SHARE * (spending.budget or math.inf) / spending.circuits
            affordable = share / mode.job_overhead
        is_unknown = mode.independent_shots is None
        if self.dependent or (is_unknown and summary.scatter.suspected):
            jobs = min(_TWIRLS if mode.twirl else _DEPENDENT_CALLS, affordable)
            return max(jobs / groups, 2 if self.dependent else 1)
        if self._may_be_bare and summary.jobs[row] < 4:
            calls = _FLOAT_CALLS * (2 if spending.given_shots else 1) // len(candidates.sites)
            is_dear = mode.job_overhead > 10 * candidates.sites[row].shot_time
            return max(min(calls, 4 if is_dear else 8), 2)
        # Two halves of a pilot show a twirl inside a user's executor, while there is time to plan.
        is_pilot = not (spending.given_shots or summary.jobs.any())
        is_cheap = affordable >= 2 and (spending.budget or not mode.job_overhead)
        return 2 / groups if is_unknown and is_pilot and is_cheap and not self._backend else 1

    def _fewest_for_float(self, site: Site, candidates: CandidatePoints, summary: Summary) -> float:
        """Return the shots of the smallest call, so that no target takes many small rounds."""
        spending, data = self.spending, summary.data
        if spending.target_error is None or not data.spread_known.any():
            return 0
        slowest = max(each.shot_time / each.realised for each in candidates.sites)
        shots = min(
            (data.spread[data.spread_known].max() / spending.target_error) ** 2,
            (spending.budget or math.inf) / slowest / spending.circuits,
            (spending.max_logical_shots or MAX_SHOTS) / spending.circuits,
        )
        return float(_CALL_SHARE * shots * min(slowest / site.shot_time, 1) / candidates.repeats)

    def _size_for_offsets(self, site: Site, offset_ratio: float, spent: float) -> float:
        """Return the job size at which the jobs' own offsets cost least variance for the time.

        With an offset of variance rσ², a job of n shots has variance σ²(r + 1/n) and costs c + nτ.
        The product is least at n = √(c/rτ).
        """
        mode = self.mode
        # Small jobs would bias readout mitigation, and a provider's twirling has many in each job.
        if not offset_ratio or (self.signature.pools_shots and not mode.twirl):
            return math.inf
        best = math.sqrt(mode.job_overhead / (offset_ratio * site.shot_time))
        most_jobs = _MAX_TWIRLS if mode.twirl else _MAX_DEPENDENT_CALLS
        affordable = (
            (self.spending.budget or spent * self.spending.circuits) / most_jobs / site.shot_time
        )
        return math.ceil(max(best, affordable, _NEGLIGIBLE_OFFSET / offset_ratio))

    @cached_property
    def _backend(self) -> Backend | None:
        return self.mode._backend

    @cached_property
    def _smallest_job(self) -> int:
        return self.mode._smallest_job

    @cached_property
    def _declared_dependent(self) -> bool:
        return self.mode.twirl or self.mode.independent_shots is False

    @cached_property
    def _uncountable(self) -> bool:
        takes_none = self.signature.takes_shots is False and self.mode.shots_per_call is None
        return self.spending.counts_shots and self.spending.needs_error and takes_none

    @cached_property
    def _may_be_bare(self) -> bool:
        """Whether the results may be floats that say nothing of their shot noise."""
        is_float = self.bases is None and self.signature.kind != "estimate"
        return self.spending.counts_shots and is_float and self.mode.shot_variance is None

    @cached_property
    def _returns_every_shot(self) -> bool:
        return self.bases is not None and self.signature.kind != "counts"

    @cached_property
    def _largest_job(self) -> float:
        default = DEFAULT_BITSTRING_SHOTS if self._returns_every_shot else math.inf
        return self.mode._largest_job or default


def even_parts(total: int, parts: int) -> list[int]:
    """Cut `total` into `parts` that differ by one at most.

    >>> even_parts(10, 4)
    [3, 3, 2, 2]
    """
    size, larger = divmod(total, parts)
    return [size + 1] * larger + [size] * (parts - larger)


def top_up(total: int, weights: Floats, have: Floats, minimum: int) -> Ints:
    """Share out `total`, at least `minimum` each, to bring `have` in proportion to `weights`.

    >>> top_up(90, np.array([3.0, 1.0]), np.array([5.0, 5.0]), minimum=2).tolist()
    [70, 20]
    """
    spare = total - minimum * len(weights)
    wanted = np.maximum(weights / weights.sum() * (have.sum() + total) - have - minimum, 1e-9)
    # Rounding the running sum keeps the total exact.
    edges = np.rint(np.cumsum(wanted) / wanted.sum() * spare).astype(np.int64)
    edges[-1] = spare
    return np.asarray(minimum + np.diff(np.minimum(edges, spare), prepend=0))
