"""Counts of cases and their exposures, as every model of rates needs them."""

from typing import Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats
from riskset.data.dtypes import kind_of
from riskset.data.errors import DataError, listing
from riskset.data.rates import words
from riskset.data.rates.quantities import refuse_life_table
from riskset.data.rates.twice import other_columns
from riskset.data.table import Table

_BASES = (1e3, 1e4, 1e5, 1e6)  # rates are given for so many person-years
_TELLING_VALUES = 6  # with fewer, a column may match a rate by chance


def count_values(table: Table, values: pd.Series, name: str) -> Floats:
    """A column of counts as numbers. Text among them is usually a mark of suppression."""
    if kind_of(values) == "text":
        advice = " A suppressed count is neither 0 nor missing at random: see rs.rate_table."
        raise table.text_error(values, name, advice)
    return table.numbers(values, name)


def check_counts(table: Table, counts: Floats, name: str) -> None:
    """Refuse what cannot be a number of cases."""
    table.refuse(
        ~np.isfinite(counts) | (counts < 0) | (counts != np.round(counts)),
        f"The count {name!r} is not a whole number, 0 or more,",
        "Give the number of cases in each cell, and not a rate. For counts that a registry has "
        "shared out or estimated, use rs.rate_table(..., round_counts=True).",
    )


def refuse_rates(data: Any, table: Table, counts: Floats, time: Floats | None, name: str) -> None:
    """Refuse what the table shows to be no period's count: a rate, even if rounded, or the like."""
    refuse_life_table(name, data.columns)
    _refuse_partial_years(data, table)
    for column in [column for column in data.columns if column in words.METRIC]:
        metric = Table.of(data, [column]).frame[column].iloc[table.positions]
        rates = [label for label in metric.unique() if label in words.RATE]
        table.refuse(
            metric.isin(rates).to_numpy(),
            f"{name!r} is not a count, because {column!r} is {listing(rates)},",
            "Keep the rows of numbers, as rs.rate_table(table) does.",
        )
    if time is None:
        return
    if name in words.RATE:
        raise DataError(
            f"{name!r} is named as a rate, and the model needs the number of cases. Name the "
            "column of counts, or multiply the rate by the exposure and divide by its base, such "
            "as 100,000. If it does hold counts, rename it."
        )
    if (counts % 1 == 0).all() and len(np.unique(counts)) >= _TELLING_VALUES:
        _refuse_rate_of_another(data, table, counts, time, name)


def _refuse_partial_years(data: Any, table: Table) -> None:
    for name, years in other_columns(data, table, "text", words.PERIOD):
        partial = [label for label in years.unique() if words.is_partial(label)]
        table.refuse(
            years.isin(partial).to_numpy(),
            f"The count is for only part of a year, since {name!r} is {listing(partial)},",
            "Remove those rows, as rs.rate_table(table) does.",
        )


def _refuse_rate_of_another(
    data: Any, table: Table, counts: Floats, time: Floats, name: str
) -> None:
    for other, column in other_columns(data, table, "numbers"):
        values = column.to_numpy(dtype=float, na_value=np.nan)
        if not (values == np.round(values)).all() or np.abs(values - counts).max() <= 1:
            continue
        for base in _BASES:
            if (np.abs(values * base - counts * time) <= time).all():
                raise DataError(
                    f"{name!r} is a rate: it is {other!r} for each {base:,.0f} of the exposure. "
                    f"Give {other!r} as the count."
                )


def check_exposure(table: Table, counts: Floats, time: Floats, name: str) -> None:
    """Refuse what cannot be the time at risk of these counts."""
    table.refuse(
        ~np.isfinite(time) | (time < 0),
        f"The exposure {name!r} is negative or infinite",
        "Give each cell's time at risk, and not its logarithm.",
    )
    table.refuse(
        (time == 0) & (counts > 0),
        f"There are cases but {name!r} is 0",
        "Correct the time at risk, or merge the cell with a neighbour. Give someone whose event "
        "came on their first day half a day.",
    )
    if not time.any():
        raise DataError(f"The exposure {name!r} is 0 in every row.")
