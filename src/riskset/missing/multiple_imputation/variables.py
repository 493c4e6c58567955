"""The variables that multiple imputation fills in: their measured values, and who lacks them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import DataError, counted
from riskset.data.histories import Histories
from riskset.data.table import Table
from riskset.design.phases import post_stratification
from riskset.formula.expressions import Expression
from riskset.formula.parsing import Terms
from riskset.formula.rows import check_known_in_advance, find_blanks
from riskset.missing.cohort import IncompleteCohort, require_measured
from riskset.missing.normal_scores import NormalScores

_FEWEST_OF_A_KIND = 5  # measured cases, and measured non-cases, where many of them are blank


@dataclass(frozen=True)
class Column:
    """A column with blanks. ``codes`` has each person's place among its values, or −1."""

    name: str
    scale: NormalScores
    codes: Ints

    @property
    def blank(self) -> Bools:
        """The people who have no value."""
        return self.codes < 0


@dataclass(frozen=True)
class Variables(IncompleteCohort):
    """A cohort with a `Column` for each that it imputes."""

    columns: tuple[Column, ...]

    @classmethod
    def of(cls, cohort: IncompleteCohort) -> Self:
        """Refuse what cannot be imputed."""
        table, terms = cohort.table, cohort.formula.right
        _check_strata(terms, table)
        require_measured(table, cohort.imputed)
        for expression in terms.covariates:
            _learn(expression, table, cohort.imputed)
        auxiliary = cohort.auxiliary.coding.terms
        check_known_in_advance(replace(cohort.formula, right=auxiliary), table, cohort.outcome)
        columns = tuple(_read_column(table, name, cohort.histories) for name in cohort.imputed)
        for column in columns:
            _require_both_kinds(column, cohort.case)
        return cls(**vars(cohort), columns=columns)

    def weights(self, column: Column) -> Floats:
        """Those that give its measured people the cohort's share of cases. Their mean is 1."""
        case, known = self.case.astype(np.intp), ~column.blank
        stands_for = post_stratification(case, self.weight * known, self.weight)
        weight = self.weight[known] * stands_for[case[known]]
        return np.asarray(weight / weight.mean())

    def filled(self, codes: Ints, rows: Ints | None = None) -> Table:
        """The table with the values of column × row ``codes``; or else some rows, in any order."""
        table = self.table
        if rows is not None:
            frame = table.frame.iloc[rows].reset_index(drop=True)
            table = replace(table.holding(frame), labels=table.index[rows])
        values = {
            column.name: column.scale.values.iloc[own].set_axis(table.positions)
            for column, own in zip(self.columns, codes, strict=True)
        }
        return table.holding(table.frame.assign(**values))


def _check_strata(terms: Terms, table: Table) -> None:
    for name, blank in find_blanks(table, terms.strata).items():
        table.refuse(
            blank,
            f"The stratum {name!r} is missing",
            "A stratum cannot be imputed, since each has a baseline hazard of its own. Make it a "
            "factor with C(...) in place of strata(...), or remove those rows.",
        )


def _learn(expression: Expression, table: Table, imputed: Sequence[str]) -> None:
    """Have a term find any centre or knots among the measured values, and never the imputed."""
    own = [name for name in expression.columns if name in imputed]
    known = ~table.blank(own)
    if not known.any():
        raise DataError(
            f"Nobody has all the columns of {expression.text!r}, so nothing is known of its "
            "effect. Remove it from the formula."
        )
    if own:
        expression.term(table.where(known))


def _read_column(table: Table, name: str, histories: Histories) -> Column:
    blank, first = table.blank([name]), histories.first_row
    measured = table.where(~blank).column(name)
    scale, codes = NormalScores.of(measured), np.full(len(table), -1)
    if len(scale.values) == 1:
        raise DataError(f"{name!r} is constant where it is measured. Remove it from the formula.")
    codes[~blank] = scale.codes(measured)
    table.refuse(
        codes != codes[first][histories.person],
        f"{name!r} changes within a person, or is blank in only some of their rows,",
        "A column with blanks is imputed once for each person. Give all of a person's rows one "
        "value, such as that at entry, or leave them all blank.",
    )
    return Column(name, scale, codes[first])


def _require_both_kinds(column: Column, case: Bools) -> None:
    """A hazard ratio compares the cases' values with the others', so both must be seen."""
    for kind, who in (("case", case), ("non-case", ~case)):
        blank = int(column.blank[who].sum())
        known = int(who.sum()) - blank
        if known < min(_FEWEST_OF_A_KIND, blank // 2):
            raise DataError(
                f"{column.name!r} is measured in {counted(known, kind)} and blank in {blank:,}, "
                f"which is too few to learn its effect from. Measure more {kind}s, or remove it "
                "from the formula."
            )
