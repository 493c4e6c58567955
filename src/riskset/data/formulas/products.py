"""The usual model matrix, built without formulaic: each column is a product of factors' parts.

A simulation builds thousands of small matrices, and formulaic's set-up is most of their cost. The
columns and their names here are the ones that it would give, less the intercept.
"""

import itertools
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats
from riskset.data.formulas.levels import Categories
from riskset.data.formulas.operations import basis_of
from riskset.data.formulas.parsing import Terms

_BLOCK = 2**15  # cells of the matrix, which stay in the processor's cache while they are filled


class Part(NamedTuple):
    """One column of a factor: its numbers, the mark of a ``level``, or a ``piece`` of a basis."""

    code: str
    name: str
    level: int | None = None
    piece: Any = None

    def values(self, columns: Mapping[str, Any], rows: slice) -> Any:
        """Its value in some of the rows."""
        column = columns[self.code]
        if self.piece is not None:
            return column[self.piece][rows]
        return column[rows] if self.level is None else column[rows] == self.level


@dataclass(frozen=True)
class Products:
    """Each term's positions and each column's name, as in formulaic, and each column's parts."""

    term_indices: Mapping[Any, list[int]]
    column_names: tuple[str, ...]
    parts: tuple[tuple[Part, ...], ...]

    @classmethod
    def of(
        cls,
        terms: Terms,
        values: Mapping[str, Any],
        levels: Mapping[str, pd.Index],
        left_out: Collection[Any],
    ) -> Self | None:
        """``None`` for other contrasts than the default, or an interaction without its margins."""
        parts = {code: _parts(code, value, levels.get(code)) for code, value in values.items()}
        if not _has_margins(terms, levels):
            return None
        products: list[tuple[Part, ...]] = []
        positions = {}
        for term in terms.terms:
            sides = [own for factor in term.factors if (own := parts.get(factor.expr)) is not None]
            if len(sides) < len(term.factors):
                return None
            if term not in left_out:
                # As in R, the first factor varies fastest.
                crossed = [product[::-1] for product in itertools.product(*sides[::-1])]
                positions[term] = list(range(len(products), len(products) + len(crossed)))
                products += crossed
        names = tuple(":".join(part.name for part in product) for product in products)
        return cls(positions, names, tuple(products))

    def matrix(self, columns: Mapping[str, Any], rows: int) -> Floats:
        """From each factor's values as floats, its levels as integers from 0, or its basis."""
        columns = {code: basis_of(column) or column for code, column in columns.items()}
        matrix = np.empty((rows, len(self.parts)))
        step = max(_BLOCK // max(len(self.parts), 1), 1024)
        with np.errstate(all="ignore"):
            for start in range(0, rows, step):
                block = slice(start, start + step)
                for j, (first, *others) in enumerate(self.parts):
                    product = first.values(columns, block)
                    for other in others:
                        product = product * other.values(columns, block)
                    matrix[block, j] = product
        return matrix


def _parts(code: str, value: Any, levels: pd.Index | None) -> list[Part] | None:
    """A factor's columns, without its first level; ``None`` if formulaic must code it."""
    if isinstance(value, Categories) and (value.contrasts is not None or not value.spans_intercept):
        return None
    if levels is not None:
        later = enumerate(levels.tolist()[1:], start=1)
        return [Part(code, f"{code}[T.{name}]", level=i) for i, name in later]
    if isinstance(value, pd.Series):
        return [Part(code, code)]
    if basis := basis_of(value):
        return [Part(code, f"{code}[{piece}]", piece=piece) for piece in basis]
    return None


def _has_margins(terms: Terms, levels: Mapping[str, pd.Index]) -> bool:
    """Whether taking any one categorical factor out of a term leaves an earlier term.

    Only then does every factor lose its first level.
    """
    earlier: set[frozenset[str]] = {frozenset()}
    for term in terms.terms:
        codes = frozenset(factor.expr for factor in term.factors)
        if any(codes - {code} not in earlier for code in codes if code in levels):
            return False
        earlier.add(codes)
    return True
