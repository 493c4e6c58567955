"""Turning columns of cells into numbers, dates or text, and finding rows of totals."""

import datetime
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import replace
from decimal import Decimal
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats
from riskset.data.dtypes import is_text
from riskset.data.errors import DataError, counted, held_warnings, listing, warn
from riskset.io.dates import day_comes_first, read_dates, zones
from riskset.io.layout import MISSING, distinct_names, filled
from riskset.io.numbers import Spelling, decimal_mark, is_listing, read_numbers

T = TypeVar("T")

_FULL_WIDTH = {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}
_NAMES_A_PLACE = re.compile(r"countr|nation|iso|geo|land|pays|region|continent", re.IGNORECASE)

_TOTAL = r"(?:grand |sub-?)?(?:total[ste]?|totaal|sum|summe|summa|gesamt)(?::| \(.*\))?"
_LAST = re.compile(rf"{_TOTAL}|(?:mean|average):?", re.IGNORECASE)


def typed(cells: pd.DataFrame, spelling: Spelling) -> pd.DataFrame:
    """Give each column its type. What one column shows about the spelling settles it for all."""
    columns = {name: _distinct(cells[name]) for name in cells}
    texts = _texts(values for _, values in columns.values())
    if spelling.decimal is None:
        marks = {decimal_mark(v) for v in texts if not is_listing(v, spelling.separator)}
        spelling = replace(spelling, decimal=_only(marks), inferred=True)
    spelling = _with_calendar(spelling, texts)
    table = {
        name: _convert(values, str(name), spelling).take(codes).reset_index(drop=True)
        for name, (codes, values) in columns.items()
    }
    return pd.DataFrame(table)


def tidy_typed(table: pd.DataFrame, spelling: Spelling) -> pd.DataFrame:
    """Trim the names and the text of a file that has types of its own, and read its dates."""
    table = table.set_axis(distinct_names([str(name).strip() for name in table]), axis=1)
    columns = {
        name: _distinct(column)
        for name, column in table.items()
        if column.dtype != "category" and is_text(column) and _is_flat(column)
    }
    spelling = _with_calendar(spelling, _texts(values for _, values in columns.values()))
    for name, (codes, values) in columns.items():
        if _all(values, str) and values.notna().any():
            dates = read_dates(values.dropna(), name, spelling)
            values = values.infer_objects() if dates is None else dates.reindex(values.index)
        elif values.isna().all() or not _all(values, bytes):
            values = _convert(values, name, spelling)
        table[name] = values.take(codes).set_axis(table.index)
    return table


def _texts(columns: Iterable[pd.Series]) -> list[pd.Series]:
    return [values.dropna() for values in columns if _all(values, str)]


def _with_calendar(spelling: Spelling, texts: list[pd.Series]) -> Spelling:
    """What the columns together show about the order of dates, and about time zones."""
    if spelling.dayfirst is None:
        spelling = replace(spelling, dayfirst=_only({day_comes_first(v) for v in texts}))
    return replace(spelling, has_zones=len({zone for v in texts for zone in zones(v)}) > 1)


def _is_flat(column: pd.Series) -> bool:
    """Whether the cells are single values, and not lists."""
    return all(pd.api.types.is_scalar(cell) for cell in column.dropna().head(1))


def _distinct(column: pd.Series) -> tuple[Any, pd.Series]:
    codes, found = pd.factorize(column, use_na_sentinel=False)
    values = pd.Series([_trimmed(value) for value in found.tolist()], dtype=object)
    blank = values.isin(MISSING)
    if _NAMES_A_PLACE.search(str(column.name)):  # among such codes, NA is Namibia or North America
        others = values[~blank].dropna().astype(str)
        if len(others) and others.str.fullmatch("[A-Z]{2}").all():
            blank &= values != "NA"
    return codes, values.mask(blank)


def _trimmed(cell: Any) -> Any:
    """Text that looks the same is made the same, or one level of a factor would become two."""
    if not isinstance(cell, str):
        return cell
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).replace("\u00a0", " ")
        if (narrow := cell.translate(_FULL_WIDTH)).isascii():
            cell = narrow
    return cell.strip()


def _convert(values: pd.Series, name: str, spelling: Spelling) -> pd.Series:
    present = values.dropna()
    if present.empty:
        return values.astype(float)
    if _all(values, Decimal):
        return _exact(present).reindex(values.index)
    if _all(values, (datetime.time, datetime.timedelta)):
        spans = [str(cell) if isinstance(cell, datetime.time) else cell for cell in present]
        spans = pd.to_timedelta(spans).astype("timedelta64[us]")
        return pd.Series(spans, index=present.index).reindex(values.index)
    text = present.astype(str) if _all(values, str) else _as_text(present)
    if text.str.lower().isin(["true", "false"]).all():
        read = text.str.lower().eq("true")
        return read if len(read) == len(values) else read.astype("boolean").reindex(values.index)
    if _all(values, (int, float)):
        return pd.to_numeric(values)
    # A spreadsheet's own numbers may be among cells of text.
    stored = pd.Series(False, present.index) if _all(values, str) else present.map(_is_number)
    read = read_numbers(text[~stored], name, spelling)
    if read is not None and stored.any():
        read = pd.concat([read, pd.to_numeric(present[stored])])
    if read is None:
        read = read_dates(text, name, spelling)
    return (text if read is None else read).reindex(values.index)


def _exact(decimals: pd.Series) -> pd.Series:
    """A database's decimals as numbers. Long whole ones are identifiers, and become text."""
    if any(cell != cell.to_integral_value() for cell in decimals):
        return decimals.astype(float)
    whole = decimals.map(int)
    return whole.astype(str) if max(map(abs, whole)) >= 10**15 else whole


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


def without_totals(cells: pd.DataFrame, spelling: Spelling) -> pd.DataFrame:
    """Drop the rows that are labelled as totals if each adds up, and otherwise refuse them."""
    if len(cells) < 2 or cells.shape[1] < 2:
        return cells
    starts = cells.iloc[:, 0].astype("string")
    is_total = starts.str.fullmatch(_TOTAL, case=False).to_numpy(dtype=bool, copy=True)
    last = filled(cells.iloc[-1])[0]
    is_total[-1] |= bool(_LAST.fullmatch(last)) and not cells.iloc[:-1].isin([last]).any(axis=None)
    if not is_total.any():
        return cells
    with held_warnings():
        numbers = typed(cells.iloc[:, 1:], spelling).select_dtypes("number").to_numpy(float)
    whole, start = numbers[~is_total], 0
    for place in map(int, np.flatnonzero(is_total)):
        parts = [whole, numbers[start:place]] if place - start > 1 else [whole]
        if not any(_adds_up(numbers[place], rows) for rows in parts):
            rows = cells.index[is_total].tolist()
            raise DataError(
                f"Row {cells.index[place]} starts with {filled(cells.iloc[place])[0]!r}, but is "
                "not the sum of the rows above it. To leave such rows out, pass "
                f"skip_rows=[{listing(rows, most=200)}], and to keep them, keep_totals=True. For "
                "a registry's counts, give the file to rs.rate_table."
            )
        start = place + 1
    warn(f"Left out {counted(int(is_total.sum()), 'row')} of totals, which added up.")
    return cells[~is_total]


def _adds_up(total: Floats, rows: Floats) -> bool:
    """Whether most of a row's numbers are their columns' sums or means, to within rounding."""
    given, sums = ~np.isnan(total), np.nansum(rows, axis=0)
    means = sums / np.maximum((~np.isnan(rows)).sum(axis=0), 1)
    agrees = np.isclose(total, sums, rtol=1e-3) | np.isclose(total, means, rtol=5e-3)
    return bool(total[agrees].any() and 2 * agrees[given].sum() > given.sum())
