"""Splitting each person's follow-up into rows, at fixed times or where their covariates change."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.dtypes import kind_of
from riskset.data.errors import DataError, listing
from riskset.data.histories import refuse_if_split
from riskset.data.memory import require_memory
from riskset.data.outcome import Outcome, read_query_times
from riskset.data.table import Table, is_polars
from riskset.formula.outcome import read_causes, read_event, read_times
from riskset.formula.parsing import SurvivalFormula, parse_outcome
from riskset.formula.rows import find_blanks
from riskset.survival.carry_forward import Changes, read_moments, taken, without_nulls

_ROUNDING = 1e-9  # a cut this near to the end of a row, relative to its size, is at it


def split_follow_up(
    outcome: str,
    data: Any,
    *,
    at: Sequence[float] | None = None,
    switches: Mapping[str, str] | None = None,
    changes: Any = None,
    id: str | None = None,
    time: str = "time",
    censored: Any = 0,
) -> Any:
    """Give each person a row for each stretch of follow-up, for effects or covariates that change.

    Fit the result with ``"Surv(start, stop, event) ~ ..."``. A change at time t holds from just
    after t, so it cannot explain an event at t itself. Tell each estimator who is who with ``id``.

    Parameters
    ----------
    outcome
        ``"Surv(time, event)"`` or ``"Surv(entry, exit, event)"``. The event may be a column of
        competing causes.
    data
        A pandas or Polars frame. It is not changed.
    at
        Times at which to cut everyone, as R's ``survSplit`` does. The column ``period`` then
        numbers the stretches from 1.
    switches
        For a state that people enter once: a new 0/1 column's name, and the column with the time of
        entering it, as in ``{"transplanted": "wait"}``. A blank time means never.
    changes
        A second frame with a row for each measurement: ``id``, ``time``, and the values. Each value
        holds until the person's next one. Before the first, it is that of the same column in
        ``data`` if there is one, and otherwise blank. If that column already changes from row to
        row, the newer value holds, and the call is refused where the rows do not say which that is.
    id
        The column that identifies people, needed if anyone has several rows already. Without it,
        the result numbers them in ``person``.
    time
        The column of ``changes`` that says when, on the outcome's time scale.
    censored
        For a column of causes, the value that means censored. If nobody is, pass ``None``, and the
        pieces with no event get 0, which is ``"0"`` among the words of a Polars column.

    Returns
    -------
    DataFrame
        The rows, with ``start``, ``stop`` and ``event`` in place of the exit time and the event.
        Other columns keep their types and their order of levels. A named index becomes a column.

    Examples
    --------
    >>> import pandas as pd, riskset as rs
    >>> people = pd.DataFrame({"years": [7, 2], "died": [1, 0]})
    >>> rs.split_follow_up("Surv(years, died)", people, at=[5])
       person  start  stop  event  period
    0       0    0.0   5.0      0       1
    1       0    5.0   7.0      1       2
    2       1    0.0   2.0      0       1
    """
    if at is None and not switches and changes is None:
        raise DataError("Say where to split, with at, switches or changes.")
    if not isinstance(switches := {} if switches is None else switches, Mapping):
        raise DataError('switches maps new columns to times, as in {"transplanted": "wait"}.')
    formula = parse_outcome(outcome)
    table = Table.of(data, [*formula.outcome_columns, id, *switches.values()])
    start, stop = _read_follow_up(formula, table, id)
    cuts = np.zeros(0) if at is None else np.unique(read_query_times(at))
    switched = {name: read_moments(table, when) for name, when in switches.items()}
    measured = None if changes is None else Changes.of(changes, table, id, time)

    every_cut = [_fixed_cuts(start, stop, cuts, len(data.columns))]
    every_cut += [(np.arange(len(table)), times) for times in switched.values()]
    row, begins, ends = _pieces(start, stop, every_cut + ([measured.cuts()] if measured else []))
    moment = begins * (1 + _ROUNDING)
    event, ends_in_one = _events(formula, table, data, censored, row, ends == stop[row])
    if id is None:
        if "person" in data.columns:
            raise DataError(
                "The table has a column 'person' already. If it identifies people, pass "
                'id="person". Otherwise rename or drop it.'
            )
        refuse_if_split(
            Outcome(start if formula.entry else None, stop, ends_in_one), "id", table, data
        )

    columns: dict[str, Any] = {} if id is not None else {"person": row}
    columns |= {"start": begins, "stop": ends, "event": event}
    if at is not None:
        columns["period"] = np.searchsorted(cuts, moment, side="right") + 1
    if used := [name for name in switched if name in columns]:
        raise DataError(f"The result has a column {listing(used)} of its own. Rename the switch.")
    columns |= {name: (times[row] <= moment).astype(int) for name, times in switched.items()}
    kept = _without_outcome(data, formula, id)
    if used := [name for name in columns if name in kept.columns]:
        raise DataError(f"The table has a column {listing(used)} already. Rename or drop it.")
    if measured is not None:
        if used := [name for name in columns if name in measured.names]:
            raise DataError(f"changes has a column {listing(used)}. Rename or drop it.")
        columns |= {n: measured.column(n, kept, start, row, moment) for n in measured.names}
    if is_polars(data):
        import polars

        made = [polars.Series(name, values) for name, values in columns.items()]
        return kept[row].with_columns(made) if kept.width else polars.DataFrame(made)
    named = [name for name in kept.index.names if name not in (None, *kept.columns, *columns)]
    rows = kept.iloc[row].reset_index(named) if named else kept.iloc[row]
    return rows.reset_index(drop=True).assign(**columns)


def _read_follow_up(
    formula: SurvivalFormula, table: Table, id: str | None
) -> tuple[Floats, Floats]:
    for name, blank in find_blanks(table, formula.outcome, [id]).items():
        table.refuse(blank, f"{name!r} is missing", "Fill it in, or remove those rows.")
    entry, stop = read_times(formula, table)
    table.refuse(
        stop == 0,
        f"The time {formula.exit.text!r} is 0, and so no stretch at all,",
        "Add a fraction of a time unit to it, or remove those rows.",
    )
    return np.zeros(len(stop)) if entry is None else entry, stop


def _fixed_cuts(start: Floats, stop: Floats, cuts: Floats, width: int) -> tuple[Ints, Floats]:
    """Each cut within each row: the row, and the time."""
    first = np.searchsorted(cuts, start)
    count = np.searchsorted(cuts, stop) - first
    total = float(count.sum() + len(start))
    require_memory(2 * total * (width + 8), f"A table of {total:,.0f} rows", "Use fewer cuts.")
    row = np.repeat(np.arange(len(start)), count)
    return row, cuts[np.arange(len(row)) - (np.cumsum(count) - count - first)[row]]


def _pieces(
    start: Floats, stop: Floats, cuts: list[tuple[Ints, Floats]]
) -> tuple[Ints, Floats, Floats]:
    """The row, start and stop of each piece, in order."""
    row, when = (np.concatenate(part) for part in zip(*cuts, strict=True))
    inside = (when > start[row]) & (when * (1 + _ROUNDING) < stop[row])
    row, begins = np.append(np.arange(len(start)), row[inside]), np.append(start, when[inside])
    order = np.lexsort((begins, row))
    row, begins = row[order], begins[order]
    new_row, later = np.diff(row) > 0, begins[1:] > begins[:-1] * (1 + _ROUNDING)
    distinct = np.append(True, new_row | later)
    row, begins = row[distinct], begins[distinct]
    is_last = np.append(np.diff(row) > 0, True)
    return row, begins, np.where(is_last, stop[row], np.roll(begins, -1))


def _events(
    formula: SurvivalFormula, table: Table, data: Any, censored: Any, row: Ints, is_last: Bools
) -> tuple[Any, Bools]:
    """The event in each row's last piece, and the rows that have one.

    A column keeps its codes and its type, and anything true or false is 0/1.
    """
    values = formula.event.evaluate(table)
    if values.dtype == bool or not formula.event.is_column:
        event = read_event(formula.event, table)
        return (event[row] & is_last).astype(int), event
    causes = [1] if values.isin([1]).all() else read_causes(formula, data, censored)
    if censored is None:
        censored = "0" if is_polars(data) and kind_of(values) == "text" else 0
    if censored in causes:
        raise DataError(
            f"{censored!r} is a cause, and is needed for the pieces with no event. Recode it."
        )
    column = data[formula.event.columns[0]]
    codes = without_nulls(column)[0]
    if isinstance(codes.dtype, pd.CategoricalDtype):
        codes = codes if censored in codes.cat.categories else codes.cat.add_categories([censored])
    elif isinstance(censored, str) != (kind_of(codes) == "text"):
        codes = codes.astype(object)
    codes = codes.iloc[row].reset_index(drop=True).where(is_last, censored)
    return taken(codes, np.arange(len(row)), data, column), values.isin(causes).to_numpy()


def _without_outcome(data: Any, formula: SurvivalFormula, id: str | None) -> Any:
    """The final exit and event would be wrong in every row but the last, so they are left out."""
    entry = formula.entry.columns if formula.entry else ()
    known_at_entry = {*entry, *formula.exit.subtracted, id}
    if formula.entry and formula.entry.text == "start":  # each piece has its own
        known_at_entry.remove("start")
    dropped = [name for name in formula.outcome_columns if name not in known_at_entry]
    return data.drop(set(dropped)) if is_polars(data) else data.drop(columns=dropped)
