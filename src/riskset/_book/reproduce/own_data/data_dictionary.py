"""Checking a user's table against the data dictionary."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.errors import DataError, counted, listing, suggestion, warn
from riskset.data.sources import dictionary

# Dates that must come in this order.
_ORDERS = {"tromso": [("born", "infarction", "died"), ("born", "enrolled", "died")]}
# Dates outside these cannot be right, or cannot be followed up.
_WINDOWS = {
    ("tromso", "born"): ("1865-01-01", "2014-11-29"),
    ("tromso", "enrolled"): ("1865-01-01", "2017-03-15"),
    ("tromso", "infarction"): ("1865-01-01", "2017-03-15"),
}
_MOST = {("transplant", "time"): 100}
_SAME = str.maketrans({"–": "-", "—": "-", "≤": "<=", "≥": ">=", " ": ""})


def vocabulary(dataset: str) -> set[str]:
    """The names of a dataset's columns, and of its factors' levels."""
    entries = dictionary().query("dataset == @dataset")
    levels = entries.loc[entries["type"] == "category", "levels"].str.split("|").explode()
    return {*entries["column"], *levels}


def name_rows(which: pd.Series) -> str:
    """Name some rows of a table from `conform`."""
    rows = which.index[which].tolist()
    return f"row{'s' * (len(rows) > 1)} {listing(rows)}"


def conform(table: pd.DataFrame, dataset: str, names: Mapping[str, str]) -> pd.DataFrame:
    """The dictionary's columns with its types, or a `DataError` that lists every problem.

    ``names`` gives the table's own name for any of the dictionary's. ``id`` may be absent. The
    result's index counts rows from 1, so that any later message names the user's own.
    """
    entries = dictionary().query("dataset == @dataset").set_index("column")
    table = table.set_axis(range(1, len(table) + 1))
    problems = ["The table has no rows."] * table.empty
    for name in names:
        if name not in entries.index:
            problems.append(
                f"The dictionary has no column {name!r}.{suggestion(name, entries.index)}"
            )
    columns = {}
    for name, entry in entries.iterrows():
        own = names.get(name, name)
        if own not in table and name != "id":
            hint = suggestion(own, table.columns)
            problems.append(f"There is no column {own!r}.{hint} Map one with --column {name}=NAME.")
        elif own in table and name == "id":
            problems += _problem(own, table[own].duplicated(), "repeats")
        elif own in table:
            columns[name], wanted = _read(table[own], entry)
            bad = table[own].notna() & columns[name].isna()
            problems += _problem(
                own,
                bad,
                f"must be {wanted}, and has {listing(table[own][bad].astype(str).unique(), 3)}",
            )
            problems += _problem(own, table[own].isna() & (entry["blank"] == "no"), "is blank")
    for (where, name), most in _MOST.items():
        if where == dataset and name in columns:
            late, what = columns[name] > most, f"must be censored at {most}, and is not"
            problems += _problem(names.get(name, name), late, what)
    problems += _impossible_dates(columns, dataset, names)
    if problems:
        lines = "".join(f"\n- {problem}" for problem in problems)
        raise DataError(f"The table has {counted(len(problems), 'problem')}:{lines}")
    for name, column in columns.items():
        if column.dtype == "category" and len(
            unused := column.cat.categories.difference(column.dropna().astype(str))
        ):
            note = f"Nobody has {listing(unused)} for {name!r}."
            if column.cat.categories[0] in unused and column.nunique() > 1:
                note += " Any ratios are against the first level that someone has."
            warn(note)
    return pd.DataFrame(columns)


def _read(column: pd.Series, entry: pd.Series) -> tuple[pd.Series, str]:
    """The column with each bad cell blank, and what a good one is."""
    if entry["type"] == "category":
        levels = entry["levels"].split("|")
        known = {_folded(level): level for level in levels}
        read = column.astype(object).map(lambda cell: known.get(_folded(cell)))
        return read.astype(pd.CategoricalDtype(levels)), f"one of {listing(levels, 9)}"
    if entry["type"] == "date":
        if column.dtype.kind != "M":
            column = pd.to_datetime(column.astype(str), format="%Y-%m-%d", errors="coerce")
        return column.dt.tz_localize(None), "a date"
    plain = column.astype(object).where(column.notna() & (column.dtype.kind != "M"))
    numbers = pd.to_numeric(plain, errors="coerce").astype(float)
    good, wanted = np.isfinite(numbers) & (numbers >= 0), "a number, 0 or more"
    if entry["type"] != "number":
        good, wanted = good & (numbers % 1 == 0), "a whole number, 0 or more"
    if isinstance(codes := "0|1" if entry["type"] == "0/1" else entry["levels"], str):
        good, wanted = numbers.isin(map(int, codes.split("|"))), codes.replace("|", " or ")
    return numbers.astype(int) if good.all() and entry["type"] != "number" else numbers.where(
        good
    ), wanted


def _impossible_dates(
    columns: Mapping[str, pd.Series], dataset: str, names: Mapping[str, str]
) -> Iterator[str]:
    own = {name: names.get(name, name) for name in columns}
    for order in _ORDERS.get(dataset, ()):
        for first, second in pairwise(order):
            if first in columns and second in columns:
                early = columns[second] < columns[first]
                yield from _problem(own[second], early, f"is before {own[first]!r}")
    for (where, name), (start, end) in _WINDOWS.items():
        if where == dataset and name in columns:
            days = columns[name].dt.normalize()
            yield from _problem(own[name], days < start, f"is before {start}")
            remedy = "Correct the date, or remove the row."
            if name == "infarction":
                remedy = "Correct the date, or leave it blank if it is right."
            for problem in _problem(own[name], days > end, f"is after the study's end, {end},"):
                yield f"{problem} {remedy}"


def _problem(name: str, bad: pd.Series, what: str) -> list[str]:
    return [f"{name!r} {what} in {name_rows(bad)}."] if bad.any() else []


def _folded(cell: Any) -> str:
    whole = isinstance(cell, float) and cell.is_integer()
    return str(int(cell) if whole else cell).translate(_SAME).casefold()
