"""What Kaplan-Meier and Aalen-Johansen curves share: their groups, checks and tables.

Under a design, each time at which a curve's error is wanted costs a pass over the sample. ``at``
and the plots ask for few times. ``table`` asks for all, and so costs the sample times the events.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Self, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from riskset.data.arrays import Ints, from_the_end, small_table
from riskset.data.errors import DataError, listing, warn
from riskset.data.table import Table
from riskset.design.measure import Measured
from riskset.formula.expressions import Expression
from riskset.formula.parsing import SurvivalFormula
from riskset.formula.quantile_groups import describe_cuts
from riskset.formula.strata import read_groups, read_strata
from riskset.inference.printing import Printed
from riskset.prediction.observed_risk import Transitions

MANY_TIMES = 1000  # more than the eye can tell apart
_MOST_GROUPS = 100
_FEW = 5  # at risk, so that one event takes a quarter or more off the curve

Columns: TypeAlias = dict[str, Any]  # of a table, as arrays
C = TypeVar("C", bound=Transitions)


@dataclass(frozen=True)
class Groups(Generic[C]):
    """A sample and its curves; and for a test, each row's cause, its group and its stratum."""

    sample: Measured
    curves: dict[Any, C]
    named: bool
    time_name: str
    cause: Ints
    compared: Ints
    stratum: Ints

    @classmethod
    def of(cls, formula: SurvivalFormula, sample: Measured, cause: Ints, kind: type[C]) -> Self:
        """A curve for each combination of the terms and the strata."""
        sample.require_coverage()
        table, terms, factors = sample.table, formula.right, list(formula.right.factors.values())
        group, labels = _read([*factors, *terms.strata], table)
        rows = np.argsort(sample.outcome.exit)  # searching in order is several times faster
        group = group[rows]
        curves = {name: kind.of(sample, cause, rows[group == g]) for g, name in enumerate(labels)}
        for label, curve in curves.items():
            _check_unbroken(label, curve)
        compared, stratum = _read(factors, table)[0], read_strata(terms, table)[0]
        named = bool(factors or terms.strata)
        return cls(sample, curves, named, formula.exit.text, cause, compared, stratum)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class GroupedCurves(Printed, Generic[C]):
    """A result with a curve for each group."""

    formula: str
    level: float
    _groups: Groups[C]

    _TITLE: ClassVar[str]

    def _heading(self) -> list[str]:
        return [self._TITLE, self.formula, *self._groups.sample.description]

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


def _check_unbroken(label: Any, curve: Transitions) -> None:
    """With delayed entry, the risk set can be tiny or empty before the later entrants arrive."""
    outcome, time = curve.sample.outcome.where(curve.rows), curve.time
    if outcome.entry is None:
        return
    entries, exits = np.sort(outcome.entry), np.sort(outcome.exit)
    at_risk = entries.searchsorted(time) - exits.searchsorted(time)  # of the rows, with no weights
    events = np.bincount(curve.stop[curve.cause > 0] - 1).astype(float)
    ends = time[events == at_risk][:1]
    breaks = np.append(ends[ends < exits[-1]], exits[:-1][entries[1:] > exits[:-1]])
    # A break before the first event only starts the clock later, and one near the last is harmless.
    to_come = np.append(from_the_end(events), 0)[time.searchsorted(breaks, "right")]
    spoils = to_come >= max(_FEW, events.sum() / 10)
    if (spoils := spoils & (breaks >= time.min(initial=np.inf))).any():
        start = breaks[spoils].max()
        raise DataError(
            f"In {label!r} nobody is left at risk at time {start:g}, though others enter later, so "
            "the curve cannot be carried past it. Start the clock later, for survival given that "
            f"time: keep the rows whose exit is after {start:g} or, better, a time at which many "
            "are at risk, and raise every earlier entry to it. To compare groups over the whole of "
            "their follow-up, use cox."
        )
    later = np.maximum.accumulate(at_risk[::-1])[::-1]
    thin = time[(at_risk < _FEW) & (later >= _FEW * at_risk)]
    if len(times := np.append(breaks, thin)):
        warn(
            f"In {label!r} few or none are at risk at time {times.min():g}, though others enter "
            "later, so the curve beyond it rests on little. For a steadier one, start the clock "
            "later, by raising every entry time to one at which many are at risk."
        )
