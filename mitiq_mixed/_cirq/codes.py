"""Reading Cirq circuits for the built-in code, and writing the encoded ones."""

from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from math import pi
from typing import Any

import cirq

from mitiq_mixed._circuits.gates import Gate
from mitiq_mixed._circuits.sdk import ByIdentity
from mitiq_mixed._cirq.front_end import check_bound, qubit_labels
from mitiq_mixed._cirq.gates import ROTATIONS, is_measurement, made, unrolled
from mitiq_mixed._codes import synthesis
from mitiq_mixed._codes.encoder import not_encodable

CHECK_KEY = "syndrome_"
"""Begins the key of each syndrome round, which ends in its number."""

_IN_RADIANS: dict[str, Callable[[float], Any]] = {"rx": cirq.rx, "ry": cirq.ry, "rz": cirq.rz}


def gate_names(example: Any) -> dict[str, str]:
    """Return the gates that can be written in a circuit's own."""
    used = {type(op.gate) for op in example.all_operations()}
    # IonQ would optimise a circuit that is not in its native gates, and so cancel the folds.
    if ionqs := {kind.__name__ for kind in used if kind.__module__.startswith("cirq_ionq")}:
        return {"rx": "gpi", "ry": "gpi"} | ({"rzz": "zz"} if "ZZGate" in ionqs else {"rxx": "ms"})
    kinds = {**ROTATIONS, "cx": cirq.CXPowGate, "cz": cirq.CZPowGate}
    names = [name for name, kind in kinds.items() if any(issubclass(u, kind) for u in used)]
    # Cirq's devices take any rotation of one qubit, and its noise models go by moments.
    return {name: name for name in (*names, "rx", "ry", "rz", "h", "x", "y", "z")}


def logical_gates(circuit: Any) -> list[Gate]:
    """Return a circuit as logical gates, waits, resets and measurements."""
    check_bound(circuit)
    labels = qubit_labels(circuit)
    if any(qubit.dimension != 2 for qubit in labels):
        raise not_encodable("qudits")
    read = ByIdentity(_read)
    return [gate for op in unrolled(circuit.all_operations()) for gate in read(op, labels)]


def written(gates: Sequence[Gate], width: int, names: Mapping[str, str]) -> Any:
    """Return a measured circuit of these gates, on `LineQubit`s from 0."""
    qubits = cirq.LineQubit.range(width)
    known: dict[Gate, Any] = {}
    moments: list[list[Any]] = []
    free_from, checks = [0] * width, 0
    for gate in chain.from_iterable(map(_in_ionqs_gates, gates)) if names["rx"] == "gpi" else gates:
        name, places, _ = gate
        if name == "measure":
            checks += 1
            operation = cirq.measure(*(qubits[p] for p in places), key=f"{CHECK_KEY}{checks}")
        elif (operation := known.get(gate)) is None:
            operation = known[gate] = _gate(gate).on(*[qubits[p] for p in places])
        first, last = places[0], places[-1]
        moment = max(free_from[first], free_from[last])
        free_from[first] = free_from[last] = moment + 1
        if moment == len(moments):
            moments.append([])
        moments[moment].append(operation)
    # The default key lists the qubits, and Mitiq's own executors parse it.
    moments.append([cirq.measure(*qubits)])
    return cirq.Circuit.from_moments(*(cirq.Moment.from_ops(*ops) for ops in moments))


def _in_ionqs_gates(gate: Gate) -> list[Gate]:
    """Return a gate in IonQ's. Only rxx and rzz have any angle."""
    name, qubits, angle = gate
    if name in ("rx", "ry"):
        axis = (pi / 2 if name == "ry" else 0.0) + (pi if angle < 0 else 0.0)
        return [Gate("gpi" if angle == pi else "gpi2", qubits, axis)]
    if name not in ("rxx", "rzz"):
        return [gate]
    # IonQ allows up to a quarter turn. Half a turn is a Pauli on each qubit, and Z is X·Y.
    halves = round(angle / pi)
    rest, axes = angle - halves * pi, (0.0,) if name == "rxx" else (0.0, pi / 2)
    paulis = [Gate("gpi", (qubit,), axis) for qubit in qubits for axis in axes if halves % 2]
    if name == "rzz":
        return [Gate("zz", qubits, rest), *paulis]
    return [Gate("ms", qubits, (pi if rest < 0 else 0.0, 0.0, abs(rest))), *paulis]


def _gate(gate: Gate) -> Any:
    if gate.name == "wait":
        return gate.parameter
    return _IN_RADIANS[gate.name](gate.parameter) if gate.name in _IN_RADIANS else made(gate)


def _read(op: Any, labels: Mapping[Any, int]) -> list[Gate]:
    gate, qubits = op.gate, tuple([labels[qubit] for qubit in op.qubits])
    for name, kind in ROTATIONS.items():
        if kind in type(gate).__mro__:
            angle = pi * float(gate.exponent)
            return (
                synthesis.y_rotation(qubits[0], angle)
                if name == "ry"
                else [Gate(name, qubits, angle)]
            )
    if gate == cirq.CNOT:
        return [Gate("cx", qubits)]
    if isinstance(gate, cirq.IdentityGate | cirq.WaitGate):
        wait = cirq.WaitGate(gate.duration) if isinstance(gate, cirq.WaitGate) else cirq.I
        return [Gate("wait", (qubit,), wait) for qubit in qubits]
    if isinstance(gate, cirq.ResetChannel):
        return [Gate("reset", qubits)]
    if is_measurement(op):
        inverted = zip(qubits, gate.invert_mask, strict=False)
        return [*(Gate("rx", (q,), pi) for q, flip in inverted if flip), Gate("measure", qubits)]
    if not cirq.has_unitary(op):
        raise not_encodable(op)
    if len(qubits) <= 2:
        return synthesis.logical_gates(cirq.unitary(op), qubits)
    parts = cirq.decompose_once(op, None)
    if parts is None or not {q for part in parts for q in part.qubits} <= labels.keys():
        parts = cirq.flatten_to_ops(cirq.quantum_shannon_decomposition(op.qubits, cirq.unitary(op)))
    return [gate for part in unrolled(parts) for gate in _read(part, labels)]
