"""How often `calibrate`'s error bar holds γ, and a `MixedFactory` interval after it the truth.

Run: python examples/benchmarks/calibration.py
"""

import argparse
import itertools
import math
import warnings
from dataclasses import replace
from typing import NamedTuple

import cirq
import numpy as np
from mitiq import zne
from mitiq.zne.inference import ExtrapolationError
from tabulate import tabulate

from mitiq_mixed import DualExecutor, MixedFactory, calibrate, simulated_device

BUDGET = 2000.0  # for the calibration, and as much again for the run
QUBITS = cirq.LineQubit.range(4)
PAIRS = list(itertools.pairwise(QUBITS))

TROTTER = cirq.Circuit(
    [[cirq.ZZ(a, b) ** 0.1 for a, b in PAIRS], cirq.rx(0.25).on_each(QUBITS)] * 4
)
GHZ = cirq.Circuit(cirq.H(QUBITS[0]), [cirq.CNOT(a, b) for a, b in PAIRS])
RANDOM = cirq.testing.random_circuit(QUBITS, n_moments=10, op_density=1, random_state=3)
RANDOM += [cirq.ry(0.4).on_each(QUBITS)]
LOPSIDED = cirq.Circuit([cirq.X(QUBITS[0])] * 20, cirq.Z.on_each(QUBITS[1:]))
MAGNETIZATION = sum(map(cirq.Z, QUBITS)) / 4
PARITY = math.prod(map(cirq.X, QUBITS))


class Case(NamedTuple):
    circuit: cirq.Circuit
    observable: cirq.PauliSum = MAGNETIZATION
    gate_error: float = 0.01
    gamma: float = 0.1
    readout_error: float = 0.0
    give_ideal: bool = False

    def ideal(self) -> float:
        [value] = cirq.Simulator().simulate_expectation_values(self.circuit, self.observable)
        return value.real

    def device(self, seed: int) -> DualExecutor:
        """Return the embedded device, with modes that claim γ = 1."""
        device = simulated_device(
            gate_error=self.gate_error,
            gamma=self.gamma,
            readout_error=self.readout_error,
            logical_shot_time=0.1,
            physical_shot_time=0.001,
            seed=seed,
        )
        return DualExecutor(
            logical=replace(device.logical, noise=1), physical=replace(device.physical, noise=1)
        )


CASES = {
    "Trotter": Case(TROTTER),
    "Trotter, 2% readout error": Case(TROTTER, readout_error=0.02),
    "the same, given `ideal`": Case(TROTTER, readout_error=0.02, give_ideal=True),
    "Trotter, p = 0.07": Case(TROTTER, gate_error=0.07),
    "Trotter, γ = 3": Case(TROTTER, gamma=3),
    "GHZ, p = 0.002": Case(GHZ, PARITY, gate_error=0.002),
    "GHZ, 2% readout error": Case(GHZ, PARITY, readout_error=0.02),
    "random, γ = 0.3, 2% readout error": Case(RANDOM, gamma=0.3, readout_error=0.02),
    "one busy qubit of four, p = 0.05": Case(LOPSIDED, gate_error=0.05),
}


def trial(case: Case, seed: int) -> tuple[float, float, bool]:
    """Return γ's relative error and stated deviation, and whether the interval holds the truth."""
    circuit, observable, ideal = case.circuit, case.observable, case.ideal()
    options = {"budget": BUDGET, "progress": False}
    factory = MixedFactory(**options)
    try:
        known = ideal if case.give_ideal else None
        device = calibrate(circuit, case.device(seed), observable, ideal=known, **options)
        zne.execute_with_zne(circuit, device, observable, factory=factory)
    except ExtrapolationError:
        return math.nan, math.nan, False  # a refusal counts as a miss
    ratio = device.logical.noise / device.physical.noise / case.gamma
    stated = ratio * math.hypot(device.logical.noise_uncertainty, device.physical.noise_uncertainty)
    low, high = factory.result.interval(0.95)
    return ratio - 1, stated, low - 1e-6 <= ideal <= high + 1e-6  # Cirq's is single precision


def main(runs: int) -> None:
    rows = []
    for name, case in CASES.items():
        with warnings.catch_warnings(action="ignore"):
            miss, stated, held = np.transpose([trial(case, seed) for seed in range(runs)])
        within, rms = np.sum(np.abs(miss) <= 2 * stated), np.sqrt(np.nanmean(miss**2))
        rows.append([name, within, np.nanmedian(stated), rms, int(held.sum())])
    headers = [f"of {runs} runs", "γ within 2σ", "median σ/γ", "RMS error/γ", "interval holds"]
    print(tabulate(rows, headers, floatfmt=".3f"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="one run a case, to see that it works")
    main(runs=1 if parser.parse_args().quick else 100)
