"""Repeated measurements, each carried forward to the pieces of follow-up, with their types kept.

The work is done in pandas, on values without nulls, which pass between the two unchanged.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.dtypes import from_polars, is_blank, kind_of
from riskset.data.errors import DataError, counted, listing, warn
from riskset.data.table import Table, is_polars


def without_nulls(column: Any, keep: Bools | None = None) -> tuple[pd.Series, Ints]:
    """Some values of a column, by default all that it has, and each row's place in them or −1."""
    if isinstance(column, pd.Series):
        keep = column.notna().to_numpy() if keep is None else keep
        values = column[keep].reset_index(drop=True)
    else:
        keep = column.is_not_null().to_numpy() if keep is None else keep
        column = column.filter(keep)
        is_factor = type(column.dtype).__name__ in ("Enum", "Categorical")
        values = from_polars(column) if is_factor else column.to_pandas()
    return values, np.where(keep, np.cumsum(keep) - 1, -1)


def stacked(own: pd.Series, new: pd.Series, name: str) -> pd.Series:
    """A table's values and then further ones, in the table's type if that can hold them all."""
    is_factor = [isinstance(side.dtype, pd.CategoricalDtype) for side in (own, new)]
    if not len(new) or not (len(own) or is_factor[0]):
        return new if len(new) else own
    if len(own) and kind_of(own) != kind_of(new):
        raise DataError(
            f"{name!r} holds {kind_of(own)} in the table, such as {listing(own[:1])}, and "
            f"{kind_of(new)} in changes, such as {listing(new[:1])}. Code it alike in both."
        )
    if any(is_factor):
        dtype = _with_levels(own, new, name) if is_factor[0] else _with_levels(new, own, name)
        return pd.Series(pd.Categorical([*own, *new], dtype=dtype))
    if not _holds(own.dtype, new):
        own, new = (side.astype(int) if side.dtype.kind == "b" else side for side in (own, new))
        return pd.concat([own, new], ignore_index=True)
    return pd.concat([own, new.astype(own.dtype)], ignore_index=True)


def taken(values: pd.Series, places: Ints, frame: Any, source: Any) -> Any:
    """A column for this kind of frame, blank at −1. ``source`` is the one whose type it keeps."""
    if is_polars(frame):
        return _in_polars(values, places, source)
    if (places < 0).any() and isinstance(values.dtype, np.dtype) and values.dtype.kind in "biu":
        values = values.convert_dtypes()
    return values.reindex(places).reset_index(drop=True)


def _in_polars(values: pd.Series, places: Ints, source: Any) -> Any:
    import polars

    if isinstance(values.dtype, pd.CategoricalDtype) and kind_of(values) == "text":
        column = polars.Series(values.tolist(), dtype=polars.Enum(values.cat.categories.tolist()))
    else:
        column = polars.from_pandas(values, nan_to_null=False)
        if not isinstance(source, pd.Series) and source.dtype != polars.Null:
            narrow = column.cast(source.dtype, strict=False)
            column = narrow if narrow.cast(column.dtype).equals(column) else column
    return column.gather(polars.Series(places).set(polars.Series(places < 0), None))


def _with_levels(factor: pd.Series, other: pd.Series, name: str) -> pd.CategoricalDtype:
    """The factor's type, with any further levels last, so that its reference stays the same."""
    levels = factor.cat.categories.tolist()
    found = pd.Categorical(other).remove_unused_categories().categories
    further = [level for level in found if level not in levels]
    if further and factor.cat.ordered:
        raise DataError(
            f"{name!r} has the ordered levels {listing(levels)}, among which {listing(further)} "
            "has no place. Give it all its levels, in the table and in changes."
        )
    return pd.CategoricalDtype([*levels, *further]) if further else factor.dtype


def _holds(dtype: Any, values: pd.Series) -> bool:
    try:
        with np.errstate(invalid="ignore", over="ignore"):
            return bool(values.astype(dtype).tolist() == values.tolist())
    except (TypeError, ValueError, OverflowError, NotImplementedError):
        return False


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

    def column(self, name: str, kept: Any, start: Floats, row: Ints, moment: Floats) -> Any:
        """Each piece's latest value, from the measurements or from the table's own column.

        A piece is cut from a ``row`` of the table. Its ``moment`` is just after its start, so that
        a change which differs from the start by rounding counts.
        """
        usable = ~is_blank(self.table.stored(name)) & (self.who >= 0)
        new, latest = without_nulls(self.data[name], usable)[0], self._latest(usable, row, moment)
        if name not in kept.columns:
            return taken(new, latest, kept, self.data[name])
        own, place = without_nulls(kept[name])
        values, table = stacked(own, new, name), Table.of(kept, [name])
        code = np.append(pd.factorize(values)[0], -1)
        in_row = np.where(is_blank(table.stored(name)), -1, code[place])
        when = np.append(self.when[usable], -np.inf)[latest]
        latest = np.where(latest < 0, -1, latest + len(own))
        differs = (latest >= 0) & (code[latest] != in_row[row])
        replaces = differs & self._is_newer(table, name, in_row, start, row, when, differs)
        return taken(values, np.where(replaces, latest, place[row]), kept, kept[name])

    def _latest(self, usable: Bools, row: Ints, moment: Floats) -> Ints:
        """The place among the usable measurements of each piece's last one, or −1."""
        count = int(usable.sum())
        who = np.append(self.who[usable], self.person[row])
        order = np.lexsort((np.append(self.when[usable], moment), who))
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
