"""Setting the book as a PDF, with Typst. The look of its pages is in ``book.typ``."""

from collections.abc import Callable, Iterable, Mapping
from math import ceil
from pathlib import Path
from typing import TypeAlias

from riskset._book.publish.editions.manuscript import Manuscript, Page
from riskset._book.publish.editions.maths import Formula, as_script
from riskset._book.publish.editions.nodes import Node, element
from riskset._book.publish.editions.programs import compile_typst
from riskset._book.publish.editions.reading import HEADINGS
from riskset._book.publish.editions.tables import (
    cells_in,
    covered,
    panels,
    properties,
    span,
    words_in,
)

Within: TypeAlias = Callable[[Node], str]  # writes a node's children

_ROOM = 125  # the characters across a page, in the smallest type that reads well
_MEASURED = 3  # how many of a column's longest words and cells Typst measures

# The Typst function for each element that only wraps its children, by its tag and its class.
_FUNCTIONS = {
    ("strong", ""): "strong",
    ("em", ""): "emph",
    ("sub", ""): "sub",
    ("sup", ""): "super",
    ("span", "number"): "number",
    ("p", "title"): "small-title",
    ("p", "caption"): "table-caption",
    ("p", "reference"): "reference",
    ("p", "onward"): "onward",
    ("div", "note"): "note",
    ("div", "exercise"): "exercise",
    ("div", "solution"): "solution",
    ("div", "unfolded"): "unfolded",
    ("blockquote", ""): "quotation",
    ("dl", "documented"): "documented",
    ("dl", ""): "block",
    ("dt", ""): "term",
    ("dd", ""): "definition",
    ("figure", ""): "illustration",
    ("figcaption", ""): "figure-caption",
}


def as_pdf(book: Manuscript, formulas: Mapping[str, Formula]) -> bytes:
    """The PDF/A file. That standard embeds the fonts, and refuses a character that none has."""
    setter = _Setter(formulas)
    notes = array(map(quoted, book.notes))
    front = ", ".join(map(quoted, [book.title, book.subtitle, book.author]))
    source = [
        Path(__file__).with_name("book.typ").read_text(encoding="utf-8"),
        f"#show: book.with({front}, {notes})",
        f"#contents[{setter.contents(book.pages)}]",
    ]
    source += [setter.page(page, opens_part) for page, opens_part in _with_openings(book.pages)]
    pdf: bytes = compile_typst("\n".join(source), setter.images, pdf_standards=["a-2b"])
    return pdf


def quoted(text: str) -> str:
    """A Typst string."""
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'


def array(items: Iterable[str]) -> str:
    """A Typst array."""
    return "(" + "".join(f"{item}, " for item in items) + ")"


def _with_openings(pages: list[Page]) -> list[tuple[Page, bool]]:
    parts_before = ["", *(page.part for page in pages)]
    return [(page, page.part != before) for page, before in zip(pages, parts_before, strict=False)]


class _Setter:
    """Writes Typst. All text goes in strings, so none of it can be taken for markup."""

    def __init__(self, formulas: Mapping[str, Formula]) -> None:
        self._formulas = formulas
        self.images: dict[str, Path] = {}
        self._depth = 0  # of the present page's title, among the PDF's bookmarks

    def contents(self, pages: list[Page]) -> str:
        """The lines of the table of contents."""
        lines = []
        for page, opens_part in _with_openings(pages):
            if opens_part:
                lines.append(f"#part-entry({quoted(page.part)})")
            for heading in [page.heading, *page.sections]:
                call = "chapter-entry" if heading is page.heading else "section-entry"
                lines.append(f"#{call}(<{heading.get('id')}>)[{self._within(heading)}]")
        return "\n".join(lines)

    def page(self, page: Page, opens_part: bool) -> str:
        """A chapter, on a new page."""
        self._depth = 2 if page.part else 1
        part = quoted(page.part) if opens_part else "none"
        return f"#new-chapter({part})[{self._within(page.heading)}]\n{self._within(page.body)}"

    def _within(self, node: Node) -> str:
        return "".join(
            f"#{quoted(child)}" if isinstance(child, str) else self._set(child)
            for child in node.children
        )

    def _set(self, node: Node) -> str:
        label = f"<{node.get('id')}>" if node.get("id") else ""
        if node.tag == "p" and not node.get("class") and not label:
            return f"{self._within(node)}\n\n"
        return f"#{self._call(node)}{label}"

    def _call(self, node: Node) -> str:
        if function := _FUNCTIONS.get((node.tag, node.get("class"))):
            return f"{function}[{self._within(node)}]"
        match node.tag:
            case "p":
                return f"block[{self._within(node)}]"
            case tag if tag in HEADINGS:
                rank = int(tag[1])
                return f"headed({rank}, {self._depth + rank - 1})[{self._within(node)}]"
            case "a":
                return self._link(node)
            case "code":
                return f"raw({quoted(node.text)})"
            case "math":
                return f"[{self._formulas[as_script(node)].typst}]"
            case "div":
                formula = self._formulas[as_script(node)].typst
                return f"equation({quoted(node.get('title'))}, {formula})"
            case "pre" if node.has("output"):
                return f"output({quoted(node.text)})"
            case "pre":
                return f"code({quoted(node.text)}, {quoted(node.get('data-language'))})"
            case "dt":
                return f"signature({quoted(node.text)})"
            case "ul" | "ol":
                items = "".join(f"[{self._within(item)}]" for item in node.elements)
                call = "list()" if node.tag == "ul" else f"enum(start: {int(node.get('start'))})"
                return call + items
            case "img":
                file = Path(node.get("src"))
                name = f"{len(self.images)}{file.suffix}"
                self.images[name] = file
                return f"picture({quoted(name)}, {quoted(node.get('alt'))})"
            case "table":
                return _set_table(node, self._within)
        return {"br": "linebreak()", "hr": "line(length: 100%)"}[node.tag]

    def _link(self, node: Node) -> str:
        words, target = self._within(node), node.get("href")
        if node.has("outside"):
            spelled_out = "/" in node.text and node.text.removeprefix("doi:") in target
            return f"{'link' if spelled_out else 'outside'}({quoted(target)})[{words}]"
        return f"{'paged' if node.has('paged') else 'link'}(<{target}>)[{words}]"


def _set_table(table: Node, within: Within) -> str:
    """A table, in panels if it is too wide, with samples from which Typst sizes each column."""
    pieces = [
        f"#{_panel(piece, within)}" if piece.tag == "table" else within(element("div", piece))
        for piece in panels(table, _ROOM)
    ]
    return f"tables[{''.join(pieces)}]"


def _panel(table: Node, within: Within) -> str:
    groups = {group.tag: group for group in table.elements}
    head, body = (groups.get(tag, Node(tag)) for tag in ("thead", "tbody"))
    headings, cells = cells_in(head), cells_in(body)
    samples = [
        _samples(_in_column(headings, column), _in_column(cells, column), within)
        for column in range(int(table.get("data-columns")))
    ]
    written_head = array(_cell(cell, within, in_head=True) for cell in headings)
    written_body = array(_cell(cell, within, in_head=False) for cell in cells)
    return f"fitted({array(samples)}, {len(head.elements)}, {written_head}, {written_body})"


def _in_column(cells: list[Node], column: int) -> list[Node]:
    """A column's cells. One that spans several columns gives each a share of its text."""
    return [
        cell if span(cell, "col") == 1 else _share_of(cell)
        for cell in cells
        if column in covered(cell)
    ]


def _share_of(cell: Node) -> Node:
    return element("td", cell.text[: ceil(len(cell.text) / span(cell, "col"))])


def _samples(headings: list[Node], cells: list[Node], within: Within) -> str:
    """A column's longest pieces that cannot be broken, and its longest cells."""

    def longest(parts: list[Node]) -> list[str]:
        ranked = sorted({part.text: part for part in parts}.values(), key=_length)
        return [f"[{within(part)}]" for part in ranked[-_MEASURED:]]

    def sampled(in_head: list[Node], in_body: list[Node]) -> str:
        return array([*(f"strong{part}" for part in longest(in_head)), *longest(in_body)])

    return array([sampled(_unbroken(headings), _unbroken(cells)), sampled(headings, cells)])


def _unbroken(cells: list[Node]) -> list[Node]:
    pieces = [cell for cell in cells if cell.has("number")]
    for node in (node for cell in cells if not cell.has("number") for node in cell.walk()):
        text = " ".join(child for child in node.children if isinstance(child, str))
        if node.tag == "math":
            pieces.append(element("td", node))
        elif node.tag in ("code", "strong"):
            pieces += [element("td", element(node.tag, word)) for word in words_in(text)]
        else:
            pieces += [element("td", word) for word in words_in(text)]
    return pieces


def _length(part: Node) -> float:
    """A guess at a width, in characters. Code is set wider than text, and TeX narrower."""
    extra = {"code": 0.2, "math": -0.5}
    return len(part.text) + sum(extra.get(node.tag, 0) * len(node.text) for node in part.elements)


def _cell(cell: Node, within: Within, in_head: bool) -> str:
    body = f"[{within(cell)}]"
    style = properties(cell.get("style"))
    if style.get("font-weight") == "bold":
        body = f"strong({body})"
    if style.get("font-style") == "italic":
        body = f"emph({body})"
    if "color" in style:
        body = f"text(rgb({quoted(style['color'])}), {body})"
    if in_head and span(cell, "col") > 1 and cell.text:
        body = f"spanning({body})"

    options = [f"{way}span: {span(cell, way)}" for way in ("row", "col") if span(cell, way) > 1]
    if align := style.get("text-align") or cell.get("class").partition(" ")[0]:
        options.append(f"align: {align}")
    if "background-color" in style:
        options.append(f"fill: rgb({quoted(style['background-color'])})")
    return f"table.cell({', '.join(options)}, {body})" if options else body
