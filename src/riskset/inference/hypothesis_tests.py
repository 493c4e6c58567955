"""Joint Wald tests, the score test of proportional hazards, and false discovery rates."""

from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np
import pandas as pd
from scipy import special

from riskset.core.fitting import Fit
from riskset.core.sandwich_variance import Score, ScoreVariance
from riskset.data.arrays import Floats, small_table, text_index
from riskset.data.errors import DataError, listing, warn

Groups = Mapping[str, Sequence[int]]


def chi_square_tests(value: Floats, variance: Floats, groups: Groups) -> pd.DataFrame:
    """Test that each group of normal statistics has mean zero."""
    chi2 = [mahalanobis(value[list(j)], variance[list(j)][:, j]) for j in groups.values()]
    return chi_square_table(chi2, {name: len(j) for name, j in groups.items()})


def chi_square_table(statistics: Sequence[float], freedom: Mapping[str, float]) -> pd.DataFrame:
    """``chi2``, ``df`` and ``p`` for some tests, given the degrees of freedom by name."""
    chi2, df = np.array(statistics, dtype=float), np.array([*freedom.values()] or np.arange(0))
    if undefined := list(compress(freedom, np.isnan(chi2))):
        warn(
            f"The test of {listing(undefined)} is NaN: there are too few events or clusters, or a "
            "coefficient has no finite estimate."
        )
    columns = {"chi2": chi2, "df": df, "p": special.chdtrc(df, chi2)}
    return small_table(columns, text_index(freedom, "term"))


def proportional_hazards_tests(fit: Fit, variance: ScoreVariance, groups: Groups) -> pd.DataFrame:
    """Score tests of γ = 0 in β(t) = β + γ log t, for each term and for all together.

    The score for γ is adjusted for the estimation of β, U_γ − I_γβ I_ββ⁻¹ U_β, and its variance
    comes by the same rule as the fit's standard errors. A Wald test would ask the same question,
    but needs a refit that costs people × event times.
    """
    if fit.diverged.any():
        raise DataError("The fit has not converged, so proportional hazards cannot be tested.")
    g = log_time(fit)
    score, p = Score(fit, (None, g)), len(fit.scale)
    slope = np.linalg.solve(fit.information, fit.point.information(g)).T
    adjust = np.hstack([-slope, np.eye(p)])
    value = fit.point.event_scores(g).sum(axis=0)
    return trend_tests(value, adjust @ variance(score) @ adjust.T, groups)


def trend_tests(score: Floats, variance: Floats, groups: Groups) -> pd.DataFrame:
    """The tests from the adjusted score of γ."""
    return chi_square_tests(score, variance, {**groups, "(all terms)": list(range(len(score)))})


def log_time(fit: Fit) -> Floats:
    """The centred logarithm of each event time."""
    time = fit.point.model.risk_sets.time
    positive = np.unique(time[time > 0])
    if len(positive) < 2:
        raise DataError("Testing proportional hazards needs events at two or more times after 0.")
    if (time == 0).any():
        warn(
            "Some events are at time 0, which has no logarithm. The test places them at "
            f"{positive[0] / 2:g}, half the next event time."
        )
    logs = np.log(np.maximum(time, positive[0] / 2))
    return np.asarray(logs - logs.mean())


def mahalanobis(value: Floats, variance: Floats) -> float:
    """The squared Mahalanobis distance from zero, or NaN if the variance is singular."""
    if not (variance.diagonal() > 0).all():
        return np.nan
    sd = np.sqrt(variance.diagonal())
    sizes, directions = np.linalg.eigh(variance / (sd[:, None] * sd))
    if sizes[0] < 1e-12:
        return np.nan
    return float(((value / sd) @ directions) ** 2 @ (1 / sizes))


def q_values(p: pd.Series) -> pd.Series:
    """Benjamini and Hochberg's. A blank stays blank, and does not count among the tests."""
    from scipy.stats import false_discovery_control

    known = p.dropna()
    return pd.Series(false_discovery_control(known), known.index).reindex(p.index)
