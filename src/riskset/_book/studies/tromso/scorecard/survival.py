"""Tesfay's section 2.2 and chapter 5: survival after infarction."""

import numpy as np
import pandas as pd

from riskset._book.scoring import Check, Results, compare, coverage, recovery
from riskset._book.studies.tromso.analysis import survival
from riskset._book.studies.tromso.scorecard.incidence import SMOOTHING, in_order
from riskset.data.sources import published
from riskset.inference.probability_intervals import log_log_limits

_KEY = ["sex", "band"]
_PICTURES = [
    ("Table 2.3", "Ages at death", "survival-tables"),
    ("Table 2.5", "The layout of the data", "survival-tables"),
    ("Figure 2.3", "Weeks lived by those who died", "survival-tables"),
    ("Table 5.1", "Median survival", "survival-table5-1"),
    ("Figure 5.1", "Censoring on two time scales", "survival-censoring"),
    ("Figure 5.2", "The curve of everyone", "survival-curves"),
    ("Figure 5.3", "Curves by sex", "survival-curves"),
    ("Figure 5.4", "Curves by sex and age", "survival-table5-1"),
    ("Figure 5.5", "Week one and the median, by age", "survival-table5-1"),
    ("Figure 5.6", "Curves by season", "survival-season"),
    ("Figure 5.7", "Log cumulative hazards", "survival-log-log"),
    ("Figure 5.8", "The baseline hazard", "piecewise-thesis"),
]


def checks(results: Results) -> list[Check]:
    """The scorecard's rows for these chapters."""
    pictures = [Check(item, what, "Stand-in", where) for item, what, where in _PICTURES]
    return sorted(
        [*pictures, *_deaths(results), _week_one(), *_model(results), *_bands(results)],
        key=in_order,
    )


def _deaths(results: Results) -> list[Check]:
    where, totals = "survival-tables", published("tromso_table2_2").set_index("sex")
    columns = ["dead", "dead_after_infarction"]
    shares = 100 * totals[columns] / totals[["people", "infarctions"]].to_numpy()
    printed = totals[[f"{c}_percent" for c in columns]].set_axis(columns, axis=1)
    ours = results["table2_3"].pivot(index="sex", columns="who", values="deaths")
    deaths = compare(totals[columns].stack(), ours.set_axis(columns, axis=1).stack(), 0.0)
    bands = published("tromso_table2_4").set_index(_KEY)
    week = compare(bands["week_one_percent"], 100 * bands["week_one"] / bands["infarctions"], 0.05)
    counted = bands[["infarctions", "dead", "week_one"]].stack()
    counts = compare(counted, results["table2_4"].set_index(_KEY).stack(), 0.0)
    percentages = compare(printed.stack(), shares.stack(), 0.5)
    note = "For men, 134 of 530 is 25.3% and 95 of 251 is 37.8%. Nothing else rests on either."
    return [
        Check("Table 2.2", "Percentages", "Arithmetic", where, percentages),
        Check("Table 2.2", "Deaths", "Stand-in", where, deaths, built_in=True),
        Check(
            "Table 2.4",
            "Percentages",
            "Arithmetic",
            where,
            week,
            note=note,
            slips=("male, 71-80", "male, >80"),
        ),
        Check("Table 2.4", "Counts", "Stand-in", where, counts, built_in=True),
    ]


def _week_one() -> Check:
    """Nobody is censored in the first week, so its survival follows from Table 2.4's counts."""
    counts = published("tromso_table2_4").set_index(_KEY)[["infarctions", "week_one"]]
    counts.loc[("all", "all"), :] = counts.xs("all", level="band").sum()
    alive = 1 - counts["week_one"] / counts["infarctions"]
    se = np.sqrt(alive * (1 - alive) / counts["infarctions"])
    lower, upper = log_log_limits(alive.to_numpy(), se.to_numpy(), 0.95)
    ours = pd.DataFrame({"survival": alive, "lower": lower, "upper": upper})
    printed = published("tromso_table5_1").set_index(_KEY)[ours.columns]
    return Check(
        "Table 5.1",
        "Survival at one week, with its interval",
        "Arithmetic",
        "survival-table5-1",
        compare(printed.stack(), ours.stack(), 0.005),
        note="The upper limit for all women is printed as 0.79. The log-log limit is 0.7848, just "
        "short of rounding to that. Rounding twice would give it, but we cannot show that.",
    )


def _model(results: Results) -> list[Check]:
    """The thesis's fit and ours, for the effect of sex and for the curves of age and year."""
    enrolment = (
        "The thesis's fit counts time before enrolment, when nobody could die. It also averages in "
        "the first week, and the truth is planted only for the time after it."
    )
    sex = results["recovery"].assign(term="sex").set_index("term")
    curves = results["curves"].astype({"level": int}).set_index(["term", "level"])
    rows = []
    for what, table, note in [
        ("Log hazard ratio for sex", sex, ""),
        ("Effects of age and year", curves, SMOOTHING),
    ]:
        printed, delayed = (
            table[table["analysis"] == name] for name in (survival.AS_PRINTED, survival.DELAYED)
        )
        item, where = "Figure 5.9", "piecewise-enrolment"
        rows += [
            recovery(
                item, f"{what}, {survival.AS_PRINTED}", "Stand-in", where, printed, note=enrolment
            ),
            recovery(
                item,
                f"{what}, {survival.DELAYED}",
                "Stand-in",
                where,
                delayed,
                wrong={"the thesis's fit": printed},
                note=note,
            ),
        ]
    return rows


def _bands(results: Results) -> list[Check]:
    """How often limits hold a whole curve, in exponential samples that use no stand-in."""
    table = results["bands"].set_index(["people", "level"], drop=False)
    cells = {kind: coverage(part, part["level"]) for kind, part in table.groupby("limits")}
    item, where = "Figure 5.2", "survival-bands"
    note = "A cell names the number of people and the stated level."
    return [
        Check(
            item,
            "Coverage of Hall and Wellner's band",
            "Our simulation",
            where,
            cells["band"],
            controls={"pointwise intervals": cells["pointwise"]},
            note=note,
        ),
        Check(
            item,
            "Pointwise intervals read as a band",
            "Our simulation",
            where,
            cells["pointwise"],
            wrong_on_purpose=True,
            note=note,
        ),
    ]
