"""The compiled loops of the pseudo-marginal samplers."""

import numpy as np
from numpy.typing import NDArray

from riskset.casecohort.bayes.cohort import Layout
from riskset.core.compiled import compiled, compiled_sums
from riskset.core.sweeps import sum_at_risk
from riskset.data.arrays import Floats, Ints


@compiled_sums
def _by_window(risk: Floats, run_start: Ints, run_window: Ints, windows: int) -> Floats:
    """The total risk of each window. Unsigned positions spare the check for negative ones."""
    totals = np.zeros(windows)
    for r in range(len(run_window)):
        total = 0.0
        for i in range(np.uint64(run_start[r]), np.uint64(run_start[r + 1])):
            total += risk[i]
        totals[run_window[r]] += total
    return totals


@compiled
def log_partial(risk: Floats, at: Layout) -> float:
    """Breslow's log partial likelihood, given everyone's exp(x'β)."""
    by_window = _by_window(risk, at.run_start, at.run_window, len(at.first))
    ones = np.ones((len(by_window), 1))
    total = sum_at_risk(at.first, at.stop, at.by_first, at.by_stop, by_window, ones, at.times)
    logarithm, product = 0.0, 1.0  # a logarithm for every case would be much of the work
    for i in range(len(at.cases)):
        product *= risk[at.cases[i]] / total[at.case_time[i], 0]
        if product < 1e-100:
            logarithm, product = logarithm + np.log(product), 1.0
    return float(logarithm + np.log(product))


@compiled
def fill_from_urn(pool: Floats, known: int, bits: NDArray[np.uint32]) -> None:
    """Fill a pool beyond its first ``known`` values, each time copying any value already in it.

    This is Pólya's urn. It draws from exactly the distribution of sampling the known values with
    Dirichlet(1, ..., 1) weights, and never forms the weights. Picking among n values with 32
    random bits makes each chance 1/n to within n parts in 2³².
    """
    for j in range(len(pool) - known):
        size = np.uint64(known + j)
        pool[size] = pool[(np.uint64(bits[j]) * size) >> np.uint64(32)]


@compiled
def bootstrap_log_h(
    beta: Floats,
    z: Floats,
    w: Floats,
    known_start: Ints,
    unknown_start: Ints,
    bits: NDArray[np.uint32],
    at: Layout,
) -> float:
    """The log of h, the mean partial likelihood over an imputation for each row of bits."""
    measured, q = z.shape
    risk = np.empty(len(w))
    known = np.exp(_times(z, beta[:q]))
    cheap = np.exp(_times(w, beta[q:])) if w.shape[1] else risk
    log_sum = -np.inf
    for b in range(len(bits)):
        for i in range(measured):
            risk[i] = known[i]
        if len(known_start) == 2:
            fill_from_urn(risk, measured, bits[b])
        else:
            for c in range(len(known_start) - 1):
                own = known[known_start[c] : known_start[c + 1]]
                start, end = unknown_start[c], unknown_start[c + 1]
                pool = np.concatenate((own, np.empty(end - start)))
                fill_from_urn(pool, len(own), bits[b, start:end])
                risk[measured + start : measured + end] = pool[len(own) :]
        if w.shape[1]:
            risk *= cheap
        log_sum = np.logaddexp(log_sum, log_partial(risk, at))
    return float(log_sum - np.log(len(bits)))


@compiled
def _times(x: Floats, beta: Floats) -> Floats:
    product = np.zeros(len(x))
    for j in range(len(beta)):
        for i in range(len(x)):
            product[i] += x[i, j] * beta[j]
    return product


@compiled
def _log_prior(beta: Floats, precision: Floats, df: float) -> float:
    """`riskset.casecohort.bayes.priors.Prior.log_density`, for use inside a compiled loop."""
    total = 0.0
    for j in range(len(beta)):
        square = precision[j] * beta[j] ** 2
        total -= square / 2 if np.isinf(df) else (df + 1) / 2 * np.log1p(square / df)
    return total


@compiled
def bootstrap_iterations(
    beta: Floats,
    log_target: float,
    steps: Floats,
    log_uniform: Floats,
    bits: NDArray[np.uint32],
    data: tuple[Floats, Floats, Ints, Ints],
    at: Layout,
    precision: Floats,
    df: float,
) -> tuple[Floats, float, int]:
    """Algorithm 1 with the Bayesian bootstrap: the draws, the last target and the acceptances."""
    z, w, known_start, unknown_start = data
    draws, accepted = np.empty_like(steps), 0
    for r in range(len(steps)):
        proposal = beta + steps[r]
        target = bootstrap_log_h(proposal, z, w, known_start, unknown_start, bits[r], at)
        target += _log_prior(proposal, precision, df)
        if log_uniform[r] < target - log_target:
            beta, log_target, accepted = proposal, target, accepted + 1
        draws[r] = beta
    return draws, log_target, accepted


@compiled
def drift(current: Floats, rho: float, rng: np.random.Generator, out: Floats) -> None:
    """Write ρ·current + √(1 − ρ²)·ε, for new standard normals ε."""
    noise = np.sqrt(1 - rho**2)
    for i in range(len(current)):
        out[i] = rho * current[i] + noise * rng.standard_normal()


@compiled_sums
def normal_predictor(
    coefficients: Floats, tiles: NDArray[np.float32], s: float, u: Floats, out: Floats
) -> None:
    """Write coefficients @ basis + s·u, where each tile holds the basis for the next few people."""
    width = tiles.shape[2]
    for t in range(len(tiles)):
        part, noise = out[t * width : (t + 1) * width], u[t * width : (t + 1) * width]
        for j in range(len(part)):
            part[j] = s * noise[j]
        for i in range(len(coefficients)):
            coefficient, row = coefficients[i], tiles[t, i]
            for j in range(len(part)):
                part[j] += coefficient * row[j]
