"""Tables in Typst, with the samples of each column from which ``book.typ`` works out its width."""

from collections.abc import Callable, Iterable
from math import ceil
from typing import TypeAlias

from riskset._book.publish.editions.maths.to_typst import quoted
from riskset._book.publish.editions.nodes import Node, element
from riskset._book.publish.editions.styles import properties
from riskset._book.publish.editions.tables import cells_in, covered, panels, span, words_in

Within: TypeAlias = Callable[[Node], str]  # writes a node's children

_ROOM = 125  # the characters across a page, in the smallest type that reads well
_MEASURED = 3  # how many of a column's longest words and cells Typst measures


def array(items: Iterable[str]) -> str:
    """A Typst array."""
    return "(" + "".join(f"{item}, " for item in items) + ")"


def set_table(table: Node, within: Within) -> str:
    """The call that sets a table, in panels if it is too wide."""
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
