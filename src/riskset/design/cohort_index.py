"""The cohort's members, and how a few values give each of them an influence.

Every member has one, measured or not, since they all help to estimate the weights. The unmeasured
share a few values, so their sum of squares comes from a small Gram matrix.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from riskset.data.arrays import Bools, Floats, Ints

MOST_DENSE = 200_000  # numbers in a matrix of members, beyond which a sparse one repays its making


@dataclass(frozen=True)
class CohortIndex:
    """The members of a cohort: the measured, then the rest of the table, then those with no row.

    Attributes
    ----------
    measured
        How many were measured.
    row
        The first row in the user's table of each member who has one.
    rows
        The length of that table.
    absent
        The people with no row come in groups of like people. This is the size of each.
    """

    measured: int
    row: Ints
    rows: int
    absent: Floats

    @classmethod
    def of_rows(cls, row: Ints, rows: int) -> Self:
        """Members who were all measured."""
        return cls(len(row), row, rows, np.zeros(0))

    @cached_property
    def count(self) -> Floats:
        """How many people each member is."""
        return np.append(np.ones(len(self.row)), self.absent)

    def tally(self, group: Ints, who: Bools, groups: int) -> Ints:
        """How many people some members are, in each group. Those of the group −1 are left out."""
        some = np.flatnonzero(who)
        return np.bincount(group[some] + 1, self.count[some], groups + 1)[1:].astype(np.intp)

    @property
    def is_whole(self) -> bool:
        """Whether everyone has a row."""
        return not self.absent.any()

    @cached_property
    def places(self) -> "Loadings":
        """For values that are the measured people's own."""
        return Loadings(self, np.arange(self.measured), np.zeros((len(self.count), 0)))


@dataclass(frozen=True, eq=False)
class Loadings:
    """Turns values into a number for every row of the user's table, and then each absent group.

    The values are some members' own, followed by a few that are shared. A million unmeasured people
    may share one, and the sum of their squares is found without listing them.

    Attributes
    ----------
    members
        Those with a value of their own. Each has a row.
    shared
        Member × shared value: how many times it each member has. It is sparse if it is large.
    """

    cohort_index: CohortIndex
    members: Ints
    shared: Any

    def expand(self, values: Floats) -> Floats:
        """The rows themselves. A group's is scaled so that its square counts all its people."""
        cohort_index, own, listed = self.cohort_index, len(self.members), len(self.cohort_index.row)
        by_member = self.shared @ values[own:]
        by_member[self.members] += values[:own]
        groups = np.flatnonzero(cohort_index.absent)
        rows = np.zeros((cohort_index.rows + len(groups), values.shape[1]))
        rows[cohort_index.row] = by_member[:listed]
        rows[cohort_index.rows :] = by_member[listed + groups] * np.sqrt(
            cohort_index.absent[groups, None]
        )
        return rows

    def gram_times(self, values: Floats) -> Floats:
        """L'L times the values, where `expand` multiplies by L."""
        own, common = values[: len(self.members)], values[len(self.members) :]
        if not len(common):
            return values
        of_members, squares = self._products
        return np.concatenate([own + of_members @ common, of_members.T @ own + squares @ common])

    @cached_property
    def _products(self) -> tuple[Any, Any]:
        return self.shared[self.members], (self.shared.T * self.cohort_index.count) @ self.shared
