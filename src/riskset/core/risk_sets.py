"""Who is at risk at each event time: the one kernel under every method.

Number the distinct event times 0, 1, ..., by stratum and then by time. A row is then at risk for
a run of consecutive numbers, ``first <= k < stop``, whatever its entry time and stratum. A sum
over every risk set is one sweep through the rows, so it costs O(n) once they are sorted.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, Self

import numpy as np

from riskset.core.threads import by_blocks
from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.outcome import Outcome

_SHORT_GRID = 8  # points, among which a search is quicker than sorting what is sought


@dataclass(frozen=True)
class RiskSets:
    """The risk sets of a cohort.

    Attributes
    ----------
    time, stratum
        Each distinct event time, and the stratum in which it falls.
    first, stop
        Row i is at risk at event time k if ``first[i] <= k < stop[i]``.
    event
        Whether each row ends in an event, which is then at time ``stop[i] - 1``.
    """

    time: Floats
    stratum: Ints
    first: Ints
    stop: Ints
    event: Bools

    @classmethod
    def of(cls, outcome: Outcome, stratum: Ints | None = None) -> Self:
        """Find the risk sets of rows in any order; strata are numbered from 0."""
        times = np.unique(outcome.exit[outcome.event])
        stop = _count_up_to(times, outcome.exit)
        first = (
            np.zeros(len(stop), np.intp)
            if outcome.entry is None
            else _count_up_to(times, outcome.entry)
        )
        if stratum is None or not stratum.any():
            return cls(times, np.zeros(len(times), dtype=np.intp), first, stop, outcome.event)
        # Lay the strata end to end, and keep only the times at which each has an event.
        offset = stratum * len(times)
        keys = np.unique((offset + stop)[outcome.event])
        strata, position = np.divmod(keys - 1, len(times))
        first, stop = _count_up_to(keys, offset + first), _count_up_to(keys, offset + stop)
        return cls(times[position], strata, first, stop, outcome.event)

    def take(self, rows: Ints) -> Self:
        """The same event times, with the rows reordered or repeated."""
        return type(self)(
            self.time, self.stratum, self.first[rows], self.stop[rows], self.event[rows]
        )

    def order(self) -> Ints:
        """The rows in order of their last event time, and otherwise as they come."""
        order = np.empty(len(self.stop), dtype=np.intp)
        kernels().order_by(self.stop, np.bincount(self.stop), order)
        return order

    def sum_at_risk(self, weight: Floats, x: Floats | None = None) -> Floats:
        """At each event time, the sum over those at risk of ``weight``, or of ``weight * x``."""
        times = len(self.time)
        if x is not None:
            return np.asarray(
                kernels().sum_at_risk(*self.runs, weight, np.ascontiguousarray(x), times)
            )
        totals = np.empty(times)
        kernels().total_at_risk(*self.runs, weight, totals)
        return totals

    def sums_from_the_end(
        self, weight: Floats, x: Floats, most: int
    ) -> Iterator[tuple[int, Floats]]:
        """The sums of ``weight * x``, for at most so many times at once, with the first of them."""
        running, waiting = np.zeros((2, x.shape[1])), np.array([len(self.orders[0])] * 2)
        for end in range(len(self.time), 0, -most):
            start = max(end - most, 0)
            sums = np.empty((end - start, x.shape[1]))
            kernels().sweep_back(*self.runs, weight, x, start, sums, running, waiting)
            yield start, sums

    def sum_while_at_risk(self, steps: Floats) -> Floats:
        """For each row, the sum of ``steps`` over the event times at which it is at risk."""
        steps = np.ascontiguousarray(steps)
        if steps.ndim > 1:
            return np.asarray(kernels().sum_while_at_risk(*self.runs, steps))
        sums = np.empty(len(self.stop))
        kernels().total_while_at_risk(self.first, self.stop, self._fresh, steps, sums)
        return sums

    @cached_property
    def _fresh(self) -> Bools:
        """The event times at which nobody remains from the time before, as between strata."""
        ever, times = self.first < self.stop, len(self.time)
        joined = np.bincount(self.first[ever] + 1, minlength=times + 1)
        left = np.bincount(self.stop[ever], minlength=times + 1)
        return np.asarray((joined - left).cumsum() == 0)

    @cached_property
    def runs(self) -> tuple[Ints, Ints, Ints, Ints]:
        """What every sweep takes first."""
        return self.first, self.stop, *self.orders

    @cached_property
    def orders(self) -> tuple[Ints, Ints]:
        """The rows that are ever at risk, in order of joining and in order of leaving."""
        rows = (self.first < self.stop).nonzero()[0]
        return _in_order(rows, self.first[rows]), _in_order(rows, self.stop[rows])


@cache
def kernels() -> Any:
    """The compiled loops, imported on first use so that ``import riskset`` leaves Numba out."""
    from riskset.core import kernels as loops

    return loops


def _in_order(rows: Ints, key: Ints) -> Ints:
    if (key[1:] < key[:-1]).any():
        return rows[key.argsort(kind="stable")]
    return rows


def _count_up_to(grid: Floats | Ints, values: Floats | Ints) -> Ints:
    """How many points of a sorted grid are at or below each value.

    Searching for the values in sorted order is several times faster on a large cohort.
    """
    if len(grid) < _SHORT_GRID:
        return grid.searchsorted(values, side="right")
    counts = np.empty(len(values), dtype=np.intp)

    def count(rows: slice) -> None:
        order = values[rows].argsort()
        counts[rows][order] = grid.searchsorted(values[rows][order], side="right")

    by_blocks(count, len(values))
    return counts
