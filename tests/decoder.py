"""A logical mode with a closed form, whose decoder rates each window.

A shot at scale M has 20·M windows. Most fail at the rate 0.001, and one in twenty at 0.2. A failure
flips the bit, so ⟨Z⟩ is 0.8·Π(1 − 2r) given the windows' rates r.
"""

from dataclasses import dataclass, field

import numpy as np
import toy

from mitiq_mixed import Counts, DecodedShots, DualExecutor, Mode

IDEAL, WINDOWS, SURE, UNSURE, SHARE = 0.8, 20, 0.001, 0.2, 0.05
ERRORS = WINDOWS * (SHARE * UNSURE + (1 - SHARE) * SURE)


def weighted_value(strength, scale=1):
    """Return the expected errors and ⟨Z⟩ under the weights exp(−strength·e)."""
    weights = np.array([1 - SHARE, SHARE]) * np.exp(-strength * np.array([SURE, UNSURE]))
    rate = np.average([SURE, UNSURE], weights=weights)
    return scale * WINDOWS * rate, IDEAL * (1 - 2 * rate) ** (scale * WINDOWS)


@dataclass
class Decoder:
    """`rated` turns the true expected errors into those that are stated."""

    seed: int = 0
    calibrated: bool = True
    rated: object = None
    calls: list = field(default_factory=list)

    def __post_init__(self):
        self.rng = np.random.default_rng(self.seed)

    def __call__(self, circuit, shots) -> DecodedShots:
        windows = round(WINDOWS * toy.scale_of(circuit))
        self.calls.append(shots)
        unsure = self.rng.binomial(windows, SHARE, shots)
        errors = unsure * UNSURE + (windows - unsure) * SURE
        mean = IDEAL * (1 - 2 * UNSURE) ** unsure * (1 - 2 * SURE) ** (windows - unsure)
        bits = self.rng.random(shots) > (1 + mean) / 2
        stated = errors if self.rated is None else self.rated(errors)
        return DecodedShots(bits[:, None], [0], stated, calibrated=self.calibrated)

    def physical(self, circuit, shots) -> Counts:
        mean = IDEAL * np.exp(-7 * ERRORS * toy.scale_of(circuit))
        ones = self.rng.binomial(shots, (1 - mean) / 2)
        return Counts({"0": shots - ones, "1": ones}, [0])

    def mode(self):
        return Mode(self, noise=ERRORS, shot_time=1, max_scale=9)

    def device(self):
        physical = Mode(self.physical, noise=4 * ERRORS, shot_time=0.01, max_scale=9)
        return DualExecutor(logical=self.mode(), physical=physical)
