"""Coherent errors with and without `twirl=True`, and false alarms of drift on a steady device.

Every job's own twirled circuit is simulated, as a state vector, with a fixed unitary error after
each entangling gate. Twirled, such an error acts as its square, so the logical one is √γ as large.
"""

import argparse
import warnings
from functools import cache
from itertools import product

import cirq
import numpy as np
from mitiq.zne.scaling import fold_global
from scipy.linalg import expm

from mitiq_mixed import Counts, DualExecutor, MixedFactory, MixedRichardsonFactory, Mode

QUBITS = cirq.LineQubit.range(3)
BUDGETS = (1e3, 1e4, 1e5, 1e6)  # in unfolded logical shots
GAMMA, LAYERS = 0.1, 4


@cache
def matrix_of(operation):
    return cirq.Circuit(operation).unitary(qubit_order=QUBITS, qubits_that_should_be_present=QUBITS)


def workload(rng):
    """Return a circuit, a Pauli observable with a clear signal, its ideal value, and the errors."""
    circuit = cirq.Circuit(
        [cirq.ry(rng.normal(0, 0.4)).on(qubit) for qubit in QUBITS]
        + [cirq.CZ(*QUBITS[k % 2 :][:2])]
        for k in range(LAYERS)
    )
    state = circuit.final_state_vector(qubit_order=QUBITS)
    observable = cirq.Z(QUBITS[1]) * cirq.Z(QUBITS[rng.choice([0, 2])])
    ideal = observable.expectation_from_state_vector(state, {q: q.x for q in QUBITS}).real
    generators = {}
    for pair in (QUBITS[:2], QUBITS[1:]):
        terms = [
            a(pair[0]) * b(pair[1]) for a in (cirq.X, cirq.Y, cirq.Z) for b in (cirq.X, cirq.Z)
        ]
        sizes = rng.normal(size=len(terms))
        sizes *= rng.uniform(0.1, 0.2) / np.linalg.norm(sizes)
        generators[frozenset(pair)] = sum(
            s * t.matrix(QUBITS) for s, t in zip(sizes, terms, strict=True)
        )
    return circuit, observable, ideal, generators


def device(generators, twirl, rng):
    def mode(noise, shot_time):
        errors = {pair: expm(-1j * noise**0.5 * matrix) for pair, matrix in generators.items()}

        def run(circuit, shots) -> Counts:
            state = np.eye(8, 1, dtype=complex)[:, 0]
            for operation in circuit.all_operations():
                if not isinstance(operation.gate, cirq.MeasurementGate):
                    state = matrix_of(operation) @ state
                    if len(operation.qubits) == 2:
                        state = errors[frozenset(operation.qubits)] @ state
            drawn = rng.multinomial(shots, abs(state) ** 2 / np.sum(abs(state) ** 2))
            return Counts({f"{k:03b}": int(n) for k, n in enumerate(drawn)}, range(3))

        return Mode(run, noise=noise, shot_time=shot_time, twirl=twirl, max_scale=13)

    return DualExecutor(logical=mode(GAMMA, 1.0), physical=mode(1.0, 0.01), mismatch=0)


def coherent_errors(budget, circuits, runs, twirl):
    """Return the coverage, the RMSE, and the scatter of the value over its `std_error`."""
    held, misses, ratios = [], [], []
    for seed in range(circuits):
        circuit, observable, ideal, generators = workload(np.random.default_rng(seed))
        executor = device(generators, twirl, np.random.default_rng([seed, int(budget)]))
        factory = MixedFactory(budget=budget)
        results = [
            factory.run(circuit, executor, observable, fold_global).result for _ in range(runs)
        ]
        held += [low <= ideal <= high for low, high in (r.interval() for r in results)]
        misses += [result.value - ideal for result in results]
        stated = np.mean([result.std_error**2 for result in results])
        ratios.append(np.var([result.value for result in results], ddof=1) / stated)
    return np.mean(held), np.sqrt(np.mean(np.square(misses))), np.sqrt(np.mean(ratios))


def false_alarms(runs, terms):
    """Return how many runs are accused of drift, on a device that only has shot noise."""
    rng, qubits, alarms = np.random.default_rng(0), cirq.LineQubit.range(30), 0
    circuit = cirq.Circuit(cirq.X.on_each(qubits))
    observable = cirq.PauliSum.from_pauli_strings([
        rng.lognormal(-4, 2)
        * cirq.PauliString({qubits[k]: "XYZ"[rng.integers(3)] for k in rng.choice(30, 8, False)})
        for _ in range(terms)
    ])  # fmt: skip
    for run in range(runs):
        chance = (0.5, 0.1, 0.002)[run % 3]  # of a bit being 1

        def steady(circuit, shots, chance=chance) -> cirq.Result:
            width = len(circuit[-1].operations[0].qubits)
            return cirq.ResultDict(measurements={"m": rng.random((shots, width)) < chance})

        executor = DualExecutor(
            logical=Mode(steady, noise=0.1, shot_time=1),
            physical=Mode(steady, noise=1, shot_time=0.01),
        )
        budget = (200 + terms) * 10 ** rng.uniform(0, 1)
        fixed = MixedRichardsonFactory([1], [1, 3], budget=budget)
        factory = fixed if run % 2 else MixedFactory(budget=budget)
        alarms += "drifts" in " ".join(factory.run(circuit, executor, observable).result.warnings)
    return alarms


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--quick", action="store_true", help="a small size, to see that it runs")
    parser.add_argument("--runs", type=int, default=10, help="of each circuit at each budget")
    parser.add_argument("--only", choices=["coverage", "drift"], help="one part")
    options = parser.parse_args()
    quick = options.quick
    warnings.simplefilter("ignore")
    np.random.seed(0)  # noqa: NPY002 (it seeds the twirls)
    circuits, runs = (1, 2) if quick else (6, options.runs)
    if options.only != "drift":
        print("budget  twirl  coverage     RMSE  scatter / std_error")
        for budget, twirl in product((100,) if quick else BUDGETS, (False, True)):
            coverage, rmse, ratio = coherent_errors(budget, circuits, runs, twirl)
            print(f"{budget:6.0e}  {twirl!s:5}  {coverage:8.0%}  {rmse:7.4f}  {ratio:7.2f}")
    if options.only != "coverage":
        for runs, terms in [(2, 3)] if quick else [(300, 1), (120, 30), (18, 1000)]:
            print(f"Drift alarms with {terms} terms: {false_alarms(runs, terms)} of {runs} runs")


if __name__ == "__main__":
    main()
