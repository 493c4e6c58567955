"""A saddlepoint approximation to a permutation test, which holds its level far into the tails.

Wald's test trusts a standard error that a few people with extreme values can make far too small.
This one asks how unusual the score U = Σ z_i M_i would be if the martingale residuals M of the null
model had been dealt to the people at random. z is the exposure less what the covariates predict of
it. It is the test of R's SPACox (Bi and colleagues, 2020), with the design's weights in M.

With k the residuals' cumulant generating function, U's is K(t) = Σ k(t z_i). Where K'(t) = u,

    P(U ≥ u) ≈ Φ(−w − log(v / w) / w),    w = √(2 (t u − K(t))),    v = t √K''(t).

k is tabulated once. The table runs along s / (1 + |s|), so that it covers every s. It holds
k(s)/s², k'(s)/s and k''(s), which are smooth enough to interpolate.

The test assumes that the exposure's spread is the same for everyone, and Wald's does not. A scan
reports the larger of the two p-values, which is valid if either is.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg

from riskset.biomarkers.scan.null_model import NullModel
from riskset.core.compiled import compiled
from riskset.core.sandwich_variance import add_up
from riskset.data.arrays import Bools, Floats, Ints

CHECKED_BELOW = 0.05  # Wald's p-value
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


@dataclass(frozen=True)
class SaddlepointTest:
    """Arrays run along the people who were ever in a risk set, and ``person`` along their rows.

    Someone with several rows has the mean of their exposures.
    """

    rows: Ints
    person: Ints
    stratum: Ints
    basis: Floats
    residuals: Floats
    table: Floats

    @classmethod
    def of(cls, null: NullModel) -> Self:
        """From the fit with no exposure."""
        rows = np.flatnonzero(null.at_risk)
        _, first, person = np.unique(null.unit[rows], return_index=True, return_inverse=True)
        stratum = null.stratum[rows][first]
        x = add_up(null.covariates.T[rows], person, len(first)) / np.bincount(person)[:, None]
        x = _centred(x, np.ones((len(first), 1), dtype=bool), stratum)
        residuals = np.asarray(np.bincount(person, null.residuals[rows]), dtype=float)
        residuals = (residuals - residuals.mean()) / max(residuals.std(), 1e-300)
        basis = linalg.orth(x) if x.shape[1] else x
        return cls(rows, person, stratum, basis, residuals, tabulate(residuals))

    def p(self, z: Floats, known: Bools) -> Floats:
        """Twice the nearer tail, for exposure × row. A blank is 0 in z.

        Weights make one tail far longer than the other, so adding the two would waste power.
        """
        count, total = (
            add_up(values.T[self.rows], self.person, len(self.stratum))
            for values in (known.astype(float), z)
        )
        has_value = count > 0
        each = _centred(total / np.maximum(count, 1), has_value, self.stratum)
        each = _centred(each - self.basis @ (self.basis.T @ each), has_value, self.stratum)
        each /= np.maximum(np.linalg.norm(each, axis=0), 1e-300)
        tails = [
            upper_tail(self.table, np.sign(score) * own, abs(score))
            for own, score in zip(each.T.copy(), self.residuals @ each, strict=True)
        ]
        return np.asarray(np.minimum(2 * np.array(tails), 1.0))


def _centred(values: Floats, known: Bools, stratum: Ints) -> Floats:
    """Less the mean of the known in each stratum, and 0 for the others."""
    strata = int(stratum.max()) + 1
    if strata == 1 and known.all():
        return np.asarray(values - values.mean(axis=0))
    counts = add_up(known.astype(float), stratum, strata)
    means = add_up(values * known, stratum, strata) / np.maximum(counts, 1)
    return np.asarray((values - means[stratum]) * known)
