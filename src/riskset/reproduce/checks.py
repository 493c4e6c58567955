"""One row of the scorecard: published numbers beside ours, and the verdict that follows."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from riskset.core.performance import proportion_mcse

Kind = Literal["Reproduced", "Stand-in", "Real data", "Illustration"]


@dataclass(frozen=True)
class Check:
    """A comparison of some numbers in one table or figure of a source.

    Attributes
    ----------
    item, quantity
        The source's table or figure, and what is compared.
    chapter
        The label of the section of the book that shows it.
    cells
        From `compare`. ``None`` where the source has nothing to compare, as in a diagram.
    built_in
        Whether a stand-in was built to match these numbers, so that agreement shows nothing more.
    note
        What a reader needs to judge the row, and above all why it misses if it does.
    """

    item: str
    quantity: str
    kind: Kind
    chapter: str
    cells: pd.DataFrame | None = None
    built_in: bool = False
    note: str = ""

    @property
    def within(self) -> pd.Series:
        """Whether each cell is within its tolerance. One that could not be computed is not."""
        return self._distance() <= 1

    @property
    def furthest(self) -> pd.Series:
        """The cell that uses the most of its tolerance."""
        assert self.cells is not None
        return self.cells.iloc[int(np.argmax(self._distance()))]

    @property
    def verdict(self) -> str:
        """What the comparison may claim, given its kind of evidence."""
        if self.cells is None:
            return "counterpart"
        if not self.within.all():
            return "misses"
        if self.built_in:
            return "built in"
        return "recovered" if self.kind == "Stand-in" else "agrees"

    def _distance(self) -> pd.Series:
        assert self.cells is not None
        gap = (self.cells["ours"] - self.cells["published"]).abs()
        return (gap / (self.cells["tolerance"] + 1e-12)).fillna(np.inf)


def compare(published: pd.Series, ours: pd.Series, tolerance: Any) -> pd.DataFrame:
    """Line our numbers up with the published ones by label. None of those is ever left out."""
    cells = pd.DataFrame({"published": published.astype(float)})
    cells = cells.assign(ours=ours.astype(float), tolerance=tolerance)
    labels = [", ".join(map(str, i)) if isinstance(i, tuple) else str(i) for i in cells.index]
    return cells.set_axis(labels)


def recovery(truth: pd.Series, fit: pd.DataFrame) -> pd.DataFrame:
    """Line a stand-in's estimates up with its truth, allowing three of their standard errors."""
    return compare(truth, fit["estimate"], 3 * fit["se"])


def coverage(table: pd.DataFrame, level: Any = 0.95) -> pd.DataFrame:
    """Line each row's ``coverage`` up with its stated level, over its ``replicates``."""
    tolerance = monte_carlo_tolerance(proportion_mcse(level, table["replicates"]))
    return compare(pd.Series(level, table.index), table["coverage"], tolerance)


def monte_carlo_tolerance(our_se: Any, their_se: Any = 0.0, rounding: float = 0.0) -> Any:
    """Three combined standard errors, plus half the last printed digit."""
    return 3 * np.hypot(our_se, their_se) + rounding
