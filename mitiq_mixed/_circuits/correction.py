"""Readout error, as probes show it, and observables from which it is removed.

A qubit reads 1 for 0 with probability e₀, and 0 for 1 with probability e₁. Where an observable has
the factor g(bit) on that qubit, a shot counts

    f(bit) = g(bit) + e_bit · (g(bit) − g(1 − bit)) / (1 − e₀ − e₁),

whose mean is that of g without the errors. Taking qubit by qubit keeps the cost linear in their
number. Under a twirl or a code, errors do not depend on the state. A Pauli string is then also
divided by what the probes give for it, which removes correlated errors too.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from mitiq_mixed._arrays import Bools, Floats
from mitiq_mixed._circuits.groups import Group, Part, blocks_of
from mitiq_mixed._circuits.observables import (
    ENUMERATED_QUBITS,
    PROJECTORS,
    BitFunction,
    evaluate,
    is_pauli,
)
from mitiq_mixed._circuits.readout import Bitstrings, all_outcomes

_SOURCES = 32
"""The probes' error is kept as so many independent parts. More outcomes than this share them."""

_LEAST_RATE, _LEAST_CONTRAST = 1e-9, 0.02
"""Floors for an error rate and for 1 − e₀ − e₁, which keep every factor and its inverse finite."""

_SAMPLE = 1024
"""So many of a point's shots show well enough how its value depends on the error rates."""


def can_be_corrected(observable: Part) -> bool:
    """Whether an observable is a sum of terms, or a `Diagonal` whose outcomes can be listed."""
    return isinstance(observable, dict) or len(observable.qubits) <= ENUMERATED_QUBITS


class ProbeJob(NamedTuple):
    """What one probe job brought.

    Attributes:
        prepared: The bit that its qubits were given, before any twirl.
        twirl: Names its readout twirl, which the job with the other bit shares.
        misread: A 1 for each bit that was read wrongly.
    """

    prepared: int
    twirl: str
    misread: Bitstrings


@dataclass(frozen=True, eq=False)
class Misreadings:
    """Probe shots that follow one distribution.

    Attributes:
        bits: A 1 for each bit that was read wrongly.
        sources: Rows × sources. The deviations of any function from its mean, times this, give how
            far each independent source of error moves that mean.
    """

    bits: Bitstrings
    sources: Any

    @classmethod
    def of(cls, jobs: Sequence[ProbeJob], twirled: bool) -> Self:
        """Pool jobs. Shots under one twirl are not independent, so each twirl counts as one."""
        bits = Bitstrings.joined([job.misread for job in jobs])
        names, twirl = np.unique([job.twirl for job in jobs], return_inverse=True)
        if twirled and len(names) > 2:
            unit = np.repeat(twirl, [len(job.misread.repeats) for job in jobs])
            sizes = bits.repeats * np.sqrt(len(names) / (len(names) - 1))
        else:
            bits = bits.merged()
            unit, sizes = np.argsort(np.argsort(-bits.repeats)), np.sqrt(bits.repeats)
        # Random signs keep the units that share a source independent (a count sketch).
        signs = np.random.default_rng(0).choice([-1, 1], unit.max() + 1)[unit]
        entries = signs * sizes / bits.shots, (np.arange(len(unit)), unit % _SOURCES)
        return cls(bits, sparse.csr_array(entries, shape=(len(unit), _SOURCES)))

    @cached_property
    def rates(self) -> tuple[Floats, Floats]:
        """Each qubit's error rate, and how far each source moves it."""
        table = self.bits.table
        return self.average((rows, table[rows].T) for rows in blocks_of(*table.shape))

    def average(self, blocks: Iterator[tuple[slice, NDArray[Any]]]) -> tuple[Floats, Floats]:
        """Return the means of functions, given a row of values for each, and the sources' parts."""
        means: Any = 0.0
        shifts: Any = 0.0
        for rows, values in blocks:
            means += values @ (self.bits.repeats[rows] / self.bits.shots)
            shifts += values @ self.sources[rows]
        return means, shifts - np.outer(means, self.sources.sum(axis=0))


@dataclass(frozen=True, eq=False)
class ReadoutErrors:
    """One mode's readout errors.

    Attributes:
        qubits: The qubits that were probed.
        rates: e₀ and e₁, with a column for each qubit.
        shifts: For each of those, how far each independent source of the probes' error moves it.
        floor: The part of `shifts` that stands for one more misreading than was seen.
        symmetric: The probes' shots, if errors do not depend on the state.
    """

    qubits: tuple[int, ...]
    rates: Floats
    shifts: Floats
    floor: Floats
    symmetric: Misreadings | None

    @classmethod
    def of(cls, jobs: Sequence[ProbeJob], twirled: bool, encoded: bool) -> Self | None:
        """Return what the jobs show, or None if a state has no shots yet."""
        symmetric = twirled or encoded
        jobs = [job for job in jobs if job.misread.shots]
        states = [jobs] if symmetric else [[j for j in jobs if j.prepared == bit] for bit in (0, 1)]
        if not all(states):
            return None
        pools = [Misreadings.of(of_state, twirled) for of_state in states]
        qubits = pools[0].bits.qubits
        rates: Floats = np.empty((2, len(qubits)))
        shifts, floor = np.zeros((2, 2, len(qubits), 3, _SOURCES))
        for bit in (0, 1):
            pool, places = pools[bit % len(pools)], np.arange(len(qubits))
            rates[bit], shifts[bit, :, bit % len(pools)] = pool.rates
            floor[bit, places, 2, places % _SOURCES] = 1 / pool.bits.shots
        rates = np.maximum(rates, _LEAST_RATE)
        rates *= np.minimum((1 - _LEAST_CONTRAST) / rates.sum(axis=0), 1)
        shifts, floor = (table.reshape(2, len(qubits), -1) for table in (shifts + floor, floor))
        return cls(qubits, rates, shifts, floor, pools[0] if symmetric else None)

    @property
    def contrast(self) -> Floats:
        """1 − e₀ − e₁ for each qubit: the share of a Z's value that its readout leaves."""
        return np.asarray(1 - self.rates.sum(axis=0))

    def places(self, qubits: Sequence[int]) -> list[int]:
        """Return the column of each of some qubits."""
        column = {qubit: index for index, qubit in enumerate(self.qubits)}
        return [column[qubit] for qubit in qubits]

    def factors(self, places: Any, ideal: Floats) -> Floats:
        """Return f for the factors g in `ideal`, whose first axis is the bit."""
        return np.asarray(
            ideal + self.rates[:, places] * (ideal - ideal[::-1]) / self.contrast[places]
        )


@dataclass(frozen=True)
class CorrectedGroup(Group):
    """A group whose values have the `errors` of readout removed, on average."""

    errors: ReadoutErrors

    def blocks(self, bits: Bitstrings) -> Iterator[tuple[slice, Floats]]:
        """Yield some of the outcomes at a time, with a row of their values for each part."""
        words = self._words
        table = bits.on(words.qubits).table
        tables = {row: (f, bits.on(f.qubits).table) for row, f in self._functions.items()}
        for rows in blocks_of(len(table), max(words.coefficients.shape)):
            values = words.coefficients @ words.values(table[rows])
            for row, (function, arguments) in tables.items():
                values[row] = function.corrected[tuple(arguments[rows].T)]
            yield rows, values

    def shifts(self, bits: Bitstrings) -> Floats:
        """Return how far each source of the probes' error moves each part's mean on these shots."""
        bits = bits if len(bits.repeats) <= _SAMPLE else bits.sample(_SAMPLE)
        shifts = self._words.coefficients @ self._words.shifts(bits.on(self._words.qubits))
        for row, function in self._functions.items():
            shifts[row] = function.shifts(bits.on(function.qubits))
        return np.asarray(shifts)

    @cached_property
    def _words(self) -> "_CorrectedWords":
        return _CorrectedWords(self, self.errors)

    @cached_property
    def _functions(self) -> dict[int, "_CorrectedFunction"]:
        return {
            row: _CorrectedFunction(part, self.errors)
            for row, part in enumerate(self.parts.values())
            if isinstance(part, BitFunction)
        }


class _CorrectedWords:
    """A group's products of Paulis and projectors, with an entry for each factor of each word."""

    def __init__(self, group: Group, errors: ReadoutErrors) -> None:
        terms, self._errors = group.terms, errors
        self.qubits, self.coefficients = terms.qubits, terms.coefficients
        column = {qubit: index for index, qubit in enumerate(self.qubits)}
        entries = [(row, *factor) for row, word in enumerate(terms.words) for factor in word]
        self._word = np.array([row for row, _, _ in entries], dtype=int)
        self._column = np.array([column[qubit] for _, qubit, _ in entries], dtype=int)
        self._place = np.array(errors.places(self.qubits), dtype=int)[self._column]
        self._ideal = np.reshape([_ideal_factor(letter) for _, _, letter in entries], (-1, 2)).T
        self._factors = errors.factors(self._place, self._ideal)
        self._count = len(terms.words)
        # A product of factors is a sign times the exponential of a sum, both linear in the bits.
        self._logs = self._linear(np.log(np.abs(self._factors)))
        self._negatives = self._linear(1 * (self._factors < 0))
        self._own_probe: Bools = np.zeros(self._count, dtype=bool)
        self._gain: Floats = np.ones(self._count)
        self._gain_shifts: Floats = np.zeros((self._count, _SOURCES))
        if probes := errors.symmetric:
            table = probes.bits.on(self.qubits).table
            rows = blocks_of(len(table), self._count)
            gain, shifts = probes.average((some, self.values(table[some])) for some in rows)
            self._own_probe = np.array(list(map(is_pauli, terms.words)), dtype=bool)
            # A string that the probes have all but lost keeps a finite value, and a huge error.
            gain = np.maximum(gain, np.linalg.norm(shifts, axis=1))
            self._gain, self._gain_shifts = np.where(self._own_probe, gain, 1.0), shifts

    def values(self, table: NDArray[np.uint8]) -> Floats:
        """Return a row for each word, from a row of bits for each outcome."""
        logs, negatives = (
            at_zero + slopes @ table.T for at_zero, slopes in (self._logs, self._negatives)
        )
        return np.asarray(np.exp(logs) * (1 - 2 * (negatives & 1)) / self._gain[:, None])

    def shifts(self, bits: Bitstrings) -> Floats:
        """Return how far each source moves each word's mean v, by ∂v/∂e_b = (v − v|1−b)/contrast.

        Here v|b is the mean with that qubit's factor set to g(b).
        """
        errors, word, share = self._errors, self._word, bits.repeats / bits.shots
        means, without = np.zeros(self._count), np.zeros(len(word))
        for rows in blocks_of(len(share), len(word)):
            table = bits.table[rows]
            values = self.values(table)
            factors = np.where(table.T[self._column], *self._factors[::-1, :, None])
            means += values @ share[rows]
            without += values[word] / factors @ share[rows]
        slopes = (means[word] - self._ideal[::-1] * without) / errors.contrast[self._place]
        shape = self._count, len(errors.qubits)
        by_bit = [sparse.csr_array((slope, (word, self._place)), shape=shape) for slope in slopes]
        shifts, floor = (
            by_bit[0] @ table[0] + by_bit[1] @ table[1] for table in (errors.shifts, errors.floor)
        )
        # A string's own probe takes the place of its qubits' rates.
        floor[:, :_SOURCES] -= (means / self._gain)[:, None] * self._gain_shifts
        return np.where(self._own_probe[:, None], floor, shifts)

    def _linear(self, table: NDArray[Any]) -> tuple[NDArray[Any], Any]:
        """Return each word's sum of `table` for bits of 0, and what each bit of 1 adds to it."""
        at_zero = np.bincount(self._word, table[0], self._count).astype(table.dtype)
        entries = table[1] - table[0], (self._word, self._column)
        return at_zero[:, None], sparse.csr_array(entries, shape=(self._count, len(self.qubits)))


class _CorrectedFunction:
    """A `Diagonal`, as a table of its values with an axis for each qubit."""

    def __init__(self, function: BitFunction, errors: ReadoutErrors) -> None:
        self.qubits, self._errors = function.qubits, errors
        self._places = errors.places(self.qubits)
        table = evaluate(function.function, all_outcomes(len(self.qubits)))
        table = table.reshape((2,) * len(self.qubits))
        for axis, place in enumerate(self._places):
            ideal = np.moveaxis(table, axis, 0)
            factors = errors.factors([place], ideal.reshape(2, -1))
            table = np.moveaxis(factors.reshape(ideal.shape), 0, axis)
        self.corrected = table

    def shifts(self, bits: Bitstrings) -> Floats:
        """Return how far each source moves the mean, by the same rule as for a word."""
        errors, share = self._errors, bits.repeats / bits.shots
        outcome = list(bits.table.T)
        mean, shifts = self.corrected[tuple(outcome)] @ share, np.zeros(errors.shifts.shape[-1])
        for axis, place in enumerate(self._places):
            at = [self.corrected[(*outcome[:axis], bit, *outcome[axis + 1 :])] for bit in (0, 1)]
            for bit, rate in enumerate(errors.rates[::-1, place]):
                other = (1 - rate) * at[1 - bit] + rate * at[bit]  # g(1 − bit), from f
                slope = (mean - np.sum(other * share)) / errors.contrast[place]
                shifts += slope * errors.shifts[bit, place]
        return shifts


def _ideal_factor(letter: str) -> tuple[float, float]:
    """Return g(0) and g(1) for a Pauli or a projector."""
    if letter not in PROJECTORS:
        return 1.0, -1.0
    kept = PROJECTORS[letter][1]
    return 1.0 - kept, float(kept)
