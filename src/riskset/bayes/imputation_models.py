"""What the samplers ask of a model for the expensive covariates, and the conjugate normal one.

The *restricted posterior* is that of the model's parameters, given the measured people's covariates
and not their outcomes. The likelihood sees an unmeasured Z only through β₁'Z. With the predictors V
turned so that they are orthonormal among the measured, the normal model predicts that one number by

    β₁'Z_j = V_j'(ξ̂β₁ + s v) + s u_j,    s² = β₁'Ψβ₁ / χ²(ν − q + 1),

where v and u are standard normal. So a person needs one normal, however many covariates there are.
Under Jeffreys' prior the inverse Wishart's degrees of freedom ν are the measured people less the
predictors.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from scipy import special

from riskset.bayes.cohort import SortedCohort
from riskset.data.arrays import Floats, Ints
from riskset.data.errors import DataError


@runtime_checkable
class ImputationModel(Protocol):
    """Your own model for the expensive covariates, as ``imputation=`` of `bayes_case_cohort`.

    Any object with these two methods will do; it need not inherit from this class. Arrays are in
    the covariates' own units.
    """

    def fit(self, z: Floats, v: Floats, v_missing: Floats) -> int:
        """Learn from the measured people, and say how many standard normals `impute` needs.

        Fit the model to these rows as if they were a random sample, and do not use the outcome: the
        sampler itself corrects for how they were chosen. This is called once, and again on a copy
        of the object when the result is first asked for a survival curve.

        Parameters
        ----------
        z
            The expensive terms of the formula, a row for each measured person.
        v
            Their predictors: a column of ones, the other terms, and then the auxiliary variables.
        v_missing
            The same predictors for the people to be imputed.
        """

    def impute(self, u: Floats, rng: np.random.Generator) -> Floats:
        """Draw the model's parameters from their posterior, then a row of z for each person.

        This is called at every iteration, perhaps from several threads, so it must not change the
        object.

        Parameters
        ----------
        u
            Independent standard normals, as many as `fit` asked for. The correlated sampler moves
            them slowly, so it mixes best when the result is a smooth function of these alone.
        rng
            For any other randomness, which is then new at every iteration.
        """


class Imputer:
    """An imputation model, fitted to a cohort."""

    cohort: SortedCohort


class Drawable(Imputer, ABC):
    """An imputation model whose restricted posterior can be drawn from, as the paper needs.

    Attributes
    ----------
    normals
        How many standard normals drive one imputation.
    """

    normals: int

    @abstractmethod
    def predictor(self, beta: Floats, u: Floats, rng: np.random.Generator, out: Floats) -> None:
        """Write x'β for each unmeasured person, under one draw from equation (6) of the paper."""


class Mixture(NamedTuple):
    """Each unmeasured person's x'β as ``coefficients @ basis`` plus one of their cell's nodes.

    Attributes
    ----------
    log_prior
        The log density of the imputation model's parameters γ in the restricted posterior.
    pull_back
        Turns gradients for the first three attributes into gradients for β and γ, including
        that of ``log_prior``, and adds them to the start of its last argument.
    """

    coefficients: Floats
    nodes: Floats
    log_weights: Floats
    log_prior: float
    pull_back: Callable[[Floats, Floats, Floats, Floats], None]


class Integrable(Drawable):
    """An imputation model whose unmeasured values can be integrated out.

    Attributes
    ----------
    parameters
        The length of γ, which is scaled to be about standard normal in the restricted posterior.
    basis
        What is known of the unmeasured, with a column for each person.
    node_start
        Where each cell's nodes begin, and where the last cell's end.
    """

    parameters: int
    basis: Floats
    node_start: Ints

    @abstractmethod
    def mixture(self, beta: Floats, gamma: Floats) -> Mixture:
        """The distribution of x'β for the unmeasured."""


class UsersModel(Drawable):
    """A user's `ImputationModel`, with its answers checked."""

    def __init__(self, cohort: SortedCohort, model: ImputationModel, v: Floats) -> None:
        self.cohort, self._model = cohort, model
        z = cohort.z * cohort.scale[: cohort.q] + cohort.centre[: cohort.q]
        self.normals = model.fit(z, v[: cohort.measured], v[cohort.measured :])
        if not isinstance(self.normals, int | np.integer) or self.normals < 0:
            raise DataError(
                "The imputation model's fit() must return the number of standard normals that its "
                f"impute() needs, not {self.normals!r}."
            )

    def predictor(self, beta: Floats, u: Floats, rng: np.random.Generator, out: Floats) -> None:
        """See `Drawable.predictor`."""
        cohort, q = self.cohort, self.cohort.q
        out[:] = self.impute(u, rng) @ beta[:q] + cohort.w[cohort.measured :] @ beta[q:]

    def impute(self, u: Floats, rng: np.random.Generator) -> Floats:
        """The unmeasured people's expensive covariates, standardised."""
        cohort, q = self.cohort, self.cohort.q
        z = np.asarray(self._model.impute(u.copy(), rng), dtype=float)
        z = z[:, None] if z.ndim == 1 else z
        if z.shape != (cohort.unmeasured, q):
            raise DataError(
                f"The imputation model's impute() returned the shape {z.shape}. It must have a row "
                f"for each row of v_missing and a column for each of z: {(cohort.unmeasured, q)}."
            )
        if not np.isfinite(z).all():
            raise DataError("The imputation model's impute() returned a missing or infinite value.")
        return np.asarray((z - cohort.centre[:q]) / cohort.scale[:q])


MOST_SPREAD = 4.0  # the largest s for which the quadrature's error is bounded by a test


class NormalModel(Integrable):
    """The conjugate normal model, fitted to the measured people.

    Its γ is v, and then the log of the χ² less that of its mean, in units of its sd.

    Attributes
    ----------
    basis
        The turned predictors of the unmeasured, one column a person.
    slopes
        The mean of x'β is ``(slopes @ beta) @ basis``.
    psi, df
        The residual sums of squares Ψ, and the degrees of freedom of the χ².
    """

    def __init__(self, cohort: SortedCohort, v: Floats) -> None:
        """Fit on predictors that have full rank among the measured and include the cheap terms."""
        self.cohort, m = cohort, cohort.measured
        orthonormal, triangle = np.linalg.qr(v[:m])
        self.basis = np.ascontiguousarray(np.linalg.inv(triangle.T) @ v[m:].T)
        self.slopes = orthonormal.T @ cohort.x
        self.residuals = cohort.z - orthonormal @ self.slopes[:, : cohort.q]
        self.psi = self.residuals.T @ self.residuals
        self.df = m - v.shape[1] - cohort.q + 1
        if self.df < 1 or np.linalg.eigvalsh(self.psi)[0] < 1e-10 * m:
            raise DataError(
                f"Among the {m:,} measured people, the {v.shape[1]} predictors and the other "
                "expensive covariates determine an expensive covariate exactly. Use fewer "
                "auxiliary variables."
            )
        self.parameters = len(self.basis) + 1
        self.normals = self.parameters + cohort.unmeasured
        self.allow_spread(1.0)

    def allow_spread(self, s: float) -> None:
        """Use enough quadrature nodes for this value of s."""
        self.nodes, self.log_weights = gauss_hermite(s)
        self.node_start = np.array([0, len(self.nodes)])

    def spread(self, beta: Floats) -> Floats:
        """About the value of s, for each row of β."""
        expensive = beta[..., : self.cohort.q]
        return np.asarray(np.sqrt((expensive @ self.psi * expensive).sum(axis=-1) / self.df))

    def is_too_wide(self, draws: Floats) -> bool:
        """Whether these rows of β take s beyond the quadrature's reach."""
        reach = np.quantile(self.spread(draws[:1000]), 0.95)
        return bool(self.cohort.unmeasured and reach > MOST_SPREAD)

    def predictor(self, beta: Floats, u: Floats, rng: np.random.Generator, out: Floats) -> None:
        """See `Drawable.predictor`. The normals are v, one that sets the χ², and the u_j."""
        k, coefficients = len(self.basis), np.empty(len(self.basis))
        chi2 = special.chdtri(self.df, special.ndtr(u[k]))
        s = _kernels().normal_predictor(self.slopes, self.psi, beta, u, chi2, coefficients)
        out[:] = coefficients @ self.basis + s * u[k + 1 :]

    def mixture(self, beta: Floats, gamma: Floats) -> Mixture:
        """See `Integrable.mixture`. The nodes are those of Gauss-Hermite quadrature."""
        fitted, coefficients = (
            (self.slopes, self.psi, self.df, beta, gamma),
            np.empty(len(gamma) - 1),
        )
        s, chi2, log_prior = _kernels().normal_parameters(*fitted, coefficients)

        def pull_back(d_mean: Floats, d_nodes: Floats, _: Floats, d: Floats) -> None:
            d_s = d_nodes.dot(self.nodes)
            _kernels().pull_back_normal_predictor(*fitted, s, chi2, d_mean, d_s, d)

        return Mixture(coefficients, s * self.nodes, self.log_weights, log_prior, pull_back)


@cache
def _kernels() -> Any:
    """Numba is loaded only when a sampler runs."""
    from riskset.bayes import kernels

    return kernels


def gauss_hermite(s: float) -> tuple[Floats, Floats]:
    """Nodes and log weights for a standard normal u, enough to integrate exp(−exp(a + s u))."""
    return _rule(math.ceil(12 + 24 * min(abs(s), MOST_SPREAD) ** 2))


@cache
def _rule(count: int) -> tuple[Floats, Floats]:
    nodes, weights = special.roots_hermitenorm(count)
    kept = np.abs(nodes) < 12  # the rest have weights below 10⁻³⁰
    return nodes[kept], np.log(weights[kept] / weights.sum())
