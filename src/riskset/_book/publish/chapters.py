"""The pages of the book that have code, read as Jupyter Book reads them."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from myst_nb.core.read import is_myst_markdown_notebook, read_myst_markdown_notebook

from riskset._book.publish.kernels import Failure

_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_NO_STDERR = {"remove-cell", "remove-output", "remove-stderr"}


@dataclass(frozen=True)
class Chapter:
    """A page's name, which is its path under ``book`` without the suffix, and its cells."""

    name: str
    path: Path
    notebook: Any

    @property
    def code_cells(self) -> list[Any]:
        """The cells that run."""
        return [cell for cell in self.notebook.cells if cell.cell_type == "code"]

    def stray_warning(self) -> Failure | None:
        """The first cell that would show on the page what it wrote to stderr."""
        for position, cell in enumerate(self.notebook.cells):
            if _NO_STDERR & set(cell.metadata.get("tags", ())):
                continue
            for output in cell.get("outputs", ()):
                if output.get("name") == "stderr":
                    return Failure(position, f"The cell wrote to stderr:\n{output.text.strip()}")
        return None

    def explain(self, failure: Failure) -> str:
        """Name the chapter and the cell, and give the cell's code and what went wrong."""
        cells = self.notebook.cells
        number = sum(cell.cell_type == "code" for cell in cells[: failure.cell + 1])
        line = self.notebook.metadata["source_map"][failure.cell]
        code = re.sub(r"(?m)^", "    ", cells[failure.cell].source)
        return (
            f"The chapter {self.name!r} failed in code cell {number}, "
            f"at book/{self.name}.md:{line}\n\n{code}\n\n{_COLOUR.sub('', failure.reason)}"
        )


def page_paths(top: Path) -> dict[str, Path]:
    """Every page, by its name."""
    book = top / "book"
    paths = {p.relative_to(book).with_suffix("").as_posix(): p for p in book.rglob("*.md")}
    return {name: paths[name] for name in sorted(paths) if not re.search(r"(^|/)\.", name)}


def read_chapters(top: Path) -> list[Chapter]:
    """Every page that Jupyter Book would start a kernel for."""
    chapters = []
    for name, path in page_paths(top).items():
        text = path.read_text(encoding="utf-8")
        if is_myst_markdown_notebook(text):
            notebook = read_myst_markdown_notebook(text, add_source_map=True, path=path)
            chapters.append(Chapter(name, path, notebook))
    return chapters
