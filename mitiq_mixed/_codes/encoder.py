"""Encoding one circuit and its folds, and reading what a device returns for them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from random import Random
from typing import Any, Self

import numpy as np

from mitiq_mixed._circuits.front_end import front_end_of
from mitiq_mixed._circuits.gates import Gate
from mitiq_mixed._circuits.pricing import additive
from mitiq_mixed._circuits.readout import Basis, Bitstrings, Register, is_bits, read_bits
from mitiq_mixed._circuits.sdk import Sdk, sdk_of_circuit
from mitiq_mixed._codes.iceberg import CX_SIZE, IcebergCode
from mitiq_mixed._codes.native import NativeGates, native_gates

NEEDS_BITS = (
    "The code checks the bits of every shot, so let it run the measured circuit that it gets and "
    "return bitstrings, or use `backends.QiskitExecutor` or `backends.CirqExecutor`."
)

_LIGHT = 1e-6
"""The size of a gate that needs no two-qubit gate. It counts only where no other gate does."""


@dataclass(frozen=True, eq=False)
class Encoder:
    """Encodes a circuit and its folds, gate by gate.

    Attributes:
        sdk: The circuit's SDK.
        names: The gates that the device is known to have, each with the gate that makes it there.
        native: Rewrites the code's gates in those.
        labels: The qubits that the unfolded circuit acts on.
        unit: Its size, which is the number of two-qubit gates that it takes in the code.
        segments: The number of parts into which checks cut the unfolded circuit. A fold has as
            many more as it is longer. With 0 no fold is checked before its readout.
    """

    sdk: Sdk
    names: Mapping[str, str]
    native: NativeGates
    labels: frozenset[int]
    unit: float
    segments: int = 0

    @classmethod
    def of(cls, circuit: Any, translated: Any) -> Self:
        """Return the encoder for a circuit, given also as it reaches the device."""
        sdk = sdk_of_circuit(circuit)
        gates, _ = unitary_part(sdk.logical_gates(circuit))
        names = sdk.gate_names(translated)
        native = native_gates(frozenset(names))
        unit = sum(_sizes(gates, native)) or _LIGHT
        return cls(sdk, names, native, frozenset(busy_qubits(gates)), unit)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "converter" in state:  # in the pickle of a calibrated device, the SDK held the names
            old = vars(sdk := state.pop("converter"))
            names = {name: name for name in old["names"]} | old.get("_stand_ins", {})
            state |= {"sdk": sdk, "names": names | ({"rx": "gpi"} if old.get("_for_ionq") else {})}
        vars(self).update(state)

    def gates(self, scaled: Any) -> list[Gate]:
        """Return the logical gates of a circuit, without its final measurements."""
        return unitary_part(self.sdk.logical_gates(scaled))[0]

    @additive
    def scale(self, scaled: Any) -> float:
        """Return how many times as long as the unfolded circuit a fold is, in the code."""
        return sum(_sizes(self.gates(scaled), self.native)) / self.unit

    def rounds(self, scale: float) -> int:
        """Return the number of syndrome rounds in a fold."""
        return max(round(self.segments * scale) - 1, 0)

    def encode(
        self, gates: Sequence[Gate], basis: Basis, register: Register, twirl_seed: int | None = None
    ) -> tuple[Any, "ResultReader"]:
        """Return the measured physical circuit, and the reader of its result."""
        turned = (label for label, pauli in basis if pauli != "Z")
        code = IcebergCode({*self.labels, *busy_qubits(gates), *turned})
        physical = code.preparation()
        segments = self._cut(gates)
        for number, segment in enumerate(segments):
            if number:
                physical += code.syndrome_round()
            for gate in segment:
                physical += code.gate(gate)
        physical += code.change_of_basis(basis) + code.readout()
        random = None if twirl_seed is None else Random(int(twirl_seed))
        # Drawn first, so that a later process reads a job rightly whatever its gates were.
        flipped = [qubit for qubit in range(code.width) if random and random.random() < 0.5]
        physical += [Gate("x", (qubit,)) for qubit in flipped]
        circuit = self.sdk.written(self.native.rewrite(physical), code.width, self.names)
        if random:
            front_end = front_end_of(circuit)
            circuit = front_end.export(front_end.twirler(front_end.draft(circuit))(random))
        rounds = len(segments) - 1
        return circuit, ResultReader(code.columns(rounds, register), rounds, frozenset(flipped))

    def _cut(self, gates: Sequence[Gate]) -> list[Sequence[Gate]]:
        """Cut the gates into the segments between syndrome rounds, as evenly as can be."""
        if not self.segments:
            return [gates]
        done = np.cumsum([0.0, *_sizes(gates, self.native)])
        evenly = np.linspace(0, done[-1], self.rounds(done[-1] / self.unit) + 2)
        ends = np.interp(evenly, done, np.arange(len(done))).round().astype(int)
        return [gates[start:end] for start, end in pairwise(ends)]


@dataclass(frozen=True)
class ResultReader:
    """Turns a device's result into all the bits of all its shots.

    Attributes:
        columns: The qubit in the log of each measurement result, in time order.
        rounds: The number of syndrome rounds, each of which gave two results.
        flipped: The physical qubits whose final bit a twirl has flipped.
    """

    columns: tuple[int, ...]
    rounds: int
    flipped: frozenset[int] = frozenset()

    def __call__(self, result: Any) -> Bitstrings:
        """Return the bits, with the twirl undone."""
        if not is_bits(result):
            raise ValueError(
                f"The physical `executor` returned a {type(result).__name__}. {NEEDS_BITS}"
            )
        results = tuple(range(len(self.columns)))
        if self.rounds and isinstance(result, Bitstrings):
            result = Bitstrings(result.table, result.repeats, tuple(range(len(result.qubits))))
        try:
            bits = read_bits(result, results, Register(results))
        except ValueError as error:
            if not self.rounds:
                raise
            raise ValueError(
                f"The physical `executor` must return all {len(results)} results of an encoded "
                f"circuit in time order, {2 * self.rounds} mid-circuit ones included. Return "
                "Qiskit's counts or a `cirq.Result`, or give `codes.iceberg` `rounds=0`."
            ) from error
        flips = np.isin(np.arange(len(results)) - 2 * self.rounds, list(self.flipped))
        return Bitstrings(bits.table ^ flips.astype(np.uint8), bits.repeats, self.columns)


def not_encodable(what: object) -> ValueError:
    """Return the error for an operation that is no unitary gate."""
    return ValueError(
        f"`circuit` has {what}, which the code cannot encode. It takes unitary gates on qubits, "
        "and measurements at the end."
    )


def unitary_part(operations: Iterable[Gate]) -> tuple[list[Gate], list[int]]:
    """Return a circuit's gates, and the qubits that it measures at its end, in ascending order."""
    gates: list[Gate] = []
    measured: set[int] = set()
    for gate in operations:
        if gate.name == "measure":
            measured.update(gate.qubits)
        elif gate.name == "reset":
            if not busy_qubits(gates).isdisjoint(gate.qubits):
                raise not_encodable("a reset after a gate")
        elif not measured or measured.isdisjoint(gate.qubits):
            gates.append(gate)
        elif busy_qubits([gate]):
            raise not_encodable("a mid-circuit measurement")
    return gates, sorted(measured)


def busy_qubits(gates: Iterable[Gate]) -> set[int]:
    """Return the qubits on which a gate does more than wait."""
    return {q for name, qubits, _ in gates if name not in ("wait", "barrier") for q in qubits}


def _sizes(gates: Sequence[Gate], native: NativeGates) -> list[float]:
    """Return the number of two-qubit gates that each logical gate takes."""
    sizes = (
        native.rotation_size(angle) if name[0] == "r" else CX_SIZE * (name == "cx")
        for name, _, angle in gates
    )
    return [size or _LIGHT for size in sizes]
