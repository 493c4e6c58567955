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
from riskset.formula.covariates import Coding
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
    factors, donors
        The amounts by their codes, and a row of the expensive columns for each pattern.
    kept
        The columns' places in the formula's matrix.
    """

    pattern: Ints
    amounts: Floats
    amount_of: Ints
    multipliers: Floats
    factors: dict[str, Expression]
    donors: pd.DataFrame
    kept: Ints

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
        donors = sample.frame[list(expensive)].iloc[np.unique(pattern, return_index=True)[1]]
        values = [sample.numbers(e.evaluate(sample), e.text) for e in amounts.values()]
        return cls(
            pattern,
            np.reshape(values, (len(amounts), len(sample))).T,
            _amount_of(terms, layout, list(amounts)),
            _multipliers(terms, layout, table, donors, amounts),
            amounts,
            donors,
            np.arange(width),
        )

    def columns(self, kept: Ints) -> Self:
        """The same for some of the columns."""
        amount_of, multipliers = self.amount_of[kept], self.multipliers[..., kept]
        return replace(self, amount_of=amount_of, multipliers=multipliers, kept=self.kept[kept])

    def once_set(self, coding: Coding, table: Table, columns: Collection[str]) -> Self:
        """The same for a table in which these columns have been set. They are no longer imputed."""
        free = {c: e for c, e in self.factors.items() if set(e.columns).isdisjoint(columns)}
        donors = self.donors.drop(columns=list(columns), errors="ignore")
        for factor in coding.terms.factors.values():
            unset = [table.column(name) for name in factor.columns if name in donors]
            is_whole = set(factor.columns).isdisjoint(columns)
            if not is_whole and not all(NormalScores.of(c).is_categorical for c in unset):
                raise set_in_part(factor.text, factor.columns)
        multipliers = _multipliers(coding.terms, coding._layout, table, donors, free)
        is_free = np.isin(self.amount_of, [j for j, c in enumerate(self.factors) if c in free])
        amount_of = np.where(is_free, self.amount_of, NO_AMOUNT)
        return replace(self, amount_of=amount_of, multipliers=multipliers[..., self.kept])


def set_in_part(term: str, columns: Collection[str]) -> DataError:
    """The refusal to standardise with only some of an imputed term's columns set."""
    return DataError(
        f"{term!r} is imputed as a whole, so its columns cannot be set one at a time. Set all of "
        f'{listing(sorted(columns))}, or refit with imputation="bootstrap".'
    )


def _multipliers(
    terms: Terms,
    layout: MatrixColumns,
    table: Table,
    donors: pd.DataFrame,
    amounts: Collection[str],
) -> Floats:
    """Pattern × person × column: everyone's row with each donor's values, and the amounts 1."""
    ones = dict.fromkeys(amounts, Expression.of("1.0", terms.names))
    unit, multipliers = replace(terms, factors={**terms.factors, **ones}), []
    for donor in range(len(donors)):
        lent = {name: own.array.take(np.full(len(table), donor)) for name, own in donors.items()}
        multipliers.append(layout.rows(unit, table.holding(table.frame.assign(**lent))))
    return np.array(multipliers)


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
