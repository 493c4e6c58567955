import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_same_fit, load, split

import riskset as rs
from riskset._book.studies.moba import analysis
from riskset._book.studies.moba.simulation import Setting

FORMULA = "Surv(time, event) ~ x + z"
EDGES = [(0, 0.15), (0.5, 0.9)]


def drawn(censoring="uniform"):
    outcome, x = Setting(0, 0, 0, 0.6, censoring=censoring).cohort(np.random.default_rng(1), 6000)
    people = pd.DataFrame(
        {"time": outcome.exit, "event": outcome.event, "x": x[:, 0], "z": x[:, 1]}
    )
    extra = people["event"] & (people["time"].le(0.15) | people["time"].between(0.5, 0.9))
    people["extra"] = extra & (people.index >= 900)
    return people[(people.index < 900) | (people["extra"] & (people.index < 1800))]


def fit(data, formula=FORMULA, edges=EDGES, **arguments):
    return rs.ods(formula, data, supplemental="extra", sampled_from=edges, **arguments)


@pytest.mark.parametrize("method", ["emsele", "weighted", "grouped"])
@settings(max_examples=4)
@given(
    seed=st.integers(0, 2**31),
    shift=st.sampled_from([1e6, -3.0]),
    scale=st.sampled_from([1e-6, 1e6]),
    unit=st.sampled_from([1 / 365.25, 86400.0]),
)
def test_row_order_origin_and_units(method, seed, shift, scale, unit):
    people = drawn()
    if method == "grouped":
        people = people.assign(time=np.ceil(20 * people["time"]) / 20, event=True)
    changed = people.sample(frac=1, random_state=seed).set_index(people.index % 3)
    changed = changed.assign(time=changed["time"] * unit, x=(changed["x"] + shift) * scale)
    after = fit(changed, edges=np.array(EDGES)[::-1] * unit, method=method).summary()
    before = fit(people, method=method).summary()[["estimate", "se"]]
    np.testing.assert_allclose(after[["estimate", "se"]].mul([scale, 1], axis=0), before, rtol=1e-6)


def test_as_printed_it_depends_on_the_origin():
    a, b = (fit(drawn().eval(f"x = x + {c}"), centre=False).summary()["estimate"] for c in (0, 10))
    assert (a - b).abs().max() > 0.005


@pytest.mark.parametrize("edges", [[], [(0, 9)]])
def test_with_no_supplement_it_is_cox(cohort, edges):
    formula, cohort["extra"] = "Surv(time_tied, event) ~ x + group", 0
    assert_same_fit(
        fit(cohort, formula, edges), rs.cox(formula, cohort, ties="breslow", robust=True)
    )
    theorem = fit(cohort, formula, edges, variance="theorem")
    assert_same_fit(theorem, cox := rs.cox(formula, cohort, ties="breslow"))
    hazard = cox.baseline_hazard(person := {"x": 1, "group": "b"})
    np.testing.assert_allclose(
        theorem.survival(person, hazard["time"])["survival"], hazard["survival"]
    )


@pytest.mark.parametrize("method", ["emsele", "weighted"])
def test_with_no_supplement_the_curves_are_those_of_cox(cohort, method):
    formula, cohort["extra"] = "Surv(time_tied, event) ~ x + group", 0
    ties = "breslow" if method == "emsele" else "efron"
    fits = fit(cohort, formula, [], method=method), rs.cox(formula, cohort, ties=ties, robust=True)
    pd.testing.assert_frame_equal(*(f.survival(cohort.head(3), [4, 6], start=2) for f in fits))
    pd.testing.assert_frame_equal(*(f.standardised_survival(6, set={"x": [0, 1]}) for f in fits))


@pytest.mark.parametrize("method", ["emsele", "weighted"])
def test_the_bootstrap_agrees_with_the_full_sandwich(method):
    def errors(result):
        standardised = result.standardised_survival([0.3, 0.8], set={"z": [0, 1]})
        curves = result.survival(drawn().head(2), 0.8, start=0.2)
        tables = result.summary(), curves, standardised
        return np.concatenate([*(t["se"] for t in tables), standardised["difference_se"]])

    resampled = fit(drawn(), method=method, variance="bootstrap", replicates=200, seed=1)
    np.testing.assert_allclose(errors(resampled), errors(fit(drawn(), method=method)), rtol=0.15)


@pytest.mark.parametrize("method", ["emsele", "weighted"])
def test_standardisation_averages_over_the_random_sample(method):
    result, random = fit(drawn(), method=method), drawn().query("not extra")
    mean = result.survival(random.assign(z=1), 0.5)["survival"].mean()
    assert result.standardised_survival(0.5, set={"z": 1})["survival"].item() == pytest.approx(mean)


@pytest.mark.parametrize("variance", ["full", "bootstrap"])
def test_nobody_survives_a_last_month_in_which_everyone_has_the_event(variance):
    people = drawn().assign(time=lambda d: np.minimum(np.ceil(10 * d["time"]), 10), event=True)
    settings = {"method": "grouped", "variance": variance, "replicates": 20, "seed": 1}
    result = fit(people, edges=[(0, 2), (4, 9)], **settings)
    for table in result.survival({"x": 1, "z": 0}, [9, 10]), result.standardised_survival([9, 10]):
        before, last = table[["survival", "se", "lower", "upper"]].to_numpy()
        assert (before > 0).all()
        assert last == pytest.approx(0)


@pytest.mark.parametrize("method", ["emsele", "weighted"])
def test_probabilities_recover_the_truth(method):
    result = fit(drawn(), method=method)
    curve = result.survival({"x": 1, "z": 1}, [0, 0.3, 0.8])
    truth = np.exp(-curve["time"] * 2 * np.exp(-0.5))
    assert ((curve["survival"] - truth).abs() <= 3 * curve["se"]).all()
    outcome, _ = Setting(0, 0, 0, 0.6).cohort(np.random.default_rng(2), 200_000)
    shares = [(outcome.event & (a < outcome.exit) & (outcome.exit <= b)).mean() for a, b in EDGES]
    table = result.stratum_probabilities()
    assert ((table["probability"] - shares).abs() < 3 * table["se"]).all()
    with pytest.raises(rs.DataError, match="Follow-up ends"):
        result.survival({"x": 1, "z": 1}, 5)


def test_split_rows_and_polars():
    people = drawn().assign(id=lambda d: d.index, entry=0.0).astype({"event": int})
    whole = fit(people)
    assert_same_fit(fit(split(people, 0.3), "Surv(entry, time, event) ~ x + z", id="id"), whole)
    assert_same_fit(fit(pl.DataFrame(people.to_dict("list"))), whole)
    assert "EMSELE" in repr(whole)


def test_each_warning_names_its_remedy():
    with pytest.warns(rs.DataWarning, match="censoring depends.*'z'.*method=\"weighted\""):
        fit(drawn("I"))
    late = pd.concat([drawn(), drawn().tail(1).assign(time=1.34)])
    with pytest.warns(rs.DataWarning, match="1 supplemental case.*End the last interval earlier"):
        fit(late, edges=[(0, 0.15), (0.5, 2)])
    women = analysis.complete(load("moba"))
    with pytest.warns(rs.DataWarning) as caught:
        rs.ods(analysis.FORMULA, women, **analysis.DESIGN)
    assert any('method="grouped"' in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        ({}, {"edges": [(0, 0.6), (0.5, 0.9)]}, "overlap"),
        ({}, {"edges": [*EDGES, (5, 6)]}, r"no event in the sampled interval \(5, 6\]"),
        ({}, {"edges": [(0, 0.15)]}, "not a case of a sampled interval in rows"),
        ({}, {"edges": [(1, 0)]}, "pairs"),
        ({}, {"edges": "early"}, "pairs"),
        ({"extra": lambda d: d["extra"] | (d.index == d.index[~d["event"]][0])}, {}, "not a case"),
        ({"extra": 2}, {}, "Recode"),
        ({"extra": 1}, {}, "no random sample"),
        ({"z": lambda d: d["extra"]}, {}, "constant"),
        ({"z": lambda d: d["event"]}, {}, "'z' has no finite estimate"),
        ({}, {"formula": "Surv(time, event) ~ x + strata(z)"}, "strata"),
        ({}, {"method": "grouped"}, "whole units"),
        ({"time": lambda d: np.ceil(20 * d["time"]) / 20}, {"method": "grouped"}, "common last"),
        ({}, {"method": "weighted", "variance": "theorem"}, "emsele"),
    ],
)
def test_bad_input(change, arguments, message):
    with pytest.raises(rs.DataError, match=message):
        fit(drawn().assign(**change), **arguments)
