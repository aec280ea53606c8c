"""The bitstrings that executors return, and which qubit each bit belongs to."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from mitiq import MeasurementResult
from numpy.typing import NDArray

from mitiq_mixed import _checks
from mitiq_mixed._circuits.sdk import Bits, sdk_of
from mitiq_mixed._decoded_shots import DecodedShots

Basis = tuple[tuple[int, str], ...]
"""The Pauli, "X", "Y" or "Z", in which each of some qubits is measured, in the order of qubits."""


@dataclass(frozen=True)
class Counts:
    """How often each bitstring was seen, with the order of its qubits spelled out.

    SDKs disagree on which end of a bitstring is qubit 0, so a bare dict cannot be read safely.

    Args:
        counts: Shots for each bitstring. Leave out those that post-selection dropped; it may be
            empty.
        qubits: Character k of each bitstring is the bit of qubit `qubits[k]`. Qubits are numbered
            as in the circuit that the executor received: by index in Qiskit; in Cirq by
            `LineQubit.x`, or for other qubits by position in `sorted(circuit.all_qubits())`.

    Examples:
        Qiskit prints qubit 0 last, so its `{"01": 90, "11": 10}` becomes

        >>> Counts({"01": 90, "11": 10}, qubits=[1, 0]).shots
        100
    """

    counts: Mapping[str, int]
    qubits: Sequence[int]

    def __post_init__(self) -> None:
        qubits = _checks.qubits(self.qubits)
        if not isinstance(self.counts, Mapping):
            raise TypeError(
                "`counts` must map bitstrings to shots, such as {'01': 90, '11': 10}, "
                f"but is a {type(self.counts).__name__}."
            )
        counts = {}
        for bits, shots in self.counts.items():
            if not isinstance(bits, str) or bits.strip("01"):
                raise ValueError(
                    f"The keys of `counts` must be strings of 0 and 1 alone, but one is {bits!r}."
                )
            if len(bits) != len(qubits):
                raise ValueError(
                    f"`counts` has the wrong width: {bits!r} has {len(bits)} bits, but `qubits` "
                    f"names {len(qubits)}. Give one qubit for each bit."
                )
            plain = type(shots) is int and shots >= 0  # the full check is slow on many outcomes
            counts[str(bits)] = shots if plain else _checks.whole(f"counts[{bits!r}]", shots, 0)
        object.__setattr__(self, "counts", counts)
        object.__setattr__(self, "qubits", qubits)

    @property
    def shots(self) -> int:
        """The number of shots counted."""
        return sum(self.counts.values())


@dataclass(frozen=True, eq=False)
class Bitstrings:
    """Outcomes in no SDK's form, as our own executors return them and the log keeps them.

    Attributes:
        table: A row of 0 and 1 for each outcome.
        repeats: The number of shots that each row stands for.
        qubits: The qubit that each column was measured on. One that was measured several times has
            several columns, and its final value is in the last of them.
        expected_errors: For each row, the logical errors that a decoder expects, if it said so.
        calibrated: Whether those are measured failure rates.
    """

    table: NDArray[np.uint8]
    repeats: NDArray[np.int64]
    qubits: tuple[int, ...]
    expected_errors: NDArray[np.float32] | None = None
    calibrated: bool = False

    @classmethod
    def joined(cls, parts: Sequence["Bitstrings"]) -> "Bitstrings":
        """Return the rows of all `parts`, which are on the same qubits."""
        errors = [part.expected_errors for part in parts if part.expected_errors is not None]
        return cls(
            np.concatenate([part.table for part in parts]),
            np.concatenate([part.repeats for part in parts]),
            parts[0].qubits,
            np.concatenate(errors) if len(errors) == len(parts) else None,
            all(part.calibrated for part in parts),
        )

    @property
    def shots(self) -> int:
        """The number of shots."""
        return int(self.repeats.sum())

    def on(self, qubits: Sequence[int]) -> "Bitstrings":
        """Return the final values of some of the qubits."""
        column = {qubit: index for index, qubit in enumerate(self.qubits)}
        return replace(self, table=self.table[:, [column[q] for q in qubits]], qubits=tuple(qubits))

    def sample(self, shots: int) -> "Bitstrings":
        """Return at most so many of the shots, a row for each. It is always the same draw."""
        drawn = np.random.default_rng(0).choice(self.shots, min(shots, self.shots), replace=False)
        rows = np.searchsorted(self.repeats.cumsum(), drawn, side="right")
        return self.at(rows)

    def at(self, rows: NDArray[Any]) -> "Bitstrings":
        """Return one shot of each of these rows."""
        errors = None if self.expected_errors is None else self.expected_errors[rows]
        return Bitstrings(
            self.table[rows], np.ones(len(rows), np.int64), self.qubits, errors, self.calibrated
        )

    def merged(self) -> "Bitstrings":
        """Return it with one row for each outcome that was seen, in ascending order.

        Expected errors count as part of an outcome, once `shortened` to 16 bits.
        """
        if self.expected_errors is not None:
            digits = np.unpackbits(shortened(self.expected_errors)[:, None].view(np.uint8), axis=1)
            both = Bitstrings(np.hstack([self.table, digits]), self.repeats, ()).merged()
            table, digits = np.hsplit(both.table, [len(self.qubits)])
            errors = lengthened(np.packbits(digits, axis=1).view(">u2").ravel())
            return replace(self, table=table.copy(), repeats=both.repeats, expected_errors=errors)
        rows, width = self.table.shape
        if 0 < width < rows.bit_length():  # fewer outcomes than rows: counting beats sorting
            codes = np.zeros(rows, np.min_scalar_type(2**width - 1))
            for bits in self.table.T:
                codes = codes + codes + bits
            table, repeats = all_outcomes(width), np.bincount(codes, self.repeats, 2**width)
        else:
            packed = np.zeros((rows, 8 * (width // 64 + 1)), np.uint8)
            packed[:, : -(-width // 8)] = np.packbits(self.table, axis=1)
            words = packed.view(">u8").astype(np.uint64)
            order = np.lexsort(words.T[::-1])
            is_new = np.ones(rows, bool)
            is_new[1:] = np.diff(words[order], axis=0).any(axis=1)
            table = self.table[order[is_new]]
            repeats = np.add.reduceat(self.repeats[order], np.flatnonzero(is_new))
        seen = slice(None) if repeats.all() else repeats > 0
        return Bitstrings(table[seen], repeats[seen].astype(np.int64), self.qubits)


def shortened(numbers: NDArray[Any]) -> NDArray[np.uint16]:
    """Round numbers to the upper half of a single-precision float, which holds them to 0.4%.

    >>> lengthened(shortened(np.array([0.0, 0.25, 1.001]))).tolist()
    [0.0, 0.25, 1.0]
    """
    words = np.abs(numbers).astype(np.float32).view(np.uint32)
    return np.asarray((words + 2**15) >> 16, dtype=">u2")


def lengthened(halves: NDArray[Any]) -> NDArray[np.float32]:
    """Return the numbers that `shortened` stands for."""
    return (halves.astype(np.uint32) << 16).view(np.float32)


@dataclass(frozen=True)
class Register:
    """What it takes to tell which qubit a bit of a result belongs to.

    Attributes:
        labels: The number of each of the circuit's qubits, ascending.
        own_qubits: The qubits that end in a measurement that the circuit came with.
        own_keys: The keys of those measurements, in an SDK that has keys.
        own_clbits: The classical bits that a circuit came with. Ours come after them.
        little_endian: Whether the SDK's matrices have qubit 0 as their lowest bit, unlike Mitiq's.
        qubits: The qubit that each label stands for, in an SDK whose observables name them.
        has_qudits: Whether any of them has more than two levels.
        layout: For a transpiled circuit, the label at which each of its former qubits ends.
    """

    labels: tuple[int, ...]
    own_qubits: frozenset[int] = frozenset()
    own_keys: frozenset[str] = frozenset()
    own_clbits: int = 0
    little_endian: bool = False
    qubits: tuple[Any, ...] = ()
    has_qudits: bool = False
    layout: tuple[int, ...] | None = None


def is_bits(result: object) -> bool:
    """Whether a result holds bitstrings whose qubit order is known. A plain dict does not."""
    kinds = Bitstrings, Counts, DecodedShots, MeasurementResult, *sdk_of(result).bit_types
    return isinstance(result, kinds)


def is_density_matrix(result: object) -> bool:
    """Whether a result is a matrix. `Measurement.expectations` checks that it is a state."""
    if isinstance(result, np.ndarray):
        return result.ndim == 2 and result.size > 1
    return sdk_of(result).density_matrix(result) is not None


def read_bits(result: Any, measured: Sequence[int], register: Register) -> Bitstrings:
    """Return the outcomes of exactly the measured qubits, with equal ones merged."""
    table, repeats = _table(result, register)
    if not repeats.any():
        return Bitstrings(np.empty((0, len(measured)), np.uint8), repeats[:0], tuple(measured))
    qubits = _column_qubits(result, table.shape[1], measured, register)
    column = {qubit: index for index, qubit in enumerate(qubits)}
    if missing := [qubit for qubit in measured if qubit not in column]:
        raise ValueError(
            f"The result is for qubits {list(qubits)} and lacks the measured qubits {missing}. "
            "Return a bit for each qubit that the circuit measures."
        )
    columns = [column[qubit] for qubit in measured]
    table = table.astype(np.uint8, copy=False)
    if columns != list(range(table.shape[1])):
        table = table.take(columns, axis=1)
    bits = Bitstrings(table, repeats, tuple(measured))
    if isinstance(result, Bitstrings):
        bits = replace(bits, expected_errors=result.expected_errors, calibrated=result.calibrated)
    elif isinstance(result, DecodedShots):
        with suppress(ValueError):  # which is raised once the bits are logged
            errors = result._checked_errors().astype(np.float32)
            bits = replace(bits, expected_errors=errors, calibrated=bool(result.calibrated))
    return bits.merged()


def all_outcomes(width: int) -> NDArray[np.uint8]:
    """Return a row for each outcome of some qubits, counting up in binary."""
    return np.indices((2,) * width, np.uint8).reshape(width, -1).T


def table_of_counts(counts: Mapping[str, int]) -> Bits:
    """Return a row for each bitstring. All must be equally long, and of 0 and 1 alone."""
    width = len(next(iter(counts), ""))
    characters = np.frombuffer("".join(counts).encode(), np.uint8)
    repeats = np.fromiter(counts.values(), np.int64, len(counts))
    return characters.reshape(len(counts), width) - ord("0"), repeats


def _table(result: Any, register: Register) -> Bits:
    """Return a row for each outcome. An SDK's columns are put in the order of measurement."""
    if isinstance(result, Bitstrings):
        return result.table, result.repeats
    if isinstance(result, Counts):
        return table_of_counts(result.counts)
    if isinstance(result, DecodedShots):
        return result.bits, np.ones(result.shots, np.int64)
    if isinstance(result, MeasurementResult):
        table = result.asarray
        return table, np.ones(len(table), np.int64)
    if not is_bits(result):
        raise TypeError(f"A {type(result).__name__} holds no bitstrings. Return `Counts`.")
    return sdk_of(result).bits(result, register.own_keys)


def _column_qubits(
    result: Any, width: int, measured: Sequence[int], register: Register
) -> Sequence[int | None]:
    """Return the qubit that each column of a result belongs to."""
    labels = register.labels
    if isinstance(result, Bitstrings):
        return result.qubits
    if isinstance(result, Counts | DecodedShots):
        named = tuple(result.qubits)
    elif isinstance(result, MeasurementResult):
        named = tuple(result.qubit_indices)
        # Mitiq fills in 0, 1, 2... where none were given, so those say nothing.
        if named == tuple(range(width)) and width == len(measured):
            return measured
        partly_measured = register.own_qubits and width < len(labels)
        others = {*labels[:width]} != {*register.own_qubits, *measured}
        if partly_measured and others and named == tuple(range(width)):
            raise ValueError(
                "The circuit has measurements of its own, so the order of the result's bits "
                "is unknown. Give the MeasurementResult its `qubit_indices`."
            )
        # Mitiq's own numbering is by position.
        by_position = named == tuple(range(len(labels))) or not set(named) <= set(labels)
        if by_position and all(0 <= index < len(labels) for index in named):
            named = tuple(labels[index] for index in named)
    elif width == len(measured):
        return measured
    elif width == register.own_clbits + len(measured):
        return [*[None] * register.own_clbits, *measured]
    else:
        raise ValueError(
            f"The result has the wrong width: {width} bits, where the circuit measures "
            f"{len(measured)} qubits. Run the circuit with the measurements it has."
        )
    if not set(named) <= set(labels) or len(set(named)) < width:
        raise ValueError(
            f"The result has the wrong width or numbering: its {width} bits are for qubits "
            f"{list(named)}, but the circuit has qubits {list(labels)} and measures "
            f"{list(measured)}. Return one bit for each measured qubit."
        )
    return named
