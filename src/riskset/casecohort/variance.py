"""The variance of a case-cohort score: the cohort's own, plus that of each random draw."""

from dataclasses import dataclass

from riskset.casecohort.estimators import Estimator, WeightedRows
from riskset.core.fitting import Fit
from riskset.core.variance import Score, add_up
from riskset.data.arrays import Floats
from riskset.design.influence import Influence
from riskset.design.subcohort import SUBCOHORT, Sample


@dataclass(frozen=True)
class SamplingVariance:
    """The two variances of one estimator on one sample, as R's ``cch`` defines them."""

    sample: Sample
    estimator: Estimator
    rows: WeightedRows

    def design(self, score: Score) -> Floats:
        """The information plus the draws' variance (Therneau and Li, 1999; Borgan et al., 2000)."""
        drawing = self.influence(score.fit, *score.by_row_and_at_risk(), False)
        return score.information() + drawing.covariance()

    def robust(self, score: Score) -> Floats:
        """The sum of squares of each person's contribution (Barlow, 1994).

        That sum takes each draw for tosses of a coin. Where the weights are fixed by counts within
        groups, the groups' means do not vary from draw to draw, so the centring is put back. For
        Chen-Lo this gives R's ``cch(..., method="LinYing", robust=TRUE)``.
        """
        weighting, rule = self.rows.weighting, self.estimator
        whole, carried = self._by_person(score.fit, *score.by_row_and_at_risk())
        if weighting.calibration is not None:
            return weighting.influence(whole).covariance()
        variance = whole.T @ whole
        for draw in weighting.draws:
            if draw.name != SUBCOHORT or rule.stratified or rule.non_cases_only:
                u = carried.get(draw.name, whole)
                counted, tossed = (weighting.deviations(draw, u, centred=c) for c in (True, False))
                variance += counted.T @ counted - tossed.T @ tossed
        return variance

    def influence(self, fit: Fit, whole: Floats, at_risk: Floats, robust: bool) -> Influence:
        """The variance of sums of sorted rows: all of it if ``robust``, or else the draws'."""
        spread = self.rows.weighting.influence if robust else self.rows.weighting.from_sampling
        return spread(*self._by_person(fit, whole, at_risk))

    def _by_person(
        self, fit: Fit, whole: Floats, at_risk: Floats
    ) -> tuple[Floats, dict[str, Floats]]:
        """Each person's contribution, and the part that they owe to being in the subcohort."""
        person, people = self.sample.person[self.rows.source[fit.order]], len(self.sample.case)
        by_chance = at_risk * self.rows.by_chance[fit.order, None]
        return add_up(whole, person, people), {SUBCOHORT: add_up(by_chance, person, people)}
