"""Signs that a table has some rows twice, or one population once for each of several causes."""

import numpy as np
import pandas as pd

from riskset.data.arrays import Bools, Floats, Ints

NEARLY_ALL = 0.9
LEAST_COUNT = 3  # a table with no count so large may have a row for each person

_CHANCE = 1e-5
_TELLING_ROWS, _MOST_COPIES = 16, 5
_TELLING_CELLS = 4
# An exposure that was worked out from a count and a rounded rate is off by this much at most, and
# by this much as a rule. Different people's exposures are seldom so alike in cell after cell.
_AT_MOST, _AS_A_RULE = 0.02, 0.001


def combined(cell: Ints, values: Floats | Ints) -> Ints:
    """A number shared by the rows that agree in both."""
    codes = pd.factorize(values, use_na_sentinel=False)[0]
    return np.asarray(pd.factorize(cell * (codes.max() + 1) + codes)[0])


def pasted_rows(cell: Ints, cases: Floats, time: Floats | None) -> Bools:
    """The rows that copy an earlier one, if chance cannot explain them. A blank count is passed."""
    alike = cell if time is None else combined(cell, time)
    none = np.zeros(len(cell), dtype=bool)
    if alike.max() + 1 == len(cell):
        return none
    same = combined(alike, cases)
    first = np.unique(same, return_index=True)[1]
    copies, counts = np.bincount(same), cases[first]
    is_whole = _all_copied(copies[counts > 0])
    if not is_whole and not _some_copied(alike[first], copies, counts):
        return none
    return np.asarray(first[same] != np.arange(len(cell)))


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
    if names_causes and is_tabulated and len(gap) >= _TELLING_CELLS:
        return True
    is_close = np.median(gap) <= (_AS_A_RULE if len(gap) >= _TELLING_CELLS else _AS_A_RULE**2)
    varies = np.ptp(time) > _AT_MOST * time.max()
    is_distinct = combined(part, time).max() + 1 >= NEARLY_ALL * len(time)
    return bool(is_close and varies and (names_causes or is_distinct))
