"""Running the scripts in ``analysis``, and the `Run` through which they simulate and store."""

import platform
import re
import runpy
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import partial
from importlib.metadata import version
from itertools import chain
from pathlib import Path
from typing import Any

import joblib
import pandas as pd
from threadpoolctl import threadpool_limits

from riskset._book.reproduce.replacing import Destination, fingerprint
from riskset._book.reproduce.stored import read_results, results_folder, write_results
from riskset._book.scoring import Results
from riskset.data import datasets
from riskset.data.errors import DataError, check_choice, counted, warn
from riskset.data.sources import checkout, digest, library_files, sources
from riskset.simulation.checkpoints import Checkpoint, remove_all
from riskset.simulation.performance import every_warning
from riskset.simulation.replicates import Rows, Task, run_replicates

KEPT_REPLICATES = 2  # stored whole, so that a test can tell when the results have gone stale
_ITERATIONS_A_REPLICATE = 500
_PACKAGES = ("riskset", "numpy", "scipy", "pandas", "numba", "formulaic")
_CHECKPOINTS = ".checkpoints"


@dataclass(frozen=True)
class _Claim:
    """Where a run writes until it is whole, and the checkpoints that it then no longer needs."""

    staged: Path
    spent: list[Checkpoint] = field(default_factory=list)


@dataclass(frozen=True)
class Options:
    """The choices of ``riskset reproduce``. The defaults run an analysis at its full size.

    ``screen`` turns the tables from a user's ``data`` into those that may be written. ``line``
    places the progress bar of an analysis that runs beside another. ``overwrite`` lets results
    from another input be replaced. ``claim`` is set by `claimed`.
    """

    replicates: int | None = None
    workers: int | None = None
    scheduler: str | None = None
    out: Path | None = None
    progress: bool = True
    data: pd.DataFrame | None = None
    screen: Callable[[Mapping[str, pd.DataFrame]], dict[str, pd.DataFrame]] | None = None
    line: int | None = None
    overwrite: bool = False
    claim: _Claim | None = None

    def destination(self) -> Path:
        """The folder for results. Only a full-size run on the stand-ins may replace the book's."""
        usual = self.replicates is None and self.data is None
        if self.out is None:
            return results_folder() if usual and checkout() else Path("riskset-output")
        if not usual and self.out.resolve() == results_folder():
            raise DataError("A run with --replicates or --data cannot replace the book's results.")
        return self.out

    def destination_of(self, name: str) -> Destination:
        """Where one analysis's results go, and what they may replace there."""
        return Destination(self.destination() / name, fingerprint(self.data), self.overwrite)


_OPTIONS: ContextVar[Options | None] = ContextVar("options", default=None)


def catalogue() -> dict[str, str]:
    """Each analysis's name, with the title of its script."""
    titles = {}
    for script in sorted(sources().glob("analysis/*.py")):
        lines = script.read_text(encoding="utf-8").splitlines()
        titles[script.stem] = next(line[4:] for line in lines if line.startswith("# # "))
    return titles


@contextmanager
def claimed(name: str, options: Options) -> Iterator[Options]:
    """Options for a run whose results, with any files added to them, appear when the block ends.

    It refuses at once if they would replace anything but earlier results for the same input.
    """
    if options.claim is not None:
        yield options
        return
    destination = options.destination_of(name)
    with destination.staged() as staged:
        yield replace(options, claim=(claim := _Claim(staged)))
    for checkpoint in claim.spent:
        checkpoint.remove()
    if options.data is not None:  # nothing in them is hidden, and this folder is for sharing
        remove_all(destination.folder / _CHECKPOINTS)
    with suppress(OSError):
        (destination.folder / _CHECKPOINTS).rmdir()


def run_analysis(name: str, options: Options) -> Results:
    """Run one script, and open what it stored."""
    check_choice("The analysis", name, catalogue())
    with claimed(name, options) as inside:
        token = _OPTIONS.set(inside)
        try:
            with threadpool_limits(1):  # as in the replicates, so that the workers change no digit
                runpy.run_path(str(sources() / "analysis" / f"{name}.py"))
        finally:
            _OPTIONS.reset(token)
    folder = options.claim.staged if options.claim else options.destination() / name
    return read_results(folder.name, folder.parent)


class Run:
    """One run of an analysis. No result is replaced until `finish`."""

    def __init__(self, name: str, *, seed: int) -> None:
        self.name, self.seed = name, seed
        self.options = _OPTIONS.get() or Options()
        self._folder = self.options.destination() / name
        if self.options.claim is None:  # the script is being run by itself
            self.options.destination_of(name).check()
        self._start = time.perf_counter()
        self._versions = {"python": platform.python_version()} | {p: version(p) for p in _PACKAGES}
        self._code = digest([*library_files(), *sources().glob(f"analysis/{name}.py")])
        if self.options.data is not None:  # so that one file's checkpoints never serve another
            self._code += str(pd.util.hash_pandas_object(self.options.data).sum())
        self._tables: dict[str, pd.DataFrame] = {}
        self._fixed: list[str] = []
        self._simulations: dict[str, dict[str, Any]] = {}
        self._first: list[pd.DataFrame] = []
        self._checkpoints: list[Checkpoint] = []

    @property
    def on_stand_in(self) -> bool:
        """Whether there is a planted truth, so that the study can be repeated."""
        return self.options.data is None

    def cohort(self, name: str) -> pd.DataFrame:
        """The user's table if there is one, and otherwise the stand-in."""
        return datasets.load(name) if self.options.data is None else self.options.data

    @contextmanager
    def if_possible(self, what: str) -> Iterator[None]:
        """A part of an analysis that a user's table may be too small or too narrow for."""
        try:
            yield
        except DataError as error:
            if self.on_stand_in:
                raise
            warn(f"Left out {what}. {error}")

    def simulate(self, label: str, task: Task, replicates: int, like: str = "") -> pd.DataFrame:
        """Run a simulation, or resume an interrupted one, and return every replicate's rows.

        Those with the same ``like`` share their random numbers, and so can meet the same data.
        """
        table = self._replicate(label, like or label, task, self.options.replicates or replicates)
        first = table[table["replicate"] < KEPT_REPLICATES].assign(simulation=label)
        self._first.append(first.drop(columns="seconds", errors="ignore"))
        return table

    def run_chains(
        self, label: str, task: Callable[..., Rows], count: int, iterations: int, like: str = ""
    ) -> pd.DataFrame:
        """Call ``task(rng, iterations)`` for a few very long Markov chains.

        A run with fewer replicates shortens them. ``like`` names a simulation whose random numbers
        they share, so that they meet the same data as its first replicates.
        """
        if fewer := self.options.replicates:
            count, iterations = min(count, fewer), min(iterations, _ITERATIONS_A_REPLICATE * fewer)
        label = f"{label}, {iterations:,} iterations"
        # Three chains take turns on two cores sooner than the third can wait for a free one.
        workers = self.options.workers or (count if count < 2 * self._workers() else None)
        task = partial(task, iterations=iterations)
        return self._replicate(label, like or label, task, count, workers)

    def keep(self, name: str, table: pd.DataFrame, *, fixed: bool = False) -> pd.DataFrame:
        """Mark a table to be stored. A ``fixed`` one is the same for any number of replicates."""
        self._tables[name] = table
        if fixed:
            self._fixed.append(name)
        return table

    def finish(self) -> None:
        """Store the tables with the seed, versions and run time, and clear the checkpoints."""
        if self._first:
            self.keep("first_replicates", pd.concat(self._first), fixed=True)
        if self.options.screen is not None:
            self._tables = self.options.screen(self._tables)
            self._fixed = [name for name in self._fixed if name in self._tables]
        record = {
            "analysis": self.name,
            "seed": self.seed,
            "full_size": self.options.replicates is None,
            "seconds": round(time.perf_counter() - self._start, 1),
            "workers": "dask" if self.options.scheduler else self._workers(),
            "versions": self._versions,
            "tables": list(self._tables),
            "fixed_tables": self._fixed,
            "simulations": self._simulations,
        }
        with claimed(self.name, self.options) as options:
            assert options.claim is not None
            write_results(options.claim.staged, self._tables, record)
            options.claim.spent.extend(self._checkpoints)

    def _replicate(
        self, label: str, stream: str, task: Task, count: int, workers: int | None = None
    ) -> pd.DataFrame:
        settings = {"analysis": self.name, "simulation": label, "seed": self.seed}
        checkpoint = Checkpoint(
            self._folder / _CHECKPOINTS, settings | {"code": self._code} | self._versions
        )
        if all(record["replicate"] < count for record in checkpoint.load()):
            self._checkpoints.append(checkpoint)  # otherwise a longer run has yet to resume from it
        done = run_replicates(
            task,
            count,
            seed=self.seed,
            name=stream,
            workers=workers or self.options.workers,
            scheduler=self.options.scheduler,
            checkpoint=checkpoint,
            progress=self.options.progress,
            bar=self._bar(label),
            listener=every_warning,
        )
        kinds = Counter(text.split(":")[0] for texts in done.warned.values() for text in texts)
        errors = done.failures
        if not self.on_stand_in:  # the report shows the words, once small counts are hidden
            errors = {number: text.split(":")[0] for number, text in errors.items()}
            _pass_on_warnings(label, done.warned.values())
        self._simulations[label] = {
            "replicates": len(done.records),
            "failed": len(done.failures),
            "errors": errors,
            "warned": len(done.warned),
            "warnings": kinds,
            "core_seconds": round(sum(record["seconds"] for record in done.records), 1),
        }
        return done.table

    def _bar(self, label: str) -> dict[str, Any]:
        """Two bars can share a terminal, but they would garble a log file."""
        if self.options.line is None:
            return {"desc": label}
        shared = {"position": self.options.line, "leave": False, "disable": None}
        return {"desc": f"{self.name}: {label}", **shared}

    def _workers(self) -> int:
        return int(self.options.workers or joblib.cpu_count())


def _pass_on_warnings(label: str, replicates: Iterable[list[str]]) -> None:
    """Warn once for each wording, whatever numbers it held."""
    alike: dict[str, list[str]] = {}
    for text in chain.from_iterable(replicates):
        alike.setdefault(re.sub(r"[\d.,]+|'[^']*'", "", text), []).append(text)
    for texts in alike.values():
        example = texts[0].partition(": ")[2]
        warn(f"{label}: {counted(len(texts), 'replicate')} gave a warning such as this. {example}")
