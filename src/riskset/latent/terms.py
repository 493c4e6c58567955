"""The right side of a latent model's formula: linear terms, smooth terms and strata."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, Self

import numpy as np
import pandas as pd

from riskset.core.fitting import check_identified, standardise
from riskset.data.arrays import Floats, Ints
from riskset.data.errors import DataError, listing
from riskset.data.table import Table
from riskset.formula.covariates import Coding, Predictors, read_predictors
from riskset.formula.expressions import Expression
from riskset.formula.factors import number_levels
from riskset.formula.labels import refuse_respelt
from riskset.formula.new_people import People
from riskset.formula.parsing import Terms
from riskset.latent.model import LatentModel
from riskset.latent.random_walks import ORDERS, interpolation, trend_shape

_MOST_VALUES, _BINS = 120, 60  # a covariate with more distinct values than the first is binned
_FURTHEST = 300
_ROUNDING = 1e-9  # of a walk's span
_DENSE = 8  # whole numbers are ranked by counting if they span under this many for each row


@dataclass(frozen=True)
class Smooth:
    """One ``rw1``, ``rw2`` or ``iid`` term.

    Attributes
    ----------
    labels
        The value at each knot.
    index
        Each row's knot.
    span
        The least and the greatest value in the data.
    """

    expression: Expression
    order: int
    knots: Floats
    labels: list[Any]
    index: Ints
    span: tuple[float, float]

    @classmethod
    def of(cls, kind: str, expression: Expression, table: Table) -> Self:
        """Put a knot at each distinct value, or at the mean of each of 60 quantile groups."""
        values, name = expression.evaluate(table), expression.text
        if kind != "iid":
            finite = np.isfinite(table.numbers(values, name))
            table.refuse(~finite, f"{name!r} is infinite or undefined", "Correct those rows.")
        refuse_respelt(table, values, name)
        index, distinct = pd.factorize(values, sort=True)
        table.refuse(index < 0, f"{name!r} is undefined", "Give every row a level.")
        if len(distinct) == 1:
            raise DataError(f"{name!r} is constant. Remove it from the formula.")
        if kind == "iid":
            return cls(expression, 0, np.arange(1.0 * len(distinct)), list(distinct), index, (0, 0))
        knots = np.asarray(distinct, dtype=float)
        span, labels = (knots[0], knots[-1]), distinct.tolist()
        if len(knots) > _MOST_VALUES:  # by the distinct values, so that splitting rows is harmless
            bins = np.arange(len(knots)) * _BINS // len(knots)
            knots, index = np.asarray(np.bincount(bins, knots) / np.bincount(bins)), bins[index]
            labels = knots.tolist()
        return cls(expression, ORDERS[kind], knots, labels, index, span)

    def rows(self, people: Table, basis: Floats) -> Floats:
        """Each new person's row of the effect's basis. People who are alike get the very same."""
        values, name = self.expression.evaluate(people), self.expression.text
        if self.order == 0:
            places = number_levels(values, self.labels, name)
            people.refuse(places < 0, f"{name!r} is undefined", "Give everyone a level.")
            return basis[places]
        numbers, (least, most) = people.numbers(values, name), self.span
        slack = _ROUNDING * (most - least)
        if not ((least - slack <= numbers) & (numbers <= most + slack)).all():
            raise DataError(
                f"{name!r} must lie between {least:g} and {most:g}, as in the data. A smooth "
                "effect is not estimated beyond them."
            )
        distinct, index = np.unique(numbers, return_inverse=True)
        return self.interpolated(distinct, basis)[index]

    def interpolated(self, places: Floats, basis: Floats) -> Floats:
        """A walk's basis at any places. Past its ends it is level, or straight if of order 2."""
        knots, rows = self.knots, interpolation(self.knots, places) @ basis
        if self.order == 2:
            slopes = np.diff(basis, axis=0) / np.diff(knots)[:, None]
            rows += np.outer(np.minimum(places - knots[0], 0), slopes[0])
            rows += np.outer(np.maximum(places - knots[-1], 0), slopes[-1])
        return rows


@dataclass(frozen=True)
class Covariates:
    """How the right side of a formula was read. A linear term is ``(x - centre) / scale``.

    Attributes
    ----------
    aliased
        The walks that can trade slopes without changing any rate, as age, period and cohort can.
    """

    coding: Coding
    centre: Floats
    scale: Floats
    smooths: dict[str, Smooth]
    aliased: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        """The linear terms."""
        return list(self.coding.names)

    @property
    def strata(self) -> list[Any] | None:
        """The strata's labels, if there are any."""
        return self.coding.strata

    @property
    def terms(self) -> dict[str, str]:
        """For each linear term, the part of the formula that made it, such as a whole factor."""
        made_by = {j: term for term, columns in self.coding.groups.items() for j in columns}
        return {name: made_by[j] for j, name in enumerate(self.names)}

    @property
    def orders(self) -> dict[str, int]:
        """The order of each smooth term's walk."""
        return {name: smooth.order for name, smooth in self.smooths.items()}

    def rows(self, people: People, model: LatentModel, centred: bool = True) -> Floats:
        """Each new person's log ratio as a combination of x, without any offset."""
        rows, stop = np.zeros((len(people), model.width)), model.fixed_span.stop
        rows[:, stop - len(self.scale) : stop] = (people.x - centred * self.centre) / self.scale
        for name, smooth in self.smooths.items():
            rows[:, model.spans[name]] = smooth.rows(people.table, model.effects[name].basis)
        return rows

    def uncentred(self, rows: Predictors) -> tuple[Self, Predictors]:
        """The same with the linear terms only scaled, so that the intercept is where they are 0."""
        moved = replace(rows, x=rows.x + self.centre / self.scale)
        return replace(self, centre=np.zeros(len(self.centre))), moved


def read_right_side(terms: Terms, table: Table, time: Floats) -> tuple[Covariates, Predictors]:
    """The covariates, and the rows with their linear terms standardised.

    Rows are weighted by their time at risk, so that splitting them leaves the priors as they were.
    """
    predictors = read_predictors(terms, table, optional=True)
    names, stratum = list(predictors.coding.names), predictors.stratum
    x, centre, scale = standardise(predictors.x.copy(), np.ones(len(table), dtype=bool), names)
    mean = time @ x / time.sum()
    spread = np.sqrt(np.maximum(time @ (x - mean) ** 2 / time.sum(), 1e-6))
    x, centre, scale = (x - mean) / spread, centre + scale * mean, scale * spread

    smooths = {e.text: Smooth.of(kind, e, table) for kind, e in terms.smooths}
    if len(smooths) < len(terms.smooths):
        raise DataError(
            "A covariate can have one smooth term only. For a second, give it a copy of the column."
        )
    lines = {n: trend_shape(s.knots, 2)[s.index] for n, s in smooths.items() if s.order == 2}
    aliased = _aliased(lines)
    if aliased:  # its line is the others', so checking them checks it
        del lines[aliased[-1]]
    slopes = [f"rw2({name})" for name in lines]
    _check_unpenalised(np.hstack([x, *lines.values()]), stratum, [*names, *slopes], smooths)
    covariates = Covariates(predictors.coding, centre, scale, smooths, aliased)
    return covariates, replace(predictors, x=x)


def _aliased(lines: dict[str, Floats]) -> tuple[str, ...]:
    """Three or more walks whose lines can cancel. Two that do are copies, and are left to fail."""
    if len(lines) < 3:
        return ()
    sizes, vectors = np.linalg.eigh(np.corrcoef(np.hstack(list(lines.values())).T))
    involved = tuple(compress(lines, np.abs(vectors[:, 0]) > 1e-6))
    return involved if sizes[0] < 1e-10 and len(involved) >= 3 else ()


def _check_unpenalised(x: Floats, stratum: Ints, names: list[str], smooths: dict[str, Any]) -> None:
    """The prior cannot separate linear terms, the walks' slopes and the strata's levels."""
    if repeated := [name for name in smooths if f"rw2({name})" in names and name in names]:
        raise DataError(f"rw2() includes a slope, so remove the linear term {listing(repeated)}.")
    if names:
        within = x - pd.DataFrame(x).groupby(stratum).transform("mean").to_numpy()
        check_identified(within.T @ within / len(x), names)


def relative_risks(rows: Predictors) -> Floats:
    """The exponential of each row's offset."""
    if rows.offset is None:
        return np.ones(len(rows.x))
    if np.abs(rows.offset).max() > _FURTHEST:
        raise DataError("The offset is too large for a log ratio. Centre it, or take its log.")
    return np.asarray(np.exp(rows.offset))


def patterns(columns: list[Any]) -> tuple[Ints, Ints]:
    """Number the distinct combinations of values in order, and give a row that has each."""
    pattern = _ranks(np.asarray(columns[0]))
    for column in columns[1:]:
        ranks = _ranks(np.asarray(column))
        pattern = _ranks(pattern * (ranks.max() + 1) + ranks)
    example = np.empty(pattern.max() + 1, dtype=np.intp)
    example[pattern] = np.arange(len(pattern))
    return pattern, example


def _ranks(values: Any) -> Ints:
    """Each value's place among the distinct ones, with blanks last."""
    if values.dtype == np.intp and 0 <= values.min() <= values.max() < _DENSE * len(values):
        return np.asarray((np.cumsum(np.bincount(values) > 0) - 1)[values])
    return np.asarray(pd.factorize(values, sort=True, use_na_sentinel=False)[0])
