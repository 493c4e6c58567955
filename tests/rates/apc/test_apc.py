import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from statsmodels.api import families
from support import assert_same_fit

import riskset as rs
from riskset._book.studies.tromso.analysis.incidence import MODELS


def rates(groups="fm", years=2e4, periods=range(1980, 2010, 5)):
    levels = [list(groups), range(40, 80, 5), periods]
    table = pd.MultiIndex.from_product(levels, names=["sex", "age", "period"]).to_frame(index=False)
    age, period, male = table["age"] - 60, table["period"] - 1995, table["sex"] == "m"
    truth = -6 + 0.07 * age - 0.001 * age**2 - 0.01 * period + male * (0.8 - 0.02 * age)
    truth += 0.1 * np.sin((period - age) / 10)
    cases = np.random.default_rng(1).poisson(years * np.exp(truth))
    return table.assign(cases=cases, years=years, truth=truth)


@pytest.fixture(scope="module")
def fit():
    return rs.apc(rates(), group="sex", effects="aPc")


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
def test_with_huge_counts_it_equals_a_poisson_regression():
    table = rates("m", years=1e9).assign(cohort=lambda t: t["period"] - t["age"])
    fit = rs.apc(table, overdispersion=False)
    model = "cases ~ C(age) + C(period) + C(cohort)"
    glm = smf.glm(model, table, family=families.Poisson(), exposure=table["years"]).fit()
    np.testing.assert_allclose(fit.fitted()["estimate"], np.log(glm.mu / 1e9), atol=1e-3)
    np.testing.assert_allclose(fit.second_differences("age")["estimate"], -0.05, atol=0.004)
    assert fit.summary()["identified"].all()


@pytest.mark.parametrize("effects", MODELS)
@pytest.mark.parametrize("groups", ["fm", "fmx"])
def test_every_model_of_table_4_1(effects, groups):
    fit = rs.apc(rates(groups), group="sex", effects=effects, correlated=not effects.isupper())
    own = sum(letter.islower() for letter in effects)
    assert len(fit.hyperparameters()) == 4 + own
    assert fit.converged
    for scale in ("age", "period", "cohort"):
        assert fit.effect(scale)["identified"].all()
        assert fit.effect(scale)["se"].max() < 0.5
        if own == 3:
            with pytest.raises(rs.DataError, match="no shared effect"):
                fit.relative_risk(scale)
        else:
            assert fit.relative_risk(scale)["identified"].all()


def test_relative_risks_and_contrasts_are_differences_of_rates():
    table = rates()
    fit = rs.apc(table, group="sex", effects="aPC")
    weights = (
        (table["age"] == 50) * (table["period"] == 1990) * np.where(table["sex"] == "m", 1, -1)
    )
    direct = fit.contrast(weights).iloc[0]
    pd.testing.assert_series_equal(fit.relative_risk("age").loc["m", 50], direct, check_names=False)
    assert direct["estimate"] == pytest.approx(weights @ fit.fitted(smooth=True)["estimate"])
    assert abs(direct["estimate"] - 1.0) < 3 * direct["se"]
    assert fit.contrast(weights.sort_values()).equals(fit.contrast(weights))
    reverse = fit.relative_risk("age", reference="m").loc["f", 50]
    assert reverse["lower"] == pytest.approx(-direct["upper"])


def test_order_labels_units_and_split_rows_change_nothing(fit):
    table = rates()
    halves = [
        table.assign(cases=c, years=1e4) for c in (table["cases"] // 2, -(-table["cases"] // 2))
    ]
    changed = pd.concat(halves).sample(frac=1, random_state=1)
    changed["age"] = changed["age"].map(lambda a: "75+" if a == 75 else f"{a}–{a + 4}")
    changed["period"] = pd.cut(changed["period"], range(1980, 2015, 5), right=False)
    again = rs.apc(changed.assign(years=changed["years"] / 1000), group="sex", effects="aPc")
    expected = fit.fitted().loc[changed.index] + np.log(1000) * np.array([1, 0, 1, 1])
    pd.testing.assert_frame_equal(again.fitted(), expected, atol=1e-4)
    assert again.effect("age").index[0] == ("f", "40–44")
    polars = rs.apc(pl.DataFrame(table.to_dict("list")), group="sex", effects="aPc")
    assert_same_fit(polars, fit)


def test_empty_absent_and_incomplete_cells():
    table = rates().astype({"cases": float})
    table.loc[[0, 20], ["cases", "years"]] = 0
    table.loc[30, "cases"] = np.nan
    table.loc[99] = ["f", 100, 1980, 0, 0, 0]
    with pytest.warns(rs.DataWarning, match="1 in 'cases'"):
        fit = rs.apc(table, group="sex", effects="aPc")
    assert_same_fit(fit, rs.apc(table.drop([0, 20, 30, 99]), group="sex", effects="aPc"), 1e-4)
    assert fit.fitted().index[fit.fitted()["se"].isna()].tolist() == [30, 99]
    assert fit.summary()["identified"].all()


def test_unequal_widths_are_explained():
    fit = rs.apc(rates("m", periods=range(1980, 2000)))
    assert "unequal widths" in fit.identification
    assert not fit.second_differences("period")["identified"].any()
    assert fit.second_differences("period", lag=5)["identified"].all()
    assert fit.second_differences("age")["identified"].all()
    assert (
        "unequal" not in rs.apc(rates("m", periods=range(1980, 2000)), effects="ap").identification
    )


def test_priors_and_smoothing_are_heeded():
    table = rates("m")
    tight = rs.apc(table, effects="ap", priors={"period": (0.001, 0.01)})
    assert tight.hyperparameters().loc["sd of period", "upper"] < 0.001
    assert tight.second_differences("period")["estimate"].abs().max() < 1e-4
    flat = rs.apc(
        table, effects="ap", priors={"period": (0.001, 0.01)}, smoothing={"period": "iid"}
    )
    assert (
        abs(flat.summary().loc["drift", "estimate"])
        < 1e-4
        < abs(tight.summary().loc["drift", "estimate"])
    )


def test_the_grid_and_the_composite_design_agree():
    grid, ccd = (rs.apc(rates("m"), effects="ap", integration=rule) for rule in ("grid", "ccd"))
    gap = (grid.fitted() - ccd.fitted()).abs().div(grid.fitted()["se"], axis=0)
    assert gap[["estimate", "se"]].max(axis=None) < 0.1
    np.testing.assert_allclose(grid.criteria(), ccd.criteria(), atol=1)


def test_outputs(fit):
    assert "not identified" in repr(fit)
    assert len(fit.plot()) == 3
    for term in ("intercept[m]", "sd of age"):
        density = fit.marginal(term)
        assert np.trapezoid(density["density"], density["value"]) == pytest.approx(1, abs=0.01)
    posterior = fit.to_arviz(draws=2000).posterior
    assert float(posterior["beta"].sel(term="intercept[m]").mean()) == pytest.approx(
        fit.summary().loc["intercept[m]", "estimate"], abs=0.005
    )
    shared = rs.apc(rates(), group="sex")
    assert rs.compare_fits([shared, fit])["dic_above_best"].idxmin() == "aPc"
    with pytest.raises(rs.DataError, match="different cells"):
        rs.compare_fits([fit, rs.apc(rates("m"))])


def test_a_group_with_one_case_warns():
    table = rates()
    table.loc[table["sex"] == "f", "cases"] = np.eye(48, dtype=int)[40]
    with pytest.warns(rs.ConvergenceWarning, match=r"intercept\[f\]"):
        assert not rs.apc(table, group="sex", effects="AP").converged


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        ({"years": lambda t: t["years"].mask(t.index == 3, 0)}, {}, "'years' is 0 in row 3"),
        ({"years": -1}, {}, "negative"),
        ({"cases": 0.5}, {}, "whole number"),
        ({"cases": lambda t: t["cases"].astype(str).mask(t.index == 2, "<5")}, {}, "'<5' in row 2"),
        ({"cases": lambda t: t["cases"] * (t["sex"] == "m")}, {"group": "sex"}, "no cases.*'f'"),
        ({"age": lambda t: t["age"].astype(str).replace("40", "Total")}, {}, "'Total'"),
        ({"age": lambda t: t["age"].astype(str).replace("45", "40-79")}, {}, "same place"),
        ({"period": 1990}, {}, "one period"),
        ({}, {"effects": "PA"}, "in that order"),
        ({}, {"correlated": True}, "group column"),
        ({}, {"engine": "stan"}, "engine"),
        ({}, {"priors": {"ages": (1, 0.01)}}, "Did you mean 'age'"),
        ({}, {"priors": (1, 5)}, "pair"),
        ({}, {"draws": 100}, "does not sample"),
    ],
)
def test_bad_input(change, arguments, message):
    with pytest.raises(rs.DataError, match=message):
        rs.apc(rates().assign(**change), **arguments)


def test_a_huge_model_is_refused_at_once():
    ages = np.random.default_rng(1).random((2, 50_000))
    with pytest.raises(rs.DataError, match="limit"):
        rs.apc(pd.DataFrame({"age": ages[0], "period": ages[1], "cases": 1, "years": 1}))
