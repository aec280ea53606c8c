"""One measured point of the response."""

from dataclasses import dataclass

from mitiq_mixed import _checks
from mitiq_mixed._mode import MODE_NAMES, ModeName


@dataclass(frozen=True)
class Point:
    """The expectation value measured in one mode at one fold scale.

    Attributes:
        mode: "logical" or "physical".
        scale: The fold scale that was realised, the paper's M.
        noise: The paper's λ there, offset included.
        value: The mean of the shots kept.
        std_error: Its standard error: 0 for an exact value, None if unknown.
        shots: The shots kept: 0 for an exact value, None if unknown.
        runtime: The device time spent on it.
    """

    mode: ModeName
    scale: float
    noise: float
    value: float
    std_error: float | None = None
    shots: int | None = None
    runtime: float = 0.0

    def __post_init__(self) -> None:
        _checks.one_of("mode", self.mode, MODE_NAMES)
        plain: dict[str, object] = {
            "mode": str(self.mode),
            "scale": _checks.at_least("scale", self.scale, 1),
            "noise": _checks.positive("noise", self.noise),
            "value": _checks.finite("value", self.value),
            "runtime": _checks.at_least("runtime", self.runtime, 0),
        }
        if self.std_error is not None:
            plain["std_error"] = _checks.at_least("std_error", self.std_error, 0)
        if self.shots is not None:
            plain["shots"] = _checks.whole("shots", self.shots, int(self.std_error != 0))
        for name, value in plain.items():
            object.__setattr__(self, name, value)
