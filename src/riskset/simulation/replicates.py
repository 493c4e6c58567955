"""Running a simulation many times, with the same results for any number of workers.

Replicate i draws from a stream keyed by the seed, the simulation's name and i, with one BLAS
thread. So its rows do not depend on the number of replicates either.
"""

import json
import time
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any

import joblib
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from riskset.data.errors import DataError, counted, held_warnings, warn
from riskset.io.storage import to_json
from riskset.simulation.checkpoints import Checkpoint, Record

Rows = Sequence[Mapping[str, Any]]
Task = Callable[[np.random.Generator], Rows]
Listener = Callable[[], AbstractContextManager[list[Warning]]]

# Replicates do not fail at random. Losing this share moves a coverage by at most one point.
_MOST_FAILED = 0.01


@dataclass(frozen=True)
class Replicates:
    """What each replicate gave: its ``rows``, ``warnings``, ``seconds`` and any ``error``."""

    records: list[Record]

    @property
    def table(self) -> pd.DataFrame:
        """The rows of every replicate that ran, numbered in the column ``replicate``."""
        return pd.DataFrame(
            {"replicate": record["replicate"], **row}
            for record in self.records
            for row in record["rows"]
        )

    @property
    def failures(self) -> dict[int, str]:
        """The error of each replicate that raised one."""
        return {r["replicate"]: r["error"] for r in self.records if r["error"] is not None}

    @property
    def warned(self) -> dict[int, list[str]]:
        """The warnings of each replicate that issued any. Its rows are kept."""
        return {r["replicate"]: r["warnings"] for r in self.records if r["warnings"]}


def stream(seed: int, name: str, replicate: int) -> np.random.Generator:
    """The independent random numbers of one replicate of a named simulation."""
    key = (zlib.crc32(name.encode()), replicate)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def run_replicates(
    task: Task,
    count: int,
    *,
    seed: int,
    name: str,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: Checkpoint | None = None,
    progress: bool = False,
    bar: Mapping[str, Any] | None = None,
    listener: Listener = held_warnings,
) -> Replicates:
    """Call ``task(rng)`` for each replicate. Warn if any failed, and refuse if over 1 in 100 did.

    Parameters
    ----------
    task
        Returns the rows of a table, as mappings from column to number or string.
    workers
        How many processes to use; by default one for each core.
    scheduler
        The address of a Dask scheduler whose workers should run the job instead.
    checkpoint
        Where finished replicates are kept. Its settings must determine the task, name and seed.
    bar
        Arguments for tqdm, which shows the ``progress``.
    listener
        What lists a replicate's warnings; by default only riskset's own.
    """
    stored = checkpoint.load() if checkpoint else []
    done = {r["replicate"]: r for r in stored if r["replicate"] < count and r["error"] is None}
    waiting = [i for i in range(count) if i not in done]
    size = max(1, min(10, count // 200))
    batches = [waiting[i : i + size] for i in range(0, len(waiting), size)]
    style = {"desc": name, **(bar or {})} if progress else {"disable": True}
    with runner(workers, scheduler), tqdm(total=count, initial=len(done), **style) as shown:
        jobs = (joblib.delayed(_run_batch)(task, seed, name, batch, listener) for batch in batches)
        for records in joblib.Parallel(return_as="generator_unordered", batch_size=1)(jobs):
            if checkpoint:
                checkpoint.add(records)
            done.update({record["replicate"]: record for record in records})
            shown.update(len(records))
    replicates = Replicates([done[i] for i in range(count)])
    if failures := replicates.failures:
        number, error = next(iter(failures.items()))
        failed = f"{name}: {len(failures):,} of {counted(count, 'replicate')} failed"
        if len(failures) > _MOST_FAILED * count:
            raise DataError(f"{failed}, too many to leave out of a summary. The first gave {error}")
        warn(f"{failed}, and have no rows in the results. Replicate {number} gave {error}")
    return replicates


@contextmanager
def runner(workers: int | None, scheduler: str | None, threads: bool = False) -> Iterator[None]:
    """Have joblib use processes or threads here, or the workers of a Dask scheduler."""
    if scheduler is None:
        with joblib.parallel_config("threading" if threads else "loky", n_jobs=workers or -1):
            yield
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise DataError("A scheduler needs Dask: install riskset's `cluster` extra.") from error
    try:
        client = Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise DataError(f"Could not reach a Dask scheduler at {scheduler!r}: {error}") from error
    with client, joblib.parallel_config("dask", n_jobs=-1):
        yield


def _run_batch(
    task: Task, seed: int, name: str, batch: list[int], listener: Listener
) -> list[Record]:
    # With several threads, the order of a matrix product's additions could depend on the machine.
    with threadpool_limits(1):
        return [_run_one(task, stream(seed, name, i), listener) | {"replicate": i} for i in batch]


def _run_one(task: Task, rng: np.random.Generator, listener: Listener) -> Record:
    start, rows, error = time.perf_counter(), [], None
    with listener() as caught:
        try:
            rows = json.loads(to_json(task(rng)))
        except Exception as failure:
            error = f"{type(failure).__name__}: {failure}"
    messages = list(dict.fromkeys(f"{type(w).__name__}: {w}" for w in caught))
    seconds = time.perf_counter() - start
    return {"rows": rows, "error": error, "warnings": messages, "seconds": seconds}
