"""The nested case-control design: the fast sums against plain ones over every pair."""

import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from support import assert_same_fit, load, with_causes

import riskset as rs

pytestmark = pytest.mark.filterwarnings("ignore:People with .* could never have been controls")
OUTCOME = "Surv(entry_tied, time_tied, cause > 0)"
MATCHES = [None, {"z": 0}, {"x": 0.5}, {"group": 0, "x": 1, "w": 0.75}]


def study(match, controls=2, seed=1):
    data = with_causes().assign(cause=lambda d: d["cause"] * (d["id"] % 4 == 0))
    drawn = {"controls": controls, "match": match}
    table = rs.draw.nested_case_control(OUTCOME, data, **drawn, whole_cohort=True, seed=seed)
    return table, {"control": "control", **drawn}


def eligible(data, match):
    """Case × person: who could have been drawn for whom."""
    cases = data[data["cause"] > 0]
    time = cases[["time_tied"]].to_numpy()
    could = (data["entry_tied"].to_numpy() < time) & (time <= data["time_tied"].to_numpy())
    for name, caliper in (match or {}).items():
        a, b = cases[[name]].to_numpy(), data[name].to_numpy()
        could &= np.abs(a - b) <= caliper + 1e-9 if caliper else a == b
    return could & (cases.index.to_numpy()[:, None] != data.index.to_numpy())


@pytest.mark.parametrize("match", MATCHES)
def test_samuelsens_weights_and_variance_by_every_pair(match, monkeypatch):
    monkeypatch.setattr(
        sys.modules["riskset.design.nested_case_control"], "_UNADJUSTED", 1
    )  # the closest matching reaches few
    data, arguments = study(match)
    could, m = eligible(data, match), 2
    r = np.maximum(could.sum(axis=1), m)[:, None]
    chance = np.where(data["cause"] > 0, 1, 1 - np.prod(1 - could * m / r, axis=0))
    design, measured = rs.design.nested_case_control(OUTCOME, **arguments), data["measured"]
    np.testing.assert_allclose(design.weights(data)[measured], 1 / chance[measured])

    formula = "Surv(entry_tied, time_tied, cause == 1) ~ x + z"
    data = data.assign(weight=design.weights(data))
    u = rs.cox(formula, data, weights="weight").residuals("dfbeta").to_numpy()
    could, p = could[:, measured], chance[measured]
    neither = np.where(r > m, 1 - m / np.maximum((r - m) * (r - 1), 1), 1)[:, :, None]
    together = np.prod(np.where(could[:, :, None] & could[:, None, :], neither, 1), axis=0)
    covariance = (together - 1) * np.outer(1 - p, 1 - p)
    pairs = covariance / np.maximum(covariance + np.outer(p, p), 1e-12)
    np.fill_diagonal(pairs, 1)
    fit = rs.cox(formula, data, design=design).summary()
    np.testing.assert_allclose(fit["se"], np.sqrt(np.diag(u.T @ pairs @ u)), rtol=0.01)


def test_controls_are_drawn_with_those_chances():
    match = {"z": 0, "x": 0.5}
    data, _ = study(match)
    could = eligible(data, match)
    chance = 1 - np.prod(1 - could * 2 / np.maximum(could.sum(axis=1), 2)[:, None], axis=0)
    drawn = np.mean([study(match, seed=seed)[0]["control"] for seed in range(100)], axis=0)
    spread = np.sqrt(chance * (1 - chance) / 100)
    assert (np.abs(drawn - chance) <= 4 * spread + 0.02).all()
    people = data.drop(columns=["control", "measured"])
    sets = rs.draw.nested_case_control(OUTCOME, people, controls=2, match=match, seed=1)
    assert set(sets.index[~sets["is_case"]]) == set(data.index[data["control"]])
    assert (
        sets.groupby("matched_set")["x"].agg(lambda x: (x - x.iloc[0]).abs().max()) <= 0.5
    ).all()


def test_logistic_weights_equal_those_of_statsmodels():
    data, arguments = study({"group": 0, "x": 1})
    others = data[data["cause"] == 0].astype({"control": int})
    chance = smf.logit("control ~ entry_tied + time_tied + group + x", others).fit(disp=0).predict()
    design = rs.design.nested_case_control(OUTCOME, **arguments, weights="logistic")
    np.testing.assert_allclose(design.weights(data)[others.index], others["control"] / chance)
    formula = "Surv(entry_tied, time_tied, cause == 1) ~ 1"
    known = rs.kaplan_meier(formula, data.assign(w=design.weights(data)), weights="w").at(10)
    assert rs.kaplan_meier(formula, data, design=design).at(10)["se"].item() < known["se"].item()


@pytest.mark.parametrize("weights", ["samuelsen", "logistic"])
def test_dates_strata_a_column_of_counts_and_split_rows_say_the_same(weights):
    data, _ = study({"z": 0, "family": 10})
    data["born"] = pd.Timestamp("1950-01-01") + pd.to_timedelta(data["family"], unit="D")
    formula, given = (
        "Surv(entry_tied, time_tied, cause == 1) ~ x",
        {"control": "control", "weights": weights},
    )
    plain = rs.design.nested_case_control(
        OUTCOME, **given, controls=2, match={"z": 0, "family": 10}
    )
    rows = rs.split_follow_up(
        "Surv(entry_tied, time_tied, cause)", data.assign(two=2).drop(columns="event"), at=[5]
    )
    other = rs.design.nested_case_control(
        "Surv(start, stop, event > 0) ~ strata(z)",
        **given,
        controls="two",
        match={"born": pd.Timedelta(days=10)},
    )
    parts = rs.cox("Surv(start, stop, event == 1) ~ x", rows, design=other, cluster="person")
    assert_same_fit(parts, rs.cox(formula, data, design=plain))


@pytest.mark.parametrize("weights", ["samuelsen", "logistic"])
def test_a_later_endpoint_has_weight_one_and_reuses_the_controls(weights):
    data, arguments = study({"z": 0})
    design = rs.design.nested_case_control(
        OUTCOME, **arguments, weights=weights, also="id % 10 == 1"
    )
    weight = design.weights(data)
    assert (weight[data["id"] % 10 == 1] == 1).all()
    assert ((weight > 0) == (data["measured"] | (data["id"] % 10 == 1))).all()
    before = rs.design.nested_case_control(OUTCOME, **arguments, weights=weights).weights(data)
    assert weight.equals(before.mask(data["id"] % 10 == 1, 1)) == (weights == "samuelsen")


def test_the_wilms_cohort_is_recovered():
    wilms, outcome = load("nwtco"), "Surv(edrel, rel)"
    drawn = {"controls": 2, "match": {"instit": 0, "age": 12}}
    table = rs.draw.nested_case_control(outcome, wilms, **drawn, whole_cohort=True, seed=1)
    table["histol"] = table["histol"].where(table["measured"])
    formula = f"{outcome} ~ C(histol) + C(instit) + age"
    fit = rs.cox(
        formula, table, design=rs.design.nested_case_control(outcome, control="control", **drawn)
    )
    gap = fit.summary()["estimate"] - rs.cox(formula, wilms).summary()["estimate"]
    assert (gap.abs() < 2 * fit.summary()["se"]).all()


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (
            lambda d: d.assign(
                x=d["x"].mask(d.index == 1, 99), control=d["control"] | (d.index == 1)
            ),
            {},
            "never at risk.*row 1",
        ),
        (lambda d: d.assign(x=d["x"].mask(d.index == 7)), {}, "'x' is missing in row 7"),
        (lambda d: d.assign(control=False), {}, "no controls"),
        (lambda d: d, {"match": ["x"]}, "match must map"),
        (lambda d: d, {"match": {"x": -1}}, "0 or a positive difference"),
        (lambda d: d, {"match": {"group": 1}}, "'group' holds text"),
        (lambda d: d, {"controls": 0}, "at least 1"),
        (lambda d: d, {"controls": "x"}, "not a whole number"),
        (lambda d: d, {"weights": "glm"}, "'samuelsen', 'logistic'"),
    ],
)
def test_data_that_contradict_the_design(change, arguments, message):
    data, drawn = study({"x": 0.5})
    with pytest.raises(rs.DataError, match=message):
        rs.design.nested_case_control(OUTCOME, **drawn | arguments).weights(change(data))


def test_the_sample_alone_a_wrong_count_and_unmatched_people_are_noticed():
    outcome = "Surv(edrel, rel)"
    table = rs.draw.nested_case_control(outcome, load("nwtco"), whole_cohort=True, seed=1)
    with pytest.raises(rs.DataError, match="seems to be the sample"):
        rs.design.nested_case_control(outcome, control="control").weights(table[table["measured"]])
    with pytest.raises(rs.DataError, match="where this design would give about"):
        rs.design.nested_case_control(outcome, control="control", controls=3).weights(table)
    fitted = rs.design.nested_case_control(
        outcome, control="control", controls=3, weights="logistic"
    )
    assert fitted.weights(table).sum() == pytest.approx(len(table), rel=0.1)
    data, arguments = study({"x": 0.01})
    with pytest.warns(rs.DataWarning, match="could never have been controls"):
        rs.design.nested_case_control(OUTCOME, **arguments).weights(data)


def test_no_risk_is_given_for_a_cohort_that_the_matching_does_not_reach():
    data, arguments = study({"x": 0.02})
    design, outcome = rs.design.nested_case_control(OUTCOME, **arguments), "Surv(time, cause == 1)"
    with pytest.raises(rs.DataError, match="add 'x' to the formula"):
        rs.cox(f"{outcome} ~ z", data, design=design)
    fit = rs.cox(f"{outcome} ~ x + z", data, design=design)
    for risk in (
        lambda: fit.survival({"x": 0, "z": 0}, 5),
        lambda: rs.kaplan_meier(f"{outcome} ~ 1", data, design=design),
        lambda: rs.fine_gray("Surv(time, cause) ~ x", data, design=design).risk({"x": 0}, 5),
    ):
        with pytest.raises(rs.DataError, match='nobody stands for them.*weights="logistic"'):
            risk()
    design = rs.design.nested_case_control(OUTCOME, **arguments, weights="logistic")
    found = rs.kaplan_meier(f"{outcome} ~ 1", data, design=design).at(8).iloc[0]
    truth = rs.kaplan_meier(f"{outcome} ~ 1", data).at(8)["survival"].item()
    assert found["lower"] < truth < found["upper"]
