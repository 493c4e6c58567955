"""Phase one: everyone in a user's table, and the rows of those who were sampled and measured.

Two outcomes may be in play. The one that drove the sampling says who is in the cohort and who is a
case, for the weights and the checks. The one that is analysed need be known only for the sample.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.complete_cases import refuse_selective_events
from riskset.data.errors import DataError, check_identifiers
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
from riskset.formula.parsing import Formula, ResponseFormula, SurvivalFormula, parse_any_outcome
from riskset.formula.rows import check_known_in_advance, find_blanks
from riskset.formula.strata import parse_groups, read_groups

_DESCRIBES = "It describes the design, so it must be known for everyone."
_WEIGHTED_UP = (
    "The measured cases and non-cases are weighted up to stand for them, which is right if they "
    "were lost at random within each."
)
_OR_IMPUTED = " To keep those people in a Cox model, use imputed_cox with design=."
_MANY_ROWS, _FAR_MORE = 10, 0.5  # of those with blanks; the second is a difference of shares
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
    sampled_for_another
        Whether some were sampled for an event other than the one that is analysed.
    """

    table: Table
    outcome: Outcome
    person: Ints
    members: Ints
    kind: Ints
    cohort_index: CohortIndex
    missing: MissingAssays
    sampled_for_another: bool = False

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
    second
        The same people by the outcome that is analysed, if this is the one that drove the sampling.
    weighs_outsiders
        Whether the sampled who are outside the subset count as measured, and so get weights.
    data
        The user's own table, with all its columns.
    id_is_cluster
        Whether ``id`` was given as ``cluster``, and so may name groups larger than a person.
    """

    formula: Formula | None
    table: Table
    person: Ints
    kind: Ints
    id: str | None
    rows: Outcome = _NO_OUTCOME
    subset: tuple[Expression, ...] = ()
    second: "PhaseOne | None" = None
    weighs_outsiders: bool = False
    data: Any = field(default=None, repr=False)
    id_is_cluster: bool = False

    @classmethod
    def of(
        cls,
        formula: Formula,
        data: Any,
        columns: Iterable[str | None],
        id: str | None = None,
        *,
        causes: Expression | None = None,
    ) -> Self:
        """Read who is who, and who had the event. ``causes`` tells several events apart."""
        return cls.without_outcome(data, [*formula.columns, *columns], id)._by(formula, causes)

    @classmethod
    def without_outcome(cls, data: Any, columns: Iterable[str | None], id: str | None) -> Self:
        """Read only who is who."""
        check_identifiers(id=id)
        table = Table.of(data, [*columns, id])
        require_known(table, [id])
        person = np.arange(len(table)) if id is None else table.codes(id)[0]
        return cls(None, table, person, np.zeros(person.max() + 1, dtype=np.intp), id, data=data)

    def _by(self, formula: Formula, causes: Expression | None = None) -> Self:
        """The same people, by a formula's outcome."""
        table, event = self.table, formula.outcome[-1]
        known = ~event.blank(table)
        if not known.any():
            raise DataError(f"Every row has a missing value in {event.text!r}.")
        by_row = np.zeros(len(table), dtype=np.intp)
        if isinstance(formula, ResponseFormula):
            by_row[known] = read_outcome(formula, table.where(known)).event
            rows = Outcome(None, np.ones(len(table)), by_row > 0)
        else:
            by_row[known] = read_event(event, table.where(known))
            rows = self._follow_up(formula, by_row > 0)
        if causes is not None:
            by_row[rows.event] += pd.factorize(causes.evaluate(table.where(rows.event)))[0]
        kind = np.where(self.anyone(known), 0, -1)
        np.maximum.at(kind, self.person[rows.event], by_row[rows.event])
        return replace(self, formula=formula, kind=kind, rows=rows)

    def _follow_up(self, formula: SurvivalFormula, event: Bools) -> Outcome:
        """Each row's times, with NaN for a blank one."""
        table, clock = self.table, formula.outcome[:-1]
        if self.formula is not None and _same(clock, self.formula.outcome[:-1]):
            return replace(self.rows, event=event)
        timed = ~table.any_of(find_blanks(table, clock))
        entry, exit_ = read_times(formula, table.where(timed), for_risk_sets=False)
        if self.id is None and entry is not None and timed.any():
            refuse_if_split(
                Outcome(entry, exit_, event[timed]), "id", table.where(timed), self.data
            )
        if timed.all():
            return Outcome(entry, exit_, event)
        times = np.full((2, len(table)), np.nan)
        times[0, timed], times[1, timed] = np.nan if entry is None else entry, exit_
        return Outcome(None if entry is None else times[0], times[1], event)

    def sampled_for(self, outcome: str | None) -> Self:
        """The same people by the outcome that drove the sampling, if the design names one."""
        if outcome is None or self.second is not None:
            return self
        formula = parse_any_outcome(outcome, self.table.columns)
        if isinstance(formula, ResponseFormula):  # which must mark cases, unlike other responses
            known = ~formula.response.blank(self.table)
            read_event(formula.response, self.table.where(known), 'outcome="{}"')
        if self.formula is not None and _same(formula.outcome, self.formula.outcome):
            return self
        right = formula.right.only([]) if self.formula is None else self.formula.right
        return replace(self._by(replace(formula, right=right)), second=self)

    def as_second_outcome(self) -> Self:
        """The same people for a sampling that no outcome drove, so that any may be blank."""
        nobody = np.zeros_like(self.kind)
        return self if self.second is not None else replace(self, kind=nobody, second=self)

    @property
    def analysed(self) -> "PhaseOne":
        """The people by the outcome that is analysed."""
        return self if self.second is None else self.second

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

    @cached_property
    def has_covariates(self) -> Bools:
        """The people who have a row with no blank in the columns of the formula's right side."""
        columns = [] if self.formula is None else self.formula.right.columns
        return self.anyone(~self.table.blank(columns))

    def anyone(self, rows: Bools) -> Bools:
        """The people who have any of these rows."""
        return np.bincount(self.person[rows], minlength=len(self)) > 0

    def each(self, values: Any, name: str) -> Any:
        """One value for each person, from one for each row."""
        own = values[self.first_row]
        if self.id is not None:
            given = ~pd.isna(values)
            own[self.person[given]] = values[given]
            changes = self.anyone((own[self.person] != values) & given)
            if self.id_is_cluster and changes.any():
                raise self._not_people(f"differ in {name!r}")
            self.refuse(
                changes,
                f"{name!r} changes within a person",
                "People are sampled whole, so all of a person's rows must agree. If a column marks "
                'an event, put it in all their rows, with groupby(id)[column].transform("max").',
            )
        return own

    def as_clusters(self, outcome: str | None) -> Self:
        """`sampled_for`, where ``cluster`` stood for ``id``. It must name people."""
        people = replace(self, id_is_cluster=True).sampled_for(outcome)
        if how := people.unlike_people(self.person):
            raise self._not_people(how)
        return people

    def unlike_people(self, group: Ints) -> str:
        """How the rows of some groups show that they are not people's, or nothing if they may be.

        A person's rows do not overlap, though each may repeat the outcome that drove the sampling.
        A case is measured in all their rows, and their relatives are not.
        """
        if self._overlap(group) or (self.second is not None and self.second._overlap(group)):
            return "overlap in time"
        formula, event = self.analysed.formula, self.rows.event
        if isinstance(formula, ResponseFormula) and event.any():
            blank = self.table.blank(formula.columns)
            beside = blank[np.isin(group, group[event & ~blank]) & ~event]
            if beside.sum() >= _MANY_ROWS and beside.mean() - blank[event].mean() > _FAR_MORE:
                return "were not measured together"
        return ""

    def _overlap(self, group: Ints) -> bool:
        timed = ~np.isnan(self.rows.exit)
        if not isinstance(self.formula, SurvivalFormula) or not timed.any():
            return False
        rows = Histories(self.rows.where(timed), group[timed])
        return bool(
            (rows if self.second is None else rows.where(rows.distinct())).overlapping.any()
        )

    def _not_people(self, how: str) -> DataError:
        sign = f"Its rows {how}, so it does not name people. If it should, pass it as id instead."
        return DataError(f"{no_clusters(str(self.id))} {sign}")

    def strata(self, names: Sequence[str]) -> tuple[Ints, list[Any]]:
        """Each person's number among the combinations of some columns or comparisons, and labels.

        With none, everyone is in one stratum, whose label is ``None``.
        """
        if not names:
            return np.zeros(len(self), dtype=np.intp), [None]
        expressions = parse_groups(names, self.table)
        codes, labels = read_groups(expressions, self.with_whole_follow_up())
        return self.each(codes, ", ".join(e.text for e in expressions)), labels

    def with_whole_follow_up(self) -> Table:
        """The table, with the outcomes' columns as each person's whole follow-up has them.

        The entry is from their first row. The exit and the event are from the row with their event,
        or else from the last.
        """
        if self.id is None:
            return self.table
        source: dict[str, Ints] = {}
        for people in (self.analysed, self):
            formula, rows = people.formula, people.rows
            if formula is not None and rows.event.any():
                last = self._top_row(np.nan_to_num(rows.exit, nan=-np.inf), rows.event)
                source |= dict.fromkeys(columns_of(formula.outcome[:-2]), people.earliest_row)
                source |= dict.fromkeys(columns_of(formula.outcome[-2:]), last)
        table = self.table
        whole = {n: table.stored(n).array.take(at[self.person]) for n, at in source.items()}
        return table.holding(table.frame.assign(**whole))

    def _top_row(self, *keys: Any) -> Ints:
        """Each person's row with the greatest keys, of which the last counts first."""
        return np.lexsort((*keys, self.person))[np.cumsum(np.bincount(self.person)) - 1]

    def marks(self, name: str, marked: str, others: str) -> Bools:
        """A 0/1 column that describes the design."""
        return np.asarray(self.each(read_marks(self.table, name, marked, others), name))

    def having(self, code: str, argument: str) -> Bools:
        """The people for whom an argument's 0/1 column or comparison is ever true."""
        (expression,) = parse_groups([code], self.table)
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
        table, number = self.table.where(rows), (np.cumsum(kept) - 1)[person[rows]]
        unplaced = outside = np.zeros(len(self), dtype=bool)
        if self.subset:
            absent, doubtful = sampled & ~self.anyone(inside), self.anyone(~placed)
            unplaced, outside = absent & doubtful, absent & ~doubtful
        weighed = outside & self.weighs_outsiders
        rest = ~kept & ~weighed & (known | keep_unknown)
        members = np.concatenate([np.flatnonzero(who) for who in (kept, weighed, rest)])
        measured = len(members) - int(np.count_nonzero(rest))
        index = CohortIndex(measured, self.first_row[members], len(self.table), np.zeros(0))
        analysed = self.analysed
        amounts = analysed._partly_lost(asked & (inside | ~placed), rows, kept)
        missing = MissingAssays(
            unplaced=np.flatnonzero(unplaced[members]),
            outside=np.flatnonzero(outside[members]),
            amounts=None if amounts is None else (amounts[0][members], amounts[1][members]),
            second=None if analysed is self else analysed.kind[members],
        )
        differs = analysed is not self and self._has_other_cases(analysed)
        outcome = analysed._read_outcome(table, number)
        return Selection(
            table, outcome, number, members, self.kind[members], index, missing, differs
        )

    def _has_other_cases(self, other: "PhaseOne") -> bool:
        case, known = self.kind > 0, self.kind >= 0
        return bool(case.any() and (case != (other.kind > 0))[known].any())

    def _partly_lost(self, wanted: Bools, rows: Bools, kept: Bools) -> list[Floats] | None:
        """If anyone has lost only some rows, each person's amounts for a `PartialLoss`."""
        if self.formula is None or not (wanted & ~rows & kept[self.person]).any():
            return None
        amount = np.nan_to_num(self.rows.time_at_risk)
        if isinstance(self.formula, SurvivalFormula):
            amount = np.where(self.kind[self.person] > 0, self.rows.event, amount)
        return [np.bincount(self.person, amount * w).astype(float) for w in (wanted, rows)]

    def check_whole(self, sampled: Bools) -> None:
        """Refuse a table that is taken for the cohort, if it shows that people were removed."""
        if not sampled.all():
            refuse_if_trimmed(self.data, sampled[self.person], self.table.columns)
        elif self.formula is not None:
            first = self.earliest_row
            people = LastRows(self.data, first, self.rows.exit[first], self.kind > 0)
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
        formula, rows = self.analysed.formula, self.table.where(asked)
        blanks = find_blanks(rows, [*(formula.expressions if formula else ()), *self.subset])
        unknown = self.kind[self.person[asked]] < 0
        if self.second is not None and self.formula is not None and unknown.any():
            blanks[self.formula.outcome[-1].text] = unknown
        if not blanks:
            return asked
        self._check_events(asked if keep_unknown else slice(None))
        if self.second is not None:
            self.second._check_events(asked)
        lost = ~unknown & rows.any_of(blanks)
        complete = asked.copy()
        covariates = formula.right.covariates if isinstance(formula, SurvivalFormula) else []
        can_impute = blanks.keys() & columns_of(e for e in covariates if not e.handles_blanks)
        advice = _WEIGHTED_UP + _OR_IMPUTED * bool(can_impute)
        complete[asked] = rows.without(blanks, advice if lost.any() else "")
        return complete

    def _check_events(self, among: Bools | slice) -> None:
        formula, rows = self.formula, self.rows
        if not isinstance(formula, SurvivalFormula):
            return
        if (blank := formula.event.blank(self.table)).any():
            text = formula.event.text
            refuse_selective_events(text, blank[among], rows.event[among], rows.exit[among])

    def _read_outcome(self, table: Table, person: Ints) -> Outcome:
        if self.formula is None:
            return _NO_OUTCOME
        outcome = read_outcome(self.formula, table)
        check_known_in_advance(self.formula, table, outcome)
        if self.id is not None and isinstance(self.formula, SurvivalFormula):
            Histories(outcome, person).check(table, self.id)
        return outcome


def _same(these: Sequence[Expression], those: Sequence[Expression]) -> bool:
    return [e.text for e in these] == [e.text for e in those]


def no_clusters(cluster: str) -> str:
    """Why a design takes no groups larger than a person, and what to do."""
    return (
        f"A design samples people, and cannot also allow for the clusters {cluster!r}. Remove "
        'cluster. Or put design.weights(...) in a column, and pass weights="column" in place of '
        "design."
    )


def require_known(table: Table, columns: Iterable[str | None]) -> None:
    """Refuse a blank in a column that describes the design."""
    for name, blank in table.blanks(columns).items():
        table.refuse(blank, f"{name!r} is missing", _DESCRIBES)
