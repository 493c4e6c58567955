"""Which rows a formula can use, and whether its covariates are known before its outcome."""

from collections.abc import Iterable

import numpy as np
from scipy import special

from riskset.data.arrays import Bools
from riskset.data.errors import DataError, counted
from riskset.data.formulas.expressions import Expression
from riskset.data.formulas.operations import as_frame
from riskset.data.formulas.parsing import SurvivalFormula
from riskset.data.formulas.spelling import SPLITTING
from riskset.data.outcome import Outcome, as_flags, read_outcome
from riskset.data.table import Table

_UNEVEN = 1e-3  # the p-value below which cases and non-cases are said to be lost unevenly


def read_rows(
    formula: SurvivalFormula, table: Table, columns: Iterable[str | None] = (), *, remedy: str = ""
) -> tuple[Table, Outcome]:
    """Drop the rows that lack anything which the formula or these columns need, with a warning.

    It ends with the ``remedy`` if any of the blanks are in a covariate.
    """
    blanks = find_blanks(table, formula.expressions, columns)
    advice = _advice(formula, table, blanks)
    if any(name in blanks for e in formula.right.covariates for name in (e.text, *e.columns)):
        advice = f"{advice} {remedy}".strip()
    if blanks:
        table = table.where(table.without(blanks, advice))
    outcome = read_outcome(formula, table)
    check_known_in_advance(formula, table, outcome)
    return table, outcome


def find_blanks(
    table: Table, expressions: Iterable[Expression], columns: Iterable[str | None] = ()
) -> dict[str, Bools]:
    """The rows with no value, for each column or expression that has some.

    An expression such as ``died_on.notna()`` answers for itself, in the rows that the rest leave.
    """
    own: dict[str, Expression] = {}
    plain: list[str] = []
    for expression in expressions:
        if expression.handles_blanks:
            own[expression.text] = expression
        else:
            plain += expression.columns
    blanks = table.blanks([*plain, *columns])
    if not own:
        return blanks
    left = ~table.any_of(blanks)
    for text, expression in own.items():
        blank = np.zeros(len(table), dtype=bool)
        blank[left] = expression.blank(table.where(left))
        if blank.any():
            blanks[text] = blank
    return blanks


def check_known_in_advance(formula: SurvivalFormula, table: Table, outcome: Outcome) -> None:
    """Refuse a covariate made from the exit time, which predicts the outcome by being it."""
    starts = formula.entry.columns if formula.entry else ()
    ends = set(formula.exit.columns).difference(starts, formula.exit.subtracted)
    suspects = [e for e in formula.right.expressions if ends and ends <= set(e.columns)]
    for expression in suspects:
        if not _holds_throughout(expression, formula, table, outcome):
            raise DataError(
                f"{expression.text!r} uses the exit time {formula.exit.text!r}, which is not known "
                f"until follow-up ends, and would show an effect where there is none. {SPLITTING}"
            )


def _holds_throughout(
    expression: Expression, formula: SurvivalFormula, table: Table, outcome: Outcome
) -> bool:
    """Whether rows are split so that a function of time is the same at all their event times."""
    if outcome.entry is None or not formula.exit.is_column:
        return False
    times = np.append(np.unique(outcome.exit[outcome.event]), np.inf)
    first = times[np.searchsorted(times, outcome.entry, side="right")]
    exit_ = table.column(formula.exit.text)
    earlier = table.frame.assign(**{formula.exit.text: exit_.mask(first < outcome.exit, first)})
    at_exit, at_first = (as_frame(expression.term(t)) for t in (table, table.holding(earlier)))
    return bool((at_exit.to_numpy() == at_first.to_numpy()).all())


def _advice(formula: SurvivalFormula, table: Table, blanks: dict[str, Bools]) -> str:
    """What to say of dropped rows that will bias the fit, if there is reason to think so."""
    if not blanks:
        return ""
    lost, known = table.any_of(blanks), ~formula.event.blank(table)
    event = as_flags(formula.event.evaluate(table.where(known))) if known.any() else None
    if event is None:
        return ""
    counts = np.bincount(2 * event + lost[known], minlength=4).astype(float)
    kept_others, lost_others, kept_cases, lost_cases = counts
    if kept_cases and not kept_others and not known.all():
        return (
            "Every row that remains ends in the event. If a blank means that there was none, "
            "write it so, as in cause.fillna(0) == 1."
        )
    cases, others = kept_cases + lost_cases, kept_others + lost_others
    margins = cases * others * (kept_cases + kept_others) * (lost_cases + lost_others)
    excess = lost_cases * kept_others - lost_others * kept_cases
    if not margins or special.chdtrc(1, (cases + others) * excess**2 / margins) > _UNEVEN:
        return ""
    return (
        f"They are {counted(int(lost_cases), 'case')} and {counted(int(lost_others), 'non-case')}, "
        "which is far from the table's own mix, so survival and absolute risks from this fit are "
        "likely to be biased. If they are blank by design, describe that with design=."
    )
