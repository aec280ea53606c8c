"""One measured point of the response."""

import copy
import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar, Self

from mitiq_mixed import _checks

MODE_FACTS = ("readout_corrected", "twirled", "calibrated_decoder", "post_selected")
"""What a run may know of a mode. The model has a list of modes under each of these names."""


@dataclass(frozen=True, kw_only=True)
class JointErrors:
    """How a point's errors are tied to those of the other points of its value.

    Those have the places 0, 1, ..., and their weighted points come after them.

    Attributes:
        group: Names the value. Points of other groups are independent of this one.
        places: The point's own place, and then those of the weighted points from its shots.
        values: The value at each of `places`, with what a sweep's other values said of it.
        covariance: For each of `places`, its covariance with every place.
        removed: For each weighted point, the noise that its weights took away.
        readout: The point's covariance with each plain point, from the readout probes.
        bias: The error that a sweep found its physical points to have in common.
        shot_share: The share of the anchor's variance that is shot noise, after that sharing.
    """

    group: str
    places: tuple[int, ...]
    values: tuple[float, ...]
    covariance: tuple[tuple[float, ...], ...]
    removed: tuple[float, ...]
    readout: tuple[float, ...]
    bias: float
    shot_share: float


@dataclass(frozen=True, kw_only=True)
class PointContext:
    """What else a run knew of a point, so that `combine` can repeat the run's fit.

    Attributes:
        unit: The noise of the unfolded physical circuit.
        physical: The name of the physical mode.
        mismatch: The device's.
        faults: How many faults a shot has for each `unit` of noise, if they were counted.
        constant: The observable's constant term, if there was an observable.
        bounds: The observable's range, if it is known.
        gain_error: How far the point's noise moves with `noise_uncertainty`.
        offset_error: Its mode's `offset_uncertainty`.
        spread: σ of one shot asked, if it is known.
        dof: The degrees of freedom of its `std_error`, if they are few.
        modes: The names of the device's modes, in its order.
        facts: What is known of the point's mode, by the names in `MODE_FACTS`.
        readout_loss: The share of the signal lost to a readout error that is stated, and left in.
        extrapolated: False if the circuit had no gate noise, and was measured as it is.
        joint: Its ties to the other points, if it has any.
    """

    unit: float
    physical: str
    mismatch: float | None
    faults: float | None
    constant: float | None
    bounds: tuple[float, float] | None
    gain_error: float
    offset_error: float
    spread: float | None
    dof: float | None
    modes: tuple[str, ...] = ()
    facts: tuple[str, ...] = ()
    readout_loss: float = 0.0
    extrapolated: bool = True
    joint: JointErrors | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(with_faults(state))


def with_faults(context: dict[str, Any]) -> dict[str, Any]:
    """Return a stored context. An old one has `rate_factor`, which is `faults` if it is below 1."""
    if "rate_factor" not in context:
        return context
    kept = {name: value for name, value in context.items() if name != "rate_factor"}
    return kept | {"faults": None if context["rate_factor"] == 1 else context["rate_factor"]}


@dataclass(frozen=True)
class Point:
    """The expectation value measured in one mode at one fold scale.

    Attributes:
        mode: The mode's name, such as "logical" or "physical".
        scale: The fold scale that was realised, the paper's M.
        noise: The paper's λ there, offset included.
        value: The mean of the shots kept.
        std_error: Its standard error: 0 for an exact value, None or NaN if unknown.
        shots: The shots kept: 0 for an exact value, None or NaN if unknown.
        runtime: The device time spent on it.
    """

    mode: str
    scale: float
    noise: float
    value: float
    std_error: float | None = None
    shots: int | None = None
    runtime: float = 0.0

    # Not a field, so that it is no column of a table and no argument.
    _context: ClassVar[PointContext | None] = None

    def _with_context(self, context: PointContext) -> Self:
        point = copy.copy(self)
        object.__setattr__(point, "_context", context)
        return point

    @property
    def _weighted(self) -> list[tuple[float, float, float]]:
        """The noise, value and standard error of each weighted point from its shots."""
        if self._context is None or (joint := self._context.joint) is None:
            return []
        rows = zip(joint.places[1:], joint.values[1:], joint.covariance[1:], strict=True)
        return [
            (self.noise - removed, value, math.sqrt(row[place]))
            for removed, (place, value, row) in zip(joint.removed, rows, strict=True)
        ]

    def __post_init__(self) -> None:
        plain: dict[str, object] = {
            "mode": _checks.mode_name("mode", self.mode),
            "scale": _checks.at_least("scale", self.scale, 1),
            "noise": _checks.positive("noise", self.noise),
            "value": _checks.finite("value", self.value),
            "runtime": _checks.at_least("runtime", self.runtime, 0),
        }
        for name in ("std_error", "shots"):
            if isinstance(value := getattr(self, name), Real) and math.isnan(value):
                object.__setattr__(self, name, None)
        if self.std_error is not None:
            plain["std_error"] = _checks.at_least("std_error", self.std_error, 0)
        if self.shots is not None:
            plain["shots"] = _checks.whole("shots", self.shots, int(self.std_error != 0))
        for name, value in plain.items():
            object.__setattr__(self, name, value)
