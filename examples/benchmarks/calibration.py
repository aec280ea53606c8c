"""How often `calibrate` puts γ within two of its stated standard deviations of the truth.

Run: python examples/benchmarks/calibration.py [--runs 100]
"""

import argparse
import itertools
import math
import warnings
from dataclasses import replace

import cirq
import numpy as np
from mitiq.zne.inference import ExtrapolationError
from tabulate import tabulate

from mitiq_mixed import DualExecutor, calibrate, simulated_device

QUBITS = cirq.LineQubit.range(4)
PAIRS = list(itertools.pairwise(QUBITS))


def trotter() -> cirq.Circuit:
    step = [cirq.ZZ(a, b) ** 0.1 for a, b in PAIRS], cirq.rx(0.5).on_each(QUBITS)
    return cirq.Circuit([step] * 4)


def ghz() -> cirq.Circuit:
    return cirq.Circuit(cirq.H(QUBITS[0]), [cirq.CNOT(a, b) for a, b in PAIRS])


def scrambling() -> cirq.Circuit:
    return cirq.experiments.random_rotations_between_grid_interaction_layers_circuit(
        cirq.GridQubit.rect(2, 2), depth=4, seed=1
    )


def lopsided() -> cirq.Circuit:
    """Return a circuit whose qubits fade at very different rates: far from one exponential."""
    return cirq.Circuit([cirq.X(QUBITS[0])] * 20, cirq.H.on_each(QUBITS[1:3]))


CASES = {
    "Trotter": (trotter, {}),
    "Trotter, readout error": (trotter, {"readout_error": 0.02}),
    "Trotter, signal nearly gone": (trotter, {"gate_error": 0.07}),
    "Trotter, γ = 3": (trotter, {"gamma": 3.0}),
    "GHZ, barely fading": (ghz, {"gate_error": 0.002}),
    "random circuit": (scrambling, {"gamma": 0.3}),
    "unequal rates": (lopsided, {"gate_error": 0.05}),
}


def estimate(
    circuit: cirq.Circuit, settings: dict, seed: int, budget: float
) -> tuple[float, float]:
    """Return γ and its standard deviation, from a first guess of γ = 1."""
    device = simulated_device(
        **settings, logical_shot_time=0.1, physical_shot_time=0.001, seed=seed
    )
    guess = DualExecutor(
        logical=replace(device.logical, noise=1), physical=replace(device.physical, noise=1)
    )
    found = calibrate(circuit, guess, budget=budget, progress=False)
    gamma = found.logical.noise / found.physical.noise
    return gamma, gamma * math.hypot(
        found.logical.noise_uncertainty, found.physical.noise_uncertainty
    )


def main(runs: int = 100, budget: float = 2000.0) -> None:
    rows = []
    for name, (build, changes) in CASES.items():
        circuit, settings = build(), {"gate_error": 0.01, "gamma": 0.1, **changes}
        found = []
        for seed in range(runs):
            with warnings.catch_warnings(action="ignore"):
                try:
                    found.append(estimate(circuit, settings, seed, budget))
                except ExtrapolationError:
                    found.append((math.nan, math.nan))  # a refusal counts as a miss
        gamma, stated = np.transpose(found) / settings["gamma"]
        held = np.sum(np.abs(gamma - 1) <= 2 * stated)
        rms = np.sqrt(np.nanmean((gamma - 1) ** 2))
        rows.append([name, held, np.isnan(gamma).sum(), np.nanmedian(stated), rms])
    headers = ["circuit", f"within 2σ, of {runs}", "refused", "stated σ/γ", "RMS error/γ"]
    print(tabulate(rows, headers, floatfmt=".3f"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--budget", type=float, default=2000.0)
    main(**vars(parser.parse_args()))
