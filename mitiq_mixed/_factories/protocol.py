"""Mitiq's mutable `Factory` protocol, answered from one immutable result."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from inspect import signature
from numbers import Complex
from typing import Any, Self

import numpy as np
from mitiq.zne.inference import ExtrapolationError, Factory

from mitiq_mixed import _checks
from mitiq_mixed._arrays import Floats
from mitiq_mixed._factories.combining import Calibration, fit_points
from mitiq_mixed._factories.inheriting import inheriting_classmethod
from mitiq_mixed._factories.report import Response, announce, result_of
from mitiq_mixed._model.fit import Fit, FitError, Model
from mitiq_mixed._point import Point
from mitiq_mixed._result import MixedResult

_ROUNDED_IMAGINARY = 1e-6
"""An imaginary part that rounding can leave in single precision, as Cirq's simulators use."""


class ResultFactory(Factory):  # type: ignore[misc]
    """A factory that holds points, and reduces them to a `MixedResult`."""

    def __init__(self) -> None:
        super().__init__()
        self.reset()

    @classmethod
    @abstractmethod
    def _model_for(cls, *args: Any, **options: Any) -> Model:
        """Return how this kind of factory extrapolates, given its model's options."""

    @abstractmethod
    def _model_options(self) -> dict[str, Any]:
        """Return the options that this factory's model was given."""

    def reset(self) -> Self:
        """Forget the last run. A checkpoint stays as it is."""
        super().reset()
        self._points: tuple[Point, ...] = ()
        self._unit = 1.0
        self._reduced: tuple[Fit, MixedResult] | None = None
        return self

    def push(self, instack_val: dict[str, float], outstack_val: float) -> Self:
        """Add a point of unknown shot noise, at `instack_val["scale_factor"]`."""
        self._points += (_point(instack_val["scale_factor"], outstack_val, self._unit),)
        self._reduced = None
        return self

    def run_classical(self, scale_factor_to_expectation_value: Callable[..., float]) -> Self:
        """Refuse: a function of the scale factor has neither modes nor costs."""
        raise TypeError(
            f"{type(self).__name__} needs the noise and cost of two modes, which `run_classical` "
            "cannot give. Call `run` with a DualExecutor, or `combine` with Points."
        )

    def reduce(self) -> float:
        """Return the zero-noise estimate."""
        return self._reduction()[1].value

    @inheriting_classmethod
    def extrapolate(
        cls,
        scale_factors: Sequence[float],
        exp_values: Sequence[Any],
        full_output: bool = False,
        **model_options: Any,
    ) -> Any:
        """Extrapolate from bare values, as Mitiq's factories do. `combine` takes their errors too.

        Args:
            scale_factors: Each value's noise in units of the unfolded physical circuit's, as from
                `get_scale_factors()`. Those below 1 are taken to be logical.
            exp_values: The values. If each is an array, so is the result.
            full_output: Whether to return Mitiq's five items.
            **model_options: `order`, `asymptote` or `bounds`. A factory gives its own.

        Returns:
            The zero-noise value; or that, its error, the parameters, their covariance (None if it
            is unknown), and the fit as a function of the scale factor.
        """
        own_points = model_options.pop("_points", ())
        model = cls._model_to_extrapolate(full_output, model_options)
        scales = _checks.listed("scale_factors", scale_factors, "[0.1, 1, 3]")
        values = _checks.listed("exp_values", exp_values, "[0.9, 0.6, 0.2]")
        if len(values) != len(scales) or not scales:
            raise ValueError(
                f"`scale_factors` holds {len(scales)} numbers and `exp_values` {len(values)}. Give "
                "one value for each scale factor."
            )
        if len(shapes := {np.shape(value) for value in values}) > 1:
            raise ValueError(
                f"`exp_values` holds arrays of shapes {sorted(shapes)}. Give one shape."
            )
        if shape := shapes.pop():
            if full_output:
                raise ValueError(
                    "`full_output` describes one fit. Extrapolate each entry by itself."
                )
            columns = np.reshape(values, (len(values), -1)).T.tolist()
            limits = [cls.extrapolate(scales, column, **model_options) for column in columns]
            return np.reshape(limits, shape)
        scales = [_checks.positive(f"scale_factors[{i}]", each) for i, each in enumerate(scales)]
        values = [
            _real(f"exp_values[{i}]", np.asarray(each).item()) for i, each in enumerate(values)
        ]
        points, unit = _points_for(scales, values, own_points)
        try:
            fit = fit_points(points, model, unit, Calibration())
        except FitError as error:
            raise ExtrapolationError(str(error)) from None
        result = announce(result_of(fit, points, unit, 0.0, cls.__name__))
        if not full_output:
            return result.value
        parameters = [float(parameter) for parameter in fit.parameters]
        return result.value, result.error, parameters, fit.covariance, Response(fit.curve)

    @classmethod
    def _model_to_extrapolate(cls, full_output: object, options: dict[str, Any]) -> Model:
        if not isinstance(full_output, bool | np.bool_):  # Mitiq has the model's options here
            raise TypeError(
                f"`full_output`, the third argument, must be True or False, but is "
                f"{full_output!r}. Give `order` or `asymptote` by name."
            )
        try:
            signature(cls._model_for).bind(**options)
        except TypeError as error:
            raise TypeError(f"{cls.__name__}.extrapolate: {error}.") from None
        return cls._model_for(**options)

    def get_scale_factors(self) -> list[float]:
        """Return each point's noise in units of the unfolded physical noise. The anchor is at γ."""
        return [point.noise / self._unit for point in self._values_points()]

    def get_expectation_values(self) -> list[float]:
        """Return each point's value."""
        return [point.value for point in self._values_points()]

    def get_zero_noise_limit(self) -> float:
        """Return `result.value`."""
        return self._reduction()[1].value

    def get_zero_noise_limit_error(self) -> float:
        """Return `result.error`, which covers bias and calibration as well as shot noise."""
        return self._reduction()[1].error

    def get_optimal_parameters(self) -> list[float]:
        """Return the model's parameters, as a function of `get_scale_factors()`."""
        return [float(parameter) for parameter in self._reduction()[0].parameters]

    def get_parameters_covariance(self) -> Floats:
        """Return the covariance of `get_optimal_parameters()`."""
        covariance = self._reduction()[0].covariance
        if covariance is None:
            raise ValueError("The covariance is unknown, as the points' shot noise is.")
        return covariance

    def get_extrapolation_curve(self) -> Callable[[float], float]:
        """Return the fit as a function of the scale factor."""
        return Response(self._reduction()[0].curve)

    def _values_points(self) -> tuple[Point, ...]:
        """Return the points of the one value that Mitiq's getters are about."""
        return self._points

    def _reduction(self) -> tuple[Fit, MixedResult]:
        if self._reduced is None:
            try:
                fit, runtime = self._fit()
            except FitError as error:
                raise ExtrapolationError(
                    f"{error} The measurements are kept in `factory.points`, for another model's "
                    "`combine`."
                ) from None
            self._reduced = fit, result_of(fit, self._points, self._unit, runtime, repr(self))
            announce(self._reduced[1])
        return self._reduced

    def _fit(self) -> tuple[Fit, float]:
        """Return the fit of the points, and the device time behind them."""
        if not self._values_points():
            raise ValueError(
                "The factory has no data yet. Pass it to `zne.execute_with_zne` first."
            )
        model = self._model_for(**self._model_options())
        runtime = sum(point.runtime for point in self._points)
        return fit_points(self._points, model, self._unit, Calibration()), runtime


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
