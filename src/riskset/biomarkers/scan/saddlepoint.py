"""The far tails of U = Σ z_i M_i, for fixed z and independent draws M_i from some residuals.

With k the residuals' cumulant generating function, U's is K(t) = Σ k(t z_i). Where K'(t) = u,

    P(U ≥ u) ≈ Φ(−w − log(v / w) / w),    w = √(2 (t u − K(t))),    v = t √K''(t).

k is tabulated once. The table runs along s / (1 + |s|), so that it covers every s. It holds
k(s)/s², k'(s)/s and k''(s), which are smooth enough to interpolate.
"""

import math

import numpy as np

from riskset.core.compiled import compiled
from riskset.data.arrays import Floats

_POINTS = 1024  # an even number, so that none is at 0
_BINS = 2048
_MOST_STEPS = 60
_NEGLIGIBLE = -200  # an exponent; numbers on the edge of underflow are slow
_NEAR = 0.5  # standard deviations, within which the formula is unstable and the normal will do


def tabulate(residuals: Floats) -> Floats:
    """Point × function, for residuals with mean 0 and variance 1."""
    counts, totals = (np.histogram(residuals, _BINS, weights=w)[0] for w in (None, residuals))
    values, shares = totals[counts > 0] / counts[counts > 0], counts[counts > 0] / len(residuals)
    place = np.linspace(-1, 1, _POINTS) * (1 - 1e-9)
    s = place / (1 - np.abs(place))
    exponents = np.outer(s, values) + np.log(shares)
    largest = exponents.max(axis=1, keepdims=True)
    tilted = np.exp(np.maximum(exponents - largest, _NEGLIGIBLE))
    total = tilted.sum(axis=1, keepdims=True)
    k = (largest + np.log(total))[:, 0]
    tilted /= total
    mean = tilted @ values
    return np.column_stack([k / s**2, mean / s, np.maximum(tilted @ values**2 - mean**2, 0)])


@compiled
def _cumulants(table: Floats, z: Floats, t: float) -> tuple[float, float, float]:
    """K and its first two derivatives."""
    value = slope = curvature = 0.0
    for i in range(len(z)):
        s = t * z[i]
        place = (s / (1 + abs(s)) + 1) * (_POINTS - 1) / 2
        below = min(int(place), _POINTS - 2)
        above, square = place - below, z[i] * z[i]
        value += square * (table[below, 0] * (1 - above) + table[below + 1, 0] * above)
        slope += square * (table[below, 1] * (1 - above) + table[below + 1, 1] * above)
        curvature += square * (table[below, 2] * (1 - above) + table[below + 1, 2] * above)
    return value * t * t, slope * t, curvature


@compiled
def upper_tail(table: Floats, z: Floats, u: float) -> float:
    """P(U ≥ u), for u ≥ 0 and z of length 1."""
    if u < _NEAR:
        return math.erfc(u / math.sqrt(2)) / 2
    low, high, t = 0.0, np.inf, u
    for _ in range(_MOST_STEPS):
        value, slope, curvature = _cumulants(table, z, t)
        if abs(slope - u) < 1e-3:
            w = math.sqrt(2 * (t * u - value))
            v = t * math.sqrt(curvature)
            return math.erfc((w + math.log(v / w) / w) / math.sqrt(2)) / 2
        low, high = (t, high) if slope < u else (low, t)
        t = min(t + (u - slope) / curvature, 2 * t)
        if not low < t < high:
            t = (low + high) / 2
    return 0.0  # U cannot reach so far
