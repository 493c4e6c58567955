"""Groups that are cut at the cohort's quantiles."""

import numpy as np
import pandas as pd
import pytest
from support import METHODS, assert_same_fit, fit_by, split

import riskset as rs
from riskset.bayes.reading import read_study
from riskset.data.weighted_quantiles import weighted_quantiles
from riskset.formula.parsing import parse_survival

FORMULA = "Surv(entry, time, event) ~ quantile_groups(x, 4) + z"
QUARTERS = [0.25, 0.5, 0.75]
SUBCOHORT = rs.design.case_cohort("sub")


def cuts(fit):
    return fit.dose_response("x").cut_points


def weighted_cuts(data, design):
    weight = design.weights(data, FORMULA).to_numpy()
    return pytest.approx(weighted_quantiles(data["x"].to_numpy(), weight, QUARTERS))


@pytest.mark.parametrize("groups", [2, 4, 10])
def test_a_full_cohort_is_cut_as_by_qcut(cohort, groups):
    cohort["x"] = cohort["x"].rank(method="first")
    cohort["band"] = pd.qcut(cohort["x"], groups)
    fit = rs.cox(f"Surv(time, event) ~ quantile_groups(x, {groups})", cohort)
    assert_same_fit(fit, rs.cox("Surv(time, event) ~ band", cohort))
    assert fit.summary().index[-1] == f"quantile_groups(x, {groups})[T.Q{groups}]"


@pytest.mark.parametrize("method", METHODS)
def test_every_case_cohort_estimator_cuts_at_the_weighted_quantiles(cohort, method):
    stratified = rs.design.case_cohort("sub_z", strata="z")
    design = stratified if method.startswith("borgan") else SUBCOHORT
    assert cuts(fit_by(method, FORMULA, cohort)) == weighted_cuts(cohort, design)


def test_designs_weights_and_imputation_all_cut_there(cohort):
    expected = weighted_cuts(cohort, SUBCOHORT)
    cohort["w"] = SUBCOHORT.weights(cohort, FORMULA)
    cohort["x"] = cohort["x"].where(cohort["w"] > 0)
    assert cohort["x"].quantile(QUARTERS).tolist() != expected
    fit = rs.cox(FORMULA, cohort, design=SUBCOHORT)
    assert cuts(fit) == expected
    assert cuts(rs.cox(FORMULA, cohort, weights="w")) == expected
    assert cuts(rs.augmented_cox(FORMULA, cohort, design=SUBCOHORT)) == expected
    assert cuts(rs.imputed_cox(FORMULA, cohort, imputations=2, seed=1)) == expected
    study = read_study(parse_survival(FORMULA), cohort, "x", None, None)
    assert study.table.memory.cuts["quantile_groups(x, 4)"].points == expected
    filled = FORMULA.replace("(x,", "(x.fillna(0),")  # which is computed before there are weights
    assert cuts(rs.cox(filled, cohort, design=SUBCOHORT)) == expected
    curves = rs.kaplan_meier("Surv(time, event) ~ quantile_groups(x, 4)", cohort, design=SUBCOHORT)
    line = "quantile_groups(x, 4) is cut at " + ", ".join(f"{cut:.4g}" for cut in cuts(fit))
    assert line in repr(fit)
    assert line in repr(curves)


@pytest.mark.parametrize("model", [rs.weibull, rs.piecewise_cox])
def test_other_models_print_their_cuts(cohort, model):
    fit = model("Surv(time, event) ~ quantile_groups(x, 2)", cohort)
    assert f"is cut at {cohort['x'].median():.4g}" in repr(fit)


def test_matched_sets_are_cut_among_their_controls(cohort):
    fit = rs.conditional_logistic("event ~ quantile_groups(x, 2) + strata(centre)", cohort)
    assert cuts(fit) == pytest.approx([cohort.loc[cohort["event"] == 0, "x"].median()])


def test_split_rows_count_once_if_people_are_named(cohort):
    rows = split(cohort, np.where(cohort["x"] > 0, 3, 0))
    for design in (None, SUBCOHORT):
        whole, parts = (rs.cox(FORMULA, d, cluster="id", design=design) for d in (cohort, rows))
        assert_same_fit(whole, parts)
    with pytest.raises(rs.DataError, match="counted as a person"):
        rs.cox(FORMULA, rows)


def test_a_new_person_at_a_cut_is_in_the_lower_group(cohort):
    fit = rs.cox(FORMULA, cohort)
    cut = cuts(fit)[0]
    rows = fit._coding.people({"x": [-99, cut, cut + 1e-9, 99], "z": 0}).x
    assert rows[:, :3].tolist() == [[0, 0, 0], [0, 0, 0], [1, 0, 0], [0, 0, 1]]


@pytest.mark.parametrize(
    ("lower", "upper", "labels"), [(0.6, 1, ["Q1-Q2", "Q3", "Q4"]), (0, 0.6, ["Q1", "Q2", "Q3-Q4"])]
)
def test_ties_merge_groups_with_a_warning(cohort, lower, upper, labels):
    cohort["x"] = cohort["x"].clip(*cohort["x"].quantile([lower, upper]))
    with pytest.warns(rs.DataWarning, match="0% of the cohort have the one value"):
        fit = rs.cox(FORMULA, cohort)
    assert fit.dose_response("x").summary().index.tolist() == labels


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("quantile_groups(np.minimum(x, -2), 4)", "everyone in one group"),
        ("quantile_groups(x, 1)", "from 2 to 100"),
        ("quantile_groups(x, [0, 1])", "np.digitize"),
        ("quantile_groups(group)", "read as text"),
        ("ntile(x, 4)", "quantile_groups"),
    ],
)
def test_refusals(cohort, term, message):
    with pytest.raises(rs.DataError, match=message):
        rs.cox(f"Surv(time, event) ~ {term}", cohort)
