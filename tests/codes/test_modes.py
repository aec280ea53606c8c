"""How the logical mode describes itself, what it reads, and what it refuses."""

import math

import cirq
import mitiq
import numpy as np
import pytest
from mitiq import MeasurementResult, zne
from mitiq.interface.mitiq_cirq import sample_bitstrings
from mitiq.zne.scaling import fold_global
from noisy_aer import Z0, physical_mode, simulator, trotter
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from sdks import never

from mitiq_mixed import (
    Counts,
    GateNoise,
    MixedFactory,
    MixedRichardsonFactory,
    Mode,
    backends,
    codes,
    simulated_device,
)
from mitiq_mixed._codes.encoder import Encoder

A, B, C = cirq.LineQubit.range(3)


def planned(device, circuit, scales=(1, 3, 5)):
    factory = MixedRichardsonFactory(list(scales), [], shots=100)
    return factory.plan(circuit, device, Z0, scale_noise=fold_global)


def rounds_sent(circuit, rounds, scales=(1, 3), has_queue=False, **options):
    logical = codes.iceberg(physical_mode(**options), rounds=rounds).logical
    logical.executor.device._backend.has_queue = has_queue
    encoder = logical._for_circuit(circuit).executor._fitted.encoder
    return [encoder.rounds(scale) for scale in scales]


@pytest.mark.parametrize(
    "noise", [GateNoise({1: 0, 2: 1e-5}), lambda c: 1e-5 * c.count_ops()["cx"]]
)
def test_weak_noise_is_a_fifth_of_that_of_the_encoded_gates(noise):
    logical = codes.iceberg(physical_mode(noise=noise)).logical
    assert logical.noise(trotter(8)) == pytest.approx(8 * 6 * 1e-5 * 3 / 15, rel=1e-2)


def test_numbers_and_tables_that_lack_a_gate_are_carried_over_by_counting_gates():
    circuit = QuantumCircuit(2)
    circuit.rzz(0.3, [0] * 10, [1] * 10)
    circuit.rz(0.3, [0] * 20)
    for noise in (1e-4, GateNoise({"rzz": 1e-5, "rz": 0})):
        logical = codes.iceberg(Mode(never, noise=noise, shot_time=2)).logical
        assert logical.noise(circuit) == pytest.approx(30 * 1e-5 / 5, rel=1e-2)
        assert 2 * (30 + 6) / 10 < logical.shot_time(circuit) < 2 * (30 + 11 * 1.4) / 10


def test_a_time_that_is_a_function_gets_the_encoded_circuit():
    physical = physical_mode(shot_time=lambda c: c.count_ops()["cx"], shot_overhead=7)
    points = planned(codes.iceberg(physical, rounds=1), trotter(8), (1, 3)).points
    # Preparation and readout take 11 gates, and each of the 1 and the 5 syndrome rounds takes 8.
    times = [7 + 48 + 11 + 8, 7 + 144 + 11 + 5 * 8]
    assert [point.runtime / point.shots for point in points] == pytest.approx(times)


@pytest.mark.parametrize(("rounds", "shots"), [(0, 20_000), (1, 2000)])
def test_the_forecast_of_the_acceptance_holds_on_aer(rounds, shots):
    logical = codes.iceberg(physical_mode(0.01), rounds=rounds).logical
    kept = logical(trotter().measure_all(inplace=False), shots=shots).shots / shots
    assert logical.executor.acceptance(trotter()) == pytest.approx(kept, abs=0.05)
    assert kept < 0.7


def test_rounds_grow_with_the_fold_and_keep_the_noise_linear():
    assert rounds_sent(trotter(), 2, (1, 3, 5)) == [2, 8, 14]
    one, three, five = (
        p.noise for p in planned(codes.iceberg(physical_mode(), rounds=2), trotter()).points
    )
    assert (three, five) == pytest.approx((3 * one, 5 * one))


def test_without_rounds_the_noise_counts_faults_that_hide_each_other():
    """The closed form for a Poisson number of faults, each with one of three syndromes."""
    plan = planned(codes.iceberg(physical_mode(0.005), rounds=0), trotter(8))
    for point in plan.points:
        gates = 48 * 0.005 * point.scale
        seen = 0.8 * gates + 11 * 0.005
        hidden = math.log((math.exp(seen) + 3 * math.exp(-seen / 3)) / 4)
        assert point.noise == pytest.approx(0.2 * gates + hidden, rel=1e-4)


def test_the_rounds_that_are_chosen():
    assert rounds_sent(trotter(8), None) == [0, 0]  # a simulator is spared them where it can be
    assert rounds_sent(trotter(8), None, has_queue=True) == [0, 2]
    deep, deeper = (rounds_sent(trotter(steps), None)[0] for steps in (100, 200))
    assert 2 <= deep < 10
    assert deeper + 1 == pytest.approx(2 * (deep + 1), abs=1)
    unknown = codes.iceberg(physical_mode(executor=never))
    assert "0 syndrome rounds (`rounds=` adds some" in str(planned(unknown, trotter(100), (1, 3)))


def test_the_plan_shows_the_size_and_the_acceptance():
    text = str(MixedFactory(budget=1e5).plan(trotter(8), codes.iceberg(physical_mode(0.005)), Z0))
    assert "2 qubits in 6, and takes 59 two-qubit gates where the bare circuit takes 16" in text
    assert f"keep {(1 + 3 * math.exp(-4 / 3 * (0.8 * 48 + 11) * 0.005)) / 4:.0%} of" in text


def test_a_noise_of_one_is_a_mere_unit():
    device = codes.iceberg(Mode(never, noise=1, shot_time=1))
    plan = planned(device, trotter(), (1, 3))
    assert plan.points[1].noise == pytest.approx(3 * plan.points[0].noise)
    assert 0.3 < plan.points[0].noise < 0.6
    assert "state the physical `noise` as the expected number of faults" in str(plan)


def test_the_terms_of_the_device_carry_over():
    options = {"job_overhead": 3, "max_shots_per_job": 500, "min_shots_per_job": 5, "twirl": True}
    options |= {"batched": False, "independent_shots": False, "shot_overhead": 2}
    physical = physical_mode(label="chip", max_scale=30, noise_offset=0.05, **options)
    device = codes.iceberg(physical, rounds=0)
    assert device.physical is physical
    assert {name: getattr(device.logical, name) for name in options} == options
    fitted = device.logical._for_circuit(trotter())
    assert 30 / 4 < fitted.max_scale < 30 / 2
    assert 0 < fitted.noise_offset < 0.01  # only two misread bits together go unnoticed
    labels = [
        codes.iceberg(physical, rounds=r).logical._for_circuit(trotter()).label for r in range(3)
    ]
    assert len({"chip", *labels}) == 4


def test_pricing_encodes_no_fold(monkeypatch):
    sizes, encode = [], Encoder.encode
    monkeypatch.setattr(Encoder, "encode", lambda *a: sizes.append(len(a[1])) or encode(*a))
    MixedFactory(budget=1e6).plan(trotter(8), codes.iceberg(physical_mode(executor=never)), Z0)
    assert max(sizes) == 24


def aer_counts(circuit, shots):
    return AerSimulator(seed_simulator=1).run(circuit, shots=shots).result().get_counts()


def aer_bit_array(circuit, shots):
    return SamplerV2(seed=1).run([circuit], shots=shots).result()[0].data.meas


def aer_measurement_result(circuit, shots):
    return MeasurementResult.from_counts(
        {k[::-1]: n for k, n in aer_counts(circuit, shots).items()}
    )


def aer_batch(circuits: list, shots) -> list:
    return [aer_counts(circuit, shots) for circuit in circuits]


def cirq_result(circuit, shots):
    return cirq.Simulator(seed=1).run(circuit, repetitions=shots)


def mitiqs_own(circuit, shots):
    return sample_bitstrings(circuit, noise_level=(0,), sampler=cirq.Simulator(seed=1), shots=shots)


@pytest.mark.parametrize(
    ("sdk", "executor", "rounds"),
    [
        *(
            (sdk, executor, rounds)
            for rounds in (0, 2)
            for sdk, executor in [
                ("qiskit", aer_counts),
                ("qiskit", aer_bit_array),
                ("qiskit", aer_measurement_result),
                ("qiskit", aer_batch),
                ("qiskit", mitiq.Executor(aer_counts)),
                ("qiskit", backends.QiskitExecutor(AerSimulator(seed_simulator=1))),
                ("qiskit", backends.QiskitExecutor(GenericBackendV2(8, noise_info=False, seed=1))),
                ("cirq", cirq_result),
                ("cirq", backends.CirqExecutor(cirq.Simulator(seed=1))),
            ]
        ),
        ("cirq", mitiqs_own, 0),
    ],
)
def test_every_kind_of_bitstrings_is_read(sdk, executor, rounds):
    circuit = cirq.Circuit(cirq.X(A), cirq.CNOT(A, B), cirq.Z(C), cirq.measure(A, B, C))
    if sdk == "qiskit":
        circuit = QuantumCircuit(3)
        circuit.x(0)
        circuit.cx(0, 1)
        circuit.z(2)
        circuit.measure_all()
    logical = codes.iceberg(Mode(executor, noise=0.1, shot_time=1), rounds=rounds).logical
    assert logical(circuit, shots=4) == Counts({"110": 4}, (0, 1, 2))


@pytest.mark.parametrize(("rounds", "kept"), [(0, 5), (1, 0)])
def test_a_round_sees_a_fault_that_a_later_one_would_hide(rounds, kept):
    def flips_at_each_wait(circuit, shots):
        faulty = circuit.map_operations(lambda op: cirq.X(*op.qubits) if op.gate == cirq.I else op)
        return cirq_result(faulty, shots)

    turn = cirq.ZZ(A, B) ** 0.3
    circuit = cirq.Circuit(cirq.I(A), turn, turn, cirq.I(B), cirq.measure(A, B))
    logical = codes.iceberg(Mode(flips_at_each_wait, noise=0.1, shot_time=1), rounds=rounds).logical
    assert logical(circuit, shots=5).shots == kept


def test_a_function_with_noise_on_cx_alone_gets_cx_gates():
    def run(circuit, shots):
        return simulator(0.02).run(circuit, shots=shots).result().get_counts()

    circuit = QuantumCircuit(2)
    circuit.cx(0, 1)
    circuit.rx(0.3, [0, 1] * 5)
    circuit.measure_all()
    logical = codes.iceberg(physical_mode(0.02, run)).logical
    assert logical(circuit, shots=4000).shots / 4000 == pytest.approx(0.62, abs=0.05)


def floats(circuit, shots) -> float:
    raise AssertionError


def matrices(circuit) -> np.ndarray:
    raise AssertionError


@pytest.mark.parametrize(
    ("physical", "rounds", "message"),
    [
        (never, None, "`physical` must be a Mode"),
        (physical_mode(executor=floats), None, "returns expectation values.*return bitstrings"),
        (physical_mode(executor=never, shot_variance=1), None, "returns expectation values"),
        (physical_mode(executor=matrices), None, "returns density matrices.*return bitstrings"),
        (codes.iceberg(physical_mode()).logical, None, "encoded already"),
        (physical_mode(), -1, "`rounds` must be"),
        (physical_mode(), 1.5, "`rounds` must be"),
        (physical_mode(), 10**6, "`rounds` must be at most"),
        (physical_mode(executor=backends.QiskitExecutor(StatevectorSampler())), 1, "`rounds=0`"),
        (
            simulated_device(
                gate_error=0.01, gamma=0.1, logical_shot_time=1, physical_shot_time=1
            ).physical,
            2,
            "mid-circuit measurements.*`rounds=0`",
        ),
    ],
)
def test_a_device_that_cannot_serve_is_refused_at_once(physical, rounds, message):
    with pytest.raises((TypeError, ValueError), match=message):
        codes.iceberg(physical, rounds=rounds)


def test_a_narrow_device_is_refused_before_any_shot(monkeypatch):
    backend = GenericBackendV2(5, seed=1)
    monkeypatch.setattr(backend, "run", never)
    device = codes.iceberg(physical_mode(executor=backends.QiskitExecutor(backend)))
    with pytest.raises(ValueError, match=r"For 2 logical qubits the code needs 6\..*has 5"):
        zne.execute_with_zne(trotter(), device, Z0, factory=MixedFactory(budget=1e4))


@pytest.mark.parametrize(
    ("result", "rounds", "message"),
    [
        (0.5, 0, "returned a float.*return bitstrings"),
        (np.eye(64) / 64, 0, "returned a ndarray.*return bitstrings"),
        (Counts({"000000": 9}, range(6)), 1, "2 mid-circuit ones included.*`rounds=0`"),
    ],
)
def test_a_function_without_hints_is_refused_at_its_first_result(result, rounds, message):
    calls = []
    physical = physical_mode(executor=lambda circuit, shots: calls.append(shots) or result)
    device = codes.iceberg(physical, rounds=rounds)
    with pytest.raises(ValueError, match=message):
        zne.execute_with_zne(trotter(), device, Z0, factory=MixedFactory(budget=1e5))
    assert len(calls) == 1


@pytest.mark.parametrize(
    ("executor", "observable", "message"),
    [(never, None, "`observable` is None"), (lambda circuit: never(circuit, 1), Z0, "no `shots`")],
)
def test_a_bare_circuit_never_passes_for_an_encoded_one(executor, observable, message):
    device = codes.iceberg(physical_mode(executor=executor))
    with pytest.raises(ValueError, match=message):
        zne.execute_with_zne(trotter(), device, observable, factory=MixedFactory(budget=1e4))


def test_nor_does_it_under_mitiqs_own_factories():
    with pytest.raises(ValueError, match="`observable` is None"):
        codes.iceberg(physical_mode(executor=never)).logical.evaluate(trotter(), shots=9)


def test_other_kinds_of_circuit_are_refused():
    qasm = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[1]; x q[0];'
    with pytest.raises(TypeError, match="encodes Cirq and Qiskit circuits"):
        codes.iceberg(physical_mode(executor=never)).logical.evaluate(
            qasm, SparsePauliOp("Z"), shots=9
        )
