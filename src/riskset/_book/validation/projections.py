"""Rolling back-tests of projections on real registry tables, and their rows of the scorecard.

All of this was fixed before any projection was scored. The rule behind ``trend="auto"`` was chosen
on the development half alone. Every view of one data set is in the same half.

- Each view is fitted with `apc`'s defaults, up to each of its `View.origins`.
- A cell's score is the interval score of its 95% interval, for log(1 + count). A view's score and
  its coverage are means over its held-out cells, and a half's are means over its views.
- The score of the counts themselves, as a share of the cases, is given as well.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from riskset._book.scoring import Check, Results, compare
from riskset.data import datasets
from riskset.data.arrays import Floats
from riskset.data.errors import held_warnings
from riskset.rates.apc.back_tests import TRENDS
from riskset.rates.apc.fit import apc

DEVELOPMENT, REPORTING = "development", "reporting"


@dataclass(frozen=True)
class View:
    """Some ages of a registry table, from the first up to the second, in bands of these widths."""

    half: str
    dataset: str
    ages: tuple[int, int]
    age_width: int
    period_width: int
    sex: str | None = None

    def table(self) -> pd.DataFrame:
        """Its cells. Periods are counted back from the last, and an incomplete first is dropped."""
        cells = datasets.load(self.dataset)
        if self.sex is not None:
            cells = cells[cells["sex"] == self.sex].drop(columns="sex")
        if "years" not in cells:
            cells = cells.assign(years=1.0)
        cells = cells[cells["age"].between(*self.ages, inclusive="left")]
        first, last = cells["period"].agg(["min", "max"])
        step = cells["period"].drop_duplicates().sort_values().diff().min()
        start = first + int(last + step - first) % self.period_width
        cells = cells[cells["period"] >= start]
        cells = cells.assign(
            age=cells["age"] - cells["age"] % self.age_width,
            period=cells["period"] - (cells["period"] - start) % self.period_width,
        )
        places = [name for name in ("sex", "age", "period") if name in cells]
        return cells.groupby(places, as_index=False)[["cases", "years"]].sum()

    @property
    def horizon(self) -> int:
        """How many periods are predicted from an origin, if the table has them."""
        return 10 if self.period_width == 1 else 3

    def origins(self, periods: int) -> list[int]:
        """How many of the table's periods each back-test fits. They are five years apart."""
        if self.period_width == 1:
            return list(range(periods - 5, 9, -5))[:4]
        return list(range(periods - 1, 2, -1))[:6]


VIEWS = {
    "Diabetes, men, annual": View(DEVELOPMENT, "diabetes_dk", (0, 100), 1, 1, "male"),
    "Diabetes, women, annual, five-year ages": View(
        DEVELOPMENT, "diabetes_dk", (0, 100), 5, 1, "female"
    ),
    "Mesothelioma, annual": View(DEVELOPMENT, "mesothelioma_gb", (25, 90), 1, 1),
    "Mesothelioma, five-yearly": View(DEVELOPMENT, "mesothelioma_gb", (25, 90), 5, 5),
    "Danish lung cancer, five-yearly": View(DEVELOPMENT, "lung_dk", (40, 90), 5, 5),
    "Belgian lung cancer, five-yearly": View(DEVELOPMENT, "lung_be", (25, 80), 5, 5),
    "Deaths, men, annual": View(REPORTING, "deaths_dk", (0, 100), 1, 1, "male"),
    "Deaths, women, annual": View(REPORTING, "deaths_dk", (0, 100), 1, 1, "female"),
    "Deaths, both sexes, five-yearly": View(REPORTING, "deaths_dk", (0, 100), 5, 5),
    "Testis cancer, annual": View(REPORTING, "testis_dk", (15, 65), 1, 1),
    "Testis cancer, five-yearly": View(REPORTING, "testis_dk", (15, 65), 5, 5),
    "Bladder cancer, five-yearly": View(REPORTING, "bladder_it", (25, 80), 5, 5),
}


_LEVEL = 0.95
_RATIOS = (
    'Each cell is the mean score of `trend="auto"` over that of another trend. Lower is better, so '
    "it must be under 1."
)


def interval_score(observed: Floats, lower: Floats, upper: Floats) -> Floats:
    """The width, plus 2 / (1 − level) times the distance by which the interval misses."""
    outside = np.maximum(lower - observed, 0) + np.maximum(observed - upper, 0)
    return np.asarray(upper - lower + 2 / (1 - _LEVEL) * outside)


def roll(name: str) -> pd.DataFrame:
    """For each origin of a view and each trend: sums over the held-out cells."""
    view, rows = VIEWS[name], []
    table = view.table()
    periods = np.unique(table["period"])
    for count in view.origins(len(periods)):
        past = table[table["period"].isin(periods[:count])]
        future = table[table["period"].isin(periods[count : count + view.horizon])]
        fit = apc(past, group="sex" if "sex" in table else None)
        observed = future["cases"].to_numpy(dtype=float)
        for trend in TRENDS:
            with held_warnings() as caught:
                ahead = fit.project(future, _LEVEL, trend=trend)
            lower, upper = ahead[["cases_lower", "cases_upper"]].to_numpy(dtype=float).T
            rows.append(
                {
                    "half": view.half,
                    "view": name,
                    "origin": periods[count],
                    "trend": trend,
                    "followed": ahead["trend"].iloc[0] if "trend" in ahead else "random walks",
                    "warned": bool(caught),
                    "cells": len(future),
                    "cases": int(observed.sum()),
                    "covered": int(((lower <= observed) & (observed <= upper)).sum()),
                    "log_score": interval_score(*np.log1p([observed, lower, upper])).sum(),
                    "count_score": interval_score(observed, lower, upper).sum(),
                }
            )
    return pd.DataFrame(rows)


def danish_men(age_width: int) -> pd.DataFrame:
    """Each year's deaths of Danish men, predicted without the last ten years."""
    fit = apc(replace(VIEWS["Deaths, men, annual"], age_width=age_width).table())
    with held_warnings():  # the walks' width is what this shows
        return pd.concat(fit.back_test(10, trend=trend).assign(trend=trend) for trend in TRENDS)


def by_view(origins: pd.DataFrame) -> pd.DataFrame:
    """The share of cells covered and the two mean scores, by half, view and trend."""
    sums = origins.groupby(["half", "view", "trend"], sort=False).sum(numeric_only=True)
    return pd.DataFrame(
        {
            "covered": sums["covered"] / sums["cells"],
            "log_score": sums["log_score"] / sums["cells"],
            "count_score": sums["count_score"] / sums["cases"],
        }
    )


def checks(results: Results) -> list[Check]:
    """The reporting half beside its targets, which were set before it was run."""
    means = by_view(results["origins"]).loc[REPORTING].groupby("trend").mean()
    men = results["danish_men"].groupby("trend").last()
    spread = men["cases_upper"] / men["cases_lower"]

    def scores(trend: str, score: str) -> pd.DataFrame:
        ratios = means[score][trend] / means[score].drop(trend)
        return _beside(ratios.rename("beside {}".format), 0, 1)

    def covered(share: float) -> pd.DataFrame:
        return _beside(pd.Series({"held-out cells": share}), 0.94, 0.04)

    def ratio(trend: str) -> pd.DataFrame:
        return _beside(pd.Series({"upper limit over lower": spread[trend]}), 1, 1)

    rows = [
        (
            "Interval score, log counts",
            scores("auto", "log_score"),
            {"the random walks": scores("walk", "log_score")},
            _RATIOS,
        ),
        (
            "Interval score, counts",
            scores("auto", "count_score"),
            {"the random walks": scores("walk", "count_score")},
            f"{_RATIOS} Constant rates do better on the cancer tables, and worse on all deaths. "
            "On this scale the two cancel.",
        ),
        (
            "Coverage",
            covered(means["covered"]["auto"]),
            {"an interval without limits": covered(1.0)},
            "The target is 90% to 98%, as a mean over the tables. Neighbouring cells err together, "
            "so the share is far less certain than their number suggests.",
        ),
        (
            "Danish men's deaths, ten years ahead",
            ratio("auto"),
            {"the random walks": ratio("walk")},
            "The upper limit must be under twice the lower.",
        ),
    ]
    return [
        Check("Registries", what, "Resampled", "apc-trend", cells, controls=controls, note=note)
        for what, cells, controls, note in rows
    ]


def _beside(ours: pd.Series, target: float, tolerance: float) -> pd.DataFrame:
    return compare(pd.Series(target, ours.index), ours, tolerance)
