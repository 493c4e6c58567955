"""Dates that a file stores as a count of days, months or seconds from an origin."""

import re

import numpy as np
import pandas as pd

from riskset.data.errors import DataError, warn

DAY = 86_400.0  # seconds

_FURTHEST = 1e12  # seconds from the origin, some 30,000 years
_STATA = re.compile(r"%-?(?:t([cCdwmqhy])|(d))")
_STATA_MONTHS = {"m": 1, "q": 3, "h": 6}
_SAS_WIDTH = r"\d*\.?\d*"
_SAS_SECONDS = re.compile(
    r"(DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX)|(B|E|IS)8601D[NTXZ]|NLDATM[A-Z]*|EURDFDT)"
    + _SAS_WIDTH
)
_SAS_DAYS = re.compile(
    r"(DATE|(DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY|YYQ)[BCDNPS]?|MONYY|YYMON|(WORD|WEEK)DAT[EX]|JULIAN"
    r"|(B|E|IS)8601DA|NLDATE[A-Z]*|EURDF(DD|DE|MY|WDX|WKX))" + _SAS_WIDTH
)
_SAS_TIME = re.compile(
    r"(TIME|HHMM|HOUR|MMSS|TOD|TIMEAMPM|NLTIM(E|AP)|(B|E|IS)8601(TM|TZ|TX|LZ))" + _SAS_WIDTH
)


def durations(seconds: pd.Series) -> pd.Series:
    """Seconds as durations, to the microsecond. What is infinite is blank."""
    usable = np.isfinite(seconds)
    if (seconds[usable].abs() >= _FURTHEST).any():
        raise DataError(
            f"{seconds.name!r} is marked as dates or times, but has one beyond any calendar. If it "
            f"is a code, pass missing={{{seconds.name!r}: [...]}} with its stored number. Or else "
            "give the column a number's format in the program that wrote it."
        )
    if (seconds.notna() & ~usable).any():
        warn(f"{seconds.name!r} has times that are infinite, now blank.")
    ticks = (seconds.where(usable, 0) * 1e6).round().to_numpy(np.int64)
    return pd.Series(ticks.astype("timedelta64[us]"), index=seconds.index).where(usable)


def moments(seconds: pd.Series, origin: str) -> pd.Series:
    """Seconds from a date as dates."""
    stamps = np.datetime64(origin, "us") + durations(seconds).to_numpy()
    return pd.Series(stamps, index=seconds.index, name=seconds.name)


def sas_dates(column: pd.Series, shown: str) -> pd.Series:
    """Dates or durations if SAS's display format says so, and otherwise the column as it is."""
    if _SAS_SECONDS.fullmatch(shown.upper()):
        return moments(column, "1960-01-01")
    if _SAS_DAYS.fullmatch(shown.upper()):
        return moments(column * DAY, "1960-01-01")
    return durations(column) if _SAS_TIME.fullmatch(shown.upper()) else column


def spss_dates(column: pd.Series, shown: str) -> pd.Series:
    """Dates or durations if SPSS's display format says so. It stores both as seconds."""
    if re.match(r"[AEJS]?DATE|YMDHMS|MOYR|QYR|WKYR", shown):
        return moments(column, "1582-10-14")
    return durations(column) if re.match(r"[DM]?TIME", shown) else column


def stata_dates(column: pd.Series, shown: str) -> pd.Series:
    """Dates if Stata's display format says so. A week, month or year becomes its first day."""
    found = _STATA.match(shown)
    if found is None:
        return column
    unit = found[1] or found[2]
    if unit in "cC":  # %tC counts leap seconds too, which put it under half a minute ahead
        return moments(column / 1000, "1960-01-01")
    if unit == "d":
        days = column
    elif unit == "w":  # every year has 52 weeks
        days = _days_to_month(12 * (column // 52)) + 7 * (column % 52)
    elif unit == "y":
        days = _days_to_month(12 * (column - 1960))
    else:
        days = _days_to_month(_STATA_MONTHS[unit] * column)
    return moments(days * DAY, "1960-01-01")


def _days_to_month(months: pd.Series) -> pd.Series:
    """The days from 1960 to the start of the month that is so many months on."""
    month = np.datetime64("1960-01") + months.fillna(0).to_numpy(np.int64).astype("timedelta64[M]")
    days = (month.astype("datetime64[D]") - np.datetime64("1960-01-01")).astype(float)
    return pd.Series(days, index=months.index, name=months.name).where(months.notna())
