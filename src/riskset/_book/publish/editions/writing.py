"""Writing the editions of a book whose HTML pages are built."""

from collections.abc import Sequence
from pathlib import Path

from riskset._book.publish.editions.epub import as_epub
from riskset._book.publish.editions.manuscript import read_manuscript
from riskset._book.publish.editions.maths import convert_formulas
from riskset._book.publish.editions.pdf import as_pdf
from riskset._book.publish.progress import say
from riskset.io.storage import write_atomically

_MAKERS = {"pdf": as_pdf, "epub": as_epub}


def write_editions(folder: Path, html: Path, formats: Sequence[str]) -> list[Path]:
    """Write a file in each format beside the `html` folder, for the sources in `folder`."""
    book = read_manuscript(folder, html)
    formulas = convert_formulas(book.pages)
    written = [html.parent / f"riskset.{name}" for name in formats]
    for name, path in zip(formats, written, strict=True):
        say(f"Setting the {name.upper()}.")
        write_atomically(path, _MAKERS[name](book, formulas))
    return written
