"""People whose follow-up takes several rows: the one form in which every method reads them.

A history is a person's rows in order of time. They may touch, as when follow-up is split, or leave
gaps in which the person is not at risk. They never overlap.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import DataError
from riskset.data.outcome import Outcome
from riskset.data.table import Table, column_list

_MOST_TRIED = 20  # columns, in the search for one that identifies people
_GLANCE = 200  # rows
_NOT_IN_NUMPY = ("Array", "Struct", "Int128", "UInt128")  # Polars types that give no plain vector


@dataclass(frozen=True)
class Histories:
    """Rows of follow-up, in any order, and the person to whom each belongs, numbered from 0."""

    outcome: Outcome
    person: Ints

    @classmethod
    def read(cls, table: Table, outcome: Outcome, id: str, *, recurrent: bool = False) -> Self:
        """The people of a column. Unless events are ``recurrent``, no row may follow one."""
        histories = cls(outcome, table.codes(id)[0])
        histories.check(table, id, recurrent=recurrent)
        return histories

    @classmethod
    def of_rows(cls, outcome: Outcome) -> Self:
        """Each row is a person."""
        return cls(outcome, np.arange(len(outcome.exit)))

    @cached_property
    def people(self) -> int:
        """How many there are."""
        return int(self.person.max()) + 1

    @cached_property
    def pairs(self) -> tuple[Ints, Ints]:
        """Each row that is not a person's last, and the row that follows it."""
        if self.people == len(self.person):
            return self.person[:0], self.person[:0]
        order = np.lexsort((self.outcome.exit, self.person))
        same = self.person[order[:-1]] == self.person[order[1:]]
        return order[:-1][same], order[1:][same]

    @cached_property
    def first_row(self) -> Ints:
        """Each person's earliest."""
        return self._by_person(~self._marked(self.pairs[1]))

    @cached_property
    def last_row(self) -> Ints:
        """Each person's latest."""
        return self._by_person(~self._marked(self.pairs[0]))

    @property
    def overlapping(self) -> Bools:
        """The rows that start before the same person's previous one has ended."""
        return self._marked(self.pairs[1][self._gaps < 0])

    @property
    def after_gap(self) -> Bools:
        """The rows that start later than the same person's previous one ended."""
        return self._marked(self.pairs[1][self._gaps > 0])

    def check(self, table: Table, id: str, *, recurrent: bool = False) -> None:
        """Refuse rows that overlap and, unless events are ``recurrent``, rows that follow one."""
        table.refuse(
            self.overlapping,
            f"Follow-up overlaps another row with the same {id!r}",
            "Use Surv(entry, exit, event), and list a case who is in the subcohort only once.",
        )
        before, after = self.pairs
        table.refuse(
            self._marked(after[self.outcome.event[before]]) & (not recurrent),
            f"Follow-up of the same {id!r} continues after the event",
            "Remove those rows. If a design needs them for another endpoint, mark the rows up to "
            'the event in a column, and pass design.subset("that_column").',
        )

    def until_first_event(self) -> Bools:
        """The rows that do not start after one of the person's events."""
        outcome, end = self.outcome, np.full(self.people, np.inf)
        np.minimum.at(end, self.person[outcome.event], outcome.exit[outcome.event])
        return np.asarray(outcome.exit <= end[self.person])

    def where(self, rows: Bools) -> Self:
        """Some rows, among which every person must still have one."""
        return type(self)(self.outcome.where(rows), self.person[rows])

    def spells(self) -> Self:
        """The same follow-up with touching rows joined, so that a row ends at a gap or an event.

        The spells are in order of person and time, and so do not depend on how rows were cut.
        """
        (before, after), outcome = self.pairs, self.outcome
        joined = (self._gaps == 0) & ~outcome.event[before]
        order = np.lexsort((outcome.exit, self.person))
        first, last = (order[~self._marked(rows[joined])[order]] for rows in (after, before))
        return type(self)(self._between(first, last), self.person[last])

    def span(self) -> Outcome:
        """Each person's follow-up from their first entry to their last exit, over any gaps."""
        return self._between(self.first_row, self.last_row)

    def total(self, by_row: Floats | Bools) -> Floats:
        """Each person's sum."""
        return np.asarray(np.bincount(self.person, by_row, self.people), dtype=float)

    @cached_property
    def _gaps(self) -> Floats:
        """For each of the `pairs`, the time from the end of one row to the start of the next."""
        (before, after), outcome = self.pairs, self.outcome
        entry = np.full(len(after), -np.inf) if outcome.entry is None else outcome.entry[after]
        return np.asarray(entry - outcome.exit[before])

    def _between(self, first: Ints, last: Ints) -> Outcome:
        entry, exit_, event = self.outcome.entry, self.outcome.exit, self.outcome.event
        return Outcome(None if entry is None else entry[first], exit_[last], event[last])

    def _marked(self, rows: Ints) -> Bools:
        marks = np.zeros(len(self.person), dtype=bool)
        marks[rows] = True
        return marks

    def _by_person(self, one_each: Bools) -> Ints:
        rows = np.empty(self.people, dtype=np.intp)
        rows[self.person[one_each]] = np.flatnonzero(one_each)
        return rows


def join_histories(
    table: Table, outcome: Outcome, id: str, fixed: Sequence[str]
) -> tuple[Table, Outcome]:
    """Join each person's rows into one. They must be unbroken, and agree in the fixed columns."""
    histories = Histories.read(table, outcome, id)
    table.refuse(
        histories.after_gap,
        "Follow-up resumes after a gap",
        "This method needs each person to be followed without a break.",
    )
    person = histories.person
    for name in fixed:
        codes = table.codes(name)[0]
        table.refuse(
            codes != codes[histories.first_row][person],
            f"{name!r} changes within a person",
            "This method needs covariates that are fixed at entry.",
        )
    last = histories.last_row[person] == np.arange(len(table))
    return table.where(last), histories.span().where(person[last])


def people_in_clusters(outcome: Outcome, cluster: Ints | None) -> Ints | None:
    """The clusters, if they can be people. Rows that overlap in time belong to several."""
    if cluster is None or Histories(outcome, cluster).overlapping.any():
        return None
    return cluster


def refuse_if_split(
    outcome: Outcome, argument: str = "id", table: Table | None = None, data: Any = None
) -> None:
    """Refuse rows that seem to continue one another, where a method would take each for a person.

    Given the rows' table and the user's ``data``, it also looks there for a column that chains the
    rows together. That finds splits which the times alone do not give away.
    """
    if outcome.entry is None or outcome.exit.min() > outcome.entry.max():  # no row follows another
        return
    name = None if table is None else chaining_column(outcome, table, data)
    if name is not None:
        raise DataError(
            f"Rows with the same {name!r} follow one another in time, as when follow-up is split, "
            f'and each would be counted as a person. Pass {argument}="{name}". If every row is a '
            f"different person, number them in a column and pass that as {argument}."
        )
    if _times_look_split(outcome, outcome.entry):
        raise DataError(
            "Many rows start exactly where another ends, as when follow-up is split, and each "
            f'would be counted as a person. Pass {argument}="column" with the column that '
            "identifies people, even if each has one row."
        )


def chaining_column(outcome: Outcome, table: Table, data: Any) -> str | None:
    """A column whose repeated values have rows that never overlap, and either touch or are many."""
    names = column_list(data)
    for name in names[:_MOST_TRIED] + names[_MOST_TRIED:][-_MOST_TRIED:]:
        if names.count(name) > 1:
            continue
        codes = _repeated_labels(data[name], table.positions, outcome)
        if codes is None:
            continue
        histories = Histories(outcome, codes)
        gaps = histories._gaps
        touching = np.count_nonzero((gaps == 0) & ~outcome.event[histories.pairs[0]])
        if touching >= max(3, len(gaps) / 2) or len(gaps) >= 30:
            return str(name)
    return None


def _repeated_labels(column: Any, rows: pd.Index, outcome: Outcome) -> Ints | None:
    """Number a column's values if it could name people: some repeat, and none is blank.

    An overlap among the first rows rules out most columns, before a large table is sorted.
    """
    if str(column.dtype).startswith(_NOT_IN_NUMPY):
        return None
    codes = np.zeros(0, dtype=np.intp)
    for end in (_GLANCE, len(rows)):
        values = column.head(rows[:end].max() + 1).to_numpy()[rows[:end]]
        is_whole = values.dtype.kind == "f" and (values == values.round()).all()
        if values.dtype.kind not in "iuOU" and not is_whole:
            return None
        try:
            codes = pd.factorize(values)[0]
        except TypeError:  # cells such as lists
            return None
        if codes.min() < 0 or Histories(outcome.where(slice(end)), codes).overlapping.any():
            return None
    return codes if 0 < codes.max() < len(codes) - 1 else None


def _times_look_split(outcome: Outcome, entry: Floats) -> bool:
    """Whether censored rows end where others start, far more often than rows with an event do.

    A row that continues another starts exactly where a censored row ends, at a time that either no
    row spans or at which starts and ends pair off. Rounded times also meet by chance, but then they
    meet the ends of rows with an event just as often.
    """
    early = np.flatnonzero(outcome.exit <= entry.max())
    within = early[np.argsort(outcome.exit[early])]  # searching in order is several times faster
    times = outcome.exit[within]
    begun, begun_by = _before_and_by(np.sort(entry), times)
    ended, ended_by = _before_and_by(times, times)
    starts = begun_by - begun
    meets = (starts > 0) & ((begun == ended_by) | (starts == ended_by - ended))
    censored, events = meets[~outcome.event[within]], meets[outcome.event[within]]
    by_chance = events.mean() if len(events) else 1.0
    return bool(censored.sum() >= 10 and censored.mean() - by_chance > 0.25)


def _before_and_by(ordered: Floats, times: Floats) -> tuple[Ints, Ints]:
    """How many of the ordered values come before each time, and how many at or before it."""
    return np.searchsorted(ordered, times, "left"), np.searchsorted(ordered, times, "right")
