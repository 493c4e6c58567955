import numpy as np
import pandas as pd
import pytest

import riskset as rs
from riskset._book.reproduce.stored import read_results
from riskset.latent.random_walks import continue_walk, step_size, walk_shapes
from riskset.simulation.performance import proportion_mcse

LEVELS = [["f", "m"], range(40, 80, 5), range(1970, 2020, 5)]
TABLE = pd.MultiIndex.from_product(LEVELS, names=["sex", "age", "period"]).to_frame(index=False)
TRUTH = -6 + 0.07 * (TABLE["age"] - 60) - 0.02 * (TABLE["period"] - 1990) + (TABLE["sex"] == "m")
TABLE = TABLE.assign(years=1e5, cases=np.random.default_rng(1).poisson(1e5 * np.exp(TRUTH)))
PAST = TABLE["period"] < 2010


@pytest.fixture(scope="module")
def fit():
    return rs.apc(TABLE[PAST], group="sex", effects="aPc", correlated=True)


@pytest.mark.parametrize("order", [1, 2])
def test_a_continued_walk_takes_steps_like_its_own(order):
    knots, rng = 5.0 * np.arange(8), np.random.default_rng(1)
    values = walk_shapes(knots, order) @ rng.standard_normal((8 - order, 20_000))
    steps = step_size(knots, order) * rng.standard_normal((3, 20_000))
    whole = np.vstack([values, continue_walk(knots, values, np.array([40, 45, 50]), order, steps)])
    covariance = np.cov(np.diff(whole, order, axis=0))
    np.testing.assert_allclose(covariance / covariance[0, 0], np.eye(11 - order), atol=0.04)


def test_projections_follow_a_steady_trend(fit):
    grid, rows = fit.project(2), fit.project(TABLE[~PAST])
    assert (
        grid[["age", "period"]].to_numpy().tolist()
        == TABLE.loc[~PAST, ["age", "period"]].values.tolist()
    )
    np.testing.assert_allclose(grid["estimate"], rows["estimate"])
    assert ((rows["estimate"] - TRUTH[~PAST]).abs() < 2.5 * rows["se"]).all()
    assert grid.groupby("period")["se"].mean().is_monotonic_increasing
    assert TABLE.loc[~PAST, "cases"].between(rows["cases_lower"], rows["cases_upper"]).mean() > 0.9


def test_a_back_test_is_a_projection_from_the_earlier_periods(fit):
    whole = rs.apc(TABLE, group="sex", effects="aPc", correlated=True)
    cells, totals = whole.back_test(2, by_age=True), whole.back_test(2)
    columns = ["cases", "cases_lower", "cases_upper"]
    np.testing.assert_array_equal(cells[columns], fit.project(TABLE[~PAST])[columns])
    assert (
        totals["observed"].tolist()
        == TABLE[~PAST].groupby(["sex", "period"])["cases"].sum().tolist()
    )


def test_standardised_rates_average_the_smooth_rates(fit):
    standard = {"50-54": 3, "55-59": 1}
    table = fit.standardised(standard, future=1)
    assert table.loc[table["projected"], "period"].tolist() == [2010, 2010]
    rates = np.exp(fit.fitted(smooth=True)["estimate"]) * TABLE["age"].map({50: 0.75, 55: 0.25})
    expected = rates[PAST].groupby([TABLE["sex"], TABLE["period"]]).sum()
    np.testing.assert_allclose(table.loc[~table["projected"], "rate"], expected, rtol=0.005)


def test_an_open_band_and_a_missing_period():
    ages = TABLE["age"].map(lambda a: "<45" if a == 40 else f"{a}-{a + 4}")
    fit = rs.apc(TABLE.assign(age=ages).query("period != 2010"), effects="ap")
    assert fit.standardised({"<45": 1}, future=2)["period"].tolist()[-2:] == [2020, 2025]


def test_intervals_cover_when_the_model_is_true():
    table = read_results("extensions")["projections"].query("truth == 'walks from the prior'")
    assert (
        (table["coverage"] - 0.95).abs() <= 3 * proportion_mcse(0.95, table["replicates"])
    ).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.project(0), "at least 1"),
        (lambda fit: fit.project(TABLE), "not after"),
        (lambda fit: fit.project(TABLE[~PAST].assign(sex="x")), "group is not in the fit"),
        (lambda fit: fit.back_test(6), "at most 5"),
        (lambda fit: fit.standardised({40: 1, 50: 1}), "none skipped"),
        (lambda fit: fit.standardised({40: -1}), "0 or more"),
    ],
)
def test_impossible_requests(fit, call, message):
    with pytest.raises(rs.DataError, match=message):
        call(fit)
