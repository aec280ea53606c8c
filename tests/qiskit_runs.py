"""What the tests of `QiskitExecutor` share."""

import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2
from qiskit_fakes import SEED

NOISE = NoiseModel()
NOISE.add_all_qubit_quantum_error(depolarizing_error(0.1, 2), ["cx"])

WRAPPERS = pytest.mark.parametrize(
    "wrap",
    [
        lambda backend: backend.set_options(seed_simulator=SEED) or backend,
        lambda backend: BackendSamplerV2(backend=backend, options={"seed_simulator": SEED}),
        lambda backend: SamplerV2.from_backend(backend, seed=SEED),
    ],
    ids=["BackendV2", "BackendSamplerV2", "Aer's SamplerV2"],
)


def bell():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    return circuit


def coins(width=6):
    circuit = QuantumCircuit(width)
    circuit.ry(1.5, range(width))
    circuit.cx(0, 1)
    circuit.measure_all()
    return circuit


def replies(executor, circuits, shots, streams):
    """Return the bits of each circuit, from as few jobs as the executor allows."""
    found = []
    for pack in executor._backend.pack(shots):
        own = ([each[index] for index in pack] for each in (circuits, shots, streams))
        found += [bits for _, bits in executor._backend.submit(*own, "name").results()]
    return found
