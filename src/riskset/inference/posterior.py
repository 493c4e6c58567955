"""A result that summarises draws from a posterior."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.errors import check_level
from riskset.inference.coefficients import summary_table
from riskset.inference.results import Result
from riskset.mcmc.sampling import Draws, Sampling


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SampledResult(Result):
    """Draws of log hazard ratios, in the covariates' own units."""

    _names: tuple[str, ...]
    _draws: Draws

    @property
    def converged(self) -> bool:
        """Whether every R-hat is at most 1.01 and every effective size at least 400.

        It is false too if any Hamiltonian trajectory diverged.
        """
        return self._draws.mixed and not self._draws.divergences

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The posterior of each term, with its diagnostics.

        Parameters
        ----------
        level
            The probability inside the equal-tailed intervals.

        Returns
        -------
        pandas.DataFrame
            The mean ``estimate``, the sd ``se``, and ``lower`` and ``upper`` for the log hazard
            ratio; ``ratio``, ``ratio_lower`` and ``ratio_upper``, which are their exponentials;
            ``prob_below_1``, the probability that the hazard ratio is at most 1; and the bulk
            ``ess`` and rank-normalised ``r_hat``.
        """
        check_level(level)
        pooled = self._draws.values.reshape(-1, len(self._names))
        lower, upper = np.quantile(pooled, [(1 - level) / 2, (1 + level) / 2], axis=0)
        table = summary_table(self._names, pooled.mean(axis=0), pooled.std(axis=0), lower, upper)
        return table.assign(
            prob_below_1=(pooled <= 0).mean(axis=0), ess=self._draws.ess, r_hat=self._draws.r_hat
        )

    def to_arviz(self) -> Any:
        """The draws for ArviZ, as the variable ``beta`` with the dimension ``term``.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            Whichever the installed ArviZ uses.
        """
        return self._draws.to_arviz("beta", self._names)

    def _warn_unless_converged(self, remedy: str, sampling: Sampling) -> None:
        self._draws.check(self._names, remedy, sampling)
