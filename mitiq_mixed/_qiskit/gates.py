"""Qiskit's instructions: which are gates, how to make them, and what they are made of."""

import functools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from math import tau
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import BoxOp, CircuitInstruction, ForLoopOp, Gate, Instruction
from qiskit.circuit.equivalence_library import SessionEquivalenceLibrary
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from qiskit.transpiler.passes import HighLevelSynthesis, UnrollForLoops

from mitiq_mixed._circuits import gates
from mitiq_mixed._circuits.sdk import GateUse, HasRate, comes_from
from mitiq_mixed._qiskit.loaded import recognised

WAITS = ("barrier", "delay")

_STANDARD = get_standard_gate_name_mapping()


def is_gate(instruction: Any) -> bool:
    """Whether an instruction counts towards the size of a circuit."""
    return instruction.name not in ("measure", *WAITS) and not instruction.is_directive()


def is_ionq(operation: Any) -> bool:
    """Whether an operation is one of IonQ's native gates. Qiskit has an "ms" of its own."""
    return operation.name in ("gpi", "gpi2", "ms", "zz") and comes_from(operation, "qiskit_ionq")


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


def placed(gate: gates.Gate, qubit: Any) -> Any:
    """Return the instruction that applies a gate to a qubit."""
    name, angles = gate.name, gate.angles
    if name in _STANDARD:
        return _standard(gate, qubit)
    from qiskit_ionq.ionq_gates import GPI2Gate, GPIGate

    return CircuitInstruction({"gpi": GPIGate, "gpi2": GPI2Gate}[name](angles[0] / tau), (qubit,))


@functools.lru_cache(maxsize=4096)
def _standard(gate: gates.Gate, qubit: Any) -> Any:
    name, angles = gate.name, gate.angles
    return CircuitInstruction(_STANDARD[name].base_class(*angles), (qubit,))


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


def gate_uses(circuit: Any, has_rate: HasRate) -> Iterator[GateUse]:
    """Yield a circuit's gates. One that has no rate counts as its parts, and a reset as nothing."""
    index = {qubit: place for place, qubit in enumerate(circuit.qubits)}

    def uses(steps: Any) -> Iterator[GateUse]:
        counts = Counter((step.name, step.qubits) for step in steps if is_gate(step))
        unknown = set()
        for (name, qubits), count in counts.items():
            keys, places = [name, re.sub("_?dg$", "", name)], tuple(map(index.get, qubits))
            if name == "box" or (name not in _STANDARD and not has_rate(keys, places)):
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
