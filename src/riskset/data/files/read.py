"""The one entrance for files: whether one is too large, and who reads it."""

import os
import tempfile
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from riskset.data.errors import DataError, check_choice, check_flag, listing, warn
from riskset.data.files.choosing import choose
from riskset.data.files.columns import tidy_typed, typed
from riskset.data.files.kinds import kind_of
from riskset.data.files.layout import below_header
from riskset.data.files.numbers import Spelling
from riskset.data.files.packages import READERS, read_package
from riskset.data.files.packed import PACKED, unpack
from riskset.data.files.r_frames import read_r
from riskset.data.files.text import read_delimited
from riskset.data.memory import require_memory

MOST_BYTES = 50 * 10**9

_BYTES_IN_MEMORY = 6  # for each byte of a file, at the peak of reading it
_MOST_LAYERS = 4  # of packing: an .rds in a .tar.gz has three


@dataclass(frozen=True)
class _Request:
    sheet: str | int | None
    encoding: str | None
    header_row: int | None
    spelling: Spelling


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
) -> pd.DataFrame:
    """Read a text, Excel, Stata, SPSS, SAS, R, Parquet or Feather file, compressed or not.

    The kind of file, its encoding, its separator and its header are found for you. Titles above the
    table, notes below it and empty rows are skipped, and names and cells are trimmed. A blank,
    ``NA``, ``N/A``, ``NaN``, ``NULL`` or ``.`` is missing, and so is any value that Stata, SPSS or
    SAS marks as missing. A column becomes numbers or dates only if every cell can. Otherwise it
    stays text, so that nothing is lost, and so do codes such as 038.9. Factors and value labels
    become categories, but a measurement with a label on a few of its values stays numbers.

    Parameters
    ----------
    path
        A file of at most 50 GB, unpacked, whose table fits in memory. One that is packed with gzip,
        bzip2, xz, Zstandard, zip or tar is unpacked into a private temporary folder while it is
        read.
    sheet
        Which table to read, by name or counted from 0: a spreadsheet's sheet, a file in an archive,
        a data frame in an R file, or a data set in a SAS transport file. A spreadsheet's default is
        its first sheet that has anything. The others need it if they hold several.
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

    Warns
    -----
    DataWarning
        If a reading is in doubt or looks wrong, as when the header does not fit the rows.
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"path must name a file, and this is a {type(path).__name__}.")
    file = Path(path).expanduser()
    if not file.is_file():
        raise DataError(f"There is no file {str(file)!r}.")
    if dayfirst is not None:
        check_flag("dayfirst", dayfirst)
    check_choice("decimal", decimal or ".", (".", ","))
    if header_row is not None and (not isinstance(header_row, int) or header_row < 1):
        raise DataError(f"header_row counts from 1; got {header_row!r}.")
    try:
        return _read(file, _Request(sheet, encoding, header_row, Spelling(dayfirst, decimal)))
    except DataError as error:
        raise DataError(f"{file.name}: {error}") from error.__cause__


def _read(file: Path, request: _Request, layers: int = 0) -> pd.DataFrame:
    kind = "text"
    try:
        _check_size(file.stat().st_size)
        kind = kind_of(file)
        if kind not in PACKED:
            return _read_unpacked(file, kind, request)
        if layers == _MOST_LAYERS:
            raise DataError(f"It is packed more than {_MOST_LAYERS} times over. Unpack it first.")
        with tempfile.TemporaryDirectory() as folder:
            inner, sheet = unpack(file, kind, Path(folder), request.sheet, _check_size)
            return _read(inner, replace(request, sheet=sheet), layers + 1)
    except (DataError, Warning):
        raise
    except Exception as error:  # each reader has its own kinds
        raise DataError(f"It could not be read as {kind}: {error}") from error


def _check_size(size: int) -> None:
    if size > MOST_BYTES:
        raise DataError(
            f"It holds at least {size / 1e9:,.1f} GB, and the limit is {MOST_BYTES / 1e9:.0f} GB. "
            "Export only the columns that you need."
        )
    require_memory(_BYTES_IN_MEMORY * size / 8, "Reading it", "Export only the columns you need.")


def _read_unpacked(file: Path, kind: str, request: _Request) -> pd.DataFrame:
    if kind == "text":
        cells, separator = read_delimited(file, request.encoding, request.header_row)
        return typed(cells, replace(request.spelling, separator=separator))
    if kind == "Excel":
        cells = below_header(_sheet(file, request.sheet), request.header_row)
        return typed(cells, request.spelling)
    if kind in READERS:
        table = read_package(file, kind, request.encoding, request.sheet)
    elif kind in ("RDS", "RData"):
        table = read_r(file, kind, request.encoding, request.sheet)
    else:
        table = pd.read_parquet(file) if kind == "Parquet" else pd.read_feather(file)
        return tidy_parquet(table, request.spelling)
    return tidy_typed(table, request.spelling)


def tidy_parquet(table: pd.DataFrame, spelling: Spelling | None = None) -> pd.DataFrame:
    """What was read from Parquet or Feather, with any named index as columns."""
    table = table.reset_index(drop=not any(table.index.names))
    return tidy_typed(table, spelling or Spelling(None, None))


def _sheet(file: Path, sheet: str | int | None) -> pd.DataFrame:
    if zipfile.is_zipfile(file):
        with zipfile.ZipFile(file) as packed:
            _check_size(sum(member.file_size for member in packed.infolist()))
    with pd.ExcelFile(file, engine="calamine") as book:
        names = book.sheet_names
        candidates = names if sheet is None else [names[choose(names, sheet, "sheet")]]
        for name in candidates:
            cells = pd.read_excel(book, name, header=None, dtype=object, na_filter=False)
            if not cells.empty:
                if sheet is None and len(names) > 1:
                    warn(f"Read the sheet {name!r}, of {listing(names)}. Choose with sheet=...")
                return cells
    raise DataError("It is empty.")
