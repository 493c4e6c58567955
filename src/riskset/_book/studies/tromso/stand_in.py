"""The Tromsø stand-in: 39,870 people, their surveys, infarctions and deaths.

Each person is given a first survey and a birth date that fits it. Infarctions follow the planted
rates from 1962, before enrolment too, as in the real register. Nobody dies before enrolment, since
only survivors could enrol. Nobody emigrates.
"""

from functools import cache

import numpy as np
import pandas as pd

from riskset._book.studies.tromso import planted
from riskset.data.arrays import Floats, Ints
from riskset.data.dates import decimal_years
from riskset.data.sources import published

SEED = 2019
SURVEYS = [f"survey{number}" for number in range(1, 7)]

_BIRTH_YEARS = (1897, 1905, 1915, 1925, 1935, 1940, 1946, 1955, 1965, 1970, 1972, 1977)
_BIRTHS = {
    "female": (2, 35, 115, 165, 190, 290, 470, 520, 520, 330, 80, 30),
    "male": (1, 15, 70, 175, 215, 300, 500, 540, 480, 300, 70, 30),
}
_OTHER_DEATHS = {
    "female": (-5.19, 0.098),
    "male": (-4.63, 0.088),
}  # log hazard at 65, and its slope
_STAY_AWAY = 0.25  # the chance of not coming when invited
_WEEKS = np.arange(1, 3000)
_DAY = pd.Timedelta(days=1)


def generate(seed: int = SEED) -> pd.DataFrame:
    """The cohort, with the counts of Tables 2.2, 2.4 and 2.6."""
    rng = np.random.default_rng(seed)
    parts = []
    for sex in planted.SEXES:
        people = _enrol(rng, sex)
        parts.append(_attend(rng, sex, _matching_lives(rng, sex, people)))
    cohort = pd.concat(parts).sample(frac=1, random_state=rng).reset_index(drop=True)
    cohort.insert(0, "id", cohort.index + 1)
    return cohort.drop(columns="first")


def simulate_cohort(rng: np.random.Generator) -> pd.DataFrame:
    """A cohort whose counts are left to chance, and with no attendance after the first survey."""
    lives = [_live(rng, sex, _enrol(rng, sex)) for sex in planted.SEXES]
    return pd.concat(lives, ignore_index=True).drop(columns="first")


@cache
def _surveys(sex: str) -> pd.DataFrame:
    table = published("tromso_table1_1").query("sex == @sex").set_index("survey")
    people = published("tromso_table2_2").set_index("sex").loc[sex, "people"]
    # The printed first attendances exceed the cohort by a few. The largest survey loses them.
    table.loc[4, "first_time"] -= table["first_time"].sum() - people
    return table


@cache
def _birth_chances(sex: str) -> tuple[Ints, Floats]:
    """Birth years, and their chances by first survey, scaled in turn until both margins fit."""
    surveys, years = _surveys(sex), np.arange(_BIRTH_YEARS[0], _BIRTH_YEARS[-1] + 1)
    age = surveys["year"].to_numpy()[:, None] - years
    invited = (surveys[["youngest"]].to_numpy() <= age) & (age <= surveys[["oldest"]].to_numpy())
    table = invited * _STAY_AWAY ** np.cumsum(invited, axis=0)
    for _ in range(200):
        table *= np.interp(years, _BIRTH_YEARS, _BIRTHS[sex]) / np.maximum(table.sum(axis=0), 1e-9)
        table *= surveys[["first_time"]].to_numpy() / table.sum(axis=1, keepdims=True)
    return years, table / table.sum(axis=1, keepdims=True)


def _enrol(rng: np.random.Generator, sex: str) -> pd.DataFrame:
    surveys, (years, chances) = _surveys(sex), _birth_chances(sex)
    sizes = surveys["first_time"]
    born = np.concatenate([rng.choice(years, n, p=p) for n, p in zip(sizes, chances, strict=True)])
    autumn = np.repeat(surveys["year"].to_numpy(), sizes) + rng.uniform(0.6, 1, len(born))
    return pd.DataFrame(
        {
            "sex": pd.Categorical([sex] * len(born), planted.SEXES),
            "born": _dates(born + rng.random(len(born))),
            "enrolled": _dates(autumn),
            "first": np.repeat(surveys.index, sizes),
        }
    )


def _live(rng: np.random.Generator, sex: str, people: pd.DataFrame) -> pd.DataFrame:
    """Add the dates of the first infarction and of death."""
    born, enrolled = decimal_years(people["born"]), decimal_years(people["enrolled"])
    level, slope = _OTHER_DEATHS[sex]
    needed = np.exp(slope * (enrolled - born - 65)) + rng.exponential(size=len(born)) * (
        slope / np.exp(level)
    )
    other_death = born + 65 + np.log(needed) / slope
    infarction = _first_infarction(rng, sex, born)
    struck = infarction < other_death
    people = people.assign(infarction=pd.NaT, died=_dates(other_death) + _DAY)
    people["infarction"] = _dates(np.where(struck, infarction, 2000)).where(struck)
    people.loc[struck, "died"] = _death_after(rng, sex, people[struck])
    people["died"] = people["died"].where(people["died"] <= planted.FOLLOW_UP_ENDS)
    return people


def _first_infarction(rng: np.random.Generator, sex: str, born: Floats) -> Floats:
    """By thinning: propose times at each person's highest rate, and keep some of them."""
    opens, closes = decimal_years(pd.Series([planted.REGISTER_OPENS, planted.REGISTER_CLOSES]))
    start, season = np.maximum(opens, born + 20), planted.seasonal_ratios().to_numpy()
    end = np.minimum(closes, born + 105)
    highest = np.exp(planted.log_rate(sex, np.floor(end - born), opens)) * season.max()
    who = np.repeat(np.arange(len(born)), rng.poisson(highest * (end - start)))
    when = rng.uniform(start[who], end[who])
    rate = np.exp(planted.log_rate(sex, np.floor(when - born[who]), np.floor(when)))
    day_of_year = (when % 1 * 365).astype(int)
    kept = rng.random(len(who)) * highest[who] < rate * season[day_of_year]
    first = np.full(len(born), np.inf)
    np.minimum.at(first, who[kept], when[kept])
    return first


def _death_after(rng: np.random.Generator, sex: str, people: pd.DataFrame) -> pd.Series:
    age, year = _age_at_infarction(people), people["infarction"].dt.year.to_numpy()
    waiting = (people["enrolled"] - people["infarction"]).dt.days.to_numpy()
    log_ratio = planted.death_age_effect(age) + planted.death_year_effect(year)
    log_ratio += planted.printed()["log_hazard_ratio"] * (sex == "male")
    cumulative = np.append(0, np.cumsum(planted.weekly_baseline(_WEEKS[1:] - 1)))
    reached = np.interp(np.maximum(waiting, 0) / 7, _WEEKS, cumulative)
    reached += rng.exponential(size=len(age)) / np.exp(log_ratio)
    days = np.floor(7 * np.interp(reached, cumulative, _WEEKS) + 1e-9)

    # Table 2.4's deaths in the first week can fall only on people who had already enrolled.
    band, table = planted.band_of(age), _table2_4(sex)
    enrolled = np.bincount(band, waiting <= 0, 6) / np.maximum(np.bincount(band, minlength=6), 1)
    chance = (table["week_one"] / table["infarctions"]).to_numpy() / np.maximum(enrolled, 1e-9)
    sudden = (waiting <= 0) & (rng.random(len(age)) < chance[band])
    days[sudden] = np.minimum(rng.geometric(0.6, sudden.sum()) - 1, 6)
    return people["infarction"] + days.astype(int) * _DAY


def _matching_lives(rng: np.random.Generator, sex: str, people: pd.DataFrame) -> pd.DataFrame:
    """Live every life again, and keep a new one where it brings the counts nearer to the tables'.

    The last few mismatches are between rare kinds, so they may then go by way of the commonest.
    """
    table, totals = _table2_4(sex), published("tromso_table2_2").set_index("sex").loc[sex]
    dead = totals["dead"] - totals["dead_after_infarction"]
    fates = [table["infarctions"] - table["dead"], table["dead"] - table["week_one"]]
    target = np.append(
        np.column_stack([*fates, table["week_one"]]),
        [totals["people"] - totals["infarctions"] - dead, dead],
    )
    lives, rounds = _live(rng, sex, people), 0
    while (excess := np.bincount(kind := _kinds(lives), minlength=len(target)) - target).any():
        again, rounds = _live(rng, sex, people), rounds + 1
        new_kind, taken = _kinds(again), []
        for i in rng.permutation(np.flatnonzero(kind != new_kind)):
            spare = target.argmax() if rounds > 10 else -1
            leaves, joins = excess[kind[i]] > 0, excess[new_kind[i]] < 0
            if (leaves or kind[i] == spare) and (joins or new_kind[i] == spare):
                excess[kind[i]] -= 1
                excess[new_kind[i]] += 1
                taken.append(i)
        lives.loc[taken] = again.loc[taken]
    return lives


def _kinds(lives: pd.DataFrame) -> Ints:
    """Three fates for each age band at infarction, and then two for those who had none."""
    dead = lives["died"].notna().to_numpy().astype(int)
    sudden = ((lives["died"] - lives["infarction"]).dt.days < 7).to_numpy()
    band = planted.band_of(_age_at_infarction(lives))
    return np.asarray(np.where(lives["infarction"].isna(), 18 + dead, 3 * band + dead + sudden))


def _attend(rng: np.random.Generator, sex: str, people: pd.DataFrame) -> pd.DataFrame:
    """Fill each survey, up to its printed size, with earlier participants who are alive."""
    people = people.assign(**dict.fromkeys(SURVEYS, 0))
    for number, survey in _surveys(sex).iterrows():
        age = survey["year"] - people["born"].dt.year
        invited = age.between(survey["youngest"], survey["oldest"]) & (people["first"] < number)
        invited &= ~(people["died"].dt.year <= survey["year"])
        returning = survey["attended"] - survey["first_time"]
        again = rng.choice(np.flatnonzero(invited), returning, replace=False)
        attended = (people["first"] == number) | people.index.isin(again)
        people[f"survey{number}"] = attended.astype(int)
    return people


@cache
def _table2_4(sex: str) -> pd.DataFrame:
    return published("tromso_table2_4").query("sex == @sex and band != 'all'")


def _age_at_infarction(people: pd.DataFrame) -> Floats:
    return np.floor(decimal_years(people["infarction"]) - decimal_years(people["born"]))


def _dates(years: Floats) -> pd.Series:
    start = (np.floor(years) - 1970).astype("datetime64[Y]")
    first, length = (
        start.astype("datetime64[D]"),
        (start + np.timedelta64(1, "Y")).astype("datetime64[D]"),
    )
    days = np.floor(years % 1 * (length - first).astype(int)).astype(int)
    return pd.Series((first + days.astype("timedelta64[D]")).astype("datetime64[s]"))
