"""A quantity as a grid: one value for each group, age and period, with nothing counted twice."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.dtypes import kind_of
from riskset.data.errors import DataError, listing
from riskset.data.rates import words
from riskset.data.rates.bands import Band, overlapping, read_bands, side_by_side
from riskset.data.rates.quantities import Quantity

SCALES = ("age", "period")
Note = Callable[[str], None]

_NEAR = 0.02  # of a total: what its parts may lack before that is worth a warning


@dataclass(frozen=True)
class Grid:
    """The cells of one quantity.

    Attributes
    ----------
    cells
        The groups, a `Band` of ``age`` and of ``period``, ``value`` and ``suppressed``.
    bare
        The scales that were given as numbers, so that the widths of their bands are inferred.
    """

    cells: pd.DataFrame
    groups: list[str]
    bare: frozenset[str]
    what: str

    @property
    def keys(self) -> list[str]:
        """The columns that tell cells apart."""
        return [*self.groups, *SCALES]

    def bands(self, scale: str) -> list[Band]:
        """The bands of a scale, in order."""
        return sorted(set(self.cells[scale]))

    def where(self, keep: Any) -> "Grid":
        """Some of its cells."""
        return replace(self, cells=self.cells[keep])


def read_grid(quantity: Quantity, by: list[str], others: list[str], note: Note) -> Grid:
    """Read a quantity's labels. ``others`` are columns of numbers, and so are not groups."""
    source = quantity.source
    cells, bare = quantity.read(), set()
    for scale, name in zip(SCALES, (source.age, source.period), strict=True):
        labels = source.frame[name]
        if scale == "period":
            labels = _after_changes(labels, keep_both=source.on_new_year)
        cells[scale] = _bands(labels, name, cells["value"], note)
        if all(map(pd.api.types.is_number, labels[cells[scale].notna()].unique())):
            bare.add(scale)
    cells = cells.dropna(subset=list(SCALES))
    if cells.empty:
        raise DataError(f"{source.what} has only totals. It needs rows for each age and period.")
    taken = [source.age, source.period, quantity.column, *others]
    frame = source.frame.loc[cells.index].drop(columns=taken, errors="ignore")
    groups = _groups(frame, cells, by, source.what)
    cells = cells.join(groups)
    if source.on_new_year:
        cells = _person_years(cells, source.frame.loc[cells.index, source.period], list(groups))
    grid = Grid(cells, list(groups), frozenset(bare), source.what)
    _refuse_repeats(grid, frame)
    return grid


def _after_changes(years: pd.Series, keep_both: bool) -> pd.Series:
    """A year whose territory changed comes twice: as 1959- before, and as 1959+ after."""
    if kind_of(years) != "text":
        return years
    text = years.astype(str)
    marked = text.str.fullmatch(r"\d{4}[-+]").astype(bool)
    year = text.str[:4]
    before = marked & text.str.endswith("-") & year.isin(year[marked & text.str.endswith("+")])
    return years.mask(marked, year).mask(before & (not keep_both), "Total")


def _person_years(cells: pd.DataFrame, labels: pd.Series, groups: list[str]) -> pd.DataFrame:
    """The mean of the numbers on a year's first and last days, in the territory of that year."""
    mark = labels.astype(str).str[-1]
    keys = [*groups, *SCALES]
    ends = cells[mark != "+"]
    ends = ends.assign(period=[Band(band.start - 1, band.start) for band in ends["period"]])
    both = cells[mark != "-"].merge(ends[[*keys, "value"]], on=keys, suffixes=("", " at end"))
    return both.assign(value=(both["value"] + both.pop("value at end")) / 2)


def _bands(labels: pd.Series, name: str, values: pd.Series, note: Note) -> pd.Series:
    """Each row's band, which is blank for a total or an unknown."""
    codes, found = pd.factorize(labels)
    bands = read_bands(found)
    unknown = [label for label in found if label in words.UNKNOWN]
    unread = [x for x in found if x not in bands and x not in unknown and not words.is_total(x)]
    if unread:
        raise DataError(
            f'{name!r} has {listing(unread)}, which is no number or band. Write bands as "40-44" '
            'or "85+". A spreadsheet may have turned a band such as 5-9 into a date.'
        )
    if values[labels.isin(unknown)].sum() > 0:
        note(
            f"Left out the rows whose {name!r} is {listing(unknown)}. They have cases, so the "
            "rates are a little too low."
        )
    known = [bands.get(label) for label in found]
    from_zero = [band and Band(max(band.start, 0.0), band.end) for band in known]
    return pd.Series([*from_zero, None], dtype=object).take(codes).set_axis(labels.index)


def _groups(frame: pd.DataFrame, cells: pd.DataFrame, by: list[str], what: str) -> pd.DataFrame:
    """The columns that say whom a row describes. Codes that repeat a label are left out."""
    chosen = [name for name in frame if name in words.SEX][:1]
    chosen += [name for name in frame if name in by and name not in chosen]
    labels = [n for n in frame if kind_of(frame[n]) == "text" and n not in words.REMARK]
    rows = pd.Series(cells.groupby(list(SCALES)).ngroup(), name="cell")

    def distinct(names: list[str]) -> int:
        return int(frame.groupby([rows, *names], dropna=False).ngroups)

    for name in sorted(labels, key=lambda name: name in words.CODE):
        is_constant = frame[name].nunique() == 1 and name not in words.CODE
        if name not in chosen and (is_constant or distinct([*chosen, name]) > distinct(chosen)):
            chosen.append(name)
    groups = frame[chosen]
    if chosen and chosen[0] in words.SEX:
        groups = groups.rename(columns={chosen[0]: "sex"})
        groups = groups.assign(sex=groups["sex"].map(words.sex_of))
    if clashing := [n for n in groups if n in (*cells.columns, "cases", "years", "age_start")]:
        raise DataError(f"The column {clashing[0]!r} of {what} seems to be a group. Rename it.")
    return groups


def _refuse_repeats(grid: Grid, frame: pd.DataFrame) -> None:
    labelled = grid.cells.dropna(subset=grid.groups)
    repeats = labelled[labelled.duplicated(grid.keys, keep=False)]
    if repeats.empty:
        return
    first = repeats.iloc[0]
    cell = tuple(first[grid.keys])
    same = repeats[[tuple(row) == cell for row in repeats[grid.keys].to_numpy()]]
    rows = frame.reindex(same.index)
    remedy = "Remove the repeats, or add them up if they are different people."
    if differing := [name for name in rows if rows[name].nunique() > 1]:
        remedy = f"They differ in {listing(differing)}. Name the group in by=, or one of its "
        remedy += "values in where=."
    raise DataError(
        f"{grid.what} has {len(same)} rows for age {first['age'].label()} in "
        f"{first['period'].label()}, so something would be counted twice. {remedy}"
    )


def without_totals(grid: Grid, note: Note) -> Grid:
    """Drop a group's total where its parts are there too. CDC WONDER leaves its label blank."""
    totals = {}
    for name in grid.groups:
        labels = grid.cells[name]
        total = labels.isna() | labels.isin([x for x in labels.unique() if words.is_total(x)])
        if total.any() and not total.all():
            totals[name] = total
    if not totals:
        return grid
    marks = pd.DataFrame(totals)
    if not grid.cells["value"].hasnans:  # or else the sums cannot be compared
        _note_unequal_totals(grid.cells, marks, note)
    return grid.where(~marks.any(axis=1))


def _note_unequal_totals(cells: pd.DataFrame, marks: pd.DataFrame, note: Note) -> None:
    """``marks`` has a column for each group that has a total, true in that total's rows."""
    parts = cells.loc[~marks.any(axis=1), "value"].sum()
    for name in marks:
        alone = cells[marks[name] & (marks.sum(axis=1) == 1)]
        for label, value in alone.groupby(name)["value"].sum().items():
            if not math.isclose(value, parts, rel_tol=_NEAR):
                note(
                    f"Left out {label!r} in {name!r} as a total, though the other rows do not add "
                    f"up to it. To have it alone, pass where={{{name!r}: {label!r}}}."
                )


def without_overlaps(grid: Grid, scale: str, note: Note) -> Grid:
    """Keep one set of bands for each group and each place on the other scale."""
    if overlapping(grid.bands(scale)) is None:
        return grid
    choices: dict[frozenset[Band], list[Band]] = {}
    keep = np.zeros(len(grid.cells), dtype=bool)
    bands = grid.cells[scale].tolist()
    beside = [name for name in grid.keys if name != scale]
    for rows in grid.cells.groupby(beside, dropna=False).indices.values():
        own = frozenset(bands[row] for row in rows)
        if own not in choices:
            choices[own] = side_by_side(own)
        keep[rows] = [bands[row] in choices[own] for row in rows]
    kept = grid.where(keep)
    if dropped := sorted(set(bands) - set(kept.cells[scale])):
        note(
            f"Left out the {scale} bands {listing((band.label() for band in dropped), most=8)}, "
            "which overlap those that were kept. To choose others, name them in where=."
        )
    return kept
