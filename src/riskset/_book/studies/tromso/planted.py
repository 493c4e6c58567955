"""The truth that is planted in the Tromsø stand-in.

From the thesis come the two intercepts, the seasons' differences, the deaths in the first week and
the hazard ratio for sex. It shows its curves only as pictures, so their sizes are our choices: the
age curves are set so that the expected counts are near those of Table 2.4, and the period effect is
level until about 2000 and then falls. There is no cohort effect and no overdispersion.
"""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import interpolate

from riskset.data.arrays import Floats, Ints
from riskset.data.sources import published

SEXES = ("female", "male")
AGES, YEARS = np.arange(40, 81), np.arange(1982, 2015)  # of the incidence models
BANDS = ("≤40", "41-50", "51-60", "61-70", "71-80", ">80")
SEASONS = {"spring": (4, 11), "summer": (6, 23), "autumn": (8, 25), "winter": (11, 6)}  # first days
REGISTER_OPENS, REGISTER_CLOSES = pd.Timestamp("1962-08-01"), pd.Timestamp("2014-11-30")
FOLLOW_UP_ENDS = pd.Timestamp("2017-03-15")

_AGE_KNOTS = (20, 40, 55, 70, 85, 110)
_AGE_CURVES = {
    "female": (-6.9, -2.25, 0.32, 1.7, 2.9, 3.4),
    "male": (-6.04, -1.34, 0.56, 1.39, 2.03, 2.3),
}
_DEATH_KNOTS = (20, 45, 65, 75, 85, 105)
_DEATH_CURVE = (-2.8, -1.25, -0.28, 0.69, 1.82, 2.9)


@cache
def printed() -> dict[str, float]:
    """The numbers in the thesis's text."""
    return dict(published("tromso_text").itertuples(index=False))


def age_effect(sex: str, age: Any) -> Floats:
    """The log rate ratio of infarction at a whole age; it sums to zero over `AGES`."""
    curve = interpolate.CubicSpline(_AGE_KNOTS, _AGE_CURVES[sex], bc_type="natural")
    return np.asarray(curve(age) - curve(AGES).mean())


def period_effect(year: Any) -> Floats:
    """The log rate ratio in a calendar year, for both sexes; it sums to zero over `YEARS`."""
    return np.asarray(_fall(year, 2001, 0.045) - _fall(YEARS, 2001, 0.045).mean())


def log_rate(sex: str, age: Any, year: Any) -> Floats:
    """The log of first infarctions a person-year, at a whole age in a calendar year."""
    return printed()[f"intercept_{sex}"] + age_effect(sex, age) + period_effect(year)


def cell_log_rates(cells: pd.DataFrame) -> pd.Series:
    """The planted log rate of each cell of a Lexis table."""
    female, male = (log_rate(sex, cells["age"], cells["period"]) for sex in SEXES)
    return pd.Series(np.where(cells["sex"] == "male", male, female), cells.index)


def season_of(dates: pd.DatetimeIndex) -> pd.Index:
    """Tromsø's season on each date, by the thesis's calendar."""
    starts = [100 * month + day for month, day in SEASONS.values()]
    place = np.searchsorted(starts, 100 * dates.month + dates.day, side="right") - 1
    return pd.Index(list(SEASONS))[place]


@cache
def seasonal_ratios() -> pd.Series:
    """The rate on each day of the year over the year's mean, from Table 2.10's differences."""
    below = published("tromso_table2_10").query("first == 'winter'").set_index("second")
    days = season_of(pd.date_range("2001-01-01", "2001-12-31"))
    difference = -below["difference"].reindex(days, fill_value=0)
    per_30_days = published("tromso_table2_2")["infarctions"].max() / 52 * 30 / 365
    return 1 + (difference - difference.mean()) / per_30_days


def band_of(age: Any) -> Ints:
    """The number of each whole age's band in Table 2.4."""
    return np.asarray(np.searchsorted([40, 50, 60, 70, 80], age))


def death_age_effect(age: Any) -> Floats:
    """The log hazard ratio of death after the first week, by age at infarction."""
    return np.asarray(interpolate.CubicSpline(_DEATH_KNOTS, _DEATH_CURVE, bc_type="natural")(age))


def death_year_effect(year: Any) -> Floats:
    """The same, by year of infarction: level until about 1995, and then falling."""
    return _fall(year, 1995, 0.02)


def weekly_baseline(week: Any) -> Floats:
    """The hazard of death in a week after the first: high early on, then level, then rising."""
    early = 6 * np.exp(-week / 8)
    return np.asarray(6.5e-4 * (early + np.exp(np.logaddexp(0, (week - 500) / 150) * 0.2)))


def _fall(year: Any, corner: float, slope: float) -> Floats:
    """Level, and then falling by ``slope`` a year, with the corner rounded over a few years."""
    return np.asarray(-slope * 1.5 * np.logaddexp(0, (np.asarray(year) - corner) / 1.5))
