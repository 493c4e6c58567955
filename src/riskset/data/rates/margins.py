"""Totals over all ages or periods, which may hold cases that are in no band.

A total that exceeds its bands has either cases of unknown age, without which the rates are too low,
or those of ages that were not asked for. It is the first if the bands leave no age out, or if the
population's own total is their sum.
"""

import math
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd

from riskset.data.errors import DataError
from riskset.data.rates import words
from riskset.data.rates.bands import FIRST_YEAR, Band, side_by_side
from riskset.data.rates.grid import NEAR, SCALES, Grid, Note
from riskset.data.rates.totals import material_share

_SAME_PEOPLE = 1e-4  # the oldest are few, but have many of the cases
_OFTEN_OPEN = 85


def check_margins(
    counts: Grid, people: Grid | None, wanted: dict[str, list[Band]], note: Note
) -> None:
    """Refuse totals which show that the bands lack many of their cases."""
    for scale, other in (SCALES, SCALES[::-1]):
        lines = _lines(counts, scale, wanted[other])
        if lines.empty or lines["over"].sum() < 1:
            continue
        theirs = lines[:0] if people is None else _lines(people, scale, wanted[other])
        reach = _reach_of_total(theirs, scale)
        is_whole = np.array([reach is not None and own.holds(reach) for own in lines["reach"]])
        _check_whole(lines[is_whole], scale, counts.what, note)
        over, total = lines[["over", "total"]].sum()
        is_explained = is_whole.any() or wanted[scale] or theirs["over"].any()
        if over > NEAR * total and not is_explained:
            note(
                f"The totals over all {scale}s in {counts.what} have {over:,.0f} more than its "
                f"bands, of {total:,.0f}. They were taken to be at other {scale}s. If their "
                f"{scale} is unknown, the rates are too low: share them out among the {scale}s."
            )


def _check_whole(lines: pd.DataFrame, scale: str, what: str, note: Note) -> None:
    over, total = lines[["over", "total"]].sum()
    if over < 1:
        return
    found = (
        f"The totals over all {scale}s in {what} have {over:,.0f} more than its bands, of "
        f"{total:,.0f}, whose {scale} must be unknown"
    )
    if share := material_share(lines["over"], lines["total"], lines["beside"]):
        raise DataError(
            f"{found}. Without them, rates would be up to {share:.0%} too low. Share them out "
            f"among the {scale}s and pass round_counts=True, or remove the totals if you accept "
            "that, or if they are of other people too."
        )
    note(f"{found}. They were left out, so the rates are a little too low, by {over / total:.1%}.")


def _reach_of_total(people: pd.DataFrame, scale: str) -> Band | None:
    """The ages or periods that a total covers, if that is known."""
    if (
        len(people)
        and ((people["total"] - people["sum"]).abs() <= _SAME_PEOPLE * people["total"]).all()
    ):
        return Band(min(b.start for b in people["reach"]), max(b.end for b in people["reach"]))
    return Band(0.0, math.inf) if scale == "age" else None


def _lines(grid: Grid, scale: str, wanted: list[Band]) -> pd.DataFrame:
    """Each total whose bands have no gap, at the wanted places on the other scale.

    It has the band ``beside`` it there, the ``reach`` and the greatest possible ``sum`` of its
    parts, and how far it is sure to be ``over`` that.
    """
    cells = grid.cells
    other = next(name for name in SCALES if name != scale)
    labels, beside = cells[scale].tolist(), cells[other].tolist()
    names = {x for x in set(labels) if words.is_total(x) and x not in words.STANDARDISED}
    is_total = np.array([x in names for x in labels]) | (cells["noted"] & cells[scale].isna())
    is_total = np.asarray(is_total)
    found = []
    if is_total.any():
        lower, upper = (cells[bound].to_numpy() for bound in ("lower", "upper"))
        choose, unit = cache(side_by_side), grid.unit
        for rows in grid.lines(scale):
            place, totals = beside[rows[0]], rows[is_total[rows]]
            is_wanted = isinstance(place, Band) and (not wanted or any(map(place.meets, wanted)))
            if len(totals) != 1 or not is_wanted:
                continue
            bands = choose(frozenset(x for row in rows if isinstance(x := labels[row], Band)))
            if not bands or any(a.end != b.start for a, b in pairwise(bands)):
                continue
            kept, rest = set(bands), rows[~is_total[rows]]
            parts = [r for r in rest if labels[r] in kept or not isinstance(labels[r], Band)]
            total, most = lower[totals[0]], upper[parts].sum()
            rounding = unit * (len(parts) + 1) / 2 if unit > 1 else 0.5
            over = total - most if total - most > rounding else 0.0
            found.append((place, _reach(bands, scale in grid.bare), total, most, over))
    return pd.DataFrame(found, columns=["beside", "reach", "total", "sum", "over"])


def _reach(bands: list[Band], is_bare: bool) -> Band:
    """From the first band to the last. After 75 and 80, a bare 85 stands for 85+."""
    first, last = bands[0], bands[-1]
    is_open = is_bare and last.width > 1 and _OFTEN_OPEN <= last.start < FIRST_YEAR
    return Band(first.start, math.inf if is_open else last.end)
