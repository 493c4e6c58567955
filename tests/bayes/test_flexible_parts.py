"""The pieces of the flexible imputation model."""

import numpy as np
import pytest
from bayes_support import KINDS, flexible_posterior
from scipy import integrate, stats

from riskset.bayes.flexible.unmeasured import log_survival, survival_table


@pytest.mark.parametrize("s", [0.0, 0.03, 0.55, 1.72, 4.0])
def test_survival_matches_adaptive_quadrature(s):
    a = np.array([-45, -12.3, -4.1, -0.6, 1.9])

    def lost(u, a):
        return -np.expm1(-np.exp(a + s * u)) * stats.norm.pdf(u)

    exact = [np.log1p(-integrate.quad(lost, -12, 16, args=(x,), epsabs=0)[0]) for x in a]
    ours = np.empty((3, len(a)))
    log_survival(survival_table(), a, np.full(len(a), s), ours)
    np.testing.assert_allclose(ours[0], exact, rtol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_the_gradient_matches_differences(kind):
    posterior, start = flexible_posterior(*KINDS[kind])
    rng = np.random.default_rng(1)
    theta = posterior.guess(start.beta)
    theta += 0.1 * rng.normal(size=len(theta))
    steps = 1e-5 * np.eye(len(theta))[: len(start.beta) + posterior.model.parameters + 5]
    differences = [(posterior(theta + h)[0] - posterior(theta - h)[0]) / 2e-5 for h in steps]
    np.testing.assert_allclose(posterior(theta)[1][: len(steps)], differences, atol=1e-5)
