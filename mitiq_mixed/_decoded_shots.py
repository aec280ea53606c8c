"""What a logical executor returns when its decoder says how sure it is of each shot."""

import reprlib
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mitiq_mixed import _checks


@dataclass(frozen=True, eq=False)
class DecodedShots:
    """A logical executor's bits, with the number of logical errors to expect in each shot.

    `MixedFactory` weights the shots by that number, which gives it points below the mode's own
    noise at no extra cost. Every other factory reads the bits alone.

    Args:
        bits: An array of 0 and 1, with a row for each shot and a column for each of `qubits`.
            Leave out the shots that post-selection dropped.
        qubits: The qubit of each column, numbered as in `Counts`.
        expected_errors: For each shot, the sum over its decoding windows of the probability that
            the decoder failed. A run checks these numbers only once the bits are safe: if they are
            unusable, it keeps the bits as plain ones and then raises a `ValueError`.
        calibrated: Whether those probabilities are measured failure rates. If they are the
            decoder's own guess, the fit allows for errors that the decoder does not see.

    Examples:
        >>> DecodedShots([[0, 1], [1, 1], [0, 1]], [0, 1], expected_errors=[0.01, 0.4, 0.02]).shots
        3
    """

    bits: NDArray[Any]
    qubits: Sequence[int]
    expected_errors: ArrayLike
    _: KW_ONLY
    calibrated: bool = False

    def __post_init__(self) -> None:
        qubits, bits = _checks.qubits(self.qubits), np.asarray(self.bits)
        if not bits.size:
            bits = bits.reshape(0, len(qubits))
        if bits.ndim != 2 or bits.shape[1] != len(qubits):
            raise ValueError(
                f"`bits` must have a row for each shot and a column for each of the {len(qubits)} "
                f"`qubits`, but has the shape {bits.shape}. For one qubit, pass `bits[:, None]`."
            )
        if bits.dtype.kind not in "biuf" or ((bits != 0) & (bits != 1)).any():
            raise ValueError("`bits` must hold 0 and 1 alone. Turn ±1 outcomes into bits first.")
        _checks.one_of("calibrated", self.calibrated, (True, False))
        object.__setattr__(self, "bits", bits.astype(np.uint8, copy=False))
        object.__setattr__(self, "qubits", qubits)

    @property
    def shots(self) -> int:
        """The number of shots."""
        return len(self.bits)

    def _checked_errors(self) -> NDArray[np.float64]:
        """Return `expected_errors` as an array, or raise a ValueError that says what is wrong."""
        try:
            errors = np.asarray(self.expected_errors, dtype=float)
        except (TypeError, ValueError):
            raise ValueError(
                f"`expected_errors` must be numbers, but is {reprlib.repr(self.expected_errors)}."
            ) from None
        if errors.shape not in ((self.shots,), (self.shots, 1)):
            raise ValueError(
                f"`expected_errors` has the shape {errors.shape} for {self.shots:,} shots. Give "
                "one number for each shot: the sum over its decoding windows."
            )
        errors = errors.ravel()
        if len(wrong := np.flatnonzero(~((errors >= 0) & (errors < 1e30)))):
            raise ValueError(
                f"`expected_errors[{wrong[0]}]` is {errors[wrong[0]]}. Give a finite number of at "
                "least 0 for each shot: a sum of probabilities, not a gap or a logarithm."
            )
        return errors
