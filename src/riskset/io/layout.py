"""Finding a table among the titles, notes and ruled lines around it, and naming its columns."""

import re
import statistics
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import count, pairwise
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Bools
from riskset.data.errors import DataError, counted, listing, warn
from riskset.io.options import ReadOptions

MISSING = ["", ".", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "#N/A", "#NULL!", "<NA>"]

_VALUE = re.compile(r"[-+<>]?[\d.,/: -]*\d[\d.,/: T-]*([eE][-+]?\d+)?")
_RULE = re.compile(r"[-=_+ ]{3,}")
_NOTE = re.compile(r"(?i)(data )?(source|(foot)?note)s? ?:|[#*†‡©^~] ?[a-z]+ |\(\d+ rows|```$")

LOOK_AHEAD = 1000  # rows among which the header is sought

_SAMPLE = 50  # rows that show what the data are like
_NO_VALUE = re.compile(  # what stands for a number that is unknown or hidden
    r"unknown|missing|blank|suppr(essed|\.)|masked|confidential|not (applicable|available)"
    r"|(\.[a-z]|[-–—?*^~†‡:.…]+|: [a-z]+|\[[cxz]\]|[\d.]+ [bep]+)$",
    re.IGNORECASE,
)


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


def find_header(rows: Sequence[Sequence[Any]], given: int | None) -> tuple[list[str], int]:
    """The names, and how many rows lie above the data. ``given`` counts from 1; 0 is none."""
    if given is not None and given > len(rows):
        raise DataError(f"header_row is {given}, and there are only {len(rows)} rows.")
    if given:
        return [str(name) for name in rows[given - 1]] or [""], given
    place = _first_full_row_of_words(rows)
    if given == 0:
        width = len(rows[place])
        place = next(i for i, row in enumerate(rows) if i == place or _is_data(row, width))
        return [""] * width, place
    header = rows[place]
    numbers = [row for row in rows[:place] if sum(map(is_value, filled(row))) > 1]
    if len(numbers) > 1 or any(_is_data(row, len(header)) for row in numbers):
        raise DataError(
            f"Row {place + 1} looks like the header, but has {counted(len(numbers), 'row')} of "
            f"numbers above it. To read from there, pass header_row={place + 1}. If the names are "
            "in another row, give that, or header_row=0 if there are none. If the file holds "
            "several tables, save each on its own."
        )
    return [str(name) for name in header], place + 1


def _is_data(row: Sequence[Any], width: int) -> bool:
    """Whether a row above the first full one is a sparse row of the table, and not a title."""
    cells = filled(row)
    labelled = bool(cells) and cells[0].endswith(":")
    return len(row) == width and len(cells) > 1 and any(map(is_value, cells)) and not labelled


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


def with_names(
    cells: pd.DataFrame, names: Sequence[str], header_row: int, options: ReadOptions
) -> pd.DataFrame:
    """Name the columns, and drop the empty rows and the columns that have no name and no cell.

    The cells are trimmed, and their index is each row's number in the file.
    """
    full = cells.ne("").to_numpy(dtype=bool)
    tidy = [" ".join(name.split()) for name in names]
    kept = [j for j, name in enumerate(tidy) if name or full[:, j].any()]
    rows = cells.iloc[full.any(axis=1), kept]
    headed = [tidy[j] for j in kept]
    if rows.size and options.header_row != 0:
        rows = _without_repeats(headed, rows)
    if options.header_row is None:
        sample = [[str(cell) for cell in rows.iloc[:_SAMPLE, j]] for j in range(len(kept))]
        _refuse_headless(headed, sample, header_row)
        _refuse_second_header(sample, rows.index, header_row)
    return rows.set_axis(distinct_names([tidy[j] or f"column {j + 1}" for j in kept]), axis=1)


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


def _without_repeats(names: list[str], rows: pd.DataFrame) -> pd.DataFrame:
    """Where files were joined the header comes again, perhaps with a byte-order mark."""
    if len(names) < 2 or any(map(is_value, names)):  # then a row could equal it by chance
        return rows
    alike = rows[rows.iloc[:, -1].eq(names[-1]).to_numpy(dtype=bool)].head(100 * LOOK_AHEAD)
    again = [
        number
        for number, *row in alike.itertuples()
        if [" ".join(str(cell).lstrip("\ufeff").strip('"').split()) for cell in row] == names
    ]
    if again and any(map(is_value, filled(rows.drop(again).head(_SAMPLE).to_numpy().ravel()))):
        warn("The header comes again among the rows, and was left out there.")
        return rows.drop(again)
    return rows


def _holds_values(column: list[str]) -> bool:
    cells = [cell for cell in column if cell not in MISSING]
    return 2 * sum(map(is_value, cells)) > len(cells)


def _is_word(cell: str) -> bool:
    return cell not in MISSING and not is_value(cell) and not _NO_VALUE.match(cell)


def _refuse_headless(names: list[str], columns: list[list[str]], row: int) -> None:
    """Raise if the names are like the cells below them, and so may be the first row of data."""

    def shape(cell: str) -> str:
        return re.sub(r"[\d.,]+(?:[-/ ]?[A-Za-z]{3}[-/ ]?\d+)?", "9", cell.lstrip("-+<>"))

    pairs = list(zip(names, columns, strict=True))
    alike = [
        (name, column)
        for name, column in pairs
        if (re.search(r"\d", name) and shape(name) in map(shape, column))
        or (is_value(name) and not column)
    ]
    naming = sum(_is_word(name) and _holds_values(column) for name, column in pairs)
    recurring = sum(name in column for name, column in pairs if _is_word(name))
    if alike:
        has_corner = naming > 0 or not names[0]
        is_header = naming >= len(alike) + recurring or _heads_a_grid(alike, has_corner)
    else:
        like_cells = [n in own or (recurring > 0 and not _is_word(n)) for n, own in pairs if n]
        is_header = naming > 0 or 2 * sum(like_cells) <= len(names)
    if not is_header:
        raise DataError(
            f"Row {row} looks like data, and not like a header: {listing(names)}. If the file has "
            f"no names, pass header_row=0. If these are its names, pass header_row={row}."
        )


def _heads_a_grid(columns: list[tuple[str, list[str]]], has_corner: bool) -> bool:
    """Whether some names are ages or years in their order, as the cells below them are not."""
    rows = zip(*([name, *cells] for name, cells in columns), strict=True)
    starts = [[re.match(r"\d*", cell) for cell in row] for row in rows]
    top, *below = np.array([[float(s[0]) if s and s[0] else np.nan for s in row] for row in starts])
    steps = np.diff(top)
    if len(top) < 2 or not (np.all(steps > 0) or np.all(steps < 0)):
        return False
    if has_corner or (len(top) > 3 and len(set(steps[1:])) == 1):
        return True
    are_years = [1750 <= row.min() <= row.max() <= 2200 for row in [top, *below[:1]]]
    return bool(are_years[0]) and not any(are_years[1:])


def _refuse_second_header(columns: list[list[str]], numbers: pd.Index, row: int) -> None:
    """Raise if the first row has words where numbers follow: units, or the true names."""
    if len(numbers) < 2:
        return
    firsts = [
        first
        for first, *rest in columns
        if _holds_values(rest) and all(is_value(cell) or cell in MISSING for cell in rest)
    ]
    words = [cell for cell in firsts if _is_word(cell) and cell.lower() != "x"]  # a hidden count
    values = sum(is_value(column[0]) for column in columns)
    alone = not columns[0][0] or any(word.startswith(("(", "[")) for word in words)
    if len(words) > values and (len(firsts) > 1 or alone):
        raise DataError(
            f"Row {numbers[0]}, below the header, has {listing(words)} where numbers follow. If it "
            f"gives units, pass skip_rows=[{numbers[0]}]. If it is the true header, pass "
            f"header_row={numbers[0]}. If it is data, pass header_row={row}."
        )
