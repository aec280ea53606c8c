"""All other circuits that Mitiq knows, behind the interface of an SDK."""

from collections.abc import Iterator
from typing import Any

from mitiq_mixed._circuits.sdk import GateUse, HasRate, Sdk
from mitiq_mixed._cirq.gates import gate_uses
from mitiq_mixed._converted.front_end import ConvertedFrontEnd, to_cirq


class ConvertedSdk(Sdk):
    """Whatever has no SDK of its own here. It is a circuit if Mitiq can convert it."""

    front_end = staticmethod(ConvertedFrontEnd)

    def is_circuit(self, value: object) -> bool:
        return True

    def gate_uses(self, circuit: Any, has_rate: HasRate, by_value: bool) -> Iterator[GateUse]:
        return gate_uses(to_cirq(circuit)[0], has_rate, by_value)
