"""Whether a published analysis can be run on a user's cohort, and whom each part of it uses."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from riskset._book.reproduce.own_data.data_dictionary import name_rows
from riskset._book.studies.epic import stand_in as epic
from riskset._book.studies.moba import stand_in as moba
from riskset._book.studies.moba.analysis import CUT_POINTS
from riskset._book.studies.transplant import stand_in as transplant
from riskset._book.studies.tromso import planted
from riskset._book.studies.tromso.analysis import incidence, survival
from riskset.data.dates import decimal_years
from riskset.data.errors import DataError
from riskset.data.table import Table


@dataclass(frozen=True)
class AnalysisPart:
    """Some of an analysis: the rows that it is meant for, and those of them that it can use."""

    name: str
    meant: pd.Series
    used: pd.Series
    why: str = ""

    @property
    def left_out(self) -> pd.Series:
        """The rows that it is meant for and cannot use."""
        return self.meant & ~self.used


@dataclass(frozen=True)
class Admitted:
    """The cohort as it is to be analysed, the parts of the analysis, and the least count shown.

    ``notes`` has what the reader should be told of some rows, with ``{}`` for how many they are.
    """

    cohort: pd.DataFrame
    parts: list[AnalysisPart]
    least: int
    notes: dict[str, pd.Series] = field(default_factory=dict)

    def too_few(self, count: float) -> bool:
        """Whether an estimate that rests on this many people or events is to be hidden."""
        return bool(self.least > 1 and count < self.least)


def _transplant(cohort: pd.DataFrame, least: int) -> Admitted:
    complete = cohort[list(transplant.FACTORS)].notna().all(axis=1)
    case, member = cohort["cause"] == 1, cohort["subcohort"] == 1
    _require(case & complete, "patients with an infection and no blank covariate", least)
    _require(member & ~case & complete, "members of the subcohort without an infection", least)
    _require_variety(cohort[complete], transplant.FACTORS)
    sample, why = case | member, "A covariate is blank"
    if sample.all() and not member.all():
        raise DataError(
            "Every row is a case or in the subcohort, so this seems to be the sample. The paper "
            "also fits the full cohort: give a row for every patient."
        )
    parts = [
        AnalysisPart("Table 2, full cohort", _everyone(cohort), complete, why),
        AnalysisPart("Table 2, case-cohort", sample, sample & complete, why),
    ]
    return Admitted(cohort, parts, least)


def _epic(cohort: pd.DataFrame, least: int) -> Admitted:
    measured, member, case = _epic_sample(cohort, least)
    _require(case & measured, "cases with all the fatty acids", least)
    _require_variety(cohort, ["sex", "activity"])
    why, everyone, sample = "A fatty acid is blank", _everyone(cohort), member | case | measured
    parts = [
        AnalysisPart("Table 4, the subcohort's fatty acids", member, member & measured, why),
        AnalysisPart("Table 4, hazard ratios", everyone, everyone),
        AnalysisPart(
            "Of those, with measured fatty acids", sample, measured, f"{why}, so all are imputed"
        ),
    ]
    return Admitted(cohort, parts, least)


def _epic_resampling(cohort: pd.DataFrame, least: int) -> Admitted:
    measured, member, case = _epic_sample(cohort, least)
    _require(case & member & measured, "cases in the subcohort with all the fatty acids", least)
    _require_variety(cohort[member & measured], ["sex", "activity"])
    part = AnalysisPart(
        "The subcohort that is resampled", member, member & measured, "A fatty acid is blank"
    )
    return Admitted(cohort, [part], least)


def _epic_sample(cohort: pd.DataFrame, least: int) -> tuple[pd.Series, pd.Series, pd.Series]:
    measured, member = cohort[epic.ACIDS].notna().all(axis=1), cohort["subcohort"] == 1
    _require(member & measured, "members of the subcohort with all the fatty acids", least)
    return measured, member, cohort["diabetes"] == 1


def _tromso(cohort: pd.DataFrame, least: int) -> Admitted:
    cohort, notes = _within_the_register(cohort, least)
    earlier = cohort["infarction"] < planted.REGISTER_OPENS
    why = "The infarction came before the register opened"
    people = AnalysisPart("People followed for incidence", _everyone(cohort), ~earlier, why)
    why = (
        "Outside ages 40 to 80 or years 1982 to 2014, or at an age and year with "
        f"{incidence.FEWEST_AT_RISK} or fewer of that sex at risk"
    )
    ill = cohort["infarction"].notna()
    cases = AnalysisPart("Infarctions in the models", ill, _in_modelled_cells(cohort), why)
    return Admitted(cohort, [people, cases], least, notes)


def _in_modelled_cells(cohort: pd.DataFrame) -> pd.Series:
    """As in `lexis`, an infarction on an edge belongs to the cell that ends there."""
    cells = incidence.modelled(incidence.lexis_table(cohort))[["sex", "age", "period"]]
    when, born = decimal_years(cohort["infarction"]), decimal_years(cohort["born"])
    places = pd.MultiIndex.from_arrays([cohort["sex"], np.ceil(when - born) - 1, np.ceil(when) - 1])
    return cohort["infarction"].notna() & places.isin(list(cells.itertuples(index=False)))


def _tromso_survival(cohort: pd.DataFrame, least: int) -> Admitted:
    cohort, notes = _within_the_register(cohort, least)
    late = cohort["died"].dt.normalize() > planted.FOLLOW_UP_ENDS
    ends = f"Follow-up ends on {planted.FOLLOW_UP_ENDS:%Y-%m-%d}."
    notes[ends + " A later date in 'died' is taken as alive on that day, in {}."] = late
    cohort = cohort.assign(died=cohort["died"].mask(late))
    patient = cohort["infarction"].notna()
    _require(patient & cohort["died"].notna(), "deaths after an infarction", least)
    survivors = survival.survivors(survival.patients_by_row(cohort))
    followed = patient & cohort.index.isin(survivors.index)
    why = "Follow-up ended in the first week, or by enrolment"
    parts = [
        AnalysisPart(f"Survival, {survival.AS_PRINTED}", patient, patient),
        AnalysisPart(f"Survival, {survival.DELAYED}", patient, followed, why),
    ]
    return Admitted(cohort, parts, least, notes)


def _within_the_register(
    cohort: pd.DataFrame, least: int
) -> tuple[pd.DataFrame, dict[str, pd.Series]]:
    late = cohort["infarction"] > planted.REGISTER_CLOSES
    cohort = cohort.assign(infarction=cohort["infarction"].mask(late))
    _require(cohort["infarction"].notna(), "infarctions", least)
    closes = f"The register closes on {planted.REGISTER_CLOSES:%Y-%m-%d}."
    return cohort, {closes + " A later date in 'infarction' is taken as blank, in {}.": late}


def _moba(cohort: pd.DataFrame, least: int) -> Admitted:
    table = Table.of(cohort, moba.TERMS)
    complete = pd.Series(table.without(table.blanks(moba.TERMS)), cohort.index)
    random = cohort["supplemental"] == 0
    _require(complete & (cohort["pregnant"] == 1), "pregnancies with no blank covariate", least)
    _require_variety(cohort[complete], moba.TERMS)
    _refuse_rows(
        (cohort["pregnant"] == 0) & (cohort["months"] <= max(CUT_POINTS)),
        f"'pregnant' is 0 within {max(CUT_POINTS)} months",
        "Tables 3 and 4 would count those women as having conceived by then. The paper studies "
        "only women who conceived: remove the rows of the others.",
    )
    _refuse_rows(
        cohort["months"] == 0,
        "'months' is 0",
        "The paper counts the first month as 1. Add 1 to every time if the file counts from 0, "
        "and otherwise write 1 in those rows.",
    )
    why = "A covariate is blank"
    parts = [
        AnalysisPart(
            "Tables 4 and 5, and the fecundability odds ratio", _everyone(cohort), complete, why
        ),
        AnalysisPart("Table 5, the random sample alone", random, random & complete, why),
    ]
    return Admitted(cohort, parts, least)


def _everyone(cohort: pd.DataFrame) -> pd.Series:
    return pd.Series(True, cohort.index)


def _require(people: pd.Series, who: str, least: int) -> None:
    if not people.any():
        raise DataError(f"The file has no {who}.")
    if people.sum() < least:
        raise DataError(
            f"The file has fewer than {least} {who}, so every estimate would be hidden. Use a "
            "larger cohort, or lower --min-count."
        )


def _refuse_rows(bad: pd.Series, what: str, remedy: str) -> None:
    if bad.any():
        raise DataError(f"{what} in {name_rows(bad)}. {remedy}")


def _require_variety(people: pd.DataFrame, covariates: Iterable[str]) -> None:
    for name in covariates:
        if people[name].nunique() == 1:
            raise DataError(
                f"Everyone who can be analysed has {str(people[name].iloc[0])!r} for {name!r}, so "
                f"the source's model, which includes {name!r}, cannot be fitted."
            )


ADMISSIONS: dict[str, Callable[[pd.DataFrame, int], Admitted]] = {
    "transplant": _transplant,
    "epic": _epic,
    "epic_resampling": _epic_resampling,
    "tromso": _tromso,
    "tromso_survival": _tromso_survival,
    "moba": _moba,
}
