"""A chain of Algorithms 1, 2 and 3 for any imputation model, and its target.

Positions are unsigned in the inner loops, which spares Numba's check for negative ones.
"""

import numpy as np

from riskset.bayes.cohort import RiskSetIndex
from riskset.bayes.imputation_models import Drawable
from riskset.bayes.priors import Prior
from riskset.core.compiled import compiled, compiled_products, compiled_sums
from riskset.core.kernels import sum_at_risk
from riskset.core.simd import exp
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
def _by_time(by_window: Floats, at: RiskSetIndex) -> Floats:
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
def log_partial(risk: Floats, at: RiskSetIndex) -> float:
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
    """`riskset.bayes.priors.Prior.log_density`, for use inside a compiled loop."""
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


class NormalsChain:
    """A chain on β and the standard normals U behind B imputations.

    Each proposal has Ũ = ρU + √(1 − ρ²)ε, which leaves U's distribution as it is. So ρ = 0 is
    Algorithm 1, and any other value is Algorithm 2 or 3. They differ only in which of the
    imputation model's parameters come from U, and which are drawn anew.
    """

    def __init__(
        self,
        model: Drawable,
        prior: Prior,
        beta: Floats,
        imputations: int,
        rng: np.random.Generator,
    ) -> None:
        self._model, self._prior, self._rng, self._beta = model, prior, rng, beta
        self._risk = np.empty(len(model.cohort.w))
        self._u = rng.standard_normal((imputations, model.normals))
        self._log_target = self._estimate(beta, self._u)

    def advance(self, iterations: int, root: Floats, rho: float) -> tuple[Floats, int]:
        """Propose β + root·ε and move the normals by ρ; return the draws and the acceptances."""
        steps, log_uniform = proposals(self._rng, iterations, root)
        draws, accepted, noise = np.empty_like(steps), 0, np.sqrt(1 - rho**2)
        with np.errstate(all="ignore"):  # a proposal that overflows is simply rejected
            for r in range(iterations):
                beta = self._beta + steps[r]
                moved = rho * self._u + noise * self._rng.standard_normal(self._u.shape)
                log_target = self._estimate(beta, moved)
                if log_uniform[r] < log_target - self._log_target:
                    self._beta, self._log_target, accepted = beta, log_target, accepted + 1
                    self._u = moved
                draws[r] = self._beta
        return draws, accepted

    def _estimate(self, beta: Floats, normals: Floats) -> float:
        """The log of the prior times h, the mean partial likelihood over the imputations."""
        cohort, risk, log_sum = self._model.cohort, self._risk, -np.inf
        for u in normals:
            risk[: cohort.measured] = cohort.x @ beta
            self._model.predictor(beta, u, self._rng, risk[cohort.measured :])
            log_sum = np.logaddexp(log_sum, log_partial(np.exp(risk, out=risk), cohort.layout))
        return float(log_sum - np.log(len(normals)) + self._prior.log_density(beta))


def proposals(rng: np.random.Generator, iterations: int, root: Floats) -> tuple[Floats, Floats]:
    """The steps in β, and the logs of the uniforms that decide on them."""
    steps = rng.standard_normal((iterations, len(root))) @ root.T
    return steps, -rng.standard_exponential(iterations)
