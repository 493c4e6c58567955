"""Interactions with a factor that the strata or the time scale fix."""

import numpy as np
import pytest
from support import answers, assert_same_fit, split

import riskset as rs

LEFT = "Surv(entry, time, event) ~ "
SUBCOHORT = rs.design.case_cohort("sub")


@pytest.fixture
def sites(cohort):
    site = cohort["family"] % 6
    return cohort.assign(site=site, north=site / 2, country=np.array(list("ABC"))[site // 2])


@pytest.fixture
def rows(sites):
    return split(sites, 5).assign(period=lambda d: 1 + (d["time"] > 5))


@pytest.mark.parametrize("r", answers("absorbed"), ids=lambda r: r["terms"])
def test_the_fit_is_rs_without_its_aliased_columns(rows, r):
    fit = rs.cox(LEFT + r["terms"], rows)
    assert fit.log_likelihood == pytest.approx(r["log_likelihood"], abs=1e-6)
    assert len(fit.summary()) == len(r["estimate"])
    if "*" in r["terms"]:  # otherwise R keeps other columns, which span the same
        found = fit.summary()[["estimate", "se"]].T
        np.testing.assert_allclose(found, [r["estimate"], r["se"]], rtol=1e-5)


@pytest.mark.parametrize(
    "fit",
    [
        lambda f, d: rs.cox(f, d, design=SUBCOHORT),
        lambda f, d: rs.case_cohort(f, d, subcohort="sub"),
        lambda f, d: rs.augmented_cox(f, d, design=SUBCOHORT),
        lambda f, d: rs.imputed_cox(f, d, imputations=2, seed=1),
        lambda f, d: rs.fine_gray(f, d, design=SUBCOHORT),
        lambda f, d: rs.piecewise_cox(f, d.fillna({"x": 0}), intervals=2),
        lambda f, d: rs.conditional_logistic(f.replace("Surv(time, event)", "event"), d.dropna()),
    ],
)
def test_every_estimator_with_strata_fits_the_interaction(sites, fit):
    sites["x"] = sites["x"].where(sites["sub"] + sites["event"] > 0)
    short, written_out = (
        fit(f"Surv(time, event) ~ {terms} + strata(site)", sites)
        for terms in ("x * country", "x + x:country")
    )
    assert_same_fit(short, written_out)


def test_a_factor_may_change_its_effect_under_a_design(rows):
    short, written_out = (
        rs.case_cohort(LEFT + terms, rows, subcohort="sub", id="id")
        for terms in ("C(z) + C(z):C(period)", "z + z:C(period)")
    )
    assert_same_fit(short, written_out)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("x + country + strata(site)", "constant within every risk set"),
        ("x * z + country + strata(site)", "constant within every risk set"),
        ("x + C(period)", "constant within every risk set"),
        ("x * I(0 * site + 1) + strata(site)", "constant"),
        ("x * country + x:I(1.0 * (site > 3)) + strata(site)", "collinear"),
    ],
)
def test_a_term_that_no_interaction_implies_is_still_refused(rows, terms, message):
    with pytest.raises(rs.DataError, match=message):
        rs.cox(LEFT + terms, rows)


def test_a_prediction_cannot_move_a_site_to_another_country(sites):
    fit, plain = (
        rs.cox(LEFT + f"{terms} + strata(site)", sites)
        for terms in ("x * country", "x + x:country")
    )
    assert "country has no effect of its own" in repr(fit)
    person = {"x": 1, "site": 2, "country": "B"}
    np.testing.assert_allclose(fit.survival(person, 5), plain.survival(person, 5))
    assert fit.baseline_hazard(person)["stratum"].unique().tolist() == [2]
    with pytest.raises(rs.DataError, match="absorbs 'country'"):
        fit.survival(person | {"country": "A"}, 5)
    with pytest.raises(rs.DataError, match="absorbs 'country'"):
        fit.standardised_survival(5, set={"country": ["A", "B"]})
    with pytest.raises(rs.DataError, match="no dose-response"):
        rs.cox(LEFT + "x * north + strata(site)", sites).dose_response("north", at={"x": 1})


def test_a_periods_ratio_is_not_applied_to_other_periods(rows):
    fit = rs.cox(LEFT + "z + z:C(period)", rows)
    early = rs.cox(LEFT + "z", rows[rows["period"] == 1]).survival({"z": 1}, 4)
    np.testing.assert_allclose(fit.survival({"z": 1, "period": 1}, 4), early, rtol=1e-6)
    with pytest.raises(rs.DataError, match=r"changes with time.*before time 5\.0"):
        fit.survival({"z": 1, "period": 1}, 8)
    with pytest.raises(rs.DataError, match=r"absorbs 'C\(period\)'"):
        fit.survival({"z": 1, "period": 2}, 8)
    assert len(rs.cox(LEFT + "x + strata(z)", rows).survival({"x": 0, "z": 1}, 8)) == 1
