"""A weighted Cox fit, which assumes nothing about how censoring depends on the covariates.

An interval's m cases in the random sample and its n supplemental cases together stand for the m,
so each gets the weight m / (m + n). If some of the random sample lack a covariate, the measured
people of each kind of outcome stand for all of that kind in it.
"""

import numpy as np

from riskset.core.fitting import Fit, fit_partial_likelihood
from riskset.core.risk_sets import RiskSets
from riskset.data.arrays import Floats, Ints
from riskset.data.errors import DataError
from riskset.data.outcome import Outcome
from riskset.ods.estimate import Estimate, require_finite
from riskset.ods.sample import ODSSample
from riskset.prediction.baseline_hazard import sums_at


def weighted_cox(sample: ODSSample) -> tuple[Fit, Floats]:
    """The fit, with Efron's rule for ties, and the weight of each kind of outcome."""
    found = _in_random_sample(sample)
    measured = np.bincount(sample.kind, minlength=len(found))
    if found[measured == 0].any():
        raise DataError(
            "Every non-case, or every case outside the sampled intervals, has a missing value, so "
            "nobody can stand for them. Remove the column from the formula."
        )
    weights = np.divide(found, measured, out=np.ones(len(found)), where=measured > 0)
    weight = weights[sample.kind]
    risk_sets = RiskSets.of(Outcome(None, sample.time, sample.event))
    fit = fit_partial_likelihood(
        risk_sets, sample.x, sample.names, event_weight=weight, risk_weight=weight, ties="efron"
    )
    require_finite(fit.diverged, sample, "in this sample", "Merge its levels or remove it.")
    return fit, weights


def _in_random_sample(sample: ODSSample) -> Ints:
    """How many it has of each kind, measured or not."""
    kinds = np.append(sample.kind[~sample.extra], sample.lost)
    return np.bincount(kinds, minlength=len(sample.edges) + 2)


class Weighted(Estimate):
    """The weighted fit, with influences that allow for the weights' being estimated."""

    def __init__(self, sample: ODSSample) -> None:
        self.sample, (self._fit, self._weights) = sample, weighted_cox(sample)
        fit, found = self._fit, _in_random_sample(sample)
        self.coefficients = fit.coefficients
        kinds = np.append(sample.kind, sample.lost)[:, None] == np.arange(len(found))
        measured = np.arange(len(kinds)) < len(sample.time)
        random = np.append(~sample.extra, np.ones(len(sample.lost)))
        self._measured, self._random = 1.0 * kinds * measured[:, None], kinds * random[:, None]
        self._scores = self._with_random_weights(fit.point.scores())
        self.influence = self._scores @ np.linalg.inv(fit.information) / fit.scale
        self.log_probability = np.log(found[2:] / found.sum())
        self.probability_influence = self._random[:, 2:] / found[2:]

    def cumulative_hazard(self, x: Floats, times: Floats) -> tuple[Floats, Floats]:
        """The weighted baseline hazard, times the hazard ratio."""
        fit = self._fit
        g = (fit.point.model.risk_sets.time[:, None] <= times).astype(float)
        standard = (x - fit.centre) / fit.scale
        sums = sums_at(fit.point, standard, g)
        by_score = np.linalg.solve(fit.information, sums.slope)
        return sums.value, self._with_random_weights(sums.by_row) + self._scores @ by_score

    def _with_random_weights(self, sorted_rows: Floats) -> Floats:
        """A kind adds m times its mean. The measured move the mean, and the random sample m."""
        rows = np.pad(self._fit.unsorted(sorted_rows), ((0, len(self.sample.lost)), (0, 0)))
        mean = self._measured.T @ rows / np.maximum(self._measured.sum(axis=0), 1)[:, None]
        return np.asarray(rows + (self._random / self._weights - self._measured) @ mean)
