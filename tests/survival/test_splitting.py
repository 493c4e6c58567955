"""Splitting follow-up, and standardising survival."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import answers, assert_same_fit, load, with_causes

import riskset as rs

PEOPLE = pd.DataFrame({"id": ["a", "b"], "t": [10, 4], "d": [1, 0], "dose": [1.0, 2.0]})


def test_fixed_cuts_equal_survsplit(cohort):
    (r,) = answers("split")
    rows = rs.split_follow_up(
        "Surv(entry_tied, time_tied, event)", cohort.head(40), at=[10.5, 4], id="id"
    )
    names = {
        "id": "id",
        "start": "entry_tied",
        "stop": "time_tied",
        "event": "event",
        "period": "period",
    }
    assert {theirs: rows[ours].tolist() for ours, theirs in names.items()} == r


def test_a_switch_rebuilds_the_stanford_heart_data():
    (r,), heart = answers("heart"), load("heart")
    people = heart.groupby("id").last()
    people["wait"] = people.pop("start").where(people.pop("transplant").astype(int) == 1)
    rows = rs.split_follow_up("Surv(stop, event)", people, switches={"transplanted": "wait"})
    fit = rs.cox("Surv(start, stop, event) ~ age + transplanted", rows).summary()
    assert len(rows) == len(heart)
    for column in ("estimate", "se"):
        np.testing.assert_allclose(fit[column], r[column], rtol=1e-6)


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame])
def test_measurements_are_carried_forward(kind):
    visits = {"id": list("aaaab"), "day": [6, 3, 10, 8, 0], "dose": [5.0, 3, 9, None, 7]}
    visits["smokes"] = ["no", None, "no", "yes", "no"]
    rows = rs.split_follow_up(
        "Surv(t, d)", kind(PEOPLE.to_dict("list")), changes=kind(visits), id="id", time="day"
    )
    assert isinstance(rows, kind)
    assert list(rows["stop"]) == [3, 6, 8, 10, 4]
    assert list(rows["dose"]) == [1, 3, 5, 5, 7]
    assert list(rows["smokes"])[2:] == ["no", "yes", "no"]
    assert list(rows["event"]) == [0, 0, 0, 1, 0]


@pytest.mark.parametrize("causes", [[1, 2], pd.Categorical([1, 2])])
def test_earlier_pieces_are_censored_even_if_nobody_else_is(causes):
    rows = rs.split_follow_up("Surv(t, d)", PEOPLE.assign(d=causes), at=[5], censored=None)
    assert rows["event"].tolist() == [0, 1, 2]


def test_splitting_changes_no_fit_under_a_design():
    data = with_causes().drop(columns="event")
    data = data.assign(cause=lambda d: d["cause"].map({0: "none", 1: "ill", 2: "dead"}))
    rows = rs.split_follow_up("Surv(entry, time, cause)", data, at=[3, 5], censored="none")
    design = rs.design.case_cohort("sub")
    whole = rs.cox("Surv(entry, time, cause == 'ill') ~ x + z", data, design=design)
    parts = rs.cox(
        "Surv(start, stop, event == 'ill') ~ x + z", rows, design=design, cluster="person"
    )
    assert_same_fit(parts, whole)
    pd.testing.assert_frame_equal(
        *(f.standardised_survival(5, set={"z": [0, 1]}) for f in (parts, whole))
    )
    changing = rs.cox("Surv(start, stop, event == 'ill') ~ x:C(period)", rows, cluster="person")
    assert len(changing.summary()) == 3
    with pytest.raises(rs.DataError, match=r"absorbs 'C\(period\)'"):
        changing.standardised_survival(5)


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        ({}, {}, "Say where to split"),
        ({}, {"switches": {"event": "dose"}}, "Rename the switch"),
        ({}, {"changes": {"id": "a"}, "id": "id"}, "changes must be"),
        ({"t": [0, 4]}, {"at": [2]}, "'t' is 0.*row 0"),
        ({"t": [None, 4]}, {"at": [2]}, "'t' is missing in row 0"),
        ({"d": [1, 2]}, {"at": [2]}, "Say which means censored"),
        ({"period": 1}, {"at": [2]}, "column 'period' already"),
        ({}, {"at": [pd.Timedelta(2)]}, "Times must be numbers"),
        ({}, {"changes": PEOPLE}, "needs id"),
        ({}, {"changes": pd.DataFrame({"id": [1], "time": 2, "x": 1}), "id": "id"}, "same type"),
        (
            {},
            {"changes": pd.DataFrame({"id": "a", "time": 2, "x": [1, 2]}), "id": "id"},
            "two values",
        ),
    ],
)
def test_refusals(change, arguments, message):
    with pytest.raises(rs.DataError, match=message):
        rs.split_follow_up("Surv(t, d)", PEOPLE.assign(**change), **arguments)
