"""What `QiskitExecutor` refuses or warns about, such as a circuit that is too wide."""

import sys

import cirq
import pytest
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Clbit
from qiskit.primitives import StatevectorSampler
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from qiskit_runs import WRAPPERS, bell, coins
from sdks import mitigate, paulis

from mitiq_mixed.backends import QiskitExecutor


def test_routing_after_folding_is_warned_about_and_translation_is_not(recwarn):
    line = [[0, 1], [1, 0], [1, 2], [2, 1]]
    executor = QiskitExecutor(GenericBackendV2(3, coupling_map=line, noise_info=False, seed=1))
    assert mitigate(bell(), executor, paulis(XX=1)).value == pytest.approx(1)
    assert not [each for each in recwarn if "routed" in str(each.message)]
    distant = QuantumCircuit(3).compose(bell(), [0, 2])
    with pytest.warns(UserWarning, match="routed"):
        assert mitigate(distant, executor, paulis(XIX=1)).value == pytest.approx(1)


@WRAPPERS
def test_a_circuit_too_wide_is_refused(wrap):
    executor = QiskitExecutor(wrap(GenericBackendV2(2, seed=1)))
    with pytest.raises(ValueError, match="too wide"):
        mitigate(QuantumCircuit(3).compose(bell()), executor, paulis(ZZ=1))


def on_a_wide_chip():
    circuit = QuantumCircuit(127)
    circuit.append(bell().to_gate(), [60, 61])  # which Aer needs translated
    circuit.barrier()
    circuit.delay(16, range(127))
    return circuit


@WRAPPERS
def test_aer_takes_a_wide_layout_with_few_qubits_in_use(wrap):
    executor = QiskitExecutor(wrap(AerSimulator()))
    circuit = on_a_wide_chip()
    circuit.add_register(ClassicalRegister(2))
    circuit.measure([60, 61], [0, 1])
    assert executor(circuit, shots=100).get_counts().keys() == {"00", "11"}
    circuit.rx(0.1, range(127))
    with pytest.raises(ValueError, match="127 qubits in use"):
        executor(circuit.measure_all(inplace=False))


@pytest.mark.parametrize("simulator", [BasicSimulator, StatevectorSampler])
def test_other_simulators_refuse_it(simulator):
    with pytest.raises(ValueError, match="too wide"):
        QiskitExecutor(simulator())(on_a_wide_chip().measure_all(inplace=False))


def test_what_a_sampler_cannot_return_is_refused():
    loose = QuantumCircuit(1)
    loose.add_bits([Clbit()])
    loose.measure(0, 0)
    with pytest.raises(ValueError, match="only registers"):
        QiskitExecutor(SamplerV2())(loose)
    reused = coins(2).compose(coins(2))
    with pytest.raises(ValueError, match="mid-circuit"):
        QiskitExecutor(StatevectorSampler())._backend.check(reused)


def test_bad_input(monkeypatch):
    with pytest.raises(TypeError, match="`retrieve` must be"):
        QiskitExecutor(AerSimulator(), retrieve="job-1")
    with pytest.raises(TypeError, match="`backend` must be"):
        QiskitExecutor("aer")
    with pytest.raises(TypeError, match="use a CirqExecutor"):
        mitigate(cirq.Circuit(cirq.X(cirq.q(0))), QiskitExecutor(AerSimulator()), paulis(Z=1))
    monkeypatch.setitem(sys.modules, "qiskit", None)
    with pytest.raises(ImportError, match="pip install qiskit"):
        QiskitExecutor(None)
