"""From a population to the person-years of each cell of counts."""

import re
from dataclasses import replace

import pandas as pd

from riskset.data.errors import DataError, counted, listing
from riskset.data.rates import words
from riskset.data.rates.bands import Band
from riskset.data.rates.grid import NEAR, Grid
from riskset.data.rates.quantities import Quantity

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
