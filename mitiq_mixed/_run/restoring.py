"""Taking up what a checkpoint holds of a circuit, and saying before any shot what is amiss."""

from collections.abc import Iterator
from pathlib import Path

from mitiq_mixed._records import Record, Round
from mitiq_mixed._run.circuit_run import CircuitRun
from mitiq_mixed._run.identity import Identity
from mitiq_mixed._run.log import LogFile
from mitiq_mixed._run.statistics import RunStatistics
from mitiq_mixed._storage import version1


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
