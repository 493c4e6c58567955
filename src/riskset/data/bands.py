"""Bands of age or calendar time: what their labels mean, and which of them fit together."""

import math
import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable
from itertools import pairwise
from typing import Any, NamedTuple

import pandas as pd

FIRST_YEAR = 1000  # a band that starts here or later is calendar time

_NUMBER = r"\d+(?:\.\d+)?"
_RANGE = re.compile(rf"[\[(]?({_NUMBER}) ?(?:[-,/_]|to) ?(<?) ?({_NUMBER}) ?([\])]?)")
_BELOW = re.compile(rf"(<=?|≤|under|less than|[\[(]-inf,) ?({_NUMBER})[\])]?")
_ABOVE = re.compile(
    rf"(>=?|≥|over) ?({_NUMBER})\+?|[\[(]?({_NUMBER}) ?"
    r"(?:\+[\])]?|plus|(?:[-,]|to) ?inf[\])]?|\+? ?(?:and|or|&) (?:over|older|more|above|up))"
)
_START = re.compile(rf"[\[(]?({_NUMBER}) ?((?:[-,/]|to) ?[\])]?)?")
_UNIT = re.compile(r"(?<![a-z])(days?|months?|y|yrs?|years?(?: old| of age)?)\b")
_PREFIX = re.compile(r"^(?:age[sd]?[ _]?)?(?:from |[xy](?=\d))?")
_FINISHED = re.compile(  # a mark on a year that does not change what it covers
    r"(?<=\d\d) ?(?:\*+|[(\[](?:provisional|preliminary|final|revised|[pre]|note \d+)[)\]])$"
    r"|(?<=\d{4}) ?[pre]$"
)
# Eurostat's codes, such as Y_LT5 and Y_GE85, and the names that R makes of 40-44 and 85+.
_CODES = {
    r"^y_?lt": "<",
    r"^y_?le": "<=",
    r"^y_?ge": ">=",
    r"^y_?gt": ">",
    r"^y(\d+)t(\d+)$": r"\1-\2",
    r"^x(\d+)\.(\d+)$": r"\1-\2",
    r"^x(\d+)\.$": r"\1+",
}
_NEWBORN_DAYS = 28  # where the first month of life is taken to end
_NAMED = {
    "early neonatal": "0-6 days",
    "late neonatal": "7-27 days",
    "neonatal": "0-27 days",
    "post neonatal": "28-364 days",
}


class Band(NamedTuple):
    """From ``start`` up to, but not including, ``end``. Either may be infinite."""

    start: float
    end: float

    @property
    def width(self) -> float:
        """Its length. One such as "<5" starts at 0."""
        return round(self.end - max(self.start, 0), 8)

    def holds(self, other: "Band") -> bool:
        """Whether the other lies wholly inside."""
        return self.start <= other.start and other.end <= self.end

    def meets(self, other: "Band") -> bool:
        """Whether they have any time in common."""
        return self.start < other.end and other.start < self.end

    def label(self) -> str:
        """Such as ``0``, ``40-44`` or ``85+``."""
        if math.isinf(self.end):
            return f"{self.start:g}+"
        if self.start % 1 or self.end % 1:
            return f"[{self.start:g}, {self.end:g})"
        return f"{self.start:g}" if self.width == 1 else f"{self.start:g}-{self.end - 1:g}"


class _Written(NamedTuple):
    """A label's own numbers. ``last`` is NaN if it gives only a start.

    ``doubt`` is what the band gains if it includes its last number, as 40-44 does and 40-45 may
    not. In ">84" it is what the start gains.
    """

    first: float
    last: float
    doubt: float = 0.0


def read_bands(labels: Iterable[Any]) -> dict[Any, Band]:
    """The band of each label that names one. The labels settle each other's ends.

    A bare number runs up to the next start, and the last is as wide as the one before it.
    """
    written = {label: found for label in labels if (found := _read(label)) is not None}
    starts = sorted({w.first for w in written.values() if math.isfinite(w.first)})
    known = set(starts)
    ranges = [w for w in written.values() if w.doubt and w.first < w.last < math.inf]
    singles = {w.first for w in written.values() if math.isnan(w.last)}
    sums = {w for w in ranges if {w.first, w.last - 1, w.last} <= singles}  # as of 2006 to 2012
    touching = sum(w.last in known for w in ranges if w not in sums)  # as 40-45 and 45-50 do
    following = sum(round(w.last + w.doubt, 8) in known for w in ranges)  # as 40-44 and 45-49 do
    inclusive = touching <= following
    lasts = {w.last for w in ranges}
    # Where bands include their last number, ">84" after "80-84" starts at 85.
    later = {w for w in written.values() if inclusive and w.last == math.inf and w.first in lasts}
    known -= {w.first for w in later if w.doubt}
    usual = _commonest((round(b - a, 8) for a, b in pairwise(starts)), default=1.0)
    bands = {}
    for label, w in written.items():
        if math.isnan(w.last):
            band = Band(w.first, _next_start(w, starts, usual))
        elif w in later:
            band = Band(w.first + w.doubt, w.last)
        elif w.first == w.last or w in sums or (inclusive and not _is_cut_short(w, known)):
            band = Band(w.first, w.last + w.doubt)
        else:
            band = Band(w.first, w.last)
        bands[label] = Band(round(band.start, 8), round(band.end, 8))
    return bands


def states_end(label: Any) -> bool:
    """Whether a label says where its band ends, as 40-44 and 85+ do and 40 does not."""
    written = _read(label)
    return written is not None and not math.isnan(written.last)


def _commonest(widths: Iterable[float], default: float) -> float:
    """The commonest width, or the narrowest of those that tie."""
    counts = Counter(widths)
    return min(counts, key=lambda width: (-counts[width], width), default=default)


def _is_cut_short(w: _Written, starts: set[float]) -> bool:
    """Whether the next band starts at this one's last number, as 1-4 does after 0-1."""
    return w.last in starts and round(w.last + w.doubt, 8) not in starts


def _next_start(w: _Written, starts: list[float], usual: float) -> float:
    place = bisect_right(starts, w.first)
    is_period = w.first >= FIRST_YEAR
    if place < len(starts):  # a period does not stretch over a gap in the years
        return min(starts[place], w.first + usual) if is_period else starts[place]
    if w.doubt:  # "85-"
        return math.inf
    width = usual if is_period or place < 2 else w.first - starts[-2]
    return w.first + width


def _read(label: Any) -> _Written | None:
    if isinstance(label, pd.Interval):
        return _Written(float(label.left), float(label.right))
    if pd.api.types.is_number(label) and not isinstance(label, bool):
        return _Written(float(label), math.nan) if math.isfinite(label) else None
    text = " ".join(re.sub("[–—−]", "-", str(label)).lower().split())
    for code, meaning in _CODES.items() if text.startswith(("x", "y")) else ():
        text = re.sub(code, meaning, text)
    text = _FINISHED.sub("", _PREFIX.sub("", _NAMED.get(text, text)))
    unit = _UNIT.search(text)
    found = _read_numbers(" ".join(_UNIT.sub("", text).split()))
    if found is None or unit is None or unit[1].startswith("y"):
        return found
    last = found.first + 1 if math.isnan(found.last) else found.last + found.doubt
    return _Written(_in_years(found.first, unit[1]), _in_years(last, unit[1]))


def _in_years(number: float, unit: str) -> float:
    if unit.startswith("day"):
        return round(number / 365, 8)
    return round(_NEWBORN_DAYS / 365 if number == 1 else number / 12, 8)


def _read_numbers(text: str) -> _Written | None:
    if found := _RANGE.fullmatch(text):
        first, below, last, bracket = found.groups()
        stops_short = below or bracket == ")" or (text.startswith("(") and "," in text)
        end = _in_full(first, last)
        doubt = 0.0 if stops_short else _step(last)
        return _Written(float(first), end, doubt) if end >= float(first) else None
    if found := _BELOW.fullmatch(text):
        return _Written(-math.inf, float(found[2]), float(found[1] in ("<=", "≤")))
    if found := _ABOVE.fullmatch(text):
        first = float(found[2] or found[3])
        if first >= FIRST_YEAR:  # 1959+ is that year, after a change of territory
            return _Written(first, math.nan)
        return _Written(first, math.inf, float(found[1] in (">", "over")))
    if found := _START.fullmatch(text):
        first = float(found[1])
        return _Written(first, math.nan, float(bool(found[2]) and first < FIRST_YEAR))
    return None


def _in_full(first: str, last: str) -> float:
    """The second number of a range. That of 1995-99 or 1998/02 lacks its century."""
    start, end = float(first), float(last)
    if start >= FIRST_YEAR and end < start and last.isdigit():
        span = 10 ** len(last)
        return float(start + (end - start) % span)
    return end


def _step(number: str) -> float:
    """One unit of a number's last digit."""
    return float(10 ** -len(number.partition(".")[2]))


def overlapping(bands: Iterable[Band]) -> tuple[Band, Band] | None:
    """Two bands that have time in common, if there are any."""
    return next(((a, b) for a, b in pairwise(sorted(set(bands))) if a.meets(b)), None)


def side_by_side(bands: Iterable[Band]) -> list[Band]:
    """A choice of bands that do not overlap.

    It has the most bands of the commonest width, then the widest reach, and then the most detail
    that does not split a year.
    """
    ordered = sorted(set(bands), key=lambda band: (band.end, band.start))
    if overlapping(ordered) is None:
        return ordered
    widths = [band.width for band in ordered if 1 <= band.width < math.inf]
    usual = _commonest(widths, default=math.nan)
    ends = [band.end for band in ordered]

    def merit(choice: list[Band]) -> tuple[float, ...]:
        reach = sum(min(band.end, 1e4) - max(band.start, 0) for band in choice)
        detail = sum(1 if band.width >= 1 else -1 for band in choice)
        return sum(band.width == usual for band in choice), round(reach, 6), detail

    best: list[list[Band]] = [[]]  # the best choice among the first so many bands
    for place, band in enumerate(ordered):
        before = best[bisect_right(ends, band.start, hi=place)]
        best.append(max(best[-1], [*before, band], key=merit))
    return best[-1]
