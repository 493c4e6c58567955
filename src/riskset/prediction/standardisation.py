"""Standardisation: a fit's own cohort, with some covariates set alike for everyone."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any, Self

import numpy as np
import pandas as pd

from riskset.data.arrays import Bools, Floats, Ints, small_table
from riskset.data.errors import DataError, counted, listing
from riskset.data.histories import Histories, refuse_if_split
from riskset.data.outcome import Outcome
from riskset.data.table import Table
from riskset.formula.covariates import Coding
from riskset.formula.new_people import People
from riskset.inference.coefficients import Columns


@dataclass(frozen=True)
class FollowUp:
    """The rows that were fitted.

    Attributes
    ----------
    whole, sampled
        Whether everyone in the cohort has a row in the user's table, and whether only some are
        used.
    unit
        Each row's person or cluster, if the user named them.
    """

    table: Table
    outcome: Outcome
    whole: bool = True
    sampled: bool = False
    unit: Ints | None = None

    def describe(self) -> str:
        """Their size, for a heading."""
        size = f"{len(self.table):,} rows, {counted(int(self.outcome.event.sum()), 'event')}"
        return f"{size}, weighted up to the cohort" if self.sampled else size


@dataclass(frozen=True)
class Cohorts:
    """The fitted rows, coded once for each setting of the covariates."""

    coding: Coding
    follow_up: FollowUp
    settings: list[dict[str, Any]]
    people: list[People]

    @classmethod
    def of(cls, coding: Coding, follow_up: FollowUp, settings: list[dict[str, Any]]) -> Self:
        """An empty setting leaves the rows as they are."""
        frame = follow_up.table.frame.set_axis(follow_up.table.index)
        changed = (
            frame.assign(**{name: pd.Series(v, frame.index) for name, v in one.items()})
            for one in settings
        )
        return cls(coding, follow_up, settings, [coding.people(one) for one in changed])

    def first_rows(self) -> Bools:
        """Mark each person's earliest row, so that each person counts once."""
        outcome, unit = self.follow_up.outcome, self.follow_up.unit
        first = np.ones(len(self.follow_up.table), dtype=bool)
        if outcome.entry is None:
            return first
        if unit is None:
            refuse_if_split(outcome)
            return first
        before, after = Histories(outcome, unit).pairs
        for people in self.people:
            smooths = [e.evaluate(people.table).to_numpy() for _, e in self.coding.terms.smooths]
            for coded in (people.x, people.offset, people.stratum, *smooths):
                if not np.array_equal(coded[before], coded[after]):
                    raise DataError(
                        "A covariate changes during follow-up, so a person has no one survival "
                        "curve to average. Use a model whose covariates are fixed at entry."
                    )
        first[after] = False
        return first

    def table(self, times: Floats, columns: Columns) -> pd.DataFrame:
        """A row for each setting and time, from arrays of that shape."""
        flat = {"time": np.tile(times, len(self.settings))}
        flat |= {name: values.ravel() for name, values in columns.items()}
        values = {
            f"{name} set" if name in flat else name: [
                one[name] for one in self.settings for _ in times
            ]
            for name in self.settings[0]
        }
        return small_table(values | flat)


def differences(intervals: Columns) -> Columns:
    """Name the intervals of each setting's difference from the first."""
    return {
        "difference" if name == "estimate" else f"difference_{name}": values
        for name, values in intervals.items()
    }


def read_settings(setting: Any, columns: list[str]) -> list[dict[str, Any]]:
    """Each combination of the values that ``set`` gives to some of these columns."""
    setting = {} if setting is None else setting
    if not isinstance(setting, Mapping):
        raise DataError('set must map columns to values, as in {"treated": [0, 1]}.')
    if unknown := [name for name in setting if name not in columns]:
        raise DataError(
            f"The model has no covariate {listing(unknown)}; it has {listing(columns)}."
        )
    if any(isinstance(values, pd.Series) for values in setting.values()):
        raise DataError(
            "Each value in set is given to everyone. List the values, and not a column."
        )
    lists = [list(v) if pd.api.types.is_list_like(v) else [v] for v in setting.values()]
    if not all(lists):
        raise DataError("Give at least one value for each column in set.")
    return [dict(zip(setting, values, strict=True)) for values in product(*lists)]
