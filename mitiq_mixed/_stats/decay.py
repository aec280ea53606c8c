"""The model of `MixedFactory`: a constant plus a mixture of decays."""

from dataclasses import dataclass

import numpy as np

from mitiq_mixed._stats.posterior import Posterior
from mitiq_mixed._stats.prior import hypotheses
from mitiq_mixed._stats.state import Data, Sites
from mitiq_mixed._stats.strategy import Fit, FitError


@dataclass(frozen=True)
class DecayModel:
    """A Bayesian average over decaying responses."""

    asymptote: float | None = None
    bounds: tuple[float, float] | None = None
    likely_asymptote: float | None = None

    def posterior(self, sites: Sites, data: Data) -> Posterior:
        """Return what the data, which may be none, say of the response."""
        prior = hypotheses(sites, data, self.asymptote, self.bounds, self.likely_asymptote)
        return Posterior(prior, sites, data, self.bounds or (-np.inf, np.inf))

    def fit(self, sites: Sites, data: Data) -> Fit:
        """Extrapolate from the sites that have a value."""
        if not data.measured.any():
            raise FitError("No point has a value: no shot was kept.")
        posterior = self.posterior(sites, data)
        shot_noise = posterior.std_error()
        return Fit(
            value=posterior.value,
            std_error=None if np.isnan(data.variance[data.measured]).any() else shot_noise,
            error=max(posterior.error, shot_noise),
            quantiles=posterior.quantiles(),
            curve=posterior,
            parameters=np.array([posterior.value]),
            covariance=np.array([[posterior.error**2]]),
        )
