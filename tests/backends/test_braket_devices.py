"""`Mode.from_backend` on Braket's QPUs, simulators and emulators."""

import re

import cirq
import numpy as np
import pytest

pytest.importorskip("braket")

from braket.circuits import Circuit, Gate, noise_model, noises
from braket.devices import LocalSimulator
from braket_cloud import MAKERS, aws_device, no_such_key
from clouds import Cloud

from mitiq_mixed import MixedPolyFactory, Mode

pytestmark = pytest.mark.filterwarnings("ignore::mitiq.zne.inference.ExtrapolationWarning")

A, B, C = cirq.LineQubit.range(3)
BELL, ZZ = Circuit().h(0).cnot(0, 1), cirq.Z(A) * cirq.Z(B)


@pytest.fixture(autouse=True)
def seeded_simulators(monkeypatch):
    """Braket's simulators take no seed. For each task they ask NumPy for a new generator."""
    new, seeds = np.random.default_rng, np.random.SeedSequence(1)
    monkeypatch.setattr(
        np.random, "default_rng", lambda seed=None: new(seeds.spawn(1)[0] if seed is None else seed)
    )


def mode_of(device, **options):
    return Mode.from_backend(device, **{"shot_time": 1e-3, "correct_readout": False} | options)


def line(shots, **options):
    return MixedPolyFactory([], [1, 3], order=1, shots=shots, **options)


def boxed_gates(source):
    [box] = re.findall(r"#pragma braket verbatim\nbox\{\n(.*?)\}", source, re.S)
    return re.findall(r"^(\w+)(?:\(.*\))? (.*);", box, re.M)


def test_it_reads_errors_limits_and_where_they_are_stated_durations():
    trap = Mode.from_backend(aws_device(Cloud(), "IonQ"))
    native = Circuit().gpi(0, 0.1).ms(0, 1, 0, 0)
    assert (trap.noise(native), trap.shot_time(native)) == pytest.approx((0.0052, 7e-4))
    assert (trap.shot_overhead, trap._backend.readout_errors([3])[3]) == pytest.approx(
        (3.2e-4, 4e-3)
    )
    assert (trap.label, trap.min_shots_per_job, trap.max_shots_per_job) == ("IonQ One", 10, 5000)
    trap = Mode.from_backend(aws_device(Cloud(), "AQT"))
    native = Circuit().prx(0, 1, 2).rz(0, 1).xx(0, 1, 1)
    assert (trap.noise(native), trap.shot_time(native)) == pytest.approx((0.021, 350e-6))
    assert trap.shot_overhead == pytest.approx(1.5e-3)
    with pytest.raises(ValueError, match="Give `shot_time`"):
        Mode.from_backend(aws_device(Cloud(), "Rigetti"))
    chip = mode_of(aws_device(Cloud(), "Rigetti"))
    assert chip.noise(Circuit().rz(2, 1).rx(2, np.pi).iswap(3, 2)) == pytest.approx(0.051)
    assert chip._backend.readout_errors([1]) == {1: pytest.approx(0.03)}


@pytest.mark.parametrize("maker", MAKERS)
def test_a_circuit_is_compiled_once_and_its_folds_go_verbatim(maker):
    cloud, circuit = Cloud(), Circuit().ry(0, 0.5).rx(1, 0.6).cnot(0, 1).cnot(1, 2).cnot(2, 0)
    observables = [cirq.Z(A), cirq.Z(B), cirq.Z(C), cirq.Y(A) * cirq.X(B)]
    result = line(4000).sweep([circuit], mode_of(aws_device(cloud, maker)), observables)
    state, order = circuit.to_unitary()[:, 0], {A: 0, B: 1, C: 2}
    exact = [each.expectation_from_state_vector(state, order).real for each in observables]
    assert result.values[0] == pytest.approx(exact, abs=0.13)  # 5σ
    sent = [boxed_gates(job.circuits[0]) for job in cloud.jobs.values()]
    assert {name for gates in sent for name, _ in gates} == set(map(str.lower, MAKERS[maker][0]))
    pairs = {"IQM": 6, "Rigetti": 12, "IonQ": 3, "AQT": 3}[
        maker
    ]  # a swap takes 3 CZs, and a CZ 2 iswaps
    assert {sum("," in qubits for _, qubits in gates) for gates in sent} == {pairs, 3 * pairs}
    assert pairs == 3 or not any("$1" in qubits for gates in sent for _, qubits in gates)


def test_the_best_pair_is_chosen_unless_the_circuit_names_its_own():
    for circuit, observable, pair in [
        (BELL, ZZ, "$3, $4"),
        (Circuit().prx(2, np.pi, 0).cz(2, 3), -cirq.Z(C), "$2, $3"),
    ]:
        cloud = Cloud()
        assert line(20).run(circuit, mode_of(aws_device(cloud)), observable).reduce() > 0.8
        assert ("cz", pair) in boxed_gates(cloud.jobs["job-0"].circuits[0])


@pytest.mark.parametrize(
    ("maker", "circuit", "cause"),
    [
        ("IQM", Circuit().cz(1, 2), r"cz on qubits \[1, 2\]"),
        ("IQM", Circuit().cz(2, 4), r"cz on qubits \[2, 4\]"),
        ("IonQ", Circuit().gpi(range(5), 0), "5 qubits"),
    ],
)
def test_what_the_device_lacks_is_refused_before_a_task(maker, circuit, cause):
    cloud = Cloud()
    with pytest.raises(ValueError, match=cause):
        mode_of(aws_device(cloud, maker))(Circuit().add_verbatim_box(circuit))
    assert not cloud.jobs


def test_a_direct_call_keeps_to_the_limit_on_shots_and_is_translated_gate_by_gate():
    cloud = Cloud()
    result = mode_of(aws_device(cloud))(Circuit().x(3).x(3).x(3).cnot(3, 2), shots=6000)
    assert result.get_counts() == {"11": 6000}
    assert [job.shots for job in cloud.jobs.values()] == [3000, 3000]
    assert boxed_gates(cloud.jobs["job-0"].circuits[0])[:3] == [("prx", "$3")] * 3


def test_a_task_at_ionq_keeps_to_the_limit_on_gates_times_shots():
    cloud = Cloud()
    line(3000).run(
        Circuit(Circuit().gpi(0, 0).instructions * 200),
        mode_of(aws_device(cloud, "IonQ")),
        cirq.Z(A),
    )
    sizes = [(len(boxed_gates(job.circuits[0])), job.shots) for job in cloud.jobs.values()]
    assert sizes == [(200, 3000), (600, 1500), (600, 1500)]


@pytest.mark.parametrize(
    ("trouble", "tasks"),
    [
        ({"trouble": {"submit 1": ConnectionError()}}, 2),
        ({"trouble": {"answer 1": ConnectionError()}}, 2),
        ({"trouble": {"download 1": ConnectionError()}}, 2),
        ({"trouble": {"download 1": no_such_key()}}, 3),
        ({"states": {1: "failed"}}, 3),
        ({"trouble": {"download 0": KeyboardInterrupt()}, "states": {1: "queued"}}, 3),
    ],
)
@pytest.mark.filterwarnings("ignore:.*were under way")
def test_a_restart_sends_again_only_what_is_lost(trouble, tasks, tmp_path):
    cloud = Cloud(**trouble)

    def script():
        factory = line(20, checkpoint=tmp_path / "run.jsonl")
        return factory.run(BELL, mode_of(aws_device(cloud)), ZZ).points

    with pytest.raises((ConnectionError, type(no_such_key()), RuntimeError, KeyboardInterrupt)):
        script()
    assert [(point.shots, point.value) for point in script()] == [(20, 1)] * 2
    assert len(cloud.jobs) == tasks


def test_a_simulators_noise_model_is_its_noise_and_part_of_its_name():
    def simulator(rate):
        model = noise_model.NoiseModel()
        model.add_noise(noises.BitFlip(rate), noise_model.GateCriteria(Gate.X))
        return mode_of(LocalSimulator("braket_dm", noise_model=model))

    mode, circuit = simulator(0.05), Circuit().x(0).x(0).x(0)
    assert mode.noise(circuit) == pytest.approx(0.15)
    values = [point.value for point in line(5000).run(circuit, mode, cirq.Z(A)).points]
    assert values == pytest.approx([-(0.9**3), -(0.9**9)], abs=0.08)  # 6σ
    assert simulator(0.05)._backend.identity() == mode._backend.identity()
    assert simulator(0.06)._backend.identity() != mode._backend.identity()


def test_an_emulators_readout_error_is_measured_on_the_chosen_qubits_and_removed():
    emulator = aws_device(Cloud()).emulator()
    values = []
    for correct_readout in (False, True):
        mode = mode_of(emulator, correct_readout=correct_readout)
        values.append(line(5000).run(BELL, mode, ZZ).points[0].value)
    assert values[0] / values[1] == pytest.approx(0.94**2, abs=0.07)  # 5σ
