"""Tesfay's tables beside those from a user's file. Every one is a summary."""

import numpy as np
import pandas as pd

from riskset._book.scoring import Results, Tables, pair
from riskset._book.studies.tromso import planted
from riskset.data.sources import published


def incidence_tables(results: Results) -> Tables:
    """The tables of chapters 1, 2 and 4 that concern incidence."""

    def given(name: str, table: str, key: list[str]) -> pd.DataFrame:
        return pair(published(f"tromso_{name}"), results[table], key)

    text = planted.printed()
    levels = {s: [text[f"intercept_{s}"], text[f"intercept_{s}_sd"]] for s in planted.SEXES}
    intercepts = results["age_period"].query("ages == '40-80' and part == 'intercept'")
    tables = {
        "Table 1.1: attendance": given("table1_1", "table1_1", ["sex", "survey"]),
        "Table 2.6: infarctions": given("table2_2", "table2_6", ["sex"]).drop("all"),
        "Tables 2.8 and 2.9: months and seasons": given("anova", "anova", ["table", "source"]),
        "Table 2.10: Tukey's comparisons": given("table2_10", "table2_10", ["first", "second"]),
        "Figure 4.1: intercepts": pair(
            pd.DataFrame(levels, ["estimate", "se"]).T, intercepts.set_index("sex")
        ),
    }
    return tables | (_both_sexes(results) if "figure4_8" in results.run["tables"] else {})


def _both_sexes(results: Results) -> Tables:
    text = planted.printed()
    dic = results["table4_1"].pivot(index="effects", columns="correlated", values="dic")
    linked = results["table4_2"].assign(scale=lambda t: t["term"].str.split().str[-1])
    risks = results["figure4_8"].query("scale == 'age' and not correlated").set_index("level")
    ends = pd.DataFrame({"ratio": {age: text[f"relative_risk_at_{age}"] for age in (40, 80)}})
    return {
        "Table 4.1: DIC": pair(
            published("tromso_table4_1").set_index("effects"),
            dic.set_axis(["uncorrelated", "correlated"], axis=1),
        ),
        "Table 4.2: correlations": pair(published("tromso_table4_2"), linked, ["effects", "scale"]),
        "Figure 4.8: men's relative risk by age": pair(
            ends, risks.assign(ratio=np.exp(risks["estimate"]))
        ),
    }


def survival_tables(results: Results) -> Tables:
    """The tables of deaths, and the hazard ratio for men."""
    titles = {"2_3": "ages at death", "2_4": "deaths by age", "5_1": "week one and the median"}
    tables = {
        f"Table {n.replace('_', '.')}: {title}": pair(
            published(f"tromso_table{n}"),
            results[f"table{n}"],
            ["sex", "who" if n == "2_3" else "band"],
        )
        for n, title in titles.items()
    }
    if "hazard_ratio" not in results.run["tables"] or results["hazard_ratio"].empty:
        return tables
    ratios, text = results["hazard_ratio"].set_index("analysis"), planted.printed()
    ends = {"estimate": "", "lower": "_lower", "upper": "_upper"}
    paper = pd.DataFrame(
        {c: text[f"log_hazard_ratio{e}"] for c, e in ends.items()}, ratios.index[:1]
    )
    return tables | {"The log hazard ratio for men": pair(paper.reindex(ratios.index), ratios)}
