import os
import signal
import subprocess
import sys

import psutil
import pytest
from signalling import is_alive, posix_only, started

from riskset.io import processes

pytestmark = posix_only

# A child in a session of its own, as a kernel is, that has a child and heeds no polite signal.
PROGRAM = f"""
import pathlib, runpy, signal, subprocess, sys, time
supervised = runpy.run_path(sys.argv[2] if sys.argv[2:] else {processes.__file__!r})["supervised"]
folder = pathlib.Path(sys.argv[1])
BEFORE
with supervised():
    script = "trap '' TERM HUP INT; sleep 600 & : > ready; wait"
    subprocess.Popen(["sh", "-c", script], cwd=folder, start_new_session=True)
    try:
        WORK
    finally:
        (folder / "tidied").touch()
"""


def program(before="", work="(folder / 'working').touch(); time.sleep(600)"):
    return PROGRAM.replace("BEFORE", before).replace("WORK", work)


def at_work(folder):
    return lambda: (folder / "ready").exists() and (folder / "working").exists()


@pytest.mark.parametrize("to", ["kill", "killpg"])
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP", "SIGKILL"])
def test_no_process_outlives_the_command(tmp_path, name, to):
    with started(program(), tmp_path) as command:
        command.reach(at_work(tmp_path))
        assert len(command.family) == 3
        getattr(os, to)(command.pid, number := getattr(signal, name))
        command.assert_all_end()
    assert command.returncode in (-number, 128 + number)
    assert (tmp_path / "tidied").exists() == (name != "SIGKILL")


def test_under_nohup_a_hangup_is_still_ignored(tmp_path):
    with started(program("signal.signal(signal.SIGHUP, signal.SIG_IGN)"), tmp_path) as command:
        command.reach(at_work(tmp_path))
        command.send_signal(signal.SIGHUP)
        command.terminate()
        command.assert_all_end()
    assert command.returncode == 128 + signal.SIGTERM


def test_a_command_that_is_deep_in_compiled_code_is_ended_too(tmp_path):
    with open(processes.__file__, encoding="utf-8") as source:
        (hasty := tmp_path / "hasty.py").write_text(source.read().replace("UP = 10", "UP = 0.1"))
    work = "import os; os.system(f': > {folder}/working; sleep 600')"  # no handler runs meanwhile
    with started(program(work=work), tmp_path, hasty) as command:
        command.reach(at_work(tmp_path))
        command.terminate()
        command.assert_all_end()
    assert command.returncode == -signal.SIGKILL


def test_only_what_was_started_inside_is_ended_and_all_is_put_back():
    waiting = [sys.executable, "-c", "import sys; sys.stdin.read()"]
    before = (dict(os.environ), signal.getsignal(signal.SIGTERM))
    with subprocess.Popen(waiting, stdin=subprocess.PIPE) as outside:
        with processes.supervised():
            inside = subprocess.Popen(waiting, stdin=subprocess.PIPE)
        with inside:
            assert inside.wait(30) == -signal.SIGKILL
        assert is_alive(psutil.Process(outside.pid))
    assert (dict(os.environ), signal.getsignal(signal.SIGTERM)) == before
