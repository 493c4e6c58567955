"""What every design offers, and the one way in which an estimator reads its sample."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from riskset.core.risk_sets import RiskSets
from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import DataError
from riskset.data.histories import Histories, refuse_if_split
from riskset.data.outcome import Outcome
from riskset.data.table import Table
from riskset.design.cohort_index import CohortIndex
from riskset.design.influence import Influence
from riskset.design.phase_one import PhaseOne, Selection
from riskset.design.phases import KnownChances, Phase
from riskset.design.positivity import refuse_thin, thin_risk_sets, warn_if_extreme
from riskset.design.weighting import Weighting
from riskset.formula.expressions import Expression, columns_of
from riskset.formula.parsing import SurvivalFormula, parse_outcome
from riskset.formula.quantile_weights import learn_despite_blanks
from riskset.formula.rows import read_rows
from riskset.formula.strata import parse_groups


@dataclass(frozen=True)
class Measured:
    """The rows that an estimator fits, and how they stand for the cohort.

    Attributes
    ----------
    person
        The person to whom each row belongs, numbered from 0.
    description
        The design and its counts, for a heading. It is empty for a plain cohort.
    row_weight
        The user's own weights, which may change within a person. The ``weighting`` has the first.
    """

    table: Table
    outcome: Outcome
    person: Ints
    weighting: Weighting
    description: tuple[str, ...] = ()
    row_weight: Floats | None = None

    def __post_init__(self) -> None:
        table = self.table.standing_for(self.weight, self.outcome.event, self.person)
        object.__setattr__(self, "table", table)

    @property
    def weight(self) -> Floats:
        """Each row's."""
        return self.weighting.weight[self.person] if self.row_weight is None else self.row_weight

    @property
    def is_weighted(self) -> bool:
        """Whether there is a design or a column of weights."""
        return bool(self.weighting.phases)

    @property
    def has_independent_rows(self) -> bool:
        """Whether a variance is the plain sum of the squares of the rows' contributions."""
        known = all(isinstance(phase, KnownChances) for phase in self.weighting.phases)
        return known and len(self.person) == self.weighting.cohort_index.measured

    def influence(self, by_row: Floats, rows: Ints | slice = slice(None)) -> Influence:
        """The variance of the sums of weighted contributions from some rows, in any order."""
        return self.weighting.influence(self.weighting.by_person(by_row, self.person[rows]))

    def require_coverage(self) -> None:
        """Refuse to describe the whole cohort, as a risk does, if nobody stands for part of it."""
        if self.weighting.unreached:
            raise DataError(
                f"{self.weighting.unreached} Curves, risks and summaries would describe only the "
                'rest. Give the design weights="logistic", which reaches everyone within a '
                "caliper. Or name the part that was reached, with design.subset."
            )

    def require_risk_sets(self, risk_sets: RiskSets, order: Ints) -> None:
        """Refuse a regression whose risk sets each have too few of the sampled to weight up.

        ``order`` says which of the sample's rows each of the risk sets' is.
        """
        weight = self.weight
        by_chance = (np.bincount(self.person, self.outcome.event) == 0)[self.person] & (weight > 1)
        fraction = by_chance.sum() / max(weight[by_chance].sum(), 1)
        refuse_thin(
            thin_risk_sets(risk_sets, weight[order], by_chance[order], float(fraction)),
            'Or use a method that needs no weights: case_cohort with method="prentice", or '
            "conditional_logistic for matched sets.",
        )


class Design(ABC):
    """How some of a cohort's people came to be measured.

    A design names columns, and is tied to no table. Make one with `case_cohort`,
    `nested_case_control` or `two_phase`.

    Sampled rows with a missing value are dropped with a `DataWarning`, and the rest are weighted up
    to stand for them, separately for cases and non-cases in each sampling stratum. A table that
    the design could not have given is refused.
    """

    def subset(self, condition: str) -> "Design":
        """Analyse only the people who meet a condition, with the whole design's weights.

        This is how to exclude people by an assayed value. Deleting their rows would remove the
        measured among them and leave the unmeasured, and every risk would be too low.

        Parameters
        ----------
        condition
            A 0/1 column or a comparison, such as ``"hba1c < 6.5"``. It need be known only for the
            sample, in which a blank is a lost assay. It may differ between a person's rows.

        Examples
        --------
        >>> import riskset as rs
        >>> design = rs.design.case_cohort("in.subcohort").subset("histol == 1")
        >>> rs.cox("Surv(edrel, rel) ~ C(stage)", rs.datasets.load("nwtco"), design=design).events
        377
        """
        if not isinstance(condition, str):
            raise DataError(
                'Give the subset as text, such as "hba1c < 6.5", or as the name of a 0/1 column; '
                f"got {type(condition).__name__}."
            )
        return Subset(self, condition)

    def weights(self, data: Any, formula: str | None = None, *, id: str | None = None) -> pd.Series:
        """The number of people in the cohort for whom each row stands.

        Parameters
        ----------
        data
            The table that an estimator would be given.
        formula
            The analysis, or only its ``Surv(...)``. It says who the cases are, which a case-cohort
            design must be told, and whose values are lost.
        id
            A column that identifies people, needed if anyone has more than one row.

        Returns
        -------
        pandas.Series
            Indexed as the table, with 0 for those who were not measured. Another package's robust
            variance takes the weights as known and the draws as independent, and so tends to be
            larger than that of ``design=``.
        """
        if formula is None:  # nobody is a case, and no value can be lost
            phase_one = PhaseOne.without_outcome(data, self._columns(data), id)
        else:
            phase_one = PhaseOne.of(parse_outcome(formula), data, self._columns(data), id)
        selection, weighting = _sample(self, phase_one, data)
        weight = np.zeros(len(phase_one.table))
        weight[selection.table.positions] = weighting.weight[selection.person]
        return pd.Series(weight, phase_one.table.labels, name="weight")

    @property
    def _comparison(self) -> tuple[str, str | None]:
        """What those drawn to compare with the cases are called, and any column that marks them."""
        return "sampled non-cases", None

    @property
    def _subset(self) -> tuple[str, ...]:
        """The conditions that `subset` has added."""
        return ()

    @abstractmethod
    def _columns(self, data: Any) -> list[str | None]:
        """The columns that it reads."""

    @abstractmethod
    def _sample(self, phase_one: PhaseOne) -> tuple[Selection, Weighting]:
        """Check the table against the design, and weight those who were measured."""

    @abstractmethod
    def __repr__(self) -> str:
        """The design as a sentence."""


@dataclass(frozen=True, repr=False)
class Subset(Design):
    """What `Design.subset` returns: a domain analysis, in the language of surveys."""

    whole: Design
    condition: str

    def __repr__(self) -> str:
        return f"{self.whole!r} Only those with {self.condition}."

    @property
    def _comparison(self) -> tuple[str, str | None]:
        return self.whole._comparison

    @property
    def _subset(self) -> tuple[str, ...]:
        return *self.whole._subset, self.condition

    def _columns(self, data: Any) -> list[str | None]:
        return [*self.whole._columns(data), *columns_of(parse_groups([self.condition], data))]

    def _sample(self, phase_one: PhaseOne) -> tuple[Selection, Weighting]:
        (condition,) = parse_groups([self.condition], phase_one.table)
        return self.whole._sample(replace(phase_one, subset=(condition, *phase_one.subset)))


def with_losses(
    phase_one: PhaseOne, selection: Selection, phase: Phase, sampled: Bools, group: Ints
) -> Weighting:
    """A phase, and then any loss of assays. Arrays are for the index's members."""
    kind = np.zeros(len(sampled), dtype=np.intp)
    kind[: len(selection.members)] = phase_one.kind[selection.members]
    return selection.missing.weighting((phase,), sampled & (kind >= 0), kind, group)


def measure(
    formula: SurvivalFormula,
    data: Any,
    design: Design | None = None,
    *,
    weights: str | None = None,
    id: str | None = None,
    causes: Expression | None = None,
    competing: Sequence[Expression] = (),
) -> Measured:
    """Read the rows of a design's sample, of a column of weights, or else of a whole cohort.

    ``causes`` tells the formula's events apart. With no design, blanks must not depend on any of
    the ``competing`` events either.
    """

    def read(terms: SurvivalFormula) -> Measured:
        if design is None:
            return _without_design(terms, data, weights, id, competing)
        return _with_design(terms, data, design, weights, id, causes)

    measured = read(formula)
    learn_despite_blanks(formula, measured.table, lambda alone: read(alone).table)
    return measured


def _with_design(
    formula: SurvivalFormula,
    data: Any,
    design: Design,
    weights: str | None,
    id: str | None,
    causes: Expression | None,
) -> Measured:
    if not isinstance(design, Design):
        raise DataError(
            f"design must come from rs.design, as in rs.design.case_cohort(subcohort=...); got "
            f"{design!r}."
        )
    if weights is not None:
        raise DataError("A design gives its own weights. Pass design or weights, and not both.")
    phase_one = PhaseOne.of(formula, data, design._columns(data), id, causes=causes)
    selection, weighting = _sample(design, phase_one, data)
    counts = (
        f"{weighting.cohort_index.measured:,} people measured, for {weighting.weight.sum():,.0f}"
    )
    table, outcome, person = selection.table, selection.outcome, selection.person
    measured = Measured(table, outcome, person, weighting, (repr(design), counts))
    warn_if_extreme(table, outcome, person, measured.weight)
    return measured


def _sample(design: Design, phase_one: PhaseOne, data: Any) -> tuple[Selection, Weighting]:
    selection, weighting = design._sample(phase_one)
    if weighting.assayed is not None and weighting.cohort_index.is_whole and not design._subset:
        sampled = np.zeros(len(phase_one), dtype=bool)
        sampled[selection.members] = weighting.assayed[0][: len(selection.members)]
        by_chances_alone = sampled.all() and (weighting.phases[0].weight > 1).any()
        if not by_chances_alone:
            phase_one.check_whole(data, sampled)
    return selection, weighting


def person_column(id: str | None, cluster: str | None) -> str | None:
    """The column that identifies people under a design, for which ``cluster`` is another name."""
    if id is not None and cluster not in (None, id):
        raise DataError(
            f"A design samples people, and cannot also allow for the clusters {cluster!r}. Remove "
            'cluster. Or put design.weights(...) in a column, and pass that as weights="column".'
        )
    return cluster if id is None else id


def read_weights(table: Table, name: str) -> Floats:
    """A user's own sampling weights."""
    weight = table.numbers(table.column(name), name)
    table.refuse(
        (weight < 0) | np.isinf(weight),
        f"The weight {name!r} is negative or infinite",
        "A weight is the number of people that a row stands for.",
    )
    if not weight.any():
        raise DataError(f"The weight {name!r} is 0 in every row.")
    return weight


def _without_design(
    formula: SurvivalFormula,
    data: Any,
    weights: str | None,
    id: str | None,
    competing: Sequence[Expression],
) -> Measured:
    table = Table.of(data, [*formula.columns, weights, id])
    if weights is not None:
        table = table.where(read_weights(table, weights) != 0)
    table, outcome = read_rows(formula, table, [id], weights=weights, competing=competing)
    counts_people = any(e.counts_people for e in formula.right.expressions)
    if id is None and (weights is not None or counts_people):
        refuse_if_split(outcome, "id", table, data)
    people = Histories.of_rows(outcome) if id is None else Histories.read(table, outcome, id)
    first = people.first_row
    cohort_index = CohortIndex(
        len(first), table.positions.to_numpy()[first], len(table.labels), np.zeros(0)
    )
    if weights is None:
        return Measured(table, outcome, people.person, Weighting(cohort_index))
    weight = read_weights(table, weights)
    weighting = Weighting(cohort_index, (KnownChances("weights", cohort_index, 1 / weight[first]),))
    return Measured(table, outcome, people.person, weighting, (f"Weighted by {weights!r}",), weight)
