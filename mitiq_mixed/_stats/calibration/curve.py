"""The curve along which a known signal fades as its circuit is made deeper.

Both modes follow one curve, signal = e^(−offset) · shape(noise · depth). The shape starts as
e^(−λ), and from there its rate is free to drift, as that of a mixture of decays over a floor does.
The data need not pin it down: γ follows from the depths at which the modes have faded equally far.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import leastsq

from mitiq_mixed._stats.state import Bools, Floats

_KNEES = np.array([0.04, 0.12, 0.35, 0.8, 1.8, 4.0, 9.0, 25.0])
"""The values of λ about which log(−log(shape)) may bend as a function of log λ."""

# The parameters: a pair for each of the first two, logical mode first, and a bend for each knee.
LOG_NOISE, OFFSET, FLOOR, _BENDS = slice(0, 2), slice(2, 4), 4, slice(5, None)
_PRIOR_MEAN = np.array([-3.0, -3.0, 0.0, 0.0, 0.0, 0.01, 0.03, 0.05, 0.05, 0.05, 0.05, 0.0, 0.0])
_PRIOR_STD = np.array([10.0, 10.0, 0.3, 0.3, 0.15, 0.03, 0.08, 0.2, 0.3, 0.3, 0.3, 0.3, 0.3])
_LOG_GAMMA = np.array([1.0, -1.0, *np.zeros(len(_PRIOR_MEAN) - 2)])

_ROUGH = 0.5
"""While log γ has a standard deviation above this, nothing else is worth measuring."""

_SCATTER = 0.01
"""How far, relatively, one point's noise may be from depth times its mode's noise."""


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
        if _LOG_GAMMA @ self.covariance @ _LOG_GAMMA > _ROUGH**2:
            return _LOG_GAMMA[None]  # a noise that may be far too small would inflate the others
        offsets = np.eye(len(self.parameters))[OFFSET]
        return np.vstack([_LOG_GAMMA, offsets / np.exp(self.parameters[LOG_NOISE, None])])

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


def _signal(rows: Floats, logical: Bools, depth: Floats) -> Floats:
    """Return the signal for each row of parameters (first axis) at each point (second axis)."""
    rows = rows.clip(-30, 30)
    mode = np.where(logical, 0, 1)
    noise = np.exp(rows[:, LOG_NOISE])[:, mode] * depth
    bend = np.log1p((noise[..., None] / _KNEES) ** 2) @ rows[:, _BENDS, None] / 2
    faded = -np.expm1(-noise * np.exp(-bend[..., 0].clip(-30, 30)))
    return np.asarray(np.exp(-rows[:, OFFSET][:, mode]) * (1 - (1 - rows[:, [FLOOR]]) * faded))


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
    rows[:, LOG_NOISE] = np.linspace(-15, 3, len(rows))[:, None]
    shape = _signal(rows, decay.logical, decay.depth)
    guess = rows[0].copy()
    for mode, mine in enumerate((decay.logical, ~decay.logical)):
        weight = mine / (decay.variance + 100 * scatter_variance(decay.signal))
        ridge = _PRIOR_STD[OFFSET][mode] ** -2
        height = (shape * decay.signal @ weight + ridge) / (shape**2 @ weight + ridge)
        cost = (height[:, None] * shape - decay.signal) ** 2 @ weight + ridge * (height - 1) ** 2
        best = cost.argmin()
        guess[LOG_NOISE][mode] = rows[best, mode]
        guess[OFFSET][mode] = -np.log(max(height[best], 0.01))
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
