"""A Cirq circuit as the simulated devices read it."""

import contextlib
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import cirq

from mitiq_mixed._circuits.sdk import Operation
from mitiq_mixed._cirq.front_end import qubit_labels
from mitiq_mixed._cirq.gates import READOUT_TAG, TWIRL_TAG, is_measurement, package_of


def operations(circuit: Any) -> tuple[Sequence[int], Iterator[Operation]]:
    """Return the labels of the sorted qubits, and what acts on them."""
    labels = qubit_labels(circuit)
    for qubit in labels:
        if qubit.dimension != 2:
            raise ValueError(f"A simulated device has qubits only, but `circuit` acts on {qubit}.")
    return tuple(labels.values()), _read(circuit, labels)


def _read(circuit: Any, labels: Mapping[Any, int]) -> Iterator[Operation]:
    known: dict[int, Operation] = {}  # folds repeat the same objects, and hashing a gate is slow
    for op in circuit.all_operations():
        if id(op) in known:
            yield known[id(op)]
        elif op.gate is None and isinstance(op.untagged, cirq.CircuitOperation):
            yield from _read(op.untagged.mapped_circuit(), labels)
        elif is_measurement(op):
            yield from _measurement(op, labels)
        elif op.qubits:
            qubits, kraus = tuple(labels[q] for q in op.qubits), functools.partial(_kraus, op)
            if READOUT_TAG in op.tags:
                known[id(op)] = Operation("readout", qubits, kraus, op)
            else:
                known[id(op)] = Operation(
                    "twirl" if TWIRL_TAG in op.tags else "gate", qubits, kraus, op
                )
            yield known[id(op)]


def _measurement(op: Any, labels: Mapping[Any, int]) -> Iterator[Operation]:
    if op.gate.confusion_map:
        raise ValueError(
            "A simulated device does not apply a measurement's `confusion_map`. Remove it, and "
            "give `simulated_device` a `readout_error`."
        )
    for qubit, flip in zip(op.qubits, op.gate.full_invert_mask(), strict=True):
        if flip:
            yield Operation("readout", (labels[qubit],), functools.partial(_of_gate, cirq.X), op)
    yield Operation("measure", tuple(labels[qubit] for qubit in op.qubits), tuple, op)


def _kraus(op: Any) -> Any:
    # Wider gates are rare, and their matrices too large to keep. Gates of other packages may
    # compare equal although they differ, as `cirq_ionq.MSGate` does.
    if package_of(op.gate) == "cirq" and len(op.qubits) <= 3:
        # A gate that cannot be hashed, or has no matrix, takes the way below.
        with contextlib.suppress(TypeError):
            return _of_gate(op.gate)
    if cirq.is_parameterized(op):
        raise ValueError(
            f"`circuit` has unbound parameters in {op}. Bind them with `cirq.resolve_parameters`."
        )
    if (kraus := cirq.kraus(op, None)) is None:
        raise ValueError(
            f"A simulated device cannot run {op} in `circuit`: it has neither a unitary nor Kraus "
            "operators. Replace it by gates that have, with no classical control."
        )
    return kraus


@functools.lru_cache(maxsize=8192, typed=True)
def _of_gate(gate: Any) -> Any:
    return cirq.kraus(gate)
