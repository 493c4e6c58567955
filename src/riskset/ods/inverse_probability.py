"""A weighted Cox fit, which assumes nothing about how censoring depends on the covariates.

An interval's m cases in the random sample and its n supplemental cases together stand for the m,
so each gets the weight m / (m + n). If some of the random sample lack a covariate, the measured
people of each kind of outcome stand for all of that kind in it.
"""

import numpy as np

from riskset.core.fitting import Fit, fit_partial_likelihood
from riskset.core.risk_sets import RiskSets
from riskset.data.arrays import Floats
from riskset.data.errors import DataError
from riskset.data.outcome import Outcome
from riskset.ods.estimate import Estimate, FittedHazard, require_finite
from riskset.ods.sample import ODSSample, OutcomeWeights
from riskset.prediction.baseline_hazard import Hazard, hazard_sums


def weighted_cox(sample: ODSSample) -> tuple[Fit, OutcomeWeights]:
    """The fit, with Efron's rule for ties, and its weights."""
    if not np.isin(sample.lost, sample.kind).all():
        raise DataError(
            "Every non-case, or every case outside the sampled intervals, has a missing value, so "
            "nobody can stand for them. Remove the column from the formula."
        )
    weights = OutcomeWeights(sample, supplement=True)
    weight = weights.weight
    risk_sets = RiskSets.of(Outcome(None, sample.time, sample.event))
    fit = fit_partial_likelihood(
        risk_sets, sample.x, sample.names, event_weight=weight, risk_weight=weight, ties="efron"
    )
    require_finite(fit.diverged, sample, "in this sample", "Merge its levels or remove it.")
    return fit, weights


class Weighted(Estimate):
    """The weighted fit, with influences that allow for the weights' being estimated."""

    def __init__(self, sample: ODSSample) -> None:
        self.sample, (fit, weights) = sample, weighted_cox(sample)
        self._fit, self._weights, self.coefficients = fit, weights, fit.coefficients
        self._scores = weights.influence(fit.unsorted(fit.point.scores()))
        self.influence = self._scores @ np.linalg.inv(fit.information) / fit.scale
        found = weights.in_random_sample.sum(axis=0)
        self.log_probability = np.log(found[2:] / found.sum())
        self.probability_influence = weights.in_random_sample[:, 2:] / found[2:]
        baseline = Hazard(fit.point.model.risk_sets.time, fit.point.jumps, sample.time.max())
        self.hazard = FittedHazard(baseline, self.coefficients, fit.centre, fit.point.shift)

    def hazard_influence(self, g: Floats) -> Floats:
        """Through the weighted baseline at a fixed β, and through β."""
        fit, sums = self._fit, hazard_sums(self._fit.point, g)
        through_beta = self._scores @ np.linalg.solve(fit.information, sums.slope)
        return np.asarray(self._weights.influence(fit.unsorted(sums.by_row)) + through_beta)
