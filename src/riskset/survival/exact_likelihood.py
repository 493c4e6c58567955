"""The exact conditional likelihood of matched sets, by recursion over each set's members."""

import numpy as np

from riskset.core.compiled import compiled
from riskset.data.arrays import Floats, Ints


@compiled
def over_subsets(
    x: Floats, predictor: Floats, starts: Ints, cases: Ints
) -> tuple[float, Floats, Floats]:
    """Sum over the sets: log Σ exp(total predictor) over the subsets of as many people as cases.

    Also returns each set's mean of the subset's total of x, and the sum of their covariances, when
    a subset's chance is proportional to that exponential. They give the gradient and the Hessian.

    The subsets of size m among the first i people either leave out the i-th, or add them to a
    subset of size m − 1. That is a mixture of two known distributions, so nothing can overflow.
    """
    p, most = x.shape[1], cases.max()
    log_total, mean, covariance = 0.0, np.empty((len(cases), p)), np.zeros((p, p))
    logs, means = np.empty(most + 1), np.empty((most + 1, p))
    covariances, gap = np.empty((most + 1, p, p)), np.empty(p)
    for s in range(len(cases)):
        size, wanted = starts[s + 1] - starts[s], cases[s]
        logs[: wanted + 1], means[: wanted + 1], covariances[: wanted + 1] = -np.inf, 0.0, 0.0
        logs[0] = 0.0
        for i in range(size):
            row, fewest = starts[s] + i, max(wanted - (size - 1 - i), 1)
            for m in range(min(i + 1, wanted), fewest - 1, -1):
                with_row = logs[m - 1] + predictor[row]
                logs[m] = np.logaddexp(logs[m], with_row)
                share = np.exp(with_row - logs[m])
                for a in range(p):
                    gap[a] = means[m - 1, a] + x[row, a] - means[m, a]
                    means[m, a] += share * gap[a]
                for a in range(p):
                    for b in range(p):
                        between = (1 - share) * gap[a] * gap[b]
                        change = covariances[m - 1, a, b] - covariances[m, a, b] + between
                        covariances[m, a, b] += share * change
        log_total += logs[wanted]
        mean[s] = means[wanted]
        covariance += covariances[wanted]
    return log_total, mean, covariance
