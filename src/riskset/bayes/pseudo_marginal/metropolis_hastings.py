"""The Metropolis-Hastings loop of Algorithms 1, 2 and 3, and a chain for any imputation model.

A chain is on β and the standard normals U behind B imputations. Its target is the prior times the
mean of their partial likelihoods. Each proposal has Ũ = ρU + √(1 − ρ²)ε, which leaves U's
distribution as it is. So ρ = 0 is Algorithm 1, and any other value is Algorithm 2 or 3. They differ
only in which of the imputation model's parameters come from U, and which are drawn anew.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from riskset.bayes.cohort import RiskSetIndex
from riskset.bayes.imputation_models import Drawable
from riskset.bayes.kernels import combine, log_prior, sum_by_window
from riskset.bayes.priors import Prior
from riskset.core.compiled import compiled, compiled_products
from riskset.core.kernels import total_at_risk
from riskset.core.simd import exp
from riskset.data.arrays import Floats

PriorArrays = tuple[Floats, float]  # a `Prior`'s precision and df
State = tuple[Floats, Any, float]  # β, U, and the log target there
Moves = tuple[Floats, Floats, float]  # the steps in β, the logs of the uniforms that decide, and ρ
Run = tuple[Floats, int, State]  # the draws, the number accepted, and the last state

inlined = partial(compiled, inline="always")


@inlined  # a loop that is passed a function could not be cached
def metropolis_hastings(
    log_likelihood: Any, model: Any, prior: PriorArrays, state: State, moves: Moves
) -> Run:
    """Accept or reject each move. ``log_likelihood(model, β, U, ρ, Ũ)`` also fills Ũ."""
    (beta, u, current), (steps, log_uniform, rho) = state, moves
    draws, accepted = np.empty_like(steps), 0
    proposal, moved = np.empty_like(beta), np.empty_like(u)
    for r in range(len(steps)):
        for j in range(len(beta)):
            proposal[j] = beta[j] + steps[r, j]
        proposed = log_likelihood(model, proposal, u, rho, moved)
        proposed += log_prior(proposal, prior[0], prior[1])
        if log_uniform[r] < proposed - current:
            current, accepted = proposed, accepted + 1
            beta, proposal, u, moved = proposal, beta, moved, u
        for j in range(len(beta)):
            draws[r, j] = beta[j]
    return draws, accepted, (beta, u, current)


python_loop = getattr(metropolis_hastings, "py_func", metropolis_hastings)


class Chain:
    """One chain, whose ``run`` is `metropolis_hastings` with its first two arguments given."""

    def __init__(
        self, run: Callable[..., Run], prior: Prior, state: State, rng: np.random.Generator
    ) -> None:
        """If the state's log target is −∞, a first move stays at its β and draws U."""
        self._run, self._rng = partial(run, (prior.precision, prior.df)), rng
        self.state = state[0].copy(), state[1], state[2]
        if state[2] == -np.inf:
            self.advance(1, np.zeros((len(state[0]), len(state[0]))), 0.0)

    def advance(self, iterations: int, root: Floats, rho: float) -> tuple[Floats, int]:
        """Propose β + root·ε and move the normals by ρ; return the draws and the acceptances."""
        steps = self._rng.standard_normal((iterations, len(root))) @ root.T
        moves = steps, -self._rng.standard_exponential(iterations), float(rho)
        with np.errstate(all="ignore"):  # a proposal that overflows is simply rejected
            draws, accepted, self.state = self._run(self.state, moves)
        return draws, accepted


class GeneralChain(Chain):
    """A chain for any imputation model, whose loop is run by Python."""

    def __init__(
        self,
        model: Drawable,
        prior: Prior,
        beta: Floats,
        imputations: int,
        rng: np.random.Generator,
    ) -> None:
        self._model, self._rng = model, rng
        u = rng.standard_normal((imputations, model.normals))
        state = beta, u, self.log_likelihood(beta, u) + log_prior(beta, prior.precision, prior.df)
        super().__init__(partial(python_loop, GeneralChain._propose, self), prior, state, rng)

    def log_likelihood(self, beta: Floats, normals: Floats) -> float:
        """The log of the imputations' total partial likelihood."""
        cohort, log_sum = self._model.cohort, -np.inf
        risk = np.empty(len(cohort.w))
        for u in normals:
            risk[: cohort.measured] = cohort.x @ beta
            self._model.predictor(beta, u, self._rng, risk[cohort.measured :])
            log_sum = np.logaddexp(log_sum, log_partial(np.exp(risk, out=risk), cohort.index))
        return float(log_sum)

    def _propose(self, beta: Floats, u: Floats, rho: float, moved: Floats) -> float:
        moved[:] = rho * u + np.sqrt(1 - rho**2) * self._rng.standard_normal(u.shape)
        return self.log_likelihood(beta, moved)


@compiled
def log_partial(risk: Floats, at: RiskSetIndex) -> float:
    """Breslow's log partial likelihood, given everyone's exp(x'β)."""
    by_window = sum_by_window(risk, at.run_start, at.run_window, len(at.first))
    if at.first[at.by_first[-1]] > 0:  # delayed entry, or strata
        totals = np.empty(len(at.deaths))
        total_at_risk(at.first, at.stop, at.by_first, at.by_stop, by_window, totals)
    else:  # each time ends one window, and any other window is empty and comes first
        totals, running = by_window[len(by_window) - len(at.deaths) :], 0.0
        for k in range(len(totals) - 1, -1, -1):
            running += totals[np.uint64(k)]
            totals[np.uint64(k)] = running
    logarithm, product = 0.0, 1.0  # a logarithm for every case would be much of the work
    for i in range(len(at.cases)):
        product *= risk[np.uint64(at.cases[i])] / totals[np.uint64(at.case_time[i])]
        if product < 1e-100:
            logarithm, product = logarithm + np.log(product), 1.0
    return float(logarithm + np.log(product))


@compiled_products
def write_risks(beta: Floats, columns: Floats, out: Floats) -> None:
    """Write exp(beta @ columns) at the start of ``out``."""
    people = columns.shape[1]
    for i in range(people):
        out[i] = 0.0
    combine(beta, columns, out)
    for i in range(people):
        out[i] = exp(out[i])
