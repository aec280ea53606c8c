"""Which Paulis can surround a gate, worked out from its matrix and apart from any SDK.

A Pauli P before a gate U is undone by U·P†·U† after it. That is of use where it is again a Pauli
on each qubit, up to a rotation about Z. Matrices have their first qubit as the highest bit.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from math import pi
from random import Random
from typing import Any, NamedTuple

import numpy as np

from mitiq_mixed._circuits.gates import TOLERANCE, Gate, GateSet, Matrix, Pauli

MAX_QUBITS = 4
"""A wider gate is twirled part by part. One byte can choose among the 4⁴ Paulis."""


Place = Callable[[Gate, int], Any]
"""Returns a gate on the k-th of some qubits, in the SDK's form."""

Surrounded = tuple[Sequence[Any], Any, Sequence[Any]]
"""One-qubit steps, a step, and more one-qubit steps, in the SDK's form."""


class Surround(NamedTuple):
    """A Pauli for each qubit before and after a gate, or around its inverse if `inverted`."""

    before: tuple[Pauli, ...]
    after: tuple[Pauli, ...]
    inverted: bool = False

    def around(self, step: Any, gate_set: GateSet, place: Place) -> Surrounded:
        """Return a step between the gates that apply these Paulis."""
        before, after = (
            [place(gate, k) for k, pauli in enumerate(side) for gate in gate_set.gates(pauli)]
            for side in (self.before, self.after)
        )
        return before, step, after


def undoing(matrix: Matrix) -> Surround | None:
    """Return the Paulis, with the fewest flips, between which a gate acts as its own inverse."""
    found = _surrounds(matrix.conj().T, matrix, (0.0,) * _width(matrix))

    def cost(surround: Surround) -> tuple[int, int]:
        paulis = surround.before + surround.after
        return sum(pauli.flip for pauli in paulis), sum(bool(pauli.angle) for pauli in paulis)

    return min(filter(None, found), key=cost, default=None)


class TwirledGate:
    """An entangling gate of a circuit, with the twirls that it allows.

    Args:
        matrix: Its unitary.
        step: The gate on its qubits, in the SDK's form.
        inverse: Its inverse, if that is a single native gate. It serves the Paulis that reverse
            the gate's angle.
        gate_set: The gates that apply Paulis.
        place: Puts those on its qubits.
    """

    def __init__(
        self, matrix: Matrix, step: Any, inverse: Any | None, gate_set: GateSet, place: Place
    ) -> None:
        self._twirls = _twirls(np.ascontiguousarray(matrix, complex).tobytes(), inverse is not None)
        self._step, self._inverse = step, inverse
        self._gate_set, self._place = gate_set, place
        self._drawn: dict[int, Surrounded] = {}

    @property
    def is_twirled(self) -> bool:
        """Whether any Pauli but the identity passes through the gate."""
        return len(self._twirls) > 1

    def draw(self, byte: int) -> Surrounded:
        """Return the steps before, the gate, and the steps after, as a random byte chooses."""
        choice = byte % len(self._twirls)  # they form a group, whose size is a power of two
        if choice not in self._drawn:
            paulis = self._twirls[choice]
            step = self._inverse if paulis.inverted else self._step
            self._drawn[choice] = paulis.around(step, self._gate_set, self._place)
        return self._drawn[choice]


def twirled(steps: Sequence[Any], random: Random) -> Iterator[Any]:
    """Yield a circuit's steps, with a twirl in the place of each `TwirledGate`.

    Neighbouring Paulis are not merged, so that their noise grows in proportion to the scale.
    """
    for step, byte in zip(steps, random.randbytes(len(steps)), strict=True):
        if type(step) is TwirledGate:
            before, gate, after = step.draw(byte)
            yield from before
            yield gate
            yield from after
        else:
            yield step


def untwirlable(what: str) -> ValueError:
    """Return the error for a circuit that cannot be twirled."""
    return ValueError(
        f"`twirl` is True, but `circuit` has {what}. Compile the circuit to the device's gates "
        "first, or twirl in the executor and give the mode `independent_shots=False`."
    )


@functools.lru_cache(maxsize=4096)
def _twirls(entries: bytes, invertible: bool) -> tuple[Surround, ...]:
    """Return the largest group of twirls that leave the gate with these entries as it is."""
    flat = np.frombuffer(entries, complex)
    matrix = flat.reshape(round(flat.size**0.5), -1)
    groups = []
    for axes in _frames(matrix):
        found = _surrounds(matrix, matrix, axes)
        if invertible and not all(found):
            others = _surrounds(matrix, matrix.conj().T, axes)
            found = [
                plain or (other and other._replace(inverted=True))
                for plain, other in zip(found, others, strict=True)
            ]
        groups.append(tuple(filter(None, found)))
    return max(groups, key=len)


def _frames(matrix: Matrix) -> Iterator[tuple[float, ...]]:
    """Yield the directions of X to try: the usual one, and that of a Mølmer–Sørensen gate."""
    yield (0.0,) * _width(matrix)
    if len(matrix) == 4 and abs(matrix[[0, 3, 2], [0, 0, 1]]).min() > TOLERANCE:
        total, difference = np.angle(1j * matrix[[3, 2], [0, 1]] / matrix[0, 0]).tolist()
        yield (total + difference) / 2, (total - difference) / 2


def _surrounds(target: Matrix, gate: Matrix, axes: tuple[float, ...]) -> list[Surround | None]:
    """For each Pauli before `gate`, return the one after it that completes `target`, if any."""
    paulis, matrices = _paulis(axes)
    width, rows = len(axes), np.arange(len(gate))
    bits = 1 << np.arange(width)[::-1]
    after = target @ matrices.conj().transpose(0, 2, 1) @ gate.conj().T

    # A product of Paulis has one entry in each row, whose phase is a sum over the row's bits.
    flips = abs(after[:, 0]).argmax(axis=1)
    entries = after[np.arange(len(after))[:, None], rows, rows ^ flips[:, None]]
    angles = np.angle(entries[:, bits] * entries[:, :1].conj())
    expected = np.exp(1j * (np.angle(entries[:, :1]) + angles @ (rows & bits[:, None] > 0)))
    others = abs(after).sum(axis=(1, 2)) - abs(entries).sum(axis=1)
    valid = others + abs(entries - expected).max(axis=1) < TOLERANCE
    flipped = (flips[:, None] & bits > 0).tolist()
    return [
        Surround(before, tuple(map(Pauli, flip, map(_reduced, angle)))) if ok else None
        for before, ok, flip, angle in zip(paulis, valid, flipped, angles.tolist(), strict=True)
    ]


@functools.lru_cache(maxsize=64)
def _paulis(axes: tuple[float, ...]) -> tuple[list[tuple[Pauli, ...]], Matrix]:
    """Return all Paulis and their matrices, with each qubit's X at an angle to the usual one."""
    of_each = [
        [Pauli(False), Pauli(False, pi), *(Pauli(True, _reduced(2 * axis + y)) for y in (0, pi))]
        for axis in axes
    ]
    matrices = np.ones((1, 1, 1), complex)
    for four in of_each:
        single = [np.roll(np.diag([1, np.exp(1j * angle)]), flip, axis=1) for flip, angle in four]
        matrices = np.kron(matrices, single).astype(complex)
    return list(itertools.product(*of_each)), matrices


def _reduced(angle: float) -> float:
    """Return an angle in (-π, π], exactly 0 or π if only rounding sets it apart."""
    angle = (angle + pi) % (2 * pi) - pi
    return 0.0 if abs(angle) < TOLERANCE else pi if pi - abs(angle) < TOLERANCE else angle


def _width(matrix: Matrix) -> int:
    return len(matrix).bit_length() - 1
