"""Reading a cohort with blanks in its covariates, for every method that imputes them.

Such a method needs everyone, with true blanks. With no design to vouch for the table, a sample
alone is known by a column that marks a subcohort, matched sets or weights; see
`riskset.data.whole_cohort`. A design that marks everyone vouches for nothing, and gets the same
checks. A design's sample can also be read by itself, for its own blanks to be imputed.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.complete_cases import refuse_selective_blanks
from riskset.data.errors import DataError, column_names, counted, held_warnings, listing
from riskset.data.histories import Histories, refuse_if_split
from riskset.data.outcome import Outcome
from riskset.data.table import Table
from riskset.data.whole_cohort import LastRows, refuse_if_trimmed, refuse_sample_alone
from riskset.design.base import Design
from riskset.design.measure import Measured, measure
from riskset.design.phase_one import PhaseOne
from riskset.design.phases import post_stratification
from riskset.design.two_phase import two_phase
from riskset.formula.covariates import Predictors, read_predictors
from riskset.formula.expressions import Expression, Names, columns_of
from riskset.formula.parsing import SurvivalFormula, Terms, parse_terms
from riskset.formula.quantile_weights import learn_from
from riskset.formula.rows import find_blanks, read_people
from riskset.formula.strata import parse_groups
from riskset.missing.missing_value_codes import (
    refuse_missing_value_codes,
    refuse_unlike_the_sample,
)

FEWEST_MEASURED = 10
_ASSAYED = 0.25  # a column that is blank for more of the people was measured on a sample


@dataclass(frozen=True)
class IncompleteCohort:
    """The rows that a method can use, with the blanks of the ``imputed`` columns still in them.

    If they are only a design's ``sample``, it has their weights.
    """

    formula: SurvivalFormula
    table: Table
    histories: Histories
    imputed: tuple[str, ...]
    auxiliary: Predictors
    sample: Measured | None = field(default=None, kw_only=True)

    @property
    def weight(self) -> Floats:
        """How many of the cohort each person stands for."""
        people = self.histories.people
        return np.ones(people) if self.sample is None else self.sample.weighting.weight

    @property
    def outcome(self) -> Outcome:
        """Each row's."""
        return self.histories.outcome

    @property
    def case(self) -> Bools:
        """The people who had the event."""
        return self.outcome.event[self.histories.last_row]


def read_cohort(
    formula: SurvivalFormula,
    data: Any,
    auxiliary: Terms,
    id: str | None,
    expensive: Sequence[str] = (),
    also_needed: Sequence[Expression] = (),
) -> IncompleteCohort:
    """Read and check a whole cohort that has no design.

    By default any covariate may be imputed, and rows are dropped only for what cannot be. If some
    columns are ``expensive``, only those are. Each person's rows are then joined into one, and
    people are dropped for any other blank in the formula or in what is ``also_needed``.
    """
    table = Table.of(data, [*formula.columns, *auxiliary.columns, id])
    if expensive:
        cheap = cheap_part(formula, expensive)
        lost = find_blanks(table, [*cheap.expressions, *also_needed], [id])
        adjusters, joined_by = cheap.right.columns, id
        remedy = (
            "If a column was measured on the sample only, name it in expensive. If values were "
            "lost, use imputed_cox."
        )
    else:
        lost, adjusters, joined_by = _beyond_imputing(formula, table, id), [], None
        remedy = "They cannot be imputed. Give them values, or make the measured values blank."
    people, outcome, lacking = read_people(formula, table, lost, joined_by, auxiliary.columns)
    complete = ~people.any_of(lacking)
    imputed = tuple(expensive) or _with_blanks(formula.right, people.where(complete))
    if id is None and imputed:
        refuse_if_split(outcome, "id", people, data)
    refuse_selective_blanks(people, outcome, lacking, adjusters, remedy=remedy)
    table.without(lost)
    table, outcome = people.where(complete), outcome.where(complete)

    histories = Histories.of_rows(outcome)
    if id is not None and not expensive:
        histories = Histories(outcome, pd.factorize(table.column(id))[0])
        histories.check(table, id)
    table = table.standing_for(np.ones(len(table)), outcome.event, histories.person)
    _learn_from_the_measured(formula.right, table, histories)
    require_whole_cohort(data, table, histories, [*formula.right.covariates, *auxiliary.covariates])
    return IncompleteCohort(formula, table, histories, imputed, read_auxiliary(auxiliary, table))


def read_sample(
    formula: SurvivalFormula, data: Any, auxiliary: Terms, id: str | None, design: Design
) -> IncompleteCohort:
    """Read a design's sample, of whom only those with a blank that cannot be imputed are lost."""
    right = formula.right
    factors = {code: _Imputable(e.code, e.columns, e.names) for code, e in right.factors.items()}
    offsets = tuple(_Imputable(e.code, e.columns, e.names) for e in right.offsets)
    lenient = replace(formula, right=replace(right, factors=factors, offsets=offsets))
    sample = measure(lenient, data, design, id=id)
    columns = Table.of(data, [*formula.columns, *auxiliary.columns, id])
    table = sample.table.holding(columns.frame.loc[sample.table.positions])
    sample = replace(sample, table=table)
    table, histories = sample.table, Histories(sample.outcome, sample.person)
    _learn_from_the_measured(right, table, histories)
    imputed, helpers = _with_blanks(right, table), read_auxiliary(auxiliary, table)
    return IncompleteCohort(formula, table, histories, imputed, helpers, sample=sample)


class _Imputable(Expression):
    """A covariate that a design sees as blank only where imputing its columns would not help."""

    handles_blanks, learns = True, False

    def blank(self, table: Table) -> Bools:
        return _made_blank(Expression(self.code, self.columns, self.names), table)


def _made_blank(expression: Expression, table: Table) -> Bools:
    """The rows in which it makes a blank of values that are known."""
    return expression.blank(table) & ~table.blank(expression.columns)


def cheap_part(formula: SurvivalFormula, expensive: Sequence[str]) -> SurvivalFormula:
    """A formula with no terms, which needs all that this one does but the expensive columns."""
    right = formula.right
    needed = {e.text: e for e in right.expressions if set(e.columns).isdisjoint(expensive)}
    mixed = [e for e in right.expressions if e.text not in needed and not e.handles_blanks]
    for name in columns_of(mixed):
        if name not in expensive:
            needed[name] = Expression(name, (name,), Names({}))
    strata = tuple(e for e in right.strata if e.text in needed)
    return replace(formula, right=replace(right.only([]), factors=needed, strata=strata))


def _beyond_imputing(formula: SurvivalFormula, table: Table, id: str | None) -> dict[str, Bools]:
    """The rows with no outcome, or in which a term makes a blank of values that are known."""
    lost = find_blanks(table, formula.outcome, [id])
    for expression in formula.right.expressions:
        if (made := _made_blank(expression, table)).any():
            lost[expression.text] = made
    return lost


def _with_blanks(terms: Terms, table: Table) -> tuple[str, ...]:
    """The columns whose blanks leave a term with no value, as those of ``x.fillna(0)`` do not."""
    return tuple(table.blanks(columns_of(e for e in terms.covariates if e.blank(table).any())))


def _learn_from_the_measured(terms: Terms, table: Table, histories: Histories) -> None:
    """Have the table learn any means, scales and quantiles from its measured values.

    The measured cases and non-cases are each weighted up to the cohort's number of them.
    """
    person, event = histories.person, histories.outcome.event
    case = event[histories.last_row][person].astype(np.intp)
    share, rows = table.weight, np.bincount(person)[person]  # a person's rows share their weight
    for expression in terms.covariates:
        # The caller refuses a term that nobody has.
        if expression.counts_people and (known := ~expression.blank(table)).any():
            weight = share * rows * post_stratification(case, share * known, share)[case]
            sample = table.where(known).standing_for(weight[known], event[known], person[known])
            learn_from(expression, sample, table)


@dataclass(frozen=True)
class SampledCohort(IncompleteCohort):
    """The cohort from which a design drew its sample. ``formula`` is the model's `cheap_part`.

    Attributes
    ----------
    everyone
        The same rows, weighted up for any who lack a cheap value.
    sampled
        For each row of the sample, its place among these rows.
    certain
        The rows whose weight in the sample is 1. They were sure to be measured, and stand for
        nobody else, so nothing is gained by imputing them.
    """

    everyone: Measured
    sampled: Ints
    certain: Bools

    @classmethod
    def of(
        cls,
        formula: SurvivalFormula,
        data: Any,
        auxiliary: Terms,
        id: str | None,
        expensive: tuple[str, ...],
        sample: Measured,
        subset: Sequence[str],
    ) -> Self:
        """Read everyone in the subset, and refuse values outside the sample that are unlike it."""
        cheap, conditions = cheap_part(formula, expensive), parse_groups(subset, data)
        expressions = [*formula.right.expressions, *auxiliary.covariates, *conditions]
        # The design has vouched for the table. Its own columns would make it look like a sample.
        own = Table.of(data, [*formula.outcome_columns, *columns_of(expressions), id])
        ones = "_" + max(own.columns, key=len)  # a name that no column has
        census: Design = two_phase(ones, chance=ones)
        for condition in subset:
            census = census.subset(condition)
        with held_warnings():  # the sample gave them
            everyone = measure(
                cheap, own.frame.set_axis(own.labels).assign(**{ones: 1}), census, id=id
            )
        table = everyone.table.holding(own.frame.loc[everyone.table.positions])
        histories = Histories(everyone.outcome, everyone.person)
        sampled, weight = table.positions.get_indexer(sample.table.positions), np.zeros(len(table))
        weight[sampled] = sample.weight / everyone.weight[sampled]
        certain, last = np.isclose(weight, 1, rtol=1e-9), _last_rows(histories)
        if certain.all():
            require_whole_cohort(data, table, histories, expressions)
        else:
            known = [e for e in expressions if e.handles_blanks or {*e.columns} - {*expensive}]
            refuse_unlike_the_sample(known, table.where(last), weight[last], expensive)
        helpers = read_auxiliary(auxiliary, table)
        return cls(cheap, table, histories, expensive, helpers, everyone, sampled, certain)


def possible_members(table: Table, subset: Sequence[Expression]) -> Table:
    """The rows that are not known to be outside the subset."""
    if not subset:
        return table
    rows = np.arange(len(table))
    phase_one = PhaseOne(None, table, rows, np.zeros_like(rows), None, subset=tuple(subset))
    return table.where(phase_one.possibly_in_subset())


def blank_outside(
    expressions: Sequence[Expression], table: Table, sample: Measured, id: str | None
) -> tuple[str, ...]:
    """The expressions' columns that are blank for many of the people who were not measured."""
    person = np.arange(len(table)) if id is None else table.codes(id)[0]
    outside = ~table.positions.isin(sample.table.positions)
    if not outside.any():
        return ()
    others = table.where(outside)
    share = 1 / np.bincount(person)[person[outside]]  # so that a person's rows count once
    share /= share.sum()
    lacking = [e for e in expressions if e.blank(others) @ share > _ASSAYED]
    blanks = others.blanks(columns_of(lacking))
    return tuple(name for name, blank in blanks.items() if blank @ share > _ASSAYED)


def parse_auxiliary(auxiliary: str | Sequence[str] | None, formula: SurvivalFormula) -> Terms:
    """Auxiliary variables given as terms, such as ``"x1 + log(x2)"``, or as a list of columns."""
    if not isinstance(auxiliary, str):
        auxiliary = " + ".join(f"`{name}`" for name in column_names("auxiliary", auxiliary))
    terms = parse_terms(auxiliary or "1")
    terms.refuse_offsets("auxiliary")
    if leaked := [name for name in terms.columns if name in formula.event.columns]:
        raise DataError(f"{listing(leaked)} is the outcome, and cannot be an auxiliary variable.")
    return terms


def read_auxiliary(terms: Terms, table: Table) -> Predictors:
    """Their matrix, which may have no columns. They must be known for everyone."""
    for name, blank in find_blanks(table, terms.expressions).items():
        table.refuse(
            blank,
            f"The auxiliary variable {name!r} is missing",
            "It must be known for everyone. Leave it out or, unless it is itself being imputed, "
            f"give its blanks a value and mark them: I({name}.fillna(0)) + I({name}.isna()).",
        )
    return read_predictors(terms, table, optional=True)


def require_measured(table: Table, columns: Iterable[str]) -> None:
    """Refuse a column that has blanks, and too few values from which to impute them."""
    for name, blank in table.blanks(columns).items():
        known = int(np.count_nonzero(~blank))
        if not known:
            raise DataError(
                f"{name!r} is blank for everyone, so it cannot be imputed. Check that it was read "
                "properly, or remove it from the formula."
            )
        if known < FEWEST_MEASURED:
            raise DataError(
                f"{name!r} is measured in only {counted(known, 'row')}, and imputing it needs at "
                f"least {FEWEST_MEASURED}. Remove it from the formula, or measure more people."
            )


def require_whole_cohort(
    data: Any, table: Table, histories: Histories, expressions: Sequence[Expression]
) -> None:
    """Refuse a sample alone, fillers in these expressions, and exclusions on an assayed value."""
    _refuse_exclusions(data, table, columns_of(expressions))
    last = _last_rows(histories)
    table, outcome = table.where(last), histories.outcome.where(last)
    people = LastRows(data, table.positions.to_numpy(), outcome.exit, outcome.event)
    refuse_sample_alone(people, table.blank(columns_of(expressions)))
    refuse_missing_value_codes(expressions, table, people)


def _refuse_exclusions(data: Any, table: Table, columns: list[str]) -> None:
    assays = {n: blank for n, blank in table.blanks(columns).items() if blank.mean() > _ASSAYED}
    if not assays:
        return
    try:
        refuse_if_trimmed(data, ~Table.of(data, assays).blank(assays), assays)
    except DataError as error:
        raise DataError(f"{error} A design's subset needs a weighted fit, such as cox.") from None


def _last_rows(histories: Histories) -> Bools:
    return np.asarray(histories.last_row[histories.person] == np.arange(len(histories.person)))
