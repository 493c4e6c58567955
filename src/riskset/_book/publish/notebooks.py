"""The chapters as Jupyter notebooks that need nothing of the book's machinery."""

import ast
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import jupytext
import nbformat
import pybtex.database
import yaml
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from riskset.data.errors import DataError
from riskset.data.sources import sources
from riskset.io.storage import write_atomically

Quoted: TypeAlias = Mapping[str, Mapping[str, str]]  # a value, by its page and its glue role

GLUE = re.compile(r"\{glue:text\}`([^`]+)`")
_EQUATION = re.compile(r"\$\$ \((eq-[\w-]+)\)")

QUOTED = "book/quoted.json"

FOLDED = {"hide-input", "hide-cell", "remove-input", "remove-cell"}
_SOLUTION = re.compile(r"(```\{solution-(?:start|end)\}.*?```)", re.S)


class Markup:
    """The numbers of the equations, figures and exercises, and the works cited."""

    def __init__(self, book: Path, notebooks: Mapping[str, str], quoted: Quoted) -> None:
        self._notebooks, self._quoted = notebooks, quoted
        self._works = pybtex.database.parse_file(book / "references.bib").entries
        self._numbers: dict[str, str] = {}
        for chapter, name in enumerate(notebooks, 1):
            text = (book / f"{name}.md").read_text(encoding="utf-8")
            for pattern in (_EQUATION, r"name: (fig-[\w-]+)", r":label: (ex-[\w-]+)"):
                for number, label in enumerate(re.findall(pattern, text), 1):
                    self._numbers[label] = f"{chapter}.{number}"

    def plain(self, text: str, page: str) -> str:
        """A stretch of a page as plain Markdown."""
        number = self._numbers
        rules: list[tuple[Any, Any]] = [
            (GLUE, lambda m: self._value(page, m[1])),
            (r"\{cite:([tp])\}`([^`]+)`", lambda m: self._citation(m[1], m[2])),
            (r"\{eq\}`([^`]+)`", lambda m: f"({number[m[1]]})"),
            (r"\{numref\}`([^`]+)`", lambda m: f"Figure {number[m[1]]}"),
            (r"\{(?:ref|download)\}`([^`<]+?)\s*<[^>]+>`", r"\1"),
            (_EQUATION, lambda m: f"\\tag{{{number[m[1]]}}}\n$$"),
            (r"(?m)^\([\w-]+\)=\n", ""),
            (r"\[([^\]]+)\]\((\w+)\.md\)", lambda m: self._link(m[1], m[2])),
            (
                r"(?s)```\{exercise\} ([^\n]*)\n:label: (\S+)\n(.*?)\n```",
                lambda m: f"### Exercise {number[m[2]]}: {m[1]}\n{m[3]}",
            ),
            (
                r"(?s):::\{admonition\} ([^\n]*)\n(?::class:[^\n]*\n)?(.*?)\n:::",
                lambda m: re.sub(r"(?m)^", "> ", f"**{m[1]}**\n\n{m[2]}"),
            ),
        ]
        for pattern, replacement in rules:
            text = re.sub(pattern, replacement, text)
        return text

    def _value(self, page: str, role: str) -> str:
        if role not in self._quoted.get(page, {}):
            raise DataError(
                f"The chapter {page!r} has changed. Build the book to renew its numbers."
            )
        return self._quoted[page][role].replace("<", "&lt;")

    def _link(self, words: str, page: str) -> str:
        return f"[{words}]({self._notebooks[page]})" if page in self._notebooks else words

    def _citation(self, kind: str, keys: str) -> str:
        cited = []
        for work in (self._works[key.strip()] for key in keys.split(",")):
            names = [" ".join(p.last_names).strip("{}") for p in work.persons["author"]]
            who = f"{names[0]} et al." if len(names) > 2 else " and ".join(names)
            cited.append(
                f"{who} ({work.fields['year']})" if kind == "t" else f"{who}, {work.fields['year']}"
            )
        return "; ".join(cited) if kind == "t" else f"({'; '.join(cited)})"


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
