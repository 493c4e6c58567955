"""EMSELE's compiled passes over the people. A matrix has a row for each variable."""

import math

import numpy as np

from riskset.core import simd
from riskset.core.compiled import compiled, compiled_sums
from riskset.core.simd import exp
from riskset.data.arrays import Bools, Floats, Ints

_UNDERFLOW = 1e-280


@compiled_sums
def add_squares(x: Floats, weight: Floats, factor: float, sums: Floats) -> None:
    """Add ``factor * (x * weight) @ x.T`` to the top left of ``sums``."""
    for j in range(len(x)):
        for k in range(j + 1):
            total = 0.0
            for i in range(len(weight)):
                total += weight[i] * x[j, i] * x[k, i]
            sums[j, k] += factor * total
            sums[k, j] = sums[j, k]


@compiled
def _sum_at_risk(values: Floats, stop: Ints, sums: Floats) -> None:
    """Fill in the sum over each risk set. The rows that are in none go to the first place."""
    running = 0.0
    for i in range(len(values) - 1, -1, -1):
        running += values[i]
        sums[stop[i]] = running


@compiled_sums
def breslow(
    x: Floats, stop: Ints, event: Bools, tied: Floats, beta: Floats, rows: Floats, times: Floats
) -> tuple[float, float, Floats, Floats]:
    """The shift, log likelihood, score and information of a `riskset.ods.breslow.Point`.

    ``rows`` is filled with the risks and residuals, and ``times`` with each risk set's total, the
    hazard's jump, and the means of x.
    """
    risk, work = rows[0], rows[1]
    total, jump, mean = times[0], times[1], times[2:]
    simd.combine(beta, x, work)
    shift, value = -np.inf, 0.0
    for i in range(len(work)):
        shift = max(shift, work[i])
    for i in range(len(work)):
        risk[i] = exp(work[i] - shift)
        value += event[i] * (work[i] - shift)

    by_stop = np.zeros(len(tied) + 1)
    _sum_at_risk(risk, stop, by_stop)
    for k in range(len(tied)):
        total[k] = by_stop[k + 1]
        jump[k] = tied[k] / total[k]
        value -= tied[k] * math.log(total[k]) if total[k] > _UNDERFLOW else np.inf
    for j in range(len(x)):
        _sum_at_risk(simd.multiply(work, risk, x[j]), stop, by_stop)
        for k in range(len(tied)):
            mean[j, k] = by_stop[k + 1] / total[k]

    by_stop[0] = 0.0
    for k in range(len(tied)):
        by_stop[k + 1] = by_stop[k] + jump[k]
    for i in range(len(work)):
        work[i] = risk[i] * by_stop[stop[i]]
    information = np.zeros((len(x), len(x)))
    add_squares(x, work, 1.0, information)
    add_squares(mean, tied, -1.0, information)
    for i in range(len(work)):
        work[i] = event[i] - work[i]
    return shift, value, simd.products(x, work), information


@compiled
def integrate(g: Floats, stop: Ints, event: Bools, risk: Floats, jump: Floats, out: Floats) -> None:
    """Fill ``out`` with each row's g at its event, less the Σ g × hazard that it was exposed to."""
    own, exposed = np.zeros(len(jump) + 1), np.zeros(len(jump) + 1)
    for j in range(len(g)):
        for k in range(len(jump)):
            own[k + 1] = g[j, k]
            exposed[k + 1] = exposed[k] + g[j, k] * jump[k]
        for i in range(len(stop)):
            out[j, i] = event[i] * own[stop[i]] - risk[i] * exposed[stop[i]]


@compiled_sums
def survivals(risk: Floats, cumulative: Floats, out: Floats) -> None:
    """Fill risk × time with exp(−risk × cumulative hazard)."""
    for m in range(len(risk)):
        factor = -risk[m]
        for k in range(len(cumulative)):
            out[m, k] = exp(factor * cumulative[k])


@compiled_sums
def sum_series(series: Floats, place: Floats, out: Floats) -> None:
    """Add to 3 × interval × person ``out`` the Chebyshev series that have an even number of terms.

    Each pass takes two degrees of all three series, so that it does more arithmetic than storing.
    """
    for k in range(series.shape[1]):
        chance, slope, bend = out[0, k], out[1, k], out[2, k]
        even, odd = np.ones(len(place)), place.copy()
        for m in range(0, series.shape[2], 2):
            a, b, c = series[0, k, m], series[1, k, m], series[2, k, m]
            d, e, f = series[0, k, m + 1], series[1, k, m + 1], series[2, k, m + 1]
            for i in range(len(place)):
                this, following, twice = even[i], odd[i], 2 * place[i]
                chance[i] += a * this + d * following
                slope[i] += b * this + e * following
                bend[i] += c * this + f * following
                this = twice * following - this
                even[i], odd[i] = this, twice * this - following


@compiled_sums
def moments(weights: Floats, place: Floats, out: Floats) -> None:
    """Fill degree × row with each row of weights times Chebyshev's polynomial at the places."""
    this, following = np.ones(len(place)), place.copy()
    for m in range(len(out)):
        for j in range(len(weights)):
            out[m, j] = simd.dot(weights[j], this)
        for i in range(len(place)):
            this[i] = 2 * place[i] * following[i] - this[i]
        this, following = following, this


@compiled_sums
def selection(
    x: Floats, chances: Floats, total: Floats, pulls: Floats, gradient: Floats, information: Floats
) -> float:
    """The term −Σ log D of `riskset.ods.emsele`, whose derivatives are added to the last two.

    ``chances`` has exp(α_k) P_ik and its two derivatives in η, as 3 × interval × person. ``total``
    is filled with D, and parameter × person ``pulls`` with the gradient of log D.
    """
    terms, intervals, people = len(x), chances.shape[1], len(total)
    slope, bend, inverse = np.zeros(people), np.zeros(people), np.zeros(people)
    for k in range(intervals):
        simd.add(inverse, 1.0, chances[0, k])
        simd.add(slope, 1.0, chances[1, k])
        simd.add(bend, 1.0, chances[2, k])
    for i in range(people):
        total[i] = 1 + max(inverse[i], 0.0)
        inverse[i] = 1 / total[i]
        slope[i] *= inverse[i]
        bend[i] *= inverse[i]
    add_squares(x, bend, 1.0, information)
    for j in range(terms):
        simd.multiply(pulls[j], slope, x[j])
    for k in range(intervals):
        simd.multiply(pulls[terms + k], chances[0, k], inverse)
        information[terms + k, terms + k] += simd.dot(chances[0, k], inverse)
        simd.multiply(slope, chances[1, k], inverse)
        for j in range(terms):
            information[terms + k, j] += simd.dot(slope, x[j])
    bend.fill(1.0)
    add_squares(pulls, bend, -1.0, information)
    simd.add(gradient, -1.0, simd.products(pulls, bend))
    value = 0.0
    for i in range(people):
        value -= math.log(total[i])
    return value
