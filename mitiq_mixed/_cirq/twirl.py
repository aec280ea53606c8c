"""Pauli twirls of a Cirq circuit's entangling gates, in the circuit's own gates.

Cirq's gauge transformers know a few gates only, and write PhasedXZ gates, which IonQ lacks.
"""

from collections.abc import Callable, Iterable, Iterator
from random import Random
from typing import Any

import cirq

from mitiq_mixed._circuits.gates import GateSet
from mitiq_mixed._circuits.twirl import MAX_QUBITS, TwirledGate, untwirlable
from mitiq_mixed._cirq.gates import TWIRL_TAG, layered, packed, placed
from mitiq_mixed._cirq.inverses import CirqInverter


def twirler(
    circuit: Any, gate_set: GateSet, inverter: CirqInverter
) -> Callable[[Random], list[Any]]:
    """Return a function that draws the moments of a twirled circuit."""
    known: dict[int, tuple[Any, TwirledGate | None]] = {}  # folds repeat the same objects

    def site_of(op: Any) -> TwirledGate | None:
        if id(op) not in known:
            known[id(op)] = op, _site(op, gate_set, inverter)
        return known[id(op)][1]

    def opened(moments: Iterable[Any]) -> Iterator[Any]:
        """Yield the moments, with the gates that cannot be twirled whole split into their parts."""
        for moment in moments:
            whole = [op for op in moment if not _entangles(op) or site_of(op)]
            if len(whole) == len(moment):
                yield moment
            else:
                others = (op for op in moment if _entangles(op) and not site_of(op))
                parts = [part for op in others for part in _parts(op)]
                yield from opened(packed([op] for op in whole + parts))

    layers = [
        (moment, [site_of(op) if _entangles(op) else None for op in moment])
        for moment in opened(circuit)
    ]

    def draw(random: Random) -> list[Any]:
        moments = []
        for moment, sites in layers:
            if not any(sites):
                moments.append(moment)
                continue
            choices = zip(moment, sites, random.randbytes(len(sites)), strict=True)
            moments += layered([site.draw(b) if site else ((), op, ()) for op, site, b in choices])
        return moments

    return draw


def _entangles(op: Any) -> bool:
    if len(op.qubits) < 2 or isinstance(op.gate, cirq.WaitGate | cirq.IdentityGate):
        return False
    return op.gate is None or cirq.has_unitary(op.gate)


def _site(op: Any, gate_set: GateSet, inverter: CirqInverter) -> TwirledGate | None:
    qubits = op.qubits
    if any(qubit.dimension != 2 for qubit in qubits):
        raise untwirlable("qudits")
    if op.gate is None or len(qubits) > MAX_QUBITS:
        return None
    before, inverse, after = inverter(op)
    is_native = type(inverse.gate) is type(op.gate) and not (before or after)
    site = TwirledGate(
        cirq.unitary(op),
        op,
        inverse if is_native else None,
        gate_set,
        lambda gate, k: placed(gate, qubits[k], TWIRL_TAG),
    )
    return site if site.is_twirled else None


def _parts(op: Any) -> list[Any]:
    if isinstance(op.untagged, cirq.CircuitOperation):
        return list(op.untagged.mapped_circuit().all_operations())
    parts = None if op.classical_controls else cirq.decompose_once(op, None)
    if parts is None:
        raise untwirlable(f"the gate {op}, through which no Pauli passes")
    return [part.with_tags(*op.tags) for part in parts]
