"""The posterior with the unmeasured covariates integrated out, and its gradient.

The paper integrates out the jumps of the baseline hazard, which ties everyone together through the
risk sets. Kept as parameters, with the paper's flat prior on their logarithms, they leave people
independent, so each unmeasured covariate integrates out alone. The posterior of β is the same.

Someone with cumulative baseline hazard H has the log cumulative hazard a = x'β + log H, and
contributes δa − e^a to the log likelihood, where δ marks a case. That gives each case a factor of H
where their jump should be, which `add_baseline` puts right.

Python makes each gradient's arrays and calls the kernels in turn, so threads share only what they
read. Nesting the kernels would have Numba optimise each again inside every caller.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from riskset.bayes.cohort import RiskSetIndex
from riskset.bayes.imputation_models import Imputer
from riskset.bayes.kernels import combine, compiled_in_place, log_prior, project, sum_by_window
from riskset.bayes.priors import Prior
from riskset.core.compiled import compiled_sums
from riskset.core.kernels import total_at_risk, total_while_at_risk
from riskset.core.simd import exp, log
from riskset.data.arrays import Floats

Baseline = tuple[Floats, Floats, Floats]  # the jumps, and each window's H and log H

NO_HAZARD = 1e-100  # that of someone who is in no risk set


class MarginalPosterior(ABC):
    """The log density of θ: β, then the imputation model's γ, then the log of each jump."""

    def __init__(self, model: Imputer, prior: Prior, parameters: int) -> None:
        self.model, self.prior, self._length = model, prior, parameters
        cohort = model.cohort
        self._x = np.ascontiguousarray(cohort.x.T)
        self._event = cohort.event[: cohort.measured].astype(float)

    @abstractmethod
    def typical(self, beta: Floats) -> Floats:
        """About the mean x'β of each unmeasured person."""

    @abstractmethod
    def imputed(self, beta: Floats, gamma: Floats, a: Floats, slope: Floats, d: Floats) -> float:
        """The unmeasured people's log likelihood, and the log density of γ.

        ``a`` has their log H, and may be overwritten. Its derivative fills ``slope``, and those for
        β and γ are added to the start of ``d``.
        """

    @abstractmethod
    def check_quadrature(self, draws: Floats) -> None:
        """Refuse rows of β at which the expensive covariates' effect is too large to integrate."""

    def split(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """β, γ and the log jumps."""
        p = len(self.prior.precision)
        return theta[:p], theta[p : p + self._length], theta[p + self._length :]

    def guess(self, beta: Floats) -> Floats:
        """A θ for this β, with Breslow's jumps at everyone's typical risk."""
        cohort = self.model.cohort
        risk = np.exp(np.append(cohort.x @ beta, self.typical(beta)))
        jumps = cohort.deaths / cohort.sum_at_risk(risk)
        return np.concatenate([beta, np.zeros(self._length), np.log(jumps)])

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        """The log density up to a constant, and its gradient; −∞ where it overflows."""
        beta, gamma, log_jumps = self.split(theta)
        index, m = self.model.cohort.index, len(self._event)
        people = len(self.model.cohort.window)
        a, slope, gradient = np.empty(people), np.empty(people), np.zeros(len(theta))

        baseline = fill_baseline(log_jumps, index, a)
        combine(beta, self._x, a)
        value = _measured_likelihood(self._event, a, slope)
        project(self._x, slope, gradient)
        with np.errstate(all="ignore"):
            value += self.imputed(beta, gamma, a[m:], slope[m:], gradient)
        d_log_jumps = gradient[-len(log_jumps) :]
        value += add_baseline(log_jumps, index, baseline, slope, d_log_jumps)
        value += _add_prior(beta, self.prior.precision, self.prior.df, gradient)
        return (value, gradient) if math.isfinite(value) else (-np.inf, np.zeros(len(theta)))


@compiled_sums
def fill_baseline(log_jumps: Floats, index: RiskSetIndex, a: Floats) -> Baseline:
    """Work out the baseline, and set everyone's a to their log H."""
    jumps, windows = np.empty(len(log_jumps)), len(index.first)
    hazard, log_hazard = np.empty(windows), np.empty(windows)
    for k in range(len(jumps)):
        jumps[k] = exp(log_jumps[k])
    total_while_at_risk(index.first, index.stop, index.opens, jumps, hazard)
    for w in range(windows):
        hazard[w] += NO_HAZARD
        log_hazard[w] = log(hazard[w])
    for r in range(len(index.run_window)):
        shared = log_hazard[index.run_window[r]]
        for i in range(np.uint64(index.run_start[r]), np.uint64(index.run_start[r + 1])):
            a[i] = shared
    return jumps, hazard, log_hazard


@compiled_in_place
def _measured_likelihood(event: Floats, a: Floats, slope: Floats) -> float:
    """The measured people's part of the log likelihood. Fills its slope in each one's a."""
    value = 0.0
    for n in range(len(event)):
        expected = exp(a[n])
        value += event[n] * a[n] - expected
        slope[n] = event[n] - expected
    return value


@compiled_sums
def add_baseline(
    log_jumps: Floats, index: RiskSetIndex, baseline: Baseline, slope: Floats, d_log_jumps: Floats
) -> float:
    """The cases' log jumps less their log H. Fills the log jumps' gradient.

    ``slope`` is the derivative of the rest of the log likelihood for each person's a.
    """
    jumps, hazard, log_hazard = baseline
    value, d_hazard = 0.0, sum_by_window(slope, index.run_start, index.run_window, len(hazard))
    for w in range(len(hazard)):
        value -= index.window_cases[w] * log_hazard[w]
        d_hazard[w] = (d_hazard[w] - index.window_cases[w]) / hazard[w]
    total_at_risk(index.first, index.stop, index.by_first, index.by_stop, d_hazard, d_log_jumps)
    for k in range(len(jumps)):
        d_log_jumps[k] = index.deaths[k] + jumps[k] * d_log_jumps[k]
        value += index.deaths[k] * log_jumps[k]
    return value


@compiled_in_place
def _add_prior(beta: Floats, precision: Floats, df: float, gradient: Floats) -> float:
    """The log prior, or NaN if the gradient has overflowed. Its slope is added to the first few."""
    value = log_prior(beta, precision, df)
    for j in range(len(beta)):
        pull = precision[j] * beta[j]
        gradient[j] -= pull * (1 + 1 / df) / (1 + pull * beta[j] / df)
    for j in range(len(gradient)):
        value += 0 * gradient[j]
    return value
