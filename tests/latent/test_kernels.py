"""The compiled loops of the latent engine, against dense algebra."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import riskset as rs
from riskset.latent import integration
from riskset.latent.kernels import products
from riskset.latent.laplace_approximation import LaplaceApproximation
from riskset.latent.marginals import SkewMixture
from riskset.latent.model_matrix import Block, Grouped, Levels, ModelMatrix


@pytest.fixture(scope="module")
def model():
    rng = np.random.default_rng(1)
    age, period = np.indices((30, 12)).reshape(2, -1)
    cases = rng.poisson(np.exp(age / 10 + np.sin(period / 3) / 5))
    table = pd.DataFrame({"age": age, "period": period, "cases": cases, "years": 100.0})
    return rs.apc(table)._posterior.model


@pytest.mark.parametrize("size", [1, 2, 24, 25, 70])
def test_a_factor_solves_and_inverts(size):
    rng = np.random.default_rng(size)
    root, values = rng.normal(size=(size + 3, size)), rng.normal(size=size)
    matrix, solved = root.T @ root, values.copy()
    work = np.where(np.tri(size, k=-1), np.nan, matrix)  # the lower triangle must go unread
    assert products.factorise(work)
    products.solve(work, solved)
    np.testing.assert_allclose(matrix @ solved, values, atol=1e-10)
    products.invert(work)
    np.testing.assert_allclose(work @ matrix, np.eye(size), atol=1e-10)
    assert not products.factorise(-matrix)


@pytest.mark.parametrize("count", [1, 4, 7])
def test_products_with_any_number_of_blocks(count):
    rng = np.random.default_rng(count)
    shapes = [(1, 1), (3, 1), (60, 2), (2, 0), (1, 3), (50, 4)][: count - 1]
    blocks = [Block(rng.integers(n, size=90), rng.normal(size=(n, width))) for n, width in shapes]
    blocks.insert(count // 2, Levels.of(rng.integers(40, size=90), 40, sum_to_zero=True))
    assert_products_are_the_dense_ones(blocks, rng)


@pytest.mark.parametrize("groups", [2, 3, 7])
@pytest.mark.parametrize("shape", [(1, 1), (2, 1), (5, 4), (40, 39)])
def test_products_taken_a_group_at_a_time(groups, shape):
    rng = np.random.default_rng(groups)

    def grouped(groups, levels, columns):
        rotation, own = rng.normal(size=(groups, groups)), rng.normal(size=(levels, columns))
        return Grouped.of(rng.integers(groups * levels, size=90), rotation, own)

    lone = Block(np.zeros(90, int), np.ones((1, 1)))
    levels = Levels.of(rng.integers(6, size=90), 6, sum_to_zero=True)
    blocks = [lone, grouped(groups, *shape), levels, grouped(2, 4, 3), lone]
    assert_products_are_the_dense_ones(blocks, rng)


def assert_products_are_the_dense_ones(blocks, rng):
    design, weight = ModelMatrix(blocks), rng.random(90)
    z, x = design[:], rng.normal(size=(design.width, 5))
    np.testing.assert_allclose(design.transposed_times(weight), weight @ z, atol=1e-10)
    np.testing.assert_allclose(design.gram(weight), z.T * weight @ z, atol=1e-10)
    np.testing.assert_allclose(design.variances(x @ x.T), ((z @ x) ** 2).sum(axis=1))
    np.testing.assert_allclose(design.cubes(weight, x), weight @ (z @ x) ** 3)


@pytest.mark.parametrize("distance", [0.01, 1, -3, 4])
def test_a_borrowed_start_leads_to_the_same_point(model, distance):
    nearby = LaplaceApproximation(model, model.start())
    theta = nearby.theta + distance * np.array([1, -1, 0.5, 1])
    borrowed, alone = LaplaceApproximation(model, theta, nearby), LaplaceApproximation(model, theta)
    assert borrowed.log_density == pytest.approx(alone.log_density, abs=1e-4)
    np.testing.assert_allclose(borrowed.predictor, alone.predictor, atol=1e-4)
    np.testing.assert_allclose(borrowed.gradient(), alone.gradient(), atol=1e-3)


def test_threads_change_no_digit(model, monkeypatch):
    monkeypatch.setattr(integration, "_WORTH_THREADS", 0)
    one, three = (integration.integrate(model, "ccd", workers) for workers in (1, 3))
    np.testing.assert_array_equal(one.weights, three.weights)
    for a, b in zip(one.points, three.points, strict=True):
        np.testing.assert_array_equal(a.shift.x, b.shift.x)


@pytest.mark.parametrize("chance", [5e-4, 0.025, 0.5, 0.975])
def test_a_mixtures_quantiles_are_within_a_hundred_thousandth_of_an_sd(chance):
    rng = np.random.default_rng(2)
    means = rng.normal(size=(9, 6)) * np.linspace(0, 2, 6)
    variances = np.exp(rng.normal(size=(9, 6)) * np.linspace(0, 1, 6))
    mixture = SkewMixture(rng.dirichlet(np.ones(9)), means, variances, np.linspace(-0.9, 0.9, 6))
    for j, quantile in enumerate(mixture.quantile(np.full(6, chance))):
        grid = np.linspace(quantile - 20 * mixture.sd[j], quantile, 4001)
        density = mixture.density(j, grid)
        missed = integrate.simpson(density, x=grid) - chance
        assert abs(missed) / density[-1] < 1e-5 * mixture.sd[j]
