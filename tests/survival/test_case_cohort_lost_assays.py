"""People who were sampled and have no value are stood for by the other cases or non-cases."""

import numpy as np
import pandas as pd
import pytest
from support import METHODS, assert_same_fit, design, fit_by, load

import riskset as rs
from riskset._book.reproduce.stored import read_results

pytestmark = pytest.mark.filterwarnings("ignore:Dropped")
FORMULA, PERSON = "Surv(time, event) ~ x + z", {"x": 0.5, "z": 1}


@pytest.mark.parametrize("method", METHODS)
def test_losing_one_of_every_pair_of_twins_changes_no_estimate(cohort, method):
    """Every case is lost once and no non-case is, which would halve an unweighted risk."""
    twins = pd.concat([cohort, cohort], ignore_index=True)
    thawed = twins.assign(x=twins["x"].mask((twins["event"] == 1) & (twins.index >= 400)))
    with pytest.warns(rs.DataWarning, match="Dropped.*weighted up to stand for them"):
        fit = fit_by(method, FORMULA, thawed, ties="breslow")
    whole = fit_by(method, FORMULA, twins, ties="breslow")
    assert (fit.cohort_size, 2 * fit.events) == (800, whole.events)
    np.testing.assert_allclose(fit.summary()["estimate"], whole.summary()["estimate"])
    pd.testing.assert_frame_equal(fit.baseline_hazard(PERSON), whole.baseline_hazard(PERSON))
    assert (fit.summary()["se"] > whole.summary()["se"]).all()
    assert fit.survival(PERSON, 5)["se"].item() > whole.survival(PERSON, 5)["se"].item()


def test_the_same_holds_for_fine_gray(cohort):
    twins = pd.concat([cohort, cohort], ignore_index=True)
    thawed = twins.assign(x=twins["x"].mask((twins["event"] == 1) & (twins.index >= 400)))
    fit, whole = (rs.fine_gray(FORMULA, d, subcohort="sub") for d in (thawed, twins))
    np.testing.assert_allclose(*(f.cumulative_incidence(PERSON, 5) for f in (fit, whole)))


@pytest.mark.parametrize("method", METHODS)
def test_the_sample_alone_gives_what_the_cohort_gives(cohort, method):
    cohort["x"] = cohort["x"].mask(cohort["id"] % 6 == 0)
    sampled = (cohort["event"] == 1) | (cohort[design(method)["subcohort"]] == 1)
    size = cohort["z"].value_counts() if "borgan" in method else len(cohort)
    alone = fit_by(method, FORMULA, cohort[sampled], cohort_size=size)
    whole = fit_by(method, FORMULA, cohort)
    assert_same_fit(alone, whole)
    pd.testing.assert_frame_equal(alone.survival(PERSON, 5), whole.survival(PERSON, 5))


def test_a_stratum_that_loses_its_only_case_borrows_from_the_others(cohort):
    cohort["site"] = ((cohort["event"] == 0) & (cohort["id"] > 300)).astype(int)
    cohort.loc[cohort["event"].idxmax(), ["site", "x"]] = 1, np.nan
    fit = rs.case_cohort(
        FORMULA, cohort, subcohort="sub", method="borgan-ii", sampling_strata="site"
    )
    assert fit._rows.weighting.weight.sum() == pytest.approx(len(cohort))


def test_the_risk_in_the_wilms_cohort_is_unbiased():
    wilms, rng = load("nwtco"), np.random.default_rng(1)
    formula, child = "Surv(edrel, rel) ~ C(histol)", {"histol": 1}
    truth = rs.cox(formula, wilms).survival(child, 1826)["survival"].item()
    errors = []
    for _ in range(40):
        study = rs.draw.case_cohort(formula, wilms, size=668, seed=rng)
        study["histol"] = study["histol"].mask(rng.random(len(study)) < 0.2)
        fit = rs.case_cohort(formula, study, subcohort="subcohort", method="chen-lo")
        errors.append(fit.survival(child, 1826)["survival"].item() - truth)
    assert abs(np.mean(errors)) < 3 * np.std(errors) / np.sqrt(40) < 0.03 * (1 - truth)


def test_stored_risks_are_covered_and_unbiased_on_wilms():
    table = read_results("extensions")["lost_assays"].query("analysis == 'weighted up'")
    assert ((table["coverage"] - 0.95).abs() <= 3 * table["coverage_mcse"]).all()
    wilms = table[table["cohort"] == "Wilms"]
    assert (wilms["bias"].abs() <= 3 * wilms["bias_mcse"]).all()
