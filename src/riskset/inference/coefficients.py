"""A fit's coefficients, and the intervals and tests of their linear combinations."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from riskset.data.arrays import Floats, float_table, text_index
from riskset.data.errors import check_level
from riskset.inference.hypothesis_tests import chi_square_tests


def summary_table(
    names: Sequence[str], estimate: Floats, se: Floats, lower: Floats, upper: Floats
) -> pd.DataFrame:
    """The columns that every summary starts with."""
    return float_table(_summary_columns(estimate, se, lower, upper), text_index(names, "term"))


def _summary_columns(
    estimate: Floats, se: Floats, lower: Floats, upper: Floats
) -> dict[str, Floats]:
    """With no standard error there is no estimate: the search stopped on its way to infinity."""
    estimate = np.where(np.isnan(se), np.nan, estimate)
    with np.errstate(over="ignore"):
        return {
            "estimate": estimate,
            "se": se,
            "lower": lower,
            "upper": upper,
            "ratio": np.exp(estimate),
            "ratio_lower": np.exp(lower),
            "ratio_upper": np.exp(upper),
        }


def wald_summary(
    names: Sequence[str], estimate: Floats, covariance: Floats, level: float
) -> pd.DataFrame:
    """A summary with normal intervals and two-sided p-values."""
    check_level(level)
    estimate, se = np.asarray(estimate), np.sqrt(np.diag(covariance))
    margin = special.ndtri((1 + level) / 2) * se
    columns = _summary_columns(estimate, se, estimate - margin, estimate + margin)
    columns["p"] = 2 * special.ndtr(-np.abs(estimate / se))
    return float_table(columns, text_index(names, "term"))


class Coefficients(ABC):
    """A fit's coefficients, with its way of making intervals and tests."""

    @abstractmethod
    def covariance(self, contrasts: Floats) -> Floats:
        """The covariance of some combinations, which have a row each."""

    @abstractmethod
    def summary(self, contrasts: Floats, level: float) -> pd.DataFrame:
        """Their estimates and intervals."""

    @abstractmethod
    def test(self, name: str, contrasts: Floats) -> pd.DataFrame:
        """A row that tests whether they are all zero."""


@dataclass(frozen=True)
class NormalCoefficients(Coefficients):
    """Wald intervals and tests."""

    estimate: Floats
    variance: Floats

    def covariance(self, contrasts: Floats) -> Floats:
        """The covariance of some combinations."""
        return combined(self.variance, contrasts)

    def summary(self, contrasts: Floats, level: float) -> pd.DataFrame:
        """Their estimates and normal intervals."""
        check_level(level)
        estimate = contrasts @ self.estimate
        se = np.sqrt(combined_variances(self.variance, contrasts))
        margin = special.ndtri((1 + level) / 2) * se
        return summary_table([""] * len(se), estimate, se, estimate - margin, estimate + margin)

    def test(self, name: str, contrasts: Floats) -> pd.DataFrame:
        """The chi-square test that they are all zero."""
        together = {name: range(len(contrasts))}
        return chi_square_tests(contrasts @ self.estimate, self.covariance(contrasts), together)


def combined(covariance: Floats, contrasts: Floats) -> Floats:
    """The combinations' covariance, which another term's lack of an estimate does not spoil."""
    used = contrasts.any(axis=0)
    return np.asarray(contrasts[:, used] @ covariance[np.ix_(used, used)] @ contrasts[:, used].T)


def combined_variances(covariance: Floats, contrasts: Floats) -> Floats:
    """The diagonal of the same."""
    return np.array([combined(covariance, row[None]).item() for row in contrasts])
