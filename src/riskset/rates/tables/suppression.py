"""Counts that a registry hides because they are small, and the bounds that they lie between."""

import math
import re
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.errors import DataError, check_count, listing
from riskset.rates.tables import words

Bounds = tuple[float, float]
UNKNOWN: Bounds = (0.0, math.inf)

_MARK = re.compile(r"suppr(essed|\.)?|masked|censored|confidential|[*^~#†‡xcs]+|[\[(][cxs][\])]")
_BELOW = re.compile(r"(<=?|≤|(?:less|fewer) than|under) ?(\d+)")
_BETWEEN = re.compile(r"(\d+) ?(?:[-–—]|to) ?(\d+)")

# CDC WONDER hides deaths and births below 10, and the counts of its cancer statistics below 16.
_VITAL, _CANCER = 9, 15
_TELLING_COUNTS = 3
_MANY_CELLS, _MOST_VAGUE = 20, 0.25  # the widths of their bounds, as a share of the known cases


def read_bounds(argument: str, given: Any) -> Bounds | None:
    """The least and greatest count that the user gives for some cells. One number is both."""
    if given is None:
        return None
    pair = list(given) if isinstance(given, tuple | list | np.ndarray) else [given, given]
    for count in pair:
        check_count(argument, count, 0)
    if len(pair) != 2 or pair[0] > pair[1]:
        raise DataError(
            f"{argument} must be a count, or the least and the greatest, as in (1, 4); "
            f"got {given!r}."
        )
    return float(pair[0]), float(pair[1])


def marked_bounds(text: str) -> Bounds | None:
    """What a cell in lower case says of its hidden count, if it is a mark of suppression."""
    if found := _BELOW.fullmatch(text):
        last = float(found[2]) - (found[1] not in ("<=", "≤"))
        return (0.0, last) if last >= 0 else None
    if found := _BETWEEN.fullmatch(text):
        first, last = map(float, found.groups())
        return (first, last) if first <= last else None
    return UNKNOWN if _MARK.fullmatch(text) else None


def shown(value: pd.Series) -> pd.DataFrame:
    """Numbers that are not suppressed, with their bounds. A blank may be anything."""
    bounds = {"lower": value.fillna(UNKNOWN[0]), "upper": value.fillna(UNKNOWN[1])}
    return pd.DataFrame({"value": value, **bounds, "suppressed": False})


def is_from_wonder(frame: pd.DataFrame) -> bool:
    """CDC WONDER is known by its pairs of columns, such as Year and Year Code."""
    return any(f"{name} Code" in frame for name in frame)


def source_limit(frame: pd.DataFrame, column: str, counts: pd.Series) -> float:
    """The greatest count that the table's source hides, or infinity if that is not known."""
    if not is_from_wonder(frame):
        return math.inf
    of_cancer = column == "Count" or any("cancer sites" in words.plain(name) for name in frame)
    # Its deaths from one cancer have no such column, and show their rule by where they stop.
    stops = not counts.between(1, _CANCER).any() and (
        counts.between(_CANCER + 1, 2 * _CANCER - _VITAL).sum() >= _TELLING_COUNTS
    )
    limit = _CANCER if of_cancer or stops else _VITAL
    is_known = column in ("Deaths", "Births", "Count") and not counts.between(1, limit).any()
    return limit if is_known else math.inf


def narrowed(cells: pd.DataFrame, given: Bounds | None, limit: float) -> pd.DataFrame:
    """Add what the user says of the suppressed counts, or else what the source's rule does."""
    hidden, lower, upper = cells["suppressed"], cells["lower"], cells["upper"]
    if not hidden.any():
        return cells
    if given is None:
        upper = upper.mask(hidden & np.isinf(upper), limit)
        # A table that shows its zeros, and no other count so small, hides only those from 1.
        least = cells["value"][cells["value"] > 0].min()
        from_one = hidden & (lower == 0) & (upper >= 1) & ~(upper >= least)
        lower = lower.mask(from_one & (cells["value"] == 0).any(), 1.0)
    elif given[0] == given[1]:
        lower, upper = lower.mask(hidden, given[0]), upper.mask(hidden, given[1])
    else:
        lower = lower.mask(hidden, lower.clip(lower=given[0]))
        upper = upper.mask(hidden, upper.clip(upper=given[1]))
        if (clash := lower > upper).any():
            own = cells[clash].drop_duplicates(["lower", "upper"])
            said = (f"{a:g}-{b:g}" for a, b in zip(own["lower"], own["upper"], strict=True))
            raise DataError(
                f"suppressed= puts the hidden counts from {given[0]:g} to {given[1]:g}, but the "
                f"table says {listing(said)}. Leave suppressed= out, or give bounds that agree."
            )
    is_exact = hidden & (lower == upper)
    value = cells["value"].mask(is_exact, lower)
    return cells.assign(value=value, lower=lower, upper=upper, suppressed=hidden & ~is_exact)


def refuse_vague_sums(cells: pd.DataFrame, keys: list[str], scale: str) -> None:
    """Refuse to add up many suppressed counts, since the sum of their bounds says too little.

    Five counts under 5 seldom add up to 20, but a likelihood that knows only the sum's bounds
    thinks that as good as any other total, and makes low rates too high.
    """
    hidden = cells[cells["suppressed"] & np.isfinite(cells["upper"])]
    widths = (hidden["upper"] - hidden["lower"]).groupby([hidden[k] for k in keys], dropna=False)
    vague = widths.sum()[widths.size() > 1]
    if len(vague) >= _MANY_CELLS and vague.sum() > _MOST_VAGUE * cells["lower"].sum():
        raise DataError(
            f"Adding up the {scale} bands would join several suppressed counts in each of "
            f"{len(vague):,} cells, whose bounds would then be so wide that a fit overstates low "
            f"rates. Fit the table's own bands, by giving {scale}s= only two limits, or ask the "
            "registry for the wider ones."
        )


def summed(cells: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Add up the rows that share these keys. Bounds add up, and one blank makes a blank."""
    blank = cells["value"].isna() & ~cells["suppressed"]
    is_open = np.isinf(cells["upper"])
    rows = cells.assign(blank=blank, is_open=is_open, upper=cells["upper"].mask(is_open, 0.0))
    sums = rows.groupby(keys, as_index=False, dropna=False).sum()
    blank, is_open = sums.pop("blank") > 0, sums.pop("is_open") > 0
    hidden = (sums["suppressed"] > 0) & ~blank
    return sums.assign(
        value=sums["value"].mask(blank | hidden),
        lower=sums["lower"].mask(blank, 0.0),
        upper=sums["upper"].mask(is_open, math.inf),
        suppressed=hidden,
    )
