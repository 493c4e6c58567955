"""How the design is read from a table, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from support import METHODS, assert_same_fit, design, fit_by, split

import riskset as rs

FORMULA = "Surv(entry, time, event) ~ x + C(group)"


def sampled(cohort, method="prentice"):
    return (cohort["event"] == 1) | (cohort[design(method)["subcohort"]] == 1)


def size(cohort, method):
    return cohort["z"].value_counts() if method.startswith("borgan") else len(cohort)


@pytest.mark.parametrize("method", METHODS)
def test_three_ways_to_give_the_same_study(cohort, method):
    whole, rows = fit_by(method, FORMULA, cohort), sampled(cohort, method)
    blank = cohort.assign(x=cohort["x"].where(rows), group=cohort["group"].where(rows, ""))
    assert_same_fit(fit_by(method, FORMULA, blank), whole)
    assert_same_fit(fit_by(method, FORMULA, cohort[rows], cohort_size=size(cohort, method)), whole)


def test_an_unknown_outcome_is_not_taken_for_a_non_case(cohort):
    row = cohort.index[~sampled(cohort)][0]
    cohort["event"] = cohort["event"].mask(cohort.index == row)
    with pytest.warns(rs.DataWarning, match="1 in 'event'"):
        assert fit_by("chen-lo", FORMULA, cohort).cohort_size == len(cohort) - 1


def test_a_missing_value_in_one_row_leaves_the_persons_other_rows(cohort):
    rows = split(cohort, 4.0)
    person = rows.loc[(rows["sub"] == 1) & rows["id"].duplicated(), "id"].iloc[0]
    rows.loc[rows.index[rows["id"] == person][0], "x"] = np.nan
    with pytest.warns(rs.DataWarning, match="1 in 'x'"):
        fit = fit_by("chen-lo", FORMULA, rows, id="id")
    assert fit.sample_size == sampled(cohort).sum()
    assert_same_fit(fit, fit_by("chen-lo", FORMULA, rows.dropna(subset="x"), id="id"), 0.01)


def test_only_sampled_rows_need_the_cohort_size(cohort):
    with pytest.raises(rs.DataError, match="cohort_size.*too narrow"):
        fit_by("prentice", FORMULA, cohort[sampled(cohort)])


@pytest.mark.parametrize(
    ("method", "given", "message"),
    [
        ("prentice", 50, "cohort_size is 50, but the table has"),
        ("prentice", 400.5, "whole number"),
        ("prentice", "400", "whole number"),
        ("prentice", {0: 200, 1: 200}, "one number"),
        ("borgan-i", 400, "map each stratum"),
        ("borgan-i", {0: 300}, "no size for 1"),
        ("borgan-i", {0: 300, 1: 5}, "for stratum 1 is 5"),
        ("borgan-i", {0: 300, 1: 200, 2: 9}, "2, where nobody was sampled"),
    ],
)
def test_impossible_cohort_sizes(cohort, method, given, message):
    with pytest.raises(rs.DataError, match=message):
        fit_by(method, FORMULA, cohort[sampled(cohort, method)], cohort_size=given)


def test_a_stratum_needs_sampled_non_cases(cohort):
    non_cases = cohort.index[cohort.eval("z == 1 and event == 0")]
    cohort.loc[non_cases, "sub_z"] = 0
    with pytest.raises(rs.DataError, match="no non-case in stratum 1 of 'z'"):
        fit_by("borgan-ii", FORMULA, cohort)
    cohort.loc[cohort["z"] == 1, "sub_z"] = 0
    cohort.loc[non_cases[0], "sub_z"] = 1
    with pytest.warns(rs.DataWarning, match="only one non-case in stratum 1"):
        fit_by("borgan-ii", FORMULA, cohort)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(sub=d["sub"] + 1), "'sub' has the values 1, 2"),
        (lambda d: d.assign(sub=0), "Nobody is in the subcohort"),
        (lambda d: d.assign(sub=d["sub"].mask(d.index == 7)), "'sub' is missing in row 7"),
        (lambda d: d.assign(sub=d["event"]), "no non-case"),
        (lambda d: d.assign(time=d["time"].where(sampled(d), -1)), "'time' is negative"),
    ],
)
def test_bad_designs(cohort, change, message):
    with pytest.raises(rs.DataError, match=message):
        fit_by("prentice", FORMULA, change(cohort))


def test_the_method_must_match_the_sampling(cohort):
    with pytest.raises(rs.DataError, match="needs sampling_strata"):
        rs.case_cohort(FORMULA, cohort, subcohort="sub", method="borgan-i")
    with pytest.raises(rs.DataError, match="borgan-ii"):
        rs.case_cohort(FORMULA, cohort, subcohort="sub_z", sampling_strata="z")
    with pytest.raises(rs.DataError, match="Did you mean 'self-prentice'"):
        rs.case_cohort(FORMULA, cohort, subcohort="sub", method="SelfPrentice")


def test_a_subcohort_that_cannot_be_random_is_refused(cohort):
    rows = sampled(cohort)
    with pytest.raises(rs.DataError, match="marks the random sample only"):
        fit_by("prentice", FORMULA, cohort.assign(sub=rows))
    with pytest.raises(rs.DataError, match="cohort_size is the whole cohort's"):
        fit_by("prentice", FORMULA, cohort[rows], cohort_size=rows.sum())


def test_a_persons_rows_must_form_one_history(cohort):
    twice = pd.concat([cohort, cohort.query("event == 1 and sub == 1").head(1)], ignore_index=True)
    with pytest.raises(rs.DataError, match="overlaps another row with the same 'id'"):
        fit_by("prentice", FORMULA, twice, id="id")
    twice.loc[400, "sub"] = 0
    with pytest.raises(rs.DataError, match="'sub' changes within a person"):
        fit_by("prentice", FORMULA, twice, id="id")


def test_a_stray_non_case_does_not_pass_the_sample_off_as_the_cohort():
    wilms = rs.datasets.load("nwtco").query("rel == 1 or `in.subcohort`")
    with pytest.raises(rs.DataError, match="seems to be the sample"):
        rs.case_cohort(
            "Surv(edrel, (rel == 1) & (edrel < 1826)) ~ age", wilms, subcohort="in.subcohort"
        )
