"""Finding the header among the first rows, and trimming what is empty."""

import re
import statistics
from collections.abc import Sequence
from typing import Any

import pandas as pd

from riskset.data.errors import DataError, listing, warn

LOOK_AHEAD = 50

_TOTAL = re.compile(r"(grand )?(total|sum)\w?:?", re.IGNORECASE)
_VALUE = re.compile(r"[-+<>]?[\d.,/: -]*\d[\d.,/: T-]*")


def find_header(rows: Sequence[Sequence[Any]], given: int | None) -> int:
    """The header's place. It is the first row of words that is as full as the data.

    A header can have a blank name, and so be less full than the data below it. A title can be as
    full as a narrow header, and is then told from it by the empty row between them.
    """
    if given is not None:
        if given > len(rows):
            raise DataError(f"header_row is {given}, and there are only {len(rows)} rows.")
        return given - 1
    cells = [[text for cell in row if (text := str(cell).strip())] for row in rows]
    used = [i for i, row in enumerate(cells) if row]
    if not used:
        raise DataError("It is empty.")
    words = {i for i in used if not any(_VALUE.fullmatch(cell) for cell in cells[i])}
    typical = statistics.median_low(len(cells[i]) for i in used[len(used) // 2 :])
    worded = [k for k, i in enumerate(used) if i in words and len(cells[i]) >= max(typical, 2)]
    place = next(k for k, i in enumerate(used) if len(cells[i]) >= typical)
    if worded and all(len(cells[i]) < len(cells[used[worded[0]]]) for i in used[: worded[0]]):
        place = worded[0]
    if used[place] not in words and place and (above := used[place - 1]) in words:
        return above if 2 * len(cells[above]) > typical or rows[above][0] == "" else used[place]
    first, second, third = [*used[place : place + 3], -1, -1][:3]
    titled = second > first + 1 and third == second + 1 and second in words and third not in words
    return second if titled and len(cells[second]) >= len(cells[first]) else first


def below_header(sheet: pd.DataFrame, given: int | None) -> pd.DataFrame:
    """A sheet's cells under their names."""
    place = find_header(sheet.head(LOOK_AHEAD + (given or 0)).to_numpy().tolist(), given)
    return with_names(sheet.iloc[place + 1 :], sheet.iloc[place].tolist())


def with_names(cells: pd.DataFrame, names: Sequence[Any]) -> pd.DataFrame:
    """Name the columns, and drop the empty rows and the columns that have no name and no cell."""
    filled = cells.apply(lambda column: column.astype(str).str.strip().ne(""))
    tidy = [" ".join(str(name).split()) for name in names]
    kept = [j for j, name in enumerate(tidy) if name or filled.iloc[:, j].any()]
    labels = pd.Index([tidy[j] or f"column {j + 1}" for j in kept])
    if labels.has_duplicates:
        repeated = listing(labels[labels.duplicated()].unique())
        raise DataError(
            f"More than one column is named {repeated}. Rename them, or pass header_row."
        )
    rows = cells.iloc[filled.any(axis=1).to_numpy(dtype=bool), kept]
    _warn_if_misplaced(labels, rows)
    if rows.size and _TOTAL.fullmatch(last := str(rows.iloc[-1, 0]).strip()):
        warn(f"The last row starts with {last!r}. If it is a row of totals, drop it before a fit.")
    return rows.set_axis(labels, axis=1).reset_index(drop=True)


def _warn_if_misplaced(names: pd.Index, rows: pd.DataFrame) -> None:
    text = rows.head(LOOK_AHEAD).astype(str).map(str.strip)
    values = text.map(lambda cell: bool(_VALUE.fullmatch(cell))).to_numpy(dtype=bool)
    if all(_VALUE.fullmatch(name) for name in names):
        warn("The header holds only numbers or dates. If the file has no names, add a row of them.")
    elif len(text) > 2 and (numeric := values[1:].all(axis=0)).sum() > 1:
        first = text.iloc[0][numeric]
        if not values[0].any() and not first.isin(["", ".", "NA"]).any():
            warn(
                f"The row below the header has {listing(first)} where numbers follow. If it is the "
                "true header, pass header_row. If it gives units, drop it."
            )
