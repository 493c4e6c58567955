"""The compiled target of the pseudo-marginal samplers: the partial likelihood and the prior.

Positions are unsigned in the inner loops, which spares Numba's check for negative ones.
"""

import numpy as np

from riskset.casecohort.bayes.cohort import Layout
from riskset.core.compiled import compiled, compiled_products, compiled_sums
from riskset.core.exponential import exp
from riskset.core.sweeps import sum_at_risk
from riskset.data.arrays import Floats, Ints


@compiled_sums
def _by_window(risk: Floats, run_start: Ints, run_window: Ints, windows: int) -> Floats:
    """The total risk of each window."""
    totals = np.zeros(windows)
    for r in range(len(run_window)):
        total = 0.0
        for i in range(np.uint64(run_start[r]), np.uint64(run_start[r + 1])):
            total += risk[i]
        totals[np.uint64(run_window[r])] += total
    return totals


@compiled
def _by_time(by_window: Floats, at: Layout) -> Floats:
    """The total risk at each event time."""
    if at.first[at.by_first[-1]] > 0:  # delayed entry, or strata
        ones = np.ones((len(by_window), 1))
        sums = sum_at_risk(at.first, at.stop, at.by_first, at.by_stop, by_window, ones, at.times)
        return sums.reshape(at.times)
    # Each time ends one window, and any other window is empty and comes first.
    totals, running = by_window[len(by_window) - at.times :], 0.0
    for k in range(at.times - 1, -1, -1):
        running += totals[np.uint64(k)]
        totals[np.uint64(k)] = running
    return totals


@compiled
def log_partial(risk: Floats, at: Layout) -> float:
    """Breslow's log partial likelihood, given everyone's exp(x'β)."""
    totals = _by_time(_by_window(risk, at.run_start, at.run_window, len(at.first)), at)
    logarithm, product = 0.0, 1.0  # a logarithm for every case would be much of the work
    for i in range(len(at.cases)):
        product *= risk[np.uint64(at.cases[i])] / totals[np.uint64(at.case_time[i])]
        if product < 1e-100:
            logarithm, product = logarithm + np.log(product), 1.0
    return float(logarithm + np.log(product))


@compiled
def log_prior(beta: Floats, precision: Floats, df: float) -> float:
    """`riskset.casecohort.bayes.priors.Prior.log_density`, for use inside a compiled loop."""
    total = 0.0
    for j in range(len(beta)):
        square = precision[j] * beta[j] ** 2
        total -= square / 2 if np.isinf(df) else (df + 1) / 2 * np.log1p(square / df)
    return total


@compiled_products
def write_risks(beta: Floats, columns: Floats, out: Floats) -> None:
    """Write exp(beta @ columns) at the start of ``out``."""
    people = columns.shape[1]
    for i in range(people):
        out[i] = 0.0
    for j in range(len(beta)):
        coefficient = beta[j]
        for i in range(people):
            out[i] += coefficient * columns[j, i]
    for i in range(people):
        out[i] = exp(out[i])
