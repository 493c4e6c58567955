"""The tables and figures of Yiu et al., which five analyses share."""

import numpy as np
import pandas as pd

from riskset._book.scoring import (
    ONE_DATASET,
    Check,
    Results,
    compare,
    monte_carlo_tolerance,
    recovery,
)
from riskset._book.studies.epic import analysis, resampling
from riskset._book.studies.epic import stand_in as epic
from riskset._book.studies.epic.simulation import TRUE_SIZE, Setting
from riskset.data.sources import published
from riskset.simulation.performance import proportion_mcse

_PAPER_TRIALS = 2000
_ROUNDING = 0.0005
_MIXED = 0.01  # how far above 1 the library lets an R-hat be

_COVERAGE_NOTE = (
    "Prentice's intervals are computed as in the authors' script, which gives the size of the "
    "sample as that of the cohort. The chapter also shows them with the true size."
)

_FEW_CASES = "Every case in a resampled cohort is a copy of one of about two dozen people"
_RESAMPLING_NOTES = {
    "Bayes": (
        f"{_FEW_CASES}, whose fatty acids do not vary together as the normal model requires. That "
        "biases the posterior mean. The paper's Table 3 shows biases of a like size."
    ),
    "Prentice": (
        f"{_FEW_CASES}, so ties are heavy. As in the authors' scripts, this fit has Efron's ties "
        "and the truth has Breslow's. The paper's Table 3 shows biases for it too."
    ),
    resampling.BRESLOW: (
        "This fit has the same ties as the truth and misses too, so the rule for ties is not the "
        "whole cause. It estimates 16 coefficients from a subcohort of 443, which may be too few "
        "for its large-sample theory. We have not traced the worst cells."
    ),
}

_ZEROS = "The stand-in's rare zeros of C17:0 lie far below the other log-ratios"
_RECOVERY_NOTES = {
    "Bayes": (
        f"The effect of C17:0 is understated. {_ZEROS}, which the normal model cannot describe, "
        "and that is the likely cause. The bias for age is small, and only just outside."
    ),
    "Prentice": (
        f"The effect of C17:0 is overstated. {_ZEROS}, so the estimate probably leans on the one "
        "such person in the subcohort."
    ),
}


def published_table2() -> pd.DataFrame:
    """Table 2, indexed as ours is, with coverage as a proportion."""
    paper = published("epic_table2")
    labels = [Setting(*row).label for row in paper[["beta", "eta", "nu"]].to_numpy()]
    paper = paper.assign(setting=labels, coverage=paper["coverage"] / 100)
    return paper.set_index(["setting", "estimator"])


def published_table3() -> pd.DataFrame:
    """Table 3, indexed as ours is."""
    paper = published("epic_table3")
    return paper.set_index([epic.terms(paper), "estimator"])


def published_r_hats() -> pd.Series:
    """Appendix D, indexed by the stand-in's columns."""
    paper = published("epic_appendix_d")
    return paper.set_index(epic.terms(paper))["r_hat"]


def simulation_checks(results: Results) -> list[Check]:
    """Section 3: Tables 1 and 2, and Figure 1."""
    paper, ours = published_table2(), results["table2"].set_index(["setting", "estimator"])
    ours = ours.reindex(paper.index)
    ours["coverage_mcse"] = proportion_mcse(paper["coverage"], ours["replicates"])
    rows = [
        Check("Table 1", "The weights of three estimators", "Illustration", "case-cohort-weights")
    ]
    for column, quantity in {
        "bias": "Bias",
        "sd": "Standard deviation",
        "rmse": "Root mean squared error",
        "efficiency": "Relative efficiency",
        "coverage": "Coverage",
    }.items():
        our_se = ours[f"{column}_mcse"]
        their_se = our_se * np.sqrt(ours["replicates"] / _PAPER_TRIALS)
        rounding = 0.0 if column == "coverage" else _ROUNDING
        cells = compare(
            paper[column], ours[column], monte_carlo_tolerance(our_se, their_se, rounding)
        )
        note = _COVERAGE_NOTE if column == "coverage" else ""
        rows.append(Check("Table 2", quantity, "Reproduced", "bayes-table2", cells, note=note))
    rows += _table2_beside_truth(results["table2"])
    note = "Times belong to a machine and a program. The chapter shows how ours grow."
    return [*rows, Check("Figure 1", "Computing time", "Illustration", "bayes-figure1", note=note)]


def _table2_beside_truth(table2: pd.DataFrame) -> list[Check]:
    """Agreeing with the paper is one thing, and being unbiased with 95% coverage another."""
    tables = _by_estimator(table2, ["setting"])
    small = (
        "The subcohort has only 80 people. The paper's Table 2 prints biases of the same sign and "
        "size, so they belong to the method and not to our program."
    )
    methods = {
        "Full": ("the full cohort", ""),
        "Bayes": ("Bayes", small),
        "CL": ("Chen-Lo", small),
        "KL": ("Kalbfleisch-Lawless", small),
        TRUE_SIZE: ("Prentice", small),
        "Prentice": ("Prentice, given the sample's size as the cohort's", _COVERAGE_NOTE),
    }
    return [
        recovery(
            "Table 2",
            f"Bias and coverage, {title}",
            "Our simulation",
            "bayes-table2",
            tables[name],
            wrong_on_purpose=name == "Prentice",
            note=note,
        )
        for name, (title, note) in methods.items()
    ]


def resampling_checks(results: Results) -> list[Check]:
    """Section 4.3: Table 3 and Figure 2."""
    paper, where = published_table3(), "resampling-results"
    rmse = compare(paper["rmse"], np.hypot(paper["bias"], paper["sd"]), _ROUNDING * (1 + 2**0.5))
    prentice, bayes = (paper["rmse"].xs(name, level=1) for name in ("Prentice", "Bayes"))
    variance_ratio = (prentice / bayes) ** 2
    # How far the rounding of both errors can move the gain, and then the gain's own rounding.
    slack = 200 * variance_ratio * _ROUNDING * (1 / prentice + 1 / bayes) + 0.5
    gain = compare(paper["gain"].xs("Bayes", level=1), 100 * (variance_ratio - 1), slack)
    tables = _by_estimator(pd.concat([results["table3"], results["control"]]), ["term"])
    wins = pd.Series({"acids": analysis.wins(results["table3"])})
    note = (
        "The paper resamples its real subcohort, and we resample the stand-in's. The truths and "
        "errors belong to those two populations, so there is no number to recover."
    )
    return [
        Check("Table 3", "Errors implied by the printed bias and sd", "Arithmetic", where, rmse),
        Check("Table 3", "Gains implied by the printed errors", "Arithmetic", where, gain),
        *_recoveries("Table 3", "Bias and coverage", where, tables, _RESAMPLING_NOTES),
        _wins_check("Acids for which Bayes beats Prentice", where, wins),
        Check("Table 3", "Spread and gain in efficiency", "Stand-in", where, note=note),
        Check("Figure 2", "The spread of the estimates", "Stand-in", where),
    ]


def spread_checks(results: Results) -> list[Check]:
    """Section 4.3 again, on fresh stand-ins."""
    table, where = results["table3"], "resampling-spread"
    tables = _by_estimator(table, ["stand_in", "term"])
    wins = resampling.wins_by_stand_in(table).add_prefix("stand-in ")
    return [
        *_recoveries("Table 3", "Other stand-ins", where, tables, _RESAMPLING_NOTES),
        _wins_check("Other stand-ins, acids for which Bayes beats Prentice", where, wins),
    ]


def other_method_checks(results: Results) -> list[Check]:
    """Section 4.3's half cohorts, by methods that the paper did not try."""
    tables = _by_estimator(results["acids"], ["term"])
    small = f"{_FEW_CASES}, and 16 coefficients are many for a subcohort of 443."
    odd = f"{_FEW_CASES}, who follow no model. This slow method has very few replicates."
    notes = dict.fromkeys(tables, odd) | dict.fromkeys(["Chen-Lo", "Augmented"], small)
    return _recoveries("Table 3", "Other methods", "resampling-others", tables, notes)


def _wins_check(quantity: str, chapter: str, ours: pd.Series) -> Check:
    printed = analysis.wins(published_table3().reset_index())
    note = (
        "A win is a smaller root mean squared error, and the count has no tolerance. The paper "
        "resamples the real subcohort, so a stand-in's miss does not refute it."
    )
    cells = compare(pd.Series(printed, ours.index), ours, 0.0)
    return Check("Table 3", quantity, "Stand-in", chapter, cells, note=note)


def application_checks(results: Results) -> list[Check]:
    """Section 4.4 and the appendices: Table 4, Figures 3 to 5, and Appendices D and E."""
    paper, described = epic.table4(), results["description"].set_index("term")
    moments = compare(paper[described.columns].stack(), described.stack(), 0.005)
    r_hats = compare(published_r_hats(), analysis.gelman_rubin(results["long_chains"]), _MIXED)
    printed = published("epic_appendix_e").set_index("quantity")
    steps = results["appendix_e"].set_index("quantity")["value"]
    arithmetic = compare(printed["value"], steps, 0.5 * 10.0 ** -printed["decimals"])
    chosen = "The correlations in the stand-in are our choice; the paper's text gives no values."
    mixed = (
        "R-hats belong to one run on one dataset, so their digits need not match. The tolerance "
        "asks only that our chains have mixed too."
    )
    return [
        Check("Table 4", "Means and sds", "Stand-in", "epic-data", moments, built_in=True),
        Check("Table 4", "Hazard ratios", "Stand-in", "epic-table4", note=ONE_DATASET),
        Check("Figure 3", "Correlations", "Stand-in", "compositions-correlation", note=chosen),
        Check("Figure 4", "Posterior distributions", "Stand-in", "epic-table4"),
        Check("Figure 5", "Trace plots", "Stand-in", "epic-samplers"),
        Check("Appendix D", "R-hats", "Stand-in", "epic-samplers", r_hats, note=mixed),
        Check(
            "Appendix E", "The effect of C18:0", "Arithmetic", "compositions-reading", arithmetic
        ),
    ]


def recovery_checks(results: Results) -> list[Check]:
    """Table 4's analysis, over repeated studies."""
    tables = _by_estimator(results["recovery"], ["term"])
    return _recoveries("Table 4", "Bias and coverage", "epic-repeated", tables, _RECOVERY_NOTES)


def _recoveries(
    item: str, quantity: str, chapter: str, tables: dict[str, pd.DataFrame], notes: dict[str, str]
) -> list[Check]:
    """A row for each estimator. The unweighted fit, if it was run, is a control for the others."""
    control = analysis.CONTROL
    wrong = {"an unweighted fit": tables[control]} if control in tables else {}
    return [
        recovery(
            item,
            f"{quantity}, {name}",
            "Stand-in",
            chapter,
            table,
            wrong=wrong,
            wrong_on_purpose=name == control,
            note="It ignores the design." if name == control else notes[name],
        )
        for name, table in tables.items()
    ]


def _by_estimator(table: pd.DataFrame, index: list[str]) -> dict[str, pd.DataFrame]:
    groups = table.set_index(index).groupby("estimator", sort=False)
    return {str(name): rows for name, rows in groups}
