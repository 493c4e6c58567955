"""An outcome other than the one that drove the sampling, with times or without."""

import numpy as np
import pandas as pd
import pytest
from support import assert_same_fit, load, split

import riskset as rs
from riskset.design.measure import measure
from riskset.formula.parsing import parse_regression

FIRST, SECOND = "Surv(t, d)", "Surv(t2, d2) ~ x + z"
DESIGN = rs.design.case_cohort("sub", outcome=FIRST)
RESPONSE = parse_regression("y ~ x + z")


@pytest.fixture
def study():
    rng, n = np.random.default_rng(1), 3000
    x, z = rng.normal(size=(2, n))
    t, t2 = rng.exponential(12 / np.exp(x)), rng.exponential(8 / np.exp(x / 2 + z / 2))
    data = pd.DataFrame({"x": x, "z": z, "t": t.clip(0, 1), "d": t < 1, "t2": t2.clip(0, 1)})
    data = data.assign(d2=t2 < 1, y=x + rng.normal(size=n) / 2, sub=rng.random(n) < 0.15)
    data["drawn"] = data["sub"] | data["d"]
    return data.assign(x=data["x"].where(data["drawn"]))


def hidden(data, *columns):
    return data.assign(**{name: data[name].astype(float).where(data["drawn"]) for name in columns})


def test_every_way_to_say_what_drove_the_sampling_gives_one_fit(study):
    fit = rs.cox(SECOND, study, design=DESIGN)
    for design in [
        rs.design.case_cohort("sub", outcome="d"),
        rs.design.case_cohort("sub", cases="d == 1"),
        rs.design.two_phase("drawn", strata="d"),
        rs.design.two_phase("drawn", strata="d", outcome=FIRST),
    ]:
        assert_same_fit(rs.cox(SECOND, study, design=design), fit)
    alone = rs.design.case_cohort("sub", outcome=FIRST, cohort_size=len(study))
    assert_same_fit(rs.cox(SECOND, study.query("drawn"), design=alone), fit)
    plain = rs.design.case_cohort("sub")
    for formula in (None, SECOND, "y ~ x", FIRST):
        pd.testing.assert_series_equal(DESIGN.weights(study, formula), plain.weights(study, FIRST))


@pytest.mark.parametrize("weights", [None, "samuelsen", "logistic"])
def test_it_need_be_known_only_for_the_sample(study, weights):
    design = DESIGN
    if weights:
        study = study.assign(x=study["y"]).drop(columns="drawn")
        study = rs.draw.nested_case_control(FIRST, study, controls=2, whole_cohort=True, seed=1)
        study["drawn"] = study["measured"]
        design = rs.design.nested_case_control(
            FIRST, control="control", controls=2, weights=weights
        )
    tables = study, hidden(study, "t2", "d2", "x")
    assert_same_fit(*(rs.cox(SECOND, table, design=design) for table in tables))
    curves = [rs.kaplan_meier("Surv(t2, d2) ~ 1", table, design=design) for table in tables]
    pd.testing.assert_frame_equal(*(curve.at(0.5) for curve in curves))


@pytest.mark.parametrize("outcome", ["d", "d2"])
def test_assays_lost_by_either_outcome_are_made_good(study, outcome):
    lost = study[outcome] & (study.index % 3 == 0)
    with pytest.warns(rs.DataWarning, match="Dropped"):
        weight = DESIGN.weights(study.assign(x=study["x"].mask(lost)), SECOND)
    cells = [study["d"], study["d2"]]
    np.testing.assert_allclose(
        weight.groupby(cells).sum(), DESIGN.weights(study).groupby(cells).sum()
    )


@pytest.mark.parametrize(("formula", "column"), [(SECOND, "d2"), ("y ~ x", "y")])
def test_a_blank_outcome_in_the_sample_is_a_lost_assay(study, formula, column):
    lost = study["d"] & (study.index % 10 == 0)
    data = study.assign(**{column: study[column].astype(float).mask(lost)})
    data["chance"] = np.where(data["d"], 1, 0.15)
    known = {"outcome": "d"} if formula == SECOND else {}
    for design in DESIGN, rs.design.two_phase("drawn", chance="chance", **known):
        with pytest.warns(rs.DataWarning, match=f"in '{column}'.*weighted up"):
            weight = design.weights(data, formula)
        assert weight[lost].eq(0).all()
        assert weight[data["d"]].sum() == pytest.approx(data["d"].sum())


def test_someone_whose_first_outcome_is_unknown_leaves_the_cohort(study):
    data = study.assign(d=study["d"].astype(float).mask(study.index % 100 == 0))
    with pytest.warns(rs.DataWarning, match="30 in 'd'"):
        fit = rs.cox(SECOND, data, design=DESIGN)
    assert_same_fit(fit, rs.cox(SECOND, data.dropna(subset="d").reset_index(), design=DESIGN))


def test_split_rows_give_the_same_fit():
    data = load().assign(other=lambda d: d["id"] % 3 == 0)
    data["first"] = data["event"]
    rows = split(data.assign(event=data["other"].astype(int)), 4.0)
    rows["first"] *= rows["time"] == rows.groupby("id")["time"].transform("max")
    design = rs.design.case_cohort("sub", outcome="Surv(entry, time, first)")
    whole = rs.cox("Surv(entry, time, other) ~ x", data, design=design)
    assert_same_fit(rs.cox("Surv(entry, time, event) ~ x", rows, design=design, id="id"), whole)
    with pytest.raises(rs.DataError, match='Pass id="id"'):
        design.weights(rows, "x ~ z")


@pytest.mark.filterwarnings("ignore:Dropped")  # which comes before the refusal
def test_one_taken_for_the_first_is_refused(study):
    plain, alone = rs.design.case_cohort("sub"), study.query("drawn")
    sized = rs.design.case_cohort("sub", cohort_size=len(study))
    for data, design in [(study, plain), (alone, sized)]:
        with pytest.raises(rs.DataError, match='outcome="Surv'):
            rs.cox(SECOND, data, design=design)
    with pytest.raises(rs.DataError, match="may be absent"):
        rs.case_cohort(SECOND, alone, subcohort="sub", cohort_size=len(study))
    with pytest.raises(rs.DataError, match='"sub", outcome="Surv'):
        plain.weights(study, "d ~ x")


@pytest.mark.filterwarnings("ignore:Dropped")
def test_a_wider_endpoint_is_not_taken_for_a_loss_of_assays():
    rng, n = np.random.default_rng(1), 10_000
    data = pd.DataFrame({"t": rng.random(n), "u": rng.random(n), "sub": rng.random(n) < 0.2})
    data["x"] = np.where(data.eval("sub or u < 0.15"), rng.normal(size=n), np.nan)
    formula = "Surv(t, u < 0.2) ~ x"
    with pytest.raises(rs.DataError, match="not sampled for this event"):
        rs.cox(formula, data, design=rs.design.case_cohort("sub"))
    for outcome in ("u < 0.15", "u < 0.2"):  # the second says that the assays were indeed lost
        weight = rs.design.case_cohort("sub", outcome=outcome).weights(data, formula)
        assert weight.sum() == pytest.approx(n)


def test_one_of_the_sampled_causes_needs_no_outcome(study):
    alone = study.assign(cause=study["d"] * (1 + study.index % 2)).query("drawn")
    design, formula = (
        rs.design.case_cohort("sub", cohort_size=len(study)),
        "Surv(t, cause == 1) ~ x",
    )
    fit = rs.cox(formula, alone, design=design)
    assert_same_fit(fit, rs.cox(formula, alone.query("sub or cause == 1"), design=design))


def test_the_table_is_checked_against_the_first_outcome(study):
    with pytest.raises(rs.DataError, match="sampling depended on the outcome"):
        rs.design.two_phase("drawn", outcome=FIRST).weights(study, "z ~ 1")
    with pytest.raises(rs.DataError, match="people with y above.*depended on the outcome"):
        rs.design.two_phase("drawn").weights(study.eval("drawn = sub or y > 1"), "y ~ z")
    with pytest.raises(rs.DataError, match="marks the random sample only"):
        rs.cox(SECOND, study.assign(sub=study["drawn"]), design=DESIGN)


@pytest.mark.parametrize("outcome", ["Surv(t, d) ~ x", "d ~ x", "", 1, ["d"]])
def test_an_outcome_has_no_covariates(outcome):
    with pytest.raises(rs.DataError, match="outcome must say"):
        rs.design.case_cohort("sub", outcome=outcome)


def test_an_outcome_marks_cases(study):
    with pytest.raises(rs.DataError, match='must be 0/1.*outcome="y =='):
        rs.cox(SECOND, study, design=rs.design.case_cohort("sub", outcome="y"))
    with pytest.raises(rs.DataError, match="Pass one"):
        rs.design.case_cohort("sub", cases="d", outcome=FIRST)


def test_a_response_without_a_design(study):
    with pytest.raises(rs.DataError, match="depend on the outcome.*rows with d .*outcome="):
        measure(parse_regression("d ~ x"), study)
    with pytest.raises(rs.DataError, match="rows with y above"):
        measure(RESPONSE, study)
    twice = pd.concat([study.dropna()] * 2).reset_index()
    assert measure(RESPONSE, twice).variance == "model"
    assert measure(RESPONSE, twice, id="index").variance == "robust"
