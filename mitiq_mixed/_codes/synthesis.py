"""Any gate on one or two qubits, in the logical gates that the code can run.

Those are rx, rz, rxx, ryy and rzz, each of which becomes one physical two-qubit rotation, and cx.
A gate and its inverse cost alike, so that folding multiplies the noise by its scale.
"""

import cmath
import math
from collections.abc import Iterator
from itertools import product

import cirq
import numpy as np

from mitiq_mixed._circuits.gates import (
    HADAMARD,
    IDENTITY,
    PAULIS,
    QUARTER_TURN,
    TOLERANCE,
    Gate,
    Matrix,
    quarter_turns,
    same_up_to_phase,
)
from mitiq_mixed._codes.iceberg import CX_SIZE

_CX = np.eye(4, dtype=complex)[[0, 1, 3, 2]]
_REVERSED_CX = np.eye(4, dtype=complex)[[0, 3, 2, 1]]

_TO_Y = {"x": ("rz", QUARTER_TURN), "z": ("rx", -QUARTER_TURN)}
"""The logical rotation that carries each other axis to Y."""

_COMMUTING = [("xx", "yy", "zz"), *((f"{p}i", f"i{q}", p + q) for p, q in product(PAULIS, PAULIS))]
"""Sets of commuting Paulis. Most named gates on two qubits are rotations about one such set."""

_AXES = np.array(
    [[np.kron(*(PAULIS.get(p, IDENTITY) for p in axis)) for axis in axes] for axes in _COMMUTING]
)
_EIGENSTATES = np.linalg.eigh(_AXES[:, 0] + 2 * _AXES[:, 1]).eigenvectors
_SIGNS = np.einsum("sim,saij,sjm->sam", _EIGENSTATES.conj(), _AXES, _EIGENSTATES).real


def logical_gates(matrix: Matrix, qubits: tuple[int, ...]) -> list[Gate]:
    """Return logical gates that make up a unitary, in which the first qubit is the highest bit."""
    if len(qubits) == 1:
        return _one_qubit(matrix, qubits[0])
    for cx, ordered in ((_CX, qubits), (_REVERSED_CX, qubits[::-1])):
        if same_up_to_phase(matrix, cx):
            return [Gate("cx", ordered)]
    if candidates := list(_commuting_rotations(matrix, qubits)):
        return min(candidates, key=cost)
    return min(_kak(matrix, qubits), _inverse(_kak(matrix.conj().T, qubits)), key=cost)


def cost(gates: list[Gate]) -> tuple[int, int, int]:
    """Return what to minimise: physical two-qubit gates, then those not Clifford, then all."""
    entangling = arbitrary = 0
    for name, _, angle in gates:
        if name == "cx":
            entangling += CX_SIZE
        elif angle is not None and name[0] == "r" and (turns := quarter_turns(angle)) not in (0, 2):
            entangling += 1  # half a turn is a Pauli, which needs one-qubit gates alone
            arbitrary += turns is None
    return entangling, arbitrary, len(gates)


def y_rotation(qubit: int, angle: float) -> list[Gate]:
    """Return ry, which takes three gates because logical Y has weight three."""
    on = (qubit,)
    if quarter_turns(angle) in (0, 2):
        return [Gate("rx", on, angle), Gate("rz", on, angle)]
    return [Gate("rz", on, -QUARTER_TURN), Gate("rx", on, angle), Gate("rz", on, QUARTER_TURN)]


def _one_qubit(matrix: Matrix, qubit: int) -> list[Gate]:
    candidates = [
        _without_idle([Gate(name, (qubit,), a) for name, a in zip(axes, angles, strict=True)])
        for axes, turned in (
            (("rz", "rx", "rz"), matrix),
            (("rx", "rz", "rx"), HADAMARD @ matrix @ HADAMARD),
        )
        for angles in _euler_angles(turned)
    ]
    return min(candidates, key=cost)


def _euler_angles(matrix: Matrix) -> list[tuple[float, float, float]]:
    """Return the ways to write a unitary as rz, rx and rz, in the order of time."""
    (a, b), (c, d) = matrix.tolist()
    phase = cmath.sqrt(a * d - b * c)
    half_sum, half_difference = cmath.phase(d / phase), cmath.phase(1j * c / phase)
    if abs(c) < TOLERANCE:
        return [(2 * half_sum, 0.0, 0.0)]
    if abs(d) < TOLERANCE:
        return [(0.0, math.pi, 2 * half_difference)]
    first, last = half_sum - half_difference, half_sum + half_difference
    middle = 2 * math.atan2(abs(c), abs(d))
    return [(first, middle, last), (first + math.pi, -middle, last + math.pi)]


def _commuting_rotations(matrix: Matrix, qubits: tuple[int, ...]) -> Iterator[list[Gate]]:
    """Yield the ways to write a gate as rotations about one of the `_COMMUTING` sets."""
    turned = _EIGENSTATES.conj().mT @ matrix @ _EIGENSTATES
    for index in np.flatnonzero(np.abs(turned * (1 - np.eye(4))).max(axis=(1, 2)) < TOLERANCE):
        eigenvalues = turned[index].diagonal()
        angles = -_SIGNS[index] @ np.angle(eigenvalues / eigenvalues[0]) / 2
        axes = zip(_COMMUTING[index], angles.tolist(), strict=True)
        yield [gate for paulis, angle in axes for gate in _rotation(paulis, qubits, angle)]


def _rotation(paulis: str, qubits: tuple[int, ...], angle: float) -> list[Gate]:
    """Return a rotation about a product of two Paulis, of which one may be the identity, "i"."""
    if quarter_turns(angle) == 0:
        return []
    if "i" in paulis:
        qubit, pauli = qubits[paulis[0] == "i"], paulis.strip("i")
        return y_rotation(qubit, angle) if pauli == "y" else [Gate(f"r{pauli}", (qubit,), angle)]
    if paulis[0] == paulis[1]:
        return [Gate(f"r{paulis}", qubits, angle)]
    to_y = [
        Gate(_TO_Y[pauli][0], (qubit,), _TO_Y[pauli][1])
        for pauli, qubit in zip(paulis, qubits, strict=True)
        if pauli != "y"
    ]
    return [*to_y, Gate("ryy", qubits, angle), *_inverse(to_y)]


def _kak(matrix: Matrix, qubits: tuple[int, ...]) -> list[Gate]:
    kak = cirq.kak_decomposition(matrix)
    before, after = (
        [gate for pair in zip(matrices, qubits, strict=True) for gate in _one_qubit(*pair)]
        for matrices in (kak.single_qubit_operations_before, kak.single_qubit_operations_after)
    )
    strengths = zip(PAULIS, kak.interaction_coefficients, strict=True)
    middle = [Gate(f"r{p}{p}", qubits, -2 * float(strength)) for p, strength in strengths]
    return [*before, *_without_idle(middle), *after]


def _inverse(rotations: list[Gate]) -> list[Gate]:
    return [Gate(name, qubits, -angle) for name, qubits, angle in reversed(rotations)]


def _without_idle(rotations: list[Gate]) -> list[Gate]:
    return [gate for gate in rotations if quarter_turns(gate.parameter) != 0]
