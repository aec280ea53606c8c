import pickle
import warnings

import cirq
import pytest
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator

from mitiq_mixed import DualExecutor, Estimate, GateNoise, MixedRichardsonFactory, Mode

A, B = cirq.LineQubit.range(2)
CIRCUIT = cirq.Circuit(cirq.T(A), cirq.CNOT(A, B), cirq.rz(0.3)(B), cirq.measure(A, B))


def in_qiskit():
    circuit = QuantumCircuit(2)
    circuit.t(0)
    circuit.cx(0, 1)
    circuit.rz(0.3, 1)
    circuit.delay(16, 0)
    circuit.measure_all()
    return circuit


@pytest.mark.parametrize(
    ("circuit", "rates"),
    [
        *((c, {"T": 0.001, "cnot": 0.01, "rz": 0}) for c in (CIRCUIT, in_qiskit())),
        *((c, {1: 0.001, 2: 0.5, ("cx", (0, 1)): 0.01, "rz": 0}) for c in (CIRCUIT, in_qiskit())),
        (CIRCUIT, {cirq.T: 0.001, (cirq.CNOT, (A, B)): 0.01, cirq.ZPowGate: 0}),
    ],
)
def test_rates_add_up_and_inverses_share_them(circuit, rates):
    noise = pickle.loads(pickle.dumps(GateNoise(rates)))
    mode = Mode(lambda circuit, shots: Estimate(1, 0.1), noise=noise, shot_time=1)
    factory = MixedRichardsonFactory([], [1, 3, 5], shots=10)
    factory.run(circuit, DualExecutor(logical=mode, physical=mode))
    assert [point.noise for point in factory.points] == pytest.approx([0.011, 0.033, 0.055])


def test_a_subcircuit_counts_as_often_as_it_is_repeated():
    repeated = cirq.CircuitOperation(CIRCUIT[:-1].freeze(), repetitions=4)
    assert GateNoise({1: 0.001, 2: 0.01})(cirq.Circuit(repeated)) == pytest.approx(0.048)


def test_so_does_the_body_of_a_loop():
    circuit = QuantumCircuit(2)
    with circuit.for_loop(range(4)):
        circuit.h(0)
        circuit.cx(0, 1)
    assert GateNoise({1: 0.001, 2: 0.01})(circuit) == pytest.approx(0.044)


def test_a_target_gives_each_gate_the_error_on_its_own_qubits():
    target = GenericBackendV2(3, seed=1).target
    circuit = QuantumCircuit(3)
    circuit.sx(2)
    circuit.rz(1, 2)
    circuit.cx(2, 0)
    circuit.cx(2, 0)
    circuit.measure_all()
    expected = target["sx"][(2,)].error + 2 * target["cx"][2, 0].error
    assert pickle.loads(pickle.dumps(GateNoise(target)))(circuit) == pytest.approx(expected)
    with pytest.raises(ValueError, match=r"no error rate for the gate 't' on qubits \[0\]"):
        GateNoise(target)(in_qiskit())


@pytest.mark.parametrize("circuit", [CIRCUIT, in_qiskit()])
def test_a_gate_without_a_rate_is_an_error(circuit):
    with pytest.raises(ValueError, match="no error rate for the gate 'cx'"):
        GateNoise({1: 0.001, ("cx", (1, 0)): 0.01})(circuit)


@pytest.mark.parametrize(
    "rates", [0.01, {}, {"cx": -1}, {"cx": 2}, {"cx": None}, {1.5: 0.1}, AerSimulator().target]
)
def test_bad_rates(rates):
    with pytest.raises((TypeError, ValueError), match="`rates"):
        GateNoise(rates)


def test_a_dead_gate_and_a_dead_qubit_are_named():
    target = GenericBackendV2(3, seed=1).target
    target["cx"][0, 1].error, target["measure"][2,].error = 1.0, 0.5
    noise, circuit = GateNoise(target), QuantumCircuit(3)
    circuit.cx(1, 0)
    with warnings.catch_warnings(action="error"):
        assert noise(circuit) == target["cx"][1, 0].error
    circuit.cx(0, 1)
    circuit.x(2)
    with pytest.warns(UserWarning, match=r"qubit 2 is misread 50%.*'cx' on qubits \[0, 1\]"):
        noise(circuit)
