"""Records as a checkpoint's fields, from version 2 on. Bitstrings and bases are packed."""

import base64
import re
import zlib
from collections.abc import Callable
from dataclasses import asdict
from typing import Any, get_args

import numpy as np

from mitiq_mixed import _checks
from mitiq_mixed._circuits.readout import Basis, Bitstrings, lengthened, shortened
from mitiq_mixed._limits import MAX_RECORD_BYTES
from mitiq_mixed._records import (
    CircuitShots,
    Device,
    Failed,
    Kind,
    Outcome,
    Record,
    Returned,
    Round,
    Sent,
)

KEY = "circuit"
"""The field that a record is filed under. Version 1 has another, so a line tells its version."""

_MAX_PACKED_BYTES = MAX_RECORD_BYTES // 2
"""Leaves room in a line for base64, which adds a third."""

_CONFIDENCE = ("raw", "calibrated")
_NEIGHBOURS = re.compile(r"(-?\d+):([XYZ]+)")


def encode(key: str, record: Record) -> dict[str, Any]:
    """Return the fields for a record of the circuit `key`."""
    match record:
        case Round():
            return {"record": "round", KEY: key, "round": record.id, **_round_fields(record)}
        case Sent():
            return {"record": "sent", KEY: key, **asdict(record)}
        case Failed():
            return {"record": "failed", KEY: key, **asdict(record)}
        case Returned():
            return {"record": "job", KEY: key, "round": record.round, **_job_fields(record)}


def decode(fields: dict[str, Any]) -> Record:
    """Return the record that has these fields."""
    readers: dict[str, Callable[[dict[str, Any]], Record]]
    readers = {"round": _round, "sent": _sent, "failed": _failed, "job": _returned}
    return readers[_checks.one_of("record", fields["record"], tuple(readers))](fields)


def _round_fields(record: Round) -> dict[str, Any]:
    bases: dict[Basis, int] = {}
    orders = [
        [
            order.mode,
            order.scale,
            order.repeat,
            order.fold,
            None if order.basis is None else bases.setdefault(order.basis, len(bases)),
            order.shots,
            order.jobs,
        ]
        for order in record.orders
    ]
    return {
        "observables": record.observables,
        "folding": record.folding,
        "settings": record.settings,
        "devices": [{"mode": mode, **asdict(device)} for mode, device in record.devices.items()],
        "bases": list(map(pack_basis, bases)),
        "orders": orders,
    }


def _round(fields: dict[str, Any]) -> Round:
    bases: dict[int | None, Basis | None] = {None: None}
    bases.update(enumerate(map(unpack_basis, fields["bases"])))
    devices = {
        device["mode"]: Device(
            label=device["label"],
            noise=float(device["noise"]),
            offset=float(device["offset"]),
            backend=device["backend"],
            executor=device["executor"],
        )
        for device in fields["devices"]
    }
    orders = tuple(
        CircuitShots(
            mode, float(scale), int(repeat), fold, bases[basis], optional_int(shots), int(jobs)
        )
        for mode, scale, repeat, fold, basis, shots, jobs in fields["orders"]
    )
    return Round(
        id=fields["round"],
        observables=fields["observables"],
        folding=fields["folding"],
        settings=fields["settings"],
        devices=devices,
        orders=orders,
    )


def _sent(fields: dict[str, Any]) -> Sent:
    return Sent(
        round=fields["round"],
        jobs=tuple(map(int, fields["jobs"])),
        by_hand=bool(fields["by_hand"]),
        submission=fields["submission"],
        provider_id=fields["provider_id"],
        places=tuple(map(int, fields["places"])),
    )


def _failed(fields: dict[str, Any]) -> Failed:
    return Failed(fields["round"], tuple(map(int, fields["jobs"])))


def _job_fields(record: Returned) -> dict[str, Any]:
    outcome = record.outcome
    return {
        "job": record.job,
        "mode": record.mode,
        "scale": record.scale,
        "time": record.time,
        "kind": outcome.kind,
        "shots": outcome.shots,
        "means": outcome.means,
        "variance": outcome.variance,
        "bits": None if outcome.bits is None else pack_bits(outcome.bits),
    }


def _returned(fields: dict[str, Any]) -> Returned:
    outcome = Outcome(
        kind=_checks.one_of("kind", fields["kind"], get_args(Kind)),
        shots=optional_int(fields["shots"]),
        bits=None if fields["bits"] is None else unpack_bits(fields["bits"]),
        means=tuple(map(float, fields["means"])),
        variance=None if fields["variance"] is None else float(fields["variance"]),
    )
    return Returned(
        round=fields["round"],
        job=int(fields["job"]),
        mode=fields["mode"],
        scale=float(fields["scale"]),
        time=float(fields["time"]),
        outcome=outcome,
    )


def optional_int(number: float | None) -> int | None:
    """Return a whole number that a tool may have rewritten as a float, or None."""
    return None if number is None else int(number)


def pack_bits(bits: Bitstrings) -> dict[str, Any]:
    """Return bitstring counts as fields for JSON."""
    count_bytes = np.min_scalar_type(bits.repeats.max(initial=0)).itemsize
    errors = bits.expected_errors
    _packed_size(len(bits.repeats), len(bits.qubits), count_bytes + 2 * (errors is not None))
    packed = np.packbits(bits.table, axis=1).tobytes()
    packed += bits.repeats.astype(f"<u{count_bytes}").tobytes()
    packed += b"" if errors is None else shortened(errors).tobytes()
    return {
        **({} if errors is None else {"confidence": _CONFIDENCE[bits.calibrated]}),
        "qubits": bits.qubits,
        "rows": len(bits.repeats),
        "count_bytes": count_bytes,
        "data": base64.b64encode(zlib.compress(packed, level=1)).decode(),
    }


def unpack_bits(fields: dict[str, Any]) -> Bitstrings:
    """Return the bitstring counts. It never decompresses more than the fields announce."""
    qubits = tuple(map(int, fields["qubits"]))
    rows = _checks.whole("rows", fields["rows"], lowest=0)
    count_bytes = _checks.one_of("count_bytes", int(fields["count_bytes"]), (1, 2, 4, 8))
    confidence = _checks.one_of("confidence", fields.get("confidence"), (None, *_CONFIDENCE))
    size = _packed_size(rows, len(qubits), count_bytes + 2 * bool(confidence))
    try:
        packed = zlib.decompressobj().decompress(base64.b64decode(fields["data"]), size + 1)
    except zlib.error:
        raise ValueError("its bitstrings cannot be decompressed") from None
    if len(packed) != size:
        raise ValueError(f"its bitstrings are not {rows} rows of {len(qubits)} bits")
    row_bytes = (len(qubits) + 7) // 8
    table = np.frombuffer(packed, np.uint8, rows * row_bytes).reshape(rows, row_bytes)
    repeats = np.frombuffer(packed, f"<u{count_bytes}", rows, offset=table.size)
    bits = np.unpackbits(table, axis=1, count=len(qubits))
    halves = np.frombuffer(packed, ">u2", offset=table.size + repeats.nbytes)
    errors = lengthened(halves) if confidence else None
    return Bitstrings(bits, repeats.astype(np.int64), qubits, errors, confidence == "calibrated")


def _packed_size(rows: int, width: int, count_bytes: int) -> int:
    size = rows * ((width + 7) // 8 + count_bytes)
    if size > _MAX_PACKED_BYTES:
        raise ValueError(
            f"A job of {rows:,} bitstrings on {width:,} qubits is above a checkpoint's limit of "
            f"{_MAX_PACKED_BYTES:,} bytes for one job. Lower `max_shots_per_job`."
        )
    return size


def pack_basis(basis: Basis) -> str:
    """Write each stretch of neighbouring qubits as its first qubit and its Paulis.

    >>> pack_basis(((0, "X"), (1, "Z"), (2, "Z"), (40, "Y")))
    '0:XZZ 40:Y'
    """
    parts, following = [], None
    for qubit, pauli in basis:
        parts.append(pauli if qubit == following else f" {qubit}:{pauli}")
        following = qubit + 1
    return "".join(parts).lstrip()


def unpack_basis(packed: str) -> Basis:
    """Undo `pack_basis`."""
    basis: list[tuple[int, str]] = []
    for part in packed.split():
        if not (found := _NEIGHBOURS.fullmatch(part)):
            raise ValueError(f"{part!r} is no part of a basis")
        basis += enumerate(found[2], int(found[1]))
    return tuple(basis)
