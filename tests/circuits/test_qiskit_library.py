"""Every gate of Qiskit's that can be constructed is folded and twirled into the same unitary."""

import inspect
import warnings

import numpy as np
import pytest
import qiskit_ionq
from mitiq.zne.scaling import fold_all, fold_gates_at_random, fold_global
from qiskit import QuantumCircuit
from qiskit.circuit import Annotation, Gate, Instruction, library
from qiskit.circuit.equivalence_library import StandardEquivalenceLibrary as EQUIVALENCES
from qiskit.quantum_info import (
    Operator,
    SparsePauliOp,
    Statevector,
    random_clifford,
    random_statevector,
    random_unitary,
)
from qiskit.synthesis import LieTrotter, QDrift, SuzukiTrotter
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import (
    BasisTranslator,
    ConsolidateBlocks,
    HighLevelSynthesis,
    UnitarySynthesis,
)

from mitiq_mixed._circuits.scaling import ScaledCircuits
from mitiq_mixed._storage.version1 import folds_changed

FOLDINGS = [fold_global, fold_all, fold_gates_at_random]
BASIS = ["u", "cx"]
# Not the session's equivalences: importing `qiskit_ionq` adds an "ms" there that hides Qiskit's.
COMPILER = PassManager([
    UnitarySynthesis(BASIS),
    HighLevelSynthesis(
        basis_gates=BASIS, equivalence_library=EQUIVALENCES, qubits_initially_zero=False
    ),
    BasisTranslator(EQUIVALENCES, BASIS),
])  # fmt: skip
BLOCKS = PassManager(ConsolidateBlocks(force_consolidate=True))  # fewer matrices to multiply
ISING = SparsePauliOp(["ZZ", "XI", "IY"], [1, 0.8, 0.5])
ANGLES = [0.3, 0.5, 0.7, 1.1]

ARGUMENTS = {
    "AndGate": [2, [1, -1]],
    "BitFlipOracleGate": ["a & ~b"],
    "BitwiseXorGate": [2, 1],
    "DiagonalGate": [list(np.exp(1j * np.array(ANGLES)))],
    "ExactReciprocalGate": [2, 0.5],
    "FullAdderGate": [1],
    "GraphStateGate": [[[0, 1], [1, 0]]],
    "HalfAdderGate": [1],
    "HamiltonianGate": [ISING.to_matrix(), 0.4],
    "InnerProductGate": [1],
    "IntegerComparatorGate": [2, 1],
    "Isometry": [random_unitary(4, seed=1).data[:, :2], 0, 0],
    "LinearAmplitudeFunctionGate": [1, 1, 0, (0, 1), (0, 1)],
    "LinearFunction": [[[1, 1], [0, 1]]],
    "LinearPauliRotationsGate": [1, 0.3, 0.5],
    "MCGupDiag": [random_unitary(2, seed=1).data, 1, 0, 0],
    "MCMTGate": [library.RYGate(0.3), 1, 2],
    "MCPhaseGate": [0.3, 2],
    "MCXGate": [3],
    "MCXGrayCode": [3],
    "MCXRecursive": [3],
    "MCXVChain": [3],
    "MSGate": [2, 0.3],
    "ModularAdderGate": [2],
    "MultiplierGate": [1],
    "OrGate": [2],
    "PauliEvolutionGate": [ISING, 0.6],
    "PauliGate": ["XY"],
    "PauliProductRotationGate": [ISING.paulis[0], 0.3],
    "PermutationGate": [[1, 2, 0]],
    "PhaseOracleGate": ["a & ~b"],
    "PiecewiseChebyshevGate": [np.sin, 1, 1, [0]],
    "PiecewiseLinearPauliRotationsGate": [1, [0, 1], [0.3, 0.5], [0.1, 0.2]],
    "PiecewisePolynomialPauliRotationsGate": [1, [0, 1], [[0.3, 0.5], [0.1, 0.2]]],
    "PolynomialPauliRotationsGate": [2, [0.3, 0.5]],
    "QFTGate": [3],
    "QuadraticFormGate": [1, [[1]], [1]],
    "StatePreparation": [random_statevector(4, seed=1)],
    "UCGate": [[random_unitary(2, seed=seed).data for seed in range(2)]],
    "UCPauliRotGate": [ANGLES[:2], "X"],
    "UCRXGate": [ANGLES[:2]],
    "UCRYGate": [ANGLES[:2]],
    "UCRZGate": [ANGLES[:2]],
    "UnitaryGate": [random_unitary(4, seed=1)],
}
NOT_UNITARY = {"Barrier", "Initialize", "Measure", "PauliProductMeasurement", "Reset"}
NEEDS_ANCILLAS = {"WeightedSumGate"}
CLASSES = {
    name: kind
    for name, kind in vars(library).items()
    if inspect.isclass(kind)
    and issubclass(kind, Instruction)
    and name not in NOT_UNITARY | NEEDS_ANCILLAS
}
OTHERS = {
    "Lie-Trotter": lambda: library.PauliEvolutionGate(ISING, 0.6, synthesis=LieTrotter(reps=2)),
    "Suzuki": lambda: library.PauliEvolutionGate(ISING, 0.6, synthesis=SuzukiTrotter(order=2)),
    "normalised": lambda: library.StatePreparation([3, 4, 0, 1], normalize=True),
    "open control": lambda: library.CRXGate(0.3, ctrl_state=0),
    "annotated power": lambda: wrapped(library.PauliEvolutionGate(ISING, 0.6)).power(2, True),
    "repeated": lambda: library.PauliEvolutionGate(ISING, 0.6).repeat(2),
    "several operators": lambda: library.PauliEvolutionGate([ISING, SparsePauliOp("XX")], 0.6),
    "Clifford": lambda: random_clifford(2, seed=1),
}


def construct(name):
    if name in OTHERS:
        return OTHERS[name]()
    parameters = inspect.signature(CLASSES[name].__init__).parameters.values()
    required = [p for p in parameters if p.default is p.empty and p.kind is p.POSITIONAL_OR_KEYWORD]
    arguments = [2 if "qubits" in p.name else a for p, a in zip(required[1:], ANGLES, strict=False)]
    return CLASSES[name](*ARGUMENTS.get(name, arguments))


def alone(operation):
    circuit = QuantumCircuit(operation.num_qubits)
    circuit.append(operation, circuit.qubits)
    return circuit


def wrapped(operation):
    circuit = alone(operation)
    return circuit.to_gate() if isinstance(operation, Gate) else circuit.to_instruction()


def forms(operation):
    yield operation
    if operation.num_qubits and isinstance(operation, Instruction):
        yield wrapped(wrapped(operation))
    if isinstance(operation, Gate):
        # Without an annotation, Qiskit needs a definition, and is slow on a wide gate.
        is_small = operation.num_qubits <= 2 and operation.definition is not None
        yield operation.control(1, annotated=not is_small)
        if 0 < operation.num_qubits <= 2:
            yield wrapped(operation).control(1, annotated=True)


@pytest.mark.parametrize("name", [*CLASSES, *OTHERS])
def test_a_fold_is_the_same_unitary_with_three_times_the_entanglers(name):
    with warnings.catch_warnings(action="ignore"):  # some are deprecated
        for operation in forms(construct(name)):
            circuit = QuantumCircuit(max(operation.num_qubits, 1))
            circuit.append(operation, range(operation.num_qubits))
            circuit.ry(0.2, 0)
            expected = Operator(COMPILER.run(circuit))
            made = [ScaledCircuits(circuit, folding) for folding in FOLDINGS]
            plain = COMPILER.run(made[0].scaled(1))
            for circuits in made:
                folded = COMPILER.run(circuits.scaled(3))
                assert folded.num_nonlocal_gates() == 3 * plain.num_nonlocal_gates()
                assert Operator(BLOCKS.run(folded)).equiv(expected, atol=1e-7)
            twirled = COMPILER.run(made[0].build(1, 0, None, twirl_seed=1)[0])
            assert Operator(BLOCKS.run(twirled)).equiv(expected, atol=1e-7)


def test_a_gate_is_opened_although_a_provider_has_one_of_its_name():
    qiskit_ionq.add_equivalences()  # as making an IonQ back end does
    test_a_fold_is_the_same_unitary_with_three_times_the_entanglers("MSGate")


def test_a_gate_that_the_transpiler_can_make_only_with_idle_qubits_is_refused():
    with warnings.catch_warnings(action="ignore"), pytest.raises(ValueError, match="Transpile"):
        ScaledCircuits(alone(library.WeightedSumGate(2, [1, 1])), fold_global)


def test_a_gate_whose_inverse_is_right_stays_whole():
    for operation in (library.QFTGate(3), library.MCXGate(12), wrapped(library.SXGate())):
        circuits = ScaledCircuits(alone(operation), fold_global)
        assert circuits.scaled(3).size() == 3
        assert not folds_changed(circuits)


def test_an_evolution_too_wide_to_simulate_is_split_all_the_same():
    terms = [(pauli, [k], 1) for k in range(10) for pauli in "XZ"]
    evolution = library.PauliEvolutionGate(SparsePauliOp.from_sparse_list(terms, 10), 0.6)
    for operation in (evolution, wrapped(evolution).control(1, annotated=True)):
        circuits = ScaledCircuits(alone(operation), fold_global)
        state = random_statevector(2**operation.num_qubits, seed=1)
        expected = state.evolve(COMPILER.run(alone(operation)))
        assert state.evolve(COMPILER.run(circuits.scaled(3))).equiv(expected)
        assert folds_changed(circuits)


def test_a_random_product_formula_is_drawn_once():
    evolution = library.PauliEvolutionGate(ISING, 0.6, synthesis=QDrift(reps=2, seed=1))
    circuits = ScaledCircuits(alone(evolution), fold_global)
    plain, folded = (Operator(COMPILER.run(circuits.scaled(scale))) for scale in (1, 5))
    assert folded.equiv(plain)


class Lying(Gate):
    def __init__(self):
        super().__init__("lying", 1, [])

    def _define(self):
        self.definition = alone(library.TGate())

    def inverse(self, annotated=False):
        return Lying()


def test_a_users_gate_with_a_wrong_inverse_is_split():
    folded = ScaledCircuits(alone(wrapped(Lying())), fold_all).scaled(3)
    assert [step.name for step in folded] == ["t", "tdg", "t"]


class Opaque(Gate):
    def __init__(self, matrix):
        super().__init__("opaque", 2, [])
        self.matrix = matrix

    def __array__(self, dtype=None, copy=None):
        return self.matrix


def test_an_opaque_gate_is_undone_by_itself_or_refused():
    circuit = alone(Opaque(library.CRXGate(0.3).to_matrix()))
    folded = ScaledCircuits(circuit, fold_global).scaled(3)
    assert folded.count_ops()["opaque"] == 3
    assert Operator(folded).equiv(circuit)
    for gate in (Opaque(random_unitary(4, seed=1).data), Gate("opaque", 1, [])):
        with pytest.raises(ValueError, match="the instruction `opaque`"):
            ScaledCircuits(alone(gate), fold_global)


def test_labels_inside_a_wrapped_circuit_reach_its_inverse():
    folded = ScaledCircuits(alone(wrapped(library.RXGate(0.3, label="noisy"))), fold_all).scaled(3)
    assert [step.label for step in folded] == ["noisy"] * 3


def test_boxes_and_loops():
    circuit, expected = QuantumCircuit(2), QuantumCircuit(2)
    with circuit.for_loop(range(1, 3)) as angle, circuit.box():
        circuit.crx(angle, 1, 0)
    expected.crx(3, 1, 0)
    folded = ScaledCircuits(circuit, fold_global).scaled(3)
    assert folded.count_ops() == {"crx": 6}
    assert Operator(folded) == Operator(expected)


def test_a_box_that_means_something_to_the_executor_stays_a_box():
    circuit, note = QuantumCircuit(2), Annotation()
    with circuit.box([note]):
        circuit.append(library.PauliEvolutionGate(ISING, 0.6), [0, 1])
    boxes = [step.operation for step in ScaledCircuits(circuit, fold_all).scaled(3)]
    assert [len(box.annotations) for box in boxes] == [1] * 3
    assert Operator(boxes[0].body.compose(boxes[1].body)).equiv(np.eye(4))


@pytest.mark.parametrize("folding", FOLDINGS)
def test_a_state_is_prepared_at_every_scale_by_gates_that_are_folded(folding):
    state, circuit = random_statevector(4, seed=1), QuantumCircuit(3)
    circuit.reset(2)
    circuit.initialize(state, [0, 1])
    plain, folded = map(ScaledCircuits(circuit, folding).scaled, (1, 3))
    assert plain.count_ops()["reset"] == folded.count_ops()["reset"] == 3
    assert folded.count_ops()["cx"] == 3 * plain.count_ops()["cx"]
    assert Statevector(folded).equiv(Statevector.from_label("0").tensor(state))
    circuit.initialize([0, 1], 0)
    with pytest.raises(ValueError, match="of a qubit that is already in use"):
        ScaledCircuits(circuit, folding)


def test_a_wrapped_iswap_is_undone_by_one_iswap():
    circuit = alone(wrapped(library.iSwapGate()))
    folded = ScaledCircuits(circuit, fold_global).scaled(3)
    assert folded.count_ops()["iswap"] == folded.num_nonlocal_gates() == 3
    assert Operator(folded).equiv(circuit)
