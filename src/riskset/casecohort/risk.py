"""The baseline hazard of a case-cohort fit.

Whichever estimator gave β, the hazard is Breslow's or Efron's with the cases and the non-cases each
weighted up to their number in the cohort. Prentice's own risk sets would give the hazard of a
cohort the size of the subcohort.
"""

from dataclasses import dataclass, replace
from functools import cached_property

from riskset.casecohort.estimators import ESTIMATORS, WeightedRows, weighted_rows
from riskset.casecohort.variance import SamplingVariance
from riskset.core.fitting import Fit
from riskset.core.likelihood import PartialLikelihood
from riskset.data.formulas.covariates import Predictors
from riskset.survival.baseline import CoxHazards, longest
from riskset.survival.hazards import FollowUp


@dataclass(frozen=True)
class RiskModel:
    """The fit, and the one whose scores give its variance, with that one's design."""

    fit: Fit
    variance_fit: Fit
    sampling: SamplingVariance
    predictors: Predictors
    ties: str
    robust: bool

    @cached_property
    def hazards(self) -> CoxHazards:
        """The hazards at the fit's β."""
        sample, predictors = self.sampling.sample, self.predictors
        estimator = ESTIMATORS["kang-cai" if sample.unmeasured_cases else "borgan-ii"]
        own = self.sampling.rows if self.sampling.estimator.cases == "always" else None
        rows = weighted_rows(sample, estimator, predictors.stratum, own.risk_sets if own else None)
        baseline = self.fit if own and rows.weighs_as(own) else self._at_the_estimate(rows)
        return CoxHazards(
            coding=predictors.coding,
            follow_up=FollowUp(
                sample.table, sample.outcome, sample.members.roll.is_whole, True, sample.person
            ),
            robust=self.robust,
            baseline=(baseline, SamplingVariance(sample, estimator, rows)),
            scores=(self.variance_fit, self.sampling),
            last=longest(sample.outcome.exit, predictors.stratum),
        )

    def _at_the_estimate(self, rows: WeightedRows) -> Fit:
        """The fit's β in other risk sets."""
        fit, order = self.fit, rows.risk_sets.order()
        risk_sets = rows.risk_sets.take(order)
        x = (self.predictors.x[order] - fit.centre) / fit.scale
        x[risk_sets.first == risk_sets.stop] = 0
        weight, offset = rows.weight[order], self.predictors.offsets_of(order)
        likelihood = PartialLikelihood.of(risk_sets, x, weight, weight, self.ties, offset)
        return replace(fit, point=likelihood.at(fit.point.beta), order=order)
