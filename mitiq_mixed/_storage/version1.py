"""Finding a run in a version 1 checkpoint, and reading it as today's records.

Release 0.1 wrote these. A change to how the key is worked out orphans shots that were paid for.
"""

import functools
import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, get_args

from mitiq_mixed import _checks
from mitiq_mixed._circuits.fingerprint import constants_of, digest
from mitiq_mixed._circuits.folding import is_native, stock_method
from mitiq_mixed._circuits.measurement import Measurement
from mitiq_mixed._circuits.probe import MirrorCircuits, ProbeCircuits
from mitiq_mixed._circuits.readout import Basis
from mitiq_mixed._circuits.scaling import ScaledCircuits
from mitiq_mixed._records import CircuitShots, Device, Kind, Outcome, Record, Returned, Round, Sent
from mitiq_mixed._storage.checkpoint import Checkpoint
from mitiq_mixed._storage.record_fields import optional_int

Group = Sequence[tuple[Basis, float]]
"""The Pauli words that were measured together, with their coefficients."""

_MODES = ("logical", "physical")


@dataclass(frozen=True)
class _Round:
    number: int
    settings: str
    executors: str
    orders: tuple[CircuitShots, ...]

    def jobs(self) -> Iterator[CircuitShots]:
        """Yield each job, in the order of their numbers, as an order of its own."""
        for order in self.orders:
            size, larger = divmod(order.shots or 0, order.jobs)
            for index in range(order.jobs):
                shots = order.shots and size + (index < larger)
                yield replace(order, repeat=0, fold="", shots=shots, jobs=1)


@dataclass(frozen=True)
class _Job:
    round: int
    number: int
    order: CircuitShots
    time: float
    outcome: Outcome

    def returned(self, round_id: str, number: int) -> Returned:
        order = self.order
        return Returned(round_id, number, order.mode, order.scale, self.time, self.outcome)


def find_run(
    checkpoint: Checkpoint,
    circuits: ScaledCircuits,
    measurement: Measurement | None,
    devices: Mapping[str, Device],
    executors: Mapping[str, object],
    observables: str,
    by_hand: bool,
) -> tuple[list[Record], list[str]]:
    """Return what version 1 stored of a run, and the reasons to doubt it.

    That release measured one Pauli sum at most, and left any folding with options to Mitiq. If
    there are records, `circuits` goes on folding in that way. `records` explains the arguments.
    """
    groups = None if measurement is None else measurement.pauli_groups
    if not checkpoint.has_version1 or (measurement is not None and groups is None):
        return [], []

    def stored() -> list[Record]:
        return records(
            checkpoint,
            content=circuits.front_end.content(),
            constant=None if measurement is None else float(measurement.constants[0]),
            groups=groups,
            scaling=circuits.scale_noise,
            devices=devices,
            executors=executors,
            observables=observables,
            fold=circuits.identity,
            mirror=isinstance(circuits, MirrorCircuits),
            folding=circuits.name,
        )

    if isinstance(circuits, ProbeCircuits) or not (found := stored()):
        return [], []
    if not circuits.name and not stock_method(circuits.scale_noise):
        circuits.leave_folding_to_mitiq()
        found = stored()
    if by_hand:  # it did not record which jobs had been handed out
        last = [record for record in found if isinstance(record, Round)][-1]
        found.append(Sent(last.id, tuple(range(sum(o.jobs for o in last.orders))), by_hand=True))
    wrong_folds = (
        f"{checkpoint.path} holds shots of this circuit from release 0.1, whose folds of it were "
        "wrong, and they are used. Give `checkpoint` a new path to measure afresh."
    )
    return found, [wrong_folds] * folds_changed(circuits)


def folds_changed(circuits: ScaledCircuits) -> bool:
    """Whether release 0.1 made other, wrong folds of a circuit than are made now."""
    if isinstance(circuits, MirrorCircuits) and circuits.single.mends_inverses():
        return True
    if circuits.name:  # Mitiq, or a function of the user's, does the folding
        return is_native(circuits.scale_noise) and circuits.front_end.is_rewritten_by_mitiq
    return circuits.front_end.mends_inverses()


def records(
    checkpoint: Checkpoint,
    *,
    content: object,
    constant: float | None,
    groups: Sequence[Group] | None,
    scaling: Callable[..., Any],
    devices: Mapping[str, Device],
    executors: Mapping[str, object],
    observables: str,
    fold: Callable[[float, int], str | None],
    mirror: bool,
    folding: str = "",
) -> list[Record]:
    """Return the records that release 0.1 would have taken up for this run.

    Args:
        checkpoint: The open file.
        content: The circuit, as its front end describes it. For a calibration, the mirror.
        constant: The observable's constant term.
        groups: Its other terms, as that release grouped them; None without an observable.
        scaling: The user's `scale_noise`.
        devices: The modes as they are now. Their noise and offset are part of the key.
        executors: The modes' executors. If the file names others, so do the rounds' devices.
        observables: Goes into each round.
        fold: Names the circuit that a scale and a repeat make now.
        mirror: Whether the run is a calibration on mirrors.
        folding: Goes into each round.
    """
    if not checkpoint.has_version1 or devices.keys() != set(_MODES):
        return []
    observable = None if groups is None else (constant, groups)
    key = _key(content, observable, scaling, mirror, devices)
    bases = [tuple(sorted({pair for word, _ in group for pair in word})) for group in groups or ()]
    stored = checkpoint.version1_records(key, functools.partial(_decode, bases))
    names = _names([executors[mode] for mode in _MODES], with_settings=groups is None)
    fold = functools.cache(fold)

    def current(name: str, old: _Round) -> Round:
        used = devices
        if old.executors != names:
            used = {mode: replace(devices[mode], executor=old.executors) for mode in devices}
        orders = tuple(replace(o, fold=fold(o.scale, o.repeat) or "") for o in old.orders)
        return Round(f"{key[:8]}-{name}", observables, folding, old.settings, used, orders)

    # Of two rounds with one number the last held, and of two jobs the first.
    rounds = {old.number: old for old in stored if isinstance(old, _Round)}
    jobs = {(old.round, old.number): old for old in reversed(stored) if isinstance(old, _Job)}
    found: list[Record] = []
    for number, old in rounds.items():
        found.append(planned := current(str(number), old))
        for place, order in enumerate(old.jobs()):
            if (job := jobs.get((number, place))) and job.order == order:
                found.append(jobs.pop((number, place)).returned(planned.id, place))

    # A job counted even if its round's line was deleted. It now needs a round to say what it was.
    orphans: list[Record] = []
    for job in reversed(jobs.values()):
        alone = current(f"{job.round}.{job.number}", _Round(job.round, "", names, (job.order,)))
        orphans += alone, job.returned(alone.id, 0)
    return orphans + found


def _key(
    content: object,
    observable: object,
    scaling: Callable[..., Any],
    mirror: bool,
    devices: Mapping[str, Device],
) -> str:
    experiment = digest((content, observable, stock_method(scaling) or scaling))
    parts = [digest(("mirror", experiment)) if mirror else experiment]
    parts += (f"{mode} {devices[mode].noise:.12g} {devices[mode].offset:.12g}" for mode in _MODES)
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:32]


def _names(executors: Sequence[object], with_settings: bool) -> str:
    """Return what version 1 stored of the executors."""

    def name(executor: object) -> str:
        while isinstance(executor, functools.partial):
            executor = executor.func
        return str(getattr(executor, "__name__", type(executor).__name__))

    names = ", ".join(map(name, executors))
    if not with_settings:
        return names
    return f"{names}, settings {digest([constants_of(each) for each in executors])[:8]}"


def _decode(bases: Sequence[Basis], fields: dict[str, Any]) -> _Round | _Job:
    def order(of: dict[str, Any], repeat: int, shots: int | None, jobs: int) -> CircuitShots:
        return CircuitShots(
            mode=_checks.one_of("mode", of["mode"], _MODES),
            scale=float(of["scale"]),
            repeat=int(repeat),
            fold="",
            basis=None if of["group"] is None else bases[int(of["group"])],
            shots=optional_int(shots),
            jobs=_checks.whole("jobs", jobs),
        )

    number = int(fields["round"])
    if _checks.one_of("record", fields["record"], ("round", "job")) == "round":
        orders = (order(of, of["repeat"], of["shots"], of["jobs"]) for of in fields["lanes"])
        return _Round(number, str(fields["settings"]), str(fields["executors"]), tuple(orders))
    outcome = Outcome(
        kind=_checks.one_of("kind", fields["kind"], get_args(Kind)),
        shots=optional_int(fields["shots"]),
        means=(float(fields["mean"]),),
        variance=None if fields["variance"] is None else float(fields["variance"]),
    )
    asked = order(fields, 0, fields["asked"], 1)
    return _Job(number, int(fields["job"]), asked, float(fields["time"]), outcome)
