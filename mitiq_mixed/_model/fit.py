"""What a model makes of points."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from mitiq_mixed._arrays import Floats
from mitiq_mixed._model.points import Data, Sites

Z_SCORES: Floats = np.linspace(-4.0, 4.0, 17, dtype=np.float64)
"""The standard normal scores at which a fit tabulates its quantiles."""

UNBOUNDED = (-math.inf, math.inf)


class Curve(Protocol):
    """A fitted response. It can be pickled."""

    def __call__(self, noise: Floats) -> tuple[Floats, Floats]:
        """Return the response at each noise, and its standard deviation."""


class ErrorParts(NamedTuple):
    """Three standard deviations that add in quadrature to a fit's error.

    Attributes:
        shot_noise: From the points' shots. It is 0 if their errors are unknown.
        extrapolation: From not knowing the curve between the points and zero noise.
        calibration: From the stated uncertainty of the modes' noise, and from the readout probes.
    """

    shot_noise: float
    extrapolation: float
    calibration: float


class Shared(NamedTuple):
    """What a sweep's other values made of one value, which its points keep for `combine`.

    Attributes:
        data: Its data, conditioned on theirs.
        bias: The error that they found the physical points to have in common.
        shot_share: The share of its least noisy point's variance that is still shot noise.
    """

    data: Data
    bias: float
    shot_share: float


@dataclass(frozen=True)
class Fit:
    """An extrapolation to zero noise.

    Attributes:
        value: The estimate, which `curve` takes at zero noise.
        std_error: Its shot noise, or None if that of a point is unknown.
        error: Its RMS distance from the true value: shot noise, bias and calibration.
        quantiles: Quantiles of the true value, one for each of `Z_SCORES`, were there no bounds.
        curve: The response over `Sites.noise`.
        parameters: The model's parameters, in the order of Mitiq's matching factory.
        covariance: Their covariance, if it is known.
        warnings: Reasons to distrust the estimate, each with what to try.
        notes: Decisions that the user should know of.
        bounds: The probability that `quantiles` put beyond one of these lies on it.
        calibration_error: What the calibration's errors add to `error`, in quadrature.
        readout_error: The part of that which comes from the shots of the readout probes.
        shared: What a sweep's other values added to the data, if anything.
    """

    value: float
    std_error: float | None
    error: float
    quantiles: Floats
    curve: Curve
    parameters: Floats
    covariance: Floats | None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    bounds: tuple[float, float] = UNBOUNDED
    calibration_error: float = 0.0
    readout_error: float = 0.0
    shared: Shared | None = None

    @property
    def parts(self) -> ErrorParts:
        """What `error` is made of."""
        shot_noise = min(self.std_error or 0.0, self.error)
        rest = self.error**2 - shot_noise**2
        calibration = min(self.calibration_error**2, rest)
        return ErrorParts(shot_noise, math.sqrt(rest - calibration), math.sqrt(calibration))


class Model(Protocol):
    """A way to extrapolate."""

    def fit(self, sites: Sites, data: Data) -> Fit:
        """Extrapolate from the sites that have a value.

        Raises:
            FitError: If they are too few for the model.
        """


class FitError(ValueError):
    """The data cannot carry the model. Factories pass it on as Mitiq's `ExtrapolationError`."""
