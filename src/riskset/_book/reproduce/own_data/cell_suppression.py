"""Primary and secondary cell suppression, over all the counts of a report together.

People whom no count tells apart are of one kind, so each count is a sum over kinds. A small count
is protected by finding, with an integer programme, other cohorts in which it is as low and as high
as a small count can be. Each differs from the true one in as few of the other counts as it can, and
every count in which one differs is hidden. All these cohorts then give the same report. So no
hidden count can be worked out by any reasoning on the counts shown, be it subtraction, a bound, or
the use of whole numbers.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import linalg, optimize, sparse

from riskset._book.reproduce.own_data.eligibility import Admitted
from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import DataError

MIN_COUNT = 5
_INFEASIBLE = 2  # a status of `milp`

Mark: TypeAlias = pd.Series | Bools  # true for each person who is counted


class CountedCells(NamedTuple):
    """Some counts of people.

    The report would like to show the ``wanted``, or numbers from which they follow. It never shows
    the ``implied``, but may let on whether each is zero, small or large.
    """

    wanted: Sequence[Mark]
    implied: Sequence[Mark] = ()


class ShownCounts:
    """Which counts of one report may be shown.

    Parameters
    ----------
    linked
        Counts that may be related in any way. The reader knows the number of people.
    separate
        Further tables, each of a variable that can take its values whatever the others' are, among
        people who are alike in ``linked``. Keeping them apart hides less, and sooner.
    least
        Counts from 1 to ``least - 1`` are small.
    """

    def __init__(
        self, linked: CountedCells, separate: Sequence[CountedCells] = (), *, least: int
    ) -> None:
        self.least = least
        marks, wanted, self._sums, self._margins, self._sizes = _tabulate(linked, separate)
        self._row = {_key(mark): row for row, mark in enumerate(marks)}
        self._values = self._sums @ self._sizes
        self._shown = wanted & ~self._small(self._values)
        self._changes = np.zeros((1, len(self._sizes)))  # from the true cohort to each other one
        small = np.flatnonzero(self._small(self._values))
        for row in small[np.argsort(-self._values[small], kind="stable")]:
            self._protect(self._sums[row])
        while (group := self._small_difference()) is not None:
            self._protect(group)

    def shows(self, *groups: Mark) -> bool:
        """Whether the number in each of these groups may be shown."""
        return all(self._shown[self._row[_key(people)]] for people in groups)

    def number(self, people: Mark) -> float:
        """The number of these people, or NaN if it is hidden."""
        return float(people.sum()) if self.shows(people) else np.nan

    def may_be_called_small(self, people: Mark) -> bool:
        """Whether the report may say that there are fewer than ``least`` of these people."""
        values = (self._sizes + self._changes) @ self._sums[self._row[_key(people)]]
        return bool(self._small(values).all())

    def _small(self, values: Floats) -> Bools:
        return (values > 0) & (values < self.least)

    def _protect(self, group: Floats) -> None:
        """Hide enough for a small group to have any small size, as far as its table allows."""
        size = float(group @ self._sizes)
        for end in (self.least - 1, 1):
            if end - size not in self._changes @ group:
                self._admit(self._nearest_cohort(group, end - size))
        # Four ones under a small total cannot move, unless the total is allowed to be large.
        for step in (1, -1):
            if not (self._changes @ group).any():
                self._admit(self._nearest_cohort(group, step, stay_small=False))
        if not (self._changes @ group).any():
            raise DataError(
                "The file has too few rows for its small counts to be hidden. Use a larger "
                "cohort, or lower --min-count."
            )

    def _admit(self, change: Floats) -> None:
        self._changes = np.vstack([self._changes, change])
        self._shown &= self._sums @ change == 0

    def _nearest_cohort(self, group: Floats, step: float, *, stay_small: bool = True) -> Floats:
        """The change in each kind that moves a group as much of a step as it can, at least cost.

        Small counts stay small and large ones large, in case the reader can tell which is which.
        The cost is each shown count's rise and fall, weighted so that small ones go first.
        """
        small, shown = self._small(self._values), self._shown & (self._values > 0)
        floor = np.minimum(self._values, np.where(small, 1, self.least))
        ceiling = np.where(small & stay_small, self.least - 1, np.inf)
        costs = np.tile(np.log1p(self._values[shown]), 2)
        slack = sparse.identity(int(shown.sum()))
        rows = [
            ([self._sums[shown], -slack, slack], 0, 0),
            ([self._margins, None, None], 0, 0),
            ([self._sums, None, None], floor - self._values, ceiling - self._values),
            ([group[None], None, None], min(step, 0), max(step, 0)),
        ]
        found = _solve(
            np.r_[-np.sign(step) * (1 + costs.sum()) * group, costs],
            rows,
            optimize.Bounds(np.r_[-self._sizes, 0 * costs], np.inf),
            whole=len(group),
        )
        assert found is not None  # since changing nothing is always allowed
        return found

    def _small_difference(self) -> Floats | None:
        """Any small group whose size follows from adding and subtracting the counts shown."""
        unseen = _null_space(np.vstack([self._margins, self._sums[self._shown]]))
        rows = [([unseen], 0, 0), ([self._sizes[None]], 1, self.least - 1)]
        in_or_out = optimize.Bounds(0, self._sizes < self.least)
        return _solve(0 * self._sizes, rows, in_or_out, whole=len(self._sizes))


def _tabulate(
    linked: CountedCells, separate: Sequence[CountedCells]
) -> tuple[list[Bools], Bools, Floats, Floats, Floats]:
    """The distinct marks, which are wanted, the kinds in each, the margins, and the kinds' sizes.

    Each table has its own kinds. A change that the margins map to 0 keeps the number of people,
    and keeps every separate table adding up to the linked one.
    """
    tables = [
        {_key(mark): np.asarray(mark, dtype=bool) for mark in (*cells.wanted, *cells.implied)}
        for cells in (linked, *separate)
    ]
    uses = Counter(key for table in tables for key in table)
    for table in tables[1:]:  # a group that two tables count links them
        tables[0] |= {key: table.pop(key) for key in list(table) if uses[key] > 1}
    common = _kinds(tables[0].values(), np.zeros(len(next(iter(tables[0].values()))), int))
    kinds = [common, *(_kinds(table.values(), common) for table in tables[1:])]
    found = [np.unique(kind, return_index=True, return_counts=True)[1:] for kind in kinds]
    examples, sizes = zip(*found, strict=True)
    sums = [
        np.reshape([mark[people] for mark in table.values()], (len(table), len(people)))
        for table, people in zip(tables, examples, strict=True)
    ]
    source = np.repeat(np.arange(len(tables)), list(map(len, examples)))
    alike = common[examples[0], None] == common[np.concatenate(examples)]
    margins = [alike * (1.0 * (source == t) - (source == 0)) for t in range(1, len(tables))]
    wanted = {_key(mark) for cells in (linked, *separate) for mark in cells.wanted}
    return (
        [mark for table in tables for mark in table.values()],
        np.array([key in wanted for table in tables for key in table]),
        linalg.block_diag(*sums).astype(float),
        np.vstack([1.0 * (source == 0), *margins]),
        np.concatenate(sizes).astype(float),
    )


def _kinds(marks: Iterable[Bools], kind: Ints) -> Ints:
    """Each person's kind, once these marks have divided the kinds further."""
    for mark in marks:
        kind = pd.factorize(2 * kind + mark)[0]
    return kind


def _key(people: Mark) -> bytes:
    return np.packbits(np.asarray(people, dtype=bool)).tobytes()


def _null_space(matrix: Floats) -> Floats:
    """Rows that span what a matrix maps to 0. An orthogonal set would be dense, and slow."""
    triangle, order = linalg.qr(matrix, mode="r", pivoting=True)
    rank = int((abs(triangle.diagonal()) > 1e-9).sum())
    offsets = linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:])
    basis = np.hstack([-offsets.T, np.eye(len(order) - rank)])
    return np.asarray(basis[:, np.argsort(order)].round(9))


def _solve(
    costs: Floats, rows: Sequence[tuple[list[Any], Any, Any]], bounds: Any, *, whole: int
) -> Floats | None:
    """The first ``whole`` variables, which are integers, at the optimum; None if there is none.

    Each of ``rows`` is a row of blocks of the constraints, with its lower and upper limits.
    """
    blocks = [[b if b is None else sparse.coo_matrix(b) for b in row[0]] for row in rows]
    lower, upper = (
        np.concatenate([np.broadcast_to(row[side], len(row[0][0])) for row in rows])
        for side in (1, 2)
    )
    found = optimize.milp(
        costs,
        constraints=optimize.LinearConstraint(sparse.bmat(blocks), lower, upper),
        bounds=bounds,
        integrality=np.arange(len(costs)) < whole,
    )
    if found.status == _INFEASIBLE:
        return None
    if not found.success:
        raise RuntimeError(f"The small counts could not be protected. {found.message}")
    return np.asarray(found.x[:whole].round())


Tables = dict[str, pd.DataFrame]


def marks(people: pd.DataFrame, keys: pd.DataFrame) -> list[pd.Series]:
    """For each row of keys, mark the people who have its values. "all" matches everyone."""
    found = []
    for key in keys.to_dict("records"):
        mark = pd.Series(True, people.index)
        for name, value in key.items():
            if value != "all":
                mark &= people[name] == value
        found.append(mark)
    return found


def count_together(
    study: Admitted, linked: CountedCells, separate: Sequence[CountedCells] = ()
) -> ShownCounts:
    """Consider the counts in an analysis's tables along with those of `rows_used` and the notes."""
    own = [rows for part in study.parts for rows in (part.used, part.left_out)]
    wanted = [*linked.wanted, *own, *study.notes.values()]
    return ShownCounts(CountedCells(wanted, linked.implied), separate, least=study.least)


def rows_used(study: Admitted, counts: ShownCounts) -> pd.DataFrame:
    """How many rows each part of the analysis used and left out, and why."""
    rows = []
    for part in study.parts:
        why = part.why if part.left_out.any() else ""
        if counts.may_be_called_small(part.left_out):
            why = f"{why}, in fewer than {study.least} rows"
        rows.append((part.name, counts.number(part.used), counts.number(part.left_out), why))
    return pd.DataFrame(rows, columns=["part", "used", "left_out", "why"])


def with_counts(
    table: pd.DataFrame, counts: ShownCounts, **columns: list[pd.Series]
) -> pd.DataFrame:
    """The table with these columns of counts, each blank where it is hidden."""
    return table.assign(**{name: list(map(counts.number, rows)) for name, rows in columns.items()})


def blanked(table: pd.DataFrame, hidden: Any, keep: Collection[str]) -> pd.DataFrame:
    """The table with the hidden rows blank, but for the columns that label them."""
    rows = np.broadcast_to(np.asarray(hidden, dtype=bool), len(table))
    return table.assign(**{name: table[name].mask(rows) for name in table if name not in keep})
