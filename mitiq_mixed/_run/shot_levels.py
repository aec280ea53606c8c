"""Giving a round's jobs only a few sizes, for devices that take one `shots=` for a batch."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mitiq_mixed._arrays import Floats, Ints
from mitiq_mixed._records import CircuitShots
from mitiq_mixed._run.circuit_run import CircuitRun

_SIZES = 4
"""PlannedJob sizes in one mode and round, and so calls of its executor."""

_STEPS_PER_E_FOLD = 10
"""Sizes that are closer than this are merged without a search."""


def with_few_sizes(
    circuits: Sequence[CircuitRun], orders: list[list[CircuitShots]], mode: str, keep_totals: bool
) -> list[list[CircuitShots]]:
    """Return each circuit's orders, with those of one mode levelled at no more cost in time.

    Args:
        circuits: The circuits of the run.
        orders: The round as planned.
        mode: The mode whose executor takes batches.
        keep_totals: Whether each site must get just the shots planned, as when the user gave them.
    """
    pools: defaultdict[object, list[tuple[int, int]]] = defaultdict(list)
    for index, of_circuit in enumerate(orders):
        for place, order in enumerate(of_circuit):
            if order.mode == mode and order.shots:
                pools[(index, order.scale) if keep_totals else None].append((index, place))
    levelled = [list(of_circuit) for of_circuit in orders]
    for members in pools.values():
        pool = [orders[index][place] for index, place in members]
        shots, jobs = np.array([(order.shots, order.jobs) for order in pool]).T
        if len({*(shots // jobs), *(-(-shots // jobs))}) <= _SIZES:
            continue
        sites = [(circuits[i], circuits[i].site_of(orders[i][place])) for i, place in members]
        time = np.array([circuit.candidates.sites[site].shot_time for circuit, site in sites])
        is_logical = sites[0][0].candidates.axis.logical[sites[0][1]]
        # Keeping totals leaves a remainder, and so two sizes for each level.
        for level in _levels(shots / jobs, time * jobs, _SIZES // 2 if keep_totals else _SIZES):
            new = _shared_out(shots[level], jobs[level], time[level], keep_totals, is_logical)
            for member, total in zip(level.tolist(), new.tolist(), strict=True):
                index, place = members[member]
                levelled[index][place] = replace(pool[member], shots=total)
    return levelled


def _levels(sizes: Floats, cost: Floats, count: int) -> list[Ints]:
    """Gather jobs of similar size into `count` levels, merging the two that lose least each time.

    In a best allocation a job of n shots at a `cost` c for each adds variance in proportion to cn.
    With the level's mean size m instead, it adds cn²/m.
    """
    steps = np.floor(_STEPS_PER_E_FOLD * np.log(sizes))
    levels = [np.flatnonzero(steps == step) for step in np.unique(steps)]
    sums = np.array([[cost[level] @ sizes[level] ** k for k in range(3)] for level in levels])

    def variance(sums: Floats) -> Floats:
        return np.asarray(sums[:, 2] * sums[:, 0] / sums[:, 1])

    while len(levels) > count:
        merged = sums[:-1] + sums[1:]
        best = int(np.argmin(variance(merged) - variance(sums[:-1]) - variance(sums[1:])))
        levels[best : best + 2] = [np.concatenate(levels[best : best + 2])]
        sums = np.vstack([sums[:best], merged[best], sums[best + 2 :]])
    return levels


def _shared_out(shots: Ints, jobs: Ints, time: Floats, keep_total: bool, is_logical: bool) -> Ints:
    """Return the shots of orders whose jobs are all of one size, or of two to `keep_total`."""
    size, remainder = divmod(int(shots.sum()), int(jobs.sum()))
    if keep_total:
        return np.asarray(size * jobs + np.diff(np.minimum(jobs.cumsum(), remainder), prepend=0))
    affordable = max(int(time @ shots / (time @ jobs)), int((shots // jobs).min()))
    # More logical shots in the same time might break `max_logical_shots`.
    return np.asarray(jobs * (min(size, affordable) if is_logical else affordable))
