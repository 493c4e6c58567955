"""Ding and colleagues' five tables."""

import numpy as np
import pandas as pd
from scipy import special

from riskset._book.scoring import (
    LARGE_SAMPLES,
    ONE_DATASET,
    Check,
    Results,
    compare,
    monte_carlo_tolerance,
    recovery,
)
from riskset._book.studies.moba.simulation import KEYS, Setting
from riskset.data.sources import published
from riskset.simulation.performance import proportion_mcse

_PAPER_REPLICATES = {1: 2000, 2: 1000}
_ESTIMATORS = {"R": "Random sample", "G": "Generalised case-cohort", "C": "Prentice", "P": "EMSELE"}
_CENSORING = {"uniform": "Unequal supplements", "I": "Scenario I", "II": "Scenario II"}
_NOTES = {
    "G": "The paper does not give this estimator's cohort size, on which its weights depend. We "
    "chose 10,000 to come near the printed sds. Ours are still smaller in nearly every cell, which "
    "is no accident of the simulation: the row that takes the sds together shows it. We have not "
    "found the detail that differs.",
    "P": "At 90% censoring our mean standard errors are a little above the printed ones, where a "
    "mean of 2,000 is very precise. We keep the printed formula. The next part follows a lead.",
    "I": "At 90% censoring the estimates' means and sds agree, but the printed mean standard "
    "errors are 4 and 11 times the printed sds, and ours are not. A few replicates with a nearly "
    "singular matrix would do that, and wide intervals would raise the coverage too. We cannot "
    "tell from the paper. Both versions show the interval failing.",
    "II": "One mean standard error is 4% above the printed one. The paper's notation for this "
    "scenario's censoring can be read in more than one way, and the rest of the row agrees with "
    "ours.",
}
_NAIVE = "The standard errors that match the printed ones ignore the sampling."
_AGAINST_TRUTH = {
    "R": ("Random sample", LARGE_SAMPLES),
    "G": ("Generalised case-cohort, as printed", _NAIVE),
    "G, proper": ("Generalised case-cohort, robust variance", LARGE_SAMPLES),
    "C": ("Prentice, as printed", _NAIVE),
    "C, proper": ("Prentice, design variance", LARGE_SAMPLES),
    "P": ("EMSELE as printed", "Theorem 2.1's intervals are too wide under heavy censoring."),
    "P, proper": ("EMSELE, centred and with the full variance", LARGE_SAMPLES),
    "weighted": ("Weighted fit", LARGE_SAMPLES),
}
_TIES = "EMSELE assumes that no two events share a time, and these times are whole months."
_RARE = "Endometriosis is so rare that the random sample has about three women with it."
_FITS = {
    "as printed": ("EMSELE as printed", f"{_TIES} It also depends on each covariate's zero."),
    "ods": ("EMSELE, centred and with the full variance", _TIES),
    "random": ("The random sample alone", _RARE),
    "naive": ("The design ignored", ""),
    "grouped": ("Our grouped likelihood", _RARE),
    "weighted": ("Our weighted fit", _RARE),
}


def simulation_checks(results: Results) -> list[Check]:
    """Tables 1 and 2 beside the printed ones, and then every estimator beside the truth."""
    rows = []
    for table, by, titles in [(1, "estimator", _ESTIMATORS), (2, "censoring", _CENSORING)]:
        paper, ours = published(f"moba_table{table}"), results[f"table{table}"]
        ours = ours if table == 1 else ours[ours["estimator"] == "P"]
        for name, title in titles.items():
            printed, rerun = (_by_setting(t[t[by] == name]) for t in (paper, ours))
            cells = _simulated(printed, rerun, _PAPER_REPLICATES[table])
            where, note = f"ods-table{table}", _NOTES.get(name, "")
            rows.append(Check(f"Table {table}", title, "Reproduced", where, cells, note=note))
    return [*rows, _spreads(results["table1"]), *_against_truth(results)]


def variant_checks(results: Results) -> list[Check]:
    """Table 1's EMSELE, with the cumulative hazard read one jump later."""
    paper = _by_setting(published("moba_table1").query("estimator == 'P'"))
    ours = _by_setting(results["table1"])
    return [
        Check(
            "Table 1",
            "EMSELE, with the hazard read one jump later",
            "Reproduced",
            "departures-jump",
            _simulated(paper, ours, _PAPER_REPLICATES[1]),
            built_in=True,
            note="This was the best of about 20 variants, chosen for its agreement with the "
            "printed standard errors. It is a lead and no proof, so it does not count as agreeing.",
        )
    ]


def _by_setting(table: pd.DataFrame) -> pd.DataFrame:
    """Index the rows of one estimator by the setting and the term, in words."""
    rows = table.reindex(columns=[*KEYS, "term"]).fillna({"cut": Setting.cut})
    label = "({random}, {early}, {late}), cut {cut}, {censored:.0%} censored, {term}"
    return table.set_axis([label.format(**row) for row in rows.to_dict("records")])


def _spreads(table1: pd.DataFrame) -> Check:
    """A small difference in every cell can pass each one's tolerance, but not their mean's."""
    paper, ratios, errors = published("moba_table1"), {}, {}
    for name, title in _ESTIMATORS.items():
        printed, ours = (_by_setting(t[t["estimator"] == name]) for t in (paper, table1))
        ratios[title] = (ours["sd"] / printed["sd"]).mean()
        both = 1 + ours["replicates"] / _PAPER_REPLICATES[1]
        variances = both * (ours["sd_mcse"] / ours["sd"]) ** 2  # of each setting's ratio
        errors[title] = np.sqrt(variances.sum()) / len(ours)
    cells = compare(
        pd.Series(1.0, list(ratios)), pd.Series(ratios), monte_carlo_tolerance(pd.Series(errors))
    )
    what = "Mean ratio of our sds to the printed ones"
    return Check("Table 1", what, "Reproduced", "ods-table1", cells, note=_NOTES["G"])


def _against_truth(results: Results) -> list[Check]:
    """Agreeing with the paper does not show that an estimator finds the truth."""
    rows = []
    for table in (1, 2):
        fits = results[f"table{table}"].groupby(["censoring", "estimator"], sort=False)
        for (censoring, estimator), part in fits:
            title, note = _AGAINST_TRUTH[estimator]
            if table == 2:
                title = f"{_CENSORING[censoring]}: {title}"
            if censoring != "uniform" and estimator != "weighted":
                note = "Censoring depends on the covariates here, and EMSELE assumes it does not."
            item, where = f"Table {table}", f"ods-table{table}"
            rows.append(
                recovery(item, title, "Our simulation", where, _by_setting(part), note=note)
            )
    return rows


def _simulated(paper: pd.DataFrame, ours: pd.DataFrame, replicates: int) -> pd.DataFrame:
    """The paper's Monte Carlo errors are ours, scaled to its number of replicates."""
    covered = (ours["coverage"] + paper["coverage"]) / 2
    measures = {
        "mean": (ours["truth"] + ours["bias"], ours["bias_mcse"]),
        "sd": (ours["sd"], ours["sd_mcse"]),
        "se": (ours["mean_se"], ours["mean_se_mcse"]),
        "coverage": (ours["coverage"], proportion_mcse(covered, ours["replicates"])),
    }
    value = pd.DataFrame({name: estimate for name, (estimate, _) in measures.items()})
    error = pd.DataFrame({name: mcse for name, (_, mcse) in measures.items()})
    theirs = error.mul(np.sqrt(ours["replicates"] / replicates), axis=0)
    tolerance = monte_carlo_tolerance(error.stack(), theirs.stack(), 0.0005)
    return compare(paper[list(measures)].stack(), value.stack(), tolerance)


def application_checks(results: Results) -> list[Check]:
    """Tables 3 to 5, and the fecundability odds ratio."""
    no_truth = "Nothing was planted for it, so there is no value to recover."
    return [
        *_table3(results),
        Check("Table 4", "p-values implied by the estimates", "Arithmetic", "moba-table4", _p(4)),
        Check("Table 4", "Log odds ratios", "Stand-in", "moba-table4", note=no_truth),
        Check("Table 5", "p-values implied by the estimates", "Arithmetic", "moba-table5", _p(5)),
        Check("Table 5", "Estimates in one stand-in", "Stand-in", "moba-table5", note=ONE_DATASET),
        *_repeated(results),
        Check("Section 4", "The fecundability odds ratio", "Stand-in", "moba-odds", note=no_truth),
    ]


def _repeated(results: Results) -> list[Check]:
    fits = dict(list(results["recovery"].set_index("term").groupby("analysis")))
    rows = []
    for analysis, (title, note) in _FITS.items():
        table = fits[analysis]
        if lost := results.count("replicates") - table["replicates"].min():
            note += f" In {lost:.0f} studies this fit had no estimate. The rest are scored."
        rows.append(
            recovery(
                "Table 5",
                title,
                "Stand-in",
                "moba-repeated",
                table,
                wrong={"ignoring the design": fits["naive"]},
                wrong_on_purpose=analysis == "naive",
                note=note,
            )
        )
    return rows


def _table3(results: Results) -> list[Check]:
    where, key = "moba-table3", ["variable", "level", "group"]
    paper = published("moba_table3_counts").set_index(key)
    shares = compare(paper["percent"], 100 * paper["count"] / paper["of"], 0.005)
    counts = compare(paper["count"], results["table3_counts"].set_index(key)["count"], 0.0)
    printed, ours = (
        t.query("group != 'all'").set_index(["variable", "group"]).stack()
        for t in (published("moba_table3_means"), results["table3_means"])
    )
    means = compare(printed, ours, 0.005)
    return [
        Check("Table 3", "Percentages", "Arithmetic", where, shares),
        Check("Table 3", "Counts", "Stand-in", where, counts, built_in=True),
        Check("Table 3", "Means and sds", "Stand-in", where, means, built_in=True),
    ]


def _p(table: int) -> pd.DataFrame:
    """The Wald p-value of each printed estimate, and how far rounding could move it."""
    paper = published(f"moba_table{table}").dropna()
    paper = paper.set_index(list(paper.columns[:2]))
    low, p, high = (
        2 * special.ndtr(-(paper["estimate"].abs() + shift) / (paper["se"] - shift))
        for shift in (5e-5, 0, -5e-5)
    )
    return compare(paper["p"], p, np.maximum(p - low, high - p) + 5e-5)
