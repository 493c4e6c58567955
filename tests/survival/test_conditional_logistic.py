"""Conditional logistic regression."""

import numpy as np
import pandas as pd
import pytest
from support import answers, assert_same_fit

import riskset as rs


@pytest.mark.parametrize("r", answers("matched"), ids=lambda r: r["formula"])
def test_it_equals_clogit(cohort, r):
    fit = rs.conditional_logistic(r["formula"], cohort.sample(frac=1, random_state=1))
    assert fit.log_likelihood == pytest.approx(r["log_likelihood"])
    for column in ("estimate", "se"):
        np.testing.assert_allclose(fit.summary()[column], r[column], rtol=1e-6)


def test_pairs_give_the_ratio_of_the_discordant():
    exposed = [1, 0] * 12 + [0, 1] * 4 + [1, 1] * 7 + [0, 1]
    pairs = pd.DataFrame({"x": exposed, "case": [1, 0] * 23 + [0, 0], "pair": np.arange(48) // 2})
    fit = rs.conditional_logistic("case ~ x + strata(pair)", pairs)
    assert fit.summary().loc["x", ["ratio", "se"]].tolist() == pytest.approx(
        [3, (1 / 12 + 1 / 4) ** 0.5]
    )
    assert "23 matched sets" in repr(fit)
    assert "1 other set had no case" in repr(fit)
    assert fit.plot().get_xlabel().startswith("Odds ratio")


def test_whole_risk_sets_give_the_cox_fit(cohort):
    sets = rs.draw.nested_case_control("Surv(entry, time, event)", cohort, controls=400, seed=1)
    fit = rs.conditional_logistic("is_case ~ x + group + strata(matched_set)", sets)
    assert_same_fit(fit, rs.cox("Surv(entry, time, event) ~ x + group", cohort))


def test_a_set_too_large_for_plain_products():
    rng = np.random.default_rng(1)
    x = rng.normal(size=3000)
    data = pd.DataFrame({"x": x + 1e6, "case": rng.logistic(size=3000) < x, "set": 1})
    row = rs.conditional_logistic("case ~ x + strata(set)", data).summary().loc["x"]
    assert abs(row["estimate"] - 1) < 3 * row["se"] < 0.2


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("event ~ x", "Name the matched sets"),
        ("Surv(time, event) ~ x + strata(family)", "must be like"),
        ("centre ~ x + strata(family)", r"\(centre == 1\) ~ \.\.\. or \(centre == 2\)"),
        ("event ~ x + strata(id)", "both a case and a control"),
        ("event ~ x + z + strata(z, family)", "'z' is constant within"),
    ],
)
def test_refusals(cohort, formula, message):
    with pytest.raises(rs.DataError, match=message):
        rs.conditional_logistic(formula, cohort)


def test_blanks_and_separation_are_named(cohort):
    cohort.loc[0, "x"] = np.nan
    with pytest.warns(rs.DataWarning, match="1 in 'x'"):
        rs.conditional_logistic("centre == 2 ~ x + strata(family)", cohort)
    with pytest.warns(rs.ConvergenceWarning, match="'same'"):
        fit = rs.conditional_logistic("event ~ same + strata(family)", cohort.eval("same = event"))
    assert not fit.converged


def test_clusters_of_sets_are_those_of_cox(cohort):
    place = np.arange(len(cohort))
    sets = cohort.assign(case=place % 4 == 0, set=place // 4, person=place // 12, one=1)
    formula = "case ~ x + z + strata(set)"
    fit = rs.conditional_logistic(formula, sets.sample(frac=1, random_state=1), cluster="person")
    assert_same_fit(fit, rs.cox("Surv(one, case) ~ x + z + strata(set)", sets, cluster="person"))
    for cluster, message in [("id", "changes within a matched set"), ("one", "only 1 cluster")]:
        with pytest.raises(rs.DataError, match=message):
            rs.conditional_logistic(formula, sets, cluster=cluster)
