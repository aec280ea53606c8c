"""Some values of a sweep as one table, and how alike any two of them are."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from mitiq_mixed._arrays import Bools, Floats, Ints
from mitiq_mixed._model.decay import DecayModel
from mitiq_mixed._model.points import Data, Sites

_LEAST_SHRINKAGE = 0.1
"""Correlations shrink by at least this share, as they were seen at one site and serve for all."""

_UNKNOWN_CORRELATION = 0.5
"""The correlation assumed between values that share shots, where no shots are there to show it."""


class SweepCircuit(Protocol):
    """What has been measured of one circuit of a sweep."""

    @property
    def sites(self) -> Sites:
        """Where it may be measured."""

    @property
    def data(self) -> Data:
        """The points, with a row for each observable."""

    @property
    def observables(self) -> Ints:
        """For each row, a number that is the same wherever that observable is measured."""

    @property
    def unit(self) -> float:
        """The unit of its sites' noise, in units that all circuits share."""

    @property
    def shot_sample(self) -> Floats | None:
        """Each observable's deviations from its mean over some single shots, if bits were seen."""


@dataclass(frozen=True)
class Block:
    """A row for each value, and a column for each mode and scale at which any has a point.

    Means and variances are in units of the value's `size`.

    Attributes:
        circuit: Each value's circuit.
        row: Its row in that circuit's data.
        observable: The number of its observable.
        unit: The noise of its unfolded physical circuit.
        size: The largest spread of one of its shots.
        asymptote: Its known or likely value at infinite noise, or NaN.
        mode: Each column's mode.
        noise: Each column's mean noise.
        site: The site of each cell, in its circuit.
        mean: The measured means; NaN where there is none, or none of known variance.
        variance: Their variances.
        correlation: The correlation of any two values' shot noise.
    """

    circuit: Ints
    row: Ints
    observable: Ints
    unit: Floats
    size: Floats
    asymptote: Floats
    mode: Ints
    noise: Floats
    site: Ints
    mean: Floats
    variance: Floats
    correlation: Floats

    @classmethod
    def of(
        cls,
        circuits: Sequence[SweepCircuit],
        models: Sequence[Sequence[DecayModel]],
        circuit: Ints,
        row: Ints,
    ) -> Self:
        """Return the table of the values at `circuit` and `row`."""
        places = {int(c): _columns_of(circuits[c]) for c in np.unique(circuit)}
        keys = sorted({key for found in places.values() for key in found})
        mean, variance, noise = np.full((3, len(row), len(keys)), np.nan)
        site = np.zeros(mean.shape, dtype=np.int64)
        size, unit = np.ones((2, len(row)))
        observable, correlation = np.zeros_like(row), np.eye(len(row))
        for c, found in places.items():
            state, mine = circuits[c], np.flatnonzero(circuit == c)
            sites = np.array(list(found.values()), dtype=np.int64)
            cells = np.ix_(mine, np.array([keys.index(key) for key in found], dtype=np.int64))
            source = np.ix_(row[mine], sites)
            site[cells], noise[cells] = sites, state.sites.noise[sites]
            mean[cells], variance[cells] = state.data.mean[source], state.data.variance[source]
            size[mine] = np.fmax.reduce(
                state.data.spread[source], axis=1, where=variance[cells] > 0, initial=0.0
            )
            unit[mine], observable[mine] = state.unit, state.observables[row[mine]]
            correlation[np.ix_(mine, mine)] = _correlation(state.shot_sample, row[mine])

        size = np.where(size > 0, size, np.nan)  # exact values neither teach nor learn
        asymptote = np.array([_asymptote(models[c][r]) for c, r in zip(circuit, row, strict=True)])
        return cls(
            circuit=circuit,
            row=row,
            observable=observable,
            unit=unit,
            size=size,
            asymptote=asymptote / size,
            mode=np.array([mode for mode, _ in keys], dtype=np.int64),
            noise=np.nanmean(noise, axis=0),
            site=site,
            mean=np.where(np.isnan(variance), np.nan, mean) / size[:, None],
            variance=variance / size[:, None] ** 2,
            correlation=correlation,
        )

    @cached_property
    def measured(self) -> Bools:
        """Which cells have a mean."""
        return ~np.isnan(self.mean)

    def shot_covariance(self, values: Ints, variance: Floats) -> Floats:
        """Return the covariance of the shot noise of `values`, which have that `variance`."""
        spread = np.sqrt(variance)
        return self.correlation[np.ix_(values, values)] * np.outer(spread, spread)


def _columns_of(state: SweepCircuit) -> dict[tuple[int, int], int]:
    """Return the sites that have had shots, by mode and nearest whole scale."""
    sites = np.flatnonzero(state.data.asked).tolist()
    return {(int(state.sites.mode[s]), round(state.sites.scale[s])): s for s in sites}


def _asymptote(model: DecayModel) -> float:
    return np.nan if model.level is None else model.level


def _correlation(sample: Floats | None, rows: Ints) -> Floats:
    """Return the correlation of the shot noise of some observables of one circuit.

    It shrinks towards none by the share of it that is sampling noise (Schäfer and Strimmer, 2005).
    """
    if sample is None or len(rows) == 1:
        correlation = np.full((len(rows), len(rows)), _UNKNOWN_CORRELATION)
    else:
        norms = np.linalg.norm(sample[rows], axis=1, keepdims=True)
        scaled = sample[rows] / np.where(norms > 0, norms, 1.0)
        correlation = scaled @ scaled.T
        squares = correlation[np.triu_indices(len(rows), 1)] ** 2
        sampling = np.sum((1 - squares) ** 2) / max(sample.shape[1], 1)
        correlation *= 1 - np.clip(sampling / (squares.sum() or 1.0), _LEAST_SHRINKAGE, 1.0)
    np.fill_diagonal(correlation, 1.0)
    return correlation
