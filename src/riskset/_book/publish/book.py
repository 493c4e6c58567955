"""Building the book with Jupyter Book."""

import os
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import yaml

from riskset._book.publish.build_folder import (
    CACHE,
    PREVIEW,
    forget_stale_outputs,
    refuse_anothers,
    sparing_edits,
    writing_pages,
)
from riskset._book.publish.preview import write_config
from riskset.data.errors import DataError, check_choice
from riskset.data.sources import sources
from riskset.io.processes import supervised
from riskset.io.storage import locked, write_atomically

_SOURCES = ("_config.yml", "_toc.yml", "book", "analysis", "data_synthetic")
_NEEDED = ("jupyter_book", "sphinx_exercise", "sphinx-mathjax-offline")
_FORMATS = ("html", "pdf", "epub")


def build_book(
    folder: Path,
    only: Sequence[str] = (),
    workers: int | None = None,
    formats: Sequence[str] = ("html",),
) -> list[Path]:
    """Build the book in a folder, with warnings fatal, and return the file to open in each format.

    Parameters
    ----------
    only
        The pages to build in full, in a copy under ``_build/preview``. The first is returned.
    workers
        How many chapters to run at once; by default one for each core.
    formats
        Any of html, pdf and epub. The last two are made from the first, which is always built.
    """
    for name in formats:
        check_choice("The format", name, _FORMATS)
    editions = [name for name in dict.fromkeys(formats) if name != "html"]
    needed = [*_NEEDED, "pypandoc", "typst"] if editions else _NEEDED
    if not all(find_spec(module) for module in needed):
        raise DataError(
            "Building the book needs the `book` extra. Install riskset again from the same wheel, "
            'clone or URL, with [book] after it, as in: pip install ".[book]"'
        )
    folder = folder.resolve()
    refuse_anothers(folder / "_build")  # before the sources are put among someone else's
    if folder != sources():
        write_sources(folder)
    page = build_from(folder, only, workers, editions)
    written = [_output(folder, only) / f"riskset.{name}" for name in editions]
    return [page, *written] if "html" in formats else written


def build_from(
    folder: Path, only: Sequence[str] = (), workers: int | None = None, editions: Sequence[str] = ()
) -> Path:
    """Run the chapters that a folder holds, write its pages and editions, and name the first page.

    A build that finds another at work in the folder waits for it.
    """
    # These need the `book` extra.
    from riskset._book.publish.chapters import page_paths, read_chapters
    from riskset._book.publish.execution import run_chapters
    from riskset._book.publish.progress import say

    for name in only:
        check_choice("The page", name, page_paths(folder))
    build, out, config_file = folder / "_build", _output(folder, only), folder / "_config.yml"
    config = yaml.safe_load(config_file.read_text(encoding="utf-8"))
    refuse_anothers(build)
    with locked(build), supervised():
        forget_stale_outputs(build)
        with sparing_edits(out, editions):
            settings = config.get("execute", {})
            if settings.get("execute_notebooks") == "cache" and not settings.get("cache"):
                chapters = [c for c in read_chapters(folder) if not only or c.name in only]
                run_chapters(chapters, build, settings, workers)
            say("Writing the pages.")
            if only:
                config_file = build / PREVIEW / "_config.yml"
                write_config(config, only, build / CACHE, config_file)
            with writing_pages(out):
                _run_sphinx(folder, out.parent, config_file)
            if editions:
                from riskset._book.publish.editions.writing import write_editions

                write_editions(folder, out / "html", editions)
    return out / "html" / (f"book/{only[0]}.html" if only else "index.html")


def _output(folder: Path, only: Sequence[str]) -> Path:
    """Where the pages' folder and the editions go."""
    return folder / "_build" / PREVIEW / "_build" if only else folder / "_build"


def _run_sphinx(folder: Path, out: Path, config: Path) -> None:
    from riskset._book.publish.kernels import COLLECT_SELDOM

    program = f"{COLLECT_SELDOM}; from jupyter_book.cli.main import main; main()"
    command = [sys.executable, "-c", program, "build"]
    command += [str(folder), "--path-output", str(out), "--config", str(config)]
    settings = {
        "JUPYTER_PREFER_ENV_PATH": "1",  # for a book that does not use the cache
        "PYTHONIOENCODING": f"{sys.stderr.encoding or 'utf-8'}:backslashreplace",
    }
    finished = subprocess.run(
        [*command, "--warningiserror", "--keep-going", "--quiet"],
        env=os.environ | settings,
        stdout=subprocess.DEVNULL,  # banners; the warnings go to stderr
        check=False,
    )
    if finished.returncode:
        raise DataError("The book did not build cleanly. The messages above say why.")


def write_sources(folder: Path) -> None:
    """Copy the book's sources to a folder, leaving alone every file that is already there."""
    for name in _SOURCES:
        top = sources() / name
        for path in [top, *top.rglob("*")]:
            relative = path.relative_to(sources())
            hidden = any(part.startswith((".", "__")) for part in relative.parts)
            if path.is_file() and not hidden and not (folder / relative).exists():
                with suppress(FileExistsError):  # another build has just written it
                    write_atomically(folder / relative, path.read_bytes(), replace=False)
