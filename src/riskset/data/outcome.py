"""Follow-up times and events, and the marks and times that users give beside them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.dtypes import as_floats, is_blank, kind_of, plain_column
from riskset.data.errors import DataError, listing
from riskset.data.table import Table


@dataclass(frozen=True)
class Outcome:
    """Each row is at risk over (entry, exit], and ends in an event or not.

    With no entry times a row is at risk from the start, time 0 included.
    """

    entry: Floats | None
    exit: Floats
    event: Bools

    def where(self, rows: Bools | Ints | slice) -> "Outcome":
        """Some of the rows."""
        entry = None if self.entry is None else self.entry[rows]
        return Outcome(entry, self.exit[rows], self.event[rows])

    @property
    def time_at_risk(self) -> Floats:
        """Each row's."""
        return self.exit if self.entry is None else self.exit - self.entry


def as_flags(values: pd.Series) -> Bools | None:
    """Read 0/1 or true/false values as booleans; give ``None`` for any other coding."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(values.cat.categories.dtype)
    if values.dtype == object and values.isin([0, 1]).all():
        values = values.astype(float)
    if not types.is_numeric_dtype(values.dtype):
        return None
    numbers = as_floats(values)
    flags: Bools = numbers == 1
    return flags if (flags | (numbers == 0)).all() else None


def read_marks(table: Table, name: str, marked: str, others: str) -> Bools:
    """Read a 0/1 column that describes the design."""
    table.refuse(
        is_blank(table.stored(name)),
        f"{name!r} is missing",
        "It describes the design, so it must be known for everyone.",
    )
    flags = as_flags(table.column(name))
    if flags is None:
        raise DataError(
            f"{name!r} has the values {listing(table.codes(name)[1])}. Recode it as 1 or True for "
            f"{marked}, and 0 or False for {others}."
        )
    return flags


def read_query_times(times: Any, last: float = np.inf) -> Floats:
    """The times at which a user asks for a curve."""
    values = np.ravel(times)
    if values.dtype.kind not in "if":
        given = plain_column(pd.Series(values))
        if kind_of(given) in ("dates", "durations") or given.dtype == bool:
            raise DataError(
                f"Times must be numbers, in the units of the fit's own; got {times!r}. Convert a "
                "duration by dividing, as in duration / pd.Timedelta(days=1)."
            )
        values = pd.to_numeric(given, errors="coerce").to_numpy(dtype=float)
    if not len(values) or not (np.isfinite(values) & (values >= 0)).all():
        raise DataError(f"Times must be finite numbers, 0 or more; got {times!r}.")
    if values.max() > last:
        raise DataError(f"Follow-up ends at {last:g}, so nothing is known at {values.max():g}.")
    return values.astype(float)
