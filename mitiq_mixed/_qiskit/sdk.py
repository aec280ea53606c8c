"""Qiskit's circuits, parameters, observables and results, behind the interface of an SDK."""

from collections.abc import Iterator, Mapping, Sequence, Set
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.primitives import BitArray
from qiskit.quantum_info import (
    DensityMatrix,
    Kraus,
    Operator,
    Pauli,
    PauliList,
    SparseObservable,
    SparsePauliOp,
)
from qiskit.result import Counts
from qiskit.transpiler import Target

from mitiq_mixed._circuits.sdk import Bits, Operation, RawTerms, Sdk
from mitiq_mixed._qiskit import codes, gates
from mitiq_mixed._qiskit.front_end import QiskitFrontEnd, check_bound
from mitiq_mixed._qiskit.gates import recognised
from mitiq_mixed._qiskit.providers import backend_for
from mitiq_mixed._qiskit.results import clbit_table


class QiskitSdk(Sdk):
    """Qiskit, with the gates of `qiskit_ionq`."""

    circuit_type = QuantumCircuit
    bit_types = Counts, BitArray
    list_types = (PauliList,)
    backend = staticmethod(backend_for)
    front_end = staticmethod(QiskitFrontEnd)
    gate_uses = staticmethod(gates.gate_uses)
    logical_gates = staticmethod(codes.logical_gates)
    gate_names = staticmethod(codes.gate_names)
    written = staticmethod(codes.written)
    pulses = staticmethod(codes.pulses)
    entangling_part = staticmethod(codes.entangling_part)

    def operations(self, circuit: Any) -> tuple[Sequence[int], Iterator[Operation]]:
        check_bound(circuit)
        labels = range(circuit.num_qubits)
        return labels, _operations(recognised(circuit), labels)

    def points(self, circuit: Any, params: Any) -> Iterator[dict[str, Any]]:
        names = [parameter.name for parameter in circuit.parameters]
        if isinstance(params, str | dict) or not np.iterable(params):
            raise TypeError(
                "For a Qiskit circuit `params` must be an array with a row for each circuit and a "
                f"column for each of `circuit.parameters`, but is a {type(params).__name__}."
            )
        for index, row in enumerate(map(np.atleast_1d, params)):
            if row.shape != (len(names),):
                raise ValueError(
                    f"`params[{index}]` has shape {row.shape}, but the circuit has {len(names)} "
                    "parameters. Give a row for each circuit, in the order of `circuit.parameters`."
                )
            if row.dtype.kind not in "iuf" or not np.isfinite(row).all():
                raise ValueError(f"`params[{index}]` is {row.tolist()}. Give finite real numbers.")
            yield dict(zip(names, row.astype(float).tolist(), strict=True))

    def bound(self, circuit: Any, point: Mapping[str, Any]) -> Any:
        return circuit.assign_parameters(list(point.values()))

    def terms(self, observable: Any) -> tuple[RawTerms, int] | None:
        if not isinstance(observable, Pauli | SparsePauliOp | SparseObservable):
            return None
        operator = SparsePauliOp(observable) if isinstance(observable, Pauli) else observable
        terms = (
            (zip(map(int, qubits), letters, strict=True), coefficient)
            for letters, qubits, coefficient in operator.to_sparse_list()
        )
        return terms, observable.num_qubits

    def bits(self, result: Any, skipped: Set[str]) -> Bits:
        return clbit_table(result)

    def density_matrix(self, result: Any) -> NDArray[Any] | None:
        return result.data if isinstance(result, DensityMatrix) else None

    def error_rates(self, source: object) -> Mapping[Any, float] | None:
        return gates.target_rates(source) if isinstance(source, Target) else None


def _operations(circuit: Any, labels: Sequence[int]) -> Iterator[Operation]:
    """Yield a circuit's steps. Qiskit has no tags, so a twirl and a change of basis are gates."""
    label = dict(zip(circuit.qubits, labels, strict=True))
    known: dict[object, Operation] = {}
    for step in circuit.data:
        qubits = tuple(label[qubit] for qubit in step.qubits)
        if step.name == "measure":
            yield Operation("measure", qubits, tuple, step.name)
        elif step.is_standard_gate() and qubits:
            if (key := (step.name, qubits, *step.params)) not in known:
                known[key] = Operation("gate", qubits[::-1], partial(_kraus, step), step.name)
            yield known[key]
        elif step.is_control_flow() and (parts := gates.parts_of(step.operation)) is not None:
            yield from _operations(parts, qubits)
        elif qubits and gates.is_gate(step):
            yield Operation("gate", qubits[::-1], partial(_kraus, step), step.name)


def _kraus(step: Any) -> Any:
    with suppress(QiskitError):
        return [Operator(step.operation).data]
    with suppress(QiskitError):
        return Kraus(step.operation).data
    raise ValueError(
        f"A simulated device cannot run {step.name!r} in `circuit`: it has neither a unitary nor "
        "Kraus operators. Replace it by gates that have, with no classical control."
    )
