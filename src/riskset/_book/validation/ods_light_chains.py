"""Outcome-dependent samples of the flchain cohort."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from riskset._book.scoring import (
    WHOLE_COHORT,
    Check,
    Results,
    recovery,
)
from riskset.data import datasets
from riskset.formula.parsing import parse_survival
from riskset.inference.results import Result
from riskset.ods.fit import ods
from riskset.planning import draw
from riskset.simulation.performance import estimate_rows
from riskset.simulation.replicates import Rows
from riskset.survival.cox import cox

LIGHT_CHAINS = "Surv(years, death) ~ chains + age + sex"
LIGHT_CHAIN_INTERVALS = [(0, 2), (10, 12)]


@cache
def light_chain_cohort() -> pd.DataFrame:
    """The flchain cohort, with the base-2 logarithm of the total free light chains."""
    people = datasets.load("flchain")
    chains = np.log2(people["kappa"] + people["lambda"])
    return people.assign(chains=chains, years=people["futime"] / 365.25)


@cache
def _modelled() -> pd.DataFrame:
    """The model's columns alone, which a replicate can copy and read sooner."""
    people = light_chain_cohort()[parse_survival(LIGHT_CHAINS).columns]
    return people.astype({"sex": "category"})


def light_chain_sample(
    rng: np.random.Generator, people: pd.DataFrame | None = None
) -> pd.DataFrame:
    """600 people at random, and 100 more deaths from each of an early and a late interval."""
    plan: dict[str, Any] = {"size": 600, "sampled_from": LIGHT_CHAIN_INTERVALS, "cases": [100, 100]}
    people = light_chain_cohort() if people is None else people
    return draw.outcome_dependent(LIGHT_CHAINS, people, **plan, seed=rng)


def sample_light_chains(rng: np.random.Generator) -> Rows:
    """One replicate: that sample by each method, and a simple random sample of its size."""
    people = _modelled()
    sample = light_chain_sample(rng, people)
    design: dict[str, Any] = {"supplemental": "supplemental", "sampled_from": LIGHT_CHAIN_INTERVALS}
    fits: dict[str, Result] = {
        "EMSELE": ods(LIGHT_CHAINS, sample, **design),
        "Weighted": ods(LIGHT_CHAINS, sample, **design, method="weighted"),
        "Design ignored": cox(LIGHT_CHAINS, sample),
        "Random sample": cox(LIGHT_CHAINS, draw.simple_random(people, size=len(sample), seed=rng)),
    }
    return [row for name, fit in fits.items() for row in estimate_rows(fit, analysis=name)]


def checks(results: Results) -> list[Check]:
    """Outcome-dependent samples of flchain."""
    fits = dict(list(results["samples"].set_index("term").groupby("analysis", sort=False)))
    notes = {
        "EMSELE": " EMSELE leans on proportional hazards and on censoring that ignores the "
        "covariates, and neither holds exactly in this cohort."
    }
    return [
        recovery(
            "Light chains",
            analysis,
            "Resampled",
            "moba-flchain",
            table,
            wrong={"ignoring the design": fits["Design ignored"]},
            wrong_on_purpose=analysis == "Design ignored",
            note=WHOLE_COHORT + notes.get(analysis, ""),
        )
        for analysis, table in fits.items()
    ]
