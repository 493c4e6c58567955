"""Yiu et al. (2021): the EPIC study and its resampling, on new stand-ins or by other methods."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
import pandas as pd

from riskset._book.studies.epic import analysis
from riskset._book.studies.epic import stand_in as epic
from riskset._book.studies.epic.analysis import AUXILIARY, CONTROL, FORMULA
from riskset.design import case_cohort as case_cohort_design
from riskset.inference.results import Result
from riskset.missing.augmented.fit import augmented_cox
from riskset.missing.multiple_imputation.fit import imputed_cox
from riskset.simulation.performance import watch
from riskset.simulation.replicates import Rows, stream
from riskset.survival.case_cohort import case_cohort
from riskset.survival.cox import cox

TRIALS = 200  # half cohorts from each population, as in the paper
BRESLOW = "Prentice, Breslow's ties"
# Imputing nine columns takes over a minute a fit, and the flexible model a third of one.
REPLICATES = {"Chen-Lo": 200, "Augmented": 200, "Multiple imputation": 4, "Bayes, flexible": 16}

# One chain of each. They are short, so the library warns of their effective size, but their Monte
# Carlo error adds only about 1% to the variance of a posterior mean between replicates.
_STUDY_DRAWS, _TRIAL_DRAWS = 500, 150


def repeat_study(rng: np.random.Generator) -> Rows:
    """One replicate of section 4.4: a new stand-in, the chapter's two fits, and a wrong one."""
    stand_in_seed, chain_seed = rng.integers(2**32, size=2).tolist()
    cohort = epic.prepare(epic.generate(stand_in_seed))
    sampled = (cohort["subcohort"] == 1) | (cohort["diabetes"] == 1)
    lost = sampled & cohort[epic.ACIDS].isna().any(axis="columns")
    fits = {
        "Bayes": analysis.fit(cohort, chains=1, draws=_STUDY_DRAWS, seed=chain_seed),
        "Prentice": case_cohort(FORMULA, cohort[~lost], subcohort="subcohort", ties="breslow"),
        CONTROL: analysis.unweighted(cohort),
    }
    return analysis.labelled_rows(fits)


def fresh_trial(seed: int, rng: np.random.Generator) -> Rows:
    """One half cohort of section 4.3. Each run of `TRIALS` replicates shares a new stand-in."""
    number = _replicate_number(rng) // TRIALS
    people, truth = _fresh_population(seed, number)
    cohort = analysis.half_cohort(people, rng)
    chain_seed = int(rng.integers(2**32))
    fits = {
        "Prentice": analysis.prentice(cohort),
        BRESLOW: analysis.prentice(cohort, ties="breslow"),
        "Bayes": analysis.fit(cohort, chains=1, draws=_TRIAL_DRAWS, seed=chain_seed, checks=False),
    }
    return [
        {"stand_in": number, **row, "truth": truth[row["term"]]}
        for row in analysis.labelled_rows(fits)
        if row["term"] in epic.ACIDS
    ]


def other_trial(people: pd.DataFrame, estimator: str, rng: np.random.Generator) -> Rows:
    """The half cohort of `analysis.resampling_trial`, by a method that the paper did not try."""
    cohort, seed = analysis.half_cohort(people, rng), int(rng.integers(2**32))
    sampled = case_cohort_design("subcohort")
    flexible = partial(analysis.fit, imputation="flexible")
    fits: dict[str, Callable[[pd.DataFrame], Result]] = {
        "Chen-Lo": partial(cox, FORMULA, design=sampled, ties="breslow"),
        "Augmented": partial(
            augmented_cox, FORMULA, design=sampled, auxiliary=AUXILIARY, ties="breslow"
        ),
        "Multiple imputation": partial(
            imputed_cox, FORMULA, auxiliary=AUXILIARY, ties="breslow", seed=seed
        ),
        "Bayes, flexible": partial(flexible, chains=1, draws=500, seed=seed),
    }
    return watch(lambda: fits[estimator](cohort), estimator=estimator)


def wins_by_stand_in(table: pd.DataFrame, rival: str = "Prentice") -> pd.Series:
    """The posterior mean's count of `analysis.wins` on each stand-in."""
    groups = table.groupby("stand_in")
    return pd.Series({number: analysis.wins(rows, rival) for number, rows in groups})


@lru_cache(maxsize=2)
def _fresh_population(seed: int, number: int) -> tuple[pd.DataFrame, pd.Series]:
    rng = stream(seed, "stand-ins", number)
    people = analysis.population(epic.generate(int(rng.integers(2**32))))
    return people, analysis.resampling_truth(people, rng)


def _replicate_number(rng: np.random.Generator) -> int:
    """Which replicate `riskset.simulation.replicates.stream` made this generator for."""
    sequence = rng.bit_generator.seed_seq
    assert isinstance(sequence, np.random.SeedSequence)
    return int(sequence.spawn_key[-1])
