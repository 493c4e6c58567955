"""How long the chapters take, and how long is left."""

import heapq
import json
import sys
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from threading import Lock

from tqdm import tqdm

from riskset._book.publish.chapters import Chapter
from riskset.io.storage import to_json, write_atomically

# Rough seconds for each call that takes long. PyMC's are mostly compilation.
_LONG_CALLS = {
    "pm.sample(": 25,
    'engine="pymc"': 20,
    "compare_designs(": 12,
    "bayes_case_cohort(": 6,
}


def first_guess(chapter: Chapter) -> float:
    """Rough seconds for a chapter that has not run here yet: enough to put the samplers first."""
    code = "\n".join(cell.source for cell in chapter.code_cells)
    long_calls = sum(seconds * code.count(call) for call, seconds in _LONG_CALLS.items())
    return 3 + 0.5 * len(chapter.code_cells) + long_calls


def time_left(running: Sequence[float], waiting: Iterable[float], workers: int) -> float:
    """When the last job ends, if each waiting one in turn goes to the first worker to be free."""
    free_at = sorted([*running, *[0.0] * (workers - len(running))])
    for seconds in waiting:
        heapq.heapreplace(free_at, free_at[0] + seconds)
    return max(free_at)


def in_words(seconds: float) -> str:
    """A duration, in seconds if it is short and otherwise in minutes."""
    return f"{max(seconds, 1):.0f} s" if seconds < 90 else f"{seconds / 60:.0f} min"


class Progress:
    """A line for each chapter that ends, and on a terminal a bar with those that are running.

    Parameters
    ----------
    record
        The file that keeps each chapter's last run time.
    """

    def __init__(self, chapters: Sequence[Chapter], workers: int, record: Path) -> None:
        self._workers, self._record = workers, record
        self._measured: dict[str, float] = {}
        if record.is_file():
            self._measured = json.loads(record.read_text(encoding="utf-8"))
        self._expected = {c.name: self._measured.get(c.name, first_guess(c)) for c in chapters}
        self.longest_first = sorted(chapters, key=lambda c: -self._expected[c.name])
        self._began: dict[str, float] = {}
        self._ended: set[str] = set()
        self._ending = Lock()
        self._bar = tqdm(
            total=len(chapters), bar_format="{bar:20} {desc}", leave=False, disable=None
        )

    def begin(self, name: str) -> None:
        """Start a chapter's clock."""
        self._began[name] = time.monotonic()

    def end(self, name: str, failed: bool) -> None:
        """Report a chapter, and keep its time if it ran to the end."""
        with self._ending:  # two at once would print one count, or lose a time
            self._end(name, failed)

    def _end(self, name: str, failed: bool) -> None:
        seconds = time.monotonic() - self._began[name]
        self._ended.add(name)
        if not failed:
            self._measured[name] = round(seconds, 1)
            write_atomically(self._record, to_json(dict(self._measured), indent=1))
        outcome = "FAILED after" if failed else "ran in"
        line = f"[{len(self._ended)}/{len(self._expected)}] {name} {outcome} {in_words(seconds)}"
        if len(self._ended) < len(self._expected):
            line += f"; {self.left()}"
        self._bar.update()
        say(line)

    def left(self) -> str:
        """The time left, in words."""
        now, began = time.monotonic(), dict(self._began)
        running = [max(self._expected[n] - (now - began[n]), 0) for n in self._running()]
        waiting = [self._expected[c.name] for c in self.longest_first if c.name not in began]
        return f"about {in_words(time_left(running, waiting, self._workers))} left"

    def refresh(self) -> None:
        """Redraw the bar."""
        self._bar.set_description_str(f"{self.left()}; running {', '.join(self._running())}")

    def close(self) -> None:
        """Take the bar away."""
        self._bar.close()

    def _running(self) -> list[str]:
        return [name for name in list(self._began) if name not in self._ended]


def say(line: str) -> None:
    """Print a line of progress, above any bar."""
    tqdm.write(line, file=sys.stderr)
