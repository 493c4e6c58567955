"""Three smooth functions of the predictors: the amounts' mean, their spread, and patterns' odds.

Each is a penalised regression on the shared `Basis`. A pilot fit to the measured people chooses the
penalties. It also has the event as a predictor, so that an excess of cases is not taken for a bend.
The columns are then turned so that their coefficients have independent standard normal priors, and
the directions that the penalty has all but removed are dropped.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from riskset.casecohort.imputation.basis import INTERCEPT, LINEAR, Basis
from riskset.casecohort.imputation.regressions import Multinomial, Normal, log_chances
from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.errors import DataError

_LEAST_SHARE = 0.1  # of a direction's posterior precision that must come from the data


@dataclass(frozen=True)
class Smooth:
    """Some functions that share their columns.

    Attributes
    ----------
    rows
        Column × person, for everyone.
    start, information
        Function × column: the pilot's coefficients, and about what the data say of each.
    """

    rows: Floats
    start: Floats
    information: Floats

    @classmethod
    def of(cls, x: Floats, penalty: Floats, coefficients: Floats, weights: Floats) -> Self:
        """Turn the columns. ``weights`` has each function's information from each measured row."""
        scaled, measured = x / np.sqrt(penalty), weights.shape[1]
        gram = (scaled[:measured].T * weights.max(axis=0)) @ scaled[:measured]
        information, turn = np.linalg.eigh(gram)
        turn = turn[:, information / (1 + information) > _LEAST_SHARE]
        rows = turn.T @ scaled.T
        start = coefficients * np.sqrt(penalty) @ turn
        return cls(rows, start, weights @ rows[:, :measured].T ** 2)

    @classmethod
    def absent(cls, people: int) -> Self:
        """No function at all."""
        return cls(np.zeros((0, people)), np.zeros((0, 0)), np.zeros((0, 0)))


@dataclass(frozen=True)
class Pilot:
    """The predictors of everyone, of whom the measured come first, and whether those are cases."""

    x: Floats
    block: Ints
    event: Bools

    @classmethod
    def of(cls, v: Floats, event: Bools) -> Self:
        """Place the knots among the measured."""
        basis = Basis.of(v[: len(event)])
        return cls(basis.expand(v), basis.block, event)

    def odds(self, pattern: Ints) -> Smooth:
        """The log odds of each pattern against the first."""
        if not pattern.any():
            return Smooth.absent(len(self.x))
        x, block = self._with(self.event)
        fit = Multinomial.of(x, block, pattern, int(pattern.max()) + 1)
        chance = np.exp(log_chances(x, fit.coefficients))[:, 1:].T
        return Smooth.of(self.x, fit.penalty[:-1], fit.coefficients[:, :-1], chance * (1 - chance))

    def mean(self, amounts: Floats, dummies: Floats) -> tuple[Smooth, Floats, Floats, Floats]:
        """The mean of standardised amounts, in units that make their residuals uncorrelated.

        Also returns the shift for each of the ``dummies`` and the residuals in those units, and the
        lower triangular matrix that turns them back. Each predictor may bend as much as the amount
        that needs it most.
        """
        (x, block), k = self._with(self.event, dummies), len(self.block)
        _require_residuals(x[:, block < 0], amounts)
        penalty = np.min([fit.penalty for fit in Normal.each(x, block, amounts)], axis=0)
        slopes = np.array(
            [fit.coefficients for fit in Normal.each(x, block, amounts, None, penalty)]
        )
        residuals = amounts.T - slopes @ x.T
        covariance = residuals @ residuals.T / len(x)
        root = np.asarray(np.linalg.cholesky(covariance), dtype=float)
        inverse = np.asarray(np.linalg.inv(root), dtype=float)
        slopes, residuals = inverse @ slopes, inverse @ residuals
        smooth = Smooth.of(self.x, penalty[:k], slopes[:, :k], np.ones_like(residuals))
        return smooth, slopes[:, k + 1 :], residuals, root

    def spread(self, residuals: Floats) -> Smooth:
        """About the log of the residuals' size. Its straight terms are penalised too."""
        size = np.abs(residuals).mean(axis=0)
        size = size / size.mean() - 1
        varying = self.block != INTERCEPT
        if not varying.any():
            return Smooth.absent(len(self.x))
        x, block = self._with(self.event)
        block[:-1][varying] += 1  # so that LINEAR becomes the first of the penalised blocks
        fit = Normal.of(x, block, size)
        centred = self.x[:, varying] - x[:, :-1][:, varying].mean(axis=0)
        penalty, slopes = fit.penalty[:-1][varying], fit.coefficients[None, :-1][:, varying]
        return Smooth.of(centred, penalty / fit.sd**2, slopes, np.full((1, len(x)), fit.sd**-2))

    def _with(self, *others: Floats | Bools) -> tuple[Floats, Ints]:
        """The measured people's columns followed by some straight terms, and each one's block."""
        x = np.column_stack([self.x[: len(self.event)], *others]).astype(float)
        return x, np.append(self.block, np.full(x.shape[1] - len(self.block), LINEAR))


def _require_residuals(straight: Floats, amounts: Floats) -> None:
    residuals = amounts - straight @ np.linalg.lstsq(straight, amounts)[0]
    if np.linalg.eigvalsh(residuals.T @ residuals / len(amounts))[0] < 1e-10:
        raise DataError(
            f"Among the {len(amounts):,} measured people, the predictors and the other expensive "
            "covariates determine an expensive covariate exactly. Use fewer auxiliary variables, "
            "or compute that covariate for everyone."
        )
