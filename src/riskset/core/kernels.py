"""The compiled loops under the risk sets and the partial likelihood.

Each keeps a running total from which terms are later taken away. A plain total would lose a small
risk set to rounding after a huge term has passed through it, so each carries its rounding error
along (Knuth's two-sum), which doubles its digits.

The two sweeps come for rows of numbers, and for single numbers. Those stay in the processor's
registers, and are several times as fast as rows of one.

None forms anything as large as the covariates. Rows are turned into columns a few at a time, and
multiplied while they are in the processor's cache. None calls BLAS, whose sums can depend on its
number of threads.
"""

import numpy as np

from riskset.core.compiled import compiled, compiled_sums
from riskset.core.simd import exp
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


_FEW = 128  # rows
_GAP = 8  # numbers between columns, which would otherwise compete for the same lines of the cache


@compiled_sums
def add_predictor(x: Floats, beta: Floats, predictor: Floats) -> float:
    """Add each row's x'β to ``predictor``, and give the largest result."""
    largest = -np.inf
    for i in range(len(x)):
        total = 0.0
        for j in range(len(beta)):
            total += x[i, j] * beta[j]
        predictor[i] += total
        largest = max(largest, predictor[i])
    return largest


@compiled_sums
def exponentiate(values: Floats, shift: float, risk_weight: Floats, event_weight: Floats) -> float:
    """Turn each x'β into v exp(x'β − shift), and give Σ w (x'β − shift)."""
    total = 0.0
    for i in range(len(values)):
        predictor = values[i] - shift
        total += event_weight[i] * predictor
        values[i] = risk_weight[i] * exp(predictor)
    return total


@compiled_sums
def add_squares(x: Floats, weight: Floats, observed: Floats, sums: Floats) -> None:
    """Add Σ weight x x' to the first rows of ``sums``, and Σ (observed − weight) x to its last."""
    width = x.shape[1]
    padded = (width + 3) // 4 * 4
    columns, lower = np.zeros((padded, _FEW + _GAP)), np.zeros((padded, padded))
    for start in range(0, len(x), _FEW):
        rows, own, seen = x[start : start + _FEW], weight[start:], observed[start:]
        for i in range(len(rows)):
            for j in range(width):
                columns[j, i] = rows[i, j]
        for j in range(width):
            total = 0.0
            for i in range(len(rows)):
                total += (seen[i] - own[i]) * columns[j, i]
            sums[width, j] += total
        # Two columns by four: eight sums stay in registers, and share the numbers that are read.
        for j in range(0, width, 2):
            for k in range(0, j + 1, 4):
                a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = 0.0
                for i in range(len(rows)):
                    a, b = own[i] * columns[j, i], own[i] * columns[j + 1, i]
                    a0, b0 = a0 + a * columns[k, i], b0 + b * columns[k, i]
                    a1, b1 = a1 + a * columns[k + 1, i], b1 + b * columns[k + 1, i]
                    a2, b2 = a2 + a * columns[k + 2, i], b2 + b * columns[k + 2, i]
                    a3, b3 = a3 + a * columns[k + 3, i], b3 + b * columns[k + 3, i]
                for step in range(4):
                    lower[j, k + step] += (a0, a1, a2, a3)[step]
                    lower[j + 1, k + step] += (b0, b1, b2, b3)[step]
    for j in range(width):
        for k in range(width):
            sums[j, k] += lower[j, k] if k < j else lower[k, j]


@compiled
def pooled_means(
    sums: Floats,
    start: int,
    x: Floats,
    risk: Floats,
    events: Ints,
    time_of: Ints,
    fraction: Floats,
    denominator: Floats,
    weight: Floats,
    rows: Floats,
    row_weight: Floats,
) -> int:
    """Fill rows whose weighted squares add up to those of the terms' means, and say how many.

    ``sums`` holds S, the sum of risk * x, at the times from ``start``. The terms must be all those
    of their times. Under Efron's rule a term's mean is (S − f D) / denominator, where D sums over
    the tied events. Those means lie on a line, so however many there are, two rows stand for them:
    one at the average f, and D itself for the spread of f.
    """
    width, term, filled = x.shape[1], 0, 0
    while term < len(events):
        k, inverse = time_of[term], 1 / denominator[term]
        end = term + 1
        total, first, second = 1.0, 0.0, 0.0  # of 1, f and f², weighted. The first term has f = 0
        while end < len(events) and time_of[end] == k:
            share = (denominator[term] / denominator[end]) ** 2
            total += share
            first += share * fraction[end]
            second += share * fraction[end] ** 2
            end += 1
        for j in range(width):
            rows[filled, j] = sums[k - start, j] * inverse
        row_weight[filled] = weight[term] * total
        filled += 1
        if first > 0:
            average = first / total
            for j in range(width):
                rows[filled, j] = 0.0
            for i in events[term:end]:
                own = risk[i] * inverse
                for j in range(width):
                    rows[filled, j] += own * x[i, j]
            for j in range(width):
                rows[filled - 1, j] -= average * rows[filled, j]
            row_weight[filled] = weight[term] * (second - average * first)
            filled += 1
        term = end
    return filled


@compiled
def add_rows(rows: Floats, group: Ints, sums: Floats) -> None:
    """Add each row to the sum of its group."""
    for i in range(len(rows)):
        own = group[i]
        if not 0 <= own < len(sums):
            raise IndexError("A row's group has no sum.")
        for j in range(rows.shape[1]):
            sums[own, j] += rows[i, j]
