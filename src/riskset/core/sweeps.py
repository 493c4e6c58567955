"""The two compiled loops under `riskset.core.risksets`.

Both keep a running total from which terms are later taken away. A plain total would lose a small
risk set to rounding after a huge term has passed through it, so each carries its rounding error
along (Knuth's two-sum), which doubles its digits.
"""

import numpy as np

from riskset.core.compiled import compiled
from riskset.data.arrays import Floats, Ints


@compiled
def _two_sum(a: float, b: float) -> tuple[float, float]:
    """The rounded sum, and exactly what rounding lost."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


@compiled
def sum_at_risk(
    first: Ints, stop: Ints, by_first: Ints, by_stop: Ints, weight: Floats, x: Floats, times: int
) -> Floats:
    """For each time k, the sum of weight[i] * x[i] over rows with first[i] <= k < stop[i]."""
    width = x.shape[1]
    sums = np.empty((times, width))
    total, error = np.zeros(width), np.zeros(width)
    joining = leaving = len(by_stop) - 1
    for k in range(times - 1, -1, -1):
        left = leaving
        while leaving >= 0 and first[by_first[leaving]] > k:
            leaving -= 1
        if leaving == joining:  # everyone has left, as between strata
            total[:], error[:] = 0.0, 0.0
        else:
            for place in range(leaving + 1, left + 1):
                i = by_first[place]
                for j in range(width):
                    total[j], lost = _two_sum(total[j], -weight[i] * x[i, j])
                    error[j] += lost
        while joining >= 0 and stop[by_stop[joining]] > k:
            i = by_stop[joining]
            for j in range(width):
                total[j], lost = _two_sum(total[j], weight[i] * x[i, j])
                error[j] += lost
            joining -= 1
        for j in range(width):
            sums[k, j] = total[j] + error[j]
    return sums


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
            total[:], error[:] = 0.0, 0.0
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
