"""The model of `MixedFactory`: for each mode a constant plus decays, all from one true value."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mitiq_mixed._model.diagnostics import Diagnostics
from mitiq_mixed._model.fit import UNBOUNDED, Z_SCORES, Fit, FitError
from mitiq_mixed._model.kernel import Observed
from mitiq_mixed._model.points import Data, Sites, with_weighted
from mitiq_mixed._model.posterior import Posterior
from mitiq_mixed._model.prior import FITTED, Prior
from mitiq_mixed._model.quantiles import covering, error_of

TYPICAL_RATE = 0.5
"""The decay for which a run is forecast: the physical signal is neither intact nor gone."""

_IMPLAUSIBLE = 3.0
"""Bounds are in doubt if the data alone puts the value beyond them up to this normal score."""

_AGAINST, _FOR, _APART = 2.0, 3.0, 4.0
"""A decoder's calibration is doubted if the log Bayes factor against it is above the first.

It is also doubted if that for it is below the second, and trusting it moves the value by the third
times its error. Of decoders that are calibrated, about 1% are then doubted.
"""

_OUT_OF_BOUNDS = (
    "The data points to a value outside the bounds, and the estimate is held at their edge. Check "
    "`bounds`, `asymptote` and each mode's `noise`."
)
_NOT_CALIBRATED = (
    "The decoder's confidence is said to be calibrated, but the points suggest errors that it does "
    "not see. It was taken as the decoder's own guess, and the error is wider. Measure its failure "
    "rates again, or return `calibrated=False`."
)


@dataclass(frozen=True)
class DecayModel:
    """A Bayesian average over decaying responses. Its one parameter is the zero-noise value.

    Attributes:
        asymptote: The value at infinite noise, if it is known.
        bounds: Between which the true value lies.
        likely_asymptote: A value that the asymptote may well have, but need not.
        bias: The standard deviation of a further error that all physical points have in common.
        prior: The distribution of the hypotheses.
    """

    asymptote: float | None = None
    bounds: tuple[float, float] | None = None
    likely_asymptote: float | None = None
    bias: float = 0.0
    prior: Prior = FITTED

    @property
    def level(self) -> float | None:
        """The known asymptote, or else the likely one, if there is any."""
        return self.likely_asymptote if self.asymptote is None else self.asymptote

    def observe(self, sites: Sites, data: Data) -> Observed:
        """Return the sites that have a value. Weighted points count only if they are sites."""
        if self.asymptote is not None:
            return Observed.of(sites, data, "known", self.asymptote, self.bias)
        level = self.likely_asymptote
        return Observed.of(sites, data, "free" if level is None else "likely", level, self.bias)

    def posterior(self, sites: Sites, data: Data) -> Posterior:
        """Return what the data, which may be none, say of the response.

        Its sites are these, and then the weighted points.
        """
        sites, data = with_weighted(sites, data)
        return Posterior(self.prior, sites, self.observe(sites, data), self.bounds or UNBOUNDED)

    def fit(self, sites: Sites, data: Data, posterior: Posterior | None = None) -> Fit:
        """Extrapolate from the sites that have a value, or take their ready `posterior`.

        Raises:
            FitError: If none has.
        """
        if not data.measured.any():
            raise FitError("No point has a value, since no shot was kept. Ask for more shots.")
        posterior, warnings = posterior or self.posterior(sites, data), []
        if sites.modes.calibrated_decoder and data.weighted is not None:
            doubted = replace(sites, modes=replace(sites.modes, calibrated_decoder=()))
            wary = self.posterior(doubted, data)
            against = wary.log_evidence - posterior.log_evidence
            matters = abs(wary.value - posterior.value) > _APART * posterior.error
            if against > (-_FOR if matters else _AGAINST):
                sites, posterior, warnings = doubted, wary, [_NOT_CALIBRATED]
        misfit = posterior.misfit()[: data.measured.sum()]
        findings = Diagnostics(sites, data, self.level).findings(misfit)
        warnings += [finding.text for finding in findings if finding.is_warning]

        quantiles, bounds = posterior.quantiles, self.bounds or UNBOUNDED
        low, high = np.interp([-_IMPLAUSIBLE, _IMPLAUSIBLE], Z_SCORES, posterior.inferred)
        warnings += [_OUT_OF_BOUNDS] * bool(high < bounds[0] or low > bounds[1])
        for finding in findings:
            if finding.suspected is not None:
                suspected = self.posterior(finding.suspected, replace(data, weighted=None))
                quantiles = covering(quantiles, suspected.quantiles)
            if finding.hidden:
                quantiles = covering(quantiles, posterior.value + finding.hidden * Z_SCORES)

        error, readout_error = error_of(posterior.value, quantiles, bounds), posterior.readout_error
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
            calibration_error=math.hypot(readout_error, posterior.noise_error(posterior.gradient)),
            readout_error=readout_error,
        )
