"""The code's forecast against what a device does, and the time that its jobs are charged."""

import re
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error, pauli_error

from mitiq_mixed import (
    DualExecutor,
    GateNoise,
    MixedFactory,
    MixedRichardsonFactory,
    Mode,
    backends,
    codes,
)


def layers(count):
    circuit = QuantumCircuit(2)
    for _ in range(count):
        circuit.rzz(0.5, 0, 1)
        circuit.rx(0.3, [0, 1])
    return circuit


def device(error=None, misread=0.0, rate=0.01, **options):
    noise = NoiseModel(basis_gates=["rx", "ry", "rz", "rzz"])
    if error:
        noise.add_all_qubit_quantum_error(error, "rzz")
    if misread:
        noise.add_all_qubit_readout_error(ReadoutError(np.eye(2) * (1 - 2 * misread) + misread))
    backend = AerSimulator(noise_model=noise, method="density_matrix", seed_simulator=1)
    rates = GateNoise({1: 0, 2: rate})
    executor = backends.QiskitExecutor(backend)
    return codes.iceberg(Mode(executor, noise=rates, shot_time=1e-9, shot_overhead=1, **options))


def result_of(factory, executor, circuit, observable="IZ"):
    with warnings.catch_warnings(action="ignore"):
        return factory.sweep(circuit, executor, SparsePauliOp(observable))[0, 0]


def test_a_code_that_is_noisier_than_none_is_found_out():
    axial = pauli_error([("ZZ", 0.01), ("II", 0.99)])  # which commutes with both checks
    result = result_of(MixedFactory(budget=1e5), device(axial), layers(6))
    assert any("noisier than no code" in warning for warning in result.warnings)


def test_the_gain_that_was_seen_is_reported():
    circuit, executor = layers(6), device(depolarizing_error(0.02, 2), rate=0.02)
    result = result_of(MixedFactory(budget=2e5), executor, circuit)
    [note] = [note for note in result.notes if "unmitigated error" in note]
    gain, spread = map(float, re.search(r"factor of ([\d.]+) ± ([\d.]+)", note).groups())
    observable = SparsePauliOp("IZ")
    ideal = Statevector(circuit).expectation_value(observable).real
    bare, encoded = (
        mode.evaluate(circuit, observable, shots=200_000)[0] - ideal
        for mode in (executor.physical, executor.logical)
    )
    assert gain == pytest.approx(bare / encoded, abs=4 * spread + 0.05)
    assert "DecodedShots" not in str(result)  # which a user of this code has no way to return


def test_the_forecast_of_kept_shots_counts_the_readout_error():
    executor, circuit = device(misread=0.05, rate=1e-9), layers(1)
    plan = MixedFactory(budget=1e4).plan(circuit, executor, SparsePauliOp("IZ"))
    forecast = int(re.search(r"keep (\d+)%", " ".join(plan.notes))[1]) / 100
    circuit.measure_all()
    assert forecast == pytest.approx(executor.logical(circuit, shots=20_000).shots / 2e4, abs=0.02)
    assert forecast < 0.8


def by_depth(circuit):
    return 1e-4 * circuit.depth(lambda step: step.name not in ("measure", "barrier"))


@pytest.mark.parametrize("is_encoded", [False, True])
@pytest.mark.parametrize("twirl", [False, True])
@pytest.mark.parametrize("factory", [MixedFactory, partial(MixedRichardsonFactory, [1], [1, 3])])
def test_a_job_is_charged_as_it_is_sent(is_encoded, twirl, factory):
    spent, simulator = [], AerSimulator()

    def run(circuit, shots):
        spent.append(0.3 + shots * by_depth(circuit))
        return simulator.run(circuit, shots=shots, seed_simulator=len(spent)).result().get_counts()

    mode = Mode(
        run, noise=GateNoise({1: 0, 2: 0.003}), shot_time=by_depth, twirl=twirl, job_overhead=0.3
    )
    bare = DualExecutor(logical=replace(mode, noise=0.001), physical=mode)
    observable = SparsePauliOp(["YX", "ZZ", "XI", "IY"])
    made = factory(budget=40)
    with warnings.catch_warnings(action="ignore"):
        made.run(layers(3), codes.iceberg(mode) if is_encoded else bare, observable).reduce()
    assert made.result.runtime == pytest.approx(sum(spent), rel=1e-9)
    assert 0.85 * 40 < sum(spent) <= 40 * (1 + 1e-12)
