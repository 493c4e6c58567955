"""The compiled density of the measured people, and what the parameters imply for the others.

An unmeasured person's x'β is its mean plus σ Σ_g multipliers[g] × loadings[g] @ y, where
``loadings @ U = slopes``, and ``slopes`` is the `Predictor`'s times β. These are a few products of
small matrices, which are compiled because each step of a chain needs them.

Names that start with ``d_`` are derivatives of the log density, and ``d`` collects those for the
model's parameters.
"""

from typing import NamedTuple

import numpy as np

from riskset.bayes.flexible.model import Parameters, Rows
from riskset.bayes.kernels import combine, compiled_in_place, compiled_step, project
from riskset.core.compiled import compiled_sums
from riskset.core.simd import exp, log
from riskset.data.arrays import Floats

_FACTORS = 1000  # of at most 2, whose product cannot overflow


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


@compiled_sums
def patterns_density(dummies: Floats, rows: Floats, odds: Floats, d_odds: Floats) -> float:
    """The log density of the patterns, which ``dummies`` marks for all but the first."""
    people, value = rows.shape[1], 0.0
    chances = np.zeros((len(odds) + 1, people))
    for c in range(len(odds)):
        combine(odds[c], rows, chances[c + 1])
        for n in range(people):
            value += dummies[c, n] * chances[c + 1, n]
    value -= softmax(chances, people, np.zeros((2, people)))
    for c in range(len(odds)):
        surprise = chances[c + 1]
        for n in range(people):
            surprise[n] = dummies[c, n] - surprise[n]
        project(rows, surprise, d_odds[c])
    return value


@compiled_sums
def amounts_density(
    amounts: Floats,
    dummies: Floats,
    rows: Rows,
    components: Floats,
    at: Parameters,
    whitener: Floats,
    d: Parameters,
    d_whitener: Floats,
) -> float:
    """The log density of amount × person, but for the determinant of the ``whitener`` U.

    Each row of ``components`` has log π, x and τ.
    """
    r, people = amounts.shape
    by_person, by_amount = np.zeros((4, people)), np.zeros((3 * r, people))
    spread, sigma, log_slope, d_mean = by_person[0], by_person[1], by_person[2], by_person[3]
    residual, y, d_y = by_amount[:r], by_amount[r : 2 * r], by_amount[2 * r :]
    for f in range(len(at.spread)):
        combine(at.spread[f], rows.spread, spread)
    fill_sigma(spread, sigma, log_slope)
    for a in range(r):
        own = residual[a]
        combine(at.mean[a], rows.mean, own)
        combine(at.level[a], dummies, own)
        for n in range(people):
            own[n] = (amounts[a, n] - own[n]) / sigma[n]
        combine(whitener[a], residual[: a + 1], y[a])

    terms, room = np.zeros((len(components), people)), np.zeros((2, people))
    _weigh(y, at.shift, components, terms)
    value = softmax(terms, people, room)
    d_log_sigma = spread
    _pull_back_weights(y, at.shift, components, terms, d_y, d.shift, d_log_sigma)
    for n in range(people):
        value -= r * log(sigma[n])
        log_slope[n] *= d_log_sigma[n] - r
    for f in range(len(at.spread)):
        project(rows.spread, log_slope, d.spread[f])

    for a in range(r):
        project(residual[: a + 1], d_y[a], d_whitener[a])
        d_mean.fill(0.0)
        for b in range(a, r):
            factor = whitener[b, a]
            for n in range(people):
                d_mean[n] -= factor * d_y[b, n] / sigma[n]
        project(rows.mean, d_mean, d.mean[a])
        project(dummies, d_mean, d.level[a])
    return value


@compiled_step
def _weigh(y: Floats, shift: Floats, components: Floats, terms: Floats) -> None:
    """Fill component × person with the log of its share times its density, less a constant."""
    for k in range(len(components)):
        row, place, width = terms[k], components[k, 1], components[k, 2]
        row.fill(components[k, 0] - len(y) * np.log(width))
        for a in range(len(y)):
            own, centre, half_precision = y[a], place * shift[a], 0.5 / (width * width)
            for n in range(len(row)):
                row[n] -= half_precision * (own[n] - centre) * (own[n] - centre)


@compiled_step
def _pull_back_weights(
    y: Floats,
    shift: Floats,
    components: Floats,
    chances: Floats,
    d_y: Floats,
    d_shift: Floats,
    d_log_sigma: Floats,
) -> None:
    """The reverse of `_weigh`. Also fills the derivative for a log σ that divides all of y."""
    d_log_sigma.fill(0.0)
    for k in range(len(components)):
        chance, place, width = chances[k], components[k, 1], components[k, 2]
        for a in range(len(y)):
            own, d_own, centre, precision = y[a], d_y[a], place * shift[a], 1 / (width * width)
            total = 0.0
            for n in range(len(own)):
                pull = chance[n] * precision * (own[n] - centre)
                d_own[n] -= pull
                d_log_sigma[n] += pull * own[n]
                total += pull
            d_shift[a] += place * total


@compiled_step
def fill_sigma(spread: Floats, sigma: Floats, log_slope: Floats) -> None:
    """Fill each person's σ, and the slope of its logarithm in the smooth."""
    for n in range(len(spread)):
        root = np.sqrt(1 + spread[n] * spread[n])
        sigma[n], log_slope[n] = spread[n] + root, 1 / root


@compiled_step
def softmax(terms: Floats, people: int, room: Floats) -> float:
    """The total over the first people of log Σ exp(terms), using two rows of ``room``.

    Each of their terms becomes its share of that sum, and any later column becomes 0.
    """
    for i in range(len(terms)):
        terms[i, people:].fill(0.0)
    if len(terms) == 2:
        return _softmax_of_two(terms[0, :people], terms[1, :people])
    top, total, value = room[0], room[1], 0.0
    for n in range(people):
        top[n], total[n] = terms[0, n], 0.0
    for i in range(1, len(terms)):
        row = terms[i]
        for n in range(people):
            top[n] = row[n] if row[n] > top[n] else top[n]
    for i in range(len(terms)):
        row = terms[i]
        for n in range(people):
            row[n] = exp(0.0 if row[n] == top[n] else row[n] - top[n])
            total[n] += row[n]
    for n in range(people):
        value += top[n] + log(total[n])
        total[n] = 1 / total[n]
    for i in range(len(terms)):
        row = terms[i]
        for n in range(people):
            row[n] *= total[n]
    return value


@compiled_step
def _softmax_of_two(first: Floats, second: Floats) -> float:
    """The usual case, which needs one exponential a person and hardly any logarithms."""
    value = 0.0
    for start in range(0, len(first), _FACTORS):
        one, other, product = first[start : start + _FACTORS], second[start:], 1.0
        for n in range(len(one)):
            a, b = one[n], other[n]
            ratio = exp(0.0 if a == b else -abs(a - b))
            larger = 1 / (1 + ratio)
            value += a if a > b else b
            product *= 1 + ratio
            one[n] = larger if a > b else ratio * larger
            other[n] = ratio * larger if a > b else larger
        value += np.log(product)
    return value
