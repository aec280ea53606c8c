"""Terms that one measurement basis serves: their values on bitstrings, and choosing the bases."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from mitiq_mixed._circuits.observables import (
    PROJECTORS,
    BitFunction,
    Terms,
    Word,
    basis_of,
    bounds_of,
    evaluate,
    mixed_value,
)
from mitiq_mixed._circuits.readout import Basis, Bitstrings

_BLOCK_ENTRIES = 2**16
"""Outcomes are evaluated in blocks of about this many numbers, which fit a processor's cache."""

Part = Terms | BitFunction
"""An observable on a circuit's labels, or the share of it that one group measures."""


def constant_of(part: Part) -> float:
    """Return the value in the fully mixed state, or 0 if it is unknown."""
    return mixed_value(part) if isinstance(part, dict) else part.mixed_value or 0.0


def range_of(part: Part) -> tuple[float, float]:
    """Return the least and the greatest that the value can be."""
    return bounds_of(part) if isinstance(part, dict) else part.bounds


def weight_of(part: Part) -> float:
    """Return the most that the value can be from its constant, or NaN if it is unknown."""
    (low, high), constant = range_of(part), constant_of(part)
    return max(high - constant, constant - low) if math.isfinite(high) else math.nan


def blocks_of(outcomes: int, numbers_each: int) -> Iterator[slice]:
    """Yield the outcomes in blocks, for work that takes so many numbers for each."""
    step = 1 + _BLOCK_ENTRIES // max(numbers_each, 1)
    return (slice(start, start + step) for start in range(0, outcomes, step))


@dataclass(frozen=True)
class Group:
    """What the shots of one basis measure.

    Attributes:
        basis: The Pauli measured on each qubit.
        parts: Each observable's share, by the observable's index. Those with none are left out.
    """

    basis: Basis
    parts: Mapping[int, Part]

    def moments(self, bits: Bitstrings) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return each part's mean and unbiased single-shot variance, from one shot or more.

        A part's terms are summed shot by shot, which keeps their covariance.
        """
        sums, squares = np.zeros((2, len(self.parts)))
        origin = None
        for outcomes, values in self.blocks(bits):
            repeats = bits.repeats[outcomes].astype(float)
            # Counted from a value that was seen, equal shots have a variance of exactly zero.
            origin = values[:, [repeats.argmax()]] if origin is None else origin
            values -= origin
            sums += values @ repeats
            squares += np.square(values, out=values) @ repeats
        assert origin is not None
        shots = bits.shots
        variances = np.maximum(squares - sums**2 / shots, 0) / max(shots - 1, 1)
        return origin[:, 0] + sums / shots, variances

    def values(self, bits: Bitstrings) -> NDArray[np.float64]:
        """Return a row for each part, with its value for each of a few outcomes."""
        return np.hstack([values for _, values in self.blocks(bits)])

    def blocks(self, bits: Bitstrings) -> Iterator[tuple[slice, NDArray[np.float64]]]:
        """Yield some of the outcomes at a time, with a row of their values for each part."""
        table, qubits = bits.table, bits.qubits
        column = {qubit: index for index, qubit in enumerate(qubits)}
        terms = self.terms
        columns = [column[qubit] for qubit in terms.qubits]
        functions = [
            (row, part.function, [column[qubit] for qubit in part.qubits])
            for row, part in enumerate(self.parts.values())
            if isinstance(part, BitFunction)
        ]
        for outcomes in blocks_of(len(table), max(*terms.coefficients.shape, len(qubits))):
            values = terms.values(table[outcomes].T[columns])
            for row, function, arguments in functions:
                values[row] = evaluate(function, table[outcomes, arguments])
            yield outcomes, values

    @cached_property
    def terms(self) -> "_TermMatrices":
        """The parts that are sums of terms. The others have none."""
        return _TermMatrices([p if isinstance(p, dict) else {} for p in self.parts.values()])


class _TermMatrices:
    """Sums of terms as sparse matrices, which evaluate all of them on many outcomes at once."""

    def __init__(self, sums: Sequence[Terms]) -> None:
        words: list[Word] = list(dict.fromkeys(word for terms in sums for word in terms))
        self.words = words
        self.qubits = sorted({qubit for word in words for qubit, _ in word})
        term = {word: index for index, word in enumerate(words)}
        row = {qubit: index for index, qubit in enumerate(self.qubits)}
        self.coefficients = _matrix(
            [{term[word]: c for word, c in terms.items()} for terms in sums], len(words), np.float64
        )
        paulis = [{row[q]: 1 for q, letter in word if letter not in PROJECTORS} for word in words]
        self._paulis = _matrix(paulis, len(row), np.uint8)  # a sum that wraps keeps its parity
        # A projector on the bit b is missed by b + (1 - 2b)·bit, which is linear in the bit.
        wanted = [{row[q]: PROJECTORS[p][1] for q, p in word if p in PROJECTORS} for word in words]
        self._projectors = None
        if any(wanted):
            signs = [{index: 1 - 2 * bit for index, bit in bits.items()} for bits in wanted]
            ones = np.array([[sum(bits.values())] for bits in wanted])
            self._projectors = _matrix(signs, len(row), np.int32), ones

    def values(self, bits: NDArray[np.uint8]) -> NDArray[np.float64]:
        """Return a row for each sum, from a row of bits for each of `qubits`."""
        signs = 1 - 2 * (self._paulis @ bits & 1).view(np.int8)
        if self._projectors:
            misses, ones = self._projectors
            signs *= misses @ bits == -ones
        return np.asarray(self.coefficients @ signs)


def _matrix(rows: Sequence[Mapping[int, float]], width: int, dtype: type) -> Any:
    entries: NDArray[Any] = np.array([entry for row in rows for entry in row.values()], dtype)
    columns = np.array([column for row in rows for column in row], np.int32)
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    return sparse.csr_array((entries, columns, starts), shape=(len(rows), width))


_OPEN_GROUPS = 2048
"""Groups that a term may join. Without a cap, the time would grow as terms times groups."""

_OTHER_PAULIS = {"X": "YZ", "Y": "XZ", "Z": "XY"}


def shared_groups(observables: Sequence[Part]) -> tuple[Group, ...]:
    """Group the terms of all observables. The order in which they come makes no difference."""
    fits = [_first_fit(_by_size([observable])) for observable in observables]
    if len(fits) == 1:
        return _groups(observables, fits[0], _bases_of(fits[0]))
    # Merging each observable's own bases keeps its terms together. Where observables have many
    # terms in common, grouping all terms at once needs fewer bases.
    own = sorted({basis for fit in fits for basis in _bases_of(fit)})
    needs = _by_size(observables)
    orders = sorted(own, key=len, reverse=True), needs, sorted(needs, key=len, reverse=True)
    bases = min((_bases_of(_first_fit(order)) for order in orders), key=len)
    return _groups(observables, _first_cover(needs, bases), bases)


def regroup(
    observables: Sequence[Part], groups: Sequence[Group], bases: Sequence[Basis]
) -> tuple[Group, ...] | None:
    """Move each term of the groups to the first basis that covers it. None if one has none."""
    needs = _by_size([part for group in groups for part in group.parts.values()])
    group_of = _first_cover(needs, bases)
    return _groups(observables, group_of, bases) if len(group_of) == len(needs) else None


def required_bases(part: Part) -> Iterator[tuple[Basis, Word, float]]:
    """Yield the basis, word and coefficient of each term that takes shots. A function is one."""
    if isinstance(part, BitFunction):
        basis = tuple((qubit, "Z") for qubit in sorted(part.qubits))
        yield basis, basis, 1.0
    else:
        yield from ((basis_of(word), word, c) for word, c in part.items() if word)


def largest_first(term: tuple[Word, float]) -> tuple[float, Word]:
    """Order terms by falling size of coefficient, and equal ones by their words."""
    return -abs(term[1]), term[0]


def _by_size(observables: Sequence[Part]) -> list[Basis]:
    """Return the bases that the terms need, that of the largest coefficient first."""
    largest: dict[Basis, float] = defaultdict(float)
    for part in observables:
        for need, _, coefficient in required_bases(part):
            largest[need] = max(largest[need], abs(coefficient))
    return [need for need, _ in sorted(largest.items(), key=largest_first)]


def _bases_of(group_of: Mapping[Basis, int]) -> list[Basis]:
    pairs: dict[int, set[tuple[int, str]]] = defaultdict(set)
    for need, group in group_of.items():
        pairs[group].update(need)
    return [tuple(sorted(pairs[group])) for group in range(len(pairs))]


def _groups(
    observables: Sequence[Part], group_of: Mapping[Basis, int], bases: Sequence[Basis]
) -> tuple[Group, ...]:
    shares: dict[int, dict[int, Any]] = defaultdict(lambda: defaultdict(dict))
    for index, observable in enumerate(observables):
        for need, word, coefficient in required_bases(observable):
            if need not in group_of:
                continue
            if isinstance(observable, BitFunction):
                shares[group_of[need]][index] = observable
            else:
                shares[group_of[need]][index][word] = coefficient
    # A share that is the same for every outcome, such as |0⟩⟨0| + |1⟩⟨1|, is in the constant.
    groups = (
        Group(bases[group], {index: part for index, part in parts.items() if weight_of(part) != 0})
        for group, parts in sorted(shares.items())
    )
    return tuple(group for group in groups if group.parts)


def _first_fit(needs: Iterable[Basis]) -> dict[Basis, int]:
    """Put each term, named by the basis that it needs, into the first group that agrees with it."""
    group_of: dict[Basis, int] = {}
    closed = 0
    # For a Pauli on a qubit, the open groups that measure another one there, as a set of bits.
    clashes: dict[tuple[int, str], int] = defaultdict(int)
    for need in needs:
        barred = 0
        for pair in need:
            barred |= clashes[pair]
        first = _lowest_bit(~barred)
        if first == _OPEN_GROUPS:
            closed, first = closed + first, 0
            clashes.clear()
        group_of[need] = closed + first
        joined = 1 << first
        for qubit, pauli in need:
            for other in _OTHER_PAULIS[pauli]:
                clashes[qubit, other] |= joined
    return group_of


def _first_cover(needs: Iterable[Basis], bases: Sequence[Basis]) -> dict[Basis, int]:
    """Put each term into the first of the given bases that covers it, if any does."""
    holders: dict[tuple[int, str], int] = defaultdict(int)
    for index, basis in enumerate(bases):
        for pair in basis:
            holders[pair] |= 1 << index
    group_of = {}
    for need in needs:
        covering = -1
        for pair in need:
            covering &= holders[pair]
        if covering:
            group_of[need] = _lowest_bit(covering)
    return group_of


def _lowest_bit(bits: int) -> int:
    return (bits & -bits).bit_length() - 1
