"""The right side of a formula as arrays, and the coding that every prediction goes through.

A result keeps its `Coding`: the levels, strata and column types, and a frozen copy of what its
terms learnt from whole columns. That can learn no more, so a prediction does not depend on who else
is in the table of new people.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats, Ints
from riskset.data.dtypes import is_blank
from riskset.data.errors import DataError, listing
from riskset.data.outcome import Outcome
from riskset.data.table import Memory, Table
from riskset.formula.expressions import Expression, columns_of
from riskset.formula.model_matrix import MatrixColumns
from riskset.formula.new_people import ColumnType, People, read_new_people
from riskset.formula.parsing import Terms
from riskset.formula.quantile_groups import describe_cuts
from riskset.formula.strata import find_strata, read_strata


@dataclass(frozen=True)
class Coding:
    """How a fit coded its people: the types, the levels, the strata, and what it learnt.

    Attributes
    ----------
    strata
        Their labels, if the formula has any.
    fitted
        The rows from which it learnt.
    """

    terms: Terms
    strata: list[Any] | None
    _layout: MatrixColumns
    memory: Memory
    fitted: Table

    @cached_property
    def types(self) -> Mapping[str, ColumnType]:
        """What each column held."""
        return {name: ColumnType.of(self.fitted.column(name)) for name in self.terms.columns}

    @property
    def names(self) -> tuple[str, ...]:
        """A name for each column of the matrix."""
        return self._layout.names

    @property
    def groups(self) -> Mapping[str, tuple[int, ...]]:
        """For each term of the formula, the positions of its columns."""
        return self._layout.groups

    @property
    def levels(self) -> Mapping[str, pd.Index]:
        """The levels of each factor that is categorical, by its code."""
        return self._layout.levels

    @property
    def absorbed(self) -> list[Expression]:
        """The factors that only modify others, since the strata or the time scale fix them."""
        return [self.terms.factors[code] for code in self._layout.absorbed.values]

    @property
    def crosses_strata(self) -> bool:
        """Whether a person's covariates depend on their stratum, and so hold in no other."""
        shared = set(columns_of(self.terms.strata)).intersection(columns_of(self.terms.covariates))
        return bool(shared or (self.terms.strata and self.absorbed))

    def notes(self) -> list[str]:
        """Lines for a printed fit: where groups were cut, and which main effects it lacks."""
        return describe_cuts(self.memory) + [
            f"{factor.text} has no effect of its own: the baseline hazard absorbs it"
            for factor in self.absorbed
            if not factor.code.startswith("strata(")
        ]

    def check_absorbed(self, people: People, time: float) -> None:
        """Refuse people whose absorbed factors are not those of their stratum up to this time."""
        ends = self._layout.absorbed.holds_until(
            self.terms, self.levels, people.table, people.stratum
        )
        for factor, end in zip(self.absorbed, ends.T, strict=True):
            people.table.refuse(
                end == -np.inf,
                f"The baseline hazard absorbs {factor.text!r}, so the fit predicts only for the "
                "value with which a stratum's follow-up starts. It has another",
                "Give that value. To compare others, fit a model in which neither the strata nor "
                "the time scale fix it.",
            )
            if end.min() <= time:
                raise DataError(
                    f"{factor.text!r} changes with time, so these values hold only before time "
                    f"{end.min():g}. Ask for earlier times. For curves that run on, put the "
                    "factor whose effect changes in strata(...), in place of the interaction."
                )

    def people(
        self, at: Any, *, strata: bool = True, types: Mapping[str, ColumnType] | None = None
    ) -> People:
        """Code one new person, or a table of them, in the fit's own types or in these.

        Without ``strata``, all are put in the first.
        """
        types = types or self.types
        terms = self.terms if strata else replace(self.terms, strata=())
        table = replace(read_new_people(at, types, terms.columns), memory=self.memory)
        needed = columns_of(e for e in terms.expressions if not e.handles_blanks)
        if absent := [name for name in needed if is_blank(table.stored(name)).any()]:
            where = f" in {table.name_rows(table.blank(absent))}" if len(table) > 1 else ""
            raise DataError(f"Give a value for every covariate; missing {listing(absent)}{where}.")
        x, offset = self._layout.rows(terms, table), _finite_offset(terms, table)
        stratum = find_strata(terms, table, self.strata)
        for name in terms.columns:
            types[name].refuse_if_new(table.column(name), name)
        return People(table, x, offset, stratum)

    def rows_of(self, table: Table) -> tuple[Floats, Floats]:
        """The matrix and the offset for columns that have the fit's own types, as imputed ones do.

        Where `people` would refuse a row, one of its numbers here is not finite.
        """
        table = replace(table, memory=self.memory)
        return self._layout.rows_or_blanks(self.terms, table), _offset(self.terms, table)


@dataclass(frozen=True)
class Predictors:
    """A fit's own rows: the matrix with no intercept, any offset, and each row's stratum."""

    x: Floats
    offset: Floats | None
    stratum: Ints
    coding: Coding

    def offsets_of(self, rows: Ints) -> Floats | None:
        """The offsets of some rows, if there are any."""
        return None if self.offset is None else self.offset[rows]


def read_predictors(
    terms: Terms, table: Table, outcome: Outcome | None = None, *, optional: bool = False
) -> Predictors:
    """Code rows that have no missing values. Unless ``optional``, there must be a covariate.

    A partial likelihood gives its ``outcome``, since its risk sets can absorb a period of time.
    """
    x, layout = MatrixColumns.of(terms, table, outcome)
    if not layout.names and not optional:
        raise DataError("The formula needs at least one covariate after the ~.")
    stratum, strata = read_strata(terms, table)
    offset = _finite_offset(terms, table) if terms.offsets else None
    for _, expression in terms.smooths:
        expression.evaluate(table)  # so that what it learns is remembered
    memory = Memory(dict(table.memory.found), frozen=True, cuts=dict(table.memory.cuts))
    return Predictors(x, offset, stratum, Coding(terms, strata, layout, memory, table))


def read_covariates(terms: Terms, table: Table) -> tuple[Floats, Coding]:
    """The matrix alone, for a method that has no place for an offset."""
    terms.refuse_offsets("This method")
    predictors = read_predictors(terms, table)
    return predictors.x, predictors.coding


def _offset(terms: Terms, table: Table) -> Floats:
    offsets = (table.numbers(e.evaluate(table), e.text) for e in terms.offsets)
    return sum(offsets, np.zeros(len(table)))


def _finite_offset(terms: Terms, table: Table) -> Floats:
    offset = _offset(terms, table)
    table.refuse(~np.isfinite(offset), "The offset is infinite or undefined", "Correct those rows.")
    return offset
