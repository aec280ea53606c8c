"""From a user's circuits, observables and device to the tasks of a run, all checked."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

from mitiq.zne.scaling import fold_global

from mitiq_mixed import _checks
from mitiq_mixed._circuits.measurement import Measurement
from mitiq_mixed._circuits.pricing import is_additive
from mitiq_mixed._circuits.scaling import ScaledCircuits
from mitiq_mixed._executors.mode import EncodedExecutor, ModeSpec
from mitiq_mixed._limits import MAX_REPEATS
from mitiq_mixed._planning.rounds import Limits
from mitiq_mixed._run.candidates import CandidatePoints, UnfoldedPoint
from mitiq_mixed._run.circuit_run import Task
from mitiq_mixed._run.experiment import Experiment
from mitiq_mixed._run.layout import laid_out
from mitiq_mixed._sdks import sdk_of_circuit
from mitiq_mixed._storage.checkpoint import Checkpoint

ScaleNoise = Callable[[Any, float], Any]


class DeviceSpec(Protocol):
    """What a run knows of a `MultiExecutor`."""

    @property
    def modes(self) -> Mapping[str, ModeSpec]:
        """The modes by name."""

    @property
    def mismatch(self) -> float | None:
        """How far they may be from sharing one curve."""


def tasks_for(
    experiment: Experiment,
    device: DeviceSpec,
    scale_noise: ScaleNoise,
    num_to_average: int,
    scales: Callable[[Mapping[str, ModeSpec], int], Mapping[str, Sequence[float]]],
    limits: Limits,
    checkpoint: Checkpoint | None = None,
) -> list[Task]:
    """Return a task for each circuit, at the `scales` for its modes and its number of gates."""
    modes = device.modes
    if (repeats := _checks.whole("num_to_average", num_to_average)) > MAX_REPEATS:
        raise ValueError(
            f"`num_to_average` is {repeats:,}, above the limit of {MAX_REPEATS:,}. It counts "
            "random folds, not shots: a few are enough."
        )
    given, experiment = experiment, laid_out(experiment, modes, checkpoint)
    candidates: list[CandidatePoints] = []
    for index, circuit in enumerate(experiment.circuits):
        with experiment.naming(index):
            circuits = ScaledCircuits(circuit, scale_noise, may_be_empty=experiment.is_sweep)
            if experiment.is_sweep and _has_nothing_to_scale(circuit, circuits, modes):
                name = _mode_for_unfolded(modes, scales(modes, circuits.gates), limits)
                idle = sdk_of_circuit(circuit).with_qubits_of(circuit, experiment.circuits)
                if idle is not circuit:
                    circuits = ScaledCircuits(idle, fold_global, may_be_empty=True)
                candidates.append(UnfoldedPoint(circuit, circuits, modes, name))
                continue
            fitted = {name: mode._for_circuit(circuit) for name, mode in modes.items()}
            offered = scales(fitted, circuits.gates)
            candidates.append(
                CandidatePoints(circuit, circuits, fitted, offered, repeats, device.mismatch)
            )
    if (observables := experiment.observables) is None:
        return [Task(each, None) for each in candidates]
    measurements = Measurement.of_each(observables, [c.circuits.front_end for c in candidates])
    numbers: dict[int, int] = {}
    return [
        Task(each, measurement, [numbers.setdefault(id(o), len(numbers)) for o in own])
        for each, measurement, own in zip(
            candidates, measurements, given.observables or (), strict=True
        )
    ]


def _has_nothing_to_scale(
    circuit: Any, circuits: ScaledCircuits, modes: Mapping[str, ModeSpec]
) -> bool:
    """Whether a circuit has no gates, or only one-qubit gates without error in `GateNoise`."""
    if circuits.gates == 0 and not circuits.name:  # a `scale_noise` of the user's may scale delays
        return True
    noises = [m.noise for m in modes.values() if not isinstance(m.executor, EncodedExecutor)]
    sums = [noise for noise in noises if callable(noise) and is_additive(noise)]
    if not noises or len(sums) < len(noises):
        return False
    if any(width > 1 for _, width in circuits.front_end.kinds()):  # a noise of 0 is then a mistake
        return False
    try:
        return not any(noise(circuit) for noise in sums)
    except ValueError:  # as from a table that knows only the device's own gates
        return False


def _mode_for_unfolded(
    modes: Mapping[str, ModeSpec], offered: Mapping[str, Sequence[float]], limits: Limits
) -> str:
    """Return the mode that states the least noise for a noiseless circuit; physical in a tie."""
    used = (name for name, scales in offered.items() if scales)
    names = [name for name in used if not isinstance(modes[name].executor, EncodedExecutor)]
    if not names:
        raise ValueError(
            "`circuit` has no gate noise for the code to detect. Leave it out, or let the factory "
            "use the physical mode."
        )
    if limits.max_logical_shots is not None and "physical" in names:
        return "physical"

    def stated_noise(name: str) -> float:
        noise = modes[name].noise
        return modes[name].noise_offset + (0.0 if callable(noise) else noise)

    return min(names, key=lambda name: (stated_noise(name), name != "physical"))
