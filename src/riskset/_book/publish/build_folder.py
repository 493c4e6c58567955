"""The ``_build`` folder: what in it is the command's own, and what of that can still be trusted."""

import json
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from riskset._book.reproduce.stored import results_folder
from riskset.data.errors import DataError, listing
from riskset.data.sources import digest, library_files, sources
from riskset.io.storage import checksum, to_json, write_atomically

CACHE = ".jupyter_cache"
PREVIEW = "preview"

_STAMP = "inputs.txt"
_FINISHED = ".doctrees/finished"
# What Sphinx would take for done. Anything that a user has put beside the pages is not among it.
_SPHINX_FOLDERS = (
    ".doctrees",
    "jupyter_execute",
    "html/_downloads",
    "html/_images",
    "html/_sources",
)
_SPHINX_FILES = ("html/.buildinfo", "html/searchindex.js", "html/book/**/*.html")


def refuse_anothers(build: Path) -> None:
    """Refuse a folder in which something else has been built."""
    names = (CACHE, PREVIEW, "html", *_SPHINX_FOLDERS[:2], "riskset.pdf", "riskset.epub")
    there = [name for name in names if (build / name).exists()]
    if there and not (build / _STAMP).is_file():
        raise DataError(
            f"{build} holds {listing(there)}, which `riskset book` did not write and would "
            "replace. Build in another folder, or move what is named here."
        )


def forget_stale_outputs(build: Path) -> None:
    """Clear the chapters' cached outputs if the library, its data or the results have changed.

    Jupyter Book reruns a chapter only when the chapter's own code changes.
    """
    stamp = build / _STAMP
    pins = sources().glob("constraints.txt")
    current = digest([*library_files(), *results_folder().glob("*/*.csv"), *pins])
    if not stamp.is_file() or stamp.read_text(encoding="utf-8") != current:
        shutil.rmtree(build / CACHE, ignore_errors=True)
        for pages in (build, build / PREVIEW / "_build"):
            (pages / _FINISHED).unlink(missing_ok=True)
        write_atomically(stamp, current)


@contextmanager
def writing_pages(build: Path) -> Iterator[None]:
    """Have Sphinx start afresh, unless its last run here ended well.

    It would trust a file that was cut short, and not warn again about a faulty page.
    """
    if not (build / _FINISHED).is_file():
        for name in _SPHINX_FOLDERS:
            shutil.rmtree(build / name, ignore_errors=True)
        for path in [path for pattern in _SPHINX_FILES for path in build.glob(pattern)]:
            path.unlink()
    (build / _FINISHED).unlink(missing_ok=True)
    yield
    write_atomically(build / _FINISHED, "")


@contextmanager
def sparing_edits(build: Path, editions: Sequence[str]) -> Iterator[None]:
    """Refuse to replace a notebook that has been worked in, or an edition with notes in it."""
    record = build / "checksums.json"
    patterns = ["html/notebooks/[0-9][0-9]_*.ipynb", *(f"riskset.{name}" for name in editions)]

    def checksums() -> dict[str, str]:
        paths = [path for pattern in patterns for path in build.glob(pattern)]
        return {path.relative_to(build).as_posix(): checksum(path.read_bytes()) for path in paths}

    known = json.loads(record.read_bytes()) if record.is_file() else {}
    if edited := [name for name, now in checksums().items() if known.pop(name, now) != now]:
        raise DataError(
            f"The build would replace {listing(edited)} in {build}, which changed after it was "
            "written. Move or delete what is named here, and build again."
        )
    others = {name: value for name, value in known.items() if (build / name).exists()}
    write_atomically(record, to_json(others))  # so that a killed build's files are not edits
    try:
        yield
    finally:
        write_atomically(record, to_json(others | checksums(), indent=1))
