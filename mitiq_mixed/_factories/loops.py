"""What a factory learns in a loop, where it meets the same gates again with other angles."""

import time
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from mitiq_mixed._circuits.fingerprint import digest
from mitiq_mixed._circuits.front_end import FrontEnd
from mitiq_mixed._executors.mode import ModeSpec
from mitiq_mixed._planning.state import CircuitState, Lesson
from mitiq_mixed._run.circuit_run import CircuitRun, Task
from mitiq_mixed._run.probes import ProbeShots
from mitiq_mixed._run.run import Run

_MOST_LESSONS = 64
"""Kinds of circuit that are remembered. The oldest is forgotten first."""

_PROBE_RUNS, _PROBE_SECONDS = 25, 3600.0
"""A readout calibration is renewed after so many runs or so much time on the clock."""


@dataclass(frozen=True)
class _HeldProbes:
    """Readout probes, with the time at which they were first used and the runs that they served."""

    shots: ProbeShots
    since: float
    runs: int


@dataclass(frozen=True)
class Experience:
    """What the finished runs on one device have taught.

    A lesson only says where to put shots, and no fit uses its values. The same circuit once more
    is no loop but a repeat, which stays independent of the run before it.

    Attributes:
        device: Each mode's name, executor and twirling.
        lessons: For each kind of circuit, its latest lesson. With it is the only circuit of that
            kind so far, or None once there have been others.
        calibration: The readout probes, if there are any.
    """

    device: tuple[tuple[str, Any, bool], ...] = ()
    lessons: Mapping[Hashable, tuple[Lesson, FrontEnd | None]] = field(default_factory=dict)
    calibration: _HeldProbes | None = None

    def __reduce__(self) -> tuple[type[Self], tuple[()]]:
        return type(self), ()  # Executors belong to their process.

    def on(self, modes: Mapping[str, ModeSpec]) -> Self:
        """Return what is known of the device with these `modes`: nothing, if it is another."""
        device = tuple((name, mode.executor, mode.twirl) for name, mode in modes.items())
        is_same = len(device) == len(self.device) and all(map(_is_same, device, self.device))
        return self if is_same else type(self)(device)

    def lessons_for(self, tasks: Sequence[Task]) -> list[Lesson | None]:
        """Return the lesson that holds for each task, if there is one."""
        if not self.lessons:
            return [None] * len(tasks)
        found: dict[Hashable, Lesson | None] = {}
        for kind, task in zip(kinds := list(map(_kind_of, tasks)), tasks, strict=True):
            if kind not in found:
                lesson, only = self.lessons.get(kind, (None, None))
                found[kind] = None if only and _repeats(task, only) else lesson
        return [found[kind] for kind in kinds]

    def without_stale_probes(self, in_loop: bool) -> Self:
        """Return this without its readout probes, unless they are fresh and a loop goes on."""
        held = self.calibration
        is_fresh = held and held.runs < _PROBE_RUNS and time.time() - held.since < _PROBE_SECONDS
        return self if in_loop and is_fresh else replace(self, calibration=None)

    def after(self, run: Run) -> Self:
        """Return this with the lessons and the probes of a run that has finished."""
        alike: defaultdict[Hashable, list[CircuitRun]] = defaultdict(list)
        for circuit in run.measured:
            alike[_kind_of(circuit.task)].append(circuit)
        lessons = dict(self.lessons)
        for kind, circuits in alike.items():
            states = [circuit.view().state for circuit in circuits]
            if not (states := list(filter(_can_teach, states))):
                continue
            typical = sorted(states, key=lambda state: state.spent)[len(states) // 2]
            task = circuits[0].task
            if kind not in lessons:
                only: FrontEnd | None = task.candidates.circuits.front_end
            elif (only := lessons.pop(kind)[1]) and not _repeats(task, only):
                only = None
            lessons[kind] = Lesson(typical.data, typical.spent), only
        kept = dict(list(lessons.items())[-_MOST_LESSONS:])
        return replace(self, lessons=kept, calibration=self._calibration_after(run))

    def _calibration_after(self, run: Run) -> _HeldProbes | None:
        held = self.calibration
        if run.probes is None:
            return held
        shots = run.probes.shots()
        if held and held.shots.probed == shots.probed:
            return _HeldProbes(shots, held.since, held.runs + 1)
        return _HeldProbes(shots, time.time(), 1)


def _can_teach(state: CircuitState) -> bool:
    """Whether a circuit has shot noise to learn from, and a value for each observable."""
    return bool(not state.prices.exact.any() and state.data.measured.any(axis=1).all())


def _is_same(mode: tuple[str, Any, bool], other: tuple[str, Any, bool]) -> bool:
    def identity(executor: Any) -> tuple[int, int]:
        """A bound method is a new object whenever it is named."""
        return id(getattr(executor, "__self__", None)), id(getattr(executor, "__func__", executor))

    return mode[::2] == other[::2] and identity(mode[1]) == identity(other[1])


def _kind_of(task: Task) -> Hashable:
    """Return all that a task measures, and where, but for the angles of its gates."""
    circuits = task.candidates.circuits
    kinds = () if circuits.name else circuits.front_end.kinds()  # known only if we fold them
    gates = Counter((name.partition("**")[0], width) for name, width in kinds)
    observables = task.measurement and task.measurement.fingerprint()
    return (
        frozenset(gates.items()),
        circuits.gates,
        circuits.name,
        observables,
        tuple(task.candidates.rows),
    )


def _repeats(task: Task, earlier: FrontEnd) -> bool:
    """Whether a task's circuit is an earlier one, angles and all. That takes long to find out."""
    return task.candidates.circuits.fingerprint() == digest(earlier.content())
