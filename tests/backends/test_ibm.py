import math
from unittest import mock

import numpy as np
import pytest
from clouds import Cloud, IBMClient, ibm_backend
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import RZZGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import IBMBackend, SamplerV2
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_ibm_runtime.fake_provider.local_service import QiskitRuntimeLocalService
from sdks import both_modes, paulis

from mitiq_mixed import MixedRichardsonFactory
from mitiq_mixed.backends import QiskitExecutor


def coins():
    circuit = QuantumCircuit(5)
    circuit.sx(range(5))
    circuit.measure_all()
    return circuit


def test_a_job_gets_our_tag_beside_the_users_and_the_sampler_stays_as_it_was():
    cloud = Cloud()
    sampler = SamplerV2(ibm_backend(cloud), options={"environment": {"job_tags": ["thesis"]}})
    assert QiskitExecutor(sampler)(coins(), shots=30).shots == 30
    [job] = cloud.jobs.values()
    assert job.request["tags"] == ["thesis", job.name]
    assert sampler.options.environment.job_tags == ["thesis"]


def test_in_local_mode_no_circuit_repeats_the_shots_of_another():
    sampler = SamplerV2(AerSimulator(), options={"simulator": {"seed_simulator": 1}})
    executor = QiskitExecutor(sampler)
    assert not executor._backend.has_queue
    assert executor._backend.pack([50, 50]) == [[0], [1]]
    first, second = (executor(coins(), shots=50).get_counts() for _ in range(2))
    assert second != first == QiskitExecutor(sampler)(coins(), shots=50).get_counts()
    assert sampler.options.simulator.seed_simulator == 1


@pytest.mark.parametrize(
    "twirling",
    [
        {"enable_gates": True},
        {"enable_measure": True, "num_randomizations": 5},
        {"enable_gates": True, "shots_per_randomization": 7},
        {"enable_gates": True, "num_randomizations": 5, "shots_per_randomization": 7},
    ],
)
def test_twirling_makes_shots_dependent_and_sets_the_smallest_job(twirling):
    sampler = SamplerV2(AerSimulator(seed_simulator=1))
    executor = QiskitExecutor(sampler)
    plain = executor._backend.identity()
    assert (executor._backend.independent_shots, executor._backend.min_shots) == (True, None)
    sampler.options.twirling = twirling
    assert not executor._backend.independent_shots
    assert executor._backend.identity() != plain
    assert executor(coins(), shots=1).shots == executor._backend.min_shots
    assert (executor._backend.max_shots == 35) == (len(twirling) == 3)


@pytest.mark.parametrize("angle", [-0.3, 2.0, -2.5, 7.0, math.pi / 2])
@pytest.mark.parametrize("gate", ["rzz", "rxx"])
def test_angles_are_brought_within_the_bounds_of_fractional_gates(gate, angle):
    backend = GenericBackendV2(2, ["cz", "rx", "rz", "sx", "x"], noise_info=False)
    pairs = {(0, 1): None, (1, 0): None}
    backend.target.add_instruction(RZZGate(Parameter("θ")), pairs, angle_bounds=[(0, math.pi / 2)])
    circuit = QuantumCircuit(2)
    getattr(circuit, gate)(angle, 0, 1)
    native = QiskitExecutor(backend)._backend.translate(circuit)
    assert Operator(native).equiv(circuit)
    assert set(native.count_ops()) <= set(backend.target.operation_names)
    angles = [step.params[0] for step in native.data if step.name == "rzz"]
    assert np.all((np.array(angles) >= 0) & (np.array(angles) <= math.pi / 2))
    if gate == "rzz":
        assert len(angles) == 1
        assert (native is circuit) == (angle == math.pi / 2)


def test_a_device_is_not_simulated_in_its_place():
    backend = IBMBackend(FakeManilaV2().configuration(), QiskitRuntimeLocalService(), None)
    backend._properties = FakeManilaV2().properties()
    with pytest.raises(ValueError, match="would simulate it"):
        QiskitExecutor(backend)(coins())


def with_register(name):
    circuit = coins()
    circuit.add_register(ClassicalRegister(1, name))
    return circuit


def with_box():
    circuit = coins()
    with circuit.box():
        circuit.x(0)
    return circuit


def with_feedback(pairs=0):
    circuit = coins()
    for _ in range(pairs):
        circuit.cx(0, 1)
    with circuit.if_test((0, 1)):
        circuit.x(0)
    return circuit


FIXED_TWIRLS = {"enable_gates": True, "num_randomizations": 2000, "shots_per_randomization": 10**4}


@pytest.mark.parametrize(
    ("circuit", "options", "cause"),
    [
        (with_register("lambda"), {}, "register 'lambda'"),
        (with_box(), {}, "box"),
        (coins(), {"execution": {"meas_type": "kerneled"}}, "gives no bits"),
        (coins(), {"twirling": FIXED_TWIRLS}, "20,000,000 shots"),
        (with_feedback(), {"dynamical_decoupling": {"enable": True}}, "control flow"),
        (with_feedback(), {"twirling": {"enable_gates": True}}, "without the sampler's twirling"),
        (with_feedback(pairs=100_001), {}, "100,001 two-qubit gates"),
    ],
)
def test_what_ibm_would_refuse_is_refused_before_a_job(circuit, options, cause):
    cloud = Cloud()
    with pytest.raises(ValueError, match=cause):
        QiskitExecutor(SamplerV2(ibm_backend(cloud), options=options))(circuit)
    assert not cloud.jobs


@pytest.mark.parametrize(
    ("twirling", "flips", "pairs", "is_merged"),
    [
        ("enable_measure", 20, 0, True),
        ("enable_measure", 20, 1, False),  # only the gates just before a measurement are merged
        ("enable_gates", 20, 1, True),
        ("enable_gates", 2, 1, False),
    ],
)
def test_twirling_that_merges_folds_is_warned_about(twirling, flips, pairs, is_merged, recwarn):
    cloud, circuit = Cloud(trouble={"answer 0": ConnectionError()}), QuantumCircuit(2)
    circuit.x([0] * flips)
    for _ in range(pairs):
        circuit.cx(0, 1)
    sampler = SamplerV2(ibm_backend(cloud), options={"twirling": {twirling: True}})
    with pytest.raises(ConnectionError):
        QiskitExecutor(sampler)(circuit.measure_all(inplace=False))
    [template] = cloud.jobs["job-0"].circuits
    pulses = sum(template.count_ops().get(name, 0) for name in ("x", "sx"))
    assert any("merges" in str(each.message) for each in recwarn) == is_merged == (pulses < flips)


def test_a_round_waits_in_the_queue_for_at_most_four_jobs():
    """IBM takes one number of shots for a job, and here the best nine numbers all differ."""
    cloud, circuit = Cloud(), QuantumCircuit(1)
    circuit.x(0)
    device = both_modes(QiskitExecutor(ibm_backend(cloud)), shot_variance=1)
    scales = [1, 3, 5, 7, 9, 11, 13, 15, 17]
    factory = MixedRichardsonFactory([], scales, budget=200)
    factory.run(circuit, device, paulis(Z=1))
    first_four = list(cloud.jobs.values())[:4]
    assert sum(len(job.circuits) for job in first_four) == len(scales)
    assert 150 < factory.total_runtime <= 200


def stopped(backend, match):
    circuit, factory = QuantumCircuit(1), MixedRichardsonFactory([], [1, 3], shots=10)
    circuit.x(0)
    with pytest.raises(Exception, match=match):
        factory.run(circuit, both_modes(QiskitExecutor(backend)), paulis(Z=1))
    return factory


def test_a_job_is_looked_for_in_the_instance_of_its_back_end():
    """Only a private attribute of the back end names that instance, and this watches it."""
    cloud = Cloud(trouble={"answer 0": ConnectionError("lost")})
    backend = ibm_backend(cloud, instance="paid")
    factory = stopped(backend, "lost")
    backend.service._active_api_client = IBMClient(Cloud(), "free")
    assert factory.resume().reduce() == pytest.approx(-1)
    assert len(cloud.jobs) == 1


@pytest.mark.parametrize(
    ("answer", "note", "jobs"),
    [
        ([""], "result is gone", 2),
        (RequestsApiError("Not found.", 404), "result is gone", 2),
        (RequestsApiError("Busy.", 503), "(?s)could not be read.*To give it up", 1),
    ],
)
def test_only_a_result_that_is_gone_for_good_is_paid_for_again(answer, note, jobs):
    cloud = Cloud()
    backend = ibm_backend(cloud)
    with mock.patch.object(IBMClient, "job_results", side_effect=answer):
        factory = stopped(backend, note)
    assert factory.resume().reduce() == pytest.approx(-1)
    assert len(cloud.jobs) == jobs
