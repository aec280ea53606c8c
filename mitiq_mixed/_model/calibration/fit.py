"""What a fading signal says of each mode's noise and offset, or why it says too little."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from mitiq_mixed._arrays import Floats
from mitiq_mixed._model.calibration.curve import Decay, DecayFit, scatter_variance
from mitiq_mixed._model.curves import Constant
from mitiq_mixed._model.fit import Z_SCORES, Fit, FitError

_GAMMA_FLOOR = 0.005
"""A relative error of γ that no data removes, since a fitted curve is only nearly right."""

_ROUGH = 0.3
"""A relative error above this draws a warning: two of them leave γ open by a factor of 4."""

_MISFIT_PROBABILITY = 1e-4
"""Below this probability of its χ², a fit warns."""

_STRONG_EVIDENCE = 3.0
"""The log Bayes factor that gives each mode its own shape: "strong" for Kass and Raftery (1995)."""

_GONE = (
    "The {} mode's signal is gone, or at its floor, already in the shallowest calibration circuit. "
    "Calibrate on a shorter circuit of the same gates, with `noise` a function so that it carries "
    "over, or raise `budget`. If you gave `ideal`, check it."
)


@dataclass(frozen=True, kw_only=True)
class CalibrationFit(Fit):
    """What a decay says of the modes, with an entry for each in the arrays below.

    As a fit, its value is the γ of the first logical mode, or 1 if there is none.

    Attributes:
        noise: The share of the signal lost per unit of depth, at first.
        noise_uncertainty: Relative standard deviations. A logical mode's and the physical one's in
            quadrature give that of its γ. An error that all modes share only changes the unit of
            noise, and is left out.
        offset: Minus the logarithm of the signal at depth 0, and never negative.
        offset_uncertainty: Its standard deviations.
    """

    noise: Floats
    noise_uncertainty: Floats
    offset: Floats
    offset_uncertainty: Floats


def best_fit(decay: Decay) -> DecayFit:
    """Fit one shape for all modes, or one for each if that is allowed and the data prefers it."""
    fit = DecayFit.of(decay)
    if decay.modes.mismatch == 0 or not decay.logical_modes or fit.chi_square <= fit.dof:
        return fit
    own = DecayFit.of(replace(decay, own_shapes=True))
    is_preferred = own.log_evidence > fit.log_evidence + _STRONG_EVIDENCE
    return own if is_preferred and not _misfits(own) else fit


def _misfits(fit: DecayFit) -> bool:
    return bool(chdtrc(fit.dof, fit.chi_square) < _MISFIT_PROBABILITY)


def calibration_of(decay: Decay, gates: int) -> CalibrationFit:
    """Return the modes' noise, with uncertainties that hold even where the data is poor.

    Args:
        decay: The measurements.
        gates: The number of gates at depth 1.

    Raises:
        FitError: If the data does not determine each γ, or at least bound it from above.
    """
    _check_signal(decay)
    fit, warnings = _widened(best_fit(decay))
    log_noise, offset = decay.per_mode(fit.parameters)
    log_noise_std, offset_std = decay.per_mode(np.sqrt(np.diag(fit.covariance)))
    noise, physical, logical = np.exp(log_noise), decay.modes.physical, decay.logical_modes

    gamma, error = np.ones(len(noise)), np.full(len(noise), _GAMMA_FLOOR)
    for mode in logical or [physical]:
        low, high = fit.gamma_interval(mode) if logical else (1.0, 1.0)
        _check_determined(decay, mode, noise, log_noise_std, low, high)
        # The middle of the interval, so that two standard deviations reach both of its ends.
        gamma[mode] = (low + high) / 2
        # A decay shows −log(1 − p), which is the paper's p only to first order in a gate's error.
        second_order = noise[[mode, physical]].max() / gates
        error[mode] = math.hypot((high - low) / 4 / gamma[mode], _GAMMA_FLOOR, second_order)
        if error[mode] > _ROUGH and logical:
            whose = f"the γ of {decay.modes.names[mode]}" if len(logical) > 1 else "γ"
            warnings.append(
                f"Calibration puts {whose} only between {low:.2g} and {high:.2g}. Raise `budget`."
            )
    if np.any(offset < -5 * offset_std - 0.01):
        warnings.append(
            "The calibration signal starts beyond its ideal value, so the offsets are unreliable. "
            "Check `ideal`."
        )

    # Each γ's error is split as the fit's own errors are, with one part for the physical mode.
    parts = error * log_noise_std[physical] / np.hypot(log_noise_std, log_noise_std[physical])
    shared = min(parts[logical], default=0.0)
    uncertainty = np.sqrt(np.maximum(error**2 - shared**2, 0.0))
    uncertainty[physical] = shared
    first = (logical or [physical])[0]
    return CalibrationFit(
        value=gamma[first],
        std_error=None,
        error=gamma[first] * error[first],
        quantiles=gamma[first] * (1 + error[first] * Z_SCORES),
        curve=Constant(gamma[first]),
        parameters=fit.parameters,
        covariance=fit.covariance,
        noise=gamma * noise[physical],
        noise_uncertainty=uncertainty,
        offset=offset.clip(min=0),
        # An error in the unit of noise, which all modes share, acts as one in the offsets.
        offset_uncertainty=np.hypot(offset_std, offset * log_noise_std.min()),
        warnings=tuple(warnings),
    )


def _widened(fit: DecayFit) -> tuple[DecayFit, list[str]]:
    """Fit again, with the points' errors widened by as much as they scatter beyond them."""
    decay, warnings = fit.decay, []
    if _misfits(fit):
        curves = "one smooth curve" if decay.modes.mismatch == 0 else "smooth curves"
        warnings.append(
            f"The modes do not fade along {curves} (χ² = {fit.chi_square:.0f} for {fit.dof} "
            "degrees of freedom), so the calibration's errors are widened. Look for drift, and "
            "set `twirl=True` if the errors are coherent."
        )
    if fit.chi_square > fit.dof:
        scatter = scatter_variance(decay.signal)
        variance = (decay.variance + scatter) * fit.chi_square / fit.dof - scatter
        fit = DecayFit.of(replace(decay, variance=variance))
    return fit, warnings


def _check_signal(decay: Decay) -> None:
    for mode, name in enumerate(decay.modes.names):
        mine = decay.mode == mode
        if len(np.unique(decay.depth[mine])) < 2:
            raise FitError(
                f"The {name} mode has values at fewer than two depths, as when post-selection "
                "keeps no shot. Calibrate on a shorter circuit, or raise `budget`."
            )
        mine &= decay.depth > 0
        if not np.any(decay.signal[mine] > 3 * np.sqrt(decay.variance[mine] + 1e-12)):
            raise FitError(_GONE.format(name))


def _check_determined(
    decay: Decay, mode: int, noise: Floats, log_noise_std: Floats, low: float, high: float
) -> None:
    """Refuse an open-ended γ, unless that is because the logical mode is too good to measure."""
    physical = decay.modes.physical
    fading = noise * decay.depth[decay.depth > 0].min() > 0.5
    only_bounded = not fading[mode] and high < 1 and log_noise_std[physical] < _ROUGH
    if log_noise_std[physical] < 1 and (high < 10 * low or only_bounded):
        return
    worst = max(mode, physical, key=lambda index: log_noise_std[index])
    name = decay.modes.names[worst]
    if fading[worst]:
        raise FitError(_GONE.format(name))
    raise FitError(
        f"The {name} mode's signal does not measurably fade with depth. Raise `budget`, see that "
        "no compiler cancels the folds, or calibrate on a circuit that feels the noise."
    )
