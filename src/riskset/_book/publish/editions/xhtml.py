"""The pages of the EPUB.

Mathematics within a sentence is MathML, which follows the reader's type. A displayed equation is
an SVG image, which can shrink to a narrow screen where MathML would be cut off.
"""

import re
from collections.abc import Mapping
from html import escape
from pathlib import Path

from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import TextLexer, find_lexer_class_by_name
from pygments.util import ClassNotFound

from riskset._book.publish.editions.compiling import POINTS_IN_EM, draw_formulas
from riskset._book.publish.editions.manuscript import Page, naming
from riskset._book.publish.editions.maths.tex import parse
from riskset._book.publish.editions.maths.to_mathml import to_mathml
from riskset._book.publish.editions.maths.to_typst import to_typst
from riskset._book.publish.editions.nodes import VOID, Node
from riskset._book.publish.editions.tables import panels
from riskset.data.errors import DataError

MEDIA_TYPES = {
    ".xhtml": "application/xhtml+xml",
    ".css": "text/css",
    ".svg": "image/svg+xml",
    ".png": "image/png",
    ".jpg": "image/jpeg",
    ".jpeg": "image/jpeg",
    ".gif": "image/gif",
}
_TABLE_ROOM = 70  # the characters across a small reader, which cannot scroll sideways
_KEPT = ("id", "class", "style", "start", "rowspan", "colspan")
_COLOURS = HtmlFormatter(nowrap=True, style="friendly")
_SVG_WIDTH = re.compile(rb'<svg[^>]* width="([\d.]+)pt"')


def document(title: str, body: str) -> str:
    """A whole page."""
    return (
        '<?xml version="1.0" encoding="utf-8"?>\n<!DOCTYPE html>\n'
        '<html xmlns="http://www.w3.org/1999/xhtml" xmlns:epub="http://www.idpf.org/2007/ops" '
        f'lang="en-GB" xml:lang="en-GB"><head><title>{escape(title)}</title>'
        f'<link rel="stylesheet" href="book.css"/></head><body>{body}</body></html>'
    )


def code_colours() -> str:
    """The style sheet for highlighted code."""
    return "\n".join(_COLOURS.get_token_style_defs("pre"))


class Writer:
    """Writes the pages, which it is given by their files' names, and collects their images."""

    def __init__(self, pages: Mapping[str, Page]) -> None:
        self._files: dict[str, str] = {}  # in which each id lies
        formulas = {}
        for file, page in pages.items():
            for node in page.body.walk():
                self._files[node.get("id")] = file
                if node.has("equation"):
                    with naming(page.name):
                        formulas[node.text] = to_typst(parse(node.text))
        self._drawn = dict(zip(formulas, draw_formulas([*formulas.values()]), strict=True))
        self.images: dict[str, bytes] = {}

    def within(self, node: Node) -> str:
        """A node's children."""
        return "".join(
            escape(child, quote=False) if isinstance(child, str) else self._write(child)
            for child in node.children
        )

    def link_to(self, heading: Node) -> str:
        """A line of the table of contents, which a reader's menu shows as plain text."""
        return f'<a href="{self._address(heading.get("id"))}">{escape(heading.text)}</a>'

    def _address(self, target: str) -> str:
        return f"{self._files[target]}#{target}"

    def _write(self, node: Node) -> str:
        kept = _kept(node)
        match node.tag:
            case "a":
                href = node.get("href") if node.has("outside") else self._address(node.get("href"))
                return f'<a href="{escape(href)}">{self.within(node)}</a>'
            case "math":
                opening = 'math xmlns="http://www.w3.org/1998/Math/MathML"'
                formula = to_mathml(parse(node.text))
                return f'<{opening} alttext="{escape(node.text)}">{formula}</math>'
            case "div" if node.has("equation"):
                return f"<div{kept}>{self._equation(node)}</div>"
            case "pre" if node.has("code"):
                return f"<pre{kept}>{_highlighted(node)}</pre>"
            case "img":
                file = Path(node.get("src"))
                source = self._add_image(file.read_bytes(), file.suffix.lower())
                return f'<img{kept} src="{source}" alt="{escape(node.get("alt"))}"/>'
            case "table":
                return "".join(map(self._panel, panels(node, _TABLE_ROOM)))
            case tag if tag in VOID:
                return f"<{tag}{kept}/>"
        return f"<{node.tag}{kept}>{self.within(node)}</{node.tag}>"

    def _panel(self, node: Node) -> str:
        if node.tag != "table":
            return self._write(node)
        return f'<div class="table"><table{_kept(node)}>{self.within(node)}</table></div>'

    def _equation(self, node: Node) -> str:
        drawing = self._drawn[node.text]
        ems = float(_SVG_WIDTH.findall(drawing)[0]) / POINTS_IN_EM
        source, alt = self._add_image(drawing, ".svg"), escape(" ".join(node.text.split()))
        number = (
            f'<span class="tag">{escape(node.get("title"))}</span>' if node.get("title") else ""
        )
        return f'<img src="{source}" alt="{alt}" style="width: {ems:.2f}em"/>{number}'

    def _add_image(self, content: bytes, suffix: str) -> str:
        if not MEDIA_TYPES.get(suffix, "").startswith("image/"):
            raise DataError(f"An EPUB cannot hold a {suffix} image. Use PNG, JPEG or SVG.")
        name = f"image-{len(self.images) + 1}{suffix}"
        self.images[name] = content
        return name


def _kept(node: Node) -> str:
    return "".join(f' {name}="{escape(node.get(name))}"' for name in _KEPT if node.get(name))


def _highlighted(code: Node) -> str:
    try:
        lexer = find_lexer_class_by_name(code.get("data-language"))()
    except ClassNotFound:
        lexer = TextLexer()
    # Each line is a block, so that one which wraps can be indented.
    lines = highlight(code.text, lexer, _COLOURS).splitlines(keepends=True)
    return "".join(f'<span class="line">{line}</span>' for line in lines)
