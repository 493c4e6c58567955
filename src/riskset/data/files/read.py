"""The one entrance for files: which kind it is, whether it is too large, and who reads it."""

import os
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd

from riskset.data.errors import DataError, check_choice, check_flag, listing, warn
from riskset.data.files.columns import Spelling, tidy_typed, typed
from riskset.data.files.layout import below_header
from riskset.data.files.text import read_delimited
from riskset.data.memory import require_memory

MOST_BYTES = 50 * 10**9

_BYTES_IN_MEMORY = 6  # for each byte of a file, at the peak of reading it
_BY_START = {
    b"PAR1": "Parquet",
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
    b"<stata_dta>": "Stata",
    b"HEADER RECORD*": "SAS transport",
    b"PK\x03\x04": "Excel",
    b"\xd0\xcf\x11\xe0": "Excel",
}
_BY_ENDING = {".dta": "Stata", ".sas7bdat": "SAS"}


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Stata, SPSS, SAS or Parquet file.

    The encoding, the separator and the header are found for you. Titles above the header and empty
    rows are skipped, and names and cells are trimmed. A blank, ``NA``, ``N/A``, ``NaN``, ``NULL``
    or ``.`` is missing. A column becomes numbers or dates only if every cell can. Otherwise it
    stays text, so that nothing is lost. Stata's and SPSS's value labels become categories.

    Parameters
    ----------
    path
        A file of at most 50 GB, unpacked, whose table fits in the machine's memory.
    sheet
        A spreadsheet's sheet, by name or counted from 0. By default the first that has anything.
    dayfirst
        Whether 01/02/2020 is in February. It is needed only if no date in the file settles it.
    decimal
        ``","`` or ``"."``. It is needed only if no number in the file says what 1,234 means.
    encoding
        Such as ``"cp1250"``. Unicode and Western European text are recognised. Any other encoding
        is guessed, with a `DataWarning`. A few accented letters from Central Europe can pass for
        Western ones unnoticed, so give the encoding of such a file.
    header_row
        The row that has the names, counted from 1, if it is not found.

    Returns
    -------
    pandas.DataFrame

    Raises
    ------
    DataError
        If the file cannot be read, is too large, or is ambiguous. The message says what to pass.
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"path must name a file, and this is a {type(path).__name__}.")
    file = Path(path).expanduser()
    if not file.is_file():
        raise DataError(f"There is no file {str(file)!r}.")
    check_flag("dayfirst", bool(dayfirst) if dayfirst is None else dayfirst)
    check_choice("decimal", decimal or ".", (".", ","))
    if header_row is not None and (not isinstance(header_row, int) or header_row < 1):
        raise DataError(f"header_row counts from 1; got {header_row!r}.")
    kind = "text"
    try:
        kind = _kind(file)
        if kind == "text":
            cells, separator = read_delimited(file, encoding, header_row)
            return typed(cells, Spelling(dayfirst, decimal, separator))
        if kind == "Excel":
            return typed(below_header(_sheet(file, sheet), header_row), Spelling(dayfirst, decimal))
        return tidy_typed(_read_typed(file, kind, encoding), Spelling(dayfirst, decimal))
    except DataError as error:
        raise DataError(f"{file.name}: {error}") from None
    except Exception as error:  # each reader has its own kinds
        raise DataError(f"{file.name} could not be read as {kind}: {error}") from error


def _kind(file: Path) -> str:
    size = file.stat().st_size
    with file.open("rb") as opened:
        start = opened.read(16)
    kind = next((name for mark, name in _BY_START.items() if start.startswith(mark)), None)
    if start.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(file) as packed:
            size = sum(member.file_size for member in packed.infolist())
    if size > MOST_BYTES:
        raise DataError(
            f"It holds {size / 1e9:,.1f} GB, and the limit is {MOST_BYTES / 1e9:.0f} GB. Export "
            "only the columns that you need."
        )
    require_memory(_BYTES_IN_MEMORY * size / 8, "Reading it", "Export only the columns you need.")
    return kind or _BY_ENDING.get(file.suffix.lower(), "text")


def _sheet(file: Path, sheet: str | int | None) -> pd.DataFrame:
    with pd.ExcelFile(file, engine="calamine") as book:
        names = book.sheet_names
        if sheet is not None and sheet not in names and sheet not in range(len(names)):
            raise DataError(f"There is no sheet {sheet!r}. It has {listing(names, most=20)}.")
        for name in names if sheet is None else [sheet]:
            cells = pd.read_excel(book, name, header=None, dtype=object, na_filter=False)
            if not cells.empty:
                if sheet is None and len(names) > 1:
                    warn(f"Read the sheet {name!r}, of {listing(names)}. Choose with sheet=...")
                return cells
    raise DataError("It is empty.")


def _read_typed(file: Path, kind: str, encoding: str | None) -> pd.DataFrame:
    if kind == "Parquet":
        table = pd.read_parquet(file)
        return table.reset_index(drop=not any(table.index.names))
    if kind == "Stata":
        return pd.read_stata(file)
    import pyreadstat

    readers: dict[str, Any] = {
        "SAS": pyreadstat.read_sas7bdat,
        "SAS transport": pyreadstat.read_xport,
    }
    if kind in readers:
        return readers[kind](str(file), encoding=encoding)[0]
    table, about = pyreadstat.read_sav(str(file), encoding=encoding)
    for name, labels in about.variable_value_labels.items():
        values = sorted({*labels, *table[name].dropna()})
        if set(values) == set(labels):  # a few labelled values leave a measurement a number
            levels = list(dict.fromkeys(labels[value] for value in values))
            table[name] = pd.Categorical(table[name].map(labels), levels)
    return table
