"""The augmented fit's baseline hazard, and its test of proportional hazards.

Each jump is the weighted sample's, with its risk set corrected by the ratio of the cohort's proxies
to the sample's. A ratio, unlike a difference, cannot make a risk set negative.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from riskset.core.sandwich_variance import add_up
from riskset.data.arrays import Floats, Ints
from riskset.design.influence import Influence
from riskset.inference.hypothesis_tests import Groups, log_time, trend_tests
from riskset.missing.augmented.estimator import AugmentedEstimate, ScoreTerm
from riskset.prediction.baseline_hazard import CoxHazards, hazard_sums


@dataclass(frozen=True)
class _RiskTotals:
    """A likelihood of proxies at the estimate, and its event time for each of the sample's."""

    term: ScoreTerm
    time: Ints

    @cached_property
    def totals(self) -> Floats:
        """Its total risk at each of its own times."""
        point = self.term.point
        return point.model.risk_sets.sum_at_risk(point.risk)

    @property
    def logs(self) -> Floats:
        """The log of that at each of the sample's times."""
        return np.log(self.totals[self.time]) + self.term.point.shift

    def influence(self, weighted_jumps: Floats) -> Influence:
        """On the column sums of these, each of which is divided by the total at its time."""
        point = self.term.point
        steps = add_up(weighted_jumps, self.time, len(self.totals)) / self.totals[:, None]
        by_row = point.risk[:, None] * point.model.risk_sets.sum_while_at_risk(steps)
        return self.term.influence(-by_row)


@dataclass(frozen=True)
class AugmentedHazards(CoxHazards):
    """``baseline`` is the sample's likelihood at the augmented estimate."""

    estimate: AugmentedEstimate
    cohort: _RiskTotals
    proxies: _RiskTotals

    @classmethod
    def of(cls, weighted: CoxHazards, estimate: AugmentedEstimate, sampled: Ints) -> Self:
        """``sampled`` gives each of the sample's rows its place in the cohort."""
        fit, rows = weighted.baseline
        model = fit.point.model
        cases = fit.order[model.events[np.unique(model.time_of, return_index=True)[1]]]

        def totals(term: ScoreTerm, its_rows: Ints) -> _RiskTotals:
            own = term.point.model
            time = term.unsorted(own.risk_sets.stop)[its_rows].astype(np.intp) - 1
            return _RiskTotals(replace(term, point=own.at(estimate.beta)), time)

        kept = {field.name: getattr(weighted, field.name) for field in fields(weighted)}
        kept["baseline"] = replace(fit, point=model.at(estimate.beta)), rows
        cohort, proxies = totals(estimate.cohort, sampled[cases]), totals(estimate.proxies, cases)
        return cls(**kept, estimate=estimate, cohort=cohort, proxies=proxies)

    @cached_property
    def _ratio(self) -> Floats:
        return np.asarray(np.exp(self.proxies.logs - self.cohort.logs))

    @property
    def jumps(self) -> Floats:
        """See `CoxHazards.jumps`."""
        return super().jumps * self._ratio

    def influence(self, stratum: int, g: Floats, robust: bool) -> Influence:
        """Through the three likelihoods at a fixed β, and through β."""
        fit = self.baseline[0]
        everywhere = self.in_stratum(fit.point.model.risk_sets, stratum, g)
        sums = hazard_sums(fit.point, self._ratio[:, None] * everywhere)
        direct = self.estimate.sample.influence(sums.by_row)
        for totals in (self.cohort, self.proxies):
            direct += totals.influence(self.jumps[:, None] * everywhere)
        coefficients = self.estimate.influence @ np.diag(1 / fit.scale)
        return self.through(direct, coefficients, sums.slope * fit.scale[:, None])

    def ph_test(self, groups: Groups) -> pd.DataFrame:
        """The weighted score test of each term × log time, with its score augmented."""
        estimate, fit = self.estimate, self.scores[0]
        times, g = fit.point.model.risk_sets.time, log_time(fit)
        slope = np.linalg.solve(fit.information, fit.point.information(g))
        order, score, influence = np.argsort(times), np.zeros(len(slope)), Influence()
        for term in (estimate.sample, estimate.cohort, estimate.proxies):
            point = term.point
            own = np.interp(point.model.risk_sets.time, times[order], g[order])
            adjusted = point.scores(own) - point.scores() @ slope
            score += term.sign * adjusted.sum(axis=0)
            influence += term.influence(adjusted)
        return trend_tests(score, influence.covariance(), groups)
