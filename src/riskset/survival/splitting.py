"""Splitting each person's follow-up into rows, at fixed times or where their covariates change."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats, Ints
from riskset.data.causes import read_causes
from riskset.data.errors import DataError, counted, listing, warn
from riskset.data.formulas.parsing import SurvivalFormula, parse_outcome
from riskset.data.formulas.rows import find_blanks
from riskset.data.memory import require_memory
from riskset.data.outcome import read_event, read_query_times, read_times
from riskset.data.table import Table, is_polars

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
    after t, so it cannot explain an event at t itself. Under a design, weights or a robust
    variance, tell the estimator who is who with ``cluster`` or ``id``.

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
        ``data`` if there is one, and otherwise blank.
    id
        The column that identifies people. Without it, the result numbers them in ``person``.
    time
        The column of ``changes`` that says when, on the outcome's time scale.
    censored
        For a column of causes, the value that means censored. If nobody is, pass ``None``, and the
        pieces with no event get 0.

    Returns
    -------
    DataFrame
        The rows, with ``start``, ``stop`` and ``event`` in place of the exit time and the event.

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
    switched = {name: table.numbers(table.column(when), when) for name, when in switches.items()}
    measured = None if changes is None else _read_changes(changes, table, id, time)

    row, when = _fixed_cuts(start, stop, cuts, len(data.columns))
    others = [(np.arange(len(table)), times) for times in switched.values()]
    if measured is not None:
        others.append((measured["_row"].to_numpy(), measured["_time"].to_numpy()))
    row, begins, ends = _pieces(start, stop, [(row, when), *others])
    moment = begins * (1 + _ROUNDING)

    columns: dict[str, Any] = {} if id is not None else {"person": row}
    columns |= {"start": begins, "stop": ends}
    columns["event"] = _events(formula, table, data, censored, row, ends == stop[row])
    if at is not None:
        columns["period"] = np.searchsorted(cuts, moment, side="right") + 1
    if taken := [name for name in switched if name in columns]:
        raise DataError(f"The result has a column {listing(taken)} of its own. Rename the switch.")
    columns |= {name: (times[row] <= moment).astype(int) for name, times in switched.items()}
    kept = _without_outcome(data, formula, id)
    if taken := [name for name in columns if name in kept.columns]:
        raise DataError(f"The table has a column {listing(taken)} already. Rename or drop it.")
    rows = kept.iloc[row].reset_index(drop=True).assign(**columns)
    if measured is not None:
        if taken := [name for name in columns if name in measured.columns]:
            raise DataError(f"changes has a column {listing(taken)}. Rename or drop it.")
        rows = rows.assign(**_latest(measured, rows, row, moment))
    if is_polars(data):
        import polars

        return polars.from_pandas(rows)
    return rows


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
    formula: SurvivalFormula, table: Table, data: Any, censored: Any, row: Ints, is_last: Any
) -> pd.Series:
    """The event in each person's last piece. A column keeps its codes, and a comparison is 0/1."""
    values = formula.event.evaluate(table)
    if values.dtype == bool or not formula.event.is_column:
        return pd.Series(read_event(formula.event, table)[row] & is_last).astype(int)
    causes = [1] if values.isin([1]).all() else read_causes(formula, data, censored)
    censored = 0 if censored is None else censored
    if censored in causes:
        raise DataError(
            f"{censored!r} is a cause, and is needed for the pieces with no event. Recode it."
        )
    pieces = values.iloc[row].reset_index(drop=True)
    if isinstance(pieces.dtype, pd.CategoricalDtype) and censored not in pieces.cat.categories:
        pieces = pieces.cat.add_categories([censored])
    return pieces.where(is_last, censored)


def _without_outcome(data: Any, formula: SurvivalFormula, id: str | None) -> pd.DataFrame:
    """The final exit and event would be wrong in every row but the last, so they are left out."""
    frame = data.to_pandas() if is_polars(data) else data
    entry = formula.entry.columns if formula.entry else ()
    known_at_entry = {*entry, *formula.exit.subtracted, id} - {"start"}
    return frame.drop(columns=[c for c in formula.outcome_columns if c not in known_at_entry])


def _read_changes(changes: Any, people: Table, id: str | None, time: str) -> pd.DataFrame:
    """Each measurement, with its time in ``_time``, once for each of its person's ``_row``s."""
    if id is None:
        raise DataError("changes needs id, the column that identifies people in both tables.")
    if not hasattr(changes, "columns"):
        raise DataError("changes must be a pandas or Polars DataFrame.")
    table = Table.of(changes, [id, time, *changes.columns])
    if len(table.frame.columns) == 2:
        raise DataError(f"changes has only {id!r} and {time!r}, and no values that change.")
    for name, blank in table.blanks([id, time]).items():
        table.refuse(blank, f"In changes, {name!r} is missing", "Fill it in, or remove those rows.")
    who, when = table.column(id).astype(object), table.numbers(table.column(time), time)
    values = table.frame.drop(columns=[id, time])
    differ = values.groupby([who, when]).transform("nunique").gt(1).any(axis=1).to_numpy()
    table.refuse(differ, "In changes, a person has two values at one time", "Keep one of them.")
    rows = pd.DataFrame({"_who": people.column(id).astype(object), "_row": np.arange(len(people))})
    if not (known := who.isin(rows["_who"]).to_numpy()).any():
        raise DataError(f"No {id!r} in changes is in the table. Give it the same type in both.")
    if not known.all():
        count, where = counted(int((~known).sum()), "row"), table.name_rows(~known)
        warn(f"Left out {count} of changes whose {id!r} is not in the table: {where}.")
    joined = values.assign(_who=who, _time=when).merge(rows, on="_who").drop(columns="_who")
    return joined.sort_values("_time", kind="stable")


def _latest(
    measured: pd.DataFrame, rows: pd.DataFrame, row: Ints, moment: Floats
) -> dict[str, pd.Series]:
    """Each piece's last value of each measurement. A blank is passed over."""
    pieces = pd.DataFrame({"_row": row, "_time": moment}).sort_values("_time", kind="stable")
    latest = {}
    for name in measured.columns.drop(["_row", "_time"]):
        own = measured[["_row", "_time", name]].dropna()
        found = (
            pd.merge_asof(pieces, own, on="_time", by="_row").set_axis(pieces.index).sort_index()
        )
        latest[name] = found[name]
        if name in rows.columns:
            both = rows[name].astype(object).mask(found[name].notna(), found[name].astype(object))
            same = rows[name].dtype == measured[name].dtype
            latest[name] = both.astype(rows[name].dtype) if same else both.infer_objects()
    return latest
