"""A circuit as the simulated devices run it: noisy gates, then a noiseless readout."""

import functools
import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from mitiq_mixed._arrays import Ints
from mitiq_mixed._circuits.readout import Bitstrings
from mitiq_mixed._circuits.sdk import Operation, sdk_of_circuit
from mitiq_mixed._device.pauli import Axes, Channel, Step

MAX_QUBITS = 12
"""A state takes 8 · 4**qubits bytes: 134 MB here."""


@dataclass(frozen=True)
class Program:
    """A checked circuit. An axis is a position in `labels`.

    Attributes:
        labels: The numbers by which `Counts` knows the circuit's sorted qubits.
        gates: The steps that are followed by noise, and a twirl's Paulis, which are not.
        readout: The changes of basis after them, which are not.
        measured: The axes that are measured, in rising order.
    """

    labels: tuple[int, ...]
    gates: tuple[Step, ...]
    readout: tuple[Step, ...]
    measured: Axes

    def digest(self) -> bytes:
        """Return a name for what the gates do, whichever objects they were built from."""
        content = b"".join(channel.digest + bytes(axes) for channel, axes in self.gates)
        return hashlib.blake2b(bytes([len(self.labels)]) + content).digest()

    def bitstrings(self, outcomes: Ints, repeats: Ints) -> Bitstrings:
        """Return outcomes that are numbers, whose highest bit is the first measured qubit's."""
        table = outcomes[:, None] >> np.arange(len(self.measured))[::-1] & 1
        qubits = tuple(self.labels[axis] for axis in self.measured)
        return Bitstrings(table.astype(np.uint8), repeats, qubits)


def count_gates(circuit: Any) -> int:
    """Return how many of a circuit's operations are followed by noise."""
    return sum(op.role == "gate" for op in sdk_of_circuit(circuit).operations(circuit)[1])


def compile_circuit(circuit: Any, max_qubits: int = MAX_QUBITS) -> Program:
    """Return the circuit's program, or raise an error that says why the device cannot run it."""
    labels, operations = sdk_of_circuit(circuit).operations(circuit)
    if len(labels) > max_qubits:
        raise ValueError(
            f"`circuit` is too wide for the simulated device: it has {len(labels)} qubits, and the "
            f"limit is {max_qubits}. Use fewer, or put `backends.CirqExecutor` around a "
            "state-vector simulator."
        )
    axis_of = {label: axis for axis, label in enumerate(labels)}
    gates: list[Step] = []
    readout: list[Step] = []
    rotated: set[int] = set()
    measured: set[int] = set()
    known: dict[int, tuple[Operation, Step]] = {}  # holding the operation keeps its id in use
    for op in operations:
        if id(op) in known and not (measured or rotated):
            gates.append(known[id(op)][1])
            continue
        axes = tuple(map(axis_of.__getitem__, op.qubits))
        if not measured.isdisjoint(axes):
            raise ValueError(
                f"A simulated device measures only at the end, but `circuit` has {op.source} after "
                "a measurement of the same qubit. Move the measurement to the end."
            )
        if op.role == "measure":
            measured.update(axes)
        elif op.role == "readout":
            rotated.update(axes)
            readout.append((_channel(op), axes))
        elif rotated.isdisjoint(axes):
            gates.append(known.setdefault(id(op), (op, (_channel(op), axes)))[1])
        else:
            raise ValueError(
                f"`circuit` has {op.source} between a change of basis and its measurement. A "
                "simulated device has a noiseless readout, so put the gate before the change of "
                "basis."
            )
    return Program(tuple(labels), tuple(gates), tuple(readout), tuple(sorted(measured)))


def _channel(op: Operation) -> Channel:
    noisy = op.role != "twirl"  # as if a compiler had merged those into their neighbours
    kraus = np.array(op.kraus(), dtype=complex)
    if len(op.qubits) > 3:  # such gates are rare, and their matrices too large to keep
        return Channel(list(kraus), noisy)
    return _kept_channel(kraus.tobytes(), kraus.shape, noisy)


@functools.lru_cache(maxsize=8192)
def _kept_channel(entries: bytes, shape: tuple[int, ...], noisy: bool) -> Channel:
    return Channel(list(np.frombuffer(entries, complex).reshape(shape)), noisy)
