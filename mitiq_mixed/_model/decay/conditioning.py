"""Normal distributions conditioned on the measured points, for all hypotheses at once."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from mitiq_mixed._arrays import Bools, Floats
from mitiq_mixed._model.decay.hypotheses import Hypotheses
from mitiq_mixed._model.decay.observed import Observed

JITTER = 1e-13
"""Variance added to each site, as a share of the whole, so that exact data can be solved."""


@dataclass(frozen=True)
class Conditioned:
    """What each hypothesis makes of the data. Hypotheses lie along the last axis.

    Attributes:
        log_weight: The prior's weight times the likelihood.
        mean: The mean of the true value.
        variance: Its variance.
        factor: The Cholesky factor L of the points' covariance.
        residual: L⁻¹ times the values.
        with_truth: L⁻¹ times the points' covariance with the true value.
        of_site: The variance that each point has on its own, beyond shot noise.
    """

    log_weight: Floats
    mean: Floats
    variance: Floats
    factor: Floats
    residual: Floats
    with_truth: Floats
    of_site: Floats

    @classmethod
    def of(cls, hypotheses: Hypotheses, seen: Observed) -> Self:
        """Condition the hypotheses."""
        count, same_mode = len(seen.index), np.equal.outer(*[seen.sites.mode] * 2)[..., None]
        shared, of_mode, of_site = hypotheses.terms(seen.sites, seen.reference)
        truth = hypotheses.at_zero[:, 0]
        total = np.sum(truth**2, axis=0)
        own = of_site + np.diag(seen.covariance)[:, None] + JITTER * total
        own[seen.unstated] += hypotheses.unstated_noise**2

        # LAPACK is slow on many tiny matrices. Two more rows solve for the truth and the values.
        rows = np.zeros((count + 2, count, len(total)))
        rows[count] = np.einsum("tih,th->ih", shared, truth)
        rows[count + 1] = seen.values[:, None]
        for j in range(count):
            column, below = rows[j:, j], rows[j:count, j]
            np.einsum("tih,th->ih", shared[:, j:], shared[:, j], out=below)
            below += np.einsum("tih,th->ih", of_mode[:, j:], of_mode[:, j]) * same_mode[j:, j]
            below[1:] += seen.covariance[j + 1 :, j, None]
            column -= np.einsum("ikh,kh->ih", rows[j:, :j], rows[j, :j])
            column[0] = np.maximum(column[0] + own[j], JITTER * total)
            column /= np.sqrt(column[0])

        factor, with_truth, residual = rows[:count], rows[count], rows[count + 1]
        misfit = np.sum(residual**2 / 2 + np.log(np.einsum("iih->ih", factor)), axis=0)
        return cls(
            log_weight=hypotheses.log_weight - misfit,
            mean=np.sum(with_truth * residual, axis=0),
            variance=np.maximum(total - np.sum(with_truth**2, axis=0), JITTER * total),
            factor=factor,
            residual=residual,
            with_truth=with_truth,
            of_site=of_site,
        )

    def only(self, kept: Bools) -> Self:
        """Return some of the hypotheses."""
        return type(self)(*(getattr(self, field.name)[..., kept] for field in fields(self)))

    def whiten(self, columns: Floats) -> Floats:
        """Return L⁻¹ times `columns`, which are points × any × hypotheses."""
        solved = np.empty_like(columns)
        for j, row in enumerate(self.factor):
            solved[j] = (columns[j] - np.einsum("kh,kah->ah", row[:j], solved[:j])) / row[j]
        return solved

    def unwhiten(self, whitened: Floats) -> Floats:
        """Return L⁻ᵀ times `whitened`, which is points × hypotheses."""
        solved = np.empty_like(whitened)
        for j in reversed(range(len(solved))):
            known = np.sum(self.factor[j + 1 :, j] * solved[j + 1 :], axis=0)
            solved[j] = (whitened[j] - known) / self.factor[j, j]
        return solved
