"""Braket's instructions: how to make and undo them in the gates that a circuit already uses."""

import functools
from collections import Counter
from collections.abc import Iterator
from typing import Any

from braket.circuits import Circuit, Gate, Instruction

from mitiq_mixed._circuits import gates
from mitiq_mixed._circuits.front_end import unfoldable
from mitiq_mixed._circuits.sdk import GateUse, HasRate
from mitiq_mixed._circuits.twirl import undoing
from mitiq_mixed._cirq import gates as cirq_gates
from mitiq_mixed._converted.front_end import to_cirq

_CLASSES = {"sdg": "Si", "r": "PRx", "gpi": "GPi", "gpi2": "GPi2"}
_UNDONE = {"Si": "S", "Ti": "T", "Vi": "V"}


def is_gate(instruction: Any) -> bool:
    """Whether an instruction is a gate on qubits."""
    return isinstance(instruction.operator, Gate) and bool(instruction.target)


def qubits_of(instruction: Any) -> list[int]:
    """Return an instruction's qubits, controls first."""
    return [*map(int, instruction.control), *map(int, instruction.target)]


def matrix_of(gate: Any) -> Any:
    """Return an instruction's unitary, with its controls and its power."""
    if not gate.control and gate.power == 1:
        return gate.operator.to_matrix()
    places = list(range(len(qubits_of(gate))))
    controls, targets = places[: len(gate.control)], places[len(gate.control) :]
    return Circuit(gate.copy(target=targets, control=controls, power=gate.power)).to_unitary()


def gate_set_for(circuit: Any) -> gates.GateSet:
    """Return the one-qubit gates that fit a circuit's own. With no hint, they are Rigetti's."""
    used = {step.operator.name for step in circuit.instructions}
    if used & {"GPi", "GPi2", "MS"}:
        return gates.IONQ
    return gates.gate_set_of({"r"} if "PRx" in used else {"h"} if "H" in used else {"rx", "rz"})


@functools.lru_cache(maxsize=4096)
def placed(gate: gates.Gate, qubit: int) -> Any:
    """Return the instruction that applies a gate to a qubit."""
    name, angles = gate.name, gate.angles
    return Instruction(getattr(Gate, _CLASSES.get(name, name.capitalize()))(*angles), qubit)


def inverse_of(step: Any, gate_set: gates.GateSet) -> list[Any]:
    """Return the instructions that undo one."""
    if step.operator.name == "Barrier":
        return [step]
    if not isinstance(step.operator, Gate):
        raise unfoldable(f"the instruction {step.operator.name}")
    try:
        adjoint = step.adjoint()
    except NotImplementedError:
        raise unfoldable(f"the gate {step.operator.name}") from None
    if len(adjoint) == 1 and step.power == 1:
        return list(adjoint)
    # Braket undoes an iswap by three more, which would triple its noise.
    if step.control or step.power != 1 or (paulis := undoing(step.operator.to_matrix())) is None:
        controls = {"control": step.control, "control_state": step.control_state}
        return [Instruction(step.operator, step.target, **controls, power=-step.power)]
    before, _, after = paulis.around(step, gate_set, lambda g, k: placed(g, int(step.target[k])))
    return [*before, step, *after]


def gate_uses(circuit: Any, has_rate: HasRate, by_value: bool) -> Iterator[GateUse]:
    """Yield a circuit's gates, by Braket's names and by what Mitiq makes of them in Cirq."""
    steps = {id(step): step for step in circuit.instructions}
    for identity, count in Counter(map(id, circuit.instructions)).items():
        if not is_gate(step := steps[identity]):
            continue
        name, qubits = step.operator.name, tuple(qubits_of(step))
        keys: list[Any] = ["c" * len(step.control) + key for key in (name, _UNDONE.get(name, name))]
        converted = _in_cirq(step)
        if len(parts := list(converted.all_operations()) if converted else []) == 1:
            keys += cirq_gates.rate_keys(parts[0].gate)
        if len(parts) < 2 or has_rate(keys, qubits):
            yield keys, qubits, count
        else:
            uses = cirq_gates.gate_uses(converted, has_rate)
            yield from ((keys, qubits, count * times) for keys, qubits, times in uses)


def _in_cirq(step: Any) -> Any | None:
    try:
        return to_cirq(Circuit(step))[0]
    except ValueError:
        return None
