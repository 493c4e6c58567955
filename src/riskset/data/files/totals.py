"""Rows of totals, which a fit would take for people."""

import re

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats
from riskset.data.errors import DataError, counted, held_warnings, listing, warn
from riskset.data.files.columns import typed
from riskset.data.files.notes import filled
from riskset.data.files.numbers import Spelling

_TOTAL = r"(?:grand |sub-?)?(?:total[ste]?|totaal|sum|summe|summa|gesamt)(?::| \(.*\))?"
_LAST = re.compile(rf"{_TOTAL}|(?:mean|average):?", re.IGNORECASE)


def without_totals(cells: pd.DataFrame, spelling: Spelling) -> pd.DataFrame:
    """Drop the rows that are labelled as totals if each adds up, and otherwise refuse them."""
    if len(cells) < 2 or cells.shape[1] < 2:
        return cells
    starts = cells.iloc[:, 0].astype("string")
    is_total = starts.str.fullmatch(_TOTAL, case=False).to_numpy(dtype=bool, copy=True)
    last = filled(cells.iloc[-1])[0]
    is_total[-1] |= bool(_LAST.fullmatch(last)) and not cells.iloc[:-1].isin([last]).any(axis=None)
    if not is_total.any():
        return cells
    with held_warnings():
        numbers = typed(cells.iloc[:, 1:], spelling).select_dtypes("number").to_numpy(float)
    whole, start = numbers[~is_total], 0
    for place in map(int, np.flatnonzero(is_total)):
        parts = [whole, numbers[start:place]] if place - start > 1 else [whole]
        if not any(_adds_up(numbers[place], rows) for rows in parts):
            rows = cells.index[is_total].tolist()
            raise DataError(
                f"Row {cells.index[place]} starts with {filled(cells.iloc[place])[0]!r}, but is "
                "not the sum of the rows above it. To leave such rows out, pass "
                f"skip_rows=[{listing(rows, most=200)}], and to keep them, keep_totals=True. For "
                "a registry's counts, give the file to rs.rate_table."
            )
        start = place + 1
    warn(f"Left out {counted(int(is_total.sum()), 'row')} of totals, which added up.")
    return cells[~is_total]


def _adds_up(total: Floats, rows: Floats) -> bool:
    """Whether most of a row's numbers are their columns' sums or means, to within rounding."""
    given, sums = ~np.isnan(total), np.nansum(rows, axis=0)
    means = sums / np.maximum((~np.isnan(rows)).sum(axis=0), 1)
    agrees = np.isclose(total, sums, rtol=1e-3) | np.isclose(total, means, rtol=5e-3)
    return bool(total[agrees].any() and 2 * agrees[given].sum() > given.sum())
