import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from support import load

import riskset as rs


@pytest.fixture(scope="module")
def lung():
    return load("lung_dk")


@pytest.fixture(scope="module")
def fit(lung):
    return rs.apc(lung, overdispersion=False)


@pytest.fixture(scope="module")
def sexes():
    table = load("deaths_dk").query("50 <= age < 80 and period < 2009")
    table = table.assign(age=table["age"] // 5 * 5, period=(table["period"] + 1) // 5 * 5 - 1)
    table = table.groupby(["sex", "age", "period"], as_index=False).sum()
    return table.assign(age=[f"{a}-{a + 4}" for a in table["age"]])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def web_tool(table, a0=60, p0=1968):
    """The NCI tool's parameters: an intercept, two slopes, and bends at right angles to a line.

    Returns the design matrix, and the rows that turn its coefficients into each quantity.
    """
    x = {"age": table["age"] - a0, "period": table["period"] - p0}
    x["cohort"] = x["period"] - x["age"]
    parts = [np.column_stack([np.ones(len(table)), x["age"], x["cohort"]])]
    for values in x.values():
        line, levels = (
            sm.add_constant(values.to_numpy(float)),
            pd.get_dummies(values).to_numpy(float),
        )
        parts.append((levels - line @ np.linalg.lstsq(line, levels)[0])[:, 1:-1])
    design = np.hstack(parts)
    owner = np.repeat(["line", *x], [part.shape[1] for part in parts])
    one, age_slope, drift = np.eye(3, design.shape[1])
    at, bends = {}, {}
    for name, values in x.items():
        at[name], first = np.unique(values, return_index=True)
        bends[name] = design[first] * (owner == name)
    reference = {name: bends[name][at[name] == 0] for name in x}
    by_age = one + np.outer(at["age"], age_slope) + bends["age"]
    rows = {
        "net": drift[None],
        "longitudinal": by_age + reference["cohort"],
        "cross-sectional": by_age - np.outer(at["age"], drift) + reference["period"],
        "local": np.array(
            [np.polyfit(at["period"], design[x["age"] == a], 1)[0] for a in at["age"]]
        ),
    }
    for name in ("period", "cohort"):
        rows[name] = np.outer(at[name], drift) + bends[name] - reference[name]
    return design, rows


def measures(fit):
    return {
        "net": fit.net_drift(),
        "longitudinal": fit.age_curve(),
        "cross-sectional": fit.age_curve(period=1968),
        "local": fit.local_drift(),
        "period": fit.rate_ratios("period"),
        "cohort": fit.rate_ratios("cohort"),
    }


def test_the_definitions_are_the_web_tools(lung, fit):
    design, rows = web_tool(lung)
    beta = np.linalg.lstsq(design, fit.fitted()["estimate"])[0]
    for name, table in measures(fit).items():
        np.testing.assert_allclose(table["estimate"], rows[name] @ beta, atol=1e-8, err_msg=name)
        assert table["identified"].all()


def test_with_little_smoothing_they_are_the_classical_fits(lung):
    design, rows = web_tool(lung)
    glm = sm.GLM(lung["cases"], design, sm.families.Poisson(), exposure=lung["years"]).fit()
    rough = rs.apc(lung, overdispersion=False, priors=rs.priors.gamma(100, 1e4))
    for name, table in measures(rough).items():
        se = np.sqrt(np.diag(rows[name] @ glm.cov_params().to_numpy() @ rows[name].T))
        assert (np.abs(table["estimate"] - rows[name] @ glm.params) <= 0.25 * se + 1e-9).all(), name
        np.testing.assert_allclose(table["se"], se, rtol=0.02, atol=1e-9, err_msg=name)


def test_a_steady_rise_of_two_percent(lung):
    rates = np.exp(0.05 * lung["age"]) * 1.02 ** (lung["period"] - 1968) / 100
    table = lung.assign(cases=(lung["years"] * rates).round())
    fit = rs.apc(table, effects="AC", overdispersion=False)
    for change in (fit.net_drift(), fit.local_drift(), fit.annual_change({40: 3, 45: 1})):
        np.testing.assert_allclose(change["percent"], 2, atol=0.005)
    ratios = fit.rate_ratios("cohort", reference=1903)
    assert ratios.loc[1903, ["ratio", "ratio_lower", "ratio_upper"]].tolist() == [1, 1, 1]
    assert ratios.loc[1913, "ratio"] == pytest.approx(1.02**10, rel=1e-3)
    assert fit.age_curve(cohort=1908).loc[60, "rate"] == pytest.approx(np.exp(3) / 100, rel=1e-3)


def test_the_annual_change_is_the_slope_of_the_standardised_rate(fit):
    standard = {50: 5, 55: 4, 60: 4, 65: 3}
    rates = fit.standardised(standard).query("1953 <= period <= 1978")
    slope = np.polyfit(rates["period"], np.log(rates["rate"]), 1)[0]
    change = fit.annual_change(standard, first=1953, last=1978)
    assert change["estimate"].item() == pytest.approx(slope)
    one_age, local = fit.annual_change({60: 1}).iloc[0], fit.local_drift().loc[60]
    assert one_age["se"] == pytest.approx(local["se"], rel=0.05)


def test_groups_have_their_own_rows_where_they_differ(sexes):
    fit = rs.apc(sexes, group="sex", effects="aPc", overdispersion=False)
    assert fit.net_drift().index.tolist() == ["female", "male"]
    assert fit.annual_change({"50-54": 1}).index.tolist() == ["female", "male"]
    cells = sexes.assign(log_rate=fit.fitted()["estimate"]).query(
        "sex == 'male' and age == '60-64'"
    )
    slope = np.polyfit(cells["period"], cells["log_rate"], 1)[0]
    assert fit.local_drift().loc[("male", "60-64"), "estimate"] == pytest.approx(slope)
    assert (fit.rate_ratios("period", reference=1979).xs(1979, level="period")["ratio"] == 1).all()
    assert [len(ax.get_legend().texts) for ax in fit.plot_trends()] == [2] * 4

    shared = rs.apc(sexes, group="sex", effects="AP", overdispersion=False)
    assert len(shared.net_drift()) == 1
    assert shared.age_curve().index.names == ["group", "age"]
    assert len(shared.plot_trends()) == 3


def test_unequal_widths_leave_some_ratios_to_the_prior(lung):
    fit = rs.apc(lung.query("age % 10 == 0"), overdispersion=False)
    assert not fit.rate_ratios("cohort")["identified"].all()
    assert fit.local_drift()["identified"].all()


def test_an_age_seen_once_has_no_local_drift(lung):
    fit = rs.apc(lung.query("age < 85 or period == 1993"), effects="AC", overdispersion=False)
    assert fit.local_drift().index.tolist() == list(range(40, 85, 5))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.rate_ratios("age"), "scale must be one of"),
        (lambda fit: fit.rate_ratios("cohort", reference=1900), "no cohort 1900.*minus an age"),
        (lambda fit: fit.age_curve(cohort=1903, period=1968), "only one"),
        (lambda fit: fit.annual_change({40: 1}, first=1968, last=1968), "first before last"),
        (lambda fit: fit.plot_trends(ax=plt.subplots()[1]), "4 panels"),
    ],
)
def test_bad_arguments(fit, call, message):
    with pytest.raises(rs.DataError, match=message):
        call(fit)


def test_what_a_model_lacks_is_refused(lung):
    fit = rs.apc(lung, exposure=None, effects="A", overdispersion=False)
    with pytest.raises(rs.DataError, match="no trend in time"):
        fit.net_drift()
    with pytest.raises(rs.DataError, match="no standardised rate"):
        fit.annual_change({40: 1})


def test_the_rate_plots_draw_the_observed_rates(lung):
    axes = rs.plot_rates(lung)
    assert [len(ax.lines) for ax in axes] == [11, 20, 10, 10]
    born = lung[lung["period"] - lung["age"] == 1903]
    expected = np.column_stack([born["age"], 1e5 * born["cases"] / born["years"]])
    np.testing.assert_allclose(axes[1].lines[9].get_xydata(), expected)


def test_the_heat_map_pools_bands_and_sets_zeros_apart():
    testis = load("testis_dk")
    (ax,) = rs.plot_rates(testis, view="lexis", width=5)
    zeros, rates = (mesh.get_array().reshape(18, 11) for mesh in ax.collections)
    cell = testis.query("30 <= age < 35 and period >= 1993")
    assert rates[6, 10] == pytest.approx(1e5 * cell["cases"].sum() / cell["years"].sum())
    assert 0 < zeros.count() == 18 * 11 - rates.count()


def test_rate_plots_of_groups_and_of_counts(sexes):
    axes = rs.plot_rates(sexes, view=["lexis", "age by cohort"], group="sex", exposure=None)
    assert [ax.get_title("left") for ax in axes] == ["female", "female", "male", "male"]
    assert axes[1].get_ylabel() == "Cases"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"width": 7}, "multiple"), ({"width": 0}, "positive"), ({"view": "lexus"}, "mean 'lexis'")],
)
def test_bad_plots(lung, arguments, message):
    with pytest.raises(rs.DataError, match=message):
        rs.plot_rates(lung, **arguments)


def test_poisson_fits_the_same_model_and_warns_of_its_slopes():
    table = load("lung_be").eval("cohort = period - age").eval("twin = age")
    fit = rs.apc(table, overdispersion=False)
    formula = "cases ~ rw2(age) + rw2(period) + rw2(cohort)"
    same = rs.poisson(formula, table, exposure="years")
    for column in ("estimate", "se"):
        np.testing.assert_allclose(same.fitted()[column], fit.fitted()[column], atol=1e-4)
    with pytest.warns(rs.DataWarning, match="can trade slopes"):
        bends = same.effect("cohort")
    np.testing.assert_allclose(bends, fit.effect("cohort")[bends.columns].astype(float), atol=1e-3)
    for wrong in (f"{formula} + cohort", formula.replace("cohort", "twin")):
        with pytest.raises(rs.DataError, match="collinear"):
            rs.poisson(wrong, table, exposure="years")
