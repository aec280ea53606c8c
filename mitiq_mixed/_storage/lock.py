"""One writer at a time. The system drops the lock with the process, so a kill leaves none."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from io import FileIO
from pathlib import Path

_held: set[FileIO] = set()


@contextmanager
def exclusively(path: Path) -> Iterator[FileIO]:
    """Open a file for reading and appending, unbuffered, unless another run has it open."""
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
