"""Every method for an expensive covariate, as one replicate on one of the five real cohorts.

A replicate draws its sample before its method uses any random numbers. Simulations that share a
stream therefore meet the same samples.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import pandas as pd

from riskset._book.validation.real_cohorts.cohorts import STUDIES, PublicCohort
from riskset.bayes.fit import bayes_case_cohort
from riskset.design import case_cohort as case_cohort_design
from riskset.inference.results import Result
from riskset.missing.augmented.fit import augmented_cox
from riskset.missing.multiple_imputation.fit import imputed_cox
from riskset.ods.fit import ods
from riskset.simulation.performance import watch
from riskset.simulation.replicates import Rows
from riskset.survival.case_cohort import case_cohort
from riskset.survival.cox import cox

CHEN_LO, AUGMENTED, IMPUTED = "Chen-Lo", "Augmented", "Multiple imputation"
NORMAL, FLEXIBLE = "Bayes, normal", "Bayes, flexible"
WHOLE, IGNORED, WEIGHTED_ODS = "Whole cohort", "Design ignored", "Weighted ODS"
SAMPLERS = (IMPUTED, NORMAL, FLEXIBLE)

# The cohort itself, for bias and error; its people resampled, for coverage; and its marker and
# events simulated from the Bayesian model, for the checks' false alarms.
FIXED, RESAMPLED, MODEL_RIGHT = "fixed", "resampled", "model right"

_DRAWS = 300
_ODS_CUTS = (0.3, 0.7)  # quantiles of the cases' times


def simulations() -> dict[tuple[str, str], int]:
    """The replicates of each world and method, on every cohort."""
    counts = {(world, method): 500 for world in (FIXED, RESAMPLED) for method in METHODS}
    for world in (FIXED, RESAMPLED):
        counts |= {(world, method): 60 for method in SAMPLERS}
        counts[world, IGNORED] = 100  # a negative control, which is far from every target
    del counts[FIXED, WHOLE]  # which is the answer itself
    return counts | {(MODEL_RIGHT, NORMAL): 40}


@dataclass(frozen=True)
class Trial:
    """A cohort, its case-cohort sample, and the random numbers left for a method."""

    study: PublicCohort
    cohort: pd.DataFrame
    sample: pd.DataFrame
    rng: np.random.Generator

    def seed(self) -> int:
        """A seed for a sampler."""
        return int(self.rng.integers(2**32))


def trial(rng: np.random.Generator, name: str, world: str, method: str) -> Rows:
    """One replicate: a method's estimates, with the whole cohort's as ``truth``."""
    study = STUDIES[name]
    cohort = _WORLDS[world](study, rng)
    drawn = Trial(study, cohort, study.sample(rng, cohort), rng)
    truth = full_answer(name, "efron" if method == WEIGHTED_ODS else "breslow")
    rows = watch(partial(METHODS[method], drawn))
    return [row | {"truth": truth[row["term"]]} for row in rows]


@cache
def full_answer(name: str, ties: str = "breslow") -> pd.Series:
    """The Cox estimate from the whole of a cohort."""
    study = STUDIES[name]
    return cox(study.formula, study.cohort(), ties=ties).summary()["estimate"]


def obedient_cohort(study: PublicCohort, rng: np.random.Generator) -> pd.DataFrame:
    """The cohort with a marker and events drawn from the normal Bayesian model, as fitted to it.

    The baseline hazard is constant, and follow-up ends when there are as many cases as before.
    """
    people = study.cohort()
    beta = cox(study.formula, people, ties="breslow").summary()["estimate"]
    x = pd.get_dummies(people[study.covariates], drop_first=True, dtype=float)
    x = x.set_axis(x.columns.str.replace(r"^(sex|stage)_(.+)", r"\1[T.\2]", regex=True), axis=1)
    known = x.assign(**{study.expensive: 1.0})
    if study.auxiliary:
        known[study.auxiliary] = people[study.auxiliary]
    mean = known @ np.linalg.lstsq(known, x[study.expensive])[0]
    x[study.expensive] = rng.normal(mean, (x[study.expensive] - mean).std())
    onset = rng.exponential(1 / np.exp(x @ beta))
    end = np.quantile(onset, people[study.event].mean())
    drawn = {study.expensive: x[study.expensive], study.event: onset < end}
    return people.assign(years=np.minimum(onset / end, 1), **drawn)


def outcome_dependent_sample(drawn: Trial) -> tuple[pd.DataFrame, list[tuple[float, float]]]:
    """A sample that measures as many people as the case-cohort one, on average, and its intervals.

    It takes the earliest and the latest cases. What it saves on the others enlarges the subcohort.
    """
    cohort, member = drawn.cohort, drawn.sample["subcohort"].to_numpy(copy=True)
    case, years = cohort[drawn.study.event], cohort["years"]
    early, late = years[case].quantile(_ODS_CUTS)
    wanted = (case & ((years <= early) | (years > late))).to_numpy()
    size = round((drawn.sample["measured"].sum() - wanted.sum()) / (1 - wanted.mean()))
    member[drawn.rng.choice(np.flatnonzero(~member), size - member.sum(), replace=False)] = True
    return cohort.assign(supplemental=~member)[member | wanted], [(0, early), (late, np.inf)]


def _whole(drawn: Trial) -> Result:
    return cox(drawn.study.formula, drawn.cohort, ties="breslow", robust=True)


def _ignored(drawn: Trial) -> Result:
    return cox(drawn.study.formula, drawn.sample.query("measured"), ties="breslow")


def _chen_lo(drawn: Trial, calibrate: str | None = None) -> Result:
    return case_cohort(
        drawn.study.formula,
        drawn.sample,
        subcohort="subcohort",
        method="chen-lo",
        ties="breslow",
        variance="robust",
        calibrate=calibrate,
    )


def _calibrated(drawn: Trial) -> Result:
    """Rake on the influences of a fit to everyone, with any auxiliary in the marker's place."""
    study = drawn.study
    known = [name for name in (*study.covariates, study.auxiliary) if name]
    known.remove(study.expensive)
    guess = cox(f"Surv(years, {study.event}) ~ {' + '.join(known)}", drawn.sample, ties="breslow")
    influences = pd.DataFrame(guess.residuals("dfbeta"))
    names = [f"a{j}" for j in range(influences.shape[1])]
    sample = drawn.sample.join(influences.set_axis(names, axis=1))
    return _chen_lo(replace(drawn, sample=sample), f"{study.event} * ({' + '.join(names)})")


def _augmented(drawn: Trial) -> Result:
    study, sampling = drawn.study, case_cohort_design("subcohort")
    return augmented_cox(
        study.formula, drawn.sample, design=sampling, auxiliary=study.auxiliary, ties="breslow"
    )


def _imputed(drawn: Trial) -> Result:
    study = drawn.study
    return imputed_cox(
        study.formula, drawn.sample, auxiliary=study.auxiliary, ties="breslow", seed=drawn.seed()
    )


def _bayes(drawn: Trial, imputation: str) -> Result:
    return bayes_case_cohort(
        drawn.study.formula,
        drawn.sample,
        expensive=drawn.study.expensive,
        auxiliary=drawn.study.auxiliary,
        imputation=imputation,
        chains=1,
        draws=_DRAWS,
        seed=drawn.seed(),
        progress=False,
    )


def _ods(drawn: Trial, method: str) -> Result:
    sample, intervals = outcome_dependent_sample(drawn)
    formula = drawn.study.formula
    return ods(formula, sample, supplemental="supplemental", sampled_from=intervals, method=method)


METHODS: dict[str, Callable[[Trial], Result]] = {
    CHEN_LO: _chen_lo,
    "Calibrated": _calibrated,
    AUGMENTED: _augmented,
    IMPUTED: _imputed,
    NORMAL: partial(_bayes, imputation="normal"),
    FLEXIBLE: partial(_bayes, imputation="flexible"),
    "EMSELE": partial(_ods, method="emsele"),
    WEIGHTED_ODS: partial(_ods, method="weighted"),
    IGNORED: _ignored,
    WHOLE: _whole,
}
_WORLDS: dict[str, Callable[[PublicCohort, np.random.Generator], pd.DataFrame]] = {
    FIXED: lambda study, rng: study.cohort(),
    RESAMPLED: PublicCohort.resample,
    MODEL_RIGHT: obedient_cohort,
}
