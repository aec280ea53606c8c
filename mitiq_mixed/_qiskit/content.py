"""A Qiskit circuit in plain values. Checkpoints are keyed by it, so it must never change."""

from collections.abc import Mapping
from typing import Any

from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.quantum_info import Clifford

from mitiq_mixed._qiskit.loaded import final_layout


def content_of(circuit: Any) -> object:
    """Describe what a circuit does, with its registers and its layout."""
    ends_at = final_layout(circuit)
    moves = None if ends_at is None else (circuit.layout.initial_index_layout(), ends_at)
    registers = [register.size for register in circuit.cregs]
    return "qiskit", _describe(circuit), registers, moves


def _describe(circuit: Any) -> object:
    """Describe a circuit by the places of its bits: their names can be generated ones."""
    place = {bit: k for bits in (circuit.qubits, circuit.clbits) for k, bit in enumerate(bits)}
    steps = [
        ([place[bit] for bit in step.qubits + step.clbits], step.label, _describe_step(step, place))
        for step in circuit.data
    ]
    return circuit.num_qubits, float(circuit.global_phase), steps


def _describe_step(step: Any, place: Mapping[Any, int]) -> object:
    if step.is_standard_gate() or step.name in ("measure", "reset", "barrier", "unitary"):
        return step.name, step.params
    operation = step.operation
    if step.name == "delay":
        return step.name, step.params, operation.unit
    if step.is_control_flow():
        condition = getattr(operation, "condition", None) or getattr(operation, "target", None)
        if isinstance(condition, tuple):
            bits = condition[0] if isinstance(condition[0], ClassicalRegister) else condition[:1]
            condition = [place[bit] for bit in bits], condition[1]
        params = [_describe(p) if isinstance(p, QuantumCircuit) else p for p in operation.params]
        return step.name, condition, params
    if isinstance(operation, Clifford):
        return step.name, operation.tableau
    if hasattr(operation, "base_op"):
        return operation.modifiers, _describe_step(
            step.replace(
                operation=operation.base_op, qubits=step.qubits[-operation.base_op.num_qubits :]
            ),
            place,
        )
    # The name of a gate made from a circuit is generated, so only an opaque gate goes by its name.
    definition = getattr(operation, "definition", None)
    return (step.name, step.params) if definition is None else _describe(definition)
