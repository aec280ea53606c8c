"""Jobs whose bits are kept, because what they say depends on other jobs.

The probes' error rates change with every probe, and the weights for a decoder's confidence with
every shot of a site.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from mitiq_mixed._arrays import Floats, Ints
from mitiq_mixed._circuits.correction import CorrectedGroup, ReadoutErrors
from mitiq_mixed._circuits.measurement import Measurement
from mitiq_mixed._circuits.readout import Bitstrings, lengthened, shortened
from mitiq_mixed._model.points import Data, Sites, WeightedPoints
from mitiq_mixed._reduce.summary import Summary
from mitiq_mixed._reduce.weights import strengths_for, weighted_moments
from mitiq_mixed._run.candidates import CandidatePoints

JobKey = tuple[int, int, int]
"""A job's cell (its site times the number of groups, plus its group), its round and its number."""

_Weighted = tuple[Floats, Floats, Floats]
"""For each weighting of a site, the share of its noise that is left; and for each observable, how
far each weighting moves the mean, and their covariance. The first weighting is the plain one."""


class KeptBits:
    """Those jobs of one circuit, and the `columns` of its `measurement` that need shots."""

    def __init__(
        self, candidates: CandidatePoints, measurement: Measurement, columns: Ints
    ) -> None:
        self._candidates, self._measurement, self._columns = candidates, measurement, columns
        self._jobs: defaultdict[int, dict[JobKey, Bitstrings]] = defaultdict(dict)  # by site
        self._uncorrected: set[JobKey] = set()
        self._corrected: dict[str, tuple[ReadoutErrors, Measurement]] = {}
        self._shifts: dict[int, Floats] = {}
        self._weighted: dict[int, _Weighted] = {}
        self._errors: dict[int, float] = {}  # expected in a shot, at the sites that have weights

    def add(self, key: JobKey, bits: Bitstrings) -> None:
        """Keep a job's bits, on the qubits of its group."""
        site = key[0] // len(self._measurement.groups)
        self._jobs[site][key] = bits
        self._outdate(site, {key})

    def to_correct(
        self, readout: Mapping[str, ReadoutErrors]
    ) -> Iterator[tuple[JobKey, Measurement, Bitstrings]]:
        """Yield each job that has not met these errors yet, with what removes them."""
        for name, errors in readout.items():
            if name not in self._corrected or self._corrected[name][0] is not errors:
                groups = (
                    CorrectedGroup(g.basis, g.parts, errors) for g in self._measurement.groups
                )
                self._corrected[name] = errors, replace(self._measurement, groups=tuple(groups))
                for site in self._sites_of(name):
                    self._outdate(site, set(self._jobs[site]))
            for site in self._sites_of(name):
                for key in self._uncorrected & self._jobs[site].keys():
                    yield key, self._corrected[name][1], self._jobs[site][key]
                    self._uncorrected.remove(key)

    def sites(self, readout: Mapping[str, ReadoutErrors]) -> Sites:
        """Return the sites, with the modes that still lack probes, and the decoders' claims."""
        axis = self._candidates.axis
        names, calibrated, corrected = axis.modes.names, [], []
        for mode, name in enumerate(names):
            jobs = [bits for site in self._sites_of(name) for bits in self._jobs[site].values()]
            if jobs and all(bits.calibrated for bits in jobs):
                calibrated.append(mode)
            if mode in axis.modes.readout_corrected and (name in readout or not jobs):
                corrected.append(mode)
        known = {"readout_corrected": tuple(corrected), "calibrated_decoder": tuple(calibrated)}
        modes = replace(axis.modes, faults=axis.modes.faults or self._faults(), **known)  # type: ignore[arg-type]
        return replace(axis, modes=modes)

    def _faults(self) -> float | None:
        """Return the errors that the decoder expects for each unit of λ, at the quietest site."""
        noise = self._candidates.axis.noise
        site = min(self._errors, key=noise.__getitem__, default=None)
        return None if site is None else float(self._errors[site] / noise[site])

    def added_to(self, summary: Summary) -> Data:
        """Return a summary's data, with the probes' error and the weighted points."""
        readout, weighted = self._readout_covariance(summary.data), self._weighted_points(summary)
        return replace(summary.data, readout_covariance=readout, weighted=weighted)

    def _readout_covariance(self, data: Data) -> Floats | None:
        if not self._corrected:
            return None
        covariance = np.zeros((*data.mean.shape, data.mean.shape[1]))
        for name in self._corrected:
            if sites := self._sites_of(name):
                shifts = np.stack([self._shifts_at(site) for site in sites], axis=1)
                covariance[:, np.array(sites)[:, None], sites] = shifts @ shifts.swapaxes(1, 2)
        return covariance

    def _shifts_at(self, site: int) -> Floats:
        """Return how far each source of the probes' error moves each observable's mean."""
        if site not in self._shifts:
            errors, measurement = self._corrected[self._candidates.sites[site].mode]
            shifts = np.zeros((len(measurement.observables), errors.shifts.shape[-1]))
            for index, bits in self._pooled(site).items():
                group = measurement.groups[index]
                assert isinstance(group, CorrectedGroup)
                shifts[list(group.parts)] += group.shifts(bits)
            self._shifts[site] = shifts[self._columns]
        return self._shifts[site]

    def _weighted_points(self, summary: Summary) -> WeightedPoints | None:
        data, blocks = summary.data, {}
        for site, jobs in sorted(self._jobs.items()):
            rated = sum(bits.shots for bits in jobs.values() if bits.expected_errors is not None)
            # Weighted points stand beside the plain one, so they must come from most of its shots.
            if rated and data.measured[:, site].all() and 2 * rated > summary.shots[:, site].max():
                if site not in self._weighted:
                    self._weighted[site] = self._weighted_at(site, data.spread[:, site])
                if len(self._weighted[site][0]) > 1:
                    blocks[site] = self._weighted[site]
        if not blocks:
            return None
        candidates, count = self._candidates, data.mean.shape[1]
        source = np.concatenate([[site] * (len(left) - 1) for site, (left, *_) in blocks.items()])
        covariance = np.zeros((len(data.mean), *[count + len(source)] * 2))
        covariance[:, range(count), range(count)] = data.variance
        removed, means = [], []
        for site, (left, moves, block) in blocks.items():
            places = np.r_[site, count + np.flatnonzero(source == site)]
            # What the plain point has beyond its shot noise, as from drift, moves them all.
            excess = np.maximum(data.variance[:, site] - block[:, 0, 0], 0.0)[:, None, None]
            covariance[:, places[:, None], places] = block + excess
            removed.append(candidates.amplified[site] * (1 - np.maximum(left[1:], 1e-6)))
            means.append(data.mean[:, site, None] + moves[:, 1:])
        return WeightedPoints(source, np.concatenate(removed), np.hstack(means), covariance)

    def _weighted_at(self, site: int, spread: Floats) -> _Weighted:
        name, cells = self._candidates.sites[site].mode, self._pooled(site, rated=True)
        measurement = self._corrected[name][1] if name in self._corrected else self._measurement
        rated = {g: b.expected_errors for g, b in cells.items() if b.expected_errors is not None}
        shots = sum(np.bincount(shortened(e), cells[g].repeats, 2**15) for g, e in rated.items())
        levels = np.flatnonzero(shots)
        fewest = min(bits.shots for bits in cells.values()) * (
            len(cells) == len(measurement.groups)
        )
        expected, repeats = lengthened(levels).astype(float), np.asarray(shots)[levels]
        strengths, left = strengths_for(expected, repeats, fewest)
        if (count := len(strengths)) > 1:
            self._errors[site] = np.average(expected, weights=repeats)
        moves = np.zeros((len(measurement.observables), count))
        covariance = np.zeros((*moves.shape, count))
        largest = measurement.weights.copy()
        largest[:, self._columns] = np.where(
            np.isnan(largest[:, self._columns]), spread, largest[:, self._columns]
        )
        for index, errors in rated.items() if count > 1 else ():
            group, bits = measurement.groups[index], cells[index]
            rows = list(group.parts)
            found = weighted_moments(
                group.blocks(bits), errors.astype(float), bits.repeats, strengths
            )
            moves[rows] += found[0]
            # The shots that a weighting favours may all agree, so each allows for one odd shot.
            odd = (2 * largest[index, rows, None] / found[2]) ** 2 * (strengths != 0)
            covariance[rows] += found[1] + odd[:, None] * np.eye(count)
        return left, moves[self._columns], covariance[self._columns]

    def _pooled(self, site: int, rated: bool = False) -> dict[int, Bitstrings]:
        """Return the shots of each group at a site, or only those that a decoder has rated."""
        jobs = defaultdict(list)
        for key, bits in sorted(self._jobs[site].items()):
            if not rated or bits.expected_errors is not None:
                jobs[key[0] % len(self._measurement.groups)].append(bits)
        return {group: Bitstrings.joined(parts) for group, parts in jobs.items()}

    def _sites_of(self, name: str) -> list[int]:
        return [site for site in sorted(self._jobs) if self._candidates.sites[site].mode == name]

    def _outdate(self, site: int, keys: set[JobKey]) -> None:
        self._uncorrected |= keys
        self._shifts.pop(site, None)
        self._weighted.pop(site, None)
        self._errors.pop(site, None)
