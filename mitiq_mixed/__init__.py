"""Zero-noise extrapolation from logical and physical runs together: a Mitiq plugin."""

import importlib as _importlib
import typing as _typing

from mitiq_mixed._circuits.readout import Counts
from mitiq_mixed._decoded_shots import DecodedShots
from mitiq_mixed._diagonal import Diagonal
from mitiq_mixed._estimate import Estimate
from mitiq_mixed._factories.adaptive import MixedFactory
from mitiq_mixed._factories.classic import (
    MixedExpFactory,
    MixedPolyFactory,
    MixedRichardsonFactory,
)
from mitiq_mixed._gate_noise import GateNoise
from mitiq_mixed._mode import Mode
from mitiq_mixed._multi_executor import DualExecutor, MultiExecutor
from mitiq_mixed._point import Point
from mitiq_mixed._result import MixedResult
from mitiq_mixed._storage import moved_classes as _moved_classes
from mitiq_mixed._sweep_result import SweepResult

_moved_classes.answer_to_old_paths()

if _typing.TYPE_CHECKING:
    from mitiq_mixed import backends, codes, plots, theory
    from mitiq_mixed._calibration import calibrate
    from mitiq_mixed._comparison.compare import compare
    from mitiq_mixed._device.device import simulated_device
    from mitiq_mixed._device.surface_code import simulated_surface_code
else:
    # A run needs none of these, so they are imported on first use.

    def __getattr__(name: str) -> object:
        if name in ("backends", "codes", "plots", "theory"):
            return _importlib.import_module(f".{name}", __name__)
        homes = {
            "calibrate": "._calibration",
            "compare": "._comparison.compare",
            "simulated_device": "._device.device",
            "simulated_surface_code": "._device.surface_code",
        }
        if home := homes.get(name):
            return getattr(_importlib.import_module(home, __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__all__ = [
    "Counts",
    "DecodedShots",
    "Diagonal",
    "DualExecutor",
    "Estimate",
    "GateNoise",
    "MixedExpFactory",
    "MixedFactory",
    "MixedPolyFactory",
    "MixedResult",
    "MixedRichardsonFactory",
    "Mode",
    "MultiExecutor",
    "Point",
    "SweepResult",
    "backends",
    "calibrate",
    "codes",
    "compare",
    "plots",
    "simulated_device",
    "simulated_surface_code",
    "theory",
]
