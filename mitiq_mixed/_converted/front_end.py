"""Circuits of the other SDKs that Mitiq knows, handled as Cirq circuits and converted back.

Mitiq's conversions renumber qubits that follow an idle one, reorder measurements, and drop parts
of some Braket gates. All of that is put right or refused here.
"""

import copy
import math
import re
from collections.abc import Callable, Mapping, Set
from dataclasses import replace
from typing import Any

import cirq
import mitiq
from cirq.circuits.qasm_output import QasmUGate
from mitiq.interface import (
    CircuitConversionError,
    UnsupportedCircuitError,
    accept_qprogram_and_validate,
    convert_from_mitiq,
    convert_to_mitiq,
)

from mitiq_mixed._circuits import front_end
from mitiq_mixed._circuits.sdk import comes_from
from mitiq_mixed._cirq.front_end import CirqFrontEnd
from mitiq_mixed._cirq.gates import is_measurement
from mitiq_mixed._cirq.inverses import CirqInverter

_THROUGH_QASM = ("openqasm", "pennylane", "qibo")
_MEASURED_BY_THE_EXECUTOR = ("braket", "pennylane")
"""Mitiq takes no measurement in circuits of these SDKs, so their executors measure every qubit."""


_CU3 = """
gate exact_cu3(theta, phi, lam) c, t {
  rz((lam + phi) / 2) c; rz((lam - phi) / 2) t;
  cx c, t; rz(-(phi + lam) / 2) t; ry(-theta / 2) t; cx c, t; ry(theta / 2) t; rz(phi) t;
}
"""


class ConvertedFrontEnd(CirqFrontEnd):
    """A PennyLane, pyQuil, Qibo or OpenQASM circuit, or one with registered converters.

    Drafts are Cirq circuits, since each further conversion would change the gates again.
    """

    def __init__(self, circuit: Any) -> None:
        converted, self._qubits, self._sdk = to_cirq(circuit)
        self._given = copy.deepcopy(circuit)
        super().__init__(converted, self._qubits, CirqInverter(for_export=True))
        self._is_mended = isinstance(circuit, str) and _mended(circuit) != circuit
        self._has_idle = converted.all_qubits() != {*self._qubits}
        measurements = list(filter(is_measurement, converted.all_operations()))
        self._keys = list(map(cirq.measurement_key_name, measurements))
        clbits = sum(len(op.qubits) for op in measurements)
        self.register = replace(self.register, own_clbits=clbits)

    def copy(self) -> Any:
        return copy.deepcopy(self._given)

    def content(self) -> object:
        read = _read(self._given)[0] if self._is_mended else self._circuit
        return self._sdk, self.register.labels, CirqFrontEnd(read).content()

    def mends_inverses(self) -> bool:
        mirrors = (to_cirq(mirror)[0] for mirror in (self.mirror(), self.mirror_by_cirq()))
        return self._is_mended or len({sum(map(len, mirror)) for mirror in mirrors}) > 1

    def mirror_by_cirq(self) -> Any:
        """Return the mirror with Cirq's own inverses, as Mitiq would make it."""
        plain = CirqFrontEnd(self._circuit.copy(), self._qubits)
        plain.prepare_folding()
        return self.export(plain.mirror())

    def without_gates(self) -> Any:
        return self.export(cirq.Circuit(cirq.I.on_each(self._qubits)))

    def draft(self, scaled: Any) -> Any:
        converted, qubits, _ = to_cirq(scaled)
        if qubits != self._qubits:
            raise front_end.changed_qubits()
        return converted

    def export(self, draft: Any) -> Any:
        if self._sdk == "pyquil":  # Mitiq's wrapper puts back the program's own declarations
            return accept_qprogram_and_validate(lambda _: draft)(self._given)
        return self._convert(draft)

    def measure(self, draft: Any, basis: Mapping[int, str], flipped: Set[int]) -> Any:
        return self._convert(self._measured(draft, basis, flipped))

    def scale_with(self, scale_noise: Callable[[Any, float], Any], scale: float) -> Any:
        """Call the function, with no idle qubit or gate that Mitiq's conversions would spoil."""
        is_at_risk = self._has_idle or self._is_mended
        given = self.export(self._circuit.copy()) if is_at_risk else self.copy()
        return scale_noise(given, scale)

    def _convert(self, source: Any) -> Any:
        circuit = source.copy()
        if self._sdk in _MEASURED_BY_THE_EXECUTOR:
            circuit = cirq.Circuit(op for op in source.all_operations() if not is_measurement(op))
        elif self._sdk in _THROUGH_QASM:
            circuit = _measured_last(circuit, self._keys)
        if self._sdk in _THROUGH_QASM:
            circuit.insert(0, cirq.I.on_each(sorted({*self._qubits} - circuit.all_qubits())))
        try:
            return convert_from_mitiq(circuit, self._sdk)
        except CircuitConversionError as error:
            raise _unconvertible(error) from error


def to_cirq(circuit: Any) -> tuple[Any, list[Any], str]:
    """Return a circuit in Cirq, all its qubits with the idle ones, and Mitiq's name for its SDK."""
    converted, qubits, sdk = _read(_mended(circuit) if isinstance(circuit, str) else circuit)
    if sdk in _THROUGH_QASM:
        _check_read_rightly(converted)
    return converted, qubits, sdk


def _read(circuit: Any) -> tuple[Any, list[Any], str]:
    not_a_circuit = TypeError(
        f"`circuit` must be a quantum circuit, but is a {type(circuit).__name__}. Give one of "
        "Cirq, Qiskit, Braket, PennyLane (a tape), pyQuil, Qibo or OpenQASM, or teach Mitiq "
        "your type with `mitiq.register_mitiq_converters`."
    )
    if isinstance(circuit, str) and "OPENQASM" not in circuit:
        raise not_a_circuit
    if comes_from(circuit, "braket", "Circuit"):
        check_braket(circuit)
    try:
        converted, sdk = convert_to_mitiq(circuit)
    except UnsupportedCircuitError:
        raise not_a_circuit from None
    except CircuitConversionError as error:
        if isinstance(circuit, str | mitiq.QPROGRAM) or hasattr(circuit, "operations"):
            raise _unconvertible(error) from error
        raise not_a_circuit from error
    if sdk not in _THROUGH_QASM:
        return converted, sorted(converted.all_qubits()), sdk

    if sdk == "pennylane":
        registers = {"q": len(circuit.wires)}
    else:
        text = circuit.to_qasm() if sdk == "qibo" else circuit
        registers = _declared(text, "qreg", "qubit")
        converted = _by_register(converted, _declared(text, "creg", "bit"))
    names = [f"{name}_{index}" for name, size in registers.items() for index in range(size)]
    numbered = {name: cirq.LineQubit(label) for label, name in enumerate(names)}
    return converted.transform_qubits(lambda q: numbered[q.name]), list(numbered.values()), sdk


def check_braket(circuit: Any) -> None:
    """Refuse a Braket circuit of which Mitiq's conversion would drop a part."""
    for step in circuit.instructions:
        partial = step.operator.name == "MS" and not math.isclose(
            step.operator.angle_3, math.pi / 2
        )
        if step.control or step.power != 1 or partial:
            raise ValueError(
                f"`circuit` has a {step.operator.name} gate with a control, a power or a third "
                "angle, which Mitiq's conversion would silently drop. Write it in plain gates, or "
                "pass one of Mitiq's folding functions as it is."
            )


def _unconvertible(error: Exception) -> ValueError:
    cause = error.__context__ or error
    return ValueError(
        f"Mitiq cannot convert `circuit` to Cirq and back: {cause} Bind its parameters, write it "
        "in standard gates, and for Braket and PennyLane leave the measurements to the executor."
    )


def _mended(qasm: str) -> str:
    """Rewrite `cu1` and `cu3`, which Cirq reads without their phase on the control."""
    code = re.sub(r"//.*", "", qasm)
    misread = set(re.findall(r"\b(cu[13])\s*\(", code)) - set(re.findall(r"gate\s+(\w+)", code))
    if "cu1" in misread:
        code = re.sub(r"\bcu1(?=\s*\()", "cp", code)
    if "cu3" in misread:
        code = re.sub(r"\bcu3(?=\s*\()", "exact_cu3", code)
        code = re.sub(r"include[^;]*;", lambda include: include[0] + _CU3, code, count=1)
    return code if misread else qasm


def _check_read_rightly(circuit: Any) -> None:
    """Refuse a circuit in which such a gate got past `_mended`, by way of another SDK."""
    for op in circuit.all_operations():
        if isinstance(op, cirq.CircuitOperation):
            _check_read_rightly(op.circuit)
        elif isinstance(op.gate, cirq.ControlledGate) and isinstance(op.gate.sub_gate, QasmUGate):
            raise ValueError(
                "`circuit` has a controlled U gate, whose phase Mitiq's conversion would silently "
                "drop. Write it in CNOTs and one-qubit gates."
            )


def _declared(qasm: str, old: str, new: str) -> dict[str, int]:
    """Return the size of each register in order, by the keywords of OpenQASM 2 and 3."""
    pattern = rf"\b{old}\s+(\w+)\s*(?:\[\s*(\d+)\s*\])?|\b{new}\b\s*(?:\[\s*(\d+)\s*\])?\s*(\w+)"
    found = re.findall(pattern, re.sub(r"//.*", "", qasm))
    return {name or name3: int(size or size3 or 1) for name, size, size3, name3 in found}


def _by_register(circuit: Any, registers: Mapping[str, int]) -> Any:
    """Replace the measurements of single bits by one for each register, in the order declared."""
    measurements = list(filter(is_measurement, circuit.all_operations()))
    if not circuit.are_all_measurements_terminal():
        return circuit
    qubit_of = {cirq.measurement_key_name(op): op.qubits[0] for op in measurements}
    merged = cirq.Circuit(op for op in circuit.all_operations() if not is_measurement(op))
    for name, size in registers.items():
        qubits = [qubit_of[key] for index in range(size) if (key := f"{name}_{index}") in qubit_of]
        if 0 < len(qubits) < size:
            raise ValueError(
                f"`circuit` measures {len(qubits)} of the {size} bits of register `{name}`, and "
                "Mitiq's conversion would shift them. Declare it with just the bits measured."
            )
        if qubits:
            merged.append(cirq.Moment(cirq.measure(*qubits, key=name)))
    return merged


def _measured_last(circuit: Any, order: list[str]) -> Any:
    """Move final measurements to the end: first the circuit's own, in order, and then ours."""
    if not circuit.are_all_measurements_terminal():
        return circuit
    measurements = {
        cirq.measurement_key_name(op): op for op in circuit.all_operations() if is_measurement(op)
    }
    keys = [key for key in dict.fromkeys([*order, *measurements]) if key in measurements]
    gates = cirq.Circuit(op for op in circuit.all_operations() if not is_measurement(op))
    return gates + cirq.Circuit(cirq.Moment(measurements[key]) for key in keys)
