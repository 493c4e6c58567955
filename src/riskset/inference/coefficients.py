"""A fit's coefficients, and the intervals and tests of their linear combinations.

A matrix of ``contrasts`` has a row for each combination and a column for each coefficient. A
coefficient with no finite estimate has a NaN variance, which spoils only the rows that use it.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from riskset.data.arrays import Floats, float_table, text_index
from riskset.data.errors import check_level
from riskset.inference.hypothesis_tests import chi_square_table, mahalanobis

Columns = dict[str, Floats]


class Coefficients(ABC):
    """The sampling or posterior distribution of a fit's coefficients."""

    names: Sequence[str]

    @property
    def terms(self) -> Floats:
        """The combinations that ``names`` label. Usually they are the coefficients themselves."""
        return np.eye(len(self.names))

    @property
    def converged(self) -> bool:
        """Whether every term has a finite estimate and standard error."""
        return bool(np.isfinite(self.covariance(self.terms)).all())

    @abstractmethod
    def mean(self, contrasts: Floats) -> Floats:
        """The estimates of some combinations."""

    @abstractmethod
    def covariance(self, contrasts: Floats) -> Floats:
        """Their covariance matrix."""

    @abstractmethod
    def intervals(self, contrasts: Floats, level: float) -> Columns:
        """Their ``estimate``, ``se``, ``lower`` and ``upper``."""

    def summary(self, contrasts: Floats, level: float) -> Columns:
        """The same, and then what else this kind of fit reports, such as ``p``."""
        return self.intervals(contrasts, level)

    def tests(self, hypotheses: Mapping[str, Floats]) -> pd.DataFrame:
        """A Wald test of each hypothesis, which is that some combinations are all zero."""
        chi2 = [mahalanobis(self.mean(c), self.covariance(c)) for c in hypotheses.values()]
        return chi_square_table(chi2, {name: len(c) for name, c in hypotheses.items()})


@dataclass(frozen=True)
class NormalCoefficients(Coefficients):
    """Estimates with a normal sampling distribution, which give Wald intervals and p-values."""

    names: Sequence[str]
    estimate: Floats
    variance: Floats

    def mean(self, contrasts: Floats) -> Floats:
        """The estimates of some combinations."""
        return combined_means(self.estimate, self.variance, contrasts)

    def covariance(self, contrasts: Floats) -> Floats:
        """Their covariance matrix."""
        return combined_covariance(self.variance, contrasts)

    def intervals(self, contrasts: Floats, level: float) -> Columns:
        """Their normal intervals."""
        se = np.sqrt(combined_variances(self.variance, contrasts))
        return normal_intervals(self.mean(contrasts), se, level)

    def summary(self, contrasts: Floats, level: float) -> Columns:
        """With two-sided p-values."""
        columns = self.intervals(contrasts, level)
        return columns | {"p": 2 * special.ndtr(-np.abs(columns["estimate"] / columns["se"]))}


def normal_intervals(estimate: Floats, se: Floats, level: float) -> Columns:
    """``estimate``, ``se``, ``lower`` and ``upper``."""
    check_level(level)
    margin = special.ndtri((1 + level) / 2) * se
    return {"estimate": estimate, "se": se, "lower": estimate - margin, "upper": estimate + margin}


def combined_means(estimate: Floats, covariance: Floats, contrasts: Floats) -> Floats:
    """Lβ, which is NaN where it needs a coefficient that has no variance."""
    return np.asarray(contrasts @ _known(estimate) + _blanks(covariance, contrasts))


def combined_covariance(covariance: Floats, contrasts: Floats) -> Floats:
    """L V L'."""
    blanks = _blanks(covariance, contrasts)
    return np.asarray(contrasts @ _known(covariance) @ contrasts.T + blanks + blanks[:, None])


def combined_variances(covariance: Floats, contrasts: Floats) -> Floats:
    """The diagonal of L V L'."""
    variances = np.einsum("ij,ij->i", contrasts @ _known(covariance), contrasts)
    return np.asarray(np.maximum(variances, 0) + _blanks(covariance, contrasts))


def _known(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)


def _blanks(covariance: Floats, contrasts: Floats) -> Floats:
    return np.where(contrasts[:, ~np.isfinite(covariance.diagonal())].any(axis=1), np.nan, 0.0)


def summary_table(
    names: Sequence[str],
    estimate: Floats,
    se: Floats,
    lower: Floats,
    upper: Floats,
    **further: Floats,
) -> pd.DataFrame:
    """The columns that every summary of log ratios starts with, and then any others.

    With no standard error there is no estimate: the search stopped on its way to infinity.
    """
    estimate = np.where(np.isnan(se), np.nan, estimate)
    columns = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
    with np.errstate(over="ignore"):
        ratios = {
            "ratio": np.exp(estimate),
            "ratio_lower": np.exp(lower),
            "ratio_upper": np.exp(upper),
        }
    return float_table(columns | ratios | further, text_index(names, "term"))


def effects_table(names: Sequence[str], columns: Columns, ratio: str | None) -> pd.DataFrame:
    """A `summary_table`, or with no ``ratio`` one of plain differences."""
    if ratio is None:
        return float_table(columns, text_index(names, "term"))
    return summary_table(names, **columns)


def wald_summary(
    names: Sequence[str], estimate: Floats, covariance: Floats, level: float
) -> pd.DataFrame:
    """A summary of log ratios, with normal intervals and two-sided p-values."""
    coefficients = NormalCoefficients(names, np.asarray(estimate), np.asarray(covariance))
    return summary_table(names, **coefficients.summary(coefficients.terms, level))
