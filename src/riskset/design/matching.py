"""Who could be a control for whom: at risk at the case's time, and near enough in every respect."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from riskset.core.risk_sets import RiskSets
from riskset.core.sandwich_variance import add_up
from riskset.data.arrays import Floats, Ints
from riskset.data.dtypes import kind_of
from riskset.data.errors import DataError
from riskset.data.outcome import Outcome
from riskset.data.table import Table
from riskset.formula.labels import refuse_respelt

_ROUNDING = 1e-9  # so that 27.3 is within 2 of 25.3
_DURATIONS = datetime.timedelta | np.timedelta64


def check_match(match: Any) -> dict[str, Any]:
    """Check a mapping from column to the greatest difference allowed."""
    if match is None:
        return {}
    if not isinstance(match, Mapping) or not all(isinstance(name, str) for name in match):
        raise DataError(
            'match must map each column to the greatest difference allowed, as in {"sex": 0, '
            f'"age": 2}}, where 0 is an exact match; got {match!r}.'
        )
    for name, caliper in match.items():
        size = pd.Timedelta(caliper).value if isinstance(caliper, _DURATIONS) else caliper
        if isinstance(size, bool) or not isinstance(size, Real) or not 0 <= float(size) < np.inf:
            raise DataError(f"match[{name!r}] must be 0 or a positive difference; got {caliper!r}.")
    return dict(match)


def read_match(table: Table, match: Mapping[str, Any]) -> tuple[list[Ints], Floats]:
    """The codes of each exactly matched column, and the others in units of their calipers."""
    exact = [table.codes(name)[0] for name, caliper in match.items() if not caliper]
    scaled = np.zeros((len(table), 0))
    for name, caliper in match.items():
        column = table.column(name)
        if not caliper:
            refuse_respelt(table, column, name)
            continue
        is_clock = column.dtype.kind in "mM"
        if is_clock != isinstance(caliper, _DURATIONS) or kind_of(column) == "text":
            raise DataError(
                f"{name!r} holds {kind_of(column)}, so {caliper!r} is no difference in it. Use 0 "
                "for an exact match, a number for numbers, or pd.Timedelta(days=30) for dates."
            )
        if is_clock:
            values = ((column - column.min()) / pd.Timedelta(caliper)).to_numpy(dtype=float)
        else:
            values = table.numbers(column, name)
            values = values / (caliper + _stored_rounding(values))
        table.refuse(np.isinf(values), f"{name!r} is infinite", "Correct those rows.")
        scaled = np.column_stack([scaled, values])
    return exact, scaled


def _stored_rounding(values: Floats) -> float:
    """How far single precision can have moved a difference, if the values were ever kept in it."""
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    if (single != values).any() or (values == values.round()).all() or np.isinf(values).any():
        return 0.0
    return 2 * float(np.spacing(np.abs(single).max()))


@dataclass(frozen=True)
class Matching:
    """People and the cases whose risk sets they may join.

    A person matches a case if they share a stratum, and no column of ``place`` differs by over 1.
    Sums over matching pairs take time n log n for one such column, and never list the pairs.

    Attributes
    ----------
    stratum, first, stop, place
        For each person: they are at risk at event time k if ``first <= k < stop``.
    case, case_time, case_place
        For each case, in order of event time.
    """

    stratum: Ints
    first: Ints
    stop: Ints
    place: Floats
    case: Ints
    case_time: Ints
    case_place: Floats

    @classmethod
    def of(cls, outcome: Outcome, exact: list[Ints], place: Floats) -> Self:
        """From a row for each person, or for each of their spells, which then count as people."""
        stratum = np.zeros(len(place), dtype=np.intp)
        for codes in exact:
            stratum = pd.factorize(stratum * (codes.max() + 1) + codes, sort=True)[0]
        risk_sets = RiskSets.of(outcome, stratum)
        case = np.flatnonzero(outcome.event)
        case = case[np.argsort(risk_sets.stop[case], kind="stable")]
        time = risk_sets.stop[case] - 1
        return cls(stratum, risk_sets.first, risk_sets.stop, place, case, time, place[case])

    def among(self, people: Ints) -> Self:
        """The same cases, and only some of the people."""
        return replace(
            self,
            stratum=self.stratum[people],
            first=self.first[people],
            stop=self.stop[people],
            place=self.place[people],
        )

    def over_people(self, values: Floats) -> Floats:
        """For each case, the sum of person × column over the people whom it matches, itself too."""
        from riskset.design.matching_kernel import gather_people

        who, sign = self._changes[1:]
        return gather_people(np.ascontiguousarray(sign * values[who]), *self._sweep)

    def over_cases(self, values: Floats) -> Floats:
        """For each person, the sum of case × column over the cases whom they match."""
        from riskset.design.matching_kernel import gather_cases

        who, sign = self._changes[1:]
        so_far = gather_cases(np.ascontiguousarray(values, dtype=float), *self._sweep)
        return add_up(-sign * so_far, who, len(self.first))

    @property
    def is_exact(self) -> bool:
        """Whether all who share a case's stratum and are still followed at its time match it."""
        latest_entry = np.zeros(self.stratum.max() + 1, dtype=np.intp)
        np.maximum.at(latest_entry, self.stratum, self.first)
        entered = latest_entry[self.stratum[self.case]] <= self.case_time
        return not self.place.shape[1] and bool(entered.all())

    def matches(self, people: Ints, k: int) -> Any:
        """Which of these people match the k-th case."""
        time = self.case_time[k]
        matched = (self.first[people] <= time) & (time < self.stop[people])
        for j, own in enumerate(self.case_place[k]):
            matched &= np.abs(self.place[:, j][people] - own) <= 1 + _ROUNDING
        return matched

    @cached_property
    def _changes(self) -> tuple[Ints, Ints, Floats]:
        """The time, person and sign of each joining (+1) and leaving (−1), in order of time."""
        ever = np.flatnonzero(self.first < self.stop)
        time = np.append(self.first[ever], self.stop[ever])
        order = np.argsort(time)
        return time[order], np.tile(ever, 2)[order], np.where(order < len(ever), 1.0, -1.0)[:, None]

    @cached_property
    def _sweep(self) -> tuple[Any, ...]:
        """The tree of cases, and the time and place of each change."""
        from riskset.design.matching_kernel import build_tree

        time, who, _ = self._changes
        place = np.ascontiguousarray(self.place[who])
        return *build_tree(self.case_place), self.case_time, time, place, 1 + _ROUNDING
