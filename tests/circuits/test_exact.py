"""Random circuits and observables, folded and measured, against exact state vectors."""

import math

import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mitiq import Observable, PauliString
from mitiq.zne.scaling import fold_all, fold_gates_at_random, fold_global
from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit import library
from qiskit.quantum_info import DensityMatrix, SparsePauliOp, Statevector
from qiskit.result import Counts as QiskitCounts
from sdks import mitigate

from mitiq_mixed import Counts

WIDTH = 3
MANY = 10**12
"""Executors here return counts in exact proportion, so the only error is rounding."""

GATES = [
    (1, lambda a: cirq.H, lambda a: library.HGate()),
    (1, lambda a: cirq.S, lambda a: library.SGate()),
    (1, lambda a: cirq.X**0.5, lambda a: library.SXGate()),
    (1, cirq.rx, library.RXGate),
    (1, cirq.ry, library.RYGate),
    (1, cirq.rz, library.RZGate),
    (2, lambda a: cirq.CNOT, lambda a: library.CXGate()),
    (2, lambda a: cirq.SWAP, lambda a: library.SwapGate()),
    (2, lambda a: cirq.ISWAP, lambda a: library.iSwapGate()),
    (2, cirq.cphase, library.CPhaseGate),
    (3, lambda a: cirq.TOFFOLI, lambda a: library.CCXGate()),
]
steps = st.tuples(st.sampled_from(GATES), st.permutations(range(WIDTH)), st.floats(0.2, 3))
CASES = {
    "steps": st.lists(steps, min_size=3, max_size=10),
    "terms": st.dictionaries(
        st.text("IXYZ", min_size=WIDTH, max_size=WIDTH), st.floats(0.1, 2), min_size=2, max_size=5
    ),
    "folding": st.sampled_from([fold_all, fold_gates_at_random, fold_global]),
    "scale": st.sampled_from([2.5, 3, 4.2]),
    "native_observable": st.booleans(),
    "sampled": st.booleans(),
}


def mitiq_observable(terms):
    return Observable(*(PauliString(word, coefficient) for word, coefficient in terms.items()))


def check(circuit, executor, observable, folding, scale, exact):
    result = mitigate(
        circuit, executor, observable, shots=MANY, scales=[scale], scale_noise=folding
    )
    values = [result.value, *(point.value for point in result.points)]
    assert values == pytest.approx([exact] * len(values), abs=1e-5)


@settings(max_examples=40)
@given(**CASES, grid=st.booleans())
def test_cirq(steps, terms, folding, scale, native_observable, sampled, grid):
    qubits = cirq.GridQubit.rect(1, WIDTH, top=4) if grid else cirq.LineQubit.range(WIDTH)
    circuit = cirq.Circuit(cirq.I.on_each(qubits))
    for (width, gate, _), order, angle in steps:
        circuit.append(gate(angle).on(*(qubits[k] for k in order[:width])))
    native = cirq.PauliSum.from_pauli_strings(
        [cirq.DensePauliString(word, coefficient=c).on(*qubits) for word, c in terms.items()]
    )
    state = circuit.final_state_vector()

    def matrix(circuit) -> np.ndarray:
        return cirq.density_matrix_from_state_vector(circuit.final_state_vector())

    def counts(circuit, shots) -> Counts:
        chances = abs(circuit.final_state_vector(ignore_terminal_measurements=True)) ** 2
        return Counts({f"{k:03b}": round(p * shots) for k, p in enumerate(chances)}, range(WIDTH))

    observable = native if native_observable else mitiq_observable(terms)
    exact = np.vdot(state, native.matrix(qubits) @ state).real
    check(circuit, counts if sampled else matrix, observable, folding, scale, exact)


@settings(max_examples=80)
@given(**CASES)
def test_qiskit(steps, terms, folding, scale, native_observable, sampled):
    circuit = QuantumCircuit(QuantumRegister(1, "data"), QuantumRegister(WIDTH - 1, "anc"))
    for (width, _, gate), order, angle in steps:
        circuit.append(gate(angle), order[:width])
    native = SparsePauliOp([word[::-1] for word in terms], list(terms.values()))

    def matrix(circuit) -> DensityMatrix:
        return DensityMatrix(circuit)

    def counts(circuit, shots) -> QiskitCounts:
        measured = [circuit.find_bit(s.qubits[0]).index for s in circuit if s.name == "measure"]
        state = Statevector(circuit.remove_final_measurements(inplace=False))
        chances = state.probabilities_dict(measured)
        return QiskitCounts({str(bits): math.floor(p * shots) for bits, p in chances.items()})

    observable = native if native_observable else mitiq_observable(terms)
    exact = Statevector(circuit).expectation_value(native).real
    check(circuit, counts if sampled else matrix, observable, folding, scale, exact)
