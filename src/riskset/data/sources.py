"""Where the book, the analyses and the stand-in cohorts are kept."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

_PACKAGE = Path(__file__).resolve().parents[1]


def checkout() -> Path | None:
    """The top of the repository, if the library is running from one."""
    top = _PACKAGE.parents[1]
    return top if _PACKAGE.parent.name == "src" and (top / "_toc.yml").is_file() else None


def sources() -> Path:
    """The folder that holds ``book``, ``analysis`` and ``data_synthetic``."""
    return checkout() or _PACKAGE / "_sources"


def published(name: str) -> pd.DataFrame:
    """A table of numbers as a source printed them, from ``analysis/published``."""
    return pd.read_csv(sources() / "analysis" / "published" / f"{name}.csv", comment="#")


def dictionary() -> pd.DataFrame:
    """The data dictionary: a row for each column of each stand-in."""
    return pd.read_csv(sources() / "data_synthetic" / "dictionary.csv")


def digest(files: Iterable[Path]) -> str:
    """A fingerprint that changes when any of these files does."""
    summary = hashlib.sha256()
    for path in sorted(files):
        summary.update(path.name.encode() + path.read_bytes())
    return summary.hexdigest()[:16]


def library_files() -> list[Path]:
    """The code and data on which a computed result can depend."""
    top = sources()
    data = [*top.glob("data_synthetic/*.csv"), *top.glob("analysis/published/*.csv")]
    return [*_PACKAGE.rglob("*.py"), *data]
