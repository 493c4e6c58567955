"""Finding a code, such as 0, 999 or the mean, that stands where the unmeasured should be blank.

Under a design, the sample says how many of the others should have each kind of value. Without one,
a filler shows as a value that many non-cases share and the cases lack, since cases are measured.
So does a column that records the follow-up, such as death from any cause, which is let through.
"""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import DataError
from riskset.data.table import Table
from riskset.data.whole_cohort import LastRows
from riskset.design.fillers import FEWEST_VALUES, SHARED, UNLIKELY, find_filler
from riskset.formula.expressions import Expression, columns_of

_COMMON = 0.2  # of the non-cases, who must share a value for it to be suspected without a design
_FEWEST_CASES = 15  # that a value would have if it said nothing of the outcome
# How many times lower the odds of the event are at a filler than at the values next to it. A real
# heap at one end, such as the pack-years of those who never smoked, can have much lower odds too.
_ODDS, _ODDS_AT_AN_END = 3, 15
_FAR = 3  # interquartile ranges between a code such as 999 and the nearest measured value


def refuse_unlike_the_sample(
    expressions: Iterable[Expression], table: Table, weight: Floats, expensive: Sequence[str]
) -> None:
    """Refuse values outside a design's sample that lack the variety which the sample shows.

    ``table`` has one row a person, and ``weight`` is 0 for those outside the sample.
    """
    if found := find_filler(expressions, table, weight, expensive):
        raise DataError(
            f"{found} If it was filled in for the unmeasured, leave it blank for them. If the "
            "sampling depended on it, give it to the design as strata."
        )


def refuse_missing_value_codes(
    expressions: Sequence[Expression], table: Table, people: LastRows
) -> None:
    """Refuse a filler, where no design says who was measured. ``table`` has one row a person."""

    @cache
    def halves() -> list[tuple[str, Bools]]:
        pairs = [(name, codes) for name, codes, values in people.columns() if len(values) <= 2]
        return [(name, side) for name, c in pairs for side in (c == c[0], c != c[0])]

    case = people.case
    for name in columns_of(expressions):
        column = table.column(name)
        codes, values = pd.factorize(column)
        counts = np.bincount(codes[~case] + 1, minlength=len(values) + 1)[1:]
        if len(values) < 2 or counts.max() < 2 * _FEWEST_CASES:
            continue
        heap, known, sign = codes == counts.argmax(), codes >= 0, ""
        numbers = column.to_numpy(dtype=float)[known] if column.dtype.kind in "if" else None
        if _records_follow_up(column, codes, people):
            continue
        if numbers is not None:
            sign = _several_means(numbers, heap[known], case[known])
        if not sign and counts.max() >= _COMMON * (~case).sum():
            if numbers is not None and len(values) >= FEWEST_VALUES:
                sign = _among_amounts(numbers, heap[known], case[known])
            elif len(values) > 2:
                sign = _among_levels(heap[known], case[known])
            sign = sign or _outside_a_subcohort(halves(), heap, known, case)
        if sign and not _has_its_own_term(name, heap, expressions, table):
            raise _filler_error(name, values.tolist()[counts.argmax()], int(heap.sum()), sign)


def _records_follow_up(column: pd.Series, codes: Ints, people: LastRows) -> bool:
    """Whether it is a status that all the cases share, or a time at which most others left."""
    of_cases = codes[people.case & (codes >= 0)]
    if len(of_cases) >= _FEWEST_CASES and np.ptp(of_cases) == 0:
        return True
    if column.dtype.kind not in "if" or codes.max() < FEWEST_VALUES:
        return False
    return bool((column.to_numpy(dtype=float) == people.exit)[~people.case].mean() > 0.5)


def _several_means(values: Floats, heap: Bools, case: Bools) -> str:
    """Means within groups, such as each sex's, lie among the cases' values and outnumber them."""
    if not case.any() or case[heap].any():
        return ""
    distinct, counts = np.unique(values, return_counts=True)
    of_cases = counts[np.isin(distinct, values[case])].max()
    common = counts > max(of_cases, 2 * SHARED * len(values))
    inside = (values[case].min() < distinct) & (distinct < values[case].max())
    lacking = counts[inside & common].sum()
    enough = lacking > 2 * _COMMON * len(values) and lacking * case.mean() >= 2 * _FEWEST_CASES
    return "has no case, though cases lie on both sides of it" if enough else ""


def _among_amounts(values: Floats, heap: Bools, case: Bools) -> str:
    value, rest = values[heap][0], values[~heap]
    next_commonest = np.unique(rest, return_counts=True)[1].max()
    if not np.isfinite(values).all() or heap.sum() < 3 * next_commonest:
        return ""
    distance, spread = np.abs(rest - value), np.ptp(np.quantile(rest, [0.25, 0.75]))
    if abs(rest.mean() - value) < 1e-6 * spread and value != round(value):
        return "is the mean of the other values"
    apart = distance.min() > _FAR * spread > 0
    if apart and value != 0:
        return "lies far beyond every other value"
    near = case[~heap][distance <= np.quantile(distance, 0.2)]
    at_an_end = not apart and not rest.min() < value < rest.max()
    if _lower_odds(case[heap], near, _ODDS_AT_AN_END if at_an_end else _ODDS):
        return f"has {case[heap].mean():.1%} cases where the nearest values have {near.mean():.0%}"
    return ""


def _among_levels(heap: Bools, case: Bools) -> str:
    lacks = not case[heap].any() and heap[~case].mean() > 2 * _COMMON
    return "has no case" if lacks and case.sum() * heap.mean() >= _FEWEST_CASES else ""


def _lower_odds(case: Bools, other: Bools, times: float) -> bool:
    """Whether one group's odds are so many times below another's, beyond doubt."""
    a, b, c, d = case.sum(), (~case).sum(), other.sum(), (~other).sum()
    if (c + 0.5) * (b + 0.5) < times * (a + 0.5) * (d + 0.5):
        return False
    return bool(special.bdtr(a, a + c, len(case) / (len(case) + len(other))) < UNLIKELY / 100)


def _outside_a_subcohort(
    halves: list[tuple[str, Bools]], heap: Bools, known: Bools, case: Bools
) -> str:
    """Outside a subcohort, only the cases are measured. This finds even a 0 in a 0/1 column."""
    other = known & ~heap
    varied = other & ~case
    if varied.sum() < FEWEST_VALUES / 2:
        return ""
    for name, outside in halves:
        if (varied & outside).any() or (heap & outside & ~case).sum() < _COMMON * (~case).sum():
            continue
        cases, share = known & outside & case, varied.sum() / (known & ~outside & ~case).sum()
        differ = int((other & cases).sum())
        by_chance = (cases.sum() / (known & outside).sum()) ** differ
        if by_chance < UNLIKELY / 100 and differ >= share * cases.sum() / 4:
            return f"is shared by all the non-cases, and not the cases, on one side of {name!r}"
    return ""


def _has_its_own_term(
    name: str, heap: Bools, expressions: Sequence[Expression], table: Table
) -> bool:
    """Whether the model has an indicator of the value, and so means it."""
    terms = (e.term(table) for e in expressions if not e.is_column or e.text != name)
    flags = (t.to_numpy() for t in terms if isinstance(t, pd.Series) and t.dtype.kind in "bif")
    return any(((flag == 1) == heap).all() or ((flag == 0) == heap).all() for flag in flags)


def _filler_error(name: str, value: Any, count: int, sign: str) -> DataError:
    column = name if name.isidentifier() else f"`{name}`"
    return DataError(
        f"{name!r} is {value!r} for {count:,} people, and that value {sign}. It seems to stand for "
        f"no measurement, and would be fitted as one. Leave {name!r} blank for the unmeasured. If "
        f"the value is real, give it a term of its own: I({column} == {value!r})."
    )
