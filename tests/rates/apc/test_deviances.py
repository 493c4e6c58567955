import numpy as np
import pandas as pd
import pytest
from support import answers, load

import riskset as rs
from riskset._book.reproduce.scorecard import score
from riskset._book.reproduce.stored import read_results


@pytest.mark.parametrize("case", answers("classical"), ids=lambda case: case["rows"])
def test_against_glm(case):
    table = load(case["data"]).query(case["rows"].replace("%%", "%"))
    ours = rs.apc_deviances(table).loc[case["model"]]
    assert ours["df"].tolist() == case["df"]
    np.testing.assert_allclose(ours["deviance"], case["deviance"], atol=1e-5)
    np.testing.assert_allclose(ours["aic"], case["aic"], atol=1e-5)


def test_the_nested_tests_are_those_of_epi():
    ours = rs.apc_deviances(load("bladder_it"))
    steps, within = ours["p_vs_simpler"], ours["p_vs_apc"]
    in_epis_order = [steps["Ad"], steps["AC"], within["AC"], within["AP"], steps["AP"]]
    np.testing.assert_allclose(in_epis_order, answers("epi_anova")[0]["p"], rtol=1e-4)


def test_the_published_answers_agree():
    assert [check.verdict for check in score(read_results("classical_apc"))] == ["agrees"] * 3


def test_two_by_two_by_hand():
    table = pd.DataFrame({"age": [0, 0, 1, 1], "period": [0, 1, 0, 1], "cases": [10, 30, 20, 20]})
    ours = rs.apc_deviances(table, exposure=None)
    assert ours.loc["A", "deviance"] == pytest.approx(20 * np.log(0.5) + 60 * np.log(1.5))
    assert ours.loc["A", "p"] == pytest.approx(np.exp(-ours.loc["A", "deviance"] / 2))
    assert ours.loc["APC", "df"] == 0
    assert np.isnan([ours.loc["APC", "p"], ours.loc["AP", "p_vs_simpler"]]).all()


def test_order_labels_units_split_rows_and_empty_cells_change_nothing():
    table = load("lung_be")
    halves = pd.concat(
        [table.assign(cases=table["cases"] // 2), table.assign(cases=(table["cases"] + 1) // 2)]
    )
    empty = pd.DataFrame({"age": [80], "period": [1955], "cases": [0], "years": [0.0]})
    other = pd.concat([halves, empty]).sample(frac=1, random_state=1)
    other = other.assign(
        age=[f"{a}-{a + 4}" for a in other["age"]],
        period=other["period"] + 10**6,
        years=other["years"] * 1e-6,
    )
    pd.testing.assert_frame_equal(rs.apc_deviances(other), rs.apc_deviances(table))


def test_each_group_is_analysed_alone():
    tables = {"Belgium": load("lung_be"), "Italy": load("bladder_it")}
    both = pd.concat(tables, names=["country"]).reset_index("country")
    ours = rs.apc_deviances(both, group="country")
    for name, table in tables.items():
        pd.testing.assert_frame_equal(ours.loc[name], rs.apc_deviances(table))


def test_small_counts_are_flagged():
    assert not rs.apc_deviances(load("lung_dk"))["sparse"].any()
    assert rs.apc_deviances(load("testis_dk").query("age < 12"))["sparse"].all()


def test_one_period_is_refused():
    with pytest.raises(rs.DataError, match="one period only"):
        rs.apc_deviances(load("lung_be").query("period == 1955"))


def test_no_exposure_is_one_unit_in_each_cell():
    table = load("lung_be")
    split = pd.concat([table, table.head(5).assign(cases=0)]).drop(columns="years")
    ours = rs.apc(split, exposure=None, effects="AC", overdispersion=False)
    ones = rs.apc(table.assign(years=1), effects="AC", overdispersion=False)
    pd.testing.assert_frame_equal(ours.summary(), ones.summary())
