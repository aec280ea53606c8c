"""Gates in no SDK's form, and the sets of one-qubit gates that families of devices have.

Gates go by Qiskit's names, IonQ's are "gpi", "gpi2", "ms" and "zz", and all angles are in radians.
A circuit does not say which device it is for, but its own gates are sure to be native there. So it
is measured, twirled and encoded in those.
"""

import math
from collections.abc import Callable, Iterable, Sequence, Set
from dataclasses import dataclass
from math import pi
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[np.complex128]

Pulses = Sequence[tuple[str, Any]]
"""One-qubit gates in the order of time, each with its `Gate.parameter`."""

QUARTER_TURN = pi / 2

TOLERANCE = 1e-9
"""For angles and entries of matrices: far above rounding, and far below what a device resolves."""

PAULIS: dict[str, Matrix] = {
    "x": np.array([[0, 1], [1, 0]], complex),
    "y": np.array([[0, -1j], [1j, 0]], complex),
    "z": np.array([[1, 0], [0, -1]], complex),
}
IDENTITY = np.eye(2, dtype=complex)
HADAMARD = (PAULIS["x"] + PAULIS["z"]) / math.sqrt(2)


class Gate(NamedTuple):
    """One operation on numbered qubits.

    Attributes:
        name: Its name, so "rzz" is exp(−iθZZ/2). A "wait" is any identity.
        qubits: Where it acts. Empty until it is placed.
        parameter: Its angle, a tuple if it has several, or the SDK's own operation for a "wait".
    """

    name: str
    qubits: tuple[int, ...]
    parameter: Any = None

    @property
    def angles(self) -> tuple[float, ...]:
        """Its angles, however many."""
        if self.parameter is None:
            return ()
        return self.parameter if isinstance(self.parameter, tuple) else (self.parameter,)


def rotation_matrix(pauli: str, angle: float) -> Matrix:
    """Return the one-qubit rotation about "x", "y" or "z"."""
    matrix: Matrix = math.cos(angle / 2) * IDENTITY - 1j * math.sin(angle / 2) * PAULIS[pauli]
    return matrix


def quarter_turns(angle: float) -> int | None:
    """Return 0 to 3 for the angle of a Clifford rotation, and None for any other."""
    turns = round(angle / QUARTER_TURN)
    return turns % 4 if abs(angle - turns * QUARTER_TURN) < TOLERANCE else None


def fault_probability(kraus: Any) -> float:
    """Return the chance that a channel, given by its Kraus operators, is not the identity."""
    return 1 - float(sum(abs(np.trace(each) / len(each)) ** 2 for each in kraus))


def same_up_to_phase(first: Matrix, second: Matrix) -> bool:
    """Whether two unitaries, or two states, differ at most by a global phase."""
    overlap = np.vdot(first, second)
    return bool(overlap and abs(first * (overlap / abs(overlap)) - second).max() < TOLERANCE)


def merged_runs(gates: Iterable[Gate], write: Callable[[Matrix], Pulses]) -> list[Gate]:
    """Multiply each run of one-qubit "unitary" gates, and `write` the product in a device's own."""
    merged: list[Gate] = []
    pending: dict[int, Matrix] = {}

    def flush(qubits: Iterable[int]) -> None:
        for qubit in [qubit for qubit in qubits if qubit in pending]:
            merged.extend(Gate(name, (qubit,), angle) for name, angle in write(pending.pop(qubit)))

    for gate in gates:
        if gate.name == "unitary":
            (qubit,) = gate.qubits
            pending[qubit] = gate.parameter @ pending.get(qubit, IDENTITY)
        else:
            flush(gate.qubits)
            merged.append(gate)
    flush(pending)
    return merged


def idle(names: Set[str], qubits: Iterable[int]) -> list[Gate]:
    """Return gates that do nothing, for a device that knows a qubit only by its gates."""
    if "gpi" in names:
        return [Gate("gpi", (qubit,), 0.0) for qubit in qubits for _ in range(2)]
    name, angles = ("r", (0.0, 0.0)) if "r" in names and "rz" not in names else ("rz", 0.0)
    return [Gate(name, (qubit,), angles) for qubit in qubits]


class Pauli(NamedTuple):
    """X if `flip`, and then a rotation about Z. At angles 0 and π these are I, Z, X and Y."""

    flip: bool
    angle: float = 0.0


@dataclass(frozen=True)
class GateSet:
    """How one family of devices changes basis and applies Paulis.

    Attributes:
        from_x: The gates after which measuring Z measures X.
        from_y: The same for Y.
        flip: The gate that flips a qubit. It is "xyz" where all three Paulis are gates, and "rxy"
            where qubits turn about X and Y alone.
    """

    from_x: tuple[Gate, ...]
    from_y: tuple[Gate, ...]
    flip: Literal["xyz", "x", "sx", "rx", "ry", "rxy", "u", "u3", "r", "gpi"]

    @property
    def has_rz(self) -> bool:
        """Whether a rotation about Z is a gate of its own."""
        return self.flip in ("xyz", "x", "sx", "rx", "ry")

    def readout(self, basis: str, flipped: bool) -> list[Gate]:
        """Return the gates between a circuit and the measurement of a qubit in X, Y or Z."""
        change = {"X": self.from_x, "Y": self.from_y, "Z": ()}[basis]
        return [*change, *self.gates(Pauli(flipped))]

    def gates(self, pauli: Pauli) -> list[Gate]:
        """Return the gates that apply a Pauli, up to a global phase."""
        flip, angle = pauli
        if not (flip or angle):
            return []
        rotation: list[Gate] = [_gate("rz", angle)] if angle else []
        match self.flip:
            case "r" | "gpi":  # two flips about different axes make a rotation about Z
                name: tuple[Any, ...] = ("r", pi) if self.flip == "r" else ("gpi",)
                return [_gate(*name, axis) for axis in ([angle / 2] if flip else [0.0, angle / 2])]
            case "u" | "u3":
                return [
                    _gate(self.flip, pi, angle, pi) if flip else _gate(self.flip, 0.0, 0.0, angle)
                ]
            case "xyz" if angle == pi:
                return [_gate("y") if flip else _gate("z")]
            case "rxy" if angle == pi:
                return [_gate("ry", pi)] if flip else [_gate("rx", pi), _gate("ry", pi)]
            case "rxy":
                turn: list[Gate] = [_gate("rx", -pi / 2), _gate("ry", angle), _gate("rx", pi / 2)]
                return [_gate("rx", pi)] * flip + turn * bool(angle)
            case _ if not flip:
                return rotation
            case "ry":
                return [_gate("ry", pi), *self.gates(Pauli(False, angle - pi))]
            case "rx":
                return [_gate("rx", pi), *rotation]
            case "sx":
                return [_gate("sx"), _gate("sx"), *rotation]
        return [_gate("x"), *rotation]


def _gate(name: str, *angles: float) -> Gate:
    """Return a one-qubit gate that is yet to be placed."""
    return Gate(name, (), angles if len(angles) > 1 else angles[0] if angles else None)


_TO_Y, _FROM_Y = _gate("rz", pi / 2), _gate("rz", -pi / 2)
_X_UP, _Y_UP = _gate("ry", -pi / 2), _gate("rx", pi / 2)

IONQ = GateSet((_gate("gpi2", -pi / 2),), (_gate("gpi2", 0.0),), "gpi")
GENERIC = GateSet((_X_UP,), (_Y_UP,), "xyz")
_IBM = GateSet((_TO_Y, _gate("sx")), (_gate("sx"),), "x")
_RX_RZ = GateSet((_TO_Y, _Y_UP), (_Y_UP,), "rx")

_BY_GATES_USED = [
    ({"gpi"}, IONQ),
    ({"sx", "x"}, _IBM),
    ({"sx"}, GateSet(_IBM.from_x, _IBM.from_y, "sx")),
    ({"h", "rz"}, GateSet((_gate("h"),), (_FROM_Y, _gate("h")), "xyz")),
    ({"h"}, GateSet((_gate("h"),), (_gate("sdg"), _gate("h")), "xyz")),
    ({"u"}, GateSet((_gate("u", pi / 2, 0, pi),), (_gate("u", pi / 2, 0, pi / 2),), "u")),
    ({"u3"}, GateSet((_gate("u3", pi / 2, 0, pi),), (_gate("u3", pi / 2, 0, pi / 2),), "u3")),
    ({"u2"}, GateSet((_gate("u2", 0, pi),), (_gate("u2", 0, pi / 2),), "u3")),
    ({"r"}, GateSet((_gate("r", -pi / 2, pi / 2),), (_gate("r", pi / 2, 0),), "r")),
    ({"rx", "rz"}, _RX_RZ),
    ({"ry", "rz"}, GateSet((_X_UP,), (_FROM_Y, _X_UP), "ry")),
    ({"rx", "ry"}, GateSet((_X_UP,), (_Y_UP,), "rxy")),
    ({"rx"}, _RX_RZ),
    ({"ry"}, GENERIC),
]


def gate_set_of(used: Set[str]) -> GateSet:
    """Return the set that fits the names of a circuit's gates. With no hint, it is IBM's."""
    return next((gate_set for needed, gate_set in _BY_GATES_USED if needed <= used), _IBM)
