"""The whole book in reading order, with its solutions at the back and its links checked."""

import csv
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import yaml
from sphinx_external_toc.api import FileItem
from sphinx_external_toc.parsing import parse_toc_yaml

from riskset._book.publish.editions import tables
from riskset._book.publish.editions.nodes import Node, element
from riskset._book.publish.editions.reading import HEADINGS, PageReader
from riskset.data.errors import DataError

_BACK = "At the back"


@dataclass(frozen=True)
class Page:
    """A chapter, or another page of the HTML book. The first belongs to no part."""

    name: str
    part: str
    body: Node

    @property
    def heading(self) -> Node:
        """Its title."""
        return next(node for node in self.body.walk() if node.tag in HEADINGS)

    @property
    def sections(self) -> list[Node]:
        """The headings that the table of contents lists under it."""
        return [node for node in self.body.elements if node.tag == "h2"]


@dataclass(frozen=True)
class Manuscript:
    """What an edition is set from. A link within the book holds the `id` of its target."""

    title: str
    author: str
    pages: list[Page]

    @property
    def subtitle(self) -> str:
        """The heading of the first page."""
        return self.pages[0].heading.text

    @property
    def notes(self) -> list[str]:
        """What the title page says of the edition."""
        return [
            f"Made with riskset {version('riskset')}.",
            "This edition leaves out the code that the web pages fold away, which sets up and "
            "draws the figures and tables. The command “riskset notebooks” writes every chapter "
            "with all its code. The solutions to the exercises are at the back. Whatever else is "
            "folded away is printed in its place, or else named there.",
        ]


@contextmanager
def naming(page: str) -> Iterator[None]:
    """Say on which page a fault lies."""
    try:
        yield
    except DataError as error:
        raise DataError(f"On the page {page!r}: {error}") from None


def read_manuscript(folder: Path, html: Path) -> Manuscript:
    """Gather the pages in `html`, in the order of the book whose sources are in `folder`."""
    pages: list[Page] = []
    places: dict[str, Node] = {}
    downloads: dict[str, Path] = {}
    contents = parse_toc_yaml(folder / "_toc.yml")
    for name, part in _in_order(contents, contents.root.docname, ""):
        reader = PageReader(html, name)
        with naming(name):
            pages.append(Page(name, part, reader.read()))
        places |= reader.places
        downloads |= reader.downloads
    solutions = _gather_solutions(pages, places)
    for address, file in downloads.items():
        pages.append(_printed_file(file))
        places[address] = pages[-1].heading
    pages += solutions
    _link(pages, places)
    config = yaml.safe_load((folder / "_config.yml").read_text(encoding="utf-8"))
    return Manuscript(str(config.get("title", "")), str(config.get("author", "")), pages)


def _in_order(contents: Any, name: str, part: str) -> Iterator[tuple[str, str]]:
    yield name.removesuffix(".md"), part
    for group in contents[name].subtrees:
        for item in group.items:
            if not isinstance(item, FileItem):
                raise DataError(f"The editions need a `file` for each entry of _toc.yml: {item}")
            yield from _in_order(contents, str(item), group.caption or part)


def _gather_solutions(pages: list[Page], places: dict[str, Node]) -> list[Page]:
    """Take the solutions out of the chapters, and link each exercise to its own."""
    gathered: list[Node] = []
    for page in pages:
        solutions = [node for node in page.body.walk() if node.has("solution")]
        if not solutions:
            continue
        for node in list(page.body.walk()):
            node.children = [c for c in node.children if not any(c is s for s in solutions)]
        gathered += [Node("h2", page.heading.children), *solutions]
        for number, solution in enumerate(solutions):
            back = next(node for node in solution.walk() if node.tag == "a")
            back.attributes["class"] = "paged"
            address = f"solution {number} of {page.name}"
            places[address] = solution
            onward = element("a", "Solution", kind="paged", href=address)
            places[back.get("href")].children.append(element("p", onward, kind="onward"))
    if not gathered:
        return []
    body = element("section", element("h1", "Solutions to the exercises"), *gathered)
    return [Page("solutions", _BACK, body)]


def _printed_file(file: Path) -> Page:
    """A table that the web pages offer for download."""
    with file.open(encoding="utf-8-sig", newline="") as lines:
        names, *records = csv.reader(lines)
    head = [element("tr", *(element("th", name) for name in names))]
    body = [element("tr", *(element("td", value) for value in record)) for record in records]
    title = element("h1", f"The file {file.name}")
    return Page(file.name, _BACK, element("section", title, tables.arrange(head, body)))


def _link(pages: list[Page], places: dict[str, Node]) -> None:
    """Give an id to every heading, and to whatever else a link leads to."""
    ids: dict[int, str] = {}

    def identify(target: Node) -> str:
        target.attributes["id"] = ids.setdefault(id(target), f"n{len(ids)}")
        return target.get("id")

    for page in pages:
        for node in page.body.walk():
            if node.tag in HEADINGS:
                identify(node)
            elif node.tag == "a" and not node.has("outside"):
                if node.get("href") not in places:
                    with naming(page.name):
                        raise DataError(f"The link to {node.get('href')} leads out of the book")
                node.attributes["href"] = identify(places[node.get("href")])
