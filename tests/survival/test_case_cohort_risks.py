"""Calibration and absolute risks."""

import numpy as np
import pandas as pd
import pytest
from support import METHODS, answers, design, fit_by, load, split, with_causes

import riskset as rs
from riskset._book.reproduce.stored import read_results
from riskset.simulation.performance import proportion_mcse

FORMULA, PERSON = "Surv(entry, time, event) ~ x + z", {"x": 0.5, "z": 1, "centre": 2}


@pytest.mark.parametrize("r", answers("calibrated"), ids=lambda r: r["calibrate"])
def test_calibration_equals_the_survey_package(r):
    method = {"method": "borgan-ii", "sampling_strata": "instit"} if r["stratified"] else {}
    fit = rs.case_cohort(
        "Surv(edrel, rel) ~ C(histol) + C(stage) + age",
        load("nwtco"),
        subcohort="in.subcohort",
        calibrate=r["calibrate"],
        **{"method": "chen-lo"} | method,
    )
    np.testing.assert_allclose(fit.summary()["estimate"], r["estimate"], rtol=1e-6)
    np.testing.assert_allclose(fit.summary()["se"], r["se"], rtol=0.02)


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        ({"w": lambda d: d["w"].mask(d["id"] == 3)}, {}, "'w' is missing in row 2"),
        ({"w": lambda d: (d["sub"] + d["event"] == 0) * 1}, {}, "not truly known for everyone"),
        ({}, {"method": "prentice"}, "chen-lo"),
        ({}, {"cohort_size": 450}, "everyone"),
    ],
)
def test_calibration_refuses(cohort, change, arguments, message):
    with pytest.raises(rs.DataError, match=message):
        rs.case_cohort(
            FORMULA, cohort.assign(**change), calibrate="w", **design("chen-lo") | arguments
        )


def test_cumulative_incidence_equals_a_multi_state_fit():
    (r,), data = answers("incidence"), with_causes("mgus2")
    fits = [rs.cox(f"Surv(ptime, cause == {k}) ~ age + sex", data, ties="breslow") for k in (1, 2)]
    risks = [
        rs.cumulative_incidence(f, {"age": 65, "sex": "F"}, r["time"]) for f in (fits, fits[::-1])
    ]
    np.testing.assert_allclose(risks[0]["risk"], r["risk"], rtol=1e-6)
    free = np.prod(
        [f.survival({"age": 65, "sex": "F"}, r["time"])["survival"] for f in fits], axis=0
    )
    np.testing.assert_allclose(risks[0]["risk"] + risks[1]["risk"] + free, 1)


def test_causes_must_exclude_each_other_on_one_clock(cohort):
    fit = rs.cox("Surv(time, event) ~ x", cohort)
    with pytest.raises(rs.DataError, match="event in two of the fits"):
        rs.cumulative_incidence([fit, fit], PERSON, 5)
    with pytest.raises(rs.DataError, match="different times"):
        rs.cumulative_incidence([fit, rs.cox("Surv(2 * time, event == 0) ~ x", cohort)], PERSON, 5)


@pytest.mark.parametrize("terms", ["1", "sub", "w + strata(z)", [], "x ~ w"])
def test_calibration_needs_plain_terms(cohort, terms):
    with pytest.raises(rs.DataError, match="calibrate must"):
        rs.case_cohort(FORMULA, cohort, calibrate=terms, **design("chen-lo"))


def test_the_error_of_a_risk_is_the_jackknife_of_its_weights():
    data = with_causes().assign(block=lambda d: d["id"] % 12)

    def risk(weight):
        formulas = [f"Surv(time, cause == {k}) ~ x + strata(centre)" for k in (1, 2)]
        fits = [rs.cox(f, data.assign(w=weight), weights="w", cluster="block") for f in formulas]
        return rs.cumulative_incidence(fits, PERSON, 6).iloc[0]

    nudged = [risk(1 + 1e-5 * (data["block"] == i))["risk"] for i in range(12)]
    slopes = (np.array(nudged) - risk(1.0)["risk"]) / 1e-5
    assert np.linalg.norm(slopes) == pytest.approx(risk(1.0)["se"], rel=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_risks_from_a_sample(cohort, method):
    formula = FORMULA + " + strata(centre)"
    robust = fit_by(method, formula, cohort).variance == "robust"
    full = rs.cox(formula, cohort, robust=robust).survival(PERSON, [0, 6])
    everyone = fit_by(method, formula, cohort.assign(sub=1, sub_z=1)).survival(PERSON, [0, 6])
    pd.testing.assert_frame_equal(everyone, full, rtol=1e-6)
    whole = fit_by(method, formula, cohort).survival(PERSON, 6)
    assert abs(whole["survival"].item() - full["survival"][1]) < 2 * whole["se"].item()
    assert whole["se"].item() > full["se"][1]
    sizes = cohort["z"].value_counts() if "borgan" in method else len(cohort)
    rows = split(cohort[(cohort[design(method)["subcohort"]] == 1) | (cohort["event"] == 1)], 4.0)
    alone = fit_by(method, formula, rows, cohort_size=sizes, id="id")
    pd.testing.assert_frame_equal(alone.survival(PERSON, 6), whole, rtol=1e-6)
    with pytest.raises(rs.DataError, match="whole cohort"):
        rs.cumulative_incidence([alone, alone], PERSON, 6)


@pytest.mark.parametrize("name", ["risks", "fine_gray"])
def test_intervals_cover(name):
    table = read_results("extensions")[name]
    assert (
        (table["coverage"] - 0.95).abs() <= 3 * proportion_mcse(0.95, table["replicates"])
    ).all()
