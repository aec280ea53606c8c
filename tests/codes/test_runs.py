"""Whole runs through the code, on Aer."""

import pickle
from functools import partial

import cirq
import numpy as np
import pytest
from clouds import Cloud, ibm_backend
from mitiq import Observable, PauliString, zne
from mitiq.zne.scaling import fold_global
from noisy_aer import Z0, ideal, physical_mode, simulator, trotter
from qiskit import QuantumCircuit, transpile
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, coherent_unitary_error
from qiskit_ibm_runtime.fake_provider import FakeNairobiV2

from mitiq_mixed import (
    Counts,
    Diagonal,
    GateNoise,
    MixedFactory,
    MixedRichardsonFactory,
    Mode,
    backends,
    calibrate,
    codes,
)

mitigate = partial(zne.execute_with_zne, scale_noise=fold_global)


class Spy:
    """A noisy device as a plain function, which counts the shots that it is asked for."""

    def __init__(self, error=0.005):
        self.simulator, self.shots = simulator(error), 0

    def __call__(self, circuit, shots):
        self.shots += shots
        native = transpile(circuit, basis_gates=["cx", "rx", "rz"], optimization_level=0)
        job = self.simulator.run(native, shots=shots, seed_simulator=self.shots)
        return job.result().get_counts()


def test_the_mixed_value_beats_both_raw_ones():
    factory = MixedFactory(budget=1e6, asymptote=0)
    device = codes.iceberg(physical_mode(0.005, max_scale=15), rounds=0)
    value, truth = mitigate(trotter(), device, Z0, factory=factory), ideal(trotter())
    logical, physical = (abs(point.value - truth) for point in factory.points if point.scale == 1)
    assert abs(value - truth) < logical < physical
    low, high = factory.result.interval(0.99)
    assert low < truth < high
    assert pickle.loads(pickle.dumps(factory)).reduce() == value


def test_mitiqs_own_factory_runs_the_logical_mode():
    a, b = cirq.LineQubit.range(2)
    circuit = cirq.Circuit(cirq.rx(0.8)(a), cirq.ZZ(a, b) ** 0.3, cirq.rx(0.4)(b))
    executor = backends.CirqExecutor(cirq.Simulator(seed=1))
    logical = codes.iceberg(Mode(executor, noise=0.1, shot_time=1)).logical
    factory = zne.LinearFactory([1, 3], shot_list=[20_000] * 2)
    value = mitigate(circuit, logical, Observable(PauliString("ZI")), factory=factory)
    assert value == pytest.approx(np.cos(0.8), abs=0.035)


def test_a_sweep_of_several_observables():
    circuits = [trotter(2, field) for field in (0.3, 0.9)]
    paulis = [Z0, SparsePauliOp("XX"), SparsePauliOp(["YI", "ZX"])]
    both_ones = Diagonal(lambda bits: bits.all(axis=1), [0, 1])
    device = codes.iceberg(physical_mode(0.001))
    factory = MixedRichardsonFactory([1], [3], shots=30_000)
    result = factory.sweep(circuits, device, [*paulis, both_ones], scale_noise=fold_global)
    projector = SparsePauliOp(["II", "IZ", "ZI", "ZZ"], [0.25, -0.25, -0.25, 0.25])
    expected = [[ideal(circuit, each) for each in [*paulis, projector]] for circuit in circuits]
    np.testing.assert_allclose(result.values, expected, atol=0.06)


def test_a_checkpoint_keeps_rejected_shots_and_serves_another_observable(tmp_path):
    spy, path = Spy(), tmp_path / "run.jsonl"

    def run(observable, rounds=0, noise=0.08):
        device = codes.iceberg(Mode(spy, noise=noise, shot_time=1, label="chip"), rounds=rounds)
        factory = MixedRichardsonFactory([1], [3], shots=300, checkpoint=path)
        return mitigate(trotter(), device, observable, factory=factory), factory.points[0]

    value, point = run(SparsePauliOp("ZZ"))
    assert run(SparsePauliOp("ZZ"))[0] == value
    assert run(Z0, noise=0.09)[1].shots == point.shots < 280
    assert spy.shots == 600
    run(Z0, rounds=1)  # other circuits in the logical mode, and the same in the physical one
    assert spy.shots == 900


def test_a_restarted_run_fetches_its_encoded_job(tmp_path):
    cloud = Cloud(trouble={"poll 0": SystemExit()})
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.cx(0, 1)
    circuit.x(1)

    def run():
        executor = backends.QiskitExecutor(ibm_backend(cloud, FakeNairobiV2()))
        device = codes.iceberg(Mode(executor, noise=0.01, shot_time=1, twirl=True), rounds=0)
        factory = MixedRichardsonFactory([1], [1], shots=40, checkpoint=tmp_path / "run.jsonl")
        mitigate(circuit, device, SparsePauliOp(["IZ", "ZI"], [1, 0.25]), factory=factory)
        return [(point.value, point.shots) for point in factory.points]

    with pytest.raises(SystemExit):
        run()
    assert run() == [(-0.75, 40)] * 2
    assert cloud.billed == 80


@pytest.mark.parametrize("rounds", [0, 1])
def test_a_twirl_changes_no_outcome(rounds):
    circuits = []

    def run(circuit, shots):
        circuits.append(circuit)
        return cirq.Simulator(seed=1).run(circuit, repetitions=shots)

    a, b = cirq.LineQubit.range(2)
    circuit = cirq.Circuit(cirq.X(a), cirq.ZZ(a, b) ** 0.3, cirq.CNOT(a, b), cirq.X(a))
    logical = codes.iceberg(Mode(run, noise=0.1, shot_time=1, twirl=True), rounds=rounds).logical
    assert logical.evaluate([circuit] * 4, cirq.Z(a) + 0.25 * cirq.Z(b), shots=3) == [0.75] * 4
    assert len({each.freeze() for each in circuits}) == 12  # a twirl for each shot


def test_a_twirl_evens_out_coherent_errors():
    noise = NoiseModel()
    over_rotation = SparsePauliOp(["II", "ZZ"], [np.cos(0.04), -1j * np.sin(0.04)]).to_matrix()
    noise.add_all_qubit_quantum_error(coherent_unitary_error(over_rotation), "rzz")
    circuit = QuantumCircuit(2)
    circuit.rx(np.pi / 2, 0)
    circuit.rzz(np.pi / 2, [0] * 12, [1] * 12)
    circuit.rx(-np.pi / 2, 0)

    def value(twirl):
        executor = backends.QiskitExecutor(AerSimulator(noise_model=noise, seed_simulator=1))
        physical = Mode(executor, noise=0.1, shot_time=1, twirl=twirl, max_shots_per_job=100)
        return codes.iceberg(physical, rounds=0).logical.evaluate(circuit, Z0, shots=1200)[0]

    np.random.seed(1)  # noqa: NPY002
    assert value(twirl=False) < 0.7 < 0.85 < value(twirl=True)


def test_calibration_mends_a_wrong_description():
    """The noise is stated five times too low. A mirror feels nearly all of the 16 cx's faults."""
    guess = codes.iceberg(physical_mode(0.004, noise=GateNoise({1: 0, 2: 0.0008})), rounds=0)
    device = calibrate(trotter(), guess, Z0, budget=3e5)
    plan = MixedRichardsonFactory([1], [1], shots=9).plan(trotter(), device, Z0)
    logical, physical = (point.noise for point in plan.points)
    assert physical == pytest.approx(16 * 0.004, rel=0.3)
    assert 0.3 < logical / physical < 0.9
    twice = MixedRichardsonFactory([1], [1], shots=9).plan(trotter(16), device, Z0)
    assert 2 < twice.points[0].noise / logical < 3


def test_a_scale_at_which_no_shot_survives_is_dropped():
    spy = Spy(0.001)

    def run(circuit, shots):
        if circuit.num_qubits == 6 and circuit.count_ops()["rzz"] > 40:
            return Counts({"000001": shots}, range(6))
        return spy(circuit, shots)

    device = codes.iceberg(Mode(run, noise=0.02, shot_time=1, max_scale=15))
    for factory in (MixedRichardsonFactory([1, 3], [1, 3], shots=4000), MixedFactory(budget=1e5)):
        value = mitigate(trotter(), device, Z0, factory=factory)
        assert value == pytest.approx(ideal(trotter()), abs=0.15)
        assert [p.scale for p in factory.result.points if p.mode == "logical"] == [1]


def test_the_code_is_declined_on_a_line(recwarn):
    backend = GenericBackendV2(8, coupling_map=CouplingMap.from_line(8), seed=1)
    circuit = QuantumCircuit(4)
    for _ in range(4):
        circuit.rzz(0.4, [0, 1, 2], [1, 2, 3])
        circuit.rx(0.2, range(4))
    physical = Mode(backends.QiskitExecutor(backend), noise=GateNoise(backend.target), shot_time=1)
    factory = MixedFactory(budget=3000)
    plan = factory.plan(circuit, codes.iceberg(physical), SparsePauliOp("IIIZ"))
    assert {point.mode for point in plan.points} == {"physical"}
    assert "connections adds" in str(plan)
    assert not [each for each in recwarn if "routed" in str(each.message)]
