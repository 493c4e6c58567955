"""Cai and Kim's two figures and two tables."""

import itertools

import numpy as np
import pandas as pd
from scipy import special

from riskset._book.scoring import (
    LARGE_SAMPLES,
    ONE_DATASET,
    Check,
    Results,
    compare,
    false_alarms,
    recovery,
)
from riskset._book.studies.transplant import stand_in as transplant
from riskset.data.sources import published

_ANALYSES = {
    "full cohort": "Full cohort",
    "planned weights": "Case-cohort, with the paper's weight of 5",
    "case-cohort": "Case-cohort, with the fraction drawn",
    "unweighted": "Case-cohort, without weights",
}
_FEW_INFECTIONS = f"{LARGE_SAMPLES} The reference group for prophylaxis has few infections."


def checks(results: Results) -> list[Check]:
    """The scorecard's rows for this paper."""
    diagram = Check("Figure 1", "The case-cohort design", "Illustration", "transplant-design")
    return [diagram, *_figure2(results), *_table1(results), *_table2(results)]


def _figure2(results: Results) -> list[Check]:
    n = pd.Series(transplant.counts())
    derived = pd.Series(
        {
            "subcohort": n[["subcohort_infections", "subcohort_deaths", "subcohort_neither"]].sum(),
            "subcohort_non_cases": n["subcohort"] - n["subcohort_infections"],
            "added_cases": n["infections"] - n["subcohort_infections"],
            "sample": n["subcohort"] + n["added_cases"],
            **{
                f"{k}_percent": 100 * n[k] / n["cohort"]
                for k in ("infections", "deaths", "subcohort")
            },
        }
    )
    rounding = 0.5 * derived.index.str.endswith("percent")
    flow = results["figure2"].pivot(index="subcohort", columns="cause", values="people")
    ours = pd.Series(
        {
            "cohort": flow.to_numpy().sum(),
            "infections": flow[1].sum(),
            "deaths": flow[2].sum(),
            "subcohort_neither": flow.loc[1, 0],
            "subcohort_infections": flow.loc[1, 1],
            "subcohort_deaths": flow.loc[1, 2],
            "sample": flow.loc[1].sum() + flow.loc[0, 1],
        }
    )
    arithmetic = compare(n[derived.index], derived, rounding)
    counts = compare(n[ours.index], ours, 0.0)
    return [
        Check("Figure 2", "Totals and percentages", "Arithmetic", "transplant-sample", arithmetic),
        Check("Figure 2", "Counts", "Stand-in", "transplant-sample", counts, built_in=True),
    ]


def _table1(results: Results) -> list[Check]:
    columns = ["cohort", "subcohort"]
    paper = published("transplant_table1").set_index(["factor", "level"])
    printed = paper[[f"{c}_percent" for c in columns]].set_axis(columns, axis=1)
    shares = 100 * paper[columns] / [transplant.counts()[c] for c in columns]
    ours = results["table1"].set_index(["factor", "level"])
    percentages = compare(printed.stack(), shares.stack(), 0.5)
    counts = compare(paper[columns].stack(), ours.stack(), 0.0)
    return [
        Check("Table 1", "Percentages", "Arithmetic", "transplant-table1", percentages),
        Check("Table 1", "Frequencies", "Stand-in", "transplant-table1", counts, built_in=True),
    ]


def _table2(results: Results) -> list[Check]:
    paper = published("transplant_table2")
    paper = paper.set_index(["analysis", transplant.terms(paper)])
    p, slack = _implied_p(paper)
    where = "transplant-table2"
    return [
        Check(
            "Table 2",
            "p-values implied by the printed intervals",
            "Arithmetic",
            where,
            compare(paper["p"], p, slack + 0.0005),
            note="The tolerance is the most that rounding the printed numbers can change them.",
        ),
        Check("Table 2", "Hazard ratios in one stand-in", "Stand-in", where, note=ONE_DATASET),
        *_repeated(results),
        Check(
            "Table 2",
            "Joint p-values of the factors",
            "Stand-in",
            "transplant-tests",
            note="A p-value belongs to one dataset, so a stand-in has no value to recover.",
        ),
    ]


def _repeated(results: Results) -> list[Check]:
    where = "transplant-repeated"
    fits = dict(list(results["recovery"].set_index("term").groupby("analysis")))
    rows = [
        recovery(
            "Table 2",
            title,
            "Stand-in",
            where,
            fits[analysis],
            wrong={"no weights": fits["unweighted"]},
            wrong_on_purpose=analysis == "unweighted",
            note=_FEW_INFECTIONS if analysis == "full cohort" else "",
        )
        for analysis, title in _ANALYSES.items()
    ]
    tests = results["rejections"].query("test == 'ph'").set_index(["analysis", "term"])
    alarms = false_alarms(
        "Text",
        "False alarms of the test of proportional hazards",
        "Stand-in",
        where,
        tests,
        note="The test holds its level only in large samples, and some regimens of prophylaxis "
        "have few infections.",
    )
    return [*rows, alarms]


def _implied_p(paper: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """The Wald p-value behind each printed interval, and how far rounding could move it."""

    def p_value(shifts: tuple[float, ...]) -> pd.Series:
        logs = np.log(paper[["ratio", "ratio_lower", "ratio_upper"]] + np.array(shifts))
        se = (logs["ratio_upper"] - logs["ratio_lower"]) / (2 * special.ndtri(0.975))
        return 2 * special.ndtr(-(logs["ratio"] / se).abs())

    p = p_value((0, 0, 0))
    corners = [p_value(shifts) - p for shifts in itertools.product((-0.005, 0.005), repeat=3)]
    return p, pd.concat(corners, axis=1).abs().max(axis=1)
