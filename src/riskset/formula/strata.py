"""Strata and groups: each row's number, and the labels."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from riskset.data.arrays import Ints
from riskset.data.dtypes import is_blank
from riskset.data.errors import DataError, listing
from riskset.data.table import Table, sorted_codes
from riskset.formula.expressions import Expression
from riskset.formula.factors import joined
from riskset.formula.labels import refuse_respelt
from riskset.formula.parsing import Terms, parse_expression


def read_strata(terms: Terms, table: Table) -> tuple[Ints, list[Any] | None]:
    """Number each row's stratum from 0, and label the strata if the formula has any."""
    if not terms.strata:
        return np.zeros(len(table), dtype=np.intp), None
    return read_groups(terms.strata, table)


def find_strata(terms: Terms, people: Table, strata: list[Any] | None) -> Ints:
    """Each new person's number among a fit's strata."""
    codes, labels = read_strata(terms, people)
    if strata is None or labels is None:
        return codes
    place = {label: i for i, label in enumerate(strata)}
    if unknown := [label for label in labels if label not in place]:
        raise DataError(f"The fit has no stratum {listing(unknown)}; it has {listing(strata)}.")
    return np.array([place[label] for label in labels])[codes]


def parse_groups(names: Iterable[str], data: Any) -> list[Expression]:
    """Parse the columns or comparisons that an argument lists."""
    return [parse_expression(name, getattr(data, "columns", ())) for name in names]


def read_groups(expressions: Sequence[Expression], table: Table) -> tuple[Ints, list[Any]]:
    """Number each combination of the expressions' values from 0, and label them."""
    values = [expression.evaluate(table) for expression in expressions]
    for expression, column in zip(expressions, values, strict=True):
        table.refuse(
            is_blank(column),
            f"The stratum {expression.text!r} is undefined",
            "Give every row a stratum.",
        )
        refuse_respelt(table, column, expression.text)
    return sorted_codes(joined(*values))
