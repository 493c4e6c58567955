"""The book as HTML, from which pandoc makes an EPUB 3 file. Its look is in ``book.css``.

Mathematics within a sentence is MathML, which follows the reader's type. A displayed equation is
an SVG image, which can shrink to a narrow screen where MathML would be cut off.
"""

import re
import uuid
from base64 import b64encode
from collections.abc import Mapping
from html import escape
from itertools import groupby
from pathlib import Path

from riskset._book.publish.editions.manuscript import Manuscript
from riskset._book.publish.editions.maths import Formula, as_script, for_mathml
from riskset._book.publish.editions.nodes import VOID, Node
from riskset._book.publish.editions.programs import run_pandoc
from riskset._book.publish.editions.reading import HEADINGS
from riskset._book.publish.editions.tables import panels

_TABLE_ROOM = 70  # the characters across a small reader, which cannot scroll sideways


def as_epub(book: Manuscript, formulas: Mapping[str, Formula]) -> bytes:
    """The EPUB file. Its parts are the first rank of headings, and its chapters the second."""
    html = ""
    for part, pages in groupby(book.pages, lambda page: page.part):
        text = "".join(_within(page.body, formulas) for page in pages)
        # The title of the first page, which is in no part, ranks with the parts.
        html += (
            f"<h1>{escape(part)}</h1>{text}" if part else re.sub("(</?)h2", r"\1h1", text, count=2)
        )
    metadata = {
        "title": book.title,
        "subtitle": book.subtitle,
        "author": book.author,
        "lang": "en-GB",
        "identifier": uuid.uuid5(uuid.NAMESPACE_OID, f"{book.title}: {book.subtitle}").urn,
        "abstract-title": "This edition",
        "abstract": " ".join(book.notes),
        "toc-title": "Contents",
    }
    options = [f"--metadata={name}:{value}" for name, value in metadata.items() if value]
    options += ["--mathml", "--toc", "--toc-depth=3", "--split-level=2"]
    return run_pandoc(html, "epub3", f"--css={Path(__file__).with_name('book.css')}", *options)


def _within(node: Node, formulas: Mapping[str, Formula]) -> str:
    return "".join(
        escape(child) if isinstance(child, str) else _write(child, formulas)
        for child in node.children
    )


def _write(node: Node, formulas: Mapping[str, Formula]) -> str:
    """An element. Pandoc keeps the id and class of few kinds, so others get a div or a span."""
    tag, marks = node.tag, _attributes(node, "id", "class")
    if tag == "table":
        pieces = panels(node, _TABLE_ROOM)
        written = (
            f"<table>{_within(piece, formulas)}</table>"
            if piece.tag == tag
            else _write(piece, formulas)
            for piece in pieces
        )
        return f'<div class="table"{marks}>{"".join(written)}</div>'
    inner = _within(node, formulas)
    match tag:
        case "math":
            return for_mathml(node)
        case "div" if node.has("equation"):
            return f"<div{marks}>{_equation(node, formulas[as_script(node)])}</div>"
        case "a":
            href = node.get("href") if node.has("outside") else f"#{node.get('href')}"
            return f'<a href="{escape(href)}">{inner}</a>'
        case "img":
            source = Path(node.get("src")).resolve().as_uri()
            return f'<div{marks}><img src="{source}"{_attributes(node, "alt")}></div>'
        case "pre":
            return f'<div{marks}><pre class="{node.get("data-language")}">{inner}</pre></div>'
        case "dt" if marks:
            return f"<{tag}><span{marks}>{inner}</span></{tag}>"
        case "li" | "dd" if marks:
            return f"<{tag}><div{marks}>{inner}</div></{tag}>"
        case "p" | "ul" | "ol" | "dl" | "blockquote" | "figure" | "hr" if marks:
            return f"<div{marks}><{tag}{_attributes(node, 'start')}>{inner}</{tag}></div>"
        case _ if tag in HEADINGS:
            tag = f"h{min(int(tag[1]) + 1, 6)}"
    opening = f"<{tag}{marks}{_attributes(node, 'style', 'start', 'rowspan', 'colspan')}>"
    return opening if tag in VOID else f"{opening}{inner}</{tag}>"


def _attributes(node: Node, *names: str) -> str:
    return "".join(f' {name}="{escape(node.get(name))}"' for name in names if node.get(name))


def _equation(node: Node, formula: Formula) -> str:
    source = f"data:image/svg+xml;base64,{b64encode(formula.svg).decode()}"
    alt, number = escape(" ".join(node.text.split())), escape(node.get("title"))
    image = f'<img src="{source}" alt="{alt}" style="width: {formula.ems:.2f}em">'
    return f'{image}<span class="tag">{number}</span>' if number else image
