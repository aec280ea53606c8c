"""The model of `MixedFactory`: a constant plus a mixture of decays."""

import math
from dataclasses import dataclass

import numpy as np

from mitiq_mixed._stats.decay import symptoms
from mitiq_mixed._stats.decay.posterior import Posterior
from mitiq_mixed._stats.decay.prior import prior_for
from mitiq_mixed._stats.state import Data, Sites
from mitiq_mixed._stats.strategy import Z_SCORES, Fit, FitError

_IMPLAUSIBLE = 0.005
"""Bounds are in doubt if the data alone gives them less than this probability."""


@dataclass(frozen=True)
class DecayModel:
    """A Bayesian average over decaying responses. Its one parameter is the zero-noise value.

    Attributes:
        asymptote: The value at infinite noise, if it is known.
        bounds: Between which the true value lies.
        likely_asymptote: A value that the asymptote may well have, but need not.
    """

    asymptote: float | None = None
    bounds: tuple[float, float] | None = None
    likely_asymptote: float | None = None

    def posterior(self, sites: Sites, data: Data) -> Posterior:
        """Return what the data, which may be none, say of the response."""
        low, high = self.bounds or (-math.inf, math.inf)
        is_certain = self.asymptote is not None
        asymptote = self.asymptote if is_certain else self.likely_asymptote
        prior = prior_for(sites, data, asymptote, is_certain, high - low)
        return Posterior(prior, data, (low, high))

    def fit(self, sites: Sites, data: Data) -> Fit:
        """Extrapolate from the sites that have a value.

        Raises:
            FitError: If none has.
        """
        if not data.measured.any():
            raise FitError("No point has a value, since no shot was kept. Ask for more shots.")
        posterior = self.posterior(sites, data)
        shot_noise = posterior.std_error()
        error, quantiles = max(posterior.error, shot_noise), posterior.quantiles()

        warnings = []
        for warning, suspected in symptoms.symptoms_in(sites, data):
            warnings.append(warning)
            if suspected is not None:
                # Cover that case too, with no asymptote to say how far the signal has decayed.
                doubt = DecayModel(bounds=self.bounds).posterior(suspected, data)
                error = max(error, math.hypot(doubt.error, doubt.value - posterior.value))
                both = np.array([quantiles, doubt.quantiles()])
                quantiles = np.where(Z_SCORES < 0, both.min(axis=0), both.max(axis=0))
        if posterior.chance_in_bounds < _IMPLAUSIBLE:
            warnings.append(symptoms.OUT_OF_BOUNDS)
        if posterior.roughness > 0.5 and not warnings:
            warnings.append(symptoms.ROUGH)
        noise_is_known = not np.isnan(data.variance[data.measured]).any()
        if not noise_is_known:  # so that noisy points, which only the tails hold, are not rare
            error = max(error, float(np.ptp(np.interp([-2, 2], Z_SCORES, quantiles))) / 4)

        return Fit(
            value=posterior.value,
            std_error=shot_noise if noise_is_known else None,
            error=error,
            quantiles=quantiles,
            curve=posterior,
            parameters=np.array([posterior.value]),
            covariance=np.array([[error**2]]),
            warnings=tuple(warnings),
        )
