import pickle

import numpy as np
import pandas as pd
import pytest

import riskset as rs
from riskset._book.reproduce.stored import read_results
from riskset._book.validation import inla_accuracy as accuracy
from riskset._book.validation import r_inla


def test_both_engines_give_one_posterior_and_one_type():
    table, model = accuracy.sparse_table(), {"group": "sex", "effects": "aP", "correlated": True}
    table.loc[20, ["cases", "years"]] = 0  # whose overdispersion has no gradient at the mode
    sampled = rs.apc(table, **model, engine="pymc", seed=1)
    inla = rs.apc(table, **model)
    assert type(sampled) is type(inla)
    assert sampled.converged
    assert sampled.summary()["r_hat"].max() < 1.01
    assert "sd of age" in sampled.pymc_model.named_vars
    assert inla.pymc_model is None
    np.testing.assert_allclose(np.diag(sampled.covariance), sampled.summary()["se"] ** 2)
    for method in ("summary", "fitted"):
        a, b = getattr(sampled, method)(), getattr(inla, method)()
        assert ((a["estimate"] - b["estimate"]).abs() / a["se"]).max() < 0.15
        np.testing.assert_allclose(a["se"], b["se"], rtol=0.12)
    np.testing.assert_allclose(sampled.criteria()[:4], inla.criteria()[:4], atol=1.5)
    chains, independent = sampled.to_arviz(), inla.to_arviz()
    assert chains.posterior["age"].shape[:2] == (4, 750)
    assert chains.posterior_predictive["cases"].shape == chains.log_likelihood["cases"].shape
    a, b = (d.log_likelihood["cases"].mean(["chain", "draw"]) for d in (chains, independent))
    np.testing.assert_allclose(a, b, atol=0.15)
    sent = pickle.loads(pickle.dumps(sampled))
    assert sent.summary().equals(sampled.summary())
    assert list(sent.pymc_model.named_vars) == list(sampled.pymc_model.named_vars)


def test_the_long_runs_meet_the_targets():
    results = read_results("inla_accuracy")
    table = results["agreement"].query("kind != @accuracy.HYPERPARAMETERS")
    assert table["mean_gap"].max() < 0.1
    assert table["least_sd_ratio"].min() > 0.9
    assert table["most_sd_ratio"].max() < 1.1
    assert results["chains"]["r_hat"].max() < 1.01
    assert not results["chains"]["divergences"].any()


def test_poisson_regression_meets_the_same_targets():
    results = read_results("r_inla")
    table = results["agreement"].query("kind != @accuracy.HYPERPARAMETERS")
    assert table["mean_gap"].max() < 0.1
    assert table[["least_sd_ratio", "most_sd_ratio"]].stack().between(0.9, 1.1).all()
    chains = pd.concat([results["chains"], results["by_nuts"]])
    assert chains["r_hat"].max() < 1.01


def test_inla_still_gives_what_was_compared_with_r_inla():
    stored = read_results("r_inla")["by_inla"]
    pd.testing.assert_frame_equal(r_inla.by_inla(), stored, rtol=2e-3, atol=1e-4)


def test_inla_still_gives_what_was_compared_with_the_long_runs():
    stored = read_results("inla_accuracy")["terms"].set_index(["model", "term"])
    for name, fit in accuracy.models().items():
        fit = fit()
        for table in (fit.summary(), fit.hyperparameters()):
            then = stored.loc[name].loc[table.index, ["inla", "inla_se"]].to_numpy()
            assert table[["estimate", "se"]].to_numpy() == pytest.approx(then, rel=2e-3, abs=1e-4)
