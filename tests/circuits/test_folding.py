import cirq
import pytest
from mitiq.zne.scaling import fold_all, fold_gates_at_random, fold_global
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Operator, Pauli, random_unitary
from sdks import circuits_run, mitigate, never, paulis

from mitiq_mixed._circuits.probe import MirrorCircuits
from mitiq_mixed._circuits.scaling import ScaledCircuits

A, B = cirq.LineQubit.range(2)
CIRCUIT = cirq.Circuit(
    cirq.H(A), cirq.T(B), cirq.CNOT(A, B), cirq.S(A), cirq.ISWAP(A, B), cirq.measure(A, B, key="m")
)


@pytest.mark.parametrize("scale", [1.4, 2, 2.6, 3, 4.3, 5])
@pytest.mark.parametrize("folding", [fold_global, fold_all, fold_gates_at_random])
def test_cirq_folds_are_mitiqs(folding, scale):
    if folding is fold_gates_at_random and scale == 2:
        scale = 2.1  # at 2 there is a tie, which Mitiq breaks differently from draw to draw
    circuits = ScaledCircuits(CIRCUIT, folding)
    ours, mitiqs = circuits.scaled(scale), folding(CIRCUIT, scale)
    gates = len(list(mitiqs.all_operations())) - 1
    assert len(list(ours.all_operations())) - 1 == gates
    assert circuits.realised(scale) == gates / 5
    assert ours.unitary() == pytest.approx(CIRCUIT.unitary())
    if folding is not fold_gates_at_random or scale % 2 == 1:
        assert ours == mitiqs


def test_a_fold_is_built_once_unless_it_is_random():
    circuits = ScaledCircuits(cirq.Circuit(cirq.rx(k)(A) for k in range(30)), fold_gates_at_random)
    assert circuits.scaled(3, repeat=0) is circuits.scaled(3, repeat=1)
    assert circuits.scaled(2, repeat=0) != circuits.scaled(2, repeat=1)


def test_the_users_circuit_is_left_alone_and_a_frozen_one_stays_frozen():
    def vandal(circuit, scale):
        circuit.append(cirq.X(A))
        return circuit

    circuit = CIRCUIT.copy()
    circuits_run(circuit, [1, 3], scale_noise=vandal)
    assert circuit == CIRCUIT
    assert {type(c) for c in circuits_run(CIRCUIT.freeze(), [1, 3])} == {cirq.FrozenCircuit}


@pytest.mark.parametrize(
    "basis",
    [["rz", "sx", "cz"], ["rz", "sx", "iswap"], ["u", "cx"], ["r", "cz"], ["rx", "rz", "cz"]],
)
@pytest.mark.parametrize("folding", [fold_global, fold_gates_at_random])
def test_qiskit_folds_and_measures_in_the_circuits_own_gates(basis, folding):
    circuit = QuantumCircuit(2)
    circuit.unitary(random_unitary(4, seed=1), [0, 1])
    native = transpile(circuit, basis_gates=basis, seed_transpiler=1)
    circuits = ScaledCircuits(native, folding)
    assert Operator(circuits.scaled(3.7)) == Operator(native)
    measured, _ = circuits.build(3.7, 0, ((0, "X"), (1, "Y")))
    assert set(measured.count_ops()) <= {*basis, "measure"}
    turn = Operator(measured.remove_final_measurements(False)) @ Operator(native).adjoint()
    assert turn.adjoint() @ Operator(Pauli("ZZ")) @ turn == Operator(Pauli("YX"))


def test_qiskit_labels_stay_on_inverses_for_the_noise_that_hangs_on_them():
    circuit = QuantumCircuit(1)
    circuit.rx(0.3, 0, label="noisy")
    circuit.unitary(random_unitary(2, seed=1), 0, label="noisy")
    _, folded = circuits_run(circuit, [1, 3])
    assert [step.label for step in folded] == ["noisy"] * 6
    assert Operator(folded) == Operator(circuit)


def test_a_mirror_is_the_identity():
    circuit = QuantumCircuit(2)
    circuit.sx(0)
    circuit.ecr(0, 1)
    circuit.measure_all()
    assert Operator(MirrorCircuits(circuit, [], fold_global).scaled(2)) == Operator(Pauli("II"))
    assert MirrorCircuits(CIRCUIT, [], fold_global).scaled(2).unitary() == pytest.approx(
        cirq.unitary(cirq.IdentityGate(2))
    )


def with_control_flow():
    circuit = QuantumCircuit(1, 1)
    with circuit.if_test((0, 1)):
        circuit.x(0)
    return circuit


@pytest.mark.parametrize(
    ("circuit", "options", "cause"),
    [
        (cirq.Circuit(), {}, "no gates"),
        (QuantumCircuit(1), {}, "no gates"),
        (cirq.Circuit(cirq.depolarize(0.1)(A)), {}, "depolarize.*no inverse"),
        (with_control_flow(), {}, "control flow"),
        (CIRCUIT, {"scales": [1e7]}, "above the limit"),
        (CIRCUIT, {"scale_noise": lambda circuit, scale: None}, "returned None"),
        (CIRCUIT, {"scale_noise": "fold_global"}, "`scale_noise` must be"),
    ],
)
def test_what_cannot_be_folded_is_refused(circuit, options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        mitigate(circuit, never, **options)


def test_a_scaling_that_changes_the_qubits_is_refused():
    with pytest.raises(ValueError, match="other qubits"):
        mitigate(CIRCUIT[:-1], never, paulis(Z=1), scale_noise=lambda c, _: cirq.Circuit(cirq.X(B)))
