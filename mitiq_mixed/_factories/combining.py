"""Fitting points without the run that measured them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import wraps
from inspect import signature
from numbers import Complex
from typing import TYPE_CHECKING, Any, ParamSpec

import numpy as np
from mitiq.zne.inference import ExtrapolationError
from scipy.special import chdtrc

from mitiq_mixed import _checks
from mitiq_mixed._arrays import Floats, Ints
from mitiq_mixed._factories.report import Response, announce, result_of
from mitiq_mixed._limits import MAX_COMBINED_POINTS, MAX_POINTS
from mitiq_mixed._model.decay import DecayModel
from mitiq_mixed._model.fit import UNBOUNDED, Fit, FitError, Model
from mitiq_mixed._model.mean import Mean
from mitiq_mixed._model.points import Data, ModeTable, Sites
from mitiq_mixed._point import MODE_FACTS, Point, PointContext
from mitiq_mixed._reduce.joint_errors import (
    joint_errors_of,
    with_covariance,
    with_readout_covariance,
)
from mitiq_mixed._reduce.summary import SiteFacts, summarise
from mitiq_mixed._reduce.tally import JobTable, ratio
from mitiq_mixed._result import MixedResult

P = ParamSpec("P")

_BY_NAME = "Give `order` or `asymptote` by name, if the factory has one."

_ROUNDED_IMAGINARY = 1e-6
"""An imaginary part that rounding can leave in single precision, as Cirq's simulators use."""

_SCATTERED = 0.01
"""Repeated points disagree if their errors would scatter them so far with this probability."""

if TYPE_CHECKING:
    inheriting_classmethod = classmethod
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


@dataclass(frozen=True)
class StatedErrors:
    """What `combine` is told of the modes. None leaves it as the points' run had it, or at 0."""

    noise_uncertainty: float | None = None
    offset_uncertainty: float | None = None
    mismatch: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            _checks.optional(_checks.at_least, name, value, lowest=0)


def combine(
    points: Iterable[Point], model: Model, calibration: StatedErrors, method: str
) -> MixedResult:
    """Return a model's result on points."""
    checked = _checks.listed("points", points, "[Point(...), Point(...)]")
    if not all(isinstance(point, Point) for point in checked):
        raise TypeError("`points` must hold only `Point`s: Point(mode, scale, noise, value, ...).")
    if not 1 <= len(checked) <= MAX_COMBINED_POINTS:
        raise ValueError(
            f"`points` must hold 1 to {MAX_COMBINED_POINTS:,} points, but holds {len(checked):,}."
        )
    unit = unit_of(checked)
    fit = fit_points(checked, model, unit, calibration)
    runtime = sum(point.runtime for point in checked)
    return announce(result_of(fit, checked, unit, runtime, method))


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
    owner: Any,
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
    points, unit = _points_for(scales, values, () if isinstance(owner, type) else owner.points)
    try:
        fit = fit_points(points, model, unit, StatedErrors())
    except FitError as error:
        raise ExtrapolationError(str(error)) from None
    result = announce(result_of(fit, points, unit, 0.0, owner._name()))
    if not full_output:
        return result.value
    parameters = [float(parameter) for parameter in fit.parameters]
    return result.value, result.error, parameters, fit.covariance, Response(fit.curve)


def unit_of(points: Sequence[Point]) -> float:
    """Return the unfolded physical noise, or that of the noisiest mode if there is no other."""
    if context := _shared_context(points):
        return context.unit
    physical = _physical_mode(points)
    lowest = min(points, key=lambda point: (point.mode != physical, point.scale, point.noise))
    return lowest.noise / lowest.scale


def fit_points(
    points: Sequence[Point], model: Model, unit: float, calibration: StatedErrors
) -> Fit:
    """Fit points. Those that a run measured bring along what it knew, and so give its result."""
    shared = _shared_context(points)
    points = sorted(points, key=lambda p: (p.mode, p.noise, p.scale, p.value, p.std_error or 0))
    sites = _sites(points, unit, calibration, shared)
    _, first, site_of = np.unique(
        [sites.mode, sites.noise], axis=1, return_index=True, return_inverse=True
    )
    if len(first) > MAX_POINTS:
        raise ValueError(
            f"`points` is at {len(first)} different noise levels, above the limit of {MAX_POINTS}. "
            "Give points that were measured alike the same `noise`."
        )
    mean, variance, dof = _merged(points, _variances(points, sites), site_of.ravel())
    spread = _from_contexts(points, "spread", np.nan)[first]
    known = ~np.isnan(spread) | (variance == 0)
    data = Data(np.ones(len(first), dtype=np.int64), mean, variance, spread, known, dof=dof)
    columns = (sites.mode, sites.scale, sites.noise, sites.gain_error, sites.offset_error)
    sites = Sites(*(column[first] for column in columns), sites.modes)  # type: ignore[arg-type, call-arg]
    if joints := joint_errors_of(points) if len(first) == len(points) else None:
        joints = [joints[index] for index in first]
        data = with_readout_covariance(data, joints)
    else:
        data = replace(data, readout_covariance=_merged_readout(points, sites, site_of.ravel()))
    if shared and not shared.extrapolated and len(first) == 1:
        return Mean(bounds=shared.bounds or UNBOUNDED).fit(sites, data)
    if not (shared and isinstance(model, DecayModel)):
        return model.fit(sites, data)
    model = for_observable(model, shared.constant, shared.bounds)
    if not joints:
        return model.fit(sites, data)
    fit = replace(model, bias=joints[0].bias).fit(sites, with_covariance(data, joints, unit))
    return replace(fit, std_error=fit.std_error and fit.std_error * joints[0].shot_share ** 0.5)


def for_observable(
    model: DecayModel, constant: float | None, bounds: tuple[float, float] | None
) -> DecayModel:
    """Add to a model what an observable says: its value in the fully mixed state, and its range."""
    if bounds and model.bounds:
        low, high = max(bounds[0], model.bounds[0]), min(bounds[1], model.bounds[1])
        if not low < high:
            raise ValueError(
                f"`bounds` is {model.bounds}, which leaves no room within the observable's own "
                f"range, {bounds}. Correct it, or leave it out."
            )
        bounds = low, high
    # The constant term is the asymptote under unital noise, but not under damping.
    return replace(model, bounds=bounds or model.bounds, likely_asymptote=constant)


def _shared_context(points: Sequence[Point]) -> PointContext | None:
    """Return the context of the run that the points are from, or of the quietest point's run."""
    known = (point for point in points if point._context)
    quietest = min(known, key=lambda point: (point.noise, point.value), default=None)
    return quietest._context if quietest else None


def _from_contexts(points: Sequence[Point], name: str, otherwise: float) -> Floats:
    found = (getattr(point._context, name, None) for point in points)
    return np.array([otherwise if value is None else value for value in found])


def _physical_mode(points: Sequence[Point]) -> str:
    names = {point.mode for point in points}
    if "physical" in names or names == {"logical"}:
        return "physical"
    return max(points, key=lambda point: (point.noise / point.scale, point.mode)).mode


def _sites(
    points: Sequence[Point], unit: float, calibration: StatedErrors, shared: PointContext | None
) -> Sites:
    """Return a site for each point."""
    physical = shared.physical if shared else _physical_mode(points)
    others = sorted({physical, *(point.mode for point in points)})
    names = tuple(dict.fromkeys([*(shared.modes if shared else ()), *others]))
    mode = np.array([names.index(point.mode) for point in points])
    noise = np.array([point.noise for point in points])
    gain, offset = (_from_contexts(points, name, 0.0) for name in ("gain_error", "offset_error"))
    if calibration.noise_uncertainty is not None:
        gain = calibration.noise_uncertainty * noise * (mode != names.index(physical))
    if calibration.offset_uncertainty is not None:
        offset = np.full_like(noise, calibration.offset_uncertainty)
    mismatch = shared.mismatch if shared and calibration.mismatch is None else calibration.mismatch
    modes = ModeTable(
        names,
        names.index(physical),
        mismatch,
        shared.faults if shared else None,
        from_run=all(point._context for point in points),
        **{fact: _modes_with(fact, points, names) for fact in MODE_FACTS},
    )
    scale = np.array([point.scale for point in points])
    return Sites(mode, scale, noise / unit, gain / unit, offset / unit, modes)


def _modes_with(fact: str, points: Sequence[Point], names: Sequence[str]) -> tuple[int, ...]:
    """Return the modes of which all points state a fact."""
    lacking = {p.mode for p in points if not p._context or fact not in p._context.facts}
    having = {point.mode for point in points} - lacking
    return tuple(index for index, name in enumerate(names) if name in having)


def _merged_readout(points: Sequence[Point], sites: Sites, site: Ints) -> Floats | None:
    """Return the probes' error for points of several runs, as if those had shared their probes."""
    joints = (point._context and point._context.joint for point in points)
    error = np.sqrt(
        [joint.readout[joint.places[0]] if joint and joint.readout else 0 for joint in joints]
    )
    if not error.any():
        return None
    error = np.bincount(site, error) / np.bincount(site)
    return np.asarray(np.outer(error, error) * (sites.mode[:, None] == sites.mode))


def _variances(points: Sequence[Point], sites: Sites) -> Floats:
    """Return each point's variance. Shots matter only where they all agreed, or were just one."""
    stated = np.array([np.nan if p.std_error is None else p.std_error**2 for p in points])
    shots = np.array([point.shots or 0 for point in points], dtype=float)
    if not np.any(((stated == 0) & (shots > 0)) | (np.isnan(stated) & (shots == 1))):
        return stated
    size, no = np.maximum(shots, 1), np.zeros(len(points), dtype=bool)
    values = np.array([[point.value] for point in points])
    cells = np.arange(len(points))
    jobs = JobTable(cells, 0 * cells, size, size, shots > 0, values, (stated * size)[:, None])
    facts = SiteFacts((stated == 0) & (shots == 0), no, np.nan * size, np.ones_like(size))
    found = summarise(sites, jobs, facts, np.full((1, 1), np.nan), np.zeros(1)).data.variance[0]
    return np.where(stated > 0, stated, found)


def _merged(points: Sequence[Point], variance: Floats, site: Ints) -> tuple[Floats, Floats, Floats]:
    """Return the mean, its variance and that one's degrees of freedom, for each noise level."""
    value, dof = np.array([point.value for point in points]), _from_contexts(points, "dof", np.inf)
    if site.max() + 1 == len(points):
        return value, variance, dof

    def total(terms: Floats) -> Floats:
        return np.asarray(np.bincount(site, terms), dtype=float)

    # A level with an unknown error goes by its scatter, and one with exact values by those.
    unknown, exact = total(1.0 * np.isnan(variance)) > 0, total(1.0 * (variance == 0)) > 0
    weight = np.where(exact[site], variance == 0, ratio(np.ones_like(value), variance, 0.0))
    weight = np.where((unknown & ~exact)[site], 1.0, weight)
    unknown &= ~exact
    mean = total(weight * value) / total(weight)
    chi_square, count = total(weight * (value - mean[site]) ** 2), total(np.ones_like(value))
    scattered = (count > 1) & (chdtrc(np.maximum(count - 1, 1), chi_square) < _SCATTERED)
    factor = np.where(scattered, ratio(chi_square, count - 1), 1.0)
    merged_dof = np.where(scattered, count - 1, total(dof))
    pooled_dof = float(np.sum(count[unknown] - 1))
    pooled = chi_square[unknown].sum() / pooled_dof if chi_square[unknown].any() else np.nan
    factor = np.where(unknown, pooled, factor)
    merged_dof = np.where(unknown, pooled_dof if pooled > 0 else np.inf, merged_dof)
    return mean, np.where(exact, 0.0, factor / total(weight)), np.where(exact, np.inf, merged_dof)


def _real(name: str, value: Any) -> float:
    """Return a finite float. Mitiq's values are complex numbers, with no imaginary part."""
    is_real = isinstance(value, Complex) and abs(complex(value).imag) < _ROUNDED_IMAGINARY
    return _checks.finite(name, value.real if is_real else value)


def bare_point(scale_factor: float, value: float, unit: float) -> Point:
    """Return a point of unknown shot noise, at one of Mitiq's scale factors."""
    scale, real = _checks.positive("scale factor", scale_factor), _real("value", value)
    return Point("physical" if scale >= 1 else "logical", max(scale, 1), scale * unit, real)


def _points_for(
    scale_factors: list[float], values: list[float], own: Sequence[Point]
) -> tuple[Sequence[Point], float]:
    """Return points and their unit of noise: a factory's `own`, with errors, if they match."""
    if (
        own
        and isinstance(own[0], Point)
        and own[0]._context
        and [point.value for point in own] == values
    ):
        unit = own[0]._context.unit
        if np.allclose([point.noise / unit for point in own], scale_factors, rtol=1e-12, atol=0):
            return own, unit
    return [bare_point(*pair, 1.0) for pair in zip(scale_factors, values, strict=True)], 1.0
