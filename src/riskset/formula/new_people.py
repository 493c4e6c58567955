"""The people for whom a fit predicts, read into the types that its own table had."""

from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats, Ints, float_table
from riskset.data.dtypes import distinct, is_blank, is_text, kind_of, plain_column, tidied
from riskset.data.errors import DataError, counted, listing, suggestion
from riskset.data.memory import require_memory
from riskset.data.table import Table
from riskset.formula.factors import number_levels

_WHO = 'Give one person, as in {"age": 60, "sex": "F"}, or a table with a row for each.'
_MOST_WORDS = 100  # in a text column whose other values are likely to be slips
_MOST_PREDICTIONS = 500_000_000  # people × times
_COPIES = 25  # numbers for each prediction, at the peak of making a table of them


@dataclass(frozen=True)
class People:
    """New people, coded as a fit's own were. ``stratum`` numbers the fit's strata from 0."""

    table: Table
    x: Floats
    offset: Floats
    stratum: Ints

    def __len__(self) -> int:
        return len(self.x)

    def check_size(self, times: Sized, *, tabulated: bool = True) -> None:
        """Refuse too many predictions. Unless ``tabulated``, they are not all held at once."""
        count = len(self) * len(times)
        what = f"Predicting for {counted(len(self), 'row')} at {counted(len(times), 'time')}"
        remedy = "Ask for fewer times" + ", or for fewer people at once" * tabulated + "."
        if count > _MOST_PREDICTIONS:
            raise DataError(f"{what} is beyond the limit of {_MOST_PREDICTIONS:,} in all. {remedy}")
        require_memory(_COPIES * count * tabulated, what, remedy)

    def by_time(self, times: Floats, columns: Mapping[str, Floats]) -> pd.DataFrame:
        """A row for each person and time, from arrays of that shape."""
        flat = {name: np.ravel(values) for name, values in columns.items()}
        table = float_table({"time": np.tile(times, len(self)), **flat})
        return self.labelled(table, np.repeat(np.arange(len(self)), len(times)))

    def labelled(self, table: pd.DataFrame, person: Ints) -> pd.DataFrame:
        """Put a column ``person`` first, with each one's label, if there are several people."""
        if len(self) > 1:
            table.insert(0, "person", self.table.labels.to_flat_index()[person])
        return table


@dataclass(frozen=True)
class ColumnType:
    """What a column held when a model was fitted. ``words`` are its values, if text and few."""

    dtype: Any
    kind: str
    words: frozenset[Any]

    @classmethod
    def of(cls, column: pd.Series) -> Self:
        """From a column as the fit saw it."""
        words = distinct(column) if is_text(column) else ()
        few = frozenset(words if len(words) <= _MOST_WORDS else ())
        return cls(column.dtype, kind_of(column), few)

    def cast(self, column: pd.Series, name: str) -> pd.Series:
        """New values in this type, if they spell something that it can hold."""
        if isinstance(self.dtype, pd.CategoricalDtype):
            codes = number_levels(column, self.dtype.categories, name)
            return pd.Series(pd.Categorical.from_codes(codes, dtype=self.dtype))
        if column.dtype == self.dtype and self.kind == "numbers":
            return column
        if is_blank(column).all():
            return pd.Series(np.nan, column.index, float if self.kind == "numbers" else self.dtype)
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = plain_column(column.astype(object))
        among_words = bool(self.words) and set(distinct(column)) <= self.words
        if kind_of(column) != self.kind and not among_words:
            example = f", such as {min(self.words, key=str)!r}" if self.words else ""
            raise DataError(
                f"{name!r} held {self.kind} in the fit{example}, and is given as "
                f"{listing(column.dropna().unique().tolist())}. Give it as it was in the fit."
            )
        if self.kind == "numbers":
            return self._as_numbers(column, name)
        try:
            return column.astype(self.dtype)
        except (TypeError, ValueError) as error:
            raise DataError(
                f"Give {name!r} as it was in the fit, with type {self.dtype}."
            ) from error

    def refuse_if_new(self, column: pd.Series, name: str) -> None:
        """Text that the fit never saw may be a slip, which ``sex == "F"`` would take for a man."""
        if self.words and (new := [v for v in distinct(column) if v not in self.words]):
            raise DataError(
                f"Nobody in the fit had {listing(new)} for {name!r}, which held "
                f"{listing(sorted(self.words, key=str))}. Give one of those."
                + suggestion(new[0], self.words)
            )

    def _as_numbers(self, column: pd.Series, name: str) -> pd.Series:
        numbers = column.to_numpy(dtype=float)
        if self.dtype == bool and not np.isin(numbers[~np.isnan(numbers)], [0, 1]).all():
            raise DataError(f"{name!r} was true or false in the fit. Give it as one of those.")
        whole = ((numbers == np.floor(numbers)) & (np.abs(numbers) < 2.0**63)).all()
        if whole and self.dtype != object:
            return column.astype(self.dtype)
        return pd.Series(numbers, column.index, name=column.name, copy=False)


def read_new_people(at: Any, types: Mapping[str, ColumnType], columns: Sequence[str]) -> Table:
    """Read one person from a mapping, or several from a frame or a mapping of lists."""
    is_mapping = isinstance(at, Mapping | pd.Series)
    if not is_mapping and not hasattr(at, "columns"):
        raise DataError(_WHO)
    given = list(at.keys() if is_mapping else at.columns)
    if absent := [name for name in columns if name not in given]:
        raise DataError(f"Give a value for every covariate; missing {listing(absent)}.")
    table = _as_table(dict(at), columns) if is_mapping else Table.of(at, columns)
    cast = {name: types[name].cast(plain_column(table.stored(name)), name) for name in columns}
    return Table(cast, pd.RangeIndex(len(table.labels)), table.labels)


def _as_table(values: dict[Any, Any], columns: Sequence[str]) -> Table:
    given = {name: values[name] for name in columns}
    lists = {name: list(v) for name, v in given.items() if pd.api.types.is_list_like(v)}
    lengths = {len(v) for v in lists.values()} or {1}
    if len(lengths) > 1:
        raise DataError(f"The lists for {listing(lists)} differ in length. {_WHO}")
    index = pd.RangeIndex(lengths.pop())
    if index.empty:
        raise DataError("The table has no rows.")
    cells = {name: lists.get(name, [value] * len(index)) for name, value in given.items()}
    return Table({n: tidied(_as_column(v, index), n) for n, v in cells.items()}, index, index)


def _as_column(cells: list[Any], index: pd.Index) -> pd.Series:
    """Anything but plain numbers is left as it came, for `plain_column` to judge."""
    kinds = set(map(type, cells))
    if kinds in ({float}, {int}, {bool}) and (numbers := np.array(cells)).dtype.kind in "bif":
        return pd.Series(numbers, index, copy=False)
    return pd.Series(cells, index, dtype=object)
