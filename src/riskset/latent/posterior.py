"""What an engine hands back, with its DIC and WAIC. The results know no engine.

Under separation the data limit a term on one side only, so any estimate would be its prior's.
Whatever depends on a separating direction is therefore NaN.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from riskset.data.arrays import Bools, Floats
from riskset.data.memory import require_memory
from riskset.latent.laplace_approximation import LaplaceApproximation
from riskset.latent.marginals import Marginals
from riskset.latent.model import LatentModel
from riskset.latent.model_matrix import ModelMatrix

_NOTHING = 1e-10  # of a scaled cross-product's eigenvalue
_ROUNDING = 1e-6

_COPIES = 10  # while quantiles are found


def separating_directions(model: LatentModel, free: Bools) -> Floats:
    """Coefficient × direction: the changes in the ``free`` coefficients that the data cannot fix.

    A linear programme finds the cells with no cases whose rates can all fall to 0, while no other
    rate changes. What the remaining cells leave open has no estimate. A censored count with no
    upper bound lets its rate rise in the same way.
    """
    (least, most), counts, exposed = model.counts.bounds, model.counts, model.exposure > 0
    capped = counts.shown > 0
    capped[counts.censored.cell[np.isfinite(counts.censored.upper)]] = True
    side = exposed * (1.0 * (least == 0) - (np.isinf(most) & ~capped))  # +1 if the rate may fall
    scale = np.sqrt(model.design.gram(exposed.astype(float)).diagonal()[free])

    def left_open(cells: Bools) -> Floats:
        gram = model.design.gram(cells.astype(float))[np.ix_(free, free)] / np.outer(scale, scale)
        sizes, vectors = np.linalg.eigh(gram)
        directions = np.zeros((model.width, (sizes < _NOTHING).sum()))
        directions[free] = linalg.qr(
            vectors[:, sizes < _NOTHING] / scale[:, None], mode="economic"
        )[0]
        return directions

    candidates = left_open(exposed & (side == 0))
    if not candidates.size:
        return candidates
    vanishing = _can_fall(side[:, None] * model.design.times(candidates))
    directions, idle = left_open(exposed & ~vanishing), left_open(exposed)
    vectors, sizes, _ = np.linalg.svd(
        directions - idle @ (idle.T @ directions), full_matrices=False
    )
    return np.asarray(vectors[:, sizes > 0.5])


def _can_fall(changes: Floats) -> Bools:
    """The rows that some combination of the columns makes negative, with none positive."""
    from scipy import optimize, sparse

    size = np.linalg.norm(changes, axis=1, keepdims=True)
    units = np.where(size > _ROUNDING, changes / np.maximum(size, _ROUNDING), 0.0)
    distinct, row = np.unique(units.round(9) + 0.0, axis=0, return_inverse=True)
    count, width = distinct.shape
    best = optimize.linprog(
        np.append(np.zeros(width), -np.ones(count)),
        A_ub=sparse.hstack([sparse.csr_array(distinct), sparse.identity(count)]),
        b_ub=np.zeros(count),
        bounds=[(-1e4, 1e4)] * width + [(0, 1)] * count,
    )
    return np.asarray((best.x[width:] > 1e-2)[row.ravel()])


def depends_on(loadings: Floats, size: Floats | float = 1.0) -> Bools:
    """Whether quantities of this size move with the directions, given quantity × direction."""
    return np.asarray(np.linalg.norm(loadings, axis=-1) > _ROUNDING * size)


@dataclass(frozen=True)
class JointDraws:
    """The coefficients and the hyperparameters, each as chain × draw × term."""

    x: Floats
    hyperparameters: Floats
    diverging: Bools | None = None


class Posterior(ABC):
    """The posterior of a `LatentModel`.

    Attributes
    ----------
    top
        The latent field at the most probable hyperparameters.
    mean
        That of x.
    log_evidence
        The log marginal likelihood, less the terms in the data alone. NaN if the engine has none.
    separation
        Coefficient × direction: the changes in x that a separation leaves with no estimate.
    pymc_model
        The PyMC model, if PyMC was the engine.
    """

    model: LatentModel
    top: LaplaceApproximation
    mean: Floats
    description: str
    converged: bool
    separation: Floats
    log_evidence: float = np.nan
    pymc_model: Any = None

    @abstractmethod
    def covariance(self, rows: Floats) -> Floats:
        """The covariance matrix of ``rows @ x``."""

    @abstractmethod
    def of_combinations(self, rows: Floats) -> Marginals:
        """The marginals of ``rows @ x``."""

    @abstractmethod
    def of_cells(self, noise: bool, skewed: bool = True) -> Marginals:
        """The marginals of η, with or without the overdispersion.

        Unless ``skewed``, an engine may leave out their skewness, if that is slow to find.
        """

    @abstractmethod
    def of_design(self, design: ModelMatrix, unseen: Floats, skewed: bool) -> Marginals:
        """The marginals of ``design.times(x)`` plus a normal of variance ``sds² @ unseen``."""

    @abstractmethod
    def of_hyperparameters(self) -> Marginals:
        """The marginals of the sds and correlations."""

    @abstractmethod
    def draws(self, count: int, seed: int) -> JointDraws:
        """Joint draws. A sampler gives those that it made, whatever the arguments."""

    def blanks(self, rows: Floats | ModelMatrix) -> Floats:
        """NaN for each combination of x that has no estimate, and 0 for the others."""
        if not self.separation.size:
            return np.zeros(len(rows))
        if isinstance(rows, ModelMatrix):
            return np.where(depends_on(rows.times(self.separation)), np.nan, 0.0)
        return np.where(
            depends_on(rows @ self.separation, np.linalg.norm(rows, axis=1)), np.nan, 0.0
        )

    def count_of_draws(self, count: int) -> int:
        """How many `draws` would give, over all chains."""
        return count

    @abstractmethod
    def _predictors(self) -> Iterator[tuple[Floats, Floats]]:
        """Batches of weights and values of η, which together stand for each cell's marginal.

        Both are value × cell, but the weights may have one column for all.
        """

    def _require_room_for_cells(self, components: int, cells: int) -> None:
        """Refuse the cells' marginals if this many points or draws of each cannot be held."""
        what = f"The fitted rates of {cells:,} cells"
        require_memory(_COPIES * components * cells, what, "Use wider bands, or fewer draws.")

    def diagnostics(self, rows: Floats | None) -> dict[str, Floats]:
        """Columns that judge a sampler, for ``rows @ x`` or else for the hyperparameters."""
        return {}

    def criteria(self, constant: float) -> pd.Series:
        """DIC, WAIC and the marginal likelihood; ``constant`` completes the log likelihood."""
        counts = self.model.counts
        cases, exposure = counts.cases, self.model.exposure * counts.shown
        origin = np.log(np.maximum(cases, 0.5) / np.where(exposure > 0, exposure, 1))

        def log_likelihood(eta: Floats) -> Floats:
            """Measured from near its peak, so that squares and exponentials are safe."""
            terms = cases * (eta - origin) - exposure * (np.exp(eta) - np.exp(origin))
            if len(counts.hidden):
                terms += self.model.censored_terms(eta).value
            return np.asarray(terms)

        eta_mean, mean, square = np.zeros((3, len(cases)))
        predictive = np.full(len(cases), -np.inf)
        for weights, eta in self._predictors():
            terms = log_likelihood(eta)
            eta_mean += (weights * eta).sum(axis=0)
            mean += (weights * terms).sum(axis=0)
            square += (weights * terms**2).sum(axis=0)
            highest = terms.max(axis=0)
            batch = highest + np.log((weights * np.exp(terms - highest)).sum(axis=0))
            predictive = np.logaddexp(predictive, batch)
        rest = constant + cases @ origin - exposure @ np.exp(origin)
        dic_size = 2 * (log_likelihood(eta_mean) - mean).sum()
        waic_size = (square - mean**2).sum()
        return pd.Series(
            {
                "dic": -2 * (mean.sum() + rest) + dic_size,
                "dic_parameters": dic_size,
                "waic": -2 * (predictive.sum() + rest - waic_size),
                "waic_parameters": waic_size,
                "log_marginal_likelihood": self.log_evidence + constant,
            }
        )
