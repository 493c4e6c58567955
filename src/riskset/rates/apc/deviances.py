"""The classical analysis of deviance: age, period and cohort as factors in a Poisson regression.

The coefficients of these models are not identified, and a level with no cases has its maximum at
minus infinity. The fitted counts are unique all the same, and they are all that is wanted here.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from riskset.core.newton_raphson import Evaluated, maximise
from riskset.data.arrays import Floats, Ints
from riskset.data.errors import DataError
from riskset.data.memory import require_memory
from riskset.latent.censoring import Counts
from riskset.latent.model_matrix import Block, ModelMatrix
from riskset.rates.apc.cells import Cells, read_cells
from riskset.rates.counts import refuse_unlike_rows

_FACTORS = {"A": "age", "P": "period", "C": "cohort"}
_FLAT = 1e-9  # the least weight of a censored cell, whose likelihood may be level
_SETTLED, _ROUNDING = 1e-6, 1e-13  # the rise in log likelihood that is left; more for each case
_COPIES = 6  # of a square matrix of coefficients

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


@dataclass(frozen=True)
class FactorFit:
    """The maximum of one model's likelihood.

    Attributes
    ----------
    expected
        The fitted count of each cell.
    effects
        For each factor, one solution's value at each of its levels.
    """

    expected: Floats
    deviance: float
    log_likelihood: float
    parameters: int
    effects: dict[str, Floats]


def fit_factors(cells: Cells, used: Ints, model: str) -> FactorFit:
    """Fit a model such as ``"AC"`` or ``"Ad"`` to some cells, all of which have exposure."""
    names = [_FACTORS[letter] for letter in model.removesuffix("d")]
    sizes = [len(cells.scales[name].knots) for name in names]
    require_memory(
        _COPIES * sum(sizes) ** 2, f"A model with {sum(sizes):,} levels", "Use wider bands."
    )
    blocks = [
        Block(cells.scales[name].index[used], np.eye(size))
        for name, size in zip(names, sizes, strict=True)
    ]
    if model.endswith("d"):
        # Beside one factor, a line in either of the other two scales is the same model.
        along = cells.scales["period" if model == "Ad" else "age"]
        index = along.index[used]
        blocks.append(Block(index, (along.knots - along.knots[index[0]])[:, None]))
    design, counts = ModelMatrix(blocks), cells.counts.of_cells(used)
    offset, saturated = np.log(cells.exposure[used]), counts.saturated
    scale, null = design.null_space()
    beta = _maximise(design, counts, offset, null / scale[:, None], model)
    log_mean = offset + design.times(beta)
    terms = counts.derivatives(log_mean).value
    effects = dict(zip(names, np.split(beta, np.cumsum(sizes))[:-1], strict=True))
    deviance = float(2 * np.maximum(saturated - terms, 0).sum())
    rank = design.width - null.shape[1]
    return FactorFit(np.exp(log_mean), deviance, float(terms.sum()), rank, effects)


def _maximise(
    design: ModelMatrix, counts: Counts, offset: Floats, aliased: Floats, model: str
) -> Floats:
    """From a weighted least-squares fit. Steps keep clear of the ``aliased`` directions."""
    padded, flat = counts.rough + 0.1, _FLAT * (counts.shown == 0)
    gram = design.gram(padded)
    unit = np.where(gram.diagonal() > 0, gram.diagonal(), 1) ** -0.5  # about a standard error
    units, free = np.outer(unit, unit), np.linalg.qr(aliased / unit[:, None])[0]
    constraint = free @ free.T

    def at(z: Floats) -> Evaluated:
        with np.errstate(over="ignore", invalid="ignore"):
            value, score, weight, _ = counts.derivatives(offset + design.times(unit * z))
            information = units * design.gram(weight + flat) + constraint
        return Evaluated(z, value.sum(), unit * design.transposed_times(score), information)

    working = unit * design.transposed_times(padded * (np.log(padded) - offset))
    start = at(np.linalg.solve(units * gram + constraint, working))
    top = maximise(at, start, start.information()).point
    if not top.score() @ top.score() < _SETTLED + _ROUNDING * padded.sum():
        raise DataError(
            f"The search for the maximum of the model {model} failed. Use wider bands, or compare "
            "smoothed models with rs.apc and rs.compare_fits."
        )
    return np.asarray(unit * top.beta)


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
