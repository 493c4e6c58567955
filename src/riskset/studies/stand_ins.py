"""Writes the stand-in cohorts to ``data_synthetic``: ``python -m riskset.studies.stand_ins``."""

from riskset.data.sources import sources
from riskset.data.storage import write_atomically
from riskset.studies import epic, transplant
from riskset.studies.moba import sample as moba
from riskset.studies.tromso import cohort as tromso

GENERATORS = {
    "transplant": transplant.stand_in,
    "epic": epic.stand_in,
    "tromso": tromso.stand_in,
    "moba": moba.stand_in,
}


def as_csv(name: str) -> str:
    """Generate a stand-in, as the text of its file."""
    return str(GENERATORS[name]().to_csv(index=False, lineterminator="\n"))


if __name__ == "__main__":
    for name in GENERATORS:
        write_atomically(sources() / "data_synthetic" / f"{name}.csv", as_csv(name))
