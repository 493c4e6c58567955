"""The report's figures. They are drawn from the stored tables, so they show nothing hidden."""

import io
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from riskset.scoring.results import Results
from riskset.studies.epic import stand_in as epic

_FEWEST_POINTS = 3


class Figure(NamedTuple):
    """A figure's file name and heading, the rows that it shows, and how to draw them."""

    name: str
    heading: str
    rows: pd.DataFrame
    draw: Callable[[pd.DataFrame], Any]


def draw_figures(results: Results) -> Iterator[tuple[Figure, bytes]]:
    """Each figure that has enough left to show, with its PNG."""
    import matplotlib.pyplot as plt

    from riskset.plots.style import house_style

    for figure in _FIGURES[results.run["analysis"]](results):
        if len(figure.rows) >= _FEWEST_POINTS:
            with plt.rc_context(house_style()):
                drawn = np.ravel(figure.draw(figure.rows))[0].figure
                drawn.savefig(image := io.BytesIO(), format="png")
            plt.close(drawn)
            yield figure, image.getvalue()


def _shown(results: Results, table: str) -> pd.DataFrame:
    return results[table].dropna(subset="estimate")


def _forest(rows: pd.DataFrame) -> Any:
    from riskset.plots.forest import forest

    with np.errstate(over="ignore"):
        ratios = np.exp(rows[["estimate", "lower", "upper"]].to_numpy())
    table = pd.DataFrame(ratios, rows["term"], ["ratio", "ratio_lower", "ratio_upper"])
    return forest(dict(list(table.groupby(rows["analysis"].to_numpy(), sort=False))))


def _curves(panel: str, line: str, ylabel: str) -> Callable[[pd.DataFrame], Any]:
    from riskset.plots.reports import curves_by

    return partial(curves_by, panel=panel, line=line, ylabel=ylabel)


def _transplant(results: Results) -> Iterator[Figure]:
    yield Figure("table2", "Table 2 as a picture", _shown(results, "table2"), _forest)


def _epic(results: Results) -> Iterator[Figure]:
    from riskset.plots.reports import correlation_maps

    correlations = results["figure3"].set_index(["scale", "term"]).dropna(how="all")
    maps = partial(correlation_maps, terms=epic.ACIDS)
    yield Figure("figure3", "Figure 3: correlations", correlations, maps)
    ratios = _shown(results, "table4").assign(analysis="")
    yield Figure("figure4", "Figure 4: hazard ratios", ratios, _forest)


def _epic_resampling(results: Results) -> Iterator[Figure]:
    from riskset.plots.reports import spreads

    yield Figure("figure2", "Figure 2: the spread of the estimates", results["figure2"], spreads)


def _tromso(results: Results) -> Iterator[Figure]:
    effects = _shown(results, "age_period").query("part != 'intercept'")
    yield Figure(
        "figure4_2",
        "Figures 4.2 and 4.3: age and period effects",
        effects.query("ages == '40-80'"),
        _curves("part", "sex", "Log rate ratio"),
    )
    by_age = effects.query("ages != '40-80' and part == 'period'")
    yield Figure(
        "figure4_7",
        "Figure 4.7: period effects by age",
        by_age.assign(sex="Year, " + by_age["sex"]),
        _curves("sex", "ages", "Log rate ratio"),
    )
    if "figure4_8" in results.run["tables"]:
        risks = _shown(results, "figure4_8")
        yield Figure(
            "figure4_8",
            "Figure 4.8: men against women",
            risks.assign(model=risks["correlated"].map({False: "apart", True: "correlated"})),
            _curves("scale", "model", "Log relative risk"),
        )


def _tromso_survival(results: Results) -> Iterator[Figure]:
    from riskset.plots.reports import log_log_points, survival_points

    stored = results.run["tables"]
    if "figure5_3" in stored:
        heading = "Figure 5.3: survival by sex, with dotted simultaneous bands"
        yield Figure("figure5_3", heading, results["figure5_3"], survival_points)
    if "figure5_7" in stored:
        heading = "Figure 5.7: log cumulative hazards by age"
        yield Figure("figure5_7", heading, results["figure5_7"], log_log_points)
    if "figure5_8" in stored:
        baseline = results["figure5_8"]
        middles = (baseline["start"] + baseline["end"]) / 2
        yield Figure(
            "figure5_8",
            "Figure 5.8: the baseline hazard of model (5.10)",
            baseline.assign(level=middles, scale="Weeks since the infarction"),
            _curves("scale", "analysis", "Log baseline hazard"),
        )
        heading = "Figure 5.9: age and year in model (5.10)"
        curves = _curves("covariate", "analysis", "Log hazard ratio")
        yield Figure("figure5_9", heading, results["figure5_9"], curves)


def _moba(results: Results) -> Iterator[Figure]:
    rows = _shown(results, "table5").query("analysis in ('ods', 'naive', 'random', 'grouped')")
    yield Figure("table5", "Table 5 as a picture, with the grouped likelihood", rows, _forest)


_FIGURES: dict[str, Callable[[Results], Iterator[Figure]]] = {
    "transplant": _transplant,
    "epic": _epic,
    "epic_resampling": _epic_resampling,
    "tromso": _tromso,
    "tromso_survival": _tromso_survival,
    "moba": _moba,
}
