"""Summaries of the five cohorts' replicates, each with its Monte Carlo error.

Every function takes the replicates' rows, with their ``cohort``, ``world`` and ``method``.
"""

import numpy as np
import pandas as pd

from riskset._book.validation.real_cohorts.cohorts import STUDIES
from riskset._book.validation.real_cohorts.fits import CHEN_LO, FIXED, RESAMPLED, WHOLE
from riskset.simulation.performance import performance, proportion_mcse

MARKER, CHEAP = "marker", "cheap"

_CELL = ["cohort", "method", "term"]


def errors(rows: pd.DataFrame) -> pd.DataFrame:
    """Each term's bias and error over the subcohorts of a fixed cohort."""
    fixed = _squared_errors(rows)
    table = performance(fixed, _CELL).drop(columns=["no_interval", "coverage", "coverage_mcse"])
    squares = fixed.groupby(_CELL, sort=False)["squared"].sem().to_numpy()
    table.insert(len(table.columns) - 1, "rmse_mcse", squares / (2 * table["rmse"]))
    ratios = _ratios(fixed, "term")
    return table.merge(ratios, on=_CELL, how="left")


def ratios(rows: pd.DataFrame) -> pd.DataFrame:
    """The error as a multiple of Chen-Lo's, for the marker and for the cheap terms together."""
    fixed = _squared_errors(rows)
    markers = fixed["cohort"].map({name: study.expensive for name, study in STUDIES.items()})
    return _ratios(fixed.assign(terms=np.where(fixed["term"] == markers, MARKER, CHEAP)), "terms")


def coverage(rows: pd.DataFrame) -> pd.DataFrame:
    """How often each term's interval held the answer, when the cohort was resampled too.

    ``if_all_measured`` is the whole cohort's coverage in the same replicates. It shows whether
    a few resamples happened to be hard ones for any method.
    """
    resampled, same = rows[rows["world"] == RESAMPLED], ["cohort", "replicate", "term"]
    whole = resampled[resampled["method"] == WHOLE].set_index(same)
    held = whole["truth"].between(whole["lower"], whole["upper"]).rename("if_all_measured")
    beside = resampled.join(held, on=same).groupby(_CELL)["if_all_measured"].mean()
    table = performance(resampled, _CELL).join(beside.astype(float), on=_CELL)
    kept = ["replicates", "no_interval", "coverage", "coverage_mcse", "if_all_measured"]
    return table[[*_CELL, *kept]]


def fits(rows: pd.DataFrame) -> pd.DataFrame:
    """The share of fits that warned, and the median seconds of processor time.

    ``astray`` counts the fits with an estimate over one of its own standard errors from the answer,
    and ``astray_warned`` those of them that warned.
    """
    by = ["cohort", "world", "method"]
    rows = rows.assign(astray=(rows["estimate"] - rows["truth"]).abs() > rows["se"])
    each = rows.groupby([*by, "replicate"], sort=False)[["astray", "warned", "seconds"]].max()
    each["astray_warned"] = each["astray"] & each["warned"]
    table = each.groupby(by, sort=False).agg(
        replicates=("warned", "size"),
        warned=("warned", "mean"),
        astray=("astray", "sum"),
        astray_warned=("astray_warned", "sum"),
        seconds=("seconds", "median"),
        seconds_mcse=("seconds", _median_mcse),
    )
    table.insert(2, "warned_mcse", proportion_mcse(table["warned"], table["replicates"]))
    return table.reset_index()


def _squared_errors(rows: pd.DataFrame) -> pd.DataFrame:
    fixed = rows[rows["world"] == FIXED]
    return fixed.assign(squared=(fixed["estimate"] - fixed["truth"]) ** 2)


def _ratios(fixed: pd.DataFrame, within: str) -> pd.DataFrame:
    """The geometric mean, over some terms, of the ratio of errors on the very same subcohorts."""
    same = ["cohort", "replicate", "term"]
    reference = fixed[fixed["method"] == CHEN_LO].set_index(same)["squared"].rename("reference")
    groups = fixed.join(reference, on=same, how="inner").groupby(
        ["cohort", "method", within], sort=False
    )
    return groups[["replicate", "term", "squared", "reference"]].apply(_ratio).reset_index()


def _ratio(rows: pd.DataFrame) -> pd.Series:
    wide = rows.pivot(index="replicate", columns="term")
    own, reference = wide["squared"], wide["reference"]
    ratio = np.exp(np.log(own.mean() / reference.mean()).mean() / 2)
    on_log_ratio = (own / own.mean() - reference / reference.mean()).mean(axis=1) / 2
    return pd.Series({"ratio": ratio, "ratio_mcse": ratio * on_log_ratio.sem()})


def _median_mcse(values: pd.Series) -> float:
    """Half the distance between the quantiles that lie one standard error from the median."""
    step = proportion_mcse(0.5, len(values))
    low, high = values.quantile([0.5 - step, 0.5 + step])
    return float(high - low) / 2
