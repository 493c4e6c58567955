"""Counts that a table hides or lacks."""

import numpy as np
import pandas as pd
import pytest

import riskset as rs
from riskset.data.errors import held_warnings

BOUNDS = ["cases_lower", "cases_upper"]
TESTIS = rs.rate_table(rs.datasets.load("testis_dk"), ages=range(15, 70, 5), periods=(1943, 1963))
PEOPLE, COUNTS = TESTIS.drop(columns="cases"), TESTIS.drop(columns="years")


def quietly(*tables, **arguments):
    with held_warnings():
        return rs.rate_table(*tables, **arguments)


def by_age(*counts, name="cases"):
    return pd.DataFrame({"age": range(len(counts)), "Year": 2000, name: counts})


@pytest.mark.parametrize(
    ("counts", "suppressed", "bounds"),
    [
        (["<5", 7], None, [0, 4]),
        (["<5", 7, 0], None, [1, 4]),
        (["<5", 2, 0], None, [0, 4]),
        (["≤ 5", 7], None, [0, 5]),
        (["1–4", 7], None, [1, 4]),
        (["<5", 7], (1, 9), [1, 4]),
        (["*", 7, 0], (0, 5), [0, 5]),
        (["Suppressed", 12], None, [np.nan, np.nan]),
    ],
)
def test_the_bounds_of_a_suppressed_count(counts, suppressed, bounds):
    table = quietly(by_age(*counts), suppressed=suppressed)
    np.testing.assert_array_equal(table[BOUNDS], [bounds, *[[n, n] for n in counts[1:]]])
    assert table["cases"].isna().tolist() == [True] + [False] * (len(counts) - 1)
    pd.testing.assert_frame_equal(quietly(table, suppressed=suppressed), table)


@pytest.mark.parametrize(
    ("name", "shown", "bounds"),
    [
        ("Deaths", [10, 400], [0, 9]),
        ("Deaths", [0, 400], [1, 9]),
        ("Deaths", [16, 17, 19], [0, 15]),
        ("Count", [40], [0, 15]),
        ("Deaths", [7, 40], [np.nan, np.nan]),
    ],
)
def test_cdc_wonders_rules(name, shown, bounds):
    table = by_age("Suppressed", *shown, name=name).assign(**{"Year Code": 2000})
    np.testing.assert_array_equal(quietly(table)[BOUNDS].iloc[0], bounds)


def test_bounds_add_up():
    table = quietly(by_age("<5", "1-4", 7, "*", 9, None, 8, "<5"), ages=[0, 3, 5, 7, 8])
    np.testing.assert_array_equal(table[BOUNDS], [[8, 15], [np.nan] * 2, [0, np.inf], [0, 4]])


def test_many_hidden_counts_are_not_added_up():
    single = rs.datasets.load("testis_dk").query("period < 1953")
    single = single.assign(cases=single["cases"].astype(object).mask(single["cases"] < 5, "<5"))
    with pytest.raises(rs.DataError, match="several suppressed counts.*only two limits"):
        rs.rate_table(single, ages=range(15, 70, 5))
    assert len(quietly(single, ages=(15, 65))) == 500


def test_bounds_that_are_not_known_can_be_given_later():
    with pytest.warns(rs.DataWarning, match=r"suppressed=\(1, 4\)"):
        table = rs.rate_table(by_age("*", 7))
    assert quietly(table, suppressed=(1, 4))[BOUNDS].iloc[0].tolist() == [1, 4]
    with pytest.raises(rs.DataError, match="from 6 to 9, but the table says '0-4'"):
        rs.rate_table(by_age("<5", 7), suppressed=(6, 9))


@pytest.mark.parametrize("mark", ["-", None])
def test_zeros_that_are_left_blank_are_refused_until_named(mark):
    table = TESTIS.assign(cases=TESTIS["cases"].astype(object).mask(TESTIS["cases"] == 0, mark))
    with pytest.raises(rs.DataError, match="blank in .* no count of 0.*blank=0"):
        rs.rate_table(table)
    pd.testing.assert_frame_equal(rs.rate_table(table, blank=0), TESTIS)
    assert quietly(table, blank="unknown")["cases"].isna().sum() == (TESTIS["cases"] == 0).sum()


def test_small_counts_that_have_no_row_are_refused_until_named():
    shown = COUNTS.query("cases >= 3")
    with pytest.raises(rs.DataError, match=r"no row for .* from 1 to 2.*absent=\(0, 9\)"):
        rs.rate_table(shown, PEOPLE)
    table = quietly(shown, PEOPLE, absent=(0, 2))
    same = table.merge(TESTIS, on=["age_start", "period"])
    assert len(same) == len(table) > len(shown)
    assert same["cases_y"].between(same["cases_lower"], same["cases_upper"]).all()
    assert len(quietly(shown, PEOPLE, absent="unknown")) == len(shown)
    with pytest.raises(rs.DataError, match="with no population"):
        rs.rate_table(TESTIS.query("cases >= 3"), absent=0)


def test_gaps_among_large_counts_or_beside_zeros_are_only_missing():
    lung = rs.datasets.load("lung_be")
    for table in (
        TESTIS.drop(index=range(0, 200, 9)),
        lung.drop(index=lung["cases"].nlargest(6).index),
    ):
        with pytest.warns(rs.DataWarning, match="There is no row for"):
            assert len(rs.rate_table(table)) == len(table)


def test_a_back_test_knows_only_the_bounds_of_what_is_hidden():
    table = quietly(
        TESTIS.assign(cases=TESTIS["cases"].astype(object).mask(TESTIS["cases"] < 3, "<3"))
    )
    with held_warnings():
        fit = rs.apc(table, effects="ap")
        test, ahead = fit.back_test(2), fit.project(1, trend="constant")
    last = table[table["period"] > 1960].groupby("period")[BOUNDS].sum()
    np.testing.assert_array_equal(test[["observed_lower", "observed_upper"]], last)
    assert test["observed"].isna().tolist() == list(last["cases_lower"] < last["cases_upper"])
    assert np.isfinite(ahead["se"]).all()
