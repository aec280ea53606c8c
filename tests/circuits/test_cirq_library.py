"""Every gate of Cirq's that can be constructed is folded and twirled into the same unitary."""

import inspect

import cirq
import numpy as np
import pytest
from mitiq.zne.scaling import fold_all, fold_gates_at_random, fold_global

from mitiq_mixed._circuits.scaling import ScaledCircuits
from mitiq_mixed._storage.version1 import folds_changed

FOLDINGS = [fold_global, fold_all, fold_gates_at_random]
A, B = cirq.LineQubit.range(2)
ANGLES = [0.3, 0.5, 0.7, 1.1, 1.3, 1.7, 1.9, 2.3]


class Increment(cirq.ArithmeticGate):
    def registers(self):
        return ([2, 2],)

    def with_registers(self, *registers):
        return self

    def apply(self, value):
        return value + 1


GATES = [
    *(
        kind(exponent=0.3)
        for kind in vars(cirq).values()
        if inspect.isclass(kind)
        and issubclass(kind, cirq.EigenGate)
        and kind not in (cirq.EigenGate, cirq.Rx, cirq.Ry, cirq.Rz, cirq.MSGate)
        and kind is not cirq.PauliInteractionGate
    ),
    *(gate for gate in vars(cirq).values() if isinstance(gate, cirq.Gate)),
    *(make(0.3) for make in (cirq.rx, cirq.ry, cirq.rz, cirq.ms, cirq.givens, cirq.riswap)),
    cirq.BooleanHamiltonianGate(["a", "b"], ["a ^ b", "a"], 0.3),
    cirq.CliffordGate.from_op_list([cirq.H(A), cirq.CNOT(A, B), cirq.S(B)], [A, B]),
    cirq.ControlledGate(cirq.T, control_values=[0]),
    cirq.DensePauliString("XY", coefficient=1j),
    cirq.DiagonalGate(ANGLES[:4]),
    cirq.FSimGate(0.3, 0.5),
    cirq.GlobalPhaseGate(1j),
    cirq.MatrixGate(cirq.testing.random_unitary(4, random_state=1)),
    cirq.MutableDensePauliString("XY"),
    cirq.ParallelGate(cirq.T, 2),
    cirq.PauliInteractionGate(cirq.X, True, cirq.Y, False, exponent=0.3),
    cirq.PauliStringPhasorGate(cirq.DensePauliString("XY"), exponent_neg=0.3),
    cirq.PhaseGradientGate(num_qubits=2, exponent=0.3),
    cirq.PhasedFSimGate(*ANGLES[:5]),
    cirq.PhasedXPowGate(phase_exponent=0.3, exponent=0.5),
    cirq.PhasedXZGate(x_exponent=0.3, z_exponent=0.5, axis_phase_exponent=0.7),
    cirq.QuantumFourierTransformGate(3),
    cirq.QubitPermutationGate([1, 2, 0]),
    cirq.SingleQubitCliffordGate.X_sqrt,
    cirq.ThreeQubitDiagonalGate(ANGLES),
    cirq.TwoQubitDiagonalGate(ANGLES[:4]),
    cirq.UniformSuperpositionGate(3, 2),
    cirq.WaitGate(cirq.Duration(nanos=5)),
    Increment(),
]


def test_no_unitary_gate_of_cirqs_is_left_out():
    kinds = {k for k in vars(cirq).values() if inspect.isclass(k) and issubclass(k, cirq.Gate)}
    missing = {k.__name__ for k in kinds if not any(isinstance(gate, k) for gate in GATES)}
    assert all("Channel" in name or "Measurement" in name for name in missing)


def forms(gate):
    control, *qubits = cirq.LineQubit.range(cirq.num_qubits(gate) + 1)
    operation = gate.on(*qubits)
    yield operation
    yield cirq.ControlledOperation([control], operation)
    inner = cirq.CircuitOperation(cirq.FrozenCircuit(operation.with_tags("a"), cirq.H(control)))
    yield cirq.CircuitOperation(cirq.FrozenCircuit(inner, cirq.T(control)), repetitions=2)


@pytest.mark.parametrize("gate", GATES, ids=lambda gate: type(gate).__name__)
def test_a_fold_is_the_same_unitary(gate):
    for operation in forms(gate):
        circuit = cirq.Circuit(operation, cirq.Y(A) ** 0.2)
        for folding in FOLDINGS:
            circuits = ScaledCircuits(circuit, folding)
            folded = circuits.scaled(3)
            assert len(list(folded.all_operations())) == 6
            assert same(folded, circuit)
        assert same(cirq.Circuit(cirq.decompose(folded, keep=is_small)), circuit)
        assert same(circuits.build(2, 0, None, twirl_seed=1)[0], circuit)


def is_small(operation):
    return operation.gate is not None and len(operation.qubits) <= 5


def same(made, circuit):
    qubits = sorted(circuit.all_qubits())
    return cirq.equal_up_to_global_phase(made.unitary(qubits), circuit.unitary(qubits), atol=1e-7)


class Lying(cirq.testing.SingleQubitGate):
    def _unitary_(self):
        return np.diag([1, 1j])

    def __pow__(self, exponent):
        return self


def test_a_users_gate_with_a_wrong_inverse_gets_the_right_one():
    circuit = cirq.Circuit(Lying().on(A))
    assert same(ScaledCircuits(circuit, fold_global).scaled(3), circuit)


@pytest.mark.parametrize("folding", FOLDINGS)
def test_tags_reach_every_inverse(folding):
    tagged = cirq.rx(0.3)(A).with_tags("physical")
    circuit = cirq.Circuit(tagged, cirq.CircuitOperation(cirq.FrozenCircuit(tagged), repetitions=2))
    circuits = ScaledCircuits(circuit, folding)
    flat = cirq.unroll_circuit_op(circuits.scaled(5), deep=True, tags_to_check=None)
    assert [op.tags for op in flat.all_operations()] == [("physical",)] * 15
    assert folds_changed(circuits)


@pytest.mark.parametrize("folding", FOLDINGS)
def test_resets_stay_first_and_what_follows_a_measurement_stays_behind_it(folding):
    first, last = cirq.reset(A), [cirq.measure(A), cirq.wait(A, nanos=5), cirq.reset(A)]
    folded = ScaledCircuits(cirq.Circuit(first, cirq.T(A), last), folding).scaled(3)
    assert list(folded.all_operations()) == [first, cirq.T(A), cirq.T(A) ** -1, cirq.T(A), *last]
    with pytest.raises(ValueError, match=r"a reset of q.* already in use"):
        ScaledCircuits(cirq.Circuit(cirq.T(A), first), folding)
