"""Joining narrow bands into wide ones, and counts to their person-years."""

import math
import re
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Bools
from riskset.data.bands import Band, overlapping
from riskset.data.errors import DataError, counted, listing
from riskset.rates.tables import words
from riskset.rates.tables.grid import NEAR, SCALES, Grid, Note, check_repeated, without_overlaps
from riskset.rates.tables.quantities import Quantity
from riskset.rates.tables.suppression import refuse_vague_sums, summed

_SCALED = re.compile(r"\b(thousands?|millions?|x? ?1? ?000s?)\b")
_OFTEN_OPEN = (85, 90, 95, 99, 100)  # as the last of single years of age


def as_person_years(
    people: Grid, given: Quantity, periods: list[Band], person_years: bool | None
) -> Grid:
    """The population's person-years. Over several years, a head count is not that.

    ``periods`` are those for which it is needed, and ``person_years`` is what the user says.
    """
    if person_years is None and _SCALED.search(words.plain(given.name)):
        raise DataError(
            f"{given.name!r} is not in single people or years. Multiply it out and rename it, or "
            "pass person_years=True to have rates in its own unit."
        )
    cells = people.cells
    if person_years is False:
        widths = [band.width for band in cells["period"]]
        return replace(people, cells=cells.assign(value=cells["value"] * widths))
    needed = [band for band in people.bands("period") if any(map(band.meets, periods))]
    long = [band for band in needed if band.width != 1 and not any(map(band.meets, _years(needed)))]
    if long and not (
        person_years or given.source.of_person_years or given.name in words.PERSON_YEARS
    ):
        raise DataError(
            f"The population of a period such as {long[0].label()} may be its person-years or its "
            f"average number of people, which differ {long[0].width:g}-fold. Pass "
            "person_years=True if it is person-years, or if the counts are of single years. Pass "
            "person_years=False to multiply it by the period's length."
        )
    return people


def _years(periods: list[Band]) -> list[Band]:
    return [band for band in periods if band.width == 1]


def with_person_years(table: pd.DataFrame, grid: Grid, people: Grid) -> pd.DataFrame:
    """The table of counts with a column of ``years``, from a population in the same bands."""
    shared = people.keys
    dividing = [name for name in grid.groups if table[name].nunique(dropna=False) > 1]
    undivided = [name for name in dividing if name not in shared and name not in words.CAUSE]
    if undivided:
        raise DataError(
            f"The counts are divided by {listing(undivided)}, and the population is not. Give the "
            "population a column of the same name, or keep one value with where=."
        )
    years = people.cells[[*shared, "value"]].rename(columns={"value": "years"})
    table = table.merge(years, how="left", on=shared)
    if table["years"].isna().all():
        raise DataError("No cell of the counts has a population. Check their ages and periods.")
    for name in dividing:
        _refuse_groups_of_nobody(table, name)
    return table


def _refuse_groups_of_nobody(table: pd.DataFrame, name: str) -> None:
    """Cases of unknown race, say, have no population, and a fit to everyone would lose them."""
    nobody = table.groupby(name, dropna=False)["years"].transform("count") == 0
    if table["lower"][nobody].sum() > NEAR * table["lower"].sum():
        raise DataError(
            f"There is no population where {name!r} is {listing(table[name][nobody].unique())}, "
            f"which has {table['lower'][nobody].sum() / table['lower'].sum():.0%} of the cases. "
            f"Rates without them would be too low. Add up the table over {name!r}, or list the "
            "groups to keep in where=."
        )


def refuse_excess(table: pd.DataFrame) -> None:
    """Refuse as many cases as person-years, which only events that recur can reach."""
    known = table.dropna(subset=["cases", "years"])
    if known["cases"].sum() >= known["years"].sum() > 0:
        raise DataError(
            f"There are {known['cases'].sum():,.0f} cases in {known['years'].sum():,.0f} "
            "person-years. Check that the counts come first and the population second, and that "
            "the population is not in thousands. If both are right, pass person_years=True."
        )


def refuse_unpeopled(table: pd.DataFrame, added: pd.DataFrame) -> None:
    """Refuse to make up rows that have no population, since a fit would still leave them out."""
    lines = [name for name in added if name != "period"]
    peopled = table.dropna(subset="years")[lines].drop_duplicates()
    if lacking := int(added.merge(peopled).merge(table)["years"].isna().sum()):
        raise DataError(
            f"absent= gives a count to {counted(lacking, 'cell')} with no population. Give a "
            "population table that has every cell, as the second argument."
        )


def refuse_doubtful_oldest(oldest: Band, counts: Grid, people: Grid) -> None:
    """A last age given as a number may be an open band, and so need everyone older too."""
    is_guess = "age" in counts.bare and oldest in counts.bands("age")
    may_be_open = oldest.width > 1 or oldest.start in _OFTEN_OPEN
    last = people.bands("age")[-1]
    if is_guess and may_be_open and last.start > oldest.start and last.end > oldest.end:
        raise DataError(
            f"The last age of the counts may be {oldest.label()} or {oldest.start:g}+, and the "
            f'population has older people. If it is open, label it "{oldest.start:g}+". If not, '
            f"pass ages=({counts.bands('age')[0].start:g}, {oldest.end:g})."
        )


def read_edges(argument: str, given: Any) -> list[Band]:
    """The bands between the user's edges, or none if there are none."""
    if given is None:
        return []
    edges = list(given) if pd.api.types.is_list_like(given) else []
    numbers = len(edges) > 1 and all(map(pd.api.types.is_number, edges))
    if not numbers or not all(low < high for low, high in pairwise(edges)):
        raise DataError(
            f"{argument} must be two limits or more edges, in rising order; got {given!r}."
        )
    return [Band(float(low), float(high)) for low, high in pairwise(edges)]


def arranged(grid: Grid, scale: str, wanted: list[Band], note: Note) -> Grid:
    """One set of bands: all the wanted ones if there are several, or else the table's own."""
    if len(wanted) > 1:
        return _added_up(grid, scale, wanted, note)
    return without_overlaps(grid, scale, note)


def within(grid: Grid, scale: str, wanted: list[Band]) -> Grid:
    """The cells that lie in the user's bands, if there are any."""
    if not wanted:
        return grid
    reach = Band(wanted[0].start, wanted[-1].end)
    fitting = _fitting(grid, scale, wanted)
    inside = np.array([reach.holds(band) for band in grid.cells[scale]])
    grid = grid.without(~inside)
    check_repeated(grid, scale, ~fitting[inside])
    return grid.without(~fitting[inside])


def _fitting(grid: Grid, scale: str, wanted: list[Band]) -> Bools:
    """The cells that lie in one of these bands. One that crosses an edge must not be needed."""
    own = grid.bands(scale)
    fitting = {band for band in own if any(wide.holds(band) for wide in wanted)}
    for band in own:
        crosses = band not in fitting and any(wide.meets(band) for wide in wanted)
        if crosses and not any(band.meets(other) for other in fitting):
            crossed = next(wide for wide in wanted if wide.meets(band))
            raise DataError(
                f"{grid.what} has the {scale} band {band.label()}, which cannot be split to fit "
                f"{crossed.label()}. Pass {scale}s= with edges that the table's bands have."
            )
    if not fitting:
        raise DataError(
            f"{grid.what} has no {scale} from {wanted[0].start:g} to {wanted[-1].end:g}. Its "
            f"{scale}s run from {own[0].label()} to {own[-1].label()}."
        )
    return np.array([band in fitting for band in grid.cells[scale]])


def _added_up(grid: Grid, scale: str, wanted: list[Band], note: Note | None) -> Grid:
    """Add up the cells in each wanted band. One that lacks a part is blank."""
    own = grid.bands(scale)
    wide = {band: next(w for w in wanted if w.holds(band)) for band in own}
    parts = _needless_parts(grid, scale, wide)
    if note is not None:
        check_repeated(grid, scale, parts)
    grid = without_overlaps(grid.without(parts), scale, note and (lambda _: None))
    # An open band needs whatever the table has above its start.
    top = max(band.start + 1 if math.isinf(band.end) else band.end for band in own)

    def length(band: Band) -> float:
        return (top if math.isinf(band.end) else band.end) - band.start

    narrow = grid.cells[scale]
    cells = grid.cells.assign(
        **{scale: [wide[band] for band in narrow]},
        share=[length(band) / length(wide[band]) for band in narrow],
    )
    if note is not None:
        refuse_vague_sums(cells, grid.keys, scale)
    sums = summed(cells, grid.keys)
    hidden = grid.cells["lower"].sum() - sums["lower"].sum()  # in bands that a blank makes blank
    grid = replace(grid, aside=grid.aside + hidden)
    partial = sums.pop("share") < 1 - 1e-6
    if note is not None and partial.any():
        bands = sorted(set(sums.loc[partial, scale]))
        note(
            f"Left out {counted(int(partial.sum()), 'cell')} for which {grid.what} has only part "
            f"of the {scale} band: {listing(band.label() for band in bands)}."
        )
    return replace(grid, cells=sums, bare=grid.bare - {scale}).without(partial)


def _needless_parts(grid: Grid, scale: str, wide: dict[Band, Band]) -> Bools:
    """Where the table has a wanted band itself, its parts are not needed."""
    narrow = grid.cells[scale]
    cells = grid.cells.assign(
        **{scale: [wide[band] for band in narrow]}, whole=[wide[band] == band for band in narrow]
    )
    has_whole = cells.groupby(grid.keys, dropna=False)["whole"].transform("any")
    return np.asarray(has_whole & ~cells["whole"])


def matched(people: Grid, counts: Grid) -> Grid:
    """The exposures in the groups and bands of the counts."""
    for name in people.groups:
        is_caption = name in words.CAUSE and people.cells[name].nunique(dropna=False) == 1
        if name in counts.groups and not is_caption:
            people = _with_labels(people, name, counts.cells[name].unique().tolist())
        else:
            people = _whole(people, name)
    for scale in SCALES:
        wanted = counts.bands(scale)
        if set(wanted) <= set(people.bands(scale)) and not overlapping(people.bands(scale)):
            continue
        if scale in counts.bare and _share_starts(people, wanted, scale):
            starts = {band.start: band for band in wanted}
            renamed = [starts.get(band.start, band) for band in people.cells[scale]]
            people = replace(people, cells=people.cells.assign(**{scale: renamed}))
            continue
        if scale == "period" and scale in counts.bare and wanted[0].width > 1:
            raise DataError(
                f"The counts are for {listing(int(band.start) for band in wanted[:3])} and the "
                "population has other periods. If those are single years, keep only them in the "
                f'population. If they start periods, label them as in "{wanted[0].label()}".'
            )
        people = _added_up(people.without(~_fitting(people, scale, wanted)), scale, wanted, None)
    return people


def _share_starts(people: Grid, wanted: list[Band], scale: str) -> bool:
    """Whether the bands are the same, but for the width that was guessed for the last."""
    own = people.bands(scale)
    is_last = own[-1].start == wanted[-1].start and (scale in people.bare or scale == "age")
    return is_last and set(wanted[:-1]) <= set(own)


def _with_labels(people: Grid, name: str, labels: list[Any]) -> Grid:
    own = people.cells[name]
    keep = own.isin(labels) | (own.isna() & pd.isna(labels).any())
    if not keep.any():
        raise DataError(
            f"{name!r} is {listing(labels)} in the counts, but "
            f"{listing(people.cells[name].unique().tolist())} in the population. Spell them alike, "
            "or drop the column from one table."
        )
    return people.without(~keep)


def _whole(people: Grid, name: str) -> Grid:
    """The population of counts that are not divided by this column."""
    labels = people.cells[name]
    if labels.nunique(dropna=False) > 1:
        raise DataError(
            f"The population is divided by {name!r}, and the counts are not. Say whom the counts "
            f"describe with where=: {name!r} has {listing(labels.unique().tolist())}."
        )
    groups = [group for group in people.groups if group != name]
    return replace(people, cells=people.cells.drop(columns=name), groups=groups)
