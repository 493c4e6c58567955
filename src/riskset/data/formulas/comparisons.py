"""Refusing a comparison that can never be true, such as of a label with a number."""

from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.dtypes import distinct, kind_of, mostly_numbers
from riskset.data.errors import DataError, listing
from riskset.data.formulas.respelling import refuse_spellings, respellings
from riskset.data.table import Table

_CLASHES = [{"numbers", "text"}, {"numbers", "dates"}, {"numbers", "durations"}]


def check_comparable(
    table: Table, comparison: str, name: str, column: pd.Series, others: list[Any], unequal: bool
) -> None:
    """Check a column against each thing with which it is compared.

    ``unequal`` says that the comparison is ``!=``, which a value that nobody has makes always true.
    """
    kind = kind_of(column)
    if kind == "text" and (words := [other for other in others if isinstance(other, str)]):
        _check_spellings(table, comparison, name, column, words)
    for other in others:
        other_kind = _kind_of_value(other)
        clash = {kind, other_kind} in _CLASHES
        if not clash and not (kind == other_kind == "text" and isinstance(other, str)):
            continue
        values = distinct(column).tolist()
        if not values or (not isinstance(other, pd.Series) and other in values):
            continue
        held = f"{name!r} has the values {listing(values)}."
        if clash and kind == "text" and mostly_numbers(values):
            raise table.text_error(column, name)
        if clash:
            raise DataError(
                f"{comparison!r} compares {kind} with {other_kind}, which are never equal. {held} "
                "Compare it with one of those."
            )
        if unequal and other not in _declared(table, name):
            raise DataError(
                f"{comparison!r} is true in every row, since nobody has {other!r}. {held} Correct "
                f"the spelling. If it is right, and every row is meant, write {name}.notna()."
            )


def _check_spellings(
    table: Table, comparison: str, name: str, column: pd.Series, words: list[str]
) -> None:
    """Refuse a word that the column spells in another way, in all its rows or in some."""
    values = distinct(column).tolist()
    for spellings in respellings(list(dict.fromkeys([*values, *words]))):
        asked = [word for word in spellings if word in words]
        missed = [value for value in spellings if value not in words]
        if asked and missed and asked[0] not in values:
            raise DataError(
                f"In {comparison!r}, nobody has {asked[0]!r}. {name!r} has the values "
                f"{listing(values)}. Did you mean {missed[0]!r}?"
            )
        if asked and missed:
            refuse_spellings(table, column, name, spellings)


def _declared(table: Table, name: str) -> list[Any]:
    """The levels of a categorical column, with those that nobody has."""
    dtype = table.stored(name).dtype if name in table.columns else None
    return dtype.categories.tolist() if isinstance(dtype, pd.CategoricalDtype) else []


def _kind_of_value(value: Any) -> str:
    if isinstance(value, pd.Series):
        return kind_of(value)
    if isinstance(value, str):
        return "text"
    number = isinstance(value, Number | np.bool_) and not isinstance(value, np.timedelta64)
    return "numbers" if number and not pd.isna(value) else "other"
