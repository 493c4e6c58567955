"""The one way in which an estimator reads its rows, their weights, people and clusters.

An estimator calls `measure`, and works out each row's influence on its estimates, including through
what it estimated first, such as a baseline hazard or the censoring curve. `Measured.influence`
turns those into a robust, clustered or design-based variance. No estimator knows which design it
was given.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from riskset.core.risk_sets import RiskSets
from riskset.data.arrays import Floats, Ints
from riskset.data.errors import DataError, check_identifiers, warn
from riskset.data.histories import Histories, people_in_clusters, refuse_if_split
from riskset.data.outcome import Outcome
from riskset.data.table import Table
from riskset.design.base import Design, draw_sample
from riskset.design.cohort_index import CohortIndex
from riskset.design.horvitz_thompson import Weighting
from riskset.design.influence import Influence
from riskset.design.phase_one import PhaseOne, no_clusters
from riskset.design.phases import KnownChances
from riskset.design.positivity import refuse_thin, thin_risk_sets
from riskset.formula.expressions import Expression
from riskset.formula.parsing import Formula, ResponseFormula
from riskset.formula.quantile_weights import learn_despite_blanks
from riskset.formula.rows import read_rows

_FEW_CLUSTERS = 10


@dataclass(frozen=True)
class Measured:
    """The rows that an estimator fits, and how they stand for the cohort.

    Attributes
    ----------
    person
        The person to whom each row belongs, numbered from 0.
    weighting
        Its members are the independent units: the clusters if there are any, or else the people.
    description
        The design and its counts, for a heading. It is empty for a plain cohort.
    row_weight
        With no design, each row's own weight, which may change within a person.
    variance
        The kind that a regression should give: ``"model"``, ``"robust"``, ``"clustered"`` or
        ``"design-robust"``.
    cluster
        The column that names any clusters.
    knows_people
        False if each row was taken for a person without a look for split follow-up.
    sampled_for_another
        Whether a design's cases are not those of the formula. Being measured then depends on
        something that the formula leaves out, so weights are right and imputing the unmeasured
        from the formula's own variables is not.
    """

    table: Table
    outcome: Outcome
    person: Ints
    weighting: Weighting
    description: tuple[str, ...] = ()
    row_weight: Floats | None = None
    variance: str = "design-robust"
    cluster: str | None = None
    knows_people: bool = True
    sampled_for_another: bool = False

    def __post_init__(self) -> None:
        person = self.person if self.knows_people else None
        table = self.table.standing_for(self.weight, self.outcome.event, person)
        object.__setattr__(self, "table", table)

    @cached_property
    def weight(self) -> Floats:
        """Each row's."""
        return self.weighting.weight[self.person] if self.row_weight is None else self.row_weight

    @cached_property
    def unit(self) -> Ints:
        """Each row's cluster, or else its person."""
        return self.person if self.cluster is None else self.table.codes(self.cluster)[0]

    @property
    def has_design(self) -> bool:
        """Whether the weights come from a design."""
        return self.weighting.assayed is not None

    @property
    def is_weighted(self) -> bool:
        """Whether there is a design or a column of weights."""
        return bool(self.weighting.phases)

    @property
    def is_robust(self) -> bool:
        """Whether a regression's variance is a sandwich, and not the inverse of its information."""
        return self.variance != "model"

    @property
    def has_independent_rows(self) -> bool:
        """Whether a variance is the plain sum of the squares of the rows' contributions."""
        weighting = self.weighting
        known = all(isinstance(phase, KnownChances) for phase in weighting.phases)
        one_each = len(self.person) == weighting.cohort_index.measured
        return known and one_each and weighting.calibration is None

    def influence(self, by_row: Floats, rows: Ints | slice = slice(None)) -> Influence:
        """The variance of the sums of weighted contributions from some rows, in any order."""
        return self.weighting.influence(self.weighting.by_person(by_row, self.unit[rows]))

    def covariance(self, by_row: Floats, rows: Ints | slice = slice(None)) -> Floats:
        """The same as a matrix. For the rows' scores, it is the middle of the sandwich."""
        if self.has_independent_rows:
            return by_row.T @ by_row
        return self.influence(by_row, rows).covariance()

    def check_clusters(self, coefficients: int) -> None:
        """Refuse a single cluster, and warn of too few."""
        name, clusters = self.cluster, self.weighting.cohort_index.measured
        if name is not None and clusters == 1:
            raise DataError(f"The cluster {name!r} has one value; the robust variance needs many.")
        if name is not None and clusters < max(_FEW_CLUSTERS, coefficients + 1):
            warn(
                f"{name!r} has only {clusters} clusters, so the robust standard errors are likely "
                f"to be too small. Consider strata({name}) in the formula instead."
            )

    def require_coverage(self) -> None:
        """Refuse to describe the whole cohort, as a risk does, if nobody stands for part of it."""
        if self.weighting.unreached:
            raise DataError(
                f"{self.weighting.unreached} Curves, risks and summaries would describe only the "
                'rest. Give the design weights="logistic", which reaches everyone within a '
                "caliper. Or name the part that was reached, with design.subset."
            )

    def require_risk_sets(self, risk_sets: RiskSets, order: Ints) -> None:
        """Refuse a regression whose risk sets each have too few of a design's sample to weight up.

        ``order`` says which of the sample's rows each of the risk sets' is.
        """
        if not self.has_design:
            return
        weight, by_chance = self.weight, self.weighting.phases[0].weight > 1
        if not self.sampled_for_another:
            by_chance &= np.bincount(self.person, self.outcome.event) == 0
        by_chance = by_chance[self.person]
        fraction = by_chance.sum() / max(weight[by_chance].sum(), 1)
        refuse_thin(
            thin_risk_sets(risk_sets, weight[order], by_chance[order], float(fraction)),
            'Or use a method that needs no weights: case_cohort with method="prentice", or '
            "conditional_logistic for matched sets.",
        )


def measure(
    formula: Formula,
    data: Any,
    design: Design | None = None,
    *,
    weights: str | None = None,
    id: str | None = None,
    cluster: str | None = None,
    robust: bool | None = None,
    recurrent: bool = False,
    causes: Expression | None = None,
    competing: Sequence[Expression] = (),
    remedy: str = "",
) -> Measured:
    """Read the rows of a design's sample, of a column of weights, or else of a whole cohort.

    Parameters
    ----------
    formula
        With a response in place of ``Surv(...)``, a person's rows may be repeated measurements.
    weights, id, cluster, robust
        As for `riskset.cox`.
    recurrent
        Whether, with no design, a person may have several events.
    causes
        Tells the formula's events apart.
    competing
        With no design, blanks must not depend on any of these events either.
    remedy
        With no design, how the user can keep the rows whose covariates are blank.
    """
    check_identifiers(id=id, cluster=cluster)
    if robust not in (None, True, False):
        raise DataError(f"robust must be True, False or None, not {robust!r}.")
    if robust is not None and not robust and (cluster is not None or design is not None):
        raise DataError("cluster and design act through the robust variance. Remove robust=False.")
    if robust is None and (weights is not None or cluster is not None):
        robust = True

    def read(terms: Formula) -> Measured:
        if design is not None:
            return _of_design(terms, data, design, weights, id, cluster, causes)
        table = Table.of(data, [*terms.columns, weights, cluster, id])
        if weights is not None:
            table = table.where(_read_weights(table, weights) != 0)
        table, outcome = read_rows(
            terms, table, [cluster, id], remedy=remedy, weights=weights, competing=competing
        )
        people = None if id is None else Histories(outcome, table.codes(id)[0])
        repeats = False
        if people is not None and isinstance(terms, ResponseFormula):
            repeats = people.people < len(table)
        elif people is not None:
            advice = f'With a row for each kind of event, pass cluster="{id}" in place of id.'
            people.check(table, str(id), recurrent=recurrent, advice=advice * recurrent)
            repeats = people.total(outcome.event).max() > 1
        is_robust = repeats if robust is None else robust
        sample = _of_cohort(table, outcome, people, weights, cluster, is_robust)
        counts_people = any(e.counts_people for e in terms.right.expressions)
        if not sample.knows_people and (counts_people or sample.variance == "robust"):
            refuse_if_split(outcome, "id", table, data)
        return sample

    measured = read(formula)
    learn_despite_blanks(formula, measured.table, lambda alone: read(alone).table)
    return measured


def person_column(id: str | None, cluster: str | None) -> str | None:
    """The column that identifies people under a design, for which ``cluster`` is another name."""
    if id is not None and cluster not in (None, id):
        raise DataError(no_clusters(str(cluster)))
    return cluster if id is None else id


def _of_design(
    formula: Formula,
    data: Any,
    design: Design,
    weights: str | None,
    id: str | None,
    cluster: str | None,
    causes: Expression | None,
) -> Measured:
    if not isinstance(design, Design):
        raise DataError(
            f"design must come from rs.design, as in rs.design.case_cohort(subcohort=...); got "
            f"{design!r}."
        )
    if weights is not None:
        raise DataError("A design gives its own weights. Pass design or weights, and not both.")
    person = person_column(id, cluster)
    phase_one = PhaseOne.of(formula, data, design._columns(data), person, causes=causes)
    if id is None and cluster is not None:
        phase_one = phase_one.as_clusters(design._outcome)
    selection, weighting = draw_sample(design, phase_one)
    design._check_weights(selection, weighting)
    size = f"{len(weighting.weight):,} people measured, for {weighting.weight.sum():,.0f}"
    return Measured(
        selection.table,
        selection.outcome,
        selection.person,
        weighting,
        (repr(design), size),
        sampled_for_another=selection.sampled_for_another,
    )


def _of_cohort(
    table: Table,
    outcome: Outcome,
    people: Histories | None,
    weights: str | None,
    cluster: str | None,
    robust: bool,
) -> Measured:
    unit = None if cluster is None else table.codes(cluster)[0]
    if people is None:
        person = people_in_clusters(outcome, unit)
    else:
        person, unit = people.person, people.person if unit is None else unit
        table.refuse(
            unit != unit[people.first_row][person],
            f"The cluster {cluster!r} changes within a person",
            "Put all of a person's rows in one cluster.",
        )
    own = np.arange(len(table))
    positions = own if len(table) == len(table.labels) else table.positions.to_numpy()
    first = slice(None) if unit is None else np.unique(unit, return_index=True)[1]
    units = CohortIndex.of_rows(positions[first], len(table.labels))
    weight = np.ones(len(table)) if weights is None else _read_weights(table, weights)
    phases = () if weights is None else (KnownChances("weights", units, 1 / weight[first]),)
    return Measured(
        table=table,
        outcome=outcome,
        person=own if person is None else person,
        weighting=Weighting(units, phases),
        description=() if weights is None else (f"Weighted by {weights!r}",),
        row_weight=weight,
        variance="clustered" if cluster is not None else "robust" if robust else "model",
        cluster=cluster,
        knows_people=person is not None,
    )


def _read_weights(table: Table, name: str) -> Floats:
    weight = table.numbers(table.column(name), name)
    table.refuse(
        (weight < 0) | np.isinf(weight),
        f"The weight {name!r} is negative or infinite",
        "A weight is the number of people that a row stands for.",
    )
    if not weight.any():
        raise DataError(f"The weight {name!r} is 0 in every row.")
    return weight
