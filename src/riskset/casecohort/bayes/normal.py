"""The conjugate multivariate normal regression of section 4.2 of the paper.

The likelihood sees an unmeasured Z only through β₁'Z. With the predictors V turned so that they
are orthonormal among the measured, the restricted posterior predictive of that one number is

    β₁'Z_j = V_j'(ξ̂β₁ + s v) + s u_j,    s² = β₁'Ψβ₁ / χ²(ν − q + 1),

where v and u are standard normal. So a person needs one normal, however many covariates there are.
Under Jeffreys' prior the inverse Wishart's degrees of freedom ν are the measured people less the
predictors.
"""

import math
from functools import cache

import numpy as np
from scipy import special

from riskset.casecohort.bayes.cohort import Cohort
from riskset.casecohort.bayes.imputation import Integrable, Mixture
from riskset.data.arrays import Floats
from riskset.data.errors import DataError

MOST_SPREAD = 4.0  # the largest s for which the quadrature's error is bounded by a test


class NormalModel(Integrable):
    """The model, fitted to the measured people. Its γ is v followed by the log of the χ².

    Attributes
    ----------
    basis
        The turned predictors of the unmeasured, one column a person.
    slopes
        The mean of x'β is ``(slopes @ beta) @ basis``.
    psi, df
        The residual sums of squares Ψ, and the degrees of freedom of the χ².
    """

    def __init__(self, cohort: Cohort, v: Floats) -> None:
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

    def spread(self, beta: Floats, chi2: float) -> float:
        """The value of s. With one covariate it takes β's sign, and so is smooth at zero."""
        b = beta[: self.cohort.q]
        s = float(np.sqrt(b @ self.psi @ b / chi2))
        return math.copysign(s, b[0]) if len(b) == 1 else s

    def predictor(self, beta: Floats, u: Floats, rng: np.random.Generator, out: Floats) -> None:
        """See `Drawable.predictor`. The normals are v, one that sets the χ², and the u_j."""
        k = len(self.basis)
        v, own = u[:k], u[k + 1 :]
        chi2 = special.chdtri(self.df, special.ndtr(u[k]))
        s = self.spread(beta, chi2)
        out[:] = (self.slopes @ beta + s * v) @ self.basis + s * own

    def mixture(self, beta: Floats, gamma: Floats) -> Mixture:
        """See `Integrable.mixture`. The nodes are those of Gauss-Hermite quadrature."""
        from riskset.casecohort.bayes import conjugate

        fitted, coefficients = (self.slopes, self.psi, self.df), np.empty(len(self.slopes))
        s, chi2, log_prior = conjugate.mixture(*fitted, beta, gamma, coefficients)

        def pull_back(d_mean: Floats, d_nodes: Floats, _: Floats, d: Floats) -> None:
            conjugate.pull_back(*fitted, beta, gamma, s, chi2, d_mean, d_nodes.dot(self.nodes), d)

        return Mixture(coefficients, s * self.nodes, self.log_weights, log_prior, pull_back)


def gauss_hermite(s: float) -> tuple[Floats, Floats]:
    """Nodes and log weights for a standard normal u, enough to integrate exp(−exp(a + s u))."""
    return _rule(math.ceil(12 + 24 * min(abs(s), MOST_SPREAD) ** 2))


@cache
def _rule(count: int) -> tuple[Floats, Floats]:
    nodes, weights = special.roots_hermitenorm(count)
    kept = np.abs(nodes) < 12  # the rest have weights below 10⁻³⁰
    return nodes[kept], np.log(weights[kept] / weights.sum())
