"""From jobs to one mean and variance for each site, and a forecast for the other sites.

Tables here have the axes (site, measurement group, observable).
"""

from dataclasses import dataclass

import numpy as np

from mitiq_mixed._arrays import Bools, Floats
from mitiq_mixed._model.points import Data, Sites
from mitiq_mixed._reduce.scatter import Scatter, scatter_of
from mitiq_mixed._reduce.tally import JobTable, Tally, ratio

_ROUGH_DOF = 20
"""Below these degrees of freedom, a variance is too rough to plan with on its own."""

_MIN_DOF = 6
"""A variance from scatter borrows from the other sites until it has these degrees of freedom."""


@dataclass(frozen=True)
class SiteFacts:
    """What is known of each site before any job.

    Attributes:
        exact: It has no shot noise, and each job's result holds the whole observable.
        dependent: A job's shots share something, such as a twirl.
        shot_variance: σ² of one shot as the user gave it, or NaN.
        acceptance: The share of shots that post-selection is expected to keep.
    """

    exact: Bools
    dependent: Bools
    shot_variance: Floats
    acceptance: Floats


@dataclass(frozen=True)
class Summary:
    """One circuit's measurements.

    Attributes:
        data: What the strategy sees, with a row for each observable.
        group_share: How each site's shots are best divided among the groups.
        jobs: The jobs that each site has had.
        group_asked: The shots that each site and group has had.
        shots: For each observable and site, the shots kept; NaN if unknown.
        rejected: For each observable and site, whether post-selection has left it without a value.
        scatter: Where the jobs disagree.
    """

    data: Data
    group_share: Floats
    jobs: Floats
    group_asked: Floats
    shots: Floats
    rejected: Bools
    scatter: Scatter


def summarise(
    sites: Sites, jobs: JobTable, facts: SiteFacts, weights: Floats, constants: Floats
) -> Summary:
    """Reduce the jobs of one circuit.

    Args:
        sites: Where it may be measured.
        jobs: What came back. An exact site has all its jobs in group 0.
        facts: What else is known of the sites.
        weights: For each group and observable, the most that one shot can be from the constant: 0
            if the group is no part of the observable, and NaN if it is unknown.
        constants: Each observable's constant term, which belongs to no group.
    """
    tally = Tally(jobs, len(sites.noise), len(weights))
    exact = facts.exact[:, None, None]
    needed = np.where(exact, np.arange(len(weights))[:, None] == 0, weights != 0)
    sampled = needed & ~exact

    variance, dof = np.where(sampled, tally.shot_variance, np.nan), tally.dof.copy()
    variance = np.where(tally.sized, _lift_zeros(variance, tally, weights), variance)
    from_scatter = sampled & ~tally.states_variance & (dof > 0)
    _borrow(variance, dof, from_scatter & tally.sized)
    largest = np.where(np.isnan(weights), np.fmax.reduce(variance, axis=0), weights**2)
    scatter = scatter_of(
        tally,
        np.where(tally.states_variance, np.nan_to_num(variance), 0.0),
        np.broadcast_to(2 * np.sqrt(np.nan_to_num(largest)), variance.shape) * tally.sized,
        sites.mode,
        facts.dependent & ~facts.exact,
    )

    # One shot shows no spread, so it gets the largest that its group can have, or has shown.
    single = tally.sized & (tally.kept == 1) & np.isnan(variance)
    of_mean = ratio(np.where(single, largest, variance), tally.kept) * scatter.inflation
    of_mean[facts.exact] = 0.0
    # Without shots to count, the jobs' own scatter is the only measure of what they do not share.
    unexplained = facts.dependent[:, None, None] & (from_scatter | (exact & (tally.count > 1)))
    if unexplained.any():
        of_mean = np.where(unexplained, np.maximum(of_mean, _from_residuals(tally)), of_mean)

    guess = np.where(np.isnan(weights), 1.0, weights**2)
    # What looks like drift may turn out to average away, so it must not talk a run into stopping.
    inflation = np.where(scatter.drifted[:, None], 1.0, np.fmax(scatter.inflation, 1))
    planned = _planning_variance(sites, variance * inflation, dof, guess)
    is_stated = ~np.isnan(facts.shot_variance)[:, None] & np.isnan(variance).all(axis=1)
    planned = np.where(is_stated[:, None], facts.shot_variance[:, None, None], planned)
    planned /= _acceptance(sites, tally, facts.acceptance)[:, None, None]
    share = np.sqrt(planned.sum(axis=2))
    share /= share.sum(axis=1, keepdims=True)

    def summed(table: Floats) -> Floats:
        return np.asarray(np.where(needed, table, 0.0).sum(axis=1).T)

    sized = tally.sized.all(axis=(1, 2))
    spread = np.sqrt(np.sum(planned / share[..., None], axis=1)).T
    rough = np.where(from_scatter, dof, np.where(unexplained, tally.count - 1, np.inf))
    data = Data(
        asked=tally.asked.sum(axis=(1, 2)).astype(np.int64),
        mean=constants[:, None] + summed(scatter.mean),
        variance=summed(of_mean),
        spread=np.where(sized | facts.exact, spread, np.nan),
        spread_known=facts.exact | is_stated.T | ~np.isnan(summed(variance)),
        dof=np.minimum(rough.min(axis=1), scatter.dof).T,
    )
    return Summary(
        data=data,
        group_share=share,
        jobs=tally.count.sum(axis=(1, 2)),
        group_asked=tally.asked[..., 0],
        shots=np.where(sized, summed(tally.kept), np.nan),
        rejected=summed(1.0 * ((tally.asked > 0) & (tally.kept == 0))) > 0,
        scatter=scatter,
    )


def _lift_zeros(variance: Floats, tally: Tally, weights: Floats) -> Floats:
    """Replace each variance of zero by the one that a single odd shot would have given.

    n equal shots do not show that there is no other outcome, only that it is rarer than 1/n.
    """
    seen = np.where(variance > (1e-13 * tally.mean) ** 2, variance, 0.0)
    zero = ~np.isnan(variance) & (seen <= 1e-12 * seen.max(axis=0))
    lifted = (2 * weights) ** 2 / (tally.kept + 2)
    for group, column in np.argwhere(zero.any(axis=0) & np.isnan(weights)):
        mean, others = tally.mean[:, group, column], seen[:, group, column]
        shots = tally.kept[:, group, 0] + 2
        if (largest := others.max()) > 0:
            # Rare jumps of size R raise the variance by R times as much as they move the mean.
            jump = ratio(largest, np.abs(mean - mean[others.argmax()]), np.inf)
            lifted[:, group, column] = np.minimum(largest, np.maximum(4 * largest, jump**2) / shots)
        else:
            span = np.nanmax(mean) - np.nanmin(mean) or np.nanmax(np.abs(mean)) or 1.0
            lifted[:, group, column] = span**2 / shots
    return np.where(zero, lifted, variance)


def _borrow(variance: Floats, dof: Floats, rough: Bools) -> None:
    """Blend the `rough` variances, from a handful of calls each, with those of the other sites."""
    if not rough.any():
        return
    own, squares = dof * rough, np.where(rough, dof * variance, 0.0)
    others = own.sum(axis=0) - own
    pooled = ratio(squares.sum(axis=0) - squares, others, 0.0)
    borrowed = np.clip(_MIN_DOF - own, 0, others)
    variance[rough] = ratio(squares + borrowed * pooled, own + borrowed)[rough]
    dof[rough] += borrowed[rough]


def _from_residuals(tally: Tally) -> Floats:
    """Return the variance of each mean whatever that of each job is: the sandwich estimate, HC2."""
    share = tally.size / tally.of_jobs(tally.kept)
    return tally.total(ratio((share * tally.residual) ** 2, 1 - share, 0.0))


def _planning_variance(sites: Sites, variance: Floats, dof: Floats, guess: Floats) -> Floats:
    """Return a variance for every cell: cautious where it is rough, interpolated where unknown."""
    known = variance > 0
    own = np.where(known, variance, 0.0)
    steadied = np.where(dof < _ROUGH_DOF, (dof * own + 2 * own.max(axis=0)) / (dof + 2), own)

    order = np.argsort(sites.noise)
    noise, place, last = sites.noise[order], np.arange(len(order))[:, None, None], len(order) - 1
    below = np.maximum.accumulate(np.where(known[order], place, -1))
    above = np.minimum.accumulate(np.where(known[order], place, last + 1)[::-1])[::-1]
    below, above = np.where(below < 0, above, below), np.where(above > last, below, above)
    below, above = below.clip(0, last), above.clip(0, last)
    low, high = (np.take_along_axis(steadied[order], ends, axis=0) for ends in (below, above))
    along = ratio(noise[place] - noise[below], noise[above] - noise[below], 0.0)
    planned = (low + along * (high - low))[np.argsort(order)]
    return np.where(known.any(axis=0), planned, guess)


def _acceptance(sites: Sites, tally: Tally, expected: Floats) -> Floats:
    """Return the share of shots that post-selection keeps. It falls exponentially with scale."""
    asked, kept = tally.asked.sum(axis=(1, 2)), tally.kept.sum(axis=(1, 2))
    acceptance = np.where(asked > 0, (kept + 0.5) / (asked + 0.5), expected)
    for site in np.flatnonzero(asked == 0) if (kept < asked).any() else ():
        tried = np.flatnonzero((sites.mode == sites.mode[site]) & (asked > 0))
        if tried.size:
            nearest = tried[np.abs(sites.scale[tried] - sites.scale[site]).argmin()]
            acceptance[site] = acceptance[nearest] ** (sites.scale[site] / sites.scale[nearest])
    return np.asarray(np.maximum(acceptance, 1e-12))
