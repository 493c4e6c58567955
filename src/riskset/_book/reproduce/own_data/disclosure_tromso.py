"""What may be shown of the Tromsø analyses, which hold curves and times as well as counts."""

from collections.abc import Iterable
from contextlib import suppress
from itertools import chain, pairwise
from typing import Any

import numpy as np
import pandas as pd

from riskset._book.reproduce.own_data.cell_suppression import (
    CountedCells,
    ShownCounts,
    Tables,
    blanked,
    count_together,
    marks,
    with_counts,
)
from riskset._book.reproduce.own_data.eligibility import Admitted
from riskset._book.studies.tromso import planted
from riskset._book.studies.tromso.analysis import incidence, survival
from riskset._book.studies.tromso.analysis.seasons import FIRST_YEAR, LAST_YEAR
from riskset._book.studies.tromso.stand_in import SURVEYS
from riskset.data.arrays import Bools, Floats
from riskset.data.errors import DataError
from riskset.survival.kaplan_meier import kaplan_meier

_GRID = 26  # weeks between the times at which a survival curve may be shown
_CURVE = ["time", "survival", "lower", "upper"]


def incidence_tables(tables: Tables, study: Admitted) -> tuple[Tables, ShownCounts]:
    """The tables of ``tromso``."""
    cohort, visits, totals = study.cohort, tables["table1_1"], tables["table2_6"]
    attended, first_time = [], []
    for row in visits.itertuples():
        came = (cohort["sex"] == row.sex) & (cohort[SURVEYS[row.survey - 1]] == 1)
        attended.append(came)
        first_time.append(came & ~cohort[SURVEYS[: row.survey - 1]].any(axis=1))
    people = marks(cohort, totals[["sex"]])
    ill = [sex & cohort["infarction"].notna() for sex in people]
    months, seasons = _calendar(cohort["infarction"])
    again = [came & ~first for came, first in zip(attended, first_time, strict=True)]
    surveys = CountedCells([*attended, *first_time], again)
    counts = count_together(
        study, CountedCells([*people, *ill]), [surveys, CountedCells([*months, *seasons])]
    )
    safe = {
        "table1_1": with_counts(visits, counts, attended=attended, first_time=first_time),
        "table2_6": with_counts(totals, counts, people=people, infarctions=ill),
    }
    return safe | _seasons(tables, {"2.8": months, "2.9": seasons}, counts) | _rate_models(
        tables, study
    ), counts


def _calendar(dates: pd.Series) -> tuple[list[pd.Series], list[pd.Series]]:
    """The counts that follow from the mean rates of months, and of seasons.

    The rates of leap years have another divisor, so their last digits set those years apart.
    """
    dates = dates.where(dates.dt.year.between(FIRST_YEAR, LAST_YEAR))
    season = pd.Series(planted.season_of(pd.DatetimeIndex(dates.dropna())), dates.dropna().index)
    months = [dates.dt.month == month for month in range(1, 13)]
    seasons = [season.reindex(dates.index) == name for name in planted.SEASONS]
    leap, winter = dates.dt.is_leap_year, seasons[list(planted.SEASONS).index("winter")]
    return [*months, months[1] & leap], [*seasons, winter & leap]


def _seasons(tables: Tables, parts: dict[str, list[pd.Series]], counts: ShownCounts) -> Tables:
    thin = {table: not counts.shows(*groups) for table, groups in parts.items()}
    anova = tables["anova"]
    safe = {"anova": blanked(anova, anova["table"].map(thin), keep=["table", "source", "df"])}
    for name, hidden in [("tukey_months", thin["2.8"]), ("table2_10", thin["2.9"])]:
        if name in tables:
            safe[name] = blanked(tables[name], hidden, ["first", "second"])
    return safe


def _rate_models(tables: Tables, study: Admitted) -> Tables:
    """An effect is shown at an age, a year or a cohort only if enough cases fell there."""
    cells = incidence.modelled(incidence.lexis_table(study.cohort))
    cells = cells.assign(cohort=cells["period"] - cells["age"], intercept=0)

    def thin(sex: str, scale: str, level: float, ages: str = "40-80") -> bool:
        youngest, oldest = map(int, ages.split("-"))
        here = cells["age"].between(youngest, oldest) & (cells[scale] == level)
        return study.too_few(cells.loc[here & (cells["sex"] == sex), "cases"].sum())

    effects = tables["age_period"]
    sparse = [thin(row.sex, row.part, row.level, row.ages) for row in effects.itertuples()]
    hidden: Any = _never_alone(sparse, effects[["ages", "sex", "part"]])
    safe = {"age_period": blanked(effects, hidden, keep=["ages", "sex", "part", "level"])}
    if "figure4_8" in tables:
        risks = tables["figure4_8"]
        hidden = [
            any(thin(sex, row.scale, row.level) for sex in planted.SEXES)
            for row in risks.itertuples()
        ]
        safe["figure4_8"] = blanked(risks, hidden, ["correlated", "scale", "level", "identified"])
    few = any(thin(sex, "intercept", 0) for sex in planted.SEXES)
    for name in ("table4_1", "table4_2"):
        if name in tables:
            safe[name] = blanked(tables[name], few, keep=["effects", "correlated", "term"])
    return safe


def survival_tables(tables: Tables, study: Admitted) -> tuple[Tables, ShownCounts]:
    """The tables of ``tromso_survival``, and the curves of its Figures 5.3 and 5.7."""
    cohort, patients = study.cohort, survival.patients_by_row(study.cohort)
    people = patients.reindex(cohort.index).assign(sex=cohort["sex"])
    patient, dead = people["weeks"].notna(), cohort["died"].notna()
    early = dead & (people["weeks"] == 1)

    def groups(table: pd.DataFrame) -> list[pd.Series]:
        return [group & patient for group in marks(people, table[["sex", "band"]])]

    ages, outcomes, medians = (tables[name] for name in ("table2_3", "table2_4", "table5_1"))
    who = {"dead": dead, "dead after infarction": dead & patient}
    deaths = [
        who[w] & sex for w, sex in zip(ages["who"], marks(people, ages[["sex"]]), strict=True)
    ]
    rows = groups(outcomes)
    died, at_once = [row & dead for row in rows], [row & early for row in rows]
    behind = [(row, row & dead, row & early) for row in groups(medians)]
    figures = {"figure5_3": "sex", "figure5_7": "band"}
    curves = {
        (name, label): patient & (people[column] == label)
        for name, column in figures.items()
        for label in patients.loc[patients["dead"] == 1, column].sort_values().unique()
    }
    # Until someone is censored, a curve's height is the share of its group who have not died.
    steps = {key: _deaths_by(people["weeks"][group & dead], study) for key, group in curves.items()}
    wanted = [*deaths, *rows, *died, *at_once, *curves.values()]
    wanted += [*chain(*behind), *chain(*(step.values() for step in steps.values()))]
    implied = [row & kind for row in rows for kind in (~dead, dead & ~early)]
    for key, step in steps.items():
        so_far = [curves[key] & early, *step.values(), curves[key] & dead]
        implied += [later & ~earlier for earlier, later in pairwise(so_far)]
    counts = count_together(study, CountedCells(wanted, implied))

    # A median bounds the counts of its row, and one that ends in a half shows that they are even.
    ages = with_counts(ages, counts, deaths=deaths)
    at_death = [survival.age_at_death(cohort[g & counts.shows(g)]) for g in deaths]
    ages = _without_lone_times(ages, ["least", "median", "most"], at_death, study)

    def weeks_lived(row: pd.Series) -> Floats:
        return np.asarray(people["weeks"][row & dead & counts.shows(row, row & dead, row & early)])

    outcomes = with_counts(outcomes, counts, infarctions=rows, dead=died, week_one=at_once)
    outcomes = _without_lone_times(outcomes, ["median", "most"], map(weeks_lived, rows), study)

    # Survival at one week is a ratio of two counts, and with its interval it gives both away.
    times = ["median", "median_lower", "median_upper"]
    hidden = [not counts.shows(row, first_week) for row, _, first_week in behind]
    lived = map(weeks_lived, groups(medians))
    medians = _without_lone_times(
        blanked(medians, hidden, ["sex", "band", *times]), times, lived, study
    )

    drawn: dict[str, list[pd.DataFrame]] = {}
    for (name, label), group in curves.items():
        shown = [time for time, by in steps[name, label].items() if counts.shows(group, by)]
        if shown or study.least <= 1:
            curve = _curve(patients[group[patient]], shown).assign(group=label)
            drawn.setdefault(name, []).append(curve)
    safe = {"table2_3": ages, "table2_4": outcomes, "table5_1": medians}
    safe |= {name: pd.concat(lines, ignore_index=True) for name, lines in drawn.items()}
    return safe | _hazard_models(tables, patients, study), counts


def _without_lone_times(
    table: pd.DataFrame, columns: list[str], values: Iterable[Floats], study: Admitted
) -> pd.DataFrame:
    """The table with no median or extreme that is the value of only a few of its row's people.

    One with enough values on each side becomes the mean of the nearest in rank. Others are hidden.
    """

    def blurred(time: float, among: Floats) -> float:
        below, above = (among < time).sum(), (among > time).sum()
        if not study.too_few((among == time).sum()):
            return time
        if np.isnan(time) or study.too_few(len(among) - max(below, above)):
            return np.nan
        first = (below + len(among) - above - study.least) // 2
        return float(np.sort(among)[first : first + study.least].mean().round())

    rows = list(values)
    return table.assign(**{name: list(map(blurred, table[name], rows)) for name in columns})


def _deaths_by(weeks: pd.Series, study: Admitted) -> dict[int, pd.Series]:
    """Those dead by each time of a fixed grid with enough deaths since the last, and to come."""
    times = [1]  # the first week's deaths are counted elsewhere
    for time in range(_GRID, int(weeks.max()), _GRID) if study.least > 1 else ():
        if min(weeks.between(times[-1] + 1, time).sum(), (weeks > time).sum()) >= study.least:
            times.append(time)
    return {t: (weeks <= t).reindex(study.cohort.index, fill_value=False) for t in times[1:]}


def _curve(patients: pd.DataFrame, times: list[int]) -> pd.DataFrame:
    """Kaplan and Meier's curve with its band, at these times or, given none, at every death.

    At these times it is rounded, since further digits would tell who was censored between whom.
    """
    curve = kaplan_meier("Surv(weeks, dead) ~ 1", patients)
    table = curve.at(times or curve.table["time"])[_CURVE]
    with suppress(DataError):  # there is no band if the curve falls straight to 0
        band = curve.band()[["time", "lower", "upper"]]
        table = pd.merge_asof(table, band, on="time", suffixes=("", "_band"))
    return table.round(3) if times else table


def _never_alone(hidden: list[bool], curves: pd.DataFrame) -> Bools:
    """Effects sum to zero, so a curve with one level hidden loses a neighbouring level too."""
    more = np.array(hidden, dtype=bool)
    for rows in curves.groupby(list(curves), observed=True).indices.values():
        if len(rows) > 1 and more[rows].sum() == 1:
            more[rows[abs(more[rows].argmax() - 1)]] = True
    return more


def _hazard_models(tables: Tables, patients: pd.DataFrame, study: Admitted) -> Tables:
    """Rows of the curves are removed, and not blanked: their very places are people's values."""
    if "hazard_ratio" not in tables:
        return {}
    until = planted.printed()["last_week"]
    fitted = {
        survival.AS_PRINTED: patients.assign(exit=patients["weeks"]),
        survival.DELAYED: survival.survivors(patients),
    }
    deaths = {name: p[(p["dead"] == 1) & (p["exit"] <= until)] for name, p in fitted.items()}
    ratios, baseline, effects = (tables[n] for n in ("hazard_ratio", "figure5_8", "figure5_9"))
    hidden = [study.too_few(deaths[n]["sex"].value_counts().min()) for n in ratios["analysis"]]

    def interval_is_shown(row: Any) -> bool:
        inside = deaths[row.analysis]["exit"].between(row.start, row.end, inclusive="right")
        starts = baseline.loc[baseline["analysis"] == row.analysis, "start"]
        # The outer edges are the first entry and the last exit, unless the model set them.
        first_entry = row.start == starts.min() and row.start > 1
        last_exit = row.start == starts.max() and row.end < until
        return not study.too_few(1 if first_entry or last_exit else inside.sum())

    rare = [
        study.too_few((deaths[row.analysis][row.covariate] == row.level).sum())
        for row in effects.itertuples()
    ]
    return {
        "hazard_ratio": blanked(ratios, hidden, keep=["analysis", "term"]),
        "figure5_8": baseline[list(map(interval_is_shown, baseline.itertuples()))],
        "figure5_9": effects[~_never_alone(rare, effects[["analysis", "covariate"]])],
    }
