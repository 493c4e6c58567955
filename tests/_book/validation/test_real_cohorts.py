import warnings

import numpy as np
import pandas as pd
import pytest

import riskset as rs
from riskset._book.reproduce.stored import read_results
from riskset._book.validation.real_cohorts import fits
from riskset._book.validation.real_cohorts.cohorts import STUDIES
from riskset.simulation.replicates import stream


@pytest.mark.parametrize("name", STUDIES)
def test_a_sample_hides_the_marker_of_the_unsampled_and_nothing_else(name):
    study = STUDIES[name]
    cohort, sample = study.cohort(), study.sample(1)
    case = cohort.select_dtypes(bool).squeeze()
    assert cohort.notna().all(axis=None)
    assert sample["subcohort"].sum() == study.subcohort_size
    assert sample[study.expensive].notna().equals(sample["subcohort"] | case)
    assert sample[cohort.columns].fillna(cohort).equals(cohort)


@pytest.mark.parametrize("name", STUDIES)
def test_the_outcome_dependent_sample_has_the_case_cohort_samples_budget(name):
    study, rng = STUDIES[name], np.random.default_rng(1)
    extra = []
    for _ in range(20):
        drawn = fits.Trial(study, study.cohort(), study.sample(rng), rng)
        sample, intervals = fits.outcome_dependent_sample(drawn)
        extra.append(len(sample) - drawn.sample["measured"].sum())
    assert abs(np.mean(extra)) < 3 * np.std(extra) / np.sqrt(len(extra))
    supplement = sample[sample["supplemental"]]
    assert supplement[study.event].all()
    assert not supplement["years"].between(intervals[0][1], intervals[1][0], "right").any()


@pytest.mark.parametrize("name", STUDIES)
def test_a_simulated_cohort_has_the_real_ones_cases_and_hazard_ratios(name):
    study = STUDIES[name]
    people = fits.obedient_cohort(study, np.random.default_rng(1))
    found = rs.cox(study.formula, people).summary()
    assert people[study.event].sum() == study.cohort()[study.event].sum()
    assert ((found["estimate"] - fits.full_answer(name)).abs() < 4 * found["se"]).all()


@pytest.mark.parametrize("method", fits.METHODS)
def test_a_stored_replicate_is_what_the_code_gives_now(method):
    """The slow tests do this for every cohort and world."""
    results, name = read_results("real_cohorts"), "rotterdam"
    label = f"{name}, {fits.RESAMPLED}"
    first = results["first_replicates"].query("replicate == 0")
    stored = first[first["simulation"] == f"{label}, {method}"].reset_index()
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        rows = fits.trial(stream(results.run["seed"], label, 0), name, fits.RESAMPLED, method)
    allowed = (7 * stored["mcse"]).fillna(1e-6)  # five errors of a difference between two chains
    for column in ("estimate", "se"):
        assert ((pd.DataFrame(rows)[column] - stored[column]).abs() < allowed).all()
