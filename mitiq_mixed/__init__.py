"""Zero-noise extrapolation from logical and physical runs together: a Mitiq plugin."""

from mitiq_mixed import backends, plots, theory
from mitiq_mixed._calibration import calibrate
from mitiq_mixed._circuits.counts import Counts
from mitiq_mixed._comparison.compare import compare
from mitiq_mixed._device.device import simulated_device
from mitiq_mixed._dual_executor import DualExecutor
from mitiq_mixed._estimate import Estimate
from mitiq_mixed._factories.adaptive import MixedFactory
from mitiq_mixed._factories.classic import (
    MixedExpFactory,
    MixedPolyFactory,
    MixedRichardsonFactory,
)
from mitiq_mixed._gate_noise import GateNoise
from mitiq_mixed._mode import Mode
from mitiq_mixed._point import Point
from mitiq_mixed._result import MixedResult

__all__ = [
    "Counts",
    "DualExecutor",
    "Estimate",
    "GateNoise",
    "MixedExpFactory",
    "MixedFactory",
    "MixedPolyFactory",
    "MixedResult",
    "MixedRichardsonFactory",
    "Mode",
    "Point",
    "backends",
    "calibrate",
    "compare",
    "plots",
    "simulated_device",
    "theory",
]
