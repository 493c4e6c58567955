"""A cohort with blanks: which columns to impute, for whom, and whether censoring depends on them.

If those with high values are followed for less time, the imputations do not know it. They fill the
late risk sets with high values, and the estimate can even change sign. Given their covariates and
their follow-up, measured and blank non-cases should be alike, however they were chosen. So a
column's imputed and measured values should lie on the same line against the length of follow-up.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.complete_cases import refuse_selective_blanks
from riskset.data.errors import DataError, counted, warn
from riskset.data.histories import Histories, refuse_if_split
from riskset.data.outcome import Outcome
from riskset.data.table import Table
from riskset.formula.expressions import Expression
from riskset.formula.outcome import read_outcome
from riskset.formula.parsing import SurvivalFormula, Terms
from riskset.formula.quantile_weights import cut_before_imputing
from riskset.formula.rows import check_known_in_advance, find_blanks, known_outcomes
from riskset.missing.reading import read_auxiliary, require_measured, require_whole_cohort
from riskset.missing.transformations import Transformation
from riskset.missing.working_model import Basis

_FEWEST_OF_A_KIND = 5  # measured cases, and measured non-cases, where many of them are blank


@dataclass(frozen=True)
class Column:
    """A column with blanks. ``codes`` has each person's place among its values, or −1."""

    name: str
    scale: Transformation
    codes: Ints

    @property
    def blank(self) -> Bools:
        """The people who have no value."""
        return self.codes < 0

    def weights(self, case: Bools) -> Floats:
        """Weights that give the measured people the cohort's share of cases. Their mean is 1."""
        kind = case.astype(np.intp)
        measured = kind[~self.blank]
        weight = np.bincount(kind)[measured] / np.bincount(measured)[measured]
        return np.asarray(weight / weight.mean())


@dataclass(frozen=True)
class IncompleteCohort:
    """The rows to fit, with their blanks still in them.

    Attributes
    ----------
    person
        Each row's person, numbered from 0.
    first, case
        Each person's earliest row, and whether they had the event.
    """

    terms: Terms
    table: Table
    outcome: Outcome
    auxiliary: Floats
    person: Ints
    first: Ints
    case: Bools
    columns: tuple[Column, ...]

    @classmethod
    def of(cls, formula: SurvivalFormula, data: Any, auxiliary: Terms, id: str | None) -> Self:
        """Read and check the table. Rows are dropped only for what cannot be imputed."""
        table = Table.of(data, [*formula.columns, *auxiliary.columns, id])
        table = _usable(formula, table, id)
        outcome = read_outcome(formula, table)
        _check_strata(formula.right, table)
        names = _to_impute(formula.right, table)
        require_measured(table, names)
        person = np.arange(len(table)) if id is None else pd.factorize(table.column(id))[0]
        table = table.standing_for(np.ones(len(table)), outcome.event, person)
        cut_before_imputing(formula.right.covariates, table, outcome.event, person)
        for expression in formula.right.covariates:
            _learn(expression, table, names)
        helpers = read_auxiliary(auxiliary, table)
        check_known_in_advance(replace(formula, right=auxiliary), table, outcome)

        histories = Histories(outcome, person)
        if id is not None:
            histories.check(table, id)
        elif names:
            refuse_if_split(outcome, "id", table, data)
        expressions = [*formula.right.covariates, *auxiliary.covariates]
        require_whole_cohort(data, table, histories, expressions)
        first, case = histories.first_row, outcome.event[histories.last_row]
        columns = tuple(_read_column(table, name, person, first) for name in names)
        for column in columns:
            _require_both_kinds(column, case)
        return cls(formula.right, table, outcome, helpers, person, first, case, columns)

    @property
    def imputed(self) -> list[str]:
        """The names of the columns with blanks."""
        return [column.name for column in self.columns]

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


def _usable(formula: SurvivalFormula, table: Table, id: str | None) -> Table:
    """Drop the rows with no outcome, or in which a term makes a blank of values that are known."""
    lost = find_blanks(table, formula.outcome, [id])
    for expression in formula.right.expressions:
        known = ~table.blank(expression.columns)
        if expression.handles_blanks and (made := expression.blank(table) & known).any():
            lost[expression.text] = made
    if lost and not table.any_of(lost).all():
        timed = known_outcomes(formula, table)
        rows, blanks = table.where(timed), {name: blank[timed] for name, blank in lost.items()}
        remedy = "They cannot be imputed. Give them values, or make the measured values blank."
        refuse_selective_blanks(rows, read_outcome(formula, rows), blanks, remedy=remedy)
    return table.where(table.without(lost))


def _check_strata(terms: Terms, table: Table) -> None:
    for name, blank in find_blanks(table, terms.strata).items():
        table.refuse(
            blank,
            f"The stratum {name!r} is missing",
            "A stratum cannot be imputed, since each has a baseline hazard of its own. Make it a "
            "factor with C(...) in place of strata(...), or remove those rows.",
        )


def _to_impute(terms: Terms, table: Table) -> list[str]:
    """The columns whose blanks leave a term with no value, as those of ``x.fillna(0)`` do not."""
    lacking = [e for e in terms.covariates if e.blank(table).any()]
    return list(table.blanks(name for expression in lacking for name in expression.columns))


def _learn(expression: Expression, table: Table, imputed: list[str]) -> None:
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


def _read_column(table: Table, name: str, person: Ints, first: Ints) -> Column:
    blank = table.blank([name])
    measured = table.where(~blank).column(name)
    scale, codes = Transformation.of(measured), np.full(len(table), -1)
    if len(scale.values) == 1:
        raise DataError(f"{name!r} is constant where it is measured. Remove it from the formula.")
    codes[~blank] = scale.codes(measured)
    table.refuse(
        codes != codes[first][person],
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


_LEVEL = 1e-3  # for each column
_FEWEST = 20  # measured non-cases, and blank ones


def check_censoring(
    cohort: IncompleteCohort, complete: Floats, scores: Sequence[Floats], kept: Sequence[Ints]
) -> None:
    """Warn of each column whose lines differ. ``scores`` has each column's value × number."""
    censored = ~cohort.case
    if censored.sum() < 2 * _FEWEST:
        return
    last_seen = pd.Series(cohort.outcome.exit).groupby(cohort.person).max()
    follow_up = last_seen[censored].rank(pct=True).to_numpy()
    x = Basis.of(complete[censored]).expand(complete[censored])
    for j, (column, score) in enumerate(zip(cohort.columns, scores, strict=True)):
        blank = column.blank[censored]
        if min(blank.sum(), (~blank).sum()) < _FEWEST:
            continue
        mean = sum(score[codes[j, censored]] for codes in kept) / np.float64(len(kept))
        both = np.column_stack([follow_up, mean])
        residuals = both - x @ np.linalg.lstsq(x, both, rcond=None)[0]
        if _p_value(residuals[~blank], residuals[blank]) < _LEVEL:
            warn(
                f"The imputed values of {column.name!r} are unlike those measured in non-cases "
                "with the same covariates and length of follow-up. Censoring or a competing "
                "event may depend on it, which can bias this fit badly. If something known for "
                "everyone explains the censoring, such as the date of entry, pass it as "
                "auxiliary. Otherwise use augmented_cox, or cox with design=."
            )


def _p_value(measured: Floats, imputed: Floats) -> float:
    """Whether the later columns have the same lines on the first in both groups, by Bonferroni."""
    (line, variance), (other, other_variance) = _lines(measured), _lines(imputed)
    t = np.abs(line - other) / np.sqrt(variance + other_variance + 1e-12)
    df = min(len(measured), len(imputed)) - 2
    return float(2 * t.size * special.stdtr(df, -t.max()))


def _lines(group: Floats) -> tuple[Floats, Floats]:
    """The intercepts and slopes of the later columns on the first, and their variances."""
    x, y = np.column_stack([np.ones(len(group)), group[:, 0]]), group[:, 1:]
    influence = np.linalg.pinv(x)
    lines = influence @ y
    squares = (y - x @ lines) ** 2
    # The robust variance is too small if only a few people left before the study closed.
    robust, usual = influence**2 @ squares, np.outer((influence**2).sum(1), squares.mean(0))
    return lines, np.maximum(robust, usual)
