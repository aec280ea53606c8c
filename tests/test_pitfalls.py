"""Input on which Mitiq 1.1.0 alone gives a wrong value, or refuses: here is the right one."""

import functools
import math
import pickle
import typing
from dataclasses import dataclass

import cirq
import numpy as np
import pytest
import sympy
import toy
from mitiq import MeasurementResult, Observable, PauliString, zne
from mitiq.zne.inference import ExtrapolationError, ExtrapolationWarning
from mitiq.zne.scaling import fold_all, fold_gates_at_random, fold_global, insert_id_layers
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Parameter
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from sdks import both_modes, circuits_run, mitigate, never, paulis

from mitiq_mixed import Estimate, MixedExpFactory, MixedRichardsonFactory
from mitiq_mixed.backends import QiskitExecutor

A, B, C = cirq.LineQubit.range(3)
STOCK = [fold_gates_at_random, fold_global, fold_all]
ANY_FOLDING = pytest.mark.parametrize(
    "folding", [*STOCK, functools.partial(fold_global), lambda c, scale: fold_all(c, scale)]
)


def cirq_bits(circuit, shots):
    """Returns the measured qubits alone, with no `qubit_indices`."""
    [bits] = cirq.Simulator(seed=shots).run(circuit, repetitions=shots).measurements.values()
    return MeasurementResult(bits.tolist())


def qiskit_counts(circuit, shots):
    return AerSimulator(seed_simulator=1).run(circuit, shots=shots).result().get_counts()


QISKIT_EXECUTORS = pytest.mark.parametrize(
    "executor", [qiskit_counts, QiskitExecutor(AerSimulator(seed_simulator=1))]
)

# Silent wrong answers


@pytest.mark.parametrize("batched", [False, True])
def test_several_circuits_and_groups_keep_their_own_results(batched):
    def many(circuits, shots) -> list[MeasurementResult]:
        return [cirq_bits(circuit, shots) for circuit in circuits]

    circuit, executor = cirq.Circuit([cirq.Z(A)] * 6), many if batched else cirq_bits
    result = mitigate(circuit, executor, paulis(Z=1, X=0.25), shots=2000, scales=[1, 3])
    assert result.value == pytest.approx(1, abs=0.03)


@QISKIT_EXECUTORS
@ANY_FOLDING
def test_an_idle_qiskit_qubit_keeps_its_number(executor, folding):
    circuit = QuantumCircuit(3)
    circuit.z(0)
    circuit.x(2)
    assert mitigate(circuit, executor, paulis(IZI=1), scale_noise=folding).value == pytest.approx(1)


@ANY_FOLDING
def test_registers_are_not_sorted_by_name(folding):
    data, anc = QuantumRegister(1, "data"), QuantumRegister(2, "anc")
    circuit = QuantumCircuit(data, anc, ClassicalRegister(3))
    circuit.x(data)
    circuit.z(anc)
    circuit.measure([0, 1, 2], [0, 1, 2])
    for folded in circuits_run(circuit, [1, 3], scale_noise=folding):
        assert qiskit_counts(folded, 5) == {"001": 5}
        assert folded.qregs == [data, anc]


@ANY_FOLDING
def test_a_swap_is_not_lost(folding):
    circuit = QuantumCircuit(2)
    circuit.cu(0.3, 0.2, 0.1, 0.4, 0, 1)
    circuit.swap(0, 1)
    for folded in circuits_run(circuit, [1, 3], scale_noise=folding):
        assert Operator(folded).equiv(Operator(circuit))


@pytest.mark.parametrize("folding", STOCK)
def test_a_transpiled_circuit_stays_native(folding):
    device = GenericBackendV2(3, ["ecr", "id", "rz", "sx", "x"], seed=1)
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.barrier()
    circuit.delay(160, 0)
    circuit.cx(0, 1)
    native = transpile(circuit, device, initial_layout=[2, 0], seed_transpiler=1)
    folded = circuits_run(native, [1, 3, 5], scale_noise=folding)
    assert [each.count_ops()["ecr"] for each in folded] == [2, 6, 10]
    assert [each.count_ops()["delay"] for each in folded] == [1, 3, 5]
    for each in folded:
        assert each.count_ops().keys() == native.count_ops().keys()
        assert each.layout == native.layout
        assert Operator(each) == Operator(native)


def noisy_x_gates():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.05, 1), ["x"])
    circuit = QuantumCircuit(1)
    for _ in range(3):
        circuit.x(0)
    return circuit, AerSimulator(noise_model=noise, seed_simulator=1)


def test_folds_survive_our_executor():
    circuit, simulator = noisy_x_gates()
    result = mitigate(circuit, QiskitExecutor(simulator), paulis(Z=1), shots=2000, scales=[3, 5])
    expected = [-(0.95 ** (3 * scale)) for scale in (1, 3, 5)]
    assert [point.value for point in result.points] == pytest.approx(expected, abs=0.06)


def test_folds_cancelled_by_the_users_transpiler_are_warned_about():
    circuit, simulator = noisy_x_gates()

    def optimising(circuit, shots):
        optimised = transpile(circuit, simulator, optimization_level=1)
        return simulator.run(optimised, shots=shots).result().get_counts()

    factory = MixedRichardsonFactory([1], [1, 3, 5], shots=2000)
    with pytest.warns(ExtrapolationWarning, match="flat"):
        zne.execute_with_zne(circuit, both_modes(optimising), paulis(Z=1), factory=factory)


def linear_in_gates(circuit, shots) -> Estimate:
    return Estimate(1 - 0.01 * len(list(circuit.all_operations())), 1e-3)


def test_the_fit_is_at_the_realised_scale():
    circuit, device = cirq.Circuit([cirq.X(A)] * 3), both_modes(linear_in_gates)
    factory = MixedRichardsonFactory([], [1.2, 2], shots=10)
    value = zne.execute_with_zne(circuit, device, factory=factory, scale_noise=fold_global)
    assert [point.scale for point in factory.points] == pytest.approx([1, 7 / 3])
    assert value == pytest.approx(1)


def test_scales_that_fold_alike_are_refused():
    with pytest.raises(ValueError, match="same noise"):
        mitigate(cirq.Circuit([cirq.X(A)] * 3), never, scales=[1, 1.2], scale_noise=fold_global)


@pytest.mark.parametrize("scaling", [insert_id_layers, functools.partial(fold_global)])
def test_any_other_scaling_is_taken_at_its_word(scaling):
    circuit = cirq.Circuit([cirq.X(A)] * 3)
    result = mitigate(circuit, linear_in_gates, scales=[2], scale_noise=scaling)
    assert [point.scale for point in result.points] == [1, 2]


@QISKIT_EXECUTORS
@pytest.mark.parametrize(
    "observable", [paulis(ZI=1, IZ=0.5), SparsePauliOp(["IZ", "ZI"], [1, 0.5])]
)
def test_qiskits_bit_order(executor, observable):
    circuit = QuantumCircuit(2)
    circuit.x(0)
    assert mitigate(circuit, executor, observable).value == pytest.approx(-0.5)


def test_nan_is_an_error_that_names_mode_and_scale():
    def fails_when_deep(circuit, shots):
        return math.nan if toy.scale_of(circuit) == 3 else 0.5

    with pytest.raises(ValueError, match=r"physical executor at scale 3.*NaN"):
        mitigate(toy.CIRCUIT, fails_when_deep)


@pytest.mark.filterwarnings("ignore::mitiq.zne.inference.ExtrapolationWarning")
@pytest.mark.parametrize("rate", [0.002, 6], ids=["weak", "vanished"])
@pytest.mark.parametrize("anchor", [[1], []], ids=["anchored", "physical alone"])
@pytest.mark.parametrize("seed", range(3))
def test_an_exponential_fit_without_a_clear_decay_is_sound_or_says_so(rate, anchor, seed):
    rng = np.random.default_rng(seed)

    def run(mode, circuit, shots) -> Estimate:
        mean = math.exp(-rate * toy.NOISE[mode] * toy.scale_of(circuit))
        return Estimate(rng.normal(mean, shots**-0.5), shots**-0.5)

    device = toy.device(lambda mode: functools.partial(run, mode))
    factory = MixedExpFactory(anchor, [1, 3, 5, 7], shots=1000)
    try:
        value = zne.execute_with_zne(toy.CIRCUIT, device, factory=factory)
    except ExtrapolationError as error:
        assert "factory.points" in str(error)  # noqa: PT017
    else:
        assert abs(value - 1) < 4 * factory.result.error
    assert len(factory.points) == len(anchor) + 4


# Refusals and crashes


def unhinted(circuit, shots):
    return 1 - 0.1 * toy.scale_of(circuit)


def with_string_hints(circuit: "cirq.Circuit", shots: "int", unused: "int") -> "float":
    return unhinted(circuit, shots)


def with_old_hints(circuits, shots) -> typing.List[float]:  # noqa: UP006
    return [unhinted(circuit, shots) for circuit in circuits]


@dataclass
class Instance:
    slope: float = 0.1

    def __call__(self, circuit: "cirq.Circuit", shots: "int") -> "float":
        return 1 - self.slope * toy.scale_of(circuit)


@pytest.mark.parametrize(
    "executor",
    [unhinted, functools.partial(with_string_hints, unused=0), with_old_hints, Instance()],
)
def test_an_executor_is_judged_by_what_it_returns(executor):
    factory = MixedRichardsonFactory([], [1, 3], shots=100)
    value = zne.execute_with_zne(toy.CIRCUIT, both_modes(executor), factory=factory)
    assert value == pytest.approx(1)


@pytest.mark.parametrize(("word", "value"), [("IIZ", -1), ("ZIZ", -1), ("IZZ", 1)])
def test_unnamed_columns_are_the_measured_qubits(word, value):
    circuit = cirq.Circuit(cirq.Z(A), cirq.X(B), cirq.X(C))
    assert mitigate(circuit, cirq_bits, paulis(**{word: 1})).value == pytest.approx(value)


@pytest.mark.parametrize(
    ("observable", "value"),
    [(paulis(I=2.5), 2.5), (Observable(PauliString("Z"), PauliString("Z", -1)), 0)],
)
def test_a_constant_observable_costs_nothing(observable, value):
    result = mitigate(toy.CIRCUIT, never, observable)
    assert (result.value, result.runtime) == (value, 0)


def test_numpy_shots_and_a_whole_asymptote_are_accepted():
    factory = MixedExpFactory([1], [1, 3], asymptote=0, shots=np.array([100, 200, 300]))
    device, calls = toy.exact_device()
    assert zne.execute_with_zne(toy.CIRCUIT, device, factory=factory) == pytest.approx(1)
    assert sum(shots for *_, shots in calls) == 600


def in_qiskit(*steps):
    circuit = QuantumCircuit(1, 1)
    for name, *arguments in steps:
        getattr(circuit, name)(*arguments)
    return circuit


@pytest.mark.parametrize(
    ("circuit", "cause"),
    [
        (cirq.Circuit(cirq.rx(sympy.Symbol("t"))(A)), r"unbound parameters \(t\)"),
        (in_qiskit(("rx", Parameter("t"), 0)), r"unbound parameters \(t\)"),
        (cirq.Circuit(cirq.X(A), cirq.reset(A)), "a reset"),
        (in_qiskit(("x", 0), ("reset", 0)), "a reset"),
        (cirq.Circuit(cirq.measure(A), cirq.X(A)), "mid-circuit measurement"),
        (in_qiskit(("measure", 0, 0), ("x", 0)), "mid-circuit measurement"),
        (cirq.Circuit(cirq.X(A), cirq.measure(A)), "already measured"),
        (in_qiskit(("x", 0), ("measure", 0, 0)), "already measured"),
    ],
)
def test_the_cause_is_named_before_any_shot(circuit, cause):
    with pytest.raises(ValueError, match=cause):
        mitigate(circuit, never, paulis(Z=1))


# Traps in the protocol


def test_mitigate_executor_returns_floats_from_a_factory_that_can_be_pickled():
    factory = MixedRichardsonFactory([1], [1, 3], shots=100)
    assert factory  # or `execute_with_zne` would swap it for Mitiq's Richardson
    value = zne.mitigate_executor(toy.exact_device()[0], factory=factory)(toy.CIRCUIT)
    assert type(value) is float
    assert value == pytest.approx(toy.PAPER_VALUE)
    assert pickle.loads(pickle.dumps(factory)).result.std_error > 0


def test_a_points_shots_are_shared_by_its_groups_and_repeats():
    asked = []

    def run(circuit, shots):
        asked.append(shots)
        return cirq_bits(circuit, shots)

    mitigate(toy.CIRCUIT, run, paulis(Z=1, X=1), shots=100, num_to_average=2)
    assert sum(asked) == 200
