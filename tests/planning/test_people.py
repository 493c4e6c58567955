"""Designs are drawn from people, however many rows each has."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import assert_same_fit, load

import riskset as rs

WHOLE, PIECES = "Surv(time, event)", "Surv(start, stop, event)"
DRAWS = [
    (rs.draw.case_cohort, {"size": 80}),
    (rs.draw.case_cohort, {"size": 80, "cases": 20}),
    (rs.draw.case_cohort, {"size": {0: 30, 1: 50}, "strata": "z"}),
    (rs.draw.nested_case_control, {"controls": 2}),
    (rs.draw.nested_case_control, {"match": {"z": 0, "x": 0.5}}),
    (rs.draw.nested_case_control, {"match": {"z": 0}, "whole_cohort": True}),
    (rs.draw.outcome_dependent, {"size": 90, "sampled_from": [(0, 3), (5, 8)], "cases": [8, 5]}),
]


def pieces(people):
    rows = rs.split_follow_up(WHOLE, people, at=[2, 4, 7], id="id")
    return rows.sample(frac=1, random_state=1)


@pytest.mark.parametrize(("draw", "arguments"), DRAWS)
def test_one_seed_draws_the_same_people_from_split_rows(cohort, draw, arguments):
    rows = pieces(cohort)
    with pytest.raises(rs.DataError, match='id="id"'):
        draw(PIECES, rows, **arguments)
    expected = draw(WHOLE, cohort, **arguments, seed=1)
    columns = ["id", *expected.columns.difference(cohort.columns)]
    for table in (rows, pl.from_pandas(rows)):
        drawn = draw(PIECES, table, **arguments, id="id", seed=1)
        drawn = drawn if table is rows else drawn.to_pandas()
        assert set(map(tuple, drawn[columns].values)) == set(map(tuple, expected[columns].values))
        if "set_time" in drawn:
            assert drawn["set_time"].between(drawn["start"], drawn["stop"], "right").all()
        else:
            assert len(drawn) == rows["id"].isin(expected["id"]).sum()


def test_a_simple_random_sample_has_all_of_each_persons_rows(cohort):
    rows = pieces(cohort)
    with pytest.raises(rs.DataError, match='id="id"'):
        rs.draw.simple_random(rows.rename(columns={"start": "from", "stop": "to"}), size=50)
    people = rs.draw.simple_random(cohort, size=50, seed=1)["id"]
    drawn = rs.draw.simple_random(rows, size=50, id="id", seed=1)
    pd.testing.assert_frame_equal(drawn, rows[rows["id"].isin(people)])
    with pytest.raises(rs.DataError, match="only 400"):
        rs.draw.simple_random(rows, size=401, id="id")


def test_a_stratum_must_not_change_within_a_person(cohort):
    with pytest.raises(rs.DataError, match="'period' changes within a person"):
        rs.draw.case_cohort(PIECES, pieces(cohort), size={1: 9}, strata="period", id="id")


def test_nobody_is_a_control_between_two_spells():
    rows = pd.DataFrame(
        {"id": [1, 2, 2, 3, 3], "start": [0, 0, 6, 0, 5], "stop": [5, 4, 9, 5, 8]}
    ).assign(event=[1, 0, 0, 0, 0])
    sets = rs.draw.nested_case_control(PIECES, rows, controls=5, id="id")
    assert sets.index.tolist() == [0, 3]
    marked = rs.draw.nested_case_control(PIECES, rows, controls=5, id="id", whole_cohort=True)
    assert marked["control"].tolist() == [False, False, False, True, True]


def test_every_control_gives_the_cohorts_fit_with_a_covariate_that_changes():
    heart, formula = load("heart"), f"{PIECES} ~ age + C(transplant)"
    sets = rs.draw.nested_case_control(formula, heart, controls=200, id="id")
    assert_same_fit(
        rs.cox("Surv(set_time, is_case) ~ age + C(transplant) + strata(matched_set)", sets),
        rs.cox(formula, heart, ties="breslow"),
    )
    matched = rs.draw.nested_case_control(PIECES, heart, match={"transplant": 0}, id="id", seed=1)
    assert (matched.groupby("matched_set")["transplant"].nunique() == 1).all()


def test_each_of_a_persons_events_has_a_set():
    rows = pd.DataFrame(
        {"id": [1, 1, 2], "start": [0, 2, 0], "stop": [2, 5, 9], "event": [1, 1, 0]}
    )
    assert rs.draw.nested_case_control(PIECES, rows, id="id").index.tolist() == [0, 2, 1, 2]


def test_designs_compare_alike_on_split_rows():
    people = load("nwtco").rename(columns={"seqno": "id", "edrel": "time", "rel": "event"})
    rows = rs.split_follow_up(WHOLE, people, at=[300, 2000], id="id")
    plan = {"budget": 1300, "strata": "instit", "replicates": 2, "seed": 1, "workers": 1}
    with pytest.raises(rs.DataError, match='id="id"'):
        rs.compare_designs(f"{PIECES} ~ histol", rows, **plan)
    found = rs.compare_designs(f"{PIECES} ~ histol", rows, **plan, id="id").summary()
    expected = rs.compare_designs(f"{WHOLE} ~ histol", people, **plan).summary()
    assert found.index.equals(expected.index)
    columns = ["measured", "bias", "sd", "coverage", "failed"]
    np.testing.assert_allclose(found[columns], expected[columns], atol=1e-6)
