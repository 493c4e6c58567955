"""Telling a table's rows from the notes and ruled lines around them."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Bools
from riskset.data.errors import counted, warn

MISSING = ["", ".", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "#N/A", "#NULL!", "<NA>"]

_VALUE = re.compile(r"[-+<>]?[\d.,/: -]*\d[\d.,/: T-]*([eE][-+]?\d+)?")
_RULE = re.compile(r"[-=_+ ]{3,}")
_NOTE = re.compile(r"(?i)(data )?(source|(foot)?note)s? ?:|[#*†‡©^~] ?[a-z]+ |\(\d+ rows|```$")


def filled(row: Iterable[Any]) -> list[str]:
    """The cells that are not blank, as text."""
    return [text for cell in row if (text := str(cell).strip())]


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number or a date."""
    return bool(_VALUE.fullmatch(cell))


def is_rule(row: Sequence[str]) -> bool:
    """Whether a row is only a line drawn in dashes or the like."""
    return bool(row) and all(map(_RULE.fullmatch, row))


def without_notes(cells: pd.DataFrame) -> pd.DataFrame:
    """Drop the notes that follow a table, and a line drawn under its header.

    Notes below a ruled line, as CDC WONDER writes them, go in silence. Others could be rows.
    """
    if cells.shape[1] < 2 or cells.empty:
        return cells
    if is_rule(first := filled(cells.iloc[0])) and len(first) >= cells.shape[1] - 1:
        cells = cells.iloc[1:]
    filling = cells.ne("").to_numpy(dtype=bool)
    full, left = filling.any(axis=1), int(filling.any(axis=0).argmax())
    tail = _tail(cells, full)
    ruled = [place for place, row in tail.items() if is_rule(row)]
    end = min(ruled, default=len(cells))
    starts = filled(cells.iloc[: min([*tail, 1000]), left])
    has_names = not all(re.search(r"\d", start) for start in starts)
    for place, row in tail.items():  # upwards, as far as a row that starts with a value
        if place < end and is_value(row[0]):
            break
        # With no gap above it, a lone cell may be a remark on someone, or Ann Marie Lee.
        apart = not full[place - 1]
        is_note = (apart or filling[place, left]) and _is_prose(row[0], has_names and not apart)
        if place < end and (is_note or _NOTE.match(row[0])):
            end = place
    if end < len(cells) and end not in ruled:
        lines = counted(sum(place >= end for place in tail), "line")
        warn(f"Left out {lines} of notes below the table, starting with {tail[end][0]!r}.")
    return cells.iloc[:end]


def _tail(cells: pd.DataFrame, full: Bools) -> dict[int, list[str]]:
    """The last rows that have one cell or start as notes do, by their places, from the end."""
    tail = {}
    for place in np.flatnonzero(full)[:0:-1]:
        row = filled(cells.iloc[place])
        is_worded = _NOTE.match(row[0]) and sum(map(is_value, row)) < 2
        if len(row) > 1 and not is_rule(row) and not is_worded:
            break
        tail[int(place)] = row
    return tail


def _is_prose(start: str, among_names: bool) -> bool:
    words = len(start.split())
    is_prose = words > 5 if among_names else words > 2 or ":" in start or start.endswith(".")
    return is_prose and any(map(str.isalpha, start))
