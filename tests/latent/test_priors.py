"""Each kind of prior, against its definition or an exact posterior."""

import doctest

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from support import load

import riskset as rs
from riskset.latent.laplace_approximation import LaplaceApproximation
from riskset.latent.model import Effect, LatentModel
from riskset.latent.model_matrix import Block, Levels, ModelMatrix
from riskset.priors import gamma, normal, pc


@pytest.mark.parametrize("name", rs.priors.__all__)
def test_the_examples(name):
    test = doctest.DocTestParser().get_doctest(getattr(rs.priors, name).__doc__, {}, name, "", 0)
    assert doctest.DocTestRunner().run(test).failed == 0


@pytest.mark.parametrize(("shape", "rate"), [(1, 5e-5), (0.01, 0.01), (3, 2)])
def test_the_gamma_prior_is_on_the_precision(shape, rate):
    prior, law = gamma(shape, rate), stats.gamma(shape, scale=1 / rate)
    below = integrate.quad(lambda theta: np.exp(prior.log_density(theta)), -9, 0.7)[0]
    assert below == pytest.approx(law.sf(prior.value(0.7) ** -2))
    assert prior.from_normal(stats.norm.ppf(below)) == pytest.approx(0.7)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_an_unscaled_effect_has_differences_with_its_sd(order):
    prior = pc(scaled=False, sum_to_zero=False)
    effect = Effect("age", 40 + 5 * np.arange(7.0), order, np.arange(7), prior)
    root = np.diff(effect.basis[:, effect.penalised] * effect.spread, order, axis=0)
    np.testing.assert_allclose(root @ root.T, np.eye(7 - order), atol=1e-12)


@pytest.mark.parametrize("sum_to_zero", [True, False])
def test_the_quick_products_equal_the_dense_ones(sum_to_zero):
    rng = np.random.default_rng(1)
    levels = Levels.of(rng.integers(30, size=200), 30, sum_to_zero)
    np.testing.assert_allclose(
        levels.basis @ levels.basis.T, np.eye(30) - sum_to_zero / 30, atol=1e-12
    )
    each = Block(np.arange(200), rng.normal(size=(200, 3)))  # its crossing with levels is sparse
    design = ModelMatrix([levels, each, Block(rng.integers(4, size=200), rng.normal(size=(4, 2)))])
    z, weight = design[:], rng.random(200)
    x = rng.normal(size=(design.width, 5))
    np.testing.assert_allclose(design.times(x), z @ x)
    np.testing.assert_allclose(design.transposed_times(weight), weight @ z)
    np.testing.assert_allclose(design.gram(weight), z.T * weight @ z, atol=1e-12)
    np.testing.assert_allclose(design.variances(x @ x.T), ((z @ x) ** 2).sum(axis=1))


def test_the_gradient_under_gamma_priors_and_prior_means():
    group, age = np.indices((3, 6)).reshape(2, -1)
    cases = np.random.default_rng(1).poisson(np.exp(2 + np.sin(age) + group / 3)).astype(float)
    effects = [
        Effect(
            "age", np.arange(6.0), 2, age, gamma(1, 0.01, scaled=False), slope=normal(0.1, mean=1)
        ),
        Effect("group", np.arange(3.0), 0, group, gamma(2, 1, sum_to_zero=False)),
    ]
    fixed = Block(0 * age, np.ones((1, 1)))
    model = LatentModel(cases, np.ones(18), fixed, effects, gamma(1, 0.005), [normal(0.5, mean=1)])
    theta = np.array([0.8, -0.4, 1.0])
    heights = [
        [LaplaceApproximation(model, theta + s * e).log_density for s in (1, -1)]
        for e in np.eye(3) / 100
    ]
    numeric = np.array(heights) @ [50, -50]
    np.testing.assert_allclose(LaplaceApproximation(model, theta).gradient(), numeric, atol=5e-3)


def test_normal_priors_against_an_exact_posterior():
    table = pd.DataFrame({"cases": [4, 9, 7], "years": [100, 120, 60], "dose": [10, 20, 40]})
    priors = {"intercept": normal(0.4, mean=-4), "dose": normal(0.01, mean=0.01)}
    found = rs.poisson("cases ~ dose", table, exposure="years", priors=priors).summary()
    a, b = np.meshgrid(np.linspace(-6, -2, 201), np.linspace(-0.03, 0.07, 201))
    density = stats.norm.pdf(a, -4, 0.4) * stats.norm.pdf(b, 0.01, 0.01)
    for cases, years, dose in table.to_numpy():
        density *= stats.poisson.pmf(cases, years * np.exp(a + b * dose))
    for values, (estimate, se) in zip((a, b), found[["estimate", "se"]].to_numpy(), strict=True):
        mean = np.average(values, weights=density)
        assert estimate == pytest.approx(mean, abs=0.02 * se)
        assert se**2 == pytest.approx(np.average((values - mean) ** 2, weights=density), rel=0.02)


def two_peaked():
    """Counts whose spread pulls about as hard as R-INLA's default prior pulls the other way."""
    counts = np.round(20 * np.exp(0.42 * stats.norm.ppf((np.arange(12) + 0.5) / 12)))
    return pd.DataFrame({"cases": counts, "area": np.arange(12)})


def test_both_peaks_that_a_gamma_prior_can_make_are_found(monkeypatch):
    table, prior = two_peaked(), gamma(1, 5e-5, sum_to_zero=False)
    fit = rs.poisson("cases ~ iid(area)", table, priors=prior)
    theta = np.arange(-2, 6, 0.02)
    density = np.exp(
        [
            LaplaceApproximation(fit._posterior.model, t[None]).log_density
            - fit._posterior.log_evidence
            for t in theta
        ]
    )
    rises = np.diff(density) > 0
    assert np.count_nonzero(rises[:-1] & ~rises[1:]) == 2
    assert density.sum() * 0.02 == pytest.approx(1, abs=0.02)
    exact = np.average(prior.value(theta), weights=density)
    assert fit.hyperparameters()["estimate"].item() == pytest.approx(exact, rel=0.03)
    with pytest.raises(rs.DataError, match='two peaks.*integration="grid"'):
        rs.poisson("cases ~ iid(area)", table, priors=prior, integration="ccd")
    monkeypatch.setattr(
        "riskset.latent.integration._GRID_UP_TO", 0
    )  # so that "auto" tries the other
    rescued = rs.poisson("cases ~ iid(area)", table, priors=prior)
    assert rescued.hyperparameters()["estimate"].item() == pytest.approx(exact, rel=0.05)


def test_a_tight_prior_holds_in_each_model():
    tight, people = normal(1e-4, mean=0.02), load("mgus2")
    fit = rs.piecewise_cox(
        "Surv(futime, death) ~ age + sex",
        people,
        intervals=4,
        priors={"age": tight, "intercept": normal(1e-4, mean=-6)},
    )
    assert fit.summary().loc["age", "estimate"] == pytest.approx(0.02, abs=3e-4)
    assert fit.baseline_hazard()["estimate"].mean() == pytest.approx(-6, abs=1e-3)
    group, age, period = np.indices((2, 5, 4)).reshape(3, -1)
    table = pd.DataFrame(
        {"g": group, "age": 5 * age, "period": period, "cases": 20 + group, "years": 1e3}
    )
    priors = {"age slope": tight, "intercept": normal(1e-4, mean=-4)}
    found = rs.apc(table, group="g", effects="aP", priors=priors).summary()["estimate"]
    np.testing.assert_allclose(found[:4], [-4, -4, 0.02, 0.02], atol=3e-4)
    factor = rs.poisson("cases ~ C(period)", table, priors={"C(period)": tight}).summary()
    np.testing.assert_allclose(factor["estimate"][1:], 0.02, atol=3e-4)
    slopes = rs.poisson("cases ~ period + rw2(age)", table, priors=tight)
    assert slopes.summary().loc["period", "estimate"] == pytest.approx(0.02, abs=3e-4)
    line = np.polyfit(slopes.effect("age").index, slopes.effect("age")["estimate"], 1)
    assert line[0] == pytest.approx(0.02, abs=3e-4)


def test_a_pair_is_the_penalised_complexity_prior_and_prior_draws_follow_theirs():
    table = two_peaked()
    pair, named = (rs.poisson("cases ~ iid(area)", table, priors=p) for p in ((2, 0.1), pc(2, 0.1)))
    pd.testing.assert_frame_equal(pair.hyperparameters(), named.hyperparameters())
    priors = {"area": gamma(20, 5), "intercept": normal(0.1, mean=3)}
    prior = rs.poisson("cases ~ iid(area)", table, priors=priors).to_arviz().prior
    assert float((prior["hyperparameter"] ** -2).mean()) == pytest.approx(4, abs=0.15)
    assert float(prior["beta"].mean()) == pytest.approx(3, abs=0.02)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pc(1, 1), "below 1"),
        (lambda: gamma(1, 0), "rate must be a finite number above 0"),
        (lambda: normal("10"), "sd must be"),
        (lambda: normal(1, mean=np.nan), "mean must be"),
        (lambda: pc(scaled="no"), "True or False"),
        (lambda: {"area": normal(1)}, "has an sd to estimate"),
        (lambda: {"intercept": pc()}, "is a fixed effect"),
        (lambda: {"aera": pc()}, "Each key of priors"),
        (lambda: "vague", "comes from rs.priors"),
    ],
)
def test_bad_priors(make, message):
    with pytest.raises(rs.DataError, match=message):
        rs.poisson("cases ~ iid(area)", two_peaked(), priors=make())
