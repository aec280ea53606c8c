"""A checkpoint's lines: finding them by byte offsets in any encoding, and their checksums."""

import codecs
import io
import json
import zlib
from collections.abc import Iterator
from io import FileIO
from typing import Any

import numpy as np

_CHUNK_BYTES = 2**20
"""A multiple of the width of every encoding's code unit."""


class LineTooLongError(ValueError):
    """A line, which begins at the offset `start`, is longer than the reader was to hold."""

    def __init__(self, start: int, limit: int) -> None:
        super().__init__(f"it is longer than the limit of {limit:,} bytes")
        self.start = start


def chunks(file: FileIO, start: int, end: int) -> Iterator[bytes]:
    """Yield the bytes between two offsets."""
    while start < end:
        file.seek(start)
        if not (chunk := file.read(min(_CHUNK_BYTES, end - start))):
            return
        start += len(chunk)
        yield chunk


def read(file: FileIO, start: int, end: int) -> bytes:
    """Return the bytes between two offsets."""
    return b"".join(chunks(file, start, end))


def scan(
    file: FileIO, start: int, end: int, encoding: str, limit: int
) -> Iterator[tuple[int, bytes]]:
    """Yield the offset and bytes of each line that is not empty, without its line break."""
    width = len("\n".encode(encoding))
    unit = np.dtype(f"{'>' if encoding.endswith('be') else '<'}u{width}")
    line = bytearray()
    for chunk in chunks(file, start, end):
        units = np.frombuffer(chunk, unit, len(chunk) // width)
        breaks = np.flatnonzero((units == ord("\n")) | (units == ord("\r"))) * width
        taken = 0
        for position in breaks.tolist():
            line += chunk[taken:position]
            if line:
                yield start, bytes(line)
            start, taken = start + len(line) + width, position + width
            line.clear()
        line += chunk[taken:]
        if len(line) > limit:
            raise LineTooLongError(start, limit)
    if line:
        yield start, bytes(line)


def line_number(file: FileIO, offset: int, encoding: str) -> int:
    """Return the number that an editor shows for the line at an offset."""
    characters = codecs.getincrementaldecoder(encoding)(errors="replace")
    decoder = io.IncrementalNewlineDecoder(characters, translate=True)
    breaks = sum(decoder.decode(chunk).count("\n") for chunk in chunks(file, 0, offset))
    return 1 + breaks + decoder.decode(b"", final=True).count("\n")


def line_of(fields: dict[str, Any]) -> str:
    """Return a record's fields and their checksum as JSON, without a line break."""
    return json.dumps(fields | {"check": _crc(fields)}, allow_nan=False, default=np.generic.item)


def verify(fields: Any) -> None:
    """Raise a ValueError unless a parsed line is a record that matches its checksum."""
    if not isinstance(fields, dict) or not {"record", "check"} <= fields.keys():
        raise ValueError("it is not a record of a round or a job")
    try:
        matches = fields["check"] == _crc({key: fields[key] for key in fields.keys() - {"check"}})
    except OverflowError:
        matches = False
    if not matches:
        raise ValueError("its checksum does not match its content")


def _crc(fields: dict[str, Any]) -> str:
    canonical = json.dumps(_as_floats(fields), sort_keys=True, separators=(",", ":"))
    return f"{zlib.crc32(canonical.encode()):08x}"


def _as_floats(item: Any) -> Any:
    """Tools that rewrite JSON turn 1.0 into 1 and -0.0 into 0, which changes no content."""
    if item is None or isinstance(item, str):
        return item
    if isinstance(item, dict):
        return {key: _as_floats(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [_as_floats(value) for value in item]
    return float(item) + 0.0
