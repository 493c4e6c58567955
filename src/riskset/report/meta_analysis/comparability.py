"""Whether a term means the same in every centre's fit.

A fit's `Coding` records its reference levels, knots and cuts. A summary has none, so the names of
its terms must show that any knots or cuts were given.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from riskset.data.dtypes import kind_of
from riskset.data.errors import DataError, counted, listing, warn
from riskset.formula.covariates import Coding
from riskset.formula.expressions import Expression
from riskset.report.meta_analysis.centres import DIFFERENCE, SEND_COVARIANCE, Centre, Centres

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
            "Use the same names, and the same interactions, in each."
        )
    _check_ratios(centres)
    differences = [
        Difference(terms.intersection(pd.Index(found.terms)).tolist(), found.message)
        for check in (
            _references,
            _unknown_references,
            _sds,
            _units,
            _learnt,
            _curves,
            _offsets,
            _covariances,
        )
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
            "pooled from the fits that have it, which the column 'centres' counts. An intercept or "
            "a main effect counts only in fits that also have its slopes or interactions."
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
        if odd := [name for name, centre in centres.items() if centre.ratio == DIFFERENCE]:
            raise DataError(
                f"The effects of {listing(odd)} are differences in means, and others are log "
                "ratios. Fit the same model in every centre."
            )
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


def _curves(centres: Centres) -> Iterator[Difference]:
    """A coefficient of one curve means nothing in a curve with other knots, or other terms."""
    shapes: dict[Any, dict[frozenset[str], Any]] = {}
    for name, centre in centres.items():
        for curve, terms in centre.curves.items():
            shapes.setdefault(curve, {}).setdefault(frozenset(terms), name)
    for own in shapes.values():
        if len(own) > 1 and max(map(len, own)) > 1:
            found = " and ".join(f"{listing(sorted(t), most=2)} in {n!r}" for t, n in own.items())
            yield Difference(
                [term for terms in own for term in terms],
                f"One curve has other knots or terms in different fits: {found}. Write it alike, "
                "with the same knots, in every formula.",
            )


def _offsets(centres: Centres) -> Iterator[Difference]:
    """An offset takes the place of part of the intercept, and of its own columns' effects."""
    if odd := unshared_offsets(centres):
        columns = {"intercept"}.union(*odd.values())
        curves = [curve for centre in centres.values() for curve in centre.curves.items()]
        yield Difference(
            [term for (read, _), terms in curves if read & columns for term in terms],
            f"Only some fits have the offset {listing(odd)}. Write the same in every formula.",
        )


def unshared_offsets(centres: Centres) -> dict[str, tuple[str, ...]]:
    """Those that some fits have and others lack, with their columns. A summary shows none."""
    every = [centre.offsets for centre in centres.values() if centre.coding]
    return {t: own[t] for own in every for t in own if any(t not in other for other in every)}


def _covariances(centres: Centres) -> Iterator[Difference]:
    """Pooled one by one, a curve's coefficients would give a curve that depends on their basis."""
    for name, centre in centres.items():
        for terms in centre.curves.values() if centre.correlation is None else ():
            if len(terms) > 1:
                yield Difference(
                    terms,
                    f"They make one curve, and {name!r} came without their covariance. "
                    + SEND_COVARIANCE,
                )


def _learnt_by(centre: Centre) -> Iterator[tuple[str, str | None]]:
    """Each factor that depends on the centre's people, and what it found, if that is known."""
    if (coding := centre.coding) is None:
        for term in () if centre.is_scan else centre.table.index:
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
