"""What the weighted hypotheses say of points that were not measured."""

import numpy as np

from mitiq_mixed._arrays import Floats
from mitiq_mixed._model.decay.conditioning import JITTER, Conditioned
from mitiq_mixed._model.decay.hypotheses import Hypotheses
from mitiq_mixed._model.decay.observed import Observed
from mitiq_mixed._model.points import Sites

_RESAMPLED = 96
"""Plans and plots need less precision than the value does, so they go by this many hypotheses."""


class Predictor:
    """Predicts the response, in the observable's units."""

    def __init__(
        self, hypotheses: Hypotheses, solved: Conditioned, weight: Floats, seen: Observed
    ) -> None:
        # Systematic resampling, in the order of the errors, so that large ones get their share.
        order = np.argsort(solved.variance + (solved.mean - weight @ solved.mean) ** 2)
        copies = np.zeros_like(weight)
        copies[order] = np.diff(np.rint(_RESAMPLED * np.cumsum(weight[order])), prepend=0)
        kept = copies > 0
        self._hypotheses, self._solved = hypotheses.only(kept), solved.only(kept)
        self._weight, self._seen = copies[kept] / _RESAMPLED, seen

    def curve(self, noise: Floats) -> tuple[Floats, Floats]:
        """Return the reference mode's response at each noise, and its standard deviation."""
        hypotheses, seen = self._hypotheses, self._seen
        terms = hypotheses.curve(hypotheses.rate * noise[:, None])
        at_points = hypotheses.terms(seen.sites, seen.reference).shared
        means, learned = self._conditioned(_covariance(at_points, terms))
        variances = np.maximum(np.sum(terms**2, axis=0) - np.sum(learned**2, axis=0), 0.0)
        mean = means @ self._weight
        std = np.sqrt((variances + (means - mean[:, None]) ** 2) @ self._weight)
        return seen.centre + seen.unit * mean, seen.unit * std

    def joint(self, sites: Sites) -> tuple[Floats, Floats]:
        """Return the mean and covariance of the true value (first) and the sites' means."""
        seen, weight, same_mode = self._seen, self._weight, sites.mode[:, None] == sites.mode
        shared, of_mode, of_site = self._hypotheses.terms(sites, seen.reference)
        of_site += JITTER * np.sum(self._hypotheses.at_zero**2, axis=0)
        shared = np.hstack([self._hypotheses.at_zero, shared])

        with_points = _covariance(shared[:, seen.index + 1], shared)
        within_modes = _covariance(of_mode[:, seen.index], of_mode)
        with_points[:, 1:] += same_mode[seen.index, :, None] * within_modes
        with_points[np.arange(len(seen.index)), seen.index + 1] += of_site[seen.index]
        means, learned = self._conditioned(with_points)
        mean = means @ weight

        def average(terms: Floats) -> Floats:
            return np.asarray(np.sum(terms * weight @ terms.transpose(0, 2, 1), axis=0))

        covariance = average(shared) - average(learned) + average((means - mean[:, None])[None])
        covariance[1:, 1:] += same_mode * average(of_mode) + np.diag(of_site @ weight)
        return seen.centre + seen.unit * mean, seen.unit**2 * covariance

    def _conditioned(self, with_points: Floats) -> tuple[Floats, Floats]:
        """Condition other quantities, given their covariance with the points.

        Returns:
            Their means, and the terms whose squares the data takes off their covariance.
        """
        learned = self._solved.whiten(with_points)
        return np.einsum("ih,iah->ah", self._solved.residual, learned), learned


def _covariance(left: Floats, right: Floats) -> Floats:
    """Return the covariance of two lists of sums of the same terms, under each hypothesis."""
    return np.asarray(np.einsum("tih,tah->iah", left, right))
