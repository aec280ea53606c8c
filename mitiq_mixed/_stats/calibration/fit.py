"""What a fading signal says of each mode's noise and offset, or why it says too little."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from mitiq_mixed._stats.calibration.curve import (
    FLOOR,
    LOG_NOISE,
    OFFSET,
    Decay,
    DecayFit,
    scatter_variance,
)
from mitiq_mixed._stats.constant import Constant
from mitiq_mixed._stats.state import Floats
from mitiq_mixed._stats.strategy import Z_SCORES, Fit, FitError

_GAMMA_FLOOR = 0.005
"""A relative error of γ that no data removes, since the modes share a curve only nearly."""

_MISFIT_CHANCE = 1e-4
"""Below this chance of its χ², a fit warns."""

_GONE = (
    "The {} mode's signal is gone, or at its floor, already in the shallowest calibration circuit. "
    "Calibrate on a shorter circuit of the same gates, with `noise` a function so that it carries "
    "over, or raise `budget`. If you gave `ideal`, check it."
)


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
    noise, offset = np.exp(fit.parameters[LOG_NOISE]), fit.parameters[OFFSET]
    std = np.sqrt(np.diag(fit.covariance))
    _check_determined(decay, noise, std[LOG_NOISE], low, high)

    # The middle of the interval, so that two standard deviations reach both of its ends.
    gamma = (low + high) / 2
    # A decay shows −log(1 − p), which is the paper's p only to first order in a gate's error.
    uncertainty = math.hypot((high - low) / 4 / gamma, _GAMMA_FLOOR, noise.max() / gates)
    if uncertainty > 0.3:
        warnings.append(
            f"Calibration puts γ only between {low:.2g} and {high:.2g}. Raise `budget`."
        )
    if np.any(offset < -5 * std[OFFSET] - 0.01):
        warnings.append(
            "The calibration signal starts beyond its ideal value, so the offsets are unreliable. "
            "Check `ideal`."
        )
    share = std[LOG_NOISE] / np.linalg.norm(std[LOG_NOISE])
    return Calibration(
        value=gamma,
        std_error=None,
        error=gamma * uncertainty,
        quantiles=gamma * (1 + uncertainty * Z_SCORES),
        curve=Constant(gamma),
        parameters=fit.parameters,
        covariance=fit.covariance,
        noise=np.array([gamma, 1.0]) * noise[1] * (1 - fit.parameters[FLOOR]),
        noise_uncertainty=uncertainty * share,
        offset=offset.clip(min=0),
        # An error in the unit of noise, which both modes share, acts as one in the offsets.
        offset_uncertainty=np.hypot(std[OFFSET], offset * std[LOG_NOISE].min()),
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
