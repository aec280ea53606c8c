"""Circuits that were saved and loaded, and observables that do not fit their circuit's width."""

import io
import warnings
from collections import Counter

import cirq
import numpy as np
import pytest
from mitiq.zne.scaling import fold_global
from qiskit import QuantumCircuit, qasm2, qasm3, qpy, transpile
from qiskit.circuit import Gate
from qiskit.circuit.library import Isometry, QFTGate, StatePreparation, efficient_su2
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import (
    Operator,
    SparsePauliOp,
    Statevector,
    random_unitary,
)
from qiskit_aer import AerSimulator
from qiskit_ionq.ionq_gates import GPI2Gate, MSGate
from sdks import both_modes, circuits_run, mitigate, never

from mitiq_mixed import GateNoise, MixedRichardsonFactory, Mode
from mitiq_mixed.backends import QiskitExecutor

LINE = [[0, 1], [1, 2], [2, 3], [3, 4]]


def read(text):
    if "OPENQASM 3" in text:
        return qasm3.loads(text)
    return qasm2.loads(text, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)


def through_qpy(circuit):
    qpy.dump(circuit, file := io.BytesIO())
    return qpy.load(io.BytesIO(file.getvalue()))[0]


ROUTES = {
    "qasm2": lambda circuit: read(qasm2.dumps(circuit)),
    "qasm3": lambda circuit: read(qasm3.dumps(circuit)),
    "qpy": through_qpy,
    "qasm2 text": qasm2.dumps,
    "qasm3 text": qasm3.dumps,
}


def library_circuit(seed):
    ansatz = efficient_su2(3, reps=1)
    circuit = ansatz.assign_parameters(np.random.default_rng(seed).random(ansatz.num_parameters))
    circuit.append(QFTGate(3).definition.to_gate(), [0, 1, 2])
    circuit.unitary(random_unitary(4, seed=seed), [2, 0])
    circuit.rzx(0.4, 0, 1)
    circuit.iswap(1, 2)
    return circuit


def source(kind, seed):
    made = random_circuit(3, 3, max_operands=2, seed=seed) if seed % 2 else library_circuit(seed)
    if kind == "as written":
        return made
    gates = [kind, "rz", "sx", "x"]
    layout = {"coupling_map": LINE, "initial_layout": [4, 2, 3]} if kind == "ecr" else {}
    return transpile(made, basis_gates=gates, optimization_level=1, seed_transpiler=1, **layout)


def gates_of(circuit):
    """Count the gates by their number of qubits and, unless it was made up, their name."""
    circuit = read(circuit) if isinstance(circuit, str) else circuit
    steps = (step for step in circuit.data if step.name != "id" and step.params != [0, 0, 0])
    return Counter(
        (len(step.qubits), step.name if step.name in ("ecr", "cz", "sx", "rzx", "iswap") else "")
        for step in steps
    )


def state_of(circuit):
    return Statevector(read(circuit) if isinstance(circuit, str) else circuit)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(
    ("kind", "seed"), [("as written", 0), ("as written", 1), ("ecr", 5), ("cz", 7)]
)
def test_a_round_trip_changes_neither_the_folds_nor_the_values(kind, seed, route):
    circuit = source(kind, seed)
    expected = circuits_run(circuit, [1, 3], scale_noise=fold_global)
    found = circuits_run(ROUTES[route](circuit), [1, 3], scale_noise=fold_global)
    for ours, theirs in zip(found, expected, strict=True):
        assert isinstance(ours, str) == route.endswith("text")
        assert gates_of(ours) == gates_of(theirs)
        assert state_of(ours).equiv(Statevector(circuit), atol=1e-6)


def on_aer(circuit, observable, **options):
    executor = QiskitExecutor(AerSimulator(seed_simulator=1))
    result = mitigate(circuit, executor, SparsePauliOp(observable), shots=4000, **options)
    return [point.value for point in result.points]


@pytest.mark.parametrize("name", ["x", "rx", "unitary", "multiplexer", "diagonal", "mcx"])
@pytest.mark.parametrize("is_wrapped", [False, True])
def test_a_gate_that_only_shares_a_name_does_what_it_is_defined_to(name, is_wrapped):
    gate, circuit = Gate(name, 1, []), QuantumCircuit(1)
    gate.definition = QuantumCircuit(1)
    gate.definition.ry(0.9, 0)
    circuit.append(gate, [0])
    if is_wrapped:
        inner, circuit = circuit.to_gate(), QuantumCircuit(1)
        circuit.append(inner, [0])
    assert on_aer(circuit, "Z") == pytest.approx([np.cos(0.9)] * 2, abs=0.06)


def test_a_text_may_give_a_common_name_another_meaning():
    text = 'OPENQASM 2.0; include "qelib1.inc"; gate swap a,b { x a; } qreg q[2]; swap q[0],q[1];'
    for folded in circuits_run(text, [1, 3]):
        assert state_of(folded).probabilities() == pytest.approx([0, 1, 0, 0])


@pytest.mark.parametrize("start", ["", "\ufeff", "// from OPENQASM 3\r\n"])
def test_a_text_as_an_editor_saves_it(start):
    text = start + 'OPENQASM 2.0;\r\ninclude "qelib1.inc";\r\nqreg q[1];\r\nx q[0];\r\n'
    assert [read(folded).count_ops() for folded in circuits_run(text, [1, 3])] == [
        {"x": 1},
        {"x": 3},
    ]


def test_a_text_whose_gate_passes_on_its_angle_is_run_once_and_saved(tmp_path):
    text = """OPENQASM 2.0; include "qelib1.inc"; gate pair(t) a, b { u3(t, 0, 0) a; cx a, b; }
    qreg q[2]; pair(0.5) q[0], q[1];"""
    calls = []

    def run(folded) -> float:
        calls.append(folded)
        return state_of(folded).expectation_value(SparsePauliOp("ZI")).real

    for _ in range(2):
        factory = MixedRichardsonFactory([1], [1, 3], checkpoint=tmp_path / "run.jsonl")
        factory.run(text, both_modes(run))
        assert [point.value for point in factory.points] == pytest.approx([np.cos(0.5)] * 3)
    assert len(calls) == 3


def test_a_scaling_of_the_users_can_hand_a_text_to_mitiq():
    text = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; cx q[0],q[1];'
    folds = circuits_run(text, [1, 3], scale_noise=lambda given, scale: fold_global(given, scale))
    assert [read(folded).count_ops()["cx"] for folded in folds] == [1, 3]


@pytest.mark.parametrize("kind", [lambda state: Isometry(state, 0, 0), StatePreparation])
def test_the_inverse_of_an_isometry_runs_on_aer(kind):
    circuit = QuantumCircuit(2)
    circuit.append(kind(np.array([0.6, 0, 0, 0.8])), [0, 1])
    assert on_aer(circuit, "IZ") == pytest.approx([-0.28] * 2, abs=0.06)


def test_ionqs_gates_come_back_from_a_file_as_native_ones():
    circuit = QuantumCircuit(2)
    for phase in (0.1, 0.2):
        circuit.append(GPI2Gate(phase), [0])
        circuit.append(MSGate(phase, 0.3, 0.25), [0, 1])
    _, folded = circuits_run(ROUTES["qasm3"](circuit), [1, 3])
    assert folded.count_ops() == {"gpi2": 6, "ms": 6}
    assert Operator(folded).equiv(circuit)


def test_gates_that_are_defined_after_a_delay_keep_their_meaning():
    circuit = QuantumCircuit(2)
    circuit.h([0, 1])
    circuit.delay(16, 0)
    circuit.cs(0, 1)
    circuit.ryy(0.3, 0, 1)
    for folded in circuits_run(qasm2.dumps(circuit), [1, 3]):
        assert state_of(folded).equiv(Statevector(circuit))


@pytest.mark.parametrize(("route", "twirl"), [("qasm3", True), ("qasm3 text", False)])
def test_physical_qubits_take_an_observable_as_wide_as_the_device(route, twirl):
    written = QuantumCircuit(2)
    written.ry(0.8, 0)
    written.cx(0, 1)
    gates = ["ecr", "rz", "sx", "x"]
    compiled = transpile(written, basis_gates=gates, coupling_map=LINE, initial_layout=[1, 2])
    loaded, seen = ROUTES[route](compiled), []

    def run(circuit, shots):
        seen.append(circuit)
        circuit = read(circuit) if isinstance(circuit, str) else circuit
        return AerSimulator(seed_simulator=1).run(circuit, shots=shots).result().get_counts()

    observable = SparsePauliOp("ZI").apply_layout(compiled.layout)
    mode = Mode(run, noise=1, shot_time=1, twirl=twirl)
    assert mode.evaluate(loaded, observable, shots=4000) == pytest.approx([np.cos(0.8)], abs=0.06)
    assert route == "qasm3" or "$2" in seen[0]
    with pytest.raises(ValueError, match="written for 2 qubits"):
        mitigate(loaded, never, SparsePauliOp("ZI"))


@pytest.mark.parametrize("route", ROUTES)
def test_gate_noise_knows_a_native_gate_after_a_round_trip(route):
    circuit = QuantumCircuit(2)
    circuit.ecr(0, 1)
    circuit.sx(0)
    assert GateNoise({"ecr": 0.01, 1: 0.001})(ROUTES[route](circuit)) == pytest.approx(0.011)


def exactly(circuit, observable):
    def run(circuit) -> np.ndarray:
        return cirq.final_density_matrix(circuit)

    return mitigate(circuit, run, SparsePauliOp(observable)).value


def test_a_wider_observable_is_refused_on_qubits_without_numbers():
    a, b = cirq.NamedQubit("q_1"), cirq.NamedQubit("q_2")
    with pytest.raises(ValueError, match="written for 3 qubits, but the circuit has 2"):
        exactly(cirq.Circuit(cirq.X(a), cirq.I(b)), "IZI")


def test_a_wider_observable_finds_numbered_qubits_beside_idle_ones():
    circuit = cirq.Circuit(cirq.X(cirq.q(1)), cirq.I(cirq.q(2)))
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert exactly(circuit, "IZI") == pytest.approx(-1)
    with pytest.raises(ValueError, match="lacks: 0"):
        exactly(circuit, "IIZ")


@pytest.mark.parametrize("observable", ["Z", "IIZ"])
def test_any_other_width_is_pointed_out(observable):
    with pytest.warns(UserWarning, match=r"but the circuit has 2. .* put on q\(0\)"):
        value = exactly(cirq.Circuit(cirq.X(cirq.q(0)), cirq.I(cirq.q(1))), observable)
    assert value == pytest.approx(-1)


def test_an_observable_of_another_width_is_refused_on_a_text():
    text = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[3]; x q[1];'
    with pytest.raises(ValueError, match="written for 2 qubits, but the circuit has 3"):
        mitigate(text, never, SparsePauliOp("ZI"))
