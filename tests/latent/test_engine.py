"""The engine's parts, against dense algebra, numerical derivatives and quadrature."""

import itertools

import numpy as np
import pytest
from scipy import optimize, special, stats

from riskset.latent.inla import InlaPosterior
from riskset.latent.integration import composite_design
from riskset.latent.laplace_approximation import LaplaceApproximation
from riskset.latent.marginals import SampledMarginals, SkewMixture
from riskset.latent.model import Effect, LatentModel
from riskset.latent.model_matrix import Block
from riskset.latent.priors import PenalisedComplexity
from riskset.latent.random_walks import walk_shapes

PRIOR = PenalisedComplexity()


def three_groups(noise=PRIOR):
    group, age, year = np.indices((3, 6, 4)).reshape(3, -1)
    cases = np.random.default_rng(1).poisson(np.exp(np.sin(age) + 0.3 * group)).astype(float)
    effects = [
        Effect("age", np.arange(6.0), 2, 6 * group + age, PRIOR, groups=3, correlated=True),
        Effect("year", np.array([0.0, 1, 3, 7]), 1, year, PRIOR),
    ]
    return LatentModel(cases, np.ones(72), Block(group, np.eye(3)), effects, noise)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_a_walk_has_the_scaled_covariance_of_its_differences(order):
    steps = np.diff(np.eye(9), order, axis=0) if order else np.eye(9) - 1 / 9
    covariance = np.linalg.pinv(steps.T @ steps, hermitian=True, rtol=1e-10)
    shapes = walk_shapes(np.arange(9.0), order)
    expected = covariance / stats.gmean(np.diag(covariance))
    np.testing.assert_allclose(shapes @ shapes.T, expected, atol=1e-9)


def test_correlated_effects_have_the_kronecker_covariance():
    model, theta = three_groups(), np.array([0.3, 0.6, 0, 0])
    sd, rho = model.natural(theta)[:2]
    z = np.sqrt(5) * theta[1]
    assert rho == pytest.approx(np.expm1(z) / (np.exp(z) + 2))
    assert stats.expon(scale=1 / np.log(100)).cdf(sd) == pytest.approx(special.ndtr(0.3))
    root = model.values_of("age") * np.exp(model.log_sd(theta)) * ~model.vague
    shapes = walk_shapes(np.arange(6.0), 2)
    expected = sd**2 * np.kron((1 - rho) * np.eye(3) + rho, shapes @ shapes.T)
    np.testing.assert_allclose(root @ root.T, expected, atol=1e-12)


def test_the_schur_complement_equals_the_dense_calculation():
    model = three_groups()
    point = LaplaceApproximation(model, np.array([0.3, 0.6, -0.2, 1.5]))
    z = np.hstack([model.design[:], np.eye(72)])
    prior = np.append(point.precision, np.full(72, 1 / point.noise))
    mu, mode = point.expected, np.append(point.mode.x, point.mode.kappa)
    np.testing.assert_allclose(z.T @ (model.cases - mu), prior * mode, atol=1e-3)
    covariance = np.linalg.inv(np.diag(prior) + z.T * mu @ z)
    cells = z @ covariance @ z.T
    np.testing.assert_allclose(point.cell_variances(True), np.diag(cells))
    np.testing.assert_allclose(point.cell_third_moments(True), -mu @ cells**3)
    shift = covariance @ z.T @ (-mu * np.diag(cells) / 2)
    np.testing.assert_allclose(np.append(point.shift.x, point.shift.kappa), shift, atol=1e-9)
    laplace = model.cases @ point.predictor - mu.sum() - prior @ mode**2 / 2
    laplace += (np.log(prior).sum() + np.linalg.slogdet(covariance)[1]) / 2
    assert point.log_density == pytest.approx(laplace + stats.norm.logpdf(point.theta).sum())


@pytest.mark.parametrize("noise", [PRIOR, None])
def test_the_gradient_in_the_hyperparameters(noise):
    model = three_groups(noise)
    theta = np.array([0.3, 0.6, -0.2, 1.0])[: len(model.hyperparameters)]
    numeric = [
        (
            LaplaceApproximation(model, theta + e).log_density
            - LaplaceApproximation(model, theta - e).log_density
        )
        / 0.02
        for e in 0.01 * np.eye(len(theta))
    ]
    np.testing.assert_allclose(LaplaceApproximation(model, theta).gradient(), numeric, atol=2e-3)


@pytest.mark.parametrize("count", range(1, 9))
def test_the_composite_design_has_normal_moments(count):
    points = composite_design(count)
    assert len(points) == 2 * count + [0, 4, 8, 16, 16, 32, 64, 64][count - 1]
    np.testing.assert_allclose(points.T @ points / len(points), np.eye(count), atol=1e-12)
    np.testing.assert_allclose(np.einsum("ni,nj,nk", points, points, points), 0, atol=1e-9)


@pytest.mark.parametrize("rule", ["grid", "ccd"])
def test_inla_against_exact_quadrature(rule):
    """Two cells with small counts: an intercept, one step of a walk, and its sd."""
    cases, cell = np.array([3.0, 9.0]), np.arange(2)
    effect = Effect("step", np.arange(2.0), 1, cell, PRIOR)
    model = LatentModel(cases, np.ones(2), Block(0 * cell, np.ones((1, 1))), [effect])
    level, z, sd = np.meshgrid(
        np.linspace(-2.5, 2, 120), np.linspace(-6, 6, 121), np.arange(0.005, 3, 0.01), sparse=True
    )
    eta = [level - sd * z, level + sd * z]
    density = np.exp(sum(y * e - 6 * np.exp(e) for y, e in zip(cases, eta, strict=True)))
    density *= stats.norm.pdf(level, 0, 1000**0.5) * stats.norm.pdf(z) * PRIOR.rate / 100**sd
    weight = density / density.sum()

    posterior = InlaPosterior(model, rule, "simplified-laplace")
    rates, spread = posterior.of_cells(False), posterior.of_hyperparameters()
    found = zip([*rates.mean, *spread.mean], [*rates.sd, *spread.sd], strict=True)
    for values, (mean, se) in zip([*eta, sd], found, strict=True):
        exact = (weight * values).sum()
        assert mean == pytest.approx(exact, abs=0.05 * se)
        assert se == pytest.approx(np.sqrt((weight * (values - exact) ** 2).sum()), rel=0.07)
    evidence = np.log(density.sum() * 4.5 / 119 * 0.1 * 0.01)
    assert posterior.log_evidence == pytest.approx(evidence, abs=0.05)
    plain = InlaPosterior(model, rule, "gaussian").of_cells(False)
    assert plain.mean[0] - (weight * eta[0]).sum() > 0.1 * rates.sd[0]


def test_draws_match_the_marginals():
    posterior = InlaPosterior(three_groups(), "auto", "simplified-laplace")
    rows = posterior.model.values_of("age")
    exact, drawn = posterior.of_combinations(rows), posterior.draws(20000, 1).x[0] @ rows.T
    assert np.abs((drawn.mean(axis=0) - exact.mean) / exact.sd).max() < 0.04
    np.testing.assert_allclose(drawn.std(axis=0), exact.sd, rtol=0.03)


@pytest.mark.parametrize(
    ("kind", "shape"), list(itertools.product(["mixture", "sample"], [-4, 0, 2]))
)
def test_equal_tailed_and_shortest_intervals(kind, shape):
    law = stats.skewnorm(shape, 1, 2)
    mean, variance, skewness = (np.array([moment]) for moment in law.stats("mvs"))
    marginals = SkewMixture(np.ones(1), mean[None], variance[None], skewness)
    if kind == "sample":
        marginals = SampledMarginals(law.ppf((np.arange(4000) + 0.5) / 4000)[:, None])
    below = optimize.minimize_scalar(lambda p: law.ppf(p + 0.9) - law.ppf(p), bounds=(0, 0.1)).x
    for interval, p in [("equal-tailed", 0.05), ("hpd", below)]:
        ends = [marginals.columns(0.9, interval)[end][0] for end in ("lower", "upper")]
        np.testing.assert_allclose(ends, law.ppf([p, p + 0.9]), atol=0.01)
    assert marginals.density(0, mean) == pytest.approx(law.pdf(mean), rel=0.04)
