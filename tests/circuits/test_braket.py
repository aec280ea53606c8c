"""Braket circuits are folded, twirled and measured in their own gates."""

import math
from functools import partial

import cirq
import numpy as np
import pytest
from mitiq.zne.scaling import fold_all, fold_gates_at_random, fold_global
from sdks import mitigate, native_run, never, paulis

from mitiq_mixed import Counts, GateNoise
from mitiq_mixed._circuits.scaling import ScaledCircuits
from mitiq_mixed._storage.version1 import folds_changed

braket = pytest.importorskip("braket.circuits")
Circuit, Gate = braket.Circuit, braket.Gate

NATIVE = {
    "Rigetti": Circuit().rx(0, math.pi / 2).rz(0, 0.4).rx(1, math.pi / 2).iswap(0, 1).rz(1, 0.3),
    "IQM": Circuit().prx(0, 0.9, 0.5).prx(1, 1.2, 0.1).cz(0, 1),
    "IonQ": Circuit().gpi2(0, 0.4).ms(0, 1, 0.2, 0.9, 0.6).gpi(1, 0.3),
}
BOX = ["StartVerbatimBox", "EndVerbatimBox"]


def names(circuit):
    return [step.operator.name for step in circuit.instructions]


def unitary(circuit):
    return Circuit(s for s in circuit.instructions if s.operator.name not in BOX).to_unitary()


def entanglers(circuit):
    return sum(len(step.target) + len(step.control) > 1 for step in circuit.instructions)


def run_locally(circuit, shots):
    from braket.devices import LocalSimulator

    result = LocalSimulator().run(circuit, shots=shots).result()
    return Counts(result.measurement_counts, result.measured_qubits)


@pytest.mark.parametrize(("folding", "twirl"), [(fold_global, False), (fold_gates_at_random, True)])
@pytest.mark.parametrize("device", NATIVE)
def test_a_verbatim_box_goes_out_as_one_box_of_native_gates(device, folding, twirl):
    def chances(circuit):
        first, *inside, last = names(circuit)
        assert [first, last] == BOX
        assert set(inside) <= set(names(NATIVE[device]))
        for step in circuit.instructions:
            assert step.operator.name != "Rx" or step.operator.angle % (math.pi / 2) == 0
        return abs(unitary(circuit)[:, 0]) ** 2, [0, 1], entanglers(circuit)

    observable, state = paulis(XY=1, YX=0.5), NATIVE[device].to_unitary()[:, 0]
    truth = np.vdot(state, observable.matrix() @ state).real
    boxed = Circuit().add_verbatim_box(NATIVE[device])
    native_run(boxed, observable, truth, chances, folding, twirl)


def library():
    for kind in vars(Gate).values():
        if isinstance(kind, type) and kind.__name__ not in ("PulseGate", "Unitary", "GPhase"):
            count = {"AngledGate": 1, "DoubleAngledGate": 2, "TripleAngledGate": 3}
            yield kind(*[0.3, 0.5, 0.7][: count.get(kind.__base__.__name__, 0)])


@pytest.mark.parametrize("gate", list(library()), ids=lambda gate: gate.name)
def test_every_gate_is_undone_by_one_of_its_size(gate):
    targets = range(1, gate.qubit_count + 1)
    for options in ({}, {"control": 0, "control_state": 0}, {"power": 2}):
        circuit = Circuit().h(0).add(braket.Instruction(gate, targets, **options))
        for folding in (fold_global, fold_all, fold_gates_at_random):
            circuits = ScaledCircuits(circuit, folding)
            assert entanglers(circuits.scaled(3)) == 3 * entanglers(circuit)
            assert cirq.equal_up_to_global_phase(unitary(circuits.scaled(3)), unitary(circuit))
        twirled, _ = circuits.build(2, 0, None, twirl_seed=1)
        assert cirq.equal_up_to_global_phase(unitary(twirled), unitary(circuit))


@pytest.mark.parametrize("folding", [fold_gates_at_random, partial(fold_global)])
def test_qubits_keep_their_numbers(folding):
    circuit = Circuit().h(0).s(0).i(1).x(2).cnot(2, 3).h(3)
    observable = paulis(YIII=1, IZII=2, IIZI=4, IIIX=8, YIZX=16)
    assert mitigate(circuit, run_locally, observable, scale_noise=folding).value == pytest.approx(7)
    sparse = Circuit().x(2).h(5)
    assert mitigate(sparse, run_locally, -cirq.Z(cirq.q(2))).value == pytest.approx(1)


def test_a_circuits_own_measurements_stay_last_and_ours_join_them():
    circuit = Circuit().x(0).measure(0).h(1)
    assert names(ScaledCircuits(circuit, fold_global).scaled(3))[-2:] == ["H", "Measure"]
    assert mitigate(circuit, run_locally, paulis(IX=1)).value == pytest.approx(1)


@pytest.mark.parametrize(
    "rates",
    [
        {"prx": 0.001, "cz": 0.01},
        {1: 0.001, 2: 0.5, cirq.CZ: 0.01},
        {cirq.PhasedXPowGate: 0.001, ("cz", (0, 1)): 0.01},
    ],
)
def test_gate_noise(rates):
    assert GateNoise(rates)(NATIVE["IQM"]) == pytest.approx(0.012)


def test_a_gate_without_a_rate_counts_as_what_mitiq_converts_it_to():
    assert GateNoise({1: 0.001, "cx": 0.01})(Circuit().cy(0, 1)) == pytest.approx(0.012)


def test_only_folds_that_the_conversion_spoiled_count_as_changed():
    assert folds_changed(ScaledCircuits(NATIVE["Rigetti"], fold_global))
    assert not folds_changed(ScaledCircuits(Circuit().rx(0, 0.3).cz(0, 1), fold_global))


@pytest.mark.parametrize(
    ("circuit", "folding", "cause"),
    [
        (Circuit().x(0, control=1), partial(fold_global), "silently drop"),
        (Circuit().ms(0, 1, 0, 0, math.pi / 4), partial(fold_global), "silently drop"),
        (Circuit().x(0).bit_flip(0, 0.1), fold_global, "BitFlip, which has no inverse"),
        (Circuit().rx(0, braket.FreeParameter("theta")), fold_global, "unbound parameters"),
    ],
)
def test_what_cannot_be_folded_is_refused(circuit, folding, cause):
    with pytest.raises(ValueError, match=cause):
        mitigate(circuit, never, scale_noise=folding)
