"""The Hamiltonian sampler alone, on targets whose answers are known."""

import numpy as np
from scipy import stats

from riskset.mcmc.hamiltonian import sample_hamiltonian
from riskset.mcmc.sampling import Sampling

SHAPES = np.array([1.5, 4.0])


class LogGammas:
    """Skewed and off centre: the logarithms of independent gamma variables, which are kept."""

    dimension = 2

    def __call__(self, y):
        return SHAPES @ y - np.exp(y).sum(), SHAPES - np.exp(y)

    def parameters(self, points):
        return np.exp(points)


class Normal:
    """A standard normal, cut off where its first coordinate passes a wall."""

    def __init__(self, dimension, wall=np.inf):
        self.dimension, self.wall = dimension, wall

    def __call__(self, y):
        return (-y @ y / 2 if y[0] < self.wall else -np.inf), -y

    def parameters(self, points):
        return points[:, :1]


def sample(target, draws=None, workers=1):
    return sample_hamiltonian(target, Sampling(draws, None, 2, workers, 1, False), threads=True)


def test_a_skewed_target_has_its_quantiles():
    draws, levels = sample(LogGammas()), np.array([0.05, 0.25, 0.5, 0.75, 0.95])[:, None]
    assert draws.mixed
    assert not draws.divergences
    below = (draws.values.reshape(-1, 1, 2) < stats.gamma(SHAPES).ppf(levels)).mean(axis=0)
    assert (abs(below - levels) < 4 * np.sqrt(levels * (1 - levels) / draws.ess)).all()


def test_a_standard_normal_is_followed_exactly_in_any_dimension():
    draws = sample(Normal(500), 300)
    assert draws.acceptance > 1 - 1e-9
    assert draws.ess[0] > 400


def test_trajectories_that_break_down_are_rejected_and_counted():
    draws = sample(Normal(1, wall=1.0), 30)
    assert draws.values.max() < 1
    assert draws.diverging.shape == (2, 30)
    assert draws.divergences


def test_the_draws_do_not_depend_on_the_threads():
    np.testing.assert_array_equal(*(sample(LogGammas(), 50, n).values for n in (1, 2)))
