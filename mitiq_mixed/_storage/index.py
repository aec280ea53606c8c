"""Checking a checkpoint file line by line, and remembering where its records are."""

import json
import os
import re
import zlib
from array import array
from io import FileIO
from itertools import count
from pathlib import Path
from typing import Any

from mitiq_mixed._limits import MAX_HEADER_BYTES, MAX_RECORD_BYTES
from mitiq_mixed._storage import lines, record_fields, text

VERSION = 3
"""It only adds a decoder's confidence and readout probes to version 2, so one reader serves."""


_KEYS = {1: "run", VERSION: record_fields.KEY}
_HEADERS = {
    number: json.dumps({"format": text.CHECKPOINT, "version": number}) for number in (1, 2, 3)
}
_INDENT = re.compile(r"[\s\ufeff]*")
# A record that was only cut short is good JSON up to one unfinished string, number or word.
_LAST_TOKEN = re.compile(r'"(?:[^"\\]++|\\.?)*+|[\w.+\\-]*')
_revisions = count()


class Index:
    """What is known of a checkpoint file. Only the holder of the file's lock may use it.

    Attributes:
        spans: By version and key, the offsets at which each record starts and ends, in turn.
        revision: Changes when what was known no longer holds, as the file was edited or replaced.
        encoding: The file's codec.
        end: The size of the checked part. What follows is a torn line, to be cut before writing.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._forget()

    def _forget(self) -> None:
        self._status: tuple[int, ...] | None = None  # None too while the rest is being changed
        self.spans: dict[int, dict[str, array[int]]] = {version: {} for version in _KEYS}
        self.revision = next(_revisions)
        self.encoding = "utf-8"
        self.end = 0
        self._crc = 0  # of the checked part
        self._version = 0  # the highest in any header
        self._lacks_break = False

    def update(self, file: FileIO) -> None:
        """Check whatever is new in the file, or raise a ValueError that says what is wrong."""
        status = _status_of(file)
        if status == self._status:
            return
        if self._status is None or self._crc != _crc_of(file, 0, self.end, 0):
            self._forget()
        self._status, size = None, status[0]
        if not self._version:
            self.end = self._crc = 0
            self._check_start(file, size)
        width = len("\n".encode(self.encoding))
        end = self._scan(file, size - size % width)
        if self._version:
            last = lines.read(file, end - width, end).decode(self.encoding, errors="replace")
            self._lacks_break = last not in "\r\n"
            self._crc, self.end = _crc_of(file, self.end, end, self._crc), end
        else:
            self.encoding = "utf-8"
        self._status = status

    def lead(self) -> bytes:
        """Return what the file needs before its next record."""
        header = _HEADERS[VERSION] + "\n" if self._version < VERSION else ""
        return ("\n" * self._lacks_break + header).encode(self.encoding)

    def extend(self, file: FileIO, lead: bytes, written: list[tuple[str, bytes]]) -> None:
        """Take in the lines, by key, that this process has just written after `lead`."""
        self._status = None
        self._version, self._lacks_break = VERSION, False
        self._crc, self.end = zlib.crc32(lead, self._crc), self.end + len(lead)
        for key, line in written:
            self._add(VERSION, key, self.end, line)
            self._crc, self.end = zlib.crc32(line, self._crc), self.end + len(line)
        self._status = _status_of(file)

    def text_of(self, line: bytes) -> str:
        """Return a line's text, from its first visible character."""
        return _INDENT.sub("", line.decode(self.encoding, errors="replace"), count=1)

    def damage(self, file: FileIO, offset: int, cause: object) -> ValueError:
        """Return the error for the line at an offset."""
        number = lines.line_number(file, offset, self.encoding)
        cause = "it is not JSON" if isinstance(cause, json.JSONDecodeError) else cause
        return ValueError(
            f"The checkpoint {self._path} is damaged at line {number}: {str(cause).rstrip('.')}. "
            "It was left as it is. Restore it, or delete that line to go on without its record."
        )

    def _check_start(self, file: FileIO, size: int) -> None:
        """Learn the encoding, and refuse another kind of file without reading all of it."""
        start = lines.read(file, 0, MAX_HEADER_BYTES)
        self.encoding, found = text.encoding_of(start), text.format_of(start)
        if found not in (None, text.CHECKPOINT):
            raise text.wrong_format(self._path, text.CHECKPOINT, found)
        if found is None and size > MAX_HEADER_BYTES:
            raise text.unnamed(self._path, text.CHECKPOINT)

    def _scan(self, file: FileIO, size: int) -> int:
        """Take in the lines after `end`, and return where the sound ones end."""
        torn: tuple[int, ValueError] | None = None
        found = lines.scan(file, self.end, size, self.encoding, MAX_RECORD_BYTES)
        try:
            for start, line in found:
                if not (content := self.text_of(line)):
                    continue
                if torn:  # only the last line can be
                    raise self._unreadable(file, *torn)
                try:
                    fields = text.parse(content)
                except ValueError as error:
                    torn = start, error
                    if not _may_be_torn(content, error, is_first=not self._version):
                        raise self._unreadable(file, *torn) from None
                else:
                    self._take(file, fields, start, line)
        except lines.LineTooLongError as error:
            raise self.damage(file, error.start, error) from None
        return torn[0] if torn else size

    def _take(self, file: FileIO, fields: Any, start: int, line: bytes) -> None:
        # A header further down is where two checkpoints were joined, or a later release went on.
        if isinstance(fields, dict) and "format" in fields:
            version = text.check_header(self._path, fields, text.CHECKPOINT, VERSION)
            self._version = max(self._version, version)
            return
        try:
            lines.verify(fields)
        except ValueError as error:
            raise self._unreadable(file, start, error) from None
        if not self._version:
            raise self._unreadable(file, start, ValueError())
        version = 1 if _KEYS[1] in fields else VERSION
        self._add(version, str(fields.get(_KEYS[version])), start, line)

    def _add(self, version: int, key: str, start: int, line: bytes) -> None:
        self.spans[version].setdefault(key, array("q")).extend((start, start + len(line)))

    def _unreadable(self, file: FileIO, offset: int, error: ValueError) -> ValueError:
        if self._version:
            return self.damage(file, offset, error)
        if text.format_of(lines.read(file, 0, MAX_HEADER_BYTES)) is None:
            return text.wrong_format(self._path, text.CHECKPOINT, None)
        return ValueError(
            f"The checkpoint {self._path} is damaged: it must hold one JSON object on each line, "
            f"and its first line must be {_HEADERS[VERSION]}. It was left as it is."
        )


def _status_of(file: FileIO) -> tuple[int, ...]:
    status = os.fstat(file.fileno())
    return status.st_size, status.st_dev, status.st_ino, status.st_mtime_ns, status.st_ctime_ns


def _crc_of(file: FileIO, start: int, end: int, crc: int) -> int:
    for chunk in lines.chunks(file, start, end):
        crc = zlib.crc32(chunk, crc)
    return crc


def _may_be_torn(line: str, error: ValueError, is_first: bool) -> bool:
    """Return whether a write that was cut short can have left this last line."""
    written = line.rstrip("\0\ufffd")
    if is_first:
        return any(header.startswith(written) for header in _HEADERS.values())
    if not isinstance(error, json.JSONDecodeError):
        return False
    if error.msg == "Extra data":  # unless only its line break is lost, a whole record precedes
        return not line[error.pos :].strip("\0")
    if not written or "\0" in line:  # a power cut leaves zeros where a block was not written
        return True
    return written.startswith("{") and bool(_LAST_TOKEN.fullmatch(written[error.pos :]))
