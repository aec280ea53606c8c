"""The SDKs, by the package of their objects. Each is imported when one of those is first met."""

from mitiq_mixed._circuits.front_end import front_end_of
from mitiq_mixed._circuits.sdk import CLASS_PATHS, sdk_of, sdk_of_circuit

__all__ = ["front_end_of", "sdk_of", "sdk_of_circuit"]

CLASS_PATHS["cirq"] = "mitiq_mixed._cirq.sdk:CirqSdk"
CLASS_PATHS["qiskit"] = "mitiq_mixed._qiskit.sdk:QiskitSdk"
CLASS_PATHS["braket"] = "mitiq_mixed._braket.sdk:BraketSdk"
CLASS_PATHS[None] = "mitiq_mixed._converted.sdk:ConvertedSdk"
