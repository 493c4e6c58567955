"""From the flexible model's parameters to what the unmeasured people depend on, and back.

An unmeasured person's x'β is its mean plus σ Σ_g multipliers[g] × loadings[g] @ y, where
``loadings @ U = slopes``, and ``slopes`` is the `Predictor`'s times β. These are a few products of
small matrices, which are compiled because each step of a chain needs them.
"""

from typing import NamedTuple

import numpy as np

from riskset.casecohort.bayes.flexible.model import Parameters
from riskset.casecohort.bayes.passes import compiled_in_place
from riskset.data.arrays import Floats


class Combinations(NamedTuple):
    """The linear combination of the amounts to which each multiplier g applies, or derivatives.

    Attributes
    ----------
    slopes, loadings
        g × amount: its coefficients for the amounts, and for y.
    mean, level
        g × column, and g × pattern: the coefficients of its mean.
    skew, covariance
        Where σ is 1, each combination's share of δ, and their covariance where τ is 1 too.
    """

    slopes: Floats
    loadings: Floats
    mean: Floats
    level: Floats
    skew: Floats
    covariance: Floats

    @classmethod
    def zeros(cls, count: int, at: Parameters) -> "Combinations":
        """Room for this many."""
        amounts, columns = at.mean.shape
        return cls(
            np.zeros((count, amounts)),
            np.zeros((count, amounts)),
            np.zeros((count, columns)),
            np.zeros((count, len(at.odds) + 1)),
            np.zeros(count),
            np.zeros((count, count)),
        )


@compiled_in_place
def fill_whitener(at: Parameters, whitener: Floats) -> None:
    """Fill the lower triangle of U."""
    for a in range(len(whitener)):
        whitener[a, a] = np.exp(at.diagonal[a])
        for b in range(a):
            whitener[a, b] = at.lower[a * (a - 1) // 2 + b]


@compiled_in_place
def pull_back_whitener(
    people: int, at: Parameters, whitener: Floats, d_whitener: Floats, d: Parameters
) -> float:
    """The reverse of `fill_whitener`, with the log determinant of U for each measured person."""
    value = 0.0
    for a in range(len(whitener)):
        value += people * at.diagonal[a]
        d.diagonal[a] += people + d_whitener[a, a] * whitener[a, a]
        for b in range(a):
            d.lower[a * (a - 1) // 2 + b] += d_whitener[a, b]
    return value


@compiled_in_place
def fill_combinations(
    by_term: Floats, beta: Floats, at: Parameters, whitener: Floats, out: Combinations
) -> None:
    """Fill ``out``, which starts at 0. ``by_term`` is the `Predictor`'s slopes."""
    count, amounts = out.slopes.shape
    for g in range(count):
        for a in range(amounts - 1, -1, -1):
            slope = 0.0
            for j in range(len(beta)):
                slope += by_term[g, a, j] * beta[j]
            left = slope
            for b in range(a + 1, amounts):
                left -= out.loadings[g, b] * whitener[b, a]
            out.slopes[g, a], out.loadings[g, a] = slope, left / whitener[a, a]
            out.skew[g] += out.loadings[g, a] * at.shift[a]
            for j in range(at.mean.shape[1]):
                out.mean[g, j] += slope * at.mean[a, j]
            for c in range(at.level.shape[1]):
                out.level[g, c + 1] += slope * at.level[a, c]
    for g in range(count):
        for h in range(count):
            for a in range(amounts):
                out.covariance[g, h] += out.loadings[g, a] * out.loadings[h, a]


@compiled_in_place
def pull_back_combinations(
    by_term: Floats,
    at: Parameters,
    whitener: Floats,
    filled: Combinations,
    by: Combinations,
    d_beta: Floats,
    d: Parameters,
    d_whitener: Floats,
) -> None:
    """The reverse of `fill_combinations`, from the last four parts of ``by``."""
    count, amounts = filled.slopes.shape
    through_u = by.loadings  # the derivative for the slopes, through the loadings alone
    for g in range(count):
        for a in range(amounts):
            left = by.skew[g] * at.shift[a]
            for h in range(count):
                left += 2 * by.covariance[g, h] * filled.loadings[h, a]
            for b in range(a):
                left -= whitener[a, b] * through_u[g, b]
            through_u[g, a] = d_slope = left / whitener[a, a]
            for b in range(a, amounts):
                d_whitener[b, a] -= filled.loadings[g, b] * through_u[g, a]
            d.shift[a] += by.skew[g] * filled.loadings[g, a]
            for j in range(at.mean.shape[1]):
                d_slope += by.mean[g, j] * at.mean[a, j]
                d.mean[a, j] += by.mean[g, j] * filled.slopes[g, a]
            for c in range(at.level.shape[1]):
                d_slope += by.level[g, c + 1] * at.level[a, c]
                d.level[a, c] += by.level[g, c + 1] * filled.slopes[g, a]
            for j in range(by_term.shape[2]):
                d_beta[j] += d_slope * by_term[g, a, j]
