"""The shared methods of a regression, on latent fits: against Cox's, and along smooth terms."""

import numpy as np
import pandas as pd
import pytest

import riskset as rs

AGE_SCALE = "Surv(entry, exit, dead) ~ x + I(x**2) + z"
PEOPLE = pd.DataFrame({"x": [-1, 0, 1.5], "z": [0, 1, 0]})
INTERVAL = ["estimate", "se", "lower", "upper"]


def log_ratio(x, z=0):
    return 0.4 * x + 0.15 * x**2 - 0.5 * z


@pytest.fixture(scope="module")
def cohort():
    """Fifteen years of follow-up on the age scale, under a Gompertz hazard."""
    rng, n = np.random.default_rng(1), 30_000
    x, z, entry = rng.normal(size=n).round(1), rng.integers(2, size=n), rng.uniform(40, 70, n)
    reached = np.exp(0.09 * (entry - 90)) + rng.exponential(size=n) / np.exp(log_ratio(x, z))
    death = 90 + np.log(reached) / 0.09
    ends = {"exit": np.minimum(death, entry + 15), "dead": 1 * (death < entry + 15)}
    return pd.DataFrame({"x": x, "z": z, "entry": entry, **ends})


@pytest.fixture(scope="module")
def both(cohort):
    return rs.piecewise_cox(AGE_SCALE, cohort), rs.cox(AGE_SCALE, cohort)


@pytest.fixture(scope="module")
def smooth(cohort):
    return rs.piecewise_cox("Surv(entry, exit, dead) ~ rw2(x) + z", cohort, intervals=20)


def test_on_a_large_cohort_the_ratios_and_tests_are_those_of_cox(both):
    for method in (
        lambda fit: fit.contrast({"x": 1, "z": -1}),
        lambda fit: fit.dose_response("x", reference=0, values=[-2, 1, 2]).summary(),
    ):
        found, wanted = (method(fit)[INTERVAL] for fit in both)
        assert (found - wanted).abs().le(0.15 * wanted["se"], axis=0).all(axis=None)
    piecewise, cox = both
    np.testing.assert_allclose(piecewise.predict(PEOPLE), cox.predict(PEOPLE), atol=0.005)
    np.testing.assert_allclose(piecewise.covariance, cox.covariance, rtol=0.02, atol=1e-6)
    np.testing.assert_allclose(*(fit.wald_tests()[["chi2", "df"]] for fit in both), rtol=0.02)


def test_on_a_large_cohort_the_curves_and_their_limits_are_those_of_cox(both):
    for method in (
        lambda fit: fit.survival(PEOPLE, [70, 80], start=60),
        lambda fit: fit.standardised_survival([70, 80], set={"z": [0, 1]}, start=60),
    ):
        found, wanted = map(method, both)
        pd.testing.assert_frame_equal(found, wanted, atol=0.006)
        np.testing.assert_allclose(found["se"], wanted["se"], rtol=0.1)


def test_a_start_works_with_the_default_times_and_with_an_average(both):
    fit = both[0]
    each, mean = (fit.survival(PEOPLE, start=60, average=one) for one in (False, True))
    assert mean["time"].tolist() == [60, *(cut for cut in fit.cuts if cut > 60)]
    np.testing.assert_allclose(mean["survival"], each.groupby("time")["survival"].mean())
    for average in (False, True):
        with pytest.raises(rs.DataError, match="start=60"):
            fit.survival({"x": 0, "z": 0, "entry": 60}, 70, average=average)


def test_a_walks_dose_response_recovers_the_curve(smooth):
    values = np.array([-2, -1, 1, 2])
    curve = smooth.dose_response("x", reference=0, values=values)
    table, effect = curve.summary(), smooth.effect("x")["estimate"]
    assert (np.abs(table["estimate"] - log_ratio(values)) < 3 * table["se"]).all()
    np.testing.assert_allclose(table["estimate"], effect[1.0 * values] - effect[0.0])
    gaps = smooth.predict({"x": values, "z": 1}) - smooth.predict({"x": 0, "z": 1}).item()
    np.testing.assert_allclose(gaps, table["estimate"])
    tests = curve.tests()
    np.testing.assert_allclose(tests.loc["overall"], smooth.wald_tests().loc["rw2(x)"], rtol=1e-4)
    assert tests.loc["non-linearity", "p"] < 1e-6
    assert 1 < tests.loc["non-linearity", "df"] < len(effect) / 4
    with pytest.raises(rs.DataError, match="must lie between"):
        smooth.dose_response("x", values=[9])


def test_a_binned_walk_of_a_logarithm_can_be_a_line_to_its_ends():
    rng = np.random.default_rng(1)
    dose = rng.lognormal(size=2000)
    table = pd.DataFrame({"dose": dose, "cases": rng.poisson(5 * dose**0.5)})
    fit = rs.poisson("cases ~ rw2(log(dose))", table)
    curve = fit.dose_response("dose", reference=1, values=[dose.min(), dose.max()])
    np.testing.assert_allclose(curve.summary()["ratio"], curve.summary().index ** 0.5, rtol=0.15)
    assert "non-linearity in log(dose)" in repr(curve)


def test_with_little_shrinkage_a_random_effects_test_is_a_factors():
    rng = np.random.default_rng(1)
    centre = np.arange(60) % 6
    table = pd.DataFrame({"centre": centre, "cases": rng.poisson(100 * np.exp(centre / 5))})
    random, fixed = (rs.poisson(f"cases ~ {term}(centre)", table) for term in ("iid", "C"))
    np.testing.assert_allclose(*(f.wald_tests()[["chi2", "df"]] for f in (random, fixed)), 0.02)
    with pytest.raises(rs.DataError, match="effect"):
        random.dose_response("centre")


def test_a_walk_of_no_effect_is_rejected_at_about_the_tests_level():
    rng, x = np.random.default_rng(1), np.arange(15)
    tables = (pd.DataFrame({"x": x, "cases": rng.poisson(20, 15)}) for _ in range(100))
    p = np.array([rs.poisson("cases ~ rw2(x)", one).wald_tests()["p"].item() for one in tables])
    assert (p < 0.05).sum() <= 11  # the 99.5th percentile
    assert p.mean() == pytest.approx(0.5, abs=0.09)


def test_a_table_of_rates_counts_its_cases_and_person_years():
    table = rs.datasets.load("lung_dk").assign(late=lambda t: t["period"] > 1970)
    formula = "cases ~ rw2(age) + I(period > 1970)"
    fit = rs.poisson(formula, table, exposure="years", overdispersion=True)
    groups, sums = fit.dose_response("period").summary(), table.groupby("late").sum()
    assert groups["events"].tolist() == sums["cases"].tolist()
    np.testing.assert_allclose(groups["share"], sums["years"] / sums["years"].sum())
    intercept = fit.contrast({"intercept": 1}).iloc[0]
    np.testing.assert_allclose(intercept, fit.summary().loc["intercept"])


def test_walks_that_trade_slopes_have_no_curve_and_only_their_bends_tested():
    formula = "cases ~ rw2(age) + rw2(period) + rw2(period - age)"
    fit = rs.poisson(formula, rs.datasets.load("lung_be"), exposure="years")
    assert fit.wald_tests().index.str.endswith("non-linearity").tolist() == [True] * 3
    with pytest.raises(rs.DataError, match="trade slopes"):
        fit.dose_response("age")


def test_a_level_with_no_events_spoils_only_what_needs_it(cohort):
    few = cohort.head(1500).assign(site=lambda t: np.where(t["dead"] | (t.index % 9 > 0), "a", "b"))
    with pytest.warns(rs.ConvergenceWarning):
        fit = rs.piecewise_cox("Surv(entry, exit, dead) ~ rw2(x) + z + site", few, intervals=4)
    assert fit.covariance.notna().to_numpy().tolist() == [[True, False], [False, False]]
    assert fit.predict({"x": 0, "z": 1, "site": ["a", "b"]}).isna().tolist() == [False, True]
    with pytest.warns(rs.DataWarning, match="'site' is NaN"):
        assert fit.wald_tests()["p"].isna().tolist() == [False, True, False]
    assert fit.dose_response("x").summary().notna().all(axis=None)


def test_an_age_period_cohort_fit_contrasts_its_terms():
    men = rs.datasets.load("lung_be")
    table = pd.concat([men.assign(sex="m"), men.assign(sex="w", cases=men["cases"] // 3)])
    fit = rs.apc(table, group="sex", effects="aPc")
    weights = pd.Series({"drift[m]": 1, "drift[w]": -1})
    gap, block = fit.contrast(weights).iloc[0], fit.covariance.loc[weights.index, weights.index]
    assert gap["estimate"] == pytest.approx(fit.summary()["estimate"][weights.index] @ weights)
    assert gap["se"] ** 2 == pytest.approx(weights @ block @ weights)
    assert gap["identified"]
    assert fit.contrast({"gap": weights.to_dict()}).loc["gap"].tolist() == gap.tolist()
