"""Section 4.3's half cohorts, analysed by methods that the paper did not try."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from riskset._book.studies.epic import analysis
from riskset._book.studies.epic.analysis import AUXILIARY, FORMULA
from riskset.design import case_cohort
from riskset.inference.results import Result
from riskset.missing.augmented.fit import augmented_cox
from riskset.missing.multiple_imputation.fit import imputed_cox
from riskset.simulation.performance import watch
from riskset.simulation.replicates import Rows
from riskset.survival.cox import cox

# Imputing nine columns takes over a minute a fit, and the flexible model a third of one.
REPLICATES = {"Chen-Lo": 200, "Augmented": 200, "Multiple imputation": 4, "Bayes, flexible": 16}

_DESIGN = case_cohort("subcohort")


def trial(people: pd.DataFrame, estimator: str, rng: np.random.Generator) -> Rows:
    """One replicate. Its cohort is that of `analysis.resampling_trial` with the same ``rng``."""
    cohort = analysis.half_cohort(people, rng)
    fit = partial(_FITS[estimator], cohort, int(rng.integers(2**32)))
    return watch(fit, estimator=estimator)


def _chen_lo(cohort: pd.DataFrame, seed: int) -> Result:
    return cox(FORMULA, cohort, design=_DESIGN, ties="breslow")


def _augmented(cohort: pd.DataFrame, seed: int) -> Result:
    return augmented_cox(FORMULA, cohort, design=_DESIGN, auxiliary=AUXILIARY, ties="breslow")


def _imputed(cohort: pd.DataFrame, seed: int) -> Result:
    return imputed_cox(FORMULA, cohort, auxiliary=AUXILIARY, ties="breslow", seed=seed)


def _flexible(cohort: pd.DataFrame, seed: int) -> Result:
    return analysis.fit(cohort, imputation="flexible", chains=1, draws=500, seed=seed)


_FITS: dict[str, Callable[[pd.DataFrame, int], Result]] = {
    "Chen-Lo": _chen_lo,
    "Augmented": _augmented,
    "Multiple imputation": _imputed,
    "Bayes, flexible": _flexible,
}
