"""Writing the code's physical gates in those that a device is known to have.

A device may refuse any other gate, and a simulator may run it without noise.
"""

import functools
import heapq
import math
from collections.abc import Iterable, Set

from mitiq_mixed._circuits.gates import (
    HADAMARD,
    IDENTITY,
    PAULIS,
    QUARTER_TURN,
    Gate,
    Matrix,
    merged_runs,
    quarter_turns,
    rotation_matrix,
    same_up_to_phase,
)

_ROTATIONS = ("rzz", "rxx", "ryy")
_CONTROLLED = ("cx", "cz", "ecr")
_AS_THEY_ARE = ("measure", "wait", "barrier")

_S, _SX = rotation_matrix("z", QUARTER_TURN), rotation_matrix("x", QUARTER_TURN)
_FIXED = {**PAULIS, "h": HADAMARD, "s": _S, "sdg": _S.conj().T, "sx": _SX, "sxdg": _SX.conj().T}
_CLIFFORDS = 24
"""The number of one-qubit Clifford gates."""

_Word = tuple[tuple[str, float | None], ...]
"""One-qubit gates in the order of time, each with its angle if it takes one."""


class NativeGates:
    """The gates in which to write an encoded circuit.

    Args:
        used: The names of the gates in a circuit that the device can run. If they are not
            universal, then rz, sx and cx are added, as far as they are needed.
    """

    def __init__(self, used: Set[str]) -> None:
        self._rotations = [name for name in _ROTATIONS if name in used]
        fallback = None if self._rotations else "cx"
        self._controlled = next((name for name in _CONTROLLED if name in used), fallback)
        own = frozenset(used & {*_FIXED, "rx", "ry", "rz"})
        choices = (own, own | {"rz"}, own | {"rz", "sx"})
        self._single = next(names for names in choices if self._suffices(names))
        self._templates: dict[object, tuple[list[Gate], int | None]] = {}

    def rotation_size(self, angle: float) -> int:
        """Return how many two-qubit gates a rotation of two qubits takes."""
        turns = quarter_turns(angle)
        return 0 if turns in (0, 2) else 1 if turns or self._rotations else 2

    def rewrite(self, gates: Iterable[Gate]) -> list[Gate]:
        """Return the same circuit in this set. Each gate is rewritten alone, so no fold cancels."""
        written = []
        for gate in gates:
            name, qubits, angle = gate
            if name in _AS_THEY_ARE:
                written.append(gate)
                continue
            key = name, qubits, None if angle is None else quarter_turns(angle)
            if key not in self._templates:
                self._templates[key] = self._template(*key)
            template, free = self._templates[key]
            written += template
            if free is not None:
                written[free] = Gate(template[free].name, template[free].qubits, angle)
        return written

    def _suffices(self, names: frozenset[str]) -> bool:
        has_rotation = self._rotations or names & {"rx", "ry", "rz"}
        return bool(has_rotation) and len(_clifford_words(names)) == _CLIFFORDS

    def _template(
        self, name: str, qubits: tuple[int, ...], turns: int | None
    ) -> tuple[list[Gate], int | None]:
        """Return a gate's parts, and the index from the end of the one that takes its angle."""
        if name in _FIXED:
            parts = [_clifford(qubits[0], _FIXED[name])]
        elif name == "cx":
            parts = self._cx(*qubits)
        else:
            parts = self._rotation(name[1], qubits, turns)
        gates = merged_runs(parts, self._word)
        free = [i for i, gate in enumerate(gates) if gate.name[0] == "r" and gate.parameter is None]
        return gates, free[0] - len(gates) if free else None

    def _cx(self, control: int, target: int) -> list[Gate]:
        pair, h = (control, target), _clifford(target, HADAMARD)
        if self._controlled == "cx":
            return [Gate("cx", pair)]
        if self._controlled == "cz":
            return [h, Gate("cz", pair), h]
        if self._controlled == "ecr":
            before = [_clifford(control, _FIXED["sdg"]), _clifford(target, _FIXED["sxdg"])]
            return [*before, Gate("ecr", pair), _clifford(control, PAULIS["x"])]
        phases = [_clifford(qubit, _FIXED["sdg"]) for qubit in pair]
        return [h, *self._rotation("z", pair, 1), *phases, h]

    def _rotation(self, pauli: str, pair: tuple[int, ...], turns: int | None) -> list[Gate]:
        """Return a rotation about a Pauli on two qubits. An arbitrary angle is left out."""
        if turns in (0, 2):
            return [_clifford(qubit, PAULIS[pauli]) for qubit in pair] if turns else []
        angle = None if turns is None else QUARTER_TURN * (2 - turns)
        if self._rotations:
            name = f"r{pauli}{pauli}" if f"r{pauli}{pauli}" in self._rotations else None
            name = name or self._rotations[0]
            return self._turned(pauli, name[1], pair, [Gate(name, pair, angle)])
        cx = self._cx(*pair)
        if angle is not None:
            h = _clifford(pair[1], HADAMARD)
            phases = [_clifford(qubit, rotation_matrix("z", angle)) for qubit in pair]
            return self._turned(pauli, "z", pair, [h, *cx, h, *phases])
        # A cx carries Z on its target to ZZ, and X on its control to XX.
        axis, qubit = ("z", pair[1:]) if pauli == "z" else ("x", pair[:1])
        native = next(p for p in (axis, "z", "x", "y") if f"r{p}" in self._single)
        middle = self._turned(axis, native, qubit, [Gate(f"r{native}", qubit)])
        return self._turned(pauli, axis, pair, [*cx, *middle, *cx])

    def _turned(
        self, wanted: str, given: str, qubits: tuple[int, ...], gates: list[Gate]
    ) -> list[Gate]:
        """Make a rotation about one axis of gates that rotate about another."""
        turn = next(
            matrix
            for matrix, _ in _clifford_words(self._single)
            if abs(matrix @ PAULIS[wanted] - PAULIS[given] @ matrix).max() < 0.1
        )
        there, back = ([_clifford(q, matrix) for q in qubits] for matrix in (turn, turn.conj().T))
        return [*there, *gates, *back]

    def _word(self, clifford: Matrix) -> _Word:
        words = _clifford_words(self._single)
        return next(word for matrix, word in words if same_up_to_phase(matrix, clifford))


@functools.lru_cache(maxsize=16)
def native_gates(used: frozenset[str]) -> NativeGates:
    """Return the gates for these names. The circuits of a sweep then share their templates."""
    return NativeGates(used)


def _clifford(qubit: int, matrix: Matrix) -> Gate:
    return Gate("unitary", (qubit,), matrix)


@functools.cache
def _clifford_words(names: frozenset[str]) -> list[tuple[Matrix, _Word]]:
    """Return each Clifford that these gates can make, cheapest first. Z rotations count least."""
    letters: dict[tuple[str, float | None], Matrix] = {}
    for name in sorted(names):
        if name in _FIXED:
            letters[name, None] = _FIXED[name]
        else:
            for angle in (QUARTER_TURN, -QUARTER_TURN, math.pi):
                letters[name, angle] = rotation_matrix(name[1], angle)
    found: list[tuple[Matrix, _Word]] = []
    queue: list[tuple[int, int, _Word, Matrix]] = [(0, 0, (), IDENTITY)]
    while queue:
        pulses, length, word, matrix = heapq.heappop(queue)
        if not any(same_up_to_phase(matrix, known) for known, _ in found):
            found.append((matrix, word))
            for letter, factor in letters.items():
                more = letter[0] not in ("rz", "z", "s", "sdg")
                heapq.heappush(queue, (pulses + more, length + 1, (*word, letter), factor @ matrix))
    return found
