"""Mitiq's factories, the paper's design and `MixedFactory`, each with the same device time."""

import argparse

import cirq
import numpy as np
from mitiq import Observable, PauliString

from mitiq_mixed import compare, simulated_device


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=40, help="runs of each contender")
    repeats = parser.parse_args().repeats

    qubits = cirq.LineQubit.range(4)
    layer = [cirq.rx(0.25).on_each(qubits), map(cirq.ZZ**0.1, qubits, qubits[1:])]
    circuit = cirq.Circuit(layer) * 10
    observable = Observable(PauliString("ZIII"), PauliString("IZZI", coeff=0.5))
    state = circuit.final_state_vector()
    ideal = np.vdot(state, observable.matrix(range(4)) @ state).real

    device = simulated_device(
        gate_error=0.02, gamma=0.1, logical_shot_time=0.1, physical_shot_time=0.001, seed=1
    )
    print(compare(circuit, device, observable, budget=3600, true_value=ideal, repeats=repeats))


if __name__ == "__main__":
    main()
