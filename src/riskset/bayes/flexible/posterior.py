"""The marginal posterior under the flexible model, with its gradient.

Names that start with ``d_`` are derivatives of the log density.
"""

import math

import numpy as np

from riskset.bayes.flexible import measured
from riskset.bayes.flexible.measured import Combinations
from riskset.bayes.flexible.model import FlexibleModel
from riskset.bayes.flexible.unmeasured import WIDEST, Tiles, log_likelihood
from riskset.bayes.marginal_posterior import MarginalPosterior
from riskset.bayes.priors import Prior
from riskset.data.arrays import Floats
from riskset.data.errors import ConvergenceWarning, DataError, warn
from riskset.missing.working_model import log_chances

_FEW = 0.002  # of the unmeasured, who are too few to move the posterior


class FlexiblePosterior(MarginalPosterior):
    """See `MarginalPosterior`."""

    model: FlexibleModel

    def __init__(self, model: FlexibleModel, prior: Prior) -> None:
        super().__init__(model, prior, model.parameters)
        self._start, self._pull = model.start.flat(), -(model.prior_sd.flat() ** -2)
        self._tiles = Tiles.of(model)

    def typical(self, beta: Floats) -> Floats:
        """See `MarginalPosterior.typical`."""
        at, rows, predictor = self.model.start, self.model.unmeasured, self.model.predictor
        mean = np.tensordot(beta, predictor.fixed, 1)
        for multiplier, slope in zip(predictor.multipliers, predictor.slopes @ beta, strict=True):
            level = np.append(0.0, slope @ at.level)[:, None]
            mean += multiplier * (slope @ at.mean @ rows.mean + level)
        return np.asarray((np.exp(log_chances(rows.odds.T, at.odds).T) * mean).sum(axis=0))

    def imputed(self, beta: Floats, gamma: Floats, a: Floats, slope: Floats, d: Floats) -> float:
        """See `MarginalPosterior.imputed`. γ's density includes the measured covariates."""
        model, tiles, by_term = self.model, self._tiles, self.model.predictor.slopes
        flat = self._start + model.scale * gamma
        d_flat = flat * self._pull
        value = float(d_flat.dot(flat)) / 2
        at, d_at = model.start.like(flat), model.start.like(d_flat)
        r, people = model.amounts.shape
        whitener, d_whitener = np.zeros((r, r)), np.zeros((r, r))
        filled, by = Combinations.zeros(len(by_term), at), Combinations.zeros(len(by_term), at)

        measured.fill_whitener(at, whitener)
        measured.fill_combinations(by_term, beta, at, whitener, filled)
        value += log_likelihood(tiles, a, beta, at, filled, slope, d, d_at, by)
        measured.pull_back_combinations(by_term, at, whitener, filled, by, d, d_at, d_whitener)
        if len(at.odds):
            value += measured.patterns_density(
                model.dummies, model.measured.odds, at.odds, d_at.odds
            )
        if r:
            known = model.amounts, model.dummies, model.measured, tiles.components
            value += measured.amounts_density(*known, at, whitener, d_at, d_whitener)
        value += measured.pull_back_whitener(people, at, whitener, d_whitener, d_at)
        d[len(beta) : len(beta) + len(gamma)] += model.scale * d_flat
        return value

    def check_quadrature(self, draws: Floats) -> None:
        """See `MarginalPosterior.check_quadrature`. For a very few people, it only warns."""
        wide = math.ceil(np.quantile(self.model.wider_than(WIDEST, draws[:50]), 0.95))
        problem = (
            f"For {wide:,} of the unmeasured, the expensive covariates may change the hazard by a "
            "larger factor than the quadrature can follow. Look for outliers in the other terms"
        )
        if wide > _FEW * self.model.cohort.unmeasured:
            raise DataError(f"{problem}, or use a tighter prior, or augmented_cox.")
        if wide:
            warn(f"{problem}. Those few were held at its limit.", ConvergenceWarning)
