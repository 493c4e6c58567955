"""The planted truths, beside plain shares of a huge cohort. Nobody is censored before 5 years."""

from dataclasses import replace

import numpy as np
import pytest

from riskset._book.validation import pairings

PEOPLE = 400_000


def assert_mean(values, truth):
    assert values.mean() == pytest.approx(truth, abs=4 * values.sem())


def test_the_quadrature_gives_the_cohorts_risks(monkeypatch):
    cohort = pairings.simulate_cohort(np.random.default_rng(1), n=PEOPLE).query("high == 1")
    years = pairings.YEARS
    monkeypatch.setattr(pairings, "YEARS", replace(years, time=5, level=years.cumulative(5)))
    survival, risk = pairings._truths_if_high.__wrapped__()
    assert_mean((cohort["cause"] == 1) & (cohort["time"] <= 5), risk)
    assert_mean(cohort["time"] > 5, survival * np.exp(-5 * pairings._COMPETING_RATE))


def test_the_subdistribution_is_as_planted():
    cohort = pairings.subdistribution_cohort(np.random.default_rng(1), PEOPLE)
    person = cohort[(cohort[["x", "z"]] - [*pairings.PERSON.values()]).abs().max(axis=1) < 0.2]
    risk = pairings._subdistribution_risk(5, **pairings.PERSON)
    assert_mean((person["cause"] == 1) & (person["time"] <= 5), risk)
