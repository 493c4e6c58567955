"""Refusing a comparison that can never be true, such as of a label with a number."""

from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.dtypes import distinct, kind_of, mostly_numbers
from riskset.data.errors import DataError, listing, warn
from riskset.data.table import Table

_CLASHES = [{"numbers", "text"}, {"numbers", "dates"}, {"numbers", "durations"}]


def check_comparable(
    table: Table, comparison: str, name: str, column: pd.Series, others: list[Any], unequal: bool
) -> None:
    """Check a column against each thing with which it is compared.

    ``unequal`` says that the comparison is ``!=``, which a value that nobody has makes always true.
    """
    kind = kind_of(column)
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
        _check_spelling(comparison, held, other, values, unequal)


def _check_spelling(
    comparison: str, held: str, word: str, values: list[Any], unequal: bool
) -> None:
    folded = word.strip().casefold()
    if near := [value for value in values if str(value).strip().casefold() == folded]:
        raise DataError(f"In {comparison!r}, nobody has {word!r}. {held} Did you mean {near[0]!r}?")
    if unequal:
        warn(f"{comparison!r} is true in every row, since nobody has {word!r}. {held}")


def _kind_of_value(value: Any) -> str:
    if isinstance(value, pd.Series):
        return kind_of(value)
    if isinstance(value, str):
        return "text"
    number = isinstance(value, Number | np.bool_) and not isinstance(value, np.timedelta64)
    return "numbers" if number and not pd.isna(value) else "other"
