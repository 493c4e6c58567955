"""Fine and Gray's model: against R, by its identities, and by nudging its weights."""

import numpy as np
import pandas as pd
import pytest
from support import answers, assert_same_fit, design, with_causes

import riskset as rs


@pytest.mark.parametrize("r", answers("fine_gray"), ids=lambda r: r["formula"])
def test_fine_gray_equals_cmprsk(r):
    data = with_causes(r["data"])
    fit = rs.fine_gray(r["formula"], data, cause=r["cause"])
    for column in ("estimate", "se"):
        np.testing.assert_allclose(fit.summary()[column], r[column], rtol=1e-6)
    np.testing.assert_allclose(fit.cumulative_incidence(data.head(1), r["time"]), r["risk"], 1e-6)


def test_fine_gray_without_competition_is_cox_and_with_everyone_is_the_cohort():
    data, formula = with_causes().assign(everyone=1), "Surv(time_tied, event) ~ x + z"
    assert_same_fit(rs.fine_gray(formula, data), rs.cox(formula, data, ties="breslow", robust=True))
    plain = rs.case_cohort(formula, data, **design("chen-lo"), ties="breslow", variance="robust")
    assert_same_fit(rs.fine_gray(formula, data, subcohort="sub"), plain, 0.005)
    formula = "Surv(time, cause) ~ x + z"
    assert_same_fit(rs.fine_gray(formula, data, subcohort="everyone"), rs.fine_gray(formula, data))
    sample = data[(data["sub"] == 1) | (data["cause"] == 1)]
    words = sample.assign(cause=sample["cause"].map({0: "alive", 1: "relapse", 2: "died"}))
    codes = {"cause": "relapse", "censored": "alive", "cohort_size": len(data)}
    assert_same_fit(
        rs.fine_gray(formula, words, subcohort="sub", **codes),
        rs.fine_gray(formula, data, subcohort="sub"),
    )


@pytest.mark.parametrize(
    ("formula", "arguments", "message"),
    [
        ("Surv(time, cause) ~ x", {"cause": 3}, "among the values"),
        ("Surv(time, cause == 1) ~ x", {}, "column of causes itself"),
        ("Surv(time, centre) ~ x", {}, "Say which means censored"),
        ("Surv(time, cause) ~ x + I(2 * x)", {}, "collinear"),
    ],
)
def test_fine_gray_refuses(formula, arguments, message):
    with pytest.raises(rs.DataError, match=message):
        rs.fine_gray(formula, with_causes(), **arguments)


@pytest.mark.parametrize("r", answers("fine_gray_groups"), ids=lambda r: r["formula"])
def test_censoring_groups_and_strata_equal_r(r):
    """R fits strata by coxph on weighted rows, whose variance takes the censoring for known."""
    groups = r.get("censoring_groups")
    fit = rs.fine_gray(r["formula"], with_causes(r["data"]), censoring_groups=groups).summary()
    np.testing.assert_allclose(fit["estimate"], r["estimate"], rtol=1e-6)
    np.testing.assert_allclose(fit["se"], r["se"], rtol=0.01)


@pytest.mark.parametrize("groups", [None, [], "z"])
def test_the_errors_are_the_derivatives_in_the_weights(groups):
    data = with_causes().head(60).assign(everyone=1)
    design = rs.design.two_phase("everyone", chance="chance")

    def fit(weight):
        formula, people = "Surv(time, cause) ~ x + strata(centre)", data.assign(chance=0.5 / weight)
        fit = rs.fine_gray(formula, people, design=design, censoring_groups=groups)
        table = fit.risk({"x": 1, "centre": [1, 2]}, 5).rename(columns={"risk": "estimate"})
        return pd.concat([table, fit.summary()])[["estimate", "se"]].to_numpy().T

    estimate, se = fit(1.0)
    slopes = [(fit(1 + 1e-6 * (data.index == i))[0] - estimate) / 1e-6 for i in data.index]
    np.testing.assert_allclose(np.linalg.norm(slopes, axis=0), se, rtol=0.01)


def test_without_competition_its_risks_are_those_of_cox(cohort):
    formula, people = "Surv(time_tied, event) ~ x + strata(centre)", {"x": [0, 1], "centre": [1, 2]}
    cox = rs.cox(formula, cohort, ties="breslow", robust=True)
    pd.testing.assert_frame_equal(
        rs.fine_gray(formula, cohort).risk(people, [2, 9]),
        rs.cumulative_incidence([cox], people, [2, 9]),
    )


def test_a_separating_covariate_has_no_estimate():
    data = with_causes().eval("spared = (cause != 1) & (id % 5 == 0)")
    with pytest.warns(rs.ConvergenceWarning, match="spared"):
        fit = rs.fine_gray("Surv(time, cause) ~ x + spared", data)
    assert fit.summary()["estimate"].isna().tolist() == [False, True]
    assert not fit.converged
    assert "NOT CONVERGED" in repr(fit)
