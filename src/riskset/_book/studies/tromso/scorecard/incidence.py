"""Tesfay's chapters 1, 2 and 4: the cohort, and the incidence of infarction."""

from typing import Any

import numpy as np
import pandas as pd

from riskset._book.scoring import Check, Results, compare, recovery
from riskset._book.studies.tromso import planted
from riskset._book.studies.tromso.analysis import seasons
from riskset.data.sources import published

SMOOTHING = (
    "A smoother accepts some bias at each point for less noise, most of all at bends and ends. Its "
    "intervals promise their level on average over curves from the prior, and not at each point "
    "of one curve. The thesis has only pictures, so the planted curves' sizes are our choice."
)
_BLOCKS = (
    "The analysis of variance gives every season one variance, though a short season's rate is the "
    "noisier. It also takes the rate to be level within a year, while the cohort ages through it."
)
_INTERCEPTS = "The intercepts are low, most of all for young women, who have the fewest cases."
_PICTURES = [
    ("Figure 1.1", "Ages at each survey", "tromso-participation"),
    ("Figure 1.2", "Surveys attended", "tromso-participation"),
    ("Figure 2.1", "The risk set, year by year", "tromso-lexis"),
    ("Figure 2.2", "Lexis diagrams", "tromso-lexis"),
    ("Table 2.1", "The layout of the cells", "tromso-lexis"),
    ("Figure 2.4", "Ages at infarction and at early death", "tromso-sex"),
    ("Table 2.7", "The layout of the blocks", "tromso-seasons"),
    ("Figure 2.5", "Infarctions by month", "tromso-seasons"),
    ("Figure 2.6", "Their spread within months", "tromso-seasons"),
    ("Figure 2.7", "Infarctions by season", "tromso-seasons"),
    ("Figure 4.4", "The sds of the effects", "age-period-sds"),
]


def checks(results: Results) -> list[Check]:
    """The scorecard's rows for these chapters."""
    pictures = [Check(item, what, "Stand-in", where) for item, what, where in _PICTURES]
    rows = [*pictures, *_counts(results), *_seasons(results), *_models(results)]
    return sorted(rows, key=in_order)


def in_order(check: Check) -> tuple[int, str, list[int]]:
    """By chapter, then figures, sections and tables, then by number."""
    kind, number = check.item.split()
    chapter, *rest = map(int, number.split("."))
    return chapter, kind, rest


def _counts(results: Results) -> list[Check]:
    columns, key = ["attended", "first_time"], ["sex", "survey"]
    printed = published("tromso_table1_1").set_index(key)[columns].stack()
    attendance = compare(printed, results["table1_1"].set_index(key).stack(), 0.0)
    totals = published("tromso_table2_2").set_index("sex").drop("all")[["people", "infarctions"]]
    counts = compare(totals.stack(), results["table2_6"].set_index("sex").stack(), 0.0)
    z = seasons.two_proportions(totals["infarctions"], totals["people"])
    test = compare(pd.Series({"Z": planted.printed()["z"]}), pd.Series({"Z": z}), 0.5)
    note = (
        "The printed first attendances add up to two more men and five more women than the cohort "
        "has, so no stand-in can match both. Ours keeps the cohort's size, and takes them from the "
        "fourth survey."
    )
    return [
        Check(
            "Table 1.1",
            "Attendance",
            "Stand-in",
            "tromso-participation",
            attendance,
            built_in=True,
            note=note,
            slips=("male, 4, first_time", "female, 4, first_time"),
        ),
        *_welch(totals["infarctions"]),
        Check("Table 2.6", "Counts", "Stand-in", "tromso-sex", counts, built_in=True),
        Check("Table 2.6", "The test of two proportions", "Arithmetic", "tromso-sex", test),
    ]


def _welch(patients: pd.Series) -> list[Check]:
    """Whatever the two variances, Welch's formula lies between these numbers of patients."""
    label, printed = "degrees of freedom", planted.printed()["welch_df"]
    nearest = np.clip(printed, patients.min() - 1, patients.sum() - 2)
    return [
        Check(
            "Section 2.3.1",
            "Welch's test of the ages at infarction",
            "Arithmetic",
            "tromso-sex",
            compare(pd.Series({label: printed}), pd.Series({label: nearest}), 0.5),
            slips=(label,),
            note="Ours is the most that Welch's formula can give with this many patients. The "
            "conclusion does not depend on it.",
        ),
        Check(
            "Section 2.3.1",
            "Welch's t",
            "Stand-in",
            "tromso-sex",
            note="The thesis does not print the two variances, so t cannot be recomputed.",
        ),
    ]


def _seasons(results: Results) -> list[Check]:
    where, rows = "tromso-anova", []
    tables = dict(list(published("tromso_anova").set_index("source").groupby("table")))
    for number, rounding in [(2.8, {"f": 0.5, "p": 0.005}), (2.9, {"f": 0.01, "p": 0.0005})]:
        printed, ours = tables[number], seasons.f_test(tables[number])
        test = compare(printed.iloc[0][["f", "p"]], ours.iloc[0], pd.Series(rounding))
        slack = printed["mean_square"].map(_last_digit) / 2 + 0.05 / printed["df"]
        squares = compare(printed["mean_square"], ours["mean_square"], slack)
        note = (
            "The years' mean square is printed as 61.71, where its sum of squares and degrees of "
            "freedom give 131.9. The test does not use it."
        )
        slip: dict[str, Any] = {"note": note, "slips": ("year",)} if number == 2.9 else {}
        rows += [
            Check(f"Table {number}", "The F test", "Arithmetic", where, test),
            Check(f"Table {number}", "Mean squares", "Arithmetic", where, squares, **slip),
        ]
    pairs = published("tromso_table2_10").set_index(["first", "second"])
    p, nudged = (
        seasons.tukey_p(pairs["difference"].abs() + shift, seasons.f_test(tables[2.9]))
        for shift in (0, 0.0005)
    )
    tukey = compare(pairs["p"], p, 0.0005 + (p - nudged).abs())
    repeated = results["recovery"].query("part == 'season'").set_index("level")
    return [
        *rows,
        Check("Table 2.10", "Tukey's p-values", "Arithmetic", where, tukey),
        recovery("Table 2.10", "Differences of seasons", "Stand-in", where, repeated, note=_BLOCKS),
        Check(
            "Section 2.3.2",
            "Tukey's comparison of the months",
            "Stand-in",
            "tromso-months",
            note="The thesis prints one p-value, and monthly totals that cover more years than its "
            "test does. They give that p-value only roughly.",
        ),
    ]


def _last_digit(printed: float) -> float:
    """One unit of a printed number's last decimal place."""
    decimals = f"{printed:g}".partition(".")[2]
    return float(10.0 ** -len(decimals))


def _models(results: Results) -> list[Check]:
    points = results["recovery"]
    rows = []
    for banded, where in [(False, "age-period-sexes"), (True, "age-period-bands")]:
        chosen = points[points["fit"].str.endswith("40-80") != banded]
        for number, part in enumerate(["intercept", "age", "period"], 5 if banded else 1):
            table = chosen[chosen["part"] == part].set_index(["fit", "level"])
            what, note = f"{part.capitalize()} effects", SMOOTHING
            if part == "intercept":
                what, note, table = "Intercepts", _INTERCEPTS, table.droplevel("level")
            rows.append(recovery(f"Figure 4.{number}", what, "Stand-in", where, table, note=note))
    risks = points.query("part == 'relative risk'").set_index(["fit", "level"])
    one_dataset = "These belong to one dataset, so a stand-in has no value to recover."
    return [
        *rows,
        recovery("Figure 4.8", "Relative risks", "Stand-in", "apc-risks", risks, note=SMOOTHING),
        Check("Table 4.1", "DIC of the 15 models", "Stand-in", "apc-table4-1", note=one_dataset),
        Check("Table 4.2", "Correlations", "Stand-in", "apc-table4-2", note=one_dataset),
        *_rates(results["coverage"]),
    ]


def _rates(table: pd.DataFrame) -> list[Check]:
    """Each replicate gives the mean error over the table's cells, and the share covered."""
    table = table.rename(columns={"coverage_mcse": "share_mcse"}).set_index("rate")
    note = (
        "The planted curves are smoother than the prior expects, and no overdispersion was "
        "planted, so the intervals err on the safe side. The mean log rate is also a little low."
    )
    rows = []
    for model, part in table.groupby("model", sort=False):
        from_prior = model == "drawn from the prior"
        rows.append(
            recovery(
                "Section 4.2",
                f"The cells' log rates: {model}",
                "Our simulation" if from_prior else "Stand-in",
                "age-period-repeated",
                part,
                wrong={"an interval without limits": part.assign(coverage=1.0)},
                note="" if from_prior else note,
            )
        )
    return rows
