"""The array types that the library passes around, and small tables of them made cheaply."""

from collections.abc import Hashable, Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]


def from_the_end(values: Floats) -> Floats:
    """The sum of each row and all after it."""
    return np.cumsum(values[::-1], axis=0)[::-1]


def for_loops(values: NDArray[Any], dtype: type = np.float64) -> NDArray[Any]:
    """A contiguous, writable array. Any other kind would have a loop compiled afresh for it."""
    values = np.ascontiguousarray(values, dtype)
    return values if values.flags.writeable else values.copy()


def text_index(labels: Iterable[str], name: Hashable = None) -> pd.Index:
    """An index of names. It is the caller's own, to rename if they wish."""
    return _text_index(tuple(labels), name).view()


def float_table(columns: Mapping[str, Floats], index: pd.Index | None = None) -> pd.DataFrame:
    """A table whose columns are all floats of one length."""
    values = np.array(list(columns.values()), dtype=float)
    return pd.DataFrame(values.T, index, text_index(columns), copy=False)


def small_table(columns: Mapping[str, Any], index: pd.Index | None = None) -> pd.DataFrame:
    """A table of arrays of any types, which become its own."""
    numbered = dict(enumerate(columns.values()))  # an index of numbers is the quickest to make
    table = pd.DataFrame(numbered, index, copy=False)
    table.columns = text_index(columns)
    return table


@lru_cache(maxsize=256)
def _text_index(labels: tuple[str, ...], name: Hashable) -> pd.Index:
    return pd.Index(list(labels), name=name)
