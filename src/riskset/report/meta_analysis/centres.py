"""Reading what each centre sent: a fit, its summary, or its summary with its covariance."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from riskset.data.errors import DataError
from riskset.data.table import Table, is_polars
from riskset.formula.covariates import Coding
from riskset.formula.parsing import parse_terms
from riskset.inference.linear_predictor import LinearPredictor
from riskset.inference.regression import Estimates, Regression
from riskset.inference.results import Result
from riskset.survival.fine_gray import FineGrayResult

DIFFERENCE = "difference"  # in place of a kind of ratio
SEND_COVARIANCE = (
    "Pass the fits themselves, or have each centre send fit.summary().join(fit.covariance), as "
    "write_table saves it in a .csv or .xlsx file."
)
_BASIS = re.compile(r"(.*\b(?:ns|bs|cr|cs|cc|rcs|poly)\(.*\))\[\d+\]")
_CROSSED = re.compile(r":(?![^()]*\))")  # a colon that is not inside a call
_PRODUCT = re.compile(r":|(?<!\*)\*(?!\*)")  # as in x:z or I(x * z)
_ROUNDING = 1e-3  # in a correlation from a file

Curve = tuple[frozenset[str], frozenset[str]]  # the columns that it is of, and the levels it is for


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
        What kind of ratio the exponential of an estimate is, or `DIFFERENCE`, if that is known.
    correlation, predictor
        That of its estimates, and how it codes people, if they were sent.
    curves
        The terms that make up each curve, such as a spline's or ``x`` and ``I(x**2)``. A number
        that enters by one term has a curve of one.
    """

    table: pd.DataFrame
    unit: pd.Series
    ratio: str | None
    correlation: pd.DataFrame | None = None
    predictor: LinearPredictor | None = None
    is_subdistribution: bool = False
    curves: Mapping[Curve, tuple[str, ...]] = field(default_factory=dict)

    @classmethod
    def of(cls, name: Any, fit: Any) -> Self:
        """Read a result, or its summary."""
        if not isinstance(fit, Result):
            table = _usable(_read_summary(name, fit))
            is_gaussian = "intercept" in table.index and "p" in table and "ratio" not in table
            ratio = DIFFERENCE if is_gaussian else None
            return cls(table, _unit(table, np.nan), ratio, _read_correlation(name, table))
        table, correlation, predictor = _usable(fit.summary()), None, None
        with suppress(DataError):  # a fit that was itself pooled may have neither
            correlation = _scaled(fit.covariance, table) if isinstance(fit, Estimates) else None
            predictor = fit._predictor if isinstance(fit, Regression) else None
        ratio, is_fine_gray = fit._RATIO or DIFFERENCE, isinstance(fit, FineGrayResult)
        return cls(table, _unit(table, 1.0), ratio, correlation, predictor, is_fine_gray)

    @property
    def coding(self) -> Coding | None:
        """A fit's."""
        return None if self.predictor is None else self.predictor.coding

    @property
    def is_scan(self) -> bool:
        """Whether its rows are separate regressions, named by columns and not by terms."""
        return "p_wald" in self.table

    @property
    def known(self) -> pd.Index:
        """The terms that have an estimate."""
        return self.table["estimate"].dropna().index

    @property
    def offsets(self) -> dict[str, tuple[str, ...]]:
        """Those of a fit, with the columns that each reads."""
        return {e.text: e.columns for e in self.coding.terms.offsets} if self.coding else {}

    def covariance(self, terms: pd.Index | list[str]) -> pd.DataFrame:
        """That of some known terms, if the correlation was sent."""
        se = self.table.loc[terms, "se"]
        return pd.DataFrame(self.correlation).loc[terms, terms] * np.outer(se, se)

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


Centres = dict[Any, Centre]


def read_centres(fits: Any) -> Centres:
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
    centres = {name: Centre.of(name, fit) for name, fit in named.items()}
    codings = [centre.coding for centre in centres.values() if centre.coding]
    reads = {e.text: e.columns for coding in codings for e in coding.terms.factors.values()}
    return _without_unalike({name: _with_curves(c, reads) for name, c in centres.items()})


def extensions(centres: Centres, *, same_levels: bool = False) -> dict[tuple[str, ...], list[str]]:
    """The terms that extend each curve, as ``x:z`` does ``x`` and every term does an intercept.

    Those for the ``same_levels`` extend it by numbers alone.
    """
    curves = {terms: curve for c in centres.values() for curve, terms in c.curves.items()}
    products = [terms for terms in curves if any(_PRODUCT.search(str(term)) for term in terms)]
    read = {t: own[0] | {level.rpartition("[")[0] for level in own[1]} for t, own in curves.items()}
    read["intercept",] = frozenset()
    return {
        terms: [
            term
            for other in (products if read[terms] else curves)
            if read[terms] < read[other] and (curves[other][1] == levels or not same_levels)
            for term in other
        ]
        for terms, (_, levels) in curves.items()
    }


def _without_unalike(centres: Centres) -> Centres:
    """A fit that lacks ``x:z`` has no estimate of the effect of ``x`` where ``z`` is 0."""
    anywhere = {term for centre in centres.values() for term in centre.known}
    extended, kept = extensions(centres, same_levels=True), {}
    for name, centre in centres.items():
        lacking, table = anywhere.difference(centre.known), centre.table.copy()
        unalike = [t for own in centre.curves.values() if lacking & {*extended[own]} for t in own]
        table.loc[unalike, ["estimate", "se"]] = np.nan
        kept[name] = replace(centre, table=table)
    return kept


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


def _read_correlation(name: Any, table: pd.DataFrame) -> pd.DataFrame | None:
    """A summary has its covariance beside it if there is a column for each of its estimates."""
    terms = table.index[table["estimate"].notna()]
    if not terms.isin(table.columns).all():
        return pd.DataFrame(1.0, terms, terms) if len(terms) == 1 else None
    correlation = _scaled(table.loc[terms, terms].apply(pd.to_numeric, errors="coerce"), table)
    values = correlation.to_numpy()
    is_sound = np.allclose(values, values.T, 0, _ROUNDING)
    is_sound = is_sound and np.allclose(values.diagonal(), 1, 0, _ROUNDING)
    if not is_sound or np.linalg.eigvalsh(values).min(initial=0) < -1e-9:
        raise DataError(
            f"The columns of {name!r} that are named for its terms are not the covariance matrix "
            f"of its estimates, or have been rounded. {SEND_COVARIANCE}"
        )
    return (correlation + correlation.T) / 2


def _scaled(covariance: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    se = table["se"].dropna()
    return covariance.loc[se.index, se.index] / np.outer(se, se)


def _with_curves(centre: Centre, reads: Mapping[str, Iterable[str]]) -> Centre:
    """A curve with any coefficient lacking, or with a singular covariance, is lacking whole."""
    if centre.is_scan:
        return centre
    curves: dict[Curve, tuple[str, ...]] = {}
    for term in centre.table.index:
        curve = _curve_of(str(term), reads)
        curves[curve] = *curves.get(curve, ()), term
    table = centre.table.copy()
    for terms in (list(own) for own in curves.values() if len(own) > 1):
        is_lacking = table.loc[terms, "estimate"].isna().any()
        if not is_lacking and centre.correlation is not None:
            is_lacking = np.linalg.eigvalsh(centre.correlation.loc[terms, terms])[0] < 1e-13
        if is_lacking:
            table.loc[terms, ["estimate", "se"]] = np.nan
    return replace(centre, table=table, curves=curves)


def _curve_of(term: str, reads: Mapping[str, Iterable[str]]) -> Curve:
    """From the term's name, since that is all that a summary has."""
    columns, levels = set[str](), set[str]()
    for part in _CROSSED.split(term):
        if basis := _BASIS.fullmatch(part):
            part = basis[1]
        elif part.endswith("]"):
            levels.add(part)
            continue
        read = reads.get(part, ())
        if not read and "(" in part:
            with suppress(DataError):  # a name has lost its backticks
                read = parse_terms(part).columns
        columns.update(":".join(read or [part]).split(":"))
    return frozenset(columns), frozenset(levels)
