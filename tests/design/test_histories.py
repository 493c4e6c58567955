"""People with several rows, under every design."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import answers, assert_same_fit, load, split, with_causes

import riskset as rs

OUTCOME = "Surv(entry, time, cause == 1)"
NESTED = {"control": "control", "controls": 2, "match": {"z": 0, "w": 2}}
DESIGNS = {
    "cohort": {},
    "weights": {"weights": "w"},
    "case-cohort": {"design": rs.design.case_cohort("sub")},
    "stratified": {"design": rs.design.case_cohort("sub_z", strata="z")},
    "two-phase": {"design": rs.design.two_phase("measured", strata=["cause == 1", "z"])},
    "by time": {"design": rs.design.two_phase("measured", strata=["cause == 1", "time < 8"])},
    "chances": {"design": rs.design.two_phase("measured", chance="chance")},
    "Samuelsen": {"design": rs.design.nested_case_control(OUTCOME, **NESTED)},
    "logistic": {"design": rs.design.nested_case_control(OUTCOME, **NESTED, weights="logistic")},
    "subset": {"design": rs.design.case_cohort("sub").subset("x < 1")},
}


def cut(rows, at):
    pieces = split(rows.assign(event=rows["cause"]), at)
    return pieces.assign(cause=pieces["event"])


@pytest.fixture(scope="module")
def spells():
    """A nested sample of people who have gaps, lost assays and single blank rows."""
    people = with_causes()
    first = cut(people, (2 * people["entry"] + people["time"]) / 3)
    later = first.duplicated("id") & (first["id"] % 3 == 0)
    rows = first.assign(entry=first["entry"].mask(later, (first["entry"] + first["time"]) / 2))
    drawn = {name: NESTED[name] for name in ("controls", "match")}
    rows = rs.draw.nested_case_control(OUTCOME, rows, **drawn, whole_cohort=True, id="id", seed=1)
    case = rows["id"].isin(people["id"][people["cause"] == 1])
    rows["chance"] = np.where(case, 1, rows["measured"][~case].mean())
    return rows.assign(x=rows["x"].mask((rows["id"] % 17 == 0) | (rows.index % 19 == 0)))


def everything(rows, arguments):
    """Every estimate, error, test and person's weight, as one array."""
    fit = rs.cox(f"{OUTCOME} ~ x + group", rows, id="id", **arguments)
    curves = rs.kaplan_meier(f"{OUTCOME} ~ I(x > 0)", rows, id="id", **arguments)
    risks = rs.aalen_johansen("Surv(entry, time, cause) ~ z", rows, id="id", **arguments)
    tables = [fit.summary(), fit.ph_test(), fit.survival({"x": 1, "group": "a"}, 7)]
    tables += [fit.standardised_survival(7), curves.at(7), curves.log_rank().to_frame()]
    tables += [risks.at(7), risks.gray_test()]
    if "design" in arguments:
        weight = arguments["design"].weights(rows, f"{OUTCOME} ~ x", id="id")
        person = np.asarray(rows["id"].to_numpy()).astype(int)
        tables.append(weight.groupby(person).max().to_frame())
    return np.concatenate([table.select_dtypes("number").to_numpy().ravel() for table in tables])


@pytest.mark.filterwarnings("ignore:Dropped|The weights are extreme|In .* few or none")
@pytest.mark.parametrize("name", DESIGNS)
@settings(max_examples=3)
@given(seed=st.integers(0, 2**32 - 1), polars=st.booleans())
def test_splitting_shuffling_and_retyping_rows_change_nothing(spells, name, seed, polars):
    rng = np.random.default_rng(seed)
    rows = cut(cut(spells, rng.uniform(2, 9)), rng.uniform(2, 9))
    rows = cut(rows, rng.uniform(0, 12, len(rows))).sample(frac=1, random_state=rng)
    types = {
        "id": [str, float, "Int32"],
        "sub": [bool, float, "Int8"],
        "control": [int, "boolean"],
        "z": [float, "Int64", "int8"],
        "cause": [float, "Int16"],
        "group": ["category", object, "string"],
        "x": ["Float64", float],
    }
    rows = rows.astype({column: own[rng.integers(len(own))] for column, own in types.items()})
    changed = everything(pl.from_pandas(rows) if polars else rows, DESIGNS[name])
    np.testing.assert_allclose(changed, everything(spells, DESIGNS[name]), rtol=1e-6, atol=1e-10)


def test_nobody_is_drawn_between_their_spells():
    rows = pd.DataFrame(
        {
            "id": [1, 2, 3, 3, 4, 5],
            "a": [0, 0, 0, 3, 0, 0],
            "b": [2, 4, 1, 8, 8, 8],
            "ill": [1, 1, 0, 0, 0, 0],
            "control": [0, 0, 1, 1, 1, 0],
        }
    )
    # Three could be drawn at time 2, without person 3, and three at time 4.
    design = rs.design.nested_case_control("Surv(a, b, ill)", control="control")
    np.testing.assert_allclose(design.weights(rows, id="id"), [1, 1, 3, 3, 9 / 5, 0])


def test_rows_after_the_event_serve_another_endpoint(cohort):
    outcome = "Surv(entry, time, event)"
    study = rs.draw.nested_case_control(outcome, cohort, whole_cohort=True, seed=1)
    design = rs.design.nested_case_control(outcome, control="control")
    later = study.query("event == 1").assign(entry=lambda d: d["time"], time=99.0, event=0)
    rows = pd.concat([study.assign(well=1), later.assign(well=0)], ignore_index=True)
    np.testing.assert_allclose(design.weights(rows, id="id")[:400], design.weights(study))
    with pytest.raises(rs.DataError, match="continues after the event.*design.subset"):
        rs.cox(f"{outcome} ~ x", rows, design=design, id="id")
    until = rs.cox(f"{outcome} ~ x", rows, design=design.subset("well"), id="id")
    assert_same_fit(until, rs.cox(f"{outcome} ~ x", study, design=design))


def test_weights_that_change_within_a_person_equal_survfit(cohort):
    (r,) = answers("changing_weights")
    rows = rs.split_follow_up("Surv(entry, time, event)", cohort, at=[3, 6], id="id")
    given = {"data": rows.eval("w = w * period"), "weights": "w", "id": "id"}
    curve = rs.kaplan_meier("Surv(start, stop, event) ~ 1", **given).at([4, 7])
    risk = rs.aalen_johansen("Surv(start, stop, event) ~ 1", **given).at([4, 7])
    np.testing.assert_allclose(curve[["survival", "se"]].T, list(r.values()), rtol=1e-6)
    np.testing.assert_allclose([1 - risk["risk"], risk["se"]], list(r.values()), rtol=1e-6)


@pytest.mark.parametrize("rows_lost", [0.1, 0.4])
def test_missed_visits_leave_the_risk_where_it_was(rows_lost):
    rng, n = np.random.default_rng(2), 40_000
    onset = rng.exponential(10, n)
    people = pd.DataFrame({"id": range(n), "t": np.minimum(onset, 4), "e": onset < 4})
    people = people.assign(x=rng.normal(size=n), sub=rng.random(n) < 0.3)
    rows = rs.split_follow_up("Surv(t, e)", people, at=[2], id="id")
    rows["x"] = rows["x"].mask(rng.random(len(rows)) < rows_lost)
    formula = "Surv(start, stop, event) ~ x"
    with pytest.warns(rs.DataWarning, match="Dropped"):
        fits = [
            rs.cox(formula, rows, design=rs.design.case_cohort("sub"), id="id"),
            rs.case_cohort(formula, rows, subcohort="sub", id="id"),
        ]
    for fit in fits:
        found = fit.survival({"x": 0}, 4).iloc[0]
        assert abs(found["survival"] - np.exp(-0.4)) < 3 * found["se"] < 0.02


def test_split_rows_need_an_id_and_the_error_names_it():
    heart = load("heart")  # each switch has its own time, and few rows touch
    formula = "Surv(start, stop, event) ~ C(transplant)"
    with pytest.raises(rs.DataError, match='Pass id="id"'):
        rs.cox(formula, heart.head(20), robust=True)
    assert_same_fit(
        rs.cox(formula, heart, robust=True, id="id"), rs.cox(formula, heart, cluster="id")
    )
    assert_same_fit(rs.cox(formula, heart, id="id"), rs.cox(formula, heart))


def test_people_within_clusters_and_people_with_several_events(cohort):
    formula, rows = "Surv(entry, time, event) ~ quantile_groups(x, 3)", split(cohort, 4.0)
    with pytest.raises(rs.DataError, match='Pass id="id"'):
        rs.cox(formula, rows, cluster="family")
    assert_same_fit(
        rs.cox(formula, rows, cluster="family", id="id"), rs.cox(formula, cohort, cluster="family")
    )
    with pytest.raises(rs.DataError, match="cluster 'part' changes within a person"):
        rs.cox(formula, rows.assign(part=rows.index % 20), cluster="part", id="id")
    with pytest.raises(rs.DataError, match="cannot also allow for the clusters"):
        rs.cox(formula, rows, cluster="family", id="id", design=rs.design.case_cohort("sub"))
    again = rows.assign(event=rows["event"].mask(rows.index < 20, 1))
    assert rs.cox(formula, again, id="id").variance == "robust"


def test_unused_polars_columns_of_any_type_are_passed_over():
    people = pl.from_pandas(load("rotterdam")[["age", "dtime", "death", "meno"]])
    formula = "Surv(age, age + dtime / 365, death) ~ meno"
    odd = people.with_columns(pair=pl.concat_arr("age", "meno"), code=pl.col("age").cast(pl.Int128))
    assert_same_fit(*(rs.cox(formula, table, robust=True) for table in (people, odd)))


def test_strata_of_another_event_can_be_put_in_all_of_a_persons_rows():
    people = load("rotterdam").assign(start=0.0)
    people["measured"] = (people["recur"] == 1) | (people.index % 3 == 0)
    early = people.assign(dtime=people["dtime"] / 2, death=0, recur=0)
    rows = pd.concat([early, people.assign(start=early["dtime"])], ignore_index=True)
    formula = "Surv(start, dtime, death) ~ meno"
    design = rs.design.two_phase("measured", strata="recur")
    with pytest.raises(rs.DataError, match="changes within a person.*transform"):
        rs.cox(formula, rows, design=design, id="pid")
    rows["recur"] = rows.groupby("pid")["recur"].transform("max")
    assert_same_fit(*(rs.cox(formula, t, design=design, id="pid") for t in (rows, people)))
