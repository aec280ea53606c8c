"""The mixed counterparts of Mitiq's Richardson, polynomial and exponential factories."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from typing import Any, TypedDict, Unpack

from mitiq_mixed import _checks
from mitiq_mixed._factories.base import PathOption
from mitiq_mixed._factories.combining import Calibration, combine
from mitiq_mixed._factories.fixed import Allocation, FixedFactory
from mitiq_mixed._factories.protocol import extrapolate, inheriting_classmethod, options_by_name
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
        super().__init__(logical_scales, physical_scales, PolyModel(None), **options)

    @inheriting_classmethod
    def combine(
        cls,
        points: Iterable[Point],
        *,
        noise_uncertainty: float | None = None,
        offset_uncertainty: float | None = None,
        mismatch: float | None = None,
    ) -> MixedResult:
        """Extrapolate from points measured elsewhere, as `MixedFactory.combine` does."""
        calibration = Calibration(noise_uncertainty, offset_uncertainty, mismatch)
        return combine(points, PolyModel(None), calibration, cls._name())

    @inheriting_classmethod
    @options_by_name
    def extrapolate(
        cls, scale_factors: Sequence[float], exp_values: Sequence[Any], full_output: bool = False
    ) -> Any:
        """Extrapolate from bare values, as `MixedFactory.extrapolate` does."""
        return extrapolate(cls, PolyModel(None), scale_factors, exp_values, full_output)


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
        super().__init__(logical_scales, physical_scales, _polynomial(order), **options)

    @inheriting_classmethod
    def combine(
        cls,
        points: Iterable[Point],
        order: int,
        *,
        noise_uncertainty: float | None = None,
        offset_uncertainty: float | None = None,
        mismatch: float | None = None,
    ) -> MixedResult:
        """Extrapolate from points measured elsewhere, as `MixedFactory.combine` does."""
        calibration = Calibration(noise_uncertainty, offset_uncertainty, mismatch)
        return combine(points, _polynomial(order), calibration, cls._name())

    @inheriting_classmethod
    @options_by_name
    def extrapolate(
        cls,
        scale_factors: Sequence[float],
        exp_values: Sequence[Any],
        full_output: bool = False,
        *,
        order: int,
    ) -> Any:
        """Extrapolate from bare values, as `MixedFactory.extrapolate` does."""
        return extrapolate(cls, _polynomial(order), scale_factors, exp_values, full_output)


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
        super().__init__(logical_scales, physical_scales, _exponential(asymptote), **options)

    @inheriting_classmethod
    def combine(
        cls,
        points: Iterable[Point],
        *,
        asymptote: float | None = None,
        noise_uncertainty: float | None = None,
        offset_uncertainty: float | None = None,
        mismatch: float | None = None,
    ) -> MixedResult:
        """Extrapolate from points measured elsewhere, as `MixedFactory.combine` does."""
        calibration = Calibration(noise_uncertainty, offset_uncertainty, mismatch)
        return combine(points, _exponential(asymptote), calibration, cls._name())

    @inheriting_classmethod
    @options_by_name
    def extrapolate(
        cls,
        scale_factors: Sequence[float],
        exp_values: Sequence[Any],
        full_output: bool = False,
        *,
        asymptote: float | None = None,
    ) -> Any:
        """Extrapolate from bare values, as `MixedFactory.extrapolate` does."""
        return extrapolate(cls, _exponential(asymptote), scale_factors, exp_values, full_output)


def _polynomial(order: object) -> PolyModel:
    return PolyModel(_checks.whole("order", order, lowest=0))


def _exponential(asymptote: object) -> ExpModel:
    return ExpModel(_checks.optional(_checks.finite, "asymptote", asymptote))
