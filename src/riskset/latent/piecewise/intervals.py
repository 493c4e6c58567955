"""Cutting the time axis, and counting events and time at risk within the pieces."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats, Ints
from riskset.data.dates import refuse_clock_values
from riskset.data.errors import DataError, check_choice
from riskset.data.memory import require_memory
from riskset.data.outcome import Outcome
from riskset.data.table import Table
from riskset.latent.model import check_size

BASELINE = "baseline"

_FEW_UNITS = 10
_ENOUGH_EVENTS = 30
_COARSE, _SURE = 0.1, 4.0  # a share who have the event within one unit; standard errors
_SLACK = 1e-11  # of the whole follow-up, for rounding


def cap(table: Table, outcome: Outcome, until: float | None) -> tuple[Table, Outcome]:
    """Censor everyone at a time, and leave out the rows that start after it."""
    if until is None:
        return table, outcome
    refuse_clock_values("until", until)
    if not isinstance(until, Real) or not float(until) > 0:
        raise DataError(f"until must be a positive time, not {until!r}.")
    event = outcome.event & (outcome.exit <= until)
    if not event.any():
        raise DataError(f"There are no events by time {until:g}. Raise until.")
    kept = np.ones(len(table), dtype=bool) if outcome.entry is None else outcome.entry < until
    entry = None if outcome.entry is None else outcome.entry[kept]
    return table.where(kept), Outcome(entry, np.minimum(outcome.exit, until)[kept], event[kept])


def cut_points(outcome: Outcome, intervals: int | Sequence[float], spacing: str) -> Floats:
    """The edges of the intervals, from the first entry to the last exit."""
    check_choice("spacing", spacing, ("equal", "quantile"))
    refuse_clock_values("intervals", intervals)
    if isinstance(intervals, range):  # it may be too long even to list
        require_memory(8 * len(intervals), "That range of cut points", "Give fewer.")
    start, end = 0.0 if outcome.entry is None else outcome.entry.min(), outcome.exit.max()
    if end == start:
        raise DataError("Every time is 0, so there is no time at risk.")
    inner: Any
    if isinstance(intervals, Integral) and int(intervals) >= 1:
        check_size(0, int(intervals))
        shares = np.arange(1, int(intervals)) / int(intervals)
        inner = _on_the_grid(
            start + shares * (end - start), outcome, (end - start) / int(intervals)
        )
        if spacing == "quantile":
            inner = np.quantile(outcome.exit[outcome.event], shares, method="inverted_cdf")
    else:
        inner = pd.to_numeric(pd.Series(np.ravel(intervals)), errors="coerce").to_numpy(float)
        if np.ndim(intervals) != 1 or not (np.diff(np.append(-np.inf, inner)) > 0).all():
            raise DataError(
                "intervals must be a whole number, at least 1, or cut points in rising order; "
                f"got {intervals!r}."
            )
        if spacing != "equal":
            raise DataError("spacing applies to a number of intervals, and not to cut points.")
    return np.concatenate([[start], np.unique(inner[(start < inner) & (inner < end)]), [end]])


def _on_the_grid(cuts: Floats, outcome: Outcome, width: float) -> Floats:
    """Where events come at whole units only, a short interval must hold a whole number of them."""
    step, first = _unit(outcome), outcome.exit[outcome.event].min()
    if width > _FEW_UNITS * step:
        return cuts
    first += step / 2 * _is_mid_step(first, step)
    moved = first + step * np.round((cuts - first) / step + 1e-6)
    from_the_first = moved > first - step / 2
    before_the_last = moved < outcome.exit.max() - step / 2
    return np.asarray(moved[from_the_first & before_the_last])


def _is_mid_step(times: Any, step: float) -> bool:
    return bool(np.allclose(times / step % 1, 0.5, atol=1e-3))


def _unit(outcome: Outcome) -> float:
    """The unit to which event times were rounded, or 0 if they seem not to have been."""
    times = np.unique(outcome.exit[outcome.event])
    if len(times) < 3 or len(times) > 0.9 * outcome.event.sum():
        return 0.0
    step = float(np.diff(times).min())
    units = (times - times[0]) / step
    return step if np.allclose(units, np.round(units), rtol=0, atol=1e-6) else 0.0


def refuse_if_coarse(outcome: Outcome, cuts: Floats, events: Floats, time: Floats) -> None:
    """Rounding gives each event about half a unit too much time at risk, or too little.

    The hazard is then out by about half the share who have the event within one unit.
    """
    unit = _unit(outcome)
    if not unit:
        return
    first, inner = outcome.exit[outcome.event].min(), cuts[1:-1] if len(cuts) > 2 else 0.0
    if _is_mid_step(first, unit) or _is_mid_step(first - inner, unit):
        return
    starts, ends = np.append(cuts[:-1], cuts[0]), np.append(cuts[1:], cuts[-1])  # and then all
    events, time = np.append(events, events.sum()), np.append(time, time.sum())
    counted = (events >= _ENOUGH_EVENTS) & (time > 0)
    share = np.divide(unit * events, time, out=np.zeros(len(time)), where=counted)
    at_least = share * (1 - _SURE / np.sqrt(np.maximum(events, 1)))
    if at_least[worst := int(at_least.argmax())] > _COARSE:
        raise DataError(
            f"Event times are in steps of {unit:g}, which is coarse for the hazard from "
            f"{starts[worst]:g} to {ends[worst]:g}. Rounding would put it out by roughly "
            f"{share[worst] / 2:.0%}, and predicted survival with it. Give finer times, or put "
            f"each event in the middle of its step: take {unit / 2:g} from the times of events if "
            "they were rounded up, or add it if down. If they were rounded to the nearest, cut the "
            "intervals halfway between steps. rs.cox needs only their order."
        )


def interval_of(times: Floats, cuts: Floats) -> Ints:
    """Each time's interval. A time on an edge belongs to the interval that ends there."""
    return np.asarray(np.searchsorted(cuts[1:-1], times - _SLACK * cuts[-1]))


def split_follow_up(outcome: Outcome, pattern: Ints, cuts: Floats) -> tuple[Floats, Floats]:
    """Events and time at risk, as pattern × interval, without a row for each person in each.

    Someone who leaves in interval k has passed through all those before it and through part of k.
    Entry takes away the same for the time before it.
    """
    shape = (int(pattern.max()) + 1, len(cuts) - 1)

    def add_up(times: Floats, weight: Any = None) -> Floats:
        k = interval_of(times, cuts)
        values = times - cuts[k] if weight is None else weight
        totals = np.bincount(pattern * shape[1] + k, values, shape[0] * shape[1])
        return np.asarray(totals, dtype=float).reshape(shape)

    ones = np.ones(len(pattern))
    leaving, partial = add_up(outcome.exit, ones), add_up(outcome.exit)
    if outcome.entry is not None:
        leaving, partial = leaving - add_up(outcome.entry, ones), partial - add_up(outcome.entry)
    passing = np.cumsum(leaving[:, ::-1], axis=1)[:, ::-1] - leaving
    time = passing * np.diff(cuts) + partial
    return add_up(outcome.exit, outcome.event), np.where(time > 10 * _SLACK * cuts[-1], time, 0.0)
