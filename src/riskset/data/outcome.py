"""Follow-up times and events, read from ``Surv(...)`` and checked."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.dtypes import as_floats, is_blank, kind_of, plain_column
from riskset.data.errors import DataError, listing
from riskset.data.formulas.expressions import Expression
from riskset.data.formulas.parsing import SurvivalFormula
from riskset.data.table import Table

# Times this close, relative to their size, differ only by rounding: 0.1 + 0.2 and 0.3.
_ROUNDING = 1e-10
_MOST_OFFERED = 4
_FEW_MERGED = 40  # times, which are found sooner one by one than by hashing every row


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


def read_outcome(formula: SurvivalFormula, table: Table) -> Outcome:
    """Read and check the outcome in rows that have no missing values."""
    return Outcome(*read_times(formula, table), read_event(formula.event, table))


def read_outcome_as_given(formula: SurvivalFormula, table: Table) -> Outcome:
    """The outcome of rows that may yet be dropped. One with impossible times is never at risk."""
    entry, exit_ = (
        None if time is None else table.numbers(time.evaluate(table), time.text)
        for time in (formula.entry, formula.exit)
    )
    assert exit_ is not None
    possible = np.isfinite(exit_) & (True if entry is None else entry < exit_)
    entry = None if entry is None else np.where(possible, entry, 0)
    return Outcome(entry, np.where(possible, exit_, 0), read_event(formula.event, table) & possible)


def read_times(formula: SurvivalFormula, table: Table) -> tuple[Floats | None, Floats]:
    """The entry times, if there are any, and the exit times."""
    exit_ = _read_times(formula.exit, table)
    if formula.entry is None:
        return None, _merge_rounding(exit_)
    entry = _read_times(formula.entry, table)
    entry, exit_ = _merge_rounding(np.concatenate([entry, exit_])).reshape(2, -1)
    start, end = formula.entry.text, formula.exit.text
    table.refuse(
        exit_ < entry,
        f"The exit time {end!r} is before the entry time {start!r}",
        "Correct those rows, and check that both are on the same time scale.",
    )
    table.refuse(
        exit_ == entry,
        f"The exit time {end!r} equals the entry time {start!r}",
        "Such a row is never at risk. Remove it, or add a fraction of a time unit to its exit.",
    )
    return entry, exit_


def read_event(event: Expression, table: Table, example: str = "Surv(..., {})") -> Bools:
    """Read who had the event. A coding other than 0/1 or true/false is never guessed."""
    try:
        values = event.evaluate(table)
    except DataError as error:
        raise DataError(f"Found no events, as they could not be worked out. {error}") from error
    flags = as_flags(values)
    if flags is None:
        raise _unknown_coding(event, sorted(values.unique().tolist(), key=str), example)
    if not flags.any():
        held = "".join(
            f" {name!r} has the values {listing(table.column(name).unique().tolist())}."
            for name in event.columns
        )
        raise DataError(f"There are no events: {event.text!r} is false in every row used.{held}")
    return flags


def _unknown_coding(event: Expression, found: list[Any], example: str) -> DataError:
    """Offer every value alike, since nothing in the table says which is the event."""
    name = event.text if event.text.isidentifier() or not event.is_column else f"`{event.text}`"
    values = [repr(value) for value in found] if len(found) <= _MOST_OFFERED else ["..."]
    tests = [f"{name} == {value}" for value in values]
    written = [example.format(test) for test in tests]
    return DataError(
        f"The event {event.text!r} has the values {listing(found)}, and must be 0/1 or "
        f"True/False. Say which value is the event, by writing {' or '.join(written)}. "
        "Every other value then counts as censored."
    )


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
    if values.dtype.kind in "if" and len(values):
        return _check_query_times(values.astype(float), times, last)
    given = plain_column(pd.Series(values))
    if kind_of(given) in ("dates", "durations") or given.dtype == bool:
        raise DataError(
            f"Times must be numbers, in the units of the fit's own; got {times!r}. Convert a "
            "duration by dividing, as in duration / pd.Timedelta(days=1)."
        )
    values = pd.to_numeric(given, errors="coerce").to_numpy(dtype=float)
    return _check_query_times(values, times, last)


def _check_query_times(values: Floats, times: Any, last: float) -> Floats:
    if not len(values) or not (np.isfinite(values) & (values >= 0)).all():
        raise DataError(f"Times must be finite numbers, 0 or more; got {times!r}.")
    if values.max() > last:
        raise DataError(f"Follow-up ends at {last:g}, so nothing is known at {values.max():g}.")
    return np.asarray(values)


def _read_times(time: Expression, table: Table) -> Floats:
    values = time.evaluate(table)
    if types.is_bool_dtype(values):
        raise DataError(
            f"The time {time.text!r} is true or false. The order is Surv(time, event), "
            "or Surv(entry, exit, event)."
        )
    times = table.numbers(values, time.text)
    table.refuse(
        ~np.isfinite(times),
        f"The time {time.text!r} is infinite or undefined",
        "Give someone without an event the time at which they were last seen.",
    )
    table.refuse(
        times < 0,
        f"The time {time.text!r} is negative",
        "Correct those rows, or measure time from an earlier origin.",
    )
    return times


def _merge_rounding(times: Floats) -> Floats:
    """Make times equal where only floating-point rounding separates them."""
    ordered = np.sort(times)
    gap = ordered[1:] - ordered[:-1]
    close = (gap > 0) & (gap <= _ROUNDING * ordered[1:])
    if not close.any():
        return times
    kept = ordered[np.append(True, (gap > 0) & ~close)]
    later = ordered[1:][close]
    moved = (
        np.isin(times, later) if len(later) < _FEW_MERGED else pd.Series(times).isin(later).values
    )
    merged = times.copy()
    merged[moved] = kept[np.searchsorted(kept, times[moved], side="right") - 1]
    return merged
