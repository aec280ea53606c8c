"""Mixed extrapolation with a real code: a rotated surface code, run by Stim, decoded by PyMatching.

It covers circuits of Pauli gates on one qubit, measured in Z: a quantum memory. Each layer of the
folded circuit takes one round of syndrome extraction, and its Pauli gate is tracked in software, as
on hardware. Other gates need lattice surgery or magic states, and are refused.

Needs the `qec` extra. Run: python examples/surface_code.py [--quick]
"""

import argparse
import functools
import math

import cirq
import numpy as np
import pymatching
import stim
from mitiq import Observable, PauliString, zne

from mitiq_mixed import Counts, DualExecutor, MixedFactory, Mode, calibrate

ROUND_TIME = 1e-6  # seconds, for a round of syndrome extraction
GATE_TIME = 25e-9  # and for a gate on a bare qubit
FLIPS_Z = {cirq.I: False, cirq.Z: False, cirq.X: True, cirq.Y: True}


def layers(circuit: cirq.Circuit) -> list[bool]:
    """Return, for each layer, whether its gate flips the qubit."""
    gates = [op.gate for op in circuit.all_operations() if not cirq.is_measurement(op)]
    if len(circuit.all_qubits()) != 1 or not all(gate in FLIPS_Z for gate in gates):
        raise ValueError("This example runs I, X, Y and Z gates on one qubit, measured in Z.")
    return [FLIPS_Z[gate] for gate in gates]


def counts(circuit: cirq.Circuit, failed: np.ndarray) -> Counts:
    """Return the outcomes of shots, given in which of them noise flipped the qubit."""
    ones = int(np.count_nonzero(failed != sum(layers(circuit)) % 2))
    return Counts({"0": len(failed) - ones, "1": ones}, qubits=[0])


@functools.cache
def memory(distance: int, error: float, rounds: int) -> tuple[stim.Circuit, pymatching.Matching]:
    """Return a memory experiment in which every operation can fail, and its decoder."""
    experiment = stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=distance,
        rounds=rounds,
        after_clifford_depolarization=error,
        before_round_data_depolarization=error,
        after_reset_flip_probability=error,
        before_measure_flip_probability=error,
    )
    model = experiment.detector_error_model(decompose_errors=True)
    return experiment, pymatching.Matching.from_detector_error_model(model)


def surface_code_device(distance: int, error: float, seed: int) -> DualExecutor:
    """Return a surface code and a bare qubit with the same error rate, not yet calibrated."""
    rng = np.random.default_rng(seed)

    def run_logical(circuit: cirq.Circuit, shots: int) -> Counts:
        experiment, decoder = memory(distance, error, rounds=len(layers(circuit)))
        sampler = experiment.compile_detector_sampler(seed=int(rng.integers(2**63)))
        syndromes, flips = sampler.sample(shots, separate_observables=True, bit_packed=True)
        corrections = decoder.decode_batch(syndromes, bit_packed_shots=True)
        return counts(circuit, failed=(flips != corrections)[:, 0])

    def run_physical(circuit: cirq.Circuit, shots: int) -> Counts:
        gates = stim.Circuit(f"DEPOLARIZE1({error}) 0") * len(layers(circuit))
        bare = stim.Circuit(f"X_ERROR({error}) 0") + gates + stim.Circuit(f"M({error}) 0")
        sampler = bare.compile_sampler(seed=int(rng.integers(2**63)))
        return counts(circuit, failed=sampler.sample(shots)[:, 0])

    def mode(executor, layer_time: float) -> Mode:
        # The same `noise` in both modes: nothing is assumed about γ.
        return Mode(
            executor,
            noise=1.0,
            shot_time=lambda circuit: layer_time * len(layers(circuit)),
            shot_overhead=ROUND_TIME,  # reset and readout
            max_scale=15,
        )

    return DualExecutor(
        logical=mode(run_logical, ROUND_TIME), physical=mode(run_physical, GATE_TIME)
    )


def main(distance: int, error: float, depth: int, budget: float) -> dict[str, float]:
    """Calibrate for `budget` seconds of device time, mitigate for as many, and print the values."""
    qubit = cirq.LineQubit(0)
    circuit = cirq.Circuit((cirq.X, cirq.Z, cirq.Y)[layer % 3](qubit) for layer in range(depth))
    observable = Observable(PauliString("Z"))

    device = calibrate(circuit, surface_code_device(distance, error, seed=1), budget=budget)
    logical, physical = device.logical, device.physical
    gamma = logical.noise / physical.noise
    doubt = gamma * math.hypot(logical.noise_uncertainty, physical.noise_uncertainty)
    print(f"A memory of {depth} Pauli gates on one qubit; the example runs no other gates.")
    print(f"Distance {distance}, p = {error:g}: calibrated γ = {gamma:.3f} ± {doubt:.3f}\n")

    factory = MixedFactory(budget=budget, asymptote=0)
    values = {
        "ideal": (-1.0) ** sum(layers(circuit)),
        "raw physical": physical.evaluate(circuit, observable, shots=10_000)[0],
        "raw logical": logical.evaluate(circuit, observable, shots=10_000)[0],
        "mixed": zne.execute_with_zne(circuit, device, observable, factory=factory),
    }
    for name, value in values.items():
        print(f"{name:<13}{value:+.4f}")
    print(f"\n{factory.result}")
    return values


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Mixed extrapolation with a surface code.")
    parser.add_argument("--distance", type=int, default=5, help="of the code")
    parser.add_argument("--error", type=float, default=0.001, help="of every operation")
    parser.add_argument("--depth", type=int, default=300, help="layers in the circuit")
    parser.add_argument("--budget", type=float, default=5.0, help="seconds of device time")
    parser.add_argument("--quick", action="store_true", help="a shorter circuit and budget")
    if parser.parse_args().quick:
        parser.set_defaults(depth=30, budget=1.0)
    options = parser.parse_args()
    main(options.distance, options.error, options.depth, options.budget)
