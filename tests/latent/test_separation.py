"""A term that the data cannot bound has no estimate, and the rest of its model is unharmed."""

import numpy as np
import pandas as pd
import pytest

import riskset as rs


@pytest.fixture
def people():
    rng = np.random.default_rng(1)
    x, site = rng.normal(size=600), rng.choice(list("abc"), 600)
    time = rng.exponential(np.exp(-0.5 * x))
    return pd.DataFrame({"t": np.minimum(time, 1), "d": 1 * (time < 1), "x": x, "site": site})


MODELS = {
    "poisson": lambda right, data, **more: rs.poisson(f"d ~ {right}", data, exposure="t", **more),
    "piecewise": lambda right, data: rs.piecewise_cox(f"Surv(t, d) ~ {right}", data, intervals=4),
}


def separated(model, right, data):
    with pytest.warns(rs.ConvergenceWarning, match="There is no estimate of"):
        return MODELS[model](right, data)


@pytest.mark.parametrize("model", MODELS)
def test_a_level_with_no_cases_is_blank_and_the_rest_is_as_without_it(model, people):
    people["d"] *= people["site"] != "c"
    fit = separated(model, "x + site", people)
    found, rest = fit.summary(), MODELS[model]("x + site", people.query("site != 'c'")).summary()
    assert found.loc["site[T.c]"].isna().all()
    pd.testing.assert_frame_equal(found.drop("site[T.c]"), rest, atol=2e-3)
    assert not fit.converged
    draws = fit.to_arviz(draws=3).posterior["beta"]
    assert np.isnan(draws).any(["chain", "draw"]).to_numpy().tolist() == found["se"].isna().tolist()
    assert fit.plot() is not None
    with pytest.raises(rs.DataError, match="no estimate"):
        fit.marginal("site[T.c]")


def test_a_reference_with_no_cases_leaves_the_other_levels_their_rates(people):
    people["d"] *= people["site"] != "a"
    fit = separated("poisson", "site", people)
    assert fit.summary()["estimate"].isna().all()
    assert fit.fitted()["se"].isna().equals(people["site"] == "a")
    totals = people.groupby("site")[["d", "t"]].sum()
    rates = (totals["d"] / totals["t"]).replace(0, np.nan)
    np.testing.assert_allclose(fit.predict({"site": list("abc")})["rate"], rates, rtol=0.01)


def test_survival_is_blank_only_where_it_rests_on_the_level(people):
    people["d"] *= people["site"] != "c"
    fit = separated("piecewise", "x + site", people)
    each = fit.survival({"x": 0, "site": list("abc")}, 0.5)
    by_site = fit.standardised_survival(0.5, set={"site": list("abc")})
    for table in (each, by_site):
        assert table["survival"].isna().tolist() == [False, False, True]
    assert fit.standardised_survival(0.5, set={"x": 1}).notna().all(axis=None)


def test_a_separating_measurement_or_slope(people):
    people["dose"] = people["x"].abs() * (1 - people["d"])
    assert separated("poisson", "x + dose", people).summary()["se"].isna().tolist() == [0, 0, 1]
    oldest = pd.DataFrame({"age": range(5), "d": [0, 0, 0, 0, 30], "t": 1.0})
    assert separated("poisson", "rw2(age)", oldest).fitted()["rate"].notna().sum() == 1
    table = pd.concat(
        [oldest.assign(period=p, t=1.0 + p, d=oldest["d"] * (1 + p)) for p in range(3)]
    )
    with pytest.raises(rs.DataError, match="no estimate of .*'age slope'"):
        rs.apc(table, cases="d", exposure="t", effects="ap")


def test_a_level_whose_counts_may_all_be_zero_is_blank():
    table = pd.DataFrame({"site": list("aaabbb"), "d": [20, 25, 31, None, None, None], "t": 1.0})
    fit = separated("poisson", "site", table.assign(d_lower=0, d_upper=9))
    assert fit.summary()["estimate"].isna().tolist() == [False, True]


def test_a_proper_prior_gives_an_estimate(people):
    people["d"] *= people["site"] != "c"
    fit = MODELS["poisson"]("site", people, priors=rs.priors.normal(1))
    assert -6 < fit.summary().loc["site[T.c]", "estimate"] < -2


@pytest.mark.slow
def test_pymc_gives_no_estimate_until_it_has_a_prior(people):
    people["d"] *= people["site"] != "c"
    with pytest.warns(rs.ConvergenceWarning):
        vague = MODELS["poisson"]("site", people, engine="pymc", seed=1)
    assert vague.summary()["estimate"].isna().tolist() == [False, False, True]
    held = MODELS["poisson"]("site", people, engine="pymc", seed=1, priors=rs.priors.normal(2))
    assert held.summary().notna().all(axis=None)
