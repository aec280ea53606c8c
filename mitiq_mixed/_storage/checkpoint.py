"""The checkpoint: a file that only grows, and holds the records of any number of circuits."""

import errno
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache
from io import FileIO
from pathlib import Path
from typing import Any, TypeVar

from mitiq_mixed._records import Record, Round
from mitiq_mixed._storage import lines, record_fields, text
from mitiq_mixed._storage.index import VERSION, Index

T = TypeVar("T")

# Shared by path, so that a new factory for each step of a loop does not read the file again.
_index_of = lru_cache(maxsize=32)(Index)


class Checkpoint:
    """A checkpoint file. Its methods are for one thread, inside `with checkpoint.opened():`.

    Records stay on the disk until they are asked for: memory holds only their offsets.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._index = _index_of(path)
        self._file: FileIO | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Checkpoint, (self.path,)

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Lock and check the file. Until a record is appended, it is left as it is."""
        with _exclusively(self.path) as file:
            self._index.update(file)
            self._file = file
            try:
                yield
            finally:
                self._file = None

    @property
    def revision(self) -> int:
        """Stays the same while the file only grows, and so while records keep their numbers."""
        return self._index.revision

    @property
    def size(self) -> int:
        """The bytes of its sound records."""
        return self._index.end

    @property
    def has_version1(self) -> bool:
        """Whether the file holds records of version 1."""
        return bool(self._index.spans[1])

    def count(self, key: str) -> int:
        """Return how many records one circuit has."""
        return len(self._index.spans[VERSION].get(key, ())) // 2

    def records(self, key: str, start: int = 0) -> Iterator[Record]:
        """Yield one circuit's records from number `start` on, oldest first."""
        return self._read(VERSION, key, start, record_fields.decode)

    def rounds(self, key: str) -> list[Round]:
        """Return one circuit's rounds, without the cost of decoding its jobs."""
        records = self._read(VERSION, key, 0, record_fields.decode, containing='"orders"')
        return [record for record in records if isinstance(record, Round)]

    def version1_records(self, key: str, decode: Callable[[dict[str, Any]], T]) -> list[T]:
        """Return what `decode` makes of the fields of each record of a version 1 run."""
        return list(self._read(1, key, 0, decode))

    def append(self, entries: Sequence[tuple[str, Record]]) -> None:
        """Add records, each under its circuit's key, and return only when they are on the disk.

        After an OSError the file holds none of them, and can be appended to again.
        """
        if not entries:
            return
        file, index = self._open_file(), self._index
        index.update(file)  # an earlier write may have been interrupted
        lead, encoded = index.lead(), []
        for key, record in entries:
            line = lines.line_of(record_fields.encode(key, record)) + "\n"
            encoded.append((key, line.encode(index.encoding)))
        try:
            self._write(file, b"".join([lead, *(line for _, line in encoded)]))
        except OSError as error:
            with suppress(OSError):
                file.truncate(index.end)
            error.add_note(f"This was in writing to the checkpoint {self.path}.")
            raise
        index.extend(file, lead, encoded)

    def _open_file(self) -> FileIO:
        if self._file is None:
            raise RuntimeError("The checkpoint is not open.")
        return self._file

    def _write(self, file: FileIO, content: bytes) -> None:
        status, end = os.fstat(file.fileno()), self._index.end
        if not status.st_nlink and not os.path.samestat(status, self.path.stat()):
            raise OSError("The file was replaced while the run was writing to it.")
        if status.st_size != end:
            file.truncate(end)
        unwritten = memoryview(content)
        while unwritten:
            unwritten = unwritten[file.write(unwritten) :]
        os.fsync(file.fileno())
        if not end:
            text.sync_folder(self.path.parent)

    def _read(
        self,
        version: int,
        key: str,
        first: int,
        decode: Callable[[dict[str, Any]], T],
        containing: str = "",
    ) -> Iterator[T]:
        index = self._index
        spans = index.spans[version].get(key, ())[2 * first :]
        for start, end in zip(spans[::2], spans[1::2], strict=True):
            file = self._open_file()
            if containing not in (line := index.text_of(lines.read(file, start, end))):
                continue
            try:
                fields = text.parse(line)
                lines.verify(fields)
                record = decode(fields)
            except ValueError as error:
                raise index.damage(file, start, error) from None
            except (AttributeError, LookupError, TypeError):
                raise index.damage(file, start, "it is not a record of a round or a job") from None
            yield record


_held: set[FileIO] = set()


@contextmanager
def _exclusively(path: Path) -> Iterator[FileIO]:
    """Open a file for reading and appending, unbuffered, unless another run has it open.

    The system drops the lock with the process, so a kill leaves none.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileIO(path, "a+") as file:
        try:
            _lock(file)
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.EACCES):
                raise OSError(
                    f"{path} cannot be locked ({error.strerror}). Put the checkpoint on a file "
                    "system that has locks, such as a local disk."
                ) from error
            raise RuntimeError(
                f"{path} is in use by another run. Wait for it, or give each run that works at "
                "the same time its own `checkpoint`."
            ) from None
        _held.add(file)
        try:
            yield file
        finally:
            _held.discard(file)


if sys.platform == "win32":
    import msvcrt

    def _lock(file: FileIO) -> None:
        file.seek(0)
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    def _lock(file: FileIO) -> None:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def _let_go() -> None:
        """Close a forked worker's copies, which would keep the lock alive after the run."""
        while _held:
            _held.pop().close()

    os.register_at_fork(after_in_child=_let_go)
