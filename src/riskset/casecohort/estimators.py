"""The estimators, as different ways to fill the risk sets.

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
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from riskset.core.risksets import RiskSets
from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import DataError
from riskset.design.subcohort import Sample
from riskset.design.weighting import Weighting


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
    sample: Sample, estimator: Estimator, stratum: Ints, risk_sets: RiskSets | None = None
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
    sample: Sample, risk_sets: RiskSets, member: Bools, stratum: Ints
) -> RiskSets:
    """Leave out the events at which nobody in the subcohort is at risk."""
    empty = risk_sets.sum_at_risk(member.astype(float)) == 0
    lone = risk_sets.event & empty[risk_sets.stop - 1]
    if not lone.any():
        return risk_sets
    if empty.all():
        raise DataError("Nobody in the subcohort is at risk at the time of any event.")
    return RiskSets.of(replace(sample.outcome, event=risk_sets.event & ~lone), stratum)
