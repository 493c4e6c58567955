import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import answers, load

import riskset as rs
from riskset.latent.pymc_engine import build_pymc_model

FORMULA = "cases ~ sex + rw2(age) + iid(centre)"


def registry(noise=0.0):
    rng = np.random.default_rng(1)
    sex, age, centre = np.indices((2, 8, 6)).reshape(3, -1)
    eta = 0.4 * sex + np.sin(age / 2) + rng.normal(0, 0.3, 6)[centre] + rng.normal(0, noise, 96)
    years = rng.uniform(500, 1500, 96)
    return pd.DataFrame(
        {
            "cases": rng.poisson(years * np.exp(eta - 4.5)),
            "years": years,
            "sex": np.array(["F", "M"])[sex],
            "age": 40 + 5 * age,
            "centre": np.array(list("abcdef"))[centre],
        }
    )


@pytest.fixture(scope="module")
def fit():
    return rs.poisson(FORMULA, registry(), exposure="years")


@pytest.mark.parametrize("case", answers("poisson"), ids=lambda case: case["formula"])
def test_vague_priors_give_rs_glm(case):
    arguments = case["formula"], load(case["data"])
    mode = rs.poisson(*arguments, exposure=case["exposure"], approximation="gaussian")
    gap = (mode.summary()["estimate"] - case["estimate"]) / case["se"]
    assert gap.abs().max() < 2e-3
    np.testing.assert_allclose(mode.summary()["se"], case["se"], rtol=2e-3)
    first = mode.fitted().head()
    np.testing.assert_allclose(first["cases"], case["cases"], rtol=1e-3)
    np.testing.assert_allclose(first["se"], case["fitted_se"], rtol=2e-3)
    mean = rs.poisson(*arguments, exposure=case["exposure"])
    assert mean.criteria()["dic"] == pytest.approx(case["aic"], abs=0.3)


@pytest.mark.parametrize("overdispersion", [False, True])
def test_it_is_the_same_model_as_apc(overdispersion):
    age, period = np.indices((7, 5)).reshape(2, -1)
    cases = np.random.default_rng(1).poisson(np.exp(2 + np.sqrt(age) + np.cos(period) / 4))
    table = pd.DataFrame({"age": age, "period": period, "cases": cases, "years": 50.0})
    ours = rs.poisson(
        "cases ~ rw2(age) + rw2(period)", table, exposure="years", overdispersion=overdispersion
    )
    theirs = rs.apc(table, effects="ap", overdispersion=overdispersion)
    pd.testing.assert_frame_equal(ours.hyperparameters(), theirs.hyperparameters(), rtol=1e-4)
    pd.testing.assert_series_equal(ours.criteria(), theirs.criteria(), rtol=1e-5)


def test_predicting_the_fitted_rows_gives_their_fitted_rates(fit):
    predicted = fit.predict(registry())
    assert not predicted.pop("extrapolated").any()
    pd.testing.assert_frame_equal(predicted, fit.fitted())
    assert fit.fitted()["cases"].sum() == pytest.approx(registry()["cases"].sum(), rel=0.01)
    alone = fit.predict(registry().iloc[[7]].drop(columns="years"))
    pd.testing.assert_frame_equal(alone.iloc[:, :7], predicted.iloc[[7], :7], rtol=1e-4)
    assert "cases" not in alone


@pytest.mark.parametrize("dtype", ["str", "category"])
def test_a_new_level_has_the_spread_of_the_effect(dtype):
    fit = rs.poisson(
        "cases ~ iid(centre)",
        registry().astype({"centre": dtype}).query("age == 55 and sex == 'F'"),
    )
    with pytest.warns(rs.DataWarning, match="Nobody in the fit had 'z'"):
        new = fit.predict({"centre": "z"}).iloc[0]
    level, sd = fit.summary().loc["intercept"], fit.hyperparameters().iloc[0]
    assert new["extrapolated"]
    assert new["estimate"] == pytest.approx(level["estimate"])
    expected = level["se"] ** 2 + (6 + 1) / (6 - 1) * (sd["estimate"] ** 2 + sd["se"] ** 2)
    assert new["se"] ** 2 == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("walk", ["rw1", "rw2"])
def test_beyond_a_walk_is_as_if_the_counts_there_were_unknown(walk):
    """Unscaled, so that more knots do not change the prior."""
    table = registry().groupby("age", as_index=False)[["cases", "years"]].sum()
    later = pd.DataFrame({"age": [30, 35, 80, 85, 90], "cases": 0, "years": 1e-9})
    model = {"exposure": "years", "priors": rs.priors.pc(0.3, 0.05, scaled=False)}
    predicted = rs.poisson(f"cases ~ {walk}(age)", table, **model).predict(later)
    filled = rs.poisson(f"cases ~ {walk}(age)", pd.concat([later, table]), **model).fitted().head()
    assert predicted["extrapolated"].all()
    np.testing.assert_allclose(predicted[["estimate", "se"]], filled[["estimate", "se"]], rtol=0.01)


def test_expected_counts_give_standardised_ratios_that_are_shrunk():
    table = pd.DataFrame({"seen": [0, 3, 9, 30, 210, 160], "expected": [1, 2, 4, 40, 150, 200.0]})
    fit = rs.poisson("seen ~ 1", table, exposure="expected", overdispersion=True)
    ratio, raw = fit.fitted()["rate"], table["seen"] / table["expected"]
    np.testing.assert_allclose(ratio[4:], raw[4:], rtol=0.03)
    assert 0.7 < ratio[0] < 1 < ratio[2] < 1.6
    assert fit.predict({})["se"].item() > fit.summary()["se"].item()


def test_row_order_units_and_polars(fit):
    table = registry().sample(frac=1, random_state=1).set_index(np.arange(96) % 3)
    moved = table.assign(years=table["years"] * 365, age=(table["age"] + 1e6) / 12)
    other = rs.poisson(FORMULA, pl.DataFrame(moved.to_dict("list")), exposure="years").summary()
    other.loc["intercept", "estimate"] += np.log(365)
    np.testing.assert_allclose(other.iloc[:, :2], fit.summary().iloc[:, :2], rtol=1e-4)


def test_blank_and_empty_rows_are_left_out(fit):
    extra = pd.DataFrame({"cases": [0, 5], "years": [0, 9], "age": [99, None]}, index=[96, 97])
    with pytest.warns(rs.DataWarning, match="Dropped 1 row.*1 in 'age'"):
        other = rs.poisson(
            FORMULA, pd.concat([registry(), extra.assign(sex="F", centre="a")]), exposure="years"
        )
    pd.testing.assert_frame_equal(other.fitted(), fit.fitted())


def test_counts_that_vary_too_much_get_a_warning_whose_remedy_works():
    with pytest.warns(rs.DataWarning, match="variance is .* times what this model allows"):
        plain = rs.poisson(FORMULA, registry(0.4), exposure="years")
    mended = rs.poisson(FORMULA, registry(0.4), exposure="years", overdispersion=True)
    assert rs.compare_fits([plain, mended])["dic_above_best"].tolist()[0] > 50
    assert mended.hyperparameters().iloc[-1]["estimate"] == pytest.approx(0.4, abs=0.1)


def test_the_result_prints_plots_travels_and_converts(fit):
    assert repr(pickle.loads(pickle.dumps(fit))) == repr(fit)
    assert "rate ratio" in repr(fit)
    assert fit.plot()[0].get_xlabel() == "age"
    assert list(fit.effect("centre").index) == list("abcdef")
    drawn = fit.to_arviz(draws=200)
    total = drawn.posterior_predictive["cases"].sum("cell").mean()
    assert float(total) == pytest.approx(fit.cases, rel=0.02)
    assert drawn.posterior["effect of age"].shape == (1, 200, 8)
    linear = rs.poisson("cases ~ sex + C(age) + centre", registry(), exposure="years")
    assert len(linear.plot().get_yticklabels()) == 13


def test_a_term_with_a_slash_reaches_pymc_and_arviz():
    fit = rs.poisson("cases ~ sex + centre + rw2(age / 10)", registry(), exposure="years")
    assert "sd of age ÷ 10" in build_pymc_model(fit._posterior.top).named_vars
    assert any("age" in name for name in fit.to_arviz(draws=9, checks=False).posterior.data_vars)


def test_a_level_with_no_cases_is_named():
    table = registry().assign(cases=lambda t: t["cases"].where(t["centre"] != "c", 0))
    with pytest.warns(rs.ConvergenceWarning, match=r"centre\[T.c\]"):
        rs.poisson("cases ~ sex + centre + rw2(age)", table, exposure="years")


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ("cases ~ sex", {"cases": lambda t: t["cases"] / t["years"]}, "and not a rate"),
        ("cases ~ sex", {"cases": 0}, "no cases"),
        ("cases ~ sex", {"years": -1}, "negative or infinite"),
        ("cases ~ sex", {"years": lambda t: t["years"].mask(t.index == 3, 0)}, "is 0 in row 3"),
        ("cases ~ sex", {"cases": "<5"}, "read as text"),
        ("years ~ sex", {}, "both the count and the exposure"),
        ("Surv(years, cases) ~ sex", {}, "must be like"),
        ("cases ~ 0 + sex", {}, "always has an intercept"),
        ("cases ~ sex - 1", {}, "always has an intercept"),
        ("cases ~ sex +", {}, "the formula 'cases ~ sex"),
        ("cases ~ sex + offset(log(years))", {}, "would count twice"),
        ("cases ~ f(age, model='rw2')", {}, "For R-INLA's f"),
        ("cases ~ strata(sex)", {}, "no baseline hazard"),
        ("cases ~ sex + (1 | centre)", {}, r"iid\(column\)"),
        ("cases ~ age + rw2(age)", {}, "includes a slope"),
        ("cases ~ sex:rw2(age)", {}, "term by itself"),
        ("cases ~ age + I(2 * age)", {}, "age"),
    ],
)
def test_bad_input(formula, change, message):
    with pytest.raises(rs.DataError, match=message):
        rs.poisson(formula, registry().assign(**change), exposure="years")


def test_a_level_for_every_row_of_a_large_table_is_refused():
    table = pd.DataFrame({"cases": 1, "id": np.arange(300_000)})
    with pytest.raises(rs.DataError, match="300,000 coefficients.*overdispersion=True"):
        rs.poisson("cases ~ iid(id)", table)
