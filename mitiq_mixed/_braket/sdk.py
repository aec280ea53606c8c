"""Checking, folding and measuring Braket circuits, in their own gates and verbatim boxes."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Set
from dataclasses import replace
from random import Random
from typing import Any

import cirq
from braket.circuits import Circuit
from braket.circuits.serialization import IRType

from mitiq_mixed._braket.backends import BraketBackend
from mitiq_mixed._braket.gates import (
    gate_set_for,
    gate_uses,
    inverse_of,
    is_gate,
    matrix_of,
    placed,
    qubits_of,
)
from mitiq_mixed._circuits import front_end
from mitiq_mixed._circuits.folding import Fold, undone
from mitiq_mixed._circuits.gates import Gate, idle
from mitiq_mixed._circuits.observables import PauliSum, Terms
from mitiq_mixed._circuits.sdk import ByIdentity, Sdk
from mitiq_mixed._circuits.twirl import MAX_QUBITS, TwirledGate, twirled, untwirlable
from mitiq_mixed._cirq.front_end import CirqFrontEnd
from mitiq_mixed._converted.front_end import ConvertedFrontEnd, check_braket

Step = tuple[Any, bool]
"""An instruction, and whether it stands in a verbatim box. A draft is a list of these."""


class BraketFrontEnd(front_end.FrontEnd):
    """A Braket circuit. As in Mitiq, its result types are left to the executor.

    Unless the circuit measures some qubits itself, no measurement is added: the device then
    measures them all.
    """

    def __init__(self, circuit: Any) -> None:
        if circuit.parameters:
            raise front_end.unbound(map(str, circuit.parameters), "`circuit.make_bound_circuit`")
        self._circuit = circuit.copy()
        self._gate_set = gate_set_for(circuit)
        steps = _steps_of(circuit)
        self._body = [step for step in steps if not _is_measurement(step)]
        self._ending = list(filter(_is_measurement, steps))  # Braket allows no gate after one
        self._gate_places = [k for k, (step, _) in enumerate(self._body) if is_gate(step)]
        self.gates = len(self._gate_places)
        self._numbering = CirqFrontEnd(cirq.Circuit(), map(cirq.LineQubit, _labels_of(steps)))
        self.register = replace(
            self._numbering.register,
            own_qubits=frozenset(_labels_of(self._ending)),
            own_clbits=len(self._ending),
        )

    def copy(self) -> Any:
        return self._circuit.copy()

    def content(self) -> object:
        try:
            return ConvertedFrontEnd(self._circuit).content()
        except ValueError:
            return "braket", self.export(self._body + self._ending).to_ir(IRType.OPENQASM).source

    def place(self, observable: PauliSum) -> Terms:
        return self._numbering.place(observable)

    def prepare_folding(self) -> None:
        self._inverses = [
            [(inverse, boxed) for inverse in inverse_of(step, self._gate_set)]
            for step, boxed in self._body
        ]

    def kinds(self) -> list[tuple[str, int]]:
        gates = (self._body[place][0] for place in self._gate_places)
        return [("c" * len(g.control) + g.operator.name, len(qubits_of(g))) for g in gates]

    def fold(self, fold: Fold) -> list[Step]:
        return fold.applied(self._body, self._inverses, self._gate_places) + self._ending

    def mends_inverses(self) -> bool:
        try:
            converted = ConvertedFrontEnd(self._circuit).mirror_by_cirq()
        except ValueError:
            return False
        return len(converted.instructions) != len(self.mirror().instructions)

    def mirror(self) -> Any:
        steps = self._body + undone(self._inverses)
        measured_only = set(self.register.labels).difference(_labels_of(steps))
        return self.export(
            steps + [(placed(Gate("i", ()), qubit), False) for qubit in measured_only]
        )

    def without_gates(self) -> Any:
        boxed = any(boxed for _, boxed in self._body)
        gates = idle({self._gate_set.flip}, self.register.labels)
        return self.export((placed(gate, *gate.qubits), boxed) for gate in gates)

    def draft(self, scaled: Any) -> list[Step]:
        steps = _steps_of(scaled)
        if _labels_of(steps) != list(self.register.labels):
            raise front_end.changed_qubits()
        return steps

    def export(self, draft: Iterable[Step]) -> Any:
        circuit = Circuit()
        for boxed, run in itertools.groupby(draft, key=lambda step: step[1]):
            instructions = [instruction for instruction, _ in run]
            if boxed:
                circuit.add_verbatim_box(Circuit(instructions))
            else:
                circuit.add(instructions)
        return circuit

    def twirler(self, draft: list[Step]) -> Callable[[Random], Any]:
        steps = list(map(ByIdentity(self._with_twirls), draft))
        return lambda random: list(twirled(steps, random))

    def measure(self, draft: list[Step], basis: Mapping[int, str], flipped: Set[int]) -> Any:
        body = [step for step in draft if not _is_measurement(step)]
        boxed = bool(body) and body[-1][1]
        readout = [
            (placed(gate, qubit), boxed)
            for qubit, pauli in basis.items()
            for gate in self._gate_set.readout(pauli, qubit in flipped)
        ]
        measured = self.export([*body, *readout, *filter(_is_measurement, draft)])
        for qubit in basis if self._ending else ():
            measured.measure(qubit)
        return measured

    def scale_with(self, scale_noise: Callable[[Any, float], Any], scale: float) -> Any:
        """Call the function, unless Mitiq's conversion, which it may use, would spoil a gate."""
        check_braket(self._circuit)
        return scale_noise(self.copy(), scale)

    def _with_twirls(self, step: Step) -> Any:
        gate, boxed = step
        qubits = qubits_of(gate)
        if len(qubits) < 2 or not is_gate(gate):
            return step
        if len(qubits) <= MAX_QUBITS:
            inverse, *others = inverse_of(gate, self._gate_set)
            is_native = not others and inverse.operator.name == gate.operator.name
            site = TwirledGate(
                matrix_of(gate),
                step,
                (inverse, boxed) if is_native else None,
                self._gate_set,
                lambda made, k: (placed(made, qubits[k]), boxed),
            )
            if site.is_twirled:
                return site
        raise untwirlable(f"the gate {gate.operator.name}, through which no Pauli is known to pass")


def _steps_of(circuit: Any) -> list[Step]:
    steps, boxed = [], False
    for instruction in circuit.instructions:
        if instruction.operator.name in ("StartVerbatimBox", "EndVerbatimBox"):
            boxed = instruction.operator.name == "StartVerbatimBox"
        else:
            steps.append((instruction, boxed))
    return steps


def _is_measurement(step: Step) -> bool:
    return bool(step[0].operator.name == "Measure")


def _labels_of(steps: Iterable[Step]) -> list[int]:
    return sorted({qubit for instruction, _ in steps for qubit in qubits_of(instruction)})


class BraketSdk(Sdk):
    """Amazon Braket."""

    circuit_type = Circuit
    backend = staticmethod(BraketBackend)
    front_end = staticmethod(BraketFrontEnd)
    gate_uses = staticmethod(gate_uses)
