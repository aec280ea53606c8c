"""Sums over jobs, from which means and their variances follow.

A cell is one site and one measurement group. Tables have the axes (site, group, observable).
"""

from dataclasses import dataclass, fields

import numpy as np

from mitiq_mixed._arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class JobTable:
    """Finished jobs, one in each row, sorted by cell and then in the order they were planned.

    That order does not depend on when they came back, so neither does any bit of a sum.

    Attributes:
        cell: The site times the number of groups, plus the group.
        round: The number of the job's round.
        asked: Shots paid for. A job of unknown size counts as one.
        kept: Shots behind the mean, counted in the same way.
        sized: Whether the size is known.
        mean: The mean of each observable; 0 if no shot was kept.
        variance: The variance of one shot of each observable; NaN if the job does not say.
    """

    cell: Ints
    round: Ints
    asked: Floats
    kept: Floats
    sized: Bools
    mean: Floats
    variance: Floats

    def take(self, rows: Ints | Bools) -> "JobTable":
        """Return some of the jobs."""
        return JobTable(*(getattr(self, field.name)[rows] for field in fields(self)))


class Tally:
    """What the jobs of each cell add up to.

    Attributes:
        jobs: The jobs that kept a shot.
        size: Their shots, as a column.
        asked: Shots paid for.
        kept: Shots behind the mean.
        count: Jobs that kept a shot.
        sized: Whether every job's size is known.
        mean: The mean of all shots kept, or NaN.
        residual: For each job, its distance from that mean.
        scatter: Σn·residual². Shot noise alone makes it σ²·(count − 1).
        states_variance: Whether most shots came with a variance, so that the scatter can check it.
        shot_variance: σ² of one shot: as the jobs stated it, or else from their scatter, or NaN.
        dof: The degrees of freedom of `shot_variance`.
    """

    def __init__(self, jobs: JobTable, sites: int, groups: int) -> None:
        self.shape = sites, groups
        self.asked = _totals(jobs.cell, jobs.asked[:, None], self.shape)
        self.jobs = jobs = jobs.take(jobs.kept > 0)
        self.size = size = jobs.kept[:, None]
        self.kept, self.count = self.total(size), self.total(np.ones_like(size))
        self.sized = self.total(size * ~jobs.sized[:, None]) == 0
        self.mean = self.average(size)
        self.residual = jobs.mean - self.of_jobs(self.mean)
        self.scatter = self.total(size * self.residual**2)

        stated = self.total(size * ~np.isnan(jobs.variance))
        self.states_variance = 2 * stated > self.kept
        self.dof = np.maximum(np.where(self.states_variance, stated, self.count) - 1, 0)
        self.shot_variance = np.where(
            self.states_variance,
            ratio(self.total(size * np.nan_to_num(jobs.variance)), stated),
            ratio(self.scatter, self.dof),
        )

    def total(self, values: Floats) -> Floats:
        """Return each cell's sum of `values`, which have a row for each job."""
        return _totals(self.jobs.cell, values, self.shape)

    def of_jobs(self, table: Floats) -> Floats:
        """Return each job's entry in a table of cells."""
        return table.reshape(-1, table.shape[-1])[self.jobs.cell]

    def average(self, weights: Floats) -> Floats:
        """Return each cell's weighted mean."""
        # Counted from a value that was seen, equal means have a scatter of exactly zero.
        first = starts_of(self.jobs.cell)
        origin = _totals(self.jobs.cell[first], self.jobs.mean[first], self.shape)
        shifted = self.jobs.mean - self.of_jobs(origin)
        return origin + ratio(self.total(weights * shifted), self.total(weights))


def ratio(top: Floats, bottom: Floats, otherwise: float = np.nan) -> Floats:
    """Return `top / bottom`, or `otherwise` where `bottom` is not positive."""
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1.0), otherwise)


def starts_of(*keys: Ints) -> Ints:
    """Return the rows at which any of the sorted `keys` changes, the first row included."""
    return np.flatnonzero(np.any([np.diff(key, prepend=-1) for key in keys], axis=0))


def _totals(cell: Ints, values: Floats, shape: tuple[int, int]) -> Floats:
    table = np.zeros((shape[0] * shape[1], values.shape[1]))
    if len(cell):
        first = np.flatnonzero(np.concatenate([[True], cell[1:] != cell[:-1]]))
        table[cell[first]] = np.add.reduceat(values, first)
    return table.reshape(*shape, -1)
