"""What further shots would tell of one value, as channels with independent noise.

A plain site is one channel: its mean. A site whose shots are weighted has one for each independent
combination of its points. A probe has one for each way in which the readout may be off. What the
other values of a sweep say is a channel too, which sharpens as they get shots.

Every quantity here is a row: a sum of independent standard normal variables with these weights.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from mitiq_mixed._arrays import Floats, Ints
from mitiq_mixed._model.points import Data, Sites, WeightedPoints, with_weighted
from mitiq_mixed._model.sweep.relation import Relation
from mitiq_mixed._planning.state import CircuitState, ProbeState

_DEEPEST_WEIGHTED = 3.5
"""Weights are foreseen up to this scale. Deeper folds are valued as plain until they have run."""

_RESOLUTION = 1e-5
"""The least variance to believe of a combination of correlated points, as a share of the most."""


class _Channel(NamedTuple):
    row: Floats
    column: int
    variance: float
    before: float = 0.0
    lasting: float = 0.0


@dataclass(frozen=True)
class Channels:
    """After N more shots at its site, a channel's noise is `lasting + variance / (before + N)`.

    Attributes:
        joint: The covariance of the true value (first) and what each channel measures.
        column: Each channel's site, as a column of `SweepState.site_table`.
        variance: That of one shot.
        before: The shots that it has had, beyond those that `joint` knows.
        lasting: The variance that no shot removes.
    """

    joint: Floats
    column: Ints
    variance: Floats
    before: Floats
    lasting: Floats

    @classmethod
    def of(
        cls,
        circuit: CircuitState,
        data: Data,
        joint: Floats,
        probes: ProbeState | None,
        relations: Sequence[Relation],
    ) -> Self:
        """Return the channels of a value with this `data`.

        `joint` is the covariance of its true value and its points' true means, given that data.
        """
        size, rows = len(data.asked), _root(joint)
        seen, channels = rows[1:], []
        if probes is not None and data.readout_covariance is not None:
            seen, errors = _with_readout(*with_weighted(circuit.sites, data), seen, probes)
            channels += [_Channel(row, size + probe, probes.asked[probe]) for probe, row in errors]
            rows = np.pad(rows, [(0, 0), (0, seen.shape[1] - len(rows))])
        channels += _of_sites(seen, data, data.spread**2 * ~circuit.prices.exact)
        for each in relations:
            asked, lasting = data.asked[each.site], each.variance - each.shot_variance
            shots = max(asked, 1e-9)
            row = each.weights @ seen[:size]
            channels.append(_Channel(row, each.site, each.shot_variance * shots, shots, lasting))
        measured, *columns = map(np.array, zip(*channels, strict=True))
        rows = np.vstack([rows[0], measured])
        return cls(rows @ rows.T, *columns)


def with_expected_weights(sites: Sites, data: Data) -> Data:
    """Add the weighted points, without values, that other logical sites are expected to give.

    Those are the shallow folds of a mode whose decoder has rated shots, or that has not run yet.
    Weightings are chosen by the shots that they are worth, so their covariance is that of a known
    site. What they remove goes with the spread of the expected errors: the root of the noise.
    """
    if (weighted := data.weighted) is None:
        return data
    size, known = len(data.asked), np.unique(weighted.site)
    has_run = np.isin(sites.mode, sites.mode[data.asked > 0])
    is_rated = np.isin(sites.mode, sites.mode[known]) | (sites.logical & ~has_run)
    wanted = np.setdiff1d(np.flatnonzero(is_rated & (sites.scale <= _DEEPEST_WEIGHTED)), known)
    for site in wanted:
        like = known[np.abs(np.log(sites.noise[known] / sites.noise[site])).argmin()]
        own, ratio = np.flatnonzero(weighted.site == like), sites.noise[site] / sites.noise[like]
        source, count = np.r_[like, size + own], len(weighted.covariance)
        block = weighted.covariance[np.ix_(source, source)]
        variance = data.variance[site] if data.measured[site] else block[0, 0]
        covariance = np.pad(weighted.covariance, (0, len(own)))
        places = np.r_[site, count : count + len(own)]
        covariance[np.ix_(places, places)] = block * variance / block[0, 0]
        weighted = WeightedPoints(
            site=np.r_[weighted.site, np.full(len(own), site)],
            removed=np.r_[weighted.removed, weighted.removed[own] * min(ratio, ratio**0.5)],
            mean=np.r_[weighted.mean, np.full(len(own), np.nan)],
            covariance=covariance,
        )
    return replace(data, weighted=weighted)


def _of_sites(points: Floats, data: Data, variance: Floats) -> Iterator[_Channel]:
    """Yield the channels of each site, whose plain shots have this `variance`."""
    for site, of_shot in enumerate(variance):
        weighted = data.weighted
        if weighted is None or site not in weighted.site or not weighted.covariance[site, site] > 0:
            yield _Channel(points[site], site, of_shot)
            continue
        own = np.r_[site, len(variance) + np.flatnonzero(weighted.site == site)]
        relative = weighted.covariance[np.ix_(own, own)] / weighted.covariance[site, site]
        strengths, axes = np.linalg.eigh(np.nan_to_num(relative))
        for strength, axis in zip(strengths, axes.T, strict=True):
            yield _Channel(axis @ points[own], site, of_shot * max(strength, _RESOLUTION))


def _with_readout(
    sites: Sites, data: Data, means: Floats, probes: ProbeState
) -> tuple[Floats, list[tuple[int, Floats]]]:
    """Return what shots see at each point, and each probe's errors in standard deviations.

    The measured values are the true `means`, plus `effect` times those errors, plus shot noise.
    So whatever the means turn out to be, the errors must make up for a part of it.
    """
    effects = list(_readout_effects(sites, data, probes))
    if not effects:
        return means, []
    known = np.flatnonzero(data.measured & ~np.isnan(data.variance))
    effect = np.column_stack([each for _, each in effects])
    noise = np.diag(data.variance) if data.covariance is None else data.covariance
    total = noise[np.ix_(known, known)] + effect[known] @ effect[known].T
    gain = effect[known].T @ np.linalg.pinv(total, hermitian=True)
    errors = np.hstack([-gain @ means[known], _root(np.eye(len(gain)) - gain @ effect[known])])
    seen = np.pad(means, [(0, 0), (0, len(gain))]) + effect @ errors
    return seen, [(probe, row) for (probe, _), row in zip(effects, errors, strict=True)]


def _readout_effects(sites: Sites, data: Data, probes: ProbeState) -> Iterator[tuple[int, Floats]]:
    """Yield a probe and how one of its independent errors moves every point, measured or not."""
    covariance = np.nan_to_num(data.readout_covariance)  # type: ignore[arg-type]
    for probe, mode in enumerate(probes.mode):
        known = np.flatnonzero(data.measured & (sites.mode == mode))
        if not (known.size and probes.asked[probe]):
            continue
        known = known[np.argsort(sites.noise[known])]
        axes = _root(covariance[np.ix_(known, known)]).T
        sizes = np.sum(axes**2, axis=1)
        for axis in axes[sizes > 1e-3 * sizes.max()]:
            yield probe, np.interp(sites.noise, sites.noise[known], axis) * (sites.mode == mode)


def _root(covariance: Floats) -> Floats:
    """Return rows with this covariance, which rounding may have left slightly indefinite."""
    strengths, axes = np.linalg.eigh(covariance)
    return np.asarray(axes * np.sqrt(np.maximum(strengths, 0.0)))
