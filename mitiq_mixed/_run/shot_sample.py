"""A few single shots of one circuit, which show how its observables' shot noise is correlated."""

import numpy as np

from mitiq_mixed._arrays import Floats
from mitiq_mixed._circuits.measurement import Measurement
from mitiq_mixed._circuits.readout import Bitstrings

_MOST_SHOTS, _FEWEST_SHOTS = 256, 32
"""Shots of one basis. They fix a correlation to within 0.06 and 0.18."""

_ALL_BASES = 1024
"""Shots of all bases together, where there are many."""


class ShotSample:
    """Keeps shots of each basis's least noisy job, whatever the order in which jobs come back."""

    def __init__(self, measurement: Measurement) -> None:
        self._measurement = measurement
        self._shots = int(np.clip(_ALL_BASES // len(measurement.bases), _FEWEST_SHOTS, _MOST_SHOTS))
        self._best: dict[int, tuple[tuple[float, ...], Bitstrings]] = {}

    def offer(self, group: int, bits: Bitstrings, noise: float, job: tuple[int, ...]) -> None:
        """Consider the kept `bits` of a job, whose numbers settle a tie."""
        rank = (max(_FEWEST_SHOTS - bits.shots, 0), noise, -min(bits.shots, self._shots), *job)
        if group not in self._best or rank < self._best[group][0]:
            self._best[group] = rank, bits.sample(self._shots)

    def deviations(self) -> Floats | None:
        """Return a row for each observable, as `CircuitState.shot_sample` has them."""
        parts = [self._measurement.sample(g, bits) for g, (_, bits) in sorted(self._best.items())]
        return np.hstack(parts) if parts else None
