"""Setting the book as a PDF, with Typst. The look of its pages is in ``book.typ``."""

from importlib.resources import files
from pathlib import Path

from riskset._book.publish.editions.compiling import compile_pdf
from riskset._book.publish.editions.manuscript import Manuscript, Page, naming
from riskset._book.publish.editions.maths.tex import parse
from riskset._book.publish.editions.maths.to_typst import quoted, to_typst
from riskset._book.publish.editions.nodes import Node
from riskset._book.publish.editions.pdf_tables import array, set_table
from riskset._book.publish.editions.reading import HEADINGS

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


def as_pdf(book: Manuscript) -> bytes:
    """The PDF file."""
    setter = _Setter()
    notes = array(map(quoted, book.notes))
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
                return set_table(node, self._within)
        return {"br": "linebreak()", "hr": "line(length: 100%)"}[node.tag]

    def _link(self, node: Node) -> str:
        words, target = self._within(node), node.get("href")
        if node.has("outside"):
            spelled_out = "/" in node.text and node.text.removeprefix("doi:") in target
            return f"{'link' if spelled_out else 'outside'}({quoted(target)})[{words}]"
        return f"{'paged' if node.has('paged') else 'link'}(<{target}>)[{words}]"
