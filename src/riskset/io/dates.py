"""Dates as people spell them, and as statistics packages store them.

The order of day and month, and the century of a year of two digits, are never guessed.
"""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from riskset.data.errors import DataError, listing, warn
from riskset.io.numbers import Spelling

_CLOCK = r"(?P<time>\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AaPp][Mm])?)"
_TIME = rf"(?:[T ,:]+{_CLOCK}(?P<zone> ?Z| UTC| ?[-+]\d\d:?\d\d)?)?"
_YEAR, _DAY = r"(?P<year>\d{4}|\d\d)", r"(?P<day>\d{1,2})(?:st|nd|rd|th)?"
_NAME = r"(?P<name>[A-Za-z]{3,9})\.?"
_EITHER_WAY = rf"(?P<a>\d{{1,2}})[-/.] ?(?P<b>\d{{1,2}})[-/.] ?{_YEAR}"
_SPELLINGS = [
    r"(?P<year>\d{4})[-/.](?P<month>\d{1,2})[-/.](?P<day>\d{1,2})",
    _EITHER_WAY,
    rf"{_DAY}\.?[-/ ]?{_NAME},?[-/ ]?{_YEAR}",
    rf"{_NAME}[-/ ]{_DAY},?[-/ ]{_YEAR}",
]
_MONTHS = "january february march april may june july august september october november december"
_NUMBERS = {name[:n]: i for i, name in enumerate(_MONTHS.split(), 1) for n in (3, 4, 9)}

_EUROSTAT_STAMP = "LAST UPDATE"  # in each download, as 11/06/26. It is no data, and stays text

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


def day_comes_first(text: pd.Series) -> bool | None:
    """What a column's dates show about their order, if anything."""
    return _order(_parts(text))


def _order(parts: pd.DataFrame | None) -> bool | None:
    if parts is None:
        return None
    first, second = (parts[side].between(13, 31).any() for side in "ab")  # 99 is for unknown
    return None if first == second else bool(first)


def zones(text: pd.Series) -> set[float]:
    """The offsets from UTC, in minutes, that a column's times state."""
    stamped = text.head(1000).astype(str).str.contains(r":\d\d(?:\.\d+)? ?(?:Z|UTC|[-+]\d)").any()
    parts = _parts(text) if stamped else None
    return set() if parts is None else set(_offsets(parts["zone"]).dropna())


def _offsets(zone: pd.Series) -> pd.Series:
    def minutes(written: str) -> float:
        digits = written.strip(" ZUTC").replace(":", "") or "+0000"
        return float(f"{digits[0]}{60 * int(digits[1:3]) + int(digits[3:])}")

    return zone.astype(object).map(minutes, na_action="ignore").astype(float)


def read_dates(text: pd.Series, name: str, spelling: Spelling) -> pd.Series | None:
    """The dates, or ``None`` if some cell is not one."""
    parts = _parts(text)
    if parts is None or (name == _EUROSTAT_STAMP and parts["short"].any()):
        return None
    dayfirst = _order(parts) if spelling.dayfirst is None else spelling.dayfirst
    latest = spelling.latest_year
    latest = latest.get(name) if isinstance(latest, Mapping) else latest
    end = latest or 2099  # until it is known that these are dates at all
    year = parts["year"].where(~parts["short"], end - (end - parts["year"]) % 100)

    def read(day: str, month: str) -> pd.Series:
        return _calendar(year, parts["month"].fillna(parts[month]), parts["day"].fillna(parts[day]))

    dates, swapped = read("a", "b"), read("b", "a")
    if dayfirst is not None and not dayfirst:
        dates, swapped = swapped, dates
    if dates.isna().any():
        _warn_of_impossible(text, name, dates.isna(), swapped.isna())
        return None
    either = text[dates != swapped]
    if dayfirst is None and len(either):
        raise DataError(
            f"Day and month cannot be told apart in {name!r}, as in {either.iloc[0]!r}. Say "
            "which comes first, with dayfirst=True or dayfirst=False."
        )
    if latest is None and parts["short"].any():
        raise DataError(
            f"{name!r} has years of two digits, as at the end of {text[parts['short']].iloc[0]!r}, "
            "and their century is not known. Give the latest year that they can be: with "
            "latest_year=2020, 20 is 2020 and 21 is 1921. To give each column its own, write "
            f"latest_year={{{name!r}: 2020, ...}}."
        )
    dates = _with_times(dates, parts["time"], text, name)
    if dates is not None and spelling.has_zones and parts["zone"].notna().any():
        warn(f"The file's times are in several zones, so those of {name!r} are given in UTC.")
        dates -= pd.to_timedelta(_offsets(parts["zone"]).fillna(0), "min").astype("timedelta64[us]")
    return dates


def _with_times(dates: pd.Series, times: pd.Series, text: pd.Series, name: str) -> pd.Series | None:
    """The dates with their times of day, or ``None`` if some time is impossible."""
    timed = times.notna()
    if not timed.any():
        return dates
    clock = pd.to_datetime("2000-01-01 " + times[timed], format="mixed", errors="coerce")
    if clock.isna().any():
        bad = text[timed][clock.isna()]
        warn(f"{name!r} was left as text, because no clock shows {listing(bad, 3)}.")
        return None
    since_midnight = (clock - clock.dt.normalize()).astype("timedelta64[us]")
    dates[timed] += since_midnight
    return dates


def _calendar(year: pd.Series, month: pd.Series, day: pd.Series) -> pd.Series:
    """Dates, blank where there is no such day. pandas 2 would stop at the year 2262."""
    months = (12 * (year - 1970) + month - 1).to_numpy(np.int64).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).to_numpy(np.int64).astype("timedelta64[D]")
    real = (year > 0) & month.between(1, 12) & (days.astype("datetime64[M]") == months)
    return pd.Series(days.astype("datetime64[us]"), index=year.index).where(real)


def _warn_of_impossible(
    text: pd.Series, name: str, impossible: pd.Series, if_swapped: pd.Series
) -> None:
    if (impossible & if_swapped).any():
        impossible = impossible & if_swapped
        remedy = "Correct or blank each, and convert the column with pd.to_datetime."
    elif if_swapped.any():
        remedy = "Some of its dates have the day first, and some the month."
    else:
        remedy = "It would be with day and month the other way round, so check dayfirst."
    warn(
        f"{name!r} was left as text, because it has what is not a date of the calendar: "
        f"{listing(text[impossible], 3)}. {remedy}"
    )


def _parts(text: pd.Series) -> pd.DataFrame | None:
    """Each cell's year, month and day; or a and b, where those two could be either."""
    left, found = text.astype(str), []
    if left.empty or not any(left.head(1).str.fullmatch(s + _TIME).all() for s in _SPELLINGS):
        return None
    for spelling in _SPELLINGS:
        found.append(left.str.extract(f"^{spelling}{_TIME}$").dropna(subset="year"))
        left = left.drop(found[-1].index)
    parts = pd.concat(found).reindex(text.index)
    named = parts["name"].astype(object).map(lambda name: _NUMBERS.get(str(name).lower()))
    if len(left) or (parts["name"].notna() & named.isna()).any():
        return None
    numbers = parts[["year", "month", "day", "a", "b"]].astype(float)
    return numbers.assign(
        month=numbers["month"].fillna(named.astype(float)),
        short=parts["year"].str.len() == 2,
        **parts[["time", "zone"]],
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
