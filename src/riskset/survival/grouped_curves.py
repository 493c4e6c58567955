"""What curves for groups of people share: reading the groups, and laying out their tables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd

from riskset.data.arrays import Ints, from_the_end, small_table
from riskset.data.errors import DataError, listing, warn
from riskset.data.table import Table
from riskset.design.base import Measured
from riskset.formula.expressions import Expression
from riskset.formula.parsing import Terms
from riskset.formula.quantile_groups import describe_cuts
from riskset.formula.strata import read_groups, read_strata
from riskset.inference.printing import Printed
from riskset.survival.product_limit import Columns, Curve

_MOST_GROUPS = 100
_FEW = 5  # at risk, so that one event takes a quarter or more off the curve

C = TypeVar("C")


@dataclass(frozen=True)
class Groups:
    """Each curve's rows; and for a test, each row's group and its stratum."""

    rows: Mapping[Any, Ints]
    named: bool
    compared: Ints
    stratum: Ints

    @classmethod
    def of(cls, terms: Terms, sample: Measured) -> Self:
        """A curve for each combination of the terms and the strata."""
        sample.require_coverage()
        table, factors = sample.table, list(terms.factors.values())
        group, labels = _read([*factors, *terms.strata], table)
        rows = {label: np.flatnonzero(group == g) for g, label in enumerate(labels)}
        if sample.outcome.entry is not None:
            for label, own in rows.items():
                _check_unbroken(label, Curve.of(sample.outcome, own))
        named = bool(factors or terms.strata)
        return cls(rows, named, _read(factors, table)[0], read_strata(terms, table)[0])


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class GroupedCurves(Printed, Generic[C]):
    """A result with a curve for each group."""

    formula: str
    level: float
    _curves: dict[Any, C]
    _groups: Groups
    _sample: Measured
    _time_name: str

    def _notes(self) -> list[str]:
        return describe_cuts(self._sample.table.memory)

    def _stacked(self, make: Callable[[C], Columns]) -> pd.DataFrame:
        """One table, from each curve's columns."""
        parts = [make(curve) for curve in self._curves.values()]
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        if not self._groups.named:
            return small_table(columns)
        group = pd.Index(list(self._curves)).repeat([len(part["time"]) for part in parts])
        return small_table({"group": group, **columns})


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


def _check_unbroken(label: Any, curve: Curve) -> None:
    """With delayed entry, the risk set can be tiny or empty before the later entrants arrive."""
    ends = curve.time[curve.survival == 0][:1]
    gaps = curve.exits[:-1][curve.entries[1:] > curve.exits[:-1]]
    breaks = np.append(ends[ends < curve.exits[-1]], gaps)
    # A break before the first event only starts the clock later, and one near the last is harmless.
    to_come = np.append(from_the_end(curve.events), 0)[curve.time.searchsorted(breaks, "right")]
    spoils = to_come >= max(_FEW, curve.events.sum() / 10)
    if (spoils := spoils & (breaks >= curve.time.min(initial=np.inf))).any():
        start = breaks[spoils].max()
        raise DataError(
            f"In {label!r} nobody is left at risk at time {start:g}, though others enter later, so "
            "the curve cannot be carried past it. Start the clock later, for survival given that "
            f"time: keep the rows whose exit is after {start:g} or, better, a time at which many "
            "are at risk, and raise every earlier entry to it. To compare groups over the whole of "
            "their follow-up, use cox."
        )
    later = np.maximum.accumulate(curve.at_risk[::-1])[::-1]
    thin = curve.time[(curve.at_risk < _FEW) & (later >= _FEW * curve.at_risk)]
    if len(times := np.append(breaks, thin)):
        warn(
            f"In {label!r} few or none are at risk at time {times.min():g}, though others enter "
            "later, so the curve beyond it rests on little. For a steadier one, start the clock "
            "later, by raising every entry time to one at which many are at risk."
        )
