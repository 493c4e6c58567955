"""Missing values that would bias an analysis of the complete rows.

Dropping incomplete rows is harmless if, given the covariates, being blank has nothing to do with
the outcome. The opposite is common: a marker measured on the cases and a few others, with no design
given. A check refuses only on both strong evidence and a bias that matters, so that blanks at
random are refused in under 1 table of 10,000.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import DataError, counted, listing
from riskset.data.outcome import Outcome
from riskset.data.table import Table, column_list, is_polars

_IMPLAUSIBLE = 1e-4
_MATERIAL = 0.125  # a bias in the log of the hazard
_BINS, _SWEEPS = 10, 8
_SHARP = 1.7  # a normal tail thins out by 13 times, and one cut at its 90th centile by 1.5
_SKEWED = 3.0  # a normal cut at its median reaches 2.8 times as far up as down, by its 99th centile
_MOST_ASSAYS = 30  # searched for an edge, besides the model's own
_UNKNOWN_EVENTS = 0.1  # a share of the rows
_REMEDY = (
    "If only a sample was measured, describe it with design=, as in "
    'rs.design.case_cohort("subcohort"). If values were lost, use imputed_cox, or mark the '
    "complete rows in a column and weight them up, with "
    'design=rs.design.two_phase("complete", strata="event").'
)
_CARRY_FORWARD = (
    " If a person has a row for each visit, carry their last value forward, as with "
    'data.groupby("id")[column].ffill() on rows in order of time.'
)


def implausible(found: Any, expected: Any, variance: Any, tests: int | Ints = 1) -> Any:
    """Whether a count is too far from its mean to be chance, in any of so many tests.

    It uses Bennett's inequality, which holds for independent draws with any chances and for draws
    without replacement. Unlike a normal approximation, it never overstates the evidence.
    """
    gap, variance = np.abs(found - expected), np.maximum(variance, 1e-12)
    exponent = (variance + gap) * np.log1p(gap / variance) - gap
    return exponent > np.log(2 * tests / _IMPLAUSIBLE)


@dataclass(frozen=True)
class BlankCheck:
    """Compares the cases' share of blanks with that of the others who were at risk at the time.

    That is a log-rank test of the blank rows against the rest, so splitting rows does not move it.

    Attributes
    ----------
    table, outcome
        The rows, before any is dropped for a blank covariate.
    adjusters
        The model's columns. Blanks that those known for everyone explain do no harm.
    weight
        Each row's, if the user gave any.
    """

    table: Table
    outcome: Outcome
    adjusters: Sequence[str] = ()
    weight: Floats | None = None

    def bias(self, blank: Bools, tests: int = 1) -> float:
        """What dropping these rows would multiply the hazard by, or 1 if that is no concern."""
        event, expected = self.outcome.event, self._expected
        if not (cases := int(event.sum())):
            return 1.0
        share = blank @ expected / expected.sum()
        crude = self._factor(blank, np.full(cases, share), tests)
        if crude == 1 or self._weights_make_up_for(blank):
            return 1.0
        return self._factor(blank, self._chances(blank)[event], tests) if self._levels else crude

    def refuse(self, blanks: Mapping[str, Bools], remedy: str = "") -> None:
        """Raise a `DataError` if dropping the rows with these blanks would bias the hazard."""
        blank, event = self.table.any_of(blanks), self.outcome.event
        if (bias := self.bias(blank)) == 1:
            return
        size = f"{bias:.1f} times too high" if bias > 2 else f"{abs(bias - 1):.0%} too "
        size += "" if bias > 2 else "high" if bias > 1 else "low"
        raise DataError(
            f"The blanks in {listing(blanks)} depend on the outcome: they are in "
            f"{blank[event].mean():.0%} of the rows with an event and {blank[~event].mean():.0%} "
            f"of the others. Dropping them would make hazards about {size}. "
            + (remedy or _REMEDY)
            + _CARRY_FORWARD * (self.outcome.entry is not None)
            + f" To fit the complete rows as they are, pass data.dropna(subset={list(blanks)[:5]})."
        )

    def _factor(self, blank: Bools, chance: Floats, tests: int) -> float:
        """From each case's chance of being blank."""
        found, cases = int(blank[self.outcome.event].sum()), len(chance)
        factor = max(cases - found, 0.5) / max(cases - chance.sum(), 0.5)
        odd = implausible(found, chance.sum(), chance @ (1 - chance), tests)
        return float(factor) if odd and abs(np.log(factor)) > _MATERIAL else 1.0

    def _weights_make_up_for(self, blank: Bools) -> bool:
        """Whether the weights were made for the blanks, or the blanks carry little of them."""
        if self.weight is None:
            return False
        event, time = self.outcome.event, self.outcome.time_at_risk
        kept, *whole = (
            (w @ event + 1e-9) / (w @ time + 1e-9)
            for w in (self.weight * ~blank, self.weight, np.ones(len(blank)))
        )
        noise = 4 * np.sqrt(
            1 / max((event & ~blank).sum(), 1) + 1 / max((~event & ~blank).sum(), 1)
        )
        allowed = _MATERIAL if np.ptp(self.weight) == 0 else max(_MATERIAL, noise)
        return any(abs(np.log(kept / rate)) < allowed for rate in whole)

    @cached_property
    def _expected(self) -> Floats:
        """Each row's expected events, by Nelson and Aalen's hazard for everyone."""
        entry, exit_ = self.outcome.entry, self.outcome.exit
        times, events = np.unique(exit_[self.outcome.event], return_counts=True)
        stop = np.searchsorted(times, exit_, side="right")
        first = 0 * stop if entry is None else np.searchsorted(times, entry, side="right")
        joined, left = (np.bincount(ends, minlength=len(times) + 1) for ends in (first, stop))
        hazard = np.append(0, np.cumsum(events / np.cumsum(joined - left)[:-1]))
        return np.asarray(hazard[stop] - hazard[first])

    @cached_property
    def _levels(self) -> list[Ints]:
        """Each adjuster's values, or its tenths if it is a measurement, if nearly all are known."""
        found = []
        for name in self.adjusters:
            codes, labels = self.table.codes(name)
            if (codes < 0).mean() > _MATERIAL / 2:
                continue
            if len(labels) > _BINS and pd.api.types.is_numeric_dtype(self.table.column(name)):
                below = np.cumsum(np.bincount(codes + 1))
                codes = below[codes + 1] * _BINS // (len(codes) + 1)
            found.append(np.maximum(codes, 0))
        return found

    def _chances(self, blank: Bools) -> Floats:
        """Each row's chance of a blank, additive in the adjusters, fitted to those at risk."""
        expected, left = self._expected, blank.astype(float)
        for codes in self._levels * _SWEEPS:
            sums, sizes = np.bincount(codes, expected * left), np.bincount(codes, expected)
            left -= (sums / np.maximum(sizes, 1e-300))[codes]
        return np.asarray(np.clip(blank - left, 0, 1))


def refuse_selective_blanks(
    table: Table,
    outcome: Outcome,
    blanks: Mapping[str, Bools],
    adjusters: Iterable[str] = (),
    *,
    weight: Floats | None = None,
    remedy: str = "",
) -> None:
    """Refuse to drop rows whose blanks depend on the outcome. Arrays have all of a table's rows."""
    blank = table.any_of(blanks)
    if max(blank.mean(), blank @ outcome.event.astype(float) / max(outcome.event.sum(), 1)) > 0.05:
        BlankCheck(table, outcome, list(adjusters), weight).refuse(blanks, remedy)


def refuse_selective_times(name: str, blank: Bools, event: Bools) -> None:
    """Refuse to drop rows with no time, if they are mostly the cases or mostly the others."""
    if lopsided(blank, event):
        raise DataError(
            f"The time {name!r} is blank in {blank[event].mean():.0%} of the rows with an event "
            f"and {blank[~event].mean():.0%} of the others, so dropping them would bias every "
            "risk. Give someone without an event the time at which they were last seen. To fit "
            "the other rows as they are, remove these first, with data.dropna."
        )


def refuse_selective_events(name: str, blank: Bools, event: Bools, exit: Floats) -> None:
    """Refuse to drop rows with no event status, if they seem to be the ones with no event.

    They do if all the others have the event, or if they were followed for much longer or shorter.
    """
    timed = np.isfinite(exit)
    only_events = event[~blank].all() and blank.mean() > _UNKNOWN_EVENTS and blank.sum() > 1
    if only_events or (timed.any() and lopsided(blank[timed], exit[timed] >= np.nanmedian(exit))):
        sign = (
            "every other row has the event"
            if only_events
            else "their follow-up is unlike the rest's"
        )
        raise DataError(
            f"The event {name!r} is blank in {counted(int(blank.sum()), 'row')}, and {sign}, so "
            "dropping them would bias every risk. If a blank means that there was no event, write "
            "it so, as in cause.fillna(0) == 1. To fit the other rows as they are, remove these "
            "first, with data.dropna."
        )


def lopsided(blank: Bools, trait: Bools) -> bool:
    """Whether dropping the blank rows clearly and materially changes the odds of a trait."""
    rows, having, share = len(blank), int(trait.sum()), blank.mean()
    if not 0 < having < rows:
        return False
    kept = [max((~blank[who]).sum(), 0.5) / who.sum() for who in (trait, ~trait)]
    variance = share * (1 - share) * having * (rows - having) / (rows - 1)
    odd = implausible(blank[trait].sum(), share * having, variance)
    return bool(odd and abs(np.log(kept[0] / kept[1])) > _MATERIAL)


def refuse_if_trimmed(data: Any, sampled: Bools, columns: Iterable[str]) -> None:
    """Refuse a whole cohort's table from which people seem to have been deleted for an assay.

    Only the measured can be deleted so, and the weights would then be wrong. It shows if the index
    has lost rows, and a column that only the ``sampled`` rows have ends abruptly on one side.
    """
    if is_polars(data) or sampled.all() or data.index.dtype.kind != "i":
        return
    gone = data.index.max() - data.index.min() + 1 - len(data)
    if not 0.05 * sampled.sum() < gone < 2 * sampled.sum() or not data.index.is_unique:
        return
    names, outside = column_list(data), data.iloc[np.flatnonzero(~sampled)[:200]]
    assays = outside.columns[outside.isna().mean().to_numpy() > 0.9].tolist()
    for name in (
        [name for name in columns if name in assays] if len(assays) > _MOST_ASSAYS else assays
    ):
        if names.count(name) > 1 or not pd.api.types.is_numeric_dtype(data[name]):
            continue
        values = data[name].to_numpy(float, na_value=np.nan)[sampled]
        if edge := _cut_off(np.sort(values[np.isfinite(values)])):
            raise DataError(
                f"The table's index lacks {gone:,} rows, and the assayed {name!r} stops abruptly, "
                f"as if only those with {name} {edge} were kept. That removes measured people and "
                "leaves the unmeasured ones like them, so risks would be too low. Pass every row, "
                f'with design.subset("{name} {edge}"). If rows were removed only for what is known '
                "of everyone, say so by passing data.reset_index(drop=True)."
            )


def _cut_off(ordered: Floats) -> str:
    """The bound, such as "<= 6.5", if sorted values have a tail on just one side."""
    n, (distinct, ties) = len(ordered), np.unique(ordered, return_counts=True)
    if n < 400 or len(distinct) < 30:
        return ""
    evenly = np.linspace(ordered[0], ordered[-1], n)
    if np.abs(ordered - evenly).max() < 2.5 * np.ptp(ordered) / np.sqrt(n):  # such as percentiles
        return ""
    scales = (ordered, np.log(ordered)) if ordered[0] > 0 else (ordered,)
    low, high = (max(_thinning(v[::way]) for v in scales) < _SHARP for way in (1, -1))
    # Readings pile up at a limit of detection. A count or an amount has its own floor.
    piled = [own[0] > 2 * own[1:4].max() + 3 for own in (ties, ties[::-1])]
    near_zero = 0 <= ordered[0] < ordered[n // 2] / 3
    # So may a z-score, or any skewed marker that was centred, whose logs can no longer be taken.
    least, middle, top = ordered[[0, n // 2, -n // 100]]
    is_score = max(abs(ordered.mean()), abs(ordered.std() - 1)) < 0.1
    shifted = is_score or (least < 0 and top - middle > _SKEWED * (middle - least))
    has_floor = near_zero or shifted or (ordered == ordered.round()).all()
    if high and not piled[1] and (not low or near_zero):
        return f"<= {ordered[-1]:g}"
    return f">= {ordered[0]:g}" if low and not (high or piled[0] or has_floor) else ""


def _thinning(values: Floats) -> float:
    """How much further apart the first of some sorted values are than the next quarter.

    It takes the widest of three edges, since a tail can end in a cluster, as replaced zeros do.
    """
    n, bulk = len(values), len(values) // 4
    ends = np.array([max(n // 50, 12), n // 20, n // 10])
    edge = np.abs(values[ends] - values[0]) / ends
    rest = np.abs(values[ends + bulk] - values[ends]) / bulk
    return float((edge / rest).max()) if rest.all() else np.inf
