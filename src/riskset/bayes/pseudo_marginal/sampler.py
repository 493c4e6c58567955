"""Running the pseudo-marginal chains, and tuning them in warm-up."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from riskset.bayes.bayesian_bootstrap import BayesianBootstrap
from riskset.bayes.imputation_models import Drawable, NormalModel
from riskset.bayes.kernels import as_tiles
from riskset.bayes.priors import Prior
from riskset.bayes.pseudo_marginal.bootstrap_chain import BootstrapChain
from riskset.bayes.pseudo_marginal.correlated_chain import CorrelatedChain, suits_single_precision
from riskset.bayes.pseudo_marginal.metropolis_hastings import Chain, GeneralChain
from riskset.bayes.starting_values import Start
from riskset.data.arrays import Floats
from riskset.data.memory import require_memory
from riskset.mcmc.chains import THREADS_PAY_FROM, Chains, generators, running
from riskset.mcmc.sampling import Draws, Sampling

WARMUP, _FIRST_DRAWS, _MOST_DRAWS = 5000, 5000, 320_000
_MOST_WORK = 8e9  # iterations times people, for one chain that was not told how long to run

# The correlated sampler aims to accept this often when only β moves, and when everything does.
# The gap leaves most of the allowed noise to the normals, which are what mix slowly.
_ACCEPT_BETA, _ACCEPT_ALL = 0.55, 0.22


def sample_pseudo_marginal(
    model: Drawable,
    prior: Prior,
    start: Start,
    sampling: Sampling,
    *,
    correlated: bool,
    imputations: int,
    rho: float | None,
) -> Draws:
    """Tune the proposal, then draw with it fixed."""
    people = imputations * len(model.cohort.w)
    warmup, first = sampling.warmup or WARMUP, sampling.draws or _FIRST_DRAWS
    most = sampling.draws or int(np.clip(_MOST_WORK / people, _FIRST_DRAWS, _MOST_DRAWS))
    require_memory(
        2 * sampling.chains * imputations * model.normals,
        f"{imputations:,} imputations for each of {sampling.chains:,} chains",
        "Ask for fewer.",
    )
    make_chain = _kind_of_chain(model, prior, start, correlated)
    members = [make_chain(start.near(rng), imputations, rng) for rng in generators(sampling)]

    threads = people >= THREADS_PAY_FROM or not isinstance(members[0], GeneralChain)
    with running(members, sampling, expected=warmup + first, block=1000, threads=threads) as chains:
        if correlated:
            root, rho = tune_correlated(chains, start, warmup, rho)
        else:
            root, rho = _tune_plain(chains, start, warmup), 0.0
        return replace(chains.draw(first, most, root, rho), rho=rho)


def _kind_of_chain(
    model: Drawable, prior: Prior, start: Start, correlated: bool
) -> Callable[..., Chain]:
    """A compiled chain if there is one for the model, and otherwise the general one."""
    if isinstance(model, BayesianBootstrap) and not correlated:
        return partial(BootstrapChain, model, prior)
    if isinstance(model, NormalModel) and suits_single_precision(model, start.beta):
        return partial(CorrelatedChain, model, as_tiles(model.basis), prior)
    return partial(GeneralChain, model, prior)


def _tune_plain(chains: Chains, start: Start, warmup: int) -> Floats:
    """Learn the posterior's covariance, and keep the usual scale for a random walk.

    A noisy likelihood rejects even the shortest step, so aiming at an acceptance rate would shrink
    the steps to nothing.
    """
    p, covariance = len(start.beta), start.weighted
    for share in (0.2, 0.3, 0.5):
        if iterations := round(share * warmup):
            draws, rate = chains.advance(iterations, _step(covariance, 2.38), 0.0)
            moves = rate * iterations * len(chains)
            trust = moves / (moves + 100 * p)
            seen = np.atleast_2d(np.cov(draws.reshape(-1, p).T, ddof=0))
            covariance = trust * seen + (1 - trust) * covariance
    return _step(covariance, 2.38)


def tune_correlated(
    chains: Chains, start: Start, warmup: int, rho: float | None
) -> tuple[Floats, float]:
    """Take turns to tune the step in β with the normals held still, and then ρ.

    With the normals held still the cohort is as if complete, which gives the step its shape. A
    user's model may add noise of its own that no step is short enough to escape, so the step has
    a floor.
    """
    scale, gap = 1.0, 0.02 if rho is None else 1 - rho
    for r in range(-(-warmup // 100)):
        gain = 3 / np.sqrt(1 + r)
        rate = chains.advance(25, _step(start.complete, scale), 1.0)[1]
        scale = max(0.5, scale * np.exp(gain * (rate - _ACCEPT_BETA)))
        rate = chains.advance(75, _step(start.complete, scale), 1 - gap)[1]
        if rho is None:
            gap = float(np.clip(gap * np.exp(4 * gain * (rate - _ACCEPT_ALL)), 1e-4, 1))
    return _step(start.complete, scale), 1 - gap if rho is None else float(rho)


def _step(covariance: Floats, scale: float) -> Floats:
    return np.asarray(np.linalg.cholesky(covariance) * scale / np.sqrt(len(covariance)))
