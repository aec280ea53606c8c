"""Inverses that undo what will really run, in the gates that a Qiskit circuit already uses."""

from collections import Counter
from itertools import chain
from math import isclose, pi
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import BoxOp, Instruction
from qiskit.circuit.library import PauliEvolutionGate, UnitaryGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator, SparsePauliOp, random_statevector

from mitiq_mixed._circuits.front_end import CHECKED_QUBITS, unfoldable
from mitiq_mixed._circuits.gates import Gate, same_up_to_phase
from mitiq_mixed._circuits.sdk import ByIdentity
from mitiq_mixed._circuits.twirl import MAX_QUBITS, undoing
from mitiq_mixed._qiskit.gates import (
    WAITS,
    extended,
    gate_set_for,
    inlined,
    is_composite,
    is_ionq,
    is_library_gate,
    parts_of,
    placed,
    recognised_operation,
    synthesised,
)

_UNDONE_BY_Z = {"sx": -pi / 2, "iswap": 0.0}
"""Native gates G with no native inverse. Z·G·Z is the inverse, up to this global phase."""

_IBM_GATES = frozenset(
    {"rz", "sx", "x", "rx", "id", "cz", "ecr", "rzz", "measure", "reset", *WAITS}
)


class QiskitInverter:
    """Inverts the instructions of one circuit. Equal gates share their inverse, which is quicker.

    Attributes:
        has_provider_gates: Whether a gate was met for which Qiskit's inverse is not native.
    """

    def __init__(self, circuit: Any) -> None:
        used = circuit.count_ops().keys()
        self._by_z = {name for name in _UNDONE_BY_Z if f"{name}dg" not in used}
        self._by_x = {"rzz"} if _has_ibm_rzz(circuit) else set()
        self._gate_set = gate_set_for(circuit)
        self._known: dict[object, tuple[list[Any], float]] = {}
        self._holds = ByIdentity(self._is_undone)
        self.has_provider_gates = False

    def invertible(self, steps: list[Any]) -> tuple[list[Any], float]:
        """Split the gates whose own inverse is missing or wrong into their parts.

        Returns:
            The steps, which are the same list if none was split, and a global phase.
        """

        def parts(operation: Any) -> Any | None:
            whole = _is_annotated_box(operation) or is_ionq(operation) or self._holds(operation)
            return None if whole else parts_of(operation)

        flat, phase = inlined(steps, ByIdentity(parts))
        boxes = [place for place, step in enumerate(flat) if step.name == "box"]
        for place in boxes:
            box = flat[place].operation
            inner, inner_phase = self.invertible(list(box.body.data))
            flat[place] = flat[place].replace(operation=_refilled(box, inner))
            phase += inner_phase + float(box.body.global_phase)
        changed = boxes or list(map(id, flat)) != list(map(id, steps))
        return (flat, phase) if changed else (steps, 0.0)

    def __call__(self, step: Any) -> tuple[list[Any], float]:
        """Return the instructions that undo one, and the global phase that goes with them."""
        if not step.is_standard_gate():
            return self._undo_other(step)
        key = step.name, step.qubits, step.label, *step.params
        if key not in self._known:
            self._known[key] = self._undo_standard(step)
        return self._known[key]

    def _undo_standard(self, step: Any) -> tuple[list[Any], float]:
        first = step.qubits[0] if step.qubits else None
        if step.name in self._by_z:
            if not self._gate_set.has_rz:
                return self._between_paulis(step), 0.0
            steps = [placed(Gate("rz", (), pi), first), step, placed(Gate("rz", (), -pi), first)]
            return steps, _UNDONE_BY_Z[step.name]
        if step.name in self._by_x:
            self.has_provider_gates = True
            flip = placed(Gate("x", ()), first)
            return [flip, step, flip], 0.0
        return [_with_operation(step, step.operation.inverse())], 0.0

    def _undo_other(self, step: Any) -> tuple[list[Any], float]:
        name, operation = step.name, step.operation
        if name in WAITS or step.is_directive():
            return [step], 0.0
        if name == "measure":
            raise unfoldable("a mid-circuit measurement")
        if name == "reset":
            raise unfoldable("a reset (or an `initialize`) of a qubit that is already in use")
        if isinstance(operation, BoxOp):
            inverses = list(map(self, reversed(operation.body.data)))
            box = _refilled(operation, chain.from_iterable(steps for steps, _ in inverses))
            return [step.replace(operation=box)], sum(phase for _, phase in inverses)
        if step.is_control_flow():
            raise unfoldable(f"control flow (`{name}`)")
        if is_ionq(operation):
            self.has_provider_gates = True
            return [_with_operation(step, _ionq_inverse(operation))], 0.0
        if self._holds(operation):
            inverse, phase = recognised_operation(operation.inverse())
            return [_with_operation(step, inverse)], phase
        return self._between_paulis(step), 0.0

    def _between_paulis(self, step: Any) -> list[Any]:
        """Undo a gate by itself, which is the only way that is sure to be native."""
        qubits = step.qubits[::-1]  # in Qiskit's matrices the last qubit is the highest bit
        matrix = matrix_of(step.operation) if len(qubits) <= MAX_QUBITS else None
        if matrix is None or (paulis := undoing(matrix)) is None:
            raise ValueError(
                f"`circuit` has the instruction `{step.name}`, for which Qiskit has no inverse and "
                "no definition, so it cannot be folded. Transpile the circuit first, move the "
                "instruction into the executor, or give a `scale_noise` function of your own."
            )
        before, _, after = paulis.around(step, self._gate_set, lambda g, k: placed(g, qubits[k]))
        return [*before, step, *after]

    def _is_undone(self, operation: Any) -> bool:
        """Whether an operation's own inverse undoes it at the same cost, once both are compiled."""
        if isinstance(operation, UnitaryGate) or _is_one_rotation(operation):
            return True
        if is_ionq(operation) or getattr(operation, "blocks", None):
            return False
        method = getattr(type(operation), "inverse", None)
        if method is Instruction.inverse and not is_library_gate(operation):
            parts = operation.definition
            return parts is not None and all(map(self._holds_inside, parts.data))
        try:
            inverse = operation.inverse()
        except (QiskitError, AttributeError, NotImplementedError):
            return False
        if operation.num_qubits <= CHECKED_QUBITS:
            return _undoes(inverse, operation)
        # Too wide to simulate, so go by what it is made of.
        base = getattr(operation, "base_gate", None) or getattr(operation, "base_op", None)
        if base is not None:
            return self._holds(base)
        if is_library_gate(operation):
            return not isinstance(operation, PauliEvolutionGate)
        return operation.definition is None

    def _holds_inside(self, step: Any) -> bool:
        """Whether the inverse of a wrapped circuit does right by one of its steps."""
        if is_composite(step):
            keeps_label = not (step.label and step.name == "unitary")
            return keeps_label and self._holds(step.operation)
        if step.name == "iswap":  # Qiskit's inverse of it takes two entangling gates
            return False
        return step.name in WAITS or (step.is_standard_gate() and not step.label)


def matrix_of(operation: Any) -> Any | None:
    """Return an operation's unitary, if it has one."""
    try:
        return Operator(operation).data
    except QiskitError:
        return None


def _undoes(inverse: Any, operation: Any) -> bool:
    forth, back = synthesised(operation), synthesised(inverse)
    if forth is None or back is None:  # it is some device's own gate, or holds one
        first, second = matrix_of(operation), matrix_of(inverse)
        return first is None or second is None or same_up_to_phase(first.conj().T, second)
    if _entanglers(forth) != _entanglers(back) or {"reset", "measure"} & forth.count_ops().keys():
        return False
    state = random_statevector(2**operation.num_qubits, seed=0)
    return same_up_to_phase(state.evolve(forth).evolve(back).data, state.data)


def _entanglers(circuit: Any) -> Counter[int]:
    return Counter(len(step.qubits) for step in circuit.data if len(step.qubits) > 1)


def _is_one_rotation(operation: Any) -> bool:
    """Whether it evolves under one Pauli string, which every product formula gets right."""
    return (
        isinstance(operation, PauliEvolutionGate)
        and isinstance(operation.operator, SparsePauliOp)
        and len(operation.operator) == 1
    )


def _is_annotated_box(operation: Any) -> bool:
    """Whether it is a box that means something to the executor. Others only keep devices out."""
    return isinstance(operation, BoxOp) and bool(operation.annotations) and not operation.num_clbits


def _refilled(box: Any, steps: Any) -> Any:
    return box.replace_blocks([extended(QuantumCircuit(box.body.qubits), steps)])


def _has_ibm_rzz(circuit: Any) -> bool:
    """Whether a circuit is compiled for one of IBM's devices, whose rzz turns by 0 to π/2 only."""
    used = circuit.count_ops().keys()
    if "rzz" not in used or not used <= _IBM_GATES or not (circuit.layout or "sx" in used):
        return False
    angles = (step.params[0] for step in circuit.data if step.name == "rzz")
    return all(0 <= angle <= pi / 2 or isclose(angle, pi / 2) for angle in angles)


def _ionq_inverse(gate: Any) -> Any:
    """Return a native gate's inverse. Its angles are in turns, and its first is a phase."""
    first, *others = map(float, gate.params)
    if gate.name == "zz":
        first = -first
    elif gate.name != "gpi":
        first += -0.5 if first > 0 else 0.5
    return type(gate)(first, *others)


def _with_operation(step: Any, inverse: Any) -> Any:
    if step.label and getattr(inverse, "label", "") is None:  # Aer attaches noise by label
        inverse = inverse.to_mutable()
        inverse.label = step.label
    return step.replace(operation=inverse, params=inverse.params)
