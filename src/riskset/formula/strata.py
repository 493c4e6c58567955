"""Strata and groups: each row's number, their labels, and the factors that strata absorb.

The baseline hazard absorbs a factor that is constant in every risk set, such as a country when the
strata are its centres. It has no effect of its own, and can still modify another's. R gives such
columns no estimate, and calls them aliased. Here they are left out, but only where an interaction
implies them. Alone, such a term is a mistake, and the fit refuses it.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from formulaic.parser.types import Term

from riskset.data.arrays import Floats, Ints
from riskset.data.dtypes import is_blank
from riskset.data.errors import DataError, listing
from riskset.data.outcome import Outcome
from riskset.data.table import Table, sorted_codes
from riskset.formula.expressions import Expression
from riskset.formula.factors import joined, number_levels, values_of
from riskset.formula.labels import refuse_respelt
from riskset.formula.operations import as_frame
from riskset.formula.parsing import Terms, parse_expression

_ROUNDING = 1e-10  # as a share of a column's range

Levels = Mapping[str, pd.Index]


def read_strata(terms: Terms, table: Table) -> tuple[Ints, list[Any] | None]:
    """Number each row's stratum from 0, and label the strata if the formula has any."""
    if not terms.strata:
        return np.zeros(len(table), dtype=np.intp), None
    return read_groups(terms.strata, table)


def find_strata(terms: Terms, people: Table, strata: list[Any] | None) -> Ints:
    """Each new person's number among a fit's strata."""
    codes, labels = read_strata(terms, people)
    if strata is None or labels is None:
        return codes
    place = {label: i for i, label in enumerate(strata)}
    if unknown := [label for label in labels if label not in place]:
        raise DataError(f"The fit has no stratum {listing(unknown)}; it has {listing(strata)}.")
    return np.array([place[label] for label in labels])[codes]


def parse_groups(names: Iterable[str], data: Any) -> list[Expression]:
    """Parse the columns or comparisons that an argument lists."""
    return [parse_expression(name, getattr(data, "columns", ())) for name in names]


def read_groups(expressions: Sequence[Expression], table: Table) -> tuple[Ints, list[Any]]:
    """Number each combination of the expressions' values from 0, and label them."""
    values = [expression.evaluate(table) for expression in expressions]
    for expression, column in zip(expressions, values, strict=True):
        table.refuse(
            is_blank(column),
            f"The stratum {expression.text!r} is undefined",
            "Give every row a stratum.",
        )
        refuse_respelt(table, column, expression.text)
    return sorted_codes(joined(*values))


@dataclass(frozen=True)
class Absorbed:
    """The absorbed factors' values in each block: a run of risk sets that share some rows.

    Attributes
    ----------
    values
        Block × column, by the factor's code.
    stratum, start
        Each block's stratum and first event time. They are in order of those.
    """

    values: Mapping[str, Floats] = field(default_factory=dict)
    stratum: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    start: Floats = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of(
        cls,
        terms: Terms,
        values: Mapping[str, Any],
        levels: Levels,
        table: Table,
        outcome: Outcome | None,
    ) -> Self:
        """Look among the factors that interact. With no ``outcome``, each stratum is one block."""
        crossed = {f.expr for term in terms.terms if term.degree > 1 for f in term.factors}
        is_timed = outcome is not None and outcome.entry is not None
        if not crossed or not (terms.strata or is_timed):
            return cls()
        stratum = read_strata(terms, table)[0]
        numbers = {
            code: _as_numbers(value, levels.get(code), terms.factors[code].text, table)
            for code, value in values.items()
            if code in crossed
        }
        together = np.flatnonzero(_first_risk_set(stratum, outcome))
        numbers = {code: x for code, x in numbers.items() if _agree(x, together, together[:1])}
        if not numbers:
            return cls()
        rows, block, start = _blocks(stratum, outcome)
        example = rows[np.unique(block, return_index=True)[1]]
        found = {
            code: x[example]
            for code, x in numbers.items()
            if _agree(x, rows, example[block]) and not _agree(x, example, example[:1])
        }
        return cls(found, stratum[example], start)

    def margins(self, terms: Terms, levels: Levels) -> tuple[Terms, set[Any]]:
        """The terms to code, and those among them to leave out.

        A margin that the formula lacks is added, so that ``arm:period`` has no column for one arm.
        """
        modifiers, needed = [], []
        for term in terms.terms:
            own = [factor for factor in term.factors if factor.expr in self.values]
            if 0 < len(own) < term.degree:
                modifiers.append({factor.expr for factor in own})
                if all(factor in own or factor.expr in levels for factor in term.factors):
                    needed.append(Term(own))
        if absent := [term for term in dict.fromkeys(needed) if term not in terms.terms]:
            ordered = sorted([*absent, *terms.terms], key=lambda term: term.degree)
            terms = replace(terms, terms=tuple(ordered))
        return terms, {
            term
            for term in terms.terms
            if any({factor.expr for factor in term.factors} <= own for own in modifiers)
        }

    def holds_until(self, terms: Terms, levels: Levels, people: Table, stratum: Ints) -> Floats:
        """Person × factor: the first event time at which their stratum has another value of it."""
        until = np.full((len(people), len(self.values)), np.inf)
        first, stop = (np.searchsorted(self.stratum, stratum, side) for side in ("left", "right"))
        for j, (code, fitted) in enumerate(self.values.items()):
            factor = terms.factors[code]
            given = _as_numbers(factor.term(people), levels.get(code), factor.text, people)
            for step in reversed(range((stop - first).max())):
                block = np.minimum(first + step, len(fitted) - 1)
                differs = np.abs(given - fitted[block]) > _ROUNDING * np.ptp(fitted, axis=0)
                met = differs.any(axis=1) & (first + step < stop)
                until[met, j] = self.start[block[met]] if step else -np.inf
        return until


def _as_numbers(value: Any, levels: pd.Index | None, name: str, table: Table) -> Floats:
    """Row × column. A categorical factor has one, of its places among the levels."""
    column = values_of(value)
    if levels is not None:
        return number_levels(column, levels, name).astype(float)[:, None]
    if isinstance(column, pd.Series):
        return table.numbers(column, name)[:, None]
    return np.asarray(as_frame(column), dtype=float)


def _agree(x: Floats, rows: Ints, others: Ints) -> bool:
    with np.errstate(invalid="ignore"):  # an infinite value is refused later
        return bool((np.abs(x[rows] - x[others]) <= _ROUNDING * np.ptp(x, axis=0)).all())


def _first_risk_set(stratum: Ints, outcome: Outcome | None) -> Any:
    """The rows of one risk set. Most factors vary in it, which saves sorting the table."""
    if outcome is None or outcome.entry is None:
        return stratum == stratum[0]
    case = int(outcome.event.argmax())
    time = outcome.exit[case]
    return (stratum == stratum[case]) & (outcome.entry < time) & (time <= outcome.exit)


def _blocks(stratum: Ints, outcome: Outcome | None) -> tuple[Ints, Ints, Floats]:
    """The rows that are in any risk set, the block of each, and each block's first event time."""
    if outcome is None or outcome.entry is None:
        return np.arange(len(stratum)), stratum, np.zeros(stratum.max() + 1)
    times = np.unique(outcome.exit[outcome.event])
    entry, exit_ = (
        stratum * (len(times) + 1) + np.searchsorted(times, ends, "right")
        for ends in (outcome.entry, outcome.exit)
    )
    events = np.unique(exit_[outcome.event])  # in order of stratum, and then of time
    first, stop = (np.searchsorted(events, ends, "right") for ends in (entry, exit_))
    rows = np.flatnonzero(first < stop)
    reach = np.zeros(len(events), dtype=np.intp)
    np.maximum.at(reach, first[rows], stop[rows])
    opens = np.append(True, np.maximum.accumulate(reach)[:-1] <= np.arange(1, len(events)))
    block = (np.cumsum(opens) - 1)[first[rows]]
    return rows, block, times[events[opens] % (len(times) + 1) - 1]
