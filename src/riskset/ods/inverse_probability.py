"""A weighted Cox fit, which assumes nothing about how censoring depends on the covariates.

An interval's m cases in the random sample and its n supplemental cases together stand for the m,
so each gets the weight m / (m + n). If some of the random sample lack a covariate, the measured
people of each kind of outcome stand for all of that kind in it.
"""

import numpy as np

from riskset.core.fitting import Fit, fit_partial_likelihood
from riskset.core.risk_sets import RiskSets
from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import DataError
from riskset.data.outcome import Outcome
from riskset.design.phases import post_stratification
from riskset.ods.estimate import Estimate, require_finite
from riskset.ods.sample import ODSSample
from riskset.prediction.baseline_hazard import sums_at


def weighted_cox(sample: ODSSample) -> tuple[Fit, Floats]:
    """The fit, with Efron's rule for ties, and the weight of each kind of outcome."""
    if not np.isin(sample.lost, sample.kind).all():
        raise DataError(
            "Every non-case, or every case outside the sampled intervals, has a missing value, so "
            "nobody can stand for them. Remove the column from the formula."
        )
    weights = post_stratification(*_everyone(sample))
    weight = weights[sample.kind]
    risk_sets = RiskSets.of(Outcome(None, sample.time, sample.event))
    fit = fit_partial_likelihood(
        risk_sets, sample.x, sample.names, event_weight=weight, risk_weight=weight, ties="efron"
    )
    require_finite(fit.diverged, sample, "in this sample", "Merge its levels or remove it.")
    return fit, weights


def _everyone(sample: ODSSample) -> tuple[Ints, Bools, Bools]:
    """With the lost last: each one's kind, who was measured, and who is in the random sample."""
    kind, lost = np.append(sample.kind, sample.lost), np.ones(len(sample.lost), dtype=bool)
    return kind, np.arange(len(kind)) < len(sample.time), np.append(~sample.extra, lost)


class Weighted(Estimate):
    """The weighted fit, with influences that allow for the weights' being estimated."""

    def __init__(self, sample: ODSSample) -> None:
        self.sample, (self._fit, self._weights) = sample, weighted_cox(sample)
        fit, (kind, measured, random) = self._fit, _everyone(sample)
        self.coefficients = fit.coefficients
        kinds, found = kind[:, None] == np.arange(len(self._weights)), np.bincount(kind, random)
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
