import pickle
from dataclasses import dataclass

import cirq
import numpy as np
import pytest
import qiskit
import sympy
from mitiq import Observable, PauliString
from mitiq.zne.scaling import fold_global

from mitiq_mixed import Counts
from mitiq_mixed._circuits.scaling import ScaledCircuits
from mitiq_mixed._cirq.gates import READOUT_TAG
from mitiq_mixed._device import pauli
from mitiq_mixed._device.device import simulated_device

A, B, C = cirq.LineQubit.range(3)
SETTINGS = {"gate_error": 0.01, "gamma": 0.1, "logical_shot_time": 1, "physical_shot_time": 0.01}
COIN = cirq.Circuit(cirq.H.on_each(A, B, C), cirq.measure(A, B, C))


def device(**changes):
    return simulated_device(**{**SETTINGS, "seed": 1, **changes})


def sample(mode, circuit, shots=1000, stream=(0,)):
    [(_, bits)] = mode._backend.submit([circuit], [shots], [stream], "name").results()
    if isinstance(bits, Exception):
        raise bits
    strings = ("".join(map(str, row)) for row in bits.table)
    return Counts(dict(zip(strings, bits.repeats, strict=True)), bits.qubits)


@pytest.fixture(scope="module")
def ising():
    """The paper's six spins, on a 2×3 ladder: the circuits, and their magnetization."""
    spins, step = cirq.LineQubit.range(6), np.pi / 2 / 80
    layer = cirq.Circuit()
    for i, j in [(0, 1), (1, 2), (3, 4), (4, 5), (0, 3), (1, 4), (2, 5)]:
        entangle = cirq.CNOT(spins[i], spins[j])
        layer.append([entangle, cirq.rz(step).on(spins[j]), entangle])
    layer.append(cirq.rx(2 * step).on_each(spins))
    magnetization = sum(cirq.Z(spin) for spin in spins) / 6
    return ScaledCircuits(layer * 80, fold_global), magnetization


@pytest.mark.parametrize(
    ("name", "scale", "noise", "expected"),
    [
        ("logical", 1, 0.216, -0.436440),
        ("logical", 3, 0.648, -0.390758),
        ("logical", 5, 1.08, -0.349087),
        ("physical", 1, 2.16, -0.269239),
        ("physical", 3, 6.48, -0.080024),
        ("physical", 5, 10.8, -0.023374),
    ],
)
def test_the_papers_ising_run(ising, name, scale, noise, expected):
    circuits, magnetization = ising
    mode = getattr(device(gate_error=0.001), name)
    assert mode.noise(circuits.scaled(scale)) == pytest.approx(noise)
    values = mode.executor.exact_values(circuits.scaled(scale), magnetization)
    assert values.shape == (64,)
    assert values[0] == pytest.approx(expected, abs=1e-5)
    [value] = mode.evaluate(circuits.scaled(scale), magnetization, shots=10**14)
    assert value == pytest.approx(expected, abs=1e-5)


def test_exact_values_put_the_first_qubit_highest():
    circuit = cirq.Circuit(cirq.I(A), cirq.X(B))
    observable = Observable(PauliString("ZI"), PauliString("IZ", 0.5), PauliString("II", 2))
    values = device(readout_error=0.1).physical.executor.exact_values(circuit, observable)
    assert values == pytest.approx(2 + 0.99 * 0.8 * np.array([0.5, 1.5, -1.5, -0.5]))


def test_changes_of_basis_are_noiseless_and_share_one_state(monkeypatch):
    noisy_passes, evolve = [], pauli.evolve
    monkeypatch.setattr(
        pauli, "evolve", lambda *args: (args[2] and noisy_passes.append(1)) or evolve(*args)
    )
    mode = device(gate_error=0.123).physical
    observable = cirq.X(A) * cirq.X(B) - cirq.Y(A) * cirq.Y(B) + cirq.Z(A) * cirq.Z(B)
    for _ in range(2):
        bell = cirq.Circuit(cirq.H(A), cirq.CNOT(A, B))
        value = mode.evaluate(bell, observable, shots=10**12)[0]
        assert value == pytest.approx(2 * 0.877**2 + 0.877, abs=1e-5)
    assert len(noisy_passes) == 1


def test_the_state_of_a_changed_circuit_is_not_reused():
    mode, circuit = device(gate_error=1e-12).physical, cirq.Circuit(cirq.X(A), cirq.measure(A))
    assert sample(mode, circuit).counts == {"1": 1000}
    circuit.insert(0, cirq.X(A))
    assert sample(mode, circuit).counts == {"0": 1000}


@pytest.mark.parametrize(
    ("qubits", "numbers"),
    [([cirq.q(2), cirq.q(5), cirq.q(7)], (2, 7)), (cirq.GridQubit.rect(1, 3), (0, 2))],
)
def test_counts_name_their_qubits(qubits, numbers):
    first, middle, last = qubits
    circuit = cirq.Circuit(cirq.X(last), cirq.H(middle), cirq.measure(last, first))
    counts = sample(device(gate_error=1e-12).physical, circuit)
    assert (counts.counts, counts.qubits) == ({"01": 1000}, numbers)


def test_an_invert_mask_flips_its_own_qubit():
    circuit = cirq.Circuit(cirq.measure(B, A, invert_mask=[True]))
    assert sample(device().physical, circuit).counts == {"01": 1000}


@dataclass
class Unhashable(cirq.testing.SingleQubitGate):
    def _unitary_(self):
        return cirq.unitary(cirq.X)


def test_subcircuits_count_gate_by_gate_and_phases_not_at_all():
    loop = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.X(A)), repetitions=4).with_tags("loop")
    circuit = cirq.Circuit(loop, Unhashable().on(A), cirq.global_phase_operation(1j))
    mode = device().physical
    assert mode.noise(circuit + cirq.measure(A)) == pytest.approx(0.05)
    assert mode.executor.exact_values(circuit, cirq.Z(A))[0] == pytest.approx(-(0.99**5))


def test_the_logical_mode_misreads_gamma_times_as_often():
    dual, circuit = device(readout_error=0.2), cirq.Circuit(cirq.measure(A))
    for mode, expected in ((dual.logical, 0.02), (dual.physical, 0.2)):
        assert sample(mode, circuit, 10**10).counts["1"] == pytest.approx(expected * 1e10, rel=1e-3)


def test_shots_depend_on_seed_mode_and_stream_alone():
    dual = device(gamma=1)
    first = sample(dual.physical, COIN)
    assert sample(dual.physical, COIN, stream=(1,)) != first
    assert sample(dual.physical, COIN, stream=(0, 0)) != first
    assert sample(dual.logical, COIN) != first
    assert sample(device(seed=2).physical, COIN) != first
    assert sample(dual.physical, COIN) == first
    assert sample(pickle.loads(pickle.dumps(dual)).physical, COIN) == first


def test_devices_without_a_seed_differ():
    assert sample(device(seed=None).physical, COIN) != sample(device(seed=None).physical, COIN)


def test_the_device_pickles_without_its_states():
    dual = device()
    before = len(pickle.dumps(dual))
    sample(dual.physical, COIN)
    assert len(pickle.dumps(dual)) == before


@pytest.mark.parametrize(
    ("operations", "cause"),
    [
        (cirq.X.on_each(cirq.LineQubit.range(13)), "13 qubits, and the limit is 12"),
        (cirq.rx(sympy.Symbol("t")).on(A), "unbound parameters"),
        ([cirq.measure(A), cirq.X(A)], "measures only at the end"),
        ([cirq.measure(A, key="a"), cirq.X(B).with_classical_controls("a")], "classical control"),
        (cirq.IdentityGate(qid_shape=(3,)).on(cirq.LineQid(0, 3)), "qubits only"),
        (cirq.measure(A, confusion_map={(0,): np.eye(2)}), "readout_error"),
        ([cirq.H(A).with_tags(READOUT_TAG), cirq.X(A)], "change of basis"),
    ],
)
def test_a_circuit_that_it_cannot_run_is_refused(operations, cause):
    with pytest.raises(ValueError, match=cause):
        device().physical.executor._backend.check(cirq.Circuit(operations))


def test_a_qiskit_circuit_gives_the_value_of_the_same_one_in_cirq():
    circuit, (a, b) = qiskit.QuantumCircuit(2), cirq.LineQubit.range(2)
    circuit.ry(0.7, 1)
    circuit.cx(1, 0)
    circuit.rx(0.4, 0)
    same = cirq.Circuit(cirq.ry(0.7)(b), cirq.CNOT(b, a), cirq.rx(0.4)(a))
    executor = device().physical.executor
    expected = executor.exact_values(same, cirq.Z(a))
    assert executor.exact_values(circuit, cirq.Z(a)) == pytest.approx(expected)


def test_another_kind_of_circuit_is_refused():
    with pytest.raises(TypeError, match="run Cirq and Qiskit circuits"):
        device().physical.executor._backend.check("OPENQASM 2.0;")


def test_measurements_are_needed_for_shots_and_refused_for_exact_values():
    mode = device().physical
    with pytest.raises(ValueError, match="measures nothing"):
        sample(mode, cirq.Circuit(cirq.X(A)))
    with pytest.raises(ValueError, match="has measurements"):
        mode.executor.exact_values(COIN, cirq.Z(A))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("gate_error", 0),
        ("gate_error", 1.5),
        ("gamma", float("nan")),
        ("gamma", 200),
        ("readout_error", 0.6),
        ("logical_shot_time", -1),
        ("physical_shot_time", "1"),
        ("seed", -1),
        ("seed", 1.5),
    ],
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises((TypeError, ValueError), match=f"`{name}`"):
        device(**{name: value})
