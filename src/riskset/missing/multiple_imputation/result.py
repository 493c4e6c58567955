"""The result of `imputed_cox`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from riskset.data.errors import DataError, check_count, counted
from riskset.formula.covariates import Coding
from riskset.inference.linear_predictor import LinearPredictor
from riskset.inference.regression import Regression
from riskset.inference.rubins_rules import PooledCoefficients
from riskset.prediction.delta_method import PooledCurves
from riskset.prediction.survival_curves import HazardModel
from riskset.survival.cox import CoxResult


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ImputedCoxResult(Regression, HazardModel):
    """Cox fits to several completed cohorts, pooled by Rubin's rules, as `imputed_cox` returns.

    Attributes
    ----------
    formula : str
        The model.
    ties : str
        The rule for ties.
    people, events : int
        The numbers of people and of events. Under a design, they are the sample's.
    imputations : int
        The number of completed cohorts. It is 1 if there were no blanks.
    spacing : int
        The cycles of the chain between one imputation and the next.
    seed : int
        The seed that repeats the fit.
    """

    formula: str
    ties: str
    people: int
    events: int
    imputations: int
    spacing: int
    seed: int
    _blanks: tuple[tuple[str, int], ...]
    _fits: tuple[CoxResult, ...]

    @property
    def blanks(self) -> dict[str, int]:
        """For each column that was imputed, the number of people who had no value."""
        return dict(self._blanks)

    def completed(self, imputation: int = 0) -> pd.DataFrame:
        """The model's columns with their blanks filled in, to compare with the measured values.

        Under a design it has the sample's rows alone.

        Parameters
        ----------
        imputation
            Which completed cohort to give, from 0. An analysis of just one would take the imputed
            values for known, and its intervals would be too narrow.
        """
        check_count("imputation", imputation, 0)
        if imputation >= self.imputations:
            raise DataError(
                f"The imputations are numbered from 0 to {self.imputations - 1}; got {imputation}."
            )
        table = self._fits[imputation]._sample.table
        return table.frame.set_axis(table.index).copy()

    @property
    def _coding(self) -> Coding:
        return self._fits[0]._coding

    @property
    def _complete_df(self) -> float:
        """Events less coefficients. With nothing imputed, the intervals are `cox`'s normal ones."""
        return max(self.events - len(self._coding.names), 1) if self._blanks else np.inf

    @property
    def _distribution(self) -> PooledCoefficients:
        estimates = np.array([fit._coefficients for fit in self._fits])
        covariances = np.array([fit._covariance for fit in self._fits])
        return PooledCoefficients(self._coding.names, estimates, covariances, self._complete_df)

    @property
    def _predictor(self) -> LinearPredictor:
        completed = [fit._sample.table for fit in self._fits]
        return LinearPredictor(self._coding, self._distribution, completed)

    @property
    def _survival_curves(self) -> PooledCurves:
        return PooledCurves([fit._hazards for fit in self._fits], self._complete_df)

    def _heading(self) -> list[str]:
        filled = ", ".join(f"{name} for {count:,}" for name, count in self._blanks)
        description = self._fits[0]._sample.description
        *design, size = description or [f"{self.people:,} people"]
        variance = "design-robust variance, " if design else ""
        lines = [
            "Cox regression with multiple imputation",
            self.formula,
            *design,
            f"{size}{';' if design else ','} {counted(self.events, 'event')}",
            f"Imputed {self.imputations} times: {filled}" if filled else "No blanks to impute",
            f"{self.ties.capitalize()} ties, {variance}Rubin's rules",
        ]
        if not self.converged:
            lines.append("NOT CONVERGED: see the terms whose se is nan")
        return lines
