"""Repeated measurements, each carried forward to the pieces of follow-up that come after it."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.dtypes import is_blank
from riskset.data.errors import DataError, counted, warn
from riskset.data.table import Table
from riskset.survival.column_types import stacked, taken, without_nulls


@dataclass(frozen=True)
class Pieces:
    """Stretches of follow-up.

    Attributes
    ----------
    row
        The row of the user's table from which each was cut.
    moment
        Just after its start, so that a change which differs from the start by rounding counts.
    """

    row: Ints
    moment: Floats


@dataclass(frozen=True)
class Changes:
    """A table of measurements, matched to the people in a table of follow-up.

    Attributes
    ----------
    names
        The columns that hold values.
    who, when
        Each measurement's person and time. Someone who is not in the follow-up is −1.
    person
        The person in each row of the follow-up.
    """

    data: Any
    table: Table
    names: list[str]
    who: Ints
    when: Floats
    person: Ints

    @classmethod
    def of(cls, changes: Any, people: Table, id: str | None, time: str) -> Self:
        """Check that each measurement has one person, one time and one value."""
        if id is None:
            raise DataError("changes needs id, the column that identifies people in both tables.")
        if not hasattr(changes, "columns") or not len(changes):
            raise DataError("changes must be a pandas or Polars DataFrame, with at least one row.")
        table = Table.of(changes, [id, time, *changes.columns])
        if not (names := [name for name in changes.columns if name not in (id, time)]):
            raise DataError(f"changes has only {id!r} and {time!r}, and no values that change.")
        for name, blank in table.blanks([id, time]).items():
            table.refuse(
                blank, f"In changes, {name!r} is missing", "Fill it in, or remove those rows."
            )
        person, ids = pd.factorize(people.column(id).to_numpy(object))
        who, when = _identify(table, id, pd.Index(ids, dtype=object)), read_moments(table, time)
        values = table.frame[names].groupby([who, when]).transform("nunique")
        table.refuse(
            values.gt(1).any(axis=1).to_numpy() & (who >= 0),
            "In changes, a person has two values at one time",
            "Keep one of them.",
        )
        return cls(changes, table, names, who, when, person)

    def cuts(self) -> tuple[Ints, Floats]:
        """Each measurement's time, once for each row of its person's."""
        rows = pd.DataFrame({"who": self.person, "row": np.arange(len(self.person))})
        joined = pd.DataFrame({"who": self.who, "when": self.when}).merge(rows, on="who")
        return joined["row"].to_numpy(), joined["when"].to_numpy()

    def column(self, name: str, kept: Any, start: Floats, pieces: Pieces) -> Any:
        """Each piece's latest value, from the measurements or from the table's own column."""
        usable = ~is_blank(self.table.stored(name)) & (self.who >= 0)
        new, latest = without_nulls(self.data[name], usable)[0], self._latest(usable, pieces)
        if name not in kept.columns:
            return taken(new, latest, kept, self.data[name])
        own, place = without_nulls(kept[name])
        values, table = stacked(own, new, name), Table.of(kept, [name])
        code = np.append(pd.factorize(values)[0], -1)
        in_row = np.where(is_blank(table.stored(name)), -1, code[place])
        when = np.append(self.when[usable], -np.inf)[latest]
        latest = np.where(latest < 0, -1, latest + len(own))
        differs = (latest >= 0) & (code[latest] != in_row[pieces.row])
        replaces = differs & self._is_newer(table, name, in_row, start, pieces.row, when, differs)
        return taken(values, np.where(replaces, latest, place[pieces.row]), kept, kept[name])

    def _latest(self, usable: Bools, pieces: Pieces) -> Ints:
        """The place among the usable measurements of each piece's last one, or −1."""
        count = int(usable.sum())
        who = np.append(self.who[usable], self.person[pieces.row])
        order = np.lexsort((np.append(self.when[usable], pieces.moment), who))
        last = np.maximum.accumulate(np.where(order < count, np.arange(len(order)), -1))
        found = np.empty(len(order), dtype=np.intp)
        found[order] = np.where((last >= 0) & (who[order[last]] == who[order]), order[last], -1)
        return found[count:]

    def _is_newer(
        self,
        table: Table,
        name: str,
        value: Ints,
        start: Floats,
        row: Ints,
        when: Floats,
        differs: Bools,
    ) -> Bools:
        """Whether each piece's measurement came after the ``value`` that its row already has.

        A column that changes for nobody is from baseline. Otherwise, a value was measured at the
        start of the row in which it first appears, and may have been again in each that repeats it.
        """
        order = np.lexsort((start, self.person))
        continues = np.append(False, np.diff(self.person[order]) == 0)
        changed = continues & np.append(False, np.diff(value[order]) != 0)
        if not changed.any():
            return np.ones(len(row), dtype=bool)
        run = np.cumsum(changed | ~continues) - 1
        since = np.empty(len(start))
        since[order] = np.where(changed, start[order], -np.inf)[changed | ~continues][run]
        newer = when >= since[row]
        unknown = newer & differs & (value[row] >= 0) & ((when < start[row]) | (when == since[row]))
        table.refuse(
            np.isin(np.arange(len(start)), row[unknown]),
            f"{name!r} already changes during follow-up, and the table does not say whether its "
            "value is older or newer than one in changes,",
            "Put all its measurements in one table of changes, as pd.concat([first, second]) does, "
            "and split the original follow-up once.",
        )
        return np.asarray(newer)


def read_moments(table: Table, name: str) -> Floats:
    """The times at which something changed. A column of blanks may have any type."""
    column = table.column(name)
    if is_blank(column).all():
        return np.full(len(table), np.nan)
    if table.stored(name).dropna().infer_objects().dtype.kind == "b":
        raise DataError(f"{name!r} is true or false. Name the column that says when it happened.")
    return table.numbers(column, name)


def _identify(changes: Table, id: str, people: pd.Index) -> Ints:
    """Each measurement's place among the people, or −1 for someone who is not there."""
    ids = pd.Index(changes.column(id).to_numpy(object), dtype=object)
    who = np.asarray(people.get_indexer(ids))
    if not (absent := who < 0).any():
        return who
    if absent.all():
        raise DataError(f"No {id!r} in changes is in the table. Give it the same type in both.")
    changes.refuse(
        absent & _plainly(ids).isin(_plainly(people)),
        f"In changes, {id!r} differs from one in the table only by its type, case, spaces or zeros",
        "Write it alike in both, or remove those rows if they are someone else's.",
    )
    count, where = counted(int(absent.sum()), "row"), changes.name_rows(absent)
    warn(f"Left out {count} of changes whose {id!r} is not in the table: {where}.")
    return who


def _plainly(ids: pd.Index) -> pd.Index:
    return ids.astype(str).str.strip().str.casefold().str.replace(r"^0+|\.0$", "", regex=True)
