"""Setting the book as a PDF, with Typst. The look of its pages is in ``book.typ``."""

from collections import defaultdict
from importlib.resources import files
from pathlib import Path

from riskset.publish.editions.compiling import compile_pdf
from riskset.publish.editions.manuscript import Manuscript, Page, naming
from riskset.publish.editions.maths.tex import parse
from riskset.publish.editions.maths.to_typst import quoted, to_typst
from riskset.publish.editions.nodes import Node
from riskset.publish.editions.reading import HEADINGS
from riskset.publish.editions.styles import properties
from riskset.publish.editions.tables import panels, span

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
    ("blockquote", ""): "definition",
    ("dl", ""): "block",
    ("dt", ""): "term",
    ("dd", ""): "definition",
    ("figure", ""): "illustration",
    ("figcaption", ""): "figure-caption",
}
_TABLE_ROOM = 125  # the characters across a page, in the smallest type that reads well
_MEASURED = 3  # of a column's longest words and cells, how many Typst measures


def as_pdf(book: Manuscript) -> bytes:
    """The PDF file."""
    setter = _Setter()
    notes = _array([quoted(note) for note in book.notes])
    front = ", ".join(map(quoted, [book.title, book.subtitle, book.author]))
    source = [
        files(__package__).joinpath("book.typ").read_text(encoding="utf-8"),
        f"#show: book.with({front}, {notes})",
        f"#contents[{setter.contents(book.pages)}]",
    ]
    for page, opens_part in _with_openings(book.pages):
        with naming(page.name):
            source.append(setter.page(page, opens_part))
    return compile_pdf("\n".join(source), setter.images)


def _with_openings(pages: list[Page]) -> list[tuple[Page, bool]]:
    parts_before = ["", *(page.part for page in pages)]
    return [(page, page.part != before) for page, before in zip(pages, parts_before, strict=False)]


def _array(items: list[str]) -> str:
    return "(" + "".join(f"{item}, " for item in items) + ")"


class _Setter:
    """Writes Typst. All text goes in strings, so none of it can be taken for markup."""

    def __init__(self) -> None:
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
                return f"[${to_typst(parse(node.text))}$]"
            case "div":
                return f"equation({quoted(node.get('title'))}, $ {to_typst(parse(node.text))} $)"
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
                pieces = panels(node, _TABLE_ROOM)
                calls = (self._table(p) if p.tag == "table" else self._call(p) for p in pieces)
                return "tables[" + "".join(f"#{call}" for call in calls) + "]"
        return {"br": "linebreak()", "hr": "line(length: 100%)"}[node.tag]

    def _link(self, node: Node) -> str:
        words, target = self._within(node), node.get("href")
        if node.has("outside"):
            spelled_out = "true" if node.text in target and "." in node.text else "false"
            return f"outside({quoted(target)}, {spelled_out})[{words}]"
        return f"{'paged' if node.has('paged') else 'link'}(<{target}>)[{words}]"

    def _table(self, table: Node) -> str:
        groups = {group.tag: group.elements for group in table.elements}
        cells = {
            tag: [cell for row in groups.get(tag, ()) for cell in row.elements]
            for tag in ("thead", "tbody")
        }
        columns = defaultdict(list)
        for tag, group in cells.items():
            for cell in (cell for cell in group if span(cell, "col") == 1):
                columns[int(cell.get("data-column"))].append((cell, tag == "thead"))
        samples = [self._samples(columns[at]) for at in range(int(table.get("data-columns")))]
        head, body = (_array([self._cell(cell) for cell in group]) for group in cells.values())
        return f"fitted({_array(samples)}, {len(groups.get('thead', ()))}, {head}, {body})"

    def _samples(self, column: list[tuple[Node, bool]]) -> str:
        """A column's longest pieces that cannot be split, and its longest cells."""
        pieces: dict[str, float] = {}
        wholes: dict[str, float] = {}
        for cell, in_head in column:
            wrap = "strong[{}]" if in_head else "[{}]"
            pieces |= {wrap.format(piece): size for piece, size in self._pieces(cell)}
            wholes[wrap.format(self._within(cell))] = len(cell.text)
        longest = (sorted(sizes, key=sizes.__getitem__)[-_MEASURED:] for sizes in (pieces, wholes))
        return _array([_array(found) for found in longest])

    def _pieces(self, cell: Node) -> list[tuple[str, float]]:
        if cell.has("number"):
            return [(self._within(cell), len(cell.text))]
        pieces: list[tuple[str, float]] = []
        for node in cell.walk():
            if node.tag == "math":
                pieces.append((self._set(node), len(node.text) / 2))
                continue
            text = " ".join(child for child in node.children if isinstance(child, str))
            call, width = ("#raw({})", 1.2) if node.tag == "code" else ("#{}", 1.0)
            pieces += [(call.format(quoted(word)), width * len(word)) for word in text.split(" ")]
        return pieces

    def _cell(self, cell: Node) -> str:
        body = f"[{self._within(cell)}]"
        style = properties(cell.get("style"))
        if style.get("font-weight") == "bold":
            body = f"strong({body})"
        if style.get("font-style") == "italic":
            body = f"emph({body})"
        if "color" in style:
            body = f'text(rgb("{style["color"]}"), {body})'
        options = [f"{way}span: {span(cell, way)}" for way in ("row", "col") if span(cell, way) > 1]
        if align := style.get("text-align") or cell.get("class").partition(" ")[0]:
            options.append(f"align: {align}")
        if "background-color" in style:
            options.append(f'fill: rgb("{style["background-color"]}")')
        return f"table.cell({', '.join(options)}, {body})" if options else body
