"""Yiu et al. (2021): the EPIC-Norfolk model, the resampling experiment, and the appendices."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from riskset._book.studies.epic.stand_in import ACIDS, DIET, SCALED, counts, prepare, table4
from riskset.bayes.fit import bayes_case_cohort
from riskset.bayes.result import BayesCaseCohortResult
from riskset.data import datasets
from riskset.inference.results import Result
from riskset.planning import draw
from riskset.simulation.performance import estimate_rows
from riskset.simulation.replicates import Rows
from riskset.survival.case_cohort import case_cohort
from riskset.survival.cox import cox

FORMULA = f"Surv(days, diabetes) ~ {' + '.join(ACIDS)} + age + sex + waist + bmi + activity"
AUXILIARY = " + ".join(f"log(1 + {food})" for food in DIET)
CONTROL = "Unweighted"


def fit(prepared: pd.DataFrame, **sampling: Any) -> BayesCaseCohortResult:
    """The model of section 4.2, on a table from `riskset._book.studies.epic.stand_in.prepare`."""
    model = {"expensive": ACIDS, "auxiliary": AUXILIARY, "prior": "student-t", "progress": False}
    arguments: dict[str, Any] = model | sampling
    return bayes_case_cohort(FORMULA, prepared, **arguments)


def population(cohort: pd.DataFrame) -> pd.DataFrame:
    """The measured members of the subcohort, from whom the experiment resamples."""
    return prepare(cohort).query("subcohort == 1").dropna()


def resampling_truth(
    people: pd.DataFrame, rng: np.random.Generator, rows: int = 2_000_000
) -> pd.Series:
    """The Cox estimate from a huge resample.

    With Breslow's ties, weighting each person by the times they were drawn gives exactly the fit to
    the repeated rows.
    """
    times = np.bincount(rng.integers(len(people), size=rows), minlength=len(people))
    fitted = cox(FORMULA, people.assign(n=times), weights="n", robust=False, ties="breslow")
    return fitted.summary()["estimate"]


def half_cohort(people: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Section 4.3: resample a cohort of half the size, and measure a case-cohort sample of it.

    As in the authors' script, the acids are scaled afresh by the new subcohort's sds, and three
    confounders by the new cohort's.
    """
    size = round(counts()["cohort"] / 2)
    cohort = people.iloc[rng.integers(len(people), size=size)].reset_index(drop=True)
    members = counts()["subcohort"] // 2
    cohort = draw.case_cohort(FORMULA, cohort.drop(columns="subcohort"), size=members, seed=rng)
    cohort.loc[~cohort["measured"], ACIDS] = np.nan
    cohort[ACIDS] /= cohort.loc[cohort["subcohort"] == 1, ACIDS].std()
    cohort[SCALED] /= cohort[SCALED].std()
    return cohort


def prentice(cohort: pd.DataFrame, ties: str = "efron") -> Result:
    """Prentice's fit. Efron's ties are those of R's ``cch``, which the authors' script calls."""
    return case_cohort(FORMULA, cohort, subcohort="subcohort", ties=ties, variance="robust")


def unweighted(cohort: pd.DataFrame) -> Result:
    """A wrong analysis, as a negative control: the measured people taken for a whole cohort."""
    return cox(FORMULA, cohort.dropna(subset=ACIDS))


def resampling_trial(people: pd.DataFrame, rng: np.random.Generator) -> Rows:
    """One replicate: Prentice's estimate, the marginal sampler's, and the negative control."""
    cohort = half_cohort(people, rng)
    fits = {
        "Prentice": prentice(cohort),
        "Bayes": fit(cohort, chains=1, draws=1000, seed=int(rng.integers(2**32))),
        CONTROL: unweighted(cohort),
    }
    return labelled_rows(fits)


def labelled_rows(fits: Mapping[str, Result]) -> Rows:
    """The estimates of several fits, each under the name of its ``estimator``."""
    return [row for name, one in fits.items() for row in estimate_rows(one, estimator=name)]


def wins(table: pd.DataFrame, rival: str = "Prentice") -> int:
    """For how many terms of a table like Table 3 the posterior mean has the smaller ``rmse``."""
    errors = table.pivot(index="term", columns="estimator", values="rmse")
    return int((errors["Bayes"] < errors[rival]).sum())


def sampler_check(people: pd.DataFrame, rng: np.random.Generator, iterations: int) -> Rows:
    """One replicate's cohort, by the correlated sampler with a quarter of its run as warm-up."""
    cohort, warmup = half_cohort(people, rng), iterations // 4
    sampling = {"chains": 1, "warmup": warmup, "draws": iterations - warmup}
    bayes = fit(cohort, sampler="correlated", seed=int(rng.integers(2**32)), **sampling)
    return estimate_rows(bayes, estimator="Correlated")


def long_chain(rng: np.random.Generator, iterations: int) -> Rows:
    """One chain of Figure 5: Algorithm 3 with the paper's ρ, and a fifth of its run as warm-up.

    Gives the chain's summary, and then a thousand of its draws.
    """
    warmup = iterations // 5
    sampling = {"chains": 1, "warmup": warmup, "draws": iterations - warmup, "rho": 0.995}
    prepared = prepare(datasets.load("epic"))
    bayes = fit(prepared, sampler="correlated", seed=int(rng.integers(2**32)), **sampling)
    draws = bayes.to_arviz().posterior["beta"].sel(chain=0, term=ACIDS).to_pandas()
    draws.insert(0, "iteration", warmup + np.arange(len(draws)) * bayes.iterations // len(draws))
    return [*estimate_rows(bayes), *draws.iloc[:: max(1, len(draws) // 1000)].to_dict("records")]


def gelman_rubin(chains: pd.DataFrame) -> pd.Series:
    """Appendix D's R-hat for each ``term``, from each chain's mean ``estimate`` and sd ``se``.

    This is the classical statistic, without splitting or ranks. Its factor (n − 1)/n is left out,
    since at the paper's length that changes the result by less than one part in a million.
    """
    between = chains.groupby("term", sort=False)["estimate"].var()
    within = (chains["se"] ** 2).groupby(chains["term"], sort=False).mean()
    return np.sqrt(1 + between / within)


def appendix_e() -> pd.Series:
    """The hazard ratio for one raw sd more C18:0 that comes from the other acids' log-ratios.

    The paper rounds the shift in those log-ratios to three decimals before using it.
    """
    table = table4().set_index("acid")
    before = 100 - table["raw_mean"].sum()
    after = before - table.loc["C18:0", "raw_sd"]
    shift = np.log(before / after)
    others = table.drop("C18:0")
    factors = others["ratio"] ** (round(shift, 3) / others["alr_sd"])
    steps = pd.Series({"remainder before": before, "remainder after": after, "shift": shift})
    return pd.concat([steps, factors, pd.Series({"product": factors.prod()})])
