"""Pauli twirls of a Qiskit circuit's entangling gates, in the circuit's own gates."""

from collections.abc import Callable
from random import Random
from typing import Any

from qiskit.circuit import pauli_twirl_2q_gates

from mitiq_mixed._circuits.gates import GateSet
from mitiq_mixed._circuits.twirl import MAX_QUBITS, TwirledGate, twirled, untwirlable
from mitiq_mixed._qiskit.gates import (
    extended,
    inlined,
    is_composite,
    is_gate,
    is_library_gate,
    parts_of,
    placed,
)
from mitiq_mixed._qiskit.inverses import QiskitInverter, matrix_of

_TWIRLED_BY_QISKIT = frozenset({"cx", "cz", "ecr", "iswap"})


def twirler(circuit: Any, gate_set: GateSet, inverter: QiskitInverter) -> Callable[[Random], Any]:
    """Return a function that draws a twirl of a circuit, which shares nothing with another."""
    draw = _sharing_twirler(circuit, gate_set, inverter)
    if any(map(is_composite, circuit.data)):  # such gates are objects that an executor can edit
        return lambda random: draw(random).copy()
    return draw


def _sharing_twirler(
    circuit: Any, gate_set: GateSet, inverter: QiskitInverter
) -> Callable[[Random], Any]:
    entanglers = {step.name for step in circuit.data if _entangles(step)}
    # Qiskit's twirl is ten times as quick, but it drops the layout and writes x, y and z. Given a
    # target to translate those, it also merges the folds of one-qubit gates away.
    if gate_set.flip == "xyz" and entanglers <= _TWIRLED_BY_QISKIT and not circuit.layout:

        def by_qiskit(random: Random) -> Any:
            drawn = pauli_twirl_2q_gates(circuit, seed=random.getrandbits(64))
            drawn.name = circuit.name
            return drawn

        return by_qiskit

    def site_of(operation: Any, step: Any, inverse: Any | None) -> TwirledGate | None:
        matrix = matrix_of(operation) if operation.num_qubits <= MAX_QUBITS else None
        if matrix is None:
            return None
        qubits = () if step is None else step.qubits[::-1]  # Qiskit's last is the highest bit
        site = TwirledGate(matrix, step, inverse, gate_set, lambda gate, k: placed(gate, qubits[k]))
        return site if site.is_twirled else None

    def parts(operation: Any) -> Any | None:
        """Open a gate unless a device may run it whole, and it can be twirled whole."""
        if operation.num_qubits < 2:
            return None
        is_whole = operation.name == "unitary" or (
            hasattr(operation, "__array__") and not is_library_gate(operation)
        )
        return None if is_whole and site_of(operation, None, None) else parts_of(operation)

    known: dict[object, TwirledGate] = {}

    def with_twirls(step: Any) -> Any:
        if not _entangles(step):
            return step
        if step.is_control_flow():
            if any(_entangles(inner) for block in step.operation.blocks for inner in block.data):
                raise untwirlable(f"entangling gates inside `{step.name}`")
            return step
        key = (
            (step.name, step.qubits, step.label, *step.params) if step.is_standard_gate() else None
        )
        if key is None or key not in known:
            site = site_of(step.operation, step, _reversed(step, inverter))
            if site is None:
                if step.name in ("kraus", "quantum_channel"):  # noise of the user's own
                    return step
                raise untwirlable(f"the gate `{step.name}`, through which no Pauli passes")
            known[key] = site
        return known[key]

    flat, phase = inlined(circuit.data, parts)
    steps, empty = list(map(with_twirls, flat)), circuit.copy_empty_like()
    empty.global_phase += phase
    return lambda random: extended(empty.copy(), twirled(steps, random))


def _entangles(step: Any) -> bool:
    return len(step.qubits) > 1 and is_gate(step)


def _reversed(step: Any, inverter: QiskitInverter) -> Any | None:
    """Return the same gate at the opposite angle, if the device has it."""
    if not step.params or step.name == "unitary":
        return None
    try:
        (inverse, *others), _ = inverter(step)
    except ValueError:
        return None
    return inverse if inverse.name == step.name and not others else None
