"""Each mode's noise and offset, from how a known signal fades as its circuit is made deeper.

Both modes follow one curve, signal = e^(−offset) · shape(noise · depth). The shape starts as
e^(−λ), and from there its rate is free to drift, as that of a mixture of decays over a floor does.
The data need not pin it down: γ follows from the depths at which the modes have faded equally far.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import leastsq
from scipy.special import chdtrc

from mitiq_mixed._stats.constant import Constant
from mitiq_mixed._stats.state import Bools, Floats
from mitiq_mixed._stats.strategy import Z_SCORES, Fit, FitError

_KNEES = np.array([0.04, 0.12, 0.35, 0.8, 1.8, 4.0, 9.0, 25.0])
"""The values of λ about which log(−log(shape)) may bend as a function of log λ."""

# The parameters: a pair for each of the first two, logical mode first, and a bend for each knee.
_LOG_NOISE, _OFFSET, _FLOOR, _BENDS = slice(0, 2), slice(2, 4), 4, slice(5, None)
_PRIOR_MEAN = np.array([-3.0, -3.0, 0.0, 0.0, 0.0, 0.01, 0.03, 0.05, 0.05, 0.05, 0.05, 0.0, 0.0])
_PRIOR_STD = np.array([10.0, 10.0, 0.3, 0.3, 0.15, 0.03, 0.08, 0.2, 0.3, 0.3, 0.3, 0.3, 0.3])
_LOG_GAMMA = np.array([1.0, -1.0, *np.zeros(len(_PRIOR_MEAN) - 2)])

_SCATTER = 0.01
"""How far, relatively, one point's noise may be from depth times its mode's noise."""

_GAMMA_FLOOR = 0.005
"""A relative error of γ that no data removes, since the modes share a curve only nearly."""

_MISFIT_CHANCE = 1e-4


@dataclass(frozen=True)
class Decay:
    """Measured points.

    Attributes:
        logical: Whether the point is in the logical mode.
        depth: Its noise in units of the user's circuit in that mode; 0 for a bare readout.
        signal: 1 for the ideal value, and 0 for the value that strong noise is expected to leave.
        variance: The variance of `signal`.
    """

    logical: Bools
    depth: Floats
    signal: Floats
    variance: Floats


@dataclass(frozen=True, kw_only=True)
class Calibration(Fit):
    """What a decay says of the modes: a fit whose value is γ. Each pair has the logical mode first.

    Attributes:
        noise: The share of the signal lost per unit of depth, at first.
        noise_uncertainty: Relative standard deviations, which in quadrature give that of γ. An
            error that both modes share only changes the unit of noise, and is left out.
        offset: Minus the logarithm of the signal at depth 0, and never negative.
        offset_uncertainty: Its standard deviations.
    """

    noise: Floats
    noise_uncertainty: Floats
    offset: Floats
    offset_uncertainty: Floats


def scatter_variance(signal: Floats) -> Floats:
    """Return the variance about the shared curve that remains with any number of shots."""
    signal = signal.clip(0.02, 1.0)
    return np.asarray((_SCATTER * signal * np.log(signal)) ** 2 + 1e-14)


@dataclass(frozen=True)
class DecayFit:
    """The likeliest curve through a decay, and the covariance of its parameters."""

    decay: Decay
    parameters: Floats
    covariance: Floats

    @classmethod
    def of(cls, decay: Decay) -> "DecayFit":
        """Fit a decay. Any data will do: what it leaves open stays wide."""
        fits = [_minimise(decay, _first_guess(decay, bend)) for bend in (0.0, 3.0)]
        parameters, _ = min(fits, key=lambda fit: fit[1])
        slopes = _with_slopes(lambda rows: _residuals(rows, decay), parameters)[1]
        return cls(decay, parameters, np.linalg.inv(slopes.T @ slopes).astype(float))

    def predict(self, logical: Bools, depth: Floats) -> tuple[Floats, Floats]:
        """Return the signal at each point, and its slope in each parameter."""
        return _with_slopes(lambda rows: _signal(rows, logical, depth), self.parameters)

    def targets(self) -> Floats:
        """Return the slopes of what moves an extrapolation: log γ, and each offset over noise."""
        offsets = np.eye(len(self.parameters))[_OFFSET]
        return np.vstack([_LOG_GAMMA, offsets / np.exp(self.parameters[_LOG_NOISE, None])])

    def misfit(self) -> tuple[float, int]:
        """Return χ², priors included, and its degrees of freedom."""
        residuals = _residuals(self.parameters[None], self.decay)
        return float(np.sum(residuals**2)), max(len(self.decay.depth) - 4, 1)

    def gamma_interval(self) -> tuple[float, float]:
        """Return where χ², refitted at a fixed γ, has risen by 4. Poor data makes it lopsided."""
        least = self.misfit()[0]
        pull = self.covariance @ _LOG_GAMMA
        std = float(np.sqrt(_LOG_GAMMA @ pull))
        centre = float(_LOG_GAMMA @ self.parameters)
        ends = []
        for sign in (-1, 1):
            near, far, step = 0.0, np.inf, min(2 * std, 1.0)
            parameters = self.parameters
            for _ in range(12):
                shift = centre + sign * step - _LOG_GAMMA @ parameters
                start = parameters + pull / std**2 * shift
                parameters, cost = _minimise(self.decay, start, hold_gamma=True)
                score = np.sqrt(max(cost - least, 1e-6))
                near, far = (step, far) if score < 2 else (near, step)
                if abs(score - 2) < 0.1 or near > 8:
                    break
                step *= min(2 / score, 3)
                if not near < step < far:
                    step = (near + far) / 2
            ends.append(float(np.exp(centre + sign * step)))
        return ends[0], ends[1]


def calibration_of(decay: Decay, gates: int) -> Calibration:
    """Return the modes' noise, with uncertainties that hold even where the data is poor.

    Args:
        decay: The measurements.
        gates: The number of gates at depth 1.

    Raises:
        FitError: If the data does not determine γ, or at least bound it from above.
    """
    _check_signal(decay)
    fit, warnings = _fit_with_misfit(decay)
    low, high = fit.gamma_interval()
    noise, offset = np.exp(fit.parameters[_LOG_NOISE]), fit.parameters[_OFFSET]
    std = np.sqrt(np.diag(fit.covariance))
    _check_determined(decay, noise, std[_LOG_NOISE], low, high)

    # The middle of the interval, so that two standard deviations reach both of its ends.
    gamma = (low + high) / 2
    # A decay shows −log(1 − p), which is the paper's p only to first order in a gate's error.
    uncertainty = math.hypot((high - low) / 4 / gamma, _GAMMA_FLOOR, noise.max() / gates)
    if uncertainty > 0.3:
        warnings.append(
            f"Calibration puts γ only between {low:.2g} and {high:.2g}. Raise `budget`."
        )
    if np.any(offset < -5 * std[_OFFSET] - 0.01):
        warnings.append(
            "The calibration signal starts beyond its ideal value, so the offsets are unreliable. "
            "Check `ideal`."
        )
    share = std[_LOG_NOISE] / np.linalg.norm(std[_LOG_NOISE])
    return Calibration(
        value=gamma,
        std_error=None,
        error=gamma * uncertainty,
        quantiles=gamma * (1 + uncertainty * Z_SCORES),
        curve=Constant(gamma),
        parameters=fit.parameters,
        covariance=fit.covariance,
        noise=np.array([gamma, 1.0]) * noise[1] * (1 - fit.parameters[_FLOOR]),
        noise_uncertainty=uncertainty * share,
        offset=offset.clip(min=0),
        # An error in the unit of noise, which both modes share, acts as one in the offsets.
        offset_uncertainty=np.hypot(std[_OFFSET], offset * std[_LOG_NOISE].min()),
        warnings=tuple(warnings),
    )


def _fit_with_misfit(decay: Decay) -> tuple[DecayFit, list[str]]:
    """Fit, and widen the points' errors by as much as they scatter beyond them."""
    fit = DecayFit.of(decay)
    chi_square, freedom = fit.misfit()
    warnings = []
    if chdtrc(freedom, chi_square) < _MISFIT_CHANCE:
        warnings.append(
            f"The two modes do not fade along one smooth curve (χ² = {chi_square:.0f} for "
            f"{freedom} degrees of freedom), so the calibration's errors are widened. Look for "
            "drift, and twirl the circuit if its errors are coherent."
        )
    if chi_square > freedom:
        variance = (decay.variance + scatter_variance(decay.signal)) * chi_square / freedom
        fit = DecayFit.of(replace(decay, variance=variance - scatter_variance(decay.signal)))
    return fit, warnings


_GONE = (
    "The {} mode's signal is gone, or at its floor, already in the shallowest calibration circuit. "
    "Calibrate on a shorter circuit of the same gates, or raise `budget`; if you gave `ideal`, "
    "check it."
)


def _check_signal(decay: Decay) -> None:
    for name, mine in (("logical", decay.logical), ("physical", ~decay.logical)):
        if len(np.unique(decay.depth[mine])) < 2:
            raise FitError(
                f"The {name} mode has values at fewer than two depths, as when post-selection "
                "keeps no shot. Calibrate on a shorter circuit, or raise `budget`."
            )
        mine = mine & (decay.depth > 0)
        if not np.any(decay.signal[mine] > 3 * np.sqrt(decay.variance[mine] + 1e-12)):
            raise FitError(_GONE.format(name))


def _check_determined(decay: Decay, noise: Floats, std: Floats, low: float, high: float) -> None:
    """Refuse an open-ended γ, unless that is because the logical mode is too good to measure."""
    fading = noise * decay.depth[decay.depth > 0].min() > 0.5
    only_bounded = not fading[0] and high < 1 and std[1] < 0.3
    if std[1] < 1 and (high < 10 * low or only_bounded):
        return
    worst = int(std.argmax())
    name = ("logical", "physical")[worst]
    if fading[worst]:
        raise FitError(_GONE.format(name))
    raise FitError(
        f"The {name} mode's signal does not measurably fade with depth. Raise `budget`, see that "
        "no compiler cancels the folds, or calibrate on a circuit that feels the noise."
    )


def _signal(rows: Floats, logical: Bools, depth: Floats) -> Floats:
    """Return the signal for each row of parameters (first axis) at each point (second axis)."""
    rows = rows.clip(-30, 30)
    mode = np.where(logical, 0, 1)
    noise = np.exp(rows[:, _LOG_NOISE])[:, mode] * depth
    bend = np.log1p((noise[..., None] / _KNEES) ** 2) @ rows[:, _BENDS, None] / 2
    faded = -np.expm1(-noise * np.exp(-bend[..., 0].clip(-30, 30)))
    return np.asarray(np.exp(-rows[:, _OFFSET][:, mode]) * (1 - (1 - rows[:, [_FLOOR]]) * faded))


def _residuals(rows: Floats, decay: Decay) -> Floats:
    signal = _signal(rows, decay.logical, decay.depth)
    # Where errors are rare, a sample that happens to hold too few has too small a variance too.
    seen = np.maximum(1 - decay.signal, np.sqrt(decay.variance) + 1e-9)
    too_few = ((1 + (1 - signal) / seen) / 2).clip(min=1)
    std = np.sqrt(decay.variance * too_few + scatter_variance(decay.signal))
    return np.hstack([(signal - decay.signal) / std, (rows - _PRIOR_MEAN) / _PRIOR_STD])


def _with_slopes(function: Callable[[Floats], Floats], at: Floats) -> tuple[Floats, Floats]:
    """Return a function of rows of parameters, and its Jacobian, from one call."""
    step = 1e-7
    values = function(at + step * np.eye(len(at) + 1, len(at), k=-1))
    return values[0], (values[1:] - values[0]).T / step


def _first_guess(decay: Decay, bend: float) -> Floats:
    """Return parameters with each mode's noise at the best of a grid."""
    rows = np.tile(_PRIOR_MEAN, (60, 1))
    rows[:, _BENDS] *= bend
    rows[:, _LOG_NOISE] = np.linspace(-15, 3, len(rows))[:, None]
    shape = _signal(rows, decay.logical, decay.depth)
    guess = rows[0].copy()
    for mode, mine in enumerate((decay.logical, ~decay.logical)):
        weight = mine / (decay.variance + 100 * scatter_variance(decay.signal))
        ridge = _PRIOR_STD[_OFFSET][mode] ** -2
        height = (shape * decay.signal @ weight + ridge) / (shape**2 @ weight + ridge)
        cost = (height[:, None] * shape - decay.signal) ** 2 @ weight + ridge * (height - 1) ** 2
        best = cost.argmin()
        guess[_LOG_NOISE][mode] = rows[best, mode]
        guess[_OFFSET][mode] = -np.log(max(height[best], 0.01))
    return np.asarray(guess)


def _minimise(decay: Decay, start: Floats, hold_gamma: bool = False) -> tuple[Floats, float]:
    """Return the parameters of least χ², and that χ²."""
    moves = np.eye(len(start))
    if hold_gamma:
        moves[1, 0] = 1.0
        moves = moves[1:]

    def residuals(steps: Floats) -> Floats:
        return _residuals(start + np.atleast_2d(steps) @ moves, decay)

    steps, _, report, _, _ = leastsq(
        lambda steps: residuals(steps)[0],
        np.zeros(len(moves)),
        Dfun=lambda steps: _with_slopes(residuals, steps)[1],
        full_output=True,
        ftol=1e-5,
        maxfev=200,
    )
    return start + steps @ moves, float(np.sum(report["fvec"] ** 2))
