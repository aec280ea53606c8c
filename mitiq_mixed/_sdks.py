"""The SDKs, by the package of their objects. Each is imported when one of those is first met."""

from mitiq_mixed._circuits.front_end import front_end_of
from mitiq_mixed._circuits.sdk import Sdk, register, sdk_of, sdk_of_circuit

__all__ = ["front_end_of", "sdk_of", "sdk_of_circuit"]


def _cirq() -> Sdk:
    from mitiq_mixed._cirq.sdk import CirqSdk

    return CirqSdk()


def _qiskit() -> Sdk:
    from mitiq_mixed._qiskit.sdk import QiskitSdk

    return QiskitSdk()


def _braket() -> Sdk:
    from mitiq_mixed._braket.sdk import BraketSdk

    return BraketSdk()


def _converted() -> Sdk:
    from mitiq_mixed._converted.sdk import ConvertedSdk

    return ConvertedSdk()


register("cirq", _cirq)
register("qiskit", _qiskit)
register("braket", _braket)
register(None, _converted)
