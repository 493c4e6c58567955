"""Sharing the work of one fit among the cores.

The jobs depend on the data alone, and their results come back in order. So a fit is the same to the
last bit on any number of threads.
"""

import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache, partial
from threading import Lock
from typing import Any, TypeVar, cast

Value = TypeVar("Value")

BLOCK = 32_768  # rows. A table of one block is not worth starting a thread for


def blocks_of(rows: int) -> list[slice]:
    """Consecutive blocks that cover the rows. There is always one."""
    return [slice(start, start + BLOCK) for start in range(0, max(rows, 1), BLOCK)]


def by_blocks(job: Callable[[slice], Value], rows: int) -> list[Value]:
    """What a job gives for each block of rows."""
    if rows <= BLOCK:
        return [job(slice(None))]
    return together([partial(job, block) for block in blocks_of(rows)], rows)


def together(jobs: Sequence[Callable[[], Value]], rows: int) -> list[Value]:
    """What each job on a table of so many rows gives. They are started in order."""
    return in_threads(jobs, 1 if rows <= BLOCK else allowed_threads())


def in_threads(jobs: Sequence[Callable[[], Value]], threads: int) -> list[Value]:
    """What each job gives, with at most so many running at once."""
    threads = min(threads, len(jobs))
    if threads <= 1:
        return [job() for job in jobs]
    waiting, found = deque(range(len(jobs))), {}

    def work() -> None:
        while True:
            try:
                number = waiting.popleft()
            except IndexError:
                return
            found[number] = jobs[number]()

    # The caller works too, so that it loses little if the other cores are busy.
    with ThreadPoolExecutor(threads - 1) as pool:
        others = [pool.submit(work) for _ in range(threads - 1)]
        work()
    for other in others:
        other.result()  # raises what it raised
    return [found[number] for number in range(len(jobs))]


def once(job: Callable[[], Value]) -> Callable[[], Value]:
    """A job that the first thread to ask runs, and whose value the others wait for."""
    lock, found = Lock(), list[Value]()

    def value() -> Value:
        with lock:
            if not found:
                found.append(job())
        return found[0]

    return value


def allowed_threads() -> int:
    """As many as matrix products may use, which in a simulation's worker is one."""
    blas, cores = _machine()
    limits = [cores, *(library.num_threads for library in blas.lib_controllers)]
    if (asked := os.environ.get("OMP_NUM_THREADS", "")).isdecimal():
        limits.append(int(asked))
    return max(min(limits), 1)


def one_thread() -> AbstractContextManager[Any]:
    """Hold matrix products to one thread.

    More only slow small matrices, and after a product they spin, on cores that other work needs.
    """
    return cast(AbstractContextManager[Any], _machine()[0].limit(limits=1))


@cache
def _machine() -> tuple[Any, int]:
    import joblib
    import scipy.linalg  # noqa: F401 - its own BLAS must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas"), joblib.cpu_count()
