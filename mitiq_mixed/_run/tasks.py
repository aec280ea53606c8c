"""From a user's circuits, observables and device to the tasks of a run, all checked."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from mitiq_mixed import _checks
from mitiq_mixed._circuits.measurement import Measurement
from mitiq_mixed._circuits.scaling import ScaledCircuits
from mitiq_mixed._factories.unfolded import has_nothing_to_scale, mode_for_unfolded, on_qubits_of
from mitiq_mixed._limits import MAX_REPEATS
from mitiq_mixed._mode import Mode
from mitiq_mixed._multi_executor import MultiExecutor
from mitiq_mixed._planning.rounds import Limits
from mitiq_mixed._run.candidates import CandidatePoints, UnfoldedPoint
from mitiq_mixed._run.circuit_run import Task
from mitiq_mixed._run.experiment import Experiment

ScaleNoise = Callable[[Any, float], Any]


def tasks_for(
    experiment: Experiment,
    executor: MultiExecutor,
    scale_noise: ScaleNoise,
    num_to_average: int,
    scales: Callable[[Mapping[str, Mode], int], Mapping[str, Sequence[float]]],
    limits: Limits,
) -> list[Task]:
    """Return a task for each circuit, at the `scales` for its modes and its number of gates."""
    modes = modes_of(executor)
    if (repeats := _checks.whole("num_to_average", num_to_average)) > MAX_REPEATS:
        raise ValueError(
            f"`num_to_average` is {repeats:,}, above the limit of {MAX_REPEATS:,}. It counts "
            "random folds, not shots: a few are enough."
        )
    candidates: list[CandidatePoints] = []
    for index, circuit in enumerate(experiment.circuits):
        with experiment.naming(index):
            circuits = ScaledCircuits(circuit, scale_noise, may_be_empty=experiment.is_sweep)
            if experiment.is_sweep and has_nothing_to_scale(circuit, circuits, modes):
                name = mode_for_unfolded(modes, scales(modes, circuits.gates), limits)
                circuits = on_qubits_of(experiment.circuits, circuit) or circuits
                candidates.append(UnfoldedPoint(circuit, circuits, modes, name))
                continue
            fitted = {name: mode._for_circuit(circuit) for name, mode in modes.items()}
            offered = scales(fitted, circuits.gates)
            candidates.append(
                CandidatePoints(circuit, circuits, fitted, offered, repeats, executor.mismatch)
            )
    if (observables := experiment.observables) is None:
        return [Task(each, None, scale_noise) for each in candidates]
    measurements = Measurement.of_each(observables, [c.circuits.front_end for c in candidates])
    numbers: dict[int, int] = {}
    return [
        Task(each, measurement, scale_noise, [numbers.setdefault(id(o), len(numbers)) for o in own])
        for each, measurement, own in zip(candidates, measurements, observables, strict=True)
    ]


def modes_of(executor: object) -> dict[str, Mode]:
    """Return the modes of a `DualExecutor` or a `MultiExecutor`, by name."""
    if not isinstance(executor, MultiExecutor):
        raise TypeError(
            f"`executor` must be a DualExecutor or a MultiExecutor for a mixed factory, but is a "
            f"{type(executor).__name__}. Pass DualExecutor(logical=Mode(...), physical=Mode(...)), "
            "or for one device `codes.iceberg(Mode(...))`."
        )
    return dict(executor.modes)
