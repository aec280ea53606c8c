"""The [[k+2, k, 2]] code of Self, Benedetti and Amaro (arXiv:2211.06703): circuits and decoding.

The data qubits are k that stand for the logical ones, with k even, and two more, t and b. The
stabilisers are X on all of them and Z on all of them. Logical X is X with X on t, and logical Z is
Z with Z on b. Two ancillas serve every check. They are never reset: in a shot that is kept they
read 0, and so are ready for the next check.
"""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from mitiq_mixed._circuits.gates import QUARTER_TURN, Gate
from mitiq_mixed._circuits.readout import Basis, Bitstrings, Register

CX_SIZE = 4
"""The number of physical cx gates in a logical one."""

_T, _B, _SPARE, _ANCILLA = range(1, 5)
"""In the log, the code's own qubits are numbered this far below 0 and below all of the user's."""


class IcebergCode:
    """The code for some of a circuit's qubits.

    The physical qubits are, from 0: the logical ones in order, a spare one if their number is odd,
    t, b, and the ancillas for X and for Z.

    Args:
        labels: The numbers of the user's qubits that are to be encoded.

    Attributes:
        width: The number of physical qubits.
    """

    def __init__(self, labels: Iterable[int]) -> None:
        self._place = {label: place for place, label in enumerate(sorted(labels))}
        k = max(len(self._place) + len(self._place) % 2, 2)
        self._t, self._b, self._x, self._z = range(k, k + 4)
        self._data = [self._t, *range(k), self._b]
        self.width = k + 4

    def preparation(self) -> list[Gate]:
        """Return the circuit for logical zeros: a GHZ state, and a check that its ends agree."""
        chain = [_cx(*pair) for pair in pairwise(self._data)]
        return [Gate("h", (self._t,)), *chain, _cx(self._t, self._z), _cx(self._b, self._z)]

    def gate(self, logical: Gate) -> list[Gate]:
        """Return the physical gates for a logical one."""
        name, labels, parameter = logical
        qubits = tuple(self._place[label] for label in labels if label in self._place)
        if name == "rx":
            return [Gate("rxx", (self._t, *qubits), parameter)]
        if name == "rz":
            return [Gate("rzz", (*qubits, self._b), parameter)]
        if name == "cx":  # the parity of the control and b flips both the target and t
            return [_cx(c, t) for c in (qubits[0], self._b) for t in (qubits[1], self._t)]
        return [Gate(name, qubits, parameter)] if qubits else []

    def syndrome_round(self) -> list[Gate]:
        """Return the circuit that measures both stabilisers. Each ancilla is the other's flag."""
        x, z = self._x, self._z
        pairs = list(zip(self._data[::2], self._data[1::2], strict=True))
        gates = [Gate("h", (x,))]
        for pair in pairs:
            first, second = ([_cx(x, qubit), _cx(qubit, z)] for qubit in pair)
            gates += first + (second[::-1] if pair in (pairs[0], pairs[-1]) else second)
        return [*gates, Gate("h", (x,)), Gate("measure", (x, z))]

    def change_of_basis(self, basis: Basis) -> list[Gate]:
        """Return the physical gates after which the readout measures in a basis."""
        if _all_x(basis):  # this swaps X with Z and t with b, and one fault in it is detected
            return [Gate("h", (qubit,)) for qubit in self._data]
        turns = {"X": ("rz", "rx"), "Y": ("rx",), "Z": ()}
        logical = [Gate(name, (label,), QUARTER_TURN) for label, p in basis for name in turns[p]]
        return [physical for gate in logical for physical in self.gate(gate)]

    def readout(self) -> list[Gate]:
        """Return the flagged check of the X stabiliser. Measuring every qubit has to follow it."""
        first, *middle, last = (_cx(self._x, qubit) for qubit in self._data)
        h, flag = Gate("h", (self._x,)), _cx(self._x, self._z)
        return [h, first, flag, *middle, flag, last, h]

    def columns(self, rounds: int, register: Register) -> tuple[int, ...]:
        """Return the number in the log of each result of an encoded circuit, in time order."""
        below = _lowest(register)
        spare = [below - _SPARE] * (self._t - len(self._place))
        ancillas = [below - _ANCILLA] * 2
        return (*ancillas * rounds, *self._place, *spare, below - _T, below - _B, *ancillas)


def decode(bits: Bitstrings, basis: Basis, register: Register) -> Bitstrings:
    """Return the logical bits of the shots that pass every check.

    A qubit that the log lacks was idle and is measured in Z, so it reads 0.
    """
    below = _lowest(register)
    columns = list(zip(bits.qubits, np.ascontiguousarray(bits.table.T), strict=True))
    reference = dict(columns)[below - (_T if _all_x(basis) else _B)]
    rejected = np.zeros_like(reference)
    for qubit, column in columns:
        if qubit != below - _ANCILLA:
            rejected ^= column
    for qubit, column in columns:
        if qubit == below - _ANCILLA:
            rejected |= column
        elif qubit == below - _SPARE and not _all_x(basis):  # it must still be a logical 0
            rejected |= column ^ reference
    kept = np.flatnonzero(rejected == 0)
    labels = [label for label, _ in basis]
    data = dict(columns)
    table = np.stack([(data.get(label, reference) ^ reference)[kept] for label in labels], axis=1)
    return Bitstrings(table, bits.repeats[kept], tuple(labels))


def _lowest(register: Register) -> int:
    return min(0, *register.labels)


def _all_x(basis: Basis) -> bool:
    return {pauli for _, pauli in basis} == {"X"}


def _cx(control: int, target: int) -> Gate:
    return Gate("cx", (control, target))
