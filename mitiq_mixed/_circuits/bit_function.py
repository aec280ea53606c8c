"""The function of a `Diagonal`: trying it before any shot, and calling it on real ones."""

import hashlib
import math
import reprlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mitiq_mixed._checks import warn
from mitiq_mixed._circuits.readout import Register, all_outcomes
from mitiq_mixed._diagonal import Diagonal

ENUMERATED_QUBITS = 14
"""Up to this width a function is tried on every outcome, of which a noisy run may see any."""

_TRIAL_SHOTS = 64
"""A wider one is tried on this many uniformly random outcomes, as strong noise would give."""


@dataclass(frozen=True)
class BitFunction:
    """A `Diagonal` whose function has passed its trial.

    Attributes:
        function: The user's function.
        qubits: The qubit of each of its columns.
        bounds: Its least and greatest value, infinite if it is too wide to try every outcome.
        mixed_value: Its mean over all outcomes, or None if it is too wide.
        fingerprint: A hash of its values in the trial.
    """

    function: Callable[[NDArray[Any]], Any]
    qubits: tuple[int, ...]
    bounds: tuple[float, float]
    mixed_value: float | None
    fingerprint: str

    @classmethod
    def of(cls, diagonal: Diagonal) -> Self:
        """Try the function on made-up bits, and raise an error if it would fail on real ones."""
        function, qubits = diagonal.function, tuple(diagonal.qubits)
        complete = len(qubits) <= ENUMERATED_QUBITS
        if complete:
            table = all_outcomes(len(qubits))
        else:  # RandomState is frozen, so the fingerprint is the same in every release of NumPy
            table = np.random.RandomState(0).randint(0, 2, (_TRIAL_SHOTS, len(qubits)), np.uint8)
        values = evaluate(function, table)
        # Equal shots are merged and long jobs are cut up, so a shot's neighbours must not matter.
        rows = [len(table) - 1, len(table) // 3, len(table) - 1, 1, len(table) // 2]
        if np.abs(evaluate(function, table[rows]) - values[rows]).max() > 1e-5 * abs(values).max():
            raise ValueError(
                "The `Diagonal` function gave two values for the same bits. Each row's value must "
                "depend on that row alone: for a statistic of all shots, such as CVaR, use an "
                "executor that returns a float."
            )
        fingerprint = hashlib.sha256(values.astype("<f8").tobytes()).hexdigest()
        if not complete:
            return cls(function, qubits, (-math.inf, math.inf), None, fingerprint)
        bounds = float(values.min()), float(values.max())
        return cls(function, qubits, bounds, math.fsum(values) / len(values), fingerprint)

    def placed(self, register: Register) -> Self:
        """Return it on the labels of the qubits that it means."""
        if missing := [qubit for qubit in self.qubits if qubit not in register.labels]:
            raise ValueError(
                f"The `Diagonal` is on qubits that the circuit lacks: {missing}. The circuit has "
                f"{reprlib.repr(list(register.labels))}. Number them as in `Counts`."
            )
        if register.has_qudits:
            raise ValueError("`circuit` has qudits, but a `Diagonal` needs qubits alone.")
        layout = register.layout
        if layout is None or max(self.qubits) >= len(layout):
            return self
        moved = tuple(layout[qubit] for qubit in self.qubits)
        if not set(self.qubits) <= set(layout):  # it cannot mean the idle qubits of the device
            return replace(self, qubits=moved)
        if self.qubits not in (moved, layout):
            warn(
                f"Transpiling moved the circuit's qubits to {list(layout)}, and the `Diagonal`'s "
                "`qubits` fit both the old numbering and the new. They were read in the new one. "
                f"If they are those of the circuit before transpiling, give {list(moved)}."
            )
        return self


def evaluate(function: Callable[[NDArray[Any]], Any], table: NDArray[Any]) -> NDArray[np.float64]:
    """Return a finite number for each row of bits, or raise an error that says what went wrong."""
    shots = len(table)
    try:
        with np.errstate(all="ignore"):
            # A signed copy: `1 - 2 * bits` must not wrap around, and the function may edit it.
            returned = function(table.astype(np.int64, order="C"))
    except Exception as error:
        raise ValueError(
            f"The `Diagonal` function raised {error!r} on an array of shape {table.shape}. It must "
            "take a row of bits for each shot, whichever bits noise may give."
        ) from error
    try:
        values = np.asarray(returned).astype(complex, casting="unsafe")
    except (TypeError, ValueError):
        values = None
    if values is None or returned is None:
        raise TypeError(
            f"The `Diagonal` function returned {reprlib.repr(returned)}. Return an array with a "
            "number for each shot."
        )
    if values.size != shots or shots not in (1, *values.shape):
        raise ValueError(
            f"The `Diagonal` function returned the shape {values.shape} for bits of shape "
            f"{table.shape}. Return one number for each row, as `bits.sum(axis=1)` does."
        )
    values = values.ravel()
    wrong = ~np.isfinite(values) | (abs(values.imag) > 1e-9 * np.maximum(1, abs(values.real)))
    if wrong.any():
        row = wrong.argmax()
        value = values[row] if values[row].imag else values[row].real
        raise ValueError(
            f"The `Diagonal` function returned {'NaN' if np.isnan(value) else value} for the bits "
            f"{''.join(map(str, table[row]))}. Noise can give any bits, so return a finite real "
            "number for all of them."
        )
    return values.real
