"""The case-cohort estimators of Prentice, Borgan and others: risk sets and variances.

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

The variances are those of R's ``cch``, built from the design's own draws. The "design" variance
takes the cohort's share from the model. `cox` with a design always takes it from the sandwich, and
calls that "design-robust".
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, Self, cast

import numpy as np

from riskset.core.fitting import Fit
from riskset.core.risk_sets import RiskSets
from riskset.core.sandwich_variance import Score
from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import DataError
from riskset.design.case_cohort import SUBCOHORT, Subcohort
from riskset.design.horvitz_thompson import Weighting
from riskset.design.influence import Influence
from riskset.design.measure import Measured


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


def subcohort_of(sample: Measured) -> Subcohort:
    """The first draw of a case-cohort sample."""
    return cast(Subcohort, sample.weighting.phases[0])


@dataclass(frozen=True)
class PseudoLikelihood:
    """One estimator's rows of a sample, and its two variances.

    Attributes
    ----------
    weighting
        The sample's draws, as the estimator sees them.
    source
        The sample's row behind each. A case's row may appear twice: before its event, and at it.
    by_chance
        Whether the row is in risk sets only because its person was drawn for the subcohort.
    """

    sample: Measured
    estimator: Estimator
    weighting: Weighting
    risk_sets: RiskSets
    source: Ints
    weight: Floats
    by_chance: Bools
    event_weight: Floats

    @classmethod
    def of(cls, sample: Measured, estimator: Estimator, stratum: Ints, risk_sets: RiskSets) -> Self:
        """Refill the sample's risk sets by an estimator's rule. ``stratum`` is the formula's."""
        subcohort = subcohort_of(sample).seen_as(
            non_cases_only=estimator.non_cases_only, corrected=estimator.stratified
        )
        weighting = replace(sample.weighting, phases=(subcohort, *sample.weighting.phases[1:]))
        member, case = subcohort.drawn[sample.person], subcohort.case[sample.person]
        own = weighting.weight_from(1)[sample.person]
        weight = own * subcohort.weight[sample.person] if estimator.weighted else own
        rows, made = np.arange(len(member)), partial(cls, sample, estimator, weighting)

        if estimator.cases == "always":
            weight = sample.weight if weighting.calibration else np.where(case, own, weight)
            return made(risk_sets, rows, weight, ~case, weight)
        if estimator.cases == "never":
            risk_sets = _without_lone_cases(sample, risk_sets, member, stratum)
            return made(risk_sets, rows, np.where(member, weight, 0.0), member, own)

        # The subcohort's rows stop just short of their events, and each event gets its own row.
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
        return made(both, source, weights, ~at_event, own[source])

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
        weighting, rule = self.weighting, self.estimator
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
        spread = self.weighting.influence if robust else self.weighting.from_sampling
        return spread(*self._by_person(fit, whole, at_risk))

    def _by_person(
        self, fit: Fit, whole: Floats, at_risk: Floats
    ) -> tuple[Floats, dict[str, Floats]]:
        """Each person's contribution, and the part that they owe to being in the subcohort."""
        person, add_up = self.sample.person[self.source[fit.order]], self.weighting.by_person
        by_chance = at_risk * self.by_chance[fit.order, None]
        return add_up(whole, person), {SUBCOHORT: add_up(by_chance, person)}


def _without_lone_cases(
    sample: Measured, risk_sets: RiskSets, member: Bools, stratum: Ints
) -> RiskSets:
    """Leave out the events at which nobody in the subcohort is at risk."""
    empty = risk_sets.sum_at_risk(member.astype(float)) == 0
    lone = risk_sets.event & empty[risk_sets.stop - 1]
    if not lone.any():
        return risk_sets
    if empty.all():
        raise DataError("Nobody in the subcohort is at risk at the time of any event.")
    return RiskSets.of(replace(sample.outcome, event=risk_sets.event & ~lone), stratum)
