"""Follow-up times, events and their causes, read from ``Surv(...)`` and checked."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from riskset.data.arrays import Bools, Floats
from riskset.data.errors import DataError, listing
from riskset.data.outcome import Outcome, as_flags
from riskset.data.table import Table
from riskset.formula.expressions import Expression
from riskset.formula.factors import levels_of
from riskset.formula.parsing import Formula, ResponseFormula, SurvivalFormula

# Times this close, relative to their size, differ only by rounding: 0.1 + 0.2 and 0.3.
_ROUNDING = 1e-10
_MOST_OFFERED = 4
_MOST_CAUSES = 50


def read_outcome(formula: Formula, table: Table) -> Outcome:
    """Read and check the outcome in rows that have no missing values.

    A response has no times, so each row is at risk for one unit. If it is 0/1, 1 is the event.
    """
    if isinstance(formula, ResponseFormula):
        flags = as_flags(formula.response.evaluate(table))
        event = np.zeros(len(table), dtype=bool) if flags is None else flags
        return Outcome(None, np.ones(len(table)), event)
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


def read_times(
    formula: SurvivalFormula, table: Table, *, for_risk_sets: bool = True
) -> tuple[Floats | None, Floats]:
    """The entry times, if there are any, and the exit times.

    Exit times alone need no merging of those that differ by rounding, unless ``for_risk_sets``.
    """
    exit_ = _read_times(formula.exit, table)
    if formula.entry is None:
        return None, _merge_rounding(exit_) if for_risk_sets else exit_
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


def response_groups(response: Expression, table: Table) -> dict[str, Bools]:
    """The rows with the event or, for a measurement, those in its top and its bottom quarter."""
    known = ~response.blank(table)
    values, numbers = response.evaluate(table.where(known)), np.full(len(table), np.nan)
    if (flags := as_flags(values)) is not None:
        numbers[known] = flags
        return {response.text: numbers == 1}
    if not types.is_numeric_dtype(values.dtype):
        return {}
    numbers[known] = values
    low, high = np.quantile(numbers[known], [0.25, 0.75], method="nearest")
    return {
        f"{response.text} above {high:.3g}": numbers > high,
        f"{response.text} below {low:.3g}": numbers < low,
    }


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
    moved = pd.Series(times).isin(ordered[1:][close]).to_numpy()
    merged = times.copy()
    merged[moved] = kept[np.searchsorted(kept, times[moved], side="right") - 1]
    return merged


def read_causes(formula: SurvivalFormula, data: Any, censored: Any) -> list[Any]:
    """The causes that occur, in order. ``censored`` is the value that is none, if anyone has it."""
    event, table = formula.event, Table.of(data, formula.event.columns)
    values, name = levels_of(event.evaluate(table.where(~event.blank(table)))).tolist(), event.text
    if not event.is_column and values and all(isinstance(value, bool) for value in values):
        raise DataError(
            f"{name!r} is true or false, which would count the competing events as censored. Give "
            'the column of causes itself, as in "Surv(time, cause) ~ group".'
        )
    if len(values) > _MOST_CAUSES:
        raise DataError(
            f"{name!r} has {len(values):,} different values, too many for causes. The order is "
            "Surv(time, cause). Group rare causes together."
        )
    if censored is not None and censored not in values:
        raise DataError(
            f"{name!r} has the values {listing(values)}, and none is {censored!r}. Say which means "
            "censored with censored=..., or pass censored=None if nobody is."
        )
    if not (causes := [value for value in values if censored is None or value != censored]):
        raise DataError(f"There are no events: {name!r} is {censored!r} in every row.")
    return causes


def with_event(formula: SurvivalFormula, causes: list[Any]) -> SurvivalFormula:
    """The formula whose event is any of these causes."""
    event = replace(formula.event, code=f"({formula.event.code}).isin({causes!r})")
    return replace(formula, event=event)
