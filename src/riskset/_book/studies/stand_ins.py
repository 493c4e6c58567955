"""Writes the cohorts in ``data_synthetic``: ``python -m riskset._book.studies.stand_ins``."""

from riskset._book.studies.epic import stand_in as epic
from riskset._book.studies.moba import stand_in as moba
from riskset._book.studies.transplant import stand_in as transplant
from riskset._book.studies.tromso import stand_in as tromso
from riskset.data.sources import sources
from riskset.io.storage import write_atomically

GENERATORS = {
    "transplant": transplant.generate,
    "epic": epic.generate,
    "tromso": tromso.generate,
    "moba": moba.generate,
}


def as_csv(name: str) -> str:
    """Generate a stand-in, as the text of its file."""
    return str(GENERATORS[name]().to_csv(index=False, lineterminator="\n"))


if __name__ == "__main__":
    for name in GENERATORS:
        write_atomically(sources() / "data_synthetic" / f"{name}.csv", as_csv(name))
