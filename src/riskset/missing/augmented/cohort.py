"""The whole cohort beside a design's sample, and which of its columns are expensive."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from riskset.data.arrays import Bools, Ints
from riskset.data.errors import held_warnings
from riskset.data.histories import Histories
from riskset.data.table import Table
from riskset.design.base import Design, Measured, measure, with_losses
from riskset.design.phase_one import PhaseOne, Selection
from riskset.design.phases import KnownChances
from riskset.design.weighting import Weighting
from riskset.formula.expressions import Expression, Names, columns_of
from riskset.formula.parsing import SurvivalFormula
from riskset.missing.fillers import refuse_unlike_the_sample
from riskset.missing.reading import require_whole_cohort

_MOSTLY_KNOWN = 0.25  # a column blank for no more of the unmeasured than this is cheap


@dataclass(frozen=True)
class WholeCohort:
    """Everyone whose outcome and cheap covariates are known, weighted up for any who lack one.

    Attributes
    ----------
    cheap
        The formula's outcome and strata, less any stratum that is expensive.
    sampled
        For each row of the sample, its place among these rows.
    certain
        The rows whose weight in the sample is 1. They were sure to be measured, and stand for
        nobody else, so nothing is gained by imputing them.
    """

    everyone: Measured
    expensive: tuple[str, ...]
    cheap: SurvivalFormula
    sampled: Ints
    certain: Bools

    @cached_property
    def histories(self) -> Histories:
        """Everyone's rows, by person."""
        return Histories(self.everyone.outcome, self.everyone.person)


@dataclass(frozen=True, repr=False)
class _Everyone(Design):
    """A phase_one, in which a blank is a lost assay."""

    also: tuple[str, ...]

    def __repr__(self) -> str:
        return "Everyone."

    def _columns(self, data: Any) -> list[str | None]:
        return list(self.also)

    def _sample(self, phase_one: PhaseOne) -> tuple[Selection, Weighting]:
        selection = phase_one.select(np.ones(len(phase_one), dtype=bool))
        cohort_index, members = selection.cohort_index, len(selection.members)
        phase = KnownChances("everyone", cohort_index, np.ones(cohort_index.measured))
        sampled, group = np.ones(members, dtype=bool), np.zeros(members, dtype=np.intp)
        return selection, with_losses(phase_one, selection, phase, sampled, group)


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
    lacking = [e for e in expressions if e.blank(others) @ share > _MOSTLY_KNOWN]
    blanks = others.blanks(columns_of(lacking))
    return tuple(name for name, blank in blanks.items() if blank @ share > _MOSTLY_KNOWN)


def read_cohort(
    formula: SurvivalFormula,
    data: Any,
    sample: Measured,
    expensive: tuple[str, ...],
    auxiliary: list[str],
    subset: Sequence[str],
    id: str | None,
) -> WholeCohort:
    """Read everyone in the subset, given the columns that only the sample has."""
    right = formula.right
    needed = {e.text: e for e in right.expressions if set(e.columns).isdisjoint(expensive)}
    mixed = [e for e in right.expressions if e.text not in needed and not e.handles_blanks]
    for name in set(columns_of(mixed)).difference(expensive):
        needed[name] = Expression(name, (name,), Names({}))
    strata = tuple(e for e in right.strata if e.text in needed)
    cheap = replace(formula, right=replace(right.only([]), factors=needed, strata=strata))
    phase_one: Design = _Everyone((*right.columns, *auxiliary))
    for condition in subset:
        phase_one = phase_one.subset(condition)
    # The design has vouched for the table. Its own columns would make a cohort look like a sample.
    read = [*cheap.columns, *phase_one._columns(data), id]
    own = data[[name for name in dict.fromkeys(read) if name is not None]]
    with held_warnings():  # the sample gave them
        everyone = measure(cheap, own, phase_one, id=id)
    sampled = everyone.table.positions.get_indexer(sample.table.positions)
    certain = np.zeros(len(everyone.table), dtype=bool)
    certain[sampled] = np.isclose(sample.weight, everyone.weight[sampled], rtol=1e-9)
    return WholeCohort(everyone, expensive, cheap, sampled, certain)


def check_cohort(
    cohort: WholeCohort, sample: Measured, data: Any, expressions: Sequence[Expression]
) -> None:
    """Refuse fillers outside the sample or, if nobody is, a sample taken for the cohort."""
    table, histories = cohort.everyone.table, cohort.histories
    if cohort.certain.all():
        require_whole_cohort(data, table, histories, expressions)
        return
    weight = np.zeros(len(table))
    weight[cohort.sampled] = sample.weight / cohort.everyone.weight[cohort.sampled]
    last = histories.last_row[histories.person] == np.arange(len(table))
    cheap = [e for e in expressions if e.handles_blanks or not {*e.columns} <= {*cohort.expensive}]
    refuse_unlike_the_sample(cheap, table.where(last), weight[last], cohort.expensive)
