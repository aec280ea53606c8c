"""`Mode.from_backend` on Qiskit: what it reads, and where it puts a circuit."""

import warnings

import numpy as np
import pytest
from clouds import Cloud, ibm_backend
from mitiq import zne
from qiskit import QuantumCircuit, qasm2, qasm3, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, amplitude_damping_error, depolarizing_error
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeJakartaV2, FakeManilaV2
from qiskit_runs import bell

from mitiq_mixed import Diagonal, MixedFactory, MixedPolyFactory, Mode, codes
from mitiq_mixed.backends import QiskitExecutor

pytestmark = pytest.mark.filterwarnings("ignore::mitiq.zne.inference.ExtrapolationWarning")

IN_SHOTS = {"shot_time": 0, "shot_overhead": 1}


def line(shots=4000, **options):
    return MixedPolyFactory([], [1, 3], order=1, shots=shots, **options)


def sent(cloud):
    return [circuit for job in cloud.jobs.values() for circuit in job.circuits]


def pairs_of(circuit):
    pairs = (step.qubits for step in circuit.data if step.name == "cx")
    return [{circuit.find_bit(qubit).index for qubit in pair} for pair in pairs]


def with_good_pair(cloud, pair):
    """Return a noiseless device that states the errors of a line of five qubits."""
    backend = ibm_backend(cloud)
    for qubits, stated in backend.target["cx"].items():
        stated.error = 0.001 if set(qubits) == pair else 0.2
    return backend


@pytest.mark.parametrize("wrap", [lambda b: b, SamplerV2, lambda b: BackendSamplerV2(backend=b)])
def test_it_reads_what_the_device_states(wrap):
    backend = FakeManilaV2()
    mode, target, circuit = Mode.from_backend(wrap(backend)), backend.target, QuantumCircuit(5)
    circuit.sx([0, 4])
    circuit.cx(0, 1)
    sx, far, cx = target["sx"][(0,)], target["sx"][(4,)], target["cx"][0, 1]
    assert mode.noise(circuit) == pytest.approx(sx.error + far.error + cx.error)
    assert mode.shot_time(circuit) == pytest.approx(sx.duration + cx.duration)
    assert mode.shot_overhead == pytest.approx(250e-6 + target["measure"][(0,)].duration)
    assert (mode.label, mode.max_shots_per_job, mode.correct_readout) == (
        backend.name,
        100_000,
        True,
    )
    assert mode._backend.readout_errors([2, 9]) == {2: target["measure"][(2,)].error}


def test_options_outrank_it_and_a_samplers_delay_counts():
    sampler = SamplerV2(FakeManilaV2(), options={"execution": {"rep_delay": 1e-4}})
    mode = Mode.from_backend(sampler, noise=0.3, label="mine", correct_readout=False)
    assert (mode.noise, mode.label, mode.correct_readout) == (0.3, "mine", False)
    assert mode.shot_overhead == pytest.approx(1e-4, rel=0.1)


def test_aers_noise_model_gives_average_infidelities():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.04, 2), "cx")
    model.add_quantum_error(amplitude_damping_error(0.19), "h", [0])
    model.add_readout_error(ReadoutError([[0.98, 0.02], [0.06, 0.94]]), [1])
    mode = Mode.from_backend(AerSimulator(noise_model=model), shot_time=1)
    damping = 2 / 3 * (1 - (1 + 0.9) ** 2 / 4)
    assert mode.noise(bell()) == pytest.approx(0.04 * 3 / 4 + damping)
    assert mode._backend.readout_errors([0, 1]) == {1: pytest.approx(0.04)}


@pytest.mark.parametrize("bare_cx", [0, 1])
def test_a_gate_that_aer_lacks_has_the_errors_of_its_translation(bare_cx):
    model, circuit = NoiseModel(), QuantumCircuit(2)
    model.add_all_qubit_quantum_error(depolarizing_error(0.04, 2), "cx")
    circuit.rzz(0.9, 0, 1)
    for _ in range(bare_cx):
        circuit.cx(0, 1)
    backend = AerSimulator(noise_model=model, seed_simulator=1)
    mode = Mode.from_backend(backend, shot_time=1, correct_readout=False)
    result = line(100).run(circuit, mode, SparsePauliOp("ZZ")).result
    faults = (2 + bare_cx) * 0.03
    assert [point.noise for point in result.points] == pytest.approx([faults, 3 * faults])
    with pytest.raises(ValueError, match="no error rate for the gate 'rzz'"):
        mode.noise(circuit)
    assert MixedFactory(budget=10_000).plan(circuit, codes.iceberg(mode), SparsePauliOp("ZZ"))


def test_a_noise_model_that_goes_by_labels_is_not_read_by_names():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.04, 2), ["cx", "slow_cx"])
    with pytest.raises(ValueError, match="Give `noise`"):
        Mode.from_backend(AerSimulator(noise_model=model), shot_time=1)


def test_what_is_not_stated_is_asked_for_by_name():
    for silent in (AerSimulator(), StatevectorSampler()):
        with pytest.raises(ValueError, match=r"Give `noise`.*Give `shot_time`"):
            Mode.from_backend(silent)
    with pytest.raises(TypeError, match="a Cirq sampler or a Braket device"):
        Mode.from_backend("ibm_fez")
    with pytest.raises(ValueError, match="`shot_time` must be positive"):
        Mode.from_backend(AerSimulator(), noise=1, shot_time=0)


def test_a_budget_can_count_shots():
    cloud, factory = Cloud(), MixedFactory(budget=3000)
    mode = Mode.from_backend(ibm_backend(cloud), **IN_SHOTS)
    zne.execute_with_zne(bell(), mode, SparsePauliOp("ZZ"), factory=factory)
    assert 2700 < cloud.billed == factory.result.runtime <= 3000


def triangle(angle):
    """Return a circuit that needs a swap on a line."""
    circuit = QuantumCircuit(3)
    circuit.ry(angle, 0)
    circuit.rx(0.6, 1)
    circuit.cx([0, 1, 2], [1, 2, 0])
    circuit.ry(0.4, 2)
    return circuit


@pytest.mark.filterwarnings("error:.*(routed|Transpiling)")
def test_a_circuit_is_routed_before_it_is_folded_and_its_observables_follow():
    cloud, angle, angles = Cloud(), Parameter("a"), [0.5, 2.5]
    mode = Mode.from_backend(with_good_pair(cloud, {3, 4}), correct_readout=False)
    paulis = [SparsePauliOp(label) for label in ("IIZ", "IZI", "ZII", "XIY")]
    first_only = Diagonal(lambda bits: bits[:, 0] * (1 - bits[:, 1]), [1, 0])
    result = line().sweep(triangle(angle), mode, [*paulis, first_only], params=np.c_[angles])
    for row, value in enumerate(angles):
        state = Statevector(triangle(value))
        exact = [*map(state.expectation_value, paulis), state.probabilities([0, 1])[2]]
        assert result.values[row] == pytest.approx(np.real(exact), abs=0.12)  # 5σ
    assert {len(pairs_of(circuit)) for circuit in sent(cloud)} == {6, 18}
    assert {qubit for each in sent(cloud) for pair in pairs_of(each) for qubit in pair} == {2, 3, 4}


@pytest.mark.filterwarnings("error:.*(routed|Transpiling)")
@pytest.mark.parametrize("form", ["version 2", "version 3", "physical qubits", "on a simulator"])
def test_openqasm_text_is_loaded(form):
    circuit, observables = triangle(0.5), [SparsePauliOp("IIZ"), SparsePauliOp("XIY")]
    exact = np.real(list(map(Statevector(circuit).expectation_value, observables)))
    mode = Mode.from_backend(with_good_pair(Cloud(), {3, 4}), correct_readout=False)
    if form == "physical qubits":
        circuit = transpile(circuit, FakeManilaV2(), initial_layout=[3, 1, 2], seed_transpiler=1)
        observables = [each.apply_layout(circuit.layout) for each in observables]
    elif form == "on a simulator":
        mode = Mode.from_backend(AerSimulator(seed_simulator=1), noise=1, shot_time=1)
    text = qasm2.dumps(circuit) if form == "version 2" else qasm3.dumps(circuit)
    assert line().sweep([text], mode, observables).values[0] == pytest.approx(exact, abs=0.12)  # 5σ


@pytest.mark.parametrize("pair", [{0, 1}, {3, 4}])
def test_it_goes_to_the_good_qubits_and_keeps_its_entangling_gates(pair):
    cloud, circuit = Cloud(), bell()
    circuit.cx([0, 0], [1, 1])
    line(10).run(circuit, Mode.from_backend(with_good_pair(cloud, pair)), SparsePauliOp("ZZ"))
    folds = [pairs_of(each) for each in sent(cloud) if pairs_of(each)]
    assert sorted(folds, key=len) == [[pair] * 3, [pair] * 9]


@pytest.mark.parametrize("saved", [lambda c: c, lambda c: qasm2.loads(qasm2.dumps(c))])
def test_a_transpiled_circuit_stays_where_it_is(saved):
    cloud, circuit = Cloud(), QuantumCircuit(2)
    circuit.x(0)
    circuit.cx(0, 1)
    backend = with_good_pair(cloud, {3, 4})
    native = saved(transpile(circuit, backend, initial_layout=[1, 0], seed_transpiler=1))
    assert line(10).run(native, Mode.from_backend(backend), SparsePauliOp("IIIIZ")).reduce() < -0.8
    assert {frozenset(pair) for each in sent(cloud) for pair in pairs_of(each)} == {
        frozenset({0, 1})
    }


def test_the_users_own_executor_goes_on_as_it_did():
    cloud = Cloud()
    executor = QiskitExecutor(with_good_pair(cloud, {3, 4}))
    Mode.from_backend(executor)
    line(10).run(bell(), Mode(executor, noise=1, shot_time=1), SparsePauliOp("ZZ"))
    assert pairs_of(sent(cloud)[0]) == [{0, 1}]


def with_dead(name, *places):
    backend = GenericBackendV2(3, coupling_map=[[0, 1], [1, 0], [1, 2], [2, 1]], seed=1)
    backend.set_options(seed_simulator=1)
    for place in places:
        backend.target[name][place].error = 1.0
    return backend


@pytest.mark.parametrize("dead", [("cx", (0, 1), (1, 0)), ("sx", (0,)), ("measure", (0,))])
def test_what_is_dead_is_avoided_or_else_named(dead):
    backend, observable = with_dead(*dead), SparsePauliOp("ZZ")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*out of service")
        value = line().run(bell(), Mode.from_backend(backend), observable).reduce()
        assert value == pytest.approx(1, abs=0.05)
        with pytest.raises(UserWarning, match=rf"{dead[0]} on qubits \[0"):
            line().run(bell(), Mode(QiskitExecutor(backend), noise=1, shot_time=1), observable)
    if dead[0] != "measure":
        with pytest.raises(ValueError, match="working qubits"):
            line().run(triangle(1), Mode.from_backend(backend), SparsePauliOp("ZZZ"))


@pytest.mark.filterwarnings("error:.*out of service")
def test_the_built_in_code_keeps_off_a_dead_gate():
    cloud = Cloud()
    backend = ibm_backend(cloud, FakeJakartaV2())
    backend.target["cx"][0, 1].error = backend.target["cx"][1, 0].error = 1.0
    device = codes.iceberg(Mode.from_backend(backend, correct_readout=False), rounds=0)
    factory = MixedPolyFactory([1], [1], order=1, shots=50)
    points = factory.run(bell(), device, SparsePauliOp("ZZ")).points
    assert [(point.shots, point.value) for point in points] == [(50, 1)] * 2
    assert not any({0, 1} in pairs_of(circuit) for circuit in sent(cloud))


def test_a_circuit_that_would_merge_to_nothing_keeps_its_gates():
    circuit = QuantumCircuit(1)
    circuit.x([0] * 4)
    mode = Mode.from_backend(ibm_backend(Cloud()), correct_readout=False)
    assert line(10).run(circuit, mode, SparsePauliOp("Z")).reduce() == pytest.approx(1)


def test_a_checkpoint_survives_a_recalibration_but_not_other_options(tmp_path):
    cloud = Cloud()

    def script(good_pair, **options):
        mode = Mode.from_backend(SamplerV2(with_good_pair(cloud, good_pair), options=options))
        line(10, checkpoint=tmp_path / "run.jsonl").run(bell(), mode, SparsePauliOp("ZZ"))
        return cloud.billed

    first = script({3, 4})
    assert script({0, 1}) == first
    with pytest.warns(UserWarning, match="rep_delay.*not used"):
        assert script({3, 4}, execution={"rep_delay": 1e-4}) == 2 * first
