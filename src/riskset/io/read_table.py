"""Reading a table from a file of any kind.

A file that can be read in two ways is refused, with the argument that settles it.
"""

import os
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from riskset.data.errors import DataError
from riskset.io.archives import PACKED, check_file, kind_of, unpack
from riskset.io.columns import tidy_typed, typed, without_totals
from riskset.io.delimited_text import read_delimited
from riskset.io.encodings import check_encoding
from riskset.io.excel import read_workbook
from riskset.io.numbers import Spelling
from riskset.io.options import ReadOptions, as_list, without_codes
from riskset.io.parquet import read_arrow, with_labels_and_text
from riskset.io.r_data import read_r
from riskset.io.stata_spss_sas import READERS, read_package

_MOST_LAYERS = 4  # of packing: an .rds in a .tar.gz has three


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    dayfirst: bool | None = None,
    latest_year: int | Mapping[str, int] | None = None,
    decimal: str | None = None,
    missing: Mapping[str, Sequence[Any]] | None = None,
    header_row: int | None = None,
    skip_rows: Sequence[int] = (),
    keep_totals: bool = False,
    separator: str | None = None,
    quotes: bool | None = None,
    row_names: bool | None = None,
    fill: bool = False,
) -> pd.DataFrame:
    """Read a text, Excel, Stata, SPSS, SAS, R, Parquet or Feather file, compressed or not.

    Start with the path alone. A file that could be read in two ways is refused, with the argument
    that settles it.

    The kind of file, its separator and its header are found for you. Titles above the table, notes
    below it and empty rows are skipped, and names and cells are trimmed. A blank, ``NA``, ``N/A``,
    ``NaN``, ``NULL`` or ``.`` is missing, and so is any value that Stata, SPSS or SAS marks as
    missing. A column becomes numbers or dates only if every cell can. Otherwise it stays text, so
    that nothing is lost, and so do codes such as 038.9. Factors and value labels become categories.
    A measurement with a label on a few of its values stays numbers, and is blank where the label
    is such as "Missing" or "Refused".

    Parameters
    ----------
    path
        A file of at most 50 GB, unpacked, whose table fits in memory. One that is packed with gzip,
        bzip2, xz, Zstandard, zip or tar is unpacked into a private temporary folder while it is
        read.
    sheet
        Which table to read, by name or counted from 0: a spreadsheet's sheet, a file in an archive,
        a data frame in an R file, or a data set in a SAS transport file. A spreadsheet's default is
        its first sheet that shows anything, unless another has the same columns. The others need it
        if they hold several.
    encoding
        Such as ``"cp1252"``, for text that is neither UTF-8 nor marked as UTF-16.
    dayfirst
        Whether 01/02/2020 is in February. It is needed only if no date in the file settles it.
    latest_year
        The latest that a year of two digits can be, for every column or by column. With 2020,
        25/03/20 is in 2020 and 25/03/21 in 1921.
    decimal
        ``","`` or ``"."``. It is needed only if no number in the file says what 1,234 means.
    missing
        Further codes to leave blank, by column, such as ``{"age": [999], "bmi": ["ND"]}``.
    header_row
        The row that has the names, counted from 1. With 0 there is none, and the columns are
        ``column 1``, ``column 2`` and so on.
    skip_rows
        Rows to leave out, counted in the same way, such as a row of units.
    keep_totals
        Whether to keep the rows that start with "Total". Otherwise they are left out if they add
        up, and refused if they do not.
    separator
        The character between the cells of a text file, if it is not found.
    quotes
        ``False`` if quotes are ordinary characters. ``True`` if they enclose cells, even a cell
        whose lines look like rows.
    row_names
        Whether each row starts with a name that has no heading, as R writes them.
    fill
        Whether rows may differ in length, by blanks at their ends.

    Returns
    -------
    pandas.DataFrame

    Raises
    ------
    DataError
        If the file cannot be read, is too large, or is ambiguous. The message says what to pass.

    Warns
    -----
    DataWarning
        To say what was left out, left blank or left as text.
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"path must name a file, and this is a {type(path).__name__}.")
    file = Path(path).expanduser()
    if not file.is_file():
        raise DataError(f"There is no file {str(file)!r}.")
    check_encoding(encoding)
    options = ReadOptions(
        sheet=sheet,
        encoding=encoding,
        separator="\t" if separator == r"\t" else separator,
        quotes=quotes,
        header_row=header_row,
        skip_rows=as_list(skip_rows),
        row_names=row_names,
        fill=fill,
        keep_totals=keep_totals,
        missing={} if missing is None else missing,
        spelling=Spelling(dayfirst, decimal, latest_year=latest_year),
    )
    try:
        return without_codes(_read(file, options), options.missing)
    except DataError as error:
        raise DataError(f"{file.name}: {error}") from error.__cause__


def _read(file: Path, options: ReadOptions, layers: int = 0) -> pd.DataFrame:
    kind = "text"
    try:
        kind = kind_of(file)
        if kind not in PACKED:
            return _read_unpacked(file, kind, options)
        if layers == _MOST_LAYERS:
            raise DataError(f"It is packed more than {_MOST_LAYERS} times over. Unpack it first.")
        with tempfile.TemporaryDirectory() as folder:
            inner, sheet = unpack(file, kind, Path(folder), options.sheet)
            return _read(inner, replace(options, sheet=sheet), layers + 1)
    except (DataError, Warning):
        raise
    except Exception as error:  # each reader has its own kinds
        raise DataError(f"It could not be read as {kind}: {error}") from error


def _read_unpacked(file: Path, kind: str, options: ReadOptions) -> pd.DataFrame:
    check_file(file.stat().st_size, is_text=kind == "text")
    if kind == "text":
        cells, separator = read_delimited(file, options)
        return _with_types(cells, replace(options.spelling, separator=separator), options)
    if kind == "Excel":
        return _with_types(read_workbook(file, options), options.spelling, options)
    if options.skip_rows:
        raise DataError("skip_rows is for text and spreadsheets. Drop the rows after reading.")
    if kind in READERS:
        table = read_package(file, kind, options)
    elif kind in ("RDS", "RData"):
        table = read_r(file, kind, options)
    else:
        table = with_labels_and_text(read_arrow(file, kind), options.encoding)
    return tidy_typed(table, options.spelling)


def _with_types(cells: pd.DataFrame, spelling: Spelling, options: ReadOptions) -> pd.DataFrame:
    cells = without_codes(cells, options.missing, blank="")
    return typed(cells if options.keep_totals else without_totals(cells, spelling), spelling)


def tidy_parquet(table: pd.DataFrame) -> pd.DataFrame:
    """Some columns of a Parquet file, as `read_table` would give them."""
    return tidy_typed(with_labels_and_text(table, None), Spelling(None, None))
