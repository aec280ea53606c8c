"""Sums over jobs, from which a mean and its variance follow."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Self


@dataclass(frozen=True)
class Tally:
    """What some jobs on one circuit measured.

    The sums are exact fractions. So tallies add up to the same bits in any order, and a small
    variance survives beside a large mean.

    Attributes:
        asked: Shots paid for. A job of unknown size counts as one.
        kept: Shots behind the mean, counted in the same way.
        jobs: Jobs that kept a shot.
        unsized: Jobs of unknown size.
        stated: Shots of the jobs that came with a variance.
        sizes: Σn² over jobs of n shots each.
        first: Σn·mean.
        second: Σn·mean².
        within: Σn·variance, the variance being that of one shot.
    """

    asked: int = 0
    kept: int = 0
    jobs: int = 0
    unsized: int = 0
    stated: int = 0
    sizes: int = 0
    first: Fraction = Fraction()
    second: Fraction = Fraction()
    within: Fraction = Fraction()

    @classmethod
    def of_job(
        cls, asked: int | None, kept: int | None, mean: float, variance: float | None
    ) -> Self:
        """Return the tally of one job. None stands for what is unknown."""
        weight = 1 if kept is None else kept
        exact_mean = Fraction(mean)
        return cls(
            asked=max(asked or 1, weight),
            kept=weight,
            jobs=int(weight > 0),
            unsized=int(kept is None),
            stated=0 if variance is None else weight,
            sizes=weight**2,
            first=weight * exact_mean,
            second=weight * exact_mean**2,
            within=weight * Fraction(variance or 0),
        )

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    @property
    def mean(self) -> float:
        """The mean of all shots kept, or NaN."""
        return float(self.first / self.kept) if self.kept else float("nan")

    @property
    def scatter(self) -> float:
        """Σn·(job's mean − overall mean)². Shot noise alone makes it σ²·(jobs − 1)."""
        return float(self.second - self.first**2 / self.kept) if self.kept else 0.0

    @property
    def states_variance(self) -> bool:
        """Whether most shots came with a variance, so that the scatter is free to check it."""
        return 2 * self.stated > self.kept

    @property
    def shot_variance(self) -> float:
        """σ² of one shot: as the jobs stated it, or else from their scatter, or else NaN."""
        if self.states_variance:
            return float(self.within / self.stated)
        return self.scatter / (self.jobs - 1) if self.jobs > 1 else float("nan")

    @property
    def freedom(self) -> int:
        """The degrees of freedom of `shot_variance`."""
        return max((self.stated if self.states_variance else self.jobs) - 1, 0)
