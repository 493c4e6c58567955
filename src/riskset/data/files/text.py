"""Delimited text: its rows, and whether they fit its header."""

import csv
import io
import re
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from riskset.data.errors import DataError, counted, warn
from riskset.data.files.encodings import decode_file
from riskset.data.files.layout import LOOK_AHEAD, find_header, with_names
from riskset.data.files.notes import is_value, without_notes
from riskset.data.files.separators import find_separator, regular, spaced_header, split

_NAMES_A_PERSON = re.compile(r"id|nr|no\b|num|subj|pat|pers|rec|obs|case|name", re.IGNORECASE)


def read_delimited(
    file: Path, encoding: str | None, header_row: int | None
) -> tuple[pd.DataFrame, str]:
    """The cells as text under their names, and the separator."""
    text = decode_file(file.read_bytes(), encoding).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise DataError("It is not text, or any other kind of file that read_table knows.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    separator = find_separator(text)
    if separator == " " and header_row is None:  # a title splits too, into any number of words
        header_row = (spaced_header(text) or 0) + 1
    text = regular(text, separator)
    try:
        first = list(islice(split(text, separator), LOOK_AHEAD + (header_row or 0)))
        widths = np.fromiter(map(len, split(text, separator)), dtype=int)
    except csv.Error as error:
        raise DataError(f"A quote is never closed, or a cell is very long: {error}.") from error
    place = find_header(first, header_row)
    lines = place + 1 + sum(cell.count("\n") for row in first[: place + 1] for cell in row)
    body = "".join(text.split("\n", lines)[lines:])
    try:
        cells = _cells(body, separator, widths[place:].max())
    except pd.errors.ParserError as error:
        raise DataError(f"A quote is never closed. Close it or remove it. ({error})") from error
    if '"' in body:
        _warn_if_merged(cells, separator)
    cells = without_notes(cells)
    own_widths = pd.Series(widths[place + 1 :]).reindex(cells.index)
    rows = _Rows(cells, own_widths, separator, first_line=lines + 1)
    table = with_names(cells, rows.fitted(first[place], quoted_start=_starts_as_r(body, separator)))
    _warn_if_unsplit(table)
    return table, separator


def _cells(body: str, separator: str, width: int) -> pd.DataFrame:
    """A row for each line, blank ones too, padded to the width."""
    widest = separator.join(['""'] * max(width, 1))
    cells = pd.read_csv(
        io.StringIO(f"{widest}\n{body}"),
        sep=separator,
        header=None,
        dtype=str,
        na_filter=False,
        skipinitialspace=True,
        skip_blank_lines=False,
    )
    return cells.iloc[1:].reset_index(drop=True)


def _starts_as_r(body: str, separator: str) -> bool:
    """Whether the first cell is a number in quotes among bare ones, as only row names are."""
    line = body.partition("\n")[0]
    return bool(re.match(rf'"\d+"[{separator}](.*[{separator}])?(-?\d|NA)', line))


class _Rows:
    """The rows below the header, each with the number of cells that its line had."""

    def __init__(
        self, cells: pd.DataFrame, widths: pd.Series, separator: str, first_line: int
    ) -> None:
        self.cells, self.separator, self.first_line = cells, separator, first_line
        lone = widths <= 1
        blank = cells[0].str.strip().eq("") & lone
        self.widths = widths[~blank]

    def fitted(self, names: list[str], quoted_start: bool) -> list[str]:
        """A name for each column. It refuses, or warns of, rows that do not fit the header."""
        beyond = self.cells.iloc[:, len(names) :]
        longer = pd.Series(False, index=self.cells.index)
        for column in beyond:
            longer |= beyond[column].str.strip().ne("")
        one_more = len(self.widths) > 0 and (self.widths == len(names) + 1).all()
        if one_more and longer.any() and self._start_with_names():
            self._warn_unless_from_r(names, quoted_start)
            names = ["", *names]
        elif longer.any():
            row = longer.idxmax()
            raise DataError(
                f"The header has {counted(len(names), 'name')}, and row {row + 1} below it has "
                f"more cells (line {self._line(row)}). Put quotes around any cell that holds "
                f"{self.separator!r}, add the missing name, or pass header_row."
            )
        elif one_more and quoted_start:
            warn(
                "Each row ends in an empty cell that has no name, which was dropped. If R wrote "
                "the file with row names, the names are one column off: use row.names = FALSE."
            )
        last_named = max((j for j, name in enumerate(names, 1) if name.strip()), default=0)
        self._check_short(last_named)
        return names + [""] * (self.cells.shape[1] - len(names))

    def _start_with_names(self) -> bool:
        starts = self.cells.loc[self.widths.index, 0]
        return bool(starts.is_unique and starts.ne("").all())

    def _warn_unless_from_r(self, names: list[str], quoted_start: bool) -> None:
        """R leaves its row names without a heading. But the last name may be the one missing."""
        starts = self.cells.loc[self.widths.index, 0].tolist()
        numbered = starts == [str(row) for row in range(1, len(starts) + 1)]
        unquoted_r = numbered and self.separator in " \t" and not _NAMES_A_PERSON.search(names[0])
        if not quoted_start and not unquoted_r:
            first = self.cells.loc[self.widths.index[0]]
            warn(
                f"Each row has one cell more than the header has names. The first was taken for a "
                f"row name, as R writes them, so {names[0]!r} starts with {first[1]!r}. If it "
                f"should start with {first[0]!r}, add the missing name to the header."
            )

    def _check_short(self, width: int) -> None:
        short = self.widths[self.widths < width]
        if short.empty:
            return
        found = (
            f"The header has {width} columns, but there are fewer cells in "
            f"{counted(len(short), 'row')}, first on line {self._line(short.index[0])}."
        )
        if self.separator == " ":
            raise DataError(
                f"{found} With spaces between cells, it is not known which are missing. Write NA "
                "for them and quote any name with a space, or export the table as CSV."
            )
        warn(f"{found} The last columns were left blank there. Check that no cell has shifted.")

    def _line(self, row: int) -> int:
        """A row's line in the file. A quoted cell above it may have taken several."""
        breaks = sum(self.cells[j].iloc[:row].str.count("\n").sum() for j in self.cells)
        return int(self.first_line + row + breaks)


def _warn_if_merged(cells: pd.DataFrame, separator: str) -> None:
    """Stray quotes join rows into one cell."""
    in_a_row = max(cells.shape[1] - 1, 1)  # separators
    for name in cells:
        long = cells.loc[cells[name].str.contains("\n", regex=False), name]
        merged = long[long.str.count(re.escape(separator)) >= in_a_row]
        if len(merged):
            warn(
                f"A quoted cell in row {merged.index[0] + 1} below the header spans lines that "
                "look like rows. If its quotes are stray, those rows have been lost in it."
            )


def _warn_if_unsplit(table: pd.DataFrame) -> None:
    """One column is seldom a table, unless it is plainly a single number, date or word."""
    if table.shape[1] == 1:
        name = table.columns[0]
        cells = [cell.strip() for cell in table[name].head(LOOK_AHEAD)]
        plain = [is_value(cell) or re.fullmatch(r"[\w.+<>-]*", cell) for cell in cells]
        parts = re.split(r"[\s,;:|]+", name)
        matching = all(len(re.split(r"[\s,;:|]+", cell)) == len(parts) for cell in cells)
        if not all(plain) or (len(parts) > 1 and matching and cells):
            warn(
                f"The file has one column, {name!r}. If it should have more, save it with commas "
                "or tabs between the cells."
            )
