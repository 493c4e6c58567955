"""Every sampler against an exact posterior, and against the others."""

import numpy as np
import pytest
from bayes_support import (
    TINY,
    TINY_MODEL,
    FreshNormal,
    KnownNormal,
    assert_posterior,
    assert_same_posterior,
    bayes,
    blanked,
    exact_posterior,
    moments,
    simulate,
)
from scipy import stats

import riskset as rs
from riskset._book.studies.epic import analysis as epic_analysis
from riskset._book.studies.epic import stand_in as epic

MODELS = {
    "normal": "normal",
    "bootstrap": "bootstrap",
    "known": KnownNormal(),
    "fresh": FreshNormal(),
}
FORMULA = "Surv(entry, time, event) ~ z1 + w + z2"
NORMAL = {"expensive": ["z1", "z2"], "auxiliary": "a"}
pymc_warnings = pytest.mark.filterwarnings(
    "ignore::FutureWarning", "ignore::DeprecationWarning", "ignore::UserWarning:pytensor"
)


@pytest.mark.parametrize(
    ("model", "sampler", "imputations"),
    [
        ("normal", "marginal", 1),
        ("normal", "pseudo-marginal", 1),
        ("normal", "correlated", 2),
        pytest.param("normal", "pymc", 1, marks=pymc_warnings),
        ("bootstrap", "marginal", 1),
        ("bootstrap", "pseudo-marginal", 1),
        ("bootstrap", "pseudo-marginal", 3),
        ("bootstrap", "correlated", 1),
        ("known", "pseudo-marginal", 2),
        ("fresh", "correlated", 1),
    ],
)
def test_exact_posterior_of_a_tiny_cohort(model, sampler, imputations):
    sampling = {"sampler": sampler, "imputations": imputations, "warmup": 500}
    if sampler == "correlated":
        sampling["rho"] = 0.7
    fit = bayes(
        "Surv(entry, time, event) ~ z", TINY, imputation=MODELS[model], **TINY_MODEL, **sampling
    )
    assert_posterior(fit, *exact_posterior(model))


def test_the_tiny_cohort_can_tell_imputation_models_apart():
    assert abs(exact_posterior("known")[0] - exact_posterior("normal")[0]) > 0.1


@pytest.mark.parametrize("sampler", ["marginal", "pseudo-marginal"])
@pytest.mark.parametrize(
    ("prior", "density"),
    [
        ({}, stats.uniform(-9, 18)),
        ({"prior": "normal", "prior_scale": {"z1": 0.2}}, stats.norm(0, 0.2)),
        ({"prior": "student-t", "prior_scale": 0.1, "prior_df": 4}, stats.t(4, 0, 0.1)),
    ],
)
def test_with_nothing_missing_it_is_the_partial_likelihood(sampler, prior, density):
    data, grid = simulate(300), np.linspace(-1, 2, 301)
    entry, time, event, z, centre = data[["entry", "time", "event", "z1", "centre"]].to_numpy().T
    t = time[event == 1, None]
    at_risk = (entry < t) & (t <= time) & (centre == centre[event == 1, None])
    log = grid * (event @ z) - np.log(at_risk @ np.exp(np.outer(z, grid))).sum(axis=0)
    model = {"expensive": "z1", "imputation": "bootstrap", "sampler": sampler, **prior}
    data, model["design"] = data.assign(measured=1), rs.design.two_phase("measured")
    fit = bayes("Surv(entry, time, event) ~ z1 + strata(centre)", data, **model)
    assert_posterior(fit, *moments(np.exp(log - log.max()) * density.pdf(grid), grid))


@pytest.mark.filterwarnings("ignore:The expensive covariates are associated")
@pytest.mark.parametrize(
    ("imputation", "sampler"),
    [("normal", "correlated"), ("bootstrap", "correlated"), ("bootstrap", "pseudo-marginal")],
)
def test_samplers_agree_with_cheap_and_auxiliary_covariates(imputation, sampler):
    data = simulate(500)
    data = blanked(data, data["measured"] | (data["id"] % 3 == 0))
    model = {**NORMAL, "imputation": imputation}
    slow = bayes(FORMULA, data, sampler=sampler, chains=2, warmup=1500, **model)
    assert_same_posterior(bayes(FORMULA, data, **model), slow)


def stratified(data, rng):
    return (data["event"] == 1) | (rng.random(len(data)) < np.where(data["a"], 0.2, 0.04))


def nested(data, rng):
    measured = data["event"] == 1
    for t in data.loc[measured, "time"]:
        measured[rng.choice(data.index[(data["entry"] < t) & (t <= data["time"])])] = True
    return measured


@pytest.mark.parametrize("design", [stratified, nested, lambda data, rng: data["measured"]])
def test_designs_recover_the_truth_nearly_as_well_as_the_full_cohort(design):
    data = simulate(6000)
    fit = bayes(FORMULA, blanked(data, design(data, np.random.default_rng(1))), draws=500, **NORMAL)
    ours, full = fit.summary(), rs.cox(FORMULA, data, ties="breslow").summary()
    assert ours.index.equals(full.index)
    assert (ours["se"] / full["se"]).between(0.9, 1.7).all()
    assert (abs(ours["estimate"] - [0.5, 0.3, -0.3]) < 3 * ours["se"]).all()


@pytest.mark.slow
@pymc_warnings
def test_pymc_agrees_at_the_size_of_epic():
    prepared = epic.prepare(rs.datasets.load("epic"))
    slow = epic_analysis.fit(prepared, sampler="pymc", seed=1)
    assert_same_posterior(epic_analysis.fit(prepared, seed=1), slow)
