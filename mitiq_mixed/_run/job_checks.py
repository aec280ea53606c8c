"""What a circuit's jobs, rather than its curve, give as reasons to distrust a value."""

import math
import zlib
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence

import numpy as np

from mitiq_mixed._arrays import Bools, Floats, Ints
from mitiq_mixed._circuits.correction import ReadoutErrors
from mitiq_mixed._circuits.measurement import Measurement
from mitiq_mixed._gate_noise import GateNoise
from mitiq_mixed._records import Outcome
from mitiq_mixed._reduce.summary import Summary
from mitiq_mixed._run.candidates import CandidatePoints
from mitiq_mixed._run.log import PlannedJob

_FIXED_SEED = (
    "The {} executor returned the same float on every call of one size, which hides its shot "
    "noise. If it is exact, give its Mode `shot_variance=0`. If it is a simulator with a fixed "
    "seed, the error is wrong: let the seed change from call to call."
)
_SAME_SHOTS = (
    "The {} executor returned the same shots on every call of one size, as a simulator with a "
    "fixed seed does. They were counted as new ones, so the error is too small. Let the seed "
    "change from call to call, or give the simulator to `QiskitExecutor` or `CirqExecutor`."
)
_DRIFT = (
    "The {} jobs at one scale disagree by far more than their shot noise: the device drifts "
    "between rounds, or its circuits vary from job to job. The error was widened to match. "
    "Recalibrate, or run over a shorter time. If the executor twirls, give its Mode "
    "`independent_shots=False`."
)
_JOBS_DIFFER = (
    "The {} jobs scatter by more than their shot noise even within a round, as twirled circuits "
    "do. The error comes from that scatter. `independent_shots=False` plans for it from the start."
)
NO_SHOT_KEPT = (
    "Post-selection kept no shot at {}, so the fit goes without that point. Spend more there, or "
    "use lower scales."
)
_NO_PROBES = (
    "The {} mode's readout error is still in the value, since its probes have no shots yet. Raise "
    "`budget`, or finish the run."
)
_RANDOM_READOUT = (
    "The {} mode reads the qubits {} nearly at random, so correcting them multiplies the shot "
    "noise, and the value cannot be trusted. Move the circuit to other qubits. If the executor "
    "rewrites circuits, see that it keeps the X gates of a probe."
)
_OVERRUN = (
    "The {} executor returned more shots than it was asked for. They were used and charged, so "
    "the budget may not hold. Have it respect `shots`, or state its true `shots_per_call`."
)

_WEAK = 0.2
"""A qubit's readout is nearly random if it leaves less than this share of a Z's value."""

_TELLING = 3
"""Repeats that shot noise would hardly give, if no job at all differs from its like."""


class JobChecks:
    """Watches one circuit's jobs. A `row` is the observable that has that place in `columns`."""

    def __init__(
        self, candidates: CandidatePoints, measurement: Measurement | None, columns: Ints
    ) -> None:
        self._candidates, self._measurement, self._columns = candidates, measurement, columns
        self._overrun: set[str] = set()
        self._stated_readout: dict[str, Mapping[int, float]] = {}
        self._floats: defaultdict[str, _Repeats] = defaultdict(_Repeats)
        self._shots: defaultdict[str, _Repeats] = defaultdict(_Repeats)

    def watch(self, job: PlannedJob, outcome: Outcome) -> None:
        """Look at a job's outcome."""
        if job.shots is None:
            return
        site = self._candidates.sites[job.site]
        if (outcome.shots or 0) > job.shots:
            self._overrun.add(site.mode)
        if outcome.kind == "float" and outcome.variance is None:
            self._floats[site.mode].add(site.scale, job.shots, outcome.means[0])

    def watch_bits(
        self, mode: str, place: Hashable, shots: int, means: Floats, variances: Floats
    ) -> None:
        """Look at what a job's bits come to."""
        moments = zlib.crc32(means.tobytes() + variances.tobytes())
        self._shots[mode].add(place, shots, moments, bool((variances > 0).any()))

    def warnings(
        self, summary: Summary, readout: Mapping[str, ReadoutErrors], row: int
    ) -> tuple[str, ...]:
        """Return the reasons to distrust a value."""
        sites = self._candidates.sites
        floats = sorted(name for name, check in self._floats.items() if check.floats_repeat)
        shots = sorted(name for name, check in self._shots.items() if check.shots_repeat)
        return (
            *map(_FIXED_SEED.format, floats),
            *map(_SAME_SHOTS.format, shots),
            *map(_DRIFT.format, self._modes(summary.scatter.drifted[:, row])),
            *(NO_SHOT_KEPT.format(sites[index]) for index in np.flatnonzero(summary.rejected[row])),
            *map(_OVERRUN.format, sorted(self._overrun)),
            *self._readout_warnings(summary, readout, row),
        )

    def notes(self, summary: Summary, row: int, dependent: Bools) -> tuple[str, ...]:
        """Return what the jobs have shown of modes that were not said to be `dependent`."""
        scatter = summary.scatter
        found = (scatter.jobs_differ & ~scatter.drifted)[:, row] & ~dependent
        return tuple(map(_JOBS_DIFFER.format, self._modes(found)))

    def readout_loss(self, name: str, row: int) -> float:
        """Return the share of a value that a stated readout error takes, if nothing removes it."""
        if name not in self._stated_readout:
            self._stated_readout[name] = _stated_readout(self._candidates, name)
        if not (stated := self._stated_readout[name]) or not (terms := self._terms(row)):
            return 0.0
        left = [
            math.prod(1 - 2 * stated.get(qubit, 0.0) for qubit in qubits) for _, qubits in terms
        ]
        return 1 - float(np.average(left, weights=[size for size, _ in terms]))

    def _readout_warnings(
        self, summary: Summary, readout: Mapping[str, ReadoutErrors], row: int
    ) -> Iterator[str]:
        """Yield the reasons why a value's readout error may not be removed as was asked."""
        for name in self._modes(summary.data.measured[row]):
            if name in readout:
                errors, used = readout[name], {q for _, qubits in self._terms(row) for q in qubits}
                contrasts = zip(errors.qubits, errors.contrast, strict=True)
                if weak := [q for q, contrast in contrasts if contrast < _WEAK and q in used]:
                    yield _RANDOM_READOUT.format(name, weak)
            elif self._candidates.modes[name].correct_readout:
                yield _NO_PROBES.format(name)

    def _terms(self, row: int) -> list[tuple[float, Sequence[int]]]:
        """Return the size and the qubits of each of an observable's terms."""
        if self._measurement is None:
            return []
        if not isinstance(part := self._measurement.observables[self._columns[row]], dict):
            return [(1.0, part.qubits)]
        return [(abs(size), [qubit for qubit, _ in word]) for word, size in part.items() if word]

    def _modes(self, sites: Bools) -> Iterator[str]:
        return iter(sorted({self._candidates.sites[row].mode for row in np.flatnonzero(sites)}))


class _Repeats:
    """Watches one mode's jobs, by their place: a scale, or a scale and a basis."""

    def __init__(self) -> None:
        self._values: dict[tuple[Hashable, int], float] = {}
        self._repeats: Counter[Hashable] = Counter()
        self._varies = False

    def add(self, place: Hashable, shots: int, value: float, could_differ: bool = True) -> None:
        """Compare a job with the first of the same place and size."""
        if (place, shots) not in self._values:
            self._values[place, shots] = value
        elif self._values[place, shots] != value:
            self._varies = True
        elif could_differ:
            self._repeats[place] += 1

    @property
    def floats_repeat(self) -> bool:
        """Whether bare floats repeat at several scales, and are not just exact."""
        repeats = len(self._repeats) > 1 and self._repeats.total() >= _TELLING
        # Jobs of different sizes agree as well if the values are exact, but not if they are seeded.
        places = {place for place, _ in self._values}
        distinct = {(place, value) for (place, _), value in self._values.items()}
        is_exact = len(distinct) == len(places) < len(self._values)
        return repeats and not self._varies and not is_exact

    @property
    def shots_repeat(self) -> bool:
        """Whether shots came back so often that some point's error is at most half the true one."""
        return not self._varies and max(self._repeats.values(), default=0) >= _TELLING


def _stated_readout(candidates: CandidatePoints, name: str) -> Mapping[int, float]:
    """Return each qubit's readout error, as a device states it for a mode that leaves it in."""
    mode = candidates.modes[name]
    if mode.correct_readout or mode.noise_offset or name in candidates.codes:
        return {}
    if mode._backend and (
        stated := mode._backend.readout_errors(candidates.circuits.register.labels)
    ):
        return stated
    # A user's executor that mitigates readout shows it by shots that are not independent.
    if isinstance(mode.noise, GateNoise) and not mode._signature.pools_shots:
        return mode.noise._readout_errors
    return {}
