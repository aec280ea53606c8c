"""What a code was seen to gain, from the unfolded circuit's values with and without it.

The gain is the bare value's distance from the mitigated one, over the encoded value's. The forecast
takes errors to be evenly spread over the Paulis, and a device's need not be.
"""

import math
from collections.abc import Iterable

from mitiq_mixed._point import Point

_RESOLVED = 2.0
"""A distance is quoted once it is this many standard errors."""

_CERTAIN = 3.0
"""A shortfall is pointed out once it is this many."""

_NOISIER = (
    "The code is noisier than no code: unmitigated, its value is {encoded:.3g} and the bare "
    "circuit's {bare:.3g}. The device's errors are largely of a kind that it cannot detect, or "
    "the encoding adds too many gates. Run the physical mode alone, or `calibrate` the device."
)
_SHORT = (
    " That falls short of the forecast: `calibrate` the device, or compare with the physical mode "
    "alone."
)


def gain_report(
    points: Iterable[Point], code: str, value: float, error: float
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the warnings and the notes on a code's gain.

    Args:
        points: A value's measurements.
        code: The name of the encoded mode.
        value: The mitigated value.
        error: Its error.
    """
    unfolded = {p.mode: p for p in points if p.scale == 1 and p.std_error is not None}
    encoded, bare = unfolded.get(code), unfolded.get("physical")
    if encoded is None or bare is None or encoded is bare:
        return (), ()
    encoded_error, bare_error = encoded.std_error or 0.0, bare.std_error or 0.0
    # Both distances count in the direction in which noise moves the value.
    sign = math.copysign(1, encoded.value + bare.value - 2 * value)
    left, without = sign * (encoded.value - value), sign * (bare.value - value)

    def is_below(gain: float) -> bool:
        """Whether the gain is certainly less. At 1, the mitigated value drops out of that."""
        spread = math.hypot(bare_error, gain * encoded_error, (gain - 1) * error)
        return without - gain * left < -_CERTAIN * spread

    if is_below(1):
        return (_NOISIER.format(encoded=encoded.value, bare=bare.value),), ()
    forecast = bare.noise / encoded.noise
    doubt, bare_doubt = math.hypot(encoded_error, error), math.hypot(bare_error, error)
    if left > _RESOLVED * doubt:
        gain = without / left
        spread = math.hypot(bare_error, gain * encoded_error, (gain - 1) * error) / left
        seen = f"The code cut the unmitigated error by a factor of {gain:.2g} ± {spread:.1g}"
    elif (least := without - _RESOLVED * bare_doubt) > (most := abs(left) + _RESOLVED * doubt) > 0:
        seen = f"The code cut the unmitigated error by a factor of at least {least / most:.2g}"
    else:
        seen = "The shots are too few, or the noise too weak, to show the code's gain"
    note = f"{seen}, where {forecast:.2g} was forecast."
    return (), (note + _SHORT * is_below(forecast),)
