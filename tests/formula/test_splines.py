"""Natural and restricted cubic splines."""

import numpy as np
import pandas as pd
import pytest
from support import answers

import riskset as rs
from riskset.data.table import Table
from riskset.formula.covariates import read_covariates
from riskset.formula.parsing import parse_terms


def coded(term, x):
    return read_covariates(parse_terms(term), Table.of(pd.DataFrame({"x": x}), ["x"]))


def knots(term, x):
    return coded(term, x)[1].memory.found[term]["knots"]


@pytest.mark.parametrize("r", answers("splines"), ids=lambda r: r["term"])
def test_ns_is_rs_column_for_column_for_new_people_too(cohort, r):
    rows = coded(r["term"], cohort["x"])[1].people({"x": r["x"]}).x
    np.testing.assert_allclose(rows, r["basis"], atol=1e-9)


def test_rcs_has_harrells_columns():
    rows = coded("rcs(x, [0, 1, 3])", [-1, 0.5, 2, 4])[0]
    cubes = [0, 0.5**3, 2**3 - 1.5 * 1**3, 4**3 - 1.5 * 3**3 + 0.5 * 1**3]
    np.testing.assert_allclose(rows, np.column_stack([[-1, 0.5, 2, 4], np.divide(cubes, 3**2)]))


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("rcs(x, 3)", [100, 500, 900]),
        ("rcs(x, 4)", [50, 350, 650, 950]),
        ("rcs(x)", [50, 275, 500, 725, 950]),
        ("rcs(x, 7)", [25, 183.3, 341.7, 500, 658.3, 816.7, 975]),
    ],
)
def test_rcs_has_harrells_knots(term, expected):
    np.testing.assert_allclose(knots(term, np.arange(1001)), expected, atol=0.05)


def test_his_outer_knots_avoid_a_small_samples_ends_and_a_detection_limit():
    assert knots("rcs(x, 3)", np.arange(1, 22)).tolist() == [5, 11, 17]
    limited = np.append(np.zeros(600), np.arange(1, 1003))
    np.testing.assert_allclose(knots("rcs(x, 4)", limited), [1, 52, 502, 952])
    with pytest.warns(rs.DataWarning, match="3 different knots for the 5"):
        assert knots("rcs(x, 5)", np.arange(200) % 5).tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("ns(x, df=0)", "whole number"),
        ("ns(x, df=10000000)", "GB"),
        ("ns(x, knots=[0, 50])", "must lie between"),
        ("ns(x, knots=[0, 0])", "all different"),
        ("ns(x, knots=c(0, 1))", "Write a list"),
        ("ns(np.maximum(x, 0), df=4)", "% of the values are 0"),
        ("ns(group, df=2)", "read as text"),
        ("rcs(x, 2)", "from 3"),
        ("rcs(z, 3)", "3 different knots"),
    ],
)
def test_refusals(cohort, term, message):
    with pytest.raises(rs.DataError, match=message):
        rs.cox(f"Surv(time, event) ~ {term}", cohort)


@pytest.mark.parametrize("r", answers("knots"))
@pytest.mark.filterwarnings("ignore:Tied values leave")
def test_tied_values_get_hmiscs_knots(r):
    found = knots(f"rcs(x, {r['count']})", np.repeat(r["values"], r["repeats"]))
    np.testing.assert_allclose(found, r["knots"])
