"""Cai and Kim's tables beside those from a user's file. Every one is a summary."""

import pandas as pd

from riskset._book.scoring import Results, Tables, pair
from riskset._book.studies.transplant import stand_in as transplant
from riskset.data.sources import published


def totals(cohort: pd.DataFrame) -> dict[str, pd.Series]:
    """Who is counted in each box of Figure 2."""
    member, cause = cohort["subcohort"] == 1, cohort["cause"]
    boxes = {"cohort": cause >= 0, "infections": cause == 1, "deaths": cause == 2}
    return boxes | {"subcohort": member, "sample": member | (cause == 1)}


def tables(results: Results) -> Tables:
    """Figure 2, and Tables 1 and 2."""
    table2 = published("transplant_table2")
    joint = published("transplant_table2_joint").rename(columns={"factor": "term"})
    ours, key = results["totals"].set_index("who"), ["analysis", "term"]
    counts = pd.DataFrame({"count": transplant.counts()}).loc[list(ours.index)]
    tables = {
        "Figure 2: who was sampled": pair(counts, ours),
        "Table 1: frequencies": pair(
            published("transplant_table1"), results["table1"], ["factor", "level"]
        ),
        "Table 2: hazard ratios": pair(
            table2.assign(term=transplant.terms(table2)), results["table2"], key
        ),
    }
    if "joint_tests" in results.run["tables"]:
        tables["Table 2: joint tests"] = pair(joint, results["joint_tests"], key)
    return tables
