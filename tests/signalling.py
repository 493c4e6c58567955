"""Commands in processes of their own, which the tests then interrupt."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil
import pytest

posix_only = pytest.mark.skipif(os.name != "posix", reason="It needs POSIX signals")


def wait_until(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Command(subprocess.Popen):
    """A Python program in its own process group, as a terminal would start it."""

    def __init__(self, program, *arguments, **options):
        # A job in the background inherits these as ignored.
        heed = "import signal as s; s.signal(2, s.default_int_handler); s.signal(1, s.SIG_DFL)\n"
        words = [sys.executable, "-c", heed + program, *map(str, arguments)]
        super().__init__(words, start_new_session=True, **options)
        self.family = set()

    def reach(self, condition):
        """Wait for a moment in the command's work, and note the processes that it has by then."""
        wait_until(lambda: self.poll() is not None or condition())
        assert self.poll() is None
        self.family |= set(psutil.Process(self.pid).children(recursive=True))

    def assert_all_end(self):
        self.wait(120)
        wait_until(lambda: not any(map(is_alive, self.family)), 30)


@contextmanager
def started(program, *arguments, **options):
    with Command(program, *arguments, **options) as command:
        try:
            yield command
        finally:
            command.kill()
            for process in command.family:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
