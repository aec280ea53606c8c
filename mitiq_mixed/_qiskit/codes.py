"""Reading Qiskit circuits for the built-in code, and writing the encoded ones."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from math import pi
from typing import Any

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Barrier, CircuitInstruction
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator

from mitiq_mixed._circuits.gates import Gate
from mitiq_mixed._codes import synthesis
from mitiq_mixed._codes.encoder import not_encodable
from mitiq_mixed._codes.iceberg import CX_SIZE
from mitiq_mixed._qiskit.front_end import check_bound
from mitiq_mixed._qiskit.gates import is_gate, made, parts_of, recognised
from mitiq_mixed._qiskit.translation import ENCODED

_LOGICAL = ("rx", "rz", "rxx", "ryy", "rzz", "cx")
_VIRTUAL = ("rz", "p", "u1")

_STAND_INS: dict[str, dict[str, Callable[[float], tuple[float, ...]]]] = {
    # For a rotation that a circuit lacks: the gates that can make it, and their parameters.
    "rx": {"r": lambda a: (a, 0.0), **dict.fromkeys(("u", "u3"), lambda a: (a, -pi / 2, pi / 2))},
    "ry": {"r": lambda a: (a, pi / 2), **dict.fromkeys(("u", "u3"), lambda a: (a, 0.0, 0.0))},
    "rz": {
        **dict.fromkeys(("p", "u1"), lambda a: (a,)),
        **dict.fromkeys(("u", "u3"), lambda a: (0.0, 0.0, a)),
    },
}


def gate_names(example: Any) -> dict[str, str]:
    """Return the gates that can be written in a circuit's own."""
    names = {name: name for name in recognised(example).count_ops()}
    stand_ins = {
        rotation: next(name for name in options if name in names)
        for rotation, options in _STAND_INS.items()
        if names.keys() & options.keys()
    }
    return stand_ins | names


def logical_gates(circuit: Any) -> list[Gate]:
    """Return a circuit as logical gates, waits, barriers, resets and measurements."""
    check_bound(circuit)
    return _read(recognised(circuit), range(circuit.num_qubits), {})


def written(gates: Sequence[Gate], width: int, names: Mapping[str, str]) -> Any:
    """Return a circuit of these gates with one register, `meas`, filled in time order."""
    gates = [*gates, Gate("measure", tuple(range(width)))]
    results = sum(len(gate.qubits) for gate in gates if gate.name == "measure")
    circuit = QuantumCircuit(QuantumRegister(width, "q"), ClassicalRegister(results, "meas"))
    circuit.metadata = {ENCODED: True}
    qubits, clbits = list(circuit.qubits), iter(circuit.clbits)
    append = circuit._append  # Qiskit documents it, as the way to append without checks
    known: dict[Gate, Any] = {}
    for gate in gates:
        if gate.name == "measure":
            for place in gate.qubits:
                circuit.measure(place, next(clbits))
        elif gate.name == "wait":
            circuit.append(gate.parameter, gate.qubits)
        else:
            if gate not in known:
                places = [qubits[place] for place in gate.qubits]
                known[gate] = CircuitInstruction(_operation(gate, names), places)
            append(known[gate])
    return circuit


def pulses(circuit: Any) -> Iterator[Sequence[Any]]:
    """Yield the qubits of each gate that is not virtual."""
    return (step.qubits for step in circuit.data if step.name not in _VIRTUAL and is_gate(step))


def entangling_part(circuit: Any) -> Any:
    """Return a circuit with only its gates on several qubits."""
    steps = (step for step in circuit.data if len(step.qubits) > 1 and is_gate(step))
    return QuantumCircuit.from_instructions(steps, qubits=circuit.qubits)


def _operation(gate: Gate, names: Mapping[str, str]) -> Any:
    name, qubits, angle = gate
    if name == "barrier":
        return Barrier(len(qubits))
    if (stand_in := names.get(name, name)) != name:
        return made(stand_in, _STAND_INS[name][stand_in](angle))
    return made(name, gate.angles)


def _read(circuit: Any, labels: Sequence[int], known: dict[object, list[Gate]]) -> list[Gate]:
    """Return the gates of a circuit on qubits with these labels. Folds repeat what is `known`."""
    label = dict(zip(circuit.qubits, labels, strict=True))
    found = []
    for step in circuit.data:
        name, qubits = step.name, tuple([label[qubit] for qubit in step.qubits])
        if not step.is_standard_gate() or name == "id":
            found += _read_other(step, qubits, known)
        elif name in _LOGICAL:
            found.append(Gate(name, qubits, *map(float, step.params)))
        elif name == "ry":
            found += synthesis.y_rotation(qubits[0], float(step.params[0]))
        elif qubits:
            key = name, qubits, *step.params
            if key not in known:
                known[key] = _read_gate(step, qubits, known)
            found += known[key]
    return found


def _read_other(step: Any, qubits: tuple[int, ...], known: dict[object, list[Gate]]) -> list[Gate]:
    name, operation = step.name, step.operation
    if name in ("id", "delay"):
        return [Gate("wait", qubits, operation)]
    if name in ("measure", "reset", "barrier"):
        return [Gate(name, qubits)]
    if step.is_directive() or not qubits:
        return []
    if step.is_control_flow():
        if (body := parts_of(operation)) is None:
            raise not_encodable(f"control flow (`{name}`)")
        return _read(body, qubits, known)
    try:
        return _read_gate(step, qubits, known)
    except QiskitError:
        raise not_encodable(f"the instruction `{name}`") from None


def _read_gate(step: Any, qubits: tuple[int, ...], known: dict[object, list[Gate]]) -> list[Gate]:
    """Return a gate from its matrix or from its parts, whichever costs less."""
    by_matrix = []
    if len(qubits) <= 2 and (step.is_standard_gate() or step.name == "unitary"):
        by_matrix = [synthesis.logical_gates(step.matrix, qubits[::-1])]
        if synthesis.cost(by_matrix[0])[0] <= CX_SIZE:  # parts could hardly do better
            return by_matrix[0]
    parts = step.operation.definition if step.is_standard_gate() else parts_of(step.operation)
    if parts is None:  # an opaque gate, such as IonQ's
        parts = QuantumCircuit(len(qubits))
        parts.unitary(Operator(step.operation), parts.qubits)
        return _read(parts, qubits, known)
    by_parts = _read(parts, qubits, known)
    if len(qubits) <= 2 and not by_matrix and all(gate.name in _LOGICAL for gate in by_parts):
        # A composite gate is what its parts do, which may only approximate its own matrix.
        by_matrix = [synthesis.logical_gates(Operator(parts).data, qubits[::-1])]
    return min([by_parts, *by_matrix], key=synthesis.cost)
