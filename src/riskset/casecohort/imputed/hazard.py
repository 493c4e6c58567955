"""Posterior draws of a Cox model's coefficients and baseline hazard, for completed covariates.

With a flat prior for the log of each jump of the baseline, the coefficients have the partial
likelihood. Given them, a jump is Breslow's times a standard exponential draw.
"""

from dataclasses import dataclass, replace

import numpy as np

from riskset.casecohort.imputation import triangles
from riskset.core.likelihood import Evaluation, PartialLikelihood
from riskset.core.risksets import RiskSets
from riskset.data.arrays import Floats, Ints

_PRIOR_SD = 2.5  # of the log ratio for one sd of any combination of the covariates
_RIDGE = 1e-6  # for an auxiliary variable that is collinear with the covariates
_RECOIL = -0.9
_MOST_STEPS = 50


@dataclass(frozen=True)
class Draw:
    """A row with the covariates x expects ``exposure * exp(x @ beta - shift)`` events.

    ``beta`` ends with the offset's 1.
    """

    beta: Floats
    shift: float
    exposure: Floats


class CoxPosterior:
    """A chain of draws, for a matrix whose ``moving`` columns change and whose last is the offset.

    The prior is worth a sixth of one event. It keeps the draws finite if a level has no cases.

    Attributes
    ----------
    mode
        The posterior's mode for the latest matrix.
    """

    def __init__(self, risk_sets: RiskSets, matrix: Floats, moving: Ints, ties: str) -> None:
        self._order = np.argsort(risk_sets.stop, kind="stable")
        ordered, ones = risk_sets.take(self._order), np.ones(len(matrix))
        self._idle = np.flatnonzero(ordered.first >= ordered.stop)
        self._x, self._offset = np.zeros((len(matrix), matrix.shape[1] - 1)), np.zeros(len(matrix))
        model = PartialLikelihood.of(ordered, self._x, ones, ones, ties)
        self._model, self._moving = replace(model, x=self._x, offset=self._offset), moving
        at_risk = matrix[risk_sets.first < risk_sets.stop]
        self._centre = at_risk.mean(axis=0)
        spread = np.atleast_2d(np.cov(at_risk[:, :-1].T))
        own = np.where(np.diag(spread) > 0, np.diag(spread), 1)
        self._prior = spread / _PRIOR_SD**2 + _RIDGE * np.diag(own)
        self.mode: Floats = np.zeros(len(spread))
        self._read(matrix, np.arange(matrix.shape[1]))
        self._climb(self._model)
        self._beta = self.mode

    def draw(self, matrix: Floats, rng: np.random.Generator) -> Draw:
        """Propose β from the normal approximation, and accept it by the Metropolis rule."""
        self._read(matrix, self._moving)
        model = self._model
        root = self._climb(model)
        noise = triangles.colour(root, rng.standard_normal(len(root)))
        away = _RECOIL * (self._beta - self.mode) + np.sqrt(1 - _RECOIL**2) * noise
        old, new = model.at(self._beta), model.at(self.mode + away)
        old_weight, new_weight = (
            self._log_posterior(point) + (((point.beta - self.mode) @ root) ** 2).sum() / 2
            for point in (old, new)
        )
        point = new if new_weight > old_weight - rng.standard_exponential() else old
        self._beta = point.beta
        jumps = point.hazard * rng.standard_exponential(len(point.hazard))
        exposure = np.empty(len(matrix))
        exposure[self._order] = point.experienced(model.by_time, jumps)
        beta = np.append(point.beta, 1)
        return Draw(beta, point.shift + float(self._centre @ beta), np.maximum(exposure, 0))

    def _read(self, matrix: Floats, columns: Ints) -> None:
        """Copy some columns into the likelihood, centred and in its order."""
        for j in columns:
            centred = matrix[:, j].take(self._order) - self._centre[j]
            centred[self._idle] = 0
            own = self._x[:, j] if j < len(self.mode) else self._offset
            own[:] = centred

    def _log_posterior(self, point: Evaluation) -> float:
        return point.log_likelihood - float(point.beta @ self._prior @ point.beta) / 2

    def _climb(self, model: PartialLikelihood) -> Floats:
        """Move ``mode`` by Newton's method, and give the precision's lower Cholesky factor.

        A step of under two standard errors ends close enough to the mode for a proposal.
        """
        point = model.at(self.mode)
        for _ in range(_MOST_STEPS):
            root = triangles.cholesky(point.information() + self._prior)
            gradient = point.score() - self._prior @ point.beta
            step = triangles.solve(root, gradient)
            if step @ gradient < 4:
                break
            before, trial = self._log_posterior(point), model.at(point.beta + step)
            while self._log_posterior(trial) < before:
                step /= 2
                trial = model.at(point.beta + step)
            point = trial
        self.mode = point.beta + step
        return root
