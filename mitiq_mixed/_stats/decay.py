"""The model of `MixedFactory`: a constant plus a mixture of decays."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mitiq_mixed._stats import symptoms
from mitiq_mixed._stats.posterior import Posterior
from mitiq_mixed._stats.prior import prior_for
from mitiq_mixed._stats.state import Data, Sites
from mitiq_mixed._stats.strategy import Z_SCORES, Fit, FitError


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

        warnings, flat = symptoms.flatness(sites, data)
        warnings += symptoms.turning(sites, data)
        if flat is not None:
            # Cover the case that these points are all one, with nothing to say how far it decayed.
            unfolded = np.where(flat, sites.noise[flat].min(), sites.noise)
            scale = np.where(flat, sites.scale[flat].min(), sites.scale)
            blind = DecayModel(bounds=self.bounds)
            doubt = blind.posterior(replace(sites, noise=unfolded, scale=scale), data)
            error = max(error, math.hypot(doubt.error, doubt.value - posterior.value))
            both = np.array([quantiles, doubt.quantiles()])
            quantiles = np.where(Z_SCORES < 0, both.min(axis=0), both.max(axis=0))
        if posterior.roughness > 0.5 and not warnings:
            warnings = (symptoms.ROUGH,)

        return Fit(
            value=posterior.value,
            std_error=None if np.isnan(data.variance[data.measured]).any() else shot_noise,
            error=error,
            quantiles=quantiles,
            curve=posterior,
            parameters=np.array([posterior.value]),
            covariance=np.array([[error**2]]),
            warnings=warnings,
        )
