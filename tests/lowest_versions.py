"""One use of each dependency. `make test-lowest` runs this and the docstrings' examples."""

import tomllib
from importlib.metadata import version
from pathlib import Path

import cirq
import cirq_ionq
import numpy as np
import pytest
from distributed import Client
from packaging.requirements import Requirement
from packaging.version import Version
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from qiskit_runs import NOISE, bell

import mitiq_mixed as mm
from mitiq_mixed._circuits.compiling import Chip
from mitiq_mixed._circuits.gates import Gate

pytestmark = pytest.mark.filterwarnings("ignore::mitiq.zne.inference.ExtrapolationWarning")

A, B = cirq.LineQubit.range(2)
CIRCUIT = cirq.Circuit(cirq.X(A), [cirq.CX(A, B)] * 5)


def simulated():
    return mm.simulated_device(
        gate_error=0.02, gamma=0.1, logical_shot_time=0.1, physical_shot_time=0.001, seed=1
    )


def on_aer(**options):
    simulator = AerSimulator(noise_model=NOISE, method="density_matrix", seed_simulator=1)
    return mm.Mode.from_backend(simulator, shot_time=0, shot_overhead=1, **options)


def holds(result, truth):
    return abs(result.value - truth) < 4 * result.error < 1


def test_the_lowest_versions_are_the_installed_ones():
    project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
    tools = {"dev", "docs"}  # which no user's program imports
    optional = project["optional-dependencies"]
    extras = [needs for name, needs in optional.items() if name not in tools]
    for need in map(Requirement, sum(extras, project["dependencies"])):
        [floor] = (each.version for each in need.specifier if each.operator == ">=")
        assert Version(version(need.name)) == Version(floor), need


def test_a_sweep_on_dask_is_saved_shown_and_plotted(tmp_path):
    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        options = {"pool": client.get_executor(), "checkpoint": tmp_path / "run", "progress": True}
        factory = mm.MixedFactory(budget=300, **options)
        sweep = factory.sweep([CIRCUIT, CIRCUIT * 2], simulated(), cirq.Z(A))
    assert holds(sweep[0, 0], -1)
    assert holds(sweep[1, 0], 1)
    sweep.save(tmp_path / "sweep.json")
    assert "physical" in str(mm.SweepResult.load(tmp_path / "sweep.json")[0, 0])
    for plot in (mm.plots.sweep(sweep), mm.plots.result(sweep[0, 0])):
        plot.figure.savefig(tmp_path / "plot.png")


def test_a_circuit_is_laid_out_twirled_and_read_out_on_a_qiskit_device():
    backend = GenericBackendV2(3, coupling_map=[[0, 1], [1, 2]], seed=1)
    backend.set_options(seed_simulator=1)
    mode = mm.Mode.from_backend(backend, twirl=True, min_shots_per_job=500)
    factory = mm.MixedRichardsonFactory([], [1, 3], shots=2000)
    assert factory.run(bell(), mode, SparseObservable("11")).reduce() == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("saved", [qasm2.dumps, qasm3.dumps])
def test_openqasm_is_read(saved):
    def run(text):
        assert "cx" in text
        return 1 - 0.1 * text.count("cx ")

    factory = mm.MixedRichardsonFactory([], [1, 3])
    assert factory.run(saved(bell()), run).reduce() == pytest.approx(1)


def test_the_estimator_and_the_code_run_on_aer():
    [pub] = mm.backends.MixedEstimator(on_aer()).run([(bell(), "ZZ")], precision=0.1).result()
    assert abs(pub.data.evs - 1) < 4 * pub.data.stds < 1
    code = mm.codes.iceberg(on_aer(correct_readout=False), rounds=0)
    factory = mm.MixedRichardsonFactory([1], [1], shots=500)
    logical, physical = factory.run(bell(), code, SparsePauliOp("ZZ")).points
    assert {logical.mode, physical.mode} == {"logical", "physical"}
    assert min(logical.value, physical.value) > 0.7


def test_aers_sampler_is_seeded_anew():
    circuit = QuantumCircuit(6)
    circuit.h(range(6))
    circuit.measure_all()
    executor = mm.backends.QiskitExecutor(SamplerV2(seed=1))
    assert executor(circuit, shots=50).get_counts() != executor(circuit, shots=50).get_counts()


def test_the_compiler_places_a_circuit():
    chip = Chip.ion_trap([4, 7], cirq.unitary(cirq_ionq.ZZGate(theta=0.25)))
    assert sorted(chip.place([Gate("unitary", (0, 1), np.eye(4))], [0, 1])) == [4, 7]
