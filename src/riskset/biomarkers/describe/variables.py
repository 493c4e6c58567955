"""One characteristic, with a value for each person."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from riskset.data.arrays import Floats, Ints
from riskset.data.errors import DataError
from riskset.data.formulas.expressions import Expression
from riskset.data.formulas.levels import number_levels
from riskset.data.formulas.matrix import read_levels
from riskset.data.formulas.parsing import SurvivalFormula
from riskset.data.formulas.quantile_groups import describe_cuts
from riskset.data.table import Table

YES = "yes"  # the one level that is shown of a true/false or 0/1 variable


@dataclass(frozen=True)
class Variable:
    """A number or a factor.

    Attributes
    ----------
    values
        For each person in the census, a number or a place among the levels. NaN is a blank.
    levels
        The label of each level that is shown, by its place. A number has none.
    notes
        Where any quantile groups were cut.
    """

    name: str
    values: Floats
    levels: dict[int, str]
    notes: tuple[str, ...]

    @classmethod
    def of(cls, expression: Expression, table: Table, person: Ints, people: int) -> Self:
        """From a row with a value for each of some people."""
        values = np.full(people, np.nan)
        values[person], levels = _read(expression, table)
        return cls(expression.text, values, levels, tuple(describe_cuts(table.memory)))

    @property
    def label(self) -> str:
        """Its name without a ``C(...)`` or ``I(...)`` around a plain column or sum."""
        wrapped = re.fullmatch(r"C\(([^(),]+)(?:,.*)?\)|I\(([^()]+)\)", self.name)
        return (wrapped[1] or wrapped[2]) if wrapped else self.name


def characteristics(formula: SurvivalFormula) -> list[Expression]:
    """What a formula lists. A model's will do: an interaction gives its factors."""
    formula.right.refuse_offsets("describe")
    strata = [Expression.of(f"C({e.code})", e.names) for e in formula.right.strata]
    covariates = [e for e in formula.right.covariates if not e.text.startswith("strata(")]
    listed = {expression.text: expression for expression in (*covariates, *strata)}
    if not listed:
        raise DataError('List the variables after the ~, as in "Surv(time, event) ~ age + sex".')
    return list(listed.values())


def _read(expression: Expression, table: Table) -> tuple[Floats, dict[int, str]]:
    name, column = expression.text, expression.evaluate(table)
    levels = read_levels(expression, expression.term(table), table)
    if levels is not None:
        places = number_levels(column, levels, name)
        return np.where(places < 0, np.nan, places), dict(enumerate(map(str, levels)))
    numbers = table.numbers(column, name)
    table.refuse(
        ~np.isfinite(numbers),
        f"{name!r} is infinite or undefined",
        "Correct those rows, or make them blank. A log of 0 is a common cause.",
    )
    return numbers, {1: YES} if np.isin(numbers, [0, 1]).all() else {}
