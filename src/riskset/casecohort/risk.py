"""The baseline hazard of a case-cohort fit, and each person's influence on it.

Whichever estimator gave β, the hazard is Breslow's or Efron's with every case in the risk sets and
the non-cases weighted up to their number in the cohort. Prentice's own risk sets would give the
hazard of a cohort the size of the subcohort.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from riskset.casecohort.estimators import ESTIMATORS, case_weights, weighted_rows
from riskset.casecohort.influence import as_influence
from riskset.casecohort.variance import SamplingVariance
from riskset.core.baseline import Baseline
from riskset.core.fitting import Fit
from riskset.core.incidence import Influence
from riskset.core.likelihood import PartialLikelihood
from riskset.core.variance import Score
from riskset.data.arrays import Floats, Ints
from riskset.data.covariates import Coding, read_strata


@dataclass(frozen=True)
class RiskModel:
    """The fit, and the one whose scores give its variance, with that one's design."""

    fit: Fit
    variance_fit: Fit
    sampling: SamplingVariance
    x: Floats
    coding: Coding
    stratum: Ints
    ties: str

    @cached_property
    def _weighting(self) -> SamplingVariance:
        sample = self.sampling.sample
        estimator = ESTIMATORS["kang-cai" if sample.unmeasured_cases else "borgan-ii"]
        return SamplingVariance(sample, estimator, weighted_rows(sample, estimator, self.stratum))

    @cached_property
    def baseline(self) -> Baseline:
        """The hazard at the fit's β."""
        sample, rows, fit = self.sampling.sample, self._weighting.rows, self.fit
        order = np.argsort(rows.risk_sets.stop)
        risk_sets = rows.risk_sets.take(order)
        x = (self.x[order] - fit.centre) / fit.scale * (risk_sets.first < risk_sets.stop)[:, None]
        weights = case_weights(sample)[sample.person][order], rows.weight[order]
        point = PartialLikelihood.of(risk_sets, x, *weights, self.ties).at(fit.point.beta)
        strata = read_strata(self.coding.terms, sample.table)[1]
        fit = replace(fit, point=point, order=order)
        return Baseline.of(fit, self.coding, strata, self.stratum, sample.outcome.exit)

    def influence(self, at: Mapping[str, Any], g: Floats) -> Influence:
        """Through the hazard at a fixed β, and through β."""
        sums, fit = self.baseline.sums(at, g), self.variance_fit
        direct = self._weighting.influence(self.baseline.fit, sums.by_row, sums.from_being_at_risk)
        score = Score(fit)
        scores = self.sampling.influence(fit, score.by_row(), score.from_being_at_risk())
        by_score = np.linalg.solve(fit.information, sums.slope / fit.scale[:, None])
        people, unseen = (a + b @ by_score for a, b in zip(direct, scores, strict=True))
        return as_influence(self.sampling.sample, people, unseen)
