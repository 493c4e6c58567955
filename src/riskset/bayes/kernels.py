"""The compiled passes over people from which every marginal posterior is built.

A matrix has a column for each person. Both products take four rows at a time, which then share each
load and store.

Someone with cumulative baseline hazard H has the log cumulative hazard a = x'β + log H, and
contributes δa − e^a to the log likelihood, where δ marks a case. That gives each case a factor of H
where their jump should be, which `add_baseline` puts right.

The symbols and the first three arguments are those of `NormalModel`. γ is v, and then the log of
the χ² less that of its mean, in units of its sd.
"""

from typing import NamedTuple, Self

import numpy as np

from riskset.bayes.cohort import SortedCohort
from riskset.core.compiled import Function, compiled
from riskset.core.simd import exp, log
from riskset.data.arrays import Floats, Ints

_MOST_CACHED = 60_000  # numbers


def as_rows(matrix: Floats) -> Floats:
    """A matrix for `combine` and `project`. One too large for the cache is kept to seven digits."""
    kind: type = np.float32 if matrix.size > _MOST_CACHED else np.float64
    return np.ascontiguousarray(matrix, dtype=kind)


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
def combine(coefficients: Floats, rows: Floats, out: Floats) -> None:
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


_TINY = 1e-300  # the hazard of someone who is in no risk set


class Timeline(NamedTuple):
    """Who is at risk when.

    Attributes
    ----------
    deaths, opens
        For each event time: its number of events, and 1 if it is the first of its stratum.
    first, stop, cases
        For each window: its run of event times, and its number of cases.
    run_start, run_window
        People ``run_start[r]`` up to ``run_start[r + 1]`` share the window ``run_window[r]``.
    """

    deaths: Floats
    opens: Ints
    first: Ints
    stop: Ints
    cases: Floats
    run_start: Ints
    run_window: Ints

    @classmethod
    def of(cls, cohort: SortedCohort) -> Self:
        """Gather a cohort's arrays."""
        windows = cohort.windows
        starts = np.flatnonzero(np.diff(cohort.window, prepend=-1))
        return cls(
            deaths=cohort.deaths,
            opens=(np.diff(windows.stratum, prepend=-1) != 0).astype(np.intp),
            first=windows.first,
            stop=windows.stop,
            cases=np.bincount(cohort.window, cohort.event, len(windows.first)).astype(float),
            run_start=np.append(starts, len(cohort.window)),
            run_window=cohort.window[starts],
        )


class Baseline(NamedTuple):
    """Room for the baseline hazard at one θ.

    Attributes
    ----------
    jumps, totals
        For each event time: its jump, and its stratum's total so far with its rounding error.
    hazard, log_hazard
        H and log H for each window.
    """

    jumps: Floats
    totals: Floats
    hazard: Floats
    log_hazard: Floats

    @classmethod
    def empty(cls, timeline: Timeline) -> Self:
        """Make the arrays, for `fill_baseline` to fill."""
        times, windows = len(timeline.deaths), len(timeline.first)
        return cls(np.empty(times), np.empty((times, 2)), np.empty(windows), np.empty(windows))


def _fill_baseline(log_jumps: Floats, timeline: Timeline, baseline: Baseline, a: Floats) -> None:
    """Work out the baseline, and set everyone's a to their log H."""
    jumps, totals, hazard, log_hazard = baseline
    for k in range(len(jumps)):
        jumps[k] = exp(log_jumps[k])
    total, error = 0.0, 0.0
    for k in range(len(jumps)):  # Knuth's two-sum, so that a late entrant's small H is not lost
        if timeline.opens[k]:
            total, error = 0.0, 0.0
        before, total = total, total + jumps[k]
        added = total - before
        error += (before - (total - added)) + (jumps[k] - added)
        totals[k, 0], totals[k, 1] = total, error
    for w in range(len(hazard)):
        first, last = timeline.first[w], timeline.stop[w] - 1
        if first > last:
            hazard[w] = _TINY
        elif timeline.opens[first]:
            hazard[w] = totals[last, 0] + _TINY
        else:
            total = totals[last, 0] - totals[first - 1, 0]
            hazard[w] = total + (totals[last, 1] - totals[first - 1, 1]) + _TINY
    for w in range(len(hazard)):
        log_hazard[w] = log(hazard[w])
    for r in range(len(timeline.run_window)):
        run = a[timeline.run_start[r] : timeline.run_start[r + 1]]
        shared = log_hazard[timeline.run_window[r]]
        for n in range(len(run)):
            run[n] = shared


fill_baseline = compiled(_fill_baseline, _nrt=False)  # reordering would undo the two-sum


@compiled_in_place
def measured_likelihood(event: Floats, a: Floats, slope: Floats) -> float:
    """The measured people's part of the log likelihood. Fills its slope in each one's a."""
    value = 0.0
    for n in range(len(event)):
        expected = exp(a[n])
        value += event[n] * a[n] - expected
        slope[n] = event[n] - expected
    return value


@compiled_in_place
def add_baseline(
    log_jumps: Floats, timeline: Timeline, baseline: Baseline, slope: Floats, d_log_jumps: Floats
) -> float:
    """The cases' log jumps less their log H. Fills the log jumps' gradient, which starts at 0.

    ``slope`` is the derivative of the rest of the log likelihood for each person's a.
    """
    value, d_log_hazard = 0.0, baseline.log_hazard  # which is overwritten once it is used
    for w in range(len(d_log_hazard)):
        value -= timeline.cases[w] * baseline.log_hazard[w]
        d_log_hazard[w] = -timeline.cases[w]
    for r in range(len(timeline.run_window)):
        run, total = slope[timeline.run_start[r] : timeline.run_start[r + 1]], 0.0
        for n in range(len(run)):
            total += run[n]
        d_log_hazard[timeline.run_window[r]] += total
    # Going back in time, a window's derivative joins at its last time and leaves before its first.
    for w in range(len(d_log_hazard)):
        first, last = timeline.first[w], timeline.stop[w] - 1
        if first <= last:
            d_hazard = d_log_hazard[w] / baseline.hazard[w]
            d_log_jumps[last] += d_hazard
            if not timeline.opens[first]:
                d_log_jumps[first - 1] -= d_hazard
    d_jump = 0.0
    for k in range(len(log_jumps) - 1, -1, -1):
        d_jump += d_log_jumps[k]
        d_log_jumps[k] = timeline.deaths[k] + baseline.jumps[k] * d_jump
        value += timeline.deaths[k] * log_jumps[k]
        if timeline.opens[k]:
            d_jump = 0.0
    return value


@compiled_in_place
def add_prior(beta: Floats, precision: Floats, df: float, gradient: Floats) -> float:
    """`Prior.log_density`. Its gradient is added to the first few, and NaN marks any overflow."""
    value = 0.0
    for j in range(len(beta)):
        pull = precision[j] * beta[j]
        square = pull * beta[j]
        value -= square / 2 if df == np.inf else (df + 1) / 2 * np.log1p(square / df)
        gradient[j] -= pull * (1 + 1 / df) / (1 + square / df)
    for j in range(len(gradient)):
        value += 0 * gradient[j]
    return value


@compiled_in_place
def mixture(
    slopes: Floats, psi: Floats, df: int, beta: Floats, gamma: Floats, mean: Floats
) -> tuple[float, float, float]:
    """s, the χ² and the log density of γ. Fills the coefficients of the mean of x'β."""
    log_ratio = np.sqrt(2 / df) * gamma[len(mean)]
    chi2, square = df * np.exp(log_ratio), 0.0
    for i in range(len(psi)):
        for j in range(len(psi)):
            square += beta[i] * psi[i, j] * beta[j]
    s = np.sqrt(square / chi2)
    if len(psi) == 1 and beta[0] < 0:
        s = -s
    log_prior = (df * (1 + log_ratio) - chi2) / 2
    for i in range(len(mean)):
        total = s * gamma[i]
        for j in range(len(beta)):
            total += slopes[i, j] * beta[j]
        mean[i] = total
        log_prior -= gamma[i] * gamma[i] / 2
    return s, chi2, log_prior


@compiled_in_place
def pull_back(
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
    """Add to ``d`` the derivatives for β and then γ. ``d_s`` is that for s through the nodes."""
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
