"""Turning columns of cells into numbers, dates or text. Each distinct cell is read once."""

import datetime
import unicodedata
from dataclasses import replace
from typing import Any, TypeVar

import pandas as pd

from riskset.data.dtypes import is_text
from riskset.data.files.dates import day_comes_first, read_dates
from riskset.data.files.layout import distinct_names
from riskset.data.files.numbers import Spelling, decimal_mark, is_listing, read_numbers

T = TypeVar("T")

_MISSING = ["", ".", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "#N/A", "#NULL!", "<NA>"]
_LOOK_ALIKES = str.maketrans("\u00a0０１２３４５６７８９．", " 0123456789.")


def typed(cells: pd.DataFrame, spelling: Spelling) -> pd.DataFrame:
    """Give each column its type. What one column shows about the spelling settles it for all."""
    columns = {name: _distinct(cells[name]) for name in cells}
    texts = [values.dropna() for _, values in columns.values() if _all(values, str)]
    if spelling.decimal is None:
        marks = {decimal_mark(v) for v in texts if not is_listing(v, spelling.separator)}
        spelling = replace(spelling, decimal=_only(marks), inferred=True)
    if spelling.dayfirst is None:
        spelling = replace(spelling, dayfirst=_only({day_comes_first(v) for v in texts}))
    table = {
        name: _convert(values, str(name), spelling).take(codes).reset_index(drop=True)
        for name, (codes, values) in columns.items()
    }
    return pd.DataFrame(table)


def tidy_typed(table: pd.DataFrame, spelling: Spelling) -> pd.DataFrame:
    """Trim the names and the text of a file that has types of its own, and read its dates."""
    table = table.set_axis(distinct_names([str(name).strip() for name in table]), axis=1)
    for name in table:
        if table[name].dtype != "category" and is_text(table[name]) and _is_flat(table[name]):
            codes, values = _distinct(table[name])
            if _all(values, str) and values.notna().any():
                dates = read_dates(values.dropna(), name, spelling.dayfirst)
                values = values.infer_objects() if dates is None else dates.reindex(values.index)
            else:
                values = _convert(values, name, spelling)
            table[name] = values.take(codes).set_axis(table.index)
    return table


def _is_flat(column: pd.Series) -> bool:
    """Whether the cells are single values, and not lists."""
    return all(pd.api.types.is_scalar(cell) for cell in column.dropna().head(1))


def _distinct(column: pd.Series) -> tuple[Any, pd.Series]:
    codes, found = pd.factorize(column, use_na_sentinel=False)
    values = pd.Series([_trimmed(value) for value in found.tolist()], dtype=object)
    return codes, values.mask(values.isin(_MISSING))


def _trimmed(cell: Any) -> Any:
    """Text that looks the same is made the same, or one level of a factor would become two."""
    if not isinstance(cell, str):
        return cell
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).translate(_LOOK_ALIKES)
    return cell.strip()


def _convert(values: pd.Series, name: str, spelling: Spelling) -> pd.Series:
    present = values.dropna()
    if present.empty:
        return values.astype(float)
    text = present.astype(str) if _all(values, str) else _as_text(present)
    if text.str.lower().isin(["true", "false"]).all():
        read = text.str.lower().eq("true")
        return read if len(read) == len(values) else read.astype("boolean").reindex(values.index)
    if _all(values, (int, float)):
        return pd.to_numeric(values)
    stored = present.map(_is_number)  # a spreadsheet's own numbers, among cells of text
    read = read_numbers(text[~stored], name, spelling)
    if read is not None and stored.any():
        read = pd.concat([read, pd.to_numeric(present[stored])])
    if read is None:
        read = read_dates(text, name, spelling.dayfirst)
    return (text if read is None else read).reindex(values.index)


def _is_number(cell: Any) -> bool:
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def _as_text(cells: pd.Series) -> pd.Series:
    """A spreadsheet's mixed cells as text."""

    def write(cell: Any) -> str:
        return str(pd.Timestamp(cell)) if isinstance(cell, datetime.date) else str(cell)

    return cells.map(write).astype(str)


def _only(found: set[T | None]) -> T | None:
    found.discard(None)
    return found.pop() if len(found) == 1 else None


def _all(values: pd.Series, kind: type | tuple[type, ...]) -> bool:
    if kind is str:
        return bool(pd.api.types.infer_dtype(values, skipna=True) in ("string", "empty"))
    return all(isinstance(value, kind) for value in values.dropna())
