"""A run's checkpoint: taking up what it holds, saying what is amiss, and writing to it."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from mitiq_mixed._records import Record, Round
from mitiq_mixed._run.circuit_run import CircuitRun
from mitiq_mixed._run.identity import Identity
from mitiq_mixed._run.statistics import RunStatistics
from mitiq_mixed._storage import version1
from mitiq_mixed._storage.checkpoint import Checkpoint


class LogFile:
    """A run's place in a checkpoint. Records that could not be written wait for the next write."""

    def __init__(self, checkpoint: Checkpoint) -> None:
        self.checkpoint = checkpoint
        self._read: dict[tuple[int, str], int] = {}
        self._unwritten: list[tuple[str, Record]] = []
        self._known: tuple[int, int] | None = None

    @property
    def has_news(self) -> bool:
        """Whether the file has changed since `caught_up`, apart from this run's own writes."""
        return self._known != (self.checkpoint.revision, self.checkpoint.size)

    def caught_up(self) -> None:
        """Note that all the run's circuits have read what there is."""
        self._known = self.checkpoint.revision, self.checkpoint.size

    def unread(self, key: str) -> Iterator[Record]:
        """Yield the records that this run has not seen: at first all, later other writers'."""
        place = self.checkpoint.revision, key
        for record in self.checkpoint.records(key, self._read.setdefault(place, 0)):
            yield record
            self._read[place] += 1

    def add(self, entries: Iterable[tuple[str, Record]]) -> None:
        """Take records for the next `flush`."""
        self._unwritten.extend(entries)

    def flush(self) -> None:
        """Return only when all records are on the disk."""
        if entries := self._unwritten:
            file = self.checkpoint
            file.append(entries)
            self._unwritten = []
            self._read |= {(file.revision, key): file.count(key) for key, _ in entries}
            self.caught_up()


def stored_records(
    circuit: CircuitRun, identity: Identity, file: LogFile, by_hand: bool, concerns: list[str]
) -> Iterator[Record]:
    """Yield a circuit's records for a run that has none yet, and add to the run's `concerns`."""
    checkpoint, candidates = file.checkpoint, circuit.candidates
    old, doubts = version1.find_run(
        checkpoint,
        candidates.circuits,
        circuit.task.measurement,
        identity.devices,
        {name: mode.executor for name, mode in candidates.modes.items()},
        identity.observables,
        by_hand,
    )
    rounds = checkpoint.rounds(identity.key)
    if old:  # whose folds the circuit has taken on
        candidates.price()
        circuit.forget_view()
    elif rounds:
        circuit.statistics = RunStatistics(candidates, identity.adopt(rounds))
    old_rounds = [record for record in old if isinstance(record, Round)]
    concerns += [*_concerns(identity, old_rounds + rounds, checkpoint.path), *doubts]
    yield from old
    yield from file.unread(identity.key)


def _concerns(identity: Identity, rounds: list[Round], path: Path) -> Iterator[str]:
    used = [any(site is not None for site in identity.sites(record)) for record in rounds]
    changes = {
        c for r, is_used in zip(rounds, used, strict=True) if is_used for c in identity.changes(r)
    }
    if changes:
        yield (
            f"{path} holds shots for this circuit from other executors "
            f"({'. '.join(sorted(changes))}), and they are used. If the device has changed, or "
            "what the executors measure, give `checkpoint` a new path."
        )
    # Once a run has shots of its own, it has been told.
    if not any(identity.devices == record.devices for record in rounds):
        differences = {reason for record in rounds for reason in identity.differences(record)}
        if differences:
            yield (
                f"The checkpoint {path} holds shots for this circuit {min(differences)}. They are "
                "not used, and this run pays for its own. To keep a device's shots through a "
                "recalibration, give its Mode a `label` from the start."
            )
