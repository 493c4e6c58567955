"""Running several analyses, two at a time.

An analysis alone leaves cores idle while it imports, compiles, fits its single dataset or waits for
its last replicate. So two lanes share the workers, and each takes the longest one still waiting.
"""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, replace
from typing import Any

import joblib
from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

from riskset._book.reproduce.analyses import Options, run_analysis
from riskset._book.reproduce.stored import read_results
from riskset._book.scoring import Results
from riskset.data.errors import DataError

_Warned = list[tuple[str, type[Warning]]]


@dataclass(frozen=True)
class _Lane:
    """A process that runs one analysis after another, with its share of the workers."""

    process: Any
    options: Options


def run_analyses(names: Sequence[str], options: Options) -> Iterator[Results]:
    """Run each analysis, and give its results as it ends."""
    names = list(dict.fromkeys(names))
    for name in names:  # before any of them has taken an hour
        options.destination_of(name).check()
    workers = int(options.workers or joblib.cpu_count())
    alone, paired = names, list[str]()
    if workers > 1 and options.scheduler is None:
        alone, paired = plan({name: expected_seconds(name) for name in names})
    for name in alone:
        yield run_analysis(name, options)
    if paired:
        yield from _in_two_lanes(paired, options, workers)


def expected_seconds(name: str) -> float:
    """The core-seconds that the book's own run took. One with no such run counts as short."""
    try:
        run = read_results(name).run
    except DataError:
        return 0.0
    return float(run["seconds"] * (run["workers"] if isinstance(run["workers"], int) else 1))


def plan(seconds: Mapping[str, float]) -> tuple[list[str], list[str]]:
    """The analyses to run alone on every worker, and then those for the lanes, longest first.

    One that would outlast all the rest by far would leave the other lane idle, so it runs alone.
    """
    paired, alone = sorted(seconds, key=lambda name: -seconds[name]), []
    while paired and seconds[paired[0]] >= 1.5 * sum(seconds[name] for name in paired[1:]):
        alone.append(paired.pop(0))
    return alone, paired


def _in_two_lanes(names: Sequence[str], options: Options, workers: int) -> Iterator[Results]:
    lanes = [
        _Lane(
            ProcessPoolExecutor(1),
            replace(options, workers=share, line=line),
        )
        for line, share in enumerate([workers - workers // 2, workers // 2])
    ]
    waiting = list(names)
    running: dict[Future[_Warned], tuple[str, _Lane]] = {}

    def start_next(lane: _Lane) -> None:
        if waiting:
            name = waiting.pop(0)
            running[lane.process.submit(_run_in_lane, name, lane.options)] = name, lane

    try:
        for lane in lanes:
            start_next(lane)
        while running:
            for job in wait(running, return_when=FIRST_COMPLETED).done:
                name, lane = running.pop(job)
                _pass_on(name, job)
                start_next(lane)
                yield read_results(name, options.destination())
    finally:
        for lane in lanes:  # what is cut short has its checkpoints
            lane.process.shutdown(kill_workers=bool(running))


def _run_in_lane(name: str, options: Options) -> _Warned:
    with warnings.catch_warnings(record=True) as caught:
        run_analysis(name, options)
    return [(str(warning.message), warning.category) for warning in caught]


def _pass_on(name: str, job: Future[_Warned]) -> None:
    """Raise a lane's error, or issue its warnings, in this process."""
    try:
        warned = job.result()
    except BrokenProcessPool as error:
        raise DataError(
            f"The process that ran {name!r} died, perhaps for lack of memory. Give the command "
            "again with fewer workers, and it will resume."
        ) from error
    for message, category in warned:
        warnings.warn(message, category, stacklevel=2)
