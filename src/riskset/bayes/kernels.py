"""Compiled steps that the samplers share: matrix products, the prior and the normal model.

A matrix has a column for each person. Both products take four rows at a time, which then share each
load and store. Names that start with ``d_`` are derivatives, and to *pull back* is to apply the
chain rule to them, as in reverse-mode differentiation.
"""

import math
from typing import Any

import numpy as np

from riskset.core.compiled import Function, compiled, compiled_sums
from riskset.data.arrays import Floats, Ints, Singles

Reals = Floats | Singles

TILE = 256  # people, whose rows fit in the fastest cache
_MOST_CACHED = 60_000  # numbers


def as_rows(matrix: Floats) -> Floats:
    """A matrix for `combine` and `project`. One too large for the cache is kept to seven digits."""
    kind: type = np.float32 if matrix.size > _MOST_CACHED else np.float64
    return np.ascontiguousarray(matrix, dtype=kind)


def as_tiles(values: Floats, kind: type = np.float32) -> Any:
    """Cut the last axis into tiles, whose number becomes the first. The last is padded with 0."""
    *others, people = values.shape
    padded: Floats = np.pad(values.astype(kind), [*[(0, 0)] * len(others), (0, -people % TILE)])
    return np.ascontiguousarray(
        np.moveaxis(padded.reshape(*others, -(-people // TILE), TILE), -2, 0)
    )


def compiled_in_place(function: Function) -> Function:
    """As `compiled_sums`, for a function that makes no array.

    It then counts no references, which threads would contend for, and is quicker to compile.
    """
    return compiled(function, fastmath={"reassoc", "contract"}, _nrt=False)


def compiled_step(function: Function) -> Function:
    """As `compiled_in_place`, and quicker still, for a step that only compiled code calls.

    It has no entrance from Python, and a call from there would crash.
    """
    entrances = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return compiled(function, fastmath={"reassoc", "contract"}, _nrt=False, **entrances)


@compiled_in_place
def combine(coefficients: Reals, rows: Reals, out: Reals) -> None:
    """Add ``coefficients @ rows`` to ``out``."""
    fours = len(rows) - len(rows) % 4
    for j in range(0, fours, 4):
        a, b = coefficients[j], coefficients[j + 1]
        c, d = coefficients[j + 2], coefficients[j + 3]
        w, x, y, z = rows[j], rows[j + 1], rows[j + 2], rows[j + 3]
        for n in range(len(w)):
            out[n] += a * w[n] + b * x[n] + c * y[n] + d * z[n]
    for j in range(fours, len(rows)):
        a, w = coefficients[j], rows[j]
        for n in range(len(w)):
            out[n] += a * w[n]


@compiled_in_place
def project(rows: Floats, values: Floats, out: Floats) -> None:
    """Add ``rows @ values`` to ``out``. This is the reverse of `combine`."""
    fours = len(rows) - len(rows) % 4
    for j in range(0, fours, 4):
        a, b, c, d = 0.0, 0.0, 0.0, 0.0
        w, x, y, z = rows[j], rows[j + 1], rows[j + 2], rows[j + 3]
        for n in range(len(w)):
            a += w[n] * values[n]
            b += x[n] * values[n]
            c += y[n] * values[n]
            d += z[n] * values[n]
        out[j] += a
        out[j + 1] += b
        out[j + 2] += c
        out[j + 3] += d
    for j in range(fours, len(rows)):
        a, w = 0.0, rows[j]
        for n in range(len(w)):
            a += w[n] * values[n]
        out[j] += a


@compiled_sums
def sum_by_window(values: Floats, run_start: Ints, run_window: Ints, windows: int) -> Floats:
    """Each window's total. Unsigned positions spare Numba's check for negative ones."""
    totals = np.zeros(windows)
    for r in range(len(run_window)):
        total = 0.0
        for i in range(np.uint64(run_start[r]), np.uint64(run_start[r + 1])):
            total += values[i]
        totals[np.uint64(run_window[r])] += total
    return totals


@compiled_in_place
def log_prior(beta: Floats, precision: Floats, df: float) -> float:
    """The log density of a `Prior`, up to a constant."""
    value = 0.0
    for j in range(len(beta)):
        square = precision[j] * beta[j] * beta[j]
        value -= square / 2 if df == np.inf else (df + 1) / 2 * np.log1p(square / df)
    return value


@compiled_in_place
def normal_predictor(
    slopes: Floats, psi: Floats, beta: Floats, v: Reals, chi2: float, mean: Reals
) -> float:
    """The sd s of an unmeasured x'β under a `NormalModel`. Fills the coefficients of its mean.

    With one expensive covariate s takes β's sign, and so is smooth at zero.
    """
    square = 0.0
    for i in range(len(psi)):
        for j in range(len(psi)):
            square += beta[i] * psi[i, j] * beta[j]
    s = math.sqrt(square / chi2)
    if len(psi) == 1 and beta[0] < 0:
        s = -s
    for i in range(len(mean)):
        total = s * v[i]
        for j in range(len(beta)):
            total += slopes[i, j] * beta[j]
        mean[i] = total
    return s


@compiled_in_place
def normal_parameters(
    slopes: Floats, psi: Floats, df: int, beta: Floats, gamma: Floats, mean: Floats
) -> tuple[float, float, float]:
    """s, the χ² and the log density of a `NormalModel`'s γ. Fills the mean's coefficients too."""
    log_ratio = np.sqrt(2 / df) * gamma[len(mean)]
    chi2 = df * np.exp(log_ratio)
    log_density = (df * (1 + log_ratio) - chi2) / 2
    for i in range(len(mean)):
        log_density -= gamma[i] * gamma[i] / 2
    return normal_predictor(slopes, psi, beta, gamma, chi2, mean), chi2, log_density


@compiled_in_place
def pull_back_normal_predictor(
    slopes: Floats,
    psi: Floats,
    df: int,
    beta: Floats,
    gamma: Floats,
    s: float,
    chi2: float,
    d_mean: Floats,
    d_s: float,
    d: Floats,
) -> None:
    """Add to ``d`` the derivatives for β and then γ, with that of γ's own log density."""
    p = len(beta)
    for i in range(len(d_mean)):
        d_s += d_mean[i] * gamma[i]
        d[p + i] += s * d_mean[i] - gamma[i]
        for j in range(p):
            d[j] += d_mean[i] * slopes[i, j]
    d[p + len(d_mean)] += np.sqrt(2 / df) * (df - chi2 - s * d_s) / 2
    if len(psi) == 1:
        d[0] += d_s * np.sqrt(psi[0, 0] / chi2)
    elif s > 0:
        for i in range(len(psi)):
            for j in range(len(psi)):
                d[i] += d_s / (s * chi2) * psi[i, j] * beta[j]
