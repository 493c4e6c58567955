"""Predicted and standardised survival: the methods that every model of a hazard has.

A result supplies its `Curves`, and inherits the reading of people and times, and the tables.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats, Ints
from riskset.data.errors import DataError, check_level, listing, warn
from riskset.data.outcome import read_query_times
from riskset.formula.covariates import Coding
from riskset.formula.new_people import ColumnType, People, read_new_people
from riskset.formula.parsing import parse_survival
from riskset.formula.strata import find_strata
from riskset.inference.coefficients import Columns
from riskset.prediction.standardisation import Cohorts, FollowUp, read_settings

_UNSEEN = 0.01  # the share of a curve's span that may come before anyone has entered


@dataclass(frozen=True)
class Window:
    """The times of a curve, and the time at which its people are known to be free of the event."""

    times: Floats
    start: float = -np.inf

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, block: Ints) -> Self:
        return replace(self, times=self.times[block])

    def counts(self, event_times: Floats) -> Floats:
        """Event time × time: 1 where the first is after the start, and not after the second."""
        column = event_times[:, None]
        return ((column > self.start) & (column <= self.times)).astype(float)


class Curves(ABC):
    """A fitted hazard, with its way of making intervals."""

    coding: Coding
    follow_up: FollowUp

    @abstractmethod
    def survival(self, people: People, window: Window, level: float) -> Columns:
        """``survival``, ``se``, ``lower`` and ``upper``, each as person × time."""

    @abstractmethod
    def standardised(self, cohorts: Cohorts, window: Window, level: float) -> Columns:
        """The same for the cohorts' mean curves, as setting × time, and their `differences`."""

    @abstractmethod
    def last_time(self, people: People) -> float:
        """How far the hazard is known for all of these people."""

    def first_time(self, people: People) -> float:
        """And from when: the latest of their strata's earliest entries."""
        entry, coding = self.follow_up.outcome.entry, self.coding
        if entry is None:
            return 0.0
        fitted = replace(self.follow_up.table, memory=coding.memory)
        earliest = pd.Series(entry).groupby(find_strata(coding.terms, fitted, coding.strata)).min()
        return float(earliest.reindex(np.unique(people.stratum)).max())

    def warn_if_no_events(self, strata: list[int]) -> None:
        """Say so of these strata, whose hazard has no jumps."""
        for label in [self.coding.strata[s] for s in strata] if self.coding.strata else ():
            warn(
                f"The stratum {label!r} has no events, so its risk is estimated as 0, with an "
                "interval that means nothing."
            )

    def read_window(
        self, times: Any, start: Any, people: People, *, tabulated: bool = True
    ) -> Window:
        """The times asked for, which must be within the follow-up of these people's strata.

        Unless their predictions are ``tabulated``, only a summary of them is kept.
        """
        wanted = read_query_times(times, last=self.last_time(people))
        people.check_size(wanted, tabulated=tabulated)
        self.coding.check_absorbed(people, wanted.max())
        first = self.first_time(people)
        if start is not None:
            return Window(wanted, _read_start(start, wanted, first))
        if wanted.max() < first:
            raise DataError(
                f"Nobody like these people was followed before {first:g}, so nothing is known at "
                f"{wanted.max():g}. Times are on the fit's own scale, and not counted from entry. "
                + self.later_start(first)
            )
        return Window(wanted)

    def refuse_ignored_entry(self, formula: str, at: Any, people: People) -> None:
        """Refuse people who are described by an entry time, if their curves would start earlier.

        Rows of a cohort, which have their exit times too, are taken for their covariates alone.
        """
        parsed = parse_survival(formula, smooths=True)
        given = set(at.keys() if isinstance(at, Mapping | pd.Series) else at.columns)
        entry = parsed.entry
        if entry is None or not entry.columns or not given.issuperset(entry.columns):
            return
        if given.issuperset(parsed.exit.columns):
            return
        types = {name: ColumnType.of(self.follow_up.table.column(name)) for name in entry.columns}
        table = read_new_people(at, types, entry.columns)
        entries, first = table.numbers(entry.evaluate(table), entry.text), self.first_time(people)
        if len(later := entries[entries > first]):
            raise DataError(
                f"{listing(entry.columns)} gives an entry at {later[0]:g}, but the curve would "
                f"count every event from {first:g}. {self.later_start(later[0])} To count from "
                f"{first:g}, pass start={first:g}."
            )

    def later_start(self, start: float) -> str:
        """How the user can get a curve from a later time."""
        return (
            f"For someone who is free of the event at {start:g}, pass start={start:g}, with later "
            "times on the same scale."
        )


def _read_start(start: Any, times: Floats, first: float) -> float:
    if isinstance(start, bool) or not isinstance(start, Real) or not 0 <= float(start) < np.inf:
        raise DataError(
            f"start must be one time, 0 or more, on the fit's own scale; got {start!r}. For people "
            "who start at different times, make a call for each start."
        )
    begin, soonest = float(start), times.min()
    if soonest < begin:
        raise DataError(
            f"The time {soonest:g} is before start={begin:g}. Times are on the fit's own scale, "
            f"and not counted from the start: for {soonest:g} after it, give {begin + soonest:g}."
        )
    if first - begin > _UNSEEN * (times.max() - begin):
        raise DataError(
            f"Nobody like these people was followed before {first:g}, so their hazard from "
            f"start={begin:g} is not known. Give a start of {first:g} or later."
        )
    return begin


class HazardModel(ABC):
    """A fit that can give a new person's hazard."""

    formula: str

    @property
    @abstractmethod
    def _survival_curves(self) -> Curves:
        """Its hazards."""

    def survival(
        self, at: Any, times: Any, level: float = 0.95, *, start: float | None = None
    ) -> pd.DataFrame:
        """The chance of being free of the event at some times, if nothing competes with it.

        Under competing risks, use `cumulative_incidence`.

        Parameters
        ----------
        at
            One person's covariates and stratum, such as ``{"age": 60, "sex": "F"}``, or a table of
            several people.
        times
            Times within follow-up, on the fit's own scale. There may be up to 500 million people ×
            times, if memory allows.
        level
            The level of the intervals.
        start
            A time at which they are free of the event. On the age scale, ``times=70, start=60`` is
            a 60-year-old's ten-year survival. By default the curve starts where follow-up does,
            which with delayed entry is the earliest entry.

        Returns
        -------
        pandas.DataFrame
            ``time``, ``survival``, ``se``, ``lower`` and ``upper``. For several people, ``person``
            comes first, with their labels. The error is of the same kind as the coefficients', and
            includes that of any sampling design. The limits are symmetric for the log cumulative
            hazard, on which scale imputations are pooled. A Bayesian fit gives the posterior's
            mean, sd and equal-tailed interval.
        """
        check_level(level)
        curves = self._survival_curves
        people = curves.coding.people(at)
        if start is None:
            curves.refuse_ignored_entry(self.formula, at, people)
        window = curves.read_window(times, start, people)
        return people.by_time(window.times, curves.survival(people, window, level))

    def standardised_survival(
        self,
        times: Any,
        *,
        set: Mapping[str, Any] | None = None,
        level: float = 0.95,
        start: float | None = None,
    ) -> pd.DataFrame:
        """The mean of the survival curves of everyone in the cohort, with some covariates set.

        Each person keeps their other covariates, so curves for different settings describe the same
        people. Under a design, the sample is weighted up to the cohort.

        Parameters
        ----------
        times
            Times within the follow-up of every stratum.
        set
            The value to give everyone, or a list of values, as in ``{"treated": [0, 1]}``. By
            default nothing is changed.
        level
            The level of the intervals.
        start
            A time from which to count each curve, as in `survival`. The mean is still over the
            whole cohort, and not only over those who were followed at that time.

        Returns
        -------
        pandas.DataFrame
            The values set, ``time``, ``survival``, ``se``, ``lower`` and ``upper``. With several
            settings, also each one's ``difference`` from the first, with ``difference_se``,
            ``difference_lower`` and ``difference_upper``. The errors allow for the fit, for the
            cohort's mix of covariates, and for any design.
        """
        check_level(level)
        curves = self._survival_curves
        settings = read_settings(set, curves.coding.terms.columns)
        cohorts = Cohorts.of(curves.coding, curves.follow_up, settings)
        window, *_ = [
            curves.read_window(times, start, people, tabulated=False) for people in cohorts.people
        ]
        return cohorts.table(window.times, curves.standardised(cohorts, window, level))
