"""Algorithms 1 and 3 of Yiu et al. (2021) as printed, in plain NumPy.

They use a dense matrix of cases by cohort, and impute every covariate of every person. They are
the yardstick for the library's speed, and an independent check of its answers.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Bools, Floats


class _Chain(ABC):
    def __init__(
        self, time: Floats, event: Bools, beta: Floats, root: Floats, rng: np.random.Generator
    ) -> None:
        self.event, self.beta, self.root, self.rng = event, beta, root, rng
        self.at_risk = (time >= time[event, None]).astype(float)
        self.state: Any = None
        self.log_target = -np.inf

    @abstractmethod
    def propose(self, beta: Floats) -> tuple[Floats, Any, float]:
        """Everyone's x'β under a new imputation, the state behind it, and β's log prior."""

    def run(self, iterations: int) -> Floats:
        """Advance the chain, and return its draws."""
        draws = np.empty((iterations, len(self.beta)))
        for r in range(iterations):
            beta = self.beta + self.root @ self.rng.standard_normal(len(self.beta))
            predictor, state, log_prior = self.propose(beta)
            log_h = predictor[self.event].sum() - np.log(self.at_risk @ np.exp(predictor)).sum()
            if np.log(self.rng.random()) < log_h + log_prior - self.log_target:
                self.beta, self.state, self.log_target = beta, state, log_h + log_prior
            draws[r] = self.beta
        return draws


class BootstrapChain(_Chain):
    """Algorithm 1 with the Bayesian bootstrap and a flat prior, on a cohort of section 3."""

    def __init__(
        self, cohort: pd.DataFrame, beta: float, step: float, rng: np.random.Generator
    ) -> None:
        event = cohort["event"].to_numpy()
        super().__init__(
            cohort["time"].to_numpy(), event, np.array([beta]), np.array([[step]]), rng
        )
        self.missing = ~(event | cohort["subcohort"].to_numpy())
        self.z = cohort["z"].to_numpy(copy=True)
        self.known = self.z[~self.missing]

    def propose(self, beta: Floats) -> tuple[Floats, Any, float]:
        """Draw Dirichlet weights, and resample the measured values with them."""
        weights = self.rng.dirichlet(np.ones(len(self.known)))
        self.z[self.missing] = self.rng.choice(self.known, len(self.z) - len(self.known), p=weights)
        return beta[0] * self.z, None, 0.0


class NormalChain(_Chain):
    """Algorithm 3 with t(3) priors, accepting Σ with the rest, and ν = n_S − k degrees of freedom.

    ``z`` is NaN for the unmeasured, ``w`` holds the cheap covariates and ``v`` the predictors.
    """

    def __init__(
        self,
        outcome: tuple[Floats, Bools],
        covariates: tuple[Floats, Floats, Floats],
        beta: Floats,
        root: Floats,
        rho: float,
        rng: np.random.Generator,
    ) -> None:
        from scipy.stats import invwishart

        super().__init__(*outcome, beta, root, rng)
        z, self.w, v = covariates
        self.z, self.rho, self.missing = z.copy(), rho, np.isnan(z).any(axis=1)
        z, self.v, known = z[~self.missing], v[self.missing], v[~self.missing]
        c = np.asarray(np.linalg.inv(known.T @ known), dtype=float)
        self.xi, self.c_root = c @ known.T @ z, _square_root(c)
        residuals = z - known @ self.xi
        self.sigma = invwishart(len(z) - v.shape[1], residuals.T @ residuals)
        self.state = [rng.standard_normal((rows, z.shape[1])) for rows in (len(c), len(self.v))]

    def propose(self, beta: Floats) -> tuple[Floats, Any, float]:
        """Steps (b) to (f) of Algorithm 3."""
        noise, q = np.sqrt(1 - self.rho**2), self.z.shape[1]
        root = _square_root(np.atleast_2d(self.sigma.rvs(random_state=self.rng)))
        u_xi, u_z = (self.rho * u + noise * self.rng.standard_normal(u.shape) for u in self.state)
        self.z[self.missing] = self.v @ (self.xi + self.c_root @ u_xi @ root) + u_z @ root
        log_prior = -2 * np.log1p(beta**2 / 3).sum()
        return self.z @ beta[:q] + self.w @ beta[q:], (u_xi, u_z), log_prior


def _square_root(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * np.sqrt(values) @ vectors.T)
