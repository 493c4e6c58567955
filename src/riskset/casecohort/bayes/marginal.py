"""The posterior with the unmeasured covariates integrated out, and the hazard's jumps kept.

The paper integrates out the jumps of the baseline hazard, which ties everyone together through the
risk sets. Kept as parameters, with the paper's flat prior on their logarithms, they leave people
independent, so each unmeasured covariate integrates out alone. The posterior of β is the same.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from riskset.casecohort.bayes import hazards
from riskset.casecohort.bayes.imputation import Imputer, Integrable
from riskset.casecohort.bayes.mixture import groups_of, log_likelihood
from riskset.casecohort.bayes.passes import as_rows, combine, project
from riskset.casecohort.bayes.priors import Prior
from riskset.data.arrays import Floats


class Posterior(ABC):
    """The log density of θ: β, then the imputation model's γ, then the log of each jump."""

    def __init__(self, model: Imputer, prior: Prior, parameters: int) -> None:
        self.model, self._prior, self._length = model, prior, parameters
        cohort = model.cohort
        self._timeline = hazards.Timeline.of(cohort)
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
        baseline, gradient = hazards.Baseline.empty(timeline), np.zeros(len(theta))
        people = len(self.model.cohort.window)
        a, slope = np.empty(people), np.empty(people)

        hazards.fill_baseline(log_jumps, timeline, baseline, a)
        combine(beta, self._x, a)
        value = hazards.measured_likelihood(self._event, a, slope)
        project(self._x, slope, gradient)
        with np.errstate(all="ignore"):
            value += self.imputed(beta, gamma, a[m:], slope[m:], gradient)
        d_log_jumps = gradient[-len(log_jumps) :]
        value += hazards.add_baseline(log_jumps, timeline, baseline, slope, d_log_jumps)
        value += hazards.add_prior(beta, self._prior.precision, self._prior.df, gradient)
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
