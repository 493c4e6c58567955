"""The chance of surviving, for someone whose log cumulative hazard is normal.

    G(a, s) = E exp(−e^(a + s u)),    for a standard normal u.

This is the same function in every fit. log(−log G) is smooth and nearly straight in a, so it is
worked out once on a lattice, and interpolated by a cubic spline in both directions.
"""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, special

from riskset.casecohort.bayes.passes import compiled_in_place, compiled_step
from riskset.casecohort.bayes.quads import four_cubics
from riskset.core.exponential import exp
from riskset.data.arrays import Floats

WIDEST = 6.0  # the largest s
LOWEST, HIGHEST = -37.5, 37.5  # the range of a
A_STEP, S_STEP = 0.25, 0.1
_MARGIN = 10  # lattice points beyond each edge, which the spline's boundary condition disturbs
# The four cubic B-splines on an interval, as columns of coefficients of 1, x, x² and x³.
_POWERS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


@cache
def survival_table() -> Floats:
    """The spline in each cell of the lattice, as s × a × power of s × power of a."""
    a = np.arange(LOWEST / A_STEP - _MARGIN, HIGHEST / A_STEP + _MARGIN) * A_STEP
    values = [_log_cumulative(a, s) for s in np.arange(WIDEST / S_STEP + _MARGIN) * S_STEP]
    spline = ndimage.spline_filter(np.array(values), order=3, mode="mirror")
    spline = np.vstack([spline[1], spline])[:, _MARGIN - 1 :]  # G is even in s
    return np.ascontiguousarray(_POWERS @ sliding_window_view(spline, (4, 4)) @ _POWERS.T)


def _log_cumulative(a: Floats, s: float) -> Floats:
    """log(−log G) by the trapezium rule, which is very accurate for a smooth, fading integrand."""
    if s == 0:
        return a
    step = min(0.5, 0.4 / s)
    u = np.arange(-9, 9 + s, step)
    log_weight = np.log(step) - (u**2 + np.log(2 * np.pi)) / 2
    lost = -np.expm1(-np.exp(a[:, None] + s * u)) @ np.exp(log_weight)
    cumulative, most = -np.log1p(-np.minimum(lost, 0.5)), lost > 0.5
    # Where few survive, centre the rule on the integrand's peak, and narrow it to match.
    lambert = special.lambertw(s**2 * np.exp(a[most, None])).real
    width = (1 + lambert) ** -0.5
    u = width * np.arange(-30, 9, step) - lambert / s
    log_weight = np.log(step * width) - (u**2 + np.log(2 * np.pi)) / 2
    terms = log_weight - np.exp(a[most, None] + s * u)
    cumulative[most] = -special.logsumexp(terms, axis=1)
    return np.asarray(np.log(cumulative))


@compiled_in_place
def log_survival(table: Floats, a: Floats, s: Floats, out: Floats) -> None:
    """Fill three rows: log G, and its derivatives for a and s.

    Beyond the lattice, log(−log G) runs on with slope 1 in a, and s is taken at its edge. Only the
    middle loop reads the table, so the others can work on several people at once.
    """
    h, h_a, h_s = out[0], out[1], out[2]
    cell, across, down = h, h_a, h_s  # which those hold at first
    columns = table.shape[1]
    for n in range(len(a)):
        x, y = (_nearest_a(a[n]) - LOWEST) * (1 / A_STEP), _nearest_s(s[n]) * (1 / S_STEP)
        cell[n] = 16 * (np.floor(y) * columns + np.floor(x))
        across[n], down[n] = x - np.floor(x), y - np.floor(y)
    for n in range(len(a)):
        c0, c1, c2, c3, d0, d1, d2, d3 = four_cubics(table, np.intp(cell[n]), down[n])
        x = across[n]
        inner = c2 + x * c3
        outer = c1 + x * inner
        h[n], h_a[n] = c0 + x * outer, outer + x * (inner + x * c3)
        h_s[n] = d0 + x * (d1 + x * (d2 + x * d3))
    for n in range(len(a)):
        beyond = a[n] - _nearest_a(a[n])
        h[n] = -exp(h[n] + beyond)
        slope_in_a = h_a[n] * (1 / A_STEP) if beyond == 0 else 1.0
        slope_in_s = h_s[n] * (1 / S_STEP) if _nearest_s(s[n]) == s[n] else 0.0
        h_a[n], h_s[n] = h[n] * slope_in_a, h[n] * slope_in_s


@compiled_step
def _nearest_a(a: float) -> float:
    """Written so that a NaN lands on the lattice too, as is the next."""
    above = a if a > LOWEST else LOWEST
    return above if above < HIGHEST else HIGHEST


@compiled_step
def _nearest_s(s: float) -> float:
    return s if (s >= 0) & (s < WIDEST) else WIDEST
