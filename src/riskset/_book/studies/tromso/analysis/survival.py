"""The thesis's analysis of survival after infarction."""

import numpy as np
import pandas as pd

from riskset._book.studies.tromso import planted
from riskset.data.arrays import Floats
from riskset.data.dates import decimal_years
from riskset.data.errors import listing, warn
from riskset.latent.piecewise.fit import piecewise_cox
from riskset.latent.piecewise.result import PiecewiseCoxResult
from riskset.survival.kaplan_meier import kaplan_meier

COVARIATES = "sex + rw2(age) + rw2(year)"
FORMULA = f"Surv(weeks, dead) ~ {COVARIATES}"
EARLY_CUTS = (1, 2, 4, 8, 13, *range(26, 1808, 26))
AS_PRINTED, DELAYED = "as in the thesis", "from enrolment and week 2"
MALE = "sex[T.male]"

_INTERVALS = 70


def patients(cohort: pd.DataFrame) -> pd.DataFrame:
    """`patients_by_row`, numbered from 0 so that it lines up with the chapters' arrays."""
    return patients_by_row(cohort).reset_index(drop=True)


def patients_by_row(cohort: pd.DataFrame) -> pd.DataFrame:
    """Table 2.5, a row for each infarction, with the cohort's index. Days and weeks count from 1.

    ``enrolment`` is ours: the weeks from infarction to the first survey, or 0 if that came first.
    """
    rows = cohort[cohort["infarction"].notna()]
    onset = rows["infarction"]
    days = (rows["died"].fillna(planted.FOLLOW_UP_ENDS) - onset).dt.days + 1
    age = np.floor(decimal_years(onset) - decimal_years(rows["born"])).astype(int)
    table = {
        "days": days,
        "weeks": -(-days // 7),
        "dead": rows["died"].notna().astype(int),
        "sex": rows["sex"],
        "age": age,
        "band": pd.Categorical.from_codes(planted.band_of(age), planted.BANDS),
        "year": onset.dt.year,
        "season": pd.Categorical(planted.season_of(pd.DatetimeIndex(onset)), planted.SEASONS),
        "enrolment": (rows["enrolled"] - onset).dt.days.clip(lower=0) / 7,
    }
    return pd.DataFrame(table)


def age_at_death(dead: pd.DataFrame) -> Floats:
    """Whole years."""
    return np.asarray(np.floor(decimal_years(dead["died"]) - decimal_years(dead["born"])))


def ages_at_death(cohort: pd.DataFrame) -> pd.DataFrame:
    """Tables 2.2 and 2.3."""
    dead = cohort[cohort["died"].notna()]
    dead = dead.assign(age=age_at_death(dead))
    both = pd.concat([dead.assign(who="dead"), dead[dead["infarction"].notna()]])
    both = _with_totals(both.fillna({"who": "dead after infarction"}), "sex")
    ages = both.groupby(["who", "sex"], sort=False, observed=True)["age"]
    return ages.agg(deaths="size", least="min", median="median", most="max").sort_index()


def table2_4(people: pd.DataFrame) -> pd.DataFrame:
    """Infarctions, deaths and the weeks lived by the dead, by sex and age band."""
    lived = people["weeks"].where(people["dead"] == 1)
    rows = _with_totals(people.assign(lived=lived, week_one=lived == 1), "band")
    return rows.groupby(["sex", "band"], observed=True).agg(
        infarctions=("dead", "size"),
        dead=("dead", "sum"),
        week_one=("week_one", "sum"),
        median=("lived", "median"),
        most=("lived", "max"),
    )


def table5_1(people: pd.DataFrame) -> pd.DataFrame:
    """Survival at one week and the median, with their intervals, by sex and age band."""
    rows = pd.concat([_with_totals(people, "band"), people.assign(sex="all", band="all")])
    table = {}
    for key, part in rows.groupby(["sex", "band"], sort=False, observed=True):
        if not part["dead"].any():
            warn(f"Table 5.1 has no row for {listing(key)}, among whom nobody died.")
            continue
        curve = kaplan_meier("Surv(weeks, dead) ~ 1", part)
        week_one = curve.at(1).loc[0, ["survival", "lower", "upper"]]
        median = curve.median.iloc[0].set_axis(["median", "median_lower", "median_upper"])
        table[key] = pd.concat([week_one, median])
    order = [(sex, band) for sex in (*planted.SEXES, "all") for band in (*planted.BANDS, "all")]
    return pd.DataFrame({k: table[k] for k in order if k in table}).T.rename_axis(["sex", "band"])


def survivors(people: pd.DataFrame) -> pd.DataFrame:
    """Follow-up after the first week and after enrolment, where the planted hazard ratio holds."""
    rows = people.assign(entry=people["enrolment"].clip(lower=1), exit=people["days"] / 7)
    return rows[rows["entry"] < rows["exit"]]


def fit_both(people: pd.DataFrame) -> dict[str, PiecewiseCoxResult]:
    """Model (5.10) as the thesis fits it, and with delayed entry and finer early intervals."""
    until = planted.printed()["last_week"]
    terms = COVARIATES if people["sex"].nunique() > 1 else COVARIATES.removeprefix("sex + ")
    whole, late = f"Surv(weeks, dead) ~ {terms}", f"Surv(entry, exit, dead) ~ {terms}"
    cuts = np.arange(1, _INTERVALS) / _INTERVALS * until  # however short the longest follow-up
    return {
        AS_PRINTED: piecewise_cox(whole, people, intervals=cuts.tolist(), until=until),
        DELAYED: piecewise_cox(late, survivors(people), intervals=EARLY_CUTS, until=until),
    }


def _with_totals(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    """Every row twice: once as it is, and once under the level "all" of a factor."""
    levels = pd.CategoricalDtype([*rows[column].cat.categories, "all"])
    return pd.concat([rows.astype({column: str}), rows.assign(**{column: "all"})]).astype(
        {column: levels}
    )
