"""Observables of every SDK, brought into one form."""

import cmath
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from operator import itemgetter
from typing import Any

import mitiq

from mitiq_mixed._circuits.sdk import RawTerms, sdk_of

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
