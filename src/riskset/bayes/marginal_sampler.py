"""Sampling the marginal posterior, in coordinates that make it nearly a standard normal."""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize
from scipy.sparse.linalg import LinearOperator, cg

from riskset.bayes.bayesian_bootstrap import BayesianBootstrap
from riskset.bayes.flexible.model import FlexibleModel
from riskset.bayes.flexible.posterior import FlexiblePosterior
from riskset.bayes.imputation_models import Integrable
from riskset.bayes.kernels import as_rows, combine, compiled_in_place, project
from riskset.bayes.marginal_posterior import MarginalPosterior
from riskset.bayes.mixture_posterior import MixturePosterior
from riskset.bayes.priors import Prior
from riskset.bayes.starting_values import Start
from riskset.core.compiled import compiled_products
from riskset.core.simd import exp, log
from riskset.data.arrays import Floats
from riskset.mcmc.chains import THREADS_PAY_FROM
from riskset.mcmc.hamiltonian import sample_hamiltonian
from riskset.mcmc.sampling import Draws, Sampling

Density = Callable[[Floats], tuple[float, Floats]]

_MOST_DENSE = 60  # a bootstrap with more distinct values than this gets a diagonal metric for them
_FEW = 8  # with this many times fewer of the rest than of the first d, their curvature is stored
_SOFTNESS = 0.15  # of the floor that keeps a cube root positive
_LOG_SOFTNESS = math.log(_SOFTNESS)


def sample_marginal(posterior: MarginalPosterior, start: Start, sampling: Sampling) -> Draws:
    """Draw the standardised β by Hamiltonian Monte Carlo."""
    threads = len(posterior.model.cohort.w) >= THREADS_PAY_FROM
    return sample_hamiltonian(WhitenedPosterior(posterior, start), sampling, threads=threads)


def posterior_of(
    model: Integrable | FlexibleModel, prior: Prior, start: Start
) -> MarginalPosterior:
    """The posterior under an imputation model whose unmeasured values can be integrated out."""
    if isinstance(model, FlexibleModel):
        return FlexiblePosterior(model, prior)
    return MixturePosterior(model, prior, start)


class WhitenedPosterior:
    """The posterior of y, as a `Target` whose draws are of β.

    θ = mode + dense · y[:d], plus scale · log G(y[d:]) in the coordinates after the first d.

    The first d are β and, if it is short, γ. Given those, the rest are nearly independent, so this
    does the work of a dense metric at the cost of a thin one. Each of the rest is nearly the
    logarithm of a gamma variable G of known shape and mean 1, whose cube root is nearly normal
    (Wilson and Hilferty's approximation). None of this need be exact: the Jacobian is.
    """

    def __init__(self, posterior: MarginalPosterior, start: Start) -> None:
        """Find the mode, and the curvature there by differences of the gradient."""
        model, p = posterior.model, len(start.beta)
        weights = np.empty(0)
        if isinstance(model, BayesianBootstrap) and model.parameters > _MOST_DENSE:
            weights = model.counts
        guess, shape = posterior.guess(start.beta), np.append(weights, model.cohort.deaths)
        scale = np.append(np.sqrt(weights), np.ones(len(model.cohort.deaths)))
        d, root = len(guess) - len(shape), np.linalg.cholesky(start.complete)
        sd = np.append(np.ones(d - p), scale / np.sqrt(shape))

        def step(y: Floats) -> Floats:
            return np.concatenate([root @ y[:p], sd * y[p:]])

        def rough(y: Floats) -> tuple[float, Floats]:
            value, gradient = posterior(guess + step(y))
            return value, np.concatenate([gradient[:p] @ root, sd * gradient[p:]])

        def downhill(y: Floats) -> tuple[float, Floats]:
            value, gradient = rough(y)
            return min(-value, 1e300), -gradient

        top = optimize.minimize(downhill, 0 * guess, jac=True, method="L-BFGS-B", tol=1e-10).x
        steps = np.array([step(y) for y in _whitened_columns(rough, top, d).T])
        self.mode, self.dimension = guess + step(top), len(guess)
        self._posterior, self._terms, self._dense = posterior, p, as_rows(steps)
        self._gammas = (1 - 1 / (9 * shape)) / _SOFTNESS, shape**-0.5 / (3 * _SOFTNESS), scale

    def __call__(self, y: Floats) -> tuple[float, Floats]:
        """The log density of y, and its gradient."""
        d, theta, d_y = len(self._dense), self.mode.copy(), np.zeros(len(y))
        d_rest, stretch = d_y[d:], np.empty(len(y) - d)
        combine(y, self._dense, theta)
        log_jacobian = _add_log_gammas(y[d:], *self._gammas, theta[d:], stretch, d_rest)
        value, gradient = self._posterior(theta)
        project(self._dense, gradient, d_y)
        d_rest += stretch * gradient[d:]
        return value + log_jacobian, d_y

    def theta(self, y: Floats) -> Floats:
        """All the parameters at one y."""
        d, theta = len(self._dense), self.mode.copy()
        combine(y, self._dense, theta)
        _add_log_gammas(y[d:], *self._gammas, theta[d:], np.empty(len(y) - d), np.empty(len(y) - d))
        return theta

    def parameters(self, points: Floats) -> Floats:
        """β at each row of y."""
        d, p = len(self._dense), self._terms
        return self.mode[:p] + points[:, :d] @ self._dense[:, :p]


@compiled_products  # reordering would undo the correction
def _log1p(x: float) -> float:
    """log(1 + x), with what the addition rounds away put back."""
    total = 1 + x
    return log(total) + (x - (total - 1)) / total


@compiled_in_place
def _add_log_gammas(
    y: Floats,
    centre: Floats,
    rate: Floats,
    scale: Floats,
    theta: Floats,
    stretch: Floats,
    d_log_jacobian: Floats,
) -> float:
    """Add scale · log G(y) to θ, and give the log Jacobian. Fills its slope, and dθ/dy."""
    log_jacobian = 0.0
    for i in range(len(y)):
        root = centre[i] + rate[i] * y[i]
        grown = exp(root)
        soft = _log1p(grown)  # the cube root of G, over the softness
        log_soft, flat = log(soft), 1 / (1 + grown)
        slope = grown * flat / soft  # of the logarithm of that
        theta[i] += 3 * scale[i] * (log_soft + _LOG_SOFTNESS)
        stretch[i] = 3 * scale[i] * rate[i] * slope
        d_log_jacobian[i] = rate[i] * (flat - slope)
        log_jacobian += root - soft - log_soft
    return log_jacobian


def _whitened_columns(density: Density, top: Floats, d: int) -> Floats:
    """Steps of one marginal sd in the first d coordinates, each with the rest's mean following."""
    at_top, rest = density(top)[1], len(top) - d

    def curvature(direction: Floats) -> Floats:
        h = 1e-3 / max(float(np.linalg.norm(direction)), 1e-12)
        return (at_top - density(top + h * direction)[1]) / h

    columns = np.column_stack([curvature(unit) for unit in np.eye(d, len(top))])
    inner = LinearOperator(
        (rest, rest), lambda y: curvature(np.append(np.zeros(d), y))[d:], dtype=float
    )
    if _FEW * rest <= d:
        inner = np.column_stack([inner @ unit for unit in np.eye(rest)])
    follow = np.column_stack([cg(inner, -b, rtol=0.01, maxiter=20)[0] for b in columns[d:].T])
    precision = columns[:d] + columns[d:].T @ follow
    values, vectors = np.linalg.eigh((precision + precision.T) / 2)
    root = vectors / np.sqrt(np.maximum(values, 0.01)) @ vectors.T
    return np.asarray(np.vstack([np.eye(d), follow]) @ root)
