"""All other circuits that Mitiq knows, behind the interface of an SDK."""

import copy
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

from mitiq_mixed._circuits.sdk import GateUse, HasRate, Sdk
from mitiq_mixed._cirq.gates import gate_uses
from mitiq_mixed._converted.front_end import ConvertedFrontEnd, to_cirq


class ConvertedSdk(Sdk):
    """Whatever has no SDK of its own here. It is a circuit if Mitiq can convert it."""

    circuit_type = object

    def duplicate(self, circuit: Any) -> Any:
        return copy.deepcopy(circuit)

    def front_end(self, circuit: Any) -> Any:
        if not _is_text_for_qiskit(circuit):
            return ConvertedFrontEnd(circuit)
        from mitiq_mixed._converted import text

        return text.front_end(circuit)

    def gate_uses(self, circuit: Any, has_rate: HasRate, by_value: bool) -> Iterator[GateUse]:
        if not _is_text_for_qiskit(circuit):
            return gate_uses(to_cirq(circuit)[0], has_rate, by_value)
        from mitiq_mixed._converted import text

        return text.gate_uses(circuit, has_rate, by_value)


def _is_text_for_qiskit(circuit: object) -> bool:
    return isinstance(circuit, str) and "OPENQASM" in circuit and find_spec("qiskit") is not None
