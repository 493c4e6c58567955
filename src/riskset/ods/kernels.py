"""The compiled loops of `baseline_hazards`. None holds an array of degree × person."""

import numpy as np

from riskset.core import simd
from riskset.core.compiled import compiled_sums
from riskset.data.arrays import Floats


@compiled_sums
def survivals(risk: Floats, cumulative: Floats, out: Floats) -> None:
    """Fill risk × time with exp(−risk × cumulative hazard)."""
    for m in range(len(risk)):
        factor = -risk[m]
        for k in range(len(cumulative)):
            out[m, k] = simd.exp(factor * cumulative[k])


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
