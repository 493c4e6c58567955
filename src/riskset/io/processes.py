"""Ending every process that a command started, however the command itself ends.

The command marks its environment, which workers, kernels, Sphinx and their own children inherit. A
watchdog, which is this file run as a script, waits on a pipe from the command. The pipe closes even
if the command is killed outright, and the watchdog then kills whatever bears the mark.
"""

import os
import signal
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import NoReturn

import psutil

_STOPS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_SECONDS_TO_TIDY_UP = 10


@contextmanager
def supervised() -> Iterator[None]:
    """Treat SIGTERM and SIGHUP as interruptions, and end every process started in the block."""
    mark = f"RISKSET_COMMAND_{uuid.uuid4().hex.upper()}"
    with ExitStack() as stack:
        watchdog = subprocess.Popen(
            [sys.executable, "-P", __file__, mark, str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            start_new_session=True,  # out of the reach of signals to the command's whole group
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        pipe = stack.enter_context(watchdog).stdin
        os.environ[mark] = "1"
        stack.callback(os.environ.pop, mark, None)
        if pipe and os.name == "posix" and threading.current_thread() is threading.main_thread():
            # Python runs no handler while compiled code has control, but it does write here.
            os.set_blocking(pipe.fileno(), False)
            stack.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(pipe.fileno()))
            for stop in _STOPS:
                if signal.getsignal(stop) == signal.SIG_DFL:  # nohup ignores SIGHUP
                    stack.callback(signal.signal, stop, signal.signal(stop, _leave))
        yield


def _leave(number: int, frame: object) -> NoReturn:
    raise SystemExit(128 + number)


def _watch(mark: str, pid: int) -> None:
    with suppress(psutil.NoSuchProcess):
        deadline = threading.Timer(_SECONDS_TO_TIDY_UP, psutil.Process(pid).kill)
        deadline.daemon = True
        while received := sys.stdin.buffer.read(1):
            if received[0] in _STOPS and deadline.ident is None:
                deadline.start()
        deadline.cancel()
    while marked := _marked(mark):  # one may have started another meanwhile
        for process in marked:
            with suppress(psutil.Error):
                process.kill()


def _marked(mark: str) -> list[psutil.Process]:
    """Python's resource trackers are spared: they remove the others' semaphores, and then end."""
    time.sleep(0.05)  # a process that is just starting, or ending, shows no environment
    found, since = [], psutil.Process().create_time() - 1
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            is_ours = process.create_time() >= since and mark in process.environ()
            if is_ours and "resource_tracker" not in " ".join(process.cmdline()):
                found.append(process)
    return found


if __name__ == "__main__":
    _watch(sys.argv[1], int(sys.argv[2]))
