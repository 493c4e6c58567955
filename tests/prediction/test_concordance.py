import pickle

import numpy as np
import pandas as pd
import pytest
from support import METHODS, answers, fit_by, load, split

import riskset as rs

OUTCOME = "Surv(entry, time, event)"
BASE, FULL = f"{OUTCOME} ~ z", f"{OUTCOME} ~ z + x"
DESIGN = rs.design.case_cohort("sub")


def assert_same(a, b):
    pd.testing.assert_frame_equal(a.summary(), b.summary(), rtol=1e-7)


def gain(data, **arguments):
    return rs.cox(FULL, data, **arguments).concordance_gain(rs.cox(BASE, data, **arguments))


def by_every_pair(data, fit, weight):
    """C, and its derivative in the log of each weight."""
    risk = (data[["z", "x"]] @ fit.summary()["estimate"]).to_numpy()
    entry, time, event = (data[name].to_numpy() for name in ("entry", "time", "event"))
    outlasts = (entry < time[:, None]) & (time[:, None] < time)
    pair = np.outer(event * weight, weight) * outlasts
    score = (1 + np.sign(risk[:, None] - risk)) / 2
    c = (pair * score).sum() / pair.sum()
    excess = pair * (score - c) / pair.sum()
    return c, excess.sum(axis=0) + excess.sum(axis=1)


@pytest.mark.parametrize("case", answers("concordance"), ids=lambda case: case["formula"])
def test_c_and_its_gain_equal_rs(case):
    data = load(case["data"])
    fit, base = (rs.cox(case[name], data, **case["arguments"]) for name in ("formula", "base"))
    table = fit.concordance_gain(base).summary()
    np.testing.assert_allclose(table[["estimate", "se"]].T, [case["estimate"], case["se"]], 1e-7)
    alone = fit.concordance()
    assert [alone.estimate, alone.se, alone.lower, alone.upper] == pytest.approx(
        list(table.loc["C"])
    )


def test_five_people_by_hand():
    # Of 7 pairs, the first case wins 2 and ties 1, the second ties 2, and the third wins 1.
    data = pd.DataFrame({"t": [1, 1, 1, 2, 3], "d": [1, 1, 0, 1, 0], "x": [1, 0, 0, 1, 0]})
    with pytest.warns(rs.DataWarning, match="only 3 events"):
        found = rs.cox("Surv(t, d) ~ x", data).concordance()
    assert found.estimate == pytest.approx((2.5 + 1 + 1) / 7)
    assert 0 <= found.lower < found.upper <= 1


def test_a_case_cohort_design_weights_the_pairs_and_adds_the_draws_variance():
    data = load()
    fit, weight = rs.cox(FULL, data, design=DESIGN), DESIGN.weights(data, FULL).to_numpy()
    c, u = by_every_pair(data, fit, weight)
    drawn = (data["sub"] == 1) & (data["event"] == 0)
    share = drawn.sum() / (data["event"] == 0).sum()
    of_cohort = (u[weight > 0] ** 2 / weight[weight > 0]).sum()
    of_draw = (1 - share) * drawn.sum() * u[drawn].var(ddof=1)
    found = fit.concordance()
    assert found.estimate == pytest.approx(c, rel=1e-12)
    assert found.se == pytest.approx(np.sqrt(of_cohort + of_draw), rel=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_every_case_cohort_estimator_is_judged_on_the_weighted_sample(method):
    data = load()
    design = rs.design.case_cohort("sub_z", strata="z") if "borgan" in method else DESIGN
    fit = fit_by(method, FULL, data)
    c, _ = by_every_pair(data, fit, design.weights(data, FULL).to_numpy())
    assert fit.concordance().estimate == pytest.approx(c, rel=1e-12)
    weighted = rs.cox(FULL, data, design=design)
    assert fit.concordance().se == pytest.approx(weighted.concordance().se, rel=0.05)


def test_an_augmented_fit_is_judged_by_its_own_coefficients():
    data = load()
    weight = DESIGN.weights(data, FULL).to_numpy()
    fit = rs.augmented_cox(FULL, data.assign(x=data["x"].where(weight > 0)), design=DESIGN)
    assert fit.concordance().estimate == pytest.approx(by_every_pair(data, fit, weight)[0])
    assert fit.concordance().estimate != fit.weighted.concordance().estimate


def test_the_sample_alone_with_the_cohorts_size_gives_the_same():
    data = load()
    alone = rs.design.case_cohort("sub", cohort_size=len(data))
    assert_same(gain(data.query("sub == 1 | event == 1"), design=alone), gain(data, design=DESIGN))


@pytest.mark.parametrize("design", [None, DESIGN])
def test_order_units_and_split_rows_change_nothing(design):
    data = load()
    moved = data.assign(x=1e6 + data["x"], z=1e-6 * data["z"]).sample(frac=1, random_state=1)
    expected = gain(data, design=design)
    assert_same(gain(moved.set_axis([0] * len(data)), design=design), expected)
    assert_same(gain(split(data, 4.0), design=design, cluster="id"), expected)


def test_weights_that_count_people_equal_repeated_rows():
    data = load().assign(n=lambda table: 1 + table["id"] % 3)
    repeated = data.loc[data.index.repeat(data["n"])]
    counted = gain(data, weights="n", robust=False, ties="breslow")
    assert_same(counted, gain(repeated, ties="breslow"))


def test_a_base_with_more_people_is_judged_on_those_with_the_marker():
    data = load()
    data["x"] = data["x"].where(data["id"] % 7 > 0)
    with pytest.warns(rs.DataWarning, match="Dropped"):
        fit = rs.cox(FULL, data)
    base = rs.cox(BASE, data)
    assert_same(fit.concordance_gain(base), gain(data.dropna()))
    with pytest.raises(rs.DataError, match="base model lacks people"):
        base.concordance_gain(fit)


def test_fits_that_cannot_be_compared_are_refused():
    data = load()
    fit = rs.cox(FULL, data)
    for base, message in [
        (rs.cox(BASE, data[::-1]), "different tables"),
        (rs.cox("Surv(time, event) ~ z", data), "different outcomes"),
        (rs.cox(f"{BASE} + strata(centre)", data), "different strata"),
        (BASE, "base must be"),
    ]:
        with pytest.raises(rs.DataError, match=message):
            fit.concordance_gain(base)
    with pytest.raises(rs.DataError, match="level"):
        fit.concordance(95)
    with pytest.raises(rs.DataError, match="no pair"):
        rs.cox("Surv(t, d) ~ x", data.assign(t=1, d=1)).concordance()


def test_doubtful_intervals_warn():
    data = load()
    with pytest.warns(rs.ConvergenceWarning):
        fit = rs.cox(f"{FULL} + safe", data.assign(safe=(data["event"] == 0) & (data["id"] < 50)))
    with pytest.warns(rs.ConvergenceWarning, match="flatters"):
        fit.concordance()


def test_a_gain_prints_plots_and_travels():
    found = pickle.loads(pickle.dumps(gain(load(), design=DESIGN)))
    assert found.estimate == found.summary().loc["gain", "estimate"]
    assert f"{found.lower:.4f} to {found.upper:.4f}" in repr(found)
    drawn = found.plot().lines[0].get_xdata()
    assert drawn[1] - drawn[0] == pytest.approx(found.estimate)


@pytest.mark.parametrize("design", [None, DESIGN, DESIGN.subset("w < w_limit")])
def test_split_rows_with_an_id_give_the_same_gain(design):
    data = load().assign(w_limit=lambda d: d["w"].quantile(0.7))
    rows = split(split(data, 2.0), 4.0).sample(frac=1, random_state=1)
    found, expected = gain(rows, design=design, id="id"), gain(data, design=design)
    np.testing.assert_allclose(found.summary(), expected.summary(), atol=1e-9)
    with pytest.raises(rs.DataError, match="follow-up is split.*id="):
        gain(rows, design=design)


def test_a_subset_has_its_own_pairs_with_the_whole_designs_weights():
    data = load()
    weight = DESIGN.weights(data, FULL) * (data["x"] < 0.5)
    found = rs.cox(FULL, data, design=DESIGN.subset("x < 0.5")).concordance()
    expected = rs.cox(FULL, data.assign(weight=weight), weights="weight").concordance()
    assert found.estimate == pytest.approx(expected.estimate)
