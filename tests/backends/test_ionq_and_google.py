import cirq
import cirq_google
import cirq_ionq
import pytest
from clouds import Cloud, google_sampler, ionq_backend_of, ionq_sampler
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp
from qiskit_ionq.ionq_backend import IonQSimulatorBackend

from mitiq_mixed.backends import CirqExecutor, QiskitExecutor

pytestmark = pytest.mark.filterwarnings("ignore:Transpiler default", "ignore:IonQ optimises")

A, B = cirq.LineQubit.range(2)
LEFT, RIGHT = cirq.GridQubit.rect(1, 2, 4, 4)


def coins():
    circuit = QuantumCircuit(5)
    circuit.h(range(5))
    circuit.measure_all()
    return circuit


def test_ionqs_limit_on_shots_is_kept():
    cloud = Cloud()
    assert QiskitExecutor(ionq_backend_of(cloud))(coins(), shots=25_001).shots == 25_001
    assert [job.shots for job in cloud.jobs.values()] == [8334, 8334, 8333]


def qiskit_simulator(cloud):
    backend = ionq_backend_of(cloud, IonQSimulatorBackend, "simulator", sampler_seed=1)
    return QiskitExecutor(backend), coins()


def cirq_simulator(cloud):
    qubits = cirq.LineQubit.range(5)
    circuit = cirq.Circuit(cirq_ionq.GPI2Gate(phi=0).on_each(qubits), cirq.measure(*qubits))
    return CirqExecutor(ionq_sampler(cloud, "simulator", seed=1)), circuit


@pytest.mark.parametrize("simulator", [qiskit_simulator, cirq_simulator])
def test_ionqs_seeded_simulator_is_reproducible_and_does_not_repeat(simulator):
    def counts():
        executor, circuit = simulator(Cloud())
        return [executor(circuit, shots=100).get_counts() for _ in range(2)]

    first, second = counts()
    assert first != second
    assert counts() == [first, second]


def test_ionqs_noisy_simulator_gets_a_seed_for_each_job():
    cloud = Cloud()
    executor, circuit = qiskit_simulator(cloud)
    executor(circuit), executor(circuit)
    assert len({job.request["noise"]["seed"] for job in cloud.jobs.values()}) == 2


def test_what_qiskit_ionq_would_refuse_is_refused_before_a_job():
    cloud, circuit = Cloud(), QuantumCircuit(1)
    circuit.append(PauliEvolutionGate(SparsePauliOp(["X", "Z"]), 0.3), [0])
    circuit.measure_all()
    with pytest.raises(ValueError, match="non-commuting"):
        QiskitExecutor(ionq_backend_of(cloud))(circuit)
    assert not cloud.jobs


@pytest.mark.parametrize(
    ("sampler", "operations", "cause"),
    [
        (ionq_sampler, [cirq.ISWAP(A, B), cirq.M(A)], "cannot be serialized"),
        (ionq_sampler, [cirq.M(LEFT)], "LineQubit"),
        (ionq_sampler, [cirq_ionq.GPIGate(phi=0)(A), cirq.H(A), cirq.M(A)], "mixes"),
        (ionq_sampler, [cirq_ionq.ZZGate(theta=0.1)(A, B), cirq.H(A), cirq.M(A)], "mixes"),
        (ionq_sampler, [cirq.M(A, invert_mask=(True,))], "invert_mask"),
        (google_sampler, [cirq.CNOT(LEFT, RIGHT), cirq.M(LEFT)], "not supported"),
        (google_sampler, [cirq.M(cirq.GridQubit(0, 0))], "not on device"),
        (google_sampler, [cirq_google.SYC(LEFT, cirq.q(5, 5)), cirq.M(LEFT)], "pair"),
        (google_sampler, [[cirq.X(LEFT)] * 10_000, cirq.M(LEFT)], "10,001 moments"),
    ],
)
def test_what_a_cirq_provider_would_refuse_is_refused_before_a_job(sampler, operations, cause):
    cloud = Cloud()
    with pytest.raises(ValueError, match=cause):
        CirqExecutor(sampler(cloud))(cirq.Circuit(operations))
    assert not cloud.jobs


def test_googles_job_keeps_the_samplers_calibration():
    cloud = Cloud()
    CirqExecutor(google_sampler(cloud, "tuesday"))(cirq.Circuit(cirq.M(LEFT)), shots=5)
    [job] = cloud.jobs.values()
    assert (job.request["run_name"], job.request["device_config_name"]) == ("tuesday", "all")


def test_ionq_is_said_to_cancel_folds_that_are_not_native():
    with pytest.warns(UserWarning, match="cancels the folds"):
        QiskitExecutor(ionq_backend_of(Cloud()))(coins(), shots=1)
    executor = CirqExecutor(ionq_sampler(Cloud(trouble={"submit 0": ConnectionError()})))
    with pytest.warns(UserWarning, match="cancels the folds"), pytest.raises(ConnectionError):
        executor(cirq.Circuit(cirq.H(A), cirq.M(A)))


def test_a_dry_run_is_refused():
    with pytest.raises(ValueError, match="dry_run"):
        QiskitExecutor(ionq_backend_of(Cloud(), dry_run=True))(coins())
