"""Jobs that disagree by more than their shot noise.

Either each job has an offset of its own, as when it is one random twirl, and the offsets average
away over many jobs. Or the device drifts, and only jobs that ran close together agree.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, fdtrc

from mitiq_mixed._arrays import Bools, Floats, Ints
from mitiq_mixed._reduce.tally import JobTable, Tally, ratio, starts_of

_CERTAIN, _SUSPECT, _LIKELY = 1e-5, 1e-3, 1e-2
"""Probabilities of so much scatter from shot noise alone, below which a run warns; cuts its orders
into more jobs to find the cause; and, given `_MANY` degrees of freedom, widens the error."""

_MANY, _ENOUGH = 20, 6
"""Degrees of freedom: many, and enough for a site not to lean on the rest of its mode."""


@dataclass(frozen=True)
class Scatter:
    """What the scatter between jobs says. Tables without groups have the axes (site, observable).

    Attributes:
        mean: Each cell's mean, with the jobs weighted by their true variance.
        inflation: The factor by which its variance exceeds the shot noise; NaN if unknown.
        offset_ratio: The variance of a job's own offset over that of one shot.
        dof: The degrees of freedom of the inflation; infinite where there is none.
        jobs_differ: Where even the jobs of one round disagree.
        drifted: Where the jobs disagree more the further apart they ran.
        suspected: Whether any mode may have either.
    """

    mean: Floats
    inflation: Floats
    offset_ratio: Floats
    dof: Floats
    jobs_differ: Bools
    drifted: Bools
    suspected: bool


def scatter_of(
    tally: Tally, variance: Floats, largest_step: Floats, mode: Ints, dependent: Bools
) -> Scatter:
    """Compare the jobs of each cell.

    Args:
        tally: The jobs.
        variance: σ² of one shot in the cells to check, and 0 in the others.
        largest_step: How far two shots of a cell can be apart.
        mode: Each site's mode.
        dependent: The sites at which a job's shots are known to share something.
    """
    same_mode = 1.0 * (mode[:, None] == mode)
    checked = variance > 0
    dof = same_mode @ np.sum(checked * (tally.count - 1), axis=1)
    dependent = np.broadcast_to(dependent[:, None], dof.shape)

    # The variance of all shots together bounds the statistic, where that within jobs of a few
    # shots would give it a long tail. And one rare shot in a small job is forgiven.
    pooled = ratio((tally.kept - tally.count) * variance + tally.scatter, tally.kept - 1, 0.0)
    forgiven = tally.of_jobs(largest_step) / tally.size

    def probability(residual: Floats, dof: Floats) -> Floats:
        squares = tally.total(tally.size * np.maximum(np.abs(residual) - forgiven, 0) ** 2)
        chi_square = same_mode @ ratio(squares, checked * pooled, 0.0).sum(axis=1)
        return np.where(dof > 0, chdtrc(np.maximum(dof, 1), chi_square), 1.0)

    overall = probability(tally.residual, dof)
    suspected = bool(np.any(overall[~dependent] * dof.shape[1] < _SUSPECT))
    scattered = dependent | (overall < np.where(dof >= _MANY, _LIKELY, _CERTAIN))
    if not scattered.any():
        nowhere = np.zeros_like(scattered)
        unchanged = np.ones_like(variance), np.zeros_like(dof), np.full_like(dof, np.inf)
        return Scatter(tally.mean, *unchanged, nowhere, nowhere, suspected)

    periods, period_of_job = _periods(tally)
    dof_within = np.sum(checked * (tally.count - periods.count), axis=1)
    within = tally.jobs.mean - periods.jobs.mean[period_of_job]
    differ = scattered & (dependent | (probability(within, same_mode @ dof_within) < _SUSPECT))
    # A mode that has only run one job at a time is taken to behave like the others.
    differ |= scattered & (same_mode @ dof_within == 0) & differ.any(axis=0)
    trend = _trend(tally, periods, period_of_job, variance, dof_within)
    limit = np.where(dependent, _CERTAIN, _SUSPECT)
    drifted = np.where(differ, same_mode @ (trend < limit) > 0, overall < _CERTAIN)

    by_job, by_period = (_offsets(units, variance, same_mode) for units in (tally, periods))
    mean, inflation, offset_ratio, offset_dof = (
        np.where(_like(drifted, job), period, job)
        for job, period in zip(by_job, by_period, strict=True)
    )
    corrected = scattered[:, None] & checked
    return Scatter(
        mean=np.where(corrected, mean, tally.mean),
        inflation=np.where(corrected, inflation, 1.0),
        offset_ratio=np.where(differ & ~drifted, np.nan_to_num(offset_ratio), 0.0),
        dof=np.where(scattered & (offset_dof > 0), offset_dof, np.inf),
        jobs_differ=differ,
        drifted=drifted,
        suspected=suspected,
    )


def _like(sites: Bools, table: Floats) -> Bools:
    return sites[:, None] if table.ndim == 3 else sites


def _periods(tally: Tally) -> tuple[Tally, Ints]:
    """Merge the jobs that ran close together: those of a round, or of each half of the only one.

    Returns:
        The periods, as if each were one job, and the period of each job.
    """
    jobs = tally.jobs
    first = starts_of(jobs.cell, jobs.round)
    lengths = np.diff(first, append=len(jobs.cell))
    is_halved = (lengths >= 4) & (lengths == tally.of_jobs(tally.count)[first, 0])
    first = np.union1d(first, (first + lengths // 2)[is_halved])
    if not len(first):
        return tally, first
    kept = np.add.reduceat(jobs.kept, first)
    mean = np.add.reduceat(tally.size * jobs.mean, first) / kept[:, None]
    one = jobs.take(first)
    merged = JobTable(one.cell, one.round, kept, kept, one.sized, mean, one.variance)
    return Tally(merged, *tally.shape), np.searchsorted(first, range(len(jobs.cell)), "right") - 1


def _leverage(tally: Tally) -> Floats:
    """Return by how much an offset of unit variance in each job raises a cell's `scatter`."""
    return tally.kept - ratio(tally.total(tally.size**2), tally.kept, 0.0)


def _offsets(
    tally: Tally, variance: Floats, same_mode: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Fit a random offset for each job, by DerSimonian and Laird's method of moments.

    Returns:
        `Scatter`'s `mean`, `inflation`, `offset_ratio` and `dof`.
    """
    checked = variance > 0
    sums = [
        np.sum(checked * table, axis=1)
        for table in (
            tally.scatter - (tally.count - 1) * variance,
            variance * _leverage(tally),
            tally.count - 1,
        )
    ]
    excess, scale, dof = (np.where(sums[2] >= _ENOUGH, own, same_mode @ own) for own in sums)
    offset_ratio = ratio(np.maximum(excess, 0), scale)
    weights = 1 / (_of_sites(tally, np.nan_to_num(offset_ratio)) + 1 / tally.size)
    inflation = ratio(tally.kept, tally.total(weights)) + 0 * offset_ratio[:, None]
    return tally.average(weights), inflation, offset_ratio, dof


def _of_sites(tally: Tally, table: Floats) -> Floats:
    """Return each job's entry in a table of sites."""
    return table[tally.jobs.cell // tally.shape[1]]


def _trend(
    tally: Tally, periods: Tally, period_of_job: Ints, variance: Floats, dof_within: Floats
) -> Floats:
    """Return the probability that a site's periods are so far apart, given how their jobs vary."""
    checked = variance > 0
    within = tally.scatter - periods.scatter - (tally.count - periods.count) * variance
    share = tally.size / periods.size[period_of_job]
    leverage = tally.total(tally.size * (1 - share))
    offset_ratio = ratio(
        np.maximum(np.sum(checked * within, axis=1), 0), np.sum(variance * leverage, axis=1), 0.0
    )
    noise = np.zeros_like(periods.jobs.mean)
    np.add.at(noise, period_of_job, share**2 * (_of_sites(tally, offset_ratio) + 1 / tally.size))
    residual = periods.jobs.mean - periods.of_jobs(periods.average(1 / noise))
    chi_square = ratio(periods.total(residual**2 / noise), variance, 0.0).sum(axis=1)
    dof = np.sum(checked * (periods.count - 1), axis=1)
    tested = (dof > 0) & (dof_within > 0)
    tail = fdtrc(np.maximum(dof, 1), np.maximum(dof_within, 1), ratio(chi_square, dof, 0.0))
    return np.where(tested, tail, 1.0)
