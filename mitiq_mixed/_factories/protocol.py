"""Mitiq's mutable `Factory` protocol, answered from the last run."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import wraps
from inspect import signature
from numbers import Complex
from typing import TYPE_CHECKING, Any, ParamSpec, Self

import numpy as np
from mitiq.zne.inference import ExtrapolationError, Factory

from mitiq_mixed import _checks
from mitiq_mixed._arrays import Floats
from mitiq_mixed._factories.combining import Calibration, fit_points
from mitiq_mixed._factories.last_run import LastRun
from mitiq_mixed._factories.report import Response, announce, result_of
from mitiq_mixed._model.fit import FitError, Model
from mitiq_mixed._point import Point

P = ParamSpec("P")

_BY_NAME = "Give `order` or `asymptote` by name, if the factory has one."

_ROUNDED_IMAGINARY = 1e-6
"""An imaginary part that rounding can leave in single precision, as Cirq's simulators use."""

if TYPE_CHECKING:
    from builtins import classmethod as inheriting_classmethod
else:

    class inheriting_classmethod(classmethod):
        """On a factory, such a method gets it as `cls`, and from it the options that it lacks.

        `MixedFactory(asymptote=0, ...).combine(points)` would otherwise drop the asymptote unseen.
        """

        def __get__(self, factory: Any, owner: type | None = None) -> Callable[..., Any]:
            method = super().__get__(factory, owner)
            if factory is None:
                return method

            @wraps(method)
            def call(*args: Any, **options: Any) -> Any:
                given = signature(method).bind_partial(*args, **options).arguments
                own = {k: v for k, v in factory._model_options().items() if k not in given}
                return self.__func__(factory, *args, **own | options)

            return call


__all__ = ["ResultFactory", "extrapolate", "inheriting_classmethod", "options_by_name"]


class ResultFactory(Factory):  # type: ignore[misc]
    """A factory that holds points, and reduces them to a `MixedResult`."""

    def __init__(self, model: Model) -> None:
        super().__init__()
        self._model = model
        self._last = LastRun(type(self).__name__, model)

    @classmethod
    def _name(cls) -> str:
        return cls.__name__

    @abstractmethod
    def _model_options(self) -> dict[str, Any]:
        """Return the options that this factory's model was given."""

    def reset(self) -> Self:
        """Forget the last run. A checkpoint stays as it is."""
        super().reset()
        self._last = LastRun(repr(self), self._model)
        return self

    def push(self, instack_val: dict[str, float], outstack_val: float) -> Self:
        """Add a point of unknown shot noise, at `instack_val["scale_factor"]`."""
        point = _point(instack_val["scale_factor"], outstack_val, self._last.unit)
        self._last = replace(self._last, method=repr(self), pushed=(*self._last.pushed, point))
        return self

    def run_classical(self, scale_factor_to_expectation_value: Callable[..., float]) -> Self:
        """Refuse: a function of the scale factor has neither modes nor costs."""
        raise TypeError(
            f"{type(self).__name__} needs the noise and cost of two modes, which `run_classical` "
            "cannot give. Call `run` with a DualExecutor, or `combine` with Points."
        )

    def reduce(self) -> float:
        """Return the zero-noise estimate."""
        return self._last.reduction[1].value

    def get_scale_factors(self) -> list[float]:
        """Return each point's noise in units of the unfolded physical noise. The anchor is at γ."""
        return [point.noise / self._last.unit for point in self._last.points_of_value]

    def get_expectation_values(self) -> list[float]:
        """Return each point's value."""
        return [point.value for point in self._last.points_of_value]

    def get_zero_noise_limit(self) -> float:
        """Return `result.value`."""
        return self._last.reduction[1].value

    def get_zero_noise_limit_error(self) -> float:
        """Return `result.error`, which covers bias and calibration as well as shot noise."""
        return self._last.reduction[1].error

    def get_optimal_parameters(self) -> list[float]:
        """Return the model's parameters, as a function of `get_scale_factors()`."""
        return [float(parameter) for parameter in self._last.reduction[0].parameters]

    def get_parameters_covariance(self) -> Floats:
        """Return the covariance of `get_optimal_parameters()`."""
        covariance = self._last.reduction[0].covariance
        if covariance is None:
            raise ValueError("The covariance is unknown, as the points' shot noise is.")
        return covariance

    def get_extrapolation_curve(self) -> Callable[[float], float]:
        """Return the fit as a function of the scale factor."""
        return Response(self._last.reduction[0].curve)


def options_by_name(method: Callable[P, Any]) -> Callable[P, Any]:
    """Have an `extrapolate` say where its options go. Mitiq's own take them in third place."""

    @wraps(method)
    def checked(*args: P.args, **options: P.kwargs) -> Any:
        try:
            signature(method).bind(*args, **options)
        except TypeError as error:
            raise TypeError(f"extrapolate: {error}. {_BY_NAME}") from None
        return method(*args, **options)

    return checked


def extrapolate(
    owner: ResultFactory | type[ResultFactory],
    model: Model,
    scale_factors: Sequence[float],
    exp_values: Sequence[Any],
    full_output: bool,
) -> Any:
    """Fit bare values for the `extrapolate` of a factory, or of its class."""
    if not isinstance(full_output, bool | np.bool_):  # Mitiq has the model's options here
        raise TypeError(
            f"`full_output`, the third argument, must be True or False, but is "
            f"{full_output!r}. {_BY_NAME}"
        )
    scales = _checks.listed("scale_factors", scale_factors, "[0.1, 1, 3]")
    values = _checks.listed("exp_values", exp_values, "[0.9, 0.6, 0.2]")
    if len(values) != len(scales) or not scales:
        raise ValueError(
            f"`scale_factors` holds {len(scales)} numbers and `exp_values` {len(values)}. Give "
            "one value for each scale factor."
        )
    if len(shapes := {np.shape(value) for value in values}) > 1:
        raise ValueError(f"`exp_values` holds arrays of shapes {sorted(shapes)}. Give one shape.")
    if shape := shapes.pop():
        if full_output:
            raise ValueError("`full_output` describes one fit. Extrapolate each entry by itself.")
        columns = np.reshape(values, (len(values), -1)).T.tolist()
        limits = [extrapolate(owner, model, scales, column, False) for column in columns]
        return np.reshape(limits, shape)
    scales = [_checks.positive(f"scale_factors[{i}]", each) for i, each in enumerate(scales)]
    values = [_real(f"exp_values[{i}]", np.asarray(each).item()) for i, each in enumerate(values)]
    last: LastRun | None = vars(owner).get("_last")
    own = last.points_of_value if last and last.sweep_params is None else ()
    points, unit = _points_for(scales, values, own)
    try:
        fit = fit_points(points, model, unit, Calibration())
    except FitError as error:
        raise ExtrapolationError(str(error)) from None
    result = announce(result_of(fit, points, unit, 0.0, owner._name()))
    if not full_output:
        return result.value
    parameters = [float(parameter) for parameter in fit.parameters]
    return result.value, result.error, parameters, fit.covariance, Response(fit.curve)


def _real(name: str, value: Any) -> float:
    """Return a finite float. Mitiq's values are complex numbers, with no imaginary part."""
    is_real = isinstance(value, Complex) and abs(complex(value).imag) < _ROUNDED_IMAGINARY
    return _checks.finite(name, value.real if is_real else value)


def _point(scale_factor: float, value: float, unit: float) -> Point:
    scale, real = _checks.positive("scale factor", scale_factor), _real("value", value)
    return Point("physical" if scale >= 1 else "logical", max(scale, 1), scale * unit, real)


def _points_for(
    scale_factors: list[float], values: list[float], own: Sequence[Point]
) -> tuple[Sequence[Point], float]:
    """Return points and their unit of noise: a factory's `own`, with errors, if they match."""
    if own and own[0]._context and [point.value for point in own] == values:
        unit = own[0]._context.unit
        if np.allclose([point.noise / unit for point in own], scale_factors, rtol=1e-12, atol=0):
            return own, unit
    return [_point(*pair, 1.0) for pair in zip(scale_factors, values, strict=True)], 1.0
