"""The whole cohort beside a design's sample, and which of its columns are expensive."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from riskset.data.arrays import Bools, Ints
from riskset.data.errors import held_warnings
from riskset.data.formulas.expressions import Expression, Names, columns_of
from riskset.data.formulas.parsing import SurvivalFormula
from riskset.data.table import Table
from riskset.design.base import Design, Measured, measure, with_losses
from riskset.design.census import Census, Selection
from riskset.design.phases import KnownChances
from riskset.design.weighting import Weighting

_MOSTLY_KNOWN = 0.25  # a column blank for no more of the unmeasured than this is cheap


@dataclass(frozen=True)
class Cohort:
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


@dataclass(frozen=True, repr=False)
class _Everyone(Design):
    """A census, in which a blank is a lost assay."""

    also: tuple[str, ...]

    def __repr__(self) -> str:
        return "Everyone."

    def _columns(self, data: Any) -> list[str | None]:
        return list(self.also)

    def _sample(self, census: Census) -> tuple[Selection, Weighting]:
        selection = census.select(np.ones(len(census), dtype=bool))
        roll, members = selection.roll, len(selection.members)
        phase = KnownChances("everyone", roll, np.ones(roll.measured))
        sampled, group = np.ones(members, dtype=bool), np.zeros(members, dtype=np.intp)
        return selection, with_losses(census, selection, phase, sampled, group)


def blank_outside(formula: SurvivalFormula, table: Table, sample: Measured) -> tuple[str, ...]:
    """The formula's columns that are blank for many of the people who were not measured."""
    outside = np.ones(len(table), dtype=bool)
    outside[sample.table.positions] = False
    if not outside.any():
        return ()
    others = table.where(outside)
    lacking = [e for e in formula.expressions if e.blank(others).mean() > _MOSTLY_KNOWN]
    blanks = others.blanks(columns_of(lacking))
    return tuple(name for name, blank in blanks.items() if blank.mean() > _MOSTLY_KNOWN)


def read_cohort(
    formula: SurvivalFormula,
    data: Any,
    sample: Measured,
    expensive: tuple[str, ...],
    auxiliary: list[str],
    cluster: str | None,
) -> Cohort:
    """Read everyone, given the columns that only the sample has."""
    right = formula.right
    needed = {e.text: e for e in right.expressions if set(e.columns).isdisjoint(expensive)}
    mixed = [e for e in right.expressions if e.text not in needed and not e.handles_blanks]
    for name in set(columns_of(mixed)).difference(expensive):
        needed[name] = Expression(name, (name,), Names({}))
    strata = tuple(e for e in right.strata if e.text in needed)
    cheap = replace(formula, right=replace(right.only([]), factors=needed, strata=strata))
    census = _Everyone((*right.columns, *auxiliary))
    with held_warnings():  # the sample gave them
        everyone = measure(cheap, data, census, id=cluster, id_argument="cluster")
    sampled = everyone.table.positions.get_indexer(sample.table.positions)
    certain = np.zeros(len(everyone.table), dtype=bool)
    certain[sampled] = np.isclose(sample.weight, everyone.weight[sampled], rtol=1e-9)
    return Cohort(everyone, expensive, cheap, sampled, certain)
