"""Cirq's circuits, sweeps, observables and results, behind the interface of an SDK."""

import cmath
import contextlib
import functools
import math
from collections.abc import Iterator, Mapping, Sequence, Set
from itertools import compress
from numbers import Complex
from typing import Any

import cirq
import numpy as np

from mitiq_mixed._circuits.sdk import Bits, ByIdentity, Operation, RawTerms, Sdk
from mitiq_mixed._cirq import codes, gates
from mitiq_mixed._cirq.front_end import CirqFrontEnd, qubit_labels
from mitiq_mixed._cirq.gates import READOUT_TAG, TWIRL_TAG, is_measurement, package_of, unrolled
from mitiq_mixed._cirq.providers import backend_for


def _operations(circuit: Any) -> tuple[Sequence[int], Iterator[Operation]]:
    """Return the labels of the sorted qubits, and what acts on them."""
    labels = qubit_labels(circuit)
    for qubit in labels:
        if qubit.dimension != 2:
            raise ValueError(f"A simulated device has qubits only, but `circuit` acts on {qubit}.")
    read = ByIdentity(_steps)
    steps = (step for op in unrolled(circuit.all_operations()) for step in read(op, labels))
    return tuple(labels.values()), steps


def _steps(op: Any, labels: Mapping[Any, int]) -> list[Operation]:
    qubits, kraus = tuple(labels[qubit] for qubit in op.qubits), functools.partial(_kraus, op)
    if READOUT_TAG in op.tags:
        return [Operation("readout", qubits, kraus, op)]
    if not is_measurement(op):
        return [Operation("twirl" if TWIRL_TAG in op.tags else "gate", qubits, kraus, op)]
    if op.gate.confusion_map:
        raise ValueError(
            "A simulated device does not apply a measurement's `confusion_map`. Remove it, and "
            "give `simulated_device` a `readout_error`."
        )
    inverted = compress(qubits, op.gate.invert_mask)
    flips = [Operation("readout", (q,), functools.partial(_of_gate, cirq.X), op) for q in inverted]
    return [*flips, Operation("measure", qubits, tuple, op)]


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


class CirqSdk(Sdk):
    """Cirq, with the gates of `cirq_google` and `cirq_ionq`."""

    circuit_type = cirq.AbstractCircuit
    bit_types = (cirq.Result,)
    backend = staticmethod(backend_for)
    front_end = staticmethod(CirqFrontEnd)
    place_of = staticmethod(gates.place_of)
    operations = staticmethod(_operations)
    gate_uses = staticmethod(gates.gate_uses)
    logical_gates = staticmethod(codes.logical_gates)
    gate_names = staticmethod(codes.gate_names)
    written = staticmethod(codes.written)

    def duplicate(self, circuit: Any) -> Any:
        return circuit.copy() if isinstance(circuit, cirq.Circuit) else circuit  # which is frozen

    def with_qubits_of(self, circuit: Any, others: Sequence[Any]) -> Any:
        if circuit.all_qubits():
            return circuit
        qubits = {qubit for each in others for qubit in each.all_qubits()}
        return CirqFrontEnd(circuit, idle=qubits).without_gates()

    def count_points(self, params: Any) -> int:
        if isinstance(params, dict):  # which Cirq expands into all combinations of its lists
            return math.prod(len(v) for v in params.values() if isinstance(v, list | tuple | range))
        if isinstance(params, list | tuple):
            return sum(map(self.count_points, params))
        return len(params) if isinstance(params, cirq.Sweep) else 0

    def points(self, circuit: Any, params: Any) -> Iterator[dict[str, Any]]:
        names = sorted(cirq.parameter_names(circuit))
        for index, resolver in enumerate(_resolvers(params)):
            if resolver.param_dict and not names:
                raise ValueError(
                    "`params` is given, but the circuit has no symbols. Is it bound already?"
                )
            given = {str(symbol) for symbol in resolver.param_dict}
            if missing := [name for name in names if name not in given]:
                raise ValueError(
                    f"`params[{index}]` has no value for {', '.join(missing)}. Give one."
                )
            point = {name: resolver.value_of(name) for name in names}
            for name, value in point.items():
                if isinstance(value, Complex) and not cmath.isfinite(value):
                    raise ValueError(
                        f"`params[{index}]` has {name} = {value}. Give a finite number."
                    )
            yield point

    def bound(self, circuit: Any, point: Mapping[str, Any]) -> Any:
        return cirq.resolve_parameters(circuit, point)

    def terms(self, observable: Any) -> tuple[RawTerms, None] | None:
        if not isinstance(observable, cirq.PauliSum | cirq.PauliString):
            return None
        strings = observable if isinstance(observable, cirq.PauliSum) else [observable]
        return [([(q, str(pauli)) for q, pauli in s.items()], s.coefficient) for s in strings], None

    def bits(self, result: Any, skipped: Set[str]) -> Bits:
        ours = {key: bits for key, bits in result.measurements.items() if key not in skipped}
        in_turn = (f"{codes.CHECK_KEY}{number}" for number in range(1, len(ours) + 1))
        checks = [ours.pop(key) for key in in_turn if key in ours]  # of an encoded circuit
        if len(ours) != 1 and not checks:
            raise ValueError(
                f"The cirq.Result has the measurement keys {list(result.measurements)}, so the "
                "order of its qubits is unknown. Run the circuit with the measurements it has."
            )
        table = np.hstack([*checks, *ours.values()])
        return table, np.ones(len(table), np.int64)

    def is_rate_key(self, key: object) -> bool:
        return issubclass(key if isinstance(key, type) else type(key), cirq.Gate)

    def pulses(self, circuit: Any) -> Iterator[Sequence[Any]]:
        operations = unrolled(circuit.all_operations())
        return (op.qubits for op in operations if not is_measurement(op))

    def entangling_part(self, circuit: Any) -> Any:
        return cirq.Circuit.from_moments(
            *(
                [op for op in moment if len(op.qubits) > 1 and not is_measurement(op)]
                for moment in circuit
            )
        )


def _resolvers(params: Any) -> Iterator[Any]:
    try:
        yield from cirq.to_resolvers(params)
    except (TypeError, ValueError) as error:
        raise TypeError(
            "For a Cirq circuit `params` must be a cirq.Sweepable, such as "
            f"cirq.Linspace('theta', 0, 1, 11) or a list of dicts. {error}"
        ) from None
