"""Delayed entry: starting the clock at a later time, and risk sets that run out before it fills."""

from copy import copy
from numbers import Real
from typing import Any

import numpy as np

from riskset.data.arrays import Bools, from_the_end
from riskset.data.errors import DataError, warn
from riskset.data.outcome import Outcome
from riskset.design.measure import Measured

_FEW = 5  # at risk, so that one event takes a quarter or more off the curve
_MANY = 20  # at risk, at a start that a message suggests
_UNSEEN = 0.01  # the share of follow-up's span that may come before anyone has entered


def from_time(sample: Measured, start: float | None) -> Measured:
    """The sample with everyone who is event-free at ``start`` entering then, or when they did.

    Rows that have ended by then stay, for their design's sake, and are never at risk.
    """
    if start is None:
        return sample
    if isinstance(start, bool) or not isinstance(start, Real) or not 0 <= float(start) < np.inf:
        raise DataError(
            f"start must be one time, 0 or more, on the outcome's scale; got {start!r}."
        )
    outcome, just_before = sample.outcome, np.nextafter(float(start), -np.inf)
    later = outcome.exit > start * (1 + 1e-10)  # a time this near differs by rounding only
    if not outcome.event[later].any():
        last = outcome.exit[outcome.event].max()
        raise DataError(f"The last event is at {last:g}. Give an earlier start than {start:g}.")
    entry = np.zeros(len(later)) if outcome.entry is None else outcome.entry
    entry = np.where(later & (entry > start), entry, just_before)
    outcome = Outcome(entry, np.where(later, outcome.exit, entry), outcome.event & later)
    shortened = copy(sample)  # so that the table keeps its cuts and knots
    object.__setattr__(shortened, "outcome", outcome)
    return shortened


def ever_at_risk(outcome: Outcome) -> Bools:
    """The rows that `from_time` has left some follow-up."""
    return outcome.exit > (-np.inf if outcome.entry is None else outcome.entry)


def check_followed_at(start: float | None, label: Any, outcome: Outcome) -> None:
    """Refuse a start at which none of a group's rows is followed."""
    if start is None or outcome.entry is None:
        return
    if not len(outcome.exit):
        raise DataError(
            f"Nobody in {label!r} is followed after start={start:g}. Give an earlier start, or "
            "leave that group out."
        )
    if (first := outcome.entry.min()) - start > _UNSEEN * (outcome.exit.max() - start):
        raise DataError(
            f"Nobody in {label!r} was followed before {first:g}, so their risk from "
            f"start={start:g} is not known. Give a start of {first:g} or later."
        )


def check_unbroken(label: Any, outcome: Outcome, advice: str) -> None:
    """Refuse a product-limit curve whose risk set empties too soon, and warn of a tiny one."""
    if outcome.entry is None:
        return
    entries, exits = np.sort(outcome.entry), np.sort(outcome.exit)
    time, events = np.unique(outcome.exit[outcome.event], return_counts=True)
    at_risk = entries.searchsorted(time) - exits.searchsorted(time)

    def remedy(trouble: float) -> str:
        joined = entries[entries >= trouble]
        count = entries.searchsorted(joined, "right") - exits.searchsorted(joined, "right")
        start = joined[count >= min(_MANY, count.max())][0] if len(joined) else trouble
        return (
            "Start the clock at a time when many are at risk, for those who are event-free then, "
            f"as with start={start:g}. {advice}"
        )

    ends = time[events == at_risk][:1]
    breaks = np.append(ends[ends < exits[-1]], exits[:-1][entries[1:] > exits[:-1]])
    # A break before the first event only starts the clock later, and one near the last is harmless.
    to_come = np.append(from_the_end(events.astype(float)), 0)[time.searchsorted(breaks, "right")]
    spoils = (to_come >= max(_FEW, events.sum() / 10)) & (breaks >= time.min(initial=np.inf))
    if spoils.any():
        last = breaks[spoils].max()
        raise DataError(
            f"In {label!r} nobody is left at risk at time {last:g}, though others enter later, so "
            f"the curve cannot be carried past it. {remedy(last)}"
        )
    later = np.maximum.accumulate(at_risk[::-1])[::-1]
    thin = time[(at_risk < _FEW) & (later >= _FEW * at_risk)]
    if len(times := np.append(breaks, thin)):
        warn(
            f"In {label!r} few or none are at risk at time {times.min():g}, though others enter "
            f"later, so the curve beyond it rests on little. {remedy(times.min())}"
        )
