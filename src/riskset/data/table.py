"""A read-only view of a user's table that can name its columns and rows in a message."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from pandas.api import types

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import DataError, counted, listing, suggestion, warn

_PLAIN_TYPES: dict[str, type] = {"b": np.bool_, "i": np.int64, "u": np.int64, "f": np.float64}


@dataclass(frozen=True)
class Table:
    """The columns that a model uses.

    Attributes
    ----------
    frame
        The columns, indexed by each row's position in the user's table.
    labels
        The index of the user's whole table.
    """

    frame: pd.DataFrame
    labels: pd.Index

    @classmethod
    def of(cls, data: Any, columns: Iterable[str | None]) -> Self:
        """Take the named columns of a pandas or Polars frame; ``None`` names are skipped."""
        polars = type(data).__module__.startswith("polars") and hasattr(data, "get_column")
        if not polars and not isinstance(data, pd.DataFrame):
            raise DataError(
                f"data must be a pandas or Polars DataFrame, not {type(data).__name__}."
            )
        if len(data) == 0:
            raise DataError("The table has no rows.")
        taken = {}
        for name in columns:
            if name is not None:
                _check_column(name, list(data.columns))
                column = _from_polars(data[name]) if polars else data[name].reset_index(drop=True)
                taken[name] = _tidied(column, name)
        labels = pd.RangeIndex(len(data)) if polars else data.index
        return cls(pd.DataFrame(taken, copy=False), labels)

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def index(self) -> pd.Index:
        """The user's labels for the rows that remain."""
        return self.labels[self.frame.index]

    def column(self, name: str) -> pd.Series:
        """One column with a plain NumPy type where it has one, and no unused factor levels.

        Numbers are widened to 64 bits, so that arithmetic in a formula cannot wrap around.
        """
        column = self.frame[name]
        if isinstance(column.dtype, pd.CategoricalDtype):
            used = np.bincount(column.array.codes + 1, minlength=len(column.dtype.categories) + 1)
            return column if used[1:].all() else column.cat.remove_unused_categories()
        if column.dtype == object:
            if types.infer_dtype(column) in ("decimal", "mixed-integer-float"):
                return column.astype(float)
            column = column.infer_objects()
        if plain := _PLAIN_TYPES.get(column.dtype.kind):
            plain = plain if column.dtype == plain or not column.hasnans else np.float64
            return column if column.dtype == plain else column.astype(plain)
        return column.astype(object) if is_text(column) else column

    def where(self, keep: Bools) -> Self:
        """The rows for which ``keep`` is true."""
        return self if keep.all() else replace(self, frame=self.frame[keep])

    def name_rows(self, which: Bools) -> str:
        """Name rows by their labels, or by position where labels repeat."""
        positions = self.frame.index[which]
        word = "row" if len(positions) == 1 else "rows"
        if self.labels.is_unique:
            return f"{word} {listing(self.labels[positions].tolist())}"
        return f"{word} {listing(positions.tolist())} (by position, from 0)"

    def refuse(self, bad: Bools, problem: str, remedy: str) -> None:
        """Raise a `DataError` that names the bad rows, if there are any."""
        if bad.any():
            raise DataError(f"{problem} in {self.name_rows(bad)}. {remedy}")

    def complete(self, columns: Iterable[str | None]) -> Bools:
        """Mark the rows with a value in all these columns, and warn that the rest are dropped."""
        keep = np.ones(len(self), dtype=bool)
        counts = []
        for name in dict.fromkeys(columns):
            if name is not None and (missing := self.frame[name].isna().to_numpy()).any():
                keep &= ~missing
                counts.append(f"{missing.sum():,} in {name!r}")
        if counts and not keep.any():
            raise DataError(f"Every row has a missing value: {', '.join(counts)}.")
        if counts:
            dropped = counted(int((~keep).sum()), "row")
            warn(f"Dropped {dropped} with missing values: {', '.join(counts)}.")
        return keep

    def codes(self, name: str) -> tuple[Ints, list[Any]]:
        """Number a column's distinct values from 0, and list them in that order."""
        codes, values = pd.factorize(self.column(name), sort=True)
        return codes, values.tolist()

    def numbers(self, values: pd.Series, name: str) -> Floats:
        """Read values as floats, or say which cells stand in the way."""
        if types.is_numeric_dtype(values):
            return np.asarray(values, dtype=float)
        if values.dtype.kind in "mM":
            raise DataError(
                f"{name!r} holds dates or durations, and must hold numbers. Convert it first, "
                "for example with (end - start).dt.days."
            )
        raise self.text_error(values, name)

    def text_error(self, values: pd.Series, name: str, alternative: str = "") -> DataError:
        """The error for a column of numbers that was read as text."""
        bad = (pd.to_numeric(values.astype(object), errors="coerce").isna() & values.notna()).values
        dotted = pd.to_numeric(values.astype(str).str.replace(",", "."), errors="coerce")
        if (worse := bad & dotted.isna().to_numpy()).any() and worse.sum() < bad.sum():
            bad, alternative = worse, " Its other cells have decimal commas, which must be points."
        if not bad.any():
            return DataError(
                f"{name!r} holds numbers stored as text or categories. Convert it with "
                f"pd.to_numeric.{alternative}"
            )
        return DataError(
            f"{name!r} was read as text because of {listing(values[bad].unique().tolist())} in "
            f"{self.name_rows(bad)}. Replace each such cell with a number or a missing value, "
            f"then convert the column with pd.to_numeric.{alternative}"
        )


def is_text(column: pd.Series) -> bool:
    """Whether a column holds strings, alone or among other things."""
    return bool(column.dtype == object or types.is_string_dtype(column.dtype))


def _check_column(name: object, columns: list[Any]) -> None:
    if not isinstance(name, str):
        raise DataError(f"Name a column with a string; got {type(name).__name__}.")
    if name not in columns:
        hint = suggestion(name, columns) or f" The columns are {listing(columns, most=12)}."
        raise DataError(f"There is no column {name!r}.{hint}")
    if columns.count(name) > 1:
        raise DataError(f"{columns.count(name)} columns are named {name!r}. Rename all but one.")


def _from_polars(column: Any) -> pd.Series:
    """Convert one column; Polars' own conversion would need pyarrow."""
    if type(column.dtype).__name__ == "Enum":
        return pd.Series(pd.Categorical(column.to_list(), column.dtype.categories.to_list()))
    return pd.Series(column.to_numpy())


def _tidied(column: pd.Series, name: str) -> pd.Series:
    """A dense column in which blank text is missing."""
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    if isinstance(column.dtype, pd.CategoricalDtype) or is_text(column):
        try:
            values = column.dropna().unique() if is_text(column) else column.dtype.categories
        except TypeError as error:
            raise DataError(
                f"{name!r} holds lists or the like. Give each row one value."
            ) from error
        blanks = [v for v in values if isinstance(v, str) and not v.strip()]
        if blanks:
            return column.mask(column.isin(blanks))
    return column
