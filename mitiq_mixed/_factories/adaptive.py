"""The factory that chooses its own points."""

import math
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from numbers import Real
from typing import Any

from mitiq_mixed import _checks
from mitiq_mixed._executors.mode import ModeSpec
from mitiq_mixed._factories.base import BaseFactory, PathOption, means_of
from mitiq_mixed._factories.combining import (
    StatedErrors,
    combine,
    extrapolate,
    for_observable,
    inheriting_classmethod,
    options_by_name,
)
from mitiq_mixed._limits import MAX_FOLDED_GATES
from mitiq_mixed._model.decay import DecayModel
from mitiq_mixed._planning.adaptive import CANDIDATE_SCALES, AdaptiveStrategy
from mitiq_mixed._planning.state import Lesson
from mitiq_mixed._point import Point
from mitiq_mixed._result import MixedResult
from mitiq_mixed._run.circuit_run import CircuitRun
from mitiq_mixed._run.progress import ProgressOption


class MixedFactory(BaseFactory):
    """Chooses the logical anchor, the folded points and their shots, for the least total error.

    It measures in a few rounds, each planned from the data before it, and extrapolates with a
    model of the decay that it learns from the same data. `docs/method.md` explains how.

    In a loop, where it meets the same gates with other angles, it skips the pilot and measures
    about three points in one round. `reset` makes it forget.

    Args:
        budget: The device time to spend, in the unit of the modes' `shot_time`.
        target_error: The total error at which to stop. With a budget too, whichever comes first.
        asymptote: The value at infinite noise, if you know it.
        bounds: `(low, high)`, between which the true value must lie. Either may be None.
        only: The name of a mode, such as "logical", to leave the others unused.
        max_logical_shots: The most shots to take in the logical mode.
        checkpoint: A file that keeps every finished job. The same call again resumes from it.
        pool: A `concurrent.futures.Executor`, on which a round's jobs run side by side.
        progress: True or False for a bar, or a function that takes a `Progress`. By default a
            bar appears when a run is long and someone is watching.

    Example:
        Ten rotations by 0.1 leave ⟨Z⟩ = cos 1 = 0.540, which the physical mode sees as 0.32.

        >>> import cirq
        >>> from mitiq import zne
        >>> from mitiq_mixed import simulated_device
        >>> qubit = cirq.LineQubit(0)
        >>> circuit = cirq.Circuit([cirq.rx(0.1).on(qubit)] * 10)
        >>> device = simulated_device(
        ...     gate_error=0.05, gamma=0.1, logical_shot_time=0.1, physical_shot_time=0.001, seed=1
        ... )
        >>> factory = MixedFactory(budget=1e6)
        >>> round(zne.execute_with_zne(circuit, device, cirq.Z(qubit), factory=factory), 2)
        0.54
        >>> factory.result.error < 0.002
        True
    """

    def __init__(
        self,
        *,
        budget: float | None = None,
        target_error: float | None = None,
        asymptote: float | None = None,
        bounds: tuple[float | None, float | None] | None = None,
        only: str | None = None,
        max_logical_shots: int | None = None,
        checkpoint: PathOption = None,
        pool: Executor | None = None,
        progress: ProgressOption = None,
    ) -> None:
        self._decay = _decay_model(asymptote, bounds)
        super().__init__(
            self._decay,
            budget=budget,
            target_error=target_error,
            max_logical_shots=max_logical_shots,
            checkpoint=checkpoint,
            pool=pool,
            progress=progress,
        )
        if budget is None and target_error is None:
            raise ValueError(
                "MixedFactory must know when to stop: give `budget` or `target_error`."
            )
        self._only = _checks.optional(_checks.mode_name, "only", only)
        if only == "logical" and max_logical_shots == 0:
            raise ValueError('`only="logical"` leaves nothing to run if `max_logical_shots` is 0.')

    @inheriting_classmethod
    def combine(
        cls,
        points: Iterable[Point],
        *,
        asymptote: float | None = None,
        bounds: tuple[float | None, float | None] | None = None,
        noise_uncertainty: float | None = None,
        offset_uncertainty: float | None = None,
        mismatch: float | None = None,
    ) -> MixedResult:
        """Extrapolate from points measured elsewhere, or by an earlier run.

        Points from a run bring along its uncertainties and `mismatch`, unless you give others.
        Other points may hold a readout error that nobody stated, and the error allows for that
        unless `mismatch` is 0. Points at the same noise are merged. On a factory, an option left
        out is its own.

        Args:
            points: The measurements.
            asymptote: The value at infinite noise, if you know it.
            bounds: `(low, high)`, between which the true value must lie.
            noise_uncertainty: The relative standard deviation of γ.
            offset_uncertainty: The standard deviation of each mode's offset, in the unit of noise.
            mismatch: As for `DualExecutor`.
        """
        calibration = StatedErrors(noise_uncertainty, offset_uncertainty, mismatch)
        return combine(points, _decay_model(asymptote, bounds), calibration, cls._name())

    @inheriting_classmethod
    @options_by_name
    def extrapolate(
        cls,
        scale_factors: Sequence[float],
        exp_values: Sequence[Any],
        full_output: bool = False,
        *,
        asymptote: float | None = None,
        bounds: tuple[float | None, float | None] | None = None,
    ) -> Any:
        """Extrapolate from bare values, as Mitiq's factories do. `combine` takes their errors too.

        On a factory, an option that you leave out is that factory's own.

        Args:
            scale_factors: Each value's noise in units of the unfolded physical circuit's, as from
                `get_scale_factors()`. Those below 1 are taken to be logical.
            exp_values: The values. If each is an array, so is the result.
            full_output: Whether to return Mitiq's five items.
            asymptote: The value at infinite noise, if you know it.
            bounds: `(low, high)`, between which the true value must lie.

        Returns:
            The zero-noise value; or that, its error, the parameters, their covariance (None if it
            is unknown), and the fit as a function of the scale factor.
        """
        model = _decay_model(asymptote, bounds)
        return extrapolate(cls, model, scale_factors, exp_values, full_output)

    def _model_options(self) -> dict[str, Any]:
        return {"asymptote": self._decay.asymptote, "bounds": self._decay.bounds}

    def _arguments(self) -> Mapping[str, object]:
        return {**self._model_options(), "only": self._only}

    def _scales(self, modes: Mapping[str, ModeSpec], gates: int) -> Mapping[str, Sequence[float]]:
        _checks.one_of("only", self._only, (*modes, None))
        largest = max(MAX_FOLDED_GATES / max(gates, 1), 1)
        return {
            name: [float(s) for s in CANDIDATE_SCALES if s <= min(mode.max_scale or s, largest)]
            for name, mode in modes.items()
            if self._only in (None, name)
        }

    def _strategy(
        self, circuits: Sequence[CircuitRun], lessons: Sequence[Lesson] | None
    ) -> AdaptiveStrategy:
        models = [
            [for_observable(self._decay, *ranges) for ranges in circuit.statistics.ranges]
            if circuit.candidates.extrapolates
            else means_of(circuit)
            for circuit in circuits
        ]
        return AdaptiveStrategy(models, self._limits, lessons=lessons)


def _decay_model(asymptote: object, bounds: object) -> DecayModel:
    level = _checks.optional(_checks.finite, "asymptote", asymptote)
    if bounds is None:
        return DecayModel(level)
    ends = _checks.listed("bounds", bounds, "(-1, 1)")
    if len(ends) != 2 or not all(end is None or isinstance(end, Real) for end in ends):
        raise TypeError(f"`bounds` must be two numbers, such as (-1, 1), but is {bounds!r}.")
    low = -math.inf if ends[0] is None else float(ends[0])
    high = math.inf if ends[1] is None else float(ends[1])
    if not low < high:
        raise ValueError(f"`bounds` must be (low, high) with low below high, but is {bounds!r}.")
    if level is not None and not low <= level <= high:
        raise ValueError(f"`asymptote` {level:g} is outside `bounds` {bounds!r}. Correct one.")
    return DecayModel(level, (low, high))
