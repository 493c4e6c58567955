"""Sampling the marginal posterior by Hamiltonian Monte Carlo.

After whitening, the posterior is a standard normal times a mild remainder. Under the normal alone
the motion is a rotation, which can be done exactly, so only the remainder's force limits the step.
A quarter turn then gives a nearly independent draw in a few gradients, where leapfrog steps over
hundreds of dimensions need fifteen.
"""

import math
from dataclasses import replace

import numpy as np

from riskset.bayes.flexible.model import FlexibleModel
from riskset.bayes.flexible.posterior import FlexiblePosterior
from riskset.bayes.flexible.unmeasured import WIDEST
from riskset.bayes.imputation_models import MOST_SPREAD, Integrable, NormalModel
from riskset.bayes.kernels import compiled_in_place
from riskset.bayes.marginal_posterior import Density, MarginalPosterior, Posterior, Whitening
from riskset.bayes.priors import Prior, Start
from riskset.data.arrays import Floats
from riskset.data.errors import ConvergenceWarning, DataError, warn
from riskset.mcmc.chains import THREADS_PAY_FROM, Chains, generators, running
from riskset.mcmc.sampling import Draws, Sampling

Marginal = Integrable | FlexibleModel  # the models whose unmeasured values are integrated out

_WARMUP, _FIRST_DRAWS, _LONGEST = 100, 3000, 16  # the last is a multiple of the first run
_ACCEPT = 0.85
_SHORTEST_STEP = 0.01
_FEW = 0.002  # of the unmeasured, who are too few to move the posterior
_DIVERGED = 1000.0  # an error in the energy that only a broken trajectory has


class HamiltonianChain:
    """One chain. ``diverging`` says of each iteration so far whether its trajectory broke down."""

    def __init__(
        self, density: Density, whitening: Whitening, terms: int, rng: np.random.Generator
    ) -> None:
        self._density, self._whitening, self._terms, self._rng = density, whitening, terms, rng
        self.diverging: list[bool] = []
        self._y = 2 * rng.standard_normal(len(whitening.mode))
        with np.errstate(all="ignore"):
            for _ in range(30):
                self._y /= 2
                self._value, self._gradient = density(self._y)
                if np.isfinite(self._value):
                    break

    def advance(self, iterations: int, step: float) -> tuple[Floats, float]:
        """Return the draws of β, and the sum of the probabilities of acceptance."""
        dense = self._whitening.dense.shape[1]
        points, accepted = np.empty((iterations, dense)), 0.0
        with np.errstate(all="ignore"):
            for r in range(iterations):
                accepted += self._move(step)
                points[r] = self._y[:dense]
        return self._whitening.leading(points, self._terms), accepted

    def _move(self, step: float) -> float:
        angle = self._rng.uniform(0.35, 0.7) * math.pi
        count = math.ceil(angle / step)
        h, y, gradient = angle / count, self._y.copy(), self._gradient
        momentum = self._rng.standard_normal(len(y))
        before = momentum.dot(momentum) / 2 - self._value
        for _ in range(count):
            _kick(momentum, y, gradient, h / 2)
            _rotate(momentum, y, math.cos(h), math.sin(h))
            value, gradient = self._density(y)
            error = _kick(momentum, y, gradient, h / 2) - value - before
            if not error < _DIVERGED:
                self.diverging.append(True)
                return 0.0
        self.diverging.append(False)
        chance = math.exp(-max(float(error), 0.0))
        if self._rng.random() < chance:
            self._y, self._value, self._gradient = y, value, gradient
        return chance


@compiled_in_place
def _kick(momentum: Floats, y: Floats, gradient: Floats, time: float) -> float:
    """Apply the remainder's force for a time, and give the kinetic energy."""
    energy = 0.0
    for i in range(len(y)):
        momentum[i] += time * (gradient[i] + y[i])
        energy += momentum[i] * momentum[i] / 2
    return energy


@compiled_in_place
def _rotate(momentum: Floats, y: Floats, cos: float, sin: float) -> None:
    """Move exactly, under the standard normal alone."""
    for i in range(len(y)):
        y[i], momentum[i] = cos * y[i] + sin * momentum[i], cos * momentum[i] - sin * y[i]


def prepare(model: Marginal, prior: Prior, start: Start) -> tuple[Posterior, Whitening]:
    """The posterior with enough quadrature nodes, and its mode and shape."""
    if isinstance(model, NormalModel):
        # Four standard errors of the weighted fit, in the direction that raises s the most.
        spread = start.weighted[: model.cohort.q, : model.cohort.q] @ model.psi / model.df
        reach = 4 * np.sqrt(np.linalg.eigvals(spread).real.max())
        model.allow_spread(abs(model.spread(start.beta, model.df)) + reach)
    posterior: Posterior
    if isinstance(model, FlexibleModel):
        posterior = FlexiblePosterior(model, prior)
    else:
        posterior = MarginalPosterior(model, prior)
    return posterior, Whitening.of(posterior, start)


def sample_marginal(model: Marginal, prior: Prior, start: Start, sampling: Sampling) -> Draws:
    """Tune the step, then draw. A run with divergences is repeated with shorter steps."""
    posterior, whitening = prepare(model, prior, start)
    density, terms = whitening.density(posterior), len(start.beta)
    members = [HamiltonianChain(density, whitening, terms, rng) for rng in generators(sampling)]
    warmup = sampling.warmup or _WARMUP
    first = sampling.draws or _FIRST_DRAWS // min(sampling.chains, 4)
    threads = len(model.cohort.w) >= THREADS_PAY_FROM
    with running(members, sampling, expected=warmup + first, block=50, threads=threads) as chains:
        step = _tune(chains, warmup)
        for shorter in (1, 2, 4, 8):
            most = sampling.draws or _LONGEST * first
            draws = chains.draw(first, most, max(step / shorter, _SHORTEST_STEP))
            flags = np.array([member.diverging[-draws.iterations :] for member in members])
            if not flags.any():
                break
    # Where draws were thinned, each one that is kept answers for those up to the next.
    kept = np.linspace(0, draws.iterations, draws.values.shape[1], endpoint=False).astype(int)
    draws = replace(draws, diverging=np.logical_or.reduceat(flags, kept, axis=1))
    refuse_if_spread(model, draws)
    return draws


def refuse_if_spread(model: Marginal, draws: Draws) -> None:
    """Refuse where the expensive covariates' effect is too large for the quadrature."""
    if isinstance(model, FlexibleModel):
        wide = math.ceil(np.quantile(model.wider_than(WIDEST, draws.values[0, :50]), 0.95))
        problem = (
            f"For {wide:,} of the unmeasured, the expensive covariates may change the hazard by a "
            "larger factor than the quadrature can follow. Look for outliers in the other terms"
        )
        if wide > _FEW * model.cohort.unmeasured:
            raise DataError(f"{problem}, or use a tighter prior, or augmented_cox.")
        if wide:
            warn(f"{problem}. Those few were held at its limit.", ConvergenceWarning)
    elif isinstance(model, NormalModel) and model.cohort.unmeasured:
        costly = draws.values[0, :1000, : model.cohort.q]
        spread = np.sqrt((costly @ model.psi * costly).sum(axis=1) / model.df)
        if np.quantile(spread, 0.95) > MOST_SPREAD:
            raise DataError(
                "The expensive covariates may change the hazard by so large a factor that the "
                'quadrature is unreliable. Use a tighter prior, or sampler="correlated".'
            )


def _tune(chains: Chains, warmup: int) -> float:
    step = 0.4
    for r in range(-(-warmup // 10)):
        rate = chains.advance(10, step)[1]
        step *= math.exp(2 * (rate - _ACCEPT) / math.sqrt(1 + r / 2))
        step = min(max(step, _SHORTEST_STEP), 1.1)
    return step
