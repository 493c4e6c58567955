"""Running a published analysis on a user's file, and its report as one HTML page."""

import base64
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from riskset.data.dictionary import conform
from riskset.data.errors import DataError, listing, warn
from riskset.data.files.read import read_table
from riskset.data.storage import write_atomically
from riskset.reproduce.analyses import Options, catalogue, run_analysis
from riskset.reproduce.beside import ON_DATA

_PAGE = """<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1"><title>{{ title }}</title>
<style>
body {font: 16px/1.5 system-ui, sans-serif; max-width: 60rem; margin: 2rem auto; padding: 0 1rem}
div {overflow-x: auto} img {max-width: 100%} table {border-collapse: collapse; font-size: 0.9rem}
th, td {padding: 0.15rem 0.6rem; text-align: right; border-bottom: 1px solid #ddd}
tbody th, thead th[colspan] {text-align: left; vertical-align: top}
</style></head><body>
<h1>{{ title }}</h1>
<p>Run by riskset {{ run.versions.riskset }} on <code>{{ file }}</code>, with {{ rows }} rows.
{% if not run.full_size %}Simulations had fewer replicates than the source's. {% endif %}
The published numbers are the source's, and need agree only if this is the source's own cohort.</p>
<p>The report holds summaries and fitted curves, and no individual's row. A small count or an
extreme value can still point to a person, so apply your own rules before sharing it.</p>
{% if notes %}<h2>Warnings</h2>
<ul>{% for note in notes %}<li>{{ note }}</li>{% endfor %}</ul>{% endif %}
{% for heading, table in tables.items() %}<h2>{{ heading }}</h2><div>{{ table | safe }}</div>
{% endfor %}
{% for heading, image in figures %}<h2>{{ heading }}</h2>
<img alt="{{ heading }}" src="data:image/png;base64,{{ image }}">
{% endfor %}
</body></html>
"""


def report_on(
    name: str, file: Path, columns: Mapping[str, str], options: Options, **reading: Any
) -> Path:
    """Check the file, run the analysis on it, and return the report's path."""
    if name not in ON_DATA:
        raise DataError(f"{name!r} takes no data. These do: {listing(ON_DATA, most=20)}.")
    dataset, tables = ON_DATA[name]
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        cohort = conform(read_table(file, **reading), dataset, columns)
        try:
            results = run_analysis(name, replace(options, data=cohort))
        except DataError as error:
            raise DataError(
                "The published analysis cannot be run on this file. It needs the same design as "
                "the source's, with a row for everyone in the cohort, or for moba in the sample. "
                f"To change the analysis, use the library from Python. It said: {error}"
            ) from error
    notes = list(
        dict.fromkeys(str(w.message) for w in caught if issubclass(w.category, UserWarning))
    )
    for note in notes:
        warn(note)
    page = jinja2.Template(_PAGE, autoescape=True).render(
        title=catalogue()[name],
        file=file.name,
        rows=f"{len(cohort):,}",
        run=results.run,
        notes=notes,
        tables={heading: _html(table) for heading, table in tables(results).items()},
        figures=[
            (heading, base64.b64encode((results.folder / f"{stem}.png").read_bytes()).decode())
            for stem, heading in results.run["figures"].items()
        ],
    )
    write_atomically(results.folder / "report.html", page)
    return results.folder / "report.html"


def _html(table: pd.DataFrame) -> str:
    def write(value: Any) -> str:
        if pd.isna(value) or isinstance(value, str):
            return "" if pd.isna(value) else str(value)
        return (
            f"{value:,.0f}" if value % 1 == 0 and value >= 1 else f"{value:.{4 + (value >= 1e3)}g}"
        )

    return str(table.map(write).to_html(border=0, index_names=False, escape=True))
