"""Writing files so that a killed process leaves the old one or the new, one writer at a time.

SIGKILL can leave hidden files with ``riskset`` in their names, which are safe to delete.
"""

import hashlib
import json
import os
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

_LOCK = ".riskset-lock"


def write_atomically(path: Path, content: str | bytes, *, replace: bool = True) -> None:
    """Write to a neighbouring file that is this thread's own, then rename it into place.

    A file that is replaced keeps its permissions. Without ``replace``, anything that has the name
    is left alone and `FileExistsError` is raised, even if it appeared during the writing.
    """
    with suppress(FileExistsError):  # a file in the folder's place is reported below
        path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{os.getpid()}.{threading.get_ident()}.riskset-partial")
    try:
        with partial.open("wb") as file:
            if replace:
                with suppress(OSError):  # there is no such file, or the disk has no permissions
                    shutil.copymode(path, partial)
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        if replace:
            partial.replace(path)
        else:
            _take_free_name(partial, path)
    except OSError as error:  # a full disk's error names no file, and the others name the wrong one
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def _take_free_name(partial: Path, path: Path) -> None:
    try:
        os.link(partial, path)
    except FileExistsError:
        raise
    except OSError:  # memory sticks and some network drives have no links
        path.touch(exist_ok=False)
        partial.replace(path)


def checksum(content: bytes) -> str:
    """What shows whether a file has been edited. Line ends do not count, since Git changes them."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()[:16]


def to_json(value: Any, indent: int | None = None) -> str:
    """JSON in which NumPy's numbers are plain ones. Floats survive the trip exactly."""
    return json.dumps(value, indent=indent, ensure_ascii=False, default=_plain)


def _plain(value: object) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"A {type(value).__name__} cannot be stored.")


@contextmanager
def locked(folder: Path, *, quiet: bool = False) -> Iterator[None]:
    """Wait until no other command has the folder. The system frees that of one that is killed.

    The folder is made if need be, and is removed again if nothing has been put in it. A wait is
    announced unless ``quiet``. On a file system with no locks, nothing waits.
    """
    is_new, silent = not folder.exists(), quiet
    while (handle := _take(folder)) is None:
        if not silent:
            print(f"Waiting for another riskset command to finish in {folder}", file=sys.stderr)
        silent = True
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
