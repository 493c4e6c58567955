"""Turning columns of cells into numbers, dates or text. Each distinct cell is read once."""

import datetime
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from riskset.data.errors import DataError, warn
from riskset.data.files.dates import day_comes_first, read_dates
from riskset.data.table import is_text

T = TypeVar("T")

_MISSING = ["", ".", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "#N/A", "<NA>"]
_GAP = "[ \u00a0\u202f'’]"
_EITHER = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"  # 1,234 or 1.234
_LONGEST = 15  # digits that a float is sure to keep


@dataclass(frozen=True)
class Spelling:
    """How the file writes dates and numbers, as far as is known."""

    dayfirst: bool | None
    decimal: str | None
    separator: str = ""
    inferred: bool = False


def typed(cells: pd.DataFrame, spelling: Spelling) -> pd.DataFrame:
    """Give each column its type. What one column shows about the spelling settles it for all."""
    columns = {name: _distinct(cells[name]) for name in cells}
    texts = [values.dropna() for _, values in columns.values() if _all(values, str)]
    if spelling.decimal is None:
        spelling = replace(
            spelling, decimal=_only({_decimal_mark(v) for v in texts}), inferred=True
        )
    if spelling.dayfirst is None:
        spelling = replace(spelling, dayfirst=_only({day_comes_first(v) for v in texts}))
    table = {
        name: _convert(values, str(name), spelling).take(codes).reset_index(drop=True)
        for name, (codes, values) in columns.items()
    }
    return pd.DataFrame(table)


def tidy_typed(table: pd.DataFrame, spelling: Spelling) -> pd.DataFrame:
    """Trim the names and the text of a file that has types of its own, and read its dates."""
    table = table.rename(columns=lambda name: str(name).strip())
    for name in table:
        if table[name].dtype != "category" and is_text(table[name]):
            codes, values = _distinct(table[name])
            if _all(values, str) and values.notna().any():
                dates = read_dates(values.dropna(), name, spelling.dayfirst)
                values = values.infer_objects() if dates is None else dates.reindex(values.index)
            else:
                values = _convert(values, name, spelling)
            table[name] = values.take(codes).set_axis(table.index)
    return table


def _distinct(column: pd.Series) -> tuple[Any, pd.Series]:
    codes, found = pd.factorize(column, use_na_sentinel=False)
    values = pd.Series(found, dtype=object)
    if _all(values, str):
        values = values.str.strip() if values.notna().any() else values
    else:
        values = values.map(lambda v: v.strip() if isinstance(v, str) else v).astype(object)
    return codes, values.mask(values.isin(_MISSING))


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
    stored = present.map(lambda cell: isinstance(cell, int | float) and not isinstance(cell, bool))
    if (read := _numbers(text[~stored], name, spelling)) is not None and stored.any():
        read = pd.concat([read, pd.to_numeric(present[stored])])  # a spreadsheet's own numbers
    if read is None:
        read = read_dates(text, name, spelling.dayfirst)
    return (text if read is None else read).reindex(values.index)


def _as_text(cells: pd.Series) -> pd.Series:
    """A spreadsheet's mixed cells as text."""

    def write(cell: Any) -> str:
        return str(pd.Timestamp(cell)) if isinstance(cell, datetime.date) else str(cell)

    return cells.map(write).astype(str)


def _numbers(text: pd.Series, name: str, spelling: Spelling) -> pd.Series | None:
    text = text.str.replace("−", "-")
    if not text.head(50).str.fullmatch(r"[-+]?(?:[.,]?\d.*|[iI]nf)").all():
        return None
    if text.str.fullmatch(rf"0\d{{2,}}|\d{{{_LONGEST + 1},}}").any():  # identifiers, such as 007
        return None
    mark = _decimal_mark(text) or spelling.decimal
    if mark is None and text.str.contains(",").any() and _fits(text, ",").all():
        if spelling.separator != ";":
            raise DataError(
                f"{text[text.str.contains(',')].iloc[0]!r} in {name!r} could have a decimal comma "
                'or one that marks thousands. Say which with decimal="," or decimal=".".'
            )
        mark = ","
    if spelling.inferred and _decimal_mark(text) is None:
        _warn_if_doubtful(text[text.str.fullmatch(_EITHER)], name, mark, spelling)
    for own in dict.fromkeys([mark or ".", "."]):
        if _fits(text, own).all():
            plain = text.str.replace(f"{_GAP}|[{',' if own == '.' else '.'}]", "", regex=True)
            plain = plain.str.replace(",", ".")
            return plain.astype(np.int64 if plain.str.fullmatch(r"[-+]?\d+").all() else float)
    return None


def _warn_if_doubtful(cells: pd.Series, name: str, mark: str | None, spelling: Spelling) -> None:
    """A column with nothing but the likes of 1.234 is read by the file's other habits."""
    if len(cells):
        thousands = (mark or ".") not in cells.iloc[0]
        if thousands or (spelling.separator == ";" and spelling.decimal is None):
            read = "thousands" if thousands else "decimals"
            warn(f"In {name!r}, {cells.iloc[0]} was read as {read}. If wrong, pass decimal=...")


def _fits(text: pd.Series, mark: str) -> pd.Series:
    """Which cells are numbers, if this is the decimal mark."""
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:(?:{_GAP}|[{',' if mark == '.' else '.'}])\d{{3}})+)"
    number = rf"(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    return text.str.fullmatch(rf"[-+]?(?:{number}|[iI]nf)")


def _decimal_mark(text: pd.Series) -> str | None:
    """The mark that a column of numbers must be using, if it shows."""
    text = text.astype(str).str.replace("−", "-")
    telling = text[text.str.contains("[.,]") & ~text.str.fullmatch(_EITHER)]
    return _only({mark for mark in ".," if len(telling) and _fits(telling, mark).all()})


def _only(found: set[T | None]) -> T | None:
    found.discard(None)
    return found.pop() if len(found) == 1 else None


def _all(values: pd.Series, kind: type | tuple[type, ...]) -> bool:
    if kind is str:
        return bool(pd.api.types.infer_dtype(values, skipna=True) in ("string", "empty"))
    return all(isinstance(value, kind) for value in values.dropna())
