"""A study's groups of people, and who among them can describe each variable."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from riskset.biomarkers.describe.estimates import Cell
from riskset.biomarkers.describe.variables import Variable
from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import DataError, DataWarning
from riskset.data.formulas.expressions import Expression
from riskset.data.formulas.parsing import SurvivalFormula, Terms
from riskset.data.histories import refuse_if_split
from riskset.data.table import Table
from riskset.design.base import Design, Measured, measure
from riskset.design.census import Census
from riskset.design.weighting import Weighting

CASES, COHORT = "cases", "cohort"
# A variable was collected from everyone if the unsampled have it at least this often, relative to
# the sampled. One that only a few of them have was collected for some other reason.
_AS_OFTEN = 0.8


@dataclass(frozen=True)
class Study:
    """Everyone in the table, and the sample before any variable's blanks are considered.

    Arrays have a value for each person in the census.
    """

    outcome: SurvivalFormula
    data: Any
    design: Design | None
    id: str | None
    census: Census
    sample: Measured

    @classmethod
    def of(cls, formula: SurvivalFormula, data: Any, design: Design | None, id: str | None) -> Self:
        """Check the design against the table."""
        outcome = replace(formula, right=Terms((), {}, (), formula.right.names))
        sample = measure(outcome, data, design, id=id)
        if design is None and id is None:
            refuse_if_split(sample.outcome, "id")
        census = Census.of(formula, data, [] if design is None else design._columns(data), id)
        return cls(outcome, data, design, id, census, sample)

    @cached_property
    def groups(self) -> dict[str, Bools]:
        """The cases, those drawn to compare with them, and the cohort."""
        kind = self.census.kind
        name, column = ("non-cases", None) if self.design is None else self.design._comparison
        drawn = self._sampled & (kind == 0)
        if column is not None:
            drawn = self.census.marks(column, f"the {name}", "everyone else") & (kind >= 0)
        return {CASES: kind > 0, name: drawn, COHORT: kind >= 0}

    @property
    def sizes(self) -> dict[str, int]:
        """How many people each group has, estimated if the table does not list them all."""
        sizes = {name: int(members.sum()) for name, members in self.groups.items()}
        if not self._lists_everyone:
            people, weight = self._people(self.sample), self.sample.weighting.weight
            for name in (CASES, COHORT):
                sizes[name] = round(float(weight @ self.groups[name][people]))
        return sizes

    def cells(self, expression: Expression) -> list[Cell]:
        """A variable in each group."""
        table = self.census.table
        has_value = self.census.anyone(~expression.blank(table))
        if not (has_value & self._sampled).any():
            raise DataError(f"{expression.text!r} is blank for everyone who could be described.")
        if self._was_asked_of_everyone(expression, has_value):
            asked, sample, rows = self.groups[COHORT], None, self._everyone
        else:
            asked, sample = self._sampled, self._with_losses(expression, has_value)
            rows = sample.table.holding(table.frame.loc[sample.table.positions])
        variable = Variable.of(expression, rows, self.census.person, self._order)
        cells = [self._cell(name, variable, asked, sample) for name in self.groups]
        if self._is_one_sided(has_value & asked):  # such as a tumour's stage, which only cases have
            nothing = np.full_like(cells[-1].values, np.nan)
            cells[-1] = replace(cells[-1], values=nothing, missing=0)
        return cells

    def _cell(self, group: str, variable: Variable, asked: Bools, sample: Measured | None) -> Cell:
        """People are counted as they are, unless they are a sample from the group."""
        members = self.groups[group]
        missing = int((members & asked & np.isnan(variable.values)).sum())
        if sample is not None and self._is_sampled_from(group):
            values = np.where(members, variable.values, np.nan)[self._people(sample)]
            return Cell(group, variable, values, sample.weighting, missing)
        values = variable.values[members & asked]
        return Cell(group, variable, values, Weighting.of_everyone(len(values)), missing)

    def _is_sampled_from(self, group: str) -> bool:
        weight = self.sample.weighting.weight[self.groups[group][self._people(self.sample)]]
        return group in (CASES, COHORT) and bool((weight != 1).any())

    def _was_asked_of_everyone(self, expression: Expression, has_value: Bools) -> bool:
        if self.design is None:
            return True
        rest = self.groups[COHORT] & ~self._sampled
        if not self._lists_everyone or not rest.any():
            return False
        if has_value[rest].mean() < _AS_OFTEN * has_value[self._sampled].mean():
            return False
        rows = self.census.table.where((rest & has_value)[self.census.person])
        return not _is_a_filler(expression, rows)

    def _with_losses(self, expression: Expression, has_value: Bools) -> Measured:
        """The sample with this variable's blanks weighted up, as a model of it would have."""
        if has_value[self._sampled].all() or self._is_one_sided(has_value & self._sampled):
            return self.sample
        right = replace(self.outcome.right, factors={expression.code: expression})
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Dropped", DataWarning)  # the table counts them
            return measure(replace(self.outcome, right=right), self.data, self.design, id=self.id)

    def _is_one_sided(self, people: Bools) -> bool:
        """Whether these people lack the cohort's cases, or its non-cases, altogether."""
        case = self.groups[CASES]
        return len(np.unique(case[people])) < len(np.unique(case[self.groups[COHORT]]))

    def _people(self, sample: Measured) -> Ints:
        roll = sample.weighting.roll
        return self.census.person[roll.row[: roll.measured]]

    @cached_property
    def _everyone(self) -> Table:
        """The cohort's rows, with a person counted once in any quantiles."""
        known = self.groups[COHORT][self.census.person]
        person = self.census.person[known]
        table = self.census.table.where(known)
        return table.standing_for(np.ones(len(person)), self.groups[CASES][person], person)

    @cached_property
    def _sampled(self) -> Bools:
        return np.isin(np.arange(len(self.census)), self._people(self.sample))

    @cached_property
    def _lists_everyone(self) -> bool:
        """With known chances, a table of the sample alone does not say that anyone is absent."""
        weighting = self.sample.weighting
        has_others = weighting.roll.measured < len(weighting.roll.row)
        return weighting.roll.is_whole and (has_others or bool((weighting.weight == 1).all()))

    @cached_property
    def _order(self) -> Floats:
        """What puts each person's rows in order."""
        table = self.census.table
        order, timed = np.full(len(table), np.inf), ~self.outcome.exit.blank(table)
        order[timed] = self.outcome.exit.evaluate(table.where(timed))
        return order


def _is_a_filler(expression: Expression, unsampled: Table) -> bool:
    """Whether the unsampled all have one value in a column, such as 0 or "not measured"."""
    return any(unsampled.column(name).nunique() == 1 for name in expression.columns)
