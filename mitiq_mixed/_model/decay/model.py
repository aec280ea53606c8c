"""The model of `MixedFactory`: for each mode a constant plus decays, all from one true value."""

from dataclasses import dataclass

import numpy as np

from mitiq_mixed._model.decay.diagnostics import Diagnostics
from mitiq_mixed._model.decay.fitted import FITTED
from mitiq_mixed._model.decay.observed import Observed
from mitiq_mixed._model.decay.posterior import Posterior
from mitiq_mixed._model.decay.prior import Prior
from mitiq_mixed._model.fit import UNBOUNDED, Z_SCORES, Fit, FitError
from mitiq_mixed._model.points import Data, Sites
from mitiq_mixed._model.quantiles import covering, error_of

_IMPLAUSIBLE = 3.0
"""Bounds are in doubt if the data alone puts the value beyond them up to this normal score."""

_OUT_OF_BOUNDS = (
    "The data points to a value outside the bounds, and the estimate is held at their edge. Check "
    "`bounds`, `asymptote` and each mode's `noise`."
)


@dataclass(frozen=True)
class DecayModel:
    """A Bayesian average over decaying responses. Its one parameter is the zero-noise value.

    Attributes:
        asymptote: The value at infinite noise, if it is known.
        bounds: Between which the true value lies.
        likely_asymptote: A value that the asymptote may well have, but need not.
        draws: The hypotheses to average over, a power of 2. Fewer are quicker and rougher.
        bias: The standard deviation of a further error that all physical points have in common.
        prior: The distribution of the hypotheses.
    """

    asymptote: float | None = None
    bounds: tuple[float, float] | None = None
    likely_asymptote: float | None = None
    draws: int = 512
    bias: float = 0.0
    prior: Prior = FITTED

    def observe(self, sites: Sites, data: Data) -> Observed:
        """Return the measured points, which are all that a fit depends on."""
        if self.asymptote is not None:
            return Observed.of(sites, data, "known", self.asymptote, self.bias)
        level = self.likely_asymptote
        return Observed.of(sites, data, "free" if level is None else "likely", level, self.bias)

    def posterior(self, sites: Sites, data: Data) -> Posterior:
        """Return what the data, which may be none, say of the response."""
        seen = self.observe(sites, data)
        return Posterior(self.prior, self.draws, sites, seen, self.bounds or UNBOUNDED)

    def fit(self, sites: Sites, data: Data) -> Fit:
        """Extrapolate from the sites that have a value.

        Raises:
            FitError: If none has.
        """
        if not data.measured.any():
            raise FitError("No point has a value, since no shot was kept. Ask for more shots.")
        posterior = self.posterior(sites, data)
        level = self.likely_asymptote if self.asymptote is None else self.asymptote
        findings = Diagnostics(sites, data, level).findings(posterior.misfit())
        warnings = [finding.text for finding in findings if finding.is_warning]

        quantiles, bounds = posterior.quantiles, self.bounds or UNBOUNDED
        low, high = np.interp([-_IMPLAUSIBLE, _IMPLAUSIBLE], Z_SCORES, posterior.inferred)
        warnings += [_OUT_OF_BOUNDS] * bool(high < bounds[0] or low > bounds[1])
        for finding in findings:
            if finding.suspected is not None:
                quantiles = covering(quantiles, self.posterior(finding.suspected, data).quantiles)
            if finding.hidden:
                quantiles = covering(quantiles, posterior.value + finding.hidden * Z_SCORES)

        error = error_of(posterior.value, quantiles, bounds)
        noise_is_known = not np.isnan(data.variance[data.measured]).any()
        return Fit(
            value=posterior.value,
            std_error=min(posterior.std_error, error) if noise_is_known else None,
            error=error,
            quantiles=quantiles,
            curve=posterior,
            parameters=np.array([posterior.value]),
            covariance=np.array([[error**2]]),
            warnings=tuple(warnings),
            notes=tuple(finding.text for finding in findings if not finding.is_warning),
            bounds=bounds,
        )
