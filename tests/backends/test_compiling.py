"""Our compiler, and `Mode.from_backend` on the Cirq samplers that use it."""

import cirq
import cirq_google
import cirq_ionq
import numpy as np
import pytest
from clouds import Cloud, ionq_backend_of, ionq_sampler
from qiskit import QuantumCircuit

from mitiq_mixed import MixedPolyFactory, Mode
from mitiq_mixed._circuits.compiling import Chip
from mitiq_mixed._circuits.gates import Gate
from mitiq_mixed._cirq.gates import made
from mitiq_mixed.backends import CirqExecutor

pytestmark = pytest.mark.filterwarnings(
    "ignore::mitiq.zne.inference.ExtrapolationWarning", "ignore:Transpiler default"
)

A, B, C = cirq.LineQubit.range(3)
TRIANGLE = cirq.Circuit(cirq.ry(0.5)(A), cirq.rx(0.6)(B), map(cirq.CX, (A, B, C), (B, C, A)))
OBSERVABLES = [cirq.Z(A), cirq.Z(B), cirq.Z(C), cirq.Y(A) * cirq.X(B)]
STATE = TRIANGLE.final_state_vector()
EXACT = [each.expectation_from_state_vector(STATE, {A: 0, B: 1, C: 2}).real for each in OBSERVABLES]


def sweep(mode):
    return MixedPolyFactory([], [1, 3], order=1, shots=4000).sweep([TRIANGLE], mode, OBSERVABLES)


@pytest.mark.parametrize(
    ("entangler", "pulses"),
    [
        (cirq.CZ, {"r"}),
        (cirq.SQRT_ISWAP, {"r", "rz"}),
        (cirq.XX**0.5, {"r", "rz"}),
        (cirq.ISWAP, {"rx", "rz"}),
        (cirq_ionq.ZZGate(theta=0.25), {"gpi"}),
    ],
)
def test_any_gates_compile_to_the_same_unitary_on_the_working_pairs(entangler, pulses):
    pairs = {(1, 0): 0.01, (1, 2): 0.01, (2, 3): 0.01, (0, 3): 0.5, (3, 4): 0.3}
    chip = Chip(dict.fromkeys(range(5), 0.0), pairs, cirq.unitary(entangler), frozenset(pulses))
    places = [(0,), (3, 0), (1, 2, 3), (2,), (0, 2), (1, 0)]
    matrices = [
        cirq.testing.random_unitary(2 ** len(p), random_state=k) for k, p in enumerate(places)
    ]
    gates = [Gate("unitary", *each) for each in zip(places, matrices, strict=True)]
    gates += [Gate("unitary", (k,), cirq.unitary(g)) for k, g in ((0, cirq.X), (3, cirq.T))]
    start = chip.place(gates, range(4))
    native, ends = chip.compile(gates, dict(enumerate(start)))

    def gate_of(gate):
        if gate.name == "r":
            turn, axis = np.divide(gate.angles, np.pi)
            return cirq.PhasedXPowGate(exponent=turn, phase_exponent=axis)
        return entangler if gate.name == "entangler" else made(gate)

    line = cirq.LineQubit.range(4)
    compiled = cirq.Circuit(gate_of(g)(*(line[q] for q in g.qubits)) for g in native)
    wanted = cirq.Circuit(
        (cirq.MatrixGate(g.parameter)(*(line[start[q]] for q in g.qubits)) for g in gates),
        cirq.QubitPermutationGate([ends[start.index(q)] for q in range(4)])(*line),
    )
    assert cirq.allclose_up_to_global_phase(compiled.unitary(), wanted.unitary(), atol=1e-5)
    assert {g.qubits for g in native if len(g.qubits) == 2} == {(1, 0), (1, 2), (2, 3)}
    assert {g.name for g in native} <= pulses | {"entangler", "gpi2"}


@pytest.mark.filterwarnings("ignore:The seed of")
def test_googles_calibration_is_read_and_a_circuit_is_put_on_its_grid():
    engine = cirq_google.engine
    calibration = engine.load_median_device_calibration("rainbow")
    processor = engine.SimulatedLocalProcessor(
        processor_id="rainbow",
        sampler=cirq.Simulator(seed=1),
        device=engine.create_device_from_processor_id("rainbow"),
        calibrations={calibration.timestamp // 1000: calibration},
    )
    mode = Mode.from_backend(processor.get_sampler(), correct_readout=False)
    metric = calibration["two_qubit_parallel_sqrt_iswap_gate_xeb_pauli_error_per_cycle"]
    (left, right), [error] = next(iter(metric.items()))
    [single] = calibration["single_qubit_rb_pauli_error_per_gate"][left,]
    native = cirq.Circuit(cirq.X(left), cirq.Z(right), cirq.SQRT_ISWAP_INV(right, left))
    assert (mode.noise(native), mode.shot_time(native)) == pytest.approx((single + error, 57e-9))
    assert sweep(mode).values[0] == pytest.approx(EXACT, abs=0.15)  # 6σ


def test_ionqs_calibration_is_read_and_a_circuit_goes_in_native_gates():
    cloud, native = Cloud(), cirq.Circuit(cirq_ionq.MSGate(phi0=0, phi1=0)(A, B))
    mode = Mode.from_backend(ionq_sampler(cloud), correct_readout=False)
    assert (mode.noise(native), mode.shot_time(native)) == pytest.approx((0.005, 6e-4))
    assert sweep(mode).values[0] == pytest.approx(EXACT, abs=0.13)
    assert {job.circuits[0]["gateset"] for job in cloud.jobs.values()} == {"native"}
    through_qiskit, flip = Mode.from_backend(ionq_backend_of(cloud)), QuantumCircuit(1)
    flip.x(0)
    assert (through_qiskit.noise(flip), through_qiskit.shot_overhead) == pytest.approx(
        (2e-4, 3.2e-4)
    )


def test_a_simulators_noise_is_that_of_its_noise_model():
    sampler = cirq.DensityMatrixSimulator(noise=cirq.depolarize(0.01))
    mode = Mode.from_backend(CirqExecutor(sampler, cirq.bit_flip(0.02)), shot_time=1)
    assert mode.noise(TRIANGLE) == pytest.approx(3 * len(TRIANGLE) * 0.03)
    with pytest.raises(ValueError, match="Give `noise`"):
        Mode.from_backend(cirq.Simulator(), shot_time=1)
