"""Signs that a table of counts has the same cases, or the same people, twice.

A label alone proves nothing, since "Both" may be a side and "Total" an operation. Each check also
asks that the numbers behave as a total's would.

A total with no known label is found only if it is the exact sum of the other rows, in at least six
cells and nine tenths of them.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.bands import overlapping, read_bands, side_by_side
from riskset.data.dtypes import kind_of
from riskset.data.errors import DataError, listing
from riskset.data.table import Table
from riskset.latent.terms import patterns
from riskset.rates.tables import words

NEARLY_ALL = 0.9
LEAST_COUNT = 3  # a table with no count so large may have a row for each person

_CHANCE = 1e-5
_TELLING_ROWS, _MOST_COPIES = 16, 5
_TELLING_REPEATS = 4
# An exposure that was worked out from a count and a rounded rate is off by this much at most, and
# by this much as a rule. Different people's exposures are seldom so alike in cell after cell.
_AT_MOST, _AS_A_RULE = 0.02, 0.001

_MOST_LEVELS = 5000  # a column with more holds names or notes
_NEAR = 0.005  # a total may differ from its parts by rounding, or by a few unknowns
_ENOUGH_CASES = 20  # with fewer, two sums often agree by chance
_TELLING_CASES, _TELLING_CELLS = 6, 6  # likewise, for sums that agree in cell after cell

_READER = "rs.rate_table(table)"


def combined(*columns: Floats | Ints) -> Ints:
    """A number shared by the rows that agree in all of these."""
    return patterns(list(columns))[0]


def pasted_rows(cell: Ints, cases: Floats, time: Floats | None) -> Bools:
    """The rows that copy an earlier one, if chance cannot explain them. A blank count is passed."""
    none = np.zeros(len(cell), dtype=bool)
    alike = cell if time is None or _all_differ(cell) else combined(cell, time)
    if _all_differ(alike):
        return none
    same = combined(alike, cases)
    first = np.unique(same, return_index=True)[1]
    copies, counts = np.bincount(same), cases[first]
    is_whole = _all_copied(copies[counts > 0])
    if not is_whole and not _some_copied(alike[first], copies, counts):
        return none
    return np.asarray(first[same] != np.arange(len(cell)))


def _all_differ(numbers: Ints) -> bool:
    return bool(numbers.max() + 1 == len(numbers))


def _all_copied(copies: Ints) -> bool:
    """Whether every distinct row comes twice, or three times, or a multiple of that."""
    if len(copies) < _TELLING_ROWS:
        return False
    times = np.gcd.reduce(copies)
    return bool(1 < times <= _MOST_COPIES and (copies == times).mean() >= 0.5)


def _some_copied(alike: Ints, copies: Ints, counts: Floats) -> bool:
    """Whether rows that share a cell and an exposure nearly always share their count as well.

    A Poisson count equals a given count ``y`` with a chance of at most 1 / √(2πy).
    """
    telling = (np.bincount(alike, copies)[alike] > 1) & (counts >= LEAST_COUNT)
    copied = telling & (np.bincount(alike)[alike] == 1)
    if copied.sum() < max(1, NEARLY_ALL * len(np.unique(alike[telling]))):
        return False
    return bool(-np.log(2 * np.pi * counts[copied]).sum() / 2 < np.log(_CHANCE))


def repeats_people(cell: Ints, label: Ints, time: Floats, names_causes: bool) -> bool:
    """Whether each label of a column has the same exposure, in nearly every cell that has several.

    Unless the column's name says that it holds causes, the exposures must be too varied for a
    balanced design to explain that.
    """
    part = combined(cell, label)
    first = np.unique(part, return_index=True)[1]
    rows, total, own = np.bincount(part), np.bincount(part, time), cell[first]
    shared = (total > 0) & (np.bincount(own, total > 0)[own] > 1)
    if not shared.any():
        return False
    order = np.flatnonzero(shared)[np.argsort(own[shared])]
    starts = np.unique(own[order], return_index=True)[1]
    parts = np.column_stack([rows, total])[order]
    (fewest, least), (most_rows, most) = (
        f.reduceat(parts, starts).T for f in (np.minimum, np.maximum)
    )
    # The more rows are added up, the nearer two sums come by chance.
    gap = (1 - least / most) * np.sqrt(most_rows)
    if ((gap <= _AT_MOST) & (fewest == most_rows)).mean() < NEARLY_ALL:
        return False
    is_tabulated = bool((most_rows == 1).all())
    if names_causes and is_tabulated and len(gap) >= _TELLING_REPEATS:
        return True
    is_close = np.median(gap) <= (_AS_A_RULE if len(gap) >= _TELLING_REPEATS else _AS_A_RULE**2)
    varies = np.ptp(time) > _AT_MOST * time.max()
    is_distinct = combined(part, time).max() + 1 >= NEARLY_ALL * len(time)
    return bool(is_close and varies and (names_causes or is_distinct))


def other_columns(
    data: Any, table: Table, kind: str | None, *named: words.Words
) -> Iterator[tuple[str, pd.Series]]:
    """Every column of ``text`` or of ``numbers`` in the user's data, for the table's rows.

    If ``named`` are given, only those with such names. With no ``kind``, they may be of either.
    """
    for name in data.columns:
        if named and not any(name in names for names in named):
            continue
        with suppress(DataError):  # a column that no model could use
            if name in table.columns:
                column = table.stored(name)
                if kind in (None, kind_of(column)):
                    yield name, column
            elif kind in (None, kind_of(column := Table.of(data, [name]).stored(name))):
                yield name, column.iloc[table.positions]


def refuse_double_counting(
    data: Any, table: Table, cases: Floats, time: Floats | None, keys: dict[str, Any]
) -> None:
    """Refuse totals beside their parts, repeated rows, and a population repeated for each cause.

    Parameters
    ----------
    data, table
        The user's frame, and those of its rows that the model uses.
    cases
        NaN where a count is suppressed.
    keys
        The columns by which the model tells rows apart, with a value for each row.
    """
    numbered = {name: pd.factorize(key, use_na_sentinel=False)[0] for name, key in keys.items()}
    rows = _Rows(data, table, np.nan_to_num(cases), np.isnan(cases), time, numbered)
    pooled = not _all_differ(rows.cell)  # only rows that share a cell can repeat its people
    for name, column in other_columns(data, table, "text"):
        codes, levels = pd.factorize(column)
        if len(levels) <= _MOST_LEVELS:
            rows.check_labelled_totals(name, codes, list(levels))
            rows.check_nested_bands(name, codes, list(levels))
            if pooled:
                rows.check_repeated_people(name, codes)
    for name, column in other_columns(data, table, "numbers", words.CAUSE) if pooled else []:
        if name not in table.columns and column.nunique() <= _MOST_LEVELS:
            rows.check_repeated_people(name, pd.factorize(column)[0])
    rows.check_repeated_rows()
    rows.check_unlabelled_totals(None)
    for name in keys:
        rows.check_unlabelled_totals(name)


@dataclass(frozen=True)
class _Rows:
    data: Any
    table: Table
    cases: Floats
    hidden: Bools
    time: Floats | None
    keys: dict[str, Ints]

    def cells(self, without: str | None) -> Ints:
        """A number shared by the rows that agree in every key but this one."""
        others = [codes for name, codes in self.keys.items() if name != without]
        return combined(*others) if others else np.zeros(len(self.cases), dtype=np.intp)

    @cached_property
    def cell(self) -> Ints:
        """A number shared by the rows that the model cannot tell apart."""
        return self.cells(None)

    @cached_property
    def stratum(self) -> Ints:
        """The same, for rows that also agree in any sex, age and period that it leaves out."""
        columns = other_columns(self.data, self.table, None, words.SEX, words.AGE, words.PERIOD)
        return combined(self.cell, *(pd.factorize(column)[0] for _, column in columns))

    def check_labelled_totals(self, name: str, codes: Ints, levels: list[Any]) -> None:
        """Rows such as "Both" or "All ages", in the same cells as their parts."""
        totals = [code for code, label in enumerate(levels) if words.is_total(label)]
        others = [label for code, label in enumerate(levels) if code not in totals]
        for code in totals:
            cell = self.cells(name)
            whole, parts = self._sharing(cell, codes == code, ~np.isin(codes, totals))
            is_sure = levels[code] in words.SURE_TOTAL or _only_have_totals(others)
            at_least = self.cases[whole].sum() >= (1 - _NEAR) * self.cases[parts].sum() > 0
            if (is_sure and at_least) or (len(others) > 1 and self._adds_up(cell, whole, parts)):
                self.table.refuse(
                    codes == code,
                    f"Cases would be counted twice: {name!r} has the total {levels[code]!r} "
                    "beside its parts,",
                    f"Keep the total or its parts, as with table[table[{name!r}] != "
                    f"{levels[code]!r}]. {_READER} leaves totals out.",
                )

    def check_nested_bands(self, name: str, codes: Ints, levels: list[Any]) -> None:
        """A band such as 15-49, whose cases are those of the bands inside it."""
        if len(read_bands(levels[:3])) == 0:
            return
        bands = read_bands(levels)
        if overlapping(bands.values()) is None:
            return
        cell = self.cells(name)
        for label, wide in bands.items():
            inner = side_by_side(b for b in bands.values() if wide.holds(b) and b != wide)
            inside = [code for code, level in enumerate(levels) if bands.get(level) in inner]
            own = codes == levels.index(label)
            if len(inside) > 1 and self._adds_up(cell, own, np.isin(codes, inside)):
                self.table.refuse(
                    own,
                    f"Cases would be counted twice: {name!r} has {label!r} as well as "
                    f"{listing(levels[code] for code in inside)},",
                    f"Keep bands that do not overlap, as {_READER} does.",
                )

    def check_repeated_people(self, name: str, codes: Ints) -> None:
        """A row for each cause, each with the whole population, which the model would add up."""
        names_causes = name in words.CAUSE
        if self.time is None or name in self.keys or name in words.SUBPOPULATION:
            return
        may_repeat = (names_causes or self.cases.max() >= LEAST_COUNT) and np.ptp(codes) > 0
        if may_repeat and repeats_people(self.stratum, codes, self.time, names_causes):
            raise DataError(
                f"People would be counted more than once: rows that differ in {name!r} repeat one "
                "exposure, and the model would add them up. Keep the rows of one value, put "
                f"{name!r} in the model, or add up the cases and take each exposure once. If they "
                "truly are different people, add up the exposures too."
            )

    def check_repeated_rows(self) -> None:
        """Rows that were pasted in again."""
        self.table.refuse(
            pasted_rows(self.cell, np.where(self.hidden, np.nan, self.cases), self.time),
            "Cases would be counted twice: an earlier row's cell, count and exposure come again",
            "Remove the repeats, as table.drop_duplicates() does if no other column tells them "
            "apart. If they truly are different people, add the rows together first.",
        )

    def check_unlabelled_totals(self, across: str | None) -> None:
        """One row that equals the sum of the rest, in cell after cell."""
        if self.cases.max() < LEAST_COUNT:  # as with a row for each person
            return
        cell = self.cell if across is None else self.cells(across)
        size, total = np.bincount(cell), np.bincount(cell, self.cases)
        if size.max() < (fewest := 2 if across is None else 3):  # two groups may well be alike
            return
        most = np.zeros(len(size))
        np.maximum.at(most, cell, self.cases)
        telling = (size >= fewest) & (total >= _TELLING_CASES)
        telling &= np.bincount(cell, self.hidden) == 0
        doubled = telling & (2 * most == total)
        if doubled.sum() < max(_TELLING_CELLS, NEARLY_ALL * telling.sum()):
            return
        largest = pd.Series(self.cases).groupby(cell).idxmax()
        whole = np.isin(np.arange(len(cell)), largest[doubled])
        parts = doubled[cell] & ~whole
        if not self._adds_up(cell, whole, parts):
            return
        alike = listing(name for name in self.keys if name != across) or "model"
        self.table.refuse(
            whole,
            f"Cases would be counted twice: among rows with the same {alike}, one has exactly "
            "the sum of the others' cases,",
            "Remove the totals or the repeated rows. If they truly are different people, add "
            "the rows together first.",
        )

    def _adds_up(self, cell: Ints, whole: Bools, parts: Bools) -> bool:
        """Whether the cases add up, and the exposure either adds up or is the same for all."""
        whole, parts = self._sharing(cell, whole, parts)
        totals, sums = (np.bincount(cell, self.cases * rows) for rows in (whole, parts))
        if totals.sum() < _ENOUGH_CASES or not _is_near(totals.sum(), sums.sum()):
            return False
        rounding = np.sqrt(np.bincount(cell, parts))
        agrees = np.abs(totals - sums) <= _NEAR * totals + rounding
        if agrees[np.unique(cell[whole])].mean() < NEARLY_ALL:
            return False
        if self.time is None:
            return True
        own, others = self.time[whole], self.time[parts]
        return _is_near(own.sum(), others.sum()) or _is_near(own.mean(), others.mean())

    def _sharing(self, cell: Ints, whole: Bools, parts: Bools) -> tuple[Bools, Bools]:
        """Those of these rows whose cells have rows of both kinds, and none that is suppressed."""
        both = np.intersect1d(cell[whole], cell[parts])
        shared = np.isin(cell, np.setdiff1d(both, cell[self.hidden & (whole | parts)]))
        return whole & shared, parts & shared


def _is_near(one: float, other: float) -> bool:
    return bool(abs(one - other) <= _NEAR * one)


def _only_have_totals(labels: list[Any]) -> bool:
    """Whether a "Both" or "Total" beside these can mean nothing else: sexes, bands or blanks."""
    known = [label for label in labels if label not in words.UNKNOWN]
    sexes = all(label in words.MALE or label in words.FEMALE for label in known)
    return sexes or len(read_bands(known)) == len(known)
