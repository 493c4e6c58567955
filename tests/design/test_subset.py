"""Subsets of a design, and the table from which people were deleted instead."""

import pickle

import numpy as np
import pandas as pd
import pytest
from support import answers, assert_same_fit, load

import riskset as rs
from riskset._book.validation.real_cohorts.cohorts import STUDIES

FORMULA = "Surv(time, event) ~ x"


@pytest.mark.parametrize("r", answers("subsets"), ids=lambda r: r["condition"])
def test_a_subset_equals_the_survey_package(r):
    wilms = load("nwtco").eval("measured = `in.subcohort` | (rel == 1)")
    wilms["histol"] = wilms["histol"].where(wilms["measured"])
    design = rs.design.two_phase("measured", strata=["rel", "instit"]).subset(r["condition"])
    fit = rs.cox("Surv(edrel, rel) ~ stage + I(age / 12)", wilms, design=design).summary()
    curve = rs.kaplan_meier("Surv(edrel, rel) ~ 1", wilms, design=design).at(1826)
    np.testing.assert_allclose([*fit["estimate"], *curve["survival"]], r["estimate"], rtol=1e-6)
    np.testing.assert_allclose([*fit["se"], *curve["se"]], r["se"], rtol=0.01)


@pytest.fixture
def designs(cohort):
    outcome = "Surv(time, event)"
    table = rs.draw.nested_case_control(outcome, cohort, whole_cohort=True, seed=1)
    table["chance"] = np.where(table["event"] == 1, 1, table["control"][table["event"] == 0].mean())
    return table, [
        rs.design.case_cohort("sub"),
        rs.design.two_phase("measured", strata="event"),
        rs.design.two_phase("measured", chance="chance"),
        rs.design.nested_case_control(outcome, control="control"),
        rs.design.nested_case_control(outcome, control="control", weights="logistic"),
    ]


def test_a_subset_keeps_the_weights_and_is_a_group_of_the_whole(designs):
    table, every = designs
    for design in every:
        part = design.subset("z == 1")
        weights = design.weights(table, FORMULA) * (table["z"] == 1)
        np.testing.assert_allclose(part.weights(table, FORMULA), weights)
        alone = rs.kaplan_meier("Surv(time, event) ~ 1", table, design=part).at(5)
        groups = rs.kaplan_meier("Surv(time, event) ~ z", table, design=design).at(5)
        np.testing.assert_allclose(alone[["survival", "se"]], groups[["survival", "se"]][1:], 1e-3)
        both = rs.cox(FORMULA, table, design=pickle.loads(pickle.dumps(part.subset("x < 1"))))
        assert_same_fit(both, rs.cox(FORMULA, table, design=design.subset("(z == 1) & (x < 1)")))
        assert "Only those with z == 1. Only those with x < 1." in repr(both)


def test_blanks_outside_a_subset_are_no_loss_and_those_inside_are_made_good_there(cohort):
    design = rs.design.case_cohort("sub").subset("z == 1")
    women = cohort.assign(x=cohort["x"].where(cohort["z"] == 1))
    assert_same_fit(rs.cox(FORMULA, women, design=design), rs.cox(FORMULA, cohort, design=design))
    case, whole = cohort["event"] == 1, design.weights(cohort, FORMULA)
    with pytest.warns(rs.DataWarning, match="in 'x'"):
        lost = design.weights(cohort.assign(x=cohort["x"].mask(cohort["id"] % 4 == 0)), FORMULA)
    np.testing.assert_allclose(lost.groupby(case).sum(), whole.groupby(case).sum())


def test_someone_who_cannot_be_placed_is_shared_between_the_subset_and_the_rest(cohort):
    cohort["z"] = cohort["z"].mask(cohort["id"] % 4 == 0)
    design = rs.design.case_cohort("sub")
    with pytest.warns(rs.DataWarning, match="in 'z'"):
        parts = [design.subset(f"z == {k}").weights(cohort, FORMULA) for k in (0, 1)]
    with pytest.warns(rs.DataWarning, match="in 'z'"):
        np.testing.assert_allclose(sum(parts), design.weights(cohort, f"{FORMULA} + z"))
    assert sum(parts).sum() == pytest.approx(len(cohort))


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("x", "not true or false"),
        ("x > x.median()", "depends on a whole column"),
        ("x > 99", "Nobody in the sample"),
        ("y > 1", "no column 'y'"),
        ("x = 1", "write =="),
        (pd.Series([True]), "as text"),
    ],
)
def test_bad_subsets(cohort, condition, message):
    with pytest.raises(rs.DataError, match=message):
        rs.cox(FORMULA, cohort, design=rs.design.case_cohort("sub").subset(condition))


@pytest.mark.parametrize("side", [">", "<"])
def test_deleting_by_an_assay_is_refused_and_the_subset_gives_the_cohorts_risk(side):
    cohort, study = STUDIES["flchain"].cohort(), STUDIES["flchain"].sample(1)
    gone = f"flc {side} {cohort['flc'].quantile(0.7 if side == '>' else 0.3)}"
    curve, design = "Surv(years, died) ~ 1", rs.design.case_cohort("subcohort")
    trimmed = study[~study.eval(gone)]
    for fit in (
        lambda: rs.kaplan_meier(curve, trimmed, design=design),
        lambda: rs.case_cohort("Surv(years, died) ~ flc", trimmed, subcohort="subcohort"),
    ):
        with pytest.raises(rs.DataError, match="design.subset"):
            fit()
    found = rs.kaplan_meier(curve, study, design=design.subset(f"~({gone})")).at(3).iloc[0]
    truth = rs.kaplan_meier(curve, cohort[~cohort.eval(gone)]).at(3)["survival"].item()
    assert found["lower"] < truth < found["upper"]
    by_age = study[study["decade"] < study["decade"].quantile(0.95)]
    assert rs.kaplan_meier(curve, by_age, design=design).at(3)["se"].item() > 0


def test_a_cluster_of_replaced_zeros_is_no_cut_off():
    study = STUDIES["flchain"].sample(1)
    zeros = study["measured"] & (study.index % 25 == 0)
    study["flc"] = study["flc"].mask(zeros, -6 + study["decade"] / 100)
    by_age = study[study["decade"] < study["decade"].quantile(0.95)]
    assert rs.case_cohort("Surv(years, died) ~ flc", by_age, subcohort="subcohort").converged


def test_the_floor_of_a_standardised_marker_is_no_cut_off():
    study, formula = STUDIES["flchain"].sample(1), "Surv(years, died) ~ flc"
    amount = np.random.default_rng(1).lognormal(size=len(study))
    amount = pd.Series(amount).where(study["measured"])
    adults = study["decade"] < study["decade"].quantile(0.95)
    for score in ((amount - amount.mean()) / amount.std(), amount - amount.mean()):
        tables = study[adults], study.assign(score=score)[adults]
        assert_same_fit(*(rs.case_cohort(formula, t, subcohort="subcohort") for t in tables))
