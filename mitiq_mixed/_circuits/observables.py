"""Observables of every SDK, in one of two forms: a sum of terms, or a function of bits."""

import cmath
import hashlib
import math
import reprlib
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from operator import itemgetter
from typing import Any, Self

import mitiq
import numpy as np
from numpy.typing import NDArray

from mitiq_mixed._checks import warn
from mitiq_mixed._circuits.readout import Register, all_outcomes
from mitiq_mixed._circuits.sdk import RawTerms, sdk_of
from mitiq_mixed._diagonal import Diagonal

Word = tuple[tuple[Any, str], ...]
"""A product of Paulis and projectors: (qubit, letter) pairs by qubit. The identity is empty."""

PROJECTORS = {
    "0": ("Z", 0),
    "1": ("Z", 1),
    "+": ("X", 0),
    "-": ("X", 1),
    "r": ("Y", 0),
    "l": ("Y", 1),
}
"""For each of Qiskit's letters for a projector, the Pauli to measure and the bit that it keeps."""

Terms = dict[Word, float]
"""The coefficient of each word of an observable."""


ENUMERATED_QUBITS = 14
"""Up to this width a function is tried on every outcome, of which a noisy run may see any."""

_TRIAL_SHOTS = 64
"""A wider one is tried on this many uniformly random outcomes, as strong noise would give."""


@dataclass(frozen=True)
class PauliSum:
    """A Hermitian observable, on the qubits as the user named them.

    Attributes:
        terms: Its terms, with equal words merged and those that cancel dropped.
        width: The number of qubits it is written for, if its type says so (Qiskit's do).
        is_laid_out: Whether its qubits are known to be the circuit's labels, as in an Estimator.
    """

    terms: Terms
    width: int | None = None
    is_laid_out: bool = False

    @property
    def qubits(self) -> list[Any]:
        """The indices, or Cirq qubits, that it acts on."""
        return sorted({qubit for word in self.terms for qubit, _ in word})

    def on(self, labels: Mapping[Any, int]) -> Terms:
        """Return the terms with each qubit replaced by its label."""
        return {
            tuple(sorted((labels[qubit], pauli) for qubit, pauli in word)): coefficient
            for word, coefficient in self.terms.items()
        }

    def numbered(self) -> "PauliSum":
        """Return it with numbers for Cirq's qubits, for a circuit of another SDK."""
        qubits = self.qubits
        if all(isinstance(qubit, int) for qubit in qubits):
            return self
        places = {qubit: sdk_of(qubit).place_of(qubit) for qubit in qubits}
        if not all(isinstance(place, Integral) for place in places.values()):
            raise ValueError(
                f"`observable` acts on the Cirq qubits {qubits}, but the circuit is not a Cirq "
                "circuit. Write it on `cirq.LineQubit`s, numbered as the circuit's qubits."
            )
        return PauliSum(self.on(places))


def pauli_sum(observable: Any) -> PauliSum:
    """Read an observable of Mitiq, Cirq or Qiskit."""
    if isinstance(observable, PauliSum):
        return observable
    if isinstance(observable, mitiq.Observable | mitiq.PauliString):
        strings = observable.paulis if isinstance(observable, mitiq.Observable) else [observable]
        return PauliSum(
            _merged(
                (zip(sorted(map(int, s.support())), s.spec, strict=True), s.coeff) for s in strings
            )
        )
    if read := sdk_of(observable).terms(observable):
        terms, width = read
        return PauliSum(_merged(terms), width)
    raise TypeError(
        "`observable` must be a Mitiq Observable or PauliString, a Cirq PauliSum or PauliString, "
        "a Qiskit SparsePauliOp, Pauli or SparseObservable, or a Diagonal, but is a "
        f"{type(observable).__name__}."
    )


def is_pauli(word: Word) -> bool:
    """Whether a word has no projector."""
    return PROJECTORS.keys().isdisjoint(map(itemgetter(1), word))


def basis_of(word: Word) -> Word:
    """Return the Paulis in which a word's qubits must be measured."""
    if is_pauli(word):
        return word
    return tuple((qubit, PROJECTORS[p][0] if p in PROJECTORS else p) for qubit, p in word)


def mixed_value(terms: Terms) -> float:
    """Return the value in the fully mixed state, where a Pauli gives 0 and a projector 1/2."""
    return math.fsum(
        math.ldexp(coefficient, -len(word))
        for word, coefficient in terms.items()
        if all(letter in PROJECTORS for _, letter in word)
    )


def bounds_of(terms: Terms) -> tuple[float, float]:
    """Return a range that holds every eigenvalue.

    Projectors on the same qubits and in the same basis exclude each other, so only the extreme one
    among them counts: the probability of any set of bitstrings lies in [0, 1].
    """
    # By basis and then by projector: its own coefficient, and Σ|c| of its products with Paulis.
    families: dict[Word, dict[Word, list[float]]] = defaultdict(dict)
    for word, coefficient in terms.items():
        projector = () if is_pauli(word) else tuple(pair for pair in word if pair[1] in PROJECTORS)
        sums = families[basis_of(projector)].setdefault(projector, [0.0, 0.0])
        if projector == word:
            sums[0] = coefficient
        else:
            sums[1] += abs(coefficient)
    low = high = 0.0
    for basis, family in families.items():
        ends = [centre + sign * radius for centre, radius in family.values() for sign in (-1, 1)]
        if len(family) < 2 ** len(basis):  # some outcome meets none of them
            ends.append(0.0)
        low, high = low + min(ends), high + max(ends)
    return low, high


def _merged(terms: RawTerms) -> Terms:
    """Add up equal words. Only the sums need be real, as in a product of Hermitian operators."""
    sums: dict[Word, complex] = defaultdict(complex)
    sizes: dict[Word, float] = defaultdict(float)
    for paulis, given in terms:
        try:
            coefficient = complex(given)
        except (TypeError, RuntimeError):
            raise ValueError(
                f"`observable` has an unbound parameter in the coefficient {given}. Bind it first."
            ) from None
        if not cmath.isfinite(coefficient):
            raise ValueError(f"`observable` has the coefficient {given}. Give finite numbers.")
        word = tuple(sorted(paulis))
        sums[word] += coefficient
        sizes[word] += abs(coefficient)

    # Wide enough for what single precision leaves behind when a matrix is split into Paulis.
    tolerance = 1e-7 * max(sizes.values(), default=0.0)
    for word, total in sums.items():
        if abs(total.imag) > tolerance:
            name = "·".join(f"{pauli}({qubit})" for qubit, pauli in word) or "the identity"
            raise ValueError(
                f"`observable` is not Hermitian: the coefficient of {name} is {total}. Give real "
                "coefficients, or measure the real and imaginary parts one after the other."
            )
    return {word: c.real for word, c in sums.items() if abs(c.real) > 1e-14 * sizes[word]}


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
