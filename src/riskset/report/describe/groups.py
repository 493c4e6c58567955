"""A study's groups of people, and who among them can describe each variable.

The design is read with the outcome alone, and again for each sampled variable that has blanks. Its
lost assays are then weighted up exactly as in a model of that variable.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from riskset.data.arrays import Bools, Ints
from riskset.data.complete_cases import lopsided
from riskset.data.errors import DataError, held_warnings
from riskset.data.table import Memory, Table
from riskset.design.base import Design
from riskset.design.fillers import find_filler
from riskset.design.horvitz_thompson import Weighting
from riskset.design.measure import Measured, measure
from riskset.design.phase_one import PhaseOne
from riskset.design.subsets import subset_is_known
from riskset.formula.expressions import Expression, columns_of
from riskset.formula.parsing import SurvivalFormula, Terms
from riskset.formula.strata import parse_groups
from riskset.report.describe.weighted_statistics import Cell, Variable

CASES, COHORT = "cases", "cohort"
# A variable was collected from everyone if the unsampled have it at least this often, relative to
# the sampled. One that only a few of them have was collected for some other reason.
_AS_OFTEN = 0.8
# Blanks that move the cases' share by less than this move a mean by under a tenth of the
# difference between the cases and the others.
_OTHER_MIX = 0.1
_HAS_VALUE = "_has_value_"


@dataclass(frozen=True)
class StudyGroups:
    """Everyone in the table, and the sample before any variable's blanks are considered.

    Arrays have a value for each person in phase one.
    """

    outcome: SurvivalFormula
    design: Design | None
    phase_one: PhaseOne
    sample: Measured

    @classmethod
    def of(cls, formula: SurvivalFormula, data: Any, design: Design | None, id: str | None) -> Self:
        """Check the design against the table."""
        outcome = replace(formula, right=Terms((), {}, (), formula.right.names))
        phase_one = PhaseOne.of(formula, data, [] if design is None else design._columns(data), id)
        sample = measure(outcome, data, design, id=id)
        return cls(outcome, design, replace(phase_one, formula=outcome), sample)

    @cached_property
    def groups(self) -> dict[str, Bools]:
        """The cases, those drawn to compare with them, and the cohort, all within any subset."""
        phase_one = self.phase_one
        cohort, case = (
            phase_one.anyone(self._rows),
            phase_one.anyone(self._rows & phase_one.rows.event),
        )
        name, column = ("non-cases", None) if self.design is None else self.design._comparison
        drawn = self._sampled & ~case
        if column is not None:
            drawn = phase_one.marks(column, f"the {name}", "everyone else") & cohort
        return {CASES: case, name: drawn, COHORT: cohort}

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
        phase_one, table = self.phase_one, self._table
        known = self._rows & ~expression.blank(table)
        has_value = phase_one.anyone(known)
        if not (has_value & self._sampled).any():
            raise DataError(f"{expression.text!r} is blank for everyone who could be described.")
        weight, rest = np.ones(len(phase_one)), self.groups[COHORT] & ~self._sampled
        if self.design is None or (
            self._lists_everyone
            and self._was_asked_of(rest, self._sampled, expression, known)
            and not self._is_unlike_the_sample(expression)
        ):
            asked, sample = self.groups[COHORT], None
            self._refuse_another_mix(expression.text, has_value)
        else:
            asked, sample = self._sampled, self._with_losses(self.design, has_value)
            weight[self._people(sample)] = sample.weighting.weight
        first = self._earliest(known & asked[phase_one.person])
        person, rows = phase_one.person[first], replace(table.where(first), memory=Memory())
        rows = rows.standing_for(weight[person], self.groups[CASES][person])
        variable = Variable.of(expression, rows, person, len(phase_one))
        cells = [self._cell(name, variable, asked, sample) for name in self.groups]
        if self._is_one_sided(has_value & asked):  # such as a tumour's stage, which only cases have
            nothing = np.full_like(cells[-1].values, np.nan)
            cells[-1] = replace(cells[-1], values=nothing, missing=0)
        elif sample is not None:
            self.sample.require_coverage()
        return cells

    def _cell(self, group: str, variable: Variable, asked: Bools, sample: Measured | None) -> Cell:
        """People are counted as they are, unless they are a sample from the group."""
        members = self.groups[group]
        missing = int((members & asked & np.isnan(variable.values)).sum())
        if sample is not None and self._is_sampled_from(group, sample):
            values = np.where(members, variable.values, np.nan)[self._people(sample)]
            return Cell(group, variable, values, sample.weighting, missing)
        values = variable.values[members & asked]
        return Cell(group, variable, values, Weighting.of_everyone(len(values)), missing)

    def _is_sampled_from(self, group: str, with_losses: Measured) -> bool:
        """Cases who were all asked stay as they are, with their blanks counted."""
        sample = with_losses if group == COHORT else self.sample
        weight = sample.weighting.weight_from(0)[self.groups[group][self._people(sample)]]
        return group in (CASES, COHORT) and bool((weight != 1).any())

    def _was_asked_of(
        self, rest: Bools, sampled: Bools, expression: Expression, known: Bools
    ) -> bool:
        """Whether the rest have it much as the sampled do. ``known`` marks the rows with it."""
        has_value = self.phase_one.anyone(known)
        if not rest.any() or has_value[rest].mean() < _AS_OFTEN * has_value[sampled].mean():
            return False
        return not _is_a_filler(
            expression, self.phase_one.table.where(known & rest[self.phase_one.person])
        )

    def _is_unlike_the_sample(self, expression: Expression) -> bool:
        """Whether the unsampled have fillers that vary, such as each sex's mean."""
        weight, first = np.zeros(len(self.phase_one)), self._earliest(self._rows)
        weight[self._people(self.sample)] = self.sample.weighting.weight
        table = replace(self.phase_one.table.where(first), memory=Memory())
        return bool(find_filler([expression], table, weight[self.phase_one.person[first]]))

    def _refuse_another_mix(self, name: str, has_value: Bools) -> None:
        """Those with a value cannot describe the cohort if they have far more cases, or fewer."""
        cohort = self.groups[COHORT]
        case, has = self.groups[CASES][cohort], has_value[cohort]
        differs = abs(case[has].mean() - case.mean()) > _OTHER_MIX
        if differs and lopsided(~has, case) and not self._is_one_sided(has_value):
            raise DataError(
                f"The blanks in {name!r} depend on the outcome: {case[has].mean():.0%} of those "
                f"with a value are cases, against {case.mean():.0%} of the cohort, so they cannot "
                "describe it. If only a sample was measured, describe that with design=, as in "
                'rs.design.case_cohort("subcohort"). If values were lost, mark those who have one '
                'in a column, and pass design=rs.design.two_phase("that_column", strata="event"). '
                "To describe only those people, pass data.dropna(subset=[...])."
            )

    def _with_losses(self, design: Design, has_value: Bools) -> Measured:
        """The sample with those who lack this variable weighted up, as in a model of it."""
        if has_value[self._sampled].all() or self._is_one_sided(has_value & self._sampled):
            return self.sample
        table, right = self.phase_one.table, self.outcome.right
        column = np.where(has_value[self.phase_one.person], 1.0, np.nan)
        right = replace(right, factors={_HAS_VALUE: Expression.of(_HAS_VALUE, right.names)})
        phase_one = replace(
            self.phase_one,
            formula=replace(self.outcome, right=right),
            table=table.holding(table.frame.assign(**{_HAS_VALUE: column})),
        )
        with held_warnings():  # of the blanks, which the table counts
            chosen, weighting = design._sample(phase_one)
        return Measured(chosen.table, chosen.outcome, chosen.person, weighting)

    def _is_one_sided(self, people: Bools) -> bool:
        """Whether these people lack the cohort's cases, or its non-cases, altogether."""
        case = self.groups[CASES]
        return len(np.unique(case[people])) < len(np.unique(case[self.groups[COHORT]]))

    def _people(self, sample: Measured) -> Ints:
        cohort_index = sample.weighting.cohort_index
        return self.phase_one.person[cohort_index.row[: cohort_index.measured]]

    def _earliest(self, rows: Bools, *, last: bool = False) -> Bools:
        """Mark each person's first of these rows, or their last."""
        if self.phase_one.id is None:
            return rows
        places, time = np.flatnonzero(rows), self.phase_one.rows.exit[rows]
        places = places[np.argsort(-time if last else time, kind="stable")]
        first = places[np.unique(self.phase_one.person[places], return_index=True)[1]]
        return np.isin(np.arange(len(rows)), first)

    @cached_property
    def _table(self) -> Table:
        """The outcome's columns are those of a person's whole follow-up, in each of their rows."""
        phase_one, table, outcome = self.phase_one, self.phase_one.table, self.outcome
        if phase_one.id is None:
            return table
        whole = {}
        starts = [] if outcome.entry is None else [outcome.entry]
        for last, expressions in ((True, [outcome.exit, outcome.event]), (False, starts)):
            rows = np.flatnonzero(self._earliest(self._rows, last=last))
            source = phase_one.first_row.copy()
            source[phase_one.person[rows]] = rows
            for name in columns_of(expressions):
                whole[name] = table.stored(name).array.take(source[phase_one.person])
        return table.holding(table.frame.assign(**whole))

    @cached_property
    def _subset(self) -> tuple[Bools, bool]:
        """The rows that are known to be in any subset, and whether everyone was asked about it."""
        phase_one, every_row = self.phase_one, np.ones(len(self.phase_one.table), dtype=bool)
        if self.design is None or not self.design._subset:
            return every_row, True
        with held_warnings():  # which were issued when the sample was read
            chosen = self.design._sample(phase_one)[0]
        sampled, lost = self._sampled.copy(), chosen.missing
        sampled[chosen.members[np.append(lost.outside, lost.unplaced)]] = True
        conditions = tuple(parse_groups(self.design._subset, phase_one.table))
        rest = ~sampled & (phase_one.kind >= 0)
        of_everyone = all(
            self._was_asked_of(rest, sampled, condition, ~condition.blank(phase_one.table))
            for condition in conditions
        ) and subset_is_known(self.design, phase_one)
        asked = every_row if of_everyone else sampled[phase_one.person]
        return replace(phase_one, subset=conditions).in_subset(asked)[0], of_everyone

    @cached_property
    def _rows(self) -> Bools:
        """The rows that describe the cohort's people."""
        return np.asarray(self._subset[0] & (self.phase_one.kind >= 0)[self.phase_one.person])

    @cached_property
    def _sampled(self) -> Bools:
        return np.isin(np.arange(len(self.phase_one)), self._people(self.sample))

    @cached_property
    def _lists_everyone(self) -> bool:
        """Whether the whole cohort has rows, and the formula's outcome, as a second one may not.

        With known chances, a table of the sample alone does not say that anyone is absent.
        """
        weighting = self.sample.weighting
        has_others = weighting.cohort_index.measured < len(weighting.cohort_index.row)
        is_whole = weighting.cohort_index.is_whole and self._subset[1]
        is_whole &= len(weighting.cohort_index.row) <= int((self.phase_one.kind >= 0).sum())
        return is_whole and (has_others or bool((weighting.weight == 1).all()))


def _is_a_filler(expression: Expression, unsampled: Table) -> bool:
    """Whether the unsampled all have one value in a column, such as 0 or "not measured"."""
    return any(unsampled.column(name).nunique() == 1 for name in expression.columns)
