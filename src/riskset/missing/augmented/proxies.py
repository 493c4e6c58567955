"""One row of covariates for each person that does, near β, what their unknown ones would.

The categorical columns are crossed into one factor, which has a multinomial regression. Given its
level, the continuous columns have normal regressions on the scale of their normal scores. Their
residuals matter mostly through the linear predictor, so quadrature runs along that one direction.
Nothing is drawn at random.

Someone at risk enters the score only through r = exp(x'β) and r x. So a single row with covariates
E[r x] / E[r], and an offset that makes its relative risk E[r], stands for all their imputations.
A case counts mostly through x itself, and has E[x].
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from riskset.core.fitting import Fit
from riskset.data.arrays import Bools, Floats, Ints
from riskset.data.table import Table
from riskset.design.base import Measured
from riskset.formula.covariates import Coding
from riskset.formula.expressions import columns_of
from riskset.formula.strata import read_strata
from riskset.missing.augmented.cohort import WholeCohort
from riskset.missing.transformations import Transformation
from riskset.missing.working_model import (
    LINEAR,
    Basis,
    Multinomial,
    NormalRegression,
    distinct_rows,
    log_chances,
)

_NODES = 5
_MOST_LEVELS = 12  # of the crossed factor; the rarer ones are never imputed


@dataclass(frozen=True)
class CategoricalModel:
    """The model of the categorical columns.

    Attributes
    ----------
    codes
        Level × column: each column's value, as its position in that column's scale.
    own
        Each measured person's level, or −1 for a rare one.
    left_out
        Measured person × level: how the log odds change if that person is left out of the fit.
    """

    codes: Ints
    own: Ints
    coefficients: Floats
    left_out: Floats

    @classmethod
    def of(cls, x: Floats, block: Ints, codes: Ints, weight: Floats) -> Self:
        """Fit to the measured people's codes, a column for each categorical column."""
        first, level = distinct_rows(codes)
        crossed = codes[first]
        common = np.argsort(-np.bincount(level), kind="stable")[:_MOST_LEVELS]
        own = pd.Index(common).get_indexer(pd.Index(level))
        left_out, used = np.zeros((len(x), len(common))), own >= 0
        if len(common) == 1:
            return cls(crossed[common], own, np.zeros((0, x.shape[1])), left_out)
        fit = Multinomial.of(x[used], block, own[used], len(common), weight[used])
        left_out[used, 1:] = fit.left_out(x[used], own[used], weight[used])
        return cls(crossed[common], own, fit.coefficients, left_out)


@dataclass(frozen=True)
class Amounts:
    """The model of the continuous columns' normal scores. Arrays end in an axis for the columns.

    Attributes
    ----------
    coefficients, by_level
        Those of the basis, and what each level of the crossed factor adds.
    left_out
        How each measured person's mean changes if they are left out of the fit.
    nodes, chances
        The residuals of the quadrature, and their weights.
    """

    coefficients: Floats
    by_level: Floats
    left_out: Floats
    nodes: Floats
    chances: Floats

    @classmethod
    def of(
        cls,
        x: Floats,
        block: Ints,
        levels: CategoricalModel,
        y: Floats,
        weight: Floats,
        predictor: Floats,
    ) -> Self:
        """Fit to the measured people's scores y. ``predictor`` is their x'β in the Cox model."""
        count, columns = len(levels.codes), x.shape[1]
        if not y.shape[1]:
            return cls(
                np.zeros((columns, 0)), np.zeros((count, 0)), y, np.zeros((1, 0)), np.ones(1)
            )
        x = np.column_stack([x, levels.own[:, None] == np.arange(1, count)])
        block = np.append(block, np.full(count - 1, LINEAR))
        fits = NormalRegression.each(x, block, y, weight)
        coefficients = np.column_stack([fit.coefficients for fit in fits])
        residuals = y - x @ coefficients
        leverage = np.column_stack([fit.leverage(x, weight) for fit in fits])
        covariance = (residuals.T * weight) @ residuals / weight.sum()
        slopes = np.linalg.lstsq(np.column_stack([y, x]), predictor)[0][: y.shape[1]]
        direction = covariance @ slopes / np.sqrt(max(slopes @ covariance @ slopes, 1e-300))
        nodes, chances = special.roots_hermitenorm(_NODES)
        return cls(
            coefficients[:columns],
            np.vstack([np.zeros(y.shape[1]), coefficients[columns:]]),
            -residuals * leverage / (1 - leverage),
            np.outer(nodes, direction),
            chances / chances.sum(),
        )


@dataclass(frozen=True)
class WorkingModel:
    """Both parts, fitted to the measured people."""

    basis: Basis
    categorical: dict[str, Transformation]
    continuous: dict[str, Transformation]
    levels: CategoricalModel
    amounts: Amounts

    @classmethod
    def of(cls, v: Floats, z: pd.DataFrame, weight: Floats, predictor: Floats) -> Self:
        """Fit the expensive columns z on the predictors v."""
        scales = {name: Transformation.of(z[name]) for name in z}
        categorical = {name: scale for name, scale in scales.items() if scale.is_categorical}
        continuous = {name: scale for name, scale in scales.items() if name not in categorical}
        codes = [np.zeros(len(z), dtype=np.intp), *(s.codes(z[n]) for n, s in categorical.items())]
        scores = [np.zeros((len(z), 0)), *(s.scores[s.codes(z[n])] for n, s in continuous.items())]
        basis = Basis.of(v)
        x = basis.expand(v)
        levels = CategoricalModel.of(x, basis.block, np.column_stack(codes), weight)
        amounts = Amounts.of(x, basis.block, levels, np.column_stack(scores), weight, predictor)
        return cls(basis, categorical, continuous, levels, amounts)

    def imputations(self, v: Floats, fitted_as: Ints) -> Iterator[tuple[dict[str, Ints], Floats]]:
        """Each column's codes for some people, with the chance of those values, node by node.

        ``fitted_as`` is each person's row in the fit, or −1. Those in the fit are imputed as if
        left out of it, so that the model flatters the measured no more than the others.
        """
        levels, amounts, x, own = self.levels, self.amounts, self.basis.expand(v), fitted_as >= 0
        odds, mean = log_chances(x, levels.coefficients), x @ amounts.coefficients
        odds[own] += levels.left_out[fitted_as[own]]
        mean[own] += amounts.left_out[fitted_as[own]]
        for level, chance in enumerate(special.softmax(odds, axis=1).T):
            fixed = zip(self.categorical, levels.codes[level, 1:], strict=True)
            codes = {name: np.full(len(v), code) for name, code in fixed}
            for node, share in zip(amounts.nodes, amounts.chances, strict=True):
                scores = mean + amounts.by_level[level] + node
                varying = zip(self.continuous.items(), scores.T, strict=True)
                drawn = {name: scale.codes_at(column) for (name, scale), column in varying}
                yield codes | drawn, chance * share

    def values(self, name: str, codes: Ints) -> pd.Series:
        """A column's values for its codes."""
        return (self.categorical | self.continuous)[name].values.take(codes)


_BLOCK = 50_000  # people imputed at once
_MOST_STRATA = 20  # that are worth a coefficient each in the working model


@dataclass(frozen=True)
class Proxies:
    """For each row of the cohort: covariates, standardised as the sample's are, and an offset.

    ``usable`` is false where the weighted fit has no estimate for a row's cheap covariates.
    """

    x: Floats
    offset: Floats
    usable: Bools


def find_proxies(
    cohort: WholeCohort, sample: Measured, coding: Coding, fit: Fit, auxiliary: Floats
) -> Proxies:
    """Fit the working model to the sample, and impute everyone who is not ``certain``."""
    histories, table = cohort.histories, _within_the_sample(cohort, coding)
    event = histories.span().event[histories.person]  # in all of a case's rows, however cut
    x = np.zeros((len(table), len(coding.names)))
    offset = np.zeros(len(table))
    x[cohort.sampled], offset[cohort.sampled] = coding.rows_of(sample.table)
    if cohort.expensive:
        v = np.column_stack([_cheap_terms(cohort, coding, table), auxiliary, *_history(cohort)])
        model, fitted_as = _fit_model(cohort, sample, v, x[cohort.sampled] @ fit.coefficients)
    unknown = np.flatnonzero(~cohort.certain)
    for start in range(0, len(unknown), _BLOCK):
        rows = unknown[start : start + _BLOCK]
        people = table.holding(table.frame.iloc[rows])
        if cohort.expensive:
            imputed = _Imputed(model, coding, fit)
            x[rows], offset[rows] = imputed.average(people, v[rows], fitted_as[rows], event[rows])
        else:
            x[rows], offset[rows] = coding.rows_of(people)
    usable = np.isfinite(x).all(axis=1) & np.isfinite(offset)
    return Proxies((x - fit.centre) / fit.scale, offset, usable)


@dataclass(frozen=True)
class _Imputed:
    model: WorkingModel
    coding: Coding
    fit: Fit

    def average(
        self, people: Table, v: Floats, fitted_as: Ints, event: Bools
    ) -> tuple[Floats, Floats]:
        """The proxy's covariates in their own units, and its offset."""
        beta, centre = self.fit.coefficients, self.fit.centre
        total, risk, mass = np.zeros((3, len(people)))
        moment = np.zeros((len(people), len(beta)))
        for codes, chance in self.model.imputations(v, fitted_as):
            values = {name: self.model.values(name, own).array for name, own in codes.items()}
            x, offset = self.coding.rows_of(people.holding(people.frame.assign(**values)))
            x -= centre
            impossible = ~np.isfinite(x.sum(axis=1) + offset)  # a combination with no estimate
            x[impossible], offset[impossible], chance[impossible] = 0, 0, 0
            relative = chance * np.exp(np.clip(x @ beta + offset - self.fit.point.shift, -300, 30))
            share = np.where(event, chance, relative)
            total, risk, mass = total + chance, risk + relative, mass + share
            moment += share[:, None] * x
        with np.errstate(all="ignore"):
            mean = moment / mass[:, None]
            return mean + centre, np.log(risk / total) + self.fit.point.shift - mean @ beta


def _within_the_sample(cohort: WholeCohort, coding: Coding) -> Table:
    """The cohort, with any column under a spline kept to the range on which it was built."""
    table = cohort.everyone.table
    splines = [e for e in coding.terms.covariates if "bs(" in e.code]
    clipped = {}
    for name in set(columns_of(splines)).difference(cohort.expensive):
        if pd.api.types.is_numeric_dtype(column := table.frame[name]):
            seen = column.iloc[cohort.sampled]
            clipped[name] = column.clip(seen.min(), seen.max())
    return table.holding(table.frame.assign(**clipped))


def _cheap_terms(cohort: WholeCohort, coding: Coding, table: Table) -> Floats:
    """The columns of the model matrix that need no expensive column."""
    terms, expensive = coding.terms, list(cohort.expensive)
    reads = {term: columns_of(terms.only([term]).covariates) for term in terms.terms}
    cheap = [term for term, names in reads.items() if set(names).isdisjoint(expensive)]
    columns = [j for term in cheap for j in coding.groups.get(terms.name_of(term), ())]
    anyone = np.full(len(table), cohort.sampled[0])
    filled = {name: table.frame[name].array.take(anyone) for name in expensive}
    x = coding.rows_of(table.holding(table.frame.assign(**filled)))[0]
    return np.nan_to_num(x[:, columns], posinf=0, neginf=0)


def _history(cohort: WholeCohort) -> list[Floats]:
    """Each row's stratum, and its person's outcome, which does not change if rows are split."""
    own = cohort.histories.span().where(cohort.histories.person)
    entry = np.zeros(len(own.exit)) if own.entry is None else own.entry
    stratum = read_strata(cohort.cheap.right, cohort.everyone.table)[0]
    strata = stratum.max() + 1 if stratum.max() < _MOST_STRATA else 1
    return [entry, own.exit, own.event.astype(float), stratum[:, None] == np.arange(1, strata)]


def _fit_model(
    cohort: WholeCohort, sample: Measured, v: Floats, predictor: Floats
) -> tuple[WorkingModel, Ints]:
    """Also each cohort row's place in the fit. A person's rows count once if they are alike.

    Cases say much about the people at high risk, who matter most. So they count as much as anyone,
    and the design's weights only balance the cases among themselves, and the others likewise.
    """
    z = pd.DataFrame({name: sample.table.column(name) for name in cohort.expensive})
    known = np.flatnonzero(z.notna().all(axis=1))
    described = np.column_stack([sample.person, predictor, v[cohort.sampled]])[known]
    first, place = distinct_rows(described)
    rows, fitted_as = known[first], np.full(len(v), -1)
    fitted_as[cohort.sampled[known]] = place
    case = np.isin(sample.person, sample.person[sample.outcome.event])[rows]
    weight, kind = sample.weight[rows], case.astype(np.intp)
    weight = weight * np.bincount(kind)[kind] / np.bincount(kind, weight)[kind]
    own = v[cohort.sampled[rows]]
    return WorkingModel.of(own, z.iloc[rows], weight, predictor[rows]), fitted_as
