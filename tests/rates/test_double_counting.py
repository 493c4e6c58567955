import numpy as np
import pandas as pd
import polars as pl
import pytest

import riskset as rs
from riskset.rates.apc.cells import read_cells

TABLE = rs.datasets.load("deaths_dk").query("40 <= age < 80 and period >= 2008")
TABLE = TABLE.assign(age=TABLE["age"] // 5 * 5, sex=TABLE["sex"].astype(str))
TABLE = TABLE.groupby(["sex", "age", "period"], as_index=False)[["cases", "years"]].sum()
LABELLED = TABLE.assign(age=TABLE["age"].map(lambda a: f"{a}-{a + 4}"))


def with_total(column, label, table=TABLE, parts=None):
    keys = [name for name in ("sex", "age", "period") if name != column]
    parts = table if parts is None else table[table[column].isin(parts)]
    total = parts.groupby(keys, as_index=False)[["cases", "years"]].sum()
    return pd.concat([table, total.assign(**{column: label})], ignore_index=True)


def read(table, **names):
    usual = {"cases": "cases", "exposure": "years", "age": "age", "period": "period", "group": None}
    return read_cells(table, **usual | names)


BOTH = with_total("sex", "Both")
TWICE = {
    "both sexes": BOTH,
    "both and one sex": BOTH[BOTH["sex"] != TABLE["sex"][0]],
    "coded sexes": BOTH.assign(sex=pd.factorize(BOTH["sex"])[0]),
    "a word unknown": with_total("sex", "I alt"),
    "blank, with a note": BOTH.assign(
        sex=BOTH["sex"].replace("Both", None), note=np.where(BOTH["sex"] == "Both", "Total", None)
    ),
    "a wide band": with_total("age", "45-54", LABELLED, ["45-49", "50-54"]),
    "all ages": with_total("age", "All ages", LABELLED),
    "Polars": pl.DataFrame(BOTH.to_dict("list")),
}


@pytest.mark.parametrize("kind", TWICE)
def test_a_total_beside_its_parts_is_refused(kind):
    with pytest.raises(rs.DataError, match=r"counted twice|same place|rows of totals"):
        rs.apc(TWICE[kind])
    with pytest.raises(rs.DataError, match="counted twice"):
        rs.poisson("cases ~ age + period", TWICE[kind], exposure="years")


@pytest.mark.parametrize("kind", ["both sexes", "coded sexes"])
def test_a_total_is_refused_as_a_group_too(kind):
    with pytest.raises(rs.DataError, match="counted twice"):
        rs.apc(TWICE[kind], group="sex")
    with pytest.raises(rs.DataError, match="counted twice"):
        rs.poisson("cases ~ age + period + C(sex)", TWICE[kind], exposure="years")


def test_bands_that_overlap_are_refused_unless_their_groups_differ():
    shifted = LABELLED.query("age == '40-44' and sex == sex.iloc[0]").assign(age="42-46")
    with pytest.raises(rs.DataError, match="'40-44', '42-46' of 'age' overlap"):
        read(pd.concat([LABELLED, shifted]), group="sex")
    assert len(read(pd.concat([LABELLED, shifted.assign(sex="x")]), group="sex").groups) == 3


def test_a_population_repeated_for_each_cause_is_refused():
    men = TABLE.query("sex == sex.iloc[0]")
    causes = pd.concat([men.assign(cause="a"), men.assign(cause="b", cases=men["cases"] // 3)])
    with pytest.raises(rs.DataError, match="differ in 'cause' repeat one exposure"):
        read(causes)
    assert read(causes, group="cause").groups == ["a", "b"]


@pytest.mark.parametrize(
    "table",
    [
        TABLE,
        TABLE.assign(sex="Both", race="All races"),
        TABLE.assign(sex=np.where(TABLE["period"] < 2011, "Both", TABLE["sex"])),
        TABLE.assign(operation=np.where(TABLE["sex"] == TABLE["sex"][0], "Total", "Partial")),
        TABLE.assign(operation=np.where(TABLE["sex"] == TABLE["sex"][0], "Partial", "Total")),
        TABLE.assign(side=np.resize(["Left", "Right", "Both"], len(TABLE))),
        TABLE.assign(rate=TABLE["cases"] / TABLE["years"], lists=[[1]] * len(TABLE)),
    ],
)
def test_rows_that_only_look_like_totals_are_added_up(table):
    assert read(table).counts.cases.sum() == TABLE["cases"].sum()


RATE = (1e5 * TABLE["cases"] / TABLE["years"]).round()


@pytest.mark.parametrize(
    ("table", "column", "message"),
    [
        (TABLE.assign(y=RATE + 0.5), "y", "not a rate"),
        (TABLE.assign(y=RATE), "y", "it is 'cases' for each 100,000"),
        (TABLE.assign(crude_rate=RATE).drop(columns="cases"), "crude_rate", "named as a rate"),
        (TABLE.assign(val=RATE, metric_name="Rate"), "val", "'metric_name' is 'Rate'"),
    ],
)
def test_a_rate_is_refused_even_when_rounded(table, column, message):
    with pytest.raises(rs.DataError, match=message):
        rs.apc(table, cases=column)
    with pytest.raises(rs.DataError, match=message):
        rs.poisson(f"{column} ~ age", table, exposure="years")


MEN = TABLE.query("sex == sex.iloc[0]").drop(columns="sex")
PASTED = {
    "twice": pd.concat([MEN, MEN]),
    "three times": pd.concat([MEN] * 3),
    "one year again": pd.concat([MEN, MEN.query("period == 2010")]),
    "rare cases": pd.concat([MEN.assign(cases=np.resize([1, 0, 2], len(MEN)))] * 2),
}


@pytest.mark.parametrize("kind", PASTED)
def test_rows_that_were_pasted_in_again_are_refused(kind):
    with pytest.raises(rs.DataError, match="come again.*drop_duplicates"):
        read(PASTED[kind])
    with pytest.raises(rs.DataError, match="come again"):
        read(PASTED[kind], exposure=None)
    with pytest.raises(rs.DataError, match="come again"):
        rs.poisson("cases ~ age", PASTED[kind], exposure="years")
    assert read(PASTED[kind].drop_duplicates()).exposure.sum() == pytest.approx(MEN["years"].sum())


def two_causes(column, labels=("a", "b"), table=TABLE):
    """Each exposure is a count over a rate that has one decimal."""
    rows = [table.assign(**{column: x}, cases=table["cases"] // k) for k, x in enumerate(labels, 1)]
    rows = pd.concat(rows)
    return rows.assign(years=1e5 * rows["cases"] / (1e5 * rows["cases"] / rows["years"]).round(1))


@pytest.mark.parametrize(
    "table",
    [
        two_causes("cause_name"),
        two_causes("rei_name"),
        two_causes("what"),
        two_causes("cause_id", (410, 426)),
        two_causes("what").query("what == 'a' or sex == 'female'"),
        two_causes("rei_name", table=two_causes("cause_name")),
        two_causes("cause").assign(years=1e5),
    ],
)
def test_exposures_that_are_nearly_equal_are_one_population(table):
    with pytest.raises(rs.DataError, match="repeat one exposure"):
        read(table)
    with pytest.raises(rs.DataError, match="repeat one exposure"):
        rs.poisson("cases ~ age", table, exposure="years")


@pytest.mark.parametrize(
    "table",
    [
        two_causes("region"),
        two_causes("smoking").assign(
            years=lambda t: t["years"] * np.where(t["smoking"] == "a", 1, 1.01)
        ),
        pd.concat(
            [MEN.assign(cases=(MEN["cases"] + k) // 2, years=MEN["years"] / 2) for k in (0, 1)]
        ),
    ],
)
def test_different_people_in_like_numbers_are_added_up(table):
    assert read(table).counts.cases.sum() == table["cases"].sum()


def test_a_total_is_found_beside_suppressed_parts():
    hidden = (BOTH["sex"] != "Both") & (BOTH["age"] == 40)
    table = BOTH.assign(cases=BOTH["cases"].mask(hidden), cases_lower=0, cases_upper=400)
    with pytest.raises(rs.DataError, match="has the total 'Both'"):
        read(table)
