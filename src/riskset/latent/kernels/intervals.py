"""The likelihood of a Poisson count that is known only to lie between two bounds.

With P the chance of a count from a to b, and p the chance of one count, the derivative of P in
the log of the mean μ is a·p(a) − μ·p(b). The higher derivatives follow from that of p(k), which is
(k − μ)·p(k). P is log-concave, as a Poisson chance is.
"""

import math

import numpy as np

from riskset.core.compiled import compiled
from riskset.data.arrays import Floats

_NEGLIGIBLE = 1e-18  # a chance, over the largest between the bounds
_FAR = 100  # a squared distance from the mean, in sds


@compiled
def interval(log_mean: float, lower: float, upper: float) -> tuple[float, float, float, float]:
    """Log P, its derivative, and minus its second and third. For one count those two are μ."""
    mean = np.exp(log_mean)
    if not mean < np.inf:
        return -np.inf, 0.0, 0.0, 0.0
    if lower < mean < upper and min(mean - lower, upper - mean) ** 2 > _FAR * (mean + _FAR):
        return 0.0, 0.0, 0.0, 0.0
    likeliest = min(max(np.floor(mean), lower), upper)
    total, first, k = 1.0, 1.0, likeliest
    while k > lower and first > _NEGLIGIBLE:
        first *= k / mean
        total, k = total + first, k - 1
    first *= k == lower
    last, k = 1.0, likeliest
    while k < upper and last > _NEGLIGIBLE:
        last *= mean / (k + 1)
        total, k = total + last, k + 1
    last *= k == upper

    log_chance = likeliest * log_mean - mean - math.lgamma(likeliest + 1) + np.log(total)
    below, above = lower * first / total, mean * last / total
    score = below - above
    low, high = lower - mean - score, k + 1 - mean - score
    weight = above * high - below * low
    skew = above * high**2 - below * low**2 + score * (mean - weight)
    return log_chance, score, min(max(weight, 0.0), mean), skew


@compiled
def intervals(log_mean: Floats, lower: Floats, upper: Floats) -> Floats:
    """`interval` for a matrix with a column for each pair of bounds, along a new first axis."""
    found = np.empty((4, *log_mean.shape))
    for i in range(len(log_mean)):
        for j in range(len(lower)):
            terms = interval(log_mean[i, j], lower[j], upper[j])
            for order in range(4):
                found[order, i, j] = terms[order]
    return found
