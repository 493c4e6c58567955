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
from typing import NamedTuple, Self

import numpy as np

from riskset.bayes.cohort import RiskSetIndex
from riskset.bayes.imputation_models import Imputer
from riskset.bayes.kernels import combine, compiled_in_place, log_prior, project
from riskset.bayes.priors import Prior
from riskset.core.compiled import compiled
from riskset.core.simd import exp, log
from riskset.data.arrays import Floats

_TINY = 1e-300  # the hazard of someone who is in no risk set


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
        by_window = np.bincount(cohort.window, risk, len(cohort.windows.first))
        total = cohort.windows.sum_at_risk(np.asarray(by_window, dtype=float))
        return np.concatenate([beta, np.zeros(self._length), np.log(cohort.deaths / total)])

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        """The log density up to a constant, and its gradient; −∞ where it overflows."""
        beta, gamma, log_jumps = self.split(theta)
        index, m = self.model.cohort.index, len(self._event)
        baseline, gradient = Baseline.empty(index), np.zeros(len(theta))
        people = len(self.model.cohort.window)
        a, slope = np.empty(people), np.empty(people)

        fill_baseline(log_jumps, index, baseline, a)
        combine(beta, self._x, a)
        value = _measured_likelihood(self._event, a, slope)
        project(self._x, slope, gradient)
        with np.errstate(all="ignore"):
            value += self.imputed(beta, gamma, a[m:], slope[m:], gradient)
        d_log_jumps = gradient[-len(log_jumps) :]
        value += add_baseline(log_jumps, index, baseline, slope, d_log_jumps)
        value += _add_prior(beta, self.prior.precision, self.prior.df, gradient)
        return (value, gradient) if math.isfinite(value) else (-np.inf, np.zeros(len(theta)))


class Baseline(NamedTuple):
    """Room for the baseline hazard at one θ.

    Attributes
    ----------
    jumps, totals
        For each event time: its jump, and its stratum's total so far with its rounding error.
    hazard, log_hazard
        H and log H for each window.
    """

    jumps: Floats
    totals: Floats
    hazard: Floats
    log_hazard: Floats

    @classmethod
    def empty(cls, index: RiskSetIndex) -> Self:
        """Make the arrays, for `fill_baseline` to fill."""
        times, windows = len(index.deaths), len(index.first)
        return cls(np.empty(times), np.empty((times, 2)), np.empty(windows), np.empty(windows))


def _fill_baseline(log_jumps: Floats, index: RiskSetIndex, baseline: Baseline, a: Floats) -> None:
    """Work out the baseline, and set everyone's a to their log H."""
    jumps, totals, hazard, log_hazard = baseline
    for k in range(len(jumps)):
        jumps[k] = exp(log_jumps[k])
    total, error = 0.0, 0.0
    for k in range(len(jumps)):  # Knuth's two-sum, so that a late entrant's small H is not lost
        if index.opens[k]:
            total, error = 0.0, 0.0
        before, total = total, total + jumps[k]
        added = total - before
        error += (before - (total - added)) + (jumps[k] - added)
        totals[k, 0], totals[k, 1] = total, error
    for w in range(len(hazard)):
        first, last = index.first[w], index.stop[w] - 1
        if first > last:
            hazard[w] = _TINY
        elif index.opens[first]:
            hazard[w] = totals[last, 0] + _TINY
        else:
            total = totals[last, 0] - totals[first - 1, 0]
            hazard[w] = total + (totals[last, 1] - totals[first - 1, 1]) + _TINY
    for w in range(len(hazard)):
        log_hazard[w] = log(hazard[w])
    for r in range(len(index.run_window)):
        run = a[index.run_start[r] : index.run_start[r + 1]]
        shared = log_hazard[index.run_window[r]]
        for n in range(len(run)):
            run[n] = shared


fill_baseline = compiled(_fill_baseline, _nrt=False)  # reordering would undo the two-sum


@compiled_in_place
def _measured_likelihood(event: Floats, a: Floats, slope: Floats) -> float:
    """The measured people's part of the log likelihood. Fills its slope in each one's a."""
    value = 0.0
    for n in range(len(event)):
        expected = exp(a[n])
        value += event[n] * a[n] - expected
        slope[n] = event[n] - expected
    return value


@compiled_in_place
def add_baseline(
    log_jumps: Floats, index: RiskSetIndex, baseline: Baseline, slope: Floats, d_log_jumps: Floats
) -> float:
    """The cases' log jumps less their log H. Fills the log jumps' gradient, which starts at 0.

    ``slope`` is the derivative of the rest of the log likelihood for each person's a.
    """
    value, d_log_hazard = 0.0, baseline.log_hazard  # which is overwritten once it is used
    for w in range(len(d_log_hazard)):
        value -= index.window_cases[w] * baseline.log_hazard[w]
        d_log_hazard[w] = -index.window_cases[w]
    for r in range(len(index.run_window)):
        run, total = slope[index.run_start[r] : index.run_start[r + 1]], 0.0
        for n in range(len(run)):
            total += run[n]
        d_log_hazard[index.run_window[r]] += total
    # Going back in time, a window's derivative joins at its last time and leaves before its first.
    for w in range(len(d_log_hazard)):
        first, last = index.first[w], index.stop[w] - 1
        if first <= last:
            d_hazard = d_log_hazard[w] / baseline.hazard[w]
            d_log_jumps[last] += d_hazard
            if not index.opens[first]:
                d_log_jumps[first - 1] -= d_hazard
    d_jump = 0.0
    for k in range(len(log_jumps) - 1, -1, -1):
        d_jump += d_log_jumps[k]
        d_log_jumps[k] = index.deaths[k] + baseline.jumps[k] * d_jump
        value += index.deaths[k] * log_jumps[k]
        if index.opens[k]:
            d_jump = 0.0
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
