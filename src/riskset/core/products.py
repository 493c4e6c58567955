"""The compiled passes over rows, under `riskset.core.likelihood` and `riskset.core.variance`.

None forms anything as large as the covariates. Rows are turned into columns a few at a time, and
multiplied while they are in the processor's cache. None calls BLAS, whose sums can depend on its
number of threads.
"""

import numpy as np

from riskset.core.compiled import compiled, compiled_sums
from riskset.core.exponential import exp
from riskset.data.arrays import Floats, Ints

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
