"""Missing values in an outcome-dependent sample."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import assert_same_fit, split

import riskset as rs
from riskset._book.validation.real_cohorts.cohorts import STUDIES

STUDY = STUDIES["flchain"]
PLAN = {"supplemental": "extra", "sampled_from": [(0, 0.5), (2.5, 3)]}
PERSON = {"flc": 2, "kidney": 0, "decade": 7, "sex": "F"}
pytestmark = pytest.mark.filterwarnings("ignore:Dropped|The random sample's|In the random sample")


def marked(rng, size=2500):
    cohort = STUDY.resample(rng)
    wanted = cohort["died"] & ~cohort["years"].between(0.5, 2.5, inclusive="right")
    member = cohort.index < size
    return cohort.assign(extra=wanted & ~member, sampled=member | wanted)


@cache
def drawn():
    return marked(np.random.default_rng(1)).query("sampled")


def losing(data, who, share=1 / 3, seed=2):
    lost = who & (np.random.default_rng(seed).random(len(data)) < share)
    return data.assign(flc=data["flc"].mask(lost))


def risk(fit):
    return 1 - fit.survival(PERSON, [3])["survival"].item()


@pytest.mark.parametrize("method", ["emsele", "grouped"])
def test_the_likelihoods_refuse_blanks_that_depend_on_the_outcome(method):
    with pytest.raises(rs.DataError, match='depend on the outcome.*method="weighted"'):
        rs.ods(STUDY.formula, losing(drawn(), drawn()["died"]), **PLAN, method=method)


@pytest.mark.parametrize("cases", [True, False])
def test_the_weighted_fit_weights_up_by_outcome(cases):
    data = losing(drawn(), drawn()["died"] == cases, 0.3 if cases else 0.5)
    whole, ours, dropped = (
        rs.ods(STUDY.formula, d, **PLAN, method="weighted") for d in (drawn(), data, data.dropna())
    )
    assert abs(risk(ours) / risk(whole) - 1) < 0.1 < 0.2 < abs(risk(dropped) / risk(whole) - 1)
    mean = [f.standardised_survival(3).iloc[0] for f in (ours, whole, dropped)]
    gaps = [abs(other["survival"] - mean[1]["survival"]) / mean[1]["se"] for other in mean[::2]]
    assert gaps[0] < 1 < 2 < gaps[1]
    columns = ["probability", "se"]
    pd.testing.assert_frame_equal(*(f.stratum_probabilities()[columns] for f in (ours, whole)))


def test_the_bootstrap_draws_the_lost_too():
    data = losing(drawn(), drawn()["died"])
    full = rs.ods(STUDY.formula, data, **PLAN, method="weighted")
    again = rs.ods(
        STUDY.formula, data, **PLAN, method="weighted", variance="bootstrap", replicates=100, seed=1
    )
    np.testing.assert_allclose(again.summary()["se"], full.summary()["se"], rtol=0.2)
    np.testing.assert_allclose(*(f.survival(PERSON, [3])["se"] for f in (again, full)), rtol=0.2)


def test_blanks_in_the_supplement_only_make_it_smaller():
    data = losing(drawn(), drawn()["extra"], 0.6)
    assert_same_fit(*(rs.ods(STUDY.formula, d, **PLAN) for d in (data, data.dropna())))


@pytest.mark.parametrize("method", ["emsele", "weighted"])
def test_the_unsampled_are_not_taken_for_lost_assays(method):
    cohort = marked(np.random.default_rng(1))
    with pytest.raises(rs.DataError, match="people who were not sampled"):
        rs.ods(STUDY.formula, losing(cohort, ~cohort["sampled"], 1), **PLAN, method=method)


@pytest.mark.parametrize("method", ["emsele", "weighted"])
def test_splitting_shuffling_and_retyping_change_nothing(method):
    data = losing(drawn(), True, 0.1).rename(columns={"years": "time", "died": "event"})
    data = data.query("time > 0").assign(id=lambda d: d.index, entry=0.0).astype({"event": int})
    formula, rng = "Surv(entry, time, event) ~ flc + sex", np.random.default_rng(1)
    rows = split(data, rng.uniform(0, 3, len(data))).sample(frac=1, random_state=rng)
    rows = rows.astype({"id": str, "extra": int, "sex": "category", "flc": "Float64"})
    whole = rs.ods(formula, data, **PLAN, method=method)
    assert_same_fit(rs.ods(formula, rows, **PLAN, method=method, id="id"), whole)
    with pytest.raises(rs.DataError, match='id="column"'):
        rs.ods(formula, rows, **PLAN, method=method)


def test_a_bootstrap_that_often_fails_is_refused():
    data = drawn()
    early = data.index[data["died"] & ~data["extra"] & (data["years"] <= 0.5)]
    with pytest.raises(rs.DataError, match='could not be fitted.*variance="full"'):
        rs.ods(
            STUDY.formula, data.drop(early[1:]), **PLAN, variance="bootstrap", replicates=20, seed=1
        )


@pytest.mark.slow
def test_intervals_cover_when_a_third_of_the_cases_are_lost():
    rng, whole, rows = np.random.default_rng(1), rs.cox(STUDY.formula, STUDY.cohort()), []
    truth = np.append(whole.summary()["estimate"], 1 - risk(whole))
    for _ in range(count := 400):
        data = marked(rng).query("sampled")
        fit = rs.ods(STUDY.formula, losing(data, data["died"], seed=rng), **PLAN, method="weighted")
        table = pd.concat([fit.summary(), fit.survival(PERSON, [3])])
        rows.append((table["lower"] < truth) & (truth < table["upper"]))
    print(np.mean(rows, axis=0))
    np.testing.assert_allclose(np.mean(rows, axis=0), 0.95, atol=3 * np.sqrt(0.95 * 0.05 / count))
