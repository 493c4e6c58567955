"""The book's own test of Bayesian case-cohort regression, on the flchain cohort."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd

from riskset._book.scoring import (
    WHOLE_COHORT,
    Check,
    Kind,
    Results,
    recovery,
)
from riskset.bayes.fit import bayes_case_cohort
from riskset.data import datasets
from riskset.inference.results import Result
from riskset.missing.working_model import NormalRegression, SplineBasis
from riskset.planning import draw
from riskset.simulation.performance import estimate_rows
from riskset.simulation.replicates import Rows
from riskset.survival.case_cohort import case_cohort
from riskset.survival.cox import cox

FORMULA = "Surv(years, died) ~ flc + kidney + decade + sex"
YEARS, SUBCOHORT_SIZE = 3, 400
WORLDS = ("simulated", "real covariates", "real")
BENDS = "above_median + above_high + decade_squared"
# Further worlds, and the imputation models tried in each. The first two have one fault apiece.
REPAIRS = {
    "curved mean": ["normal"],
    "real residuals": ["normal"],
    "real covariates": ["flexible"],
    "real": ["flexible"],
    "real, with bends": ["normal", "flexible"],
}


@cache
def _cohort() -> pd.DataFrame:
    raw = datasets.load("flchain").dropna(subset="creatinine")
    years = raw["futime"] / 365.25
    return pd.DataFrame(
        {
            "years": years.clip(upper=YEARS),
            "died": (raw["death"] == 1) & (years <= YEARS),
            "flc": np.log2(raw["kappa"] + raw["lambda"]),
            "kidney": np.log2(raw["creatinine"]),
            "decade": raw["age"] / 10,
            "sex": raw["sex"],
        }
    )


def cohort() -> pd.DataFrame:
    """Those with a creatinine reading, followed for three years."""
    return _cohort().copy()


def with_bends(people: pd.DataFrame) -> pd.DataFrame:
    """Add `BENDS`: hinges at the median and the 90th percentile of creatinine, and age squared."""
    median, high = people["kidney"].quantile([0.5, 0.9])
    return people.assign(
        above_median=(people["kidney"] - median).clip(lower=0),
        above_high=(people["kidney"] - high).clip(lower=0),
        decade_squared=people["decade"] ** 2,
    )


def simulate(rng: np.random.Generator, light_chains: bool) -> pd.DataFrame:
    """The cohort with deaths drawn from its fitted Cox model, at a constant baseline hazard.

    With ``light_chains``, those are first drawn from their fitted normal regression.
    """
    return in_world(rng, "simulated" if light_chains else "real covariates")


def in_world(rng: np.random.Generator, world: str) -> pd.DataFrame:
    """The cohort in one of `WORLDS` or `REPAIRS`. Only the real world has the real deaths."""
    people = cohort()
    if world == "real":
        return people
    beta = cox(FORMULA, people, ties="breslow").summary()["estimate"]
    x = people.assign(**{"sex[T.M]": 1.0 * (people["sex"] == "M")})[beta.index]
    baseline = people["died"].sum() / (np.exp(x @ beta) @ people["years"])
    flc, v = x["flc"].copy(), x.assign(flc=1.0).to_numpy()
    straight = v @ np.linalg.lstsq(v, flc)[0]
    basis = SplineBasis.of(v)
    curved = (
        basis.expand(v)
        @ NormalRegression.of(basis.expand(v), basis.block, flc.to_numpy()).coefficients
    )
    if world == "simulated":
        x["flc"] = rng.normal(straight, (flc - straight).std())
    elif world == "curved mean":
        x["flc"] = rng.normal(curved, (flc - curved).std())
    elif world == "real residuals":
        x["flc"] = straight + (flc - curved)
    death = rng.exponential(1 / (baseline * np.exp(x @ beta)))
    return people.assign(flc=x["flc"], years=np.minimum(death, YEARS), died=death <= YEARS)


def redraw(rng: np.random.Generator, world: str) -> Rows:
    """One replicate: a new subcohort, and three analyses with the full cohort's as ``truth``."""
    return _analyse(FORMULA, in_world(rng, world), ["normal", "bootstrap"], rng, draws=800)


def repair(rng: np.random.Generator, world: str) -> Rows:
    """The same in one of `REPAIRS`. The chain gives a mean to within a tenth of a posterior sd."""
    if world == "real, with bends":
        formula, people = f"{FORMULA} + {BENDS}", with_bends(cohort())
    else:
        formula, people = FORMULA, in_world(rng, world)
    return _analyse(formula, people, REPAIRS[world], rng, draws=200, warmup=30)


def _analyse(
    formula: str,
    people: pd.DataFrame,
    imputations: Sequence[str],
    rng: np.random.Generator,
    *,
    draws: int,
    warmup: int | None = None,
) -> Rows:
    full = cox(formula, people, ties="breslow").summary()["estimate"]
    people = draw.case_cohort(formula, people, size=SUBCOHORT_SIZE, seed=rng)
    people["flc"] = people["flc"].where(people["measured"])
    fits: dict[str, Result] = {
        "Chen-Lo": case_cohort(
            formula, people, subcohort="subcohort", method="chen-lo", ties="breslow"
        )
    }
    for imputation in imputations:
        fits[f"Bayes, {imputation}"] = bayes_case_cohort(
            formula,
            people,
            expensive="flc",
            imputation=imputation,
            chains=1,
            draws=draws,
            warmup=warmup,
            seed=int(rng.integers(2**32)),
            progress=False,
        )
    rows = [row for name, fit in fits.items() for row in estimate_rows(fit, method=name)]
    return [row | {"truth": full[row["term"]]} for row in rows]


def checks(results: Results) -> list[Check]:
    """Weighting and Bayesian imputation on flchain, in three worlds."""
    fits = dict(list(results["errors"].set_index("term").groupby(["world", "method"], sort=False)))
    notes = {
        "Bayes, normal": " The posterior mean is centred only where its models are right, and the "
        "real light chains do not follow the normal regression.",
        "Bayes, bootstrap": " The bootstrap imputes light chains without regard to the other "
        "covariates, to which they are related in every world.",
    }
    rows = []
    for (world, method), table in fits.items():
        kind: Kind = "Resampled" if world == "real" else "Our simulation"
        wrong = {"imputation that ignores the other covariates": fits[world, "Bayes, bootstrap"]}
        note = WHOLE_COHORT + notes.get(method, "")
        what = f"{method}, {world}"
        rows.append(
            recovery("Light chains", what, kind, "light_chains.md", table, wrong=wrong, note=note)
        )
    return rows


def repair_checks(results: Results) -> list[Check]:
    """The normal model under one fault at a time, and the flexible model, on flchain."""
    fits = dict(list(results["errors"].set_index("term").groupby(["world", "method"], sort=False)))
    wrong = {"a straight mean where the true one is curved": fits["curved mean", "Bayes, normal"]}
    notes = {
        "Bayes, normal": " The light chains do not follow the normal regression in this world.",
        "Bayes, flexible": " The flexible model is only close to the real light chains, and with "
        "real deaths the Cox model is not exact either.",
    }
    return [
        recovery(
            "Light chains",
            f"{method}, {world}",
            "Resampled" if world in ("real", "real, with bends") else "Our simulation",
            "light_chains.md",
            table,
            wrong=wrong,
            note=WHOLE_COHORT + notes.get(method, ""),
        )
        for (world, method), table in fits.items()
    ]
