import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import riskset as rs
from riskset.rates.apc import fit as fitting
from riskset.rates.apc.projection import ForecastError, Trend, TrendProjection

PERIODS = range(1980, 2004)


def rates(course, periods=PERIODS, sexes=("f",)):
    """A table whose log rate moves by ``course(years since 1980)``, in five-year ages."""
    levels = [sexes, range(40, 70, 5), periods]
    table = pd.MultiIndex.from_product(levels, names=["sex", "age", "period"]).to_frame(index=False)
    truth = -5 + 0.07 * (table["age"] - 60) + (table["sex"] == "m") + course(table["period"] - 1980)
    cases = np.random.default_rng(1).poisson(1e6 * np.exp(truth))
    return table.assign(years=1e6, cases=cases, truth=truth)


def falling(time):
    return -0.03 * time


def jolted(time):
    """A steady fall, with a bad year now and then."""
    return falling(time) + np.random.default_rng(2).normal(0, 0.04, 100)[time]


@pytest.fixture(scope="module")
def fit():
    return rs.apc(rates(jolted))


def test_the_kept_share_is_the_mean_of_a_halving_slope():
    area = integrate.quad(lambda time: 0.5 ** (time / 4), 0, 10)[0]
    kept = [Trend(1, half_life).kept(np.array([10.0]))[0] for half_life in (0, 4, np.inf)]
    assert kept == pytest.approx([0, area / 10, 1])


def test_strays_have_the_variance_that_the_back_tests_assume():
    error, leads = ForecastError(20, np.array([0.3]), np.ones(1), np.ones(1)), np.array([1, 4, 15])
    paths = error.paths(error.common, leads, (40_000,), np.random.default_rng(1))
    np.testing.assert_allclose(paths.var(axis=1), 0.3**2 * error.growth(leads / 20), rtol=0.03)


def test_the_unidentified_tilt_cancels(fit):
    start = fit._projection(0).at_mean()
    tilted = start.thinned(1)
    for name, sign in {"age": 1, "period": -1, "cohort": 1}.items():
        knots = start.model.effects[name].knots
        line = np.linalg.lstsq(start.model.values_of(name), knots - knots.mean(), rcond=None)[0]
        tilted.x = tilted.x + 0.1 * sign * line
    cells = np.zeros(3, int), np.array([40.0, 40, 65]), np.array([2003.0, 2010, 2020])
    one, other = (TrendProjection(p, Trend(8, 5)).log_rates(*cells, False) for p in (start, tilted))
    np.testing.assert_allclose(one - one[0], other - other[0], atol=1e-8)


def test_jolts_make_the_walks_useless_and_auto_keeps_to_the_trend(fit):
    future = rates(falling, [2013])
    with pytest.warns(rs.DataWarning, match='too wide to be of use: by 2013.*trend="auto"'):
        walk = fit.project(future)
    auto = fit.project(future, trend="auto")
    assert future["truth"].between(auto["lower"], auto["upper"]).all()
    assert (auto["estimate"] - future["truth"]).abs().max() < 0.1
    assert (auto["se"] < walk["se"] / 3).all()
    assert "trend" not in walk


def test_every_method_warns_of_useless_walks(fit):
    for call in (
        lambda: fit.project(10),
        lambda: fit.standardised({40: 1}, future=10),
        lambda: fit.back_test(10),
    ):
        with pytest.warns(rs.DataWarning, match="too wide"):
            call()
    fit.project(1)


def test_the_choice_is_told(fit):
    choice = fit.choose_trend()
    best = choice.summary().index[0]
    assert choice.held_out == (4, 8, 12)
    assert best in choice.explanation
    assert repr(pickle.loads(pickle.dumps(fit)).choose_trend()) == repr(choice)
    for table in (fit.project(2, trend="auto"), fit.standardised({40: 1}, future=2, trend="auto")):
        assert table.attrs["trend"] == choice.explanation
        assert set(table["trend"]) == {best}


def test_a_trend_that_has_ended_is_not_carried_on():
    ended = rs.apc(rates(lambda time: falling(np.minimum(time, 11))), effects="ap")
    table = ended.standardised({40: 1}, future=10, trend="auto").set_index("period")
    assert table.loc[2013, "rate"] == pytest.approx(table.loc[2003, "rate"], rel=0.05)


def test_constant_rates_stay_and_their_intervals_allow_for_the_fall(fit):
    table = fit.standardised({40: 1}, future=10, trend="constant").set_index("period")
    assert table.loc[2013, "rate"] == pytest.approx(table.loc[2003, "rate"], rel=0.03)
    assert table.loc[2013, "lower"] < np.exp(falling(10)) * table.loc[2003, "rate"]
    np.testing.assert_allclose(table.loc[:2003, "rate"], fit.standardised({40: 1})["rate"])


def test_a_back_test_chooses_without_the_held_out_periods(fit):
    table = rates(jolted, range(1980, 2008))
    table = pd.concat([rates(jolted), table[table["period"] > 2003].assign(cases=7)])
    test = rs.apc(table).back_test(4, by_age=True, trend="auto")
    ahead = fit.project(table[table["period"] > 2003], trend="auto")
    np.testing.assert_array_equal(test["cases_upper"], ahead["cases_upper"])


def test_the_unit_of_time_does_not_matter(fit):
    table = rates(jolted)
    months = rs.apc(table.assign(age=12 * table["age"], period=12 * table["period"]))
    ours, theirs = (f.project(5, trend="auto")[["estimate", "se"]] for f in (fit, months))
    np.testing.assert_allclose(ours, theirs, atol=0.01)


@pytest.mark.parametrize(
    "model",
    [
        {"effects": "aPc", "correlated": True},
        {"effects": "AC", "overdispersion": False},
        {"effects": "Ap", "smoothing": "rw1"},
        {"effects": "AP", "smoothing": {"period": "iid"}},
        {"effects": "AP", "priors": rs.priors.gamma(1, 5e-5)},
    ],
)
def test_any_model_follows_a_steady_fall(model):
    table = rates(falling, range(1980, 2020, 5), sexes=("f", "m"))
    past, future = table[table["period"] < 2010], table[table["period"] >= 2010]
    ahead = rs.apc(past, group="sex", **model).project(future, trend="auto")
    assert (ahead["estimate"] - future["truth"]).abs().max() < 0.1
    assert future["cases"].between(ahead["cases_lower"], ahead["cases_upper"]).all()


def test_three_refits_by_inla_serve_every_later_call(monkeypatch):
    fit, engines, real = rs.apc(rates(falling), effects="ap"), [], fitting._fit
    runner = fit._refit.keywords["runner"]
    sampler = replace(runner, name="pymc", sampling=replace(runner.sampling, draws=100))
    fit = replace(fit, _refit=partial(fit._refit, runner=sampler))

    def counting(cells, runner, **model):
        engines.append(runner.name)
        return real(cells, runner=runner, **model)

    monkeypatch.setattr(fitting, "_fit", counting)
    fit.standardised({40: 1}, trend="auto")
    assert engines == []
    for trend in ("auto", "constant", "auto"):
        fit.project(1, trend=trend)
    assert engines == ["inla"] * 3


def test_a_group_that_starts_late_leaves_fewer_back_tests():
    table = rates(falling, sexes=("f", "m")).query("sex == 'f' or period > 1993")
    assert rs.apc(table, group="sex", effects="AP").choose_trend().held_out == (4, 8)


def test_short_tables():
    three = rs.apc(rates(falling, [1980, 1985, 1990]), effects="ap")
    with pytest.warns(rs.DataWarning, match="too short .* untested defaults"):
        assert len(three.project(1, trend="auto")) == 6
    with pytest.warns(rs.DataWarning, match="too short"):
        assert "slope of the last 10" in repr(three.choose_trend())
    with pytest.raises(rs.DataError, match="at least 3 periods"):
        rs.apc(rates(falling, [1980, 1985]), effects="ap").choose_trend()


def test_counts_with_no_exposure_are_projected_as_counts():
    counts = rs.apc(rates(falling), exposure=None, effects="ap")
    future = rates(falling, [2004])
    for table in (counts.project(1), counts.project(future.drop(columns="years"), trend="auto")):
        np.testing.assert_allclose(table["cases"], 1e6 * np.exp(future["truth"]), rtol=0.03)
    with pytest.raises(rs.DataError, match="no rates to standardise"):
        counts.standardised({40: 1})


def test_a_mistyped_trend(fit):
    for call in (fit.project, fit.back_test, fit.standardised):
        with pytest.raises(rs.DataError, match="Did you mean 'auto'"):
            call(1, trend="Auto")
