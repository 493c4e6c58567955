"""Suppressed counts: the censored likelihood against exact answers, and all that follows a fit."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special, stats

import riskset as rs
from riskset.latent.censoring import Counts
from riskset.latent.kernels.laplace import interval
from riskset.latent.kernels.packed import Censored
from riskset.latent.laplace_approximation import LaplaceApproximation
from riskset.latent.predictive import log_censored_lognormal
from riskset.latent.pymc_engine import _log_chance
from riskset.mcmc.sampling import import_quietly
from riskset.rates.apc.cells import read_cells
from riskset.rates.counts import CountRows, refuse_unlike_rows

BOUNDS = [(1, 9), (0, 4), (3, 3), (10, np.inf), (5, 500), (0, 300)]


def registry(seed=1, ages=10, periods=8):
    rng = np.random.default_rng(seed)
    age, period = np.indices((ages, periods)).reshape(2, -1)
    table = pd.DataFrame({"age": 30 + 5 * age, "period": 1980 + 5 * period, "years": 1e5})
    log_mean = 0.3 * age + 0.04 * period + 0.05 * rng.normal(size=len(age))
    return table.assign(cases=rng.poisson(1.5 * np.exp(log_mean)))


def hidden(table, least=1, most=9):
    cases = table["cases"].mask(table["cases"].between(least, most))
    return table.assign(cases=cases, cases_lower=least, cases_upper=most)


def log_chance(mean, lower, upper):
    counts = np.arange(lower, min(upper, 2000) + 1)
    mean = np.asarray(mean)[..., None]
    return np.logaddexp.reduce(counts * np.log(mean) - mean - special.gammaln(counts + 1), axis=-1)


def log_likelihood(table, rate):
    """Of each row, for rates along the first axis."""
    terms = []
    for row in table.itertuples():
        ends = (row.cases_lower, row.cases_upper) if np.isnan(row.cases) else (row.cases,) * 2
        terms.append(log_chance(rate * row.years, *ends))
    return np.array(terms)


@pytest.mark.parametrize(("lower", "upper"), BOUNDS)
def test_the_chance_of_an_interval_and_its_derivatives(lower, upper):
    for eta in (-8.0, 0.5, 2.0, 4.0, 6.5):
        at, before, after = (
            np.array(interval(eta + step, float(lower), float(upper))) for step in (0, -1e-5, 1e-5)
        )
        assert at[0] == pytest.approx(log_chance(np.exp(eta), lower, upper), abs=1e-9)
        slopes = (after - before)[:3] / 2e-5 * [1, -1, 1]
        np.testing.assert_allclose(at[1:], slopes, rtol=1e-4, atol=1e-5)


def test_pymc_has_the_same_likelihood():
    pt = import_quietly("pytensor.tensor")
    lower, upper = np.array(BOUNDS, dtype=float).T
    eta = pt.vector()
    total = _log_chance(eta, lower, upper)
    function = import_quietly("pytensor").function(
        [eta], [total, pt.grad(total, eta)], "FAST_COMPILE"
    )
    for value in (0.5, 2.0, 6.3):
        exact = np.array([interval(value, a, b) for a, b in zip(lower, upper, strict=True)])
        found, gradient = function(np.full(len(lower), value))
        assert found == pytest.approx(exact[:, 0].sum())
        np.testing.assert_allclose(gradient, exact[:, 1], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("least", [0, 1])
def test_one_rate_against_its_exact_posterior(least):
    years = np.linspace(1, 7, 30)
    table = pd.DataFrame({"cases": np.random.default_rng(1).poisson(years), "years": years})
    table = hidden(table, least, 4)
    eta = np.linspace(-1, 1, 401)
    terms = log_likelihood(table, np.exp(eta))
    weight = special.softmax(terms.sum(axis=0))
    mean, sd = weight @ eta, np.sqrt(weight @ eta**2 - (weight @ eta) ** 2)

    fit = rs.poisson("cases ~ 1", table, exposure="years")
    assert fit.summary()["estimate"].item() == pytest.approx(mean, abs=0.01 * sd)
    assert fit.summary()["se"].item() == pytest.approx(sd, rel=0.01)
    at_mean, average = log_likelihood(table, np.exp(mean)).sum(), (terms @ weight).sum()
    spread = (terms**2 @ weight - (terms @ weight) ** 2).sum()
    evidence = special.logsumexp(terms.sum(axis=0)) + np.log(0.005 / np.sqrt(2000 * np.pi))
    exact = {
        "dic": 2 * at_mean - 4 * average,
        "waic": 2 * spread - 2 * np.log(np.exp(terms) @ weight).sum(),
        "log_marginal_likelihood": evidence,
    }
    assert fit.criteria()[list(exact)].to_dict() == pytest.approx(exact, abs=0.05)
    assert f"{table['cases'].isna().sum()} suppressed counts" in repr(fit)


def test_the_gradient_in_the_hyperparameters():
    model, theta = (
        rs.apc(hidden(registry()), effects="ap")._posterior.model,
        np.array([0.3, 0, 1.0]),
    )
    numeric = [
        (
            LaplaceApproximation(model, theta + e).log_density
            - LaplaceApproximation(model, theta - e).log_density
        )
        / 0.02
        for e in 0.01 * np.eye(3)
    ]
    np.testing.assert_allclose(LaplaceApproximation(model, theta).gradient(), numeric, atol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("least", [0, 1])
def test_inla_agrees_with_nuts(least):
    table = hidden(registry(), least, 4)
    inla, nuts = rs.apc(table, effects="ap"), rs.apc(table, effects="ap", engine="pymc", seed=1)
    for method in ("summary", "fitted"):
        a, b = getattr(nuts, method)(), getattr(inla, method)()
        assert ((a["estimate"] - b["estimate"]).abs() / a["se"]).max() < 0.15
        np.testing.assert_allclose(a["se"], b["se"], rtol=0.12)
    np.testing.assert_allclose(nuts.criteria()[:4], inla.criteria()[:4], atol=1.5)


@pytest.mark.parametrize("least", [0, 1])
def test_the_standardised_rate_is_recovered(least):
    ratios = []
    for table in map(registry, range(5)):
        censored, standard = hidden(table, least), dict.fromkeys(table["age"], 1)
        fitted = rs.apc(censored, effects="ap").standardised(standard)["rate"].mean()
        shown = censored.groupby("age")["cases"].mean().mean() / 1e5
        ratios.append(np.array([fitted, shown]) / (table["cases"].mean() / 1e5))
    with_bounds, without = np.mean(ratios, axis=0)
    assert with_bounds == pytest.approx(1, abs=0.05)
    assert without > 1.15


def test_rows_of_unlike_rates_are_not_pooled_where_counts_are_hidden():
    men = registry(periods=14).assign(sex="m", cases=lambda t: 4 * t["cases"])
    table = hidden(pd.concat([men, registry(2, periods=14).assign(sex="f", years=1.1e5)]))
    for model in (rs.apc, rs.apc_deviances):
        with pytest.raises(rs.DataError, match="their rates differ.*group="):
            model(table)
        model(table, group="sex")


@pytest.mark.slow
def test_rows_of_one_rate_are_rarely_refused():
    rng, refused = np.random.default_rng(1), 0
    for _ in range(3000):
        cell = np.arange(60).repeat(rng.integers(2, 6))
        years = rng.uniform(0.3, 2, len(cell))
        cases, least = rng.poisson(years * np.exp(cell / 15 - 1)), rng.integers(2)
        hide = (least <= cases) & (cases < 10)
        rows = CountRows(None, np.where(hide, least, cases), np.where(hide, 9, cases), years)
        try:
            refuse_unlike_rows(rows.pooled(cell))
        except rs.DataError:
            refused += 1
    assert refused < 3


def test_rows_of_one_cell_keep_their_own_bounds():
    halves = hidden(pd.concat([registry(1), registry(2).assign(years=9e4)], ignore_index=True))
    cells = rs.apc(halves, effects="ap", overdispersion=False)
    rows = rs.poisson("cases ~ rw2(age) + rw2(period)", halves, exposure="years")
    np.testing.assert_allclose(cells.fitted(), rows.fitted().iloc[:, :4], atol=2e-3)
    earlier = cells._refit(cells._layout.cells.before(2010))
    direct = rs.apc(halves[halves["period"] < 2010], effects="ap", overdispersion=False)
    pd.testing.assert_frame_equal(earlier.summary(), direct.summary(), atol=1e-6)


def test_the_classical_models_have_the_censored_maximum():
    table = hidden(registry(periods=3), most=4)
    models = rs.apc_deviances(table)

    def least(rows):
        loss = optimize.minimize_scalar(
            lambda eta: -log_likelihood(rows, np.exp(eta)).sum(), bounds=(-30, -5)
        )
        return loss.fun

    by_age = sum(least(rows) for _, rows in table.groupby("age"))
    saturated = sum(least(table.loc[[i]]) for i in table.index)
    assert models.loc["A", "aic"] == pytest.approx(2 * by_age + 20, abs=1e-4)
    assert models.loc["A", "deviance"] == pytest.approx(2 * (by_age - saturated), abs=1e-3)
    assert models["p"].isna().all()
    assert rs.apc_deviances(hidden(registry(), 0, 9))["deviance"].idxmin() == "APC"


@pytest.mark.parametrize(("lower", "upper"), BOUNDS[:4])
def test_overdispersion_is_integrated_out(lower, upper):
    counts = Counts(np.zeros(1), Censored.of([0], [1.0], [lower], [upper]))
    for log_mean, sd in [(-2, 0.3), (1.5, 0.01), (1.5, 0.6), (4, 0.5)]:
        kappa = sd * np.linspace(-9, 9, 181)
        height = np.exp(log_chance(np.exp(log_mean + kappa), lower, upper))
        exact = np.log(integrate.trapezoid(height * stats.norm.pdf(kappa, 0, sd), kappa))
        found = log_censored_lognormal(counts, np.array([[log_mean]], float), np.array([[sd]]))
        assert found.item() == pytest.approx(exact, abs=2e-3)


def test_arviz_has_the_likelihood_of_the_bounds_and_a_whole_table():
    table = hidden(registry())
    fit, blank = rs.poisson("cases ~ age", table, exposure="years"), table["cases"].isna()
    groups = fit.to_arviz(draws=5)
    intercept, slope = groups.posterior["beta"].to_numpy()[0, 0]
    rates = np.exp(intercept + slope * table["age"])
    exact = [log_likelihood(table.loc[[i]], rates[i]).item() for i in table.index]
    np.testing.assert_allclose(groups.log_likelihood["cases"][0, 0], exact, atol=1e-8)
    observed = pd.Series(groups.observed_data["cases"].to_numpy())
    assert (observed[~blank] == table["cases"][~blank]).all()
    assert observed[blank].mean() == pytest.approx(registry()["cases"][blank].mean(), abs=0.7)
    assert (groups.constant_data["cases_upper"].to_numpy()[blank] == 9).all()


def test_overdispersion_is_not_imagined_from_the_counts_that_remain():
    cases = np.random.default_rng(1).poisson(3, 2000)
    rs.poisson("cases ~ 1", hidden(pd.DataFrame({"cases": cases}), 1, 5))


def test_a_plot_leaves_out_a_band_with_a_hidden_count_and_does_not_inflate_it():
    table = hidden(registry())
    (ax,) = rs.plot_rates(table, view="age by period", width=10)
    known = table.groupby([table["period"] // 10, table["age"] // 10])["cases"].sum(min_count=4)
    drawn = np.concatenate([line.get_ydata() for line in ax.lines])
    np.testing.assert_allclose(drawn, known / 4)


def test_back_tests_compare_with_the_bounds():
    table = registry()
    found = rs.apc(hidden(table)).back_test(2, trend="auto")
    truth = table.groupby("period")["cases"].sum().to_numpy()[-2:]
    assert found["observed"].isna().all()
    assert ((found["observed_lower"] <= truth) & (truth <= found["observed_upper"])).all()
    whole = rs.apc(table).back_test(2, trend="auto")
    assert found["cases"].between(whole["cases_lower"], whole["cases_upper"]).all()


READERS = {
    "apc": rs.apc,
    "deviances": rs.apc_deviances,
    "plot": rs.plot_rates,
    "poisson": lambda t: rs.poisson(
        "cases ~ age + period", t, exposure="years", overdispersion=True
    ),
}


@pytest.mark.parametrize("read", READERS.values(), ids=READERS)
def test_suppressed_counts_without_bounds_are_refused(read):
    bare = hidden(registry()).drop(columns=["cases_lower", "cases_upper"])
    with pytest.raises(rs.DataError, match=r"assign\(cases_lower=1, cases_upper=9\)"):
        read(bare)
    with pytest.raises(rs.DataError, match="bounds are not given"):
        read(bare.assign(cases_lower=bare["cases"], cases_upper=bare["cases"]))


@pytest.mark.parametrize(
    "blank",
    [
        lambda t: t["cases"] < 10,
        lambda t: t["cases"] < 4,
        lambda t: t["cases"] < 18,
        lambda t: (t["cases"] < 6) | ((t["period"] == 2000) & (t["age"] > 60)),
    ],
)
def test_other_patterns_of_suppression_are_refused(blank):
    table = registry(periods=14)
    table["cases"] = table["cases"].mask(blank(table))
    with pytest.raises(rs.DataError, match="small counts were suppressed"):
        rs.apc(table)


def test_blanks_that_stand_for_no_cases_are_refused():
    table = registry().assign(cases=lambda t: (t["cases"] // 4).replace(0, np.nan))
    with pytest.raises(rs.DataError, match="write 0"):
        rs.apc(table)


def is_refused(table):
    try:
        with pytest.warns(rs.DataWarning, match="Dropped"):
            read_cells(
                table, cases="cases", exposure="years", age="age", period="period", group=None
            )
    except (rs.DataError, pytest.fail.Exception):
        return True
    return False


def test_a_missing_period_is_dropped():
    table = rs.datasets.load("lung_dk")
    assert not is_refused(
        table.assign(cases=table["cases"].mask(table["period"] == table["period"][3]))
    )


@pytest.mark.slow
def test_counts_missing_at_random_are_rarely_refused():
    rng, refused = np.random.default_rng(1), 0
    tables = [
        rs.datasets.load("lung_be"),
        rs.datasets.load("lung_dk"),
        registry().query("age > 50"),
    ]
    for trial in range(3000):
        table = tables[trial % 3]
        blank = rng.permutation(len(table)) < rng.integers(1, len(table) // 3)
        refused += is_refused(table.assign(cases=table["cases"].mask(blank)))
    assert refused < 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(cases_lower=10), "not the bounds of a count"),
        (lambda t: t.assign(cases_upper=4.5), "not the bounds of a count"),
        (lambda t: t.assign(cases=np.nan, cases_lower=0), "is 0 or may be"),
        (
            lambda t: t.assign(
                cases=t["cases"].fillna(0),
                cases_lower=t["cases"].fillna(1),
                cases_upper=t["cases"].fillna(9),
            ),
            "taken for 0",
        ),
    ],
)
def test_impossible_bounds_are_refused(change, message):
    with pytest.raises(rs.DataError, match=message):
        rs.apc(change(hidden(registry())))


def test_a_count_of_another_name_has_its_own_bounds():
    table = hidden(registry())
    named = table.rename(columns=lambda name: name.replace("cases", "all deaths"))
    fit = rs.poisson("`all deaths` ~ age", named, exposure="years")
    assert fit.summary().equals(rs.poisson("cases ~ age", table, exposure="years").summary())
    with pytest.raises(rs.DataError, match="which is suppressed"):
        rs.poisson("I(2 * cases) ~ age", table, exposure="years")
