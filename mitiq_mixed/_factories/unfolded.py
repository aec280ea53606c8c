"""A sweep's circuits with no gate noise to scale, such as Trotter step 0."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import cirq
from mitiq.zne.scaling import fold_global

from mitiq_mixed._circuits.additive import is_additive
from mitiq_mixed._circuits.scaling import ScaledCircuits
from mitiq_mixed._cirq.front_end import CirqFrontEnd
from mitiq_mixed._executors.encoded import EncodedExecutor
from mitiq_mixed._mode import Mode
from mitiq_mixed._model.fit import UNBOUNDED
from mitiq_mixed._planning.rounds import Limits
from mitiq_mixed._planning.strategy import SweepStrategy
from mitiq_mixed._planning.unfolded import SplitStrategy, UnfoldedStrategy
from mitiq_mixed._run.candidates import UnfoldedPoint
from mitiq_mixed._run.circuit_run import CircuitRun


def has_nothing_to_scale(circuit: Any, circuits: ScaledCircuits, modes: Mapping[str, Mode]) -> bool:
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


def mode_for_unfolded(
    modes: Mapping[str, Mode], offered: Mapping[str, Sequence[float]], limits: Limits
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


def on_qubits_of(circuits: Sequence[Any], circuit: Any) -> ScaledCircuits | None:
    """Give an empty Cirq circuit, which has no qubits of its own, those of the whole sweep."""
    if not isinstance(circuit, cirq.AbstractCircuit) or circuit.all_qubits():
        return None
    qubits = {qubit for each in circuits for qubit in each.all_qubits()}
    idle = CirqFrontEnd(circuit, idle=qubits).without_gates()
    return ScaledCircuits(idle, fold_global, may_be_empty=True)


def strategy_for(
    extrapolating: Callable[[Sequence[CircuitRun], Limits], SweepStrategy],
    own_limits: Callable[[CircuitRun], tuple[float | None, int | None]],
    limits: Limits,
    circuits: Sequence[CircuitRun],
) -> SweepStrategy:
    """Return the strategy for a run's circuits, of which the unfolded ones are last.

    Args:
        extrapolating: Returns the factory's strategy for the other circuits, within limits.
        own_limits: Returns an unfolded circuit's target, and its shots if the user gave them.
        limits: Those of the whole run.
        circuits: Those that need shots.
    """
    unfolded = [each for each in circuits if isinstance(each.candidates, UnfoldedPoint)]
    if not unfolded:
        return extrapolating(circuits, limits)
    budget, cap = limits.budget, limits.max_logical_shots
    shares_cap = any(each.candidates.axis.logical.any() for each in unfolded)

    def share(count: int, target: float | None) -> Limits:
        own_cap = cap * count // len(circuits) if cap and shares_cap else cap
        return Limits(budget and budget * count / len(circuits), target, own_cap)

    parts: list[tuple[SweepStrategy, int]] = []
    if count := len(circuits) - len(unfolded):
        parts.append((extrapolating(circuits[:count], share(count, limits.target_error)), count))
    for circuit in unfolded:
        target, shots = own_limits(circuit)
        mode = circuit.candidates.modes[circuit.candidates.sites[0].mode]
        bounds = [bounds or UNBOUNDED for _, bounds in circuit.statistics.ranges]
        parts.append((UnfoldedStrategy(share(1, target), shots, mode.noise_offset > 0, bounds), 1))
    return SplitStrategy(parts, budget)
