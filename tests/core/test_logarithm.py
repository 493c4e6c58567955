import numba
import numpy as np

from riskset.core.simd import TINIEST, log


@numba.njit(fastmath={"reassoc", "contract"})
def each(values):
    """As the kernels call it."""
    found = np.empty(len(values))
    for i in range(len(values)):
        found[i] = log(values[i])
    return found


def test_it_is_exact_to_rounding():
    x = np.append(np.geomspace(TINIEST, 1e308, 200_001), np.linspace(0.5, 2, 30_001))
    np.testing.assert_allclose(each(x), np.log(x), rtol=7e-16)


def test_beyond_its_range():
    x = np.array([np.nan, np.inf, -np.inf, -1.0, 0.0, TINIEST / 2, 1.0])
    np.testing.assert_array_equal(each(x), [np.nan, np.inf, np.nan, np.nan, -np.inf, -np.inf, 0])
