"""Inverses of Cirq operations that keep their tags and stay in the device's gates."""

import math
from typing import Any

import cirq
from cirq.circuits.qasm_output import QasmUGate

from mitiq_mixed._circuits.front_end import CHECKED_QUBITS, unfoldable
from mitiq_mixed._circuits.gates import GENERIC, same_up_to_phase
from mitiq_mixed._circuits.sdk import ByIdentity
from mitiq_mixed._circuits.twirl import Surround, Surrounded, undoing
from mitiq_mixed._cirq.gates import is_a, layered, package_of, placed

_EXACT = cirq.EigenGate, cirq.PhasedXZGate, cirq.PhasedXPowGate, cirq.WaitGate
"""Cirq's common gates, which it inverts by a change of sign. Others are checked."""


class CirqInverter:
    """Inverts operations. Those that share a gate share its inverse, which is quicker.

    Args:
        for_export: Whether an inverse must be written as briefly as its gate in another SDK. Cirq's
            H⁻¹ is H to Cirq's devices, but three rotations in OpenQASM.

    Attributes:
        differs_from_cirq: Whether an inverse so far was not that of `cirq.inverse`.
    """

    def __init__(self, for_export: bool = False) -> None:
        self._for_export = for_export
        self._of_gate = ByIdentity(self._checked)
        self._paulis_of = ByIdentity(_undoing)
        self.differs_from_cirq = False

    def __call__(self, operation: Any) -> Surrounded:
        """Return the operations that undo one."""
        gate, qubits = operation.gate, operation.qubits
        if gate is not None and _is_googles(gate, qubits):
            self.differs_from_cirq = True
            paulis = self._paulis_of(gate)
            return paulis.around(operation, GENERIC, lambda made, k: placed(made, qubits[k]))
        if gate is None or type(operation.untagged) is not cirq.GateOperation:
            inverse = self._of_operation(operation.untagged)
        else:
            inverse = self._of_gate(gate, operation).on(*qubits)
        if operation.tags:  # noise models and devices go by them
            self.differs_from_cirq = True
            inverse = inverse.with_tags(*operation.tags)
        return (), inverse, ()

    def _of_operation(self, operation: Any) -> Any:
        if not isinstance(operation, cirq.CircuitOperation):
            inverse = self._checked(operation, operation)
            return inverse.on(*operation.qubits) if isinstance(inverse, cirq.Gate) else inverse
        if operation.repeat_until or cirq.is_measurement(operation):
            raise unfoldable("a subcircuit with a measurement")
        # Cirq would leave the inverses of the gates inside to `cirq.inverse`.
        body = operation.replace(repetitions=1, repetition_ids=None).mapped_circuit()
        inner = CirqInverter(self._for_export)
        moments = [back for moment in reversed(body) for back in layered(list(map(inner, moment)))]
        if operation.repetitions < 0 or not inner.differs_from_cirq:
            return cirq.inverse(operation)
        self.differs_from_cirq = True
        undone = cirq.FrozenCircuit.from_moments(*moments, tags=operation.circuit.tags)
        return cirq.CircuitOperation(undone, repetitions=operation.repetitions)

    def _checked(self, value: Any, operation: Any) -> Any:
        """Return the inverse of an operation or gate. A matrix stands in for a wrong one."""
        if self._for_export and isinstance(value, QasmUGate):
            self.differs_from_cirq = True
            return QasmUGate(-value.theta, -value.lmda, -value.phi)
        try:
            inverse = cirq.inverse(value, None)
        except (ValueError, TypeError):
            inverse = None
        if inverse is not None and self._for_export and inverse == value:
            self.differs_from_cirq = True
            return value
        if inverse is not None and is_a(value, *_EXACT) and package_of(value) == "cirq":
            return inverse
        matrix = cirq.unitary(value, None) if len(operation.qubits) <= CHECKED_QUBITS else None
        if matrix is None:
            if inverse is None:
                raise unfoldable(_called(operation))
            return inverse
        found = None if inverse is None else cirq.unitary(inverse, None)
        if found is not None and same_up_to_phase(found, matrix.conj().T):
            return inverse
        self.differs_from_cirq = True
        if same_up_to_phase(matrix, matrix.conj().T):
            return value
        return cirq.MatrixGate(matrix.conj().T, qid_shape=cirq.qid_shape(value))


def _undoing(gate: Any) -> Surround:
    paulis = undoing(cirq.unitary(gate))
    assert paulis is not None
    return paulis


def _is_googles(gate: Any, qubits: Any) -> bool:
    """Whether a gate is a full swap with a phase, as Google's SYC, which has no native inverse."""
    return (
        is_a(gate, cirq.FSimGate)
        and math.isclose(abs(gate.theta), math.pi / 2)
        and (package_of(gate) == "cirq_google" or isinstance(qubits[0], cirq.GridQubit))
    )


def _called(operation: Any) -> str:
    if isinstance(operation.gate, cirq.ResetChannel):
        return f"a reset of {operation.qubits[0]} when it is already in use"
    return str(operation)
