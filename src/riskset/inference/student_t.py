"""Coefficients whose variance was estimated on few degrees of freedom: t intervals and F tests."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from riskset.data.arrays import Floats
from riskset.data.errors import check_level
from riskset.inference.coefficients import Columns, NormalCoefficients, combined_variances
from riskset.inference.rubins_rules import f_tail


def t_summary(estimate: Floats, se: Floats, df: Floats, level: float) -> Columns:
    """``estimate``, ``se``, ``lower``, ``upper`` and ``p``. Infinite ``df`` gives the normal's."""
    check_level(level)
    margin = special.stdtrit(df, (1 + level) / 2) * se
    with np.errstate(invalid="ignore"):  # a curve's reference is 0 exactly
        p = 2 * special.stdtr(df, -np.abs(estimate / se))
    return {
        "estimate": estimate,
        "se": se,
        "lower": estimate - margin,
        "upper": estimate + margin,
        "p": p,
    }


@dataclass(frozen=True)
class StudentCoefficients(NormalCoefficients):
    """Each has its own ``df``, and a combination has the least of those that it uses.

    ``hotelling`` says that the whole matrix was estimated on those degrees of freedom, and not only
    its scale. A joint test then has fewer, as Hotelling's T² has.
    """

    df: Floats
    hotelling: bool

    def summary(self, contrasts: Floats, level: float) -> Columns:
        """The t intervals of some combinations, with two-sided p-values."""
        se = np.sqrt(combined_variances(self.variance, contrasts))
        return t_summary(self.mean(contrasts), se, self._least_df(contrasts), level)

    def intervals(self, contrasts: Floats, level: float) -> Columns:
        """The intervals alone."""
        return {name: v for name, v in self.summary(contrasts, level).items() if name != "p"}

    def tests(self, hypotheses: Mapping[str, Floats]) -> pd.DataFrame:
        """Wald statistics, with ``chi2 / df`` referred to F on ``denominator_df``."""
        table = super().tests(hypotheses)
        denominator = np.array([self._least_df(c).min() for c in hypotheses.values()])
        if np.isinf(denominator).all():
            return table
        chi2, df = table["chi2"].to_numpy(), table["df"].to_numpy()
        lost = np.clip(denominator - 1, 0, df - 1) * self.hotelling
        chi2, denominator = chi2 * (1 - lost / denominator), denominator - lost
        return table.assign(chi2=chi2, p=f_tail(chi2, df, denominator), denominator_df=denominator)

    def _least_df(self, contrasts: Floats) -> Floats:
        return np.asarray(np.where(contrasts != 0, self.df, np.inf).min(axis=1))
