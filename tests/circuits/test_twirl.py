"""A twirl keeps the unitary and the gate set, and turns coherent errors into Pauli errors."""

import pickle

import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mitiq.zne.scaling import fold_all, fold_global
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import PTM, Operator, Pauli, SuperOp, random_unitary
from scipy.linalg import expm
from sdks import both_modes, paulis

from mitiq_mixed import GateNoise, MixedRichardsonFactory, simulated_device
from mitiq_mixed._circuits.gates import GENERIC, gate_set_of
from mitiq_mixed._circuits.gates import Pauli as Turn
from mitiq_mixed._circuits.scaling import ScaledCircuits
from mitiq_mixed._circuits.twirl import TwirledGate
from mitiq_mixed._cirq.gates import placed
from mitiq_mixed.backends import CirqExecutor, QiskitExecutor

A, B = cirq.LineQubit.range(2)
XY = ((0, "X"), (1, "Y"))
ANGLE = st.floats(-7, 7)
BASES = [
    ["rz", "sx", "x", "ecr"],
    ["rz", "sx", "cz"],
    ["rz", "sx", "x", "rzz"],
    ["rx", "rz", "iswap"],
    ["ry", "rz", "cx"],
    ["u", "cx"],
    ["r", "cz"],
    ["r", "iswap"],
    ["rx", "ry", "rxx"],
    ["rx", "ry", "iswap"],
]


def generic(basis):
    circuit = QuantumCircuit(2)
    circuit.unitary(random_unitary(4, seed=1), [0, 1])
    return transpile(circuit, basis_gates=basis, seed_transpiler=1)


def all_twirls(gate, invertible):
    """Yield each twirl of a gate as the operations before it, itself, and those after."""
    op, qubits = gate.on(A, B), (A, B)
    inverse = cirq.inverse(op) if invertible else None
    site = TwirledGate(
        cirq.unitary(op), op, inverse, GENERIC, lambda made, k: placed(made, qubits[k])
    )
    return map(site.draw, range(16))


@settings(max_examples=20)
@given(ANGLE, ANGLE, st.booleans())
def test_every_twirl_of_an_fsim_gate_is_that_gate(theta, phi, invertible):
    gate = cirq.FSimGate(theta, phi)
    for twirl in all_twirls(gate, invertible):
        assert cirq.equal_up_to_global_phase(
            cirq.Circuit(twirl).unitary([A, B]), cirq.unitary(gate), atol=1e-7
        )


@pytest.mark.parametrize("gate", [cirq.CNOT, cirq.CZ, cirq.ISWAP, cirq.ZZ**0.3, cirq.XX**0.3])
def test_a_coherent_error_becomes_a_pauli_channel(gate):
    generator = cirq.testing.random_density_matrix(4, random_state=1)
    error, mean = cirq.MatrixGate(expm(0.5j * generator)).on(A, B), 0
    for before, op, after in all_twirls(gate, invertible=True):
        run = cirq.Circuit(cirq.inverse(gate.on(A, B)), before, op, error, after)
        mean += SuperOp(Operator(run.unitary([A, B]))).data / 16
    untwirled = PTM(Operator(cirq.unitary(error))).data
    assert abs(untwirled - np.diag(np.diag(untwirled))).max() > 0.05
    assert PTM(SuperOp(mean)).data == pytest.approx(np.diag(np.diag(untwirled)), abs=1e-9)


@pytest.mark.parametrize("basis", BASES, ids=" ".join)
def test_a_qiskit_twirl_stays_in_the_circuits_gates_and_measures_the_same(basis):
    circuit = generic(basis)
    circuits, seen = ScaledCircuits(circuit, fold_all), set()
    for seed in range(8):
        measured, flipped = circuits.build(3, 0, XY, seed)
        assert set(measured.count_ops()) <= {*basis, "measure"}
        assert measured.num_nonlocal_gates() == 3 * circuit.num_nonlocal_gates()
        turn = Operator(measured.remove_final_measurements(False)) @ Operator(circuit).adjoint()
        for qubit, z, wanted in [(0, "IZ", "IX"), (1, "ZI", "YI")]:
            read = turn.adjoint() @ Operator(Pauli(z)) @ turn
            assert read == (-1) ** (qubit in flipped) * Operator(Pauli(wanted))
        seen.add((flipped, str([(step.name, step.params) for step in measured])))
    assert len({flipped for flipped, _ in seen}) > 2
    assert len(seen) > 4


@pytest.mark.parametrize("used", [{"rx", "ry"}, {"ry", "rz"}, {"rx"}, {"sx"}, {"r"}, {"u"}])
@pytest.mark.parametrize("flip", [False, True])
@pytest.mark.parametrize("angle", [0.0, 0.7, np.pi])
def test_each_gate_set_flips_and_turns_a_qubit(used, flip, angle):
    circuit = QuantumCircuit(1)
    for made in gate_set_of(used).gates(Turn(flip, angle)):
        name, angles = made.name, made.angles
        getattr(circuit, name)(*angles, 0)
    assert Operator(circuit).equiv(np.roll(np.diag([1, np.exp(1j * angle)]), flip, axis=1))


@pytest.mark.parametrize(
    ("circuit", "seeded"),
    [
        (generic(BASES[0]), lambda seed: QiskitExecutor(StatevectorSampler(seed=seed))),
        (cirq.Circuit(cirq.H(A), cirq.CZ(A, B)), lambda s: CirqExecutor(cirq.Simulator(seed=s))),
    ],
)
def test_a_simulators_seed_fixes_the_twirls(circuit, seeded):
    def twirls(executor):
        factory = MixedRichardsonFactory([], [1, 3], shots=8)
        run = factory.by_hand(circuit, both_modes(executor, twirl=True), paulis(ZZ=1))
        return [job.circuit for job in run.jobs()]

    first = twirls(executor := seeded(1))
    assert first == twirls(seeded(1))
    assert first != twirls(seeded(2))
    assert first != twirls(executor)


def test_a_twirl_keeps_layout_labels_and_registers():
    circuit = QuantumCircuit(2, name="bell", metadata={"a": 1})
    circuit.h(0)
    circuit.cx(0, 1, label="noisy")
    circuit.measure_all()
    laid_out = transpile(circuit, GenericBackendV2(3, seed=1), initial_layout=[2, 0])
    for original in (circuit, laid_out):
        twirled, flipped = ScaledCircuits(original, fold_global).build(3, 0, None, 1)
        assert not flipped
        for name in ("name", "metadata", "layout", "cregs", "qregs"):
            assert getattr(twirled, name) == getattr(original, name)
        labels = [[step.label for step in c if step.name == "cx"] for c in (twirled, original)]
        assert labels[0] == labels[1] * 3


@pytest.mark.parametrize(
    "circuit",
    [cirq.Circuit([cirq.H(A), cirq.CZ(A, B)] * 5), generic(BASES[0]), generic(["h", "rz", "cx"])],
)
def test_a_seed_fixes_the_twirl_and_the_flips_depend_on_nothing_else(circuit):
    circuits = ScaledCircuits(circuit, fold_global)
    first = circuits.build(3, 0, XY, 4)
    assert first == pickle.loads(pickle.dumps(circuits)).build(3, 0, XY, 4)
    assert first[0] != circuits.build(3, 0, XY, 5)[0]
    assert first[1] == circuits.build(1, 0, XY, 4)[1] == {0, 1}


def test_the_noise_of_the_paulis_is_priced_and_grows_with_the_scale():
    circuits = ScaledCircuits(cirq.Circuit([cirq.CZ(A, B)] * 20), fold_all)
    noise = GateNoise({1: 0.001, 2: 0.01})
    expected = 20 * (0.01 + 4 * 0.75 * 0.001)  # of four Paulis, three in four are a gate
    for scale in (1, 5):
        assert circuits.evaluate(noise, scale, twirled=True) == pytest.approx(
            expected * scale, 0.02
        )
        sent = np.mean([noise(circuits.build(scale, 0, None, seed)[0]) for seed in range(20)])
        assert sent == pytest.approx(expected * scale, 0.02)
    assert circuits.evaluate(GateNoise({"cz": 0.01}), 1, twirled=True) == pytest.approx(0.2)


def test_a_twirl_changes_nothing_on_the_embedded_device():
    mode = simulated_device(
        gate_error=0.05, gamma=0.1, logical_shot_time=1, physical_shot_time=1
    ).physical
    circuits = ScaledCircuits(cirq.Circuit(cirq.H(A), cirq.ZZ(A, B) ** 0.3), fold_all)
    plain, twirled = circuits.scaled(3), circuits.build(3, 0, None, 1)[0]
    assert len(twirled) > len(plain)
    assert mode.noise(twirled) == mode.noise(plain)
    values = [mode.executor.exact_values(c, cirq.Y(A) * cirq.Z(B)) for c in (plain, twirled)]
    assert values[1] == pytest.approx(values[0])


class Opaque(cirq.testing.TwoQubitGate):
    def _unitary_(self):
        return cirq.testing.random_unitary(4, random_state=1)


def in_a_branch():
    circuit = QuantumCircuit(2, 1)
    with circuit.if_test((0, 1)):
        circuit.cx(0, 1)
    return circuit


@pytest.mark.parametrize(
    ("circuit", "cause"),
    [(cirq.Circuit(Opaque().on(A, B)), "no Pauli passes"), (in_a_branch(), "inside `if_else`")],
)
def test_what_cannot_be_twirled_is_refused(circuit, cause):
    with pytest.raises(ValueError, match=cause):
        ScaledCircuits(circuit, lambda circuit, scale: circuit).check_twirl()
