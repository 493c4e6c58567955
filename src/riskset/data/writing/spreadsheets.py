"""CSV and Excel files."""

import csv
import datetime
import io
from typing import Any

from riskset.data.errors import DataError
from riskset.data.writing.cells import Grid, Value

_FORMULA = ("=", "+", "-", "@")
_MOST_ROWS, _MOST_COLUMNS, _MOST_CHARACTERS, _MOST_DIGITS = 1_048_575, 16_384, 32_767, 15
_WIDTHS = 12, 60  # of a column, in characters


def as_csv(grid: Grid) -> bytes:
    """UTF-8, with the byte-order mark by which Excel knows it."""
    text = io.StringIO()
    rows: list[list[Value]] = [[*grid.names], *grid.rows]
    for row in rows:
        csv.writer(text).writerow(f"'{value}" if _looks_computed(value) else value for value in row)
    return text.getvalue().encode("utf-8-sig")


def as_excel(grid: Grid, title: str | None) -> bytes:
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


def _check_size(grid: Grid) -> None:
    if len(grid.rows) > _MOST_ROWS or len(grid.names) > _MOST_COLUMNS:
        raise DataError(
            f"A sheet holds {_MOST_ROWS:,} rows and {_MOST_COLUMNS:,} columns, and this table has "
            f"{len(grid.rows):,} and {len(grid.names):,}. Write it as .csv."
        )
    if any(isinstance(v, str) and len(v) > _MOST_CHARACTERS for row in grid.rows for v in row):
        raise DataError(f"A cell has over Excel's {_MOST_CHARACTERS:,} characters. Write a .csv.")
