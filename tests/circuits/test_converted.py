"""Other front ends. PennyLane runs in an environment of its own in `make test`."""

import functools

import cirq
import numpy as np
import pytest
from mitiq import MeasurementResult
from mitiq.zne.scaling import fold_gates_at_random, fold_global
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Operator
from qiskit_aer import AerSimulator
from sdks import circuits_run, mitigate, never, paulis

from mitiq_mixed import GateNoise
from mitiq_mixed._circuits.scaling import ScaledCircuits

# Every circuit below leaves qubit 0 in |+i⟩, qubit 1 idle, qubit 2 in |1⟩ and qubit 3 in |−⟩.
OBSERVABLE = paulis(YIII=1, IZII=2, IIZI=4, IIIX=8, YIZX=16)
VALUE = 1 + 2 - 4 - 8 + 16
FOLDINGS = pytest.mark.parametrize(
    "folding", [fold_gates_at_random, fold_global, functools.partial(fold_global)]
)


@pytest.fixture(scope="module")
def qibo():
    qibo = pytest.importorskip("qibo")
    qibo.set_backend("numpy")
    return qibo


def qibo_circuit(qibo, *extra):
    circuit, gates = qibo.Circuit(5), qibo.gates
    circuit.add([gates.H(0), gates.S(0), gates.X(2), gates.CNOT(2, 3), gates.H(3), *extra])
    return circuit


@FOLDINGS
def test_qibo_keeps_its_type_and_its_idle_qubits(qibo, folding):
    def run(circuit, shots):
        assert isinstance(circuit, qibo.Circuit)
        assert circuit.nqubits == 5
        return MeasurementResult(circuit(nshots=shots).samples().tolist())

    assert mitigate(qibo_circuit(qibo), run, OBSERVABLE, scale_noise=folding).value == (
        pytest.approx(VALUE)
    )


def test_qibo_density_matrices(qibo):
    def run(circuit) -> np.ndarray:
        state = circuit().state()
        return np.outer(state, state.conj())

    assert mitigate(qibo_circuit(qibo), run, OBSERVABLE).value == pytest.approx(VALUE)


def test_qibo_keeps_the_order_of_its_own_measurements(qibo):
    circuit = qibo_circuit(qibo, qibo.gates.M(2, 1), qibo.gates.M(4))
    for folded in circuits_run(circuit, [1, 3]):
        assert dict(folded(nshots=5).frequencies()) == {"100": 5}


QASM = """OPENQASM 2.0; include "qelib1.inc";
qreg data[2]; // qreg unused[7];
qreg anc[2];
h data[0]; s data[0]; x anc[0]; cx anc[0], anc[1]; h anc[1];
"""


def run_qasm(text, shots):
    circuit = QuantumCircuit.from_qasm_str(text)
    return AerSimulator().run(circuit, shots=shots).result().get_counts()


@FOLDINGS
def test_openqasm_keeps_idle_qubits_and_the_order_of_its_registers(folding):
    result = mitigate(QASM, run_qasm, OBSERVABLE, scale_noise=folding)
    assert result.value == pytest.approx(VALUE)


def test_openqasm_density_matrices():
    def run(text) -> DensityMatrix:
        return DensityMatrix(QuantumCircuit.from_qasm_str(text))

    assert mitigate(QASM, run, OBSERVABLE).value == pytest.approx(VALUE)


def test_openqasm_keeps_the_order_of_its_own_measurements():
    measured = QASM + "creg b[1]; creg a[1]; measure anc[0] -> b[0]; measure data[1] -> a[0];"
    for folded in circuits_run(measured, [1, 3]):
        assert run_qasm(folded, 5) == run_qasm(measured, 5) == {"0 1": 5}
    assert mitigate(measured, run_qasm, paulis(YIIX=1)).value == pytest.approx(-1)


QELIB = """x q[0]; y q[0]; z q[0]; h q[0]; s q[0]; sdg q[0]; t q[0]; sx q[0]; rx(.3) q[0];
u2(.1,.2) q[0];
u3(.1,.2,.3) q[0]; cx q[0],q[1]; cy q[0],q[1]; cz q[0],q[1]; ch q[0],q[1]; swap q[0],q[1];
cu1(.3) q[0],q[1]; crz(.3) q[0],q[1]; crx(.3) q[0],q[1]; cry(.3) q[0],q[1]; cp(.3) q[0],q[1];
cu3(-.1,-.2,.3) q[0],q[1]; rxx(.3) q[0],q[1]; rzz(.3) q[0],q[1]; csx q[0],q[1]; mine(.3) q[0],q[1];
u1(.3) q[0]; p(.3) q[0]; u(-.1,.2,.3) q[0]; sxdg q[0]; id q[0];
ccx q[0],q[1],q[2]; cswap q[0],q[1],q[2]"""


@pytest.mark.parametrize("gate", [gate.strip() for gate in QELIB.split(";")])
def test_an_openqasm_gate_goes_out_three_times_at_scale_3(gate):
    text = f"""OPENQASM 2.0; include "qelib1.inc"; gate mine(t) a,b {{ h a; cy a,b; rz(t) b; }}
    qreg q[3]; {gate};"""
    circuits = ScaledCircuits(text, fold_global)
    given, plain, folded, twirled = map(
        QuantumCircuit.from_qasm_str,
        (text, circuits.scaled(1), circuits.scaled(3), circuits.build(3, 0, None, 1)[0]),
    )
    assert all(Operator(made).equiv(given, atol=1e-6) for made in (plain, folded, twirled))
    if given.num_nonlocal_gates():
        assert folded.num_nonlocal_gates() == 3 * plain.num_nonlocal_gates()
    elif gate.startswith("sx "):  # undone between virtual rotations, as IBM's devices need
        assert folded.count_ops() == {"sx": 3, "rz": 2, "id": 2}
    else:
        assert folded.size() - 2 == 3 * (plain.size() - 2)  # two idle qubits get an `id`


def test_openqasm_keeps_the_place_of_a_bit_in_a_partly_measured_register():
    for folded in circuits_run(QASM + "creg c[2]; measure anc[0] -> c[1];", [1, 3]):
        assert run_qasm(folded, 5) == {"10": 5}


def test_gate_noise_counts_a_converted_circuit():
    assert GateNoise({1: 0.001, 2: 0.01})(QASM) == pytest.approx(0.014)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("creg c[1]; measure anc[0] -> c[0]; x anc[0];", "mid-circuit measurement"),
        ("nonsense data[0];", "cannot be read as OpenQASM.*nonsense"),
    ],
)
def test_what_conversion_would_spoil_is_refused(more, cause):
    with pytest.raises(ValueError, match=cause):
        mitigate(QASM + more, never)


@pytest.mark.parametrize(
    "thing", [None, 3, "circuit.qasm", [cirq.X(cirq.q(0))], cirq.X, OBSERVABLE, QuantumCircuit]
)
def test_a_non_circuit_is_a_type_error(thing):
    with pytest.raises(TypeError, match="`circuit` must be a quantum circuit"):
        mitigate(thing, never)


def test_pennylane():
    qml = pytest.importorskip("pennylane")

    def run(tape, shots):
        assert isinstance(tape, qml.tape.QuantumTape)
        sampled = qml.tape.QuantumScript(tape.operations, [qml.sample(wires=range(4))], shots=shots)
        return MeasurementResult(qml.device("default.qubit").execute(sampled).tolist())

    gates = [qml.X(2), qml.CNOT([2, 3]), qml.H(3), qml.H(0), qml.S(0), qml.Identity(1)]
    assert mitigate(qml.tape.QuantumTape(gates), run, OBSERVABLE).value == pytest.approx(VALUE)
    with pytest.raises(ValueError, match="leave the measurements"):
        mitigate(qml.tape.QuantumTape(gates, [qml.expval(qml.Z(0))]), never)
