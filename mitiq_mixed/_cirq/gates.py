"""Cirq's gates: how to make them, what to call them, and how to put them into moments."""

import functools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from math import pi, tau
from typing import Any

import cirq

from mitiq_mixed._circuits import gates
from mitiq_mixed._circuits.sdk import ByIdentity, GateUse, HasRate
from mitiq_mixed._circuits.twirl import Surrounded

READOUT_TAG = "mitiq_mixed.readout"
"""Marks the gates that turn a qubit into the basis it is measured in."""

TWIRL_TAG = "mitiq_mixed.twirl"
"""Marks the Paulis around a twirled gate."""

ROTATIONS = {
    "rx": cirq.XPowGate,
    "ry": cirq.YPowGate,
    "rz": cirq.ZPowGate,
    "rxx": cirq.XXPowGate,
    "ryy": cirq.YYPowGate,
    "rzz": cirq.ZZPowGate,
}
_FIXED = {
    "x": cirq.X,
    "y": cirq.Y,
    "z": cirq.Z,
    "h": cirq.H,
    "cx": cirq.CX,
    "cz": cirq.CZ,
}
_IONQS = {
    "gpi": ("GPIGate", ["phi"]),
    "gpi2": ("GPI2Gate", ["phi"]),
    "ms": ("MSGate", ["phi0", "phi1", "theta"]),
    "zz": ("ZZGate", ["theta"]),
}
"""The class of each of IonQ's gates, and its parameters, which are in turns."""


def is_a(gate: Any, *kinds: type) -> bool:
    """Do what `isinstance` does, which is slow on Cirq's abstract classes."""
    return _is_subclass(type(gate), kinds)


_is_subclass: Callable[[Any, Any], bool] = functools.lru_cache(maxsize=1024)(issubclass)


def is_measurement(operation: Any) -> bool:
    """Whether an operation is a plain measurement in the Z basis."""
    return is_a(operation.gate, cirq.MeasurementGate)


def package_of(gate: Any) -> str:
    """Return the package that defines a gate's class, such as "cirq" or "cirq_ionq"."""
    return type(gate).__module__.partition(".")[0]


def gate_set_for(circuit: Any) -> gates.GateSet:
    """Return the one-qubit gates that fit a circuit's own. Google's devices take Cirq's."""
    return gates.IONQ if any(map(_is_ionq, circuit.all_operations())) else gates.GENERIC


def _is_ionq(op: Any) -> bool:
    if op.gate is None and isinstance(op.untagged, cirq.CircuitOperation):
        return any(map(_is_ionq, op.untagged.circuit.all_operations()))
    return package_of(op.gate) == "cirq_ionq"


def made(gate: gates.Gate) -> Any:
    """Return a gate as one of Cirq's."""
    if gate.name in _FIXED:
        return _FIXED[gate.name]
    if gate.name in _IONQS:
        import cirq_ionq

        kind, parameters = _IONQS[gate.name]
        turns = (angle / tau for angle in gate.angles)
        return getattr(cirq_ionq, kind)(**dict(zip(parameters, turns, strict=True)))
    return ROTATIONS[gate.name](exponent=gate.parameter / pi)


@functools.lru_cache(maxsize=4096)
def placed(gate: gates.Gate, qubit: Any, *tags: str) -> Any:
    """Return the operation that applies a gate to a qubit."""
    if gate.name in ROTATIONS:  # a power of a Pauli is that Pauli's own class at half a turn
        return (_FIXED[gate.name[1]] ** (gate.parameter / pi)).on(qubit).with_tags(*tags)
    return made(gate).on(qubit).with_tags(*tags)


def name_of(operation: Any) -> str:
    """Return the name by which Mitiq's `fidelities` and `exclude` know a gate, powers included."""
    return str(operation.gate).partition("(")[0]


def place_of(qubit: Any) -> Any:
    """Return a qubit as a table of rates knows it."""
    return qubit.x if isinstance(qubit, cirq.LineQubit) else qubit


def rate_keys(gate: Any, by_value: bool = True) -> list[Any]:
    """Return the keys that fit a gate in a table of rates, best first.

    The gate itself and its inverse are slow to hash, and left out unless `by_value`.
    """
    both = (gate, cirq.inverse(gate, None)) if by_value else ()
    return [*(g for g in both if g is not None and g.__hash__), _stem(gate), *type(gate).__mro__]


def _stem(gate: Any) -> str:
    """Return a gate's name without its angles or its power."""
    if type(gate) in (cirq.Rx, cirq.Ry, cirq.Rz):  # which are slow to print
        return type(gate).__name__
    return str(gate).partition("(")[0].partition("*")[0]


def unrolled(operations: Iterable[Any]) -> Iterator[Any]:
    """Yield the operations that act on qubits, with subcircuits opened."""
    for op in operations:
        if op.gate is None and isinstance(op.untagged, cirq.CircuitOperation):
            yield from unrolled(op.untagged.mapped_circuit().all_operations())
        elif op.qubits:
            yield op


def gate_uses(circuit: Any, has_rate: HasRate, by_value: bool = True) -> Iterator[GateUse]:
    """Yield a circuit's gates, with subcircuits unrolled. A reset with no rate counts nothing."""
    operations = list(unrolled(circuit.all_operations()))
    distinct = dict(zip(map(id, operations), operations, strict=True))  # folds repeat a few
    kind_of = ByIdentity(id if by_value else lambda gate: (type(gate), _stem(gate)))
    uses: dict[object, list[Any]] = {}
    for identity, count in Counter(map(id, operations)).items():
        op = distinct[identity]
        gate = op.gate or op.without_classical_controls().gate or op
        uses.setdefault((kind_of(gate), op.qubits), [gate, op.qubits, 0])[2] += count
    for gate, qubits, count in uses.values():
        keys, places = rate_keys(gate, by_value), tuple(map(place_of, qubits))
        is_free = is_a(gate, cirq.ResetChannel) and not has_rate(keys, places)
        if not (is_free or is_a(gate, cirq.MeasurementGate)):
            yield keys, places, count


def packed(runs: Iterable[Sequence[Any]]) -> list[Any]:
    """Put runs of gates, each on one set of qubits, into the earliest moments that are free.

    `cirq.Circuit` does the same, more slowly.
    """
    moments: defaultdict[int, tuple[Any, ...]] = defaultdict(tuple)
    free_from: defaultdict[Any, int] = defaultdict(int)
    for run in runs:
        qubits = run[0].qubits
        start = max(map(free_from.__getitem__, qubits), default=0)
        for index, step in enumerate(run, start):
            moments[index] += (step,)
        free_from.update(dict.fromkeys(qubits, start + len(run)))
    return [cirq.Moment.from_ops(*moments.pop(index)) for index in range(len(moments))]


def layered(steps: Sequence[Surrounded]) -> list[Any]:
    """Return one moment of operations, between the moments of what surrounds them."""
    befores, operations, afters = zip(*steps, strict=True) if steps else ((), (), ())
    middle = cirq.Moment.from_ops(*operations)
    if not (any(befores) or any(afters)):
        return [middle]
    before, after = (packed([op] for ops in side for op in ops) for side in (befores, afters))
    return [*before, middle, *after]
