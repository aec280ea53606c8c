"""The ground state of H₂, by a variational search written for a Qiskit Estimator.

The search runs twice on one noisy back end: with Qiskit's estimator, and with ours instead.
"""

import argparse
from collections import Counter
from typing import ClassVar

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import BackendEstimatorV2
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from scipy.optimize import minimize

from mitiq_mixed.backends import MixedEstimator

# The electronic energy in hartree at a bond length of 0.735 Å, in the STO-3G basis and reduced to
# two qubits. The coefficients are from the VQE tutorials of Qiskit Algorithms.
HAMILTONIAN = SparsePauliOp(
    ["II", "IZ", "ZI", "ZZ", "XX"], [-1.052373, 0.397937, -0.397937, -0.011280, 0.180931]
)


def ansatz():
    """Return cos(θ/2)|01⟩ + sin(θ/2)|10⟩: the Hartree-Fock state and its double excitation."""
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.ry(Parameter("θ"), 1)
    circuit.cx(1, 0)
    return circuit


class NoisyBackend(AerSimulator):
    """A simulator with gate and readout errors, which counts what it is sent."""

    sent: ClassVar = Counter()

    def __init__(self):
        noise = NoiseModel()
        noise.add_all_qubit_quantum_error(depolarizing_error(0.04, 2), "cx")
        noise.add_all_qubit_readout_error(ReadoutError([[0.98, 0.02], [0.05, 0.95]]))
        super().__init__(noise_model=noise, method="density_matrix", seed_simulator=1)

    def run(self, circuits, **options):
        count = len(circuits) if isinstance(circuits, list) else 1
        self.sent.update(jobs=1, circuits=count, shots=count * options["shots"])
        return super().run(circuits, **options)


def search(estimator, steps, precision):
    """Return the lowest energy that a search finds, its error, and how many energies it took."""
    circuit = ansatz()

    def energy(angles):
        [result] = estimator.run([(circuit, HAMILTONIAN, angles)], precision=precision).result()
        return float(result.data.evs), float(result.data.stds)

    options = {"maxiter": steps, "rhobeg": 0.6, "tol": 0.01}
    found = minimize(lambda angles: energy(angles)[0], x0=[1.0], method="COBYLA", options=options)
    # The lowest of many noisy values is biased downwards, so the best angle is measured afresh.
    return *energy(found.x), found.nfev + 1


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer steps, at a lower precision")
    steps, precision = (3, 0.05) if parser.parse_args().quick else (15, 1 / 64)

    print(f"The exact energy is {np.linalg.eigvalsh(HAMILTONIAN.to_matrix())[0]:.4f} hartree.\n")
    print(f"{'':18} {'energy':>16} {'energies':>9} {'jobs':>5} {'circuits':>9} {'shots':>10}")
    backend, sent = NoisyBackend(), NoisyBackend.sent
    for estimator in (BackendEstimatorV2(backend=backend), MixedEstimator(backend)):
        sent.clear()
        value, error, energies = search(estimator, steps, precision)
        print(
            f"{type(estimator).__name__:18} {value:.4f} ± {error:.4f} {energies:9} "
            f"{sent['jobs']:5} {sent['circuits']:9} {sent['shots']:10,}"
        )


if __name__ == "__main__":
    main()
