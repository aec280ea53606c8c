"""A checkpoint's shots belong to a back end and its noise model, and to nothing else."""

import os
import subprocess
import sys

import cirq
import cirq_google
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error, thermal_relaxation_error
from qiskit_aer.primitives import SamplerV2

from mitiq_mixed import MixedRichardsonFactory, Mode, simulated_device
from mitiq_mixed.backends import CirqExecutor, QiskitExecutor


class Leaky(cirq.NoiseModel):
    def __init__(self, rate):
        self.rate = rate

    def noisy_operation(self, operation):
        return [operation, cirq.amplitude_damp(self.rate).on_each(operation.qubits)]


def aer_noise(rate, misread=0.01):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(rate, 2), ["cx", "cz", "ecr"])
    for qubit in range(2):
        model.add_quantum_error(thermal_relaxation_error(1, 1.5, rate), ["x", "sx"], [qubit])
    model.add_all_qubit_readout_error(ReadoutError([[1 - misread, misread], [0, 1]]))
    return model


def simulators(seed):
    qubits = {cirq.NamedQubit(name) for name in "abcd"}
    times = {"logical_shot_time": 1, "physical_shot_time": 1}
    device = simulated_device(gate_error=0.01, gamma=0.1, seed=seed, **times)
    backends = [
        AerSimulator(seed_simulator=seed),
        AerSimulator(noise_model=aer_noise(0.01), seed_simulator=seed),
        AerSimulator(noise_model=aer_noise(0.011)),
        AerSimulator(noise_model=aer_noise(0.01, misread=0.02)),
        SamplerV2(seed=seed, options={"run_options": {"noise_model": aer_noise(0.02)}}),
        SamplerV2(options={"backend_options": {"noise_model": aer_noise(0.03)}}),
        AerSimulator.from_backend(GenericBackendV2(2, seed=1)),
        GenericBackendV2(2, seed=1),
        BackendSamplerV2(backend=GenericBackendV2(2, seed=2), options={"seed_simulator": seed}),
        StatevectorSampler(seed=seed),
        AerSimulator(method="matrix_product_state", matrix_product_state_max_bond_dimension=2),
    ]
    noises = [None, cirq.depolarize(0.01), cirq.depolarize(0.02), Leaky(0.1), Leaky(0.2)]
    rainbow = cirq_google.engine.load_device_noise_properties("rainbow")
    noises.append(cirq_google.NoiseModelFromGoogleNoiseProperties(rainbow))
    noises += [cirq.devices.ThermalNoiseModel(qubits, {cirq.XPowGate: 25}, r) for r in (1e-4, 2e-4)]
    return [
        *(mode.executor for mode in (device.logical, device.physical)),
        *map(QiskitExecutor, backends),
        *(CirqExecutor(cirq.Simulator(seed=seed), noise) for noise in noises),
        *(CirqExecutor(cirq.DensityMatrixSimulator(noise=noise)) for noise in noises),
    ]


def test_simulators_are_told_apart_by_their_noise_alike_in_every_process():
    identities = [executor._backend.identity() for executor in simulators(seed=1)]
    assert len(set(identities)) == len(identities)
    environment = {**os.environ, "PYTHONHASHSEED": "1"}
    elsewhere = subprocess.check_output([sys.executable, __file__], env=environment, text=True)
    assert elsewhere.splitlines() == identities


def test_a_fake_device_is_the_same_after_its_first_job():
    executor = QiskitExecutor(GenericBackendV2(2, seed=1))
    before = executor._backend.identity()
    executor(QuantumCircuit(1).measure_all(inplace=False), shots=1)
    assert executor._backend.identity() == before


@pytest.mark.filterwarnings("ignore:Transpiler default")
def test_a_real_device_is_the_same_after_its_recalibration():
    from clouds import Cloud, google_sampler, ibm_backend, ionq_backend_of, ionq_sampler
    from qiskit_ibm_runtime import SamplerV2
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeQuitoV2

    def devices(day):
        manila = ibm_backend(Cloud())
        manila.target["cx"][0, 1].error = 0.01 * day
        backends = [
            manila if day == 1 else SamplerV2(manila),
            ibm_backend(Cloud(), FakeQuitoV2()),
            FakeManilaV2(),
            *(ionq_backend_of(Cloud(), name=f"ionq_qpu.aria-{k}") for k in (1, 2)),
        ]
        samplers = [google_sampler(Cloud(), f"day {day}")]
        samplers += [ionq_sampler(Cloud(), target) for target in ("qpu", "simulator")]
        executors = [*map(QiskitExecutor, backends), *map(CirqExecutor, samplers)]
        return [executor._backend.identity() for executor in executors]

    identities = devices(day=1)
    assert len(set(identities)) == len(identities)
    assert devices(day=2) == identities


@pytest.mark.filterwarnings("ignore:Transpiler default", "ignore::DeprecationWarning")
def test_an_option_counts_unless_it_is_known_to_be_harmless():
    from clouds import Cloud, ServerSideSampler, ibm_backend, ionq_backend_of, ionq_sampler
    from qiskit_ibm_runtime import SamplerV2
    from qiskit_ionq import ErrorMitigation

    def names(make, *settings):
        return {make(each)._backend.identity() for each in ({}, *settings)}

    device, twirled = ibm_backend(Cloud()), {"enable_gates": True}
    for sampler in (SamplerV2, ServerSideSampler):

        def ibm(options, sampler=sampler):
            return QiskitExecutor(sampler(device, options=options))

        counted = [
            {"execution": {"rep_delay": 1e-4}},
            {"execution": {"init_qubits": False}},
            {"twirling": twirled},
            {"twirling": twirled | {"strategy": "all"}},
            {"dynamical_decoupling": {"enable": True}},
            {"dynamical_decoupling": {"enable": True, "scheduling_method": "asap"}},
            {"experimental": {"new": 1}},
        ]
        assert len(names(ibm, *counted)) == 8
        harmless = {"default_shots": 5, "max_execution_time": 60, "twirling": {"strategy": "all"}}
        assert (
            len(names(ibm, harmless | {"environment": {"job_tags": ["a"], "private": True}})) == 1
        )

    def ionq(options):
        return QiskitExecutor(ionq_backend_of(Cloud(), **options))

    debiased, settings = {"error_mitigation": ErrorMitigation.DEBIASING}, {"job_settings": {"a": 1}}
    assert len(names(ionq, debiased, settings, {"shots": 5, "memory": True})) == 3

    def by_default(options):
        return CirqExecutor(ionq_sampler(Cloud(), None, **{"default_target": "qpu"} | options))

    assert len(names(by_default, {"default_target": "simulator"}, settings)) == 3
    assert names(by_default) == names(lambda _: CirqExecutor(ionq_sampler(Cloud(), "qpu")))


@pytest.mark.parametrize(("name", "is_sure"), [("IonQ qpu", True), ("IonQ default target", False)])
def test_a_checkpoint_that_names_no_options_is_used(name, is_sure, tmp_path, recwarn):
    from clouds import PROVIDERS, Cloud, ionq_sampler

    def script(former=None):
        executor = CirqExecutor(ionq_sampler(cloud, None, default_target="qpu"))
        if former:  # as release 0.1 wrote it
            executor._backend.identity = lambda: former
        factory = MixedRichardsonFactory([], [1, 3], shots=10, checkpoint=tmp_path / "run.jsonl")
        mode = Mode(executor, noise=1, shot_time=1)
        factory.run(PROVIDERS["cirq-ionq"][1], mode, cirq.Z(cirq.q(0)))

    cloud = Cloud()
    script(name), script()
    assert cloud.billed == 20
    assert any("other executors" in str(each.message) for each in recwarn) != is_sure


if __name__ == "__main__":
    print(*(executor._backend.identity() for executor in simulators(seed=2)), sep="\n")
