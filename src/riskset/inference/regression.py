"""The methods that every regression has, written once for all kinds of coefficients.

A result supplies its `Coefficients` and its `LinearPredictor`, and inherits the rest.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from riskset.data.arrays import Floats, text_index
from riskset.formula.covariates import Coding
from riskset.inference.coefficients import Coefficients, NormalCoefficients, effects_table
from riskset.inference.contrasts import read_contrasts
from riskset.inference.dose_response import DoseResponse, trace
from riskset.inference.exposure import Exposure
from riskset.inference.linear_predictor import LinearPredictor
from riskset.inference.results import Result


class Estimates(Result):
    """A result whose terms have a joint distribution."""

    @property
    @abstractmethod
    def _distribution(self) -> Coefficients:
        """Its coefficients."""

    @property
    def converged(self) -> bool:
        """Whether every term has a finite estimate, and a sampler's chains have mixed.

        Mixed chains have every R-hat at most 1.01, every effective size at least 400, and no
        divergence. A fit that has not converged gave a `ConvergenceWarning`.
        """
        return self._distribution.converged

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance matrix of the terms in the summary."""
        coefficients = self._distribution
        terms = text_index(coefficients.names, "term")
        return pd.DataFrame(coefficients.covariance(coefficients.terms), terms, terms.copy())

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Estimates and intervals, indexed by term.

        Parameters
        ----------
        level
            The level of the intervals.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper`` for the log ratio, and ``ratio``,
            ``ratio_lower`` and ``ratio_upper`` for the ratio. The rest depends on the fit.

            - Most have Wald intervals and a two-sided ``p``.
            - After imputation the intervals are t intervals on Barnard and Rubin's ``df``. ``fmi``
              is the fraction of information that the blanks have cost, and ``mc_se`` is how far
              another seed would move the estimate.
            - A posterior has its mean, its sd and equal-tailed intervals; ``prob_below_1``, the
              probability that the ratio is at most 1; and the bulk ``ess`` and rank-normalised
              ``r_hat``.
        """
        coefficients = self._distribution
        columns = coefficients.summary(coefficients.terms, level)
        return effects_table(coefficients.names, columns, self._RATIO)

    def contrast(self, weights: Mapping[str, Any], level: float = 0.95) -> pd.DataFrame:
        """Estimate a weighted sum of the coefficients, with its interval.

        Parameters
        ----------
        weights
            A weight for some of the terms in the summary. ``{"c16": 1, "c18": -1}`` raises one
            covariate by a unit and lowers the other, and ``{"age": 10}`` is the effect of ten
            years. For several contrasts, map a name to each.
        level
            The level of the intervals.

        Returns
        -------
        pandas.DataFrame
            A row for each contrast, with the columns of the summary.
        """
        coefficients = self._distribution
        names, matrix = read_contrasts(weights, coefficients.names)
        columns = coefficients.summary(matrix @ coefficients.terms, level)
        return effects_table(names, columns, self._RATIO)


class Regression(Estimates):
    """A result whose terms come from a formula."""

    @property
    @abstractmethod
    def _predictor(self) -> LinearPredictor:
        """How people's covariates combine its coefficients."""

    def wald_tests(self) -> pd.DataFrame:
        """Test each term of the formula as a whole, such as all the levels of a factor.

        Returns
        -------
        pandas.DataFrame
            ``chi2``, ``df`` and ``p`` for each term, from the same variance as the summary. After
            imputation, ``chi2 / df`` is referred to an F distribution with ``denominator_df``: the
            test D1 of Li, Raghunathan and Rubin (1991). A posterior is taken to be normal, and
            ``p`` is then its probability outside the ellipse that passes through zero. A random
            walk or random effect is tested on its effective degrees of freedom, which need not be
            whole, by Satterthwaite's approximation at the most probable sds. Those are estimated
            from the same data, so a walk's test rejects a little too often.
        """
        return self._distribution.tests(self._predictor.hypotheses())

    def predict(self, people: Any) -> pd.Series:
        """The linear predictor: each person's covariates times the coefficients, plus any offset.

        It is not centred. In a model of a hazard it is the log ratio to someone of the same
        stratum whose terms are all 0, and only differences between people have a meaning.

        Parameters
        ----------
        people
            One person's covariates, such as ``{"age": 60, "sex": "F"}``, or a table of several.

        Returns
        -------
        pandas.Series
            Indexed as the table. It is NaN for anyone who needs a term that has no estimate.
        """
        predictor = self._predictor
        coded = predictor.coding.people(people, strata=False)
        return pd.Series(predictor.values(coded), coded.table.labels, name="linear_predictor")

    def dose_response(
        self,
        exposure: str,
        *,
        reference: float | None = None,
        values: ArrayLike | None = None,
        at: Mapping[str, Any] | None = None,
    ) -> DoseResponse:
        """Trace the ratio along one exposure, with the other covariates held fixed.

        Parameters
        ----------
        exposure
            A column of numbers. It may enter the formula in any way, such as ``x``, ``log(x)``,
            ``ns(x, df=3)``, ``quantile_groups(x, 4)`` or ``rw2(x)``.
        reference
            The value at which the ratio is 1, in the column's own units. By default it is the
            cohort's median, estimated under the design; in `poisson`, rows count by their exposure.
            For groups it picks the group that holds it, and the default is the lowest.
        values
            The values for the summary. By default they are the cohort's 5th, 10th, 25th, 50th,
            75th, 90th and 95th percentiles.
        at
            A value for each column with which the exposure interacts, as in ``{"sex": "F"}``.

        Returns
        -------
        DoseResponse
            It has a ``summary``, a ``plot``, and ``tests`` of association, shape and trend.
        """
        return trace(Exposure.of(exposure, self._predictor, at), reference, values, self._RATIO)

    def _notes(self) -> list[str]:
        return self._predictor.coding.notes()


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class WaldResult(Regression):
    """A regression with normal intervals and tests."""

    _coding: Coding
    _coefficients: Floats
    _covariance: Floats

    @property
    def _distribution(self) -> Coefficients:
        return NormalCoefficients(self._coding.names, self._coefficients, self._covariance)

    @property
    def _predictor(self) -> LinearPredictor:
        return LinearPredictor(self._coding, self._distribution, [self._coding.fitted])
