"""Timing and memory, shared by the benchmarks."""

import platform
import resource
import statistics
import sys
import time
import tracemalloc
from collections.abc import Callable, Mapping
from pathlib import Path

import joblib

_RESIDENT_UNIT = 1 if sys.platform == "darwin" else 1024  # bytes
_STATUS = Path("/proc/self/status")


def median_seconds(jobs: Mapping[str, Callable[[], object]], rounds: int = 5) -> dict[str, float]:
    """Time the jobs in turn, after one untimed round, so that all meet the same conditions."""
    seconds: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds + 1):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            seconds[name].append(time.perf_counter() - start)
    return {name: statistics.median(times[1:]) for name, times in seconds.items()}


def peak_megabytes(job: Callable[[], object]) -> float:
    """The most memory that a job's arrays and objects hold at once, beyond its input."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def process_megabytes() -> float:
    """The most memory that this whole process has held so far."""
    if sys.platform == "linux":  # whose ru_maxrss starts from the peak of the parent process
        status = dict(line.split(":", 1) for line in _STATUS.read_text().splitlines())
        return int(status["VmHWM"].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _RESIDENT_UNIT / 1e6


def machine() -> str:
    """A line that describes this machine."""
    return f"{platform.machine()}, {joblib.cpu_count()} cores, Python {platform.python_version()}"
