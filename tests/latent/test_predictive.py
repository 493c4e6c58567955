import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import riskset as rs
from riskset.data import memory
from riskset.latent import results
from riskset.latent.predictive import log_poisson_lognormal
from riskset.latent.random_walks import step_size
from riskset.mcmc.sampling import import_quietly

az = import_quietly("arviz")
pytestmark = pytest.mark.filterwarnings(
    "ignore:Estimated shape parameter",  # of the models that are wrong on purpose
    "ignore:The inplace keyword",  # ArviZ 0.23 uses what pandas and Matplotlib have deprecated
    "ignore:Passing a dict or None as alias_mapping",
    "ignore:DataTree.ds is deprecated",  # and ArviZ 1 what xarray has
)


def rates(noise=0.25):
    levels = [["f", "m"], range(40, 80, 5), range(1980, 2010, 5)]
    table = pd.MultiIndex.from_product(levels, names=["sex", "age", "period"]).to_frame(index=False)
    rng = np.random.default_rng(1)
    truth = -6 + 0.07 * (table["age"] - 60) + rng.normal(0, noise, len(table))
    return table.assign(cases=rng.poisson(4e4 * np.exp(truth)), years=4e4)


def cohort(n=600):
    rng = np.random.default_rng(1)
    x, entry = rng.normal(size=n), rng.uniform(0, 1, n)
    death = np.sqrt(entry**2 + rng.exponential(6 * np.exp(-0.7 * x)))
    lost = entry + rng.uniform(0, 4, n)
    people = {"entry": entry, "exit": np.minimum(death, lost), "dead": death < lost, "x": x}
    return pd.DataFrame(people).assign(g=rng.choice(["a", "b"], n), k=rng.integers(5, size=n))


def pointwise_loo(draws):
    loo = az.loo(draws, pointwise=True)
    return np.asarray(loo.loo_i if hasattr(loo, "loo_i") else loo.elpd_i)


def loo_pit(draws, name):
    if az.__version__.startswith("0."):
        return np.asarray(az.loo_pit(draws, y=name))
    return np.asarray(az.loo_pit(draws, var_names=name)[name])


@pytest.mark.parametrize("sd", [1e-6, 0.05, 0.5, 1.5])
@pytest.mark.parametrize(("cases", "mean"), [(0, 0.01), (0, 30), (3, 1), (40, 5), (10**5, 9e4)])
def test_the_integral_over_a_cells_own_term(cases, mean, sd):
    kappa = sd * np.linspace(-40, 40, 400_001)
    terms = stats.poisson.logpmf(cases, mean * np.exp(kappa)) + stats.norm.logpdf(kappa, 0, sd)
    exact = special.logsumexp(terms) + np.log(kappa[1] - kappa[0])
    ours = log_poisson_lognormal(np.array([cases]), np.log([mean]), np.array([sd]))
    assert ours.item() == pytest.approx(exact, abs=2e-4)


@pytest.mark.parametrize("overdispersion", [False, True])
def test_a_cells_likelihood_by_hand(overdispersion):
    table = rates().query("sex == 'f'").sample(frac=1, random_state=1)
    table.loc[3, ["cases", "years"]] = 0
    draws = rs.apc(table, effects="a", overdispersion=overdispersion).to_arviz(draws=5)
    one, row = draws.posterior.isel(chain=0, draw=4), table.loc[10]
    log_rate = one["beta"].sel(term="intercept") + one["age"].sel(age_at=row["age"])
    mean, sd = row["years"] * np.exp(float(log_rate)), float(one["hyperparameter"][-1])
    chance = stats.poisson.pmf(row["cases"], mean)
    if overdispersion:
        chance, _ = integrate.quad(
            lambda z: stats.poisson.pmf(row["cases"], mean * np.exp(sd * z)) * stats.norm.pdf(z),
            -8,
            8,
        )
    cell = f"{row['age']}, {row['period']}"
    assert draws.log_likelihood["cases"].sel(cell=cell)[0, 4] == pytest.approx(np.log(chance))
    assert draws.observed_data["cases"].sel(cell=cell) == row["cases"]
    assert draws.constant_data["cell_cohort"].sel(cell=cell) == row["period"] - row["age"]
    assert draws.observed_data.sizes["cell"] == len(table) - 1


def test_leaving_a_cell_out_agrees_with_a_refit_and_finds_overdispersion():
    table, model = rates(), {"group": "sex", "effects": "AP"}
    draws = rs.apc(table, **model).to_arviz()
    loo = pointwise_loo(draws)
    for cell in (20, int(loo.argmin())):
        without = table.copy()
        without.loc[cell, ["cases", "years"]] = 0
        rate = rs.apc(without, **model).fitted().loc[cell]
        eta = stats.norm.ppf(np.arange(0.5, 20_000) / 20_000, rate["estimate"], rate["se"])
        chance = stats.poisson.pmf(table.loc[cell, "cases"], 4e4 * np.exp(eta)).mean()
        assert loo[cell] == pytest.approx(np.log(chance), rel=0.04)
    plain = rs.apc(table, **model, overdispersion=False).to_arviz(draws=1000)
    noisy = rs.apc(table, **model).to_arviz(draws=1000)
    assert az.compare({"plain": plain, "noisy": noisy}).index[0] == "noisy"
    assert np.mean(np.abs(loo_pit(noisy, "cases") - 0.5) > 0.45) < 0.2
    assert np.mean(np.abs(loo_pit(plain, "cases") - 0.5) > 0.45) > 0.3


def test_the_prior_is_the_one_that_was_asked_for():
    fit = rs.apc(rates(), group="sex", effects="aP", correlated=True, priors={"period": (0.3, 0.2)})
    draws = fit.to_arviz(draws=500)
    sd = draws.prior["hyperparameter"].sel(name="sd of period").to_numpy().ravel()
    assert stats.kstest(sd, stats.expon(scale=0.3 / np.log(5)).cdf).pvalue > 0.001
    bends = np.diff(draws.prior["period"][0], 2) / sd[:, None]
    step = step_size(np.arange(6.0), 2)
    assert bends.std() == pytest.approx(step, rel=0.07)
    assert draws.prior_predictive["cases"].shape == (1, 500, 96)


@pytest.mark.parametrize("intervals", [1, [1, 2.5]])
def test_a_rows_likelihood_by_hand(intervals):
    people = cohort(200).set_axis([7] * 200)
    people.iloc[0, 3] = np.nan
    formula = "Surv(entry, exit, dead) ~ x + strata(g) + rw1(k) + offset(x / 2)"
    with pytest.warns(rs.DataWarning, match="missing"):
        fit = rs.piecewise_cox(formula, people, intervals=intervals, until=3)
    draws = fit.to_arviz(draws=3)
    one, cuts = draws.posterior.isel(chain=0, draw=2), np.array(fit.cuts)
    baseline = dict(zip("ab", one["baseline"].to_numpy().reshape(2, -1), strict=True))
    by_hand = []
    for row in people.iloc[1:].itertuples():
        eta = baseline[row.g] + (one["beta"].item() + 0.5) * row.x
        eta += one["effect of k"].to_numpy()[row.k]
        time = np.diff(np.clip(cuts, row.entry, row.exit))
        died = row.dead * (cuts[:-1] < row.exit) * (row.exit <= cuts[1:])
        by_hand.append(died @ eta - time @ np.exp(eta))
    np.testing.assert_allclose(draws.log_likelihood["time"][0, 2], by_hand)
    assert draws.log_likelihood["row"].to_numpy().tolist() == list(range(1, 200))
    assert draws.observed_data["events"].sum() == fit.events == draws.constant_data["event"].sum()


def test_fits_with_other_cells_are_compared_on_the_same_rows():
    people, left = cohort(), "Surv(entry, exit, dead) ~ "
    fits = {
        "right": rs.piecewise_cox(left + "x", people, intervals=12),
        "constant": rs.piecewise_cox(left + "x", people, intervals=1),
        "empty": rs.piecewise_cox(left + "1", people, intervals=1),
    }
    draws = {name: fit.to_arviz(draws=1000) for name, fit in fits.items()}
    assert list(az.compare(draws).index) == list(fits)
    for name, fit in fits.items():
        assert -2 * pointwise_loo(draws[name]).sum() == pytest.approx(fit.criteria()["dic"], abs=3)
        terms = draws[name].log_likelihood["time"][0].to_numpy()
        size, fitted = terms.var(axis=0).sum(), np.log(np.exp(terms).mean(axis=0)).sum()
        assert fit.criteria()["waic"] == pytest.approx(-2 * (fitted - size), abs=1)
        assert fit.criteria()["waic_parameters"] == pytest.approx(size, abs=0.5)

    right = draws["right"]
    assert stats.kstest(loo_pit(right, "time"), "uniform").pvalue > 0.001
    times, censored = right.posterior_predictive["time"][0].to_numpy(), ~people["dead"].to_numpy()
    assert (times >= people["entry"].to_numpy()).all()
    assert (times <= people["exit"].to_numpy() + 1e-6)[:, censored].all()
    assert times.mean() == pytest.approx(people["exit"].mean(), rel=0.03)
    events = right.posterior_predictive["events"][0]
    assert (abs(events.mean("draw") - right.observed_data["events"]) < 3 * events.std("draw")).all()
    assert float(events.sum("interval").mean()) == pytest.approx(people["dead"].sum(), rel=0.02)


def test_arviz_draws_its_checks():
    import matplotlib.pyplot as plt

    fits = {
        "cases": rs.apc(rates(), group="sex", effects="AP"),
        "time": rs.piecewise_cox("Surv(exit, dead) ~ x + strata(g)", cohort(100), intervals=4),
    }
    for name, fit in fits.items():
        draws = fit.to_arviz(draws=200)
        if az.__version__.startswith("0."):
            az.plot_ppc(draws, num_pp_samples=5)
            az.plot_loo_pit(draws, y=name, ecdf=True)
        else:
            az.plot_ppc_dist(draws, num_samples=5, kind="ecdf", var_names=name)
            az.plot_loo_pit(draws, var_names=name)
        assert len(plt.get_fignums()) >= 2
        plt.close("all")


def test_the_checks_give_way_when_there_is_no_room(monkeypatch):
    fit = rs.piecewise_cox("Surv(exit, dead) ~ x", cohort(), intervals=3)
    whole = fit.to_arviz(draws=50, seed=3)
    assert whole.posterior_predictive.equals(fit.to_arviz(draws=50, seed=3).posterior_predictive)
    alone = fit.to_arviz(draws=50, seed=3, checks=False)
    assert alone.posterior["beta"].equals(whole.posterior["beta"])
    assert not hasattr(alone, "log_likelihood")

    monkeypatch.setattr(results, "_MOST_UNASKED", 1000)
    with pytest.warns(rs.DataWarning, match="checks=True"):
        assert not hasattr(fit.to_arviz(draws=50), "log_likelihood")
    assert hasattr(fit.to_arviz(draws=50, checks=True), "log_likelihood")

    monkeypatch.setattr(memory, "least_room", lambda: memory.Room(2e7, ""))
    with pytest.warns(rs.DataWarning, match="Only the posterior"):
        assert fit.to_arviz().posterior.sizes["draw"] == 4000
    with pytest.raises(rs.DataError, match="checks=False"):
        fit.to_arviz(checks=True)
    with pytest.raises(rs.DataError, match="fewer draws"):
        fit.to_arviz(draws=10**9, checks=False)
