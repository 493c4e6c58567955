"""The classical analysis of deviance for a table of rates."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from riskset.data.arrays import Ints
from riskset.data.errors import DataError
from riskset.latent.apc.cells import Cells, read_cells
from riskset.latent.apc.classical import fit_factors
from riskset.latent.suppression import refuse_unlike_rows

# Each model, in the order of the table, with the one that it extends by a step.
_SIMPLER = {
    "A": None,
    "Ad": "A",
    "AP": "Ad",
    "AC": "Ad",
    "APC": None,
    "PC": "Pd",
    "Pd": "P",
    "Cd": "C",
    "P": None,
    "C": None,
}
_SMALL_COUNT, _MOST_SMALL = 5, 0.2


def apc_deviances(
    table: Any,
    *,
    cases: str = "cases",
    exposure: str | None = "years",
    age: str = "age",
    period: str = "period",
    group: str | None = None,
) -> pd.DataFrame:
    """Compare the classical age-period-cohort models of Clayton and Schifflers (1987).

    Each is a Poisson regression fitted by maximum likelihood, with no smoothing and no prior. A
    capital letter is a factor with a level for each age, period or cohort. ``d`` is the drift: one
    steady trend, which period and cohort explain equally well.

    Parameters
    ----------
    table, cases, exposure, age, period
        As for `apc`. With ``exposure=None`` the models are of the counts themselves.
    group
        A column of groups, each of which is analysed alone. Otherwise they are added together.

    Returns
    -------
    pandas.DataFrame
        A row for each of the models A, Ad, AP, AC, APC, PC, Pd, Cd, P and C, within each group.

        ``deviance``, ``df``, ``p``
            The misfit, its degrees of freedom, and the chi-squared test that the model fits.
        ``aic``
            Akaike's criterion, where lower is better.
        ``simpler``, ``p_vs_simpler``
            The model that this one extends, and the likelihood ratio test of the extension. So the
            row Ad tests the drift, AP the bends in period, and AC the bends in cohort.
        ``p_vs_apc``
            The test of this model within APC. The row AP tests cohort given period, and AC tests
            period given cohort.
        ``sparse``
            Whether over a fifth of the cells expect fewer than 5 cases. If so, do not rely on
            ``p``; use wider bands. The tests between models stand small counts better.

        A test with no degrees of freedom is NaN. So is ``p`` where counts are suppressed. Those
        have the likelihood of their bounds, and the deviance is then not chi-squared. A level
        whose counts may all be 0 keeps its degree of freedom, which makes the other tests cautious.

    Raises
    ------
    DataError
        If the table cannot be analysed as given.

    Notes
    -----
    Every test assumes Poisson counts. If even APC has a deviance far above its degrees of freedom,
    the p-values are too small. Compare `apc` fits instead, which allow for overdispersion.

    Examples
    --------
    >>> import riskset as rs
    >>> models = rs.apc_deviances(rs.datasets.load("lung_be"))
    >>> models.loc["Ad", ["deviance", "df"]].astype(float).round(1).tolist()
    [26.6, 32.0]
    """
    cells = read_cells(table, cases=cases, exposure=exposure, age=age, period=period, group=group)
    refuse_unlike_rows(cells.counts)
    for name in ("age", "period"):
        if len(cells.scales[name].knots) < 2:
            raise DataError(
                f"The table has one {name} only, so there are no models to compare. Give a table "
                "with at least two ages and two periods."
            )
    tables = [
        _compare(cells, np.flatnonzero((cells.group == g) & (cells.exposure > 0)))
        for g in range(len(cells.groups))
    ]
    return tables[0] if group is None else pd.concat(tables, keys=cells.groups, names=["group"])


def _compare(cells: Cells, used: Ints) -> pd.DataFrame:
    censored = np.isin(cells.counts.hidden, used).any()
    fits = pd.Series({model: fit_factors(cells, used, model) for model in _SIMPLER})
    deviance, parameters = fits.map(lambda fit: fit.deviance), fits.map(lambda fit: fit.parameters)
    df, simpler = len(used) - parameters, pd.Series(_SIMPLER)
    columns = {
        "deviance": deviance,
        "df": df,
        "p": _chi_squared(deviance, df * (not censored)),
        "aic": 2 * (parameters - fits.map(lambda fit: fit.log_likelihood)),
        "simpler": simpler.fillna(""),
        "p_vs_simpler": _chi_squared(simpler.map(deviance) - deviance, simpler.map(df) - df),
        "p_vs_apc": _chi_squared(deviance - deviance["APC"], df - df["APC"]),
        "sparse": fits.map(lambda fit: np.mean(fit.expected < _SMALL_COUNT) > _MOST_SMALL),
    }
    return pd.DataFrame(columns).rename_axis("model")


def _chi_squared(statistic: pd.Series, df: pd.Series) -> pd.Series:
    """The p-value, or NaN with no degrees of freedom, where an older SciPy may give 1."""
    testable = df > 0
    return special.chdtrc(df.where(testable), statistic.clip(lower=0)).where(testable)
