"""From tallies to one mean and variance for each site, and a forecast for the other sites.

Tables here have a row for each site and a column for each measurement group.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from mitiq_mixed._stats.quantiles import with_student_tails
from mitiq_mixed._stats.state import Bools, Data, Floats, Sites
from mitiq_mixed._stats.strategy import Fit
from mitiq_mixed._stats.tally import Tally

_FEW = 20
"""Below these degrees of freedom, a variance is too rough to plan with on its own."""

_FEWEST = 6
"""A variance from scatter borrows from the other sites until it has these degrees of freedom."""

_DRIFT_CHANCE = 1e-5
"""Jobs drift if shot noise would scatter them so far with no more than this probability."""


@dataclass(frozen=True)
class Summary:
    """A run's measurements.

    Attributes:
        data: What the strategy sees.
        group_spread: σ of one shot asked, for each site and group.
        drifted: The sites of a mode whose jobs disagree by far more than their shot noise.
        freedom: For each site, the degrees of freedom of a variance that rests on the scatter
            of bare floats; infinite for any other.
    """

    data: Data
    group_spread: Floats
    drifted: Bools
    freedom: Floats

    def widen(self, fit: Fit, sites: Sites) -> Fit:
        """Give a fit the spread of Student's t, if its least noisy point has a rough variance."""
        freedom = self.freedom[np.where(self.data.measured, sites.noise, np.inf).argmin()]
        error = fit.error / np.sqrt(1 - 2 / max(freedom, 3))
        return replace(fit, error=error, quantiles=with_student_tails(fit.quantiles, freedom))


def summarise(
    sites: Sites,
    tallies: Sequence[Sequence[Tally]],
    exact: Bools,
    stated_spread: Floats,
    group_weights: Floats | None = None,
    constant: float = 0.0,
) -> Summary:
    """Reduce a table of tallies.

    Args:
        sites: The rows.
        tallies: The table.
        exact: The sites that have no shot noise.
        stated_spread: σ of one shot at each site where the user gave it, and NaN elsewhere.
        group_weights: The largest magnitude that each group can take, if there is an observable.
        constant: The observable's constant term, which belongs to no group.
    """

    def table(read: Callable[[Tally], float]) -> Floats:
        return np.array([[read(tally) for tally in row] for row in tallies], dtype=float)

    asked, kept, mean = table(lambda t: t.asked), table(lambda t: t.kept), table(lambda t: t.mean)
    freedom, stated = table(lambda t: t.freedom), table(lambda t: t.states_variance) > 0
    variance = table(lambda t: t.shot_variance)
    variance[exact] = np.nan

    sized = table(lambda t: t.unsized) == 0
    floored = _lift_zeros(variance, mean, kept, group_weights)
    variance = np.where(sized, floored, variance)
    by_scatter = ~stated & (freedom > 0) & ~exact[:, None]
    if (rough := by_scatter & sized).any():
        variance[rough], freedom[rough] = _borrow(variance[rough], freedom[rough])

    # One shot shows no spread, so it gets the largest that its group can have, or has shown.
    largest = np.fmax.reduce(variance, axis=0) if group_weights is None else group_weights**2
    with np.errstate(divide="ignore", invalid="ignore"):
        of_mean = np.where(sized & (kept == 1) & np.isnan(variance), largest, variance) / kept
    drifted = np.zeros_like(exact)
    for rows in (sites.logical, ~sites.logical):
        cells = rows[:, None] & stated & (variance > 0)
        checked = [tallies[row][column] for row, column in np.argwhere(cells)]
        factors, drifted[rows] = _excess_scatter(checked, variance[cells])
        of_mean[cells] *= factors
    of_mean[exact] = 0.0

    guess = np.ones(1) if group_weights is None else group_weights
    planned = _planning_variance(sites, variance, freedom, guess**2)
    is_stated = ~np.isnan(stated_spread) & np.isnan(variance).all(axis=1)
    planned[is_stated] = stated_spread[is_stated, None] ** 2
    group_spread = np.sqrt(planned / _acceptance(sites, asked.sum(1), kept.sum(1))[:, None])

    data = Data(
        asked=asked.sum(axis=1).astype(np.int64),
        mean=constant + mean.sum(axis=1),
        variance=of_mean.sum(axis=1),
        spread=np.where(sized.all(axis=1) | exact, group_spread.sum(axis=1), np.nan),
        spread_known=exact | is_stated | ~np.isnan(variance).any(axis=1),
    )
    return Summary(data, group_spread, drifted, np.where(by_scatter, freedom, np.inf).min(axis=1))


def _lift_zeros(variance: Floats, mean: Floats, kept: Floats, weights: Floats | None) -> Floats:
    """Replace each variance of zero by the one that a single odd shot would have given.

    n equal shots do not show that there is no other outcome, only that it is rarer than 1/n.
    """
    seen = np.where(variance > (1e-13 * mean) ** 2, variance, 0.0)
    largest = seen.max()
    zero = ~np.isnan(variance) & (seen <= 1e-12 * seen.max(axis=0))
    if not zero.any():
        return variance
    if weights is not None:
        lifted = (2 * weights) ** 2 / (kept + 2)
    elif largest > 0:
        # Rare jumps of size R raise the variance by R times as much as they move the mean.
        with np.errstate(divide="ignore"):
            jump = largest / np.abs(mean - mean.flat[seen.argmax()])
        lifted = np.minimum(largest, np.maximum(4 * largest, jump**2) / (kept + 2))
    else:
        jump = np.nanmax(mean) - np.nanmin(mean) or np.nanmax(np.abs(mean)) or 1.0
        lifted = jump**2 / (kept + 2)
    return np.where(zero, lifted, variance)


def _borrow(variance: Floats, freedom: Floats) -> tuple[Floats, Floats]:
    """Blend the variances that rest on a handful of calls with the pooled one of the rest."""
    others = freedom.sum() - freedom
    pooled = (freedom @ variance - freedom * variance) / np.maximum(others, 1)
    borrowed = np.clip(_FEWEST - freedom, 0, others)
    return (freedom * variance + borrowed * pooled) / (freedom + borrowed), freedom + borrowed


def _excess_scatter(tallies: Sequence[Tally], variance: Floats) -> tuple[Floats, bool]:
    """Return the factor by which each mean is noisier than its shots say, and whether it drifts."""
    kept = np.array([tally.kept for tally in tallies], dtype=float)
    job_size = np.array([tally.sizes / tally.kept for tally in tallies])
    freedom = sum(tally.jobs - 1 for tally in tallies)
    # An executor may divide by n where n − 1 is due, which matters in tiny jobs.
    mean_size = kept / [tally.jobs for tally in tallies]
    allowed = variance * (1 + 1 / np.maximum(mean_size - 1, 1))
    chi_square = float(np.sum(np.array([tally.scatter for tally in tallies]) / allowed))
    chance = chdtrc(freedom, chi_square) if freedom else 1.0
    if chance < _DRIFT_CHANCE:
        # Each job has an offset of its own, which more shots in that job do not average away.
        offset_variance = (chi_square - freedom) / np.sum(kept - job_size)
        return 1 + offset_variance * job_size, True
    if freedom >= _FEW and chance < 0.01:
        # Shots that were processed, as by readout mitigation, are noisier than they look.
        return np.full_like(kept, chi_square / freedom), False
    return np.ones_like(kept), False


def _planning_variance(sites: Sites, variance: Floats, freedom: Floats, guess: Floats) -> Floats:
    """Return a variance for every cell: cautious where it is rough, interpolated where unknown."""
    order = np.argsort(sites.noise)
    planned = np.tile(guess, (len(order), 1))
    for group in range(variance.shape[1]):
        known = order[variance[order, group] > 0]
        if known.size:
            own, weight = variance[known, group], freedom[known, group]
            steadied = np.where(weight < _FEW, (weight * own + 2 * own.max()) / (weight + 2), own)
            planned[:, group] = np.interp(sites.noise, sites.noise[known], steadied)
            planned[known, group] = steadied
    return planned


def _acceptance(sites: Sites, asked: Floats, kept: Floats) -> Floats:
    """Return the share of shots that post-selection keeps. It falls exponentially with scale."""
    acceptance = (kept + 0.5) / (asked + 0.5)
    for site in np.flatnonzero(asked == 0) if (kept < asked).any() else ():
        tried = np.flatnonzero((sites.logical == sites.logical[site]) & (asked > 0))
        if tried.size:
            nearest = tried[np.abs(sites.scale[tried] - sites.scale[site]).argmin()]
            acceptance[site] = acceptance[nearest] ** (sites.scale[site] / sites.scale[nearest])
    return np.maximum(acceptance, 1e-12)
