"""The chapters as Jupyter notebooks that need nothing of the book's machinery."""

import ast
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jupytext
import nbformat
import yaml
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from riskset.data.sources import sources
from riskset.data.storage import write_atomically
from riskset.publish.markup import Markup, Quoted

QUOTED = "book/quoted.json"

FOLDED = {"hide-input", "hide-cell", "remove-input", "remove-cell"}
_SOLUTION = re.compile(r"(```\{solution-(?:start|end)\}.*?```)", re.S)


def chapters(top: Path) -> dict[str, str]:
    """The numbered chapters in order, each with its notebook's file name."""
    parts = yaml.safe_load((top / "_toc.yml").read_text(encoding="utf-8"))["parts"]
    files = [
        Path(c["file"]).name for part in parts if part.get("numbered") for c in part["chapters"]
    ]
    return {name: f"{number:02}_{name}.ipynb" for number, name in enumerate(files, 1)}


def as_notebooks(
    top: Path, quoted: Quoted, solutions: bool, only: Sequence[str] = ()
) -> dict[str, str]:
    """The text of every chapter's notebook, or of only some, by its file name."""
    names = chapters(top)
    markup = Markup(top / "book", names, quoted)
    wanted = [name for name in names if not only or name in only]
    return {names[name]: _notebook(top, name, markup, solutions) for name in wanted}


def write_notebooks(folder: Path, solutions: bool) -> tuple[list[str], list[str]]:
    """Write them, and say which were written and which were left because they differ."""
    quoted = json.loads((sources() / QUOTED).read_text(encoding="utf-8"))
    written: list[str] = []
    left: list[str] = []
    for name, text in as_notebooks(sources(), quoted, solutions).items():
        try:
            write_atomically(folder / name, text, replace=False)
        except FileExistsError:
            if not (folder / name).is_file() or (folder / name).read_bytes() != text.encode():
                left.append(name)
                continue
        written.append(name)
    return written, left


def _notebook(top: Path, name: str, markup: Markup, solutions: bool) -> str:
    source = jupytext.read(top / "book" / f"{name}.md")
    cells: list[Any] = []
    in_solution = False
    for cell in source.cells:
        if cell.cell_type == "code":
            cells += [] if in_solution and not solutions else _code(cell, name, markup)
            continue
        for part in _SOLUTION.split(cell.source):
            if part.startswith("```{solution-"):
                in_solution = part.startswith("```{solution-start}")
                if in_solution:
                    cells.append(
                        new_markdown_cell("**Solution**") if solutions else new_code_cell()
                    )
            elif part.strip() and (solutions or not in_solution):
                cells.append(new_markdown_cell(markup.plain(part.strip(), name)))
    for number, cell in enumerate(cells):
        cell.id = f"cell-{number}"
    notebook = new_notebook(cells=cells, metadata={"kernelspec": source.metadata["kernelspec"]})
    return f"{nbformat.writes(notebook)}\n"


def _code(cell: Any, name: str, markup: Markup) -> Iterator[Any]:
    """The code without its calls of ``quote``, and then any caption."""
    lines = cell.source.splitlines()
    for node in reversed(ast.parse(cell.source).body):
        if ast.unparse(node).startswith("quote("):
            del lines[node.lineno - 1 : node.end_lineno]
    folded = FOLDED & set(cell.metadata.get("tags", ()))
    if code := "\n".join(lines).strip():
        yield new_code_cell(code, metadata={"jupyter": {"source_hidden": True}} if folded else {})
    figure: Mapping[str, str] = cell.metadata.get("mystnb", {}).get("figure", {})
    if figure:
        yield new_markdown_cell(
            markup.plain(f"{{numref}}`{figure['name']}`. {figure['caption']}", name)
        )
