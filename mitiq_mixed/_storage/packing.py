"""Compact forms of the two things that make a checkpoint large: bitstrings and bases."""

import base64
import re
import zlib
from typing import Any

import numpy as np

from mitiq_mixed import _checks
from mitiq_mixed._circuits.readout import Bitstrings, lengthened, shortened
from mitiq_mixed._limits import MAX_RECORD_BYTES
from mitiq_mixed._records import Basis

_MAX_PACKED_BYTES = MAX_RECORD_BYTES // 2
"""Leaves room in a line for base64, which adds a third."""

_CONFIDENCE = ("raw", "calibrated")
_NEIGHBOURS = re.compile(r"(-?\d+):([XYZ]+)")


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
