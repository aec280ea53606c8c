"""One device with no code: `MixedFactory` beside Mitiq and beside `qiskit-mitigation`.

The devices are snapshots of IBM's, simulated by Aer with their readout error. Every method gets
the same transpiled circuit and the same number of shots, those of its readout calibration included.
The rivals fold to 1, 3 and 5, and give a quarter of the shots to each and to the calibration:

- Mitiq corrects the readout with `mitiq.rem`, from each qubit's own confusion matrix.
- `qiskit-mitigation` twirls gates and readout, and corrects with TREX. It is left out unless it is
  installed: pip install qiskit-mitigation
"""

import argparse
import warnings
from importlib.util import find_spec

import numpy as np
from mitiq import MeasurementResult, rem, zne
from mitiq.zne.scaling import fold_global
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import Executor, fake_provider
from tabulate import tabulate

from mitiq_mixed import MixedFactory, Mode

WIDTH, SCALES, TWIRLS = 5, (1, 3, 5), 25
DEVICES = ["FakeBogotaV2", "FakeRomeV2", "FakeManilaV2"]  # each is a line of five qubits


def ghz():
    circuit = QuantumCircuit(WIDTH)
    circuit.h(0)
    circuit.cx(range(WIDTH - 1), range(1, WIDTH))
    return circuit, "IZZZZ"


def ansatz():
    circuit = QuantumCircuit(WIDTH)
    for angles in np.random.default_rng(1).normal(0, 0.35, (3, WIDTH)):
        for qubit, angle in enumerate(angles):
            circuit.ry(angle, qubit)
        circuit.cz([0, 2, 1, 3], [1, 3, 2, 4])
    return circuit, "IIZZI"


def spin_chain():
    circuit = QuantumCircuit(WIDTH)
    circuit.x([1, 3])
    for _ in range(4):
        circuit.rx(0.25, range(WIDTH))
        circuit.rzz(0.8, [0, 2, 1, 3], [1, 3, 2, 4])
    return circuit, "IZIII"


def ours(device, circuit, label, shots, seed):
    device.set_options(seed_simulator=seed)
    mode = Mode.from_backend(device, shot_time=0, shot_overhead=1)
    factory = MixedFactory(budget=shots)
    zne.execute_with_zne(circuit, mode, SparsePauliOp(label), factory=factory)
    return factory.result


def with_mitiq(device, circuit, label, shots, seed):
    """Return the value with no mitigation, and Mitiq's three fits to corrected values."""
    qubits, rng = [q for q in range(WIDTH) if label[-1 - q] == "Z"], np.random.default_rng(seed)
    np.random.seed(seed)  # noqa: NPY002, as mitiq.rem draws from NumPy's global generator

    def bits(circuit, shots):
        measured = circuit.measure_all(inplace=False)
        native = transpile(measured, device, optimization_level=0, initial_layout=range(WIDTH))
        job = device.run(native, shots=shots, seed_simulator=int(rng.integers(2**31)))
        counts = job.result().get_counts()
        rows = [[int(outcome[-1 - qubit]) for qubit in qubits] for outcome in counts]
        return np.repeat(rows, list(counts.values()), axis=0)

    def parity(rows):
        return np.mean((-1.0) ** np.sum(rows, axis=1))

    zeros, ones = QuantumCircuit(WIDTH), QuantumCircuit(WIDTH)
    ones.x(range(WIDTH))
    read_as_one = np.array([bits(each, shots // 8).mean(axis=0) for each in (zeros, ones)]).T
    confusion = [np.array([1 - each, each]) for each in read_as_one]
    inverse = rem.generate_tensored_inverse_confusion_matrix(len(qubits), confusion)
    folds = (MeasurementResult(bits(fold_global(circuit, s), shots // 4).tolist()) for s in SCALES)
    values = [parity(rem.mitigate_measurements(each, inverse).asarray) for each in folds]
    return {
        "none": parity(bits(circuit, shots)),
        "Mitiq linear": zne.LinearFactory.extrapolate(SCALES, values),
        "Mitiq Richardson": zne.RichardsonFactory.extrapolate(SCALES, values),
        "Mitiq exp": zne.ExpFactory.extrapolate(SCALES, values, asymptote=0),
    }


def with_trex(device, circuit, label, shots, seed):
    """Return the two fits that IBM's Estimator uses, from IBM's own executor in its local mode."""
    from qiskit_mitigation import TREX, GateFolding

    task, trex = GateFolding(), TREX()
    program = task.prepare(
        circuit,
        [SparsePauliOp(label)],
        None,
        shots_per_randomization=shots // 4 // TWIRLS,
        num_randomizations=TWIRLS,
        trex=trex,
        noise_factors=SCALES,
    )
    program = trex.prepare(TWIRLS, program)
    executor = Executor(device, options={"simulator": {"seed_simulator": seed}})
    results = executor.run(program).result()
    noise = trex.compute_noise_model(results)
    return {
        f"TREX {name}": task.postprocess(results, noise, extrapolator=[fit]).data.evs.item()
        for name, fit in (("linear", "linear"), ("exp", "exponential"))
    }


def score(device, workload, shots, repeats, rivals):
    """Return each method's root mean square error, and how our 95% intervals did."""
    circuit, label = workload()
    truth = Statevector(circuit).expectation_value(SparsePauliOp(label)).real
    native = transpile(
        circuit, device, initial_layout=range(WIDTH), optimization_level=1, seed_transpiler=0
    )
    results = [ours(device, native, label, shots, seed) for seed in range(repeats)]
    trials = [{"ours": result.value} for result in results]
    for seed, trial in enumerate(trials):
        for rival in rivals:
            trial |= rival(device, native, label, shots, seed)
    low, high = np.array([result.interval(0.95) for result in results]).T
    errors = {name: [trial[name] - truth for trial in trials] for name in trials[0]}
    return {name: np.sqrt(np.mean(np.square(each))) for name, each in errors.items()} | {
        "our ±95%": np.median(high - low) / 2,
        "it holds": np.mean((low <= truth) & (truth <= high)),
    }


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--devices", nargs="+", default=DEVICES, help="fake back ends on a line")
    parser.add_argument("--shots", type=int, default=40_000, help="for each value and method")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--no-trex", action="store_true", help="leave qiskit-mitigation out")
    parser.add_argument("--quick", action="store_true", help="one small case, to try the script")
    args = parser.parse_args()
    workloads = [ghz, ansatz, spin_chain]
    if args.quick:
        args.devices, args.shots, args.repeats, workloads = DEVICES[:1], 2000, 1, [ghz]
    has_trex = not args.no_trex and find_spec("qiskit_mitigation")
    rivals = [with_mitiq, with_trex] if has_trex else [with_mitiq]

    rows = {}
    for name in args.devices:
        device = AerSimulator.from_backend(getattr(fake_provider, name)(), method="density_matrix")
        for workload in workloads:
            with warnings.catch_warnings(action="ignore"):
                figures = score(device, workload, args.shots, args.repeats, rivals)
            rows[f"{name} {workload.__name__}"] = figures
    table = np.array([list(row.values()) for row in rows.values()])
    means = [*np.exp(np.log(table[:, :-1]).mean(axis=0)), table[:, -1].mean()]
    lines = [[name, *row] for name, row in zip([*rows, "mean"], [*table, means], strict=True)]
    print(f"Root mean square error at {args.shots:,} shots, over {args.repeats} runs of each case")
    print(tabulate(lines, ["", *figures], floatfmt=".3f"))
    print("The mean is geometric, but for the last column.")


if __name__ == "__main__":
    main()
