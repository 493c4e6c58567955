"""Each centre's estimates, from its fit or its summary."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from riskset.core.results import Result
from riskset.data.errors import DataError
from riskset.data.formulas.covariates import Coding
from riskset.data.table import Table, is_polars
from riskset.survival.fine_gray import FineGrayResult


@dataclass(frozen=True)
class Centre:
    """One fit.

    Attributes
    ----------
    table
        Its summary, with a blank ``estimate`` for a term that it could not estimate.
    unit
        The amount of each term that its effect is for, or NaN if that is unknown.
    ratio
        What kind of ratio the exponential of an estimate is, if that is known.
    """

    table: pd.DataFrame
    unit: pd.Series
    ratio: str | None
    coding: Coding | None
    is_subdistribution: bool = False

    @classmethod
    def of(cls, name: Any, fit: Any) -> Self:
        """Read a result, or its summary."""
        if not isinstance(fit, Result):
            table = _usable(_read_summary(name, fit))
            return cls(table, _unit(table, np.nan), None, None)
        table = _usable(fit.summary())
        covariates = getattr(fit, "_covariates", None)  # where a latent model keeps its coding
        coding = getattr(fit, "_coding", None) if covariates is None else covariates.coding
        return cls(table, _unit(table, 1.0), fit._RATIO, coding, isinstance(fit, FineGrayResult))

    def terms_of(self, factor: str) -> list[str]:
        """The terms for a factor or its levels, with their interactions."""
        starts = f":{factor}[", f":{factor}:"
        return [term for term in self.table.index if any(s in f":{term}:" for s in starts)]

    def terms_changed_by(self, factor: str) -> list[str]:
        """Its own terms, and those for its reference level: what it crosses, and any intercept."""
        own = self.terms_of(factor)
        crossed = [
            [p for p in term.split(":") if not f"{p}[".startswith(f"{factor}[")] for term in own
        ]
        at_reference = {":".join(parts) or "intercept" for parts in crossed}
        return own + [term for term in self.table.index if term in at_reference]

    def references(self) -> dict[str, Any]:
        """What each factor's levels are compared with: the one that has no term, or them all."""
        found: dict[str, Any] = {}
        if self.coding is None:
            return found
        for code, levels in self.coding.levels.items():
            factor = self.coding.terms.names.restore(code)
            own = "".join(term.replace("[T.", "[") for term in self.terms_of(factor))
            absent = [level for level in levels if f"{factor}[{level}]" not in own]
            if absent and own and f"{factor}[T." not in "".join(self.terms_of(factor)):
                found[factor] = tuple(levels)  # as for sum or polynomial contrasts
            elif len(absent) == 1:
                found[factor] = absent[0]
        return found


def read_centres(fits: Any) -> dict[Any, Centre]:
    """Read each fit. The centres of a list are named from 1."""
    is_one = isinstance(fits, str | pd.DataFrame) or is_polars(fits)
    if is_one or not isinstance(fits, Iterable):
        raise DataError(
            f"fits must be a list of fits, or a mapping from each centre's name to its fit; got "
            f"{type(fits).__name__}."
        )
    named = fits if isinstance(fits, Mapping) else {f"fit {i}": f for i, f in enumerate(fits, 1)}
    if len(named) < 2:
        raise DataError(f"Pooling needs at least two fits; got {len(named)}.")
    return {name: Centre.of(name, fit) for name, fit in named.items()}


def _read_summary(name: Any, fit: Any) -> pd.DataFrame:
    """A summary that was read from a file has its terms in a column."""
    frame = fit.to_pandas() if is_polars(fit) else fit
    if not isinstance(frame, pd.DataFrame) or not {"estimate", "se"} <= set(frame.columns):
        raise DataError(
            f"{name!r} is a {type(fit).__name__} that cannot be pooled. Give a regression or "
            "scan, or a table with the columns 'estimate' and 'se' of log ratios."
        )
    if labels := [column for column in ("term", "exposure") if column in frame]:
        frame = frame.set_index(labels[0])
    if frame.index.nlevels > 1 or frame.index.has_duplicates:
        raise DataError(f"{name!r} must have one row for each term, named in a column 'term'.")
    table = Table.of(frame, ["estimate", "se"])
    numbers = {column: table.numbers(table.column(column), column) for column in table.frame}
    table.refuse(numbers["se"] <= 0, f"The se of {name!r} is not positive", "Correct it.")
    return frame.assign(**numbers)


def _usable(summary: pd.DataFrame) -> pd.DataFrame:
    known = np.isfinite(summary[["estimate", "se"]]).all(axis=1) & (summary["se"] > 0)
    known &= summary.get("identified", True)
    return summary.assign(estimate=summary["estimate"].where(known), se=summary["se"].where(known))


def _unit(table: pd.DataFrame, otherwise: float) -> pd.Series:
    """A scan's summary says what amount each effect is for."""
    unit = table.get("unit", pd.Series(otherwise, table.index))
    return pd.Series(pd.to_numeric(unit, errors="coerce"))
