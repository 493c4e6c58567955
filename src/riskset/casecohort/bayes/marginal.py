"""The posterior with the unmeasured covariates integrated out, and the hazard's jumps kept.

The paper integrates out the jumps of the baseline hazard, which ties everyone together through the
risk sets. Kept as parameters, with the paper's flat prior on their logarithms, they leave people
independent, so each unmeasured covariate integrates out alone. The posterior of β is the same.
"""

import numpy as np

from riskset.casecohort.bayes.imputation import Integrable
from riskset.casecohort.bayes.mixture import People, log_likelihood
from riskset.casecohort.bayes.priors import Prior
from riskset.data.arrays import Floats


class MarginalPosterior:
    """The log density of θ: β, then the imputation model's γ, then the log of each jump."""

    def __init__(self, model: Integrable, prior: Prior) -> None:
        self.model, self._prior, self._people = model, prior, People.of(model)

    def split(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """β, γ and the log jumps."""
        p = len(self._prior.precision)
        return theta[:p], theta[p : p + self.model.parameters], theta[p + self.model.parameters :]

    def guess(self, beta: Floats) -> Floats:
        """A θ for this β, with Breslow's jumps at everyone's typical risk."""
        cohort, gamma = self.model.cohort, np.zeros(self.model.parameters)
        unmeasured = self.model.mixture(beta, gamma).coefficients @ self.model.basis
        risk = np.exp(np.append(cohort.x @ beta, unmeasured))
        by_window = np.bincount(cohort.window, risk, len(cohort.windows.first))
        total = cohort.windows.sum_at_risk(np.asarray(by_window, dtype=float))
        return np.concatenate([beta, gamma, np.log(cohort.deaths / total)])

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        """The log density up to a constant, and its gradient; −∞ where it overflows."""
        beta, gamma, log_jumps = self.split(theta)
        with np.errstate(all="ignore"):
            mixture = self.model.mixture(beta, gamma)
            parts = mixture.coefficients, mixture.nodes, mixture.log_weights
            value, d_measured, *d_parts, d_jumps = log_likelihood(
                beta, *parts, log_jumps, self._people, self.model.cohort.layout
            )
            value += mixture.log_prior + self._prior.log_density(beta)
            d_beta, d_gamma = mixture.pull_back(*d_parts)
            d_beta += d_measured + self._prior.gradient(beta)
            gradient = np.concatenate([d_beta, d_gamma, d_jumps])
            if not np.isfinite(value + gradient.sum()):
                return -np.inf, np.zeros(len(theta))
        return float(value), gradient
