"""Telling whether a column is truly known for the unmeasured, or was only filled in for them.

A design's sample says how many of the others should have each kind of value. A filler, such as 0,
a mean or the False that a comparison makes of a blank, leaves far too few of some kind.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from scipy import special

from riskset.data.arrays import Bools, Floats
from riskset.data.dtypes import is_blank
from riskset.data.table import Table
from riskset.formula.expressions import Expression, columns_of

UNLIKELY = 1e-5
SHARED = 0.01  # of the unmeasured: a value that more have may be a filler, and so may fill a tail
FEWEST_VALUES = 10  # of an amount


def find_filler(
    expressions: Iterable[Expression], table: Table, weight: Floats, skip: Iterable[str] = ()
) -> str:
    """A sentence on any input that was filled in for the unmeasured, or else nothing.

    ``table`` has one row a person, and ``weight`` is 0 for those outside the sample.
    """
    outside, skipped = weight == 0, set(skip)
    for name, column in _inputs(expressions, table):
        if name not in skipped and lacks_variety(column, weight):
            counts = column[outside].value_counts()
            value, share = counts.index.tolist()[0], counts.iloc[0] / outside.sum()
            found = f"is {value!r} for {share:.0%} of" if share > 0.3 else "varies little among"
            return (
                f"{name!r} {found} the people outside the sample, unlike the sample that stands "
                "for them."
            )
    return ""


def lacks_variety(column: pd.Series, weight: Floats) -> bool:
    """Whether those of weight 0 have under half as many of some kind as the sample stands for."""
    outside, others = weight == 0, np.maximum(weight - 1, 0)
    if not outside.any() or not others.any():
        return False
    blanks = np.count_nonzero(outside & is_blank(column))  # which could be of any kind
    for kind in _uncommon_kinds(column, outside):
        found = int(np.count_nonzero(outside & kind) + blanks)
        level = UNLIKELY / 100 if found else UNLIKELY
        if others[kind].sum() > 2 * found and chance_of_so_few(others[kind], found) < level:
            return True
    return False


def chance_of_so_few(others: Floats, found: int) -> float:
    """That no more than ``found`` are unsampled, if the sampled each stand for so many others.

    The tail is the binomial's, for the effective number of people and their mean chance.
    """
    if (expected := others.sum()) == 0:
        return 1.0
    each = others @ others / expected
    return float(special.betainc(expected / each, found + 1, 1 / (1 + each)))


def _inputs(expressions: Iterable[Expression], table: Table) -> Iterator[tuple[str, pd.Series]]:
    """The columns that are read, and any term that gives its own values to their blanks."""
    every = list(expressions)
    for name in columns_of(every):
        yield name, table.column(name)
    for expression in every:
        if expression.handles_blanks and isinstance(term := expression.term(table), pd.Series):
            yield expression.text, term


def _uncommon_kinds(column: pd.Series, outside: Bools) -> Iterator[Bools]:
    """Those with a value that few of the unmeasured have, and those beyond nearly all of theirs."""
    codes = pd.factorize(column)[0] + 1
    counts = np.bincount(codes[outside], minlength=codes.max() + 2)
    yield (codes > 0) & (codes != counts[1:].argmax() + 1)
    yield (codes > 0) & (counts[codes] <= max(SHARED * outside.sum(), 2))
    if column.dtype.kind in "if" and codes.max() >= FEWEST_VALUES and counts[1:].any():
        values = column.to_numpy(dtype=float)
        seen = values[outside & (codes > 0)]
        low, high = np.quantile(seen, [SHARED, 1 - SHARED], method="nearest")
        yield (values < low) | (values > high)
        yield (values < seen.min()) | (values > seen.max())
