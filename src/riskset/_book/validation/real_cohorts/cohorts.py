"""Five public cohorts, each cast as a case-cohort study whose full answer is known.

Every marker was measured on everyone, so a sample can be drawn, the marker hidden outside it, and
the estimate compared with the whole cohort's. The models and sizes were fixed before any method
was run on them. People with a blank in any column of a model are not part of its cohort.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from riskset._book.validation import light_chains
from riskset.data import datasets
from riskset.planning import draw

_DAYS_A_YEAR = 365.25
_ROTTERDAM_YEARS = 3


@dataclass(frozen=True)
class PublicCohort:
    """A cohort, its Cox model, and the size of its subcohort.

    The ``expensive`` column is numeric, so it is also the name of its term.
    """

    prepare: Callable[[], pd.DataFrame]
    formula: str
    expensive: str
    auxiliary: str | None
    subcohort_size: int

    @property
    def event(self) -> str:
        """The column that marks the cases. Their times are in ``years``."""
        return self.formula.partition(")")[0].removeprefix("Surv(years, ")

    @property
    def covariates(self) -> list[str]:
        """The columns on the right of the formula."""
        return self.formula.partition(" ~ ")[2].split(" + ")

    def cohort(self) -> pd.DataFrame:
        """A fresh copy of the whole cohort, with no blanks."""
        return self.prepare().copy()

    def resample(self, rng: np.random.Generator) -> pd.DataFrame:
        """A cohort of the same size, drawn from this one with replacement."""
        return self.prepare().sample(frac=1, replace=True, random_state=rng, ignore_index=True)

    def sample(self, seed: draw.Seed, cohort: pd.DataFrame | None = None) -> pd.DataFrame:
        """The cohort with ``subcohort`` and ``measured``, and the marker blank where unmeasured."""
        people = self.prepare() if cohort is None else cohort
        study: pd.DataFrame = draw.case_cohort(
            self.formula, people, size=self.subcohort_size, seed=seed
        )
        study[self.expensive] = study[self.expensive].where(study["measured"])
        return study


def _complete(**columns: pd.Series) -> pd.DataFrame:
    return pd.DataFrame(columns).dropna().reset_index(drop=True)


@cache
def _nwtco() -> pd.DataFrame:
    raw = datasets.load("nwtco")
    return _complete(
        years=raw["edrel"] / _DAYS_A_YEAR,
        relapsed=raw["rel"] == 1,
        unfavourable=(raw["histol"] == 2).astype(float),
        stage=raw["stage"].map({1: "I", 2: "II", 3: "III", 4: "IV"}),
        age=raw["age"] / 12,
        local=(raw["instit"] == 2).astype(float),
    )


@cache
def _flchain() -> pd.DataFrame:
    return light_chains.cohort().reset_index(drop=True)


@cache
def _rotterdam() -> pd.DataFrame:
    raw = datasets.load("rotterdam")
    years = raw["dtime"] / _DAYS_A_YEAR
    return _complete(
        years=years.clip(upper=_ROTTERDAM_YEARS),
        died=(raw["death"] == 1) & (years <= _ROTTERDAM_YEARS),
        log_pgr=raw["pgr"].map(np.log1p),
        decade=raw["age"] / 10,
        log_nodes=raw["nodes"].map(np.log1p),
        grade3=(raw["grade"] == 3).astype(float),
        log_er=raw["er"].map(np.log1p),
    )


@cache
def _nafld() -> pd.DataFrame:
    raw = datasets.load("nafld1")
    readings = datasets.load("nafld2").query("test == 'hdl'")
    readings = readings.assign(gap=readings["days"].abs()).sort_values(["gap", "days", "value"])
    nearest = readings.groupby("id")["value"].first()
    return _complete(
        years=raw["futime"] / _DAYS_A_YEAR,
        died=raw["status"] == 1,
        hdl=raw["id"].map(nearest) / 10,
        decade=raw["age"] / 10,
        male=raw["male"],
        bmi=raw["bmi"] / 5,
    )


@cache
def _mgus2() -> pd.DataFrame:
    raw = datasets.load("mgus2")
    return _complete(
        years=raw["ptime"] / 12,
        progressed=raw["pstat"] == 1,
        mspike=raw["mspike"],
        decade=raw["age"] / 10,
        sex=raw["sex"],
        hgb=raw["hgb"],
    )


STUDIES = {
    "nwtco": PublicCohort(
        _nwtco, "Surv(years, relapsed) ~ unfavourable + stage + age", "unfavourable", "local", 668
    ),
    "flchain": PublicCohort(
        _flchain, light_chains.FORMULA, "flc", None, light_chains.SUBCOHORT_SIZE
    ),
    "rotterdam": PublicCohort(
        _rotterdam,
        "Surv(years, died) ~ log_pgr + decade + log_nodes + grade3",
        "log_pgr",
        "log_er",
        400,
    ),
    "nafld": PublicCohort(
        _nafld, "Surv(years, died) ~ hdl + decade + male + bmi", "hdl", None, 1000
    ),
    "mgus2": PublicCohort(
        _mgus2, "Surv(years, progressed) ~ mspike + decade + sex + hgb", "mspike", None, 200
    ),
}
