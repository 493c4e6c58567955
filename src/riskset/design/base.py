"""What every design offers, and the one way in which an estimator reads its sample."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import DataError, warn
from riskset.data.formulas.expressions import Expression
from riskset.data.formulas.parsing import SurvivalFormula, parse_outcome
from riskset.data.formulas.rows import read_rows
from riskset.data.histories import check_histories
from riskset.data.outcome import Outcome, warn_if_split
from riskset.data.table import Table
from riskset.design.census import Census, Selection
from riskset.design.draws import lost_assays
from riskset.design.influence import Influence
from riskset.design.phases import KnownChances, Phase
from riskset.design.roll import Roll
from riskset.design.weighting import Weighting

# A weight is extreme if it gives one person this share of the follow-up or of the events, and that
# is this many times an even share.
_HEAVY, _UNEVEN = 0.05, 10


@dataclass(frozen=True)
class Measured:
    """The rows that an estimator fits, and how they stand for the cohort.

    Attributes
    ----------
    person
        The person to whom each row belongs, numbered from 0.
    description
        The design and its counts, for a heading. It is empty for a plain cohort.
    """

    table: Table
    outcome: Outcome
    person: Ints
    weighting: Weighting
    description: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        table = self.table.standing_for(self.weight, self.outcome.event, self.person)
        object.__setattr__(self, "table", table)

    @property
    def weight(self) -> Floats:
        """Each row's."""
        return self.weighting.weight[self.person]

    @property
    def is_weighted(self) -> bool:
        """Whether there is a design or a column of weights."""
        return bool(self.weighting.phases)

    @property
    def has_independent_rows(self) -> bool:
        """Whether a variance is the plain sum of the squares of the rows' contributions."""
        known = all(isinstance(phase, KnownChances) for phase in self.weighting.phases)
        return known and len(self.person) == self.weighting.roll.measured

    def influence(self, by_row: Floats, rows: Ints | slice = slice(None)) -> Influence:
        """The variance of the sums of weighted contributions from some rows, in any order."""
        return self.weighting.influence(self.weighting.by_person(by_row, self.person[rows]))


class Design(ABC):
    """How some of a cohort's people came to be measured.

    A design names columns, and is tied to no table. Make one with `case_cohort`,
    `nested_case_control` or `two_phase`.

    Sampled people with a missing value are dropped with a `DataWarning`, and the rest are weighted
    up to stand for them, separately for cases and non-cases in each sampling stratum.
    """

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
            census = Census.without_outcome(data, self._columns(data), id)
        else:
            census = Census.of(parse_outcome(formula), data, self._columns(data), id)
        selection, weighting = self._sample(census)
        weight = np.zeros(len(census.table))
        weight[selection.table.positions] = weighting.weight[selection.person]
        return pd.Series(weight, census.table.labels, name="weight")

    @property
    def _comparison(self) -> tuple[str, str | None]:
        """What those drawn to compare with the cases are called, and any column that marks them."""
        return "sampled non-cases", None

    @abstractmethod
    def _columns(self, data: Any) -> list[str | None]:
        """The columns that it reads."""

    @abstractmethod
    def _sample(self, census: Census) -> tuple[Selection, Weighting]:
        """Check the table against the design, and weight those who were measured."""

    @abstractmethod
    def __repr__(self) -> str:
        """The design as a sentence."""


def with_losses(
    census: Census, selection: Selection, phase: Phase, sampled: Bools, group: Ints
) -> Weighting:
    """A phase, and then the loss of assays if any are lost. Arrays are for the roll's members."""
    roll = phase.roll
    kind = np.zeros(len(sampled), dtype=np.intp)
    kind[: len(selection.members)] = census.kind[selection.members]
    lost = [lost_assays(roll, sampled, kind, group)] if sampled.sum() > roll.measured else []
    return Weighting(roll, (phase, *lost), assayed=(sampled, kind, group))


def measure(
    formula: SurvivalFormula,
    data: Any,
    design: Design | None = None,
    *,
    weights: str | None = None,
    id: str | None = None,
    causes: Expression | None = None,
    id_argument: str = "id",
) -> Measured:
    """Read the rows of a design's sample, of a column of weights, or else of a whole cohort.

    ``causes`` tells the formula's events apart, and ``id_argument`` is the caller's name for
    ``id``.
    """
    if design is None:
        table = Table.of(data, [*formula.columns, weights, id])
        return _without_design(formula, table, weights, id)
    if not isinstance(design, Design):
        raise DataError(
            f"design must come from rs.design, as in rs.design.case_cohort(subcohort=...); got "
            f"{design!r}."
        )
    if weights is not None:
        raise DataError("A design gives its own weights. Pass design or weights, and not both.")
    needed = design._columns(data)
    census = Census.of(formula, data, needed, id, causes=causes, id_argument=id_argument)
    selection, weighting = design._sample(census)
    counts = f"{weighting.roll.measured:,} people measured, for {weighting.weight.sum():,.0f}"
    description = repr(design), counts
    measured = Measured(
        selection.table, selection.outcome, selection.person, weighting, description
    )
    _warn_if_extreme(measured)
    return measured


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
    formula: SurvivalFormula, table: Table, weights: str | None, id: str | None
) -> Measured:
    if weights is not None:
        table = table.where(read_weights(table, weights) != 0)
    table, outcome = read_rows(formula, table, [weights, id])
    person = first = np.arange(len(table))
    if id is not None:
        person = table.codes(id)[0]
        first = np.unique(person, return_index=True)[1]
        check_histories(table, outcome, person, id)
    roll = Roll(len(first), table.positions.to_numpy()[first], len(table.labels), np.zeros(0))
    measured = Measured(table, outcome, person, Weighting(roll))
    if weights is None:
        return measured
    if id is None:
        warn_if_split(outcome, "id")
    weight = read_weights(table, weights)
    table.refuse(
        weight != weight[first][person],
        f"{weights!r} changes within a person",
        "Give all of a person's rows one weight.",
    )
    weighting = Weighting(roll, (KnownChances("weights", roll, 1 / weight[first]),))
    return replace(measured, weighting=weighting, description=(f"Weighted by {weights!r}",))


def _warn_if_extreme(measured: Measured) -> None:
    """A control who left early has a large weight for a short time, so time is counted too."""
    outcome, weight = measured.outcome, measured.weight
    time = outcome.exit - (0 if outcome.entry is None else outcome.entry)
    for what, amount in (("follow-up", time), ("events", outcome.event)):
        stands_for = np.bincount(measured.person, weight * amount)
        share = (stands_for / max(stands_for.sum(), 1e-300))[measured.person]
        heavy = share > max(_HEAVY, _UNEVEN / max(int(np.count_nonzero(stands_for)), 1))
        if (heavy := heavy & (weight > _UNEVEN * weight.min())).any():
            warn(
                f"The weights are extreme: one of {weight[heavy].max():,.0f} gives a single person "
                f"{share[heavy].max():.0%} of the cohort's {what}, in "
                f"{measured.table.name_rows(heavy)}. The estimate leans on such people, and its "
                "interval may be too narrow. Check their chances, or merge small strata."
            )
            return
