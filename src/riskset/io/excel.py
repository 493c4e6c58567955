"""A workbook's sheets, read by calamine.

It sets aside memory for the whole rectangle around a sheet's cells, and ends the process if there
is not enough. So the rectangle is measured first, from the sheet's XML. Sheets in .xls and .xlsb
files can be measured only once they are loaded.
"""

import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple
from xml.etree import ElementTree

import pandas as pd

from riskset.data.errors import DataError, listing, warn
from riskset.io.archives import check_file, check_table, choose
from riskset.io.layout import LOOK_AHEAD, filled, find_header, with_names, without_notes
from riskset.io.options import ReadOptions

_MOST_EMPTY = 2_000_000  # cells of a rectangle that is all but empty
_BYTES_FOR_A_CELL = 32
_FILLED = re.compile(rb' r="([A-Z]{1,3})(\d+)"[^>/]*>\s*<[^/]')
_UNCOMPUTED = re.compile(
    rb' r="([A-Z]+\d+)"(?![^>]*t="str")[^>]*><f[^<]*</f>(?:<v ?/>|<v></v>)?</c>'
)


class _Extent(NamedTuple):
    rows: int
    columns: int
    cells: int


def read_workbook(file: Path, options: ReadOptions) -> pd.DataFrame:
    """The cells of the chosen sheet, or of the first that shows anything, under their names."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    parts = _parts(file)
    with file.open("rb") as opened:
        book = CalamineWorkbook.from_filelike(opened)

    def rows_of(name: str, most: int | None = None) -> list[list[Any]]:
        if name in parts:
            _check_sheet(file, parts[name], name)
        return _rows(book.get_sheet_by_name(name), name, most)

    names = book.sheet_names
    if options.sheet is not None:
        return _table(rows_of(names[choose(names, options.sheet, "sheet")]), options)
    shown = [own.name for own in book.sheets_metadata if own.visible == SheetVisibleEnum.Visible]
    for place, name in enumerate(shown):
        if rows := rows_of(name):
            table, alike = _table(rows, options), [name]
            header = filled(find_header(rows[:LOOK_AHEAD], options.header_row)[0])
            for other in shown[place + 1 :]:
                with suppress(DataError):  # a sheet that was not asked for
                    if header and header in map(filled, rows_of(other, most=50)):
                        alike.append(other)
            if len(alike) > 1:
                raise DataError(
                    f"The sheets {listing(alike)} have the same columns, so one may be only part "
                    f"of the table. Choose one, as with sheet={name!r}. To have them all, read "
                    "each and join them with pd.concat."
                )
            if len(names) > 1:
                warn(f"Read the sheet {name!r}, of {listing(names)}. Choose with sheet=...")
            return table
    raise DataError("It is empty.")


def _table(rows: list[list[Any]], options: ReadOptions) -> pd.DataFrame:
    for number in options.skip_rows:
        if number <= len(rows):
            rows[number - 1] = [""] * len(rows[0])
    given = options.header_row
    names, above = find_header(rows[: LOOK_AHEAD + (given or 0)], given)
    numbers = range(above + 1, len(rows) + 1)
    cells = pd.DataFrame(rows[above:], index=numbers, columns=range(len(names)), dtype=object)
    return with_names(without_notes(cells), names, above, options)


def _rows(sheet: Any, name: str, most: int | None) -> list[list[Any]]:
    """The cells from A1. One that is merged down a column belongs to each of its rows."""
    if sheet.end is None:
        return []
    height, width = (last + 1 for last in sheet.end)
    if height * width > _MOST_EMPTY:
        cells = sum(len(row) - row.count("") for row in sheet.iter_rows())
        _check_extent(_Extent(height, width, cells), name)
    rows = [list(map(_plain, row)) for row in sheet.to_python(skip_empty_area=False, nrows=most)]
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or []:
        if left == right < width:
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]
    return rows


def _plain(cell: Any) -> Any:
    if isinstance(cell, float):
        return int(cell) if cell.is_integer() and abs(cell) < 2**63 else cell
    return cell.strip() if isinstance(cell, str) else cell


def _parts(file: Path) -> dict[str, str]:
    """Where an .xlsx file keeps each sheet. An .ods file is measured at once, as it is read so."""
    if not zipfile.is_zipfile(file):
        return {}
    with zipfile.ZipFile(file) as packed:
        check_file(sum(member.file_size for member in packed.infolist()))
        held = packed.namelist()
        if "content.xml" in held:
            with packed.open("content.xml") as content:
                for name, extent in _open_document_extents(content):
                    _check_extent(extent, name)
        if "xl/workbook.xml" not in held:
            return {}
        sheets = ElementTree.fromstring(packed.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        links = ElementTree.fromstring(packed.read("xl/_rels/workbook.xml.rels"))
    paths = {link.get("Id"): PurePosixPath("/xl", link.get("Target", "")) for link in links}
    return {own["name"]: str(paths[own["id"]])[1:] for own in map(_attributes, sheets)}


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {name.rpartition("}")[2]: value for name, value in element.items()}


def _check_sheet(file: Path, part: str, name: str) -> None:
    from openpyxl.utils import column_index_from_string

    with zipfile.ZipFile(file) as packed:
        xml = packed.read(part) if part in packed.namelist() else b""
    if b"<f" in xml and (found := _UNCOMPUTED.search(xml)):
        raise DataError(
            f"Cell {found[1].decode()} of {name!r} has a formula that was never computed. Open the "
            "workbook in a spreadsheet program, and save it."
        )
    if cells := _FILLED.findall(xml):
        letters, rows = (set(side) for side in zip(*cells, strict=True))
        width = max(column_index_from_string(column.decode()) for column in letters)
        _check_extent(_Extent(max(map(int, rows)), width, len(cells)), name)


def _open_document_extents(content: Any) -> Iterator[tuple[str, _Extent]]:
    """Such a file writes a run of equal rows or cells once, with their number."""
    row = column = across = rows = columns = cells = 0
    for _, element in ElementTree.iterparse(content):
        tag, own = element.tag.rpartition("}")[2], _attributes(element)
        if tag.endswith("table-cell"):
            repeats = int(own.get("number-columns-repeated", 1))
            column += repeats
            if "value-type" in own:
                across, columns = across + repeats, max(columns, column)
        elif tag == "table-row":
            repeats = int(own.get("number-rows-repeated", 1))
            row += repeats
            rows, cells = row if across else rows, cells + across * repeats
            column = across = 0
            element.clear()
        elif tag == "table":
            yield own.get("name", ""), _Extent(rows, columns, cells)
            row = rows = columns = cells = 0


def _check_extent(extent: _Extent, name: str) -> None:
    from openpyxl.utils import get_column_letter

    area = extent.rows * extent.columns
    if area > max(_MOST_EMPTY, 50 * extent.cells):
        raise DataError(
            f"The sheet {name!r} reaches row {extent.rows} and column "
            f"{get_column_letter(extent.columns)}, but is almost empty. Delete the stray cells far "
            "from the table, or copy the table to a new workbook."
        )
    check_table(_BYTES_FOR_A_CELL * area)
