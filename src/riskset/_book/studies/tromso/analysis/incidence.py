"""The thesis's analysis of incidence: its Lexis table, and its age-period-cohort models."""

from typing import Any

import numpy as np
import pandas as pd

from riskset._book.studies.tromso import planted
from riskset.data.errors import DataError, warn
from riskset.rates.apc.fit import apc
from riskset.rates.apc.result import APCResult
from riskset.rates.lexis import lexis

MODELS = ("APC", "APc", "ApC", "aPC", "Apc", "aPc", "apC", "apc")
AGE_BANDS = {"40-49": (40, 49), "50-59": (50, 59), "60-69": (60, 69), "70-80": (70, 80)}
FEWEST_AT_RISK = 100


def follow_up(cohort: pd.DataFrame) -> pd.DataFrame:
    """Add the thesis's ``entry`` and ``exit``: the years of the register, within each life."""
    day = pd.Timedelta(days=1)  # so that the first and the last day of a span are inside it
    end = (cohort["died"] + day).fillna(planted.REGISTER_CLOSES)
    return cohort.assign(
        entry=cohort["born"].clip(lower=planted.REGISTER_OPENS - day),
        exit=end.clip(upper=planted.REGISTER_CLOSES),
    )


def lexis_table(cohort: pd.DataFrame) -> pd.DataFrame:
    """First infarctions by sex, year of age and calendar year."""
    columns: dict[str, Any] = {"birth": "born", "entry": "entry", "exit": "exit", "group": "sex"}
    return lexis(follow_up(cohort), event_time="infarction", **columns)


def modelled(cells: pd.DataFrame) -> pd.DataFrame:
    """The cells of the thesis's Table 2.1."""
    inside = cells["age"].isin(planted.AGES) & cells["period"].isin(planted.YEARS)
    return cells[inside & (cells["at_risk"] > FEWEST_AT_RISK)].reset_index(drop=True)


def by_sex(cells: pd.DataFrame) -> dict[str, APCResult]:
    """Model (4.3), fitted to each sex apart."""
    return {sex: apc(cells[cells["sex"] == sex], effects="ap") for sex in planted.SEXES}


def by_band(cells: pd.DataFrame) -> dict[str, dict[str, APCResult]]:
    """Model (4.3) within each band of ages."""
    return {name: by_sex(cells[cells["age"].between(*ends)]) for name, ends in AGE_BANDS.items()}


def age_period_fits(cells: pd.DataFrame) -> dict[str, dict[str, APCResult]]:
    """Model (4.3) for each sex, at all ages and in each band; a warning for any that fails."""
    fits: dict[str, dict[str, APCResult]] = {}
    if not cells["cases"].any():
        raise DataError(f"The cohort is too small for the models of incidence. {_no_cases()}")
    for ages, ends in ({"40-80": (40, 80)} | AGE_BANDS).items():
        for sex, rows in cells.groupby("sex", observed=True):
            try:
                fit = apc(_with_cases(rows[rows["age"].between(*ends)]), effects="ap")
            except DataError as error:
                warn(f"There is no age-period model for {sex!r} at ages {ages}. {error}")
            else:
                fits.setdefault(ages, {})[sex] = fit
    if not fits:
        raise DataError("The cohort is too small for any of the models of incidence.")
    return fits


def _with_cases(cells: pd.DataFrame) -> pd.DataFrame:
    if not cells["cases"].any():
        raise DataError(_no_cases())
    if cells[["age", "period"]].nunique().min() < 2:
        raise DataError(f"A single age or year has over {FEWEST_AT_RISK} people at risk.")
    return cells


def _no_cases() -> str:
    return (
        "No infarction falls in the cells that the thesis models: the single years of age and "
        f"calendar years in which over {FEWEST_AT_RISK} of one sex are at risk."
    )


def estimates(fit: APCResult) -> pd.DataFrame:
    """An age-period fit's intercept and effects, in one table."""
    summary, columns = fit.summary(), ["estimate", "se", "lower", "upper"]
    effects = {scale: fit.effect(scale) for scale in ("age", "period")}
    labels = [("intercept", 0), *((scale, at) for scale in effects for at in effects[scale].index)]
    tables = [summary.loc[["intercept"]], *effects.values()]
    values = {
        name: np.concatenate([table[name].to_numpy() for table in tables]) for name in columns
    }
    return pd.DataFrame(values, pd.MultiIndex.from_tuples(labels, names=["part", "level"]))


def planted_estimates(sex: str, table: pd.DataFrame) -> pd.Series:
    """The truth for a table of `estimates`, whose effects sum to zero over the fit's own levels."""
    age = planted.age_effect(sex, table.loc["age"].index)
    period = planted.period_effect(table.loc["period"].index)
    level = planted.printed()[f"intercept_{sex}"] + age.mean() + period.mean()
    return pd.Series([level, *(age - age.mean()), *(period - period.mean())], table.index)


def table4_1(cells: pd.DataFrame) -> dict[tuple[str, bool], APCResult]:
    """The eight uncorrelated models and the seven correlated ones."""
    for sex in planted.SEXES:
        if not cells.loc[cells["sex"] == sex, "cases"].any():
            raise DataError(f"The models compare the sexes, and have no infarction for {sex!r}.")
    return {
        (effects, linked): apc(cells, group="sex", effects=effects, correlated=linked)
        for linked in (False, True)
        for effects in MODELS[linked:]
    }


def planted_relative_risk(ages: Any) -> pd.Series:
    """The true log rate ratio of men to women at each age."""
    female, male = (planted.log_rate(sex, ages, 2000) for sex in planted.SEXES)
    return pd.Series(male - female, pd.Index(ages, name="age"))
