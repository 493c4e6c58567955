"""Prepared stand-ins, and the truths planted in them, for the code that the chapters show."""

import numpy as np
import pandas as pd

from riskset._book.studies.tromso import planted
from riskset._book.studies.tromso.analysis import incidence, survival
from riskset._book.validation import untidy
from riskset.data import datasets

__all__ = ["tromso_cells", "tromso_patients", "untidy_export"]


def tromso_cells() -> pd.DataFrame:
    """The Tromsø stand-in's Lexis table of first infarctions, as Tesfay (2019) models it.

    It holds the ages 40 to 80 and the years 1982 to 2014, where over 100 of one sex are at risk.

    Returns
    -------
    pandas.DataFrame
        A row for each ``sex``, ``age`` and ``period``, with its ``cases``, person-``years`` and
        people ``at_risk``, and the true ``planted_rate`` in infarctions a person-year.
    """
    cells = incidence.modelled(incidence.lexis_table(datasets.load("tromso")))
    return cells.assign(planted_rate=np.exp(planted.cell_log_rates(cells)))


def tromso_patients() -> pd.DataFrame:
    """The Tromsø stand-in's patients, each followed from a first infarction.

    Returns
    -------
    pandas.DataFrame
        The ``days`` and ``weeks`` followed, both counted from 1, and whether the patient ended
        ``dead``; their ``sex``; their ``age``, its ``band``, the ``year`` and the ``season`` at the
        infarction; and ``enrolment``, the weeks until they joined the study, or 0 if they had.
    """
    return survival.patients(datasets.load("tromso"))


def untidy_export() -> bytes:
    """The contents of an untidy CSV file, for practice in reading and cleaning one.

    It holds a simulated case-cohort study of 3,000 people, in which a doubling of the marker
    multiplies the hazard by 1.5. ``Status`` is 2 for those who fell ill.

    Returns
    -------
    bytes
        To be saved with `pathlib.Path.write_bytes`.
    """
    return untidy.export()
