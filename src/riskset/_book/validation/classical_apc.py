"""The classical age-period-cohort fits that R's apc package publishes, and their scorecard rows."""

import numpy as np
import pandas as pd

from riskset._book.scoring import Check, Results, compare
from riskset.data.sources import published
from riskset.rates.apc.cells import read_cells
from riskset.rates.apc.deviances import fit_factors

_TITLES = {"lung_be": "Belgian lung cancer", "mesothelioma_gb": "Mesothelioma"}
_NOTE = "The target is from Nielsen's vignettes of R's apc."
_ROUNDING = 0.5e-3
_CHAPTER = "registry-published"


def cohort_forecast(counts: pd.DataFrame, years: int) -> pd.DataFrame:
    """Each later year's deaths under the age-cohort model of an annual table with no exposure.

    Nothing is extrapolated: the cohorts in the table grow older, and no later one is counted.
    """
    cells = read_cells(counts, cases="cases", exposure=None, age="age", period="period", group=None)
    effects = fit_factors(cells, np.arange(len(cells.counts.cases)), "AC").effects
    deaths = np.exp(np.add.outer(effects["age"], effects["cohort"]))
    period = np.add.outer(cells.scales["age"].knots, cells.scales["cohort"].knots).astype(int)
    every = pd.DataFrame({"period": period.ravel(), "deaths": deaths.ravel()})
    last = counts["period"].max()
    ahead = every[every["period"].between(last + 1, last + years)]
    return ahead.groupby("period", as_index=False).sum()


def checks(results: Results) -> list[Check]:
    """Every number must agree to its printed digit."""
    rows, ours = [], results["deviances"].set_index(["table", "model"])
    for name, printed in published("apc_deviances").set_index("model").groupby("table"):
        cells = compare(printed[["deviance", "df"]].stack(), ours.loc[name].stack(), _ROUNDING)
        rows.append(Check(_TITLES[name], "Deviances", "Real data", _CHAPTER, cells, note=_NOTE))
    forecast = results["forecast"]
    peak = forecast.loc[forecast["deaths"].idxmax()]
    cells = compare(published("mesothelioma_peak").iloc[0], peak, _ROUNDING)
    what = "The peak of the age-cohort forecast"
    return [*rows, Check("Mesothelioma", what, "Real data", _CHAPTER, cells, note=_NOTE)]
