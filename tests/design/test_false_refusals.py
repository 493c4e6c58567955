"""How often the checks of a sample refuse sound data: public cohorts, resampled.

Each test prints its count, which ``pytest -m slow -s`` shows.
"""

from collections import Counter

import numpy as np
import pytest

import riskset as rs
from riskset._book.validation.real_cohorts.cohorts import STUDIES
from riskset.data.errors import held_warnings

pytestmark = pytest.mark.slow
REPLICATES = 600  # of each cohort


def blanks_at_random(rng, study, cohort):
    column = rng.choice([study.expensive, study.expensive, "years", study.event])
    values = cohort[column].astype(float).mask(rng.random(len(cohort)) < rng.uniform(0.02, 0.6))
    rs.cox(study.formula, cohort.assign(**{column: values}))


def case_cohort(rng, study, cohort):
    """With lost assays, after an exclusion for something that is known of everyone."""
    table = study.sample(rng, cohort)
    table[study.expensive] = table[study.expensive].mask(
        rng.random(len(table)) < rng.uniform(0, 0.3)
    )
    table = table[rng.random(len(table)) > rng.uniform(0, 0.2)]
    rs.cox(study.formula, table, design=rs.design.case_cohort("subcohort"))


def two_phase(rng, study, cohort):
    chance = np.where(cohort[study.event], rng.uniform(0.5, 1), rng.uniform(0.1, 0.3))
    table = cohort.assign(chance=chance, drawn=rng.random(len(cohort)) < chance)
    rs.design.two_phase("drawn", chance="chance").weights(table, study.formula)
    rs.design.two_phase("drawn").weights(
        table.assign(drawn=rng.random(len(table)) < 0.3), study.formula
    )


def nested(rng, study, cohort):
    outcome, controls = study.formula.partition(" ~")[0], int(rng.integers(1, 5))
    table = rs.draw.nested_case_control(
        outcome, cohort, controls=controls, whole_cohort=True, seed=rng
    )
    design = rs.design.nested_case_control(outcome, control="control", controls=controls)
    rs.kaplan_meier(f"{outcome} ~ 1", table, design=design)


def late_entry(rng, study, cohort):
    """One row a person on the age scale, in whole years, where starts meet ends by chance."""
    age = cohort["age"] if "age" in cohort else 10 * cohort["decade"]
    table = cohort.assign(start=np.floor(age), stop=np.floor(age) + np.floor(cohort["years"]) + 1)
    rs.cox(f"Surv(start, stop, {study.event}) ~ {study.expensive}", table, robust=True)


@pytest.mark.parametrize("analysis", [blanks_at_random, case_cohort, two_phase, nested, late_entry])
def test_sound_data_are_refused_under_once_in_a_thousand(analysis):
    rng, refusals = np.random.default_rng(0), Counter()
    for name, study in STUDIES.items():
        for _ in range(REPLICATES):
            cohort = study.resample(rng)
            try:
                with held_warnings():
                    analysis(rng, study, cohort.head(int(rng.uniform(0.5, 1) * len(cohort))))
            except rs.DataError as error:
                refusals[name, str(error)[:22]] += 1
    print(analysis.__name__, refusals.total(), "of", REPLICATES * len(STUDIES), dict(refusals))
    assert refusals.total() < REPLICATES * len(STUDIES) / 1000
