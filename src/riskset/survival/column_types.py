"""Making a column out of others' values, in pandas or Polars, with their type and order of levels.

The work is done in pandas, on values without nulls, which pass between the two unchanged.
"""

from typing import Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Bools, Ints
from riskset.data.dtypes import from_polars, kind_of
from riskset.data.errors import DataError, listing
from riskset.data.table import is_polars


def without_nulls(column: Any, keep: Bools | None = None) -> tuple[pd.Series, Ints]:
    """Some values of a column, by default all that it has, and each row's place in them or −1."""
    if isinstance(column, pd.Series):
        keep = column.notna().to_numpy() if keep is None else keep
        values = column[keep].reset_index(drop=True)
    else:
        keep = column.is_not_null().to_numpy() if keep is None else keep
        column = column.filter(keep)
        is_factor = type(column.dtype).__name__ in ("Enum", "Categorical")
        values = from_polars(column) if is_factor else column.to_pandas()
    return values, np.where(keep, np.cumsum(keep) - 1, -1)


def stacked(own: pd.Series, new: pd.Series, name: str) -> pd.Series:
    """A table's values and then further ones, in the table's type if that can hold them all."""
    is_factor = [isinstance(side.dtype, pd.CategoricalDtype) for side in (own, new)]
    if not len(new) or not (len(own) or is_factor[0]):
        return new if len(new) else own
    if len(own) and kind_of(own) != kind_of(new):
        raise DataError(
            f"{name!r} holds {kind_of(own)} in the table, such as {listing(own[:1])}, and "
            f"{kind_of(new)} in changes, such as {listing(new[:1])}. Code it alike in both."
        )
    if any(is_factor):
        dtype = _with_levels(own, new, name) if is_factor[0] else _with_levels(new, own, name)
        return pd.Series(pd.Categorical([*own, *new], dtype=dtype))
    if not _holds(own.dtype, new):
        own, new = (side.astype(int) if side.dtype.kind == "b" else side for side in (own, new))
        return pd.concat([own, new], ignore_index=True)
    return pd.concat([own, new.astype(own.dtype)], ignore_index=True)


def taken(values: pd.Series, places: Ints, frame: Any, source: Any) -> Any:
    """A column for this kind of frame, blank at −1. ``source`` is the one whose type it keeps."""
    if is_polars(frame):
        return _in_polars(values, places, source)
    if (places < 0).any() and isinstance(values.dtype, np.dtype) and values.dtype.kind in "biu":
        values = values.convert_dtypes()
    return values.reindex(places).reset_index(drop=True)


def _in_polars(values: pd.Series, places: Ints, source: Any) -> Any:
    import polars

    if isinstance(values.dtype, pd.CategoricalDtype) and kind_of(values) == "text":
        column = polars.Series(values.tolist(), dtype=polars.Enum(values.cat.categories.tolist()))
    else:
        column = polars.from_pandas(values, nan_to_null=False)
        if not isinstance(source, pd.Series) and source.dtype != polars.Null:
            narrow = column.cast(source.dtype, strict=False)
            column = narrow if narrow.cast(column.dtype).equals(column) else column
    return column.gather(polars.Series(places).set(polars.Series(places < 0), None))


def _with_levels(factor: pd.Series, other: pd.Series, name: str) -> pd.CategoricalDtype:
    """The factor's type, with any further levels last, so that its reference stays the same."""
    levels = factor.cat.categories.tolist()
    found = pd.Categorical(other).remove_unused_categories().categories
    further = [level for level in found if level not in levels]
    if further and factor.cat.ordered:
        raise DataError(
            f"{name!r} has the ordered levels {listing(levels)}, among which {listing(further)} "
            "has no place. Give it all its levels, in the table and in changes."
        )
    return pd.CategoricalDtype([*levels, *further]) if further else factor.dtype


def _holds(dtype: Any, values: pd.Series) -> bool:
    try:
        with np.errstate(invalid="ignore", over="ignore"):
            return bool(values.astype(dtype).tolist() == values.tolist())
    except (TypeError, ValueError, OverflowError, NotImplementedError):
        return False
