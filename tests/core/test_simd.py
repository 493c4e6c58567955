import numba
import numpy as np

from riskset.core.simd import LEAST, MOST, SINGLE_MOST, TINIEST, exp, log, single_exp


@numba.njit(fastmath={"reassoc", "contract"})
def each_exp(values):
    """As the kernels call it."""
    found = np.empty(len(values))
    for i in range(len(values)):
        found[i] = exp(values[i])
    return found


def test_exp_is_exact_to_rounding():
    x = np.append(np.linspace(LEAST, MOST, 200_001), np.linspace(-1, 1, 20_001))
    np.testing.assert_allclose(each_exp(x), np.exp(x), rtol=5e-16)


def test_exp_beyond_its_range():
    x = np.array([np.nan, np.inf, -np.inf, LEAST - 1, MOST + 1, 1e300, -1e300, 0.0])
    np.testing.assert_array_equal(each_exp(x), [np.nan, np.inf, 0, 0, np.inf, np.inf, 0, 1])


@numba.njit
def each_single(values):
    found = np.empty_like(values)
    for i in range(len(values)):
        found[i] = single_exp(values[i])
    return found


def test_in_single_precision_it_is_exact_to_its_rounding():
    x = np.linspace(-SINGLE_MOST, SINGLE_MOST, 400_001, dtype=np.float32)
    np.testing.assert_allclose(each_single(x), np.exp(x.astype(float)), rtol=1.5e-7)
    beyond = np.array([np.nan, np.inf, -np.inf, -88, 88, 1e30, -1e30, 0], dtype=np.float32)
    np.testing.assert_array_equal(each_single(beyond), [np.nan, np.inf, 0, 0, np.inf, np.inf, 0, 1])


@numba.njit(fastmath={"reassoc", "contract"})
def each_log(values):
    """As the kernels call it."""
    found = np.empty(len(values))
    for i in range(len(values)):
        found[i] = log(values[i])
    return found


def test_log_is_exact_to_rounding():
    x = np.append(np.geomspace(TINIEST, 1e308, 200_001), np.linspace(0.5, 2, 30_001))
    np.testing.assert_allclose(each_log(x), np.log(x), rtol=7e-16)


def test_log_beyond_its_range():
    x = np.array([np.nan, np.inf, -np.inf, -1.0, 0.0, TINIEST / 2, 1.0])
    np.testing.assert_array_equal(
        each_log(x), [np.nan, np.inf, np.nan, np.nan, -np.inf, -np.inf, 0]
    )
