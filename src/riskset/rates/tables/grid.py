"""A quantity as a grid: one value for each group, age and period, with nothing counted twice."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.bands import Band, overlapping, read_bands, side_by_side
from riskset.data.dtypes import kind_of
from riskset.data.errors import DataError, listing
from riskset.rates.tables import words
from riskset.rates.tables.layouts import Source
from riskset.rates.tables.quantities import Quantity

SCALES = ("age", "period")
Note = Callable[[str], None]

NEAR = 0.02  # of a total: what its parts may lack, as cases of unknown sex

_UNITS, _TELLING_VALUES = (3, 5, 10), 10  # to which registries round their counts
_CENTURY_GAP, _OLDEST = 30, 150


@dataclass(frozen=True)
class Grid:
    """The cells of one quantity.

    Attributes
    ----------
    cells
        The groups, a `Band` of ``age`` and of ``period``, ``value``, its ``lower`` and ``upper``
        bound and whether it is ``suppressed``. As first read, a row may have a label such as
        "Total" for a band, and ``noted`` says whether a note calls it a total.
    bare
        The scales that were given as numbers, so that the widths of their bands are inferred.
    aside
        The sum of the lower bounds that were left out for a reason, less those that were put in.
    """

    cells: pd.DataFrame
    groups: list[str]
    bare: frozenset[str]
    what: str
    aside: float = 0.0

    @property
    def keys(self) -> list[str]:
        """The columns that tell cells apart."""
        return [*self.groups, *SCALES]

    @property
    def placed(self) -> Bools:
        """The rows that have a band on both scales."""
        return _placed(self.cells)

    @property
    def unit(self) -> float:
        """What the values seem to be rounded to."""
        values = self.cells["value"].dropna().unique()
        rounded = [unit for unit in _UNITS if not (values % unit).any()]
        return float(max(rounded)) if rounded and len(values) >= _TELLING_VALUES else 1.0

    def bands(self, scale: str) -> list[Band]:
        """The bands of a scale, in order."""
        return sorted(set(self.cells[scale]))

    def lines(self, scale: str) -> Iterable[Ints]:
        """The rows of each group at each place on the other scale."""
        beside = [pd.factorize(self.cells[name])[0] for name in self.keys if name != scale]
        return list(self.cells.groupby(beside).indices.values())

    def without(self, drop: Any) -> "Grid":
        """Leave out some of its cells, and keep the account of what they held."""
        aside = self.aside + self.cells["lower"][drop].sum()
        return replace(self, cells=self.cells[~drop], aside=aside)


def read_grid(quantity: Quantity, by: list[str], others: list[str]) -> Grid:
    """Read a quantity's labels. ``others`` are columns of numbers, and so are not groups."""
    source = quantity.source
    cells = quantity.read()
    labels = {"age": _ages(source), "period": _periods(source)}
    for scale, name in zip(SCALES, (source.age, source.period), strict=True):
        cells[scale] = _bands(labels[scale], name)
    placed = _placed(cells)
    if not placed.any():
        raise DataError(f"{source.what} has only totals. It needs rows for each age and period.")
    _refuse_short_years(cells["period"][placed], source.period)
    bare = [s for s in SCALES if all(map(pd.api.types.is_number, labels[s][placed].unique()))]
    taken = [source.age, source.period, quantity.column, *others]
    frame = source.frame.drop(columns=taken, errors="ignore")
    remarks = [name for name in frame if name in words.REMARK and kind_of(frame[name]) == "text"]
    cells["noted"] = frame[remarks].isin(["Total"]).any(axis=1)
    groups = _groups(frame, cells, by, source.what)
    is_empty = ~placed & cells["value"].isna() & ~cells["suppressed"]  # as a line of notes is
    cells = cells.join(groups)
    if source.on_new_year:
        cells = _person_years(cells[placed], source.frame[source.period][placed], list(groups))
    else:
        cells = cells[~is_empty]
    grid = Grid(cells, list(groups), frozenset(bare), source.what)
    _refuse_repeats(grid, frame)
    return grid


def whole_if_possible(starts: Floats) -> Any:
    """The starts of bands as integers, if they all are."""
    return starts.astype(np.int64) if (starts % 1 == 0).all() else starts


def _placed(cells: pd.DataFrame) -> Bools:
    ages, periods = ([isinstance(band, Band) for band in cells[s].tolist()] for s in SCALES)
    return np.asarray(np.logical_and(ages, periods), dtype=bool)


def _ages(source: Source) -> pd.Series:
    """Each row's age. Among years of age, 999 is a code: for unknown, or for all ages."""
    ages = source.frame[source.age]
    is_code = ages.isin([999, "999"])
    others = read_bands(ages[~is_code].dropna().unique()).values() if is_code.any() else []
    return ages.mask(is_code) if others and max(others).start < _OLDEST else ages


def _periods(source: Source) -> pd.Series:
    """Each row's period. Part of a year has its label that says so, from whichever column."""
    periods = source.frame[source.period]
    if kind_of(periods) == "text":  # 1959- is before a change of territory, and 1959+ after it
        text = periods.astype(str)
        periods = periods.mask(text.str.fullmatch(r"\d{4}[-+]").fillna(False), text.str[:4])
    for name in source.frame:
        labels = source.frame[name]
        if kind_of(labels) == "text" and (partial := [*filter(words.is_partial, labels.unique())]):
            periods = periods.astype(object).mask(labels.isin(partial), labels)
    return periods


def _refuse_short_years(periods: pd.Series, name: str) -> None:
    starts = np.unique([band.start for band in set(periods)])
    if starts[-1] < 100 and len(starts) > 2 and np.diff(starts).max() > _CENTURY_GAP:
        raise DataError(
            f"{name!r} seems to hold years without their century, which would be out of order. "
            "Write them in full, as in 1998 or 1998-2002."
        )


def _person_years(cells: pd.DataFrame, labels: pd.Series, groups: list[str]) -> pd.DataFrame:
    """The mean of the numbers on a year's first and last days, in the territory of that year."""
    mark = labels.astype(str).str[-1]
    keys = [*groups, *SCALES]
    ends = cells[mark != "+"]
    ends = ends.assign(period=[Band(band.start - 1, band.start) for band in ends["period"]])
    both = cells[mark != "-"].merge(ends[[*keys, "value"]], on=keys, suffixes=("", " at end"))
    return both.assign(value=(both["value"] + both.pop("value at end")) / 2)


def _bands(labels: pd.Series, name: str) -> pd.Series:
    """Each row's band. A total, an unknown or part of a year keeps its label."""
    codes, found = pd.factorize(labels)
    bands = read_bands(found)
    others = [x for x in found if x in words.UNKNOWN or words.is_total(x) or words.is_partial(x)]
    if unread := [label for label in found if label not in bands and label not in others]:
        raise DataError(
            f'{name!r} has {listing(unread)}, which is no number or band. Write bands as "40-44" '
            'or "85+", and years in full. A spreadsheet may have turned a band such as 5-9 into '
            "a date."
        )
    from_zero = {label: Band(max(band.start, 0.0), band.end) for label, band in bands.items()}
    known = [from_zero.get(label, label) for label in found]
    return pd.Series([*known, None], dtype=object).take(codes).set_axis(labels.index)


def _groups(frame: pd.DataFrame, cells: pd.DataFrame, by: list[str], what: str) -> pd.DataFrame:
    """The columns that say whom a row describes. Codes that repeat a label are left out."""
    chosen = [name for name in frame if name in words.SEX][:1]
    chosen += [name for name in frame if name in by and name not in chosen]
    placed = _placed(cells)
    chosen = _dividing(frame[placed], cells[placed].groupby(list(SCALES)).ngroup(), chosen)
    groups = frame[chosen]
    if chosen and chosen[0] in words.SEX:
        groups = groups.rename(columns={chosen[0]: "sex"})
        groups = groups.assign(sex=groups["sex"].map(words.sex_of))
    if clashing := [n for n in groups if n in (*cells.columns, "cases", "years", "age_start")]:
        raise DataError(f"The column {clashing[0]!r} of {what} seems to be a group. Rename it.")
    return groups


def _dividing(frame: pd.DataFrame, cell: pd.Series, named: list[str]) -> list[str]:
    """The named columns, and those of text that tell the rows of a cell apart or never change."""
    labels = [n for n in frame if kind_of(frame[n]) == "text" and n not in words.REMARK]
    codes = {name: pd.factorize(frame[name])[0] for name in [*named, *labels]}

    def distinct(names: list[str], by_cell: bool = True) -> int:
        return int(cell.groupby([cell * by_cell, *(codes[name] for name in names)]).ngroups)

    chosen = list(named)
    for name in sorted(labels, key=lambda name: (name in words.CODE, frame[name].hasnans)):
        is_constant = not codes[name].any() and name not in words.CODE
        if name not in chosen and (is_constant or distinct([*chosen, name]) > distinct(chosen)):
            chosen.append(name)
    # A flag may have come before the groups. Unlike a region, it varies within one of them.
    for name in chosen[len(named) :]:
        rest = [other for other in chosen if other != name]
        if distinct(rest) == distinct(chosen) and distinct(rest, False) < distinct(chosen, False):
            chosen = rest
    return chosen


def _refuse_repeats(grid: Grid, frame: pd.DataFrame) -> None:
    labelled = grid.cells[grid.placed]
    repeats = labelled[labelled.duplicated(grid.keys, keep=False)]
    if repeats.empty:
        return
    first = repeats.iloc[0]
    same = repeats[repeats.groupby(grid.keys, dropna=False, sort=False).ngroup() == 0]
    rows = frame.reindex(same.index)
    remedy = "Remove the repeats, or add them up if they are different people."
    if differing := [name for name in rows if rows[name].nunique() > 1]:
        remedy = f"They differ in {listing(differing)}. Name the group in by=, or one of its "
        remedy += "values in where=."
    if first[grid.groups].isna().any():
        remedy += " If a blank stands for the label above it, use .ffill()."
    raise DataError(
        f"{grid.what} has {len(same)} rows for age {first['age'].label()} in "
        f"{first['period'].label()}, so something would be counted twice. {remedy}"
    )


def without_overlaps(grid: Grid, scale: str, note: Note | None) -> Grid:
    """Keep one set of bands for each group and each place on the other scale.

    With no ``note``, it is a population, of which only the bands that the counts have are needed.
    """
    if overlapping(grid.bands(scale)) is None:
        return grid
    choose = cache(side_by_side)
    keep = np.zeros(len(grid.cells), dtype=bool)
    bands = grid.cells[scale].tolist()
    for rows in grid.lines(scale):
        chosen = choose(frozenset(bands[row] for row in rows))
        keep[rows] = [bands[row] in chosen for row in rows]
    if note is not None:
        check_repeated(grid, scale, ~keep)
        if dropped := sorted(set(bands) - set(grid.cells[scale][keep])):
            note(
                f"Left out the {scale} bands {listing((b.label() for b in dropped), most=8)}, "
                "which overlap those that were kept. To choose others, name them in where=."
            )
    return grid.without(~keep)


def check_repeated(grid: Grid, scale: str, drop: Bools) -> None:
    """Refuse to drop these bands unless the others, which overlap them, have the same cases."""
    if not drop.any():
        return
    bands = grid.cells[scale].tolist()
    start, end = np.array(bands).T
    lower, upper = (grid.cells[bound].to_numpy() for bound in ("lower", "upper"))
    unit = grid.unit
    for rows in grid.lines(scale):
        gone, kept = rows[drop[rows], None], rows[~drop[rows]]
        meets = (start[gone] < end[kept]) & (start[kept] < end[gone])
        holds = (start[gone] <= start[kept]) & (end[kept] <= end[gone])
        most, least = np.where(meets, upper[kept], 0).sum(axis=1), holds @ lower[kept]
        slack = 0.5 if unit == 1 else unit * (meets.sum(axis=1) + 1) / 2
        gone = gone[:, 0]
        wrong = lower[gone] > (1 + NEAR) * most + slack
        wrong |= upper[gone] < (1 - NEAR) * least - slack
        if wrong.any():
            raise _no_repeat(grid, scale, gone[wrong][0], kept[meets[wrong][0]])


def _no_repeat(grid: Grid, scale: str, row: int, others: Ints) -> DataError:
    own, rest = grid.cells.iloc[row], grid.cells.iloc[others]
    beside = next(name for name in SCALES if name != scale)
    labels = listing(band.label() for band in rest[scale]) or "no band that is kept"
    return DataError(
        f"In {grid.what}, the {scale} band {own[scale].label()} has {own['lower']:,.0f} for the "
        f"{beside} {own[beside].label()}. It overlaps {labels}, with {rest['lower'].sum():,.0f}, "
        f"and so is no mere repeat. Name the bands to keep in where=, or pass {scale}s= with edges "
        f"that every {beside} has."
    )
