"""The columns of the model matrix that move with the imputed values.

Imputed values are ``codes``, column × row: places among each column's measured values. So each term
can be tabulated once, and drawing a column recomputes only the terms that it enters. The offset
counts as the matrix's last column, whose coefficient is 1.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from riskset.data.arrays import Floats, Ints
from riskset.data.errors import DataError, listing
from riskset.formula.covariates import Coding
from riskset.formula.expressions import Expression, columns_of
from riskset.formula.parsing import is_strata
from riskset.missing.multiple_imputation.variables import Variables


@dataclass(frozen=True)
class Computed:
    """Any formula, worked out afresh each time. ``moving`` has the positions of the columns."""

    cohort: Variables
    coding: Coding
    moving: Ints

    @property
    def reads(self) -> Ints:
        """The imputed columns whose codes it must be given, in order."""
        return np.arange(len(self.cohort.columns))

    def moved_by(self, column: int) -> Self:
        """The part of it that may change with one imputed column."""
        return self

    def at(self, rows: Ints, codes: Ints) -> Floats:
        """The moving columns in some rows, which may repeat."""
        x, offset = self.coding.rows_of(self.cohort.filled(codes, rows))
        matrix = with_offset(x, offset)[:, self.moving]
        if not np.isfinite(matrix).all():
            raise undefined(self.cohort)
        return matrix

    def highest(self, rows: Ints, codes: Ints, column: int, beta: Floats) -> Floats:
        """A bound on their share of the log ratio, over all of one column's values."""
        return np.full(len(rows), np.inf)


@dataclass(frozen=True)
class Tabulated:
    """The same, a hundred times faster, if each factor with an imputed column reads nothing else.

    A column of the matrix is then a number for the row, times a number for each imputed value.

    Attributes
    ----------
    base
        Row × moving column.
    reads, multipliers
        The imputed columns whose codes it must be given, and for each: value × moving column.
    """

    moving: Ints
    base: Floats
    reads: Ints
    multipliers: tuple[Floats, ...]

    @classmethod
    def of(cls, exact: Computed, matrix: Floats, codes: Ints) -> Self:
        """Find the numbers by changing one thing at a time in a row where the column is not 0."""
        rows, width = np.arange(len(matrix)), len(exact.moving)
        anchors = np.abs(matrix[:, exact.moving]).argmax(axis=0)
        base = np.empty((len(rows), width))
        multipliers = [np.empty((len(c.scale.values), width)) for c in exact.cohort.columns]
        for anchor in np.unique(anchors):
            own, held = anchors == anchor, codes[:, [anchor]]
            base[:, own] = exact.at(rows, held.repeat(len(rows), axis=1))[:, own]
            for column, multiplier in enumerate(multipliers):
                varied = held.repeat(len(multiplier), axis=1)
                varied[column] = np.arange(len(multiplier))
                values = exact.at(np.full(len(multiplier), anchor), varied)
                multiplier[:, own] = values[:, own] / base[anchor, own]
        return cls(exact.moving, base, exact.reads, tuple(multipliers))

    def moved_by(self, column: int) -> "Tabulated":
        """The part of it that changes with one imputed column."""
        own = (self.multipliers[column] != 1).any(axis=0)
        tables = [multiplier.compress(own, axis=1) for multiplier in self.multipliers]
        reads = [k for k, table in enumerate(tables) if k == column or (table != 1).any()]
        base = self.base.compress(own, axis=1)
        return Tabulated(self.moving[own], base, np.array(reads), tuple(tables[k] for k in reads))

    def at(self, rows: Ints, codes: Ints, without: int | None = None) -> Floats:
        """The moving columns in some rows, which may repeat."""
        matrix = self.base.take(rows, axis=0)
        for column, multiplier, own in zip(self.reads, self.multipliers, codes, strict=True):
            if column != without:
                matrix *= multiplier.take(own, axis=0)
        return matrix

    def highest(self, rows: Ints, codes: Ints, column: int, beta: Floats) -> Floats:
        """A bound on their share of the log ratio, over all of one column's values."""
        rest = self.at(rows, codes, without=column).T
        multiplier = self.multipliers[self.reads.searchsorted(column)]
        bound = np.zeros(len(rows))
        for own, factors in zip(rest, (multiplier * beta).T, strict=True):
            bound += np.maximum(own * factors.min(), own * factors.max())
        return bound


def moving_columns(
    cohort: Variables, coding: Coding, matrix: Floats, codes: Ints
) -> Computed | Tabulated:
    """The quickest form that the formula allows, given its matrix for one set of values."""
    imputed, read = set(cohort.imputed), columns_read(coding)
    moving = np.flatnonzero([not imputed.isdisjoint(names) for names in read])
    for j in moving[moving < len(coding.names)]:
        _require_support(cohort, coding.names[j], matrix[:, j], sorted(imputed & read[j]))
    exact = Computed(cohort, coding, moving)
    if mixed_factors(cohort) or not imputed.isdisjoint(read[-1]):
        return exact
    return Tabulated.of(exact, matrix, codes)


def with_offset(x: Floats, offset: Floats | None) -> Floats:
    """The matrix, with the offset as its last column."""
    return np.column_stack([x, np.zeros(len(x)) if offset is None else offset])


def columns_read(coding: Coding) -> list[set[str]]:
    """For each column of that matrix, the columns of the table that it is made from."""
    terms, read = coding.terms, [set[str]() for _ in coding.names]
    for term in terms.terms:
        if not is_strata(term):
            for j in coding.groups.get(terms.name_of(term), ()):
                read[j] = set(columns_of(terms.factors[factor.expr] for factor in term.factors))
    return [*read, set(columns_of(terms.offsets))]


def mixed_factors(cohort: Variables) -> list[Expression]:
    """The factors, such as ``I(x / w)``, that read an imputed column together with another."""
    imputed = set(cohort.imputed)
    several = [e for e in cohort.formula.right.covariates if len(e.columns) > 1]
    return [e for e in several if not imputed.isdisjoint(e.columns)]


def undefined(cohort: Variables) -> DataError:
    """The error for measured values that the formula cannot take when others are given them."""
    if mixed := mixed_factors(cohort):
        return DataError(
            f"Some imputed values leave {listing(e.text for e in mixed)} undefined. Compute it as "
            "a column before the fit, so that it is imputed itself."
        )
    return DataError(
        f"Imputing {listing(cohort.imputed)} gives a combination of levels that nobody measured "
        "has. Merge levels, or remove the interaction."
    )


def _require_support(cohort: Variables, name: str, values: Floats, imputed: list[str]) -> None:
    measured = values[~cohort.table.blank(imputed)]
    if not len(measured) or np.ptp(measured) == 0:
        raise DataError(
            f"{name!r} does not vary among the people in whom {listing(imputed)} is measured, so "
            "its estimate would rest on imputed values alone. Merge levels, or remove the term."
        )
