"""Summaries of a whole column, such as its mean, as they are among the cohort's people.

They do not depend on the blanks of other columns, on how follow-up is split into rows, or on how
many of the cases were sampled. An estimator that knows its rows' weights gives them to the table
with `Table.standing_for` before it reads the terms. Rows that `Table.without` drops stay in the
table's memory, so a term learns from them too.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from riskset.data.arrays import Floats
from riskset.data.table import CohortWeights, Table
from riskset.data.weighted_quantiles import weighted_quantiles


def cohort_rows(table: Table, columns: Sequence[str]) -> Table:
    """The rows from which to learn about these columns, with what is learnt so far.

    Each person has one for each different value that they had, and those share their weight. It is
    the table itself if no row was dropped and nobody has several.
    """
    rows = table.memory.cohort
    if rows is None or not _includes(rows, table, columns):
        rows = table
    if rows.standing is not None and rows.standing.person is not None:
        rows = _once_each(rows, columns)
    elif len(rows) == len(table):
        return table
    return replace(rows, memory=replace(table.memory, cohort=None))


def _includes(rows: Table, table: Table, columns: Sequence[str]) -> bool:
    return all(name in rows.columns for name in columns) and bool(
        table.positions.isin(rows.positions).all()
    )


def _once_each(rows: Table, columns: Sequence[str]) -> Table:
    person, known = rows.person, ~rows.blank(columns)
    values = pd.DataFrame(dict(enumerate(map(rows.stored, columns)))).assign(person=person)
    kept = ~values.duplicated().to_numpy() & (known | (np.bincount(person, known) == 0)[person])
    own = person[kept]
    weight = np.bincount(person, rows.weight)[own] / np.bincount(own)[own]
    once = rows.where(kept)
    return replace(once, standing=CohortWeights(once.positions, weight, once.event))


def is_weighted(table: Table) -> bool:
    """Whether some rows count for more people than others."""
    return table.standing is not None and bool(np.ptp(table.weight) > 0)


def mean(x: Floats, weight: Floats) -> float:
    """The weighted mean."""
    return float(np.average(x, weights=weight))


def mean_square(x: Floats, weight: Floats, ddof: float) -> float:
    """Σwx² / (N − ddof), for the N people that the rows stand for, who are no fewer than they."""
    people = max(weight.sum(), np.count_nonzero(weight))
    return float(mean(x**2, weight) * people / (people - ddof))


def scaling(x: Floats, weight: Floats, state: dict[str, Any], given: dict[str, Any]) -> None:
    """Weight the centre and scale that formulaic has put in a state, unless they were ``given``."""
    if given.get("center", True) is True:
        state["center"] = mean(x, weight)
    if state["scale"] is not None and given.get("scale", given.get("rescale", True)) is True:
        centred = x if state["center"] is None else x - state["center"]
        state["scale"] = np.sqrt(mean_square(centred, weight, state["ddof"]))


def _variance(x: Floats, weight: Floats, *, ddof: float) -> float:
    return mean_square(x - mean(x, weight), weight, ddof)


def _quantile(x: Floats, weight: Floats, q: Any = 0.5) -> Any:
    if not np.all((np.asarray(q) >= 0) & (np.asarray(q) <= 1)):
        raise ValueError("a quantile must lie between 0 and 1.")
    found = weighted_quantiles(x, weight, q)
    return found if np.ndim(q) else float(found)


# By their names in pandas and NumPy, with the arguments that follow the column there.
STATISTICS: dict[str, Callable[..., Any]] = {
    "mean": mean,
    "average": mean,
    "sum": lambda x, weight: float(x @ weight),
    "count": lambda _, weight: float(weight.sum()),
    "var": _variance,
    "std": lambda x, weight, *, ddof: np.sqrt(_variance(x, weight, ddof=ddof)),
    "median": lambda x, weight: _quantile(x, weight),
    "quantile": _quantile,
    "percentile": lambda x, weight, q: _quantile(x, weight, np.divide(q, 100)),
}
SCALINGS = ("scale", "center", "standardize")
# These give the same for any weights.
UNWEIGHTED = ("min", "max", "amin", "amax", "unique", "nunique", "dropna", "any", "all")
# These give each row a value, which depends on how many people are above or beside it.
RELATIVE = ("rank", "argsort", "transform")


def weighted_statistic(
    name: str, column: pd.Series, table: Table, in_pandas: bool, *arguments: Any, **options: Any
) -> Any:
    """One of the `STATISTICS` of some of a table's rows. Blanks are skipped."""
    column = column.dropna()
    weight = pd.Series(table.weight, table.positions).loc[column.index].to_numpy()
    if name in ("var", "std"):
        options.setdefault("ddof", int(in_pandas))
    options.pop("skipna", None)
    found = STATISTICS[name](table.numbers(column, str(column.name)), weight, *arguments, **options)
    if in_pandas and np.ndim(found):
        return pd.Series(found, index=np.asarray(options.get("q", *arguments), dtype=float))
    return found
