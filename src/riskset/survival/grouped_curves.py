"""What Kaplan-Meier and Aalen-Johansen curves share: their groups, checks and tables.

Under a design, each time at which a curve's error is wanted costs a pass over the sample. ``at``
and the plots ask for few times. ``table`` asks for all, and so costs the sample times the events.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Self, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats, Ints, small_table
from riskset.data.errors import DataError, listing
from riskset.data.outcome import read_query_times
from riskset.data.table import Table
from riskset.design.measure import Measured
from riskset.formula.expressions import Expression
from riskset.formula.parsing import SurvivalFormula
from riskset.formula.quantile_groups import describe_cuts
from riskset.formula.strata import read_groups, read_strata
from riskset.inference.printing import Printed
from riskset.prediction.observed_risk import Transitions
from riskset.survival.delayed_entry import check_followed_at, check_unbroken, ever_at_risk

MANY_TIMES = 1000  # more than the eye can tell apart
_MOST_GROUPS = 100
_USE_COX = "To compare groups over the whole of their follow-up, use cox."

Columns: TypeAlias = dict[str, Any]  # of a table, as arrays
C = TypeVar("C", bound=Transitions)


@dataclass(frozen=True)
class Groups(Generic[C]):
    """A sample and its curves; and for a test, each row's cause, its group and its stratum."""

    sample: Measured
    curves: dict[Any, C]
    named: bool
    time_name: str
    start: float | None
    cause: Ints
    compared: Ints
    stratum: Ints

    @classmethod
    def of(
        cls,
        formula: SurvivalFormula,
        sample: Measured,
        start: float | None,
        cause: Ints,
        kind: type[C],
    ) -> Self:
        """A curve for each combination of the terms and the strata, in a sample from ``start``."""
        sample.require_coverage()
        sample.check_clusters(1)
        table, terms, factors = sample.table, formula.right, list(formula.right.factors.values())
        group, labels = _read([*factors, *terms.strata], table)
        rows = np.argsort(sample.outcome.exit)  # searching in order is several times faster
        group, curves = np.where(ever_at_risk(sample.outcome), group, -1)[rows], {}
        for g, label in enumerate(labels):
            own = rows[group == g]
            if sample.outcome.entry is not None:
                check_followed_at(start, label, sample.outcome.where(own))
                check_unbroken(label, sample.outcome.where(own), _USE_COX)
            curves[label] = kind.of(sample, cause, own)
        compared, stratum = _read(factors, table)[0], read_strata(terms, table)[0]
        named = bool(factors or terms.strata)
        return cls(sample, curves, named, formula.exit.text, start, cause, compared, stratum)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class GroupedCurves(Printed, Generic[C]):
    """A result with a curve for each group."""

    formula: str
    level: float
    _groups: Groups[C]

    _TITLE: ClassVar[str]

    def _heading(self) -> list[str]:
        sample, start = self._groups.sample, self._groups.start
        title = self._TITLE + ("" if start is None else f", for those event-free at {start:g}")
        clusters = [] if sample.cluster is None else [f"Clustered by {sample.cluster!r}"]
        return [title, self.formula, *sample.description, *clusters]

    def _read_times(self, times: Any) -> Floats:
        wanted, start = read_query_times(times), self._groups.start or 0
        if (soonest := wanted.min()) < start:
            raise DataError(
                f"The time {soonest:g} is before start={start:g}. Times are on the outcome's own "
                f"scale: for {soonest:g} after the start, give {start + soonest:g}."
            )
        return wanted

    def _notes(self) -> list[str]:
        return describe_cuts(self._groups.sample.table.memory)

    def _stacked(self, make: Callable[[C], Columns]) -> pd.DataFrame:
        """One table, from each curve's columns. Counts are whole unless they are weighted."""
        curves = self._groups.curves
        parts = [make(curve) for curve in curves.values()]
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        if not self._groups.sample.is_weighted:
            columns |= {n: columns[n].astype(int) for n in ("at_risk", "events") if n in columns}
        if not self._groups.named:
            return small_table(columns)
        group = pd.Index(list(curves)).repeat([len(part["time"]) for part in parts])
        return small_table({"group": group, **columns})


def spread_over(count: int) -> Ints:
    """The numbers of enough of some event times for a picture, with the last among them."""
    return np.linspace(0, count - 1, min(count, MANY_TIMES)).round().astype(np.intp)


def _read(expressions: list[Expression], table: Table) -> tuple[Ints, list[Any]]:
    if not expressions:
        return np.zeros(len(table), dtype=np.intp), ["all"]
    codes, labels = read_groups(expressions, table)
    if len(labels) > _MOST_GROUPS:
        raise DataError(
            f"{listing(e.text for e in expressions)} would make {len(labels):,} curves, and the "
            f"limit is {_MOST_GROUPS}. Cut a continuous column into bands first, with pd.cut "
            "or quantile_groups(column, 4)."
        )
    return codes, labels
