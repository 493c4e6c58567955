"""Draws of the baseline hazard and of the imputations, together with β.

The paper's prior is flat in the logarithm of each jump. So given β and everyone's covariates, the
jump at a time with d events is Gamma(d, Σ exp(x'β)), with the sum over the whole cohort at risk.
That sum needs the unmeasured covariates, which depend on the jumps in their turn. A fit keeps only
β, so the chains are run once more from its seed, and this time keep the rest.

With a built-in imputation model, whatever the fit's sampler, the marginal posterior has the jumps
among its parameters. A model of the user's can only be drawn from, so each state of the correlated
sampler gives a completed cohort, and then the jumps come from their gamma distribution.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from scipy import special

from riskset.bayes.cohort import SortedCohort
from riskset.bayes.flexible.model import FlexibleModel
from riskset.bayes.imputation_models import Imputer, Integrable, NormalModel, UsersModel
from riskset.bayes.marginal_posterior import MarginalPosterior
from riskset.bayes.marginal_sampler import WhitenedPosterior, posterior_of
from riskset.bayes.priors import Prior
from riskset.bayes.pseudo_marginal.metropolis_hastings import Chain, log_partial, python_loop
from riskset.bayes.pseudo_marginal.sampler import WARMUP, tune_correlated
from riskset.bayes.starting_values import Start
from riskset.data.arrays import Bools, Floats, Singles
from riskset.data.errors import DataError
from riskset.data.memory import require_memory
from riskset.mcmc.chains import THREADS_PAY_FROM, generators, running
from riskset.mcmc.hamiltonian import sample_hamiltonian
from riskset.mcmc.sampling import Draws, Sampling

_FEWEST, _MOST = 1000, 3000  # draws to keep, over all chains
_ROOM = 2e7  # numbers, within which the most are kept
_COPIES = 3  # of the draws, at the peak
_LONGEST = 8  # times the fit's own run
_WIDEST_GAP = 50  # Hamiltonian iterations between the draws that are kept


@dataclass(frozen=True)
class JointPosterior:
    """Draws on the standardised scale of ``model.cohort``, each along the first axis.

    Attributes
    ----------
    imputation
        The γ of a built-in model, or a user's imputations as person × expensive covariate.
    chains
        β and the log of the total hazard, chain by chain, for the diagnostics.
    """

    model: Imputer
    beta: Floats
    jumps: Floats
    imputation: Floats | Singles
    chains: Draws

    @classmethod
    def of(
        cls,
        model: Imputer,
        beta: Floats,
        jumps: Floats,
        imputation: Floats | Singles,
        diverging: Bools | None = None,
    ) -> Self:
        """From arrays that begin chain × draw."""
        checked = np.concatenate([beta, np.log(jumps.sum(axis=2, keepdims=True))], axis=2)
        chains = Draws(checked, beta.shape[1], np.nan, diverging)
        beta, jumps = np.concatenate(beta), np.concatenate(jumps)
        return cls(model, beta, jumps, np.concatenate(list(imputation)), chains)


def sample_joint(
    model: Imputer, prior: Prior, start: Start, sampling: Sampling, length: int, imputations: int
) -> JointPosterior:
    """Run chains of this length. Unless the user chose it, it is doubled until they mix."""
    run: Callable[[Sampling], JointPosterior]
    if isinstance(model, UsersModel):
        run = partial(_sample_completed, model, prior, start, imputations)
    else:
        assert isinstance(model, Integrable | FlexibleModel)
        posterior = posterior_of(model, prior, start)
        run = partial(_sample_marginal, posterior, start)
    longest = length if sampling.draws else _LONGEST * length
    while not (joint := run(replace(sampling, draws=length))).chains.mixed and length < longest:
        length *= 2
    names = [*model.cohort.names, "the baseline hazard"]
    joint.chains.check(names, "For survival curves, refit with more draws.", sampling)
    return joint


def _draws_to_keep(numbers: int, sampling: Sampling) -> int:
    """For each chain, if a draw has so many numbers."""
    count = int(np.clip(_ROOM / numbers, _FEWEST, _MOST))
    what = f"The posterior of the survival curves, with {numbers:,} numbers in a draw,"
    require_memory(_COPIES * count * numbers, what, "Use cox or augmented_cox for the curves.")
    return -(-count // sampling.chains)


class _WholePosterior(WhitenedPosterior):
    """The same target, whose draws are of all of θ, at every so many iterations."""

    gap = 1

    def parameters(self, points: Floats) -> Floats:
        return np.array([self.theta(y) for y in points[:: self.gap]])


def _sample_marginal(
    posterior: MarginalPosterior, start: Start, sampling: Sampling
) -> JointPosterior:
    target, model = _WholePosterior(posterior, start), posterior.model
    count = _draws_to_keep(target.dimension, sampling)
    iterations = min(sampling.first_draws, _WIDEST_GAP * count)
    target.gap = -(-iterations // count)
    threads = len(model.cohort.w) >= THREADS_PAY_FROM
    draws = sample_hamiltonian(target, replace(sampling, draws=iterations), threads=threads)
    beta, gamma, log_jumps = (part.T for part in posterior.split(draws.values.T))
    if isinstance(model, NormalModel) and model.is_too_wide(beta[0]):  # as a correlated fit may be
        raise DataError(
            "The expensive covariates may change the hazard by so large a factor that the "
            "quadrature behind the survival curves is unreliable. Use a tighter prior."
        )
    return JointPosterior.of(model, beta, np.exp(log_jumps), gamma, draws.diverging)


class _CompletingChain(Chain):
    """The correlated sampler, whose state has each imputation after the normals behind it."""

    def __init__(
        self,
        model: UsersModel,
        prior: Prior,
        beta: Floats,
        imputations: int,
        rng: np.random.Generator,
    ) -> None:
        self._model, cohort = model, model.cohort
        u = np.zeros((imputations, model.normals + cohort.unmeasured * cohort.q))
        super().__init__(
            partial(python_loop, _CompletingChain._propose, self), prior, (beta, u, -np.inf), rng
        )

    def complete(self) -> tuple[Floats, Floats, Singles]:
        """β, the jumps, and one of the imputations, chosen by its partial likelihood."""
        (beta, u, _), cohort = self.state, self._model.cohort
        imputed = self._imputed(u)
        risks = _risks(cohort, beta, imputed)
        chances = special.softmax([log_partial(risk, cohort.index) for risk in risks])
        chosen = self._rng.choice(len(u), p=chances)
        jumps = self._rng.gamma(cohort.deaths) / cohort.sum_at_risk(risks[chosen])
        return beta.copy(), jumps, imputed[chosen].astype(np.float32)

    def _imputed(self, u: Floats) -> Floats:
        cohort = self._model.cohort
        return u[:, self._model.normals :].reshape(len(u), cohort.unmeasured, cohort.q)

    def _propose(self, beta: Floats, u: Floats, rho: float, moved: Floats) -> float:
        model, k = self._model, self._model.normals
        moved[:, :k] = rho * u[:, :k] + np.sqrt(1 - rho**2) * self._rng.standard_normal((len(u), k))
        for row in moved:
            row[k:] = model.impute(row[:k], self._rng).ravel()
        risks = _risks(model.cohort, beta, self._imputed(moved))
        return float(np.logaddexp.reduce([log_partial(risk, model.cohort.index) for risk in risks]))


def _risks(cohort: SortedCohort, beta: Floats, imputed: Floats) -> Floats:
    """Imputation × person: exp(x'β)."""
    log_risks = np.tile(cohort.w @ beta[cohort.q :], (len(imputed), 1))
    log_risks[:, : cohort.measured] += cohort.z @ beta[: cohort.q]
    log_risks[:, cohort.measured :] += imputed @ beta[: cohort.q]
    return np.exp(log_risks)


def _sample_completed(
    model: UsersModel, prior: Prior, start: Start, imputations: int, sampling: Sampling
) -> JointPosterior:
    cohort, warmup = model.cohort, sampling.warmup or WARMUP
    count = _draws_to_keep(len(cohort.deaths) + cohort.unmeasured * cohort.q // 2, sampling)
    gap, threads = -(-sampling.first_draws // count), len(cohort.w) >= THREADS_PAY_FROM
    count = sampling.first_draws // gap
    members = [
        _CompletingChain(model, prior, start.near(rng), imputations, rng)
        for rng in generators(sampling)
    ]
    kept: list[list[tuple[Floats, Floats, Singles]]] = [[] for _ in members]
    expected = warmup + gap * count
    with running(members, sampling, expected=expected, block=1000, threads=threads) as chains:
        root, rho = tune_correlated(chains, start, warmup, None)
        for _ in range(count):
            chains.advance(gap, root, rho)
            for own, member in zip(kept, members, strict=True):
                own.append(member.complete())
    beta, jumps, imputed = (np.array([[d[j] for d in own] for own in kept]) for j in range(3))
    return JointPosterior.of(model, beta, jumps, imputed)
