"""Saving any result's table."""

import os
import stat
from pathlib import Path
from typing import Any

import pandas as pd

from riskset.data.errors import DataError, check_flag, warn
from riskset.data.table import is_polars
from riskset.inference.printing import Printed
from riskset.io.storage import write_atomically
from riskset.io.writing import Sheet, as_csv, as_excel, as_html


def write_table(
    table: Any,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    printed: bool | None = None,
    overwrite: bool = False,
) -> Path:
    """Save a result or a frame as HTML for Word, as an Excel workbook, or as CSV.

    A label is never left to be run as a formula or as markup. CSV has no way to mark text, so there
    a label that starts with ``=``, ``+``, ``-`` or ``@`` gains an apostrophe, and Excel may still
    take one such as SEPT9 for a date. A workbook keeps every label as it is.

    Parameters
    ----------
    table
        Any result, or a pandas or Polars frame. An index is written unless it only numbers rows.
    path
        It ends in ``.html``, ``.xlsx`` or ``.csv``. The file appears only once it is whole.
    title
        A caption for the page, in place of the result's own. A workbook has it as a property.
    printed
        Whether to write a result's table as it prints, or else its summary's numbers. By default a
        page has the first, with the heading as its title and notes, and a spreadsheet has the
        second, unrounded. A scan prints only its ten strongest exposures.
    overwrite
        Whether to replace a file that has this name. The new one keeps its permissions.

    Returns
    -------
    pathlib.Path
        The file.

    Raises
    ------
    DataError
        If the file exists, and ``overwrite`` is not given.
    """
    check_flag("overwrite", overwrite)
    file = _destination(path)
    if not isinstance(title, str | None):
        raise DataError(f"title must be text; got {type(title).__name__}.")
    kind = file.suffix.lower()
    is_page = kind in (".html", ".htm")
    printed = is_page if printed is None else printed
    check_flag("printed", printed)
    printed = printed and isinstance(table, Printed)
    grid = Sheet.of(table._printed() if printed else _frame(table), "" if is_page else "label")
    content: str | bytes
    if is_page:
        own, *notes = table._heading() if printed else [""]
        content = as_html(grid, own if title is None else title, notes, formatted=printed)
    elif kind == ".xlsx":
        content = as_excel(grid, title)
    else:
        content = as_csv(grid)
    _save(file, content, overwrite)
    return file


def _save(file: Path, content: str | bytes, overwrite: bool) -> None:
    locked = file.exists() and not file.stat().st_mode & stat.S_IWUSR
    try:
        # A link stays a link, and the file that it points to is replaced.
        write_atomically(file.resolve() if overwrite else file, content, replace=overwrite)
    except FileExistsError:
        raise DataError(
            f"{str(file)!r} exists{' and is read-only' if locked else ''}. Choose another name, or "
            "pass overwrite=True to replace it."
        ) from None
    if locked:
        warn(f"{str(file)!r} was read-only, and has been replaced, as overwrite=True allows.")


def _destination(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"The table comes first, and then the path; got a {type(path).__name__}.")
    file = Path(path).expanduser()
    if file.suffix.lower() not in (".csv", ".xlsx", ".html", ".htm"):
        raise DataError(f"{file.name!r} must end in .html for Word, .xlsx for Excel, or .csv.")
    if file.is_dir():
        raise DataError(f"{str(file)!r} is a folder. Name a file.")
    return file


def _frame(table: Any) -> pd.DataFrame:
    if is_polars(table):
        table = table.to_pandas(use_pyarrow_extension_array=True)
    elif hasattr(type(table), "summary"):
        table = table.summary()
    if isinstance(table, pd.Series):
        return table.to_frame("value" if table.name is None else table.name)
    if not isinstance(table, pd.DataFrame):
        raise DataError(f"table must be a result or a DataFrame, not {type(table).__name__}.")
    return table
