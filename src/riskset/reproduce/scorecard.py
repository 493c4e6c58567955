"""The scorecard: every check of every source, as a table and as a headline."""

from collections.abc import Callable, Sequence

import pandas as pd

from riskset.reproduce.stored import read_results
from riskset.scoring.checks import Check
from riskset.scoring.results import Results
from riskset.studies.epic import scorecard as epic
from riskset.studies.moba import scorecard as moba
from riskset.studies.ours import (
    bayes_check_scorecard,
    biomarker_summaries,
    classical_apc,
    projections,
    r_inla,
    real_cohort_scorecard,
    scans,
)
from riskset.studies.ours import scorecard as ours
from riskset.studies.transplant import scorecard as transplant
from riskset.studies.tromso.scorecard import incidence as tromso
from riskset.studies.tromso.scorecard import survival as tromso_survival

Scorer = Callable[[Results], list[Check]]

# For each source, its analyses and the function that scores the results of each.
SOURCES: dict[str, dict[str, Scorer]] = {
    "Transplant": {"transplant": transplant.checks},
    "EPIC": {
        "epic_simulation": epic.simulation_checks,
        "epic_resampling": epic.resampling_checks,
        "epic_resampling_spread": epic.spread_checks,
        "epic_resampling_methods": epic.other_method_checks,
        "epic": epic.application_checks,
        "epic_recovery": epic.recovery_checks,
    },
    "Tromsø": {"tromso": tromso.checks, "tromso_survival": tromso_survival.checks},
    "MoBa": {
        "moba_simulation": moba.simulation_checks,
        "moba_variant": moba.variant_checks,
        "moba": moba.application_checks,
    },
    "Our own": {
        "weighting": ours.weighting_checks,
        "designs": ours.design_checks,
        "biomarker_summaries": biomarker_summaries.checks,
        "extensions": ours.extension_checks,
        "bayes_checks": bayes_check_scorecard.checks,
        "light_chains": ours.light_chain_checks,
        "light_chain_repairs": ours.light_chain_repair_checks,
        "real_cohorts": real_cohort_scorecard.checks,
        "ods_light_chains": ours.ods_light_chain_checks,
        "inla_accuracy": ours.inla_checks,
        "projections": projections.checks,
        "classical_apc": classical_apc.checks,
        "r_inla": r_inla.checks,
        "scans": scans.checks,
    },
}
CHECKS = {name: scorer for analyses in SOURCES.values() for name, scorer in analyses.items()}

# The groups of rows that the page and the headline keep apart.
_RERUN, _RECHECKED = "Simulations\nrerun", "Arithmetic\nrechecked"
_REAL, _RECOVERY = "Real data,\nas published", "Recovery of\na known truth"
NO_TEST = "Rows that\ntest nothing"
_GROUPS = {"Reproduced": _RERUN, "Arithmetic": _RECHECKED, "Real data": _REAL}
TESTS = (*_GROUPS.values(), _RECOVERY)

_COUNTED = {
    "agrees": ("agrees", "agree"),
    "recovered": ("recovers it", "recover it"),
    "misses": ("misses", "miss"),
    "source's slip": ("finds a slip in the source", "find a slip in the source"),
    "fails as it should": (
        "wrong analysis fails as it should",
        "wrong analyses fail as they should",
    ),
}


def score(results: Results) -> list[Check]:
    """The checks of one analysis."""
    checks = CHECKS.get(results.run["analysis"])
    return checks(results) if checks else []


def as_table(checks: Sequence[Check]) -> pd.DataFrame:
    """A row for each check, showing the cell that is furthest from its target."""
    rows = []
    for check in checks:
        row = {"item": check.item, "quantity": check.quantity, "kind": check.kind}
        shown = dict.fromkeys(["cell", "published", "ours", "tolerance", "within"], "")
        if check.cells is not None:
            shown |= check.furthest.map(rounded).to_dict()
            shown["cell"] = str(check.furthest.name)
            shown["within"] = f"{check.within.sum()} of {len(check.cells)}"
        rows.append(row | shown | {"verdict": check.verdict})
    return pd.DataFrame(rows)


def verdicts() -> pd.DataFrame:
    """The source, group and verdict of every row of the stored results."""
    rows = [
        (source, group_of(check), check.verdict)
        for source, analyses in SOURCES.items()
        for name in analyses
        for check in score(read_results(name))
    ]
    groups = pd.CategoricalDtype([*TESTS, NO_TEST])
    return pd.DataFrame(rows, columns=["source", "group", "verdict"]).astype({"group": groups})


def headline() -> str:
    """The count of each verdict in each group, in a few sentences."""
    rows = verdicts()
    sentences = [f"The scorecard has {len(rows)} rows."]
    for group, opening in {
        _RERUN: "Published simulations, rerun",
        _RECHECKED: "Printed arithmetic, rechecked",
        _REAL: "Real data beside a published answer",
        _RECOVERY: "Recovery of a known truth",
    }.items():
        counts = rows.loc[rows["group"] == group, "verdict"].value_counts()
        parts = [
            f"{counts[verdict]} {one if counts[verdict] == 1 else many}"
            for verdict, (one, many) in _COUNTED.items()
            if verdict in counts
        ]
        if parts:
            sentences.append(f"{opening}: {', '.join(parts)}.")
    untested = (rows["group"] == NO_TEST).sum()
    return " ".join([*sentences, f"The other {untested} were built in or compare nothing."])


def group_of(check: Check) -> str:
    """The group of rows to which a check belongs."""
    if check.verdict in ("built in", "compares nothing"):
        return NO_TEST
    if check.verdict == "source's slip":
        return _RECHECKED
    return _GROUPS.get(check.kind, _RECOVERY)


def rounded(value: float) -> str:
    """A number with as many decimals as its size calls for."""
    if float(value).is_integer():
        return f"{value:,.0f}"
    if abs(value) >= 10:
        return f"{value:.2f}"
    return f"{value:.3f}" if abs(value) >= 0.01 else f"{value:.4f}"
