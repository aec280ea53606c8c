"""Qiskit's results as tables of bits."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mitiq_mixed._circuits.readout import Bitstrings, table_of_counts
from mitiq_mixed._circuits.sdk import Bits, comes_from


def clbit_table(result: Any) -> Bits:
    """Return counts or a `BitArray` with clbit k in column k, where Qiskit has clbit 0 last."""
    if comes_from(result, "qiskit", "BitArray"):
        if result.size != 1:
            raise ValueError(
                f"The BitArray holds {result.size} sets of parameters. Return that of one circuit."
            )
        packed = result.array.reshape(result.num_shots, result.array.shape[-1])
        table = np.unpackbits(packed, axis=1)[:, ::-1][:, : result.num_bits]
        return table, np.ones(len(table), np.int64)
    counts = {key.replace(" ", "")[::-1]: shots for key, shots in result.items()}
    if len(set(map(len, counts))) > 1 or any(key.strip("01") for key in counts):
        raise ValueError(
            f"The counts have the wrong width or form: {list(result)[:4]}. They must be equally "
            "long strings of 0 and 1."
        )
    if any(shots < 0 or shots != int(shots) for shots in counts.values()):
        raise ValueError("The counts must be whole numbers of shots, not probabilities.")
    return table_of_counts(counts)


@dataclass(frozen=True)
class Clbits:
    """Where a circuit's measurements end up. It stands in for the circuit while its job waits.

    Attributes:
        columns: The classical bits that were written, in their order, except that those of one
            qubit are in the order of time.
        qubits: The qubit whose measurement each of them holds.
        width: The number of classical bits in the circuit.
        registers: The classical bits of each register, by its name.
    """

    columns: tuple[int, ...]
    qubits: tuple[int, ...]
    width: int
    registers: Mapping[str, Sequence[int]]

    @classmethod
    def of(cls, circuit: Any) -> Self:
        """Describe a measured circuit."""
        holds: dict[int, int] = {}
        for clbit, qubit in _measurements(circuit):
            holds.pop(clbit, None)
            holds[clbit] = qubit
        in_time: dict[int, list[int]] = {}
        for clbit, qubit in holds.items():
            in_time.setdefault(qubit, []).append(clbit)
        qubits = tuple(holds[clbit] for clbit in sorted(holds))
        registers = {r.name: [circuit.find_bit(bit).index for bit in r] for r in circuit.cregs}
        return cls(tuple(in_time[q].pop(0) for q in qubits), qubits, circuit.num_clbits, registers)

    def check_registers(self) -> None:
        """Raise unless every result is in a register, since a sampler returns no others."""
        if loose := set(self.columns).difference(*self.registers.values()):
            raise ValueError(
                f"A sampler returns only registers, and the classical bits {sorted(loose)} of "
                "`circuit` are in none. Put them into a ClassicalRegister."
            )

    def read_counts(self, counts: Mapping[str, int], device: str) -> Bitstrings:
        """Read the counts of a back end."""
        table, repeats = clbit_table(counts)
        if not len(table):
            table = table.reshape(0, self.width)
        _check_width(device, table.shape[1], self.width)
        return Bitstrings(table[:, list(self.columns)], repeats, self.qubits).merged()

    def read_registers(self, data: Any, device: str) -> Bitstrings:
        """Read the `DataBin` of a sampler."""
        bits: dict[int, Any] = {}
        for name, clbits in self.registers.items():
            if set(clbits) & set(self.columns):
                table, repeats = clbit_table(data[name])
                _check_width(device, table.shape[1], len(clbits))
                bits.update(zip(clbits, table.T, strict=True))
        table = np.column_stack([bits[clbit] for clbit in self.columns])
        return Bitstrings(table, repeats, self.qubits).merged()


def _measurements(circuit: Any) -> Iterator[tuple[int, int]]:
    """Yield the clbit and the qubit of each measurement in turn, at any depth of nesting."""
    for step in circuit.data:
        if not step.clbits:
            continue
        clbits = [circuit.find_bit(clbit).index for clbit in step.clbits]
        qubits = [circuit.find_bit(qubit).index for qubit in step.qubits]
        if step.name.startswith("measure") and len(clbits) == len(qubits) == 1:  # IBM's measure_2
            yield clbits[0], qubits[0]
            continue
        for block in getattr(step.operation, "blocks", None) or [step.operation.definition]:
            for clbit, qubit in _measurements(block) if block is not None else ():
                yield clbits[clbit], qubits[qubit]


def _check_width(device: str, received: int, expected: int) -> None:
    if received != expected:
        raise ValueError(
            f"{device} returned counts of the wrong width: {received} bits, for {expected} "
            "classical bits in the circuit."
        )
