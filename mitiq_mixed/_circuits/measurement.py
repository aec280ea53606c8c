"""Any number of observables on one circuit, and the measurement bases that they share."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mitiq_mixed._arrays import Floats
from mitiq_mixed._checks import warn
from mitiq_mixed._circuits.front_end import FrontEnd
from mitiq_mixed._circuits.gates import IDENTITY, PAULIS
from mitiq_mixed._circuits.groups import (
    Group,
    Part,
    constant_of,
    largest_first,
    range_of,
    regroup,
    required_bases,
    shared_groups,
    weight_of,
)
from mitiq_mixed._circuits.observables import (
    PROJECTORS,
    BitFunction,
    PauliSum,
    Terms,
    Word,
    evaluate,
    is_pauli,
    pauli_sum,
)
from mitiq_mixed._circuits.readout import Basis, Bitstrings, Register, all_outcomes
from mitiq_mixed._circuits.sdk import sdk_of
from mitiq_mixed._diagonal import Diagonal

_FACTORS = {"I": IDENTITY} | {name.upper(): matrix for name, matrix in PAULIS.items()}
_FACTORS |= {
    letter: (IDENTITY + (-1) ** kept * _FACTORS[pauli]) / 2
    for letter, (pauli, kept) in PROJECTORS.items()
}
"""The matrix of each letter of a word."""


@dataclass(frozen=True, eq=False)
class Measurement:
    """Observables on a circuit's qubits, split into groups that one basis each can measure.

    Attributes:
        register: The circuit's qubits.
        observables: The observables, on the labels of those qubits.
        groups: Their terms, without the identity's.
        little_endian: Whether a plain array from the executor has qubit 0 as its lowest bit.
    """

    register: Register
    observables: tuple[Part, ...]
    groups: tuple[Group, ...]
    little_endian: bool = False

    @classmethod
    def of(cls, observables: Sequence[Any], front_end: FrontEnd) -> Self:
        """Check the user's observables against a circuit, and group them."""
        return cls.of_each([observables], [front_end])[0]

    @classmethod
    def of_each(
        cls, observables: Sequence[Sequence[Any]], front_ends: Sequence[FrontEnd]
    ) -> list[Self]:
        """Return a measurement for each circuit, from a list of observables for each.

        Circuits with the same observables and equal registers share one measurement.
        """
        lists = [list(listed) for listed in observables]  # which keeps their ids in use
        several = len(lists) > 1 or any(len(listed) > 1 for listed in lists)
        read: dict[int, PauliSum | BitFunction] = {}
        made: dict[object, Self] = {}
        measurements = []
        for number, (listed, front_end) in enumerate(zip(lists, front_ends, strict=True)):
            key = front_end.register, *map(id, listed)
            if key not in made:
                circuit = f" on `circuits[{number}]`" if len(lists) > 1 else ""
                placed = []
                for index, observable in enumerate(listed):
                    name = f"`observables[{index}]`" if several else ""
                    if id(observable) not in read:
                        with _naming(name):
                            read[id(observable)] = _read(observable)
                    with _naming(name + circuit):
                        placed.append(_place(read[id(observable)], front_end))
                little_endian = any(_is_little_endian(read[id(item)]) for item in listed)
                groups = shared_groups(placed)
                made[key] = cls(front_end.register, tuple(placed), groups, little_endian)
            measurements.append(made[key])
        return measurements

    @classmethod
    def of_terms(cls, terms: Terms, register: Register) -> Self:
        """Group one observable whose terms are on the circuit's labels already."""
        placed = (dict(terms),)
        return cls(register, placed, shared_groups(placed))

    @cached_property
    def bases(self) -> tuple[Basis, ...]:
        """The basis of each group."""
        return tuple(group.basis for group in self.groups)

    @cached_property
    def constants(self) -> Floats:
        """Each observable's value in the fully mixed state, or 0 where that is unknown."""
        return np.array(list(map(constant_of, self.observables)))

    @cached_property
    def has_constant(self) -> NDArray[np.bool_]:
        """Whether that value is known. For a wide `Diagonal` it is not."""
        return np.array(
            [isinstance(o, dict) or o.mixed_value is not None for o in self.observables]
        )

    @cached_property
    def bounds(self) -> Floats:
        """For each observable, a range that holds its value in every state."""
        return np.array(list(map(range_of, self.observables)))

    @cached_property
    def weights(self) -> Floats:
        """By group and observable, the most that a shot can be from the constant, or NaN."""
        weights = np.zeros((len(self.groups), len(self.observables)))
        for row, group in zip(weights, self.groups, strict=True):
            row[list(group.parts)] = list(map(weight_of, group.parts.values()))
        return weights

    @property
    def pauli_groups(self) -> tuple[tuple[tuple[Word, float], ...], ...] | None:
        """For a single Pauli sum, the terms of each group, largest first. Else None."""
        terms, *others = self.observables
        if others or not isinstance(terms, dict) or not all(map(is_pauli, terms)):
            return None
        parts = [part for group in self.groups if isinstance(part := group.parts[0], dict)]
        return tuple(tuple(sorted(part.items(), key=largest_first)) for part in parts)

    def fingerprint(self) -> str:
        """Return a hash of the observables that any process would agree on."""
        return self._fingerprint

    def regrouped(self, bases: Sequence[Basis]) -> Self | None:
        """Return it with each term in the first of these bases that covers it, if all have one.

        Bases that get no term are dropped.
        """
        groups = regroup(self.observables, self.groups, bases)
        return None if groups is None else replace(self, groups=groups)

    def reduce(self, group: int, bits: Bitstrings) -> tuple[Floats, Floats]:
        """Return each observable's mean, less its constant, and variance over a group's shots."""
        means, variances = np.zeros((2, len(self.observables)))
        if bits.shots:
            members = list(self.groups[group].parts)
            means[members], variances[members] = self.groups[group].moments(bits)
            means[members] -= self._group_constants[group]
        return means, variances

    def sample(self, group: int, bits: Bitstrings, shots: int = 256) -> Floats:
        """Return a row for each observable, whose products estimate the covariance of a shot.

        The columns are some of the group's shots, centred and divided by the root of their number.
        """
        drawn = bits.sample(shots)
        sample = np.zeros((len(self.observables), drawn.shots))
        if drawn.shots:
            values = self.groups[group].values(drawn)
            centred = values - values.mean(axis=1, keepdims=True)
            sample[list(self.groups[group].parts)] = centred / math.sqrt(drawn.shots)
        return sample

    def expectations(self, density_matrix: Any) -> Floats:
        """Return each observable's value, less its constant, in a state of all the qubits."""
        matrix, little_endian = _read_density_matrix(density_matrix, self.register)
        if little_endian is not None:
            return self._traces(matrix, little_endian)
        values = self._traces(matrix, self.little_endian)
        ranges = np.diff(self.bounds).ravel()
        tolerance = 1e-6 * np.where(np.isfinite(ranges), ranges, abs(values))
        if (abs(values - self._traces(matrix, not self.little_endian)) > tolerance).any():
            order = "Qiskit's" if self.little_endian else "Mitiq's"
            warn(
                "The executor returned a plain array for a Qiskit circuit, and the value depends "
                f"on its qubit order. It was read in {order} order, like the observable (qubit 0 "
                "is the highest bit in Mitiq's, the lowest in Qiskit's). Return a "
                "`qiskit.quantum_info.DensityMatrix` to leave no doubt."
            )
        return values

    def _traces(self, matrix: NDArray[Any], little_endian: bool) -> Floats:
        labels = self.register.labels[::-1] if little_endian else self.register.labels
        traces = np.zeros(len(self.observables))
        for group in self.groups:
            for index, part in group.parts.items():
                traces[index] += _expectation(matrix, labels, part) - constant_of(part)
        return traces

    @cached_property
    def _group_constants(self) -> list[list[float]]:
        return [list(map(constant_of, group.parts.values())) for group in self.groups]

    @cached_property
    def _fingerprint(self) -> str:
        content = [
            sorted(part.items()) if isinstance(part, dict) else (part.qubits, part.fingerprint)
            for part in self.observables
        ]
        return hashlib.sha256(repr(content).encode()).hexdigest()


@contextmanager
def _naming(item: str) -> Iterator[None]:
    """Say in an error which item of a list it is about."""
    try:
        yield
    except (TypeError, ValueError) as error:
        if not item:
            raise
        category = TypeError if isinstance(error, TypeError) else ValueError
        raise category(f"For {item}: {error}") from error.__cause__


def _read(observable: Any) -> PauliSum | BitFunction:
    return BitFunction.of(observable) if isinstance(observable, Diagonal) else pauli_sum(observable)


def _is_little_endian(observable: PauliSum | BitFunction) -> bool:
    """Whether an observable on a Qiskit circuit follows Qiskit's order of qubits, not Mitiq's."""
    return isinstance(observable, BitFunction) or observable.width is not None


def _place(observable: PauliSum | BitFunction, front_end: FrontEnd) -> Part:
    register = front_end.register
    if isinstance(observable, BitFunction):
        placed: Part = observable.placed(register)
    else:
        placed = observable.terms if observable.is_laid_out else front_end.place(observable)
    if register.own_qubits:
        qubits = {qubit for need, _, _ in required_bases(placed) for qubit, _ in need}
        if twice := register.own_qubits & qubits:
            raise ValueError(
                "`circuit` is already measured where the observable needs measurements of its "
                f"own, on the qubits {sorted(twice)} as it is sent. Remove the circuit's final "
                "measurements. If your own executor turns them into a value, give no `observable` "
                "instead."
            )
    return placed


def _read_density_matrix(result: Any, register: Register) -> tuple[NDArray[Any], bool | None]:
    """Return the matrix, and whether qubit 0 is its lowest bit: None if nothing says so."""
    entries = sdk_of(result).density_matrix(result)
    typed = entries is not None
    matrix = np.asarray(entries if typed else result)
    width = len(register.labels)
    if matrix.shape != (2**width, 2**width):
        raise ValueError(
            f"The density matrix has shape {matrix.shape}, but the circuit has {width} qubits. "
            f"Return the {2**width} × {2**width} state of all of them, idle ones included."
        )
    if not np.isfinite(matrix).all():
        raise ValueError("The density matrix holds NaN or infinite entries.")
    trace = np.trace(matrix)
    if abs(trace - 1) > 0.01:  # a deep circuit in single precision drifts by a good part of this
        raise ValueError(f"The density matrix has trace {trace:.4g}, not 1. Normalise it.")
    return matrix, None if register.little_endian and not typed else typed


def _expectation(matrix: NDArray[Any], labels: Sequence[int], observable: Part) -> float:
    """Return Tr(ρ·O), for a matrix on the qubits `labels` from the highest bit to the lowest."""
    if isinstance(observable, dict):
        return sum(c * _trace(matrix, labels, word) for word, c in observable.items())
    table = all_outcomes(len(labels))[:, [labels.index(qubit) for qubit in observable.qubits]]
    return float(evaluate(observable.function, table) @ matrix.diagonal().real)


def _trace(matrix: NDArray[Any], labels: Sequence[int], word: Word) -> float:
    """Return Tr(ρ·W) from the few entries of W that are not 0: one in each row, for Paulis."""
    letters = dict(word)
    rows, columns, entries = np.zeros(1, int), np.zeros(1, int), np.ones(1, complex)
    for label in labels:  # a Kronecker product
        factor = _FACTORS[letters.get(label, "I")]
        row, column = factor.nonzero()
        rows, columns = np.add.outer(row, 2 * rows), np.add.outer(column, 2 * columns)
        entries = np.multiply.outer(factor[row, column], entries)
    return float((entries * matrix[columns, rows]).sum().real)
