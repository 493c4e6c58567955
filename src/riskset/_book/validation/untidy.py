"""A simulated case-cohort study, saved as a Nordic spreadsheet program might save it."""

import numpy as np
import pandas as pd

HAZARD_RATIO = 1.5  # for a doubling of the marker

_PEOPLE = 3000
_LIMIT = 0.05  # of detection
_TITLE = "Marker study, export;;;;;;\r\n;;;;;;\r\n"


def export(seed: int = 1) -> bytes:
    """The file, with a title, semicolons, decimal commas and a Windows encoding."""
    sheet = _sheet(np.random.default_rng(seed))
    body = sheet.to_csv(sep=";", index=False, date_format="%d.%m.%Y", lineterminator="\r\n")
    return f"{_TITLE}{body}".encode("cp1252")


def _sheet(rng: np.random.Generator) -> pd.DataFrame:
    """The study as it was typed, with some ages unknown and one impossible date."""
    marker, age = rng.lognormal(-1, 0.8, _PEOPLE), rng.integers(45, 76, _PEOPLE)
    ratio = HAZARD_RATIO ** np.log2(marker / 0.4) * np.exp(0.04 * (age - 60))
    onset, followed = rng.exponential(40_000 / ratio), rng.uniform(1500, 4000, _PEOPLE)
    ill, days = onset <= followed, np.ceil(np.minimum(onset, followed))
    member = rng.random(_PEOPLE) < 0.15
    start = pd.Timestamp("2005-01-01") + pd.to_timedelta(rng.integers(0, 700, _PEOPLE), "D")
    reading = [f"{m:.2f}" if m >= _LIMIT else f"<{_LIMIT}" for m in marker]
    sheet = pd.DataFrame(
        {
            "Løpenr ": 1001 + np.arange(_PEOPLE),
            "Enrolled": start,
            "Last seen": start + pd.to_timedelta(days, "D"),
            "Status": np.where(ill, 2, 1),
            "Subcohort": np.where(member, "yes", "no"),
            "Age": np.where(rng.random(_PEOPLE) < 0.01, ".", age.astype(str)),
            "Marker (µg/l)": np.where(member | ill, np.char.replace(reading, ".", ","), ""),
        }
    )
    sheet.loc[sheet.index[member][3], "Last seen"] = pd.Timestamp("2001-03-14")
    return sheet
