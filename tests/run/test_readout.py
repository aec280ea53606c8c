"""`correct_readout=True`: probes are jobs of the run, and their error enters the result's."""


import cirq
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from misreading import circuit_on
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparseObservable, SparsePauliOp

from mitiq_mixed import (
    Counts,
    Diagonal,
    Mode,
)

Q = cirq.LineQubit.range(3)
CIRCUIT = circuit_on(Q)
Z, ZZ = cirq.Z(Q[0]), cirq.Z(Q[0]) * cirq.Z(Q[1])


def exact_counts(up, down, ones):
    """An executor whose counts are the exact probabilities, with qubit q at 1 in a share ones[q]."""

    def run(circuit, shots) -> Counts:
        names = [step.name for step in circuit.data]
        measured = [
            circuit.find_bit(s.qubits[0]).index for s in circuit.data if s.name == "measure"
        ]
        true = np.array(ones)[measured] if "ry" in names else np.full(len(measured), "x" in names)
        read = true * (1 - np.array(down)[measured]) + (1 - true) * np.array(up)[measured]
        counts = {}
        for bits in np.ndindex((2,) * len(measured)):
            counts["".join(map(str, bits))] = round(shots * np.where(bits, read, 1 - read).prod())
        return Counts(counts, measured)

    return run


rates = st.lists(st.floats(0, 0.3), min_size=3, max_size=3)


@given(rates, rates, st.lists(st.floats(0, 1), min_size=3, max_size=3))
def test_paulis_projectors_and_diagonals_come_out_as_without_readout_error(up, down, ones):
    circuit = QuantumCircuit(3)
    circuit.ry(0.1, range(3))
    mode = Mode(exact_counts(up, down, ones), noise=1, shot_time=1, correct_readout=True)
    p0, p1, p2 = ones
    expected = [
        (SparsePauliOp(["ZIZ", "IZI"], [1, 0.5]), (1 - 2 * p0) * (1 - 2 * p2) + 0.5 - p1),
        (SparseObservable("1Z0"), p2 * (1 - 2 * p1) * (1 - p0)),
        (Diagonal(lambda bits: bits[:, 0] > bits[:, 1], [2, 0]), p2 * (1 - p0)),
    ]
    for observable, value in expected:
        assert mode.evaluate(circuit, observable, shots=10**12) == pytest.approx([value], abs=1e-6)
