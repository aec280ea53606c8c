"""Telling what a gate is by what it does, where it has only a name and a definition.

Qiskit's compiler and simulators trust a gate's name. A gate that was read from a file can have the
name of one of Qiskit's without being of its class: it then has no native inverse, and it may even
do something else.
"""

import re
from importlib.util import find_spec
from typing import Any

import numpy as np
from qiskit.circuit import ControlledGate, Gate, Instruction
from qiskit.circuit.library import (
    MCPhaseGate,
    MCXGate,
    StatePreparation,
    UnitaryGate,
    get_standard_gate_name_mapping,
)
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator

from mitiq_mixed._circuits.front_end import CHECKED_QUBITS
from mitiq_mixed._circuits.gates import same_up_to_phase

_STANDARD = get_standard_gate_name_mapping()
_IONQS = {"gpi": "GPIGate", "gpi2": "GPI2Gate", "ms": "MSGate", "zz": "ZZGate"}

_TRUSTED = re.compile(
    r"unitary|multiplexer|diagonal|initialize|isometry|pauli|kraus|superop|cu2|store|box"
    r"|mc(x|x_gray|y|z|p|phase|r[xyz]?|sx|swap|u[123]?|mt)|clifford|linear_function|permutation"
    r"|qft|PauliEvolution|(Half|Full|Modular)Adder|Multiplier|IntComp|WeightedSum"
)
"""Beside the standard ones, the names by which Aer runs a gate or Qiskit synthesises one."""

_MATRIX_QUBITS = 4
"""A wider gate that was a matrix stays in its parts, which are slow to find again."""


def recognised(circuit: Any) -> Any:
    """Return a circuit in which no gate's name misleads: the same object if none did.

    A gate that does what its name says becomes that gate. Any other loses the name.
    """
    changes = {}
    known: dict[int, tuple[Any, tuple[Any, float]]] = {}
    for place, step in enumerate(circuit.data):
        if step.is_standard_gate():
            continue
        operation = step.operation
        if id(operation) not in known:
            known[id(operation)] = operation, recognised_operation(operation)
        if known[id(operation)][1][0] is not operation:
            changes[place] = known[id(operation)][1]
    if not changes:
        return circuit
    changed = circuit.copy()
    for place, (operation, phase) in changes.items():
        changed.data[place] = changed.data[place].replace(
            operation=operation, params=operation.params
        )
        changed.global_phase += phase
    return changed


def recognised_operation(operation: Any) -> tuple[Any, float]:
    """Return the same for one operation, and the global phase by which it falls short."""
    if blocks := getattr(operation, "blocks", None):
        made = list(map(recognised, blocks))
        is_same = all(new is old for new, old in zip(made, blocks, strict=True))
        return operation if is_same else operation.replace_blocks(made), 0.0
    if not _is_defined(operation):
        return operation, 0.0
    parts = recognised(operation.definition)
    if found := _as_namesake(operation, parts):
        return found
    name = operation.name
    if name in _STANDARD or _TRUSTED.fullmatch(name):
        name += "_defined"
    elif parts is operation.definition:
        return operation, 0.0
    if isinstance(operation, Gate):
        renamed = Gate(name, operation.num_qubits, [], operation.label)
    else:
        renamed = Instruction(name, operation.num_qubits, operation.num_clbits, [], operation.label)
    renamed.definition = parts
    return renamed, 0.0


def _is_defined(operation: Any) -> bool:
    """Whether all that Qiskit can know of an operation is its name and its definition."""
    kind = getattr(operation, "base_class", None)
    if kind is None:
        return False
    if kind is StatePreparation:  # its inverse holds a mere gate that is named `multiplexer`
        return True
    package = kind.__module__.partition(".")[0]
    is_plain = kind in (Gate, Instruction, ControlledGate) or ".qasm2" in kind.__module__
    # A class of the user's may have a matrix or an inverse of its own, so only its name counts.
    is_namesake = not package.startswith("qiskit") and operation.name in _STANDARD
    return (is_plain or is_namesake) and operation.definition is not None


def _as_namesake(operation: Any, parts: Any) -> tuple[Any, float] | None:
    """Return the gate that an operation is named after and a phase, if its parts make that gate."""
    if not isinstance(operation, Gate) or parts.num_qubits > CHECKED_QUBITS or parts.num_parameters:
        return None
    try:
        gate = _namesake(operation, parts)
        if not isinstance(gate, Gate) or gate.num_qubits != operation.num_qubits:
            return None
        does, should = Operator(parts).data, Operator(gate).data
    except (QiskitError, TypeError):  # it has no matrix, or other arguments than its namesake
        return None
    if not same_up_to_phase(does, should):
        return None
    if operation.label:  # Aer attaches noise by label
        gate = gate.to_mutable()
        gate.label = operation.label
    return gate, float(np.angle(np.vdot(should, does)))


def _namesake(operation: Any, parts: Any) -> Any | None:
    width, angles = operation.num_qubits, operation.params
    # Qiskit's writers number the gates of one name that differ in their angles or their width.
    name = re.sub(r"_\d+$", "", operation.name)
    if name == "unitary" and width <= _MATRIX_QUBITS:
        return UnitaryGate(Operator(parts), check_input=False)
    if name == "mcx":
        return MCXGate(width - 1)
    if name == "mcphase" and len(angles) == 1:
        return MCPhaseGate(angles[0], width - 1)
    if name in _STANDARD and len(angles) == len(_STANDARD[name].params):
        return _STANDARD[name].base_class(*angles) if angles or name == operation.name else None
    if name in _IONQS and angles and find_spec("qiskit_ionq"):
        from qiskit_ionq import ionq_gates

        return getattr(ionq_gates, _IONQS[name])(*angles)
    return None


def final_layout(circuit: Any) -> list[int] | None:
    """Return the qubit at which each qubit of a circuit before transpiling ends, if known."""
    if not circuit.layout or is_on_physical_qubits(circuit):
        return None
    return list(circuit.layout.final_index_layout())


def is_on_physical_qubits(circuit: Any) -> bool:
    """Whether a circuit was read from OpenQASM 3 with qubits such as `$5`.

    Such a file keeps neither the former numbering nor the idle qubits beyond the last one in use.
    """
    return bool(circuit.layout) and not circuit.qregs
