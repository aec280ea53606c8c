"""Windows of a rotated surface code, which Stim samples and PyMatching decodes and rates.

A window is a memory of d rounds in which every operation can fail. The decoder's confidence is the
complementary gap: by how much the best correction with the other logical outcome is heavier.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.special import expit

from mitiq_mixed._arrays import Bools, Floats, Ints

_BATCH = 50_000
"""Windows that are sampled at a time."""

_ENOUGH_FAILURES, _FEWEST_FAILURES = 400, 5
"""Failures that fix a rate to 5%, which ends the sampling, and the fewest that are accepted."""

_LEVELS_PER_GAP = 3
"""Gaps are rounded to this many levels for each unit, so rates to within a factor of 1.2."""


@dataclass(frozen=True, eq=False)
class Windows:
    """Sampled windows, counted by the decoder's confidence in them.

    Attributes:
        passed: At each level of confidence, the windows that were decoded rightly.
        failed: Those that were left with a logical error.
        stated: The chance of such an error, as other windows show it for that level.
    """

    passed: Ints
    failed: Ints
    stated: Floats

    @property
    def failure_rate(self) -> float:
        """The share of the windows that failed."""
        return float(self.failed.sum() / (self.failed + self.passed).sum())

    @property
    def stated_rate(self) -> float:
        """The share that the calibrated decoder expects to fail."""
        return float(np.average(self.stated, weights=self.failed + self.passed))

    def draw(self, shots: int, each: int, random: np.random.Generator) -> tuple[Ints, Ints, Floats]:
        """Draw so many windows for `each` shot.

        Returns:
            The shot and the place of each window that fails, and every shot's expected errors.
        """
        failures = random.binomial(shots * each, self.failure_rate)
        shot, place = np.divmod(random.choice(shots * each, failures, replace=False), max(each, 1))
        stated = random.choice(self.stated, failures, p=self.failed / self.failed.sum())
        rest = each - np.bincount(shot, minlength=shots)
        levels = random.multinomial(rest, self.passed / self.passed.sum())
        return shot, place, np.bincount(shot, stated, shots) + levels @ self.stated


@functools.lru_cache(maxsize=32)
def sample_windows(distance: int, error: float, most: int) -> Windows:
    """Return up to `most` windows, rated by as many others. They are the same in every process."""
    try:
        import pymatching
        import stim
    except ImportError as cause:
        raise ImportError(
            "`simulated_surface_code` needs Stim and PyMatching. In your clone, run: "
            "pip install '.[qec]'"
        ) from cause
    memory = stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=distance,
        rounds=distance,
        after_clifford_depolarization=error,
        before_round_data_depolarization=error,
        after_reset_flip_probability=error,
        before_measure_flip_probability=error,
    )
    # With the observable as one more detector, the decoder can be made to give either outcome.
    model = memory.detector_error_model(decompose_errors=True)
    forced = stim.DetectorErrorModel(
        str(model.flattened()).replace("L0", f"D{model.num_detectors}")
    )
    decoder = pymatching.Matching.from_detector_error_model(forced)
    bears_on_it = _joined_to_last(decoder)[:-1]  # the other checks would only cost time
    sampler = memory.compile_detector_sampler(seed=0)

    gaps, failed = np.zeros((0, 2)), np.zeros((0, 2), dtype=bool)
    while len(gaps) < most and failed[:, 0].sum() < _ENOUGH_FAILURES:
        count = min(_BATCH, most - len(gaps))
        syndromes, flips = sampler.sample(2 * count, separate_observables=True)
        gap, fails = _decoded(decoder, syndromes & bears_on_it, flips[:, 0])
        gaps, failed = np.r_[gaps, gap.reshape(-1, 2)], np.r_[failed, fails.reshape(-1, 2)]
    if (fewest := failed.sum(axis=0).min()) < _FEWEST_FAILURES:
        raise ValueError(
            f"Only {fewest} of {most:,} windows of distance {distance} failed at `physical_error`="
            f"{error:g}, too few to know that code's noise. Raise `sampled_windows`, which takes "
            "longer, or leave this distance out."
        )
    level = np.rint(gaps * _LEVELS_PER_GAP).astype(int)
    (passed, failures), others = (
        [np.bincount(level[fails == f, k], minlength=level.max() + 1) for f in (False, True)]
        for k, fails in enumerate(failed.T)
    )
    seen = passed + failures > 0
    return Windows(passed[seen], failures[seen], _calibrated(*others)[seen])


def _joined_to_last(decoder: Any) -> Bools:
    """Return which of a decoder's detectors some chain of errors joins to the last one."""
    edges = np.array([(one, other) for one, other, _ in decoder.edges() if other is not None])
    graph = coo_array((np.ones(len(edges)), tuple(edges.T)), shape=(decoder.num_detectors,) * 2)
    part = connected_components(graph, directed=False)[1]
    return np.asarray(part == part[-1])


def _decoded(decoder: Any, syndromes: NDArray[np.bool_], flips: Bools) -> tuple[Floats, Bools]:
    """Return each window's gap, and whether the lighter of its two corrections is wrong."""
    packed = np.packbits(syndromes, axis=1)
    _, first, same = np.unique(
        packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True
    )
    unflipped, flipped = (
        decoder.decode_batch(
            np.c_[syndromes[first], np.full(len(first), outcome)], return_weights=True
        )[1][same]
        for outcome in (False, True)
    )
    return np.abs(flipped - unflipped), (flipped < unflipped) != flips


def _calibrated(passed: Ints, failed: Ints) -> Floats:
    """Return the failure rate at each level of the gap, from the windows that were seen there.

    An ideal decoder would fail at the rate 1/(1 + exp(gap)). That curve, with a fitted slope,
    counts as one more failure at each level, and so stands in where there are none.
    """
    gap = np.arange(len(passed)) / _LEVELS_PER_GAP

    def misfit(slope: float) -> float:
        return float(failed @ np.logaddexp(0, slope * gap) + passed @ np.logaddexp(0, -slope * gap))

    curve = expit(-minimize_scalar(misfit, bounds=(0.1, 3)).x * gap)
    return np.asarray((failed + 1) / (passed + failed + 1 / curve))
