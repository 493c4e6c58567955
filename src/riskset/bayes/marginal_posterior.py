"""The posterior with the unmeasured covariates integrated out, and coordinates that whiten it.

The paper integrates out the jumps of the baseline hazard, which ties everyone together through the
risk sets. Kept as parameters, with the paper's flat prior on their logarithms, they leave people
independent, so each unmeasured covariate integrates out alone. The posterior of β is the same.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import optimize
from scipy.sparse.linalg import LinearOperator, cg

from riskset.bayes import kernels
from riskset.bayes.bayesian_bootstrap import Bootstrap
from riskset.bayes.imputation_models import Imputer, Integrable
from riskset.bayes.kernels import as_rows, combine, compiled_in_place, project
from riskset.bayes.mixture import groups_of, log_likelihood
from riskset.bayes.priors import Prior, Start
from riskset.core.compiled import compiled_products
from riskset.core.simd import exp, log
from riskset.data.arrays import Floats


class Posterior(ABC):
    """The log density of θ: β, then the imputation model's γ, then the log of each jump."""

    def __init__(self, model: Imputer, prior: Prior, parameters: int) -> None:
        self.model, self._prior, self._length = model, prior, parameters
        cohort = model.cohort
        self._timeline = kernels.Timeline.of(cohort)
        self._x = np.ascontiguousarray(cohort.x.T)
        self._event = cohort.event[: cohort.measured].astype(float)

    @abstractmethod
    def typical(self, beta: Floats) -> Floats:
        """About the mean x'β of each unmeasured person."""

    @abstractmethod
    def imputed(self, beta: Floats, gamma: Floats, a: Floats, slope: Floats, d: Floats) -> float:
        """The unmeasured people's log likelihood, as in `hazards`, and the log density of γ.

        ``a`` has their log H, and may be overwritten. Its derivative fills ``slope``, and those for
        β and γ are added to the start of ``d``.
        """

    def split(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """β, γ and the log jumps."""
        p = len(self._prior.precision)
        return theta[:p], theta[p : p + self._length], theta[p + self._length :]

    def guess(self, beta: Floats) -> Floats:
        """A θ for this β, with Breslow's jumps at everyone's typical risk."""
        cohort = self.model.cohort
        risk = np.exp(np.append(cohort.x @ beta, self.typical(beta)))
        by_window = np.bincount(cohort.window, risk, len(cohort.windows.first))
        total = cohort.windows.sum_at_risk(np.asarray(by_window, dtype=float))
        return np.concatenate([beta, np.zeros(self._length), np.log(cohort.deaths / total)])

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        """The log density up to a constant, and its gradient; −∞ where it overflows."""
        beta, gamma, log_jumps = self.split(theta)
        timeline, m = self._timeline, len(self._event)
        baseline, gradient = kernels.Baseline.empty(timeline), np.zeros(len(theta))
        people = len(self.model.cohort.window)
        a, slope = np.empty(people), np.empty(people)

        kernels.fill_baseline(log_jumps, timeline, baseline, a)
        combine(beta, self._x, a)
        value = kernels.measured_likelihood(self._event, a, slope)
        project(self._x, slope, gradient)
        with np.errstate(all="ignore"):
            value += self.imputed(beta, gamma, a[m:], slope[m:], gradient)
        d_log_jumps = gradient[-len(log_jumps) :]
        value += kernels.add_baseline(log_jumps, timeline, baseline, slope, d_log_jumps)
        value += kernels.add_prior(beta, self._prior.precision, self._prior.df, gradient)
        return (value, gradient) if math.isfinite(value) else (-np.inf, np.zeros(len(theta)))


class MarginalPosterior(Posterior):
    """The posterior under the normal model or the bootstrap."""

    model: Integrable

    def __init__(self, model: Integrable, prior: Prior) -> None:
        super().__init__(model, prior, model.parameters)
        self._groups = groups_of(model)
        self._basis = as_rows(model.basis)

    def typical(self, beta: Floats) -> Floats:
        """See `Posterior.typical`."""
        mixture = self.model.mixture(beta, np.zeros(self.model.parameters))
        return mixture.coefficients @ self.model.basis

    def imputed(self, beta: Floats, gamma: Floats, a: Floats, slope: Floats, d: Floats) -> float:
        """See `Posterior.imputed`."""
        coefficients, t, log_p, log_prior, pull_back = self.model.mixture(beta, gamma)
        d_coefficients = np.zeros(len(coefficients))
        d_t, d_log_p = np.zeros(len(t)), np.zeros(len(t))
        combine(coefficients, self._basis, a)
        value = log_likelihood(self._groups, a, t, log_p, slope, d_t, d_log_p)
        project(self._basis, slope, d_coefficients)
        pull_back(d_coefficients, d_t, d_log_p, d)
        return value + log_prior


Density = Callable[[Floats], tuple[float, Floats]]

_MOST_DENSE = 60  # a bootstrap with more distinct values than this gets a diagonal metric for them
_FEW = 8  # with this many times fewer of the rest than of the first d, their curvature is stored
_SOFTNESS = 0.15  # of the floor that keeps a cube root positive
_LOG_SOFTNESS = math.log(_SOFTNESS)


@dataclass(frozen=True)
class Whitening:
    """θ = mode + dense · y[:d], plus scale · log G(y[d:]) in the coordinates after the first d.

    The first d are β and, if it is short, γ. Given those, the rest are nearly independent, so this
    does the work of a dense metric at the cost of a thin one. Each of the rest is nearly the
    logarithm of a gamma variable G of known shape and mean 1, whose cube root is nearly normal
    (Wilson and Hilferty's approximation). None of this need be exact: the Jacobian is.
    """

    mode: Floats
    dense: Floats
    shape: Floats
    scale: Floats

    @classmethod
    def of(cls, posterior: Posterior, start: Start) -> Self:
        """Find the mode, and the curvature there by differences of the gradient."""
        model, p = posterior.model, len(start.beta)
        weights = np.empty(0)
        if isinstance(model, Bootstrap) and model.parameters > _MOST_DENSE:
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
        dense = as_rows(steps).astype(float).T  # rounded now, so that every use of it agrees
        return cls(guess + step(top), dense, shape, scale)

    def leading(self, y: Floats, count: int) -> Floats:
        """The first few parameters, which must be among the first d, at rows of whitened points."""
        return self.mode[:count] + y[:, : self.dense.shape[1]] @ self.dense[:count].T

    def density(self, posterior: Density) -> Density:
        """The log density of y."""
        d, columns = self.dense.shape[1], as_rows(self.dense.T)
        centre, rate = (1 - 1 / (9 * self.shape)) / _SOFTNESS, self.shape**-0.5 / (3 * _SOFTNESS)

        def whitened(y: Floats) -> tuple[float, Floats]:
            theta, d_y, stretch = self.mode.copy(), np.zeros(len(y)), np.empty(len(rate))
            d_rest = d_y[d:]
            combine(y, columns, theta)
            log_jacobian = _add_log_gammas(
                y[d:], centre, rate, self.scale, theta[d:], stretch, d_rest
            )
            value, gradient = posterior(theta)
            project(columns, gradient, d_y)
            d_rest += stretch * gradient[d:]
            return value + log_jacobian, d_y

        return whitened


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
