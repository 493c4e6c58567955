"""Finding the header below any titles, and naming the columns."""

import re
import statistics
import unicodedata
from collections.abc import Sequence
from itertools import count, pairwise
from typing import Any

import pandas as pd

from riskset.data.errors import DataError, counted, listing, warn
from riskset.data.files.notes import filled, is_value, without_notes

LOOK_AHEAD = 1000  # rows among which the header is sought

_SAMPLE = 50  # rows that show what the data are like
_TOTAL = re.compile(r"(grand )?(total|sum)\w?:?", re.IGNORECASE)


def find_header(rows: Sequence[Sequence[Any]], given: int | None) -> int:
    """The header's place, from 0. ``given`` counts from 1."""
    if given is not None:
        if given > len(rows):
            raise DataError(f"header_row is {given}, and there are only {len(rows)} rows.")
        return given - 1
    place = _first_full_row_of_words(rows)
    skipped = [row for row in rows[:place] if sum(map(is_value, filled(row))) > 1]
    if len(skipped) > 1:
        warn(
            f"Row {place + 1} was taken for the header, and {len(skipped):,} rows of numbers above "
            "it were skipped. If the file holds several tables, save each on its own."
        )
    return place


def _first_full_row_of_words(rows: Sequence[Sequence[Any]]) -> int:
    """Full means as full as the data, though a header with a blank name is a little less so."""
    cells = [filled(row) for row in rows]
    used = [i for i, row in enumerate(cells) if row]
    if not used:
        raise DataError("It is empty.")
    sample = used
    wide = [i for i in used if len(cells[i]) > 1]
    if len(wide) > 1:  # titles and notes of one cell may outnumber the rows
        sample = wide[:_SAMPLE]
        used = [i for i in used if i <= sample[-1]]
    words = {i for i in used if not any(map(is_value, cells[i]))}
    typical = statistics.median_low(len(cells[i]) for i in sample[len(sample) // 2 :])
    place = _first_full(cells, used, words, typical)
    full = used[place]
    if full not in words and place > 0:  # it may be the first row of data
        above = used[place - 1]
        if above in words:
            is_header = 2 * len(cells[above]) > typical or rows[above][0] == ""
            return above if is_header else full
        if _has_blank_corner(rows[above], typical):
            return above
    return _past_titles(rows, used[place:], words)


def _first_full(cells: list[list[str]], used: list[int], words: set[int], typical: int) -> int:
    """The place in ``used`` of the first full row of words, or else of the first full row.

    The row of words counts only if it is wider than every row above it.
    """
    widths = [len(cells[i]) for i in used]
    for place, width in enumerate(widths):
        if used[place] in words and width >= max(typical, 2):
            if width > max(widths[:place], default=0):
                return place
            break
    return next(place for place, width in enumerate(widths) if width >= typical)


def _has_blank_corner(row: Sequence[Any], width: int) -> bool:
    """Whether a row could head a grid, whose columns are named by numbers such as years."""
    return row[0] == "" and len(filled(row)) == width - 1


def _past_titles(rows: Sequence[Sequence[Any]], used: list[int], words: set[int]) -> int:
    """The first used row, unless it is a title that its commas made as full as a header.

    Then the header is the last row of words above the data, and something sets the title apart
    from it: an empty row, a width that the data do not have, or the mark of a comment.
    """
    first = used[0]
    for header, below in pairwise(used[1:_SAMPLE]):
        if header in words and below not in words:
            title = [i for i in used if i < header]
            commented = all(str(rows[i][0]).startswith("#") for i in title)
            fits = len(rows[header]) == len(rows[below])
            misfit = all(len(rows[i]) != len(rows[below]) for i in title)
            # A header one short of its rows is R's, or has rows that end in a separator.
            misfit = misfit and len(rows[first]) != len(rows[below]) - 1
            as_full = len(filled(rows[header])) >= len(filled(rows[first]))
            spaced = len(title) == 1 and header > first + 1 and below == header + 1 and as_full
            return header if spaced or (fits and (commented or misfit)) else first
    return first


def below_header(sheet: pd.DataFrame, given: int | None) -> pd.DataFrame:
    """A sheet's cells under their names."""
    place = find_header(sheet.head(LOOK_AHEAD + (given or 0)).to_numpy().tolist(), given)
    return with_names(without_notes(sheet.iloc[place + 1 :]), sheet.iloc[place].tolist())


def with_names(cells: pd.DataFrame, names: Sequence[Any]) -> pd.DataFrame:
    """Name the columns, and drop the empty rows and the columns that have no name and no cell."""
    full = cells.apply(lambda column: column.astype(str).str.strip().ne(""))
    tidy = [" ".join(str(name).split()) for name in names]
    kept = [j for j, name in enumerate(tidy) if name or full.iloc[:, j].any()]
    headed = [tidy[j] or f"column {j + 1}" for j in kept]
    rows = cells.iloc[full.any(axis=1).to_numpy(dtype=bool), kept]
    _warn_if_misplaced(headed, rows)
    if rows.size:
        _warn_of_other_rows(headed, rows)
    return rows.set_axis(distinct_names(headed), axis=1).reset_index(drop=True)


def distinct_names(names: Sequence[str]) -> list[str]:
    """Give a blank name its column's number, and number the repeats of a name from 2."""
    given = [unicodedata.normalize("NFC", name) or f"column {j}" for j, name in enumerate(names, 1)]
    taken, seen = set(given), set[str]()
    distinct, repeats = [], []
    for name in given:
        new = name
        if name in seen:
            new = next(f"{name} {k}" for k in count(2) if f"{name} {k}" not in taken)
            taken.add(new)
            repeats.append(new)
        seen.add(name)
        distinct.append(new)
    if repeats:
        warn(f"Some columns have the same name. The later ones were numbered: {listing(repeats)}.")
    return distinct


def _warn_of_other_rows(names: list[str], rows: pd.DataFrame) -> None:
    """Totals, and the header again where files were joined, are not anyone's data."""
    first = rows.iloc[:, 0]
    for start in first.unique():
        if isinstance(start, str) and _TOTAL.fullmatch(start.strip()):
            starting = counted(int((first == start).sum()), "row")
            warn(f"{start!r} starts {starting}. Drop each row of totals before a fit.")
    again = rows[first == names[0]].head(1)
    if len(names) > 1 and len(again) and filled(again.iloc[0]) == names:
        warn("The header comes again among the rows, so every column is text. Remove the repeats.")


def _warn_if_misplaced(names: list[str], rows: pd.DataFrame) -> None:
    text = rows.head(_SAMPLE).astype(str).map(str.strip)
    values = text.map(is_value).to_numpy(dtype=bool)
    if all(map(is_value, names)):
        warn("The header holds only numbers or dates. If the file has no names, add a row of them.")
    elif len(text) > 2 and not values[0].any():
        blank = text.isin(["", ".", "NA"]).to_numpy(dtype=bool)
        numeric = (values | blank)[1:].all(axis=0) & values[1:].any(axis=0)
        words = text.iloc[0][numeric & ~blank[0]]
        if numeric.sum() > 1 and len(words):
            warn(
                f"The row below the header has {listing(words)} where numbers follow. If it is the "
                "true header, pass header_row. If it gives units, drop it."
            )
