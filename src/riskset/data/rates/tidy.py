"""From a registry's tables to the one that the models of rates take."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.errors import (
    DataError,
    check_column_name,
    check_count,
    check_flag,
    column_names,
    listing,
    suggestion,
    warn,
)
from riskset.data.rates import words
from riskset.data.rates.bands import Band
from riskset.data.rates.gaps import doubts_about_oldest, doubts_about_years, every_cell, gaps
from riskset.data.rates.grid import SCALES, Grid, read_grid, without_totals
from riskset.data.rates.joining import arranged, matched, read_edges
from riskset.data.rates.layouts import Source, read_source, select
from riskset.data.rates.quantities import find_quantities, rounded
from riskset.data.rates.suppression import read_bounds, shown


def rate_table(
    counts: Any,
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
    absent: int | None = None,
    round_counts: bool = False,
) -> pd.DataFrame:
    """Turn a registry's counts and populations into the table that `apc` and `poisson` take.

    A table may be long, or have its periods, ages or sexes across the top. Downloads from the Human
    Mortality Database, CDC WONDER and the Global Burden of Disease go in as they come. Totals are
    left out, and so are rows of unknown age and bands that overlap others.

    Parameters
    ----------
    counts, population
        Frames, or the paths of files that `read_table` can read. ``population`` is needed only if
        ``counts`` has no column or rows of it. Its bands may be narrower than those of the counts.
        A period of several years needs person-years, and not the average population. With the
        Global Burden of Disease, it is worked out from the Number and Rate rows.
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
        A count to put in each cell marked ``Suppressed``, ``*``, ``<5`` or the like. By default it
        is blank, and a fit leaves it out. That overstates low rates, since it is small counts that
        are hidden. Fit with the least and the greatest possible count to see how much it matters.
    absent
        A count for each cell that has a population but no row of counts: 0, if you know that the
        table omits only zeros. By default it is blank.
    round_counts
        Whether to round counts that are not whole, after adding up. The Human Mortality Database
        shares deaths out between ages, and rounding them is harmless. The Global Burden of
        Disease's are a model's estimates, whose uncertainty no fit here allows for.

    Returns
    -------
    pandas.DataFrame
        A row for each cell, with ``sex`` and any other groups, ``age``, ``age_start``, ``period``,
        ``cases``, and ``years`` if there is a population. ``age`` is a label such as ``"85+"``,
        unless it was given as a number and not added up. ``period`` is the first year.

    Raises
    ------
    DataError
        If the layout is not clear, a cell is given twice, or the counts seem to be rates.

    Warns
    -----
    DataWarning
        If anything but a total is left out or blank. It says what that does to the rates.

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
    named = {"cases": cases, "exposure": exposure, "age": age, "period": period}
    _check_arguments(named, where, {"absent": absent})
    hides = read_bounds("suppressed", suppressed)
    check_flag("round_counts", round_counts)
    groups = column_names("by", by)
    wanted = {"age": read_edges("ages", ages), "period": read_edges("periods", periods)}
    given = {"counts": counts} | ({} if population is None else {"population": population})
    sources = [read_source(data, what, age, period) for what, data in given.items()]
    _check_named(sources, [age, period, *groups])
    first, *second = select(sources, where or {})
    events, people = find_quantities(first, second[0] if second else None, cases, exposure)

    events = replace(events, hides=hides)

    notes: list[str] = []
    others = [events.column] + ([] if people is None else [people.column])
    grid = without_totals(read_grid(events, groups, others, notes.append), notes.append)
    at_risk = None if people is None else read_grid(people, groups, others, lambda _: None)
    grid = _filled(grid, at_risk, absent)
    oldest = grid.bands("age")[-1]
    for scale in SCALES:
        grid = arranged(grid, scale, wanted[scale], notes.append)
    _refuse_changing_bands(grid)
    table = grid.cells.rename(columns={"value": "cases"})
    if people is not None and at_risk is not None:
        table = _with_exposure(table, grid, matched(at_risk, grid))
        notes += doubts_about_years(table, people, at_risk)
        notes += doubts_about_oldest(oldest, grid, at_risk)
    modelled = {"upper", "lower"} <= set(events.source.frame.columns)
    table["cases"] = rounded(table["cases"], events.name, round_counts, modelled)
    for note in notes + gaps(table, grid):
        warn(note)
    return _presented(table, grid)


def _check_arguments(names: dict[str, Any], where: Any, counts: dict[str, Any]) -> None:
    for argument, name in names.items():
        if name is not None:
            check_column_name(argument, name)
    for argument, count in counts.items():
        if count is not None:
            check_count(argument, count, 0)
    if where is not None and not isinstance(where, Mapping):
        raise DataError('where must map columns to values, as in {"sex": "Male"}.')


def _check_named(sources: list[Source], names: list[str | None]) -> None:
    columns = [name for source in sources for name in source.frame]
    for name in names:
        if name is not None and name not in columns:
            raise DataError(f"There is no column {name!r}.{suggestion(name, columns)}")


def _filled(grid: Grid, people: Grid | None, absent: int | None) -> Grid:
    """Put in the counts that the user has chosen for cells that have none."""
    cells = grid.cells
    if absent is not None:
        if people is None:
            raise DataError("absent= needs a population, to show which cells there should be.")
        every = every_cell(grid, across_groups=True)
        new = every.merge(cells[grid.keys], how="left", indicator=True)
        new = new[new.pop("_merge") == "left_only"]
        new = new.join(shown(pd.Series(float(absent), new.index)))
        cells = pd.concat([cells, new], ignore_index=True)
    return replace(grid, cells=cells)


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


def _with_exposure(table: pd.DataFrame, grid: Grid, people: Grid) -> pd.DataFrame:
    shared = people.keys
    dividing = [name for name in grid.groups if table[name].nunique() > 1]
    undivided = [name for name in dividing if name not in shared and name not in words.CAUSE]
    if undivided:
        raise DataError(
            f"The counts are divided by {listing(undivided)}, and the population is not. Give the "
            "population a column of the same name, or keep one value with where=."
        )
    years = people.cells.dropna(subset=people.groups)[[*shared, "value"]]
    table = table.merge(years.rename(columns={"value": "years"}), how="left", on=shared)
    if table["years"].isna().all():
        raise DataError("No cell of the counts has a population. Check their ages and periods.")
    return table


def _presented(table: pd.DataFrame, grid: Grid) -> pd.DataFrame:
    groups = [name for name in grid.groups if name == "sex" or table[name].nunique() > 1]
    starts = {scale: _starts(table[scale]) for scale in SCALES}
    labels = [band.label() for band in grid.bands("age")]
    ages = pd.Categorical([band.label() for band in table["age"]], labels, ordered=True)
    tidy = table[groups].assign(
        age=starts["age"] if "age" in grid.bare else ages,
        age_start=starts["age"],
        period=starts["period"],
        cases=table["cases"] if table["cases"].hasnans else table["cases"].astype("int64"),
    )
    if table["suppressed"].any():
        is_unknown = table["suppressed"] & np.isinf(table["upper"])
        tidy[["cases_lower", "cases_upper"]] = (
            table[["lower", "upper"]].round().mask(is_unknown, axis=0)
        )
    tidy = tidy.join(table.filter(["years"]))
    return tidy.sort_values([*groups, "age_start", "period"], ignore_index=True)


def _starts(bands: Iterable[Band]) -> Any:
    starts = np.array([band.start for band in bands])
    return starts.astype("int64") if (starts % 1 == 0).all() else starts
