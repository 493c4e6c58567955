"""The report on a user's file, as one HTML page. Its figures use the stored tables alone."""

import base64
import io
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
import pandas as pd

from riskset._book.reproduce.analyses import catalogue
from riskset._book.reproduce.own_data.eligibility import Admitted
from riskset._book.reproduce.stored import write_results
from riskset._book.scoring import Results, Tables
from riskset._book.studies.epic import stand_in as epic
from riskset.io.storage import write_atomically
from riskset.io.writing import DASH, written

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
    from riskset._book.figures import curves_by

    return partial(curves_by, panel=panel, line=line, ylabel=ylabel)


def _transplant(results: Results) -> Iterator[Figure]:
    yield Figure("table2", "Table 2 as a picture", _shown(results, "table2"), _forest)


def _epic(results: Results) -> Iterator[Figure]:
    from riskset._book.figures import correlation_maps

    correlations = results["figure3"].set_index(["scale", "term"]).dropna(how="all")
    maps = partial(correlation_maps, terms=epic.ACIDS)
    yield Figure("figure3", "Figure 3: correlations", correlations, maps)
    ratios = _shown(results, "table4").assign(analysis="")
    yield Figure("figure4", "Figure 4: hazard ratios", ratios, _forest)


def _epic_resampling(results: Results) -> Iterator[Figure]:
    from riskset._book.figures import spreads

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
    from riskset._book.figures import log_log_points, survival_points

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


_PAGE = """<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1"><title>{{ title }}</title>
<style>
body {font: 16px/1.5 system-ui, sans-serif; max-width: 72rem; margin: 2rem auto; padding: 0 1rem}
div {overflow-x: auto} img {max-width: 100%} table {border-collapse: collapse; font-size: 0.9rem}
th, td {padding: 0.15rem 0.6rem; text-align: right; border-bottom: 1px solid #ddd}
tbody th {white-space: nowrap} tbody th, thead th[colspan] {text-align: left; vertical-align: top}
</style></head><body>
<h1>{{ title }}</h1>
<p>Run by riskset {{ run.versions.riskset }} on <code>{{ file }}</code>.
{% if not run.full_size %}Simulations had fewer replicates than the source's. {% endif %}
The published numbers are the source's, and need agree only if this is the source's own cohort.</p>
{% if run.min_count > 1 %}<p>Counts below {{ run.min_count }}, other than zero, are hidden. So are
larger counts from which they could be worked out, estimates that rest on so few, and any time or
age with so few people at or beyond it. A median or a limit that so few people share is given as the
mean of the {{ run.min_count }} values nearest in rank. A dash marks a number that is hidden or
could not be estimated. Lines in figures join the points that remain, and a figure with fewer than
three is left out. <code>--min-count</code> sets the limit.
Apply your own rules as well before sharing this.</p>
{% else %}<p><strong>Nothing is hidden.</strong> A small count or an extreme value can point to a
person. A dash marks a number that could not be estimated.</p>{% endif %}
<h2>Rows used</h2><div>{{ used | safe }}</div>
<p>The file has {{ rows }} rows, counted from 1 below the header.</p>
{% for part, numbers in blank_rows.items() %}<details><summary>Rows with blanks, for
“{{ part }}”</summary><p>{{ numbers | join(", ") }}</p></details>
{% endfor %}
<h2>Warnings</h2>
{% if run.warnings %}<ul>{% for note in run.warnings %}<li>{{ note }}</li>{% endfor %}</ul>
{% else %}<p>There were none.</p>{% endif %}
{% for heading, table in tables.items() %}<h2>{{ heading }}</h2><div>{{ table | safe }}</div>
{% endfor %}
{% for heading, image in figures %}<h2>{{ heading }}</h2>
<img alt="{{ heading }}" src="data:image/png;base64,{{ image }}">
{% endfor %}
</body></html>
"""


def write_report(
    results: Results,
    study: Admitted,
    tables: Callable[[Results], Tables],
    file: Path,
    notes: list[str],
) -> Path:
    """Write the page and its figures beside the results, and return its path."""
    name, headings, images = results.run["analysis"], {}, []
    for figure, image in draw_figures(results):
        write_atomically(results.folder / f"{figure.name}.png", image)
        headings[figure.name] = figure.heading
        images.append((figure.heading, base64.b64encode(image).decode()))
    additions = {"figures": headings, "min_count": study.least, "warnings": notes}
    results = write_results(results.folder, {}, {**results.run, **additions})
    used = results["rows_used"].set_index("part")
    used["why"] = [why if isinstance(why, str) else "" for why in used["why"]]
    page = jinja2.Template(_PAGE, autoescape=True).render(
        title=catalogue()[name],
        file=file.name,
        rows=f"{len(study.cohort):,}",
        run=results.run,
        used=_html(used.set_axis(["Used", "Left out", "Why"], axis=1)),
        blank_rows={
            part.name: study.cohort.index[part.left_out]
            for part in study.parts[:1]
            if study.least <= 1 and "blank" in part.why and part.left_out.any()
        },
        tables={heading: _html(table) for heading, table in tables(results).items()},
        figures=images,
    )
    write_atomically(results.folder / "report.html", page)
    return results.folder / "report.html"


def _html(table: pd.DataFrame) -> str:
    cells = table.map(written)
    if "Published" in cells.columns:  # the source hid nothing: it printed no such number
        cells["Published"] = cells["Published"].replace(DASH, "")
    return str(cells.to_html(border=0, index_names=False, escape=True))
