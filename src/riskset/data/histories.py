"""People whose follow-up takes several rows: the one form in which every method reads them.

A history is a person's rows in order of time. They may touch, as when follow-up is split, or leave
gaps in which the person is not at risk. They never overlap.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import DataError
from riskset.data.outcome import Outcome
from riskset.data.table import Table, column_list

_MOST_TRIED = 20  # columns, in the search for one that identifies people
_GLANCE = 200  # rows
_SEARCHED = 30  # columns at each end of a table, for times
_MANY_GROUPS, _MANY_REPEATS = 10, 0.1  # too many to agree by chance; the second is a share of rows
_PERSON = re.compile(r"(?i)(p|person|patient|subject|participant|individual)?[ _.]?(id)?")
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

    @property
    def are_chained(self) -> bool:
        """Whether most rows that follow another start just where it was censored."""
        touching = np.count_nonzero((self._gaps == 0) & ~self.outcome.event[self.pairs[0]])
        return bool(touching >= max(3, len(self._gaps) / 2))

    def check(self, table: Table, id: str, *, recurrent: bool = False, advice: str = "") -> None:
        """Refuse rows that overlap and, unless events are ``recurrent``, rows that follow one.

        ``advice`` is a further remedy for an overlap.
        """
        table.refuse(
            self.overlapping,
            f"Follow-up overlaps another row with the same {id!r}",
            "Use Surv(entry, exit, event), and list a case who is in the subcohort only once. "
            f"{advice}".strip(),
        )
        before, after = self.pairs
        table.refuse(
            self._marked(after[self.outcome.event[before]]) & (not recurrent),
            f"Follow-up of the same {id!r} continues after the event",
            "Remove those rows. If a design needs them for another endpoint, mark the rows up to "
            'the event in a column, and pass design.subset("that_column").',
        )

    def distinct(self) -> Bools:
        """One row of each set in which a person's follow-up is repeated, unchanged."""
        (before, after), outcome = self.pairs, self.outcome
        columns = [c for c in (outcome.entry, outcome.exit, outcome.event) if c is not None]
        return ~self._marked(after[np.all([c[before] == c[after] for c in columns], axis=0)])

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
        how = "follow one another in time, as when follow-up is split"
        raise _counted_as_people(name, how, argument)
    if _times_look_split(outcome, outcome.entry):
        raise DataError(
            "Many rows start exactly where another ends, as when follow-up is split, and each "
            f'would be counted as a person. Pass {argument}="column" with the column that '
            "identifies people, even if each has one row."
        )


def refuse_if_repeated(
    table: Table,
    data: Any,
    mark: str,
    covariates: Sequence[str],
    ruled_out: Callable[[Ints], object],
) -> None:
    """Refuse a design's table in which people seem to have several rows, with no times to go by.

    A person's rows agree in the ``mark`` of who was drawn, and those of a family, a centre or a
    matched set do not. That settles it if many of the drawn, and of the others, have several rows.
    With fewer, or with the sample alone, the rows must also be chained by two columns of times. Or
    their column must be named as people's are, and they must share something that varies.
    ``ruled_out`` says whether the design shows some groups to be larger than a person.
    """
    drawn = table.codes(mark)[0]
    for name, codes in _repeated_columns(table, data, lambda c: _agree(c, drawn[: len(c)])):
        if name in table.columns or ruled_out(codes):
            continue
        rows = np.bincount(codes)
        several = rows[codes] > 1
        groups = np.bincount(drawn[several] + 1, 1 / rows[codes[several]]).round()
        is_plain = (groups >= _MANY_GROUPS).sum() > 1 and several.mean() > _MANY_REPEATS
        is_named = _PERSON.fullmatch(name) and any(
            _share_a_value(codes[several], table.codes(column)[0][several])
            for column in (mark, *covariates)
        )
        chains = (Histories(outcome, codes) for _, outcome in possible_times(data))
        if is_plain or is_named or any(h.are_chained and not h.overlapping.any() for h in chains):
            how = "seem to be one person's, as when follow-up is split or a measurement repeated"
            raise _counted_as_people(name, how, "id")


def _agree(group: Ints, values: Ints) -> bool:
    """Whether each group's rows have one value."""
    one = np.zeros(group.max(initial=0) + 1, dtype=values.dtype)
    one[group] = values
    return bool((one[group] == values).all())


def _share_a_value(group: Ints, values: Ints) -> bool:
    """Whether values that are not blank, which is −1, differ between groups and within none."""
    group, values = group[values >= 0], values[values >= 0]
    return bool((np.bincount(group) > 1).sum() >= 3 and np.ptp(values)) and _agree(group, values)


def _counted_as_people(name: str, how: str, argument: str) -> DataError:
    return DataError(
        f"Rows with the same {name!r} {how}, and each would be counted as a person. Pass "
        f'{argument}="{name}". If every row is a different person, number them in a column and '
        f"pass that as {argument}."
    )


def possible_times(data: Any) -> Iterator[tuple[tuple[str, str], Outcome]]:
    """Any two nearby columns of numbers that could be each row's start and stop."""
    names = column_list(data)
    ends = names[:_SEARCHED] + names[-_SEARCHED:]
    columns = {name: np.asarray(data[name]) for name in ends if isinstance(name, str)}
    times = [name for name, own in columns.items() if own.ndim == 1 and own.dtype.kind in "iuf"]
    for pair in [*pairwise(times), *zip(times, times[2:], strict=False)]:
        start, stop = (columns[name].astype(float) for name in pair)
        if (start < stop).all():
            yield pair, Outcome(start, stop, np.zeros(len(stop), dtype=bool))


def chaining_column(outcome: Outcome, table: Table, data: Any) -> str | None:
    """A column whose repeated values have rows that never overlap, and either touch or are many."""

    def apart(codes: Ints) -> bool:
        return not Histories(outcome.where(slice(len(codes))), codes).overlapping.any()

    for name, codes in _repeated_columns(table, data, apart):
        histories = Histories(outcome, codes)
        if histories.are_chained or len(histories.pairs[0]) >= 30:
            return name
    return None


def _repeated_columns(
    table: Table, data: Any, fits: Callable[[Ints], bool]
) -> Iterator[tuple[str, Ints]]:
    """The user's columns that could name people, each with its values numbered."""
    names = column_list(data)
    for name in names[:_MOST_TRIED] + names[_MOST_TRIED:][-_MOST_TRIED:]:
        if names.count(name) > 1:
            continue
        if (codes := _repeated_labels(data[name], table.positions, fits)) is not None:
            yield str(name), codes


def _repeated_labels(column: Any, rows: pd.Index, fits: Callable[[Ints], bool]) -> Ints | None:
    """Number a column's values if it could name people: some repeat, and none is blank.

    ``fits`` judges the numbers of the leading rows. The first few rule out most columns, before a
    large table is sorted.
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
        if codes.min() < 0 or not fits(codes):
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
