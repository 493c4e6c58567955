import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import assert_same_fit, load, split

import riskset as rs
from riskset.data.outcome import Outcome
from riskset.latent.piecewise.intervals import split_follow_up

FORMULA = "Surv(entry, time, event) ~ z + group + rw2(x) + strata(centre)"


@given(seed=st.integers(0, 2**31))
def test_the_tally_equals_a_row_for_each_person_and_interval(seed):
    rng = np.random.default_rng(seed)
    entry = rng.integers(0, 8, 30) / 2
    exit_, event, pattern = (
        entry + rng.integers(1, 9, 30) / 2,
        rng.random(30) < 0.5,
        np.arange(30) % 4,
    )
    cuts = np.array([0, 1, 1.5, 4, 8])
    events, time = split_follow_up(Outcome(entry, exit_, event), pattern, cuts)
    spent = np.minimum(exit_[:, None], cuts[1:]) - np.maximum(entry[:, None], cuts[:-1])
    ended = (cuts[:-1] < exit_[:, None]) & (exit_[:, None] <= cuts[1:]) & event[:, None]
    member = np.eye(4)[pattern].T
    np.testing.assert_allclose(time, member @ np.maximum(spent, 0))
    np.testing.assert_array_equal(events, member @ ended)


@pytest.mark.parametrize("extra", ["", " + strata(sex)"])
def test_many_intervals_approach_cox(extra):
    people, formula = load("flchain"), "Surv(futime, death) ~ I(age // 5) + mgus" + extra
    cox = rs.cox(formula, people).summary()
    gaps = [
        ((rs.piecewise_cox(formula, people, intervals=k).summary() - cox)["estimate"] / cox["se"])
        .abs()
        .max()
        for k in (1, 100)
    ]
    assert gaps[1] < 0.12 < 1 < gaps[0]


def test_one_interval_is_the_exponential_model(cohort):
    fit = rs.piecewise_cox("Surv(time, event) ~ 1", cohort, intervals=1)
    events, time = cohort["event"].sum(), cohort["time"].sum()
    assert fit.baseline_hazard()["hazard"].item() == pytest.approx((events - 0.5) / time, rel=1e-3)
    expected = (time / (time + 3)) ** events  # under the gamma posterior
    assert fit.survival(times=3)["survival"].item() == pytest.approx(expected, abs=0.002)
    assert fit.criteria()["dic"] == pytest.approx(
        2 - 2 * events * np.log(events / time / np.e), abs=0.05
    )


def test_order_units_origin_and_split_rows_change_nothing(cohort):
    changed = split(cohort, 4.0).sample(frac=1, random_state=1)
    changed = changed.assign(x=1e-6 * changed["x"], z=changed["z"] + 1e6)
    changed[["entry", "time"]] *= 365.25
    before, after = (rs.piecewise_cox(FORMULA, d, intervals=12) for d in (cohort, changed))
    assert_same_fit(after, before, 1e-4)
    np.testing.assert_allclose(after.effect("x"), before.effect("x"), atol=1e-4)


def test_smooth_effects_and_predictions_recover_the_truth():
    rng = np.random.default_rng(1)
    people = pd.DataFrame({"x": rng.uniform(-2, 2, 6000), "site": rng.choice(list("ab"), 6000)})
    failure = rng.exponential(1 / (np.exp(np.cos(people["x"])) * (1 + (people["site"] == "b"))))
    people = people.assign(t=failure, e=1)
    fit = rs.piecewise_cox(
        "Surv(t, e) ~ rw2(x) + strata(site)", people, intervals=[0.1, 0.5], until=1
    )
    assert (fit.cuts, fit.events) == ((0, 0.1, 0.5, 1), (failure <= 1).sum())
    effect = fit.effect("x")
    truth = np.cos(effect.index) - np.cos(effect.index).to_numpy().mean()
    assert ((effect["estimate"] - truth).abs() < 3.5 * effect["se"]).all()
    person = {"x": 0.3, "site": "b"}
    hazard, curve = fit.baseline_hazard(person), fit.survival(person, [0.2]).iloc[0]
    assert ((hazard["estimate"] - np.cos(0.3) - np.log(2)).abs() < 3 * hazard["se"]).all()
    assert abs(curve["survival"] - np.exp(-0.4 * np.exp(np.cos(0.3)))) < 3 * curve["se"]
    average = fit.survival(people.head(500), [0.5], average=True)["survival"].item()
    assert average == pytest.approx((failure > 0.5).mean(), abs=0.03)
    assert len(fit.plot()) == 2
    assert "3 intervals" in repr(fit)
    with pytest.raises(rs.DataError, match="must lie between"):
        fit.survival({"x": 3, "site": "a"})
    with pytest.raises(rs.DataError, match="no stratum 'c'"):
        fit.survival({"x": 0, "site": "c"})


def test_quantile_intervals_and_other_smooths(cohort):
    formula = "Surv(time, event) ~ x + rw1(family) + iid(group)"
    fit = rs.piecewise_cox(formula, cohort, intervals=4, spacing="quantile")
    events = np.histogram(cohort.loc[cohort["event"] == 1, "time"], np.add(fit.cuts, 1e-9))[0]
    assert np.ptp(events) <= 1
    assert fit.effect("group").index.tolist() == ["a", "b", "c"]
    assert fit.effect("family")["estimate"].sum() == pytest.approx(0, abs=1e-9)


def test_times_in_whole_units_get_cuts_at_whole_units():
    time = np.random.default_rng(1).exponential(16, 6000)
    people = pd.DataFrame({"t": np.minimum(np.ceil(time), 15) / 7, "e": time < 15})
    fit = rs.piecewise_cox("Surv(t, e) ~ 1", people)
    assert fit.cuts == pytest.approx(np.arange(16) / 7)
    assert fit.baseline_hazard()["hazard"].between(0.35, 0.5).all()


def test_coarse_times_are_refused_and_the_remedies_work():
    time = np.random.default_rng(1).exponential(3, 20_000)
    up, nearest = (pd.DataFrame({"t": t, "e": 1}) for t in (np.ceil(time), np.round(time + 2)))
    for intervals in (1, 70):
        with pytest.raises(rs.DataError, match="steps of 1, .* roughly 14%"):
            rs.piecewise_cox("Surv(t, e) ~ 1", up, intervals=intervals)
        middle = rs.piecewise_cox("Surv(t, e) ~ 1", up.assign(t=up["t"] - 0.5), intervals=intervals)
        assert middle.survival(times=3)["survival"].item() == pytest.approx(np.exp(-1), abs=0.01)
    halfway = rs.piecewise_cox("Surv(t, e) ~ 1", nearest, intervals=np.arange(1.5, 20))
    assert halfway.survival(times=5.5)["survival"].item() == pytest.approx(0.311, abs=0.01)


def test_a_level_without_events_warns(cohort):
    cohort["event"] *= cohort["group"] != "c"
    with pytest.warns(rs.ConvergenceWarning, match=r"group\[T.c\]"):
        rs.piecewise_cox("Surv(time, event) ~ group", cohort, intervals=5)


@pytest.mark.parametrize(
    ("right", "arguments", "message"),
    [
        ("x + rw2(x)", {}, "includes a slope"),
        ("x + I(2 * x)", {}, "collinear"),
        ("rw2(0 * x)", {}, "constant"),
        ("centre + strata(centre)", {}, "'centre' is constant"),
        ("rw2(group)", {}, "read as text"),
        ("rw2(x):z", {}, "term by itself"),
        ("x + strata(event)", {}, "has no events"),
        ("x", {"intervals": 0}, "whole number"),
        ("x", {"intervals": [3, 2]}, "rising order"),
        ("x", {"intervals": 10**7}, "limit"),
        ("x", {"until": 0.01}, "no events by"),
    ],
)
def test_bad_input(cohort, right, arguments, message):
    with pytest.raises(rs.DataError, match=message):
        rs.piecewise_cox(f"Surv(time, event) ~ {right}", cohort, **arguments)
