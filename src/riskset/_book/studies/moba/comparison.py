"""Ding and colleagues' tables beside those from a user's file. Every one is a summary."""

import pandas as pd

from riskset._book.scoring import RATIOS, Results, Tables, pair
from riskset.data.sources import published


def tables(results: Results) -> Tables:
    """Tables 3 to 5, and the fecundability odds ratio."""
    keys = {
        "table3_means": ("Table 3: means", ["variable", "group"]),
        "table3_counts": ("Table 3: counts", ["variable", "level", "group"]),
        "table4": ("Table 4: log odds ratios (a blank p is below 0.0001)", ["months", "term"]),
        "table5": ("Table 5: log hazard ratios", ["analysis", "term"]),
    }
    tables = {t: pair(published(f"moba_{n}"), results[n], key) for n, (t, key) in keys.items()}
    text = published("moba_text").set_index("quantity")["value"].filter(like="fecundability")
    paper = pd.DataFrame([text.to_numpy()], ["pfoa"], RATIOS)
    ours = results["fecundability"].set_index("term")
    return tables | {"The fecundability odds ratio": pair(paper, ours)}
