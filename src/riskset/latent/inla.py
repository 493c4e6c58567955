"""Integrated nested Laplace approximation (Rue, Martino and Chopin, 2009).

A marginal is a weighted average, over a few values of the hyperparameters, of the marginals given
each. Those are Gaussian, or have the mean and skewness of the simplified Laplace approximation.
The skewness costs the most and varies the least, so it is computed at the mode alone.
"""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy import special

from riskset.data.arrays import Floats
from riskset.latent.integration import integrate
from riskset.latent.laplace_approximation import Field, LaplaceApproximation
from riskset.latent.marginals import Marginals, SampledMarginals, SkewMixture
from riskset.latent.model import LatentModel
from riskset.latent.model_matrix import ModelMatrix
from riskset.latent.posterior import JointDraws, Posterior

APPROXIMATIONS = ("simplified-laplace", "gaussian")

_ROUNDING = 1e-13  # of a combination's largest weight


class InlaPosterior(Posterior):
    """A mixture over the points of the integration."""

    def __init__(
        self, model: LatentModel, integration: str, approximation: str, workers: int = 1
    ) -> None:
        self.model, self._skewed = model, approximation != "gaussian"
        self._integration = integrate(model, integration, workers)
        self._points, self._weights = self._integration.points, self._integration.weights
        self.top = self._points[0]
        self._means = [self._mean(point) for point in self._points]
        self._x = np.array([mean.x for mean in self._means])
        self.mean = self._weights @ self._x
        self._sds = model.natural(np.array([point.theta for point in self._points]))
        self.converged, self.log_evidence = True, self._integration.log_total
        rule = {"grid": "grid", "ccd": "central composite design"}[self._integration.rule]
        kind = "simplified Laplace" if self._skewed else "Gaussian"
        self.description = f"INLA: {kind} marginals, {rule} of {len(self._points)} points"

    def covariance(self, rows: Floats) -> Floats:
        """The mean of the points' covariances of ``rows @ x``, plus that of their means."""
        within = sum(w * p.covariance for w, p in zip(self._weights, self._points, strict=True))
        gaps = (self._x - self.mean) @ rows.T
        return np.asarray(rows @ within @ rows.T + gaps.T * self._weights @ gaps)

    def of_combinations(self, rows: Floats) -> Marginals:
        """The marginals of ``rows @ x``."""
        size = np.abs(rows)  # an effect or a slope needs only its own coefficients
        used = np.flatnonzero((size > _ROUNDING * size.max(axis=1, keepdims=True)).any(axis=0))
        own, part = rows[:, used], np.ix_(used, used)
        variances = np.array([np.vecdot(own @ p.covariance[part], own) for p in self._points])
        third = self.top.third_moments(rows) if self._skewed else 0.0
        return self._mixture(self._x @ rows.T, np.maximum(variances, 0), third)

    def of_cells(self, noise: bool, skewed: bool = True) -> Marginals:
        """The marginals of η, with or without the overdispersion."""
        self._require_room_for_cells(len(self._points), len(self.model.cases))
        means = np.array([self.model.design.times(m.x) + noise * m.kappa for m in self._means])
        variances = np.array([point.cell_variances(noise) for point in self._points])
        third = self.top.cell_third_moments(noise) if self._skewed and skewed else 0.0
        return self._mixture(means, variances, third)

    def of_design(self, design: ModelMatrix, unseen: Floats, skewed: bool) -> Marginals:
        """The marginals of ``design.times(x)`` plus a normal of variance ``sds² @ unseen``."""
        self._require_room_for_cells(len(self._points), len(design))
        means = np.array([design.times(mean.x) for mean in self._means])
        variances = np.array([design.variances(point.covariance) for point in self._points])
        variances += self._sds**2 @ unseen
        third = self.top.third_moments(design) if self._skewed and skewed else 0.0
        return self._mixture(means, variances, third)

    def of_hyperparameters(self) -> Marginals:
        """The marginals of the sds and correlations, interpolated between the points."""
        cloud, weights = self._integration.cloud()
        return SampledMarginals(self.model.natural(cloud), weights)

    def draws(self, count: int, seed: int) -> JointDraws:
        """Pick a point by its weight, and then draw from its Gaussian, with the corrected mean."""
        rng = np.random.default_rng(seed)
        chosen = rng.choice(len(self._points), count, p=self._weights)
        x = rng.standard_normal((count, self.model.width))
        for k in np.unique(chosen):
            root = np.linalg.cholesky(self._points[k].covariance)
            x[chosen == k] = self._means[k].x + x[chosen == k] @ root.T
        return JointDraws(x[None], self._sds[chosen][None])

    def _predictors(self) -> Iterator[tuple[Floats, Floats]]:
        nodes, shares = hermegauss(9)
        hidden = self.model.counts.hidden
        if len(hidden):  # a bound is a wall, which a few nodes would step over
            nodes = np.linspace(-5, 5, 41)
            shares = np.exp(-(nodes**2) / 2)
        for weight, point, mean in zip(self._weights, self._points, self._means, strict=True):
            centre = self.model.design.times(mean.x) + mean.kappa
            spread = np.sqrt(point.cell_variances(True))
            weights, eta = (shares / shares.sum())[:, None], centre + nodes[:, None] * spread
            if len(hidden):
                weights = weights * np.ones(len(centre))
                weights[:, hidden], eta[:, hidden] = self._tilted(point, eta, spread, shares)
            yield weight * weights, eta

    def _tilted(
        self, point: LaplaceApproximation, eta: Floats, spread: Floats, shares: Floats
    ) -> tuple[Floats, Floats]:
        """Weights and nodes for the censored cells, each with its own likelihood made exact.

        That takes the place of its quadratic, and of its own part of the shift.
        """
        j = self.model.counts.hidden
        score, curvature, skew = (values[j] for values in point.derivatives)
        eta = eta[:, j] + self._skewed * skew * spread[j] ** 4 / 2
        counts = self.model.counts.of_cells(j)
        exact = counts.derivatives(eta + np.log(self.model.exposure[j])).value
        gap = eta - point.predictor[j]
        logs = np.log(shares)[:, None] + exact - gap * (score - curvature * gap / 2)
        return special.softmax(logs, axis=0), eta

    def _mean(self, point: LaplaceApproximation) -> Field:
        if not self._skewed:
            return point.mode
        return Field(point.mode.x + point.shift.x, point.mode.kappa + point.shift.kappa)

    def _mixture(self, means: Floats, variances: Floats, third: Floats | float) -> SkewMixture:
        skewness = third / np.maximum(variances[0], 1e-100) ** 1.5
        return SkewMixture(self._weights, means, variances, skewness)
