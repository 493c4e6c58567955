"""Small tables of results, made cheaply. pandas can take longer over one than its fit took."""

from collections.abc import Hashable, Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats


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
