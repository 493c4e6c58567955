"""Cases that are in no band: only in a total, under a code, or under a worded heading."""

import numpy as np
import pandas as pd
import pytest

import riskset as rs

AGES = ["0-39", "40-59", "60+"]


def table(ages=AGES):
    cells = pd.MultiIndex.from_product([ages, [2000, 2001]], names=["age", "period"])
    return cells.to_frame(index=False).assign(cases=np.arange(6) + 201, years=1e4)


def with_totals(cells, scale, more_cases, more_people=0):
    beside = "period" if scale == "age" else "age"
    sums = cells.groupby(beside, as_index=False)[["cases", "years"]].sum()
    sums[["cases", "years"]] += [more_cases, more_people]
    return pd.concat([cells, sums.assign(**{scale: "Total"})])


CASES, ADULTS = table()["cases"].sum(), ["20-39", "40-59", "60+"]


@pytest.mark.parametrize(
    ("given", "lost"),
    [
        (with_totals(table(), "age", 100).drop(columns="years"), 200),
        (with_totals(table(ADULTS), "age", 100), 200),
        (with_totals(table([75, 80, 85]), "age", 100), 200),
        (with_totals(table(), "period", 100), 300),
    ],
)
def test_a_total_of_the_same_people_with_many_more_cases_is_refused(given, lost):
    with pytest.raises(rs.DataError, match=f"have {lost} more than its bands.*remove the totals"):
        rs.rate_table(given)
    assert rs.rate_table(given[~given.eq("Total").any(axis=1)])["cases"].sum() == CASES


def test_a_few_more_cases_are_counted_aloud():
    with pytest.warns(rs.DataWarning, match="have 6 more than its bands.*by 0.5%"):
        assert rs.rate_table(with_totals(table(), "age", 3))["cases"].sum() == CASES


def test_a_total_of_other_ages_too_is_left_out():
    given = with_totals(table(ADULTS), "age", 100, more_people=1e4)
    assert rs.rate_table(given)["cases"].sum() == CASES
    with pytest.warns(rs.DataWarning, match="taken to be at other ages"):
        assert rs.rate_table(given.drop(columns="years"))["cases"].sum() == CASES


def test_a_suppressed_band_may_have_what_the_total_has_more():
    given = with_totals(table(), "age", 0).astype({"cases": object})
    given.iloc[0, 2] = "*"
    with pytest.warns(rs.DataWarning, match="suppressed"):
        assert rs.rate_table(given)["cases"].sum() == CASES - 201


def test_999_is_no_age():
    given = table([0, 5, 10])
    assert len(rs.rate_table(with_totals(given, "age", 0).replace({"age": {"Total": 999}}))) == 6
    with pytest.raises(rs.DataError, match="age is blank for 403"):
        rs.rate_table(pd.concat([given, given[:2].assign(age=999)]))


@pytest.mark.parametrize(
    ("headings", "message"),
    [
        (["Young", "40-59", "60+"], "'Young' stands beside the ages"),
        (["0-39", "40-59", "Older"], "'Older' stands beside the ages"),
        (["0-39", "40+", "Not recorded"], "'Not recorded' for 411"),
    ],
)
def test_a_worded_heading_does_not_lose_its_cases(headings, message):
    wide = table().pivot(index="period", columns="age", values="cases")
    with pytest.raises(rs.DataError, match=message):
        rs.rate_table(wide.set_axis(headings, axis=1))


def test_a_column_of_groups_may_stand_beside_the_ages():
    wide = pd.DataFrame({"year": 2000, "smoker": [0, 1], "40-59": [3, 5], "60+": [7, 8]})
    assert rs.rate_table(wide, by="smoker")["cases"].sum() == 23
