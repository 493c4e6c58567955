"""Tables as CSV, Excel and HTML files, in which a label is never taken for a formula or markup.

A label such as ``=1+1`` is a text cell with a hidden quote prefix in Excel, gains an apostrophe in
CSV (which `read_table` keeps), and is escaped and marked as text in HTML.
"""

import csv
import datetime
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from riskset.data.errors import DataError

DASH = "–"  # for a number that is not there

Value: TypeAlias = str | bool | int | float | datetime.date | None


@dataclass(frozen=True)
class Sheet:
    """One row of names, and the rows below it. The first ``labels`` columns were the index."""

    names: list[str]
    rows: list[list[Value]]
    labels: int

    @classmethod
    def of(cls, table: pd.DataFrame, unnamed: str) -> Self:
        """Keep the index, unless it only numbers the rows. ``unnamed`` heads one with no name."""
        index = table.index
        is_numbering = index.names == [None] and index.dtype.kind in "iu"
        levels = [] if is_numbering else [index.get_level_values(i) for i in range(index.nlevels)]
        names = [unnamed if level.name is None else level.name for level in levels]
        columns = [*levels, *(column for _, column in table.items())]
        rows = [[_plain(value) for value in row] for row in zip(*columns, strict=True)]
        return cls([_name(name) for name in [*names, *table.columns]], rows, len(levels))


def written(value: Any) -> str:
    """Text as it is, a count in full, and any other number to four or five digits."""
    if isinstance(value, str):
        return value
    if pd.isna(value):
        return DASH
    if 1 <= abs(value) < 1e15 and value % 1 == 0:
        return f"{value:,.0f}"
    return f"{value:.5g}" if abs(value) >= 1e3 else f"{value:.4g}"


def _name(name: Any) -> str:
    parts = name if isinstance(name, tuple) else (name,)
    return ", ".join(str(part) for part in parts if part != "")


def _plain(value: Any) -> Value:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return None
    if isinstance(value, np.bool_ | np.number) and not isinstance(value, np.timedelta64):
        value = value.item()
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else str(value)
    if isinstance(value, datetime.datetime):
        if value.tzinfo is not None:  # a spreadsheet has no time zones
            return value.isoformat(" ")
        return value.date() if value.time() == datetime.time() else value
    return value if isinstance(value, int | datetime.date) else str(value)


_FORMULA = ("=", "+", "-", "@")
_MOST_ROWS, _MOST_COLUMNS, _MOST_CHARACTERS, _MOST_DIGITS = 1_048_575, 16_384, 32_767, 15
_WIDTHS = 12, 60  # of a column, in characters


def as_csv(grid: Sheet) -> bytes:
    """UTF-8, with the byte-order mark by which Excel knows it."""
    text = io.StringIO()
    rows: list[list[Value]] = [[*grid.names], *grid.rows]
    for row in rows:
        csv.writer(text).writerow(f"'{value}" if _looks_computed(value) else value for value in row)
    return text.getvalue().encode("utf-8-sig")


def as_excel(grid: Sheet, title: str | None) -> bytes:
    """A workbook in which each cell has its own type."""
    from openpyxl import Workbook
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    _check_size(grid)
    book, bold = Workbook(write_only=True), Font(bold=True)
    book.properties.creator, book.properties.title = "riskset", title and _legal(title)
    sheet = book.create_sheet("Table")
    sheet.freeze_panes = f"{get_column_letter(grid.labels + 1)}2"
    for place, column in enumerate(zip(grid.names, *grid.rows, strict=True), 1):
        longest = max(len(value) for value in column if isinstance(value, str))
        width = min(max(longest + 2, _WIDTHS[0]), _WIDTHS[1])
        sheet.column_dimensions[get_column_letter(place)].width = width
    header = [_cell(sheet, heading) for heading in grid.names]
    for cell in header:
        cell.font = bold
    sheet.append(header)
    for row in grid.rows:
        sheet.append([_cell(sheet, value) for value in row])
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def _looks_computed(value: Value) -> bool:
    return isinstance(value, str) and value.lstrip().startswith(_FORMULA)


def _legal(text: str) -> str:
    """The file's XML has no way to hold most control characters."""
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    return str(ILLEGAL_CHARACTERS_RE.sub("\N{REPLACEMENT CHARACTER}", text))


def _cell(sheet: Any, value: Value) -> Any:
    from openpyxl.cell import WriteOnlyCell

    if isinstance(value, int) and abs(value) >= 10**_MOST_DIGITS:  # Excel would round it
        value = str(value)
    if isinstance(value, datetime.date) and value.year < 1900:  # Excel's calendar starts then
        value = str(value)
    if not isinstance(value, str):
        return value
    cell = WriteOnlyCell(sheet, _legal(value))
    cell.data_type = "s"  # openpyxl takes "=..." for a formula, and "#N/A" for an error
    if _looks_computed(value):
        cell.quotePrefix = True  # so that it is still text once it has been edited
    return cell


def _check_size(grid: Sheet) -> None:
    if len(grid.rows) > _MOST_ROWS or len(grid.names) > _MOST_COLUMNS:
        raise DataError(
            f"A sheet holds {_MOST_ROWS:,} rows and {_MOST_COLUMNS:,} columns, and this table has "
            f"{len(grid.rows):,} and {len(grid.names):,}. Write it as .csv."
        )
    if any(isinstance(v, str) and len(v) > _MOST_CHARACTERS for row in grid.rows for v in row):
        raise DataError(f"A cell has over Excel's {_MOST_CHARACTERS:,} characters. Write a .csv.")


# Each cell carries its own style, since a style sheet does not survive pasting. The mso- rule
# makes Excel take a cell as text.
_PAGE = r"""<!doctype html>
<html lang="en"><head><meta http-equiv="Content-Type" content="text/html; charset=utf-8">
<title>{{ title or "Table" }}</title></head>
{% set font = "font-family: 'Times New Roman', serif; font-size: 10pt; " %}
{% set as_text = "mso-number-format: '\\@'; " %}
{% set rule = "1pt solid black; " %}
{% macro style(place, value) -%}
{{ font }}padding: 2pt 6pt; text-align: {{ "left" if on_left[place] else "right" }};
{{- as_text if value is string }}
{%- endmacro %}
<body>
{% if title %}<p style="{{ font }}{{ as_text }}"><b>{{ title }}</b></p>{% endif %}
<table style="border-collapse: collapse">
<thead><tr>
{% for name in names %}
<th scope="col"
 style="{{ style(loop.index0, name) }}border-top: {{ rule }}border-bottom: {{ rule }}">
{{- name }}</th>
{% endfor %}
</tr></thead>
<tbody>
{% for row in rows %}
{% set last = loop.last %}
<tr>
{% for value in row %}
<td style="{{ style(loop.index0, value) }}{{ 'border-bottom: ' + rule if last }}">
{{- shown(value) }}</td>
{% endfor %}
</tr>
{% endfor %}
</tbody></table>
{% for note in notes %}
<p style="{{ font }}{{ as_text }}margin: 2pt 0">{{ note }}</p>
{% endfor %}
</body></html>
"""


def as_html(grid: Sheet, title: str | None, notes: Sequence[str], *, formatted: bool) -> str:
    """Rules above and below, as journals have. In a ``formatted`` table, text is numbers."""
    import jinja2

    on_left = [
        place < grid.labels or not (formatted or _has_numbers(grid, place))
        for place in range(len(grid.names))
    ]
    page: jinja2.Template = jinja2.Template(_PAGE, autoescape=True, trim_blocks=True)
    return page.render(
        title=title, names=grid.names, rows=grid.rows, notes=notes, on_left=on_left, shown=_shown
    )


def _has_numbers(grid: Sheet, place: int) -> bool:
    return any(type(row[place]) in (int, float) for row in grid.rows)


def _shown(value: Value) -> str:
    """A column of integers may be years or identifiers, which take no commas."""
    return written(value) if value is None or isinstance(value, float) else str(value)
