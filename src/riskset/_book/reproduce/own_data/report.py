"""Running a published analysis on a user's file."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from riskset._book.reproduce.analyses import Options, claimed, run_analysis
from riskset._book.reproduce.own_data import messages
from riskset._book.reproduce.own_data.cell_suppression import MIN_COUNT
from riskset._book.reproduce.own_data.data_dictionary import conform, vocabulary
from riskset._book.reproduce.own_data.disclosure_control import hide_small_counts
from riskset._book.reproduce.own_data.eligibility import ADMISSIONS
from riskset._book.reproduce.own_data.page import write_report
from riskset._book.scoring import Results, Tables
from riskset._book.studies.epic import comparison as epic
from riskset._book.studies.moba import comparison as moba
from riskset._book.studies.transplant import comparison as transplant
from riskset._book.studies.tromso import comparison as tromso
from riskset._book.studies.tromso.planted import BANDS
from riskset.data.errors import DataError, listing, warn
from riskset.io.read_table import read_table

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
    dataset, tables = ON_DATA[name]
    least = 3 if min_count == 2 else min_count  # a count that is known to be below 2 is 1
    names = {*vocabulary(dataset), *columns.values(), *BANDS}
    notes: list[str] = []
    counted_notes: list[str] = []

    def safe(message: str, **how: bool) -> str:
        return messages.without_numbers(message, names, **how) if least > 1 else message

    def about_reading(message: str) -> str:
        return safe(messages.in_flags(message), cells=True)

    def about_analysis(message: str) -> str:
        return safe(messages.about_the_file(message, columns))

    def screen(raw: Mapping[str, pd.DataFrame]) -> Tables:
        written, said = hide_small_counts(name, study, raw)
        counted_notes.extend(messages.about_the_file(note, columns) for note in said)
        return written

    def refusal(error: DataError, *, with_numbers: bool) -> DataError:
        whole = messages.about_the_file(str(error), columns)
        cause = whole if with_numbers else safe(whole, rows=True)
        hint = f" {messages.LEGEND}" * (cause != whole)
        return DataError(f"{name} cannot be run on this file. {cause}{hint}")

    with _noting(notes, about_reading):
        table = read_table(file, **reading)
    with _noting(notes, about_analysis):
        cohort = conform(table, dataset, columns)
        try:
            study = ADMISSIONS[name](cohort, least)
        except DataError as error:
            raise refusal(error, with_numbers=True) from error
    with claimed(name, replace(options, data=study.cohort, screen=screen)) as options:
        with _noting(notes, about_analysis):
            try:
                results = run_analysis(name, options)
            except DataError as error:
                raise refusal(error, with_numbers=False) from None
        for note in counted_notes:
            warn(note)
        write_report(results, study, tables, file, [*counted_notes, *notes])
    return options.destination() / name / "report.html"


@contextmanager
def _noting(notes: list[str], reword: Callable[[str], str]) -> Iterator[None]:
    """Reword each warning, note it and pass it on, even if an error follows."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
    finally:
        said = [
            reword(str(w.message)) for w in caught if not issubclass(w.category, _FOR_DEVELOPERS)
        ]
        for note in [*said, *(messages.LEGEND for note in said if "#" in note)]:
            if note not in notes:
                notes.append(note)
                warn(note)
