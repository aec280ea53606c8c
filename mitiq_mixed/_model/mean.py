"""Values that need no extrapolation: a constant, and a circuit with no gate noise to scale."""

import math
from dataclasses import dataclass

import numpy as np

from mitiq_mixed._model.curves import Constant
from mitiq_mixed._model.fit import UNBOUNDED, Z_SCORES, Fit, FitError
from mitiq_mixed._model.points import Data, Sites
from mitiq_mixed._model.polynomial import PolyModel
from mitiq_mixed._model.quantiles import with_student_tails

CONSTANT_NOTE = "The observable is a constant, so no shot is needed."

_UNFOLDED = (
    "The circuit has no gate noise to scale, so it is measured as it is and not extrapolated."
)
_READOUT_REMAINS = " Its error is shot noise alone, and leaves out any readout error."
_UNKNOWN_ERROR = (
    "The value is a single result of unknown shot noise, so its error of 0 means nothing. Give "
    "the mode a `shot_variance`, or have the executor return an `Estimate`."
)
_OFFSET_REMAINS = (
    "The circuit has no gate noise to scale, so the {} mode's `noise_offset` is neither removed "
    "from the value nor included in its error. Give the mode `correct_readout=True`."
)


def constant_fit(value: float) -> Fit:
    """Return a value that is known exactly."""
    quantiles, parameters = np.full_like(Z_SCORES, value), np.array([value])
    curve, covariance = Constant(value), np.zeros((1, 1))
    return Fit(value, 0.0, 0.0, quantiles, curve, parameters, covariance, (), (CONSTANT_NOTE,))


@dataclass(frozen=True)
class Mean(PolyModel):
    """The value of a circuit's one site.

    Attributes:
        bounds: The range of the observable.
        has_offset: Whether the site's mode states a `noise_offset`.
    """

    order: int = 0
    bounds: tuple[float, float] = UNBOUNDED
    has_offset: bool = False

    def fit(self, sites: Sites, data: Data) -> Fit:
        """Return the site's mean, with what it leaves out.

        Raises:
            FitError: If it has none.
        """
        if not data.measured.any():
            raise FitError("No shot of the circuit is kept. Raise `budget`, or check the executor.")
        value, variance = float(data.mean[0]), float(data.variance[0])
        readout_error = float(data.covariances()[1][0, 0]) ** 0.5
        std_error = None if np.isnan(variance) else variance**0.5
        error = math.hypot(std_error or 0.0, readout_error)
        is_raw = sites.mode[0] not in sites.modes.readout_corrected
        offset = (_OFFSET_REMAINS.format(sites.modes.names[sites.mode[0]]),)
        return Fit(
            value=value,
            std_error=std_error,
            error=error,
            quantiles=value + with_student_tails(error * Z_SCORES, error, data.anchor_dof(sites)),
            curve=Constant(value),
            parameters=np.array([value]),
            covariance=None if std_error is None else np.array([[error**2]]),
            warnings=(_UNKNOWN_ERROR,) * (std_error is None)
            + offset * (self.has_offset and is_raw),
            notes=(_UNFOLDED + _READOUT_REMAINS * is_raw,),
            bounds=self.bounds,
            calibration_error=readout_error,
            readout_error=readout_error,
        )
