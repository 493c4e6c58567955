"""A table as a full grid of cells, each of which knows its column, alignment and style."""

import re
from collections import defaultdict
from itertools import pairwise

from matplotlib.colors import to_hex

from riskset._book.publish.editions.nodes import Node, element
from riskset.data.errors import DataError

_GAP = 2  # between columns, in characters
_REMARK = 20  # the longest text that can stand in a column of numbers
_NUMERIC = re.compile(
    r"[\s(\[<>≤≥±+−–-]*\.?\d[\d\s.,:%()\[\]/±×e†+−–-]*(to [\d.,%)−-]+)?|NaN|-?inf"
)
_RULE = re.compile(r"([^{}]+)\{([^{}]*)\}")
_CHOICES = {
    "font-weight": ("bold", "normal"),
    "font-style": ("italic", "normal"),
    "text-align": ("left", "center", "right"),
}


def span(cell: Node, direction: str) -> int:
    """How many columns or rows a cell covers, as `direction` is "col" or "row"."""
    return int(cell.get(f"{direction}span") or 1)


def covered(cell: Node) -> range:
    """The columns that a cell lies in."""
    start = int(cell.get("data-column"))
    return range(start, start + span(cell, "col"))


def cells_in(part: Node) -> list[Node]:
    """The cells of a table, or of its head or body, row by row."""
    if part.tag == "tr":
        return part.elements
    return [cell for inner in part.elements for cell in cells_in(inner)]


def words_in(text: str) -> list[str]:
    """The pieces between which a cell's text may be broken."""
    return re.split(r" |(?<=\|)", text)


def arrange(head: list[Node], body: list[Node]) -> Node:
    """A table from its rows. Numbers are set to the right, and are never split over lines."""
    width = max(_place(head), _place(body))
    for rows in (head, body):
        _place(rows, width)
    columns = defaultdict(list)
    for cell in (cell for row in body for cell in row.elements if span(cell, "col") == 1):
        columns[cell.get("data-column")].append(cell)
    numeric = {column for column, cells in columns.items() if _holds_numbers(cells)}
    for cell in (cell for row in [*head, *body] for cell in row.elements):
        if span(cell, "col") > 1:
            cell.attributes["class"] = "center"
        elif cell.get("data-column") in numeric:
            whole = cell.tag == "td" and _NUMERIC.fullmatch(cell.text)
            cell.attributes["class"] = "right number" if whole else "right"
    groups = [Node(tag, [*rows]) for tag, rows in (("thead", head), ("tbody", body)) if rows]
    return Node("table", [*groups], {"data-columns": str(width)})


def panels(table: Node, room: int) -> list[Node]:
    """A table in pieces of at most `room` characters across, each with the rows' labels."""
    widths = _least_widths(table)
    if sum(widths) <= room:
        return [table]
    first_row = table.elements[-1].elements[0]
    labels = list(range(max(1, sum(cell.tag == "th" for cell in first_row.elements))))
    groups: list[list[int]] = [[]]
    for block in _kept_together(table, len(labels), widths, room):
        if groups[-1] and sum(widths[at] for at in [*labels, *groups[-1], *block]) > room:
            groups.append([])
        groups[-1] += block
    pieces = [_only(table, [*labels, *group]) for group in groups]
    pieces[0].attributes["id"] = table.get("id")
    continued = element("p", element("em", "The same rows, continued"), kind="caption")
    return [node for piece in pieces for node in (continued, piece)][1:]


def _least_widths(table: Node) -> list[int]:
    """The characters in each column's longest word or number, and in the gap beside it."""
    widths = [_GAP] * int(table.get("data-columns"))
    for cell in (cell for cell in cells_in(table) if span(cell, "col") == 1):
        words = [cell.text] if cell.has("number") else words_in(cell.text)
        column = int(cell.get("data-column"))
        widths[column] = max([widths[column], *(len(word) + _GAP for word in words)])
    return widths


def _kept_together(table: Node, labels: int, widths: list[int], room: int) -> list[range]:
    """The columns after the labels. Those under one heading stay together, if they fit."""
    spare = room - sum(widths[:labels])
    spans = [covered(cell) for cell in cells_in(table) if span(cell, "col") > 1]
    fitting = [columns for columns in spans if sum(widths[at] for at in columns) <= spare]
    joined = {at for columns in fitting for at in columns[1:]}
    starts = [at for at in range(labels, len(widths)) if at == labels or at not in joined]
    return [range(*ends) for ends in pairwise([*starts, len(widths)])]


def _only(table: Node, columns: list[int]) -> Node:
    def narrowed(row: Node) -> Node:
        cells: list[Node | str] = []
        for cell in row.elements:
            if kept := [columns.index(at) for at in covered(cell) if at in columns]:
                place = {"data-column": str(kept[0]), "colspan": str(len(kept))}
                cells.append(Node(cell.tag, cell.children, cell.attributes | place))
        return Node("tr", cells)

    groups = [Node(group.tag, [*map(narrowed, group.elements)]) for group in table.elements]
    return Node("table", [*groups], {"data-columns": str(len(columns))})


def _place(rows: list[Node], width: int = 0) -> int:
    """Note each cell's column, fill short rows out to a width, and count the columns."""
    taken: set[tuple[int, int]] = set()
    for line, row in enumerate(rows):
        column = 0
        for cell in row.elements:
            while (line, column) in taken:
                column += 1
            cell.attributes["data-column"] = str(column)
            for down in range(span(cell, "row")):
                taken.update((line + down, column + across) for across in range(span(cell, "col")))
        for gap in (column for column in range(width) if (line, column) not in taken):
            row.children.append(element("td", **{"data-column": str(gap)}))
    return 1 + max((column for _, column in taken), default=0)


def _holds_numbers(cells: list[Node]) -> bool:
    filled = [cell.text for cell in cells if cell.tag == "td" and cell.text.strip()]
    others = [text for text in filled if not _NUMERIC.fullmatch(text)]
    return 2 * len(others) < len(filled) and all(len(text) <= _REMARK for text in others)


def styles_by_id(sheet: str) -> dict[str, dict[str, str]]:
    """The properties that the style sheet of a pandas Styler gives to each cell."""
    styles: dict[str, dict[str, str]] = {}
    for selectors, declarations in _RULE.findall(sheet):
        for selector in map(str.strip, selectors.split(",")):
            if selector.startswith(".dataframe"):
                continue  # pandas aligns every table so, and the editions have their own way
            if not re.fullmatch(r"#[\w-]+", selector):
                raise DataError(f"The editions can style single cells only, and not {selector!r}")
            styles.setdefault(selector[1:], {}).update(properties(declarations))
    return styles


def properties(declarations: str) -> dict[str, str]:
    """The properties in a piece of CSS, with each colour in hexadecimal."""
    found = {}
    for declaration in filter(str.strip, declarations.split(";")):
        name, _, value = map(str.strip, declaration.lower().partition(":"))
        if name in ("color", "background-color"):
            found[name] = _colour(value)
        elif value in _CHOICES.get(name, ()):
            found[name] = value
        else:
            raise DataError(f"The editions cannot print the style {declaration.strip()!r}")
    return found


def _colour(value: str) -> str:
    try:
        return to_hex(value)
    except ValueError:
        raise DataError(f"The editions need a name or #rrggbb for the colour {value!r}") from None
