"""`simulated_surface_code`, against plain Stim and PyMatching, and a density matrix."""

import pickle

import cirq
import numpy as np
import pytest
from mitiq import zne
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

from mitiq_mixed import DecodedShots, MixedFactory, simulated_surface_code

stim = pytest.importorskip("stim")
pymatching = pytest.importorskip("pymatching")

ERROR = 0.004
A, B, C = cirq.LineQubit.range(3)
LAYERS = [
    [cirq.ry(0.7)(A), cirq.H(C)],
    [cirq.CNOT(A, B), cirq.T(C)],
    [cirq.rx(0.4)(A), cirq.CZ(C, B)],
    [cirq.H(C)],
]
CIRCUIT = cirq.Circuit(map(cirq.Moment, LAYERS))


def device(seed=1, **options):
    return simulated_surface_code(physical_error=ERROR, distances=[3], seed=seed, **options)


def memory(windows, shots):
    circuit = cirq.Circuit([cirq.I(A)] * windows, cirq.measure(A))
    return device().modes["d3"](circuit, shots=shots)


@pytest.fixture(scope="module")
def rate():
    """The failure rate of one window, as the device has it."""
    return memory(1, 10**6).bits.mean()


def test_a_window_fails_as_often_as_in_a_plain_memory_experiment(rate):
    experiment = stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=3,
        rounds=3,
        after_clifford_depolarization=ERROR,
        before_round_data_depolarization=ERROR,
        after_reset_flip_probability=ERROR,
        before_measure_flip_probability=ERROR,
    )
    model = experiment.detector_error_model(decompose_errors=True)
    syndromes, flips = experiment.compile_detector_sampler(seed=7).sample(
        200_000, separate_observables=True
    )
    decoded = pymatching.Matching.from_detector_error_model(model).decode_batch(syndromes)
    assert rate == pytest.approx((decoded != flips).mean(), rel=0.17)  # 4 standard deviations


def test_windows_fail_independently(rate):
    assert 1 - 2 * memory(30, 50_000).bits.mean() == pytest.approx((1 - 2 * rate) ** 30, abs=0.025)


def test_the_confidence_is_calibrated():
    shots = memory(1, 400_000)
    assert isinstance(shots, DecodedShots)
    assert shots.calibrated
    # Half of the expected errors are those of the Z window, which no bit shows.
    for low, high in [(0.01, 0.1), (0.1, 1)]:
        chosen = (low < shots.expected_errors) & (shots.expected_errors <= high)
        stated = shots.expected_errors[chosen].mean() / 2
        assert shots.bits[chosen].mean() == pytest.approx(stated, rel=0.35)
    assert shots.bits[shots.expected_errors <= 0.01].mean() < 0.002


@pytest.mark.parametrize("options", [{}, {"surgery_windows": 3, "magic_error": 0.05}])
@pytest.mark.parametrize("observable", [cirq.Z(A) + cirq.Z(B) * cirq.Z(C), cirq.X(A) * cirq.X(B)])
def test_values_match_an_independent_density_matrix(rate, observable, options):
    noisy = cirq.Circuit()
    for layer in LAYERS:
        noisy += layer
        for op in layer:
            if not cirq.has_stabilizer_effect(op):
                noisy += cirq.phase_flip(options.get("magic_error", 0))(op.qubits[0])
        entangles = any(len(op.qubits) > 1 for op in layer)
        for _ in range(options.get("surgery_windows", 1) if entangles else 1):
            noisy += [cirq.bit_flip(rate).on_each(A, B, C), cirq.phase_flip(rate).on_each(A, B, C)]
    state = cirq.DensityMatrixSimulator(dtype=np.complex128).simulate(noisy).final_density_matrix
    expected = observable.expectation_from_density_matrix(state, {A: 0, B: 1, C: 2}).real
    [value] = device(**options).modes["d3"].evaluate(CIRCUIT, observable, shots=300_000)
    assert value == pytest.approx(expected, abs=0.012)


def test_noise_and_time_follow_from_the_circuit(rate):
    modes = device(surgery_windows=2, magic_windows=5, round_time=2.0, gate_time=0.5).modes
    windows = 5 + 5 + 5 + 1
    assert modes["d3"].shot_time(CIRCUIT) == windows * 3 * 2.0
    assert modes["d3"].noise(CIRCUIT) == pytest.approx(4 / 3 * 2 * 3 * windows * rate, rel=0.2)
    assert modes["physical"].shot_time(CIRCUIT) == 4 * 0.5
    assert modes["physical"].noise(CIRCUIT) == pytest.approx(7 * ERROR)


def test_a_qiskit_circuit_is_mitigated_with_the_confidence():
    circuit, observable = QuantumCircuit(3), SparsePauliOp("ZZI")
    for _ in range(3):
        circuit.rx(0.3, range(3))
        circuit.rzz(0.8, [0, 1], [1, 2])
    truth = Statevector(circuit).expectation_value(observable).real
    factory = MixedFactory(budget=2, only="d3")
    value = zne.execute_with_zne(circuit, device(), observable, factory=factory)
    raw = factory.points[0]
    assert raw._weighted
    assert abs(value - truth) < 3.5 * factory.result.error < abs(raw.value - truth)


def test_a_seed_fixes_the_shots_of_a_device_that_can_be_pickled():
    def values(modes):
        return [modes["d3"].evaluate(CIRCUIT, cirq.Z(A), shots=500)[0] for _ in range(2)]

    first, second = values(device().modes)
    assert first != second
    assert values(pickle.loads(pickle.dumps(device())).modes) == [first, second]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"physical_error": 0.3}, "at most 0.02"),
        ({"physical_error": 1e-6, "sampled_windows": 1000}, "Raise `sampled_windows`"),
        ({"distances": [4]}, "odd"),
        ({"distances": [3, 3]}, "different"),
        ({"distances": []}, "`distances`"),
        ({"magic_windows": 0}, "`magic_windows`"),
    ],
)
def test_bad_arguments_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        simulated_surface_code(**{"physical_error": ERROR, "distances": [3]} | options)


@pytest.mark.parametrize(
    ("circuit", "cause"),
    [
        (cirq.Circuit(cirq.H.on_each(cirq.LineQubit.range(11))), "limit is 10"),
        (cirq.Circuit(cirq.depolarize(0.1)(A)), "unitary gates alone"),
    ],
)
def test_what_the_code_cannot_run_is_refused(circuit, cause):
    with pytest.raises(ValueError, match=cause):
        device().modes["d3"].evaluate(circuit, cirq.Z(A), shots=10)
