"""Braket's circuits, behind the interface of an SDK."""

from collections.abc import Iterator
from typing import Any

from braket.circuits import Circuit

from mitiq_mixed._braket import gates
from mitiq_mixed._braket.front_end import BraketFrontEnd
from mitiq_mixed._circuits.sdk import GateUse, HasRate, Sdk


class BraketSdk(Sdk):
    """Amazon Braket."""

    front_end = staticmethod(BraketFrontEnd)

    def backend(self, device: object) -> Any:
        from mitiq_mixed._braket.backends import BraketBackend

        return BraketBackend(device)

    def is_circuit(self, value: object) -> bool:
        return isinstance(value, Circuit)

    def gate_uses(self, circuit: Any, has_rate: HasRate, by_value: bool) -> Iterator[GateUse]:
        return gates.gate_uses(circuit, has_rate)
