"""Having terms learn their centres, cuts and knots from a sample as it stands for its cohort."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from riskset.data.errors import DataError, held_warnings
from riskset.data.table import Table
from riskset.formula.expressions import Expression
from riskset.formula.parsing import Formula

F = TypeVar("F", bound=Formula)


def learn_despite_blanks(formula: F, table: Table, read: Callable[[F], Table]) -> None:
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
        learn_from(expression, rows, table)


def learn_from(expression: Expression, rows: Table, table: Table) -> None:
    """Have a table remember what an expression finds in some other rows."""
    expression.term(rows)
    table.memory.found.update(rows.memory.found)
    table.memory.cuts.update(rows.memory.cuts)
