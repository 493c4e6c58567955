"""The posterior of the latent field for one value of the hyperparameters.

Its log density is concave, so Newton's method finds the mode, and the curvature there gives a
Gaussian approximation. Each κ_i touches one cell, and is eliminated by a Schur complement: with
μ the expected counts and σ² the variance of κ, that leaves the precision Q + Z' diag(kμ) Z for x,
where k = 1 / (1 + σ²μ). For a censored count, minus the second derivative of its log likelihood
takes the place of μ.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from riskset.data.arrays import Floats
from riskset.data.errors import DataError
from riskset.latent.model import LatentModel
from riskset.latent.model_matrix import ModelMatrix

_AT_ONCE = 30_000  # numbers in a matrix of levels by quantities, which should stay in the cache
_FEWEST_AT_ONCE = 16  # quantities
_NO_GUIDE = np.empty((0, 0))


class Field(NamedTuple):
    """A value of the coefficients and of κ, which is a lone 0 where the model has none."""

    x: Floats
    kappa: Floats


class LaplaceApproximation:
    """The mode given θ, and what follows from it. The search may start from a ``nearby`` one.

    Attributes
    ----------
    log_density
        Laplace's approximation to log p(cases, θ), less the terms in the data alone.
    """

    def __init__(
        self, model: LatentModel, theta: Floats, nearby: "LaplaceApproximation | None" = None
    ) -> None:
        from riskset.latent.kernels import laplace

        self.model, self.theta = model, theta
        self._at = list(zip(model.hyperparameters, theta.tolist(), strict=True))
        log_sd = model.log_sd(theta)
        self.precision = np.exp(-2 * log_sd)
        self.noise = 0.0 if model.noise is None else float(model.noise.value(theta[-1]) ** 2)
        working = model.cases.copy() if len(model.counts.hidden) else model.cases
        self._problem = laplace.Problem(
            *model.observations, working, model.mean, self.precision, self.noise
        )
        self.mode = self._start(nearby)
        lent = None if nearby is None else nearby._information
        guide = _NO_GUIDE if lent is None else lent
        log_integral, self._matrix, information, *self._eta_mu = laplace.find_conditional_mode(
            model.design.packed, self._problem, *self.mode, guide
        )
        if math.isnan(log_integral):
            raise DataError(
                "The search for the most probable rates broke down. Check that the counts and the "
                "time at risk are in the right columns, and that no rate is absurdly far from the "
                "rest."
            )
        log_prior = sum(h.prior.log_density(at) for h, at in self._at)
        self.log_density = float(log_integral - log_sd.sum() + log_prior)
        self._information: Floats | None = information
        self._is_inverted = False
        self._correction: tuple[Floats, Floats, float] | None = None

    def _start(self, nearby: "LaplaceApproximation | None") -> Field:
        if nearby is None:
            noisy_cells = len(self.model.cases) if self.noise else 1
            return Field(np.zeros(self.model.width), np.zeros(noisy_cells))
        shrinkage = min(self.noise / nearby.noise, 1.0) if self.noise else 1.0
        return Field(nearby.mode.x.copy(), nearby.mode.kappa * shrinkage)

    def finish(self) -> None:
        """Find the covariance and the shift now, and free what only a search nearby would use."""
        self._information = None
        self._corrected()

    @property
    def predictor(self) -> Floats:
        """η at the mode."""
        return self.model.design.times(self.mode.x) + self.mode.kappa

    @property
    def expected(self) -> Floats:
        """μ at the mode."""
        return np.asarray(self.model.exposure * np.exp(self.predictor))

    @property
    def derivatives(self) -> tuple[Floats, Floats, Floats]:
        """Each cell's score in η at the mode, and minus its second and third derivatives."""
        model, mu = self.model, self.expected
        if not len(model.counts.hidden):
            return model.cases - mu, mu, mu
        more, mu = model.censored_terms(self.predictor), mu * model.counts.shown
        return model.cases - mu + more.score, mu + more.weight, mu + more.skew

    @property
    def completed(self) -> Floats:
        """The counts, with each censored one at its expectation given its bounds and the mode."""
        if not len(self.model.counts.hidden):
            return self.model.cases
        return np.asarray(np.clip(self.expected + self.derivatives[0], *self.model.counts.bounds))

    @property
    def covariance(self) -> Floats:
        """The covariance of x in the Gaussian approximation."""
        if not self._is_inverted:  # until now, the matrix was the factor of the precision
            from riskset.latent.kernels import products

            products.invert(self._matrix)
            self._is_inverted = True
        return self._matrix

    @property
    def shift(self) -> Field:
        """The simplified Laplace correction: the posterior mean minus the mode.

        The third derivative of a Poisson log likelihood is −μ, and to first order the shift is the
        covariance times half of that times the variance of η.
        """
        return Field(*self._corrected()[:2])

    def _corrected(self) -> tuple[Floats, Floats, float]:
        """Not a cached property, which before Python 3.12 would make threads take turns."""
        if self._correction is None:
            from riskset.latent.kernels import laplace

            z = self.model.design.packed
            (eta, mu), self._eta_mu = self._eta_mu, []
            self._correction = laplace.mean_correction(z, self._problem, eta, mu, self.covariance)
        return self._correction

    def gradient(self) -> Floats:
        """The gradient of `log_density` in θ. The shift carries the change of the curvature."""
        x_shift, _, noise_slope = self._corrected()
        x = self.mode.x - self.model.mean
        excess = self.precision * (x * (x + 2 * x_shift) + self.covariance.diagonal()) - 1
        gradient = np.array(
            [(h.log_slope(at) * excess) @ h.governs + h.prior.score(at) for h, at in self._at]
        )
        if self.model.noise is not None:
            gradient[-1] += noise_slope * self.model.noise.log_slope(self.theta[-1])
        return gradient

    def cell_variances(self, noise: bool) -> Floats:
        """The variance of each η_i, with or without its κ_i."""
        smooth = self.model.design.variances(self.covariance)
        if not (noise and self.noise):
            return smooth
        kept = 1 / (1 + self.noise * self.derivatives[1])
        return kept * (kept * smooth + self.noise)

    def third_moments(self, rows: Floats | ModelMatrix) -> Floats:
        """The third central moment of each combination ``rows @ x``: −Σ μ_i cov(η_i, ·)³."""
        design, (_, mu, skew) = self.model.design, self.derivatives
        weight, moments = -skew / _cubed(1 + self.noise * mu), np.empty(len(rows))
        size = max(_FEWEST_AT_ONCE, _AT_ONCE // design.packed.first_level[-1])
        for start in range(0, len(rows), size):
            part = slice(start, start + size)
            moments[part] = design.cubes(weight, self.covariance @ rows[part].T)
        return moments

    def cell_third_moments(self, noise: bool) -> Floats:
        """The third central moment of each η_i, with or without its κ_i."""
        smooth, (_, mu, skew) = self._smooth_third_moments, self.derivatives
        if not (noise and self.noise):
            return smooth
        kept = 1 / (1 + self.noise * mu)
        own = _cubed(self.cell_variances(True)) - _cubed(kept**2 * self.cell_variances(False))
        return np.asarray(kept**3 * smooth - skew * own)

    @cached_property
    def _smooth_third_moments(self) -> Floats:
        return self.third_moments(self.model.design)


def _cubed(values: Floats) -> Floats:
    return values * values * values  # several times as fast as a power
