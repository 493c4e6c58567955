"""Dates in their usual spellings. Day and month are never guessed."""

import pandas as pd

from riskset.data.errors import DataError, warn

_CLOCK = r"(?P<time>\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AaPp][Mm])?)"
_TIME = rf"(?:[T ,]+{_CLOCK}(?P<zone> ?Z|[-+]\d\d:?\d\d)?)?"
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
    first, second = ((parts[side] > 12).any() for side in "ab")
    return None if first == second else bool(first)


def read_dates(text: pd.Series, name: str, dayfirst: bool | None) -> pd.Series | None:
    """The dates, or ``None`` if some cell is not spelled as one."""
    parts = _parts(text)
    if parts is None:
        return None
    if dayfirst is None:
        dayfirst = day_comes_first(text)
    if dayfirst is None and (open_ := parts["a"].notna() & (parts["a"] != parts["b"])).any():
        raise DataError(
            f"Day and month cannot be told apart in {name!r}, as in {text[open_].iloc[0]!r}. Say "
            "which comes first, with dayfirst=True or dayfirst=False."
        )
    day, month = ("a", "b") if dayfirst else ("b", "a")
    year, now = parts["year"], pd.Timestamp.now().year
    if (year < 100).any():
        warn(f"{name!r} has years of two digits. They were read as {now - 99} to {now}.")
        year = year.where(year >= 100, now - (now - year) % 100)
    fields = {"month": parts["month"].fillna(parts[month]), "day": parts["day"].fillna(parts[day])}
    dates = pd.to_datetime(pd.DataFrame({"year": year, **fields}), errors="coerce")
    if dates.isna().any():
        raise DataError(
            f"{text[dates.isna()].iloc[0]!r} in {name!r} is not a date of the calendar. Correct "
            "it, or check dayfirst."
        )
    if parts["zone"].nunique() > 1:
        warn(f"{name!r} has times in several zones. Each was kept as its own clock showed it.")
    if (timed := parts["time"].notna()).any():
        clock = pd.to_datetime("2000-01-01 " + parts.loc[timed, "time"], format="mixed")
        dates = dates + (clock - clock.dt.normalize()).reindex(
            dates.index, fill_value=pd.Timedelta(0)
        )
    return dates.astype("datetime64[us]")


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
        month=numbers["month"].fillna(named.astype(float)), **parts[["time", "zone"]]
    )
