"""Letting one command at a time write in a folder."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_LOCK = ".riskset-lock"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Wait until no other command has the folder. The system frees that of one that is killed.

    The folder is made if need be, and is removed again if nothing has been put in it.
    """
    is_new, has_waited = not folder.exists(), False
    while (handle := _take(folder)) is None:
        if not has_waited:
            print(f"Waiting for another riskset command to finish in {folder}", file=sys.stderr)
        has_waited = True
        time.sleep(0.2)
    try:
        yield
    finally:
        with suppress(OSError):
            (folder / _LOCK).unlink()
        os.close(handle)
        if is_new:
            with suppress(OSError):
                folder.rmdir()


def _take(folder: Path) -> int | None:
    """The open lock file, or nothing if another command has it."""
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / _LOCK
    if sys.platform == "win32":
        try:  # Windows deletes such a file when its process ends
            return os.open(path, os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
        except FileExistsError:
            return None
    else:
        import fcntl

        handle = os.open(path, os.O_CREAT | os.O_RDWR, 0o666)
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if os.path.samestat(os.fstat(handle), path.stat()):  # its holder may have removed it
                return handle
        except (BlockingIOError, FileNotFoundError):
            pass
        except OSError:  # some clusters' file systems have no locks
            return handle
        os.close(handle)
        return None
