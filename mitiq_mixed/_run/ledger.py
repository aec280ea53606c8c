"""The running totals of a run's finished jobs."""

from collections import defaultdict
from fractions import Fraction

import numpy as np

from mitiq_mixed._mode import ModeName
from mitiq_mixed._point import Point
from mitiq_mixed._run.echoes import Echoes
from mitiq_mixed._run.layout import Layout
from mitiq_mixed._run.records import Receipt
from mitiq_mixed._stats.state import Bools
from mitiq_mixed._stats.summary import Summary, summarise
from mitiq_mixed._stats.tally import Tally

_NOTHING_LEFT = Tally.of_job(None, None, 0.0, 0.0)
"""What the other groups add when one result holds the whole observable."""


class Ledger:
    """Tallies and device time for each site. They do not depend on the order of the jobs."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._rows = {(site.mode, site.scale): row for row, site in enumerate(layout.sites)}
        self._tallies: defaultdict[tuple[int, int | None], Tally] = defaultdict(Tally)
        self._time = [Fraction()] * len(layout.sites)
        self._overrun: set[ModeName] = set()
        self._echoes = Echoes()

    def add(self, receipt: Receipt) -> None:
        """Count a job, unless a run with other points left it in the checkpoint."""
        row, outcome = self._rows.get((receipt.mode, receipt.scale)), receipt.outcome
        if row is None:
            return
        tally = Tally.of_job(receipt.asked, outcome.shots, outcome.mean, outcome.variance)
        self._tallies[row, receipt.group] += tally
        self._time[row] += Fraction(receipt.time)
        self._echoes.add(receipt)
        if receipt.asked is not None and tally.kept > receipt.asked:
            self._overrun.add(receipt.mode)

    @property
    def spent(self) -> float:
        """The device time of all jobs."""
        return float(sum(self._time))

    def tallies(self, row: int) -> list[Tally]:
        """Return a site's tally for each measurement group."""
        hamiltonian = self._layout.experiment.hamiltonian
        groups = 1 if hamiltonian is None else max(len(hamiltonian.groups), 1)
        if (row, None) in self._tallies:
            return [self._tallies[row, None]] + [_NOTHING_LEFT] * (groups - 1)
        return [self._tallies.get((row, group), Tally()) for group in range(groups)]

    def summary(self, exact: Bools) -> Summary:
        """Return the measurements so far, given which sites are `exact`."""
        layout, hamiltonian = self._layout, self._layout.experiment.hamiltonian
        table = [self.tallies(row) for row in range(len(layout.sites))]
        stated = np.array(
            [layout.modes[site.mode].shot_variance or np.nan for site in layout.sites]
        )
        if hamiltonian is None:
            return summarise(layout.axis, table, exact, np.sqrt(stated))
        weights = np.array([group.weight for group in hamiltonian.groups] or [1.0])
        unstated = np.full_like(stated, np.nan)
        return summarise(layout.axis, table, exact, unstated, weights, hamiltonian.constant)

    def points(self, summary: Summary, exact: Bools) -> tuple[Point, ...]:
        """Return the sites that have a value."""
        points = []
        for row in np.flatnonzero(summary.data.measured).tolist():
            site, tallies = self._layout.sites[row], self.tallies(row)
            variance = summary.data.variance[row]
            shots = None if any(t.unsized for t in tallies) else sum(t.kept for t in tallies)
            point = Point(
                mode=site.mode,
                scale=site.realised,
                noise=site.noise,
                value=summary.data.mean[row],
                std_error=None if np.isnan(variance) else np.sqrt(variance),
                shots=0 if exact[row] else shots,
                runtime=float(self._time[row]),
            )
            points.append(point)
        return tuple(points)

    def warnings(self, summary: Summary) -> tuple[str, ...]:
        """Return what the jobs, rather than the curve, give as reasons for distrust."""
        sites, data = self._layout.sites, summary.data
        drifted = sorted({sites[row].mode for row in np.flatnonzero(summary.drifted)})
        empty = [sites[row] for row in np.flatnonzero((data.asked > 0) & ~data.measured)]
        return (
            *self._echoes.warnings(),
            *(
                f"The {mode} jobs at one scale disagree by far more than their shot noise: the "
                "device drifts between rounds, or its circuits vary from job to job. The error "
                "was widened to match. Recalibrate, or run over a shorter time."
                for mode in drifted
            ),
            *(
                f"Post-selection kept no shot at {site}, so the fit goes without that point. "
                "Spend more there, or use lower scales."
                for site in empty
            ),
            *(
                f"The {mode} executor returned more shots than it was asked for. They were used "
                "and charged, so the budget may not hold. Have it respect `shots`, or state its "
                "true `shots_per_call`."
                for mode in sorted(self._overrun)
            ),
        )
