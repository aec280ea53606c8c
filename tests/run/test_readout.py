"""`correct_readout=True`: probes are jobs of the run, and their error enters the result's."""

import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import pairwise

import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from misreading import IDEAL, Misreading, circuit_on
from mitiq import zne
from mitiq.zne.inference import ExtrapolationWarning
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error

from mitiq_mixed import (
    Counts,
    Diagonal,
    GateNoise,
    MixedExpFactory,
    MixedFactory,
    MixedPolyFactory,
    Mode,
    backends,
    calibrate,
    codes,
)

Q = cirq.LineQubit.range(3)
CIRCUIT = circuit_on(Q)
Z, ZZ = cirq.Z(Q[0]), cirq.Z(Q[0]) * cirq.Z(Q[1])


def exact_counts(up, down, ones):
    """An executor whose counts are exact, with qubit q at 1 in a share ones[q] of the shots."""

    def run(circuit, shots) -> Counts:
        names = [step.name for step in circuit.data]
        measured = [
            circuit.find_bit(s.qubits[0]).index for s in circuit.data if s.name == "measure"
        ]
        true = np.array(ones)[measured] if "ry" in names else np.full(len(measured), "x" in names)
        read = true * (1 - np.array(down)[measured]) + (1 - true) * np.array(up)[measured]
        counts = {}
        for bits in np.ndindex((2,) * len(measured)):
            counts["".join(map(str, bits))] = round(shots * np.where(bits, read, 1 - read).prod())
        return Counts(counts, measured)

    return run


rates = st.lists(st.floats(0, 0.3), min_size=3, max_size=3)


@settings(max_examples=15)
@given(rates, rates, st.lists(st.floats(0, 1), min_size=3, max_size=3))
def test_paulis_projectors_and_diagonals_come_out_as_without_readout_error(up, down, ones):
    circuit = QuantumCircuit(3)
    circuit.ry(0.1, range(3))
    mode = Mode(exact_counts(up, down, ones), noise=1, shot_time=1, correct_readout=True)
    p0, p1, p2 = ones
    expected = [
        (SparsePauliOp(["ZIZ", "IZI"], [1, 0.5]), (1 - 2 * p0) * (1 - 2 * p2) + 0.5 - p1),
        (SparseObservable("1Z0"), p2 * (1 - 2 * p1) * (1 - p0)),
        (Diagonal(lambda bits: bits[:, 0] > bits[:, 1], [2, 0]), p2 * (1 - p0)),
    ]
    for observable, value in expected:
        assert mode.evaluate(circuit, observable, shots=10**12) == pytest.approx([value], abs=1e-6)


def at_scale_one(mode, observable, probe_shots):
    """Return the corrected value at scale 1 from many shots, with few for each probe job."""
    run = MixedPolyFactory([], [1], order=0, shots=6400).by_hand(CIRCUIT, mode, observable)
    while jobs := run.jobs():
        for job in jobs:
            run.record(job.id, mode.executor(job.circuit, job.shots if job.scale else probe_shots))
    [point] = run.points
    return point.value, np.sqrt(point.std_error**2 + point._context.joint.readout[0])


@pytest.mark.parametrize(
    ("observable", "power"),
    [
        (ZZ + 0.5 * Z, None),
        (Diagonal(lambda bits: 1 - 2 * (bits.sum(axis=1) % 2), [0, 1, 2]), 3),
    ],
)
def test_the_values_scatter_as_the_probes_error_says(observable, power):
    z = IDEAL * np.exp(-1 / 5)
    truth = z**2 + 0.5 * z if power is None else z**power
    runs = (at_scale_one(Misreading(seed=seed).mode(), observable, 50) for seed in range(50))
    values, errors = np.transpose(list(runs))
    assert values.std() > 2 / np.sqrt(6400)  # so the probes rule the error
    assert np.sqrt(np.mean(((values - truth) / errors) ** 2)) == pytest.approx(1, abs=0.3)


def test_a_twirl_removes_correlated_errors_too():
    """All bits flip together, which leaves ZZ alone although each qubit seems to err."""
    truth = (IDEAL * np.exp(-1 / 5)) ** 2

    def value(twirl):
        mode = Misreading(up=0.01, down=0.03, together=0.1).mode(twirl=twirl)
        return mode.evaluate(CIRCUIT, ZZ, shots=100_000)[0]

    assert value(twirl=False) == pytest.approx(truth / 0.8**2, abs=0.03)
    assert value(twirl=True) == pytest.approx(truth, abs=0.02)


@pytest.mark.parametrize("options", [{"budget": 1e5}, {"target_error": 0.05}])
def test_an_adaptive_run_pays_for_its_probes_and_holds_the_truth(options):
    device, factory = Misreading(), MixedFactory(**options)
    value = zne.execute_with_zne(CIRCUIT, device.mode(), ZZ, factory=factory)
    spent = sum(max(scale, 1) * shots for scale, shots in device.calls)
    assert factory.result.runtime == pytest.approx(spent)
    assert 0 < device.probe_shots() < spent / 2 <= options.get("budget", np.inf) / 2
    assert abs(value - IDEAL**2) < 3 * factory.result.error < 0.3


def test_a_plan_shows_the_probes_and_spends_nothing():
    device = Misreading()
    plan = MixedFactory(budget=1e5).plan(CIRCUIT, device.mode(), ZZ)
    [probes] = [point for point in plan.points if point.scale == 0]
    assert 0 < probes.runtime < plan.runtime <= 1e5
    assert "readout probes" in str(plan)
    assert device.calls == []


def test_a_stated_offset_is_not_taken_off_twice():
    def value(**options):
        factory = MixedExpFactory([], [1, 3], asymptote=0, shots=20_000)
        return factory.run(CIRCUIT, Misreading().mode(**options), Z).reduce()

    assert value(noise_offset=0.5, offset_uncertainty=0.2) == value()
    assert value() == pytest.approx(IDEAL, abs=0.04)


def test_a_sweep_shares_one_set_of_probes_over_all_its_qubits():
    device, circuits = Misreading(), [circuit_on(Q[:2]), CIRCUIT, CIRCUIT]
    factory = MixedExpFactory([], [1, 3], asymptote=0, shots=20_000)
    mode = device.mode(independent_shots=True)
    result = factory.sweep(circuits, mode, [Z, ZZ])
    assert sum(not scale for scale, _ in device.calls) == 2
    assert result.values == pytest.approx(np.tile([IDEAL, IDEAL**2], (3, 1)), abs=0.06)


def test_a_sum_over_127_qubits_is_corrected():
    qubits = cirq.LineQubit.range(127)
    pairs = sum(cirq.Z(a) * cirq.Z(b) for a, b in pairwise(qubits)) / 126
    [value] = Misreading().mode().evaluate(circuit_on(qubits), pairs, shots=4000)
    assert value == pytest.approx((IDEAL * np.exp(-1 / 5)) ** 2, abs=0.015)


def test_probes_are_resumed_and_never_paid_twice(tmp_path):
    def run(executor, **options):
        factory = MixedFactory(budget=3e4, checkpoint=tmp_path / "run.jsonl", **options)
        return factory.run(CIRCUIT, Mode(executor, **STATED), ZZ).result

    device = Misreading()

    def failing(circuit, shots):
        if len(device.calls) == 9 and not hasattr(device, "failed"):
            device.failed = True
            raise ConnectionError
        return device(circuit, shots)

    with pytest.raises(ConnectionError):
        run(failing)
    with ThreadPoolExecutor(1) as pool:
        result = run(failing, pool=pool)
    calls = len(device.calls)
    assert result.runtime == pytest.approx(sum(max(m, 1) * shots for m, shots in device.calls))
    assert (run(failing), len(device.calls)) == (result, calls)


STATED = {"noise": 1, "shot_time": 1, "correct_readout": True}


@pytest.mark.parametrize("hint", [float, np.ndarray])
def test_an_executor_without_bits_is_refused_before_any_shot(hint):
    def run(circuit, shots):
        raise AssertionError

    run.__annotations__["return"] = hint
    with pytest.raises(ValueError, match="needs the bits"):
        MixedFactory(budget=100).run(CIRCUIT, Mode(run, **STATED), None if hint is float else Z)


def test_a_diagonal_that_is_too_wide_is_refused_before_any_shot():
    device, wide = Misreading(), Diagonal(lambda bits: bits.sum(axis=1), range(15))
    with pytest.raises(ValueError, match="at most 14 qubits"):
        MixedFactory(budget=1e4).run(circuit_on(cirq.LineQubit.range(15)), device.mode(), wide)
    assert device.calls == []


def test_a_qubit_that_is_read_at_random_is_named():
    mode = Misreading(up=[0.01, 0.48, 0.01], down=[0.01, 0.5, 0.01]).mode()
    with pytest.warns(ExtrapolationWarning, match=r"qubits \[1\] nearly at random"):
        result = MixedFactory(budget=2e4).sweep(CIRCUIT, mode, [Z, ZZ, cirq.Z(Q[2])])
    assert not any("random" in warning for warning in result[0, 0].warnings)
    assert np.isfinite(result.errors).all()


def misreading_aer(seed=1):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.004, 2), "cx")
    noise.add_all_qubit_readout_error(ReadoutError([[0.98, 0.02], [0.07, 0.93]]))
    simulator = AerSimulator(noise_model=noise, seed_simulator=seed, method="density_matrix")
    return Mode(backends.QiskitExecutor(simulator), noise=GateNoise({1: 0, 2: 0.004}), shot_time=1)


def rotations(steps=3):
    circuit = QuantumCircuit(2)
    for _ in range(steps):
        circuit.rzz(0.9, 0, 1)
        circuit.rx(0.2, [0, 1])
    return (
        circuit,
        SparsePauliOp("ZZ"),
        Statevector(circuit).expectation_value(SparsePauliOp("ZZ")).real,
    )


def test_a_stated_readout_error_that_nothing_corrects_is_warned_of():
    (circuit, observable, _), mode = rotations(), misreading_aer()
    with pytest.warns(ExtrapolationWarning, match="states a readout error.*correct_readout=True"):
        MixedFactory(budget=2e4).run(circuit, mode, observable).reduce()
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*states a readout error")
        MixedFactory(budget=2e4).run(
            circuit, replace(mode, correct_readout=True), observable
        ).reduce()


def test_both_modes_of_the_built_in_code_are_corrected():
    circuit, observable, truth = rotations()
    device = codes.iceberg(replace(misreading_aer(), correct_readout=True))
    factory = MixedExpFactory([1], [1, 3], asymptote=0, shots=20_000).run(
        circuit, device, observable
    )
    assert [point.value for point in factory.points[:2]] == pytest.approx([truth] * 2, abs=0.05)
    assert all(
        point._context.joint.readout[place] > 0 for place, point in enumerate(factory.points)
    )


def test_calibrating_on_a_sweeps_lists_leaves_no_readout_error_in_its_values():
    circuits, observables, truths = zip(*map(rotations, (1, 2, 3)), strict=True)
    observables = [observables[0], SparsePauliOp("IZ")]
    mode = calibrate(list(circuits), misreading_aer(), observables, budget=2e4)
    assert isinstance(mode, Mode)
    result = MixedFactory(budget=1.5e5).sweep(circuits, mode, observables)
    assert result.values[:, 0] == pytest.approx(truths, abs=0.04)  # 0.11 too low if uncorrected


def test_the_printout_accounts_for_the_time_of_the_probes():
    mode = Mode(Misreading(), noise=0.2, shot_time=1, correct_readout=True)
    result = MixedFactory(budget=2e4).run(CIRCUIT, mode, Z).result
    probes = float(re.search(r"probes that took (\S+)\.\n", str(result)).group(1))
    assert probes + sum(point.runtime for point in result.points) == pytest.approx(2e4, rel=0.01)
