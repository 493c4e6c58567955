"""Dates in their usual spellings. Day and month are never guessed."""

import numpy as np
import pandas as pd

from riskset.data.errors import DataError, listing, warn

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


def day_comes_first(text: pd.Series) -> bool | None:
    """What a column's dates show about their order, if anything."""
    parts = _parts(text)
    if parts is None:
        return None
    first, second = (parts[side].between(13, 31).any() for side in "ab")  # 99 is for unknown
    return None if first == second else bool(first)


def read_dates(text: pd.Series, name: str, dayfirst: bool | None) -> pd.Series | None:
    """The dates, or ``None`` if some cell is not one."""
    parts = _parts(text)
    if parts is None:
        return None
    if dayfirst is None:
        dayfirst = day_comes_first(text)
    year, now = parts["year"], pd.Timestamp.now().year
    year = year.where(~parts["short"], now - (now - year) % 100)

    def read(day: str, month: str) -> pd.Series:
        return _calendar(year, parts["month"].fillna(parts[month]), parts["day"].fillna(parts[day]))

    dates, swapped = read("a", "b"), read("b", "a")
    if dayfirst is False:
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
    if parts["short"].any():
        warn(f"{name!r} has years of two digits. They were read as {now - 99} to {now}.")
    if parts["zone"].nunique() > 1:
        warn(f"{name!r} has times in several zones. Each was kept as its own clock showed it.")
    return _with_times(dates, parts["time"], text, name)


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
