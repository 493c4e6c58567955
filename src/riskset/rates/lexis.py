"""From people to a table of cases and time at risk, by age and calendar period."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Bools, Floats
from riskset.data.complete_cases import lopsided, refuse_selective_events
from riskset.data.dates import decimal_years, holds_clock_values, holds_dates, read_calendar
from riskset.data.errors import DataError, counted, listing, warn
from riskset.data.memory import require_memory
from riskset.data.outcome import as_flags
from riskset.data.table import Table
from riskset.formula.expressions import Expression, columns_of
from riskset.formula.outcome import read_event
from riskset.formula.parsing import parse_expression
from riskset.formula.rows import find_blanks
from riskset.rates.tables.grid import whole_if_possible

_COLUMNS = ("age", "period", "cases", "years", "at_risk")
_OLDEST = 150
_NUMBERS_A_CELL = 20  # at the peak, if someone spends time in every cell


def lexis(
    data: Any,
    *,
    birth: str,
    entry: str,
    exit: str,
    event: str | None = None,
    event_time: str | None = None,
    group: str | None = None,
    ages: float | Sequence[float] = 1,
    periods: float | Sequence[Any] = 1,
) -> pd.DataFrame:
    """Split follow-up by age and calendar period, and add it up.

    Parameters
    ----------
    data
        A pandas or Polars frame, with a row for each person or each spell of follow-up.
    birth, entry, exit
        Columns of dates, or of calendar years such as 1994.5.
    event
        Whether follow-up ended in the event: a 0/1 or true/false column, or a comparison such as
        ``"status == 2"``.
    event_time
        In place of ``event``, a column with the date of the event, blank if there was none.
        Follow-up stops there. An event after exit is not counted, and someone whose event came
        before entry is left out with a `DataWarning`.
    group
        A column, such as sex, whose values are tabulated apart.
    ages, periods
        The width of the bands in years, or all of their edges, such as ``range(40, 85, 5)``.
        The edges of periods may be dates. Time and events outside the edges are left out.

    Returns
    -------
    pandas.DataFrame
        A row for each cell in which anyone spent time, ready for `apc`: the group; ``age`` and
        ``period``, where the bands start; ``cases``; ``years`` at risk; and ``at_risk``, the head
        count in the middle of the period. An event exactly on an edge belongs to the band that
        ends there, where the time at risk was spent. Dates become fractions of a year, so leap
        years can move a birthday by up to a day.

    Examples
    --------
    >>> import pandas as pd, riskset as rs
    >>> one = pd.DataFrame({"born": [1950.5], "start": [2000], "end": [2001], "died": [1]})
    >>> rs.lexis(one, birth="born", entry="start", exit="end", event="died")
       age  period  cases  years  at_risk
    0   49    2000      0    0.5        0
    1   50    2000      1    0.5        1
    """
    from riskset.rates.lexis_kernel import tabulate

    if (event is None) == (event_time is None):
        raise DataError("Give one of event, a 0/1 column, and event_time, a column of dates.")
    if group in _COLUMNS:
        raise DataError(f"The result has a column {group!r} of its own. Rename the group column.")
    flag = None if event is None else parse_expression(event, getattr(data, "columns", ()))
    needed, computed = [birth, entry, exit, group], [flag] if flag else []
    table = Table.of(data, [*needed, *columns_of(computed), event_time])
    if flag is not None and flag.is_column and holds_dates(table.column(flag.text)):
        raise DataError(f"{event!r} holds dates. Pass it as event_time.")
    blanks = find_blanks(table, computed, needed)
    if blanks and not table.any_of(blanks).all():
        _refuse_selective_blanks(table, blanks, flag, event_time, entry, exit)
    table = table.where(table.without(blanks))
    born, start, end = _read_lives(table, birth, entry, exit)
    if flag is not None:
        happened = _read_events(flag, table)
        if not (happened.any() or flag.is_column):
            warn(f"There are no cases: {event!r} is false in every row.")
    else:
        end, happened = _stop_at_event(table, str(event_time), born, start, end)
    codes, groups = (np.zeros(len(table), np.intp), [None]) if group is None else table.codes(group)

    bands = [_read_bands("ages", ages), _read_bands("periods", periods)]
    spans = [((start - born).min(), (end - born).max()), (start.min(), end.max())]
    size = len(groups) * _count_bands(bands[0], *spans[0]) * _count_bands(bands[1], *spans[1])
    require_memory(
        _NUMBERS_A_CELL * size, f"A Lexis table of {size:,.0f} cells", "Use wider bands."
    )
    edges = [_edges(given, *span) for given, span in zip(bands, spans, strict=True)]
    totals = np.zeros((len(groups), len(edges[0]) - 1, len(edges[1]) - 1, 3))
    tabulate(born, start, end, happened, codes, edges[0], edges[1], totals)
    g, a, p = np.nonzero(totals[..., 1])
    if not len(g):
        raise DataError("Nobody is at risk within these ages and periods. Check their edges.")
    cases, years, at_risk = totals[g, a, p].T
    age, period = (whole_if_possible(own[:-1]) for own in edges)
    values = [age[a], period[p], cases.astype(int), years, at_risk.astype(int)]
    cells = pd.DataFrame(dict(zip(_COLUMNS, values, strict=True)))
    if group is not None:
        cells.insert(0, group, pd.Series(groups, dtype=table.column(group).dtype).array[g])
    return cells


def _read_events(flag: Expression, table: Table) -> Bools:
    """Unlike a fit, a table of person-years needs no events."""
    flags = as_flags(flag.evaluate(table))
    return read_event(flag, table, example='event="{}"') if flags is None else flags


def _refuse_selective_blanks(
    table: Table,
    blanks: dict[str, Bools],
    flag: Expression | None,
    event_time: str | None,
    entry: str,
    exit: str,
) -> None:
    """Refuse to drop rows if they are mostly the cases, or mostly the others."""
    if flag is None:
        known, event = np.ones(len(table), dtype=bool), ~table.blank([str(event_time)])
    else:
        known, event = ~flag.blank(table), np.zeros(len(table), dtype=bool)
        event[known] = _read_events(flag, table.where(known))
        if not known.all():
            followed = read_calendar(table, exit) - read_calendar(table, entry)
            refuse_selective_events(flag.text, ~known, event, followed)
    blank, event = table.any_of(blanks)[known], event[known]
    if lopsided(blank, event):
        raise DataError(
            f"The blanks in {listing(blanks)} are in {blank[event].mean():.0%} of the rows with an "
            f"event and {blank[~event].mean():.0%} of the others, so dropping them would bias "
            "every rate. Give everyone the date on which follow-up ended. To count the other rows "
            f"as they are, pass data.dropna(subset={list(blanks)})."
        )


def _read_lives(table: Table, birth: str, entry: str, exit: str) -> tuple[Floats, Floats, Floats]:
    born, start, end = (read_calendar(table, name) for name in (birth, entry, exit))
    one_scale = "All three must be dates or calendar years, and not ages or days of follow-up."
    table.refuse(start < born, f"The entry {entry!r} is before the birth {birth!r}", one_scale)
    table.refuse(end < start, f"The exit {exit!r} is before the entry {entry!r}", one_scale)
    table.refuse(
        end == start,
        f"The exit {exit!r} equals the entry {entry!r}",
        "Such a row is never at risk. Remove it, or add a fraction of a day to its exit.",
    )
    table.refuse(end - born > _OLDEST, f"The age at exit is over {_OLDEST} years", one_scale)
    return born, start, end


def _stop_at_event(
    table: Table, name: str, born: Floats, start: Floats, end: Floats
) -> tuple[Floats, Bools]:
    when = read_calendar(table, name)
    table.refuse(
        when < born,
        f"The event time {name!r} is before birth",
        "Leave it blank where there was no event, or pass a 0/1 column as event.",
    )
    if (before := when <= start).any():
        warn(
            f"Left out {counted(int(before.sum()), 'row')} whose {name!r} is at or before entry, "
            f"and who were never at risk of a first event: {table.name_rows(before)}."
        )
    return np.where(before, start, np.fmin(when, end)), ~before & (when <= end)


def _read_bands(name: str, bands: Any) -> float | Floats:
    """The width or the edges, in years."""
    if isinstance(bands, range):  # it may be too long even to list
        require_memory(_NUMBERS_A_CELL * len(bands), f"{name}={bands!r}", "Use wider bands.")
    if holds_clock_values(bands):
        edges = _dates_as_edges(name, bands)
    elif isinstance(bands, Real) and 0 < float(bands) < np.inf:
        return float(bands)
    else:
        edges = np.asarray(pd.to_numeric(np.ravel(bands), errors="coerce"), float)
    if len(edges) < 2 or not np.isfinite(edges[:-1]).all() or not (np.diff(edges) > 0).all():
        raise DataError(
            f"{name} must be a positive width, or edges in rising order; got {bands!r}."
        )
    return edges


def _dates_as_edges(name: str, bands: Any) -> Floats:
    if name == "ages":
        raise DataError(
            "ages must be numbers of years, and not dates or durations. Give a width such as 5, "
            "or edges such as range(40, 85, 5)."
        )
    dates = pd.Series(list(bands) if np.ndim(bands) == 1 else [bands], dtype=object)
    if not holds_dates(dates):
        raise DataError(
            "periods must be a width in years, such as 5, or edges that are all dates or all "
            "calendar years. A duration does not say where the calendar is to be cut."
        )
    return decimal_years(dates)


def _count_bands(bands: float | Floats, least: float, most: float) -> float:
    if isinstance(bands, float):
        return float(most - least) / bands + 2
    return len(bands) - 1


def _edges(bands: float | Floats, least: float, most: float) -> Floats:
    if not isinstance(bands, float):
        return bands
    first, last = np.floor(least / bands), np.floor(most / bands) + 1
    return np.asarray(np.round(np.arange(first, last + 1) * bands, 10))
