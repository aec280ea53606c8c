"""The curve along which a known signal fades as its circuit is made deeper.

In each mode, signal = e^(−offset) · shape(noise · depth). The shape starts as e^(−λ), and from
there its rate is free to drift, as that of a mixture of decays over a floor does. Where the modes
share one shape, the data need not pin it down: γ follows from the depths at which they have faded
equally far. Where they do not, γ is the ratio of their first slopes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import leastsq

from mitiq_mixed._arrays import Floats, Ints
from mitiq_mixed._model.points import ModeTable

_KNEES = np.array([0.04, 0.12, 0.35, 0.8, 1.8, 4.0, 9.0, 25.0])
"""The values of λ about which log(−log(shape)) may bend as a function of log λ."""

# Priors, as a mean and a standard deviation. They are set by hand, and
# examples/benchmarks/calibration.py measures how often the errors that follow from them hold.
_LOG_NOISE_PRIOR = (-3.0, 10.0)  # no opinion
_OFFSET_PRIOR = (0.0, 0.3)
_SHAPE_PRIOR = (
    np.array([0.0, 0.01, 0.03, 0.05, 0.05, 0.05, 0.05, 0.0, 0.0]),
    np.array([0.15, 0.03, 0.08, 0.2, 0.3, 0.3, 0.3, 0.3, 0.3]),
)
"""The floor, then a bend for each knee. Mixed decays slow down, but not while λ is small."""

_OWN_SHAPE_PRIOR = (0.0, np.array([0.15, *np.full(len(_KNEES), 0.3)]))
"""What a logical mode may add to that. Faults pass a code in pairs, so it may bend early, too."""

_SCATTER = 0.01
"""How far, relatively, one point's noise may be from depth times its mode's noise."""

_MAX_EXPONENT = 30
"""Keeps the wildest trial step of a fit finite."""


@dataclass(frozen=True)
class Decay:
    """Measured points, and the form of the curve to fit to them.

    Its parameters are each mode's log noise, each mode's offset, the shape, and with `own_shapes`
    each logical mode's addition to the shape.

    Attributes:
        mode: The point's mode, as an index into `modes`.
        depth: Its noise in units of the user's circuit in that mode; 0 for a bare readout.
        signal: 1 for the ideal value, and 0 for the value that strong noise is expected to leave.
        variance: The variance of `signal`.
        modes: The device's modes.
        own_shapes: Whether the logical modes' shapes may differ from the physical one's.
    """

    mode: Ints
    depth: Floats
    signal: Floats
    variance: Floats
    modes: ModeTable
    own_shapes: bool = False

    @cached_property
    def logical_modes(self) -> list[int]:
        """The indices of all modes but the physical one."""
        return [mode for mode in range(len(self.modes.names)) if mode != self.modes.physical]

    @cached_property
    def prior(self) -> Floats:
        """The parameters' means and standard deviations, as two rows."""
        blocks = [_LOG_NOISE_PRIOR] * len(self.modes.names) + [_OFFSET_PRIOR] * len(
            self.modes.names
        )
        shapes = [_SHAPE_PRIOR] + [_OWN_SHAPE_PRIOR] * len(self.logical_modes) * self.own_shapes
        return np.hstack([np.vstack(np.broadcast_arrays(*block)) for block in [*blocks, *shapes]])

    def per_mode(self, rows: Floats) -> tuple[Floats, Floats]:
        """Return each mode's log noise and offset, from parameters along the last axis."""
        count = len(self.modes.names)
        return rows[..., :count], rows[..., count : 2 * count]

    def shapes(self, rows: Floats) -> Floats:
        """Return the floor and the bends (last axis) for each row of parameters and each mode."""
        count = len(self.modes.names)
        blocks = rows[:, 2 * count :].reshape(len(rows), -1, len(_KNEES) + 1)
        shapes = np.repeat(blocks[:, :1], count, axis=1)
        if self.own_shapes:
            shapes[:, self.logical_modes] += blocks[:, 1:]
        return shapes

    def curve(self, rows: Floats, mode: Ints, depth: Floats) -> Floats:
        """Return the signal for each row of parameters (first axis) at each point (second axis)."""
        rows = rows.clip(-_MAX_EXPONENT, _MAX_EXPONENT)
        (log_noise, offset), shape = self.per_mode(rows), self.shapes(rows)[:, mode]
        floor, bends = shape[..., 0], shape[..., 1:]
        # The first slope is the noise, whatever the floor.
        noise = np.exp(log_noise)[:, mode] * depth / (1 - floor).clip(min=0.01)
        bend = np.sum(np.log1p((noise[..., None] / _KNEES) ** 2) * bends, axis=-1) / 2
        faded = -np.expm1(-noise * np.exp(-bend.clip(-_MAX_EXPONENT, _MAX_EXPONENT)))
        return np.asarray(np.exp(-offset[:, mode]) * (1 - (1 - floor) * faded))

    def residuals(self, rows: Floats) -> Floats:
        """Return the misfit of each point and of each prior, in standard deviations."""
        signal = self.curve(rows, self.mode, self.depth)
        # Where errors are rare, a sample that happens to hold too few has too small a variance too.
        seen = np.maximum(1 - self.signal, np.sqrt(self.variance) + 1e-9)
        too_few = ((1 + (1 - signal) / seen) / 2).clip(min=1)
        std = np.sqrt(self.variance * too_few + scatter_variance(self.signal))
        return np.hstack([(signal - self.signal) / std, (rows - self.prior[0]) / self.prior[1]])


def scatter_variance(signal: Floats) -> Floats:
    """Return the variance about the curve that remains with any number of shots."""
    signal = signal.clip(0.02, 1.0)
    return np.asarray((_SCATTER * signal * np.log(signal)) ** 2 + 1e-14)


@dataclass(frozen=True)
class DecayFit:
    """The likeliest curve through a decay, with its χ² (priors included) and covariance."""

    decay: Decay
    parameters: Floats
    chi_square: float
    covariance: Floats

    @classmethod
    def of(cls, decay: Decay) -> "DecayFit":
        """Fit a decay. Any data will do: what it leaves open stays wide."""
        moves = np.eye(decay.prior.shape[1])
        fits = [_minimise(decay, _first_guess(decay, bend), moves) for bend in (0.0, 3.0)]
        parameters, chi_square = min(fits, key=lambda fit: fit[1])
        slopes = _with_slopes(decay.residuals, parameters)[1]
        return cls(decay, parameters, chi_square, np.linalg.inv(slopes.T @ slopes).astype(float))

    @property
    def dof(self) -> int:
        """The degrees of freedom of χ². The priors settle all but each mode's noise and offset."""
        return max(len(self.decay.depth) - 2 * len(self.decay.modes.names), 1)

    @property
    def log_evidence(self) -> float:
        """The log probability of the data under this form of curve, in Laplace's approximation."""
        prior_std = self.decay.prior[1]
        narrowing = np.linalg.slogdet(self.covariance / np.outer(prior_std, prior_std))[1]
        return float(narrowing - self.chi_square) / 2

    def predict(self, mode: Ints, depth: Floats) -> tuple[Floats, Floats]:
        """Return the signal at each point, and its slope in each parameter."""
        return _with_slopes(lambda rows: self.decay.curve(rows, mode, depth), self.parameters)

    def log_gamma(self, mode: int) -> Floats:
        """Return the weights of the parameters in the logarithm of a logical mode's γ."""
        units = np.eye(len(self.parameters))
        return np.asarray(units[mode] - units[self.decay.modes.physical])

    def gamma_interval(self, mode: int) -> tuple[float, float]:
        """Return where χ², refitted at a fixed γ, has risen by 4. Poor data makes it lopsided."""
        log_gamma = self.log_gamma(mode)
        pull = self.covariance @ log_gamma
        std, centre = float(np.sqrt(log_gamma @ pull)), float(log_gamma @ self.parameters)
        # The moves that hold γ: this mode's noise changes only together with the physical one's.
        moves = np.eye(len(log_gamma))
        moves[self.decay.modes.physical, mode] = 1.0
        moves = np.delete(moves, mode, axis=0)
        ends = []
        for sign in (-1, 1):
            near, far, step = 0.0, np.inf, min(2 * std, 1.0)
            parameters = self.parameters
            for _ in range(12):
                shift = centre + sign * step - log_gamma @ parameters
                parameters, cost = _minimise(self.decay, parameters + pull / std**2 * shift, moves)
                score = np.sqrt(max(cost - self.chi_square, 1e-6))
                near, far = (step, far) if score < 2 else (near, step)
                if abs(score - 2) < 0.1 or near > 8:
                    break
                step *= min(2 / score, 3)
                if not near < step < far:
                    step = (near + far) / 2
            ends.append(float(np.exp(centre + sign * step)))
        return ends[0], ends[1]


def _with_slopes(function: Callable[[Floats], Floats], at: Floats) -> tuple[Floats, Floats]:
    """Return a function of rows of parameters, and its Jacobian, from one call."""
    step = 1e-7
    values = function(at + step * np.eye(len(at) + 1, len(at), k=-1))
    return values[0], (values[1:] - values[0]).T / step


def _first_guess(decay: Decay, bend: float) -> Floats:
    """Return parameters with each mode's noise at the best of a grid, and bends scaled."""
    rows = np.tile(bend * decay.prior[0], (60, 1))
    grid = np.linspace(-15, 3, len(rows))
    decay.per_mode(rows)[0][:] = grid[:, None]
    shape, guess = decay.curve(rows, decay.mode, decay.depth), rows[0].copy()
    log_noise, offset = decay.per_mode(guess)
    for mode in range(len(log_noise)):
        weight = (decay.mode == mode) / (decay.variance + 100 * scatter_variance(decay.signal))
        ridge = _OFFSET_PRIOR[1] ** -2
        height = (shape * decay.signal @ weight + ridge) / (shape**2 @ weight + ridge)
        cost = (height[:, None] * shape - decay.signal) ** 2 @ weight + ridge * (height - 1) ** 2
        best = cost.argmin()
        log_noise[mode], offset[mode] = grid[best], -np.log(max(height[best], 0.01))
    return np.asarray(guess)


def _minimise(decay: Decay, start: Floats, moves: Floats) -> tuple[Floats, float]:
    """Return the parameters of least χ² that the rows of `moves` can reach, and that χ²."""

    def residuals(steps: Floats) -> Floats:
        return decay.residuals(start + np.atleast_2d(steps) @ moves)

    steps, _, report, _, _ = leastsq(
        lambda steps: residuals(steps)[0],
        np.zeros(len(moves)),
        Dfun=lambda steps: _with_slopes(residuals, steps)[1],
        full_output=True,
        ftol=1e-5,
        maxfev=200,
    )
    return start + steps @ moves, float(np.sum(report["fvec"] ** 2))
