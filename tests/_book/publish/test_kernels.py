import os
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import psutil
import pytest
from nbformat.v4 import new_code_cell, new_notebook

from riskset._book.publish.kernels import run_cells

APP = "from ipykernel.kernelapp import IPKernelApp\napp = IPKernelApp.instance()"


def notebook(*cells):
    kernel = {"name": "python3", "display_name": "Python 3"}
    return new_notebook(cells=[new_code_cell(c) for c in cells], metadata={"kernelspec": kernel})


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no socket files")
def test_a_kernel_is_reached_by_socket_files_and_is_this_python(tmp_path, capfd):
    same = f"import sys\nassert sys.prefix == {sys.prefix!r}"
    cells = notebook(APP, "assert app.transport == 'ipc'", same)
    assert run_cells(cells, tmp_path) is None
    assert capfd.readouterr().err == ""


def test_a_kernel_collects_garbage_seldom_and_shows_no_trace_of_it(tmp_path):
    cells = notebook("assert 'gc' not in dir()", "import gc\ngc.get_threshold()[0]")
    assert run_cells(cells, tmp_path) is None
    assert cells.cells[0].execution_count == 1
    assert cells.cells[1].outputs[0].data["text/plain"] == "100000"


def test_a_kernel_with_one_core_leaves_pythons_own_count_alone(tmp_path):
    # PyMC halves that count, and divides by the result.
    cells = notebook(f"import os\nassert os.cpu_count() == {os.cpu_count()}")
    assert run_cells(cells, tmp_path, cores=1) is None


def test_without_room_for_a_socket_file_the_kernel_is_encrypted(tmp_path, capfd, monkeypatch):
    (deep := tmp_path / ("x" * 110)).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(deep))
    assert run_cells(notebook(APP, "assert app.transport == 'tcp'"), tmp_path) is None
    assert "without encryption" not in capfd.readouterr().err


def test_a_cell_that_kills_its_kernel_is_named(tmp_path):
    failure = run_cells(notebook("import os", "os._exit(1)", "3"), tmp_path)
    assert failure.cell == 1
    assert "kernel died" in failure.reason


def test_a_cell_that_never_ends_is_named(tmp_path):
    failure = run_cells(notebook("import time\ntime.sleep(600)"), tmp_path, timeout=1)
    assert (failure.cell, failure.reason) == (0, "The cell took longer than the 1 s allowed.")


def test_a_run_that_is_stopped_leaves_no_kernel(tmp_path):
    note = "import os, time\nos.mkdir(str(os.getpid()))\ntime.sleep(600)"
    stop = Event()
    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(run_cells, notebook(note), tmp_path, stop=stop)
        while not (any(tmp_path.iterdir()) or job.done()):
            stop.wait(0.05)
        stop.set()
    assert job.result() is not None
    assert not psutil.pid_exists(int(next(tmp_path.iterdir()).name))
