"""The stored results of an analysis: CSV tables, and ``run.json`` to say how they were made.

A change to them needs a new `FORMAT` and a tested migration.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from riskset._book.scoring import Results
from riskset.data.errors import DataError
from riskset.data.sources import sources
from riskset.io.storage import to_json, write_atomically

FORMAT = 1
RECORD = "run.json"


def results_folder() -> Path:
    """Where the results that the book shows are kept."""
    return sources() / "analysis" / "results"


def read_results(name: str, parent: Path | None = None) -> Results:
    """Open an analysis's results; by default those that the book shows."""
    folder = (parent or results_folder()) / name
    if not (folder / RECORD).is_file():
        raise DataError(f"There are no results in {folder}. Run `riskset reproduce {name}`.")
    run = json.loads((folder / RECORD).read_text(encoding="utf-8"))
    if run["format"] > FORMAT:
        raise DataError(f"The results in {folder} are from a later riskset. Upgrade to read them.")
    return Results(folder, run)


def write_results(
    folder: Path, tables: Mapping[str, pd.DataFrame], run: Mapping[str, Any]
) -> Results:
    """Write the tables and then the record."""
    for name, table in tables.items():
        text = table.to_csv(index=False, float_format="%.8g", lineterminator="\n")
        write_atomically(folder / f"{name}.csv", text)
    write_atomically(folder / RECORD, to_json({"format": FORMAT, **run}, indent=1) + "\n")
    return read_results(folder.name, folder.parent)
