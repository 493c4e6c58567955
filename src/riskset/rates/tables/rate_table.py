"""From a registry's tables to the one that the models of rates take.

Counts and exposures go through the same steps apart, even if they share a table, and are joined
last. Rows leave a `Grid` only through `without`, so that every case can be accounted for.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.bands import Band
from riskset.data.errors import (
    DataError,
    check_column_name,
    check_flag,
    column_names,
    listing,
    suggestion,
    warn,
)
from riskset.rates.tables.gaps import absent_cells, filled, gaps, read_filling, refuse_unfinished
from riskset.rates.tables.grid import NEAR, SCALES, Grid, Note, read_grid, whole_if_possible
from riskset.rates.tables.layouts import Source, check_titles, read_source, select
from riskset.rates.tables.person_years import (
    arranged,
    as_person_years,
    matched,
    read_edges,
    refuse_doubtful_oldest,
    refuse_excess,
    refuse_unpeopled,
    with_person_years,
    within,
)
from riskset.rates.tables.quantities import (
    Quantity,
    find_quantities,
    lone_population,
    refuse_forecast,
    rounded,
)
from riskset.rates.tables.suppression import UNKNOWN, read_bounds
from riskset.rates.tables.totals import check_margins, without_totals, without_unplaced

Wanted = dict[str, list[Band]]


def rate_table(
    counts: Any = None,
    population: Any = None,
    *,
    cases: str | None = None,
    exposure: str | None = None,
    age: str | None = None,
    period: str | None = None,
    by: str | Iterable[str] | None = None,
    where: Mapping[str, Any] | None = None,
    ages: Sequence[float] | None = None,
    periods: Sequence[float] | None = None,
    suppressed: int | tuple[int, int] | None = None,
    absent: int | tuple[int, int] | str | None = None,
    blank: int | tuple[int, int] | str | None = None,
    person_years: bool | None = None,
    round_counts: bool = False,
) -> pd.DataFrame:
    """Turn a registry's counts and populations into the table that `apc` and `poisson` take.

    A table may be long, or have its periods, ages or sexes across the top. Downloads from the Human
    Mortality Database, CDC WONDER, Eurostat and the Global Burden of Disease go in as they come.

    Every case is in the result once, unless ``where``, ``ages`` or ``periods`` leaves it out, or a
    warning says so. A row labelled as a total, or with a blank label, is left out only if the other
    rows add up to it. So is a band that overlaps others.

    Parameters
    ----------
    counts, population
        Frames, or the paths of files that `read_table` can read. ``population`` is needed only if
        ``counts`` has no column or rows of it. Its bands may be narrower than those of the counts.
        With the Global Burden of Disease, it is worked out from the Number and Rate rows. A
        population alone, such as a forecast, gives the table that `APCResult.project` takes.
    cases, exposure, age, period
        The columns, if their names are not usual ones such as Deaths, Population, Age and Year.
    by
        Columns of numbers that divide people into groups. Sex and columns of text are found.
    where
        The value, or values, to keep in some columns, as in ``{"sex": "Both"}``.
    ages, periods
        Two numbers keep the bands from the first up to, but not including, the second. More are the
        edges of wider bands to add up into, as in ``[*range(0, 90, 5), np.inf]``.
    suppressed
        The least and the greatest count that a cell marked ``Suppressed``, ``*`` or the like may
        hold, as in ``(1, 4)``. A fit needs them for its censored Poisson likelihood. They are known
        without this for a mark such as ``<5`` or ``1-4``, and for CDC WONDER. One number is put
        in as if it had been counted.
    absent, blank
        The same for cells that have no row, and for those with a blank or a dash: 0 if the table
        leaves out only zeros. They are needed if the gaps lie where counts are small, and the table
        shows no smaller ones. ``"unknown"`` says that a gap has nothing to do with its count.
    person_years
        Whether the population is in person-years already. If false, it is the average number of
        people, and is multiplied by each period's length. It is needed for periods of several
        years, unless the column's name says person-years.
    round_counts
        Whether to round counts that are not whole, after adding up. The Human Mortality Database
        shares deaths out between ages, and rounding them is harmless. The Global Burden of
        Disease's are a model's estimates, whose uncertainty no fit here allows for.

    Returns
    -------
    pandas.DataFrame
        A row for each cell, with ``sex`` and any other groups, ``age``, ``age_start``, ``period``,
        ``cases``, and ``years`` if there is a population. ``age`` is a label such as ``"85+"``,
        unless it was given as a number and not added up. ``period`` is the first year. If any count
        is suppressed, it is blank in ``cases``, and every count has its bounds in ``cases_lower``
        and ``cases_upper``. They are blank if they are not known.

    Raises
    ------
    DataError
        If the layout is not clear, a cell is given twice, or the counts seem to be rates. Also if a
        row may or may not be a total, over 2% of the cases have no age or period (by their own
        label, or by a total that exceeds its bands), or the last period seems to be only partly
        counted.

    Warns
    -----
    DataWarning
        If anything but a total is left out, or a cell is suppressed or blank.

    Examples
    --------
    >>> import pandas as pd, riskset as rs
    >>> deaths = pd.DataFrame({"Age": ["<40", "40+", "Total"], 1990: [3, 7, 10], 1991: [2, 9, 11]})
    >>> people = pd.DataFrame({"Age": ["<40", "40+"], 1990: [900, 500], 1991: [910, 520]})
    >>> rs.rate_table(deaths, people)
        age  age_start  period  cases  years
    0  0-39          0    1990      3  900.0
    1  0-39          0    1991      2  910.0
    2   40+         40    1990      7  500.0
    3   40+         40    1991      9  520.0
    """
    _check_arguments({"cases": cases, "exposure": exposure, "age": age, "period": period}, where)
    check_flag("round_counts", round_counts)
    if person_years is not None:
        check_flag("person_years", person_years)
        person_years = bool(person_years)
    hides = read_bounds("suppressed", suppressed)
    no_row, no_number = read_filling("absent", absent), read_filling("blank", blank)
    groups = column_names("by", by)
    wanted = {"age": read_edges("ages", ages), "period": read_edges("periods", periods)}
    first, second = _read_sources(counts, population, age, period, groups, where or {})
    if second is None and (alone := lone_population(first, cases, exposure)):
        return _population_table(alone, groups, wanted, person_years)
    events, people = find_quantities(first, second, cases, exposure)
    if people is None and cases is None:
        refuse_forecast(events)

    notes: list[str] = []
    others = [events.column] + ([] if people is None else [people.column])
    given = read_grid(replace(events, hides=hides), groups, others)
    given_people = None if people is None else read_grid(people, groups, others)
    check_margins(given, given_people, wanted, notes.append)
    narrow = _cells(given, wanted, notes.append)
    grid = _in_bands(filled(narrow, no_row, no_number, events.omits_small), wanted, notes.append)
    table = grid.cells.assign(cases=grid.cells["value"])
    if people is not None and given_people is not None:
        at_risk = _population(given_people, is_apart=second is not None)
        at_risk = as_person_years(at_risk, people, grid.bands("period"), person_years)
        if not wanted["age"] or math.isinf(wanted["age"][-1].end):
            refuse_doubtful_oldest(narrow.bands("age")[-1], grid, at_risk)
        table = with_person_years(table, grid, matched(at_risk, grid))
        if no_row not in (None, UNKNOWN):
            refuse_unpeopled(table, absent_cells(narrow, across_groups=True))
        if not (person_years or people.source.of_person_years):
            refuse_excess(table)
    if not wanted["period"]:
        refuse_unfinished(table, grid)
    _check_account(given, grid, table)
    modelled = {"upper", "lower"} <= set(map(str.lower, events.source.frame.columns))
    table["cases"] = rounded(table["cases"], events.name, round_counts, modelled)
    for note in notes + gaps(table, grid):
        warn(note)
    return _presented(table, grid)


def _check_arguments(names: dict[str, Any], where: Any) -> None:
    for argument, name in names.items():
        if name is not None:
            check_column_name(argument, name)
    if where is not None and not isinstance(where, Mapping):
        raise DataError('where must map columns to values, as in {"sex": "Male"}.')


def _read_sources(
    counts: Any,
    population: Any,
    age: str | None,
    period: str | None,
    groups: list[str],
    where: Mapping[str, Any],
) -> tuple[Source, Source | None]:
    """The one or two tables, with the rows that the user wants."""
    given = {"counts": counts, "population": population}
    sources = [
        read_source(data, what, age, period) for what, data in given.items() if data is not None
    ]
    if not sources:
        raise DataError("Give counts, a population or both, as DataFrames or the paths of files.")
    columns = [name for source in sources for name in source.frame]
    for name in (age, period, *groups):
        if name is not None and name not in columns:
            raise DataError(f"There is no column {name!r}.{suggestion(name, columns)}")
    first, *others = select(sources, where)
    if not others:
        return first, None
    check_titles(first, others[0])
    return first, others[0]


def _cells(grid: Grid, wanted: Wanted, note: Note) -> Grid:
    """The rows that are cells of their own, at the wanted ages and periods."""
    grid = without_unplaced(without_totals(grid, note), wanted["period"], note)
    for scale in SCALES:
        grid = within(grid, scale, wanted[scale])
    return grid


def _in_bands(grid: Grid, wanted: Wanted, note: Note) -> Grid:
    for scale in SCALES:
        grid = arranged(grid, scale, wanted[scale], note)
    _refuse_changing_bands(grid)
    return grid


def _population(people: Grid, is_apart: bool) -> Grid:
    """Its cells. In a table of its own, blank labels that have as many as the rest are totals."""
    people = people.without(~people.placed)
    unlabelled, sizes = people.cells[people.groups].isna().any(axis=1), people.cells["lower"]
    are_totals = is_apart and sizes[unlabelled].sum() >= (1 - NEAR) * sizes[~unlabelled].sum()
    return people.without(unlabelled & are_totals)


def _population_table(
    people: Quantity, groups: list[str], wanted: Wanted, person_years: bool | None
) -> pd.DataFrame:
    """The person-years of a population that comes with no counts."""
    notes: list[str] = []
    grid = _cells(read_grid(people, groups, []), wanted, notes.append)
    grid = as_person_years(grid, people, grid.bands("period"), person_years)
    grid = _in_bands(grid, wanted, notes.append)
    table = grid.cells.assign(years=grid.cells["value"], suppressed=False)
    for note in notes + gaps(table, grid):
        warn(note)
    return _presented(table, grid)


def _check_account(given: Grid, grid: Grid, table: pd.DataFrame) -> None:
    """The cases that came in must be those that go out, and those left out for a reason."""
    came, went = given.cells["lower"].sum(), table["cases"].fillna(table["lower"]).sum()
    if not math.isclose(came, went + grid.aside, rel_tol=1e-9, abs_tol=1e-6):
        raise DataError(
            f"The table has {came:,.0f} cases, of which {grid.aside:,.0f} were to be left out, but "
            f"the result would have {went:,.0f}. This is a fault in riskset: please report it. A "
            "table with one row for each cell, and no totals, can go straight into a fit."
        )


def _refuse_changing_bands(grid: Grid) -> None:
    for scale in SCALES:
        bands = pd.Series(grid.bands(scale), dtype=object)
        starts = bands.map(lambda band: band.start)
        if len(clashing := bands[starts.duplicated(keep=False)]):
            raise DataError(
                f"The {scale} bands are not the same throughout: there are "
                f"{listing(band.label() for band in clashing)}. Pass {scale}s= with the edges that "
                "they all share, as in ages=[*range(0, 90, 5), np.inf]."
            )
    if grid.cells.empty:
        raise DataError("No cell is complete. Pass ages= and periods= that the table covers.")


def _presented(table: pd.DataFrame, grid: Grid) -> pd.DataFrame:
    groups = [
        name for name in grid.groups if name == "sex" or table[name].nunique(dropna=False) > 1
    ]
    starts = {s: whole_if_possible(np.array([band.start for band in table[s]])) for s in SCALES}
    labels = [band.label() for band in grid.bands("age")]
    ages = pd.Categorical([band.label() for band in table["age"]], labels, ordered=True)
    tidy = table[groups].assign(
        age=starts["age"] if "age" in grid.bare else ages,
        age_start=starts["age"],
        period=starts["period"],
    )
    if "cases" in table:
        tidy["cases"] = table["cases"] if table["cases"].hasnans else table["cases"].astype("int64")
    if table["suppressed"].any():
        is_unknown = table["suppressed"] & np.isinf(table["upper"])
        tidy[["cases_lower", "cases_upper"]] = (
            table[["lower", "upper"]].round().mask(is_unknown, axis=0)
        )
    tidy = tidy.join(table.filter(["years"]))
    return tidy.sort_values([*groups, "age_start", "period"], ignore_index=True)
