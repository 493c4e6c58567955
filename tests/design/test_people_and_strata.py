"""Who counts as a person under a design, and sampling strata made of several columns."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import assert_same_fit, with_causes

import riskset as rs

OUTCOME = "Surv(time, event)"
COX, RATE = f"{OUTCOME} ~ x", "event ~ x + period + offset(log(stop - start))"
BY_CASES = rs.design.case_cohort("sub", cases="event")
DESIGNS = [
    BY_CASES,
    rs.design.case_cohort("sub", outcome="event").subset("z >= 0"),
    rs.design.two_phase("m", strata="event"),
]
CLUSTERS = "cannot also allow for the clusters 'family'"


@pytest.fixture(scope="module")
def people():
    cohort = with_causes()[["id", "time", "event", "x", "z", "sub", "w"]]
    measured = (cohort["sub"] == 1) | (cohort["event"] == 1)
    return cohort.assign(
        m=measured, x=cohort["x"].where(measured), family=np.arange(len(cohort)) // 4
    ).assign(old=cohort["w"] > cohort["w"].median())


@pytest.fixture(scope="module")
def pieces(people):
    return rs.split_follow_up(OUTCOME, people, at=[2, 5], id="id")


@pytest.mark.parametrize("outcome", [OUTCOME, "event"])
@pytest.mark.parametrize("whole_families", [False, True])
def test_families_are_not_taken_for_people(people, outcome, whole_families):
    design = rs.design.case_cohort("sub", outcome=outcome)
    if whole_families:
        drawn = people["family"] % 5 == 0
        x = with_causes()["x"].where(drawn | (people["event"] == 1))
        people = people.assign(sub=drawn, x=x)
    with pytest.raises(rs.DataError, match=CLUSTERS):
        rs.glm("z ~ x", people, family="gaussian", design=design, cluster="family")
    with pytest.raises(rs.DataError, match=CLUSTERS):
        rs.kaplan_meier(f"{OUTCOME} ~ z", people, design=design, cluster="family")
    weighted = people.assign(weight=design.weights(people, "z ~ x"))
    remedy = rs.glm("z ~ x", weighted, family="gaussian", weights="weight", cluster="family")
    plain = rs.glm("z ~ x", people, family="gaussian", design=design)
    np.testing.assert_allclose(remedy.summary()["estimate"], plain.summary()["estimate"])


@pytest.mark.parametrize("design", DESIGNS)
def test_split_follow_up_needs_its_people_named(pieces, design):
    renamed = pieces.rename(columns={"id": "number"}).sample(frac=1, random_state=1)
    for rows, name in [(pieces, "id"), (renamed, "number"), (pl.DataFrame(dict(pieces)), "id")]:
        with pytest.raises(rs.DataError, match=f'Pass id="{name}"'):
            rs.glm(RATE, rows, family="poisson", design=design)
    with pytest.raises(rs.DataError, match='Pass id="id"'):
        design.weights(pieces)
    by_id = rs.glm(RATE, pieces, family="poisson", design=design, id="id")
    by_cluster = rs.glm(RATE, pieces, family="poisson", design=design, cluster="id")
    pd.testing.assert_frame_equal(by_id.summary(), by_cluster.summary())


def test_people_are_noticed_in_the_sample_alone(people, pieces):
    design = rs.design.two_phase("m", chance="chance")
    chained = pieces[pieces["m"]].assign(chance=0.5).rename(columns={"id": "number"})
    visits = pd.concat([people[people["m"]]] * 2).assign(chance=0.5)
    for rows, name in [(chained, "number"), (visits, "id")]:
        with pytest.raises(rs.DataError, match=f'Pass id="{name}"'):
            rs.glm("z ~ x", rows, family="gaussian", design=design)


@pytest.mark.parametrize("alone", [False, True])
def test_families_sets_and_centres_are_not_people(people, alone):
    design = rs.design.two_phase("m", chance="chance") if alone else DESIGNS[2]
    rows = people[people["m"]].assign(chance=0.5) if alone else people
    number = np.arange(len(rows))
    grouped = rows.assign(
        id=number % 50,
        centre=number // 50,
        matched_set=(rows["m"].cumsum() // 2 + 1) * rows["m"],
        exposure=np.sin(rows["family"]),
    )
    fits = [
        rs.glm("z ~ x + exposure", table, family="gaussian", design=design).summary()
        for table in (grouped, grouped.drop(columns=["id", "centre", "matched_set", "family"]))
    ]
    pd.testing.assert_frame_equal(*fits)


def test_a_list_of_sampling_strata_is_their_combinations(people):
    both = ["z", "old"]
    rows = people.assign(key=people.groupby(both).ngroup())
    sizes = rows.groupby(both).size()
    for fit in [
        lambda s: rs.cox(COX, rows, design=rs.design.case_cohort("sub", strata=s)),
        lambda s: rs.case_cohort(COX, rows, subcohort="sub", method="borgan-ii", sampling_strata=s),
        lambda s: rs.fine_gray(COX, rows, subcohort="sub", sampling_strata=s),
    ]:
        assert_same_fit(fit(both), fit("key"))
        assert_same_fit(fit(["z"]), fit("z"))
    whole, alone = (
        rs.cox(COX, table, design=rs.design.case_cohort("sub", strata=both, cohort_size=size))
        for table, size in [(rows, None), (rows[rows["m"]], sizes.to_dict())]
    )
    assert_same_fit(whole, alone)
    wanted = sizes // 3
    drawn = rs.draw.case_cohort(OUTCOME, rows, size=wanted.to_dict(), strata=both, seed=1)
    assert drawn.groupby(both)["subcohort"].sum().tolist() == wanted.tolist()


def test_designs_are_compared_within_a_list_of_strata(people):
    cohort = people.assign(x=with_causes()["x"], key=people.groupby(["z", "old"]).ngroup())
    settings = {"budget": 300, "designs": ["stratified"], "replicates": 2, "seed": 1, "workers": 1}
    listed, keyed = (
        rs.compare_designs(COX, cohort, strata=strata, progress=False, **settings).summary()
        for strata in (["z", "old"], "key")
    )
    assert not listed["failed"].any()
    pd.testing.assert_frame_equal(listed, keyed)


@pytest.mark.parametrize("argument", ["id", "cluster"])
def test_an_identifier_of_several_columns_is_shown_how_to_be_one(people, argument):
    with pytest.raises(rs.DataError, match=rf"{argument} must name one.*\['z', 'id'\]\).ngroup"):
        rs.cox(COX, people, **{argument: ["z", "id"]})


def test_a_nested_design_s_outcome_may_be_repeated_in_split_rows():
    cohort = with_causes()[["id", "time", "event", "x"]]
    cohort = cohort.assign(t=cohort["time"], died=cohort["event"], event=cohort["id"] % 2)
    study = rs.draw.nested_case_control("Surv(t, died)", cohort, whole_cohort=True, seed=1)
    design = rs.design.nested_case_control("Surv(t, died)", control="control")
    rows, formula = (
        rs.split_follow_up(OUTCOME, study, at=[2, 5], id="id"),
        "Surv(start, stop, event) ~ x",
    )
    for who in ({"id": "id"}, {"cluster": "id"}):
        assert_same_fit(
            rs.cox(formula, rows, design=design, **who), rs.cox(COX, study, design=design)
        )
    with pytest.raises(rs.DataError, match=r"by the design's outcome, Surv\(t, died\)"):
        rs.cox(formula, rows.assign(t=rows["stop"]), design=design, id="id")


def test_a_row_for_each_kind_of_event_is_pointed_to_cluster():
    cohort, formula = with_causes(), f"{COX} + strata(kind)"
    rows = pd.concat([cohort.assign(kind=1), cohort.assign(kind=2)], ignore_index=True)
    with pytest.raises(rs.DataError, match='pass cluster="id" in place of id'):
        rs.cox(formula, rows, id="id")
    twice, once = rs.cox(formula, rows, cluster="id"), rs.cox(COX, cohort, robust=True)
    np.testing.assert_allclose(twice.summary()["se"], once.summary()["se"])
