"""A read-only view of a user's table that can name its columns and rows in a message."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from pandas.api import types

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.bands import read_bands
from riskset.data.dtypes import as_floats, from_polars, is_blank, plain_column, tidied
from riskset.data.errors import DataError, counted, how_to_join, listing, suggestion, warn

# From pandas 3, a column taken from a frame is a new object, which no edit of the frame can reach.
_COPIES_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


@dataclass
class Memory:
    """What formulas have learnt from a table's whole columns, such as a median or spline knots.

    Attributes
    ----------
    frozen
        That nothing more may be learnt, as from a table of new people, which has the fit's memory.
    cuts
        Those of quantile groups.
    cohort
        The rows to learn from, where a selection of them has lost some.
    lacking
        The columns and expressions for whose blanks rows were dropped.
    """

    found: dict[str, Any] = field(default_factory=dict)
    frozen: bool = False
    cuts: dict[str, Any] = field(default_factory=dict)
    cohort: "Table | None" = None
    lacking: frozenset[str] = frozenset()


class CohortWeights(NamedTuple):
    """How some rows of a table stand for a cohort. ``person`` is for people with several rows."""

    rows: pd.Index
    weight: Floats
    event: Bools
    person: Ints | None = None

    @property
    def is_plain(self) -> bool:
        """Whether each row is one whole person."""
        return self.person is None and bool((self.weight == 1).all())


@dataclass(frozen=True)
class Table:
    """The columns that a model uses.

    Attributes
    ----------
    columns
        By name. Most fits never need them as a frame, which is slow to make.
    positions
        Each row's position in the user's table, and so the index of every column.
    labels
        The index of the user's whole table.
    memory
        Shared with every selection of its rows, so that an expression means one thing in a fit.
    standing
        Each row's ``weight``, ``event`` and ``person``, once `standing_for` has given them.
    """

    columns: dict[str, pd.Series]
    positions: pd.Index
    labels: pd.Index
    memory: Memory = field(default_factory=Memory)
    standing: CohortWeights | None = None

    @classmethod
    def of(cls, data: Any, columns: Iterable[str | None]) -> Self:
        """Take the named columns of a pandas or Polars frame; ``None`` names are skipped."""
        polars = is_polars(data)
        if not polars and not isinstance(data, pd.DataFrame):
            raise DataError(
                f"data must be a pandas or Polars DataFrame, not {type(data).__name__}."
            )
        if len(data) == 0:
            raise DataError("The table has no rows.")
        positions = pd.RangeIndex(len(data))
        present, taken = column_list(data), {}
        for name in columns:
            if name is None:
                continue
            check_column(name, present)
            if name not in taken:
                column = from_polars(data[name]) if polars else _renumbered(data[name], positions)
                taken[name] = tidied(column, name)
        return cls(
            taken, positions if taken else positions[:0], positions if polars else data.index
        )

    def __len__(self) -> int:
        return len(self.positions)

    @cached_property
    def frame(self) -> pd.DataFrame:
        """The columns as a frame."""
        return pd.DataFrame(self.columns, self.positions, copy=False)

    def holding(self, frame: pd.DataFrame) -> Self:
        """Other rows or values, with the same labels and memory."""
        return replace(self, columns=dict(frame.items()), positions=frame.index)

    @cached_property
    def _plain(self) -> dict[str, pd.Series]:
        """What `column` has converted so far."""
        return {}

    def stored(self, name: str) -> pd.Series:
        """One column, in the type that the frame has for it."""
        return self.columns[name]

    def _with(self, **changes: Any) -> Self:
        """The same frame, and so the same columns, with other attributes."""
        table = replace(self, **changes)
        table._plain.update(self._plain)
        return table

    @property
    def index(self) -> pd.Index:
        """The user's labels for the rows that remain."""
        return self.labels[self.positions]

    @property
    def weight(self) -> Floats:
        """How many of the cohort's people each row counts for."""
        if self.standing is None:
            return np.ones(len(self))
        return np.asarray(self._own(self.standing.weight, self.standing.rows), dtype=float)

    @property
    def event(self) -> Bools:
        """The rows that are known to end in the event."""
        if self.standing is None:
            return np.zeros(len(self), dtype=bool)
        return np.asarray(self._own(self.standing.event, self.standing.rows), dtype=bool)

    @property
    def person(self) -> Ints:
        """A number for the person to whom each row belongs."""
        if self.standing is None or self.standing.person is None:
            return np.arange(len(self))
        return np.asarray(self._own(self.standing.person, self.standing.rows))

    def _own(self, values: Floats | Bools | Ints, rows: pd.Index) -> pd.Series:
        """The values of the rows that remain, from those of the rows that there once were."""
        return pd.Series(values, rows, copy=False).loc[self.positions]

    def standing_for(self, weight: Floats, event: Bools, person: Ints | None = None) -> Self:
        """The same rows as a sample of a cohort. A person's rows share that person's weight.

        Unless each row is one whole person, all is learnt afresh, and from these rows alone.
        """
        if person is not None and (rows := np.bincount(person)[person]).max(initial=0) > 1:
            standing = CohortWeights(self.positions, weight / rows, event, person)
        else:
            standing = CohortWeights(self.positions, weight, event)
        if standing.is_plain and (self.standing is None or self.standing.is_plain):
            return self._with(standing=standing)
        cohort = replace(self, standing=standing, memory=Memory())
        memory = Memory(cohort=cohort, lacking=self.memory.lacking)
        return self._with(standing=standing, memory=memory)

    def column(self, name: str) -> pd.Series:
        """One column with a plain type, and only the factor levels that the fit's rows have."""
        if name in self._plain:
            return self._plain[name]
        column = self.stored(name)
        if not isinstance(column.dtype, pd.CategoricalDtype):
            return self._plain.setdefault(name, plain_column(column))
        used = np.bincount(column.array.codes + 1, minlength=len(column.dtype.categories) + 1)
        keep = self.memory.frozen or used[1:].all()
        return column if keep else column.cat.remove_unused_categories()

    def where(self, keep: Bools) -> Self:
        """The rows for which ``keep`` is true."""
        if keep.all():
            return self
        rows = np.flatnonzero(keep)
        positions = pd.Index(self.positions.to_numpy()[rows], copy=False)
        columns = {name: _taken(column, rows, positions) for name, column in self.columns.items()}
        return replace(self, columns=columns, positions=positions)

    def name_rows(self, which: Bools) -> str:
        """Name rows by their labels, or by position where labels repeat."""
        positions = self.positions[which]
        word = "row" if len(positions) == 1 else "rows"
        if self.labels.is_unique:
            return f"{word} {listing(self.labels[positions].tolist())}"
        return f"{word} {listing(positions.tolist())} (by position, from 0)"

    def refuse(self, bad: Bools, problem: str, remedy: str) -> None:
        """Raise a `DataError` that names the bad rows, if there are any."""
        if bad.any():
            raise DataError(f"{problem} in {self.name_rows(bad)}. {remedy}")

    def blank(self, columns: Iterable[str]) -> Bools:
        """Mark the rows in which any of these columns has no value."""
        return self.any_of(self.blanks(columns))

    def blanks(self, columns: Iterable[str | None]) -> dict[str, Bools]:
        """The rows with no value, for each of these columns that has some."""
        found = {name: is_blank(self.stored(name)) for name in columns if name is not None}
        return {name: blank for name, blank in found.items() if blank.any()}

    def any_of(self, marks: Mapping[str, Bools]) -> Bools:
        """The rows that have any of these marks."""
        marked = np.zeros(len(self), dtype=bool)
        for mark in marks.values():
            marked |= mark
        return marked

    def without(self, blanks: Mapping[str, Bools], advice: str = "") -> Bools:
        """Mark the rows that have none of these blanks, and warn that the rest are dropped.

        The memory keeps them all, since a median or a knot must not depend on other columns.
        """
        keep = ~self.any_of(blanks)
        counts = [f"{blank.sum():,} in {name!r}" for name, blank in blanks.items()]
        if counts and not keep.any():
            raise DataError(f"Every row has a missing value: {', '.join(counts)}.")
        if counts:
            self.memory.lacking |= frozenset(blanks)
            if self.memory.cohort is None:
                self.memory.cohort = replace(self, memory=Memory())
            dropped = counted(int((~keep).sum()), "row")
            warn(f"Dropped {dropped} with missing values: {', '.join(counts)}. {advice}".strip())
        return keep

    def codes(self, name: str) -> tuple[Ints, list[Any]]:
        """Number a column's distinct values from 0, and list them in that order."""
        return sorted_codes(self.column(name))

    def numbers(self, values: pd.Series, name: str) -> Floats:
        """Read values as floats, or say which cells stand in the way."""
        if types.is_numeric_dtype(values.dtype):
            return as_floats(values)
        if values.dtype.kind in "mM":
            raise DataError(
                f"{name!r} holds dates or durations, and must hold numbers. Convert it first, "
                "for example with (end - start).dt.days."
            )
        raise self.text_error(values, name)

    def text_error(self, values: pd.Series, name: str, alternative: str = "") -> DataError:
        """The error for a column of numbers that was read as text."""
        as_written = pd.to_numeric(values.astype(object), errors="coerce")
        dotted = pd.to_numeric(values.astype(str).str.replace(",", "."), errors="coerce")
        bad = is_blank(as_written) & ~is_blank(values)
        worse = bad & is_blank(dotted)
        if 0 < worse.sum() < bad.sum():
            bad, alternative = worse, " Its other cells have decimal commas, which must be points."
        if not bad.any():
            return DataError(
                f"{name!r} holds numbers stored as text or categories. Convert it with "
                f"pd.to_numeric.{alternative}"
            )
        labels = list(values[bad].unique()[:100])
        ranges = [label for label in read_bands(labels) if "-" in str(label)[1:]]
        if len(labels) > 2 and len(ranges) >= len(labels) - 2 and bad.mean() > 0.5:
            return DataError(
                f"{name!r} holds bands such as {ranges[0]!r}, and must hold numbers. Use the start "
                f"of each band, such as the column age_start of rs.rate_table.{alternative}"
            )
        return DataError(
            f"{name!r} was read as text because of {listing(values[bad].unique().tolist())} in "
            f"{self.name_rows(bad)}. Replace each such cell with a number or a missing value, "
            f"then convert the column with pd.to_numeric.{alternative}"
        )


def sorted_codes(column: pd.Series) -> tuple[Ints, list[Any]]:
    """Number the distinct values from 0, and list them in that order. A blank is −1."""
    # Given a Series, pandas would put the values in an index, which costs more than finding them.
    is_plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "bif"
    codes, values = pd.factorize(column.values if is_plain else column, sort=True)
    return codes, values.tolist()


def is_polars(data: Any) -> bool:
    """Whether this is a Polars frame, without importing Polars."""
    return type(data).__module__.startswith("polars") and hasattr(data, "get_column")


def column_list(data: Any) -> list[Any]:
    """The names in a pandas or Polars frame."""
    names = data.columns
    return list(names.tolist() if isinstance(names, pd.Index) else names)


def _renumbered(column: pd.Series, positions: pd.Index) -> pd.Series:
    """A column just taken from the user's frame, indexed by position and safe from later edits."""
    if not _COPIES_ON_WRITE:
        return column.reset_index(drop=True)
    column.index = positions
    return column


def _taken(column: pd.Series, rows: Ints, positions: pd.Index) -> pd.Series:
    """Some rows of a column, in its own type."""
    values = column.values if isinstance(column.dtype, np.dtype) else column.array
    kept = object if column.dtype == object else None  # or pandas would look for a narrower type
    return pd.Series(values.take(rows), positions, kept, column.name, copy=False)


def check_column(name: object, columns: list[Any]) -> None:
    """Refuse a name that is not that of exactly one column."""
    if not isinstance(name, str):
        hint = f" {how_to_join(name)}" if isinstance(name, list | tuple) else ""
        raise DataError(f"Name a column with a string; got {type(name).__name__}.{hint}")
    if name not in columns:
        hint = suggestion(name, columns) or f" The columns are {listing(columns, most=12)}."
        if name.partition(".")[0] in columns:
            hint += f" To compute it in a formula, write I({name})."
        raise DataError(f"There is no column {name!r}.{hint}")
    if columns.count(name) > 1:
        raise DataError(f"{columns.count(name)} columns are named {name!r}. Rename all but one.")
