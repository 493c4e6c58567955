"""Having terms learn their centres, cuts and knots from a sample as it stands for its cohort."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from riskset.data.arrays import Bools, Ints
from riskset.data.errors import DataError, held_warnings
from riskset.data.table import Table
from riskset.formula.expressions import Expression
from riskset.formula.parsing import SurvivalFormula


def learn_despite_blanks(
    formula: SurvivalFormula, table: Table, read: Callable[[SurvivalFormula], Table]
) -> None:
    """Have each term learn what it would if the terms with other blanks were not there.

    ``read`` gives a formula's rows with their standing, as it gave ``table``. Rows that are whole
    people need none of this, since their memory has kept those that were dropped.
    """
    right, memory = formula.right, table.memory
    if not memory.lacking or table.standing is None or table.standing.is_plain:
        return
    lacking = memory.lacking & {*right.columns, *(e.text for e in right.expressions)}
    lacking -= set(formula.outcome_columns)
    whole = [e for e in right.expressions if lacking.isdisjoint([e.text, *e.columns])]
    others = {code: factor for code, factor in right.factors.items() if factor in whole}
    rest = replace(right.only([]), strata=tuple(e for e in right.strata if e in whole))
    for expression in right.expressions:
        if not expression.learns or lacking <= {expression.text, *expression.columns}:
            continue
        try:
            with held_warnings():
                factors = others | {expression.code: expression}
                rows = read(replace(formula, right=replace(rest, factors=factors)))
        except DataError:  # there is no such model to agree with, so the fit's own rows serve
            continue
        _learn(expression, rows, table)


def _learn(expression: Expression, rows: Table, table: Table) -> None:
    expression.term(rows)
    table.memory.found.update(rows.memory.found)
    table.memory.cuts.update(rows.memory.cuts)


def cut_before_imputing(
    expressions: Iterable[Expression], table: Table, event: Bools, person: Ints
) -> None:
    """Have the table learn any means, scales and quantiles from its measured values.

    The measured cases and non-cases are each weighted up to the cohort's number of them.
    """
    case = (np.bincount(person, event) > 0)[person].astype(np.intp)
    share = 1 / np.bincount(person)[person]
    for expression in (e for e in expressions if e.counts_people):
        if not (known := ~expression.blank(table)).any():
            continue  # the caller refuses a term that nobody has
        everyone, measured = (np.bincount(case, share * w, 2)[case] for w in (1, known))
        weight = everyone[known] / measured[known]
        sample = table.where(known).standing_for(weight, event[known], person[known])
        _learn(expression, sample, table)
