"""The compiled random numbers, against NumPy's and against the exact transform."""

import numba
import numpy as np
from scipy import stats

from riskset.core import rng


@numba.njit
def each_pair(radial, angular):
    found = np.empty((2, len(radial)))
    for i in range(len(radial)):
        found[0, i], found[1, i] = rng.two_normals(radial[i], angular[i])
    return found


def bits_for(count, seed=1):
    return rng.next_bits(rng.bit_generator(np.random.default_rng(seed), count))


def test_each_lane_is_numpys_sfc64():
    generator = rng.bit_generator(np.random.default_rng(1), 3 * rng.BLOCK)
    starts = generator[0].reshape(4, -1).T.copy()
    assert len(np.unique(starts[:, :3])) == 3 * rng.LANES
    rounds = [
        rng.next_bits(generator).copy().view(np.uint64).reshape(-1, rng.LANES) for _ in range(2)
    ]
    for start, ours in zip(starts, np.concatenate(rounds).T, strict=True):
        theirs = np.random.SFC64()
        theirs.state = theirs.state | {"state": {"state": start}}
        np.testing.assert_array_equal(ours, theirs.random_raw(len(ours)))


def test_the_error_of_the_normals_is_bounded():
    ends = np.array([0, 1, 2, 3, 2**31 - 1, 2**31, 2**32 - 2, 2**32 - 1], dtype=np.uint32)
    radial, angular = bits_for(2**19).reshape(2, -1)
    radial = np.concatenate([radial >> np.uint32(np.arange(len(radial)) % 32), ends.repeat(8)])
    angular = np.concatenate([angular, np.tile(ends, 8)])
    across, up = each_pair(radial, angular)

    # Compare each half of the transform on the scale on which it is uniform.
    uniform, angle = ((radial >> 1) + 0.5) / 2**31, (angular.view(np.int32) + 0.5) * np.pi / 2**32
    radius = np.hypot(across, up)
    np.testing.assert_allclose(np.exp(-(radius**2) / 2), uniform, rtol=1.5e-5)
    side = np.where(radial & 1, -1, 1)
    assert (abs(across - side * radius * np.cos(angle)) <= 4e-7 * radius).all()
    assert (abs(up - radius * np.sin(angle)) <= 4e-7 * radius).all()


def test_the_proposal_keeps_independent_standard_normals():
    n, rho = 2**18, np.float32(0.9)
    start, moved = np.zeros((2, n), dtype=np.float32)
    rng.crank_nicolson(np.zeros_like(start), np.float32(0), bits_for(n, seed=1), start)
    rng.crank_nicolson(start, rho, bits_for(n, seed=2), moved)
    for normals in (start, moved, (moved - rho * start) / np.sqrt(1 - rho**2)):
        assert stats.kstest(normals, "norm").pvalue > 0.001
    one, two = start.reshape(2, -1)
    for a, b in [(one, two), (one**2, two**2), (start[1:], start[:-1])]:
        assert stats.pearsonr(a, b).pvalue > 0.001
