"""The paper's analysis of time to pregnancy."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from riskset._book.studies.moba.stand_in import SUBFECUND, TERMS, coded
from riskset.data.errors import DataError, held_warnings, warn
from riskset.data.sources import published
from riskset.inference.coefficients import wald_summary
from riskset.inference.results import Result
from riskset.ods.fit import ods
from riskset.survival.cox import cox

FORMULA = "Surv(months, pregnant) ~ " + " + ".join(TERMS)
DESIGN: dict[str, Any] = {"supplemental": "supplemental", "sampled_from": [(SUBFECUND, np.inf)]}
CUT_POINTS = (12, 3, 24)
_OF_WHOLE_MONTHS = ("The event times are", "The random sample's last event")


def complete(women: pd.DataFrame) -> pd.DataFrame:
    """The women with all seven covariates, in the paper's coding."""
    return coded(women).dropna(subset=list(TERMS))


def table3(women: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Means and sds, and counts, for everyone and on each side of 12 months."""
    long = women["months"] > SUBFECUND
    groups = {"all": women, "short": women[~long], "long": women[long]}
    numbers, factors = (
        published(f"moba_table3_{k}")["variable"].unique() for k in ("means", "counts")
    )
    means = {(v, g): rows[v].agg(["mean", "std"]) for v in numbers for g, rows in groups.items()}
    tally = {
        (v, g): rows[v].value_counts(sort=False) for v in factors for g, rows in groups.items()
    }
    return (
        pd.DataFrame(means).T.set_axis(["mean", "sd"], axis=1).rename_axis(["variable", "group"]),
        pd.concat(tally, names=["variable", "group", "level"]).to_frame("count"),
    )


def logistic(women: pd.DataFrame, months: int) -> pd.DataFrame:
    """A column of Table 4: the log odds of taking longer than this, with the design ignored."""
    x = women[list(TERMS)].assign(Intercept=1.0)[["Intercept", *TERMS]]
    return _logistic(women["months"] > months, x)


def fecundability(women: pd.DataFrame) -> pd.DataFrame:
    """The log odds of conceiving in a month, with the design ignored.

    Each month to the twelfth has its own intercept, and so do the second year and the rest.
    """
    rows = women.reset_index(drop=True)
    rows = rows.loc[rows.index.repeat(rows["months"])]
    month = rows.groupby(level=0).cumcount() + 1
    spell = pd.get_dummies(pd.cut(month, [*range(13), 24, np.inf]).astype(str), dtype=float)
    x = pd.concat([rows[list(TERMS)], spell], axis=1)
    return _logistic((month == rows["months"]) & (rows["pregnant"] == 1), x).loc[list(TERMS)]


def table5(women: pd.DataFrame, *, skip: bool = False, quiet: bool = True) -> dict[str, Result]:
    """The paper's three fits, and ours. With ``skip``, one that fails only gives a warning.

    Whole months always draw two warnings from EMSELE, which ``quiet`` leaves out.
    """
    fits: dict[str, Callable[[], Result]] = {
        "ods": partial(ods, FORMULA, women, **DESIGN),
        "naive": partial(cox, FORMULA, women),
        "random": partial(cox, FORMULA, women[women["supplemental"] == 0]),
        "as printed": partial(ods, FORMULA, women, **DESIGN, centre=False, variance="theorem"),
        "grouped": partial(ods, FORMULA, women, **DESIGN, method="grouped"),
        "weighted": partial(ods, FORMULA, women, **DESIGN, method="weighted"),
    }
    done = {}
    for name, fit in fits.items():
        try:
            with held_warnings() as held:
                done[name] = fit()
        except DataError as error:
            if not skip:
                raise
            warn(f"Table 5 has no {name!r} fit. {error}")
        for warning in held:
            if not (quiet and str(warning).startswith(_OF_WHOLE_MONTHS)):
                warn(str(warning), type(warning))
    return done


def _logistic(outcome: pd.Series, x: pd.DataFrame) -> pd.DataFrame:
    from statsmodels.api import GLM, families

    fit = GLM(outcome.to_numpy(dtype=float), x.to_numpy(dtype=float), families.Binomial()).fit()
    return wald_summary(list(x.columns), fit.params, fit.cov_params(), 0.95)
