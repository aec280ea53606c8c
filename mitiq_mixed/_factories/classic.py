"""The mixed counterparts of Mitiq's Richardson, polynomial and exponential factories."""

from collections.abc import Iterable
from concurrent.futures import Executor
from typing import TypedDict, Unpack

from mitiq_mixed import _checks
from mitiq_mixed._factories.base import PathOption
from mitiq_mixed._factories.combining import Calibration, combine
from mitiq_mixed._factories.fixed import Allocation, FixedFactory
from mitiq_mixed._factories.inheriting import inheriting_classmethod
from mitiq_mixed._model.exponential import ExpModel
from mitiq_mixed._model.polynomial import PolyModel
from mitiq_mixed._point import Point
from mitiq_mixed._result import MixedResult
from mitiq_mixed._run.progress import ProgressOption


class Options(TypedDict, total=False):
    """The keyword arguments of all three. `MixedRichardsonFactory` explains them."""

    budget: float | None
    target_error: float | None
    shots: int | Iterable[int] | None
    allocation: Allocation
    max_logical_shots: int | None
    checkpoint: PathOption
    pool: Executor | None
    progress: ProgressOption


class Uncertainties(TypedDict, total=False):
    """What `combine` may be told of the modes. `MixedFactory.combine` explains them."""

    noise_uncertainty: float | None
    offset_uncertainty: float | None
    mismatch: float | None


class MixedRichardsonFactory(FixedFactory):
    """The paper's estimator: the polynomial through all points, taken at zero noise.

    Give one of `budget`, `target_error` and `shots`. With none, each point runs once with no
    `shots` argument, as in Mitiq.

    Args:
        logical_scales: Fold scales to run in the logical mode. The paper's anchor is `[1]`.
        physical_scales: Fold scales to run in the physical mode. Either list may be empty.

    Keyword Args:
        budget: The device time to spend, in the unit of the modes' `shot_time`.
        target_error: The shot noise to reach, the paper's √V. It does not include the bias.
        shots: One number for each point, logical points first, or one for all. A point's shots
            are shared among its measurement groups and repeats.
        allocation: "optimal", the paper's N ∝ |β|σ/√τ, or "equal".
        max_logical_shots: The most shots to take in the logical mode.
        checkpoint: A file that keeps every finished job. The same call again resumes from it.
        pool: A `concurrent.futures.Executor`, on which a round's jobs run side by side.
        progress: True or False for a bar, or a function that takes a `Progress`.

    Example:
        The paper's three points, on ten rotations by 0.1 that leave ⟨Z⟩ = cos 1 = 0.540.

        >>> import cirq
        >>> from mitiq import zne
        >>> from mitiq_mixed import simulated_device
        >>> qubit = cirq.LineQubit(0)
        >>> circuit = cirq.Circuit([cirq.rx(0.1).on(qubit)] * 10)
        >>> device = simulated_device(
        ...     gate_error=0.01, gamma=0.1, logical_shot_time=0.1, physical_shot_time=0.001, seed=1
        ... )
        >>> factory = MixedRichardsonFactory([1], [1, 3], budget=1e6)
        >>> round(zne.execute_with_zne(circuit, device, cirq.Z(qubit), factory=factory), 2)
        0.54
    """

    def __init__(
        self,
        logical_scales: Iterable[float],
        physical_scales: Iterable[float],
        **options: Unpack[Options],
    ) -> None:
        super().__init__(logical_scales, physical_scales, PolyModel(None), 2, **options)

    @inheriting_classmethod
    def combine(cls, points: Iterable[Point], **known: Unpack[Uncertainties]) -> MixedResult:
        """Extrapolate from points measured elsewhere, as `MixedFactory.combine` does."""
        return combine(points, cls._model_for(), Calibration(**known), cls.__name__)

    @classmethod
    def _model_for(cls) -> PolyModel:
        return PolyModel(None)


class MixedPolyFactory(FixedFactory):
    """A polynomial of a given `order`, fitted by weighted least squares.

    The other arguments are those of `MixedRichardsonFactory`.

    Example:
        A parabola through four points, on ten rotations by 0.1 that leave ⟨Z⟩ = cos 1 = 0.540.

        >>> import cirq
        >>> from mitiq import zne
        >>> from mitiq_mixed import simulated_device
        >>> qubit = cirq.LineQubit(0)
        >>> circuit = cirq.Circuit([cirq.rx(0.1).on(qubit)] * 10)
        >>> device = simulated_device(
        ...     gate_error=0.01, gamma=0.1, logical_shot_time=0.1, physical_shot_time=0.001, seed=1
        ... )
        >>> factory = MixedPolyFactory([1], [1, 3, 5], order=2, budget=1e6)
        >>> round(zne.execute_with_zne(circuit, device, cirq.Z(qubit), factory=factory), 2)
        0.54
    """

    def __init__(
        self,
        logical_scales: Iterable[float],
        physical_scales: Iterable[float],
        order: int,
        **options: Unpack[Options],
    ) -> None:
        order = _checks.whole("order", order, lowest=0)
        super().__init__(logical_scales, physical_scales, PolyModel(order), order + 1, **options)

    @inheriting_classmethod
    def combine(
        cls, points: Iterable[Point], order: int, **known: Unpack[Uncertainties]
    ) -> MixedResult:
        """Extrapolate from points measured elsewhere, as `MixedFactory.combine` does."""
        return combine(points, cls._model_for(order), Calibration(**known), cls.__name__)

    @classmethod
    def _model_for(cls, order: int) -> PolyModel:
        return PolyModel(_checks.whole("order", order, lowest=0))


class MixedExpFactory(FixedFactory):
    """The decay a + b·exp(−cλ), fitted by weighted least squares. `asymptote` fixes a.

    The other arguments are those of `MixedRichardsonFactory`.

    Example:
        A decay to zero, on ten rotations by 0.1 that leave ⟨Z⟩ = cos 1 = 0.540.

        >>> import cirq
        >>> from mitiq import zne
        >>> from mitiq_mixed import simulated_device
        >>> qubit = cirq.LineQubit(0)
        >>> circuit = cirq.Circuit([cirq.rx(0.1).on(qubit)] * 10)
        >>> device = simulated_device(
        ...     gate_error=0.01, gamma=0.1, logical_shot_time=0.1, physical_shot_time=0.001, seed=1
        ... )
        >>> factory = MixedExpFactory([1], [1, 3], asymptote=0, budget=1e6)
        >>> round(zne.execute_with_zne(circuit, device, cirq.Z(qubit), factory=factory), 2)
        0.54
    """

    def __init__(
        self,
        logical_scales: Iterable[float],
        physical_scales: Iterable[float],
        *,
        asymptote: float | None = None,
        **options: Unpack[Options],
    ) -> None:
        model = self._model_for(asymptote)
        fewest = 3 if asymptote is None else 2
        super().__init__(logical_scales, physical_scales, model, fewest, **options)

    @inheriting_classmethod
    def combine(
        cls,
        points: Iterable[Point],
        *,
        asymptote: float | None = None,
        **known: Unpack[Uncertainties],
    ) -> MixedResult:
        """Extrapolate from points measured elsewhere, as `MixedFactory.combine` does."""
        return combine(points, cls._model_for(asymptote), Calibration(**known), cls.__name__)

    @classmethod
    def _model_for(cls, asymptote: float | None = None) -> ExpModel:
        return ExpModel(_checks.optional(_checks.finite, "asymptote", asymptote))
