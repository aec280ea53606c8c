"""One circuit's finished jobs, reduced to a mean and a variance for each observable."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

import numpy as np

from mitiq_mixed._arrays import Floats
from mitiq_mixed._circuits.correction import ReadoutErrors
from mitiq_mixed._circuits.measurement import Measurement
from mitiq_mixed._circuits.readout import Basis, Bitstrings
from mitiq_mixed._model.points import Sites
from mitiq_mixed._point import MODE_FACTS, Point, PointContext
from mitiq_mixed._records import Returned
from mitiq_mixed._reduce.joint_errors import with_joint_errors
from mitiq_mixed._reduce.summary import SiteFacts, Summary, summarise
from mitiq_mixed._reduce.tally import JobTable
from mitiq_mixed._run.candidates import CandidatePoints, Site
from mitiq_mixed._run.job_checks import JobChecks
from mitiq_mixed._run.kept_bits import JobKey, KeptBits
from mitiq_mixed._run.log import PlannedJob
from mitiq_mixed._run.shot_sample import ShotSample


class RunStatistics:
    """A view of one circuit's log. It does not depend on the order in which jobs came back.

    Attributes:
        measurement: The observables, or None if the executors return values of their own.
        columns: The observables that need shots. Each is a row of a summary.
        ranges: For each row, its value in the fully mixed state and its bounds, where known.
        checks: What the jobs give as reasons to distrust a value.
    """

    def __init__(self, candidates: CandidatePoints, measurement: Measurement | None) -> None:
        self._candidates, self.measurement = candidates, measurement
        weights = np.full((1, 1), np.nan) if measurement is None else measurement.weights
        self.columns = np.flatnonzero((weights != 0).any(axis=0))
        self.ranges = [_range(measurement, column) for column in self.columns]
        self.checks = JobChecks(candidates, measurement, self.columns)
        self._weights = weights[:, self.columns]
        bases = () if measurement is None else measurement.bases
        self._groups: dict[Basis | None, int | None] = {b: g for g, b in enumerate(bases)}
        self._groups[None] = 0
        self._jobs: dict[JobKey, tuple[int, int, bool, Floats, Floats]] = {}
        self._bits: KeptBits | None = None
        self._time = [Fraction()] * len(candidates.sites)
        self._total_time = Fraction()
        self._discarding: set[str] = set()
        self._sample = ShotSample(measurement) if measurement and len(self.columns) > 1 else None

    def add(self, job: PlannedJob, record: Returned) -> None:
        """Count a job. One in a basis that no observable needs adds only its time."""
        outcome, site = record.outcome, self._candidates.sites[job.site]
        if (group := self._group(job.order.basis)) is not None:
            key = job.site * len(self._weights) + group, job.round_number, job.number
            asked = max(job.shots or 1, outcome.shots or 0)
            if (bits := self._kept_bits(job, record)) is None or self.measurement is None:
                means = np.array(outcome.means)[self.columns]
                variance = np.nan if outcome.variance is None else outcome.variance
                kept, sized = (
                    1 if outcome.shots is None else outcome.shots,
                    outcome.shots is not None,
                )
                self._jobs[key] = asked, kept, sized, means, np.full_like(means, variance)
            else:
                self._add_bits(key, site, asked, bits, self.measurement)
        if outcome.shots is not None and outcome.shots < (job.shots or 0):
            self._discarding.add(site.mode)
        self.charge(job, record)

    def charge(self, job: PlannedJob, record: Returned) -> None:
        """Count a job's time alone."""
        self.checks.watch(job, record.outcome)
        self._time[job.site] += Fraction(record.time)
        self._total_time += Fraction(record.time)

    def _kept_bits(self, job: PlannedJob, record: Returned) -> Bitstrings | None:
        """Return a job's bits, if it has any: for a built-in code, those that pass its checks."""
        bits, basis = record.outcome.bits, job.order.basis
        code = self._candidates.codes.get(self._candidates.sites[job.site].mode)
        if bits is None or basis is None or code is None:
            return bits
        return code.decode(bits, basis, self._candidates.circuits.register)

    def _add_bits(
        self, key: JobKey, site: Site, asked: int, bits: Bitstrings, measurement: Measurement
    ) -> None:
        group = key[0] % len(self._weights)
        means, variances = self._moments(measurement, group, bits)
        self._jobs[key] = asked, bits.shots, True, means, variances
        self.checks.watch_bits(site.mode, key[0], asked, means, variances)
        if not bits.shots:
            return
        if self._sample is not None:
            self._sample.offer(group, bits, site.noise, key)
        if self._candidates.modes[site.mode].correct_readout or bits.expected_errors is not None:
            self._bits = self._bits or KeptBits(self._candidates, measurement, self.columns)
            self._bits.add(key, bits.on([qubit for qubit, _ in measurement.bases[group]]))

    def _moments(
        self, measurement: Measurement, group: int, bits: Bitstrings
    ) -> tuple[Floats, Floats]:
        """Return each row's mean and shot variance. One shot shows no variance."""
        means, variances = (each[self.columns] for each in measurement.reduce(group, bits))
        return means, variances if bits.shots > 1 else np.full_like(means, np.nan)

    @property
    def spent(self) -> Fraction:
        """The device time of all jobs, exactly."""
        return self._total_time

    def shot_sample(self) -> Floats | None:
        """Return some single shots of each row, if there are several rows and any bits."""
        sample = None if self._sample is None else self._sample.deviations()
        return None if sample is None else sample[self.columns]

    def summary(self, facts: SiteFacts, readout: Mapping[str, ReadoutErrors]) -> Summary:
        """Return the measurements so far, without the `readout` errors of the modes named there."""
        for key, measurement, bits in self._bits.to_correct(readout) if self._bits else ():
            moments = self._moments(measurement, key[0] % len(self._weights), bits)
            self._jobs[key] = (*self._jobs[key][:3], *moments)
        keys = sorted(self._jobs)
        rows = (self._jobs[key] for key in keys)
        asked, kept, sized, means, variances = list(zip(*rows, strict=True)) or [()] * 5
        cell, round_number, _ = np.array(keys, dtype=np.int64).reshape(-1, 3).T
        shape = len(cell), len(self.columns)
        table = JobTable(
            cell=cell,
            round=round_number,
            asked=np.array(asked, dtype=float),
            kept=np.array(kept, dtype=float),
            sized=np.array(sized, dtype=bool),
            mean=np.array(means, dtype=float).reshape(shape),
            variance=np.array(variances, dtype=float).reshape(shape),
        )
        constants = np.zeros(1) if self.measurement is None else self.measurement.constants
        axis = self._candidates.axis
        summary = summarise(axis, table, facts, self._weights, constants[self.columns])
        return replace(summary, data=self._bits.added_to(summary)) if self._bits else summary

    def sites(self, readout: Mapping[str, ReadoutErrors]) -> Sites:
        """Return the sites, with what the jobs have shown of their modes."""
        sites = self._bits.sites(readout) if self._bits else self._candidates.axis
        discarding = {*self._discarding, *self._candidates.codes}
        post_selected = tuple(i for i, name in enumerate(sites.modes.names) if name in discarding)
        return replace(sites, modes=replace(sites.modes, post_selected=post_selected))

    def points(self, summary: Summary, axis: Sites, row: int) -> tuple[Point, ...]:
        """Return the sites at which an observable has a value."""
        candidates, data = self._candidates, summary.data.row(row)
        modes, unit = axis.modes, candidates.unit
        constant, bounds = self.ranges[row]
        points = []
        for index in np.flatnonzero(data.measured).tolist():
            site, variance = candidates.sites[index], float(data.variance[index])
            shots = _finite_or_none(summary.shots[row, index])
            point = Point(
                mode=site.mode,
                scale=site.realised,
                noise=site.noise,
                value=float(data.mean[index]),
                std_error=_finite_or_none(variance**0.5),
                shots=0 if variance == 0 else None if shots is None else int(shots),
                runtime=float(self._time[index]),
            )
            context = PointContext(
                unit=unit,
                physical=modes.names[modes.physical],
                mismatch=modes.mismatch,
                faults=modes.faults,
                constant=constant,
                bounds=bounds,
                gain_error=float(axis.gain_error[index] * unit),
                offset_error=float(axis.offset_error[index] * unit),
                spread=_finite_or_none(data.spread[index]) if data.spread_known[index] else None,
                dof=_finite_or_none(np.asarray(summary.data.dof)[row, index]),
                modes=modes.names,
                facts=tuple(
                    fact for fact in MODE_FACTS if axis.mode[index] in getattr(modes, fact)
                ),
                readout_loss=self.checks.readout_loss(site.mode, row),
                extrapolated=candidates.extrapolates,
            )
            points.append(point._with_context(context))
        return with_joint_errors(points, data, unit)

    def _group(self, basis: Basis | None) -> int | None:
        """Return the first group whose qubits a job has all measured in the right Paulis."""
        if basis not in self._groups:
            measured = set(basis or ())
            covered = (g for own, g in self._groups.items() if own and measured.issuperset(own))
            self._groups[basis] = next(covered, None)
        return self._groups[basis]


def _range(
    measurement: Measurement | None, column: int
) -> tuple[float | None, tuple[float, float] | None]:
    if measurement is None:
        return None, None
    low, high = measurement.bounds[column].tolist()
    constant = float(measurement.constants[column]) if measurement.has_constant[column] else None
    return constant, (low, high) if np.isfinite([low, high]).any() else None


def _finite_or_none(number: float) -> float | None:
    return float(number) if np.isfinite(number) else None
