"""Running a published analysis on a user's file."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from riskset.data.dictionary import conform
from riskset.data.errors import DataError, listing, warn
from riskset.data.files.read import read_table
from riskset.reproduce.analyses import Options, run_analysis
from riskset.reproduce.own import messages
from riskset.reproduce.own.admission import ADMISSIONS
from riskset.reproduce.own.counts import MIN_COUNT
from riskset.reproduce.own.hiding import hide_small_counts
from riskset.reproduce.own.page import write_report
from riskset.scoring.pairs import Tables
from riskset.scoring.results import Results
from riskset.studies.epic import beside as epic
from riskset.studies.moba import beside as moba
from riskset.studies.transplant import beside as transplant
from riskset.studies.tromso import beside as tromso

# For each analysis that can take a file: its part of the dictionary, and its tables.
ON_DATA: dict[str, tuple[str, Callable[[Results], Tables]]] = {
    "transplant": ("transplant", transplant.tables),
    "epic": ("epic", epic.application_tables),
    "epic_resampling": ("epic", epic.resampling_tables),
    "tromso": ("tromso", tromso.incidence_tables),
    "tromso_survival": ("tromso", tromso.survival_tables),
    "moba": ("moba", moba.tables),
}

_FOR_DEVELOPERS = (DeprecationWarning, PendingDeprecationWarning, FutureWarning, ResourceWarning)


def report_on(
    name: str,
    file: Path,
    columns: Mapping[str, str],
    options: Options,
    *,
    min_count: int = MIN_COUNT,
    **reading: Any,
) -> Path:
    """Check the file, run the analysis on it, and return the report's path."""
    if name not in ON_DATA:
        raise DataError(f"{name!r} takes no data. These do: {listing(ON_DATA, most=20)}.")
    options = replace(options, out=replace(options, data=pd.DataFrame()).destination())
    notes: list[str] = []
    table = pd.DataFrame()

    def about_reading(message: str) -> str:
        message = messages.without_rare_cells(message, table, min_count)
        return messages.in_flags(messages.without_small_counts(message, min_count))

    def about_analysis(message: str) -> str:
        return messages.about_the_file(messages.without_small_counts(message, min_count), columns)

    with _noting(notes, about_reading):
        table = read_table(file, **reading)
    with _noting(notes, about_analysis):
        cohort = conform(table, ON_DATA[name][0], columns)
        try:
            study = ADMISSIONS[name](cohort, min_count)
            screen = partial(hide_small_counts, name, study)
            results = run_analysis(name, replace(options, data=study.cohort, screen=screen))
        except DataError as error:
            cause = messages.about_the_file(str(error), columns)
            raise DataError(f"{name} cannot be run on this file. {cause}") from error
    return write_report(results, study, ON_DATA[name][1], file, notes)


@contextmanager
def _noting(notes: list[str], reword: Callable[[str], str]) -> Iterator[None]:
    """Reword each warning, note it and pass it on, even if an error follows."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
    finally:
        for warning in caught:
            note = reword(str(warning.message))
            if not issubclass(warning.category, _FOR_DEVELOPERS) and note not in notes:
                notes.append(note)
                warn(note)
