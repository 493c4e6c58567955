"""Running a notebook's cells in a kernel of its own."""

import asyncio
import os
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from threading import Event
from typing import Any

import zmq
from jupyter_client.kernelspec import NATIVE_KERNEL_NAME, KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError

_THREAD_POOLS = (
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
# What joblib, and so riskset, takes for the number of cores. PYTHON_CPU_COUNT is left alone: from
# Python 3.13 PyMC would halve it, and `pm.sample` cannot start on half of one core.
_CORE_COUNT = "LOKY_MAX_CPU_COUNT"

# Python's default searches millions of live objects for cycles again and again, which is a tenth of
# a chapter's time. This is code, for a kernel or Sphinx to run before its first slow import.
COLLECT_SELDOM = (
    "__import__('gc').set_threshold(100_000, 20, 100); "
    "__import__('atexit').register(__import__('gc').freeze)"
)


@dataclass(frozen=True)
class Failure:
    """The position of the cell at which a notebook stopped, and why."""

    cell: int
    reason: str


def run_cells(
    notebook: Any,
    folder: Path,
    *,
    cores: int = 1,
    timeout: int | None = None,
    allow_errors: bool = False,
    stop: Event | None = None,
) -> Failure | None:
    """Fill in a notebook's outputs, working in `folder`, as far as the first cell that fails.

    Parameters
    ----------
    cores
        How many cores the kernel is told that it has. Its linear algebra has one thread
        regardless, so that the results do not depend on what else is running.
    timeout
        The seconds that one cell may take.
    stop
        Set this from another thread to end the run.
    """
    environment = os.environ | dict.fromkeys(_THREAD_POOLS, "1")
    environment[_CORE_COUNT] = str(cores)
    begun, kernel = [0], notebook.metadata["kernelspec"]["name"]
    with tempfile.TemporaryDirectory() as private:
        client = NotebookClient(
            notebook,
            km=_manager(kernel, Path(private)),
            timeout=timeout,
            allow_errors=allow_errors,
            record_timing=False,
            extra_arguments=_arguments(kernel),
            on_cell_execute=lambda cell, cell_index: begun.append(cell_index),
        )
        try:
            asyncio.run(_execute(client, stop or Event(), cwd=str(folder), env=environment))
        except CellExecutionError as error:
            return Failure(begun[-1], error.traceback.rpartition("-" * 18 + "\n\n")[2].strip())
        except CellTimeoutError:
            return Failure(begun[-1], f"The cell took longer than the {timeout} s allowed.")
        except DeadKernelError:
            return Failure(begun[-1], "The kernel died, perhaps for lack of memory.")
    return None


async def _execute(client: Any, stop: Event, **launch: Any) -> None:
    running = asyncio.create_task(client.async_execute(cleanup_kc=True, **launch))
    while not (running.done() or stop.is_set()):
        await asyncio.wait([running], timeout=0.2)
    running.cancel()
    await running


def _arguments(kernel: str) -> list[str]:
    return [f"--IPKernelApp.exec_lines={COLLECT_SELDOM}"] if kernel == NATIVE_KERNEL_NAME else []


def _manager(kernel: str, private: Path) -> Any:
    """A manager that reaches its kernel by socket files in a private folder, and not by TCP.

    Where such files cannot be had, as on Windows, it encrypts the connection instead.
    """
    manager = AsyncKernelManager(kernel_name=kernel, connection_file=str(private / "kernel.json"))
    if kernel == NATIVE_KERNEL_NAME:
        # With nowhere to look, Jupyter uses this interpreter and not one registered elsewhere.
        manager.kernel_spec_manager = KernelSpecManager(kernel_dirs=[])
    stem = private / "socket"
    if sys.platform != "win32" and len(os.fsencode(f"{stem}-1")) < zmq.IPC_PATH_MAX_LEN:
        manager.transport, manager.ip = "ipc", str(stem)
    elif zmq.has("curve") and manager.has_trait("transport_encryption"):
        manager.transport_encryption = "auto"
    return manager
