"""Counts of bitstrings that say which qubit each bit belongs to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mitiq_mixed import _checks


@dataclass(frozen=True)
class Counts:
    """How often each bitstring was seen, with the order of its qubits spelled out.

    SDKs disagree on which end of a bitstring is qubit 0, so a bare dict cannot be read safely.

    Args:
        counts: Shots for each bitstring. Leave out those that post-selection dropped; it may be
            empty.
        qubits: Character k of each bitstring is the bit of qubit `qubits[k]`. Qubits are numbered
            as in the circuit that the executor received: by index in Qiskit; in Cirq by
            `LineQubit.x`, or for other qubits by position in `sorted(circuit.all_qubits())`.

    Examples:
        Qiskit prints qubit 0 last, so its `{"01": 90, "11": 10}` becomes

        >>> Counts({"01": 90, "11": 10}, qubits=[1, 0]).shots
        100
    """

    counts: Mapping[str, int]
    qubits: Sequence[int]

    def __post_init__(self) -> None:
        qubits = _checks.qubits(self.qubits)
        if not isinstance(self.counts, Mapping):
            raise TypeError(
                "`counts` must map bitstrings to shots, such as {'01': 90, '11': 10}, "
                f"but is a {type(self.counts).__name__}."
            )
        counts = {}
        for bits, shots in self.counts.items():
            if not isinstance(bits, str) or bits.strip("01"):
                raise ValueError(
                    f"The keys of `counts` must be strings of 0 and 1 alone, but one is {bits!r}."
                )
            if len(bits) != len(qubits):
                raise ValueError(
                    f"`counts` has the wrong width: {bits!r} has {len(bits)} bits, but `qubits` "
                    f"names {len(qubits)}. Give one qubit for each bit."
                )
            plain = type(shots) is int and shots >= 0  # the full check is slow on many outcomes
            counts[str(bits)] = shots if plain else _checks.whole(f"counts[{bits!r}]", shots, 0)
        object.__setattr__(self, "counts", counts)
        object.__setattr__(self, "qubits", qubits)

    @property
    def shots(self) -> int:
        """The number of shots counted."""
        return sum(self.counts.values())
