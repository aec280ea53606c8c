import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mitiq_mixed._device import pauli
from mitiq_mixed._device.program import compile_circuit

GATES = {
    cirq.H: 1,
    cirq.T: 1,
    cirq.ry(0.7): 1,
    cirq.PhasedXPowGate(phase_exponent=0.3, exponent=0.4): 1,
    cirq.amplitude_damp(0.2): 1,
    cirq.ResetChannel(): 1,
    cirq.CNOT: 2,
    cirq.ISWAP**0.3: 2,
    cirq.MatrixGate(cirq.testing.random_unitary(4, random_state=1)): 2,
    cirq.CCX: 3,
}


def cirq_state(circuit, error, initial=0):
    """The paper's noise in Cirq's terms: its p is the chance of a Pauli other than the identity."""
    noisy = cirq.Circuit()
    for op in circuit.all_operations():
        width = len(op.qubits)
        noisy.append([op, cirq.depolarize(error * (1 - 4.0**-width), width).on(*op.qubits)])
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
    return simulator.simulate(noisy, initial_state=initial).final_density_matrix


def value(state, word):
    return np.trace(state @ cirq.unitary(cirq.DensePauliString(word))).real


def random_circuit(width, seed):
    gates = {gate: qubits for gate, qubits in GATES.items() if qubits <= width}
    circuit = cirq.testing.random_circuit(cirq.LineQubit.range(width), 8, 0.9, gates, seed)
    return cirq.Circuit(cirq.ry(0.4).on_each(cirq.LineQubit.range(width)), circuit)


@settings(max_examples=15)
@given(st.integers(1, 3), st.integers(0, 10**6), st.floats(0.001, 0.3))
def test_every_pauli_value_agrees_with_cirq(width, seed, error):
    circuit = random_circuit(width, seed)
    state = pauli.evolve(pauli.zero_state(width), compile_circuit(circuit).gates, error)
    expected = cirq_state(circuit, error)
    for word in np.ndindex(state.shape):
        assert state[word] == pytest.approx(value(expected, word), abs=1e-10)


@pytest.mark.parametrize("seed", range(2))
def test_one_backward_pass_gives_every_initial_state(seed):
    circuit, word = random_circuit(3, seed), (3, 1, 2)
    observable = np.zeros((4, 4, 4))
    observable[word] = 1
    evolved = pauli.evolve(observable, compile_circuit(circuit).gates, 0.02, adjoint=True)
    expected = [value(cirq_state(circuit, 0.02, initial), word) for initial in range(8)]
    assert pauli.diagonal(evolved) == pytest.approx(expected, abs=1e-10)


def test_a_gate_too_wide_for_a_matrix():
    qubits = cirq.LineQubit.range(6)
    unitary = cirq.testing.random_unitary(32, random_state=2)
    circuit = cirq.Circuit(
        cirq.I(qubits[2]), cirq.MatrixGate(unitary).on(*(qubits[i] for i in (4, 0, 5, 1, 3)))
    )
    gates, word = compile_circuit(circuit).gates, (1, 2, 0, 3, 0, 2)
    final = cirq.final_state_vector(circuit, dtype=np.complex128)
    expected = 0.9 * value(np.outer(final, final.conj()), word)

    assert pauli.evolve(pauli.zero_state(6), gates, 0.1)[word] == pytest.approx(expected)
    observable = np.zeros((4,) * 6)
    observable[word] = 1
    evolved = pauli.evolve(observable, gates, 0.1, adjoint=True)
    assert pauli.diagonal(evolved)[0] == pytest.approx(expected)


def test_probabilities_of_some_qubits_with_misreading():
    circuit = random_circuit(3, seed=5)
    state = pauli.evolve(pauli.zero_state(3), compile_circuit(circuit).gates, 0.05)
    true = cirq_state(circuit, 0.05).diagonal().real.reshape(2, 2, 2).sum(axis=1)
    misread = np.array([[0.9, 0.1], [0.1, 0.9]])
    expected = (misread @ true @ misread).ravel()
    assert pauli.probabilities(state, (0, 2), flip=0.1) == pytest.approx(expected)
