"""The compiled loops under `riskset.core.risksets`.

Each keeps a running total from which terms are later taken away. A plain total would lose a small
risk set to rounding after a huge term has passed through it, so each carries its rounding error
along (Knuth's two-sum), which doubles its digits.

The two sweeps come for rows of numbers, and for single numbers. Those stay in the processor's
registers, and are several times as fast as rows of one.
"""

import numpy as np

from riskset.core.compiled import compiled
from riskset.data.arrays import Bools, Floats, Ints


@compiled
def _two_sum(a: float, b: float) -> tuple[float, float]:
    """The rounded sum, and exactly what rounding lost."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


@compiled
def sweep_back(
    first: Ints,
    stop: Ints,
    by_first: Ints,
    by_stop: Ints,
    weight: Floats,
    x: Floats,
    start: int,
    sums: Floats,
    running: Floats,
    waiting: Ints,
) -> None:
    """Fill ``sums`` with those of `sum_at_risk`, for the times from ``start`` on.

    A later call can go on to the times before. ``running`` carries the total and its error, and
    ``waiting`` how many rows have yet to join and to leave.
    """
    width = x.shape[1]
    total, error = running[0], running[1]
    joining, leaving = waiting[0] - 1, waiting[1] - 1
    for k in range(start + len(sums) - 1, start - 1, -1):
        left = leaving
        while leaving >= 0 and first[by_first[leaving]] > k:
            leaving -= 1
        if leaving == joining:  # everyone has left, as between strata
            for j in range(width):
                total[j] = error[j] = 0.0
        else:
            for place in range(leaving + 1, left + 1):
                i = by_first[place]
                factor = -weight[i]
                for j in range(width):
                    total[j], lost = _two_sum(total[j], factor * x[i, j])
                    error[j] += lost
        while joining >= 0 and stop[by_stop[joining]] > k:
            i = by_stop[joining]
            factor = weight[i]
            for j in range(width):
                total[j], lost = _two_sum(total[j], factor * x[i, j])
                error[j] += lost
            joining -= 1
        for j in range(width):
            sums[k - start, j] = total[j] + error[j]
    waiting[0], waiting[1] = joining + 1, leaving + 1


@compiled
def sum_at_risk(
    first: Ints, stop: Ints, by_first: Ints, by_stop: Ints, weight: Floats, x: Floats, times: int
) -> Floats:
    """For each time k, the sum of weight[i] * x[i] over rows with first[i] <= k < stop[i]."""
    sums, running = np.empty((times, x.shape[1])), np.zeros((2, x.shape[1]))
    waiting = np.full(2, len(by_stop))
    start = int(np.intp(0))  # for a literal 0, Numba would compile the sweep a second time
    sweep_back(first, stop, by_first, by_stop, weight, x, start, sums, running, waiting)
    return sums


@compiled
def total_at_risk(
    first: Ints, stop: Ints, by_first: Ints, by_stop: Ints, weight: Floats, totals: Floats
) -> None:
    """Fill ``totals`` with the sum of the weights alone."""
    total = error = 0.0
    joining = leaving = len(by_stop) - 1
    for k in range(len(totals) - 1, -1, -1):
        while leaving >= 0 and first[by_first[leaving]] > k:
            total, lost = _two_sum(total, -weight[by_first[leaving]])
            error += lost
            leaving -= 1
        if leaving == joining:  # everyone has left, as between strata
            total = error = 0.0
        while joining >= 0 and stop[by_stop[joining]] > k:
            total, lost = _two_sum(total, weight[by_stop[joining]])
            error += lost
            joining -= 1
        totals[k] = total + error


@compiled
def sum_while_at_risk(
    first: Ints, stop: Ints, by_first: Ints, by_stop: Ints, steps: Floats
) -> Floats:
    """For each row i, the sum of steps[k] over times with first[i] <= k < stop[i]."""
    times, width = steps.shape
    sums, errors = np.zeros((len(first), width)), np.zeros((len(first), width))
    total, error = np.zeros(width), np.zeros(width)
    joining = leaving = 0
    for k in range(times):
        if joining == leaving:  # everyone has left, as between strata
            for j in range(width):
                total[j] = error[j] = 0.0
            while joining < len(by_first) and first[by_first[joining]] == k:
                joining += 1
        while joining < len(by_first) and first[by_first[joining]] == k:
            i = by_first[joining]
            for j in range(width):
                sums[i, j], errors[i, j] = total[j], error[j]
            joining += 1
        for j in range(width):
            total[j], lost = _two_sum(total[j], steps[k, j])
            error[j] += lost
        while leaving < len(by_stop) and stop[by_stop[leaving]] == k + 1:
            i = by_stop[leaving]
            for j in range(width):
                sums[i, j] = (total[j] - sums[i, j]) + (error[j] - errors[i, j])
            leaving += 1
    return sums


@compiled
def total_while_at_risk(first: Ints, stop: Ints, fresh: Bools, steps: Floats, sums: Floats) -> None:
    """The same for one step at each time, into ``sums``. No row spans the start of a fresh time."""
    running = np.empty((len(steps), 2))  # the total and its error, after each step
    total = error = 0.0
    for k in range(len(steps)):
        if fresh[k]:
            total = error = 0.0
        total, lost = _two_sum(total, steps[k])
        error += lost
        running[k, 0], running[k, 1] = total, error
    for i in range(len(first)):
        joins, last = first[i], stop[i] - 1
        if last < joins:
            sums[i] = 0.0
            continue
        total, error = running[last, 0], running[last, 1]
        if not fresh[joins]:
            total, error = total - running[joins - 1, 0], error - running[joins - 1, 1]
        sums[i] = total + error


@compiled
def order_by(key: Ints, counts: Ints, order: Ints) -> None:
    """Fill ``order`` with the rows in order of a key. Each key's ``counts`` are overwritten."""
    place = 0
    for k in range(len(counts)):
        counts[k], place = place, place + counts[k]
    for i in range(len(key)):
        order[counts[key[i]]] = i
        counts[key[i]] += 1
