"""The report on a user's file, as one HTML page."""

import base64
from collections.abc import Callable
from pathlib import Path

import jinja2
import pandas as pd

from riskset.data.storage import write_atomically
from riskset.data.writing.cells import DASH, written
from riskset.reproduce.analyses import catalogue
from riskset.reproduce.own.admission import Admitted
from riskset.reproduce.own.figures import draw_figures
from riskset.reproduce.stored import write_results
from riskset.scoring.pairs import Tables
from riskset.scoring.results import Results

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
