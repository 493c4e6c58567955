"""The classical case-cohort estimators: their risk sets, variances and baseline hazards.

Each case's event counts once, except under Kang and Cai's design. The estimators differ in who
stands beside it in the denominator:

=====================  ========================  ==========================  =============
Estimator              Case outside subcohort    Case in subcohort           Non-case
=====================  ========================  ==========================  =============
Prentice               1, at its event only      1                           1
Self-Prentice          never                     1                           1
Barlow                 1, at its event only      N/m, but 1 at its event     N/m
Kalbfleisch-Lawless    1                         1                           N/m
Chen-Lo                1                         1                           N₀/m₀
Borgan I               never                     N/m                         N/m
Borgan II              1                         1                           N₀/m₀
Kang-Cai               1/q                       1                           N/m
=====================  ========================  ==========================  =============

N and m count the cohort and the subcohort, and N₀ and m₀ their non-cases. Borgan's estimators
count within each sampling stratum. Kang and Cai measure only a fraction q of the cases outside the
subcohort, and the events of those have the weight 1/q too. If some of the sampled have no value,
every weight of the rest is multiplied by their number sampled over their number measured, among
cases and among non-cases.

Whichever estimator gave β, the hazard is Breslow's or Efron's with the cases and the non-cases each
weighted up to their number in the cohort. Prentice's own risk sets would give the hazard of a
cohort the size of the subcohort.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from riskset.core.fitting import Fit
from riskset.core.partial_likelihood import PartialLikelihood
from riskset.core.risk_sets import RiskSets
from riskset.core.sandwich_variance import Score, add_up
from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import DataError
from riskset.design.case_cohort import SUBCOHORT, CaseCohortSample
from riskset.design.influence import Influence
from riskset.design.weighting import Weighting
from riskset.formula.covariates import Predictors
from riskset.prediction.baseline_hazard import CoxHazards, FollowUp, longest


@dataclass(frozen=True)
class Estimator:
    """One row of the table above.

    Attributes
    ----------
    cases
        When a case is at risk on its own account, apart from being in the subcohort.
    weighted
        Whether the subcohort is weighted up to the size of the cohort.
    non_cases_only
        Whether the weight is N₀/m₀ in place of N/m.
    variance
        The variance that usually goes with it.
    """

    title: str
    cases: Literal["never", "at event", "always"]
    weighted: bool = True
    non_cases_only: bool = False
    stratified: bool = False
    variance: str = "design"


ESTIMATORS = {
    "prentice": Estimator("Prentice", "at event", weighted=False),
    "self-prentice": Estimator("Self-Prentice", "never", weighted=False),
    "barlow": Estimator("Barlow", "at event", variance="robust"),
    "kalbfleisch-lawless": Estimator("Kalbfleisch-Lawless", "always", variance="robust"),
    "chen-lo": Estimator("Chen-Lo", "always", non_cases_only=True),
    "borgan-i": Estimator("Borgan I", "never", stratified=True),
    "borgan-ii": Estimator("Borgan II", "always", non_cases_only=True, stratified=True),
    "kang-cai": Estimator("Kang-Cai", "always", variance="robust"),
}
WITH_EVERY_CASE = {name: rule for name, rule in ESTIMATORS.items() if name != "kang-cai"}
ALIASES = {"lin-ying": "chen-lo"}


@dataclass(frozen=True)
class WeightedRows:
    """The rows of a pseudo-likelihood.

    Attributes
    ----------
    source
        The sample's row behind each. A case's row may appear twice: before its event, and at it.
    by_chance
        Whether the row is in risk sets only because its person was drawn for the subcohort.
    """

    risk_sets: RiskSets
    source: Ints
    weight: Floats
    by_chance: Bools
    event_weight: Floats
    weighting: Weighting

    def weighs_as(self, other: "WeightedRows") -> bool:
        """Whether the same rows have the same weights in another pseudo-likelihood."""
        at_risk = np.array_equal(self.weight, other.weight)
        return at_risk and np.array_equal(self.event_weight, other.event_weight)


def weighted_rows(
    sample: CaseCohortSample, estimator: Estimator, stratum: Ints, risk_sets: RiskSets | None = None
) -> WeightedRows:
    """Fill the risk sets by an estimator's rule; ``stratum`` is each row's baseline stratum.

    ``risk_sets`` are those of the sample's own rows, if they have been found already.
    """
    weighting = sample.weighting(estimator.non_cases_only, corrected=estimator.stratified)
    subcohort = weighting.draws[0]
    member, case = sample.subcohort[sample.person], sample.case[sample.person]
    own = weighting.weight_from(1)[sample.person]
    weight = own * subcohort.weight[sample.person] if estimator.weighted else own
    risk_sets, rows = risk_sets or RiskSets.of(sample.outcome, stratum), np.arange(len(member))

    if estimator.cases == "always":
        weight = np.where(case, own, weight)
        if sample.calibration is not None:
            weight = sample.calibration.weight[sample.person]
        return WeightedRows(risk_sets, rows, weight, ~case, weight, weighting)
    if estimator.cases == "never":
        risk_sets = _without_lone_cases(sample, risk_sets, member, stratum)
        return WeightedRows(risk_sets, rows, np.where(member, weight, 0.0), member, own, weighting)

    # The subcohort's rows stop just short of their events, and each event gets a row of its own.
    members, events = np.flatnonzero(member), np.flatnonzero(risk_sets.event)
    source = np.concatenate([members, events])
    at_event = np.arange(len(source)) >= len(members)
    both = risk_sets.take(source)
    both = replace(
        both,
        first=np.where(at_event, both.stop - 1, both.first),
        stop=both.stop - (both.event & ~at_event),
        event=at_event,
    )
    weights = np.where(at_event, own[source], weight[source])
    return WeightedRows(both, source, weights, ~at_event, own[source], weighting)


def _without_lone_cases(
    sample: CaseCohortSample, risk_sets: RiskSets, member: Bools, stratum: Ints
) -> RiskSets:
    """Leave out the events at which nobody in the subcohort is at risk."""
    empty = risk_sets.sum_at_risk(member.astype(float)) == 0
    lone = risk_sets.event & empty[risk_sets.stop - 1]
    if not lone.any():
        return risk_sets
    if empty.all():
        raise DataError("Nobody in the subcohort is at risk at the time of any event.")
    return RiskSets.of(replace(sample.outcome, event=risk_sets.event & ~lone), stratum)


@dataclass(frozen=True)
class SamplingVariance:
    """The two variances of one estimator on one sample, as R's ``cch`` defines them."""

    sample: CaseCohortSample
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
                sample.table,
                sample.outcome,
                sample.members.cohort_index.is_whole,
                True,
                sample.person,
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
