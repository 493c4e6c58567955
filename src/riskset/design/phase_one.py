"""Phase one: everyone in a user's table, and the rows of those who were sampled and measured."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.complete_cases import refuse_selective_events
from riskset.data.errors import DataError
from riskset.data.histories import Histories, refuse_if_split
from riskset.data.outcome import Outcome, as_flags, read_marks
from riskset.data.table import Memory, Table
from riskset.data.whole_cohort import LastRows, refuse_if_trimmed, refuse_sample_alone
from riskset.design.cohort_index import CohortIndex
from riskset.design.horvitz_thompson import Weighting
from riskset.design.missing_assays import MissingAssays
from riskset.design.phases import Phase
from riskset.formula.expressions import Expression, columns_of
from riskset.formula.outcome import read_event, read_outcome, read_times
from riskset.formula.parsing import SurvivalFormula, parse_expression
from riskset.formula.rows import check_known_in_advance, find_blanks
from riskset.formula.strata import read_groups

_DESCRIBES = "It describes the design, so it must be known for everyone."
_WEIGHTED_UP = (
    "The measured cases and non-cases are weighted up to stand for them, which is right if they "
    "were lost at random within each."
)
_NO_OUTCOME = Outcome(None, np.zeros(0), np.zeros(0, dtype=bool))  # when only weights are wanted


@dataclass(frozen=True)
class Selection:
    """The rows that can be fitted.

    Attributes
    ----------
    person
        The measured person to whom each row belongs, numbered from 0.
    members
        For each member of the index, their number in phase one.
    kind
        Each member's outcome, within which lost assays are made good.
    """

    table: Table
    outcome: Outcome
    person: Ints
    members: Ints
    kind: Ints
    cohort_index: CohortIndex
    missing: MissingAssays

    @property
    def measured(self) -> Ints:
        """The phase-one numbers of the measured."""
        return self.members[: self.cohort_index.measured]

    def weighting(self, phases: tuple[Phase, ...], sampled: Bools, group: Ints) -> Weighting:
        """The phases, and then any loss of assays. Arrays are for the members of their index."""
        kind = np.pad(self.kind, (0, len(sampled) - len(self.kind)))
        return self.missing.weighting(phases, sampled & (kind >= 0), kind, group)


@dataclass(frozen=True)
class PhaseOne:
    """The people in a table. Arrays have a value for each person, unless they say otherwise.

    Attributes
    ----------
    person
        For each row, the person to whom it belongs.
    kind
        0 for no event, and a number from 1 for each cause. It is −1 if none of their rows says.
    id
        The column that identifies people, if there is one.
    rows
        Each row's outcome, with NaN for a blank time and no event for a blank one.
    subset
        The conditions that a row must meet to be fitted.
    """

    formula: SurvivalFormula | None
    table: Table
    person: Ints
    kind: Ints
    id: str | None
    rows: Outcome = _NO_OUTCOME
    subset: tuple[Expression, ...] = ()

    @classmethod
    def of(
        cls,
        formula: SurvivalFormula,
        data: Any,
        columns: Iterable[str | None],
        id: str | None = None,
        *,
        causes: Expression | None = None,
    ) -> Self:
        """Read who is who, and who had the event. ``causes`` tells several events apart."""
        listed = cls.without_outcome(data, [*formula.columns, *columns], id)
        table, person = listed.table, listed.person
        known = ~formula.event.blank(table)
        if not known.any():
            raise DataError(f"Every row has a missing value in {formula.event.text!r}.")
        by_row = np.zeros(len(table), dtype=np.intp)
        by_row[known] = read_event(formula.event, table.where(known))
        if causes is not None:
            by_row[by_row > 0] += pd.factorize(causes.evaluate(table.where(by_row > 0)))[0]
        kind = np.where(listed.anyone(known), 0, -1)
        np.maximum.at(kind, person[by_row > 0], by_row[by_row > 0])

        timed = ~table.any_of(find_blanks(table, [e for e in (formula.entry, formula.exit) if e]))
        times = np.full((2, len(table)), np.nan)
        entry, times[1, timed] = read_times(formula, table.where(timed))
        if entry is not None:
            times[0, timed] = entry
        rows = Outcome(None if entry is None else times[0], times[1], by_row > 0)
        if id is None and entry is not None and timed.any():
            refuse_if_split(rows.where(timed), "id", table.where(timed), data)
        return cls(formula, table, person, kind, id, rows)

    @classmethod
    def without_outcome(cls, data: Any, columns: Iterable[str | None], id: str | None) -> Self:
        """Read only who is who."""
        table = Table.of(data, [*columns, id])
        require_known(table, [id])
        person = np.arange(len(table)) if id is None else table.codes(id)[0]
        return cls(None, table, person, np.zeros(person.max() + 1, dtype=np.intp), id)

    def __len__(self) -> int:
        return len(self.kind)

    @cached_property
    def first_row(self) -> Ints:
        """Each person's first row."""
        if self.id is None:
            return self.person
        return np.unique(self.person, return_index=True)[1]

    @cached_property
    def earliest_row(self) -> Ints:
        """Each person's first in time."""
        if self.id is None or self.formula is None:
            return self.first_row
        return self._top_row(np.nan_to_num(-self.rows.exit, nan=-np.inf))

    def anyone(self, rows: Bools) -> Bools:
        """The people who have any of these rows."""
        return np.bincount(self.person[rows], minlength=len(self)) > 0

    def each(self, values: Any, name: str) -> Any:
        """One value for each person, from one for each row."""
        own = values[self.first_row]
        if self.id is not None:
            given = ~pd.isna(values)
            own[self.person[given]] = values[given]
            self.refuse(
                self.anyone((own[self.person] != values) & given),
                f"{name!r} changes within a person",
                "People are sampled whole, so all of a person's rows must agree. If a column marks "
                'an event, put it in all their rows, with groupby(id)[column].transform("max").',
            )
        return own

    def strata(self, expressions: Sequence[Expression]) -> tuple[Ints, list[Any]]:
        """Each person's number among the combinations of some expressions, and their labels.

        The columns of the outcome are read as the person's whole follow-up has them: the entry from
        their first row, and the exit and the event from the row with their event, or else the last.
        """
        table, formula, rows = self.table, self.formula, self.rows
        if self.id is not None and formula is not None:
            last = self._top_row(np.nan_to_num(rows.exit, nan=-np.inf), rows.event)
            source = dict.fromkeys(
                formula.entry.columns if formula.entry else (), self.earliest_row
            )
            source |= dict.fromkeys(columns_of([formula.exit, formula.event]), last)
            whole = {n: table.stored(n).array.take(at[self.person]) for n, at in source.items()}
            table = table.holding(table.frame.assign(**whole))
        codes, labels = read_groups(expressions, table)
        return self.each(codes, ", ".join(e.text for e in expressions)), labels

    def _top_row(self, *keys: Any) -> Ints:
        """Each person's row with the greatest keys, of which the last counts first."""
        return np.lexsort((*keys, self.person))[np.cumsum(np.bincount(self.person)) - 1]

    def marks(self, name: str, marked: str, others: str) -> Bools:
        """A 0/1 column that describes the design."""
        return np.asarray(self.each(read_marks(self.table, name, marked, others), name))

    def having(self, code: str, argument: str) -> Bools:
        """The people for whom an argument's 0/1 column or comparison is ever true."""
        expression = parse_expression(code, list(self.table.columns))
        self.table.refuse(expression.blank(self.table), f"{code!r} is missing", _DESCRIBES)
        return self.anyone(read_event(expression, self.table, argument + '="{}"'))

    def numbers(self, name: str) -> Floats:
        """A column of numbers that describes the design."""
        return np.asarray(self.each(self.table.numbers(self.table.column(name), name), name))

    def refuse(self, bad: Bools, problem: str, remedy: str) -> None:
        """Raise a `DataError` that names these people's rows, if there are any."""
        if bad.any():
            self.table.refuse(bad[self.person], problem, remedy)

    def select(self, sampled: Bools, *, keep_unknown: bool = False) -> Selection:
        """Keep the complete rows of the sampled, within any subset.

        Those whose event is unknown leave the cohort, unless the design can do without it and says
        to ``keep_unknown``.
        """
        person, known = self.person, self.kind >= 0
        asked = (sampled if keep_unknown else sampled | ~known)[person]
        inside, placed = self.in_subset(asked)
        rows = self._complete(asked & (inside | ~placed), keep_unknown) & inside
        kept, sampled = self.anyone(rows), sampled & known
        members = np.append(np.flatnonzero(kept), np.flatnonzero(~kept & (known | keep_unknown)))
        cohort_index = CohortIndex(
            int(kept.sum()), self.first_row[members], len(self.table), np.zeros(0)
        )
        table, number = self.table.where(rows), (np.cumsum(kept) - 1)[person[rows]]
        outcome = self._read_outcome(table, number)

        unplaced = outside = np.zeros(0, dtype=np.intp)
        if self.subset:
            absent, doubtful = sampled & ~self.anyone(inside), self.anyone(~placed)
            unplaced, outside = (
                np.flatnonzero((absent & w)[members]) for w in (doubtful, ~doubtful)
            )
        wanted, amounts = asked & (inside | ~placed), None
        if self.formula is not None and (wanted & ~rows & kept[person]).any():
            time = np.nan_to_num(self.rows.time_at_risk)
            amount = np.where(self.kind[person] > 0, self.rows.event, time)
            whole, left = (np.bincount(person, amount * w)[members] for w in (wanted, rows))
            amounts = whole.astype(float), left.astype(float)
        missing = MissingAssays(unplaced, outside, amounts)
        return Selection(table, outcome, number, members, self.kind[members], cohort_index, missing)

    def check_whole(self, data: Any, sampled: Bools) -> None:
        """Refuse a table that is taken for the cohort, if it shows that people were removed."""
        if not sampled.all():
            refuse_if_trimmed(data, sampled[self.person], self.table.columns)
        elif self.formula is not None:
            first = self.earliest_row
            people = LastRows(data, first, self.rows.exit[first], self.kind > 0)
            refuse_sample_alone(people, self.table.blank(self.formula.right.columns)[first])

    def possibly_in_subset(self) -> Bools:
        """The people, sampled or not, who are not known to be outside the subset."""
        inside, placed = self.in_subset(np.ones(len(self.table), dtype=bool))
        return self.anyone(inside | ~placed)

    def in_subset(self, asked: Bools) -> tuple[Bools, Bools]:
        """The ``asked`` rows that meet every condition, and the rows for which that is known."""
        inside, fails = asked.copy(), ~asked
        for condition in self.subset:
            known = asked & ~condition.blank(self.table)
            rows = replace(self.table.where(known), memory=Memory())
            meets = as_flags(condition.evaluate(rows))
            if meets is None:
                raise DataError(
                    f"The subset {condition.text!r} is not true or false. Give a 0/1 column, or a "
                    'comparison such as "hba1c < 6.5".'
                )
            if rows.memory.found or rows.memory.cuts:
                raise DataError(
                    f"The subset {condition.text!r} depends on a whole column, which the sample "
                    "would misjudge. Work that figure out for the cohort, and write the number."
                )
            fails[known] |= ~meets
            inside &= known & ~fails
        if self.subset and not inside.any():
            texts = " and ".join(repr(condition.text) for condition in self.subset)
            raise DataError(f"Nobody in the sample is in the subset {texts}.")
        return inside, inside | fails

    def _complete(self, asked: Bools, keep_unknown: bool) -> Bools:
        """Those of some rows that have every value."""
        formula, table = self.formula, self.table
        rows = table.where(asked)
        blanks = find_blanks(rows, [*(formula.expressions if formula else ()), *self.subset])
        if not blanks:
            return asked
        if formula is not None and (no_event := formula.event.blank(table)).any():
            among = asked if keep_unknown else slice(None)
            event, exit_ = self.rows.event[among], self.rows.exit[among]
            refuse_selective_events(formula.event.text, no_event[among], event, exit_)
        lost = (self.kind[self.person[asked]] >= 0) & rows.any_of(blanks)
        complete = asked.copy()
        complete[asked] = rows.without(blanks, _WEIGHTED_UP if lost.any() else "")
        return complete

    def _read_outcome(self, table: Table, person: Ints) -> Outcome:
        if self.formula is None:
            return _NO_OUTCOME
        outcome = read_outcome(self.formula, table)
        check_known_in_advance(self.formula, table, outcome)
        if self.id is not None:
            Histories(outcome, person).check(table, self.id)
        return outcome


def require_known(table: Table, columns: Iterable[str | None]) -> None:
    """Refuse a blank in a column that describes the design."""
    for name, blank in table.blanks(columns).items():
        table.refuse(blank, f"{name!r} is missing", _DESCRIBES)
