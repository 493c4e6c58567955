"""A formula's expensive columns, as functions of what an unmeasured person's values might be.

Each expensive variable is a category or an *amount*, which is continuous. A covariate *pattern* is
a combination of categories that some measured person has. Given the pattern, a column of the model
matrix is a known multiplier times at most one amount. So x'β is linear in the amounts, and they can
be integrated out. That is why a spline of an amount, or a product of two, is refused.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import DataError, listing
from riskset.data.memory import require_memory
from riskset.data.table import Table
from riskset.formula.expressions import Expression, columns_of
from riskset.formula.model_matrix import MatrixColumns
from riskset.formula.parsing import Terms
from riskset.missing.normal_scores import NormalScores

MOST_PATTERNS = 16
NO_AMOUNT = -1
_COPIES = 4  # of the model matrix for each pattern
_ELSEWHERE = "use augmented_cox or imputed_cox."


@dataclass(frozen=True)
class Patterns:
    """What is known of the measured people, and what might be true of anyone.

    Attributes
    ----------
    pattern, amounts
        Each measured person's pattern, numbered from the commonest, and their row of amounts.
    amount_of
        For each column, the amount that it is a multiple of, or `NO_AMOUNT`.
    multipliers
        Pattern × person × column: everyone's row if they had that pattern, and every amount were 1.
    """

    pattern: Ints
    amounts: Floats
    amount_of: Ints
    multipliers: Floats

    @classmethod
    def of(
        cls,
        terms: Terms,
        layout: MatrixColumns,
        table: Table,
        measured: Bools,
        expensive: Collection[str],
    ) -> Self:
        """Read the columns of a ``layout`` that was made from the measured people."""
        sample = table.where(measured)
        categories, amounts = _sort_factors(terms, layout, sample, expensive)
        pattern = _number_patterns(categories, sample)
        count, width = int(pattern.max()) + 1, len(layout.names)
        require_memory(
            _COPIES * count * len(table) * width,
            f"{count} combinations of expensive categories for {len(table):,} people",
            "Merge levels, or use augmented_cox.",
        )
        ones = dict.fromkeys(amounts, Expression.of("1.0", terms.names))
        unit = replace(terms, factors={**terms.factors, **ones})
        multipliers = []
        for donor in np.unique(pattern, return_index=True)[1]:
            alike = sample.frame[list(expensive)].iloc[np.full(len(table), donor)]
            frame = table.frame.copy()
            frame[list(expensive)] = alike.set_axis(frame.index)
            multipliers.append(layout.rows(unit, table.holding(frame)))
        values = [sample.numbers(e.evaluate(sample), e.text) for e in amounts.values()]
        return cls(
            pattern,
            np.reshape(values, (len(amounts), len(sample))).T,
            _amount_of(terms, layout, list(amounts)),
            np.array(multipliers),
        )

    def columns(self, kept: Ints) -> Self:
        """The same for some of the columns."""
        return replace(
            self, amount_of=self.amount_of[kept], multipliers=self.multipliers[..., kept]
        )


def _sort_factors(
    terms: Terms, layout: MatrixColumns, sample: Table, expensive: Collection[str]
) -> tuple[list[pd.Series], dict[str, Expression]]:
    """The measured people's categories, and the factors that are amounts, by their codes."""
    few_valued = [name for name in expensive if NormalScores.of(sample.column(name)).is_categorical]
    categories = [sample.column(name) for name in few_valued]
    amounts, seen = {}, set[str]()
    for code, factor in terms.factors.items():
        continuous = set(factor.columns).intersection(expensive).difference(few_valued)
        if not continuous:
            continue
        if len(continuous) < len(factor.columns):
            raise DataError(
                f"{factor.text!r} computes with a continuous expensive column and another kind. "
                f"Write an interaction with a colon, as in z:w, or {_ELSEWHERE}"
            )
        if code not in layout.levels and not isinstance(factor.term(sample), pd.Series):
            raise _curve_error([factor])
        values = factor.evaluate(sample)
        if code in layout.levels or NormalScores.of(values).is_categorical:
            categories.append(values.rename(factor.text))
            seen |= continuous
        else:
            amounts[code] = factor
    columns = columns_of(amounts.values())
    if len(amounts) > len(columns) or seen.intersection(columns):
        raise _curve_error([f for f in terms.factors.values() if set(f.columns) & set(columns)])
    return categories, amounts


def _curve_error(factors: list[Expression]) -> DataError:
    return DataError(
        "The flexible model needs the log hazard to be a straight line in each continuous "
        f"expensive term, so it cannot impute {listing([f.text for f in factors])}. Keep one "
        f"transformation of each column, or cut it into a few bands, or {_ELSEWHERE}"
    )


def _number_patterns(categories: list[pd.Series], sample: Table) -> Ints:
    codes = [np.zeros(len(sample)), *(pd.factorize(c, sort=True)[0] for c in categories)]
    _, pattern, counts = np.unique(codes, axis=1, return_inverse=True, return_counts=True)
    if len(counts) > MOST_PATTERNS:
        raise DataError(
            f"The measured people have {len(counts):,} combinations of the values of "
            f"{listing([c.name for c in categories])}, and the flexible model takes at most "
            f"{MOST_PATTERNS}. Merge levels, or {_ELSEWHERE}"
        )
    rank = np.argsort(np.argsort(-counts, kind="stable"))
    return np.asarray(rank[pattern.ravel()])


def _amount_of(terms: Terms, layout: MatrixColumns, amounts: list[str]) -> Ints:
    amount_of = np.full(len(layout.names), NO_AMOUNT)
    for term in terms.terms:
        own = [amounts.index(f.expr) for f in term.factors if f.expr in amounts]
        if len(own) > 1:
            raise DataError(
                f"{terms.name_of(term)!r} multiplies two continuous expensive terms, which the "
                f"flexible model cannot impute. Cut one into a few bands, or {_ELSEWHERE}"
            )
        if own:
            amount_of[list(layout.groups.get(terms.name_of(term), ()))] = own[0]
    return amount_of
