"""Building the book with Jupyter Book."""

import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

import yaml

from riskset.data.errors import DataError, check_choice
from riskset.data.sources import digest, library_files, sources
from riskset.data.storage import write_atomically
from riskset.publish.garbage import COLLECT_SELDOM
from riskset.publish.preview import write_config
from riskset.reproduce.stored import results_folder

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
    needed = [*_NEEDED, "typst"] if editions else _NEEDED
    if not all(find_spec(module) for module in needed):
        raise DataError(
            "Building the book needs the `book` extra. Install riskset again from the same wheel, "
            'clone or URL, with [book] after it, as in: pip install ".[book]"'
        )
    folder = folder.resolve()
    if folder != sources():
        write_sources(folder)
    page = build_from(folder, only, workers)
    written = [page] if "html" in formats else []
    if editions:
        from riskset.publish.editions.writing import write_editions

        html = next(parent for parent in page.parents if parent.match("_build/html"))
        written += write_editions(folder, html, editions)
    return written


def build_from(folder: Path, only: Sequence[str] = (), workers: int | None = None) -> Path:
    """Run the chapters that a folder holds, and then write its pages."""
    # These need the `book` extra.
    from riskset.publish.chapters import page_paths, read_chapters
    from riskset.publish.execution import CACHE, run_chapters
    from riskset.publish.progress import say

    for name in only:
        check_choice("The page", name, page_paths(folder))
    config = yaml.safe_load((folder / "_config.yml").read_text(encoding="utf-8"))
    build = folder / "_build"
    forget_stale_outputs(build)
    settings = config.get("execute", {})
    if settings.get("execute_notebooks") == "cache" and not settings.get("cache"):
        chapters = [c for c in read_chapters(folder) if not only or c.name in only]
        run_chapters(chapters, build, settings, workers)
    say("Writing the pages.")
    if not only:
        return _write_pages(folder, folder, folder / "_config.yml") / "index.html"
    preview = build / "preview"
    write_config(config, only, build / CACHE, preview / "_config.yml")
    return _write_pages(folder, preview, preview / "_config.yml") / "book" / f"{only[0]}.html"


def _write_pages(folder: Path, out: Path, config: Path) -> Path:
    program = f"{COLLECT_SELDOM}; from jupyter_book.cli.main import main; main()"
    command = [sys.executable, "-c", program, "build"]
    command += [str(folder), "--path-output", str(out), "--config", str(config)]
    finished = subprocess.run(
        [*command, "--warningiserror", "--keep-going", "--quiet"],
        env=os.environ | {"JUPYTER_PREFER_ENV_PATH": "1"},  # for a book that does not use the cache
        stdout=subprocess.DEVNULL,  # banners; the warnings go to stderr
        check=False,
    )
    if finished.returncode:
        # Sphinx would take the faulty pages for done, and not warn about them the next time.
        shutil.rmtree(out / "_build" / ".doctrees", ignore_errors=True)
        raise DataError("The book did not build cleanly. The messages above say why.")
    return out / "_build" / "html"


def write_sources(folder: Path) -> None:
    """Copy the book's sources to a folder, leaving alone every file that is already there."""
    for name in _SOURCES:
        top = sources() / name
        for path in [top, *top.rglob("*")]:
            relative = path.relative_to(sources())
            hidden = any(part.startswith((".", "__")) for part in relative.parts)
            if path.is_file() and not hidden and not (folder / relative).exists():
                (folder / relative).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, folder / relative)


def forget_stale_outputs(build: Path) -> None:
    """Clear the chapters' cached outputs if the library, its data or the results have changed.

    Jupyter Book reruns a chapter only when the chapter's own code changes.
    """
    stamp = build / "inputs.txt"
    pins = sources().glob("constraints.txt")
    current = digest([*library_files(), *results_folder().glob("*/*.csv"), *pins])
    if not stamp.is_file() or stamp.read_text(encoding="utf-8") != current:
        for cache in (".jupyter_cache", ".doctrees", "html", "preview"):
            shutil.rmtree(build / cache, ignore_errors=True)
        write_atomically(stamp, current)
