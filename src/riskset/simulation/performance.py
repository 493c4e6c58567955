"""How well estimators did over the replicates of a simulation: bias, coverage, time and warnings.

This changes Python's warning filters, so it is only for the processes of ``riskset reproduce``.
"""

import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np
import pandas as pd

from riskset.data.errors import ConvergenceWarning


class Summarised(Protocol):
    """Any fit."""

    def summary(self) -> pd.DataFrame:
        """Its estimates and intervals, indexed by term."""


def estimate_rows(fit: Summarised, **labels: Any) -> list[dict[str, Any]]:
    """A fit's estimates and 95% intervals as rows, with their ``mcse`` if sampled."""
    whole, rows = fit.summary(), []
    for term, row in zip(whole.index.tolist(), records(whole), strict=True):
        found = {name: float(row[name]) for name in ("estimate", "se", "lower", "upper")}
        if "ess" in row:
            found["mcse"] = float(found["se"] / np.sqrt(row["ess"]))
        rows.append({**labels, "term": term, **found})
    return rows


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """A small table's rows, far sooner than pandas gives them. Mixed numbers become floats."""
    names = table.columns.tolist()
    return [dict(zip(names, row, strict=True)) for row in table.to_numpy().tolist()]


def performance(table: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """Bias, spread and coverage in each group, with their Monte Carlo standard errors.

    The table has ``estimate``, ``se``, ``lower``, ``upper`` and ``truth``. No row is left out: one
    without an interval counts as not covering, and is counted in ``no_interval``.
    """

    def summarise(rows: pd.DataFrame) -> pd.Series:
        error, n = rows["estimate"] - rows["truth"], len(rows)
        coverage = ((rows["lower"] <= rows["truth"]) & (rows["truth"] <= rows["upper"])).mean()
        sd = error.std(skipna=False)
        spread = ((error - error.mean()) ** 2).std()
        return pd.Series(
            {
                "replicates": n,
                "no_interval": rows["lower"].isna().sum(),
                "truth": rows["truth"].iloc[0],
                "bias": error.mean(skipna=False),
                "bias_mcse": sd / np.sqrt(n),
                "sd": sd,
                "sd_mcse": spread / (2 * sd * np.sqrt(n)) if sd > 0 else np.nan,
                "rmse": np.sqrt((error**2).mean(skipna=False)),
                "mean_se": rows["se"].mean(),
                "coverage": coverage,
                "coverage_mcse": proportion_mcse(coverage, n),
            }
        )

    groups = table.groupby(list(by), sort=False)[["estimate", "se", "lower", "upper", "truth"]]
    return groups.apply(summarise).reset_index()


def curve_performance(table: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """`performance` at each point of some curves that every replicate estimates.

    The ends of a curve, such as the oldest age, differ from one replicate to the next.
    """
    points = performance(table, by)
    return points[points["replicates"] == table["replicate"].nunique()]


def relative_efficiency(table: pd.DataFrame, by: str, reference: str) -> pd.DataFrame:
    """The reference's mean squared error over each estimator's, on the same replicates.

    Also gives the Monte Carlo standard errors of that ratio and of the root mean squared error.
    """
    squared = table.assign(squared=(table["estimate"] - table["truth"]) ** 2)
    squares = squared.pivot(index="replicate", columns=by, values="squared")
    mse = squares.mean()
    ratio = mse[reference] / mse
    influence = (squares / mse).rsub(squares[reference] / mse[reference], axis=0)
    return pd.DataFrame(
        {
            "rmse_mcse": squares.sem() / (2 * np.sqrt(mse)),
            "efficiency": ratio,
            "efficiency_mcse": ratio * influence.sem(),
        }
    )


def rejection_rates(table: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """How often the p-value in column ``p`` fell below 0.05, in each group."""
    groups = table.assign(rejected=table["p"] < 0.05).groupby(list(by), sort=False)["rejected"]
    return groups.agg(replicates="size", rejected="mean").reset_index()


def proportion_mcse(proportion: Any, replicates: Any) -> Any:
    """The Monte Carlo standard error of a proportion."""
    return np.sqrt(proportion * (1 - proportion) / replicates)


@contextmanager
def every_warning() -> Iterator[list[Warning]]:
    """As `held_warnings`, with NumPy's and other packages' too. The list is filled at the end."""
    seen: list[Warning] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("always", RuntimeWarning)
        yield seen
    seen += [w.message for w in caught if isinstance(w.message, Warning)]


def watch(fit: Callable[[], Summarised], **labels: Any) -> list[dict[str, Any]]:
    """Call ``fit``, and give its `estimate_rows` with ``seconds`` and ``warned``.

    The seconds are the processor's, so other work on the machine does not count. A simulation's
    chains are short on purpose, so their `ConvergenceWarning` does not set ``warned``. Every
    warning is then issued again, for the run's record.
    """
    with every_warning() as caught:
        start = time.process_time()
        result = fit()
        seconds = time.process_time() - start
    rows = estimate_rows(result, **labels)
    sampled = "mcse" in rows[0]
    mixing = [w for w in caught if sampled and isinstance(w, ConvergenceWarning)]
    for warning in caught:
        warnings.warn(warning, stacklevel=2)
    seen = {"seconds": seconds, "warned": len(caught) > len(mixing)}
    return [row | seen for row in rows]
