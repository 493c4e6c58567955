"""Yiu et al. (2021): the EPIC analysis and the resampling experiment, on fresh stand-ins."""

from functools import lru_cache

import numpy as np
import pandas as pd

from riskset._book.studies.epic import analysis
from riskset._book.studies.epic import stand_in as epic
from riskset._book.studies.epic.analysis import CONTROL, FORMULA
from riskset.simulation.replicates import Rows, stream
from riskset.survival.case_cohort import case_cohort

TRIALS = 200  # half cohorts from each population, as in the paper
BRESLOW = "Prentice, Breslow's ties"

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


def wins_by_stand_in(table: pd.DataFrame, rival: str = "Prentice") -> pd.Series:
    """The posterior mean's count of `riskset._book.studies.analysis.wins` on each stand-in."""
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
