"""A sweep's circuits with no gate noise to scale, such as Trotter step 0."""

from collections.abc import Callable, Sequence

from mitiq_mixed._model.fit import UNBOUNDED
from mitiq_mixed._planning.rounds import Limits
from mitiq_mixed._planning.strategy import SweepStrategy
from mitiq_mixed._planning.unfolded import SplitStrategy, UnfoldedStrategy
from mitiq_mixed._run.candidates import UnfoldedPoint
from mitiq_mixed._run.circuit_run import CircuitRun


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
