"""`MixedEstimator` beside Qiskit's own `StatevectorEstimator`."""

import numpy as np
import pytest
from mitiq.zne.inference import ExtrapolationWarning
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import BaseEstimatorV2, BasePrimitiveJob, StatevectorEstimator
from qiskit.providers import JobStatus
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from sdks import both_modes, never

from mitiq_mixed import Counts, DualExecutor, Mode
from mitiq_mixed.backends import MixedEstimator, QiskitExecutor

pytestmark = pytest.mark.filterwarnings("ignore::mitiq.zne.inference.ExtrapolationWarning")

A, B = Parameter("a"), Parameter("b")
CIRCUIT = QuantumCircuit(2)
CIRCUIT.ry(A, 0)
CIRCUIT.cx(0, 1)
CIRCUIT.ry(B, 1)


class Device:
    """Each CNOT depolarizes the whole state, so a fold needs no noisy simulation."""

    def __init__(self, fail_at=None):
        self.calls, self.fail_at, self.rng = [], fail_at, np.random.default_rng(1)
        self.shots = 0
        self.executor = DualExecutor(
            logical=self.mode(0.02, shot_time=0.1), physical=self.mode(0.2, 0.001), mismatch=0
        )

    def mode(self, noise, shot_time):
        def run(circuit, shots) -> Counts:
            if len(self.calls) == self.fail_at:
                self.fail_at = None
                raise ConnectionError("The line dropped.")
            scale = circuit.count_ops()["cx"]
            self.shots += shots
            self.calls.append((circuit.metadata.get("name"), shots * scale * shot_time))
            bare = circuit.remove_final_measurements(inplace=False)
            kept = np.exp(-noise * scale)
            drawn = self.rng.multinomial(
                shots, kept * Statevector(bare).probabilities() + (1 - kept) / 4
            )
            return Counts(dict(zip(["00", "01", "10", "11"], drawn, strict=True)), [1, 0])

        return Mode(run, noise=noise, shot_time=shot_time, max_scale=5)

    def time(self, name=None):
        return sum(time for called, time in self.calls if name in (None, called))


def angles(*shape):
    return np.random.default_rng(len(shape)).uniform(0, 1.2, (*shape, 2))


def test_broadcasting_gives_qiskits_shapes_and_values():
    several = [SparsePauliOp(["ZZ", "XX"], [1, 0.5]), Pauli("ZI"), "IZ", {"XZ": 2, "II": 1}]
    pubs = [
        (CIRCUIT, "ZZ", angles()),
        (CIRCUIT, "ZZ", angles(3)),  # one observable
        (CIRCUIT, several[:3], angles(3)),  # zip
        (CIRCUIT, [[each] for each in several], angles(1, 3)),  # outer product
        (CIRCUIT, [[[each] for each in several[:2]], [["ZI"], ["IZ"]]], angles(1, 3)),
        (CIRCUIT, several, {B: [[0.1], [0.2], [0.3], [0.4]], "a": [[0.5]] * 4}),
        (CIRCUIT.assign_parameters([0.3, 0.4]), [["ZZ", "II"]]),
        (CIRCUIT, "ZZ", np.empty((0, 2))),
    ]
    device = Device()
    estimator = MixedEstimator(device.executor, budget=3000)
    job = estimator.run(pubs)
    assert isinstance(estimator, BaseEstimatorV2)
    assert isinstance(job, BasePrimitiveJob)
    assert (job.status(), job.done(), job.cancel()) == (JobStatus.DONE, True, False)
    distances = []
    for ours, exact in zip(job.result(), StatevectorEstimator().run(pubs).result(), strict=True):
        assert ours.data.shape == ours.data.evs.shape == ours.data.stds.shape == exact.data.shape
        assert ours.metadata.keys() > exact.metadata.keys()
        assert (ours.data.stds < 0.15).all()
        distances += list(np.ravel((ours.data.evs - exact.data.evs) / (ours.data.stds + 1e-12)))
    assert np.max(np.abs(distances)) < 4.5
    assert np.sqrt(np.mean(np.square(distances))) < 1.6
    assert job.result().metadata["runtime"] == pytest.approx(device.time())
    assert 2700 < device.time() < 3000.001


def test_qiskits_own_example_runs_on_a_noisy_back_end():
    def mode(error, shot_time, seed):
        noise = NoiseModel()
        noise.add_all_qubit_quantum_error(depolarizing_error(error, 2), "cx")
        simulator = AerSimulator(noise_model=noise, method="density_matrix", seed_simulator=seed)
        return Mode(QiskitExecutor(simulator), noise=error, shot_time=shot_time, max_scale=5)

    device = DualExecutor(logical=mode(0.02, 0.1, 1), physical=mode(0.1, 0.001, 2))
    circuit, values = real_amplitudes(2, reps=2), [0, 1, 1, 2, 3, 5]
    energy = SparsePauliOp.from_list([("II", 1), ("IZ", 2), ("XI", 3)])
    projector = SparseObservable("+1")
    job = MixedEstimator(device).run([(circuit, [energy, projector], values)], precision=0.1)
    data, state = job.result()[0].data, Statevector(circuit.assign_parameters(values))
    exact = [state.expectation_value(energy).real, abs(state.data[[1, 3]].sum()) ** 2 / 2]
    assert (abs(data.evs - exact) < 4 * data.stds).all()
    assert (data.stds <= 0.1).all()
    assert job.result()[0].metadata["mixed_results"][1].value == data.evs[1]


def test_equal_bindings_share_their_shots_and_only_what_is_asked_is_measured():
    once, repeated = Device(), Device()
    values = angles(2)
    [single] = (
        MixedEstimator(once.executor, budget=50).run([(CIRCUIT, ["ZZ", "XX"], values)]).result()
    )
    pubs = [(CIRCUIT, ["ZZ", "XX", "ZZ"], values[[0, 1, 0]]), (CIRCUIT, Pauli("XX"), values[1])]
    first, second = MixedEstimator(repeated.executor, budget=50).run(pubs).result()
    assert [*first.data.evs, second.data.evs] == [*single.data.evs] * 2
    assert len(repeated.calls) == len(once.calls)


def test_each_pub_is_measured_to_its_own_precision():
    device = Device()
    rough, fine = (CIRCUIT.assign_parameters([0.5, angle]) for angle in (0.8, 0.9))
    rough.metadata, fine.metadata = {"name": "rough"}, {"name": "fine"}
    estimator = MixedEstimator(device.executor)
    results = estimator.run([(rough, "ZZ", None, 0.1), (fine, "ZZ")]).result()
    assert [result.metadata["target_precision"] for result in results] == [0.1, 1 / 64]
    assert results[0].data.stds <= 0.1
    assert results[1].data.stds <= 1 / 64
    assert device.time("rough") < device.time("fine") / 3


def test_a_budget_holds_for_each_call_and_a_missed_precision_warns_once():
    device = Device()
    estimator = MixedEstimator(device.executor, budget=20)
    for precision in (None, 0):
        estimator.run([(CIRCUIT, "ZZ", angles())], precision=precision)
    with pytest.warns(ExtrapolationWarning, match="2 of 2 values.*target_error") as caught:
        estimator.run([(CIRCUIT, "ZZ", angles(2))], precision=1e-4)
    assert sum("target_error" in str(warning.message) for warning in caught) == 1
    assert estimator.total_runtime == pytest.approx(device.time())
    assert 40 < estimator.total_runtime < 60.001


@pytest.mark.filterwarnings("error:Transpiling")
def test_observables_are_on_the_qubits_of_a_transpiled_circuit():
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.cx(1, 0)
    native = transpile(circuit, coupling_map=CouplingMap.from_line(2), initial_layout=[1, 0])
    observable = SparsePauliOp("IZ").apply_layout(native.layout)
    [result] = MixedEstimator(Device().executor, budget=100).run([(native, observable)]).result()
    assert result.data.evs == pytest.approx(-1, abs=0.1)


def test_a_stopped_call_resumes():
    pubs, broken = [(CIRCUIT, "ZZ", angles(2))], Device(fail_at=3)
    estimator = MixedEstimator(broken.executor, budget=50)
    with pytest.raises(ConnectionError, match=r"estimator\.resume"):
        estimator.run(pubs)
    [result] = estimator.resume().result()
    assert (abs(result.data.evs - np.cos(angles(2)[:, 1])) < 4 * result.data.stds).all()
    assert estimator.total_runtime == pytest.approx(broken.time())
    assert broken.time() < 50.001
    with pytest.raises(ValueError, match="no stopped call"):
        estimator.resume()


MEASURED = CIRCUIT.measure_all(inplace=False)
MEASURED_MIDWAY = MEASURED.compose(CIRCUIT)


@pytest.mark.parametrize(
    ("pub", "cause"),
    [
        ((CIRCUIT, "ZZZ", [0, 1]), r"pubs\[1\].*number of qubits"),
        ((CIRCUIT, ["ZZ", "XX"], angles(3)), r"pubs\[1\].*not broadcastable"),
        ((CIRCUIT, "ZZ"), r"pubs\[1\].*number of parameters"),
        ((CIRCUIT, "ZZ", [0, np.nan]), r"pubs\[1\].*NaN"),
        ((CIRCUIT, "ZZ", [0, 1], -1), r"pubs\[1\].*non-negative"),
        ((MEASURED_MIDWAY, "ZZ", [[0, 1]]), r"(?s)measure.*`pubs\[1\]` with .* at \[0\]"),
    ],
)
def test_a_bad_pub_is_named_before_any_shot(pub, cause):
    with pytest.raises(ValueError, match=cause):
        MixedEstimator(both_modes(never)).run([(CIRCUIT, "ZZ", [0, 0]), pub])


def test_bad_options_are_refused_and_no_pubs_cost_nothing():
    with pytest.raises(TypeError, match="DualExecutor"):
        MixedEstimator("ibm_fez")
    with pytest.raises(ValueError, match="`budget` must be positive"):
        MixedEstimator(both_modes(never), budget=-1)
    with pytest.raises(ValueError, match="for ever"):
        MixedEstimator(both_modes(never)).run([(CIRCUIT, "ZZ", [0, 0])], precision=0)
    assert len(MixedEstimator(both_modes(never)).run([]).result()) == 0


def test_final_measurements_are_dropped():
    pubs = [(circuit, ["ZZ", "XX"], [0.5, 0.8]) for circuit in (CIRCUIT, MEASURED)]
    plain, measured = (MixedEstimator(Device().executor, budget=50).run([pub]) for pub in pubs)
    assert measured.result()[0].data.evs.tolist() == plain.result()[0].data.evs.tolist()


@pytest.mark.parametrize("states_errors", [False, True])
def test_a_back_end_is_taken_as_it_is(states_errors):
    backend = AerSimulator(seed_simulator=1)
    if states_errors:
        backend = AerSimulator.from_backend(GenericBackendV2(3, seed=1), seed_simulator=1)
    [result] = MixedEstimator(backend).run([(MEASURED, "ZZ", [0.5, 0.8])], precision=0.05).result()
    assert abs(result.data.evs - np.cos(0.8)) < min(4 * result.data.stds, 0.15)


@pytest.mark.parametrize("precision", [1 / 64, 0.1])
def test_with_no_budget_a_call_costs_30_times_qiskits_at_most(precision):
    device, large = Device(), SparsePauliOp(["ZZ", "XX"], [100, 100])
    with pytest.warns(ExtrapolationWarning, match="above `target_error`.*30 times what Qiskit"):
        MixedEstimator(device.executor).run([(CIRCUIT, large, [0.5, 0.8])], precision=precision)
    qiskits = 2 * np.ceil(precision**-2) * 0.1  # two bases, in the logical mode
    assert 25 * qiskits < device.time() < 30.001 * qiskits
    assert device.shots <= 100 * qiskits / 0.1


def test_a_loop_takes_one_round_of_three_circuits_a_step():
    device, calls = Device(), []
    estimator = MixedEstimator(device.executor)
    for angle in np.linspace(0.5, 1.0, 16):
        device.calls.clear()
        [result] = estimator.run([(CIRCUIT, "ZZ", [0.3, angle])], precision=0.03).result()
        assert abs(result.data.evs - np.cos(angle)) < 4 * result.data.stds <= 4 * 0.03
        calls.append(len(device.calls))
    assert calls[0] > 6
    assert np.median(calls[1:]) <= 6  # each in two halves, which would show a twirl
