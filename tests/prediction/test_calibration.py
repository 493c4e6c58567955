import pickle

import numpy as np
import pandas as pd
import pytest
from support import load, split

import riskset as rs

OUTCOME, TIME = "Surv(entry, time, event)", 5.0
FORMULA = f"{OUTCOME} ~ x + z + strata(centre)"
DESIGN = rs.design.case_cohort("sub")


@pytest.mark.parametrize("design", [None, DESIGN])
def test_the_table_is_each_quarters_mean_prediction_and_kaplan_meier_risk(design):
    data, outcome = load(), "Surv(time, event)"
    fit = rs.cox(f"{outcome} ~ x + z + strata(centre)", data, design=design)
    weight = np.ones(len(data)) if design is None else design.weights(data, outcome).to_numpy()
    risk = 1 - fit.survival(data, TIME)["survival"].to_numpy()
    middle = ((risk < risk[:, None]) @ weight + weight / 2) / weight.sum()
    quarter = np.minimum(4 * middle, 3).astype(int)
    curves = rs.kaplan_meier(f"{outcome} ~ quarter", data.assign(quarter=quarter), design=design)
    expected, table = curves.at(TIME), fit.calibration(TIME, groups=4).summary()

    assert np.abs(table["people"] - len(data) / 4).max() <= weight.max()
    means = np.bincount(quarter, weight * risk) / np.bincount(quarter, weight)
    np.testing.assert_allclose(table["predicted"], means)
    spans = pd.Series(risk).where(weight > 0).groupby(quarter).agg(["min", "max"])
    np.testing.assert_allclose(table[["lowest", "highest"]], spans)
    np.testing.assert_allclose(table["se"], expected["se"])
    flipped = 1 - expected[["survival", "upper", "lower"]]
    np.testing.assert_allclose(table[["observed", "lower", "upper"]], flipped)


def test_a_wrong_shape_shows_under_a_design_and_the_right_one_does_not():
    rng = np.random.default_rng(1)
    x = rng.normal(size=20_000)
    time = rng.exponential(30 / np.exp(0.5 * x + 0.3 * x**2))
    cohort = pd.DataFrame({"x": x, "t": time.clip(max=2), "d": time < 2})
    study = rs.draw.case_cohort("Surv(t, d)", cohort, size=2000, seed=rng)

    def furthest(terms):
        fit = rs.case_cohort(
            f"Surv(t, d) ~ {terms}", study, subcohort="subcohort", method="chen-lo"
        )
        table = fit.calibration(2).summary()
        return ((table["observed"] - table["predicted"]) / table["se"]).abs().max()

    assert furthest("x + I(x**2)") < 3 < 5 < furthest("x")


def test_split_rows_count_once_and_changing_covariates_are_refused():
    data = load()
    pieces = split(data, 4.0)
    whole, parts = (rs.cox(FORMULA, t, design=DESIGN, cluster="id") for t in (data, pieces))
    pd.testing.assert_frame_equal(*(fit.calibration(TIME, 3).summary() for fit in (whole, parts)))
    changing = rs.cox(FORMULA, pieces.assign(x=pieces["x"] + pieces["entry"]), cluster="id")
    with pytest.raises(rs.DataError, match="changes during follow-up"):
        changing.calibration(TIME)


def test_people_with_one_risk_stay_together_even_if_they_are_nearly_everyone():
    data = load().assign(rare=lambda table: table["id"] % 20 == 0)
    table = rs.cox("Surv(time, event) ~ rare", data).calibration(TIME).summary()
    assert sorted(table["measured"]) == [20, 380]


def test_groups_that_show_nothing_are_blank_with_a_warning():
    data = load()
    early = data.loc[data["event"] == 1, "time"].nsmallest(3).max()
    with pytest.warns(rs.DataWarning, match="no interval"):
        table = rs.cox("Surv(time, event) ~ x", data).calibration(early).summary()
    assert table["upper"].isna().equals(table["events"] == 0)
    gone = (data["z"] == 1) & (data["time"] > 4)
    data.loc[gone, ["time", "event"]] = 4, 0
    with pytest.warns(rs.DataWarning, match="under follow-up"):
        found = rs.cox("Surv(time, event) ~ z", data).calibration(TIME)
    assert found.summary()["observed"].isna().sum() == 1
    found.plot()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((1e6,), "Follow-up ends"),
        ((0,), "later time"),
        (([2, 3],), "one time"),
        ((TIME, 0), "groups"),
        ((TIME, 1000), "at most"),
        ((TIME, 5, 95), "level"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(rs.DataError, match=message):
        rs.cox(FORMULA, load()).calibration(*arguments)


def test_it_prints_plots_and_travels():
    found = pickle.loads(pickle.dumps(rs.cox(FORMULA, load()).calibration(TIME, 4)))
    table = found.summary()
    assert f"{table.loc[4, 'observed']:.4f}" in repr(found)
    np.testing.assert_array_equal(
        found.plot().lines[1].get_xydata(), table[["predicted", "observed"]]
    )


def test_a_subset_is_grouped_and_weighted_by_itself():
    data, design = load(), DESIGN.subset("x < 0.5")
    weighted = data.assign(weight=DESIGN.weights(data, OUTCOME) * (data["x"] < 0.5))
    whole, parts, expected = (
        fit.calibration(TIME, 3).summary()
        for fit in (
            rs.cox(FORMULA, data, design=design),
            rs.cox(FORMULA, split(data, 4.0)[::-1], design=design, id="id"),
            rs.cox(FORMULA, weighted, weights="weight"),
        )
    )
    pd.testing.assert_frame_equal(parts, whole)
    pd.testing.assert_frame_equal(whole.loc[:, :"observed"], expected.loc[:, :"observed"])


def test_someone_with_a_gap_counts_once():
    rows = split(split(load(), 3.0), 3.5).query("not (entry == 3 and time == 3.5 and id % 3 == 0)")
    table = rs.cox(FORMULA, rows, id="id").calibration(TIME, 3).summary()
    assert table["measured"].sum() == table["people"].sum() == rows["id"].nunique()
