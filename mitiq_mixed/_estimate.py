"""What an executor returns when it knows its own shot noise."""

from dataclasses import dataclass
from numbers import Real

from mitiq_mixed import _checks


@dataclass(frozen=True)
class Estimate:
    """A mean with its standard error.

    Attributes:
        value: The mean over the shots kept.
        std_error: The standard error of that mean, σ/√shots.
        shots: The shots kept, if post-selection dropped some. With 0, the other two are ignored.

    Example:
        >>> Estimate(0.42, 0.03, shots=900)
        Estimate(value=0.42, std_error=0.03, shots=900)
    """

    value: float
    std_error: float
    shots: int | None = None

    def __post_init__(self) -> None:
        # A NaN passes here, for the run to report with the mode and scale that it came from.
        if isinstance(self.std_error, Real) and self.std_error < 0:
            raise ValueError(f"`std_error` must be at least 0, but is {self.std_error}.")
        if self.shots is not None:
            object.__setattr__(self, "shots", _checks.whole("shots", self.shots, lowest=0))
