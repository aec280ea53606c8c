"""Qiskit's instructions: which are gates, how to make them, and what they are made of.

Qiskit's compiler and simulators trust a gate's name. A gate that was read from a file can have the
name of one of Qiskit's without being of its class: it then has no native inverse, and it may even
do something else. So a circuit is `recognised` before anything else is done with it.
"""

import functools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from importlib.util import find_spec
from math import tau
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import BoxOp, CircuitInstruction, ControlledGate, ForLoopOp, Gate, Instruction
from qiskit.circuit.equivalence_library import SessionEquivalenceLibrary
from qiskit.circuit.library import (
    MCPhaseGate,
    MCXGate,
    StatePreparation,
    UnitaryGate,
    get_standard_gate_name_mapping,
)
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator
from qiskit.transpiler.passes import HighLevelSynthesis, UnrollForLoops

from mitiq_mixed._circuits import gates
from mitiq_mixed._circuits.front_end import CHECKED_QUBITS
from mitiq_mixed._circuits.gates import same_up_to_phase
from mitiq_mixed._circuits.sdk import ByIdentity, GateUse, HasRate, comes_from

WAITS = ("barrier", "delay")

_BLOCKS = ("box", "for_loop")
"""These are no gates of their width: each time, all that is in them runs."""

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


def is_gate(instruction: Any) -> bool:
    """Whether an instruction counts towards the size of a circuit."""
    return instruction.name not in ("measure", *WAITS) and not instruction.is_directive()


def is_ionq(operation: Any) -> bool:
    """Whether an operation is one of IonQ's native gates. Qiskit has an "ms" of its own."""
    return operation.name in _IONQS and comes_from(operation, "qiskit_ionq")


def is_library_gate(operation: Any) -> bool:
    """Whether an operation is of one of Qiskit's classes, and more than a wrapped circuit."""
    kind = getattr(operation, "base_class", type(operation))
    return kind.__module__.startswith("qiskit.") and kind not in (Gate, Instruction)


def gate_set_for(circuit: Any) -> gates.GateSet:
    """Return the one-qubit gates that fit a circuit's own."""
    return gates.gate_set_of(_names_in(circuit))


def _names_in(circuit: Any) -> set[str]:
    """Name the standard gates, in boxes and wrapped circuits too. "gpi" stands for IonQ's."""
    used: set[str] = set(circuit.count_ops())
    names, others = used.intersection(_STANDARD), used.difference(_STANDARD, ["barrier"])
    samples = {step.name: step for step in circuit.data if step.name in others} if others else {}
    for operation in (step.operation for step in samples.values()):
        if is_ionq(operation):
            names.add("gpi")
        elif type(operation) in (Gate, Instruction, BoxOp) and (parts := parts_of(operation)):
            names |= _names_in(parts)
    return names


def made(name: str, angles: Sequence[float] = ()) -> Any:
    """Return one of Qiskit's standard gates, or one of IonQ's, whose angles are in turns."""
    if name in _STANDARD:
        return _STANDARD[name].base_class(*angles)
    from qiskit_ionq import ionq_gates

    return getattr(ionq_gates, _IONQS[name])(*angles)


def placed(gate: gates.Gate, qubit: Any) -> Any:
    """Return the instruction that applies a gate to a qubit."""
    if gate.name in _STANDARD:
        return _standard(gate, qubit)
    return CircuitInstruction(made(gate.name, [gate.parameter / tau]), (qubit,))


@functools.lru_cache(maxsize=4096)
def _standard(gate: gates.Gate, qubit: Any) -> Any:
    return CircuitInstruction(made(gate.name, gate.angles), (qubit,))


def extended(circuit: Any, steps: Iterable[Any]) -> Any:
    """Add instructions on a new circuit's own bits to it, and return it."""
    # Despite its name, Qiskit documents this as public. It skips checks that cost ten times more.
    append = circuit._append
    for step in steps:
        append(step)
    return circuit


def synthesised(operation: Any) -> Any | None:
    """Return an operation as a circuit of standard gates, as a transpiler makes it, if it can."""
    synthesis = HighLevelSynthesis(
        basis_gates=[*_STANDARD, "barrier"],
        equivalence_library=SessionEquivalenceLibrary,
        qubits_initially_zero=False,
    )
    try:
        return synthesis(_alone(operation))
    except QiskitError:
        return None


def parts_of(operation: Any) -> Any | None:
    """Return the circuit that an operation stands for, or None if it is opaque.

    A wrapped circuit is opened by one level, which keeps the labels and native gates in it.
    """
    if isinstance(operation, BoxOp):
        return operation.body
    if isinstance(operation, ForLoopOp):
        unrolled = UnrollForLoops()(_alone(operation))
        return None if "for_loop" in unrolled.count_ops() else unrolled
    if getattr(operation, "blocks", None):
        return None
    parts = synthesised(operation) if is_library_gate(operation) else None
    # Synthesis leaves a gate whole if a provider has registered another one of the same name.
    if parts is None or (operation.name not in _STANDARD and operation.name in parts.count_ops()):
        return getattr(operation, "definition", None)
    return parts


def inlined(steps: Iterable[Any], parts: Callable[[Any], Any | None]) -> tuple[list[Any], float]:
    """Replace each composite step by the circuit that `parts` gives for it, if any, at any depth.

    Returns:
        The steps, and the global phase of those circuits.
    """
    flat, phase = [], 0.0
    for step in steps:
        circuit = parts(step.operation) if is_composite(step) else None
        if circuit is None:
            flat.append(step)
            continue
        bit = dict(zip(circuit.qubits + circuit.clbits, step.qubits + step.clbits, strict=True))
        inner, inner_phase = inlined(circuit.data, parts)
        phase += inner_phase + float(circuit.global_phase)
        flat += [
            part.replace(qubits=[bit[q] for q in part.qubits], clbits=[bit[c] for c in part.clbits])
            for part in inner
        ]
    return flat, phase


def is_composite(step: Any) -> bool:
    """Whether an instruction may stand for others."""
    return not step.is_standard_gate() and step.name != "reset" and is_gate(step)


def target_rates(target: Any) -> dict[object, float]:
    """Return the error rates that a `Target` states, by name and qubits."""
    return {
        name if qubits is None else (name, qubits): properties.error
        for name, places in target.items()
        for qubits, properties in places.items()
        if properties is not None and properties.error is not None
    }


def gate_uses(circuit: Any, has_rate: HasRate, by_value: bool = False) -> Iterator[GateUse]:
    """Yield a circuit's gates. One that has no rate counts as its parts, and a reset as nothing."""
    index = {qubit: place for place, qubit in enumerate(circuit.qubits)}

    def uses(steps: Any) -> Iterator[GateUse]:
        counts = Counter((step.name, step.qubits) for step in steps if is_gate(step))
        unknown = set()
        for (name, qubits), count in counts.items():
            keys, places = [name, re.sub("_?dg$", "", name)], tuple(map(index.get, qubits))
            if name in _BLOCKS or (name not in _STANDARD and not has_rate(keys, places)):
                unknown.add((name, qubits))
            elif name != "reset" or has_rate(keys, places):
                yield keys, places, count
        for step in steps if unknown else ():
            if (step.name, step.qubits) in unknown:
                parts = None if is_ionq(step.operation) else parts_of(step.operation)
                if parts is None:
                    yield [step.name], tuple(map(index.get, step.qubits)), 1
                else:
                    moved = dict(zip(parts.qubits, step.qubits, strict=True))
                    yield from uses(
                        [part.replace(qubits=list(map(moved.get, part.qubits))) for part in parts]
                    )

    return uses(recognised(circuit).data)


def _alone(operation: Any) -> Any:
    circuit = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    circuit.append(operation, circuit.qubits, circuit.clbits, copy=False)
    return circuit


def recognised(circuit: Any) -> Any:
    """Return a circuit in which no gate's name misleads: the same object if none did.

    A gate that does what its name says becomes that gate. Any other loses the name.
    """
    changes, recognise = {}, ByIdentity(recognised_operation)
    for place, step in enumerate(circuit.data):
        if not step.is_standard_gate():
            operation = step.operation
            if recognise(operation)[0] is not operation:
                changes[place] = recognise(operation)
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
        inner = list(map(recognised, blocks))
        is_same = all(new is old for new, old in zip(inner, blocks, strict=True))
        return operation if is_same else operation.replace_blocks(inner), 0.0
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
        return made(name, angles) if angles or name == operation.name else None
    if name in _IONQS and angles and find_spec("qiskit_ionq"):
        return made(name, angles)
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
