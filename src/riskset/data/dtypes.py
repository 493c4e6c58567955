"""Column types: the plain ones into which every kind of frame is read."""

import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from riskset.data.arrays import Bools, Floats
from riskset.data.errors import DataError

_PLAIN_TYPES: dict[str, type] = {"b": np.bool_, "i": np.int64, "u": np.int64, "f": np.float64}
_BOXED_NUMBERS = ("decimal", "mixed-integer-float", "boolean", "integer", "floating")


def _is_numpy_numbers(column: pd.Series) -> bool:
    dtype = column.dtype
    return isinstance(dtype, np.dtype) and dtype.kind in _PLAIN_TYPES


def is_text(column: pd.Series) -> bool:
    """Whether a column holds strings, alone or among other things."""
    dtype = column.dtype
    return dtype.kind in "OSU" if isinstance(dtype, np.dtype) else types.is_string_dtype(dtype)


def mostly_numbers(values: list[Any]) -> bool:
    """Whether at least half of some distinct values spell numbers, with either decimal mark."""
    spelled = [str(value).replace(",", ".") for value in values]
    if not re.search(r"(?i)\d|inf", " ".join(spelled)):
        return False
    numbers = pd.to_numeric(np.array(spelled, object), errors="coerce")
    return bool(pd.notna(numbers).mean() >= 0.5)


def is_blank(column: pd.Series) -> Bools:
    """The cells that have no value."""
    if _is_numpy_numbers(column):
        return np.asarray(np.isnan(column.values))
    return np.asarray(column.array.isna())


def as_floats(column: pd.Series) -> Floats:
    """A column of numbers as an array, which may be a view of it."""
    return np.asarray(column.values if _is_numpy_numbers(column) else column.to_numpy(), float)


def distinct(column: pd.Series) -> Any:
    """An array of the values that occur, in order of appearance and without the blank."""
    values = column.unique()
    blank = pd.isna(values)
    return values[~blank] if blank.any() else values


def kind_of(column: pd.Series) -> str:
    """``numbers``, ``text``, ``dates``, ``durations`` or ``other``; for a factor, its levels'."""
    if _is_numpy_numbers(column):
        return "numbers"
    values = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else column
    if values.dtype == object and types.infer_dtype(values) in _BOXED_NUMBERS:
        return "numbers"
    if is_text(values):
        return "text"
    if values.dtype.kind in _PLAIN_TYPES:
        return "numbers"
    return {"M": "dates", "m": "durations"}.get(values.dtype.kind, "other")


def plain_column(column: pd.Series) -> pd.Series:
    """The column with a NumPy type where it has one. A factor stays a factor.

    Numbers are widened to 64 bits, so that arithmetic in a formula cannot wrap around. Integers and
    true/false values become floats if any is blank.
    """
    if _is_numpy_numbers(column):
        values = column.values
        wide = _PLAIN_TYPES[values.dtype.kind]
        if values.dtype == wide:
            return column
        return pd.Series(values.astype(wide), column.index, name=column.name, copy=False)
    if column.dtype == object:
        held = types.infer_dtype(column)
        if held in _BOXED_NUMBERS and (column.hasnans or held not in ("boolean", "integer")):
            return column.mask(column.isna(), np.nan).astype(float)
        column = pd.to_datetime(column) if held == "date" else column.infer_objects()
    if plain := _PLAIN_TYPES.get(column.dtype.kind):
        if column.dtype == plain:
            return column
        return column.astype(np.float64 if column.hasnans else plain)
    if not is_text(column):
        return column
    cells = column.to_numpy(dtype=object, na_value=np.nan)
    return pd.Series(cells, column.index, dtype=object, name=column.name, copy=False)


def from_polars(column: Any) -> pd.Series:
    """Convert one column of a Polars frame."""
    kind = type(column.dtype).__name__
    if kind == "Enum":
        return pd.Series(pd.Categorical(column.to_list(), column.dtype.categories.to_list()))
    if kind in ("Datetime", "List", "Array", "Struct"):
        return column.to_pandas().rename(None)
    return pd.Series(column.to_list() if kind.endswith("Int128") else column.to_numpy())


def tidied(column: pd.Series, name: str) -> pd.Series:
    """A dense column, not backed by Arrow, in which blank text and NaN are missing."""
    if _is_numpy_numbers(column):
        return column
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    if isinstance(column.dtype, pd.ArrowDtype):
        column = _from_arrow(column)
    if column.dtype.kind == "f" and not isinstance(column.dtype, np.dtype):
        return column.astype(float)
    if isinstance(column.dtype, pd.CategoricalDtype) or is_text(column):
        try:
            values = distinct(column) if is_text(column) else column.dtype.categories
        except TypeError as error:
            raise DataError(
                f"{name!r} holds lists or the like. Give each row one value."
            ) from error
        blanks = [v for v in values.tolist() if isinstance(v, str) and not v.strip()]
        if blanks:
            return column.mask(column.isin(blanks))
    return column


def _from_arrow(column: pd.Series) -> pd.Series:
    """An unordered dictionary lists values as they came, so its levels are sorted as text is."""
    import pyarrow

    plain = pyarrow.array(column).to_pandas(date_as_object=False, integer_object_nulls=True)
    if isinstance(plain.dtype, pd.CategoricalDtype) and not plain.cat.ordered:
        plain = plain.cat.reorder_categories(plain.cat.categories.sort_values())
    return plain.set_axis(column.index)
