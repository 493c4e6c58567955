"""Rubin's rules, against sums that can be done by hand."""

import numpy as np
import pytest
from scipy import signal, stats

from riskset.inference.rubins_rules import Pooled, f_tail, joint_test, total_covariance
from riskset.missing.multiple_imputation.diagnostics import autocorrelation_time

ESTIMATES, VARIANCES = np.array([1.0, 2, 3]), np.array([3.0, 4, 5])


def test_three_imputations():
    # W = 4 and B = 1, so T = 4 + 4/3, and the blanks' share of it is 1/4.
    pooled = Pooled.of(ESTIMATES, VARIANCES, np.inf)
    assert (pooled.estimate, pooled.within, pooled.between) == (2, 4, 1)
    assert pooled.se**2 == pytest.approx(16 / 3)
    assert pooled.df == pytest.approx(2 * 4**2)
    assert pooled.missing_information == pytest.approx((1 / 3 + 2 / 35) / (4 / 3))
    assert pooled.monte_carlo_se**2 == pytest.approx(1 / 3)
    assert pooled.margin(0.9) == pytest.approx(stats.t.ppf(0.95, 32) * np.sqrt(16 / 3))


def test_a_small_study_has_fewer_degrees_of_freedom():
    observed = 10 / 12 * 9 * 3 / 4
    assert Pooled.of(ESTIMATES, VARIANCES, 9).df == pytest.approx(1 / (1 / 32 + 1 / observed))


def test_imputations_that_agree_cost_nothing():
    pooled = Pooled.of(np.ones(3), VARIANCES, np.inf)
    assert (pooled.se, pooled.df, pooled.missing_information) == (2, np.inf, 0)


def test_two_terms_together():
    estimates = np.column_stack([ESTIMATES, [6, 4, 2]])
    covariances = np.tile(np.diag([4.0, 16]), (3, 1, 1))
    added = 4 / 3 * np.array([[1, -2], [-2, 4]])
    np.testing.assert_allclose(total_covariance(estimates, covariances), covariances[0] + added)
    # Each variance rises by a third. Then chi2 = (1 + 1) / (4/3), and df = 4 × (3/2) × 4² / 2.
    assert joint_test(estimates, covariances, np.inf) == pytest.approx((1.5, 48))
    assert joint_test(estimates[:, :1], covariances[:, :1, :1], np.inf) == pytest.approx((0.75, 32))
    tails = f_tail(np.array([1.5, 1.5]), np.array([2, 2]), np.array([48, np.inf]))
    np.testing.assert_allclose(tails, [stats.f.sf(0.75, 2, 48), np.exp(-0.75)])


@pytest.mark.parametrize("correlation", [0, 0.8])
def test_the_autocorrelation_time_of_an_autoregression(correlation):
    noise = np.random.default_rng(1).normal(size=(50_000, 1))
    trace = signal.lfilter([1], [1, -correlation], noise, axis=0)
    expected = (1 + correlation) / (1 - correlation)
    assert autocorrelation_time(trace)[0] == pytest.approx(expected, rel=0.15)
