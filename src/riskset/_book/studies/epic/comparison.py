"""Yiu and colleagues' tables beside those from a user's file. Every one is a summary."""

import numpy as np

from riskset._book.scoring import RATIOS, Results, Tables, pair
from riskset._book.studies.epic import stand_in as epic
from riskset._book.studies.epic.scorecard import published_table3


def application_tables(results: Results) -> Tables:
    """Both halves of Table 4."""
    fit = results["table4"].set_index("term")
    fit[RATIOS] = np.exp(fit[["estimate", "lower", "upper"]])
    return {
        "Table 4: the subcohort's fatty acids": pair(
            epic.table4(), results["description"].set_index("term")
        ),
        "Table 4: hazard ratios": pair(epic.table4(), fit),
    }


def resampling_tables(results: Results) -> Tables:
    """Table 3."""
    ours = results["table3"].set_index(["term", "estimator"])
    ours["gain"] = 100 * (ours["efficiency"] - 1)
    return {"Table 3: the resampling experiment": pair(published_table3(), ours)}
