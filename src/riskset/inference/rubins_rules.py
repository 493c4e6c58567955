"""Rubin's rules: one estimate, variance and test from the fits to several imputations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from riskset.data.arrays import Floats, small_table, text_index
from riskset.data.errors import check_level
from riskset.inference.coefficients import (
    Coefficients,
    Columns,
    combined_covariance,
    combined_means,
    combined_variances,
)


@dataclass(frozen=True)
class Pooled:
    """Some estimates over m imputations, each by itself.

    Attributes
    ----------
    within, between
        The mean of the m variances, and the variance of the m estimates.
    complete_df
        The degrees of freedom that there would be with no blanks.
    """

    estimate: Floats
    within: Floats
    between: Floats
    imputations: int
    complete_df: float

    @classmethod
    def of(cls, estimates: Floats, variances: Floats, complete_df: float) -> Self:
        """Pool along the first axis."""
        m = len(estimates)
        between = estimates.var(axis=0) * m / max(m - 1, 1)
        return cls(estimates.mean(axis=0), variances.mean(axis=0), between, m, complete_df)

    @property
    def se(self) -> Floats:
        """The root of the total variance, W + (1 + 1/m) B."""
        return np.sqrt(self.within + self._added)

    @property
    def monte_carlo_se(self) -> Floats:
        """How far another seed would move the estimate."""
        return np.sqrt(self.between / self.imputations)

    @property
    def df(self) -> Floats:
        """Barnard and Rubin's (1999) degrees of freedom."""
        share = self._share
        return _reciprocal(
            share**2 / max(self.imputations - 1, 1) + 1 / _observed_df(self.complete_df, share)
        )

    @property
    def missing_information(self) -> Floats:
        """The fraction of the information on each estimate that the blanks have cost."""
        return self._share + (1 - self._share) * 2 / (self.df + 3)

    def margin(self, level: float) -> Floats:
        """Half the width of a t interval."""
        check_level(level)
        return np.asarray(special.stdtrit(self.df, (1 + level) / 2) * self.se)

    def intervals(self, level: float) -> Columns:
        """``estimate``, ``se``, ``lower`` and ``upper``."""
        middle, margin = self.estimate, self.margin(level)
        return {
            "estimate": middle,
            "se": self.se,
            "lower": middle - margin,
            "upper": middle + margin,
        }

    @property
    def _added(self) -> Floats:
        return (1 + 1 / self.imputations) * self.between

    @property
    def _share(self) -> Floats:
        """The blanks' share of the total variance."""
        total = self.within + self._added
        return np.asarray(self._added / np.where(total == 0, 1, total))


def total_covariance(estimates: Floats, covariances: Floats) -> Floats:
    """Rubin's total variance as a matrix, from imputation × term and imputation × term × term."""
    return np.asarray(covariances.mean(axis=0) + _added_covariance(estimates))


def joint_test(estimates: Floats, covariances: Floats, complete_df: float) -> tuple[float, float]:
    """A Wald statistic for all the terms, and the denominator's degrees of freedom for its F test.

    This is the D1 of Li, Raghunathan and Rubin (1991). A few imputations cannot estimate a whole
    matrix B, so it takes B to be proportional to W. As for a single term, its degrees of freedom
    are held below those that the observed data have.
    """
    (m, k), within = estimates.shape, covariances.mean(axis=0)
    if not np.isfinite(within).all():
        return np.nan, np.nan
    sd = np.sqrt(np.diag(within))
    precision, estimates = np.linalg.inv(within / np.outer(sd, sd)), estimates / sd
    increase = float(np.trace(precision @ _added_covariance(estimates))) / k
    mean, share = estimates.mean(axis=0), increase / (1 + increase)
    chi2 = float(mean @ precision @ mean) / (1 + increase)
    if increase == 0:
        return chi2, float(_observed_df(complete_df, np.zeros(())))
    t = k * (m - 1)
    if k > 1 and t > 4:
        df = 4 + (t - 4) * (1 + (1 - 2 / t) / increase) ** 2
    else:
        df = t * (1 + 1 / k) / (2 * share**2)
    return chi2, float(1 / (1 / df + 1 / _observed_df(complete_df, np.asarray(share))))


def f_tail(chi2: Floats, df: Floats, denominator_df: Floats) -> Floats:
    """The p-value of chi2 / df as an F statistic, whose denominator may be known exactly."""
    exact = np.isinf(denominator_df)
    tail = special.fdtrc(df, np.where(exact, 1, denominator_df), chi2 / df)
    return np.asarray(np.where(exact, special.chdtrc(df, chi2), tail))


def _added_covariance(estimates: Floats) -> Floats:
    m, deviations = len(estimates), estimates - estimates.mean(axis=0)
    return np.asarray((1 + 1 / m) * deviations.T @ deviations / max(m - 1, 1))


def _observed_df(complete_df: float, share: Floats) -> Floats:
    return (1 - 2 / (complete_df + 3)) * complete_df * (1 - share)


def _reciprocal(values: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return 1 / values


@dataclass(frozen=True)
class PooledCoefficients(Coefficients):
    """Each imputation's estimates and covariance, which give t intervals and F tests."""

    names: Sequence[str]
    estimates: Floats
    covariances: Floats
    complete_df: float

    def mean(self, contrasts: Floats) -> Floats:
        """The pooled estimates of some combinations."""
        return combined_means(self.estimates.mean(axis=0), self.covariances.mean(axis=0), contrasts)

    def covariance(self, contrasts: Floats) -> Floats:
        """Their total covariance matrix."""
        return combined_covariance(total_covariance(self.estimates, self.covariances), contrasts)

    def intervals(self, contrasts: Floats, level: float) -> Columns:
        """Their t intervals."""
        return self._pooled(contrasts).intervals(level)

    def summary(self, contrasts: Floats, level: float) -> Columns:
        """With p-values, degrees of freedom, and what the blanks and the seed account for."""
        pooled = self._pooled(contrasts)
        return pooled.intervals(level) | {
            "p": 2 * special.stdtr(pooled.df, -np.abs(pooled.estimate / pooled.se)),
            "df": pooled.df,
            "fmi": pooled.missing_information,
            "mc_se": pooled.monte_carlo_se,
        }

    def tests(self, hypotheses: Mapping[str, Floats]) -> pd.DataFrame:
        """The test D1 of each hypothesis."""
        chi2, denominator = np.array([self._test(c) for c in hypotheses.values()]).T
        df = np.array([len(contrasts) for contrasts in hypotheses.values()])
        columns = {"chi2": chi2, "df": df, "p": f_tail(chi2, df, denominator)}
        return small_table(
            columns | {"denominator_df": denominator}, text_index(hypotheses, "term")
        )

    def _pooled(self, contrasts: Floats) -> Pooled:
        variances = np.array([combined_variances(own, contrasts) for own in self.covariances])
        return Pooled.of(self.estimates @ contrasts.T, variances, self.complete_df)

    def _test(self, contrasts: Floats) -> tuple[float, float]:
        covariances = np.array([combined_covariance(own, contrasts) for own in self.covariances])
        return joint_test(self.estimates @ contrasts.T, covariances, self.complete_df)
