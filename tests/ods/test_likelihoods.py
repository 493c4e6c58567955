"""The likelihoods and influences, against plain sums and numerical derivatives."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from riskset._book.reproduce.stored import read_results
from riskset._book.studies.moba.baseline import plain_fit, plain_likelihood
from riskset._book.studies.moba.simulation import Setting
from riskset.data.outcome import Outcome
from riskset.ods.baseline_hazards import Baselines
from riskset.ods.emsele import Emsele, EmseleModel
from riskset.ods.grouped_times import GroupedEstimate, GroupedModel
from riskset.ods.inverse_probability import Weighted
from riskset.ods.sample import ODSSample
from riskset.prediction.survival_curves import Window
from riskset.simulation.performance import proportion_mcse


def exact(size=300, seed=1):
    setting, rng = Setting(size, size // 6, size // 6, censored=0.6), np.random.default_rng(seed)
    return setting.sample(rng, *setting.cohort(rng, 12 * size))


def monthly(last=np.inf, size=300):
    rng = np.random.default_rng(1)
    x = rng.standard_normal((20 * size, 2))
    time = np.minimum(np.ceil(3 * rng.exponential(np.exp(-x @ [0.5, -0.3]))), 9)
    extra = np.arange(len(x)) >= size
    late = (time > 4) & (time <= last)
    kept = ~extra | ((late | (time == 1)) & (rng.random(len(x)) < 0.04))
    outcome = Outcome(None, np.minimum(time, last)[kept], (time <= last)[kept])
    return ODSSample.of(outcome, x[kept], "ab", extra[kept], np.array([[0, 1], [4, np.inf]]))


@pytest.mark.parametrize(
    "make",
    [
        lambda: EmseleModel(exact(), centre=True),
        lambda: EmseleModel(exact(), centre=False),
        lambda: EmseleModel(monthly(7), centre=True),
        lambda: GroupedModel(monthly()),
        lambda: GroupedModel(monthly(7)),
    ],
)
def test_derivatives(make):
    model = make()
    at = model.start() + 0.1
    gradient, information = model.at(at).score(), model.at(at).information()
    numeric = optimize.approx_fprime(at, lambda p: model.at(p).log_likelihood, 1e-7)
    np.testing.assert_allclose(gradient, numeric, atol=1e-3)
    numeric = optimize.approx_fprime(at, lambda p: model.at(p).score(), 1e-6)
    np.testing.assert_allclose(information, -numeric, atol=1e-3)


def test_the_fast_likelihood_equals_the_plain_one():
    sample = exact()
    fit = Emsele(sample)
    parameters = np.append(fit.coefficients, fit.top.beta[2:])
    start = np.append(fit.baselines.first.coefficients, fit.model.start()[2:])
    rise = plain_likelihood(sample)(parameters) - plain_likelihood(sample)(start)
    assert fit.top.log_likelihood - fit.model.at(fit.model.start()).log_likelihood == pytest.approx(
        rise, abs=1e-6
    )
    estimate, covariance = plain_fit(sample)
    np.testing.assert_allclose(estimate, fit.coefficients, atol=1e-4)
    np.testing.assert_allclose(covariance, fit.theorem_covariance(), rtol=0.3, atol=1e-3)


@pytest.mark.parametrize(
    ("estimator", "make"),
    [
        (Emsele, exact),
        (Weighted, exact),
        (GroupedEstimate, monthly),
        (GroupedEstimate, lambda size: monthly(7, size)),
    ],
)
def test_influences_are_what_leaving_someone_out_does(estimator, make):
    sample = make(size=2400)
    fit, x = estimator(sample), np.array([[0.5, 1.0]])
    window = Window(np.quantile(sample.time, [0.3, 0.7]))

    def outputs(e):
        log_hazard = np.log(-np.log(e.hazard.survival(x, window)[0]))
        return np.concatenate([e.coefficients, e.log_probability, log_hazard])

    g = window.counts(fit.hazard.baseline.times)
    of_hazard = fit.hazard_influence(g) / (fit.hazard.baseline.jumps @ g)
    of_hazard += fit.influence @ (x - fit.hazard.origin).T
    parts = [fit.influence, fit.probability_influence, of_hazard]
    influence, rng = np.hstack(parts), np.random.default_rng(1)
    predicted, found = [], []
    for source in [0] * 10 + [1, 2] * 2:  # swap one person for a copy of another from their sample
        out, twice = rng.choice(np.flatnonzero(sample.source == source), 2, replace=False)
        rows = np.where(np.arange(len(sample.time)) == out, twice, np.arange(len(sample.time)))
        found.append(outputs(estimator(sample.take(rows))) - outputs(fit))
        predicted.append(influence[twice] - influence[out])
    error = np.linalg.norm(np.subtract(found, predicted), axis=0) / np.linalg.norm(found, axis=0)
    assert error.max() < 0.06


@pytest.mark.parametrize("spread", [0.0, 0.3, 3.0, 60.0])
def test_the_interpolated_chances_are_close_to_their_sums(spread):
    baselines = Baselines(exact())
    predictor = np.linspace(-spread, spread, 501) - np.log(baselines.cumulative[-1])
    hazard = np.outer(baselines.cumulative, np.exp(predictor))
    derivatives = np.exp(-hazard) * [np.ones_like(hazard), -hazard, hazard * (hazard - 1)]
    summed = baselines.coefficients @ derivatives
    baselines.chances(predictor / 100)  # a table that must not be used where it does not reach
    chances = baselines.chances(predictor)
    np.testing.assert_allclose(chances.smooth.spread(chances.series, predictor), summed, atol=1e-9)
    weights = np.random.default_rng(1).random((2, len(predictor))) / len(predictor)
    at_nodes = baselines.coefficients @ chances.survivals.T
    gathered = chances.smooth.gather(weights, predictor) @ at_nodes.T
    np.testing.assert_allclose(gathered, weights @ summed[0].T, atol=1e-9)


def test_an_extreme_outlier_costs_no_more():
    sample = exact()
    x = sample.x.copy()
    x[np.flatnonzero(~sample.event)[0], 0] = -1e4
    assert len(Emsele(replace(sample, x=x)).top.chances.smooth.nodes) < 400


def test_the_default_variance_covers_in_every_setting_of_table_1():
    table = read_results("moba_simulation")["table1"].query("estimator == 'P, proper'")
    assert len(table) == 8 * 2
    assert (
        (table["coverage"] - 0.95).abs() <= 3 * proportion_mcse(0.95, table["replicates"])
    ).all()
