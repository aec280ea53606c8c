"""The exponential a + b·exp(−c·λ), fitted by weighted least squares.

At a given rate c the fit is linear, so only c is searched (variable projection). The search
covers every rate, so it needs no starting guess, and it shows when the data leaves c open.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.special import exprel, hyp1f1

from mitiq_mixed._arrays import Floats
from mitiq_mixed._model.decay import DecayModel
from mitiq_mixed._model.fit import Fit
from mitiq_mixed._model.least_squares import (
    Basis,
    LeastSquares,
    require_levels,
    sites_to_weigh,
    weighting_in,
)
from mitiq_mixed._model.points import Data, Sites

_STEEPEST = 30.0
"""The search ends where the curve falls by this many e-folds between two points."""

_PLAUSIBLE = 4.0
"""A rate is plausible if its χ² is within this of the best: two standard deviations."""

_ROUNDING = 1e-9
"""The precision granted to values with no known variance, relative to their range."""

_BLIND_GROWTH = 20.0
"""The most that we multiply the lowest point's signal by when nothing says how noisy it is."""

_CREDIBLE = 2.0
"""A loose fit is kept if it lies within this many errors of the Bayesian one."""

_LOOSE = (
    "The data does not determine an exponential: the signal is flat, turns, or is lost in the "
    "noise. {} Use more shots, add points at lower noise, or give `asymptote`."
)
_KEPT = _LOOSE.format("The error is wide to match.")
_REPLACED = _LOOSE.format("The value comes from a Bayesian fit of smooth decays instead.")


def typical_rate(noise: Floats) -> float:
    """Return the rate to plan with when none is measured: one that leaves every point a signal."""
    return min(0.5, 2 / float(noise.max()))


@dataclass(frozen=True)
class ExpModel:
    """An exponential in the noise.

    Its parameters are those of Mitiq's `ExpFactory`: (a, b, −c), or (a, ln|b|, −c) if the
    asymptote is given.

    Attributes:
        asymptote: a, if it is known.
    """

    asymptote: float | None

    linear: ClassVar[bool] = False

    @property
    def parameter_count(self) -> int:
        """The fewest noise levels that it can fit."""
        return 3 if self.asymptote is None else 2

    def linearised(self, sites: Sites, data: Data) -> Basis:
        """Return the curve's derivatives, at the fitted rate or else a typical one."""
        noise = sites.noise[sites_to_weigh(data)]
        rate, is_firm = self._best_rate(sites, data) if data.measured.any() else (0.0, False)
        return self._basis(noise, rate if is_firm else typical_rate(noise))

    def fit(self, sites: Sites, data: Data) -> Fit:
        """Extrapolate from the sites that have a value.

        If they do not determine the exponential, warn. If its value is then not credible either,
        return the fit of `DecayModel`.

        Raises:
            FitError: If they are too few.
        """
        require_levels(sites.noise[data.measured], self.parameter_count, "This exponential")
        model = DecayModel(asymptote=self.asymptote)
        posterior = model.posterior(sites, data)
        reference = model.fit(sites, data, posterior)
        rate, is_firm = self._best_rate(sites, data)
        if np.isfinite(rate):
            basis = self._basis(sites.noise[data.measured], rate)
            curve = LeastSquares.through(basis, sites, data, self.asymptote or 0.0)
            fit = curve.conclude(*self._parameters(curve, basis), posterior, reference)
            if is_firm:
                return fit
            if abs(fit.value - reference.value) <= _CREDIBLE * reference.error:
                return replace(fit, warnings=(_KEPT, *fit.warnings))
        return replace(reference, warnings=(_REPLACED, *reference.warnings))

    def _basis(self, noise: Floats, rate: float) -> "_Tangent":
        return _Tangent(rate, noise.min() if rate >= 0 else noise.max(), self.asymptote is None)

    def _best_rate(self, sites: Sites, data: Data) -> tuple[float, bool]:
        """Return the rate of least χ², which may be infinite, and whether the data pins it down."""
        used = data.measured
        noise, mean, variance = sites.noise[used], data.mean[used], data.variance[used]
        signal = mean - (mean[0] if self.asymptote is None else self.asymptote)
        if not signal.any():
            return (np.inf, False) if variance.any() else (0.0, True)
        profile = _Profile(noise, signal, _deviations(signal, variance), self.asymptote is None)
        rates = profile.rates()
        misfits, values = profile(rates)
        rate, misfit, value = profile.refine(rates, misfits)
        plausible = misfits <= misfit * (1 + _ROUNDING) + _PLAUSIBLE
        if plausible[0] or plausible[-1]:
            at_an_end = min(misfits[0], misfits[-1]) <= misfit * (1 + _ROUNDING) + 1e-3
            return np.inf if at_an_end else rate, False
        if np.isnan(variance).any():
            fits_exactly = len(noise) > self.parameter_count and misfit < len(noise)
            return rate, fits_exactly or rate * noise.min() < np.log(_BLIND_GROWTH)
        # The linearised error is honest only if plausible rates give values that it covers.
        weights = weighting_in(self._basis(noise, rate), sites, used)(data.variance)[used]
        reach = np.sqrt(_PLAUSIBLE * weights**2 @ profile.deviation**2)
        return rate, bool(np.all(np.abs(values[plausible] - value) <= 2 * reach))

    def _parameters(self, curve: LeastSquares, basis: "_Tangent") -> tuple[Floats, Floats]:
        """Return Mitiq's parameters, and their derivatives by the coefficients."""
        origin, coefficients = basis.origin, curve.gain @ curve.mean
        # The last coefficient is the one before it times a step in the rate.
        size = coefficients[-2] or 1.0
        if self.asymptote is not None:
            log_size = np.log(max(abs(coefficients[0]), np.finfo(float).tiny))
            parameters = [self.asymptote, log_size + basis.rate * origin, -basis.rate]
            return np.array(parameters), np.array([[0, 0], [1, origin], [0, -1]]) / size
        # A straight line has infinite a and b, so report a curve that cannot be told from it.
        rate = basis.rate if abs(basis.rate) > 1e-8 else 1e-8
        level, drop = coefficients[0], coefficients[1] / rate
        growth = np.exp(rate * origin)
        jacobian = [
            [1, 1 / rate, -1 / rate**2],
            [0, -growth / rate, growth * (1 / rate - origin) / rate],
            [0, 0, -1 / size],
        ]
        return np.array([level + drop, -drop * growth, -rate]), np.array(jacobian)


@dataclass(frozen=True)
class _Tangent:
    """The exponential's derivatives by its parameters, in which the best fit is a linear one.

    With a free asymptote the decay is written (1 − exp(−c·x))/c, which tends to a line as c → 0.
    x is the distance from `origin`, where the exponential is largest, so nothing overflows.
    """

    rate: float
    origin: float
    free: bool

    def __call__(self, noise: Floats) -> Floats:
        x = noise - self.origin
        u = -self.rate * x
        if self.free:
            return np.stack([np.ones_like(x), x * exprel(u), -(x**2) * hyp1f1(2, 3, u) / 2], -1)
        return np.stack([np.exp(u), -x * np.exp(u)], -1)


@dataclass(frozen=True)
class _Profile:
    """The best linear fit at each of many rates."""

    noise: Floats
    signal: Floats
    deviation: Floats
    free: bool

    def __call__(self, rates: Floats) -> tuple[Floats, Floats]:
        """Return χ² and the signal at zero noise for each rate."""
        origin = np.where(rates >= 0, self.noise.min(), self.noise.max())
        x = np.append(self.noise, 0.0) - origin[:, None]
        u = -rates[:, None] * x
        shape = x * exprel(u) if self.free else np.exp(u)
        weight, level = self.deviation**-2, 0.0
        if self.free:
            level = self.signal @ weight / weight.sum()
            shape -= (shape[:, :-1] @ weight / weight.sum())[:, None]
        size = shape[:, :-1] @ (weight * (self.signal - level)) / (shape[:, :-1] ** 2 @ weight)
        fitted = level + size[:, None] * shape
        return (fitted[:, :-1] - self.signal) ** 2 @ weight, fitted[:, -1]

    def rates(self) -> Floats:
        """Return a grid from the steepest growth to the steepest decay, finest around zero."""
        levels = np.unique(self.noise)
        gaps = np.array([levels[-2] - levels[-1], max(levels[1] - levels[0], levels[0])])
        span = levels[-1] - levels[0]
        low, high = np.arcsinh(_STEEPEST * span / gaps)
        return np.asarray(np.sinh(np.linspace(low, high, 200)) / span)

    def refine(self, rates: Floats, misfits: Floats) -> tuple[float, float, float]:
        """Zoom in on the best of `rates`, and return it with its χ² and its value."""
        for _ in range(6):
            best = int(misfits.argmin())
            rates = np.linspace(rates[max(best - 1, 0)], rates[min(best + 1, len(rates) - 1)], 65)
            misfits, values = self(rates)
        best = int(misfits.argmin())
        return float(rates[best]), float(misfits[best]), float(values[best])


def _deviations(signal: Floats, variance: Floats) -> Floats:
    """Return finite stand-ins for the standard deviations, weighted as `LeastSquares` does."""
    noisy = variance != 0
    deviation = np.full(len(signal), _ROUNDING * np.abs(signal).max())
    if not np.isnan(variance).any():
        deviation[noisy] = np.sqrt(variance[noisy])
    if noisy.any():
        deviation[~noisy] = 1e-5 * deviation[noisy].min()
    return deviation
