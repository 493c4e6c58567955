"""Complete-case analysis, and the blanks that would bias it by depending on the outcome.

Dropping incomplete rows is harmless if, given the covariates, being blank has nothing to do with
the outcome. The opposite is common: a marker measured on the cases and a few others, with no design
given. A check refuses only on both strong evidence and a bias that matters, so that blanks at
random are refused in under 1 table of 10,000. ``tests/design/test_false_refusals.py`` counts them.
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
from riskset.data.table import Table

_IMPLAUSIBLE = 1e-4
_MATERIAL = 0.125  # a bias in the log of the hazard
_BINS, _SWEEPS = 10, 8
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
