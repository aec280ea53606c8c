"""OpenQASM text, read and written by Qiskit, so that it keeps its gates and physical qubits."""

import functools
import re
from collections.abc import Callable, Iterator, Mapping, Set
from dataclasses import replace
from typing import Any

from mitiq.typing import QasmStringType
from qiskit import QuantumCircuit, QuantumRegister, qasm2, qasm3
from qiskit.circuit.library import IGate

from mitiq_mixed._circuits.sdk import GateUse, HasRate
from mitiq_mixed._cirq import gates as cirq_gates
from mitiq_mixed._converted.front_end import ConvertedFrontEnd, to_cirq
from mitiq_mixed._qiskit import gates as qiskit_gates
from mitiq_mixed._qiskit.front_end import QiskitFrontEnd
from mitiq_mixed._qiskit.gates import is_on_physical_qubits, recognised

_COMMENT = re.compile(r"^\ufeff|//[^\n]*|/\*.*?\*/", re.DOTALL)
"""Comments, and the mark with which some editors begin a file."""

_DELAY = re.compile(r"opaque\s+delay\b[^;]*;\n?")
"""Qiskit's reader mistakes each gate that is defined after this line for the one before it."""


class TextFrontEnd(QiskitFrontEnd):
    """OpenQASM 2 or 3. Drafts are Qiskit circuits, and the executor gets text.

    Text that Mitiq can read comes back as from Mitiq: in version 2, on one register, and with `id`
    on idle qubits if it measures nothing. Any other keeps its version.
    """

    is_rewritten_by_mitiq = False

    def __init__(self, text: str) -> None:
        super().__init__(read(text))
        self._text, self._by_mitiq = text, _by_mitiq(text)
        self._is_version3 = _is_version3(text) and self._by_mitiq is None
        self.register = replace(self.register, little_endian=False)

    def copy(self) -> Any:
        return self._text

    def content(self) -> object:
        return self._by_mitiq.content() if self._by_mitiq else ("openqasm", super().content())

    def mends_inverses(self) -> bool:
        if self._by_mitiq is None:
            return False
        self._by_mitiq.prepare_folding()
        return self._by_mitiq.mends_inverses()

    def fold_mark(self) -> str:
        return ""

    def without_gates(self) -> Any:
        empty = super().without_gates()
        if is_on_physical_qubits(empty):  # which exist only where they are named
            empty.barrier()
        return self._written(empty)

    def draft(self, scaled: Any) -> Any:
        return super().draft(read(scaled).copy() if isinstance(scaled, str) else None)

    def export(self, draft: Any) -> Any:
        circuit = super().export(draft)
        if self._by_mitiq and not self.register.own_clbits:
            busy = {q for step in circuit.data if step.name != "barrier" for q in step.qubits}
            circuit = circuit.copy()
            for qubit in (qubit for qubit in circuit.qubits if qubit not in busy):
                circuit.id(qubit)
        return self._written(circuit)

    def measure(self, draft: Any, basis: Mapping[int, str], flipped: Set[int]) -> Any:
        return self._written(super().measure(draft, basis, flipped))

    def scale_with(self, scale_noise: Callable[[Any, float], Any], scale: float) -> Any:
        if self._by_mitiq:
            return self._by_mitiq.scale_with(scale_noise, scale)
        return scale_noise(self._text, scale)

    def _written(self, circuit: Any) -> str:
        if self._is_version3:
            return str(qasm3.dumps(circuit))
        text = str(qasm2.dumps(circuit))
        if delay := _DELAY.search(text):
            text = _DELAY.sub("", text).replace("\nqreg ", f"\n{delay[0]}qreg ", 1)
        return text


def front_end(text: str) -> Any:
    """Return the front end of a text. Cirq's reader serves where Qiskit's fails or is missing."""
    try:
        read(text)
    except ValueError:
        if (converted := _by_mitiq(text)) is None:
            raise
        return converted
    return TextFrontEnd(text)


def gate_uses(text: str, has_rate: HasRate, by_value: bool) -> Iterator[GateUse]:
    """Yield a text's gates by Cirq's names if the table knows them so, and else by their own."""
    try:
        uses = list(cirq_gates.gate_uses(to_cirq(text)[0], has_rate, by_value))
    except ValueError:
        return qiskit_gates.gate_uses(read(text), has_rate)
    # Cirq's reader opens the gates that a text defines, although a device may run them whole.
    runs_whole = any(has_rate([name], ()) for name in _defined(text))
    if runs_whole or not all(has_rate(keys, qubits) for keys, qubits, _ in uses):
        try:
            return qiskit_gates.gate_uses(read(text), has_rate)
        except ValueError:
            pass
    return iter(uses)


@functools.lru_cache(maxsize=4)
def read(text: str) -> Any:
    """Return a text's circuit, on one register. It is shared, so do not change it."""
    code = _COMMENT.sub("", text)
    try:
        circuit = _read_version3(code) if _is_version3(code) else _read_version2(code)
    except ImportError:
        raise ValueError(
            "Reading this OpenQASM 3 needs the package `qiskit-qasm3-import`. Install it."
        ) from None
    except Exception as error:  # the readers raise errors of several packages, and Python's own
        raise ValueError(
            f"`circuit` cannot be read as OpenQASM: {str(error) or 'its syntax is wrong'}. Correct "
            "the text, or load it yourself and pass the circuit."
        ) from error
    if len(circuit.qregs) > 1:
        one = QuantumRegister(circuit.num_qubits, circuit.qregs[0].name)
        circuit = QuantumCircuit(one, circuit.clbits, *circuit.cregs).compose(circuit)
    return recognised(circuit)


def _read_version2(code: str) -> Any:
    # Qiskit writes gates that qelib1.inc lacks. Its list of them must not outrank a definition.
    defined = _defined(code)
    extra = [gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name not in defined]
    return qasm2.loads(
        _DELAY.sub("", code),
        include_path=(),
        custom_instructions=[replace(g, builtin=True) if g.name == "delay" else g for g in extra],
        custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL,
    )


def _read_version3(code: str) -> Any:
    circuit = qasm3.loads(code)
    if re.search(r"\bid\s", code):  # which the reader turns into a gate that few devices have
        for place, step in enumerate(circuit.data):
            if step.name == "u" and step.params == [0, 0, 0]:
                circuit.data[place] = step.replace(operation=IGate(), params=[])
    return circuit


def _by_mitiq(text: str) -> ConvertedFrontEnd | None:
    """Return the text as Mitiq reads it, if it can."""
    try:
        converted = ConvertedFrontEnd(QasmStringType(text))  # Mitiq's folding takes no plain string
        converted.content()  # which fails where Cirq has left the angle of a defined gate unbound
    except (TypeError, ValueError):
        return None
    return converted


def _defined(text: str) -> set[str]:
    return set(re.findall(r"\bgate\s+(\w+)", _COMMENT.sub("", text)))


def _is_version3(text: str) -> bool:
    return bool(re.search(r"OPENQASM\s+3", _COMMENT.sub("", text)))
