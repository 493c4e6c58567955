"""Calendar time as a number of years."""

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats
from riskset.data.errors import DataError
from riskset.data.table import Table, is_text


def decimal_years(dates: pd.Series) -> Floats:
    """The year plus the fraction of it that has passed, so 1 January 2000 is 2000.0."""
    moments = (dates.dt.tz_localize(None) if dates.dt.tz else dates).to_numpy("datetime64[s]")
    year = moments.astype("datetime64[Y]")
    start, end = (
        year.astype("datetime64[s]"),
        (year + np.timedelta64(1, "Y")).astype("datetime64[s]"),
    )
    return np.asarray(1970 + year.astype(float) + (moments - start) / (end - start))


def read_calendar(table: Table, name: str) -> Floats:
    """A column of dates or of numbered years, as years. A missing value becomes NaN."""
    column = table.column(name)
    if column.isna().all():
        return np.full(len(column), np.nan)
    if column.dtype == object and pd.api.types.infer_dtype(column) in ("date", "datetime"):
        column = pd.to_datetime(column)
    if column.dtype.kind == "M":
        return decimal_years(column)
    if is_text(column) and pd.to_numeric(column, errors="coerce").notna().mean() < 0.5:
        raise DataError(
            f"{name!r} holds text, such as {column.dropna().iloc[0]!r}. Convert it to dates with "
            "pd.to_datetime, or read the file with read_table."
        )
    years = table.numbers(column, name)
    table.refuse(np.isinf(years), f"{name!r} is infinite", "Give a date or a year.")
    return years
