"""Coefficients that are known by draws from their posterior."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from riskset.data.arrays import Floats
from riskset.data.errors import check_level
from riskset.inference.coefficients import Coefficients, Columns
from riskset.mcmc.sampling import Draws


@dataclass(frozen=True)
class PosteriorCoefficients(Coefficients):
    """A combination's posterior is that of the same combination of each draw."""

    names: Sequence[str]
    draws: Draws

    @property
    def values(self) -> Floats:
        """Draw × coefficient, over all chains."""
        return self.draws.values.reshape(-1, len(self.names))

    @property
    def converged(self) -> bool:
        """Whether the chains mixed, with no divergence."""
        return self.draws.mixed and not self.draws.divergences

    def mean(self, contrasts: Floats) -> Floats:
        """The posterior means of some combinations."""
        return np.asarray(contrasts @ self.values.mean(axis=0))

    def covariance(self, contrasts: Floats) -> Floats:
        """Their posterior covariance matrix."""
        return np.atleast_2d(np.cov(contrasts @ self.values.T, ddof=0))

    def intervals(self, contrasts: Floats, level: float) -> Columns:
        """Their means, sds and equal-tailed intervals."""
        return posterior_intervals(contrasts @ self.values.T, level)

    def summary(self, contrasts: Floats, level: float) -> Columns:
        """With the probability that the ratio is at most 1, and the chains' diagnostics."""
        draws = self.draws
        if not np.array_equal(contrasts, self.terms):  # whose diagnostics are already known
            draws = Draws(draws.values @ contrasts.T, draws.iterations, draws.acceptance)
        return self.intervals(contrasts, level) | {
            "prob_below_1": (draws.values <= 0).mean(axis=(0, 1)),
            "ess": draws.ess,
            "r_hat": draws.r_hat,
        }


def posterior_intervals(draws: Floats, level: float) -> Columns:
    """The mean ``estimate``, the sd ``se``, and equal-tailed limits, along the last axis."""
    check_level(level)
    lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=-1)
    return {
        "estimate": draws.mean(axis=-1),
        "se": draws.std(axis=-1),
        "lower": lower,
        "upper": upper,
    }
