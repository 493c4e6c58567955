"""Running the chapters side by side, into the cache from which Jupyter Book takes their outputs.

A chapter runs again when one of its code cells changes, tags and caption included. A cell that
writes to stderr has failed. PyTensor's C compiler and its cache of Numba's code both stay on: the
PyMC chapters are slower without either, even in a first build.
"""

import importlib
import shutil
from collections.abc import Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from pathlib import Path
from threading import Event
from typing import Any

import joblib
from jupyter_cache import get_cache
from jupyter_cache.base import CacheBundleIn

from riskset._book.publish.build_folder import CACHE
from riskset._book.publish.chapters import Chapter
from riskset._book.publish.kernels import Failure, run_cells
from riskset._book.publish.progress import Progress, say
from riskset.data.errors import DataError, counted, listing
from riskset.mcmc.sampling import import_quietly


def run_chapters(
    chapters: Sequence[Chapter], build: Path, settings: Mapping[str, Any], workers: int | None
) -> None:
    """Run the chapters that have no cached outputs, the longest first, and cache each as it ends.

    Parameters
    ----------
    settings
        The ``execute`` section of ``_config.yml``.
    workers
        How many chapters to run at once; by default one for each core.
    """
    cache = get_cache(build / CACHE)
    if not cache.get_version():  # it is written last, so the making of this cache was cut short
        shutil.rmtree(build / CACHE, ignore_errors=True)
    stale = [chapter for chapter in chapters if not _is_cached(cache, chapter)]
    if not stale:
        say("Every chapter's outputs are cached.")
        return
    cores = workers or joblib.cpu_count()
    workers = min(cores, len(stale))
    progress = Progress(stale, workers, build / "seconds.json")
    say(
        f"Running {counted(len(stale), 'chapter')}, {workers} at a time, with "
        f"{len(chapters) - len(stale)} cached; {progress.left()}"
    )
    _do_what_first_imports_do()
    stop = Event()

    def run(chapter: Chapter) -> Failure | None:
        progress.begin(chapter.name)
        failure = _run(chapter, settings, cores // workers, stop)
        if not stop.is_set():
            progress.end(chapter.name, failed=failure is not None)
        return failure

    explanations = {}
    pool = ThreadPoolExecutor(workers)
    try:
        jobs = {pool.submit(run, chapter): chapter for chapter in progress.longest_first}
        while jobs:
            for job in wait(jobs, timeout=1, return_when=FIRST_COMPLETED).done:
                chapter = jobs.pop(job)
                if failure := job.result():
                    explanations[chapter.name] = chapter.explain(failure)
                else:
                    _store(cache, chapter)
            progress.refresh()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
        progress.close()
    if explanations:
        closing = f"Mend {listing(explanations)} and build again. The other chapters are cached."
        raise DataError("\n\n".join([*explanations.values(), closing]))


def _run(chapter: Chapter, settings: Mapping[str, Any], cores: int, stop: Event) -> Failure | None:
    own = {**settings, **chapter.notebook.metadata.get("execution", {})}
    failure = run_cells(
        chapter.notebook,
        chapter.path.parent,
        cores=cores,
        timeout=own.get("timeout"),
        allow_errors=own.get("allow_errors", False),
        stop=stop,
    )
    if failure is None and settings.get("stderr_output") == "error":
        return chapter.stray_warning()
    return failure


def _is_cached(cache: Any, chapter: Chapter) -> bool:
    """Whether the cache has whole outputs for these code cells. The prose does not count."""
    try:
        cache.get_cache_bundle(cache.match_cache_notebook(chapter.notebook).pk)
    except (KeyError, ValueError):  # it lists a chapter first, and then writes it in place
        return False
    return True


def _store(cache: Any, chapter: Chapter) -> None:
    bundle = CacheBundleIn(chapter.notebook, str(chapter.path))
    cache.cache_notebook_bundle(bundle, check_validity=False, overwrite=True)


def _do_what_first_imports_do() -> None:
    """Write Matplotlib's list of fonts and ArviZ's daily stamp, for which kernels would race."""
    importlib.import_module("matplotlib.font_manager")
    import_quietly("arviz")
