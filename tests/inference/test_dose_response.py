"""Dose-response curves, and the tests of their shape."""

import pickle

import numpy as np
import pandas as pd
import pytest
from support import answers, with_causes

import riskset as rs

LEFT = "Surv(entry, time, event) ~ "
SUBCOHORT = rs.design.case_cohort("sub")


def blanked(data):
    return data.assign(x=data["x"].where((data["sub"] == 1) | (data["event"] == 1)))


def ods(terms, data):
    data = data.assign(extra=(data["event"] == 1) & (data["sub"] == 0) & (data["time"] <= 4))
    rows = data[data["extra"] | (data["sub"] == 1)]
    return rs.ods(f"Surv(time, event) ~ {terms}", rows, supplemental="extra", sampled_from=[(0, 4)])


FITS = {
    "cox": lambda t, d: rs.cox(LEFT + t, d),
    "design": lambda t, d: rs.cox(LEFT + t, blanked(d), design=SUBCOHORT),
    "case-cohort": lambda t, d: rs.case_cohort(LEFT + t, blanked(d), subcohort="sub"),
    "augmented": lambda t, d: rs.augmented_cox(LEFT + t, blanked(d), design=SUBCOHORT),
    "imputed": lambda t, d: rs.imputed_cox(LEFT + t, blanked(d), imputations=3, seed=1),
    "fine-gray": lambda t, d: rs.fine_gray(f"Surv(time, cause) ~ {t}", d),
    "matched": lambda t, d: rs.conditional_logistic(f"event ~ {t} + strata(family)", d),
    "ods": ods,
}


@pytest.mark.filterwarnings("ignore:.*extrapolated")
@pytest.mark.parametrize("r", answers("splines"), ids=lambda r: r["term"])
def test_a_curve_equals_rs(cohort, r):
    fit = rs.cox(f"{LEFT}{r['term']} + z", cohort)
    curve = fit.dose_response("x", reference=0, values=r["x"])
    np.testing.assert_allclose(fit.summary()["estimate"], r["coef"], rtol=1e-6)
    np.testing.assert_allclose(curve.summary()["estimate"], r["estimate"], rtol=1e-6)
    np.testing.assert_allclose(curve.summary()["se"], r["se"], rtol=1e-6)
    assert curve.tests().loc["overall", "chi2"] == pytest.approx(r["chi2"])


@pytest.mark.parametrize("name", FITS)
def test_every_result_agrees_with_its_own_summary_and_tests(name):
    fit = FITS[name]("x + I(x**2) + z", with_causes())
    tests, own = fit.dose_response("x").tests(), fit.wald_tests()
    np.testing.assert_allclose(tests.loc["non-linearity"], own.loc["I(x ** 2)"])
    assert tests["df"].tolist() == [2, 1]
    line = fit.dose_response("z", reference=0, values=[0, 1]).summary(0.9)
    np.testing.assert_allclose(line.loc[1], fit.summary(0.9).loc["z", line.columns])
    assert line.loc[0, "ratio":].tolist() == [1, 1, 1]


@pytest.mark.parametrize("name", FITS)
def test_every_result_takes_splines(name):
    fit = FITS[name]("ns(x, df=2) + rcs(w, 3)", with_causes())
    for column, term in (("x", "ns(x, df=2)"), ("w", "rcs(w, 3)")):
        curve = pickle.loads(pickle.dumps(fit.dose_response(column)))
        np.testing.assert_allclose(curve.tests().loc["overall"], fit.wald_tests().loc[term])
        assert len(curve.knots) == 3


@pytest.mark.parametrize(("shift", "scale"), [(0, 1), (1e6, 1), (0, 1e-6)])
def test_non_linearity_is_the_same_in_any_basis_and_units(cohort, shift, scale):
    harrell = rs.cox(LEFT + "rcs(x, 4)", cohort)
    beta, covariance = harrell.summary()["estimate"][1:], harrell.covariance.iloc[1:, 1:]
    first, *inner, last = [shift + scale * k for k in harrell.dose_response("x").knots]
    cohort["x"] = shift + scale * cohort["x"]
    for term in (f"ns(x, knots={inner}, boundary_knots={[first, last]})", "rcs(x, 4)"):
        test = rs.cox(LEFT + term, cohort).dose_response("x").tests().loc["non-linearity"]
        assert test["df"] == 2
        assert test["chi2"] == pytest.approx(beta @ np.linalg.solve(covariance, beta), rel=1e-5)


def test_a_spline_of_a_logarithm_is_tested_against_the_logarithm(cohort):
    cohort["the level"] = np.exp(cohort["x"])
    plain = rs.cox(LEFT + "ns(x, df=3)", cohort).dose_response("x")
    logged = rs.cox(LEFT + "ns(log(`the level`), df=3)", cohort).dose_response("the level")
    pd.testing.assert_frame_equal(plain.tests(), logged.tests())
    assert "non-linearity in log(the level)" in repr(logged)
    fit = rs.cox(LEFT + "log2(`the level`)", cohort)
    doubled = fit.dose_response("the level", reference=1, values=2)
    assert doubled.summary()["ratio"].item() == pytest.approx(fit.summary()["ratio"].item())
    assert doubled.tests().index.tolist() == ["overall"]


def test_the_reference_is_the_cohorts_median_and_not_the_samples(cohort):
    assert rs.cox(LEFT + "x", cohort).dose_response("x").reference == cohort["x"].median()
    weight = SUBCOHORT.weights(cohort, LEFT + "x")
    median = FITS["design"]("x", cohort).dose_response("x").reference
    below, above = (weight[side].sum() for side in (cohort["x"] < median, cohort["x"] > median))
    assert max(below, above) <= len(cohort) / 2 + 1e-9
    assert median < blanked(cohort)["x"].median()


def test_groups_have_their_ratios_and_a_trend_near_that_of_a_refit():
    data = rs.datasets.load("flchain").dropna(subset="creatinine")
    formula = "Surv(futime, death) ~ age + sex + "
    fit = rs.cox(formula + "quantile_groups(kappa, 4)", data)
    curve = fit.dose_response("kappa")
    table, chi2 = curve.summary(), curve.tests()["chi2"]
    np.testing.assert_allclose(table["se"][1:], fit.summary()["se"][2:])
    by_group = data.groupby(np.digitize(data["kappa"], curve.cut_points, right=True))
    assert table["events"].tolist() == by_group["death"].sum().tolist()
    data["score"] = by_group["kappa"].transform("median")
    refit = rs.cox(formula + "score", data).wald_tests().loc["score", "chi2"]
    assert chi2["trend"] == pytest.approx(refit, rel=0.03)
    assert chi2["trend"] + chi2["non-linearity"] == pytest.approx(chi2["overall"])
    from_top = fit.dose_response("kappa", reference=5).summary()["estimate"]
    np.testing.assert_allclose(from_top, table["estimate"] - table["estimate"]["Q4"], atol=1e-12)


@pytest.mark.parametrize(("term", "groups"), [("I(x > 0)", 2), ("C(np.digitize(x, [-1, 1]))", 3)])
def test_other_cuts_are_groups_too(cohort, term, groups):
    tests = rs.cox(LEFT + term, cohort).dose_response("x").tests()
    assert tests.loc[["overall", "trend"], "df"].tolist() == [groups - 1, 1]


def test_an_interaction_needs_at(cohort):
    fit = rs.cox(LEFT + "ns(x, df=2):strata(group) + w", cohort)
    with pytest.raises(rs.DataError, match=r"depends on 'group'.*at=\{'group': 'a'\}"):
        fit.dose_response("x")
    fit = rs.cox(LEFT + "x * group + strata(centre)", cohort)
    curve = fit.dose_response("x", reference=0, values=1, at={"group": "b"})
    slope = fit.summary().loc[["x", "x:group[T.b]"], "estimate"].sum()
    assert curve.summary()["estimate"].item() == pytest.approx(slope)


def test_plots_draw_the_summarys_numbers(cohort):
    curve = rs.cox(LEFT + "ns(x, df=3)", cohort).dose_response("x")
    ax, table = curve.plot(), curve.summary()
    np.testing.assert_allclose(np.interp(table.index, *ax.lines[0].get_data()), table["ratio"])
    assert (ax.get_xlabel(), ax.get_yscale()) == ("x", "log")
    groups = rs.cox(LEFT + "quantile_groups(x, 3)", cohort).dose_response("x")
    drawn = groups.plot().lines[0].get_xydata()
    np.testing.assert_allclose(drawn, groups.summary()[["median", "ratio"]])


def test_extrapolation_warns(cohort):
    with pytest.warns(rs.DataWarning, match="extrapolated"):
        rs.cox(LEFT + "x", cohort).dose_response("x", reference=50)


@pytest.mark.filterwarnings("ignore:.*extrapolated")
@pytest.mark.parametrize(
    ("terms", "column", "arguments", "message"),
    [
        ("log(w)", "log(w)", {}, "Name a column"),
        ("group", "group", {}, "does not hold numbers"),
        ("x + offset(x)", "x", {}, "offset"),
        ("log(w)", "w", {"reference": -1}, "undefined"),
        ("x", "x", {"reference": "median"}, "must be finite"),
        ("x", "x", {"reference": [0, 1]}, "one value"),
        ("x", "x", {"at": {"x": 1}}, "values="),
        ("x", "x", {"at": [1, 2]}, "one value for each"),
        ("x:z", "x", {"at": {"z": 0}}, "no effect"),
        ("quantile_groups(x)", "x", {"values": [0]}, "in groups"),
    ],
)
def test_refusals(cohort, terms, column, arguments, message):
    with pytest.raises(rs.DataError, match=message):
        rs.cox(LEFT + terms, cohort).dose_response(column, **arguments)
