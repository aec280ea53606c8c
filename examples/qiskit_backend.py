"""The energy of a Heisenberg chain, from a circuit transpiled for a noisy Qiskit device."""

import argparse

from mitiq import zne
from qiskit import QuantumCircuit, transpile
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.transpiler import InstructionProperties

from mitiq_mixed import DualExecutor, GateNoise, MixedFactory, Mode
from mitiq_mixed.backends import QiskitExecutor

SPINS = 4
BONDS = [(0, 1), (2, 3), (1, 2)]


def device(error_factor):
    """Return a line of five qubits, with gate errors in proportion to `error_factor`."""
    line = [pair for k in range(4) for pair in ([k, k + 1], [k + 1, k])]
    backend = GenericBackendV2(5, ["cz", "id", "rz", "sx", "x"], coupling_map=line, seed=1)
    backend.set_options(seed_simulator=1)
    for name in ("cz", "sx", "x", "measure"):
        for qubits, old in backend.target[name].items():
            new = InstructionProperties(old.duration * error_factor, old.error * error_factor)
            backend.target.update_instruction_properties(name, qubits, new)
    return backend


def ansatz(layers=6):
    """Return two singlets, followed by layers of exchange along the chain."""
    circuit = QuantumCircuit(SPINS)
    circuit.x(range(SPINS))
    circuit.h([0, 2])
    circuit.cx([0, 2], [1, 3])
    for a, b in BONDS[::-1] * layers:
        for rotation in (circuit.rxx, circuit.ryy, circuit.rzz):
            rotation(0.2, a, b)
    return circuit


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a shorter circuit and fewer shots")
    layers, budget = (2, 60) if parser.parse_args().quick else (6, 600)

    # A device with a tenth of the errors stands in for the error-corrected mode.
    physical, logical = device(1), device(0.1)
    terms = [(pauli * 2, bond, 0.25) for bond in BONDS for pauli in "XYZ"]  # three groups
    hamiltonian = SparsePauliOp.from_sparse_list(terms, SPINS)
    ideal = Statevector(ansatz(layers)).expectation_value(hamiltonian).real

    # Transpile first: the folds then keep to the device's gates and layout.
    circuit = transpile(ansatz(layers), physical, seed_transpiler=1)
    observable = hamiltonian.apply_layout(circuit.layout)

    def mode(backend, shot_time):
        noise = GateNoise(backend.target)
        return Mode(QiskitExecutor(backend), noise=noise, shot_time=shot_time, max_scale=9)

    executor = DualExecutor(logical=mode(logical, 0.1), physical=mode(physical, 0.001))
    factory = MixedFactory(budget=budget, asymptote=0)
    value = zne.execute_with_zne(circuit, executor, observable, factory=factory)
    [raw] = executor.physical.evaluate(circuit, observable, shots=budget * 1000 // 3)

    low, high = factory.result.interval(0.95)
    print(f"ideal         {ideal:.4f}")
    print(f"raw physical  {raw:.4f}")
    print(f"mixed         {value:.4f}, 95% interval [{low:.4f}, {high:.4f}]\n")
    print(factory.result)


if __name__ == "__main__":
    main()
