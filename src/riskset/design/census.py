"""Everyone in a user's table, and the rows of those among them who were sampled and measured."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import DataError
from riskset.data.formulas.expressions import Expression
from riskset.data.formulas.parsing import SurvivalFormula, parse_expression
from riskset.data.formulas.rows import check_known_in_advance, find_blanks
from riskset.data.histories import check_histories
from riskset.data.outcome import (
    Outcome,
    read_event,
    read_marks,
    read_outcome,
    read_times,
    warn_if_split,
)
from riskset.data.table import Table
from riskset.design.roll import Roll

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
        For each member of the roll, their number in the census.
    """

    table: Table
    outcome: Outcome
    person: Ints
    members: Ints
    roll: Roll

    @property
    def measured(self) -> Ints:
        """The census numbers of the measured."""
        return self.members[: self.roll.measured]


@dataclass(frozen=True)
class Census:
    """The people in a table. Arrays have a value for each person, unless they say otherwise.

    Attributes
    ----------
    person
        For each row, the person to whom it belongs.
    kind
        0 for no event, and a number from 1 for each cause. It is −1 if that is unknown.
    id
        The column that identifies people, and the argument that should have named it.
    """

    formula: SurvivalFormula | None
    table: Table
    person: Ints
    kind: Ints
    id: tuple[str | None, str]

    @classmethod
    def of(
        cls,
        formula: SurvivalFormula,
        data: Any,
        columns: Iterable[str | None],
        id: str | None = None,
        *,
        causes: Expression | None = None,
        id_argument: str = "id",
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
        kind = np.zeros(len(listed), dtype=np.intp)
        kind[person[by_row > 0]] = by_row[by_row > 0]
        kind[person[~known]] = -1
        return cls(formula, table, person, kind, (id, id_argument))

    @classmethod
    def without_outcome(cls, data: Any, columns: Iterable[str | None], id: str | None) -> Self:
        """Read only who is who."""
        table = Table.of(data, [*columns, id])
        require_known(table, [id])
        person = np.arange(len(table)) if id is None else table.codes(id)[0]
        return cls(None, table, person, np.zeros(person.max() + 1, dtype=np.intp), (id, "id"))

    def __len__(self) -> int:
        return len(self.kind)

    @cached_property
    def first_row(self) -> Ints:
        """Each person's first row."""
        if self.id[0] is None:
            return self.person
        return np.unique(self.person, return_index=True)[1]

    def anyone(self, rows: Bools) -> Bools:
        """The people who have any of these rows."""
        return np.bincount(self.person[rows], minlength=len(self)) > 0

    def each(self, values: Any, name: str) -> Any:
        """One value for each person, from one for each row."""
        own = values[self.first_row]
        if self.id[0] is not None:
            self.refuse(
                self.anyone((own[self.person] != values) & ~pd.isna(values)),
                f"{name!r} changes within a person",
                "People are sampled whole, so all of a person's rows must agree.",
            )
        return own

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

    def follow_up(self, by_row: Outcome) -> Outcome:
        """Each person's, from their first entry to their last exit."""
        if self.id[0] is None:
            return by_row
        exit_ = pd.Series(by_row.exit).groupby(self.person).max().to_numpy()
        entry = by_row.entry
        entry = None if entry is None else pd.Series(entry).groupby(self.person).min().to_numpy()
        return Outcome(entry, exit_, self.anyone(by_row.event))

    def select(self, sampled: Bools) -> Selection:
        """Keep the sampled who have every value. Those whose event is unknown leave the cohort."""
        formula, person, known = self.formula, self.person, self.kind >= 0
        asked = self.table.where((sampled | ~known)[person])
        kept = sampled if formula is None else self._complete(formula, sampled, asked)
        members = np.concatenate([np.flatnonzero(kept), np.flatnonzero(~kept & known)])
        roll = Roll(int(kept.sum()), self.first_row[members], len(self.table), np.zeros(0))
        table = asked.where(kept[person[asked.positions]])
        number = (np.cumsum(kept) - 1)[person[kept[person]]]
        outcome = _NO_OUTCOME if formula is None else self._read_outcome(formula, table, number)
        return Selection(table, outcome, number, members, roll)

    def _complete(self, formula: SurvivalFormula, sampled: Bools, rows: Table) -> Bools:
        """``rows`` are those of the sampled, and of anyone whose event is unknown."""
        unknown = self.kind < 0
        blanks = find_blanks(rows, formula.expressions)
        if not blanks:
            return sampled & ~unknown
        incomplete = np.zeros(len(self.table), dtype=bool)
        incomplete[rows.positions] = rows.any_of(blanks)
        lost = self.anyone(incomplete) & ~unknown
        rows.without(blanks, _WEIGHTED_UP if lost.any() else "")
        return sampled & ~unknown & ~lost

    def _read_outcome(self, formula: SurvivalFormula, table: Table, person: Ints) -> Outcome:
        timed = ~self.table.any_of(find_blanks(self.table, formula.outcome))
        read_times(formula, self.table.where(timed))  # an impossible time is an error in any row
        outcome = read_outcome(formula, table)
        check_known_in_advance(formula, table, outcome)
        if self.id[0] is None:
            warn_if_split(outcome, self.id[1])
        else:
            check_histories(table, outcome, person, self.id[0])
        return outcome


def require_known(table: Table, columns: Iterable[str | None]) -> None:
    """Refuse a blank in a column that describes the design."""
    for name, blank in table.blanks(columns).items():
        table.refuse(
            blank,
            f"{name!r} is missing",
            _DESCRIBES,
        )
