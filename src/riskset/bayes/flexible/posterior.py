"""The marginal posterior under the flexible model, with its gradient.

Names that start with ``d_`` are derivatives of the log density.
"""

import numpy as np

from riskset.bayes.flexible import measured
from riskset.bayes.flexible.measured import Combinations
from riskset.bayes.flexible.model import FlexibleModel
from riskset.bayes.flexible.unmeasured import Tiles, log_likelihood
from riskset.bayes.marginal_posterior import Posterior
from riskset.bayes.priors import Prior
from riskset.data.arrays import Floats
from riskset.missing.working_model import log_chances


class FlexiblePosterior(Posterior):
    """See `Posterior`."""

    model: FlexibleModel

    def __init__(self, model: FlexibleModel, prior: Prior) -> None:
        super().__init__(model, prior, model.parameters)
        self._start, self._pull = model.start.flat(), -(model.prior_sd.flat() ** -2)
        self._tiles = Tiles.of(model)

    def typical(self, beta: Floats) -> Floats:
        """See `Posterior.typical`."""
        at, rows, predictor = self.model.start, self.model.unmeasured, self.model.predictor
        mean = np.tensordot(beta, predictor.fixed, 1)
        for multiplier, slope in zip(predictor.multipliers, predictor.slopes @ beta, strict=True):
            level = np.append(0.0, slope @ at.level)[:, None]
            mean += multiplier * (slope @ at.mean @ rows.mean + level)
        return np.asarray((np.exp(log_chances(rows.odds.T, at.odds).T) * mean).sum(axis=0))

    def imputed(self, beta: Floats, gamma: Floats, a: Floats, slope: Floats, d: Floats) -> float:
        """See `Posterior.imputed`. The density of γ includes the measured people's covariates."""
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
