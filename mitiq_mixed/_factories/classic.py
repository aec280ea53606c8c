"""The mixed counterparts of Mitiq's Richardson, polynomial and exponential factories."""

import math
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, Literal, Self, TypedDict, Unpack

from mitiq_mixed import _checks
from mitiq_mixed._executors.mode import ModeSpec
from mitiq_mixed._factories.base import BaseFactory, PathOption, means_of
from mitiq_mixed._factories.combining import (
    StatedErrors,
    combine,
    extrapolate,
    inheriting_classmethod,
    options_by_name,
)
from mitiq_mixed._limits import MAX_POINTS
from mitiq_mixed._model.exponential import ExpModel
from mitiq_mixed._model.polynomial import PolyModel
from mitiq_mixed._planning.fixed import FixedStrategy
from mitiq_mixed._planning.state import Lesson
from mitiq_mixed._point import Point
from mitiq_mixed._result import MixedResult
from mitiq_mixed._run.circuit_run import CircuitRun
from mitiq_mixed._run.job_rules import Spending
from mitiq_mixed._run.progress import ProgressOption

Allocation = Literal["optimal", "equal"]


class FixedFactory(BaseFactory):
    """A factory that measures at given scales, and allocates the shots among them."""

    def __init__(
        self,
        logical_scales: Iterable[float],
        physical_scales: Iterable[float],
        model: PolyModel | ExpModel,
        *,
        budget: float | None = None,
        target_error: float | None = None,
        shots: int | Iterable[int] | None = None,
        allocation: Allocation = "optimal",
        max_logical_shots: int | None = None,
        checkpoint: PathOption = None,
        pool: Executor | None = None,
        progress: ProgressOption = None,
    ) -> None:
        super().__init__(
            model,
            budget=budget,
            target_error=target_error,
            max_logical_shots=max_logical_shots,
            checkpoint=checkpoint,
            pool=pool,
            progress=progress,
        )
        self._fixed_model = model
        self._given = {
            "logical": _checked_scales("logical_scales", logical_scales),
            "physical": _checked_scales("physical_scales", physical_scales),
        }
        points, fewest_points = sum(map(len, self._given.values())), model.parameter_count
        if not fewest_points <= points <= MAX_POINTS:
            raise ValueError(
                f"This {type(self).__name__} needs at least {fewest_points} points and at most "
                f"{MAX_POINTS}, but `logical_scales` and `physical_scales` hold {points}."
            )
        limits = {"budget": budget, "target_error": target_error, "shots": shots}
        if len(given := [f"`{name}`" for name, limit in limits.items() if limit is not None]) > 1:
            raise ValueError(f"{' and '.join(given)} conflict. Give only one of them.")
        self._shots = None if shots is None else _checked_shots(shots, points)
        self._allocation = _checks.one_of("allocation", allocation, ("optimal", "equal"))
        if max_logical_shots is not None and not given:
            raise ValueError(
                "`max_logical_shots` cannot hold while the executor chooses the shots. "
                "Give `budget`, `target_error` or `shots` too."
            )
        logical = len(self._given["logical"])
        if max_logical_shots is not None and max_logical_shots < (
            needed := sum(self._shots[:logical]) if self._shots else logical
        ):
            raise ValueError(
                f"`max_logical_shots` is {max_logical_shots}, but the logical points need "
                f"{needed}. Raise it, or change `shots` or `logical_scales`."
            )

    def _model_options(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self._fixed_model).items() if value is not None}

    def _in_modes(self, names: Mapping[str, str]) -> Self:
        """Move the "logical" and "physical" scales to the modes that `names` gives for them."""
        self._given = {name: self._given[role] for role, name in names.items()}
        return self

    def _spending(self) -> Spending:
        limits = self._budget, self._target_error, self._shots
        counts_shots, given_shots = limits != (None, None, None), self._shots is not None
        return replace(super()._spending(), counts_shots=counts_shots, given_shots=given_shots)

    def _arguments(self) -> Mapping[str, object]:
        return {
            **{f"{name}_scales": scales for name, scales in self._given.items()},
            **vars(self._fixed_model),
            "shots": self._shots,
            "allocation": None if self._allocation == "optimal" else self._allocation,
        }

    def _scales(self, modes: Mapping[str, ModeSpec], gates: int) -> Mapping[str, Sequence[float]]:
        for name, scales in self._given.items():
            if scales and name not in modes:
                raise ValueError(
                    f"`{name}_scales` needs a mode named {name!r}, but the executor has "
                    f"{list(modes)}. Pick two for a DualExecutor, or use a MixedFactory."
                )
            if scales and max(scales) > (limit := modes[name].max_scale or math.inf):
                raise ValueError(
                    f"`{name}_scales` holds {max(scales):g}, above that mode's `max_scale` of "
                    f"{limit:g}. Use lower scales."
                )
        return self._given

    def _strategy(
        self, circuits: Sequence[CircuitRun], lessons: Sequence[Lesson] | None
    ) -> FixedStrategy:
        for circuit in circuits:
            circuit.candidates.check_distinct()
        models = [
            [self._fixed_model] * len(circuit.statistics.ranges)
            if circuit.candidates.extrapolates
            else means_of(circuit)
            for circuit in circuits
        ]
        shots = (
            [self._shots_of(circuit, self._shots) for circuit in circuits] if self._shots else None
        )
        return FixedStrategy(models, self._limits, shots, self._allocation == "equal", lessons)

    def _shots_of(self, circuit: CircuitRun, shots: Sequence[int]) -> Sequence[int]:
        """Return a circuit's given shots: if it is not extrapolated, its mode's first."""
        if circuit.candidates.extrapolates:
            return shots
        modes = [name for name, scales in self._given.items() for _ in scales]
        return [shots[modes.index(circuit.candidates.sites[0].mode)]]


def _checked_scales(name: str, given: object) -> list[float]:
    scales = [_checks.at_least(name, scale, 1) for scale in _checks.listed(name, given, "[1, 3]")]
    if len(set(scales)) < len(scales):
        raise ValueError(f"`{name}` holds a scale twice: two points at the same noise. Drop one.")
    return scales


def _checked_shots(given: object, points: int) -> tuple[int, ...]:
    shots = list(given) if isinstance(given, Iterable) else [given] * points
    if len(shots) != points:
        raise ValueError(
            f"`shots` holds {len(shots)} numbers for {points} points. Give one for each point, "
            "logical points first, or one for all."
        )
    return tuple(_checks.whole("shots", number) for number in shots)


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
        calibration = StatedErrors(noise_uncertainty, offset_uncertainty, mismatch)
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
        calibration = StatedErrors(noise_uncertainty, offset_uncertainty, mismatch)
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
        calibration = StatedErrors(noise_uncertainty, offset_uncertainty, mismatch)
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
