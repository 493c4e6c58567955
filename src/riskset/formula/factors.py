"""Factors: their levels, in one spelling whatever type a column came in."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Ints
from riskset.data.dtypes import distinct
from riskset.data.errors import DataError, listing, suggestion


@dataclass(frozen=True)
class Categories:
    """Values that ``C(...)`` or ``strata(...)`` has marked as a factor, with C's arguments."""

    values: pd.Series
    contrasts: Any = None
    levels: Iterable[Any] | None = None
    spans_intercept: bool = True


def values_of(value: Any) -> Any:
    """What a term computes, without any mark that it is a factor."""
    return value.values if isinstance(value, Categories) else value


def levels_of(values: pd.Series) -> pd.Index:
    """The levels that occur, in order. One is still 2 when blanks have made its column 2.0."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        codes = values.array.codes
        categories = values.dtype.categories
        used = np.bincount(codes[codes >= 0], minlength=len(categories)) > 0
        return categories if used.all() else categories[used]
    found = distinct(values)
    if found.dtype.kind == "f" and all(_is_whole(level) for level in found):
        return pd.Index(np.sort(np.asarray(found, dtype=np.int64)))
    if isinstance(found, np.ndarray) and found.dtype.kind in "bif":
        return pd.Index(np.sort(found))
    if len(found) and all(isinstance(level, str) for level in found):
        return pd.Index(sorted(found), dtype=object)
    return pd.Categorical(found).categories


def number_levels(values: pd.Series, levels: Iterable[Any], name: str) -> Ints:
    """Each value's place among the levels, or −1 for a blank. 2.0 is 2, and True is 1."""
    if isinstance(values.dtype, pd.CategoricalDtype) and values.dtype.categories is levels:
        return np.asarray(values.array.codes, dtype=np.intp)
    place = {level: i for i, level in enumerate(levels)}
    codes, found = _factorised(values)
    if unknown := [value for value in found if value not in place]:
        raise DataError(
            f"{name!r} has no level {listing(unknown)} in the fit, whose levels are "
            f"{listing(place, most=12)}.{suggestion(unknown[0], place)}"
        )
    return np.asarray(np.array([*(place[value] for value in found), -1])[codes])


def _factorised(values: pd.Series) -> tuple[Ints, list[Any]]:
    """Each row's place among the values that occur, or −1 for a blank, and those values."""
    # Given a Series, pandas would put the values in an index, which costs more than finding them.
    is_plain = isinstance(values.dtype, np.dtype) and values.dtype.kind in "bifO"
    codes, found = pd.factorize(values.values if is_plain else values.array)
    return codes, found.tolist()


def joined(first: pd.Series, *others: pd.Series) -> pd.Series:
    """One label for each combination of values, and a blank where any of them is blank."""
    return reduce(_paired, others, first)


def _paired(first: pd.Series, second: pd.Series) -> pd.Series:
    (left, lefts), (right, rights) = _factorised(first), _factorised(second)
    starts, ends = ([_spelled(value) for value in side] for side in (lefts, rights))
    known = (left >= 0) & (right >= 0)
    pair_of_row, pairs = pd.factorize(left[known] * len(ends) + right[known])
    names = [f"{starts[pair // len(ends)]}, {ends[pair % len(ends)]}" for pair in pairs.tolist()]
    labels = sorted(set(names))
    place = {label: i for i, label in enumerate(labels)}
    codes = np.full(len(first), -1)
    codes[known] = np.array([place[name] for name in names], dtype=int)[pair_of_row]
    return pd.Series(pd.Categorical.from_codes(codes, labels), index=first.index)


def label_of(key: Any) -> Any:
    """The label that `joined` gives a tuple of values. Any other key is its own label."""
    if not isinstance(key, tuple):
        return key
    return key[0] if len(key) == 1 else ", ".join(map(_spelled, key))


def _spelled(value: Any) -> str:
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return str(value.date())
    return str(int(value) if isinstance(value, float) and _is_whole(value) else value)


def _is_whole(number: float) -> bool:
    return float(number).is_integer() and abs(number) < 2**53
