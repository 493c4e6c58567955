"""Each centre's estimates, and whether a term means the same in every centre's fit.

A fit's `Coding` records its reference levels, knots and cuts. A summary has none, so the names of
its terms must show that any knots or cuts were given.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from riskset.data.dtypes import kind_of
from riskset.data.errors import DataError, counted, listing, warn
from riskset.data.table import Table, is_polars
from riskset.formula.covariates import Coding
from riskset.formula.expressions import Expression
from riskset.inference.results import Result
from riskset.survival.fine_gray import FineGrayResult

_OTHER_SD = 1.25  # the ratio of two sds beyond which effects for one sd are not alike
_OTHER_UNIT, _FEW = 8, 20  # how far apart a column's sizes must be, in at least so many rows
_LEARNS = re.compile(
    r"\b(ns|bs|cr|cs|cc|rcs|poly|scale|standardize|center|quantile_groups|qcut)\("
    r"|\.(mean|median|std|quantile|percentile|rank)\("
)
_GIVEN = re.compile(
    r"rcs\(.*, (knots=)?[\[(]|poly\(.*raw=True|ns\((?!.*df=).*boundary_knots="
    r"|(bs|cr|cs|cc)\((?!.*df=)(?=.*lower_bound=).*upper_bound="
)
_FIX_THEM = (
    "Write the same numbers in every formula, as in rcs(x, [40, 55, 70]), "
    "ns(x, knots=[50, 60], boundary_knots=[30, 80]), C(np.digitize(x, [50, 60])) or I(x / 10). If "
    "each centre's own is what you mean, compute it as a column before the fit."
)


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


Centres = dict[Any, Centre]


class Difference(NamedTuple):
    """Some terms that do not mean the same in every fit; why not, and what to do."""

    terms: Sequence[str]
    message: str


def require_comparable(centres: Centres, terms: pd.Index) -> None:
    """Refuse to pool any of these terms that means different things in different fits."""
    known = pd.concat([c.table["estimate"].reindex(terms) for c in centres.values()], axis=1)
    shared = terms[known.notna().sum(axis=1) > 1]
    if shared.empty:
        raise DataError(
            f"No term has an estimate in two of the fits. Their terms are {listing(terms)}. "
            "Use the same names in each."
        )
    _check_ratios(centres)
    differences = [
        Difference(terms.intersection(pd.Index(found.terms)).tolist(), found.message)
        for check in (_references, _unknown_references, _sds, _units, _learnt)
        for found in check(centres)
    ]
    if first := next((found for found in differences if found.terms), None):
        unalike = {term for found in differences for term in found.terms}
        others = [term for term in shared if term not in unalike][:3]
        remedy = f" Or pool only other terms, as in terms={others!r}." if others else ""
        raise DataError(f"{listing(first.terms, most=3)} cannot be pooled. {first.message}{remedy}")
    _warn_of_gaps(known.notna().set_axis(range(len(centres)), axis=1), list(centres))


def _warn_of_gaps(known: pd.DataFrame, names: list[Any]) -> None:
    lacking = [
        f"{name!r} has none for {listing(known.index[~own], most=3)}"
        for name, own in zip(names, known.to_numpy().T, strict=True)
        if not own.all()
    ]
    if lacking:
        others = f", and so on for {len(lacking) - 3} more" if len(lacking) > 3 else ""
        warn(
            f"Not every fit has every estimate: {'; '.join(lacking[:3])}{others}. Each term is "
            "pooled from the fits that have it, which the column 'centres' counts."
        )


def _check_ratios(centres: Centres) -> None:
    """Hazard ratios, rate ratios and the odds ratios of risk sets all estimate one thing."""
    if len({c.is_subdistribution for c in centres.values() if c.ratio}) > 1:
        odd = [name for name, centre in centres.items() if centre.is_subdistribution]
        raise DataError(
            f"The ratios of {listing(odd)} are of subdistribution hazards, and the others are not. "
            "Fit every centre by fine_gray, or none."
        )
    if len(ratios := sorted({c.ratio for c in centres.values() if c.ratio})) > 1:
        warn(f"The fits estimate different kinds of ratio: {listing(ratios)}.")


def _references(centres: Centres) -> Iterator[Difference]:
    """A centre with nobody at a factor's first level uses the same names for other contrasts."""
    references = {name: centre.references() for name, centre in centres.items()}
    for factor in dict.fromkeys(factor for own in references.values() for factor in own):
        used = {own[factor]: name for name, own in references.items() if factor in own}
        if len(used) > 1:
            found = " and with ".join(f"{level!r} in {name!r}" for level, name in used.items())
            yield Difference(
                [term for centre in centres.values() for term in centre.terms_changed_by(factor)],
                f"The levels of {factor!r} are compared with {found}. Choose a reference level "
                "that every centre has, as in C(column, contr.treatment('level')).",
            )


def _unknown_references(centres: Centres) -> Iterator[Difference]:
    """A summary does not name its reference, which may be a level that it has no row for."""
    labels = dict.fromkeys(str(term) for c in centres.values() for term in c.table.index)
    factors = dict.fromkeys(t.partition("[T.")[0] for t in labels if t.count("[T.") == 1)
    for factor in factors:
        rows = {name: c.terms_of(factor) for name, c in centres.items() if c.terms_of(factor)}
        fullest = max(rows.values(), key=len, default=[])
        odd = [n for n, own in rows.items() if fullest[0] not in own or set(own) - set(fullest)]
        if odd and any(centres[name].coding is None for name in rows):
            yield Difference(
                [term for centre in centres.values() for term in centre.terms_changed_by(factor)],
                f"{listing(odd)} has other levels of {factor!r} than the rest, so it may have "
                "another reference level, which a summary does not record. If it has the same, "
                "give it a row with a blank estimate for each level that it lacks.",
            )


def _sds(centres: Centres) -> Iterator[Difference]:
    units = pd.concat([c.unit.where(c.table["estimate"].notna()) for c in centres.values()], axis=1)
    spread = units.max(axis=1) / units.min(axis=1)
    if len(unalike := spread[spread > _OTHER_SD]):
        worst = units.loc[unalike.idxmax()]
        yield Difference(
            unalike.index.tolist(),
            f"The effects of {counted(len(unalike), 'term')} are for different units in different "
            f"fits: for {worst.name!r}, from {worst.min():.3g} to {worst.max():.3g}. A scan's unit "
            "is its own cohort's sd. Scan with scale=False, after dividing by one sd for all "
            "centres, or by each centre's own if their assays have different scales.",
        )


def _units(centres: Centres) -> Iterator[Difference]:
    """Another unit, such as µmol/L for mg/dL, multiplies a column's size and its spread alike."""
    sizes: dict[str, dict[Any, tuple[float, float]]] = {}
    for name, centre in centres.items():
        for column, size in _sizes(centre.coding) if centre.coding else ():
            sizes.setdefault(column, {})[name] = size
    for column, own in sizes.items():
        least, most = min(own, key=own.__getitem__), max(own, key=own.__getitem__)
        if (np.divide(own[most], own[least]) > _OTHER_UNIT).all():
            yield Difference(
                [t for c in centres.values() for t in c.table.index if f":{column}:" in f":{t}:"],
                f"{column!r} is typically {own[least][0]:.3g} in {least!r} and {own[most][0]:.3g} "
                f"in {most!r}, as if their units differed. Convert it to one unit. If the people "
                "really differ so much, pool each fit's summary().",
            )


def _sizes(coding: Coding) -> Iterator[tuple[str, tuple[float, float]]]:
    """The median size and the interquartile range of each column that enters as it is."""
    for expression in coding.terms.covariates:
        if expression.is_column and expression.code not in coding.levels:
            values = coding.fitted.column(expression.text).dropna()
            if kind_of(values) == "numbers" and len(values) >= _FEW:
                lower, upper = np.quantile(values.to_numpy(float), [0.25, 0.75])
                if (size := float(values.abs().median())) > 0 and upper > lower:
                    yield expression.text, (size, upper - lower)


def _learnt(centres: Centres) -> Iterator[Difference]:
    """Knots, cut points and scales come from each centre's own people, unless they are given."""
    found: dict[str, list[Any]] = {}
    for name, centre in centres.items():
        for factor, learnt in _learnt_by(centre):
            found.setdefault(factor, []).append(learnt or (name,))
    for factor, values in found.items():
        if len(set(values)) > 1:
            terms = [term for c in centres.values() for term in c.terms_changed_by(factor)]
            if re.fullmatch(r"center\([^()]+\)|I\(([^()]+) - \1\.(mean|median)\(\)\)", factor):
                terms = [term for term in terms if factor not in term]  # a shift keeps its slope
            yield Difference(
                terms,
                f"The knots, cut points or scale of {factor!r} come from each centre's own people, "
                f"so it does not mean the same in all. {_FIX_THEM}",
            )


def _learnt_by(centre: Centre) -> Iterator[tuple[str, str | None]]:
    """Each factor that depends on the centre's people, and what it found, if that is known."""
    if (coding := centre.coding) is None:
        is_scan = "p_wald" in centre.table  # whose rows are named by columns, and not by terms
        for term in () if is_scan else centre.table.index:
            for part in str(term).split(":"):
                if _LEARNS.search(part) and not _GIVEN.search(part):
                    yield re.sub(r"\[[^\[\]]*\]$", "", part), None
        return
    learnt = coding.memory.found | coding.memory.cuts
    for expression in coding.terms.covariates:
        if _needs_other_rows(expression, coding):
            yield expression.text, None
        elif own := [learnt[text] for text in learnt if text in expression.text]:
            yield expression.text, repr(own)


def _needs_other_rows(expression: Expression, coding: Coding) -> bool:
    """As a rank does. It leaves nothing in the memory, and a frozen one refuses it."""
    try:
        expression.term(replace(coding.fitted, memory=coding.memory))
    except DataError:
        return True
    return False
