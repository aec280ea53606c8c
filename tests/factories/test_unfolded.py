"""Circuits with no gate noise to scale, such as Trotter step 0."""

import pickle
import re
from dataclasses import replace

import cirq
import numpy as np
import pytest
from mitiq.zne.inference import ExtrapolationWarning
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from sdks import both_modes, never

from mitiq_mixed import (
    DualExecutor,
    GateNoise,
    MixedFactory,
    MixedRichardsonFactory,
    Mode,
    SweepResult,
    backends,
    codes,
    simulated_device,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*The physical value is flat")

QUBIT = cirq.LineQubit(0)
STEPS = [cirq.Circuit([cirq.rx(0.3)(QUBIT)] * steps) for steps in range(3)]
OBSERVABLES = [cirq.Z(QUBIT), cirq.Y(QUBIT)]
IDEAL = np.array([[np.cos(0.3 * steps), -np.sin(0.3 * steps)] for steps in range(3)])


def simulated(**options):
    return simulated_device(
        gate_error=0.02,
        gamma=0.1,
        logical_shot_time=0.1,
        physical_shot_time=0.001,
        seed=1,
        **options,
    )


def on_aer(**options):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.005, 2), "cx")
    executor = backends.QiskitExecutor(AerSimulator(noise_model=noise, seed_simulator=1))
    return Mode(executor, **{"noise": GateNoise({1: 0, 2: 0.005}), "shot_time": 0.001} | options)


def trotter(steps, flipped=False):
    circuit = QuantumCircuit(2)
    if flipped:
        circuit.x(0)
    for _ in range(steps):
        circuit.rzz(0.9, 0, 1)
        circuit.rx(0.3, [0, 1])
    return circuit


@pytest.mark.parametrize(
    "factory",
    [
        MixedFactory(budget=90),
        MixedFactory(target_error=0.03),
        MixedFactory(budget=1e5, target_error=0.03),
        MixedFactory(budget=900, only="logical", max_logical_shots=3000),
        MixedFactory(budget=90, max_logical_shots=0),
        MixedRichardsonFactory([1], [1, 3], budget=90),
        MixedRichardsonFactory([1], [1, 3], target_error=0.03),
        MixedRichardsonFactory([1], [1, 3], shots=[500, 2000, 1000]),
    ],
    ids=repr,
)
def test_step_0_is_returned_with_the_others_as_planned(factory):
    plan = factory.plan(STEPS, simulated(), OBSERVABLES)
    result = factory.sweep(STEPS, simulated(), OBSERVABLES)
    assert np.all(np.abs(result.values - IDEAL) < 4 * result.errors)
    assert result.runtime <= (factory._budget or np.inf)
    aimed_at = result.errors if isinstance(factory, MixedFactory) else result.std_errors
    assert aimed_at.max() <= (factory._target_error or np.inf)
    logical = sum(point.shots for point in plan.points if point.mode == "logical")
    assert factory._max_logical_shots is None or logical <= factory._max_logical_shots

    [point], planned = result[0, 1].points, plan.points[-1]
    assert (point.mode, point.scale, point.value) == (planned.mode, 1, result.values[0, 1])
    assert result.errors[0, 1] == pytest.approx(point.shots**-0.5, rel=0.05)  # Y is a fair coin
    assert result[0, 0].interval(0.95)[1] == 1
    assert "not extrapolated" in result[0, 1].notes[0]


@pytest.mark.parametrize("flipped", [False, True], ids=["no gates", "noiseless gates"])
@pytest.mark.parametrize("twirl", [False, True])
def test_step_0_is_left_out_of_the_code(flipped, twirl):
    circuits, observable = [trotter(steps, flipped) for steps in (0, 3)], SparsePauliOp("IZ")
    device = codes.iceberg(on_aer(twirl=twirl))
    result = MixedFactory(budget=2).sweep(circuits, device, observable)
    ideal = Statevector(circuits[1]).expectation_value(observable).real
    assert result.values[0, 0] == (-1 if flipped else 1)
    assert result.values[1, 0] == pytest.approx(ideal, abs=4 * result.errors[1, 0])
    assert [point.mode for point in result[0, 0].points] == ["physical"]
    assert result.errors[0, 0] < result.errors[1, 0]


def test_the_estimator_measures_it_too():
    device = codes.iceberg(on_aer())
    pubs = [(trotter(0), "IX", None, 0.02), (trotter(1), "IZ", None, 0.1)]
    first, second = backends.MixedEstimator(device).run(pubs).result()
    assert abs(first.data.evs) < 4 * first.data.stds <= 4 * 0.02
    assert abs(second.data.evs - np.cos(0.3)) < 4 * second.data.stds <= 4 * 0.1


def test_the_least_offset_is_chosen_and_warned_about():
    device = simulated(readout_error=0.1)
    device = DualExecutor(
        logical=replace(device.logical, noise_offset=0.02),
        physical=replace(device.physical, noise_offset=0.2),
    )
    with pytest.warns(ExtrapolationWarning, match="logical mode's `noise_offset` is neither"):
        result = MixedFactory(budget=3000).sweep(STEPS, device, cirq.Z(QUBIT))
    assert result.values[0, 0] == pytest.approx(1 - 2 * 0.01, abs=4 * result.errors[0, 0])


def test_such_a_sweep_is_resumed_saved_and_pickled(tmp_path):
    first, again = (MixedFactory(budget=90, checkpoint=tmp_path / "run.jsonl") for _ in range(2))
    result = first.sweep(STEPS, simulated(), OBSERVABLES)
    assert np.array_equal(again.sweep(STEPS, simulated(), OBSERVABLES).values, result.values)
    assert again.total_runtime == 0
    result.save(tmp_path / "sweep.json")
    assert SweepResult.load(tmp_path / "sweep.json")[0, 1] == result[0, 1]
    assert pickle.loads(pickle.dumps(first)).result[0, 1] == result[0, 1]


def test_adding_it_to_a_stored_sweep_keeps_to_the_budget(tmp_path):
    path = tmp_path / "run.jsonl"
    MixedFactory(budget=90, checkpoint=path).sweep(STEPS[1:], simulated(), OBSERVABLES)
    result = MixedFactory(budget=100, checkpoint=path).sweep(STEPS, simulated(), OBSERVABLES)
    assert 99 < result.runtime <= 100
    assert result.values[0, 0] == 1


@pytest.mark.filterwarnings("ignore::mitiq.zne.inference.ExtrapolationWarning")
def test_the_smallest_budget_that_is_named_works():
    def sweep(budget):
        factory = MixedRichardsonFactory([1], [3], budget=budget)
        return factory.sweep(STEPS, simulated(), OBSERVABLES)

    with pytest.raises(ValueError, match=r"`budget` is 0\.001, too small") as refusal:
        sweep(0.001)
    smallest = float(re.search(r"works is (.*)\.$", str(refusal.value))[1])
    assert sweep(smallest).runtime <= smallest
    with pytest.raises(ValueError, match="too small"):
        sweep(0.99 * smallest)


@pytest.mark.parametrize("factory", [MixedFactory(budget=9), MixedRichardsonFactory([1], [3])])
def test_an_executor_of_floats_is_taken_at_its_word(factory):
    def run(circuit, shots=None) -> float:
        return 0.5

    device = both_modes(run, shot_variance=0)
    assert factory.sweep([cirq.Circuit()], device).values[0, 0] == 0.5


def test_an_unknown_shot_noise_is_warned_about():
    device, factory = both_modes(lambda circuit: 0.5), MixedRichardsonFactory([1], [3])
    with pytest.warns(ExtrapolationWarning, match="unknown shot noise"):
        assert factory.sweep([cirq.Circuit()], device).values[0, 0] == 0.5


def test_what_cannot_be_measured_is_refused():
    factory, observable = MixedFactory(budget=1, only="logical"), SparsePauliOp("IZ")
    with pytest.raises(ValueError, match="no gate noise for the code"):
        factory.sweep([trotter(0)], codes.iceberg(on_aer()), observable)
    free = Mode(never, noise=1, shot_time=len)
    with pytest.raises(ValueError, match="`shot_overhead`"):
        factory.sweep([trotter(0)], DualExecutor(logical=free, physical=free), observable)


def test_entangling_gates_without_noise_are_taken_for_a_mistake():
    mode = Mode(never, noise=GateNoise({1: 0, 2: 0}), shot_time=1)
    device = DualExecutor(logical=mode, physical=mode)
    with pytest.raises(ValueError, match="noise"):
        MixedFactory(budget=100).sweep([trotter(1)], device, SparsePauliOp("IZ"))
