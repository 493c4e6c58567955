"""Rows that are no cell of their own: totals, unknown ages and unfinished years.

A label only makes a row a suspect, since "Total" may be an operation and a blank an unknown stage.
It is left out as a total if the numbers add up, kept if they show that it is none, and otherwise
refused.

A total that exceeds its bands has either cases of unknown age, without which the rates are too low,
or those of ages that were not asked for. It is the first if the bands leave no age out, or if the
population's own total is their sum.
"""

import math
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Bools, Ints
from riskset.data.bands import FIRST_YEAR, Band, side_by_side
from riskset.data.errors import DataError, listing
from riskset.rates.tables import words
from riskset.rates.tables.grid import NEAR, SCALES, Grid, Note

_EXACT = 0.005  # for each number, which may be printed to two decimals
_TELLING_CASES = 10  # with fewer, rows that have no label may equal a sum by chance
_MOST_UNKNOWN, _MOST_IN_A_PERIOD, _FEW_CASES = 0.02, 0.05, 5

_SAME_PEOPLE = 1e-4  # the oldest are few, but have many of the cases
_OFTEN_OPEN = 85


@dataclass(frozen=True)
class _Sums:
    """A suspect beside its parts, with a row for each cell that has both.

    Each has the sums of ``lower`` and ``upper``, the ``largest`` lower bound and its ``rows``.
    """

    whole: pd.DataFrame
    parts: pd.DataFrame
    unit: float

    @property
    def short(self) -> pd.Series:
        """How far it is sure to be below its parts."""
        return (self.parts["lower"] - self.whole["upper"]).clip(lower=0)

    @property
    def over(self) -> pd.Series:
        """How far it is sure to be above them."""
        return (self.whole["lower"] - self.parts["upper"]).clip(lower=0)

    @property
    def agrees(self) -> pd.Series:
        """The cells in which it may be exactly their sum."""
        slack = _EXACT * (self.parts["rows"] + 1) + 1e-6 * self.whole["lower"]
        return self.short + self.over <= slack

    @property
    def is_consistent(self) -> bool:
        """Whether it may be their sum in each cell that has all the parts, and is never less."""
        lacks_parts = self.parts["rows"] < self.parts["rows"].max()
        return bool((self.agrees | (lacks_parts & (self.short == 0))).all())

    @property
    def is_near(self) -> bool:
        """Whether it is their sum but for rounding, or for a few cases that are in no part."""
        rounding = self.unit * (self.parts["rows"] + 1) / 2
        allowed = NEAR * self.whole["lower"].sum() + (self.unit > 1) * np.sqrt((rounding**2).sum())
        net = abs(self.over.sum() - self.short.sum())
        return bool((self.short <= rounding).all() and net <= allowed)

    @property
    def is_below_a_part(self) -> bool:
        """Whether one part alone exceeds it somewhere, as no part of a total can."""
        return bool((self.parts["largest"] > self.whole["upper"] + _EXACT).any())

    def agreeing(self, widest: float) -> pd.Series:
        """Its cases in each cell that agrees, if no bounds there are wider than this."""
        width = sum(side["upper"] - side["lower"] for side in (self.whole, self.parts))
        return self.whole["lower"].where(self.agrees & (width <= widest), 0.0)


def without_totals(grid: Grid, note: Note) -> Grid:
    """Leave out the rows that are shown to be totals. CDC WONDER leaves their labels blank."""
    cells = grid.cells
    suspect = pd.DataFrame({name: _suspects(cells[name], name) for name in grid.keys})
    if not suspect.to_numpy().any():
        return grid
    codes = pd.DataFrame({name: pd.factorize(cells[name])[0] for name in grid.keys}, cells.index)
    total = np.zeros(len(cells), dtype=bool)
    while (undecided := suspect.any(axis=1).to_numpy() & ~total).any():
        whole = _simplest(codes.where(suspect, -2), cells["lower"], undecided)
        first = int(whole.argmax())
        names = [name for name in grid.keys if suspect[name].iloc[first]]
        labels = {name: cells[name].iloc[first] for name in names}
        parts = ~suspect.any(axis=1).to_numpy() & _counted_once(cells, names)
        beside = [codes[name] for name in grid.keys if name not in names]
        cell = codes.groupby(beside).ngroup().to_numpy() if beside else np.zeros(len(cells), int)
        shared = whole & np.isin(cell, cell[parts])
        if shared.any() and _is_total(grid, labels, cell, shared, parts, note):
            total |= shared
        elif shared.any() and len(names) == 1:  # then the label names a group wherever it stands
            suspect.loc[codes[names[0]] == codes[names[0]].iloc[first], names[0]] = False
        suspect.loc[whole & ~total] = False
    return grid.without(total)


def _suspects(labels: pd.Series, name: str) -> pd.Series:
    marked = labels.isna() | labels.isin([x for x in labels.unique() if words.is_total(x)])
    return marked if name in SCALES or not marked.all() else marked & False


def _simplest(patterns: pd.DataFrame, cases: pd.Series, among: Bools) -> Bools:
    """The rows of one kind of suspect: that with the fewest labels, and then the fewest cases."""
    kind = patterns.groupby(list(patterns)).ngroup()
    rows = pd.DataFrame({"labels": (patterns != -2).sum(axis=1), "cases": cases})[among]
    kinds = rows.groupby(kind[among]).agg({"labels": "first", "cases": "sum"})
    return np.asarray(among & (kind == kinds.sort_values(["labels", "cases"]).index[0]))


def _counted_once(cells: pd.DataFrame, names: list[str]) -> Bools:
    """The rows to add up across these columns, without bands that repeat others."""
    once = np.ones(len(cells), dtype=bool)
    for scale in set(SCALES) & set(names):
        bands = {band for band in cells[scale] if isinstance(band, Band)}
        repeating = bands - set(side_by_side(bands))
        once &= np.array([band not in repeating for band in cells[scale]])
    return once


def _is_total(
    grid: Grid, labels: dict[str, Any], cell: Ints, whole: Bools, parts: Bools, note: Note
) -> bool:
    """Whether the rows with these labels are totals of the parts that share their cells."""
    is_noted = bool(grid.cells["noted"][whole].all())
    if any(is_noted or pd.notna(labels[scale]) for scale in SCALES if scale in labels):
        return True  # "All ages" can be nothing else. `check_margins` compares the sums
    is_named = is_noted or any(map(pd.notna, labels.values()))
    is_sure = is_noted or any(
        x in words.SURE_TOTAL or (n, x) == ("sex", "Both") for n, x in labels.items()
    )
    own = _added(grid.cells, cell, whole)
    sums = _Sums(own, _added(grid.cells, cell, parts).loc[own.index], grid.unit)
    exact = sums.agreeing(widest=0)
    is_shown = sums.agreeing(widest=1e9).any() if is_named else exact.sum() >= _TELLING_CASES
    is_near = sums.is_near and (is_sure or sums.parts["rows"].max() > 1)
    is_empty = (grid.cells["value"].isna() & ~grid.cells["suppressed"])[whole].all()
    if is_empty or (not own["upper"].any() and sums.is_consistent):
        return True
    if (sums.is_consistent and (is_sure or is_shown)) or (
        is_named and is_near and (is_sure or not sums.is_consistent)
    ):
        if (extra := sums.over.sum() - sums.short.sum()) >= grid.unit:
            note(
                f"The totals {_described(labels)} were left out, and they have {extra:,.0f} more "
                "than the rows that they add up. Those are in no row of the result."
            )
        return True
    mostly = exact.sum() >= _TELLING_CASES and 2 * (exact > 0).sum() > (own["lower"] > 0).sum()
    is_doubtful = is_sure or mostly or is_near or sums.is_consistent
    if is_doubtful or (is_named and not sums.is_below_a_part):
        raise _unclear(grid, labels, sums)
    if not sums.short.any() and not set(labels) & set(SCALES):
        note(
            f"The rows {_described(labels)} do not add up as totals would, and were kept as a "
            "group. If they are totals of more groups than the table has, remove them."
        )
    return False


def _added(cells: pd.DataFrame, cell: Ints, rows: Bools) -> pd.DataFrame:
    lower = cells["lower"][rows].groupby(cell[rows])
    upper = np.bincount(cell[rows], cells["upper"][rows])
    sums = lower.agg(lower="sum", largest="max", rows="size")
    return sums.assign(upper=upper[sums.index])


def _described(labels: dict[str, Any]) -> str:
    said = (f"{name!r} is {'blank' if pd.isna(x) else repr(x)}" for name, x in labels.items())
    return f"whose {' and '.join(said)}"


def _unclear(grid: Grid, labels: dict[str, Any], sums: _Sums) -> DataError:
    name, label = next(iter(labels.items()))
    others = [x for x in grid.cells[name].dropna().unique() if not words.is_total(x)]
    remedy = 'If they are totals, remove them. If they are not, label them "Unknown".'
    if pd.notna(label) and name not in SCALES:
        remedy = (
            f"Keep them alone with where={{{name!r}: {label!r}}}, or list the others there: "
            f"{listing(others)}. If they are a group like any other, give it another label."
        )
    return DataError(
        f"In {grid.what}, it is not clear whether the rows {_described(labels)} are totals. They "
        f"have {sums.whole['lower'].sum():,.0f}, and the other rows of their cells have "
        f"{sums.parts['lower'].sum():,.0f}. {remedy}"
    )


def without_unplaced(grid: Grid, periods: list[Band], note: Note) -> Grid:
    """Leave out the rows that lack a band, unless that makes the rates much too low.

    ``periods`` are those that the user wants, if not all.
    """
    cells, placed = grid.cells, grid.placed
    wanted = cells["period"].map(
        lambda own: not isinstance(own, Band) or not periods or any(map(own.meets, periods))
    )
    unfinished = cells["period"].map(words.is_partial).astype(bool)
    if unfinished.any():
        note(
            f"Left out {listing(cells['period'][unfinished].unique())}. The cases of part of a "
            "year, over the population of a whole one, would give rates that are too low."
        )
    used = cells[wanted.astype(bool) & ~unfinished]
    for scale in SCALES:
        lacking = ~used[scale].map(lambda band: isinstance(band, Band)).astype(bool)
        summary = used[scale].map(words.is_total).astype(bool)
        if lost := used["lower"][summary].sum():
            note(
                f"Left out totals of {lost:,.0f} that {grid.what} does not divide by {scale}, in "
                "a group or at a time for which it has no other rows."
            )
        _check_unknown(used[~summary], lacking[~summary], scale, grid.what, note)
    return replace(grid.without(~placed), cells=cells[placed].drop(columns="noted"))


def material_share(lost: pd.Series, cases: pd.Series, bands: pd.Series) -> float:
    """The share of the cases that is lost, in all or in the worst band. A trifle gives 0."""
    each = pd.DataFrame({"lost": lost, "all": cases}).groupby(pd.factorize(bands)[0]).sum()
    worst = (each["lost"] / each["all"])[each["lost"] >= _FEW_CASES].max()
    is_material = lost.sum() > max(_MOST_UNKNOWN * cases.sum(), 1) or worst > _MOST_IN_A_PERIOD
    return float(np.fmax(worst, lost.sum() / cases.sum())) if is_material else 0.0


def _check_unknown(
    cells: pd.DataFrame, unknown: pd.Series, scale: str, what: str, note: Note
) -> None:
    unplaced = cells["lower"].where(unknown, 0.0)
    lost, every = unplaced.sum(), cells["lower"].sum()
    if not lost:
        return
    labels = listing(cells[scale][unknown].dropna().unique()) or "blank"
    found = f"The {scale} is {labels} for {lost:,.0f} of the {every:,.0f} in {what}"
    beside = cells["period" if scale == "age" else "age"]
    if share := material_share(unplaced, cells["lower"], beside):
        raise DataError(
            f"{found}. Without them, rates would be up to {share:.0%} too "
            f"low. Share them out among the {scale}s and pass round_counts=True, or remove those "
            "rows if you accept that. If a blank stands for the label above it, use .ffill()."
        )
    note(f"{found}. They were left out, so the rates are a little too low, by {lost / every:.1%}.")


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
