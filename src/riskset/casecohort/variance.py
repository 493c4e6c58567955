"""The variance of a case-cohort score: the cohort's own, plus that of drawing the subcohort."""

from dataclasses import dataclass

import numpy as np

from riskset.casecohort.estimators import Estimator, WeightedRows, drawn
from riskset.casecohort.influence import cohort_influence
from riskset.casecohort.sample import Sample
from riskset.core.fitting import Fit
from riskset.core.variance import Score, add_up, robust_variance
from riskset.data.arrays import Floats


@dataclass(frozen=True)
class SamplingVariance:
    """The two variances of one estimator on one sample.

    Let u_i be what person i adds to the score through having been drawn. Drawing a fraction f
    without replacement adds Δ = Σ (1 − f)(u_i − ū)(u_i − ū)' to the score's variance, where ū is
    the mean in i's sampling stratum. As in R's ``cch``, Borgan's estimators multiply a stratum's
    share by m/(m − 1), and the others do not.
    """

    sample: Sample
    estimator: Estimator
    rows: WeightedRows

    def design(self, score: Score) -> Floats:
        """The information plus Δ (Therneau and Li, 1999; Borgan et al., 2000)."""
        return score.information() + self._from_drawing(score)[0] + self._from_cases(score)[0]

    def robust(self, score: Score) -> Floats:
        """The sum of squares of each person's contribution (Barlow, 1994).

        That sum holds Δ without its centring. Where the weights are fixed by counts within
        groups, the means ū do not vary from draw to draw, so the centring is put back. For
        Chen-Lo this gives R's ``cch(..., method="LinYing", robust=TRUE)``.
        """
        if self.sample.calibration is not None:
            influence = self.influence(score.fit, score.by_row(), score.from_being_at_risk())[0]
            return influence.T @ influence
        sandwich = robust_variance(score, self.sample.person[self.rows.source])
        counted = self.estimator.stratified or self.estimator.non_cases_only
        centred, uncentred = self._from_drawing(score) if counted else self._from_cases(score)
        return sandwich - uncentred + centred

    def influence(self, fit: Fit, whole: Floats, at_risk: Floats) -> tuple[Floats, Floats]:
        """The cohort's influences, from sorted rows' contributions and their risk-set parts."""
        person, people = self.sample.person[self.rows.source[fit.order]], len(self.sample.case)
        parts = (
            add_up(v, person, people)
            for v in (whole, at_risk * self.rows.by_chance[fit.order, None])
        )
        return cohort_influence(self.sample, self.estimator, *parts)

    def _from_cases(self, score: Score) -> tuple[Floats, Floats]:
        """The Δ of drawing only some of the cases outside the subcohort, centred and not."""
        sample = self.sample
        if not sample.unmeasured_cases:
            return np.zeros(1), np.zeros(1)
        person = sample.person[self.rows.source[score.fit.order]]
        u = add_up(score.by_row(), person, len(sample.case))[sample.case & ~sample.subcohort]
        unsampled = 1 - sample.case_fraction
        return unsampled * len(u) * np.cov(u, rowvar=False), unsampled * u.T @ u

    def _from_drawing(self, score: Score) -> tuple[Floats, Floats]:
        """Δ, with and without its centring."""
        sample, order = self.sample, score.fit.order
        who, fraction = drawn(sample, self.estimator)
        per_row = score.from_being_at_risk() * self.rows.by_chance[order, None]
        u = add_up(per_row, sample.person[self.rows.source[order]], len(who))[who]
        stratum, m = sample.stratum[who], np.maximum(sample.count(who), 1)
        deviation = u - (add_up(u, stratum, len(m)) / m[:, None])[stratum]
        correction = m / np.maximum(m - 1, 1) if self.estimator.stratified else 1.0
        centred = deviation.T * ((1 - fraction) * correction)[stratum] @ deviation
        return centred, u.T * (1 - fraction)[stratum] @ u
