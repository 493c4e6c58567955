"""A weighted Cox fit, which assumes nothing about how censoring depends on the covariates.

An interval's m cases in the random sample and its n supplemental cases together stand for the m,
so each gets the weight m / (m + n).
"""

import numpy as np

from riskset.core.fitting import Fit, fit_partial_likelihood
from riskset.core.risksets import RiskSets
from riskset.data.arrays import Floats
from riskset.data.outcome import Outcome
from riskset.ods.estimate import Estimate, require_finite
from riskset.ods.sample import Sample
from riskset.survival.baseline import sums_at


def weighted_cox(sample: Sample) -> tuple[Fit, Floats]:
    """The fit, with Efron's rule for ties, and each interval's weight."""
    found = sample.cases(extra=False)
    weights = found / (found + sample.cases(extra=True))
    weight = np.append(weights, 1.0)[sample.interval]
    risk_sets = RiskSets.of(Outcome(None, sample.time, sample.event))
    fit = fit_partial_likelihood(
        risk_sets, sample.x, sample.names, event_weight=weight, risk_weight=weight, ties="efron"
    )
    require_finite(fit.diverged, sample, "in this sample", "Merge its levels or remove it.")
    return fit, weights


class Weighted(Estimate):
    """The weighted fit, with influences that allow for the weights' being estimated."""

    def __init__(self, sample: Sample) -> None:
        self.sample, (self._fit, self._weights) = sample, weighted_cox(sample)
        fit, random = self._fit, ~sample.extra
        self.coefficients = fit.coefficients
        self._member = sample.interval[:, None] == np.arange(len(sample.edges))
        self._scores = self._with_random_weights(fit.point.scores())
        self.influence = self._scores @ np.linalg.inv(fit.information) / fit.scale
        self.log_probability = np.log(sample.cases(extra=False) / random.sum())
        self.probability_influence = self._member * random[:, None] / sample.cases(extra=False)

    def cumulative_hazard(self, x: Floats, times: Floats) -> tuple[Floats, Floats]:
        """The weighted baseline hazard, times the hazard ratio."""
        fit = self._fit
        g = (fit.point.model.risk_sets.time[:, None] <= times).astype(float)
        standard = (x - fit.centre) / fit.scale
        sums = sums_at(fit.point, standard, g)
        by_score = np.linalg.solve(fit.information, sums.slope)
        return sums.value, self._with_random_weights(sums.by_row) + self._scores @ by_score

    def _with_random_weights(self, sorted_rows: Floats) -> Floats:
        """An interval adds m times its cases' mean. Every case moves the mean, and some move m."""
        rows, member = self._fit.unsorted(sorted_rows), 1.0 * self._member
        mean = member.T @ rows / member.sum(axis=0)[:, None]
        counted = member * (~self.sample.extra)[:, None] / self._weights
        return np.asarray(rows + (counted - member) @ mean)
