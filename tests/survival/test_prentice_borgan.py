import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from support import METHODS, assert_same_fit, design, fit_by, load

import riskset as rs

FORMULA = "Surv(entry, time, event) ~ x + C(group)"

# Twelve people, four in the subcohort. The first case is outside it and the second inside.
TINY = pd.DataFrame(
    [(1, 1, 1, 0), (2, 1, 0, 1), (3, 0, 1, 1), (3, 0, 0, 1), (3, 0, 0, 1)],
    columns=["t", "d", "x", "sub"],
)


@pytest.mark.parametrize(
    ("method", "first", "second"),
    [
        ("prentice", (2, 3), (1, 3)),
        ("self-prentice", (1, 3), (1, 3)),
        ("barlow", (1 + 3, 9), (3, 1 + 6)),
        ("kalbfleisch-lawless", (1 + 3, 1 + 6), (3, 1 + 6)),
        ("chen-lo", (1 + 10 / 3, 1 + 20 / 3), (10 / 3, 1 + 20 / 3)),
    ],
)
def test_by_hand(method, first, second):
    # With exposed and unexposed weights (a, b) then (c, d): L = r / (ar + b) × 1 / (cr + d).
    (a, b), (c, d) = first, second
    fit = rs.case_cohort("Surv(t, d) ~ x", TINY, subcohort="sub", cohort_size=12, method=method)
    assert fit.summary().loc["x", "ratio"] == pytest.approx((b * d / (a * c)) ** 0.5)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("method", METHODS)
def test_equals_a_plain_loop_with_ties_and_delayed_entry(method, ties):
    data = load().query("time_tied < 18")
    sub = data[design(method)["subcohort"]] == 1
    case, x = data["event"] == 1, data["x"]
    within = data["z"] * method.startswith("borgan")
    up = 1 / sub.groupby(within).transform("mean")
    up0 = 1 / sub.where(~case).astype(float).groupby(within).transform("mean")
    terms = []
    for t in data.loc[case, "time_tied"].unique():
        now = case & (data["time_tied"] == t)
        weight = {
            "prentice": 1.0 * (sub | now),
            "self-prentice": 1.0 * sub,
            "barlow": (sub * up).mask(now, 1),
            "kalbfleisch-lawless": (sub * up).mask(case, 1),
            "chen-lo": (sub * up0).mask(case, 1),
            "borgan-i": sub * up,
            "borgan-ii": (sub * up0).mask(case, 1),
        }[method] * ((data["entry_tied"] < t) & (t <= data["time_tied"]))
        for fraction in np.arange(now.sum()) / now.sum() * (ties == "efron"):
            terms.append(weight * (1 - fraction * now))
    terms, cases, x = np.array(terms), x[case].sum(), x.to_numpy()

    def score(beta):
        return cases - ((terms @ (x * np.exp(beta * x))) / (terms @ np.exp(beta * x))).sum()

    fit = fit_by(method, "Surv(entry_tied, time_tied, event) ~ x", data, ties=ties)
    assert fit.summary()["estimate"].item() == pytest.approx(optimize.brentq(score, -3, 3))


@pytest.mark.parametrize("variance", ["design", "robust"])
@pytest.mark.parametrize("method", METHODS)
def test_sampling_everyone_gives_the_cohort_fit(cohort, method, variance):
    formula = "Surv(entry_tied, time_tied, event) ~ x + C(group) + strata(centre)"
    fit = fit_by(method, formula, cohort.assign(sub=1, sub_z=1), variance=variance)
    whole = rs.cox(formula, cohort, robust=variance == "robust")
    assert_same_fit(fit, whole)
    np.testing.assert_allclose(fit.wald_tests(), whole.wald_tests(), rtol=1e-6)
    np.testing.assert_allclose(fit.ph_test(), whole.ph_test(), rtol=1e-6)


def test_kalbfleisch_lawless_is_the_weighted_cox_fit(cohort):
    cohort["w"] = (cohort["sub"] / cohort["sub"].mean()).mask(cohort["event"] == 1, 1)
    fit, weighted = (
        fit_by("kalbfleisch-lawless", FORMULA, cohort),
        rs.cox(FORMULA, cohort, weights="w"),
    )
    assert_same_fit(fit, weighted)
    np.testing.assert_allclose(fit.ph_test(), weighted.ph_test(), rtol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_competing_event_makes_a_non_case(cohort, method):
    cohort["cause"] = cohort["event"].mask((cohort["event"] == 0) & (cohort["id"] % 3 == 0), 2)
    competing = fit_by(method, "Surv(entry, time, cause == 1) ~ x + C(group)", cohort)
    assert_same_fit(competing, fit_by(method, FORMULA, cohort))


def test_usual_variances_and_the_alias(cohort):
    robust = [m for m in METHODS if fit_by(m, FORMULA, cohort).variance == "robust"]
    assert robust == ["barlow", "kalbfleisch-lawless"]
    assert fit_by("lin-ying", FORMULA, cohort).method == "chen-lo"


def test_a_case_with_no_subcohort_at_risk_adds_nothing():
    late = pd.concat([TINY, TINY.head(1).assign(t=9)], ignore_index=True)
    arguments = {"subcohort": "sub", "cohort_size": 12, "method": "self-prentice"}
    with pytest.warns(rs.DataWarning, match="at risk at 1 event, in row 5"):
        fit = rs.case_cohort("Surv(t, d) ~ x", late, **arguments)
    assert_same_fit(fit, rs.case_cohort("Surv(t, d) ~ x", TINY, **arguments))


def test_under_heavy_ties_prentice_is_refused_and_chen_lo_is_not(cohort):
    formula = "Surv(np.ceil(time / 6), event) ~ x"
    with pytest.raises(rs.DataError, match="Tied cases.*chen-lo"):
        fit_by("prentice", formula, cohort)
    found = fit_by("chen-lo", formula, cohort).summary().iloc[0]
    assert found["lower"] < rs.cox(formula, cohort).summary()["estimate"].item() < found["upper"]
