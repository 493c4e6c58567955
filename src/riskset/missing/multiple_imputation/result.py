"""The result of `imputed_cox`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from riskset.data.arrays import Floats
from riskset.data.errors import DataError, check_count, counted
from riskset.data.table import Table
from riskset.formula.covariates import Coding
from riskset.inference.coefficients import summary_table
from riskset.inference.dose_response import DoseModel
from riskset.inference.results import Result
from riskset.inference.rubins_rules import Pooled, PooledCoefficients, total_covariance
from riskset.prediction.baseline_hazard import CoxHazards

_FURTHEST = 300  # a log cumulative hazard, beyond which the exponential could overflow


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ImputedCoxResult(DoseModel, Result):
    """Cox fits to several completed cohorts, pooled by Rubin's rules, as `imputed_cox` returns.

    Attributes
    ----------
    formula : str
        The model.
    ties : str
        The rule for ties.
    people, events : int
        The numbers of people and of events.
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
    _estimates: Floats
    _covariances: Floats
    _hazards: tuple[CoxHazards, ...]

    @property
    def blanks(self) -> dict[str, int]:
        """For each column that was imputed, the number of people who had no value."""
        return dict(self._blanks)

    @property
    def converged(self) -> bool:
        """Whether every completed cohort gave finite estimates."""
        return bool(np.isfinite(self._covariances).all())

    @property
    def covariance(self) -> pd.DataFrame:
        """The log hazard ratios' covariance matrix, within and between the imputations."""
        terms = pd.Index(self._coding.names, name="term")
        total = total_covariance(self._estimates, self._covariances)
        return pd.DataFrame(total, index=terms, columns=terms)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Pooled estimates, t intervals and p-values, indexed by term.

        Parameters
        ----------
        level
            The level of the intervals.

        Returns
        -------
        pandas.DataFrame
            The columns of a `cox` fit's summary, and three more. ``df`` is Barnard and Rubin's
            degrees of freedom. ``fmi`` is the fraction of information that the blanks have cost.
            ``mc_se`` is how far another seed would move the estimate; more imputations shrink it.
        """
        variances = np.diagonal(self._covariances, axis1=1, axis2=2)
        pooled = Pooled.of(self._estimates, variances, self._complete_df)
        estimate, se, margin = pooled.estimate, pooled.se, pooled.margin(level)
        table = summary_table(
            self._coding.names, estimate, se, estimate - margin, estimate + margin
        )
        return table.assign(
            p=2 * special.stdtr(pooled.df, -np.abs(estimate / se)),
            df=pooled.df,
            fmi=pooled.missing_information,
            mc_se=pooled.monte_carlo_se,
        )

    def wald_tests(self) -> pd.DataFrame:
        """Test each term of the formula as a whole, such as all the levels of a factor.

        Returns
        -------
        pandas.DataFrame
            ``chi2``, ``df``, ``p`` and ``denominator_df`` for each term. The p-value refers
            ``chi2 / df`` to an F distribution: the test D1 of Li, Raghunathan and Rubin (1991).
        """
        coefficients, terms = self._for_doses()[2], np.eye(len(self._coding.names))
        tests = [coefficients.test(name, terms[list(j)]) for name, j in self._coding.groups.items()]
        return pd.concat(tests).rename_axis("term")

    def survival(self, at: Any, times: Any, level: float = 0.95) -> pd.DataFrame:
        """The chance of being free of the event at some times, if nothing competes with it.

        The completed cohorts' curves are pooled as logs of their cumulative hazards.

        Parameters
        ----------
        at
            One person's covariates and stratum, such as ``{"age": 60, "sex": "F"}``, or a table of
            several people.
        times
            Times within follow-up.
        level
            The level of the intervals.

        Returns
        -------
        pandas.DataFrame
            ``time``, ``survival``, ``se``, and log-log limits ``lower`` and ``upper``. For several
            people, ``person`` comes first, with their labels.
        """
        people = self._coding.people(at)
        wanted = self._hazards[0].read_times(times, people)
        value, se = np.stack([h.cumulative(people, wanted) for h in self._hazards], axis=1)
        begun = (value > 0).all(axis=0)
        value = np.where(begun, value, 1)
        pooled = Pooled.of(np.log(value), (se / value) ** 2, self._complete_df)
        middle, margin = pooled.estimate, pooled.margin(level)
        hazard, most, least = (
            begun * np.exp(np.minimum(log, _FURTHEST))
            for log in (middle, middle + margin, middle - margin)
        )
        survival = np.exp(-hazard)
        columns = {"survival": survival, "se": survival * hazard * pooled.se}
        return people.by_time(wanted, columns | {"lower": np.exp(-most), "upper": np.exp(-least)})

    def completed(self, imputation: int = 0) -> pd.DataFrame:
        """The model's columns with their blanks filled in, to compare with the measured values.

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
        table = self._hazards[imputation].follow_up.table
        return table.frame.set_axis(table.index).copy()

    @property
    def _coding(self) -> Coding:
        return self._hazards[0].coding

    @property
    def _complete_df(self) -> float:
        """Events less coefficients. With nothing imputed, the intervals are `cox`'s normal ones."""
        return max(self.events - len(self._coding.names), 1) if self._blanks else np.inf

    def _for_doses(self) -> tuple[Coding, list[Table], PooledCoefficients]:
        pooled = PooledCoefficients(self._estimates, self._covariances, self._complete_df)
        return self._coding, [hazards.follow_up.table for hazards in self._hazards], pooled

    def _heading(self) -> list[str]:
        filled = ", ".join(f"{name} for {count:,}" for name, count in self._blanks)
        lines = [
            "Cox regression with multiple imputation",
            self.formula,
            f"{self.people:,} people, {counted(self.events, 'event')}",
            f"Imputed {self.imputations} times: {filled}" if filled else "No blanks to impute",
            f"{self.ties.capitalize()} ties, Rubin's rules",
        ]
        if not np.isfinite(self._covariances).all():
            lines.append("NOT CONVERGED: see the terms whose se is nan")
        return lines
