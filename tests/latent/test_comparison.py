"""Fits are compared only on the same observations, and their draws can be saved."""

import numpy as np
import pandas as pd
import pytest

import riskset as rs


@pytest.fixture
def people():
    i = np.arange(120)
    table = pd.DataFrame({"died": 1 * (i % 4 == 0), "ill": 1 * (i % 4 == 1), "x": np.sin(i)})
    return table.assign(z=np.cos(i), years=1 + i / 7)


def refused(*fits):
    with pytest.raises(rs.DataError, match="different cells or people"):
        rs.compare_fits(fits)


@pytest.mark.parametrize("exposure", [None, "years"])
@pytest.mark.parametrize("renumber", [False, True])
def test_other_non_cases_are_other_data(people, exposure, renumber):
    tables = [people.drop(rows) for rows in ([1, 2, 3], [113, 114, 115])]
    tables = [table.reset_index(drop=renumber) if renumber else table for table in tables]
    refused(*(rs.poisson("died ~ x", table, exposure=exposure) for table in tables))


def test_another_outcome_with_as_many_cases(people):
    refused(rs.poisson("died ~ x", people), rs.poisson("ill ~ z", people))
    formulas = ["Surv(years, died) ~ x", "Surv(years, ill) ~ x"]
    refused(*(rs.piecewise_cox(formula, people, intervals=2) for formula in formulas))


def test_the_same_counts_in_other_cells():
    table = rs.datasets.load("lung_be")
    fit = rs.apc(table, effects="a")
    refused(fit, rs.apc(table.assign(period=-table["period"]), effects="a"))
    rs.compare_fits([fit, rs.apc(table[::-1].eval("years = years / 1000"), effects="ap")])


def test_split_rows_have_another_waic(people):
    early = people.assign(start=0.0, years=0.5, died=0)
    split = pd.concat([early, people.assign(start=0.5)], ignore_index=True)
    whole = rs.piecewise_cox("Surv(years, died) ~ x", people, intervals=2)
    refused(whole, rs.piecewise_cox("Surv(start, years, died) ~ x", split, intervals=2))


def test_the_same_rows_in_any_order_or_form_are_compared(people):
    shuffled = people.sample(frac=1, random_state=1)
    tables = [people, shuffled, shuffled.reset_index(drop=True), people.eval("years = 12 * years")]
    fits = [rs.poisson("died ~ x", table, exposure="years") for table in tables]
    fits.append(rs.poisson("died ~ x + offset(log(years))", people))
    assert rs.compare_fits(fits)["dic_above_best"].max() < 1e-3


@pytest.mark.parametrize(
    "right",
    ["rw2(x / 10)", "iid(`a/b`) + iid(`a÷b`)", "iid(g) + iid(g_at)", "iid(mixed)", "iid(`{long}`)"],
)
def test_the_draws_can_be_saved(people, right, tmp_path):
    i, long = people.index, "å" * 200
    levels = {"a/b": i % 3, "a÷b": i % 5, "g": i % 3 == 0, "g_at": i % 5, long: i % 3}
    people = people.assign(**levels, mixed=pd.Categorical.from_codes(i % 3, [1, "b\0", 2.5]))
    groups = rs.poisson("died ~ " + right.format(long=long), people).to_arviz(draws=3)
    groups.to_netcdf(str(tmp_path / "draws.nc"))
    names = [*groups.posterior.data_vars]
    assert len(names) == 3 + right.count("+")
    assert max(len(name.encode()) for name in [*names, *groups.posterior.dims]) < 256
