"""Cumulative incidence curves, and Gray's test."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import answers, split, with_causes

import riskset as rs

pytestmark = pytest.mark.filterwarnings("ignore:In .* few or none are at risk")


@pytest.mark.parametrize("r", answers("aalen_johansen"), ids=lambda r: r["formula"])
def test_curves_equal_survfit(r):
    weights = "w" if r["weighted"] else None
    table = rs.aalen_johansen(r["formula"], with_causes(r["data"]), weights=weights).at(r["time"])
    for column in ("risk", "se"):
        np.testing.assert_allclose(table[column], r[column], rtol=1e-6)


@pytest.mark.parametrize("r", answers("gray"), ids=lambda r: r["formula"])
def test_grays_test_equals_cuminc(r):
    test = rs.aalen_johansen(r["formula"], with_causes(r["data"])).gray_test()
    np.testing.assert_allclose(test["chi2"], r["chi2"], rtol=1e-6)
    assert test["df"].tolist() == r["df"]


def test_six_people_by_hand():
    six = pd.DataFrame({"t": [1, 2, 3, 3, 4, 5], "end": ["ill", "dead", "ill", "-", "dead", "ill"]})
    table = rs.aalen_johansen("Surv(t, end) ~ 1", six, censored="-").at([0, 3, 5, 9])
    risk = table.pivot(index="time", columns="cause", values="risk")
    np.testing.assert_allclose(risk["ill"], [0, 2 / 6, 2 / 6 + 1 / 4, 2 / 6 + 1 / 4])
    np.testing.assert_allclose(risk["dead"], [0, 1 / 6, 1 / 6 + 1 / 4, 1 / 6 + 1 / 4])
    assert table["at_risk"][::2].tolist() == [6, 4, 1, 0]


def test_one_cause_is_one_minus_kaplan_meier(cohort):
    formula, times = "Surv(time_tied, event) ~ group", [1, 5, 99]
    risk, curve = (f(formula, cohort).at(times) for f in (rs.aalen_johansen, rs.kaplan_meier))
    np.testing.assert_allclose(1 - risk[["risk", "upper"]], curve[["survival", "lower"]])


def test_the_sweep_and_the_person_by_person_variance_agree():
    data, formula = with_causes(), "Surv(entry, time, cause) ~ z"
    whole = rs.aalen_johansen(formula, data, weights="w")
    rows = split(data, 4.0).assign(cause=lambda d: d["cause"] * d["time"].ne(4.0))
    parts = rs.aalen_johansen(formula, rows, weights="w", id="id")
    pd.testing.assert_frame_equal(parts.table, whole.table, atol=1e-8)
    pd.testing.assert_frame_equal(parts.gray_test(), whole.gray_test())


def test_the_weighted_test_is_near_grays_own_in_a_cohort():
    data, formula = with_causes("mgus2").assign(one=1), "Surv(ptime, cause) ~ sex + strata(old)"
    plain, weighted = (
        rs.aalen_johansen(formula, data, weights=w).gray_test() for w in (None, "one")
    )
    np.testing.assert_allclose(weighted["chi2"], plain["chi2"], rtol=0.05)


def test_a_group_without_events_polars_printing_and_a_plot():
    data = with_causes().assign(cause=lambda d: d["cause"] * (d["group"] != "c"))
    curves = rs.aalen_johansen("Surv(time, cause) ~ group", pl.from_pandas(data))
    curves = pickle.loads(pickle.dumps(curves))
    assert curves.summary().loc["c", "estimate"].tolist() == [0, 0]
    assert curves.gray_test()["df"].tolist() == [2, 2]
    assert "95% interval" in repr(curves)
    ax = curves.plot(cause=1)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["a", "b", "c"]
    assert str((data["group"] == "a").sum()) in [text.get_text() for text in ax.texts]
    assert len(curves.plot().get_lines()) == 6


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: rs.aalen_johansen("Surv(time, cause == 1) ~ 1", d), "column of causes itself"),
        (lambda d: rs.aalen_johansen("Surv(time, centre) ~ 1", d), "Say which means censored"),
        (lambda d: rs.aalen_johansen("Surv(cause, time) ~ 1", d), r"order is Surv\(time, cause\)"),
        (lambda d: rs.aalen_johansen("Surv(time, cause) ~ 1", d.assign(cause=0)), "no events"),
        (lambda d: rs.aalen_johansen("Surv(time, cause) ~ 1", d).gray_test(), "two groups"),
        (lambda d: rs.aalen_johansen("Surv(time, cause) ~ 1", d).plot(3), "one of 1, 2"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(rs.DataError, match=message):
        call(with_causes())


def test_one_cause_in_two_spellings_is_refused():
    people = pd.DataFrame({"t": [1, 2, 3, 4], "end": ["dead", "Dead", "dead", "alive"]})
    with pytest.raises(rs.DataError, match="both 'dead' and 'Dead'"):
        rs.aalen_johansen("Surv(t, end) ~ 1", people, censored="alive")
    fit = rs.aalen_johansen("Surv(t, end) ~ 1", people.replace("Dead", "dead"), censored="alive")
    assert fit.at(3)["risk"].item() == pytest.approx(0.75)
