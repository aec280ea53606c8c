"""The scale and the price of a fold are those of the circuit that is sent."""

from functools import partial, wraps

import cirq
import pytest
from mitiq.zne.scaling import fold_all, fold_gates_at_random, fold_global
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, SparsePauliOp
from sdks import both_modes

from mitiq_mixed import GateNoise, MixedRichardsonFactory, simulated_device
from mitiq_mixed._calibration import _Rescaled
from mitiq_mixed._circuits.pricing import is_additive
from mitiq_mixed._circuits.scaling import ScaledCircuits
from mitiq_mixed.backends import QiskitExecutor

A, B, C = cirq.LineQubit.range(3)
IN_CIRQ = cirq.Circuit([cirq.H(A), cirq.T(B), cirq.CNOT(A, B), cirq.CZ(B, C), cirq.rx(0.3)(C)] * 3)
RATES = GateNoise({"rz": 0, 1: 0.001, 2: 0.01})
FOLDINGS = [
    fold_global,
    fold_all,
    fold_gates_at_random,
    partial(fold_gates_at_random, fidelities={"single": 1.0, "CZ": 0.9}),
]


def in_qiskit():
    circuit = QuantumCircuit(3)
    circuit.h(0)
    circuit.sx(1)
    circuit.ccx(0, 1, 2)
    circuit.rz(0.3, 2)
    circuit.cx(0, 2)
    return circuit


@pytest.fixture(scope="module")
def backend():
    return GenericBackendV2(3, ["rz", "sx", "x", "cz"], seed=1)


@pytest.mark.parametrize("folding", FOLDINGS)
def test_a_sum_over_gates_is_priced_as_if_the_fold_were_built(folding, backend):
    translate = QiskitExecutor(backend)._backend.translate
    for circuit, noise, on in [(IN_CIRQ, RATES, None), (in_qiskit(), RATES, translate)]:
        circuits = ScaledCircuits(circuit, folding)
        for scale in (1, 2.2, 6.4, 9):
            sent = on(circuits.scaled(scale)) if on else circuits.scaled(scale)
            assert circuits.evaluate(noise, scale, 0, on) == pytest.approx(noise(sent))


def test_only_our_own_sums_are_taken_to_be_linear():
    class Capped(GateNoise):
        def __call__(self, circuit):
            return min(super().__call__(circuit), 0.1)

    noise = simulated_device(
        gate_error=0.01, gamma=0.1, logical_shot_time=1, physical_shot_time=1
    ).physical.noise
    assert all(map(is_additive, [RATES, noise, _Rescaled(_Rescaled(RATES, 2), 3)]))
    assert not is_additive(wraps(noise)(lambda circuit: noise(circuit) ** 2))
    assert ScaledCircuits(IN_CIRQ, fold_global).evaluate(Capped({1: 0, 2: 0.01}), 9) == 0.1


def test_a_function_gets_the_devices_gates_if_it_knows_them(backend):
    translate = QiskitExecutor(backend)._backend.translate
    for folding in (fold_global, lambda circuit, scale: circuit.compose(circuit).compose(circuit)):
        price = partial(ScaledCircuits(in_qiskit(), folding).evaluate, scale=3, translate=translate)
        assert price(lambda circuit: circuit.count_ops()["cz"]) == 3 * (6 + 1)
        assert price(lambda circuit: circuit.count_ops()["ccx"]) == 3
        assert price(lambda circuit: circuit.count_ops().get("ccx", 0)) == 3
        assert price(GateNoise({1: 0, "ccx": 0.1, "cx": 0.01})) == pytest.approx(0.33)


def test_a_table_of_the_users_own_gates_serves_a_gate_that_was_split():
    circuit = QuantumCircuit(2)
    circuit.append(PauliEvolutionGate(SparsePauliOp(["ZZ", "XI"]), 0.6), [0, 1])
    circuits = ScaledCircuits(circuit, fold_global)
    assert circuits.evaluate(GateNoise({"PauliEvolution": 0.1}), 3) == pytest.approx(0.3)
    assert GateNoise({"rzz": 0.1, "rx": 0.01})(circuit) == pytest.approx(0.11)


def test_a_partial_fold_has_the_scale_of_the_gates_that_it_is_translated_to(backend):
    translate, circuits = (
        QiskitExecutor(backend)._backend.translate,
        ScaledCircuits(in_qiskit(), fold_global),
    )
    pulses = GateNoise({"rz": 0, 1: 1, 2: 1})
    for scale in (1.4, 2.2, 3, 4.2):
        ratio = pulses(translate(circuits.scaled(scale))) / pulses(translate(in_qiskit()))
        assert circuits.realised(scale, 0, translate) == pytest.approx(ratio)
        assert circuits.realised(scale) == pytest.approx(scale)


def test_swaps_that_routing_adds_and_folding_does_not_repeat_lower_the_scale():
    line = GenericBackendV2(3, coupling_map=[[0, 1], [1, 0], [1, 2], [2, 1]], seed=1)
    circuit = QuantumCircuit(3)
    circuit.cx(0, 2)
    device = both_modes(QiskitExecutor(line))
    plan = MixedRichardsonFactory([1], [3, 5], shots=10).plan(circuit, device, SparsePauliOp("ZZZ"))
    assert [point.scale for point in plan.points] == [1, (3 + 3) / 4, (3 + 5) / 4]


@pytest.mark.parametrize("scale", [1, 1.7, 3, 4.4])
@pytest.mark.parametrize(
    "folding",
    [
        partial(fold_gates_at_random, fidelities={"single": 1.0}, seed=3),
        partial(fold_gates_at_random, fidelities={"single": 0.99, "H": 1, "double": 0.93}, seed=3),
        partial(fold_all, exclude={"single"}),
        partial(fold_all, exclude={"H", cirq.CNOT}),
    ],
)
def test_fidelities_and_exclude_fold_the_gates_that_mitiq_folds(folding, scale):
    circuits = ScaledCircuits(IN_CIRQ, folding)
    assert circuits.name == ""
    assert circuits.scaled(scale) == folding(IN_CIRQ, scale)


def test_the_scale_of_a_weighted_fold_is_that_of_its_infidelity():
    fidelities = {"single": 0.999, "rx": 1.0, "double": 0.99, "CZ": 0.95}
    noise = GateNoise({1: 0.001, "rx": 0, 2: 0.01, "cz": 0.05})
    circuits = ScaledCircuits(IN_CIRQ, partial(fold_gates_at_random, fidelities=fidelities))
    for repeat in range(3):
        ratio = noise(circuits.scaled(2, repeat)) / noise(IN_CIRQ)
        assert circuits.realised(2, repeat) == pytest.approx(ratio)
        assert ratio == pytest.approx(2, abs=0.05 / noise(IN_CIRQ))


def test_folding_only_two_qubit_gates_keeps_a_transpiled_circuit_native():
    circuit = transpile(in_qiskit(), basis_gates=["ecr", "rz", "sx", "x"], seed_transpiler=1)
    pairs = partial(fold_gates_at_random, fidelities={"single": 1.0})
    folded, counts = ScaledCircuits(circuit, pairs).scaled(3), circuit.count_ops()
    assert folded.count_ops() == {**counts, "ecr": 3 * counts["ecr"]}
    assert Operator(folded) == Operator(circuit)


@pytest.mark.parametrize(
    ("folding", "cause"),
    [
        (partial(fold_all, exclude={"single", "double"}), "leaves every gate"),
        (partial(fold_all, exclude={"pairs"}), "`exclude` names"),
        (partial(fold_gates_at_random, fidelities={"single": 1.5}), "at most 1"),
    ],
)
def test_bad_options_of_a_folding_are_refused(folding, cause):
    with pytest.raises(ValueError, match=cause):
        ScaledCircuits(IN_CIRQ, folding)


@pytest.mark.parametrize("folding", [fold_global, lambda circuit, scale: circuit])
@pytest.mark.parametrize("scale", [1, 3])
def test_what_an_executor_or_a_noise_function_does_to_its_circuit_is_forgotten(folding, scale):
    def vandal(circuit):
        circuit.measure_all()
        circuit.metadata["seen"] = True
        return 1

    circuits = ScaledCircuits(in_qiskit(), folding)
    before = circuits.scaled(scale).copy()
    circuits.evaluate(vandal, scale)
    for basis, seed in [(None, None), (((0, "X"),), None), (None, 1)]:
        vandal(circuits.build(scale, 0, basis, seed)[0])
    after, _ = circuits.build(scale, 0, None)
    assert after == before
    assert not after.metadata


def test_a_gate_that_an_executor_edits_in_place_is_its_own():
    inner, circuit = QuantumCircuit(1), in_qiskit()
    inner.h(0)
    circuit.append(inner.to_gate(label="mine"), [0])
    circuits = ScaledCircuits(circuit, fold_global)
    for seed in (None, 1, 2, None):
        [gate] = [s.operation for s in circuits.build(1, 0, ((0, "Z"),), seed)[0] if s.label]
        assert gate.definition.size() == 1
        gate.definition.x(0)


def test_a_seed_alone_is_folded_natively_and_chooses_the_gates():
    tagged = cirq.Circuit(op.with_tags("a") for op in (IN_CIRQ * 4).all_operations())
    first, again, other = (
        ScaledCircuits(tagged, partial(fold_gates_at_random, seed=seed)).scaled(2)
        for seed in (1, 1, 2)
    )
    assert first == again != other
    assert {op.tags for op in first.all_operations()} == {("a",)}


def test_a_users_random_fold_is_known_as_such_and_stays_the_same_circuit():
    circuits = ScaledCircuits(IN_CIRQ * 4, partial(fold_gates_at_random))
    assert circuits.is_random(2)
    assert not circuits.is_random(3)
    first = circuits.build(2, 0, None)
    assert len({circuits.identity(2, repeat) for repeat in range(6)}) == 6
    assert [circuits.build(2, repeat, None) == first for repeat in (1, 2, 3, 4, 5, 0)] == [
        *[False] * 5,
        True,
    ]


@pytest.mark.parametrize("folding", FOLDINGS[:3])
def test_a_delay_after_a_measurement_stays_behind_it_and_others_are_folded(folding):
    circuit = QuantumCircuit(1, 1)
    circuit.delay(16, 0)
    circuit.x(0)
    circuit.measure(0, 0)
    circuit.delay(32, 0)
    folded = ScaledCircuits(circuit, folding).scaled(3)
    assert [step.name for step in folded[-2:]] == ["measure", "delay"]
    assert [step.params[0] for step in folded if step.name == "delay"] == [16, 16, 16, 32]
